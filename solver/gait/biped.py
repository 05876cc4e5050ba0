"""A body on two feet, as its motion alone describes it. Nothing here reads a plate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import wrench_about
from natgait.models.feet import Foot, up_axis
from natgait.solver.dynamics.inverse import Dynamics
from natgait.solver.signals.means import gaussian_filter, moving_mean

_BELT_WINDOW = 4.0  # s. The belt's velocity is estimated in windows of a few strides.
_MAX_TREADMILL_TRAVEL = 0.5  # m/s. A pelvis that travels faster is moving over ground.
_MIN_BELT_SPEED = 0.15  # m/s. A slower sole is taken to stand on a fixed floor.
_MAX_HEADING_CHANGE = np.radians(25)  # A walk that stays so near a ground axis is straight.


@dataclass(frozen=True, eq=False)
class Gait:
    """A body on two feet. `dynamics` holds every load except those of the floor."""

    time: Array
    dynamics: Dynamics
    feet: list[Foot]

    @cached_property
    def up(self) -> Array:
        return up_axis(self.dynamics.model)

    @cached_property
    def weight(self) -> float:
        return self.dynamics.model.weight

    @cached_property
    def root(self) -> int:
        return self.dynamics.model.path(self.feet[0].body)[0]

    @cached_property
    def required_wrench(self) -> Array:
        """G (frames, 6): the wrench that the floor must give, about the ground's origin."""
        return self.dynamics.supports[:, self.root]

    @cached_property
    def mass_center(self) -> Array:
        """(frames, 3), m."""
        moments = np.array([link.body.second_moments()[3] for link in self.dynamics.model.links])
        return np.asarray(
            np.einsum("fbij,bj->fi", self.dynamics.poses, moments) / moments[:, 3].sum()
        )

    @cached_property
    def vertical_support(self) -> Array:
        """(frames,): the vertical force that the floor must give, in body weights."""
        return np.asarray(self.required_wrench[:, :3] @ self.up / self.weight)

    @cached_property
    def sole_heights(self) -> Array:
        """(feet, frames): the height (m) of each sole's lowest point, the toes aside."""
        heights = np.array([foot.rockers(self.dynamics.poses) @ self.up for foot in self.feet])
        return np.asarray(heights[:, :, :3].min(axis=2))

    @property
    def rate(self) -> float:
        """Frames a second, to a hundredth."""
        return self.frames(100.0) / 100

    def frames(self, seconds: float) -> int:
        """How many frames last that long; at least one."""
        return max(1, round(seconds * (len(self.time) - 1) / (self.time[-1] - self.time[0])))

    def smooth(self, values: Array, seconds: float) -> Array:
        """Rows (frames, ...) through a Gaussian filter of that standard deviation (s)."""
        return gaussian_filter(values, seconds * self.rate)

    @cached_property
    def belt_velocities(self) -> Array:
        """(feet, frames, 3): the velocity of the floor under each foot (m/s)."""
        return np.array([_belt_velocity(self, foot) for foot in self.feet])


def _belt_velocity(gait: Gait, foot: Foot) -> Array:
    """(frames, 3): the mode of the foot's horizontal velocity, which is constant only in stance."""
    rates = gait.dynamics.pose_rates
    velocity = foot.point(rates, 0.5)
    velocity = velocity - np.outer(velocity @ gait.up, gait.up)
    travel = rates[:, gait.root, :, 3]
    count = max(1, round((gait.time[-1] - gait.time[0]) / _BELT_WINDOW))
    windows = np.array_split(np.arange(len(gait.time)), count)
    belt_velocities = np.zeros((count, 3))
    for belt, window in zip(belt_velocities, windows, strict=True):
        sample = velocity[window[:: max(1, len(window) // 250)]]
        near = norm(sample[:, None] - sample) < 0.1 + 0.05 * norm(sample)[:, None]
        common = near[np.argmax(near.sum(axis=1))]
        stays_in_place = norm(travel[window].mean(axis=0)) < _MAX_TREADMILL_TRAVEL
        speed = np.median(sample[common], axis=0)
        if stays_in_place and common.mean() > 0.1 and norm(speed) > _MIN_BELT_SPEED:
            belt[:] = speed
    centers = [gait.time[window].mean() for window in windows]
    return np.column_stack([np.interp(gait.time, centers, axis) for axis in belt_velocities.T])


def walking_axes(gait: Gait) -> Array:
    """(frames, 3, 3), rows forward, up and right.

    A straight walk keeps the ground axis that it follows. A turning one follows the feet.
    """
    heading = sum(foot.forward(gait.dynamics.poses, gait.up) for foot in gait.feet)
    heading = moving_mean(np.asarray(heading), gait.frames(1.0))
    heading /= np.maximum(norm(heading), 1e-9)[:, None]
    mean = heading.mean(axis=0)
    axis = np.where(np.abs(mean) == np.abs(mean).max(), np.sign(mean), 0.0)
    if np.min(heading @ axis) > np.cos(_MAX_HEADING_CHANGE) and abs(axis @ gait.up) < 1e-9:
        heading[:] = axis
    return np.stack([heading, np.broadcast_to(gait.up, heading.shape), cross(heading, gait.up)], 1)


def walking_axes_transform(gait: Gait, points: Array) -> Array:
    """(frames, 6, 6): takes a wrench to walking axes, about `points` (frames, 3)."""
    units = np.tile(np.eye(6)[:, None], (1, len(points), 1))
    return in_walking_axes(gait, units, points).transpose(1, 2, 0)


def in_walking_axes(gait: Gait, wrenches: Array, points: Array) -> Array:
    """`wrenches` (..., frames, 6) in walking axes, about `points` (..., frames, 3)."""
    local = wrench_about(wrenches, points)
    turned = np.einsum(
        "fij,...fkj->...fki", walking_axes(gait), local.reshape(*local.shape[:-1], 2, 3)
    )
    return np.asarray(turned.reshape(local.shape))
