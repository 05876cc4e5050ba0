"""Which of a model's forces OpenSim's tools apply, and in what state its muscles then are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.bridge.osim.forces import read_forces
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.models.forces import Forces, Muscle
from natgait.models.model import Model
from natgait.models.omissions import named, warn_of_unloaded_constraints
from natgait.models.parts import Role, Source, Unmodelled
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.fibres import Mechanics
from natgait.solver.muscles.loading import Drives, passive_loading
from natgait.solver.muscles.paths import Paths


def acting_forces(model: Model, exclude: Sequence[str], notes: Notes) -> Forces:
    """The muscles and passive forces that a setup's list `exclude` leaves. Others are named."""
    if model.source is None:
        return Forces()
    parts = model.source.unmodelled
    warn_of_unloaded_constraints(parts, notes)
    acting = [p for p in parts if p.role is not Role.CONSTRAINT]
    if not (acting := [p for p in acting if not _excluded(p, model.source, exclude)]):
        return Forces()
    forces = read_forces(model, only={part.name for part in acting})
    muscles = tuple(muscle for muscle in forces.muscles if has_known_state(muscle))
    applied = {force.name for force in (*muscles, *forces.passive)}
    if lacking := [part for part in acting if part.name not in applied]:
        notes.warn(
            "forces-not-modelled",
            f"OpenSim would apply {named(lacking)}, which natgait does not model, so their numbers "
            "will differ; <forces_to_exclude> leaves forces out",
            grade=Grade.WRONG,
        )
    if muscles:
        notes.warn(
            "muscles-at-default",
            f"as in OpenSim, the muscles {listing((m.name for m in muscles), 3)} pull at their "
            "default fibre lengths, so these are not the net joint moments",
            "Put Muscles into <forces_to_exclude>",
            grade=Grade.WRONG,
        )
    if forces.passive:
        notes.infer(
            f"as in OpenSim, {listing(f.name for f in forces.passive)} act (<forces_to_exclude>)"
        )
    return replace(forces, driven=muscles)


def has_known_state(muscle: Muscle) -> bool:
    """De Groote's elastic tendon has its force for a state, which natgait does not follow."""
    return muscle.curves is not None and (muscle.rigid or not np.isnan(muscle.rest[1]))


def at_rest(muscles: Sequence[Muscle], frames: int) -> tuple[Array, Array]:
    """The activations and fibre lengths (frames, muscles) of OpenSim's default state."""
    rest = np.reshape(
        [(m.rest[0], np.nan_to_num(m.rest[1], nan=m.fibre)) for m in muscles], (-1, 2)
    )
    return np.tile(rest[:, 0], (frames, 1)), np.tile(rest[:, 1], (frames, 1))


def internal_forces(forces: Forces, posture: Posture, speeds: Array, time: Array) -> Array:
    """(frames, coordinates): the generalized forces of passive elements and muscles at rest."""
    total = passive_loading(forces.passive, posture, speeds, time, as_opensim=True).forces
    if muscles := forces.muscles:
        drives = Drives.of(muscles, Paths(posture.model, [m.path for m in muscles], True), posture)
        state = *at_rest(muscles, len(time)), drives.lengths, drives.rates(speeds)
        total = total + drives.loading(Mechanics(muscles).in_state(*state)[1]).forces
    return total


def _excluded(part: Unmodelled, source: Source, exclude: Sequence[str]) -> bool:
    keywords = {word.lower() for word in exclude}
    roles = {
        "actuators": (Role.ACTUATOR, Role.MUSCLE),
        "muscles": (Role.MUSCLE,),
        "all": tuple(Role),
    }
    # Once the force set has any group, OpenSim no longer looks at the names of single forces.
    groups = dict(source.force_groups)
    names = [name for word in exclude for name in groups.get(word, ())] if groups else exclude
    by_role = any(part.role in roles.get(word, ()) for word in keywords)
    return part.in_force_set and (by_role or part.name in names)
