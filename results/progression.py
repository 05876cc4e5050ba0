"""The direction of travel, from which the pelvis's, the trunk's and the feet's angles are taken."""

from itertools import pairwise

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import transform_points
from natgait.models.feet import BALL, SIDE_NAMES, up_axis
from natgait.results.record import ResultRecord
from natgait.results.segment_axes import SegmentAxes
from natgait.solver.signals.means import moving_mean

# A usual stride's time (s), for a trial with too few strikes to show its own.
_USUAL_STRIDE = 1.1
# A longer time (s) between two strikes of a foot holds a pause.
_LONGEST_STRIDE = 4.0
# A floor that carries the standing feet faster than this (m/s) is a treadmill's belt.
_SLOWEST_BELT = 0.15
# Between these distances a stride (foot lengths), someone goes from staying in place to travelling.
_TRAVEL = (0.5, 1.0)
# Between these angles (rad) from the way that the feet point, travel becomes sidestepping.
_SIDEWAYS = (np.radians(45), np.radians(65))


def progression_axes(result: ResultRecord, segments: SegmentAxes) -> Array:
    """(motion's frames, 3, 3): the columns forward, up and right, in the ground.

    Forward lies along the pelvis's travel over the floor or the belt, in the stride around each
    frame. A whole stride cancels the sway from side to side. It points the way that the subject
    faces, also in walking backwards. Without travel, or in sidestepping, it is the way that the
    feet point on average.
    """
    motion, up, poses = result.trial.motion, up_axis(result.model), segments.poses
    time, rows = motion.time, np.searchsorted(motion.time, result.time - 1e-9)
    is_sound = np.ones(len(time), bool)
    is_sound[rows] = result.trusted | ~result.trusted.any()
    stride = _stride_time(result)

    pointing = np.sum([foot.forward(poses, up) for foot in result.feet], axis=0)
    pointing = _interpolate(time, time[is_sound], pointing[is_sound])
    if len(time) > 1:
        pointing = moving_mean(pointing, max(1, round(stride * motion.rate)))
    pointing /= np.maximum(norm(pointing), 1e-9)[:, None]
    aside = cross(up, pointing)

    hips = [segments.bodies[f"femur_{side}"] for side in SIDE_NAMES]
    centers = np.array([result.model.links[hip].center for hip in hips])
    pelvis = transform_points(poses[:, hips], centers).mean(axis=1)
    feet = np.mean([foot.point(poses, BALL) for foot in result.feet], axis=0)
    paths = np.hstack([pelvis, feet]) - np.outer(
        time, np.tile(_belt_velocity(result, poses[rows]), 2)
    )
    first, last = time[is_sound][[0, -1]]
    starts = np.clip(time - stride / 2, first, max(first, last - stride))
    before, after = (
        _interpolate(at, time[is_sound], paths[is_sound]) for at in (starts, starts + stride)
    )
    travel, stepped = np.hsplit(after - before, 2)
    along, across = (np.sum(travel * axis, axis=1) for axis in (pointing, aside))
    angle = np.arctan2(across * np.sign(along), np.abs(along))
    # In a squat the pelvis travels too, but the feet do not.
    angle *= np.interp(norm(cross(stepped, up)) / result.feet[0].length, _TRAVEL, (0, 1))
    angle *= np.interp(np.arctan2(np.abs(across), np.abs(along)), _SIDEWAYS, (1, 0))
    forward = np.cos(angle)[:, None] * pointing + np.sin(angle)[:, None] * aside
    return np.stack([forward, np.broadcast_to(up, forward.shape), cross(forward, up)], axis=-1)


def _interpolate(at: Array, time: Array, vectors: Array) -> Array:
    return np.column_stack([np.interp(at, time, column) for column in vectors.T])


def _stride_time(result: ResultRecord) -> float:
    events = result.ground.events if result.ground else ()
    strikes = [event for event in events if event.kind == "strike"]
    strides = [
        second - first
        for side in SIDE_NAMES.values()
        for first, second in pairwise(event.time for event in strikes if event.foot == side)
    ]
    strides = [seconds for seconds in strides if seconds < _LONGEST_STRIDE]
    return float(np.median(strides)) if strides else _USUAL_STRIDE


def _belt_velocity(result: ResultRecord, poses: Array) -> Array:
    """(3,), m/s: the usual velocity of the standing feet, or zero on a floor that stays still."""
    if result.ground is None or len(result.time) < 2:
        return np.zeros(3)
    standing = result.ground.contact & result.trusted
    balls = np.array([foot.point(poses, BALL) for foot in result.feet])
    velocities = np.gradient(balls, result.time, axis=1)[standing]
    belt = np.median(velocities, axis=0) if len(velocities) else np.zeros(3)
    return belt if norm(belt) > _SLOWEST_BELT else np.zeros(3)
