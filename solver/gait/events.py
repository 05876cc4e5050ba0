"""When each foot is on the floor, and where the floor is, from the motion alone.

The foot velocity algorithm (O'Connor 2007) times a strike by a trough of the foot's vertical
velocity, and toe off by its peak. Alone it finds peaks in any motion, so here the stances are first
found from where the sole is still. Each event is then the mean of both estimates. Next to flight,
the vertical force that the motion needs decides.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, norm, runs
from natgait.solver.gait.biped import Gait

# The thresholds are natgait's own. docs/accuracy.md gives their errors against plates.
_STANCE_SPEED = 0.35  # m/s relative to the floor, below which a sole is standing
_STRIKE_SPEED = 0.17  # The sole's speed at a strike, as a share of its top speed in that swing.
_TOE_OFF_SPEED = 0.25  # The same at toe off.
_STRIKE_PLACE = 0.35  # Foot lengths from the heel to the point whose velocity times a strike.
_TOE_OFF_PLACE = 0.5  # The same for toe off.
_EVENT_WINDOW = 0.07  # s within which both estimates are of one event; more in a slow step
_FLIGHT_FORCE = 0.08  # Body weights of vertical force below which the body is in flight.
_SUPPORT_FORCE = 0.5  # Body weights of mean vertical force above which some foot must stand.
_MIN_SWING_TIME = 0.2  # s. A shorter motion of the foot may be a slip or a twist.
_MIN_SWING_HEIGHT = 0.01  # m. So may a lower one.


def detect_stances(gait: Gait) -> Mask:
    """(feet, frames): whether each foot is on the floor."""
    standing = np.array([_detect_stance(gait, foot) for foot in range(2)])
    for gap in runs(~standing.any(axis=0)):
        if (
            gait.vertical_support[gap].mean() > _SUPPORT_FORCE
            and gait.vertical_support[gap].min() > 2 * _FLIGHT_FORCE
        ):
            standing[:, gap] = gait.sole_heights[:, gap] == gait.sole_heights[:, gap].min(axis=0)
    for push in runs(gait.vertical_support > _FLIGHT_FORCE):
        _extend_to_flight(gait, standing, push)
    for foot in standing:
        for run in runs(foot):
            pushing = np.flatnonzero(gait.vertical_support[run] > _FLIGHT_FORCE) + run.start
            foot[run] = False
            if len(pushing):
                foot[pushing[0] : pushing[-1] + 1] = True
    return standing


def _extend_to_flight(gait: Gait, standing: Mask, push: slice) -> None:
    """Extend the first and the last stance of a `push` between flights to the ends of its force."""
    inside = np.flatnonzero(standing[:, push].any(axis=0)) + push.start
    if not len(inside):
        return
    first, last = inside[0], inside[-1]
    near, most = gait.frames(0.04), gait.frames(0.05)
    for foot in standing:
        landing = np.flatnonzero(foot[first : first + near])
        if push.start > 0 and len(landing):
            foot[max(push.start, first - most) : first + landing[0]] = True
        leaving = np.flatnonzero(foot[max(last - near, 0) : last + 1][::-1])
        if push.stop < len(foot) and len(leaving):
            foot[last - leaving[0] : min(push.stop, last + 1 + most)] = True


def _detect_stance(gait: Gait, index: int) -> Mask:
    """(frames,): when one foot stands, from the speed of its sole."""
    foot, rates, belt = gait.feet[index], gait.dynamics.pose_rates, gait.belt_velocities[index]
    speed = norm(foot.rockers(rates) - belt[:, None]).min(axis=1)
    fastest = np.percentile(speed, 98)
    # A slow step never gets fast, and a runner's foot is never quite still.
    limit = np.clip(0.12 * fastest, _STANCE_SPEED / 2, 2 * _STANCE_SPEED) + 0.1 * norm(belt)
    still = _exclude_airborne(gait, index, speed < limit)
    standing = still.copy()
    rising = foot.point(rates, _TOE_OFF_PLACE) @ gait.up
    falling = -foot.point(rates, _STRIKE_PLACE) @ gait.up
    for swing in runs(~still):
        top, seconds = speed[swing].max(), (swing.stop - swing.start) / gait.frames(1.0)
        is_cut = swing.start == 0 or swing.stop == len(speed)
        lift = np.ptp(gait.sole_heights[index, swing])
        is_slight = seconds < _MIN_SWING_TIME or lift < _MIN_SWING_HEIGHT
        if not is_cut and is_slight and top < 2.5 * limit[swing].mean():
            standing[swing] = True  # A slip or a twist, not a step.
            continue
        top = max(top, fastest) if is_cut else top
        reach = gait.frames(max(_EVENT_WINDOW, 0.17 * min(seconds, 1.5)))
        if swing.start > 0:
            _end_stance(standing, speed, rising, swing, _TOE_OFF_SPEED * top, reach)
        if swing.stop < len(speed):
            # With time reversed, a strike is the end of a stance too.
            back = slice(len(speed) - swing.stop, len(speed) - swing.start)
            _end_stance(
                standing[::-1], speed[::-1], falling[::-1], back, _STRIKE_SPEED * top, reach
            )
            if swing.start == 0 and falling[0] > 0.2:  # The trial opens on a landing.
                standing[0] = False
    return np.asarray(standing)


def _exclude_airborne(gait: Gait, index: int, still: Mask) -> Mask:
    """The `still` frames, less those in which the foot is in the air, as at the top of a jump."""
    for run in runs(still):
        well_above_the_other = gait.sole_heights[1 - index, run] + 0.4 * gait.feet[index].length
        is_brief = run.stop - run.start < gait.frames(0.12)
        is_high = np.all(gait.sole_heights[index, run] > well_above_the_other)
        if gait.vertical_support[run].mean() < 0.3 or (is_brief and is_high):
            still[run] = False
    return still


def _end_stance(
    standing: Mask, speed: Array, rising: Array, swing: slice, limit: float, reach: int
) -> None:
    """End the stance before a `swing` midway between where the sole's `speed` passes `limit`, and
    the peak of its `rising` velocity within `reach` frames of that.
    """
    quick = np.flatnonzero(speed[swing] > limit)
    leaves = swing.start + quick[0] if len(quick) else swing.stop
    standing[swing.start : leaves] = True
    _move_edge(standing, rising, swing.start, reach)


def _move_edge(standing: Mask, signal: Array, inside: int, reach: int) -> None:
    """Move the end of the stance that runs up to `inside` halfway to a nearby peak of `signal`."""
    ahead = np.flatnonzero(np.append(~standing[inside:], True))
    edge = inside + int(ahead[0])
    first = max(edge - reach, 0)
    window = signal[first : edge + reach]
    peak = int(np.argmax(window))
    if 0 < peak < len(window) - 1 and window[peak] > 0.05:
        before, at, after = window[peak - 1 : peak + 2]
        exact = first + peak + (before - after) / (2 * (before - 2 * at + after) - 1e-300)
        moved = round((edge + exact + 0.5) / 2)
        standing[min(edge, moved) : max(edge, moved)] = moved > edge


def floor_heights(gait: Gait, standing: Mask) -> Array:
    """(feet, frames): the floor's height (m) under each foot, which is constant in a stance."""
    heights = gait.sole_heights.copy()
    for foot, own in zip(standing, heights, strict=True):
        for run in runs(foot):
            own[run] = np.median(own[run])
        if foot.any():
            own[:] = np.interp(gait.time, gait.time[foot], own[foot])
    return heights
