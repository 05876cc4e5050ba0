"""Generalized forces as the forces of a set of actuators."""

from collections.abc import Sequence

import numpy as np

from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.models.forces import Actuator, CoordinateActuator
from natgait.solver.dynamics.constraints import coupler_basis
from natgait.solver.dynamics.inverse import Dynamics
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.applied_loads import Actuation
from natgait.solver.muscles.paths import Paths

# An actuator drives a coordinate if a unit force gives it more than this (N m or N), which is above
# rounding.
_MIN_MOMENT_ARM = 1e-6


def actuator_forces(
    dynamics: Dynamics, given: Sequence[Actuator], notes: Notes
) -> tuple[list[Actuator], Array, Array]:
    """Distribute the generalized forces over the actuators, with the least sum of squared controls.

    Returns the actuators, with one more for each coordinate that they leave out, and their forces
    (N or N m) and speeds (m/s or rad/s), each (frames, actuators).
    """
    model, posture = dynamics.model, Posture(dynamics.model, dynamics.state.values)
    if powerless := [actuator.name for actuator in given if not actuator.optimal_force > 0]:
        raise InputError(f"the optimal force of '{powerless[0]}' must be positive")
    basis = coupler_basis(model, posture.values, ~model.is_dependent())

    def moment_arms(actuators: Sequence[Actuator]) -> Array:
        paths = Paths.of(model, actuators)
        return np.asarray(Actuation.of(actuators, paths, posture).effects @ basis)

    is_actuated = np.zeros(len(model.coordinate_set), bool)
    is_actuated[~model.is_dependent()] = (
        np.any(np.abs(moment_arms(given)) > _MIN_MOMENT_ARM, axis=(0, 1)) if given else False
    )
    unactuated = [model.coordinate_names[c] for c in np.flatnonzero(model.is_free() & ~is_actuated)]
    if unactuated and given:
        notes.warn(
            "actuators-added",
            f"no actuator drives {listing(unactuated)}; each gets one of its own name",
            "Add them to the file of actuators to choose their strength",
            grade=Grade.MINOR,
        )
    actuators = [*given, *(CoordinateActuator(name=x, coordinate=x) for x in unactuated)]
    matrix, optimal_forces = (
        moment_arms(actuators).mT,
        np.array([a.optimal_force for a in actuators]),
    )
    # A locked joint's actuator is given that joint's load, so that the load is not lost.
    controls = (
        np.linalg.pinv(matrix * optimal_forces) @ dynamics.forces[:, ~model.is_dependent(), None]
    )
    speeds = (dynamics.state.speeds[:, None, ~model.is_dependent()] @ matrix)[:, 0]
    return actuators, controls[:, :, 0] * optimal_forces, speeds
