"""Muscle forces that give a motion's joint moments, and the loads between the bones under them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.records import Loads, State
from natgait.models.force_set import Forces
from natgait.models.forces import Actuator, CoordinateActuator
from natgait.models.model import Model
from natgait.models.muscles import Muscle
from natgait.models.parts import Loop
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.constraints import admissible_motions, coupler_basis
from natgait.solver.dynamics.inverse import solve
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.applied_loads import Actuation, passive_loads
from natgait.solver.muscles.contact import joint_contact
from natgait.solver.muscles.effort import minimize_effort
from natgait.solver.muscles.fibres import HillMuscles
from natgait.solver.muscles.paths import Paths

# A reserve of 1 N m or N costs as much as a muscle at full activation, so it is a last resort.
_RESERVE = 1.0
# With elastic tendons, iteration ends when no force changes by this share of its muscle's strength.
_FORCE_TOLERANCE = 1e-5
# A frame that needs more iterations than this has no solution.
_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class MuscleSolution:
    """Each is (frames, ...), and NaN in a frame that has no solution.

    `controls` and `forces` are those of the muscles and actuators. `lengths` (m) and `moment_arms`
    (muscles, joint coordinates) are the muscles'. `net_moments` and `reserves` are by coordinate.
    `contact` (bodies, 6) is what each body receives through its joint, about the ground's origin.
    """

    controls: Array
    forces: Array
    lengths: Array
    moment_arms: Array
    net_moments: Array
    reserves: Array
    contact: Array


@dataclass(frozen=True, eq=False)
class StaticOptimization:
    """The problem for a `model` whose `joints` (coordinates,) the forces must drive.

    The fibres' `passive` force counts if asked for, and tendons are rigid unless `elastic`.
    """

    model: Model
    forces: Forces
    joints: Mask
    loops: Sequence[Loop] = ()
    exponent: float = 2.0
    passive: bool = False
    elastic: bool = False

    @cached_property
    def actuators(self) -> list[Muscle | Actuator]:
        """The model's own, and then a reserve for each joint coordinate."""
        names = np.array(self.model.coordinate_names)[self.joints].tolist()
        reserves = [CoordinateActuator(name=x, coordinate=x, optimal_force=_RESERVE) for x in names]
        return [*self.forces.controlled, *reserves]

    @cached_property
    def _paths(self) -> Paths:
        return Paths.of(self.model, self.actuators)

    @cached_property
    def _mechanics(self) -> HillMuscles:
        return HillMuscles(self.forces.muscles)

    def solve(self, state: State, loads: Loads, time: Array) -> MuscleSolution:
        state = couplers.enforce(self.model, state)
        posture, dynamics = (
            Posture(self.model, state.values),
            solve(self.model, state, loads, coupled=False),
        )
        actuation = Actuation.of(self.actuators, self._paths, posture)
        springs = passive_loads(self.forces.passive, posture, state.speeds, time)
        basis = admissible_motions(self.loops, posture, self.joints)
        effects, net_moments = (
            actuation.effects @ basis,
            ((dynamics.forces - springs.forces)[:, None] @ basis)[:, 0],
        )
        muscles = np.array(actuation.is_muscle)
        lengths, rates = actuation.lengths[:, muscles], actuation.rates(state.speeds)[:, muscles]
        controls, forces = self._distribute(effects, net_moments, muscles, lengths, rates)
        loading = actuation.applied_loads(np.nan_to_num(forces)) + springs
        contact = joint_contact(posture, dynamics.supports, dynamics.forces, loading, self.loops)
        contact[np.isnan(forces[:, 0])] = np.nan
        if self.loops:  # What is reported is by coordinate.
            basis = coupler_basis(self.model, state.values, self.joints)
            effects, net_moments = (
                actuation.effects @ basis,
                (dynamics.forces[:, None] @ basis)[:, 0],
            )
        moment_arms = effects[:, muscles]
        own = len(self.forces.controlled)
        return MuscleSolution(
            controls[:, :own],
            forces[:, :own],
            lengths,
            moment_arms,
            net_moments,
            forces[:, own:],
            contact,
        )

    def _distribute(
        self, effects: Array, net_moments: Array, muscles: Mask, lengths: Array, rates: Array
    ) -> tuple[Array, Array]:
        """The controls and the forces. A tendon's stretch depends on its force, so with elastic
        ones a relaxed fixed-point iteration makes them agree.
        """
        limits = np.array([force.control_limits for force in self.actuators])
        strengths = [
            x.optimal_force if isinstance(x, Actuator) else x.max_isometric_force
            for x in self.actuators
        ]
        controls, forces = np.zeros((2, *effects.shape[:2]))
        tensions, rows = np.zeros(lengths.shape), np.arange(len(net_moments))
        relaxation, last = np.full(lengths.shape, 0.7), np.zeros(lengths.shape)
        for _ in range(_MAX_ITERATIONS):
            fibres = self._mechanics.fiber_state(
                lengths[rows], rates[rows], tensions[rows] if self.elastic else None
            )
            capacities, passive_forces = (
                np.tile(strengths, (len(rows), 1)),
                np.zeros((len(rows), len(limits))),
            )
            capacities[:, muscles] = fibres.active * fibres.cos
            passive_forces[:, muscles] = (
                self.passive * (fibres.passive - fibres.damping).clip(min=0) * fibres.cos
            )
            rest = net_moments[rows] - (passive_forces[:, None] @ effects[rows])[:, 0]
            controls[rows] = minimize_effort(
                effects[rows] * capacities[:, :, None], rest, limits, self.exponent
            )
            forces[rows] = controls[rows] * capacities + passive_forces
            if not self.elastic:
                return controls, forces
            change = np.nan_to_num(forces[rows][:, muscles] - tensions[rows])
            # A force that swings to and fro takes smaller steps.
            relaxation[rows] = (
                relaxation[rows] * np.where(change * last[rows] < 0, 0.6, 1.2)
            ).clip(0.01, 1)
            tensions[rows] += relaxation[rows] * change
            last[rows] = change
            rows = rows[
                np.any(
                    np.abs(change)
                    > _FORCE_TOLERANCE * self._mechanics.parameter("max_isometric_force"),
                    axis=1,
                )
            ]
            if not len(rows):
                break
        controls[rows] = forces[rows] = np.nan
        return controls, forces
