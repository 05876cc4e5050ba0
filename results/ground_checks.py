"""The checks of a trial's ground reaction: missing, estimated, and at odds with the plates.

Under a method that corrects the loads, a warning names a peak that is 15% from the plates', a spike
of 0.5 N m/kg, a foot that pulls by more than 20 N, and a centre of pressure that is over 4 cm
outside a foot that bears a fifth of body weight.
"""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import norm, rms, time_spans
from natgait.core.diagnostics import KINETICS, WHEN, Grade
from natgait.core.notes import Notes
from natgait.results.figures import Figures
from natgait.results.ground_figures import residual_wrench
from natgait.results.origin import SIDES
from natgait.results.plate_errors import check_feet
from natgait.results.spikes import check_moments
from natgait.results.trial import Trial
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.sharing.ground_reaction import GroundReaction, Origin

# Applied loads that differ from the plates by this share of body weight, RMS, are wrong. Those of
# sound trials stay under 7%.
_MOST_DIFFERENCE = 0.1


def check_ground_reaction(
    trial: Trial, ground: GroundReaction, figures: Figures, notes: Notes
) -> None:
    gait, shown, contacts = trial.gait, trial.reported, trial.contacts
    sharing = trial.settings["sharing"]
    unused = "" if sharing == "measured" else "; it is not used"
    notes.add(*(replace(doubt, template=doubt.template + unused) for doubt in contacts.doubts))
    _check_missing(trial, ground, notes)
    _check_estimated(trial, ground, notes)
    if sharing != "measured":
        _check_flight(trial, ground, notes)
    if stance := (figures.plate_errors or {}).get("stance"):
        _check_difference(stance.rmse["vertical"], gait.weight, sharing, notes)
    if sharing not in ("fit", "measured"):
        # The estimate's centre of pressure is the usual one, so only a plate can fault it.
        checked = (ground.contact & (sharing != "estimate")) | contacts.measured
        known = Contacts(checked, contacts.measured)
        check_moments(gait, ground.wrenches, trial.plates, known, shown, notes)
    check_feet(gait, ground.wrenches, shown, notes)


def _check_missing(trial: Trial, ground: GroundReaction, notes: Notes) -> None:
    # Where the fit was asked for and given up, it is no remedy.
    fit_failed = any(found.code == "fit-failed" for found in notes.diagnostics)
    for side, missing in zip(SIDES, ground.missing & trial.reported, strict=True):
        if missing.any():
            notes.warn(
                "stance-unmeasured",
                f"the {side} foot stands on the floor with no measured load at {WHEN}, so that "
                "leg's moments are not valid there",
                "" if fit_failed else "Use --sharing fit, which estimates that load",
                grade=Grade.WRONG,
                times=time_spans(ground.time, missing),
                side=side,
                quantities=KINETICS,
            )


def _check_estimated(trial: Trial, ground: GroundReaction, notes: Notes) -> None:
    origin = ground.origin[:, trial.reported]
    is_estimate = Origin.ESTIMATED in origin and Origin.MEASURED not in origin
    if is_estimate and not trial.is_synthetic:
        notes.warn(
            "loads-estimated",
            "every load on the feet is estimated from the motion, so the moments rest on no "
            "measurement of force",
            "Report them as estimates",
            quantities=KINETICS,
        )


def _check_flight(trial: Trial, ground: GroundReaction, notes: Notes) -> None:
    flying = trial.reported & ~ground.consistent & ~ground.contact.any(axis=0)
    if flying.any():
        force = rms(norm(residual_wrench(trial.gait, ground.wrenches)[flying, :3]))
        can_fit = np.any(trial.plates) and trial.settings["sharing"] != "fit"
        notes.warn(
            "flight-residual",
            f"no foot is on the floor at {WHEN}, where a residual of {force:.0f} N RMS remains",
            "--sharing fit removes it" if can_fit else "Check the markers there",
            times=time_spans(ground.time, flying),
            quantities=KINETICS,
        )


def _check_difference(difference: float, weight: float, sharing: str, notes: Notes) -> None:
    if difference > _MOST_DIFFERENCE * weight:
        notes.warn(
            "loads-differ-from-plates",
            f"the motion and the plates disagree: the vertical loads differ from the plates by "
            f"{difference:.0f} N RMS, {difference / weight:.0%} of body weight",
            "Check the mass" + ("" if sharing == "fit" else ", and use --sharing fit"),
            grade=Grade.WRONG,
            quantities=KINETICS,
        )
