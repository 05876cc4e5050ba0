"""The ground reaction stage: the sharing methods, each from a trial to its feet's loads."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from natgait._stages.dynamic_fit import FitContext, estimate_loads, fit_to_plates
from natgait.core.arrays import in_spans, norm
from natgait.core.diagnostics import KINETICS, Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import WITH_PLATES
from natgait.results.trial import Trial
from natgait.solver.fit.balance import balance_correction
from natgait.solver.gait.plate_contacts import check_plates
from natgait.solver.gait.strides import foot_events
from natgait.solver.sharing.cfp import cfp
from natgait.solver.sharing.ground_reaction import GroundReaction
from natgait.solver.sharing.plate_free import PLATE_FREE, without_plates

# Filtering calls for a shift of a few millimetres (docs/methods.md). One beyond this (m) means a
# wrong mass, or that something besides the feet holds the body.
_MAX_BALANCE_SHIFT = 0.015


@dataclass(frozen=True)
class SharingMethod:
    """One way to divide the ground reaction between the feet.

    `share` returns the trial, which it may change, and the ground reaction. If it fails, it warns
    and returns None, and the method `fallback` is used. `needs_balance` marks the methods that take
    the loads from an unchanged motion, which `balance_body` must then prepare.
    """

    share: Callable[[Trial, FitContext, Notes], tuple[Trial, GroundReaction] | None]
    fallback: str = ""
    needs_balance: bool = False


def _share_as_measured(trial: Trial, _: FitContext, notes: Notes) -> tuple[Trial, GroundReaction]:
    touching, measured = trial.contacts.touching, trial.contacts.measured
    return trial, GroundReaction.of(trial.gait, trial.plates, touching, "measured", False, measured)


def _share_by_cfp(trial: Trial, _: FitContext, notes: Notes) -> tuple[Trial, GroundReaction]:
    check_plates(trial.gait, trial.plates, trial.contacts)
    return trial, cfp(trial.gait, trial.plates, trial.contacts)


def _share_from_motion(trial: Trial, _: FitContext, notes: Notes) -> tuple[Trial, GroundReaction]:
    return trial, without_plates(trial.gait, trial.settings["sharing"], trial.standing)


SHARING_METHODS = {
    "fit": SharingMethod(fit_to_plates, fallback="measured"),
    "measured": SharingMethod(_share_as_measured),
    "cfp": SharingMethod(_share_by_cfp, needs_balance=True),
    "estimate": SharingMethod(estimate_loads, fallback="kinematic"),
    **dict.fromkeys(PLATE_FREE, SharingMethod(_share_from_motion, needs_balance=True)),
}


def choose_sharing(trial: Trial, requested: str | None, notes: Notes) -> str:
    """The method that was `requested` for, or else the best that the trial allows."""
    model, has_plates = trial.model, any(trial.foot_loads)
    obstacle = ""
    if not trial.feet:
        obstacle = "no two feet were found in the model (--right-foot and --left-foot name them)"
    elif not trial.is_free_standing:
        obstacle = "the model is fixed to the ground"
    elif not model.weight:
        obstacle = "the model has no gravity"
    if requested not in (None, "measured") and obstacle:
        raise InputError(
            f"--sharing {requested} cannot be used: {obstacle}", trial.inputs.get("model")
        )
    if not obstacle:
        right, left = (model.body_names[foot.body] for foot in trial.feet)
        notes.record(f"the feet are {right} and {left} (--right-foot, --left-foot)")
    if requested == "fit" and not has_plates:
        raise InputError("--sharing fit cannot be used: no plate measures the feet")
    if requested is not None:
        return requested
    if not obstacle and has_plates:
        notes.record("the body and its motion are fitted to the plates (--sharing)")
        return "fit"
    if not obstacle:
        notes.infer("no plate measures the feet, so their loads come from the motion (--sharing)")
        return "estimate"
    if trial.loads and not trial.has_segmented_feet:
        notes.infer(f"the loads are applied as measured: {obstacle}")
    return "measured"


def share_loads(
    trial: Trial, sharing: str, context: FitContext, notes: Notes
) -> tuple[Trial, GroundReaction]:
    """Run the method `sharing`, and return the resulting trial and its ground reaction."""
    method = SHARING_METHODS[sharing]
    trial = replace(trial, settings=trial.settings | {"sharing": sharing})
    if (result := method.share(trial, context, notes)) is None:
        return share_loads(trial, method.fallback, context, notes)
    trial, ground = result
    events = foot_events(trial.gait, ground.contact, ground.on_plate, trial.plates)
    shared = in_spans(ground.time, trial.shared_plate)
    return trial, replace(ground, events=tuple(events), shared_plate=shared)


def balance_body(trial: Trial, sharing: str | None, notes: Notes) -> Trial:
    """Shift a filtered motion slightly, so that the centre of pressure stays under the feet."""
    if sharing is None or not SHARING_METHODS[sharing].needs_balance:
        return trial
    if not trial.is_free_standing or not trial.model.weight:
        return trial
    uses_plates = sharing in WITH_PLATES and any(trial.foot_loads)
    changes = balance_correction(trial.gait, trial.plates if uses_plates else None)
    if (max_shift := float(norm(changes).max())) > _MAX_BALANCE_SHIFT:
        notes.warn(
            "balance-failed",
            f"the body would have to shift by {100 * max_shift:.0f} cm to balance on its feet, so "
            "it is left as it is",
            "Check the mass, and whether anything but the feet holds the body",
            grade=Grade.WRONG,
            quantities=KINETICS,
        )
        return trial
    if max_shift:
        notes.record(
            f"the body is shifted by up to {1000 * max_shift:.1f} mm, which keeps the centre of "
            f"pressure {'near that of the plates' if uses_plates else 'under the foot'} "
            "(--no-balance)"
        )
    return replace(trial, motion=replace(trial.motion, values=trial.motion.values + changes))
