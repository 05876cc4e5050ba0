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


def actuation(
    dynamics: Dynamics, given: Sequence[Actuator], notes: Notes
) -> tuple[list[Actuator], Array, Array]:
    """The actuators, with one more for each coordinate that they leave out; and their forces (N or
    N m) and speeds (m/s or rad/s), each (frames, actuators).

    Where several can do one job, they share it with the least sum of squared controls.
    """
    model, posture = dynamics.model, Posture(dynamics.model, dynamics.state.values)
    if weak := [actuator.name for actuator in given if not actuator.optimal_force > 0]:
        raise InputError(f"the optimal force of '{weak[0]}' must be positive")
    basis = coupler_basis(model, posture.values, ~model.is_dependent())

    def effects(actuators: Sequence[Actuator]) -> Array:
        paths = Paths.of(model, actuators)
        return np.asarray(Actuation.of(actuators, paths, posture).effects @ basis)

    reached = np.zeros(len(model.coordinate_set), bool)
    reached[~model.is_dependent()] = (
        np.any(np.abs(effects(given)) > 1e-6, axis=(0, 1)) if given else False
    )
    lacking = [model.coordinate_names[c] for c in np.flatnonzero(model.is_free() & ~reached)]
    if lacking and given:
        notes.warn(
            "actuators-added",
            f"no actuator drives {listing(lacking)}; each gets one of its own name",
            "Add them to the file of actuators to choose their strength",
            grade=Grade.MINOR,
        )
    actuators = [*given, *(CoordinateActuator(name=x, coordinate=x) for x in lacking)]
    matrix, strengths = effects(actuators).mT, np.array([a.optimal_force for a in actuators])
    # A locked joint's actuator is given that joint's load, so that the load is not lost.
    controls = np.linalg.pinv(matrix * strengths) @ dynamics.forces[:, ~model.is_dependent(), None]
    speeds = (dynamics.state.speeds[:, None, ~model.is_dependent()] @ matrix)[:, 0]
    return actuators, controls[:, :, 0] * strengths, speeds
