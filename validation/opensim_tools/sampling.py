"""How OpenSim 4.6's inverse dynamics tool filters and samples its inputs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from natgait.bridge.tables.storage import declared_rows
from natgait.core.arrays import Array
from natgait.core.errors import InputError
from natgait.core.records import Load, Table
from natgait.core.splines import natural_spline
from natgait.solver.signals.butterworth import coefficients

# OpenSim resamples a motion to at most so many intervals.
_MAX_INTERVALS = 100_000


def declared_table(table: Table) -> Table:
    """Files older than version 2 end at the row count in their header."""
    version = table.header.get("version", "0")
    if version.isdecimal() and int(version) >= 2:
        return table
    return table.rows(slice(declared_rows(table.header) or None))


def lowpass_filter(motion: Table, cutoff: float) -> Table:
    """The motion padded, resampled and low-passed at `cutoff` (Hz); as it is if that is
    negative.
    """
    if cutoff < 0:
        return motion
    pad = len(motion.time) // 2
    time, values = (_pad_by_reflection(rows, pad) for rows in (motion.time, motion.values))
    step = float(np.diff(time).min())
    if (time[-1] - time[0]) / (len(time) - 1) - step > np.finfo(float).eps:
        step = max(step, (time[-1] - time[0]) / _MAX_INTERVALS)
        # Repeated addition, whose rounding decides which rows a time range selects.
        even = np.cumsum([time[0], *[step] * (int((time[-1] - time[0]) / step) + 2)])
        even = even[even <= time[-1]]
        time, values = even, natural_spline(time, values, 5)(even)
    if cutoff == 0:
        raise InputError("a low-pass cutoff of 0 Hz leaves no motion; -1 turns the filter off")
    ratio = 0.49 if cutoff >= 0.5 / step else cutoff * step
    values = _butterworth(_butterworth(values, ratio)[::-1], ratio)[::-1]
    return replace(motion, time=time, values=values)


def _pad_by_reflection(rows: Array, pad: int) -> Array:
    return np.concatenate(
        [2 * rows[0] - rows[pad:0:-1], rows, 2 * rows[-1] - rows[-2 : -pad - 2 : -1]]
    )


def _butterworth(rows: Array, ratio: float) -> Array:
    """One third-order pass, for a cutoff of `ratio` times the rate. Three rows go through as is."""
    numerator, denominator = coefficients(3, ratio)
    out, feedback = np.array(rows), denominator[:0:-1]
    out[3:] = numerator[0] * (rows[3:] + 3 * rows[2:-1] + 3 * rows[1:-2] + rows[:-3])
    for row in range(3, len(out)):
        out[row] -= feedback @ out[row - 3 : row]
    return out


def output_rows(time: Array, start: float, end: float) -> slice:
    """From the last row at or before `start` to the last at or before `end`."""
    first, last = np.searchsorted(time, [start, end], side="right").clip(min=1) - 1
    return slice(first, last + 1)


def sample_load(load: Load, time: Array) -> Load:
    """The load at `time`: each column by its own natural cubic spline, straight beyond the ends."""
    return load_interpolator(load)(time)


def load_interpolator(load: Load) -> Callable[[Array], Load]:
    columns = np.hstack([load.force, load.point, load.torque])
    degree = 3 if len(load.time) > 3 else 1
    spline = natural_spline(load.time, columns, degree) if len(load.time) > 1 else None

    def at(time: Array) -> Load:
        values, inside = np.repeat(columns[:1], len(time), axis=0), time.clip(*load.time[[0, -1]])
        if spline is not None:
            values = spline(inside) + (time - inside)[:, None] * spline(inside, 1)
        force, point, torque = np.hsplit(values, 3)
        return replace(load, time=time, force=force, point=point, torque=torque)

    return at
