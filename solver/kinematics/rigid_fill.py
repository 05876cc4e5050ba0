"""Filling the gaps of a rigid body's markers, such as the pelvis's, while only two are seen."""

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm, runs

# The orientation of the nearest complete frame decays to the local mean with this time constant
# (s), chosen as a fraction of a step.
_DECAY_TIME = 0.15
# That mean is taken over this time (s) on either side, which is about a stride.
_MEAN_WINDOW = 1.0
# A gap of up to this long (s) is left to inverse kinematics, in which the legs hold the pelvis.
_MIN_FILLED_GAP = 0.25
# All the markers must be seen for this long (s) to give the body's shape and orientation.
_MIN_COMPLETE_TIME = 0.2


def fill_from_two_markers(points: Array, rate: float) -> tuple[Array, Mask]:
    """Fill a rigid body's markers (frames, markers, 3) where only two are seen.

    Two markers leave the rotation about their line free, and the legs determine it so weakly that
    the whole trunk would rock. It is taken from nearby frames. The mask marks the filled frames.
    """
    seen = ~np.isnan(points[:, :, 0])
    complete, pairs = np.flatnonzero(seen.all(axis=1)), seen.sum(axis=1) == 2
    for run in runs(pairs):
        pairs[run] = run.stop - run.start > _MIN_FILLED_GAP * rate
    if points.shape[1] < 3 or len(complete) < _MIN_COMPLETE_TIME * rate or not pairs.any():
        return points, np.zeros(len(points), bool)
    clouds, filled = points[complete] - points[complete].mean(axis=1, keepdims=True), points.copy()
    for frame in np.flatnonzero(pairs):
        nearest = int(np.argmin(np.abs(complete - frame)))
        mean_cloud = clouds[np.abs(complete - complete[nearest]) <= _MEAN_WINDOW * rate].mean(
            axis=0
        )
        share = np.exp(-abs(complete[nearest] - frame) / rate / _DECAY_TIME)
        cloud, (a, b) = (
            mean_cloud + share * (clouds[nearest] - mean_cloud),
            np.flatnonzero(seen[frame]),
        )
        old, new = (
            line / norm(line)
            for line in (cloud[b] - cloud[a], np.diff(points[frame, [a, b]], axis=0)[0])
        )
        axis, arms = cross(old, new), cloud - (cloud[a] + cloud[b]) / 2
        turned = (
            arms + cross(axis, arms) + cross(axis, cross(axis, arms)) / max(1 + old @ new, 1e-6)
        )
        hidden = ~seen[frame]
        filled[frame, hidden] = (turned + points[frame, [a, b]].mean(axis=0))[hidden]
    return filled, np.asarray(pairs)
