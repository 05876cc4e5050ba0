"""Judging a trial's plates against its motion, before any method shares or fits them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait._stages.body_parameters import unmarked_trunk_bodies
from natgait.converters.footfalls import BOTH_FEET, DATA_LOST
from natgait.core.capture import Footfall
from natgait.core.diagnostics import Diagnostic, Grade, Quantity
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load
from natgait.models.feet import SIDES, find_feet
from natgait.results.trial import Trial, floor_loads, frames_with_loads
from natgait.solver.faults.diagnosis import Diagnosis, Fault, diagnose
from natgait.solver.faults.hypotheses import Kind, Part
from natgait.solver.faults.messages import diagnostics_of
from natgait.solver.faults.plate_use import PlateContact
from natgait.solver.gait.events import detect_stances

# With fewer frames, a motion has no accelerations to speak of.
_LEAST_FRAMES = 11
# The faults that a wrong motion can imitate. They are no cause where the markers have one.
_IMITABLE = (Kind.OFFSET, Kind.TILTED, Kind.GAIN)
# The faults that can put a centre of pressure where no foot is seen.
_MISPLACING = (Kind.OFFSET, Kind.TURNED, Kind.REVERSED, Kind.DEAD, Kind.LAG)
# The evidence for one of them that overrules the finding of a bad step.
_OVERRULING_EVIDENCE = 25.0
# If each foot stands for this share of a contact, both may well be on its plate. In one step of a
# walk, the other foot stands for about 0.4 of it.
_BOTH_STANDING = 0.55
# A foot that is on the plate for less than that moves its centre of pressure by up to this (m).
_SECOND_FOOT = 0.12


def check_capture(trial: Trial, notes: Notes, mend: bool = False) -> Trial:
    """Name the faults of the trial's plates. With `mend`, the trial comes back without a fault
    that is beyond doubt and can be undone exactly.
    """
    if not trial.is_free_standing or not trial.model.weight or len(trial.time) < _LEAST_FRAMES:
        return trial
    trunk_seen, used = (
        not unmarked_trunk_bodies(trial).any(),
        [f for f in trial.footfalls if not f.flaw],
    )
    diagnosis = None
    if trial.plates.any():
        diagnosis = diagnose(
            trial.gait, trial.plates, _plate_contacts(used), trunk_seen, trial.reported
        )
    if not (diagnosis and diagnosis.faults) and len(used) < len(trial.footfalls):
        diagnosis = _with_rejected_contacts(trial, trunk_seen) or diagnosis
        mend = False
    if diagnosis is None:
        return trial
    mended = _mendable(trial, diagnosis.faults) if mend else None
    advice = "Give the true --mass" if "mass" in trial.settings else "Give the model the true mass"
    found = diagnostics_of(diagnosis, mended, advice)
    if any(map(_spoils_motion, notes.diagnostics)):
        found = [replace(own, is_cause=False) if own.code in _IMITABLE else own for own in found]
    notes.add(*found)
    if any(fault.kind is Kind.SWAPPED for fault in diagnosis.faults):
        # That finding, from the markers alone, has now been said in full.
        notes.revise(lambda found: None if found.code == "plate-foot-contradicted" else found)
    return trial if mended is None else _mend(trial, mended)


def _spoils_motion(found: Diagnostic) -> bool:
    return found.is_cause and found.grade <= Grade.WRONG and Quantity.ANGLES in found.quantities


def review_loads(trial: Trial, notes: Notes) -> None:
    """Check the loads as `solve_inverse_dynamics` does, for a tool that applies them itself."""
    rows = frames_with_loads(trial.motion, trial.loads)
    trial = replace(trial, feet=find_feet(trial.model), rows=rows)
    if trial.is_free_standing and trial.model.weight and any(trial.foot_loads) and rows.sum() > 10:
        check_capture(trial, notes)
        notes.add(*trial.contacts.doubts)


def _plate_contacts(footfalls: Sequence[Footfall]) -> list[PlateContact]:
    return [
        PlateContact(
            fall.plate.name,
            SIDES.index(fall.foot),
            fall.span,
            None if fall.plate.corners is None else fall.plate.center,
        )
        for fall in footfalls
    ]


def _with_rejected_contacts(trial: Trial, trunk_seen: bool) -> Diagnosis | None:
    """The fault that made some contacts look like bad steps, if one did.

    Each is given to the foot that stands at that time, wherever its centre of pressure is.
    """
    time, plates, footfalls = trial.time, np.zeros_like(trial.plates), []
    standing = detect_stances(trial.gait)
    for fall in trial.footfalls:
        during = (time >= fall.span[0]) & (time <= fall.span[1])
        if not during.any() or fall.flaw == DATA_LOST:
            continue
        shares = standing[:, during].mean(axis=1)
        if fall.flaw == BOTH_FEET and shares.min() > _BOTH_STANDING:
            continue
        foot = SIDES.index(fall.foot) if fall.foot else int(np.argmax(shares))
        footfalls.append(replace(fall, foot=SIDES[foot]))
        for part, column in enumerate(fall.plate.wrench.T):
            plates[foot, during, part] += np.interp(time[during], fall.plate.time, column)
    if not any(fall.flaw for fall in footfalls):
        return None
    diagnosis = diagnose(trial.gait, plates, _plate_contacts(footfalls), trunk_seen, trial.reported)
    first = diagnosis.faults[0] if diagnosis.faults else None
    if first is None or first.kind not in _MISPLACING or first.evidence < _OVERRULING_EVIDENCE:
        return None
    # A second foot on a plate draws its centre of pressure aside, as an offset would.
    is_shared = any(fall.flaw == BOTH_FEET for fall in footfalls)
    if is_shared and first.kind is Kind.OFFSET and np.linalg.norm(first.size) < _SECOND_FOOT:
        return None
    return replace(diagnosis, faults=[first])


def _mendable(trial: Trial, faults: Sequence[Fault]) -> Fault | None:
    """Swapped feet, or both level forces reversed on every plate, if nothing else is amiss."""
    others = [fault for fault in faults[1:] if fault.kind is not Kind.MASS]
    if not faults or others or not faults[0].is_certain or trial.shared_plate:
        return None
    fault, loads = faults[0], [load for own in trial.foot_loads for load in own]
    is_reversed = (fault.kind, fault.part) == (Kind.REVERSED, Part.FORCES) and not fault.groups
    in_ground = all(load.force_frame == load.point_frame == GROUND for load in loads)
    alike = len(trial.feet[0].members) == len(trial.feet[1].members)
    return fault if in_ground and (is_reversed or (fault.kind is Kind.SWAPPED and alike)) else None


def _mend(trial: Trial, fault: Fault) -> Trial:
    model, up = trial.model, trial.gait.up
    floor = [load for foot in trial.feet for load in floor_loads(trial.loads, model, foot)]
    right, left = ([model.body_names[body] for body in foot.members] for foot in trial.feet)
    opposite = dict(zip(right + left, left + right, strict=True))

    def correct(load: Load) -> Load:
        if fault.kind is Kind.SWAPPED:
            return replace(load, body=opposite[load.body])
        return replace(load, force=2 * np.outer(load.force @ up, up) - load.force)

    return replace(trial, loads=[correct(load) if load in floor else load for load in trial.loads])
