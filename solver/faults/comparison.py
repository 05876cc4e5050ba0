"""The plates against the motion, as residuals over short bins of time.

There are eight channels, in walking axes. Five are the whole body's: its three forces, and its two
level moments about its mass centre. Three are each foot's: its centre of pressure against the usual
one, and its forward force against a line that aims just above the mass centre. Forces are in body
weights, and moments in body weights times the height of the mass centre.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross
from natgait.core.geometry import center_of_pressure, wrench_about
from natgait.solver.faults.expectation import Expectation
from natgait.solver.faults.plate_use import PlateUse

# A bin's length (s), and the standard deviation (s) of the smoothing that hides impacts, which the
# filtered motion lacks.
_BIN = 0.06
_SMOOTHING = 0.02
# Of each plate, at most so many bins are used. A long trial repeats its errors in every stride.
_MOST_BINS = 36
# One walk across the plates puts up to so many steps on each, and fills so many bins.
_STEPS = 1.5
_STEP_BINS = 18
# A foot's own channels need this load (body weights).
_FIRM = 0.15
# The force aims at a point this many times as high as the mass centre, as in the sharing methods.
_PIVOT = 1.2


class Channel(IntEnum):
    FORWARD = 0
    VERTICAL = 1
    SIDEWAYS = 2
    ROLL = 3
    PITCH = 4
    POINT_FORWARD = 5
    POINT_SIDEWAYS = 6
    LINE_FORWARD = 7


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `plates` (feet, frames, 6) in their `use`, against what is `expected`."""

    expected: Expectation
    plates: Array
    use: PlateUse

    @cached_property
    def frames(self) -> Indices:
        """(bins, frames in a bin)."""
        gait, use = self.expected.gait, self.use
        size = gait.frames(_BIN)
        frames = np.arange(len(gait.time) // size * size).reshape(-1, size)
        kept = np.zeros(len(frames), bool)
        for group in use.groups:
            own = np.flatnonzero(group.frames[:, frames].any(axis=(0, 2)))
            first = max(len(own) - _MOST_BINS, 0) // 2
            kept[own[first : first + _MOST_BINS]] = True
        if kept.any():
            inner = slice(int(np.argmax(kept)), len(kept) - int(np.argmax(kept[::-1])))
            flying = use.whole & ~use.loaded.any(axis=0)
            kept[inner] |= flying[frames[inner]].all(axis=1)
        return frames[kept]

    @cached_property
    def _kernel(self) -> tuple[Indices, Array]:
        """The frames (bins, k) and weights (k,) that smooth and then average over each bin."""
        gait, size = self.expected.gait, self.frames.shape[1]
        reach = gait.frames(2.5 * _SMOOTHING)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (_SMOOTHING * gait.rate)) ** 2)
        weights = np.convolve(bell, np.ones(size))
        frames = self.frames[:, :1] + np.arange(-reach, reach + size)
        return frames.clip(0, len(gait.time) - 1), weights / weights.sum()

    def bin_means(self, values: Array) -> Array:
        """(..., frames, k) to (..., bins, k)."""
        frames, weights = self._kernel
        return np.asarray(weights @ values[..., frames, :])

    @cached_property
    def time(self) -> Array:
        return np.asarray(self.expected.gait.time[self.frames].mean(axis=1))

    @cached_property
    def measured(self) -> Array:
        """(feet, bins, 6): the plates' wrenches."""
        return self.bin_means(self.plates)

    @cached_property
    def required(self) -> Array:
        return self.bin_means(self.expected.required)

    @cached_property
    def load(self) -> Array:
        """(feet, bins): the vertical force, in the body weights that the plates show."""
        gait = self.expected.gait
        return np.asarray(self.measured[..., :3] @ gait.up / (gait.weight * self.use.share))

    @cached_property
    def by_plate(self) -> Array:
        """(groups, feet, bins, 3): the force on each plate, in the same body weights."""
        frames = np.array([group.frames for group in self.use.groups])[..., None]
        weight = self.expected.gait.weight * self.use.share
        return self.bin_means(self.plates[..., :3] * frames) / weight

    @cached_property
    def repeats(self) -> float:
        """How many times over the bins hold what one walk across the plates does; at least one."""
        on_plates = self.by_plate @ self.expected.gait.up > _FIRM
        steps = np.sum(np.diff(on_plates.astype(int), prepend=0) > 0, axis=(1, 2))
        return float(max(1, steps.mean() / _STEPS, on_plates.sum(axis=(1, 2)).mean() / _STEP_BINS))

    def under_load(self, values: Array) -> Array:
        """Each foot's `values` (feet, frames, k), averaged over each bin by its load."""
        weights = (self.plates[..., :3] @ self.expected.gait.up).clip(min=1e-3)[..., None]
        return self.bin_means(weights * values) / self.bin_means(weights)

    @cached_property
    def centers(self) -> Array:
        """(feet, bins, 3): the usual centres of pressure."""
        return self.under_load(self.expected.centers)

    @cached_property
    def points(self) -> Array:
        """(feet, bins, 3): the measured ones."""
        up, centers = self.expected.gait.up, self.centers.reshape(-1, 3)
        return center_of_pressure(self.measured.reshape(-1, 6), centers, up, 10.0)[0].reshape(
            2, -1, 3
        )

    @cached_property
    def axes(self) -> Array:
        """(bins, 3, 3): the rows forward, up and right."""
        return np.asarray(self.expected.axes[self.frames[:, self.frames.shape[1] // 2]])

    @cached_property
    def mass_center(self) -> Array:
        return self.bin_means(self.expected.mass_center)

    @cached_property
    def height(self) -> float:
        """The mass centre's (m) above the floor."""
        heights = (self.mass_center - self.centers) @ self.expected.gait.up
        return max(float(np.average(heights, weights=self.load.clip(min=1e-9))), 0.1)

    @cached_property
    def aims(self) -> Array:
        """(feet, bins, 3): the usual force for a vertical force of one."""
        up = self.expected.gait.up
        legs = self.under_load(self.expected.mass_center[None]) - self.centers
        heights = (legs @ up)[..., None]
        return np.asarray(up + (legs - heights * up) / (_PIVOT * heights.clip(min=0.1)))

    @cached_property
    def whole(self) -> Mask:
        """(bins,): where the whole body's channels count."""
        return np.asarray(self.use.whole[self.frames].all(axis=1))

    @cached_property
    def firm(self) -> Mask:
        """(feet, bins): where a foot's channels count."""
        return np.asarray((self.load > _FIRM) & self.use.loaded[:, self.frames].any(axis=2))

    def channels(self, wrenches: Array) -> list[Array]:
        """For each channel, (..., entries): what `wrenches` (..., feet, bins, 6) add to it."""
        gait, (feet, bins) = self.expected.gait, np.nonzero(self.firm)
        total = wrench_about(
            wrenches.sum(axis=-3)[..., self.whole, :], self.mass_center[self.whole]
        )
        own = wrench_about(wrenches[..., feet, bins, :], self.centers[feet, bins])
        line = own[..., :3] - (own[..., :3] @ gait.up)[..., None] * self.aims[feet, bins]

        def along(vectors: Array, axes: Array) -> Array:
            return np.asarray(np.einsum("bki,...bi->k...b", axes, vectors) / gait.weight)

        whole, level = self.axes[self.whole], self.axes[bins, ::2]
        return [
            *along(total[..., :3], whole),
            *along(total[..., 3:] / self.height, whole[:, ::2]),
            *along(cross(gait.up, own[..., 3:]) / self.height, level),
            along(line, level)[0],
        ]

    @cached_property
    def residuals(self) -> list[Array]:
        """For each channel, (entries,): the plates less what is expected."""
        measured = self.channels(self.measured)
        required = self.channels(np.array([self.required, 0 * self.required]))
        return [
            m - r * (c <= Channel.PITCH)
            for c, m, r in zip(Channel, measured, required, strict=True)
        ]
