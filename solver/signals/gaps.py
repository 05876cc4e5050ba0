"""Filling the gaps in marker trajectories."""

import numpy as np

from natgait.core.arrays import Array, Mask, runs
from natgait.solver.signals.smoothing import extend_signal

# A cubic bridges a gap of this length (s) to a few millimetres in walking.
SHORT_GAP = 0.1


def fill_short_gaps(positions: Array, rate: float, longest: float = SHORT_GAP) -> Array:
    """`positions` (frames, markers, 3) with inner gaps of up to `longest` (s) filled.

    The curve is fitted to some frames on both sides, so their noise does not set its slope.
    """
    filled, seen = positions.copy(), ~np.isnan(positions[:, :, 0])
    for marker in np.flatnonzero(~seen.all(axis=0)):
        for gap in runs(~seen[:, marker]):
            length = gap.stop - gap.start
            if gap.start == 0 or gap.stop == len(seen) or length > longest * rate + 1e-9:
                continue
            reach = max(2, round(0.04 * rate))
            around = np.arange(max(gap.start - reach, 0), min(gap.stop + reach, len(seen)))
            known = around[seen[around, marker]]
            degree = min(len(known) - 1, 5 if len(known) >= 8 else 3)
            curve = np.polynomial.polynomial.polyfit(
                (known - gap.start) / len(around), positions[known, marker], degree
            )
            filled[gap, marker] = np.polynomial.polynomial.polyval(
                np.arange(length) / len(around), curve
            ).T
    return filled


def fill_from_model(positions: Array, model_positions: Array, axes: Array) -> Array:
    """Fill every gap with the `model_positions`, plus an offset interpolated between its ends.

    Without the offset, the fitted pose would jump where a marker drops out. The offset is constant
    in the `axes` (frames, markers, 3, 3) of each marker's body.
    """
    offsets = np.einsum("fmji,fmj->fmi", axes, positions - model_positions)
    frames = np.arange(len(positions))
    for marker, seen in enumerate(~np.isnan(positions[:, :, 0]).T):
        if seen.any() and not seen.all():
            for axis in range(3):
                offsets[:, marker, axis] = np.interp(
                    frames, frames[seen], offsets[seen, marker, axis]
                )
    return np.asarray(model_positions + np.einsum("fmij,fmj->fmi", axes, offsets))


def extrapolate_across_gaps(values: Array, known: Mask, rate: float) -> Array:
    """`values` (frames, columns) with the rows that are not `known` continued from both sides.

    Gait repeats, so the cycles before and after are a better guess than any curve between the ends.
    """
    values = values.copy()
    for gap, before, after in zip(runs(~known), runs(known), runs(known)[1:], strict=False):
        count = gap.stop - gap.start
        guesses = []
        for rows in (values[before], values[after][::-1]):
            longer, margin = np.repeat(rows[-1:], count, axis=0), count
            if len(rows) > 8:
                longer, margin = extend_signal(rows, rate, max(count / 4, rate / 6))
            guesses.append(longer[-margin:][:count])
        share = np.arange(1, count + 1)[:, None] / (count + 1)
        share = share**2 * (3 - 2 * share)
        values[gap] = (1 - share) * guesses[0] + share * guesses[1][::-1]
    return values
