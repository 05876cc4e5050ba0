"""The built-in body's knee axes, corrected from the motion.

A knee or thigh marker that sits too far forwards or back turns the knee's axis about the thigh, and
flexion then shows as valgus or varus. A swinging knee bears no load and hardly adducts, so the axis
is turned until its adduction in swing no longer follows its flexion. The thigh's and the shank's
axes turn together, as both were made from the knee's. No joint's centre moves, and the ankle keeps
its own axes, so that its flexion and inversion and their moments stay as they were.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask, vector
from natgait.core.geometry import rotation
from natgait.models.builtin.full_body import joint_values
from natgait.models.feet import SIDE_NAMES
from natgait.models.model import Model
from natgait.models.parts import Y
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.cross_talk import CrossTalk, knee_cross_talk
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.visibility import fill_marker_gaps

# An ankle swings while it overtakes the other this fast (m/s), which it does not in a squat or a
# jump. There the knee is loaded, and valgus that follows flexion may be real.
_SWING_SPEED = 0.5
# That speed is the mean over this time (s), since the motion is not yet filtered.
_SPEED_WINDOW = 0.06
# A trial needs this much swing (s) of a leg, which is most of one step's.
_LEAST_SWING = 0.25
# Less adduction than this (rad) is within what two trials of one leg differ by, and is left alone.
_LEAST_ADDUCTION = np.radians(2.0)
# So is adduction of whose variance flexion explains less than this share.
_LEAST_R_SQUARED = 0.2
# No marker is misplaced by so much that the axis turns further than this (rad); a label is wrong.
_LARGEST_TURN = np.radians(35.0)


def swing_cross_talk(tracking: MarkerTracking) -> tuple[CrossTalk, ...]:
    """The cross-talk in swing of each knee that swings enough. Its `axis_error` is exact: turning
    the axis back by that much leaves none.
    """
    model, found = tracking.problem.model, []
    is_sound = ~np.any(list(tracking.bad_frames().values()), axis=0)
    for side, swing in zip(SIDE_NAMES.values(), _swings(tracking) & is_sound, strict=True):
        if swing.sum() < _LEAST_SWING * tracking.markers.rate:
            continue
        values = tracking.fit.values[swing]
        if (knee := _of_side(model, values, side)) is None:
            continue
        error = knee.axis_error
        for _ in range(2):  # A turned axis also distorts the flexion that the regression uses.
            left = _of_side(model, _turn_values(model, values, {side: -error}), side)
            error += left.axis_error if left else 0.0
        found.append(replace(knee, axis_error=error))
    return tuple(found)


def pool_cross_talk(trials: Sequence[Sequence[CrossTalk]]) -> tuple[CrossTalk, ...]:
    """Each knee's medians over one subject's trials."""
    found = []
    for side in SIDE_NAMES.values():
        knees = [knee for trial in trials for knee in trial if knee.side == side]
        if figures := [(knee.adduction, knee.r_squared, knee.axis_error) for knee in knees]:
            found.append(CrossTalk(side, *np.median(figures, axis=0).tolist()))
    return tuple(found)


def needs_correction(knee: CrossTalk) -> bool:
    return bool(
        abs(knee.adduction) >= _LEAST_ADDUCTION
        and knee.r_squared >= _LEAST_R_SQUARED
        and abs(knee.axis_error) <= _LARGEST_TURN
    )


def turn_knee_axes(tracking: MarkerTracking, turns: Mapping[str, float]) -> MarkerTracking:
    """The fit of the body whose "right" or "left" knee's axis is turned internally by so much
    (rad).
    """
    problem, before = tracking.problem, tracking.problem.model
    model = _turn_model(before, turns)
    standing = _turn_values(before, before.defaults()[None], turns)[0]
    model = model.with_coordinates(standing)
    markers = {marker.name: marker for marker in model.marker_set}
    problem = replace(problem, model=model, markers=[markers[m.name] for m in problem.markers])
    values = np.where(model.is_free(), _turn_values(before, tracking.fit.values, turns), standing)
    # A locked knee rotation now holds another axis still, so the fit is no longer quite the best.
    fit = problem.refine(
        fill_marker_gaps(tracking, body_poses(before, tracking.fit.values)), values
    )
    # Filled gaps determine nothing that the markers left open.
    return replace(
        tracking, problem=problem, fit=replace(fit, undetermined=tracking.fit.undetermined)
    )


def _of_side(model: Model, values: Array, side: str) -> CrossTalk | None:
    return next((knee for knee in knee_cross_talk(model, values) if knee.side == side), None)


def _swings(tracking: MarkerTracking) -> Mask:
    """(2, frames): where the right and the left leg swing forwards."""
    model, time = tracking.problem.model, tracking.markers.time
    poses = body_poses(model, tracking.fit.values)
    right, left = (poses[:, model.body_names.index(f"calcn_{side}"), :, 3] for side in SIDE_NAMES)
    lead = np.sum((right - left) * poses[:, model.body_names.index("pelvis"), :, 0], axis=1)
    before, after = (np.interp(time + half * _SPEED_WINDOW, time, lead) for half in (-0.5, 0.5))
    return np.asarray(np.outer((1, -1), after - before) > _SWING_SPEED * _SPEED_WINDOW)


def _rotations(model: Model, turns: Mapping[str, float]) -> Array:
    """(bodies, 3, 3): each body's new axes in its old ones."""
    angles = np.zeros(len(model.links))
    for side, mirror in (("r", 1), ("l", -1)):
        bodies = [model.body_names.index(f"{name}_{side}") for name in ("femur", "tibia")]
        angles[bodies] = mirror * turns.get(SIDE_NAMES[side], 0.0)
    return rotation(Y, angles)


def _turn_model(model: Model, turns: Mapping[str, float]) -> Model:
    """The model with its markers, and its ankles' axes, where they were before the turns."""
    rotations = dict(zip(model.body_names, _rotations(model, turns), strict=True))
    markers = (
        replace(m, location=vector(m.location @ rotations[m.body])) for m in model.marker_set
    )
    joints = list(model.joints)
    for index, joint in enumerate(joints):
        if joint.parent.startswith("tibia"):
            shank = rotations[joint.parent]
            axes = (replace(axis, direction=vector(axis.direction @ shank)) for axis in joint.turns)
            joints[index] = replace(joint, turns=tuple(axes))
    return replace(model, marker_set=tuple(markers), joints=tuple(joints))


def _turn_values(model: Model, values: Array, turns: Mapping[str, float]) -> Array:
    """The coordinates (frames, n), locked or not, of the same poses under the turned axes."""
    poses = body_poses(model, values)
    poses[..., :3] = poses[..., :3] @ _rotations(model, turns)
    joints = [
        replace(joint, coordinates=tuple(replace(c, locked=False) for c in joint.coordinates))
        for joint in _turn_model(model, turns).joints
    ]
    return joint_values(replace(model, joints=tuple(joints)), poses, values)
