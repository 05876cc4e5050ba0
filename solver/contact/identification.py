"""The contact spheres' parameters, and their global search by CMA-ES (Pamies-Vila 2012, 6.2).

The search runs in a unit cube that maps onto each parameter's bounds. Errors are NRMSEs of the six
components of a wrench in walking axes.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.core.geometry import inverse, transform_points
from natgait.core.least_squares import DAMPINGS, levenberg_marquardt
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.models.spheres import Sphere

# Of the fore-aft, vertical and lateral force, and of the frontal, transverse and sagittal moment.
# The lateral force and the transverse moment have small ranges, and would otherwise dominate.
WEIGHTS = (1.0, 1.0, 0.3, 1.0, 0.1, 1.0)
# For each sphere: low, start and high. Its place along and across the foot, from the usual one,
# and its radius are shares of the foot's length. Its lowest point is `depth` (m) under the sole.
# These keep the spheres in the sole, and the rest within table 6.2 of Pamies-Vila (2012).
SOLE_BOUNDS = np.array(
    [
        (-0.1, 0.0, 0.1),  # along
        (-0.02, 0.015, 0.06),  # depth
        (-0.08, 0.0, 0.08),  # across
        (0.06, 0.14, 0.19),  # radius
        (3e3, 4e4, 6e4),  # stiffness, for 70 kg
        (0.0, 0.9, 1.0),  # restitution
        (0.4, 0.8, 1.0),  # friction
        (0.05, 0.099, 0.1),  # stick_speed
        (1e3, 5e3, 1e5),  # stick_stiffness, for 70 kg
        (10.0, 60.0, 100.0),  # stick_damping, for 70 kg
    ]
)
# `--sharing contact` cannot change the feet's motion, and needs this much room instead.
WIDE_BOUNDS = np.array(
    [
        (-0.3, 0.0, 0.3),  # along
        (-0.01, 0.015, 0.05),  # depth
        (-0.3, 0.0, 0.3),  # across
        (0.04, 0.2, 0.6),  # radius
        (3e3, 5e4, 1e6),  # stiffness, for 70 kg
        (0.0, 0.9, 1.0),  # restitution
        (0.05, 0.6, 1.2),  # friction
        (0.02, 1.0, 5.0),  # stick_speed
        (30.0, 1e3, 1e5),  # stick_stiffness, for 70 kg
        (1.0, 30.0, 1e3),  # stick_damping, for 70 kg
    ]
)
_LOGARITHMIC = [4, 7, 8, 9]  # The rows of the bounds that span decades.
_SCALED_BY_MASS = [4, 8, 9]  # The rows that are given for 70 kg.
# A weak ridge towards the start keeps parameters that the trial cannot identify at usual values.
RIDGE = 0.01
_DAMPINGS = DAMPINGS[:-2]  # Near a minimum, the heaviest are of no use.
_POPULATION = 32  # of CMA-ES
_INITIAL_SPREAD = 0.12  # The standard deviation with which CMA-ES starts, in sides of the cube.


@dataclass(frozen=True, eq=False)
class SphereLayout:
    """The map from points of the unit cube to `count` spheres under each of the `feet`.

    A quarter of the spheres are on the forefoot, and the rest on the hindfoot.
    """

    model: Model
    feet: Sequence[Foot]
    count: int
    bounds: Array = field(default_factory=lambda: SOLE_BOUNDS)

    @cached_property
    def _nominal_places(self) -> list[tuple[Foot, int, float, float]]:
        """Each sphere's foot and body, and its place along and across the sole in foot lengths."""
        along = np.linspace(0.1, 0.85, self.count) if self.count > 1 else [0.45]
        front = self.count - max(1, self.count // 4) if self.count > 1 else 1
        return [
            (
                foot,
                foot.members[-1] if i >= front else foot.body,
                x,
                0.1 * (-1) ** (i + 1) * (0 < i < self.count - 1),
            )
            for foot in self.feet
            for i, x in enumerate(along)
        ]

    @property
    def bodies(self) -> list[int]:
        return [body for _, body, *_ in self._nominal_places]

    @property
    def sides(self) -> Indices:
        return np.array(["rl".index(foot.side) for foot, *_ in self._nominal_places], np.int64)

    @cached_property
    def _scaled_bounds(self) -> Array:
        bounds = self.bounds.copy()
        bounds[_SCALED_BY_MASS] *= self.model.mass / 70
        bounds[_LOGARITHMIC] = np.log(bounds[_LOGARITHMIC])
        return bounds

    @cached_property
    def _soles(self) -> Array:
        """Each sphere's sole frame in its own body."""
        poses = self.model.neutral_poses
        return np.array(
            [inverse(poses[body]) @ poses[f.body] @ f.sole for f, body, *_ in self._nominal_places]
        )

    def start(self) -> Array:
        low, start, high = self._scaled_bounds.T
        return np.tile((start - low) / (high - low), len(self._nominal_places))

    def mirror(self, point: Array) -> Array:
        """One foot's point of the cube, for the other foot."""
        return np.where(np.arange(len(point)) % len(self.bounds) == 2, 1 - point, point)

    def rows(self, points: Array) -> Array:
        """Points (sets, parameters) of the cube as `Sphere.row`s (sets, spheres, 11)."""
        low, _, high = self._scaled_bounds.T
        values = low + (high - low) * points.reshape(
            len(points), len(self._nominal_places), -1
        ).clip(0, 1)
        values[:, :, _LOGARITHMIC] = np.exp(values[:, :, _LOGARITHMIC])
        length, along, out = np.array(
            [(f.length, x, z if f.side == "r" else -z) for f, _, x, z in self._nominal_places]
        ).T
        values[:, :, 3] *= length
        centers = [
            (values[:, :, 0] + along) * length,
            values[:, :, 3] - values[:, :, 1],
            (values[:, :, 2] + out) * length,
        ]
        values[:, :, :3] = transform_points(self._soles, np.stack(centers, axis=-1))
        return np.concatenate([values, np.zeros_like(values[:, :, :1])], axis=2)

    def spheres(self, point: Array) -> tuple[Sphere, ...]:
        pairs = zip(self.bodies, self.rows(point[None])[0], strict=True)
        return tuple(Sphere.of(self.model.body_names[body], row) for body, row in pairs)


def minimize_in_unit_cube(
    residuals: Callable[[Array], Array],
    start: Array,
    evaluations: int,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """The point of the cube that minimises the sum of squares of `residuals` (sets, rows).

    CMA-ES spends two thirds of the `evaluations` on finding the basin of a minimum. In 80
    dimensions it then converges slowly, so Levenberg-Marquardt steps take the rest.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns that it cannot plot without matplotlib.
        import cma

    used = 0

    def with_ridge(points: Array) -> Array:
        nonlocal used
        used += len(points)
        if progress:
            progress(used / evaluations)
        return np.hstack([residuals(points), RIDGE * (points.clip(0, 1) - start)])

    random, size = np.random.default_rng(seed), len(start)
    options = {"seed": np.nan, "randn": lambda *shape: random.standard_normal(shape), "verbose": -9}
    search = cma.CMAEvolutionStrategy(start, _INITIAL_SPREAD, {**options, "popsize": _POPULATION})
    best, best_cost = start, float(np.sum(with_ridge(start[None]) ** 2))
    while used + _POPULATION <= 2 * evaluations / 3:
        asked = search.ask()
        points = np.array(asked)
        costs = np.sum(with_ridge(points) ** 2, axis=1)
        if costs.min() < best_cost:
            best, best_cost = points[np.argmin(costs)].clip(0, 1), float(costs.min())
        # A point outside the cube counts as the nearest one inside, and pays for the distance.
        search.tell(
            asked, (costs * (1 + np.sum((points - points.clip(0, 1)) ** 2, axis=1))).tolist()
        )
    iterations = (evaluations - used) // (size + 1 + len(_DAMPINGS))
    cube = np.outer([0, 1], np.ones(size))
    return levenberg_marquardt(
        with_ridge, best, iterations, 2e-3, 1e-5, cube, _DAMPINGS, difference_inwards=True
    )
