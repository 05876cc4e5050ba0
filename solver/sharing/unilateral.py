"""Ground reaction from unilateral constraints on rigid feet (Van Hulle et al. 2020), in 2D or 3D.

Each foot touches at one point D, which its pitch moves from heel to toe. The multipliers of the
active contacts are the least-squares solution of the equations of motion: first the residual is
least, then the sum of the squares of all contact and joint reactions. A contact is active where
lambda - r g > 0, which a semi-smooth iteration settles. In 3D a contact also resists sideways slip
and twist. One point cannot give every moment, so this method leaves a residual.

In the paper's case, r is 30 kN/m and the forces are filtered at 12 Hz. A sliding sole counts as a
gap here, because a model's swinging toe can graze its floor.
"""

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross, norm, runs
from natgait.core.geometry import transform_points, wrench, wrench_about
from natgait.models.feet import BALL, Foot
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.sole import Rocker, RollOver, footprint_point, pitch
from natgait.solver.signals.butterworth import filtfilt

# The points under the heel, the ball and the hallux, in foot lengths from the heel.
_A = 0.05
_B = BALL
_C = 0.95
# D is at A by the pitch of heel strike, at B by that of metatarsal off, and at C by toe off.
_ROLL = RollOver((Rocker(-0.3, _A, eased=True),), (Rocker(0.15, _B, eased=True), Rocker(1.0, _C)))
AUGMENTATION = 3e4  # N/m, the paper's parameter r. This value is natgait's.
_CUTOFF = 12.0  # Hz, of the final filter, as in the paper
LEVEL_TOLERANCE = 0.08  # m. Floors that differ by less, about half a stair, are one floor.
# A swinging toe can graze the model's floor, so the speed of a sole counts as a gap.
_SLIP_SPEED = 0.5  # m/s, above which it does
_SLIP_TIME = 0.05  # s, which turns the excess speed into a distance


def unilateral_sharing(gait: Gait, standing: Mask) -> tuple[Array, Mask]:
    """The wrench on each foot (feet, frames, 6), and where its contact is active (feet, frames).

    `standing` serves only to find the floor and the flat foot, as the paper's static test does.
    """
    floors = floor_heights(gait, standing)
    each = [_contact(gait, index, standing, floors[index]) for index in range(2)]
    points, gaps = (np.array(part) for part in zip(*each, strict=True))
    # A step of millimetres between the feet would let huge opposed forces give the missing moment.
    step = floors[0] - floors[1]
    points[0] -= np.outer(np.where(np.abs(step) < LEVEL_TOLERANCE, step, 0.0), gait.up)
    units = np.array([unit_wrenches(gait, *pair) for pair in zip(gait.feet, points, strict=True)])
    matrix, rhs = normal_equations(gait, units)
    size = units.shape[2]
    solutions = np.zeros((4, len(gait.time), 2 * size))
    for case in (1, 2, 3):  # Right, left, both.
        used = np.flatnonzero(np.repeat([case & 1, case & 2], size))
        own = np.linalg.solve(matrix[:, used][:, :, used], rhs[:, used, None])
        solutions[case][:, used] = own[:, :, 0]

    active, frames = np.ones_like(standing), np.arange(len(gait.time))
    for iteration in range(10):
        multipliers = (
            solutions[active[0] + 2 * active[1], frames].reshape(-1, 2, size).swapaxes(0, 1)
        )
        # A contact that would pull may open and close for ever; after a while it can only open.
        closed = (multipliers[:, :, 0] - AUGMENTATION * gaps > 0) & (active | (iteration < 5))
        if (closed == active).all():
            break
        active = closed
    multipliers = filter_multipliers(gait, multipliers)
    return np.einsum("sfk,sfki->sfi", multipliers * active[:, :, None], units), active


def filter_multipliers(gait: Gait, multipliers: Array) -> Array:
    """The `multipliers` (feet, frames, ...) through the final filter."""
    if gait.rate <= 2 * _CUTOFF:
        return multipliers
    mirrored = min(9, len(gait.time) - 1)
    return filtfilt(multipliers.swapaxes(0, 1), 2, _CUTOFF / gait.rate, mirrored).swapaxes(0, 1)


def slip_gap(gait: Gait, index: int) -> Array:
    """(frames,): the gap (m) that a sole's speed counts as."""
    rates = gait.feet[index].rockers(gait.dynamics.pose_rates)
    speed = norm(rates - gait.belt_velocities[index][:, None]).min(axis=1)
    return np.asarray(_SLIP_TIME * (speed - _SLIP_SPEED).clip(min=0))


def flat_frames(gait: Gait, index: int, standing: Mask) -> Indices:
    """The quarter of each stance in which the foot turns least."""
    turning = np.abs(np.gradient(pitch(gait, gait.feet[index])))
    quiet = [
        run.start + np.argsort(turning[run])[: 1 + (run.stop - run.start) // 4]
        for run in runs(standing[index])
    ]
    return np.concatenate(quiet) if quiet else np.arange(len(turning))


def _contact(gait: Gait, index: int, standing: Mask, floor: Array) -> tuple[Array, Array]:
    """A foot's point D (frames, 3), and its gap (frames,)."""
    foot, poses = gait.feet[index], gait.dynamics.poses
    angle, flat = pitch(gait, foot), flat_frames(gait, index, standing)
    angle = angle - np.clip(np.median(angle[flat]), -0.2, 0.2)
    along = _ROLL.place(angle, (_A + _B) / 2)

    # C is carried by the toes. They stay flat on the floor, whether or not markers show that.
    heights = np.array([foot.point(poses, share) @ gait.up - floor for share in (_A, _B, _C)])
    toes, reference = foot.members[-1], int(flat[np.argmin(np.abs(angle[flat]))])
    tip = foot.point(poses, _C)[reference] - poses[reference, toes, :, 3]
    heights[2] = (
        transform_points(poses[:, toes], tip @ poses[reference, toes, :, :3]) @ gait.up - floor
    )
    heights -= np.median(heights[:, flat], axis=1, keepdims=True)
    gap = heights.min(axis=0).clip(min=0) + slip_gap(gait, index)
    return footprint_point(gait, foot, along, floor), gap


def unit_wrenches(gait: Gait, foot: Foot, point: Array) -> Array:
    """(frames, multipliers, 6): what a unit of each multiplier does. The normal one is first."""
    forward = foot.forward(gait.dynamics.poses, gait.up)
    up, none = np.broadcast_to(gait.up, point.shape), 0 * point
    units = [wrench(up, point, none), wrench(forward, point, none)]
    if np.isfinite(foot.breadth):
        units += [wrench(cross(forward, up), point, none), wrench(none, point, up)]
    return np.stack(units, axis=1)


def normal_equations(gait: Gait, units: Array) -> tuple[Array, Array]:
    """The matrix and right-hand side, for each frame, in the multipliers of both feet's `units`."""
    dynamics, model, size = gait.dynamics, gait.dynamics.model, units.shape[2]
    centers, kept = dynamics.joint_centers, np.ones((len(gait.time), 6))
    if np.isinf(gait.feet[0].breadth):  # A planar model has no equations across its plane.
        across = np.abs(cross(gait.feet[0].forward(dynamics.poses, gait.up), gait.up))
        kept = np.hstack([1 - across, across])
    matrix = np.tile(np.eye(2 * size), (len(gait.time), 1, 1))
    rhs = np.zeros((len(gait.time), 2 * size))

    def add(feet: list[int], support: Array, point: Array, weights: Array) -> None:
        rows = np.concatenate(
            [wrench_about(units[f], point[:, None]) * (f in feet) for f in range(2)], axis=1
        )
        weighted = rows * weights[:, None]
        matrix[:] += weighted @ rows.swapaxes(1, 2)
        rhs[:] += np.einsum("fki,fi->fk", weighted, wrench_about(support, point))

    # In absolute coordinates the residual spreads over every point and every segment's angle.
    middle, count = centers.mean(axis=1), len(model.links)
    lever = np.mean(np.sum((centers - middle[:, None]) ** 2, axis=2)) + 3 / 7
    add([0, 1], gait.required_wrench, middle, 1e4 * count * kept * np.repeat([1, 1 / lever], 3))
    for index, foot in enumerate(gait.feet):
        for body in set(model.path(foot.body)) - set(model.path(gait.feet[1 - index].body)):
            add([index], dynamics.supports[:, body], centers[:, body], kept)
    return matrix, rhs
