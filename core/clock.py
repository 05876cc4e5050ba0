"""Recovery of the sample clock from times that were rounded when they were printed."""

import numpy as np

from natgait.core.arrays import Array

# Times that passed through single precision are off by less than this share of a step.
_JITTER = 2e-3


def true_clock(time: Array) -> tuple[Array, float | None]:
    """The times (s) at which the samples were taken, and their rate (Hz).

    60 Hz printed to three decimals reads 0.017, 0.033, 0.050; differentiating on those times turns
    the rounding into acceleration. If a regular clock explains every printed time, with or without
    dropped frames, that clock is returned. Otherwise the times stay, and the rate is None.
    """
    if len(time) < 3:
        return time, None
    steps = np.diff(time)
    single = steps[steps < 1.5 * np.median(steps)]
    ticks = np.concatenate([[0.0], np.cumsum(np.maximum(1, np.rint(steps / single.mean())))])
    step, start = np.polyfit(ticks, time, 1)
    slack = min(max(0.5 * _resolution(time), _JITTER * step), 0.25 * step) + 1e-12

    # A round rate, and a start on one of its ticks, are likelier than the least-squares values.
    for rate in (round(1 / step), round(1 / step, 1), round(1 / step, 2), 1 / step):
        if rate <= 0:
            continue
        offsets = time - ticks / rate
        on_tick = (round(start * rate) + ticks) / rate
        centred = (offsets.min() + offsets.max()) / 2 + ticks / rate
        for clock in (on_tick, centred):
            error = np.abs(clock - time).max()
            if error <= slack:
                return (time if error < 1e-12 else clock), float(rate)
    return time, None


def _resolution(time: Array) -> float:
    """The last decimal place that the times use."""
    for decimals in range(9):
        if np.abs(np.round(time, decimals) - time).max() < 1e-11:
            return 10.0**-decimals
    return 0.0
