"""Strikes and toe offs, and the speed, cadence and step lengths that follow from them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from natgait.core.arrays import Array, Mask, cross, norm, runs
from natgait.core.capture import CONTACT_FORCE
from natgait.models.feet import SIDE_NAMES
from natgait.solver.gait.biped import Gait, walking_axes

# A sprinter's step takes 0.2 s. Two feet that strike within this time (s) land together.
_SHORTEST_STEP = 0.15
# A longer time (s) between strikes is a pause.
_LONGEST_STEP = 2.5
# In gait, one foot's lead over the other changes by at least this many foot lengths. It stays
# under 0.2 in squats and jumps, and a slow walk's is over 2.
_LEAST_EXCURSION = 0.5


class FootEvent(Struct, frozen=True):
    """At `time` (s), the `foot` ("right" or "left") has a "strike" or an "off". The `source` is
    "plate" or "motion".
    """

    time: float
    foot: str
    kind: str
    source: str


class GaitMeasures(Struct, frozen=True, omit_defaults=True):
    """Means over so many `steps`, in m/s, steps a minute and m."""

    steps: int
    speed: float
    cadence: float
    step_width: float
    step_length_right: float | None = None
    step_length_left: float | None = None


def foot_events(gait: Gait, contact: Mask, on_plate: Mask, plates: Array) -> list[FootEvent]:
    """The edges of each `contact` (2, frames), in order. Where a foot is `on_plate`, the vertical
    force of the `plates` (2, frames, 6) times them.
    """
    events = []
    loaded = on_plate & (plates[:, :, :3] @ gait.up > CONTACT_FORCE)
    for index, foot in enumerate(gait.feet):
        for run in runs(contact[index]):
            firm = np.flatnonzero(loaded[index, run]) + run.start
            edges = firm[[0, -1]] if len(firm) else (run.start, run.stop - 1)
            source = "plate" if len(firm) else "motion"
            events += [
                (float(gait.time[frame]), SIDE_NAMES[foot.side], kind, source)
                for kind, frame in zip(("strike", "off"), edges, strict=True)
                if 0 < frame < len(gait.time) - 1
            ]
    return [FootEvent(*event) for event in sorted(events)]


def single_strikes(events: Sequence[FootEvent]) -> list[FootEvent]:
    """The strikes that can begin a step: all but those of a landing on both feet."""
    strikes = [event for event in events if event.kind == "strike"]
    landings = {
        strike
        for first, second in pairwise(strikes)
        if first.foot != second.foot and second.time - first.time <= _SHORTEST_STEP
        for strike in (first, second)
    }
    return [strike for strike in strikes if strike not in landings]


def gait_measures(gait: Gait, events: Sequence[FootEvent]) -> GaitMeasures | None:
    """None unless the feet step in turn, as they do not in a jump or a squat.

    A step runs from one heel at its strike to the other at the next. A belt's travel counts.
    """
    sides, poses = list(SIDE_NAMES.values()), gait.dynamics.poses
    heels, forward = [foot.point(poses, 0.0) for foot in gait.feet], walking_axes(gait)[:, 0]
    apart = heels[0] - heels[1]
    level = apart - np.outer(apart @ gait.up, gait.up)
    if norm(np.ptp(level, axis=0)) < _LEAST_EXCURSION * gait.feet[0].length:
        return None
    belt = np.cumsum(gait.belt_velocities.mean(axis=0), axis=0) * (gait.time[1] - gait.time[0])
    pelvis, steps = gait.dynamics.joint_centers[:, gait.root] - belt, []
    single = set(single_strikes(events))
    for first, second in pairwise(event for event in events if event.kind == "strike"):
        seconds = second.time - first.time
        if first.foot == second.foot or seconds >= _LONGEST_STEP or not {first, second} <= single:
            continue
        before, frame = np.searchsorted(gait.time, [first.time, second.time])
        foot = sides.index(second.foot)
        travel = pelvis[frame] - pelvis[before]
        travel = travel - (travel @ gait.up) * gait.up
        step = heels[foot][frame] - belt[frame] - heels[1 - foot][before] + belt[before]
        # Over a stride's worth of frames, the pelvis's own path is the line of progression.
        reach = (frame - before) // 2
        line = pelvis[min(frame + reach, len(pelvis) - 1)] - pelvis[max(before - reach, 0)]
        line = line - (line @ gait.up) * gait.up
        line = line / norm(line) if norm(line) > 0.1 else forward[frame]
        steps.append((foot, seconds, travel @ line, step @ line, abs(step @ cross(line, gait.up))))
    if not steps:
        return None
    feet, times, travels, lengths, widths = np.array(steps).T
    right, left = (float(lengths[feet == i].mean()) if i in feet else None for i in range(2))
    speed, cadence = float(travels.sum() / times.sum()), float(60 / times.mean())
    return GaitMeasures(len(steps), speed, cadence, float(widths.mean()), right, left)
