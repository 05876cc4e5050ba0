"""Which of a model's forces OpenSim's tools apply, and in what state its muscles then are."""

from collections.abc import Sequence

import numpy as np

from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.models.components import list_components, outline
from natgait.models.force_set import Forces
from natgait.models.forces import IDLE_TYPES, Force
from natgait.models.model import Model
from natgait.models.muscles import DeGrooteFregly2016Muscle, Muscle
from natgait.models.omissions import warn_of_unloaded_constraints
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.applied_loads import Actuation, passive_loads
from natgait.solver.muscles.fibres import HillMuscles
from natgait.validation.opensim_tools.paths import OpenSimPaths


def acting_forces(model: Model, exclude: Sequence[str], notes: Notes) -> Forces:
    """The muscles and passive forces that a setup's list `exclude` leaves. Others are named."""
    warn_of_unloaded_constraints(model, notes)
    has_controller = any(controller.enabled for controller in outline(model.controller_set))
    places = [
        index
        for index, force in enumerate(outline(model.force_set))
        if force.enabled
        and (has_controller or force.type not in IDLE_TYPES)
        and not _is_excluded(force, model, exclude)
    ]
    acting = [model.force_set[index] for index in places]
    forces = model.select_forces(acting)
    muscles = tuple(muscle for muscle in forces.muscles if has_known_state(muscle))
    applied = {force.name for force in (*muscles, *forces.passive)}
    if lacking := [part for part in acting if part.name not in applied]:
        notes.warn(
            "forces-not-modelled",
            f"OpenSim would apply {list_components(lacking)}, which natgait does not model, so "
            "their numbers will differ; <forces_to_exclude> leaves forces out",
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
    return Forces(muscles, forces.passive)


def has_fiber_state(muscle: Muscle) -> bool:
    """De Groote's elastic tendon has its force for a state, and not the fibre's length."""
    return not isinstance(muscle, DeGrooteFregly2016Muscle)


def has_known_state(muscle: Muscle) -> bool:
    return muscle.curves is not None and (muscle.has_rigid_tendon or has_fiber_state(muscle))


def default_state(muscles: Sequence[Muscle], frames: int) -> tuple[Array, Array]:
    """The activations and fibre lengths (frames, muscles) of OpenSim's default state."""
    activations = [muscle.default_activation for muscle in muscles]
    lengths = [
        m.default_fiber_length if has_fiber_state(m) else m.optimal_fiber_length for m in muscles
    ]
    return np.tile(activations, (frames, 1)), np.tile(lengths, (frames, 1))


def internal_forces(forces: Forces, posture: Posture, speeds: Array, time: Array) -> Array:
    """(frames, coordinates): the generalized forces of passive elements and muscles at rest."""
    total = passive_loads(forces.passive, posture, speeds, time, OpenSimPaths).forces
    if muscles := forces.muscles:
        actuation = Actuation.of(muscles, OpenSimPaths.of(posture.model, muscles), posture)
        state = *default_state(muscles, len(time)), actuation.lengths, actuation.rates(speeds)
        total = (
            total
            + actuation.applied_loads(HillMuscles(muscles).contraction_dynamics(*state)[1]).forces
        )
    return total


def _is_excluded(force: Force, model: Model, exclude: Sequence[str]) -> bool:
    keywords = {"all": True, "actuators": force.is_actuator, "muscles": force.is_muscle}
    # Once the force set has any group, OpenSim no longer looks at the names of single forces.
    groups = dict(model.force_groups)
    names = [name for word in exclude for name in groups.get(word, ())] if groups else exclude
    by_keyword = any(keywords.get(word.lower()) for word in exclude)
    return force.in_force_set and (by_keyword or force.name in names)
