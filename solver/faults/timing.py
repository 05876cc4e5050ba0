"""Whether the loads are on the right feet at the right times."""

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, runs
from natgait.core.geometry import center_of_pressure
from natgait.solver.faults.expectation import Expectation

# The longest lag (s) that is looked for.
_LONGEST_LAG = 0.6
# The error (s) of the motion's events, and so of a lag that is found from them.
_EVENT_ERROR = 0.06
# A lag is real if it leaves no more than this share of the misfit.
_EXPLAINED = 0.75
# The standard deviation (s) of the smoothing that hides impacts, which the motion lacks.
_SMOOTHING = 0.02
# A vertical force of this much (body weights) locates a centre of pressure.
_FIRM = 0.2
# A centre of pressure is under a foot if it is usually this near (m) to the usual one.
_UNDER = 0.07


def under_other_foot(expected: Expectation, plates: Array) -> tuple[Mask, bool]:
    """The contacts (feet, frames) that act under the other foot while that one stands.

    Also whether their own foot swings meanwhile, which rules out a plate that is only misplaced.
    """
    gait, standing = expected.gait, expected.standing
    load = plates[:, :, :3] @ gait.up / gait.weight
    wrong = np.zeros(load.shape, bool)
    for foot, plate in enumerate(plates):
        own, other = (
            norm(center_of_pressure(plate, usual, gait.up, 10.0)[0] - usual)
            for usual in expected.centers[[foot, 1 - foot]]
        )
        for run in runs(load[foot] > _FIRM / 10):
            weights = load[foot, run] * (load[foot, run] > _FIRM)
            if weights.any():
                parts = own[run], other[run], standing[1 - foot, run]
                to_own, to_other, stands = np.average(parts, axis=1, weights=weights)
                wrong[foot, run] = to_other < min(_UNDER, to_own / 2) and stands > 0.9
    return wrong, bool(load[wrong & ~standing].sum() > 0.3 * load[wrong].sum())


def rough_lag(expected: Expectation, plates: Array) -> float:
    """How much later (s) the plates are, from when each foot stands. It is zero if it is slight."""
    gait, standing = expected.gait, expected.standing
    own = (standing / standing.sum(axis=0).clip(min=1) * gait.vertical_support).T[..., None]
    load = (plates[:, :, :3] @ gait.up / gait.weight).T
    if not (loaded := load > _FIRM).any():
        return 0.0
    load = (
        load * np.quantile(own[standing.T], 0.75) / np.quantile(load[loaded], 0.75)
        if standing.any()
        else load
    )
    step = gait.frames(0.02)
    reach = min(gait.frames(_LONGEST_LAG), len(gait.time) // 3) // step
    lags = step * np.arange(-reach, reach + 1)
    misfits = _misfits(own, load[..., None], loaded, lags)
    # A steady gait repeats itself, so the shortest of the lags that fit is taken.
    best = int(np.argmin(misfits * (1 + np.abs(lags) / gait.rate)))
    is_real = misfits[best] < _EXPLAINED * misfits[reach] and misfits[best] < 0.15 * np.mean(
        load[loaded] ** 2
    )
    lag = float(lags[best] / gait.rate)
    return lag if is_real and abs(lag) > 0.6 * _EVENT_ERROR else 0.0


def fine_lag(expected: Expectation, plates: Array, whole: Mask, reach: float = 0.0) -> float | None:
    """How much later (s) the plates are, from the whole body's force in the frames `whole`.

    It is looked for up to `reach` (s) beyond the events' error. None means that it cannot be told.
    """
    gait = expected.gait
    if whole.sum() < gait.frames(0.25):
        return None
    needed, total = (
        gait.smooth(w[:, :3], _SMOOTHING) for w in (expected.required, plates.sum(axis=0))
    )
    whole = whole & (gait.smooth(whole.astype(float), _SMOOTHING) > 0.97)
    total *= needed[whole].sum(axis=0) @ gait.up / max(total[whole].sum(axis=0) @ gait.up, 1e-9)
    most = gait.frames(_EVENT_ERROR + reach)
    lags = np.arange(-most, most + 1)
    misfits = _misfits(needed[:, None], total[:, None], whole[:, None], lags)
    best = int(np.argmin(misfits))
    if not 0 < best < 2 * most or not np.isfinite(misfits[best - 1 : best + 2]).all():
        return None
    before, at, after = misfits[best - 1 : best + 2]
    return float(lags[best] + (before - after) / (2 * (before - 2 * at + after))) / gait.rate


def _misfits(motion: Array, plates: Array, counted: Mask, lags: Indices) -> Array:
    """For each lag, the mean square between forces (frames, feet, k) in the frames `counted`."""
    frames, feet = (part[:: 1 + counted.sum() // 1000] for part in np.nonzero(counted))
    moved = frames - lags[:, None]
    inside = (moved >= 0) & (moved < len(motion))
    gaps = motion[moved.clip(0, len(motion) - 1), feet] - plates[frames, feet]
    counts = inside.sum(axis=1)
    misfits = np.sum(np.sum(gaps**2, axis=2) * inside, axis=1) / counts.clip(min=1)
    return np.where(counts > 0.5 * len(frames), misfits, np.inf)
