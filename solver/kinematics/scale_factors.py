"""Scale factors from points of a model whose positions on a subject are known.

Pose and factors are fitted together, by robust least squares with Gaussian priors. Each body has
one factor, so a point's position is the sum, over the bodies from the root to it, of each factor
times that body's part of the path. The standard deviations are chosen, not measured;
docs/accuracy.md gives the accuracy that results.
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

# The standard deviation (m) of a marker's placement on a bony landmark.
_MARKER_DEVIATION = 0.008
# That of the logarithm of a body's factor over its parent's, as proportions vary between people.
_PARENT_FACTOR_DEVIATION = 0.06
# That of the logarithm of a body's factor over the other side's, as people are nearly symmetric.
_MIRROR_FACTOR_DEVIATION = 0.015
# That of an angle (rad) about the first pose, which is wide and holds only undetermined angles.
_ANGLE_DEVIATION = 0.5
# A marker that is this far off (m) has half its weight. The wide first scale avoids local minima,
# and the narrow second keeps a misplaced marker from sizing its segment.
_CAUCHY_SCALES = (10 * _MARKER_DEVIATION, 2.5 * _MARKER_DEVIATION)
# The step of the Jacobian's forward differences, in rad, m or the logarithm of a factor.
_DIFFERENCE_STEP = 1e-6
# The standard deviation (rad) beyond a clamp, which is small so that clamps nearly hold.
_CLAMP_DEVIATION = 0.005


@dataclass(frozen=True, eq=False)
class PointTarget:
    """A `point` of the model and its `position` on the subject (m).

    `confidence` multiplies its residual, and is 1 for a marker on a bony landmark.
    """

    point: Marker
    position: Array
    confidence: float


@dataclass(frozen=True, eq=False)
class AxisTarget:
    """A `body`'s `axis`, its `direction` on the subject, and its standard `deviation` (rad)."""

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

    markers = [target.point for target in point_targets]
    targets = np.array([target.position for target in point_targets])
    confidence = np.array([target.confidence for target in point_targets])
    bodies = np.array([model.body_names.index(marker.body) for marker in markers])
    locations = np.array([marker.location for marker in markers])
    overall = _overall_factor(
        transform_points(model.poses(model.defaults())[bodies], locations), targets
    )
    shrunk = targets.mean(axis=0) + (targets - targets.mean(axis=0)) / overall
    # Joint centres leave a limb's twist free, so it is held until the axis targets act.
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
    """The residuals and Jacobian of the scaling problem.

    The unknowns x are the changes of the free coordinates from `start`, then the logarithms of the
    factors. A point with the error e costs s^2 log(1 + (e / s)^2), the Cauchy loss of scale s.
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
        """Linear priors: angles near the start, factors near the parent's and the mirror's."""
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
