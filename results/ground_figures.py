"""The figures of a trial's ground reaction: phases, residuals, gait and errors against plates."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from msgspec.structs import asdict

from natgait.core.arrays import Array, Mask, norm, rms
from natgait.core.geometry import wrench_about
from natgait.results.figures import EventError, Figures, Phase, PlateResidual, Residual
from natgait.results.origin import SIDES
from natgait.results.plate_errors import plate_errors
from natgait.results.trial import Trial
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.gait.strides import FootEvent, foot_events, gait_measures
from natgait.solver.sharing.ground_reaction import (
    GroundReaction,
    Origin,
    project_onto_base_freedoms,
)

# The motion's event is that of a plate if they are within this time (s), under half of any step.
_SAME_EVENT = 0.15


def ground_figures(trial: Trial, ground: GroundReaction) -> Figures:
    """For the frames that are reported."""
    gait, shown, contacts, fit = trial.gait, trial.reported, trial.contacts, trial.fit
    residual, events = residual_wrench(gait, ground.wrenches), ground.rows(shown).events
    floors, errors, delays = floor_heights(gait, ground.contact)[ground.contact], None, None
    if (ground.methods != "measured").any():
        errors = plate_errors(gait, ground.wrenches, trial.plates, contacts, shown)
    if contacts.measured.any() and not ground.on_plate.any():
        true = foot_events(gait, contacts.touching, contacts.measured, trial.plates)
        delays = _event_errors(events, [e for e in true if e.time in gait.time[shown]])
    return Figures(
        phases=_phases(ground, residual, shown),
        residual=_size(residual[shown]),
        gait=gait_measures(gait, events),
        floor_height=float(np.median(floors)) if len(floors) else None,
        plates_against_motion=(fit and fit.residual) or plate_residual(trial, contacts),
        plate_errors=errors,
        event_errors=delays,
    )


def plate_residual(trial: Trial, contacts: Contacts) -> PlateResidual | None:
    """Over the reported frames in which every contact is measured, if there are any."""
    if not (frames := trial.reported & contacts.whole).any():
        return None
    gait, plates = trial.gait, trial.plates
    mismatch = residual_wrench(gait, plates * contacts.measured[:, :, None])
    center, floor = gait.mass_center[frames] @ gait.up, gait.sole_heights[:, frames].min(axis=0)
    carried = np.sum(plates[:, frames, :3] @ gait.up) / np.sum(
        gait.required_wrench[frames, :3] @ gait.up
    )
    return PlateResidual(
        **asdict(_size(mismatch[frames])),
        mass=float(trial.model.mass * carried),
        peak_plate_force=float(norm(plates.sum(axis=0)[frames, :3]).max()),
        mass_center_height=float(np.mean(center - floor)),
    )


def residual_wrench(gait: Gait, wrenches: Array) -> Array:
    """(frames, 6): what the base coordinates must supply, about the root joint's centre."""
    missing = project_onto_base_freedoms(
        gait, np.array([gait.required_wrench - wrenches.sum(axis=0)] * 2)
    )[0]
    return wrench_about(missing, gait.dynamics.joint_centers[:, gait.root])


def _event_errors(found: Sequence[FootEvent], true: Sequence[FootEvent]) -> list[EventError]:
    errors = []
    for event in (event for event in true if event.source == "plate"):
        delays = [
            e.time - event.time for e in found if (e.foot, e.kind) == (event.foot, event.kind)
        ]
        delay = min((own for own in delays if abs(own) < _SAME_EVENT), key=abs, default=None)
        errors.append(EventError(event.time, event.foot, event.kind, event.source, delay))
    return errors


def _size(wrenches: Array) -> Residual:
    force, moment = norm(wrenches[:, :3]), norm(wrenches[:, 3:])
    return Residual(float(rms(force)), float(force.max()), float(rms(moment)), float(moment.max()))


def _phases(ground: GroundReaction, residual: Array, shown: Mask) -> tuple[Phase, ...]:
    states = np.vstack([ground.contact, ground.on_plate, ground.origin]).T.tolist()
    methods, sides, phases = ground.methods.tolist(), np.array(SIDES), []
    for _, group in groupby(np.flatnonzero(shown).tolist(), lambda f: (states[f], methods[f])):
        frames = list(group)
        first = frames[0]
        on_floor, on_plate = (
            sides[m[:, first]].tolist() for m in (ground.contact, ground.on_plate)
        )
        double = f"double support, {('no plate', 'one plate', 'two plates')[len(on_plate)]}"
        origins = zip(SIDES, ground.origin[:, first], strict=True)
        phases.append(
            Phase(
                float(ground.time[first]),
                float(ground.time[frames[-1]]),
                ("flight", "single support", double)[len(on_floor)],
                on_floor,
                on_plate,
                methods[first],
                bool(ground.consistent[frames].all()),
                _size(residual[frames]),
                {side: Origin(origin).label for side, origin in origins},
            )
        )
    return tuple(phases)
