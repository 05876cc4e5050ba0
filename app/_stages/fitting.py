"""The two sharing methods that change the motion: the fit to the plates, and the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from natgait._stages.fitted_body import (
    Resized,
    SharedBody,
    body_changes,
    resized_to_markers,
)
from natgait.converters.loads import wrenches_by_body
from natgait.core.arrays import Array, Indices, norm, runs, spans
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.core.progress import ProgressCallback, ProgressMessage
from natgait.core.records import Table
from natgait.models.feet import base_coordinates
from natgait.models.model import Model
from natgait.results.figures import FitChanges, MarkerErrors, figure, marker_errors
from natgait.results.ground_figures import plate_residual
from natgait.results.trial import Fit, Trial
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import generalized_forces
from natgait.solver.fit.change import Change
from natgait.solver.fit.gauss_newton import NotConverged
from natgait.solver.fit.inertia import InertialParameters, adjustable_inertia
from natgait.solver.fit.trial_fit import FitSolution, MeasuredTrial, fit_trial
from natgait.solver.fit.window import OtherLoads
from natgait.solver.gait.events import detect_stances
from natgait.solver.gait.plate_contacts import (
    Contacts,
    carried_share,
    find_contacts,
    require_upward,
)
from natgait.solver.sharing.ground_reaction import GroundReaction
from natgait.subject.scaling import scale_masses

# The plates weigh the subject if they carry the whole body for this long (s).
_WEIGHING = 0.15


@dataclass(frozen=True)
class Fitting:
    """What a fit shares with its caller. It uses the `body` of the subject's other trials, or
    else tells `found` of its own. With `keep_body`, only the motion changes.
    """

    body: SharedBody | None = None
    found: Callable[[SharedBody], None] | None = None
    progress: ProgressCallback | None = None
    keep_body: bool = False
    skeleton: Model | None = None

    def say(self, step: str) -> None:
        if self.progress:
            self.progress(step)

    def starting_from(self, built_in: Model) -> tuple["Fitting", Model]:
        """Offer a built-in body to the subject's other trials, or take theirs instead."""
        model = self.body.adopted_by(built_in) if self.body else built_in
        return replace(self, skeleton=model), model


class Unfit(Exception):
    """Why a trial has no fit."""


def fit_to_plates(
    trial: Trial, fitting: Fitting, notes: Notes
) -> tuple[Trial, GroundReaction] | None:
    """The fit of all the trial's frames, or failing that of those that are reported.

    Without one, a diagnostic says why.
    """
    attempts = [trial]
    if trial.gait.frames(0.1) < trial.reported.sum() < len(trial.time):
        attempts.append(replace(trial, rows=np.isin(trial.motion.time, trial.time[trial.reported])))
    for attempt in attempts:
        own = Notes()
        try:
            found = _attempt(attempt, fitting, own)
        except Unfit as unfit:
            cause = str(unfit)
            continue
        if attempt is not trial:
            notes.warn(
                "fit-partial",
                f"only the frames asked for are fitted: over the whole trial, {cause}",
                "Check the markers and plates outside that range",
            )
        notes.extend(own)
        return found
    notes.warn(
        "fit-failed",
        f"{cause}, so the fit to the plates is given up and they are applied as measured",
        "Mend that cause, or leave the bad frames out with --start and --end",
        grade=Grade.WRONG,
    )
    notes.extend(own)
    return None


def _attempt(trial: Trial, fitting: Fitting, notes: Notes) -> tuple[Trial, GroundReaction]:
    recorded = _recorded(trial)
    resized = resized_to_markers(trial, fitting.body, notes)
    weighed = recorded.contacts.whole.sum() >= trial.gait.frames(_WEIGHING)
    inertia = adjustable_inertia(resized.model, trial.feet, trial.mass_is_stated or not weighed)
    found, ground = _solve(trial, recorded, resized, inertia, fitting, notes)
    assert found.fit is not None
    before = replace(
        found.fit,
        forces=_measured_forces(trial).rows(trial.reported),
        residual=plate_residual(trial, recorded.contacts),
        contacts=recorded.contacts,
    )
    return replace(found, fit=before), ground


def estimate_loads(
    trial: Trial, fitting: Fitting, notes: Notes
) -> tuple[Trial, GroundReaction] | None:
    """The motion nearest to the trial's that feet can carry, found without reading a plate.

    Without one, a diagnostic says why.
    """
    standing, own = detect_stances(trial.gait), Notes()
    nothing = np.zeros((*standing.shape, 6))
    contacts = Contacts(standing, np.zeros_like(standing))
    recorded = MeasuredTrial(
        trial.motion, runs(trial.frames)[0], trial.gait, nothing, contacts, _other_loads(trial)
    )
    try:
        if not standing.any():
            raise Unfit("no foot is ever on the floor")
        resized = resized_to_markers(trial, None, own)
        inertia = adjustable_inertia(resized.model, trial.feet, True)
        alone = replace(fitting, body=None, found=None)
        found = _solve(trial, recorded, resized, inertia, alone, own)
    except Unfit as unfit:
        notes.warn(
            "estimate-failed",
            f"the motion cannot be made one that feet can carry, because {unfit}, so it is left as "
            "it is and its loads are those of the method kinematic",
            "Check the markers, and whether anything but the feet holds the body",
            grade=Grade.WRONG,
        )
        return None
    notes.extend(own)
    return found


def _solve(
    trial: Trial,
    recorded: MeasuredTrial,
    resized: Resized,
    inertia: InertialParameters,
    fitting: Fitting,
    notes: Notes,
) -> tuple[Trial, GroundReaction]:
    """The fit under the loads that are `recorded`. Raises Unfit if it is none to hand out."""
    from threadpoolctl import threadpool_limits

    whole = _is_free(trial, notes)
    parameters = (
        inertia.estimate(fitting.body.normal_equations, fitting.body.mass) if fitting.body else None
    )
    parameters = 0 * inertia.bounds if fitting.keep_body else parameters

    def progress(share: float) -> None:
        if fitting.progress is not None:
            fitting.progress(ProgressMessage("fitting the motion to the loads", share))

    try:
        # The matrices are small: threads would spend longer waiting than working.
        with threadpool_limits(1, "blas"):
            found = fit_trial(recorded, resized.tracking_cost, inertia, parameters, progress)
    except (NotConverged, np.linalg.LinAlgError):
        raise Unfit("its solver did not converge") from None
    change = Change(recorded, found, resized.unseen)
    if excess := change.excess(trial.model.mass):
        raise Unfit(excess)
    if fitting.found is not None and found.normal_equations is not None:
        fitting.found(resized.shared(found.normal_equations, found.model.mass, fitting.skeleton))
    errors = _marker_errors(found, resized) if resized.resizing else None
    changes = body_changes(trial.model, found.model, resized.resizing) | change.summary()
    changes["trials"] = fitting.body.trials if fitting.body else 1
    if errors and (before := trial.observations.marker_errors):
        changes["marker_rms"] = {"before": before.rms, "after": errors.rms}
    unfitted = replace(trial.motion, values=coupled_values(trial.model, trial.motion.values))
    fitted = replace(
        trial,
        model=found.model,
        motion=found.motion,
        rows=np.pad(trial.frames, 1),
        observations=replace(
            trial.observations, marker_errors=errors or trial.observations.marker_errors
        ),
        fit=Fit(figure(changes, FitChanges), unfitted),
    )
    notes.add(*change.diagnostics(fitted.gait, trial.reported))
    contacts, method = recorded.contacts, trial.settings["sharing"]
    return fitted, GroundReaction.of(
        trial.gait, found.loads, contacts.touching, method, whole, contacts.measured
    )


def _is_free(trial: Trial, notes: Notes) -> bool:
    """Whether the body can move along all of its base's coordinates, and so shed all residual."""
    model = trial.model
    base = base_coordinates(model, trial.feet[0])
    locked = [model.coordinate_names[c] for c in base if not model.is_free()[c]]
    if len(locked) == len(base):
        raise Unfit("the coordinates that place the body are locked")
    if locked:
        notes.warn(
            "root-locked",
            f"{listing(locked)} are locked, so the fit leaves their residual",
            "Unlock them in the model",
        )
    return not locked


def _recorded(trial: Trial) -> MeasuredTrial:
    """The trial as the fit takes it."""
    gait, plates = trial.gait, trial.plates
    require_upward(gait, plates)
    contacts = trial.contacts
    if contacts.seated.any():
        raise Unfit(f"a seat carries weight at {spans(gait.time, contacts.seated)}")
    if contacts.doubts and not contacts.measured.any():
        raise Unfit(
            "no load is a measurement of its foot: the plates are misplaced, or something else, "
            "such as a seat or a hand rail, carries weight"
        )
    share = carried_share(gait, plates, contacts)
    if abs(share - 1) > 0.05 and not trial.mass_is_stated:
        # What the plates leave to a foot beside them depends on the true weight.
        bodies = scale_masses(trial.model.body_set, share * trial.model.mass)
        model = replace(trial.model, body_set=bodies)
        gait = replace(trial, model=model).gait
        contacts = find_contacts(gait, plates)
    return MeasuredTrial(
        trial.motion, runs(trial.frames)[0], gait, plates, contacts, _other_loads(trial)
    )


def _other_loads(trial: Trial) -> OtherLoads | None:
    """A load that is given in a body's frame moves with that body."""
    model = trial.model
    carried = [model.body_names[body] for body in model.subtree(trial.gait.root)]
    loads = [load for load in trial.other_loads if load.body in carried]

    def total(rows: Indices, poses: Array) -> Array:
        wrenches = wrenches_by_body([load.rows(rows) for load in loads], model, poses)
        return np.asarray(np.sum(list(wrenches.values()), axis=0))

    return total if loads else None


def _measured_forces(trial: Trial) -> Table:
    model = trial.model
    loads = wrenches_by_body(trial.sampled_loads, model, trial.without_floor.poses)
    return Table(trial.time, model.force_labels(), generalized_forces(model, trial.state, loads))


def _marker_errors(found: FitSolution, resized: Resized) -> MarkerErrors:
    observed_markers, model = resized.tracking_cost.observed_markers, found.model
    assert observed_markers is not None
    errors = norm(
        observed_markers.points_on(model).positions(found.poses) - observed_markers.positions
    )
    return marker_errors(Table(found.motion.time[1:-1], observed_markers.names, errors))
