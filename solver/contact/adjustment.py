"""Identifying contact spheres together with small adjustments of the feet's motion.

A millimetre of marker error is tens of newtons under a sphere, so no plausible spheres can give a
foot's load in the motion as measured. Each foot is therefore allowed a small rotation and
translation, as cubic B-splines in time, and Levenberg-Marquardt steps find these with the spheres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from natgait.core.arrays import Array, Mask, runs
from natgait.core.geometry import transform_points
from natgait.core.least_squares import DAMPINGS, levenberg_marquardt
from natgait.models.spheres import Sphere
from natgait.solver.contact.approaches import (
    LEAD_TIME,
    PrescribedMotion,
    SearchSettings,
    error_scales,
)
from natgait.solver.contact.identification import RIDGE, SphereLayout
from natgait.solver.gait.biped import Gait, walking_axes_transform

_KNOT_SPACING = 0.07  # s, which leaves about ten intervals in a stance
_START_DEPTH = 0.02  # m. The spheres start so deep in stance, so that their force has a gradient.
# An adjustment of this RMS size costs as much as an NRMSE of 1. The sizes were chosen to keep the
# adjustments near the errors of markers.
_JOINT_SCALE = 0.5  # rad
_POSE_SCALES = np.array([0.6, 0.6, 0.6, 0.18, 0.14, 0.18])  # rad three times, then m
PIVOT = 0.45  # The foot rotates about this place near the middle of its sole, in foot lengths.
_DIFFERENCE_STEP = 1e-4  # in sides of the unit cube, or in the scales above
# Coulomb friction is a step function of the slip's speed, and has no useful gradient. A
# continuation therefore multiplies the sticking speed by each of these in turn.
_FRICTION_SMOOTHING = (8.0, 2.5, 1.0)


@dataclass(frozen=True, eq=False)
class FootAdjustment:
    """The least-squares problem in which the foot `side` is to give the wrench `target` (frames,
    6).

    It covers some `frames` of a `gait`, and only the errors in the frames `counted` enter the cost.
    The unknowns are the layout's point in the unit cube, which is empty if there are
    `fixed_spheres`, and then the splines' coefficients. With a `joint_jacobian` (frames, 6, k), the
    splines are changes of k coordinates, and that matrix maps them to the foot's rotation and
    translation.
    """

    gait: Gait
    side: int
    frames: slice
    target: Array
    counted: Mask
    floor: float
    search: SearchSettings
    fixed_spheres: Sequence[Sphere] = ()
    joint_jacobian: Array | None = None

    @cached_property
    def layout(self) -> SphereLayout:
        return SphereLayout(
            self.gait.dynamics.model, [self.gait.feet[self.side]], self.search.spheres
        )

    @cached_property
    def _splines(self) -> Array:
        """(2, frames, coefficients): their values and rates."""
        from scipy.interpolate import BSpline

        time = self.gait.time[self.frames]
        count = max(1, round(np.ptp(time) / _KNOT_SPACING))
        knots = time[0] + np.arange(-3, count + 4) * np.ptp(time) / count
        spline = BSpline(knots, np.eye(count + 3), 3)
        return np.array([spline(time), spline(time, 1)])

    @cached_property
    def _motion(self) -> tuple[Array, Array, Array, Array]:
        gait, names = self.gait, self.gait.dynamics.model.body_names
        bodies = [names.index(sphere.body) for sphere in self.fixed_spheres] or self.layout.bodies
        poses, twists, belts = PrescribedMotion(
            gait, bodies, [self.side] * len(bodies), self.floor
        ).motion
        pivots = gait.feet[self.side].point(gait.dynamics.poses, PIVOT)[self.frames]
        rows = self.frames
        return pivots, poses[:, rows].copy(), twists[:, rows].copy(), belts[0, rows].copy()

    @cached_property
    def _error_weights(self) -> Array:
        """(frames, 6, 6): from a wrench's error to the terms of the weighted NRMSEs."""
        ankle = self.gait.feet[self.side].ankle(self.gait.dynamics.poses)
        transform = walking_axes_transform(self.gait, ankle)[self.frames]
        target = np.einsum("fij,fj->fi", transform, self.target)
        floor = np.array([0.2, 1, 0.1, 0.02, 0.01, 0.1]) * self.gait.weight  # For a foot at rest.
        scales = error_scales(self.gait, np.vstack([target, floor]), self.search.weights)
        return np.asarray(scales[:, None] * transform * self.counted[:, None, None])

    def start(self) -> Array:
        """The initial unknowns: no adjustment, and nominal spheres that sink equally deep in
        stance.
        """
        count = 6 if self.joint_jacobian is None else self.joint_jacobian.shape[2]
        if self.fixed_spheres:
            return np.zeros(count * self._splines.shape[2])
        point, (low, _, high) = self.layout.start(), self.layout.bounds[1]
        rows, poses = self.layout.rows(point[None])[0], self._motion[1]
        heights = transform_points(poses, rows[:, None, :3])[:, :, 1] - rows[:, 3:4] - self.floor
        if (loaded := self.target[:, 1] > 0.3 * self.gait.weight).any():
            point.reshape(len(rows), -1)[:, 1] += (
                np.quantile(heights[:, loaded], 0.3, axis=1) + _START_DEPTH
            ) / (high - low)
        return np.append(point.clip(0, 1), np.zeros(count * self._splines.shape[2]))

    def point(self, x: Array) -> Array:
        return x[..., : 0 if self.fixed_spheres else len(self.layout.start())]

    def changes(self, xs: Array) -> Array:
        """(2, sets, frames, 6 or k): the splines' values and rates."""
        coefficients = xs[:, self.point(xs).shape[1] :].reshape(len(xs), self._splines.shape[2], -1)
        return np.asarray(
            self._splines[:, None]
            @ (coefficients * (_POSE_SCALES if self.joint_jacobian is None else _JOINT_SCALE))
        )

    def shifts(self, xs: Array) -> Array:
        """(sets, frames, 12): the foot's rotation and translation, and then their rates."""
        values, rates = self.changes(xs)
        if self.joint_jacobian is not None:
            jacobian_rate = np.gradient(self.joint_jacobian, self.gait.time[self.frames], axis=0)
            values, rates = (own.transpose(1, 2, 0) for own in (values, rates))
            both = (
                self.joint_jacobian @ values,
                self.joint_jacobian @ rates + jacobian_rate @ values,
            )
            values, rates = (own.transpose(2, 0, 1) for own in both)
        return np.ascontiguousarray(np.concatenate([values, rates], axis=2))

    def loads(self, xs: Array, smoothing: float = 1.0) -> Array:
        """(sets, frames, 6), about the ground's origin."""
        from natgait.solver.kernels.sphere_kernel import STICK_SPEED, adjusted_motion_loads

        rows = np.tile([sphere.row() for sphere in self.fixed_spheres], (len(xs), 1, 1))
        rows = rows if self.fixed_spheres else self.layout.rows(self.point(xs))
        loads = np.zeros((len(xs), len(self.target), 6))
        rows[:, :, STICK_SPEED] *= smoothing
        step = float(self.gait.time[1] - self.gait.time[0])
        adjusted_motion_loads(rows, self.shifts(xs), *self._motion, self.floor, step, loads)
        return loads

    def fit(self, x: Array, evaluations: int, fit_spheres: bool = True) -> Array:
        """The unknowns that about so many `evaluations` of the loads reach from `x`."""
        size, rest = len(self.point(x)), self.start()
        ridge = np.append(
            np.full(size, RIDGE), np.full(len(x) - size, self._splines.shape[2] ** -0.5)
        )
        bounds = np.array([-np.inf, np.inf])[:, None] + 0 * x
        bounds[:, :size] = [[0], [1]] if fit_spheres else x[:size]

        def residuals(xs: Array, smoothing: float) -> Array:
            errors = (self.loads(xs, smoothing) - self.target).transpose(1, 2, 0)
            return np.hstack(
                [(self._error_weights @ errors).reshape(-1, len(xs)).T, ridge * (xs - rest)]
            )

        steps = np.array_split(
            np.arange(evaluations // (len(x) + len(DAMPINGS))), len(_FRICTION_SMOOTHING)
        )
        for smoothing, own in zip(_FRICTION_SMOOTHING, steps, strict=True):
            x = levenberg_marquardt(
                partial(residuals, smoothing=smoothing), x, len(own), _DIFFERENCE_STEP, 0.01, bounds
            )
        return x


@dataclass(frozen=True, eq=False)
class AdjustmentResult:
    """Both feet's `point` of the layout, their `loads`, and their `shifts` (feet, frames, 6).

    For cross-validation, the stance `held_out` (feet, frames) was first left out. Its
    `held_out_loads` are those of the spheres of the other steps, with its motion adjusted to loads
    that were estimated without a plate.
    """

    point: Array
    loads: Array
    shifts: Array
    held_out: Mask
    held_out_loads: Array


def fit_with_adjustment(
    gait: Gait,
    standing: Mask,
    targets: Array,
    guesses: Array,
    frames: slice,
    floor: float,
    search: SearchSettings,
) -> AdjustmentResult:
    """Fit spheres and adjustments to the loads `targets` (feet, frames, 6) in some `frames`.

    In the other frames only the adjustments are fitted. `guesses` are the loads as estimated from
    the motion alone.
    """
    from threadpoolctl import threadpool_limits

    count, each = len(gait.time), search.evaluations // 2
    random = np.random.default_rng(search.seed)
    first, last, _ = frames.indices(count)
    held_out, points = _held_out_stance(standing, first, last), []
    loads, shifts, held_out_loads = np.zeros((3, 2, count, 6))

    def foot(side: int, rows: slice, target: Array, counted: Mask | None = None) -> FootAdjustment:
        counted = np.ones(count, bool) if counted is None else counted
        return FootAdjustment(gait, side, rows, target[side, rows], counted[rows], floor, search)

    def adjust(own: FootAdjustment, point: Array) -> Array:
        x = own.start()
        x[: len(point)] = point
        return own.fit(x, each // 2, fit_spheres=False)[None]

    with threadpool_limits(1, "blas"):
        for side in range(2):
            own = foot(side, frames, targets, ~held_out[side])
            x = own.start()
            own.point(x)[:] = (own.point(x) + random.normal(0, 0.01, len(own.point(x)))).clip(0, 1)
            x = own.fit(x, each)
            for run in runs(held_out[side]):
                rows = slice(max(run.start - gait.frames(0.1), 0), run.stop + gait.frames(0.1))
                alone = foot(side, rows, guesses)
                held_out_loads[side, rows] = alone.loads(adjust(alone, own.point(x)))[0]
                own = foot(side, frames, targets)
                x = own.fit(x, each)
            points.append(own.point(x))
            loads[side, frames] = own.loads(x[None])[0]
            shifts[side, frames] = own.shifts(x[None])[0, :, :6]
            for rows in _other_windows(first, last, count, gait.frames(2.0)):
                lead = min(rows.start, gait.frames(LEAD_TIME))
                wider = slice(rows.start - lead, min(rows.stop + gait.frames(0.1), count))
                other = foot(side, wider, targets)
                xs, kept = adjust(other, points[-1]), slice(lead, lead + rows.stop - rows.start)
                loads[side, rows] = other.loads(xs)[0, kept]
                shifts[side, rows] = other.shifts(xs)[0, kept, :6]
            if search.progress:
                search.progress((side + 1) / 2)
    return AdjustmentResult(np.concatenate(points), loads, shifts, held_out, held_out_loads)


def fit_stance(
    gait: Gait, side: int, stance: slice, plate: Array, floor: float, search: SearchSettings
) -> Array:
    """One foot's point of the layout, for its `plate` (frames, 6) in one `stance` alone."""
    from threadpoolctl import threadpool_limits

    rows = slice(max(stance.start - gait.frames(0.05), 0), stance.stop + gait.frames(0.05))
    own = FootAdjustment(
        gait, side, rows, plate[rows], np.ones(len(plate[rows]), bool), floor, search
    )
    with threadpool_limits(1, "blas"):
        return own.point(own.fit(own.start(), search.evaluations // 2))


def _held_out_stance(standing: Mask, first: int, last: int) -> Mask:
    """The last whole stance among these frames whose foot stands as long elsewhere in them."""
    held_out = np.zeros_like(standing)
    whole = [
        (run.start, side, run)
        for side, own in enumerate(standing)
        for run in runs(own)
        if first < run.start and run.stop < last
        if own[first:last].sum() >= 1.8 * (run.stop - run.start)
    ]
    if whole:
        held_out[max(whole, key=lambda found: found[0])[1:]] = True
    return held_out


def _other_windows(first: int, last: int, count: int, length: int) -> list[slice]:
    return [
        slice(start, min(start + length, stop))
        for begin, stop in ((0, first), (last, count))
        for start in range(begin, stop, length)
    ]
