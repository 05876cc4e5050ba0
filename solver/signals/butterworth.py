"""The Butterworth low-pass filter, which every filtering in natgait is designed by.

The analog filter's poles lie evenly on a half circle. The bilinear transform z = (1 + s) / (1 - s)
takes them to the digital filter's, with the cutoff warped to tan(pi * ratio), and puts every zero
at -1. `ratio` is the cutoff over the sample rate.

scipy.signal has the same filter, and checks this one in the tests. Importing it takes a second,
which is longer than most analyses.
"""

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array


def _poles_and_gain(order: int, ratio: float) -> tuple[NDArray[np.complex128], float]:
    cutoff = np.tan(np.pi * ratio)
    analog = -cutoff * np.exp(0.5j * np.pi * np.arange(1 - order, order, 2) / order)
    return (1 + analog) / (1 - analog), float(cutoff**order / np.prod(1 - analog).real)


def coefficients(order: int, ratio: float) -> tuple[Array, Array]:
    """The numerator and the denominator (order + 1,), from the newest sample to the oldest."""
    poles, gain = _poles_and_gain(order, ratio)
    numerator, denominator = gain * np.poly(-np.ones(order)), np.poly(poles)
    return np.asarray(numerator.real, float), np.asarray(denominator.real, float)


def filtfilt(rows: Array, order: int, ratio: float, padding: int = 0) -> Array:
    """`rows` (frames, ...) filtered forwards and then backwards, which leaves no lag.

    Each end is first extended by an odd reflection of `padding` rows.
    """
    values = np.reshape(rows, (len(rows), -1))
    before, after = values[padding:0:-1], values[-2 : -padding - 2 : -1]
    values = np.vstack([2 * values[0] - before, values, 2 * values[-1] - after])
    poles, _ = _poles_and_gain(order, ratio)
    for _ in range(2):
        values = (values[0] + _filter_sections(values - values[0], poles))[::-1]
    return values[padding : len(values) - padding].reshape(rows.shape)


def _filter_sections(values: Array, poles: NDArray[np.complex128]) -> Array:
    """One pass from rest, in second-order sections, which stay accurate at low cutoffs."""
    from scipy.linalg.lapack import dtbtrs

    for first in range((len(poles) + 1) // 2):
        feedback = np.poly(poles[list({first, len(poles) - 1 - first})]).real
        for _ in feedback[1:]:  # Each zero is a mean of two neighbours.
            values = np.vstack([values[:1], values[1:] + values[:-1]]) / 2
        # The recursion is a banded triangular system.
        band = np.repeat(feedback[:, None], len(values), axis=1)
        values = dtbtrs(band, feedback.sum() * values, uplo="L")[0] if values.size else values
    return values
