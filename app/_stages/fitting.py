"""The fit to the plates as a step of a workflow: tried, judged, and accounted for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from natgait._stages.fitted_body import (
    Resized,
    SharedBody,
    body_changes,
    resized_to_markers,
    unseen_bodies,
)
from natgait._stages.ground import plate_wrenches
from natgait._stages.trial import Frames
from natgait.converters.loads import wrenches_by_body
from natgait.core.arrays import Array, Indices, Mask, norm, runs, spans
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.core.progress import Part, Say
from natgait.core.records import Table
from natgait.models.feet import base_coordinates
from natgait.models.model import Model
from natgait.results.ground_summary import plates_against_motion
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import generalized_forces
from natgait.solver.gait.plate_contacts import Contacts, find_contacts, require_upward
from natgait.solver.kinematics.tracking import marker_summary
from natgait.solver.optimization.change import Change
from natgait.solver.optimization.disagreement import disagreement
from natgait.solver.optimization.fit import Fitted, Recorded, fit
from natgait.solver.optimization.inertia import Inertia, adjustable_inertia
from natgait.solver.optimization.newton import NotConverged
from natgait.solver.optimization.stretch import OtherLoads
from natgait.solver.sharing.shared import Shared
from natgait.subject.scaling import weighing

# The plates weigh the subject if they carry the whole body for this long (s).
_WEIGHING = 0.15


@dataclass(frozen=True)
class Fitting:
    """What a fit shares with its caller. It uses the `body` of the subject's other trials, or
    else tells `found` of its own. With `keep_body`, only the motion changes.
    """

    body: SharedBody | None = None
    found: Callable[[SharedBody], None] | None = None
    progress: Say | None = None
    keep_body: bool = False
    skeleton: Model | None = None

    def say(self, step: str) -> None:
        if self.progress:
            self.progress(step)

    def starting_from(self, built_in: Model) -> tuple["Fitting", Model]:
        """Offer a built-in body to the subject's other trials, or take theirs instead."""
        model = self.body.adopted_by(built_in) if self.body else built_in
        return replace(self, skeleton=model), model


@dataclass(frozen=True, eq=False)
class PlateFit:
    """The fitted trial's `frames` and floor loads, and its entries in the summary.

    `unfitted` is the motion as it came, and `measured` its forces under the plates as they are.
    """

    frames: Frames
    shared: Shared
    contacts: Contacts
    summary: dict[str, Any]
    unfitted: Table
    measured: Table | None = None


class Unfit(Exception):
    """Why a trial has no fit."""


def fitted(frames: Frames, asked: Mask, fitting: Fitting, notes: Notes) -> PlateFit | None:
    """The fit of all the `frames`, or failing that of those `asked` for among the motion's.

    Without one, a warning says why.
    """
    attempts = [frames]
    if frames.gait.frames(0.1) < asked.sum() < frames.rows.sum():
        attempts.append(replace(frames, rows=asked))
    for attempt in attempts:
        own = Notes()
        try:
            found = _attempt(attempt, asked[attempt.rows], fitting, own)
        except Unfit as unfit:
            cause = str(unfit)
            continue
        if attempt is not frames:
            notes.warn(
                "fit-partial",
                f"only the frames asked for are fitted: over the whole trial, {cause}",
                "Check the markers and plates outside that range",
            )
        notes.extend(own)
        return found
    notes.warn(
        "fit-failed",
        f"the fit to the plates is given up, because {cause}. The plates are applied as measured, "
        "and the residual remains",
        "Mend that cause, or leave the bad frames out with --start and --end",
        grade=Grade.WRONG,
    )
    notes.extend(own)
    return None


def _attempt(frames: Frames, shown: Mask, fitting: Fitting, notes: Notes) -> PlateFit:
    trial = frames.trial
    recorded = _recorded(frames, notes)
    resized = resized_to_markers(trial, frames.feet, fitting.body, notes)
    weighed = recorded.contacts.whole.sum() >= frames.gait.frames(_WEIGHING)
    inertia = adjustable_inertia(resized.model, frames.feet, trial.mass_is_stated or not weighed)
    found = solved(frames, recorded, resized, inertia, fitting, notes)
    gap = plates_against_motion(frames.gait, recorded.plates, recorded.contacts, shown)
    return replace(
        found, summary=found.summary | gap, measured=_measured_forces(frames).rows(shown)
    )


def solved(
    frames: Frames,
    recorded: Recorded,
    resized: Resized,
    inertia: Inertia,
    fitting: Fitting,
    notes: Notes,
) -> PlateFit:
    """The fit under the loads that are `recorded`. Raises Unfit if it is none to hand out."""
    from threadpoolctl import threadpool_limits

    trial, whole = frames.trial, _is_free(frames, notes)
    numbers = inertia.best(fitting.body.evidence, fitting.body.mass) if fitting.body else None
    numbers = 0 * inertia.bounds if fitting.keep_body else numbers

    def progress(share: float) -> None:
        if fitting.progress is not None:
            fitting.progress(Part("fitting the motion to the loads", share))

    try:
        # The matrices are small: threads would spend longer waiting than working.
        with threadpool_limits(1, "blas"):
            found = fit(recorded, resized.nearness, inertia, numbers, progress)
    except (NotConverged, np.linalg.LinAlgError):
        raise Unfit("its solver did not converge") from None
    change = Change(recorded, found, resized.unseen)
    if excess := change.excess(trial.model.mass):
        raise Unfit(excess)
    for doubt in change.doubts():
        notes.warn("fit-large-change", doubt)
    if fitting.found is not None and found.evidence is not None:
        fitting.found(resized.shared(found.evidence, found.model.mass, fitting.skeleton))
    summary = _summary(frames, change, resized)
    summary["fit"]["trials"] = fitting.body.trials if fitting.body else 1
    model = found.model
    count = len(frames.time)
    return PlateFit(
        Frames(
            replace(trial, model=model, motion=found.motion), frames.feet, np.pad(frames.rows, 1)
        ),
        Shared(found.loads, recorded.contacts.touching, ["fit"] * count, np.full(count, whole)),
        recorded.contacts,
        summary,
        replace(trial.motion, values=coupled_values(trial.model, trial.motion.values)),
    )


def _is_free(frames: Frames, notes: Notes) -> bool:
    """Whether the body can move along all of its base's coordinates, and so shed all residual."""
    model = frames.trial.model
    base = base_coordinates(model, frames.feet[0])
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


def _recorded(frames: Frames, notes: Notes) -> Recorded:
    """The trial as the fit takes it, once whatever is wrong with it has been named."""
    trial, gait = frames.trial, frames.gait
    plates = plate_wrenches(gait, frames.measured)[0]
    require_upward(gait, plates)
    contacts = find_contacts(gait, plates)
    if contacts.seated.any():
        raise Unfit(f"a seat carries weight at {spans(gait.time, contacts.seated)}")
    found = disagreement(gait, plates, contacts, not unseen_bodies(trial).any())
    for cause in found.causes:
        notes.warn("plates-disagree", cause, grade=Grade.WRONG)
    if found.swapped:
        raise Unfit("the feet are swapped")
    if contacts.doubts and not contacts.measured.any():
        raise Unfit(
            "no load is a measurement of its foot: the plates are misplaced, or something else, "
            "such as a seat or a hand rail, carries weight"
        )
    if abs(found.share - 1) > 0.05 and not trial.mass_is_stated:
        # What the plates leave to a foot beside them depends on the true weight.
        bodies = weighing(trial.model.body_set, found.share * trial.model.mass)
        model = replace(trial.model, body_set=bodies)
        gait = replace(frames, trial=replace(trial, model=model)).gait
        contacts = find_contacts(gait, plates)
    return Recorded(trial.motion, runs(frames.rows)[0], gait, plates, contacts, other_loads(frames))


def other_loads(frames: Frames) -> OtherLoads | None:
    """A load that is given in a body's frame moves with that body."""
    model = frames.trial.model
    carried = [model.body_names[body] for body in model.subtree(frames.gait.root)]
    loads = [load for load in frames.others if load.body in carried]

    def total(rows: Indices, poses: Array) -> Array:
        wrenches = wrenches_by_body([load.rows(rows) for load in loads], model, poses)
        return np.asarray(np.sum(list(wrenches.values()), axis=0))

    return total if loads else None


def _measured_forces(frames: Frames) -> Table:
    model = frames.trial.model
    loads = wrenches_by_body(frames.loads, model, frames.without_floor.poses)
    return Table(frames.time, model.force_labels(), generalized_forces(model, frames.state, loads))


def _summary(frames: Frames, change: Change, resized: Resized) -> dict[str, Any]:
    trial, found = frames.trial, change.fitted
    own = body_changes(trial.model, found.model, resized.resizing) | change.summary()
    summary = {"fit": own}
    if trial.tracked is not None and resized.resizing is not None:
        summary["marker_errors"] = after = _marker_errors(found, resized)
        before = marker_summary(trial.tracked.errors)
        own["marker_rms"] = {"before": before["rms"], "after": after["rms"]}
    return summary


def _marker_errors(found: Fitted, resized: Resized) -> dict[str, Any]:
    sighting, model = resized.nearness.sighting, found.model
    assert sighting is not None
    errors = norm(sighting.on(model).positions(found.poses) - sighting.positions)
    return marker_summary(Table(found.motion.time[1:-1], sighting.names, errors))
