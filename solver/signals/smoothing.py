"""From sampled coordinates to smooth ones with two derivatives.

1. Printed times are replaced by the clock that they were rounded from, so 0.017 and 0.033 s mean 60
   Hz. Uneven steps are resampled, and jumps of a whole turn are taken out.
2. The filter is OpenSim's third-order Butterworth, run both ways, so a cutoff means the same in
   both programs. At the ends, natgait continues the motion from the previous gait cycle, or else by
   linear prediction. The first and last tenth of a second remain the least certain.
3. A natural quintic spline gives speeds and accelerations. Couplers set their dependent
   coordinates, and those coordinates' loads go to their drivers.
"""

import numpy as np

from natgait.core.arrays import Array
from natgait.core.clock import true_clock
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import State, Table
from natgait.core.splines import natural_spline
from natgait.solver.signals.butterworth import filtfilt

# A natural quintic spline needs this many rows.
MIN_FRAMES = 6
# A time step below this share of the median is a repeated row, through which a spline would ring.
_MIN_STEP_SHARE = 0.1
# A longer gap (s) hides a whole phase of gait, which no spline can recover.
_MAX_GAP = 0.2


def require_frames(motion: Table) -> None:
    if len(motion.time) < MIN_FRAMES:
        raise InputError(
            f"has {len(motion.time)} frames; differentiating needs {MIN_FRAMES}", motion.path
        )


def resample_uniformly(motion: Table, notes: Notes) -> Table:
    """The motion on its true sample clock, with a row for every tick."""
    require_frames(motion)
    steps = np.diff(motion.time)
    stray = np.flatnonzero(steps < _MIN_STEP_SHARE * np.median(steps))
    if 0 < len(stray) <= max(2, len(steps) // 20):
        notes.infer(f"{motion.name}: a row that all but repeats a time is left out ({len(stray)})")
        # Of each such pair, the row to keep is the one that leaves the step before it regular.
        before = steps[np.maximum(stray - 1, 0)] - np.median(steps)
        drop = stray + ((stray == 0) | (np.abs(before) <= np.abs(before + steps[stray])))
        motion = motion.rows(np.delete(np.arange(len(motion.time)), drop))
    clock, rate = true_clock(motion.time)
    steps = np.diff(clock)
    step = 1 / rate if rate else float(np.median(steps))
    if steps.max() > max(_MAX_GAP, 5 * step):
        first, last = clock[np.argmax(steps) :][:2]
        raise InputError(f"has no rows from {first:g} to {last:g} s", motion.path)
    if np.abs(clock - motion.time).max() > 1e-4 * step:
        notes.record(f"{motion.name}: its times are rounded; the sample rate is {1 / step:g} Hz")
    count = round((clock[-1] - clock[0]) / step) + 1
    if rate and count == len(clock):
        return Table(clock, motion.labels, motion.values, path=motion.path)
    notes.infer(f"{motion.name}: its time steps are uneven; it is resampled at {1 / step:.4g} Hz")
    even = np.linspace(clock[0], clock[-1], max(count, MIN_FRAMES))
    values = natural_spline(clock, motion.values, 3)(even)
    return Table(even, motion.labels, values, path=motion.path)


def lowpass_filter(values: Array, rate: float, cutoff: float) -> Array:
    """Rows (frames, columns) sampled at `rate`, filtered without lag at `cutoff` (both Hz).

    The filter is OpenSim's, a third-order Butterworth run both ways, so that a cutoff means the
    same in both programs. The ends differ: OpenSim's mirror image forces the acceleration to zero
    there, and natgait continues the motion from its previous cycle, or else by linear prediction.
    """
    if not 0 < cutoff < rate / 2:
        raise InputError(
            f"a low-pass cutoff of {cutoff:g} Hz does not suit data sampled at {rate:g} Hz; it "
            "must be below half that rate"
        )
    period = rate / cutoff
    padded, margin = extend_signal(values, rate, period)
    # The filter starts at rest on the first row, so the straight line through the ends comes off.
    line = np.linspace(padded[0], padded[-1], len(padded))
    smooth = filtfilt(padded - line, 3, cutoff / rate) + line
    return np.asarray(smooth[margin:-margin])


def extend_signal(values: Array, rate: float, period: float) -> tuple[Array, int]:
    """`values` extrapolated at both ends, and the number of rows added to each.

    There are enough for a filter whose cutoff has a `period` of so many frames to settle.
    """
    margin, order, history = int(np.ceil(4 * period)), round(period / 2), round(2 * rate)

    def onwards(rows: Array) -> Array:
        cycle = _cycle_length(rows[-2 * history :], rate)
        if not cycle:
            return _burg_extrapolation(rows[-history - 6 :], order, margin)
        # Only what has changed since the last cycle needs predicting, which halves the error.
        change = _burg_extrapolation((rows[cycle:] - rows[:-cycle])[-history:], order, margin)
        series = np.vstack([rows[-cycle:], change])
        for start in range(cycle, len(series), cycle):
            series[start : start + cycle] += series[start - cycle :][
                : min(cycle, len(series) - start)
            ]
        return series[cycle:]

    return np.vstack([onwards(values[::-1])[::-1], values, onwards(values)]), margin


def _cycle_length(values: Array, rate: float) -> int:
    """The lag (frames) at which the last quarter second best matches earlier motion, or 0."""
    steps = np.diff(values, axis=0)
    width, shortest = max(round(0.25 * rate), 5), max(round(0.4 * rate), 5)
    if len(steps) < width + shortest:
        return 0
    windows = np.lib.stride_tricks.sliding_window_view(steps[:-shortest], width, axis=0)
    last = steps[-width:].T
    misfit = np.einsum("wck,wck->w", windows, windows) - 2 * np.einsum("wck,ck->w", windows, last)
    best = int(np.argmin(misfit))
    alike = misfit[best] + np.sum(last**2) < 0.3 * width * steps.var(axis=0).sum()
    return len(steps) - width - best if alike else 0


def _burg_extrapolation(values: Array, order: int, count: int) -> Array:
    """The next `count` rows, from an autoregressive model of the steps (Burg's method)."""
    steps = np.diff(values, axis=0)
    drift = steps.mean(axis=0)
    steps = steps - drift
    order = max(1, min(order, len(steps) // 3))
    forward, backward = steps[1:], steps[:-1]
    weights = np.zeros((0, steps.shape[1]))
    # Below this floor the residue is rounding error, and fitting it would make the model unstable.
    floor = 1e-14 * np.sum(steps**2, axis=0) + 1e-300
    for _ in range(order):
        energy = np.sum(forward**2 + backward**2, axis=0) + floor
        k = 2 * np.sum(forward * backward, axis=0) / energy
        weights = np.vstack([weights - k * weights[::-1], k])
        forward, backward = (forward - k * backward)[1:], (backward - k * forward)[:-1]
    series = np.vstack([steps[-order:], np.empty((count, steps.shape[1]))])
    for row in range(count):
        series[order + row] = np.sum(weights[::-1] * series[row : row + order], axis=0)
    return np.asarray(values[-1] + np.cumsum(series[order:] + drift, axis=0))


def smooth_motion(motion: Table, cutoff: float, notes: Notes) -> Table:
    """The motion on its true clock, low-passed at `cutoff` (Hz) unless that is zero."""
    motion = resample_uniformly(motion, notes)
    if cutoff == 0:
        return motion
    values = lowpass_filter(motion.values, motion.rate, cutoff)
    return Table(motion.time, motion.labels, values, path=motion.path)


def differentiate(motion: Table, at: Array | None = None) -> State:
    """The state at the motion's own times, or at `at` (s), from a natural quintic spline.

    OpenSim fits the same spline, so it finds the same state in a file of these rows.
    """
    spline = natural_spline(motion.time, motion.values, 5)
    time = motion.time if at is None else at
    return State(motion.values if at is None else spline(time), spline(time, 1), spline(time, 2))
