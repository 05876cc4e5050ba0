"""Making use of plates that both feet stand on."""

from collections.abc import Sequence

import numpy as np

from natgait._stages.ground import plate_wrenches
from natgait._stages.trial import Frames, Trial, covered, sampled
from natgait.converters.footfalls import BOTH_FEET, Footfall, summed
from natgait.converters.plates import as_load
from natgait.core.arrays import spans
from natgait.core.geometry import wrench
from natgait.core.notes import Notes
from natgait.core.records import Load
from natgait.models.feet import Foot
from natgait.solver.sharing.one_plate import split_pooled


def split_loads(
    trial: Trial, feet: list[Foot], falls: Sequence[Footfall], notes: Notes
) -> list[Load]:
    """Each foot's part of the contacts that both feet share; nothing if none can be used."""
    both = [fall.span for fall in falls if fall.flaw == BOTH_FEET]
    # A foot that steps across a seam is over the edge of one plate and shares the next.
    pool = [
        fall
        for fall in falls
        if fall.flaw == BOTH_FEET
        or (fall.flaw and fall.foot and any(fall.span[0] < b and a < fall.span[1] for a, b in both))
    ]
    if not pool:
        return []
    total = summed("", "", pool[0].plate.time, pool)
    frames = Frames(trial, feet, covered(trial.motion, [total, *trial.loads]))
    if frames.rows.sum() < 10:
        return []
    total, time = sampled(total, trial.motion.rows(frames.rows)), frames.time
    own = plate_wrenches(frames.gait, frames.measured)[0]
    parts, used = split_pooled(frames.gait, own, wrench(total.force, total.point, total.torque))
    if not used.any():
        return []
    middles = np.searchsorted(time, [np.mean(fall.span) for fall in pool]).clip(max=len(time) - 1)
    recovered = {fall.warning for fall, frame in zip(pool, middles, strict=True) if used[frame]}
    notes.revise(lambda found: None if found.text in recovered else found)
    notes.warn(
        "plate-shared",
        f"both feet share a plate at {spans(time, used)}: its load is measured, but how they share "
        "it in double support is estimated from the motion",
        "Treat the moments in double support as estimates",
    )
    names = (trial.model.body_names[foot.body] for foot in feet)
    return [
        as_load(f"{foot.side} of both", name, time, part, total.point[:, 1])
        for foot, name, part in zip(feet, names, parts, strict=True)
    ]
