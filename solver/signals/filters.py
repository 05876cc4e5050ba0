"""The choice of filter, and the filters other than Butterworth's. Rows are (frames, columns).

Singular spectrum analysis has a window of 0.1 s, two components and three passes. The quintic
smoothing spline halves a wave at the cutoff. A Bezier curve has the lowest order that is within
1e-4 RMS.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, rms
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.core.splines import natural_spline
from natgait.solver.signals.smoothing import extend_signal, lowpass_filter, resample_uniformly

FILTERS = ("butterworth", "ssa", "spline")
# These four follow Pamies-Vila (2012, section 4.3 and appendix C).
_SSA_WINDOW = 0.1  # s
_SSA_COMPONENTS = 2
_SSA_PASSES = 3
_BEZIER_ERROR = 1e-4  # rad or m, RMS
# The order that a curve needs grows with its duration (s), so a longer one is refused.
_MAX_BEZIER_DURATION = 30.0


@dataclass(frozen=True)
class Filter:
    """`cutoff` is in Hz, and zero means no filter. SSA has none."""

    kind: str = "butterworth"
    cutoff: float | None = None
    bezier: bool = False

    def __post_init__(self) -> None:
        if self.kind not in FILTERS:
            raise InputError(f"the filter is '{self.kind}'; it must be one of {listing(FILTERS)}")
        if self.kind == "ssa" and self.cutoff is not None:
            raise InputError("the filter ssa has no cutoff; leave out --lowpass, or --filter")

    def __call__(self, values: Array, rate: float) -> Array:
        if self.cutoff is None:
            return ssa(values, rate)
        if self.cutoff == 0:
            return values
        return (smoothing_spline if self.kind == "spline" else lowpass_filter)(
            values, rate, self.cutoff
        )

    def motion(self, table: Table, notes: Notes) -> Table:
        """A motion on its true clock, filtered, and on its Bezier curves if those are asked for."""
        table = resample_uniformly(table, notes)
        table = replace(table, values=self(table.values, table.rate))
        return replace(table, values=fit_bezier_curves(table)) if self.bezier else table


def ssa(values: Array, rate: float) -> Array:
    """Sequential singular spectrum analysis (Alonso 2005) of rows sampled at `rate` (Hz)."""
    window = max(_SSA_COMPONENTS + 1, round(_SSA_WINDOW * rate))
    padded, margin = extend_signal(values, rate, 1.5 * window)
    series, count = np.ascontiguousarray(padded.T), len(padded) - window + 1
    for _ in range(_SSA_PASSES):
        lagged = np.lib.stride_tricks.sliding_window_view(series, count, axis=1).copy()
        basis = np.linalg.eigh(lagged @ lagged.swapaxes(1, 2))[1][:, :, -_SSA_COMPONENTS:]
        kept = basis @ (basis.swapaxes(1, 2) @ lagged)
        series, overlap = np.zeros_like(series), np.zeros(len(padded))
        for lag in range(window):
            series[:, lag : lag + count] += kept[:, lag]
            overlap[lag : lag + count] += 1
        series /= overlap
    return np.asarray(series.T[margin:-margin])


def smoothing_spline(values: Array, rate: float, cutoff: float) -> Array:
    """The samples of the quintic smoothing spline (Reinsch 1967) that halves `cutoff` (Hz).

    The natural spline through them, which is what gets differentiated, is that spline itself.
    """
    from scipy.linalg import solveh_banded

    if not 0 < cutoff < rate / 2:
        raise InputError(f"a cutoff of {cutoff:g} Hz does not suit data sampled at {rate:g} Hz")
    padded, margin = extend_signal(values, rate, rate / cutoff)
    turn = 2 * math.pi * cutoff / rate
    gram = np.array([0, 1, 26, 66]) / 120  # Of the quadratic B-splines, from the outer diagonal in.
    weight = (
        (66 + 52 * math.cos(turn) + 2 * math.cos(2 * turn)) / 120 / (2 * math.sin(turn / 2)) ** 6
    )
    bands = np.outer(gram + weight * np.array([-1, 6, -15, 20]), np.ones(len(padded) - 3))
    jerks = solveh_banded(bands, np.diff(padded, 3, axis=0))
    smooth = padded + weight * np.diff(np.pad(jerks, ((3, 3), (0, 0))), 3, axis=0)
    return np.asarray(smooth[margin:-margin])


def fit_bezier_curves(table: Table) -> Array:
    """Each column on the Bezier curve of lowest order that follows it (thesis, appendix C).

    The curves are found in Chebyshev's basis: in Bernstein's, orders near 50 lose every digit.
    """
    from scipy.fft import dct

    span = np.ptp(table.time)
    if span > _MAX_BEZIER_DURATION:
        raise InputError(
            f"lasts {span:g} s; a Bezier curve is fitted to {_MAX_BEZIER_DURATION:g} at most"
        )
    # A polynomial's derivatives are worst at its ends, so those are put beyond the trial's.
    padded, margin = extend_signal(table.values, table.rate, table.rate / 8)
    count, place = len(padded), np.linspace(-1, 1, len(padded))
    nodes = np.cos(np.pi * (np.arange(2 * count) + 0.5) / (2 * count))
    samples = natural_spline(place, padded, 5)(nodes)
    coefficients = dct(samples, axis=0) / (2 * count)
    coefficients[0] /= 2
    angles = np.arccos(place[margin:-margin])
    curves, unfinished = np.zeros_like(table.values), np.ones(table.values.shape[1], bool)
    for order, row in enumerate(coefficients):
        curves += np.outer(np.cos(order * angles), row * unfinished)
        unfinished &= rms(curves - table.values) > _BEZIER_ERROR
        if not unfinished.any():
            break
    return curves
