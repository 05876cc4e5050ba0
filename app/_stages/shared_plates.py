"""Making use of plates that both feet stand on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.converters.footfalls import BOTH_FEET, sum_footfalls
from natgait.converters.plates import load_from_wrenches
from natgait.core.arrays import time_spans
from natgait.core.capture import Footfall
from natgait.core.diagnostics import KINETICS, WHEN, Diagnostic
from natgait.core.geometry import wrench
from natgait.core.notes import Notes
from natgait.results.trial import Trial, frames_with_loads, sample_load
from natgait.solver.sharing.one_plate import split_shared_plate

# The split takes accelerations from the motion, and so needs some frames around the contact.
_MIN_FRAMES = 10


def split_shared_plates(trial: Trial, footfalls: Sequence[Footfall], notes: Notes) -> Trial:
    """The trial with each foot's part of the contacts that both share, if those can be used."""
    both = [fall.span for fall in footfalls if fall.flaw == BOTH_FEET]
    # A foot that steps across a seam is over the edge of one plate and shares the next.
    pool = [
        fall
        for fall in footfalls
        if fall.flaw == BOTH_FEET
        or (fall.flaw and fall.foot and any(fall.span[0] < b and a < fall.span[1] for a, b in both))
    ]
    if not pool:
        return trial
    total = sum_footfalls("", "", pool[0].plate.time, pool)
    covered = replace(trial, rows=frames_with_loads(trial.motion, [total, *trial.loads]))
    if len(time := covered.time) < _MIN_FRAMES:
        return trial
    total = sample_load(total, trial.motion.rows(covered.frames))
    pooled = wrench(total.force, total.point, total.torque)
    parts, used = split_shared_plate(covered.gait, covered.plates, pooled)
    if not used.any():
        return trial
    middles = np.searchsorted(time, [np.mean(fall.span) for fall in pool]).clip(max=len(time) - 1)
    recovered = {fall.span for fall, frame in zip(pool, middles, strict=True) if used[frame]}

    def drop_recovered_times(diagnostic: Diagnostic) -> Diagnostic | None:
        if diagnostic.code != "contact-rejected" or not diagnostic.times:
            return diagnostic
        times = tuple(span for span in diagnostic.times if span not in recovered)
        return replace(diagnostic, times=times) if times else None

    notes.revise(drop_recovered_times)
    if (divided := np.asarray(parts.any(axis=2).all(axis=0))).any():
        notes.warn(
            "plate-shared",
            f"both feet share a plate at {WHEN}, so the sum of their loads is measured and each "
            "foot's part is estimated from the motion",
            "Treat the moments in double support as estimates",
            times=time_spans(time, divided),
            quantities=KINETICS,
        )
    names = (trial.model.body_names[foot.body] for foot in trial.feet)
    loads = [
        load_from_wrenches(f"{foot.side} of both", name, time, part, total.point[:, 1])
        for foot, name, part in zip(trial.feet, names, parts, strict=True)
    ]
    return replace(trial, loads=[*trial.loads, *loads], shared_plate=time_spans(time, divided))
