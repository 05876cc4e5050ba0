"""Moving means over rows (frames, ...).

scipy.ndimage has both, and checks them in the tests. Importing it would add a third to `run-tool`.
"""

from typing import Literal

import numpy as np

from natgait.core.arrays import Array


def moving_mean(values: Array, frames: int) -> Array:
    """The plain mean over so many `frames`. The rows are mirrored beyond the ends."""
    return _convolve(values, np.ones(frames), "symmetric")


def gaussian_filter(values: Array, deviation: float) -> Array:
    """The convolution with a Gaussian of that standard `deviation` (frames). End rows repeat."""
    reach = int(4 * deviation + 0.5)
    return _convolve(values, np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2), "edge")


def _convolve(values: Array, weights: Array, ends: Literal["symmetric", "edge"]) -> Array:
    margins = (len(weights) // 2, (len(weights) - 1) // 2)
    columns = np.pad(values.reshape(len(values), -1).T, ((0, 0), margins), ends)
    means = [np.convolve(column, weights / weights.sum(), "valid") for column in columns]
    return np.transpose(means).reshape(values.shape)
