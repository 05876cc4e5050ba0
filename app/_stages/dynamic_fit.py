"""The two sharing methods that change the motion: the fit to the plates, and the estimate.

A fit gives the verdict "check" if it does any of these.

- `fit-moves-body`: moves the body by over 1 cm RMS.
- `fit-changes-angle`: changes an angle of the pelvis or a leg by over 2.5 degrees RMS. For the
  upper body this is only a note.
- `fit-large-change`: moves the body by 4 cm, or turns a leg's joint by 10 degrees, for about half a
  second.
- `fit-changes-plates`: changes a foot's measured force by over 3%.
- `fit-changes-peak`: changes a leg's peak moment by over 40% from that under the plates as
  measured.
- `fit-sways-trunk`: sways a trunk that has no markers by 8 degrees RMS more than the pelvis would.
- `fit-at-bounds`: takes nine or more of the segments' masses and centres to their bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from natgait._stages.body_parameters import SharedBody, SizeEstimate, body_changes, estimate_sizes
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
from natgait.results.trial import FitRecord, Trial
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

# The plates give the subject's mass if they carry the whole body for this long (s). It is chosen so
# that a single stance on one plate is enough.
_MIN_WEIGHING_DURATION = 0.15
# If the plates' weight differs from the model's by this fraction, the contacts are found again at
# the plates' weight. It is the mismatch at which a static trial's mass is also questioned.
_MASS_TOLERANCE = 0.05
# A time range is fitted on its own only if it is longer than this (s), as a spline needs frames.
_MIN_PARTIAL_FIT = 0.1


@dataclass(frozen=True)
class FitContext:
    """What a fit exchanges with its caller.

    `body` is the pooled estimate from the subject's trials. Without one, the fit estimates the body
    and passes that to `on_body_estimate`. With `keep_body`, only the motion changes.
    """

    body: SharedBody | None = None
    on_body_estimate: Callable[[SharedBody], None] | None = None
    progress: ProgressCallback | None = None
    keep_body: bool = False
    skeleton: Model | None = None

    def report_progress(self, step: str) -> None:
        if self.progress:
            self.progress(step)

    def share_skeleton(self, built_in: Model) -> tuple["FitContext", Model]:
        """Take the shared skeleton if there is one, and else offer this one for sharing."""
        model = self.body.apply_skeleton(built_in) if self.body else built_in
        return replace(self, skeleton=model), model


class FitError(Exception):
    """The trial cannot be fitted. The message is the cause."""


def fit_to_plates(
    trial: Trial, context: FitContext, notes: Notes
) -> tuple[Trial, GroundReaction] | None:
    """Fit all the trial's frames, or else only those that are reported.

    If both fail, warn of the cause and return None.
    """
    attempts = [trial]
    if trial.gait.frames(_MIN_PARTIAL_FIT) < trial.reported.sum() < len(trial.time):
        attempts.append(replace(trial, rows=np.isin(trial.motion.time, trial.time[trial.reported])))
    for attempt in attempts:
        fit_notes = Notes()
        try:
            result = _fit_once(attempt, context, fit_notes)
        except FitError as error:
            cause = str(error)
            continue
        if attempt is not trial:
            notes.warn(
                "fit-partial",
                f"only the frames asked for are fitted: over the whole trial, {cause}",
                "Check the markers and plates outside that range",
            )
        notes.extend(fit_notes)
        return result
    notes.warn(
        "fit-failed",
        f"{cause}, so the fit to the plates is given up and they are applied as measured",
        "Mend that cause, or leave the bad frames out with --start and --end",
        grade=Grade.WRONG,
    )
    notes.extend(fit_notes)
    return None


def _fit_once(trial: Trial, context: FitContext, notes: Notes) -> tuple[Trial, GroundReaction]:
    measured = _measured_trial(trial)
    sizes = estimate_sizes(trial, context.body, notes)
    is_weighed = measured.contacts.whole.sum() >= trial.gait.frames(_MIN_WEIGHING_DURATION)
    inertia = adjustable_inertia(sizes.model, trial.feet, trial.mass_is_stated or not is_weighed)
    fitted_trial, ground = _solve(trial, measured, sizes, inertia, context, notes)
    assert fitted_trial.fit is not None
    fit = replace(
        fitted_trial.fit,
        forces=_measured_forces(trial).rows(trial.reported),
        residual=plate_residual(trial, measured.contacts),
        contacts=measured.contacts,
    )
    return replace(fitted_trial, fit=fit), ground


def estimate_loads(
    trial: Trial, context: FitContext, notes: Notes
) -> tuple[Trial, GroundReaction] | None:
    """Find the nearest motion that the feet can support, without reading a plate.

    If there is none, warn of the cause and return None.
    """
    stance, fit_notes = detect_stances(trial.gait), Notes()
    no_plates = np.zeros((*stance.shape, 6))
    contacts = Contacts(stance, np.zeros_like(stance))
    measured = MeasuredTrial(
        trial.motion, runs(trial.frames)[0], trial.gait, no_plates, contacts, _other_loads(trial)
    )
    try:
        if not stance.any():
            raise FitError("no foot is ever on the floor")
        sizes = estimate_sizes(trial, None, fit_notes)
        inertia = adjustable_inertia(sizes.model, trial.feet, True)
        unshared = replace(context, body=None, on_body_estimate=None)
        result = _solve(trial, measured, sizes, inertia, unshared, fit_notes)
    except FitError as error:
        notes.warn(
            "estimate-failed",
            f"the motion cannot be made one that feet can carry, because {error}, so it is left as "
            "it is and its loads are those of the method kinematic",
            "Check the markers, and whether anything but the feet holds the body",
            grade=Grade.WRONG,
        )
        return None
    notes.extend(fit_notes)
    return result


def _solve(
    trial: Trial,
    measured: MeasuredTrial,
    sizes: SizeEstimate,
    inertia: InertialParameters,
    context: FitContext,
    notes: Notes,
) -> tuple[Trial, GroundReaction]:
    """Solve the fit, and raise FitError if it does not converge or changes too much."""
    from threadpoolctl import threadpool_limits

    base_is_free = _check_base_is_free(trial, notes)
    parameters = (
        inertia.estimate(context.body.normal_equations, context.body.mass) if context.body else None
    )
    parameters = 0 * inertia.bounds if context.keep_body else parameters

    def progress(share: float) -> None:
        if context.progress is not None:
            context.progress(ProgressMessage("fitting the motion to the loads", share))

    try:
        # The matrices are small: threads would spend longer waiting than working.
        with threadpool_limits(1, "blas"):
            solution = fit_trial(measured, sizes.tracking_cost, inertia, parameters, progress)
    except (NotConverged, np.linalg.LinAlgError):
        raise FitError("the solver did not converge") from None
    change = Change(measured, solution, sizes.unseen)
    if excess := change.excess(trial.model.mass):
        raise FitError(excess)
    if context.on_body_estimate is not None and solution.normal_equations is not None:
        body = sizes.to_shared_body(
            solution.normal_equations, solution.model.mass, context.skeleton
        )
        context.on_body_estimate(replace(body, knees=trial.observations.knees))
    errors = _marker_errors(solution, sizes) if sizes.size_correction else None
    changes = body_changes(trial.model, solution.model, sizes.size_correction) | change.summary()
    changes["trials"] = context.body.trials if context.body else 1
    if errors and (before := trial.observations.marker_errors):
        changes["marker_rms"] = {"before": before.rms, "after": errors.rms}
    original_motion = replace(trial.motion, values=coupled_values(trial.model, trial.motion.values))
    fitted_trial = replace(
        trial,
        model=solution.model,
        motion=solution.motion,
        rows=np.pad(trial.frames, 1),
        observations=replace(
            trial.observations, marker_errors=errors or trial.observations.marker_errors
        ),
        fit=FitRecord(figure(changes, FitChanges), original_motion),
    )
    notes.add(*change.diagnostics(fitted_trial.gait, trial.reported))
    contacts, method = measured.contacts, trial.settings["sharing"]
    return fitted_trial, GroundReaction.of(
        trial.gait, solution.loads, contacts.touching, method, base_is_free, contacts.measured
    )


def _check_base_is_free(trial: Trial, notes: Notes) -> bool:
    """Whether all of the base's coordinates are free, so that the residual can vanish."""
    model = trial.model
    base = base_coordinates(model, trial.feet[0])
    locked = [model.coordinate_names[c] for c in base if not model.is_free()[c]]
    if len(locked) == len(base):
        raise FitError("the coordinates that place the body are locked")
    if locked:
        notes.warn(
            "root-locked",
            f"{listing(locked)} are locked, so the fit leaves their residual",
            "Unlock them in the model",
        )
    return not locked


def _measured_trial(trial: Trial) -> MeasuredTrial:
    """Collect the fit's inputs, and raise FitError if the plates cannot be used."""
    gait, plates = trial.gait, trial.plates
    require_upward(gait, plates)
    contacts = trial.contacts
    if contacts.seated.any():
        raise FitError(f"a seat carries weight at {spans(gait.time, contacts.seated)}")
    if contacts.doubts and not contacts.measured.any():
        raise FitError(
            "no load is a measurement of its foot: the plates are misplaced, or something else, "
            "such as a seat or a hand rail, carries weight"
        )
    share = carried_share(gait, plates, contacts)
    if abs(share - 1) > _MASS_TOLERANCE and not trial.mass_is_stated:
        # The load on a foot that is off the plates follows from the true weight.
        bodies = scale_masses(trial.model.body_set, share * trial.model.mass)
        model = replace(trial.model, body_set=bodies)
        gait = replace(trial, model=model).gait
        contacts = find_contacts(gait, plates)
    return MeasuredTrial(
        trial.motion, runs(trial.frames)[0], gait, plates, contacts, _other_loads(trial)
    )


def _other_loads(trial: Trial) -> OtherLoads | None:
    """The total wrench of the loads that are not the floor's, as a function of the poses.

    It depends on the poses because a load that is given in a body's frame moves with that body.
    """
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


def _marker_errors(solution: FitSolution, sizes: SizeEstimate) -> MarkerErrors:
    observed_markers, model = sizes.tracking_cost.observed_markers, solution.model
    assert observed_markers is not None
    errors = norm(
        observed_markers.points_on(model).positions(solution.poses) - observed_markers.positions
    )
    return marker_errors(Table(solution.motion.time[1:-1], observed_markers.names, errors))
