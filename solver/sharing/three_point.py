"""The first foot of Van Hulle et al. (2020): unilateral contacts at three points of each sole.

The points A, B and C lie on the floor under the heel, the ball and the hallux of a flat foot.
Their multipliers are found as in `unilateral.py`. The centre of pressure jumps as a point opens or
closes, which is why the paper goes on to one moving point.
"""

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import rotate, transform_points
from natgait.models.feet import BALL, HEEL, Foot
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.sole import pitch
from natgait.solver.sharing.unilateral import (
    AUGMENTATION,
    LEVEL_TOLERANCE,
    filter_multipliers,
    flat_frames,
    normal_equations,
    slip_gap,
    unit_wrenches,
)

# The places of A, B and C where the model has no markers near them, in foot lengths from the heel.
_NOMINAL_PLACES = np.array([HEEL, BALL, 0.95])
_MAX_MARKER_SHIFT = 0.15  # Foot lengths. A marker further from the nominal place marks another one.
_MAX_GAP = 0.03  # m. At a wider gap, lambda - r g > 0 would take more than a body's weight.


def three_point_sharing(gait: Gait, standing: Mask) -> tuple[Array, Mask]:
    """Each foot's wrench (feet, frames, 6), and where it has an active contact (feet, frames)."""
    floors, count = floor_heights(gait, standing), len(gait.time)
    level = np.where(np.ptp(floors, axis=0) < LEVEL_TOLERANCE, floors.mean(axis=0), floors)
    units, gaps = [], []
    for index, foot in enumerate(gait.feet):
        points, heights = _contact_points(gait, index, standing, floors[index])
        points += (level[index] - points @ gait.up)[:, :, None] * gait.up
        units.append(np.hstack([unit_wrenches(gait, foot, own) for own in points]))
        gaps.append(heights.clip(min=0) + slip_gap(gait, index))
    matrix, rhs = normal_equations(gait, np.array(units))
    size, gap = rhs.shape[1] // 6, np.vstack(gaps).T
    active = gap < _MAX_GAP
    for iteration in range(12):
        used = np.repeat(active, size, axis=1)
        own = matrix * used[:, None] * used[:, :, None] + np.eye(6 * size) * ~used[:, None]
        multipliers = np.linalg.solve(own, (rhs * used)[:, :, None])[:, :, 0]
        closed = (multipliers[:, ::size] - AUGMENTATION * gap > 0) & active
        if (closed == active).all():
            break
        # At first only the most negative contact opens, since the others may then push.
        margins = np.where(active & ~closed, multipliers[:, ::size] - AUGMENTATION * gap, np.inf)
        active = (
            closed
            if iteration > 5
            else active & ~((margins == margins.min(1, keepdims=True)) & ~closed)
        )
    touching = np.asarray(active.reshape(count, 2, 3).any(axis=2).T)
    multipliers = filter_multipliers(
        gait, np.asarray(multipliers, float).reshape(count, 2, -1).swapaxes(0, 1)
    )
    return np.einsum("sfk,sfki->sfi", multipliers * touching[:, :, None], np.array(units)), touching


def _contact_points(gait: Gait, index: int, standing: Mask, floor: Array) -> tuple[Array, Array]:
    """A, B and C (3, frames, 3), and their heights (3, frames) over those of a flat foot."""
    foot, poses, flat = gait.feet[index], gait.dynamics.poses, flat_frames(gait, index, standing)
    frame = int(flat[np.argmin(np.abs(pitch(gait, foot)[flat]))])
    points = []
    for along, body in zip(
        _contact_places(gait, foot, frame), (foot.body, foot.body, foot.members[-1]), strict=True
    ):
        pose = poses[frame, body]
        local = rotate(pose[:, :3].T, foot.point(poses, along)[frame] - pose[:, 3])
        points.append(transform_points(poses[:, body], local))
    heights = np.array(points) @ gait.up - floor
    return np.array(points), heights - np.median(heights[:, flat], axis=1, keepdims=True)


def _contact_places(gait: Gait, foot: Foot, frame: int) -> Array:
    """The places of A, B and C: under the model's nearest markers, which a static trial has set."""
    model, poses = gait.dynamics.model, gait.dynamics.poses
    own = [m for m in model.marker_set if m.body in (model.body_names[b] for b in foot.members)]
    if not own:
        return _NOMINAL_PLACES
    at = transform_points(
        poses[frame, [model.body_names.index(m.body) for m in own]], [m.location for m in own]
    )
    along = (at - foot.point(poses, 0.0)[frame]) @ foot.forward(poses, gait.up)[frame] / foot.length
    nearest = along[np.abs(along[:, None] - _NOMINAL_PLACES).argmin(axis=0)]
    places = np.where(
        np.abs(nearest - _NOMINAL_PLACES) < _MAX_MARKER_SHIFT, nearest, _NOMINAL_PLACES
    )
    return places if np.diff(places).min() > 0.05 else _NOMINAL_PLACES
