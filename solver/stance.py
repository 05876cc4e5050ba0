"""When each foot is on the floor, from the motion alone. Nothing here sees a plate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Mask, norm, runs
from natgait.models.feet import Foot, up_axis
from natgait.solver.dynamics import Dynamics

# A sole slower than this (m/s), relative to the floor, is standing.
_STILL = 0.35
# A stance begins and ends where the sole has this share of its top speed in the adjoining swing.
_EDGE = 0.25
# The belt's speed is found anew for stretches of this length (s).
_BELT_WINDOW = 4.0


@dataclass(frozen=True, eq=False)
class Gait:
    """A body on two feet. `dynamics` holds every load except those of the floor."""

    time: Array
    dynamics: Dynamics
    feet: list[Foot]

    @cached_property
    def up(self) -> Array:
        return up_axis(self.dynamics.model)

    @property
    def weight(self) -> float:
        return self.dynamics.model.weight

    @cached_property
    def root(self) -> int:
        return self.dynamics.model.path(self.feet[0].body)[0]

    @cached_property
    def required(self) -> Array:
        """G (frames, 6): the wrench that the floor must give, about the ground's origin."""
        return self.dynamics.supports[:, self.root]

    def frames(self, seconds: float) -> int:
        """How many frames last that long; at least one."""
        return max(1, round(seconds * (len(self.time) - 1) / (self.time[-1] - self.time[0])))

    @cached_property
    def belts(self) -> Array:
        """(feet, frames, 3): the velocity of the floor under each foot (m/s)."""
        return np.array([_belt(self, foot) for foot in self.feet])


def _belt(gait: Gait, foot: Foot) -> Array:
    """A standing foot keeps one velocity and a swinging one does not: the commonest is the
    belt's.
    """
    rates = gait.dynamics.pose_rates
    velocity = foot.point(rates, 0.5)
    velocity = velocity - np.outer(velocity @ gait.up, gait.up)
    travel = rates[:, gait.root, :, 3]
    count = max(1, round((gait.time[-1] - gait.time[0]) / _BELT_WINDOW))
    windows = np.array_split(np.arange(len(gait.time)), count)
    belts = np.zeros((count, 3))
    for belt, window in zip(belts, windows, strict=True):
        sample = velocity[window[:: max(1, len(window) // 250)]]
        near = norm(sample[:, None] - sample) < 0.1 + 0.05 * norm(sample)[:, None]
        common = near[np.argmax(near.sum(axis=1))]
        stays_in_place = norm(travel[window].mean(axis=0)) < 0.5
        speed = np.median(sample[common], axis=0)
        if stays_in_place and common.mean() > 0.1 and norm(speed) > 0.15:
            belt[:] = speed
    centers = [gait.time[window].mean() for window in windows]
    return np.column_stack([np.interp(gait.time, centers, axis) for axis in belts.T])


def stances(gait: Gait) -> Mask:
    """(feet, frames): whether each foot is on the floor."""
    return np.array(
        [_stance(gait, foot, belt) for foot, belt in zip(gait.feet, gait.belts, strict=True)]
    )


def _stance(gait: Gait, foot: Foot, belt: Array) -> Mask:
    speed = norm(foot.rockers(gait.dynamics.pose_rates) - belt[:, None]).min(axis=1)
    support = gait.required[:, :3] @ gait.up / gait.weight
    still = speed < _STILL + 0.1 * norm(belt)
    for run in runs(still):
        if support[run].mean() < 0.3:  # At the top of a jump the feet are still, too.
            still[run] = False
    standing = still.copy()
    for swing in runs(~still):
        top = speed[swing].max()
        cut = swing.start == 0 or swing.stop == len(speed)
        limit = _EDGE * (max(top, np.percentile(speed, 98)) if cut else top)
        if top < 2.5 * _STILL and swing.stop - swing.start < gait.frames(0.2):
            standing[swing] = True  # A slip or a twist, not a step.
            continue
        moving = np.flatnonzero((speed[swing] > limit) | (support[swing] < 0.05)) + swing.start
        first, last = moving[[0, -1]] if len(moving) else (swing.stop, swing.start)
        standing[swing.start : first] |= swing.start > 0
        standing[last + 1 : swing.stop] |= swing.stop < len(speed)
    return np.asarray(standing)
