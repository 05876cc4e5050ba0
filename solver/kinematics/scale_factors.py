"""Scale factors from points of a model whose places on a subject are known.

Pose and factors are fitted together. Each body has one factor, so a marker's position is the sum,
over the bodies on its way from the root, of each factor times that body's part of the way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, norm
from natgait.core.geometry import transform_points
from natgait.models.feet import mirror_name
from natgait.models.model import Model
from natgait.models.parts import Marker
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.kinematics.ik import IKProblem

# Standard deviations: a marker on a bony landmark (m); the log of a body's factor over that of the
# body that carries it, and over its twin's; and an angle (rad) from the first fit.
_MARKER_DEVIATION, _PARENT_FACTOR_DEVIATION, _MIRROR_FACTOR_DEVIATION, _ANGLE_DEVIATION = (
    0.008,
    0.06,
    0.015,
    0.5,
)
# A marker that is this far off (m) has half its weight. The first, wide reach finds the right
# valley, and the second keeps a misplaced marker from sizing its segment.
_CAUCHY_SCALES = (10 * _MARKER_DEVIATION, 2.5 * _MARKER_DEVIATION)
_DIFFERENCE_STEP, _CLAMP_DEVIATION = 1e-6, 0.005  # rad


@dataclass(frozen=True, eq=False)
class PointTarget:
    """A `point` of the model, where it is on the subject (m), and how far that is trusted."""

    point: Marker
    position: Array
    confidence: float


@dataclass(frozen=True, eq=False)
class AxisTarget:
    """An `axis` of a `body`, its `direction` on the subject, and that one's `deviation` (rad)."""

    body: int
    axis: Array
    direction: Array
    deviation: float


def estimate_scale_factors(
    model: Model, point_targets: Sequence[PointTarget], axis_targets: Sequence[AxisTarget] = ()
) -> tuple[Array, Array]:
    """Each body's factor, in the order of `body_names`, and the coordinates of the pose.

    The root's place among those is rough, since it depends on how a model is scaled.
    """
    from scipy.optimize import least_squares

    markers, targets = (
        [target.point for target in point_targets],
        np.array([target.position for target in point_targets]),
    )
    confidence = np.array([target.confidence for target in point_targets])
    bodies = np.array([model.body_names.index(marker.body) for marker in markers])
    locations = np.array([marker.location for marker in markers])
    overall = _overall_factor(
        transform_points(model.poses(model.defaults())[bodies], locations), targets
    )
    shrunk = targets.mean(axis=0) + (targets - targets.mean(axis=0)) / overall
    # Joints' centres leave a limb's twist open, which must not wander before the aims hold it.
    stiffness = np.where(model.is_angle() & ~model.in_root(), 1e-3 * bool(axis_targets), 0.0)
    problem = IKProblem(model, markers, confidence**2, stiffness, unclamped_root=True)
    start = problem.solve(shrunk[None]).values[0]
    fit = _ScalingLeastSquares(
        model, bodies, locations, targets, confidence, start, axis_targets, problem.limits
    )

    free = model.is_free()
    x = np.concatenate([np.zeros(free.sum()), np.full(len(model.links), np.log(overall))])
    for cauchy_scale in _CAUCHY_SCALES:
        x = least_squares(
            fit.residuals, x, fit.jacobian, method="lm", args=(cauchy_scale,), ftol=1e-6
        ).x
    start[free] = (start[free] + x[: free.sum()]).clip(*(limit[free] for limit in problem.limits))
    return np.exp(x[free.sum() :]), coupled_values(model, start[None])[0]


def _overall_factor(rest: Array, targets: Array) -> float:
    """The median ratio of the long distances between the `targets` to those in the model."""
    modelled, measured = (norm(points[:, None] - points) for points in (rest, targets))
    far = modelled > 0.5 * modelled.max()
    return float(np.median(measured[far] / modelled[far]))


@dataclass(frozen=True, eq=False)
class _ScalingLeastSquares:
    """The unknowns x are the changes of the free coordinates from `start`, then the logarithms of
    the factors. A marker that is e off costs reach^2 log(1 + (e / reach)^2), which is Cauchy's.
    """

    model: Model
    bodies: Indices
    locations: Array
    targets: Array
    confidence: Array
    start: Array
    axis_targets: Sequence[AxisTarget]
    limits: tuple[Array, Array]

    def residuals(self, x: Array, cauchy_scale: float) -> Array:
        return np.concatenate([self._data_residuals(x[None], cauchy_scale)[0], self._priors @ x])

    def jacobian(self, x: Array, cauchy_scale: float) -> Array:
        residuals = self._data_residuals(
            np.vstack([x, x + _DIFFERENCE_STEP * np.eye(len(x))]), cauchy_scale
        )
        return np.vstack([(residuals[1:] - residuals[0]).T / _DIFFERENCE_STEP, self._priors])

    def _data_residuals(self, xs: Array, cauchy_scale: float) -> Array:
        """(sets, rows), in standard deviations, for many sets `xs` at once."""
        model, free = self.model, self.model.is_free()
        values = np.tile(self.start, (len(xs), 1))
        values[:, free] += xs[:, : free.sum()]
        poses = model.poses(coupled_values(model, values))
        errors = self.targets - self._positions(poses, np.exp(xs[:, free.sum() :, None]))
        squared_ratio = (norm(errors) / cauchy_scale) ** 2 + 1e-30
        weights = (
            self.confidence / _MARKER_DEVIATION * np.sqrt(np.log1p(squared_ratio) / squared_ratio)
        )
        axis_errors = [
            (poses[:, a.body, :3, :3] @ a.axis - a.direction) / a.deviation
            for a in self.axis_targets
        ]
        clamp_errors = (values - values.clip(*self.limits))[:, free] / _CLAMP_DEVIATION
        return np.hstack(
            [(weights[:, :, None] * errors).reshape(len(xs), -1), *axis_errors, clamp_errors]
        )

    def _positions(self, poses: Array, factors: Array) -> Array:
        model = self.model
        joints = transform_points(poses, np.array([link.center for link in model.links]))
        scaled = joints.copy()
        for body, link in enumerate(model.links):  # Each comes after the body that carries it.
            if (inboard := link.inboard) >= 0:
                segment = joints[:, body] - joints[:, inboard]
                scaled[:, body] = scaled[:, inboard] + factors[:, inboard] * segment
        last = transform_points(poses[:, self.bodies], self.locations) - joints[:, self.bodies]
        return np.asarray(scaled[:, self.bodies] + factors[:, self.bodies] * last)

    @cached_property
    def _priors(self) -> Array:
        """Rows that hold the angles near the start, and each factor near its neighbour's and its
        twin's.
        """
        model, names, free = self.model, self.model.body_names, self.model.is_free()
        angles, sizes = np.split(np.eye(free.sum() + len(names)), [free.sum()])
        rows = list(angles * np.where(model.in_root()[free], 1e-3, 1 / _ANGLE_DEVIATION)[:, None])
        for body, (name, link) in enumerate(zip(names, model.links, strict=True)):
            if link.inboard >= 0:
                rows.append((sizes[body] - sizes[link.inboard]) / _PARENT_FACTOR_DEVIATION)
            if (mirror := mirror_name(name)) in names:
                rows.append(
                    (sizes[body] - sizes[names.index(mirror)])
                    / _MIRROR_FACTOR_DEVIATION
                    / np.sqrt(2)
                )
        return np.array(rows)
