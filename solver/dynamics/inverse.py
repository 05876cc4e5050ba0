"""Inverse dynamics of a Model: the entry to the solver, and its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from natgait.core.arrays import Array
from natgait.core.geometry import transform_points, wrench_about
from natgait.core.records import Loads, State
from natgait.models.model import Model
from natgait.solver.dynamics import couplers

if TYPE_CHECKING:
    from natgait.solver.kernels.inverse_kernel import Program

Form = Literal["fast", "explicit"]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The inverse dynamics of a model in a series of states.

    Bodies, joints and coordinates are in the order of the model's name lists.

    - `forces` (frames, coordinates): generalized forces, N or N m.
    - `poses` (frames, bodies, 3, 4): each body's x, y and z axes and its origin (m), as columns in
      the ground.
    """

    model: Model
    state: State
    forces: Array
    poses: Array
    pose_rates: Array
    # (frames, bodies, 6): what each body receives from its inboard joint, about the ground's
    # origin.
    supports: Array

    @property
    def joint_centers(self) -> Array:
        """(frames, joints, 3), m: the origin of each joint's frame on its outboard body."""
        return transform_points(self.poses, np.array([link.center for link in self.model.links]))

    @property
    def joint_reactions(self) -> Array:
        """(frames, joints, 6): net force (N) and moment (N m) of each joint on its outboard body.

        They are in ground axes, with the moment about the joint's centre. Being net loads, they
        include the pull of muscles and are not bone-on-bone forces.
        """
        return wrench_about(self.supports, self.joint_centers)

    @property
    def joint_powers(self) -> Array:
        """(frames, joints), W: generalized force times speed, summed over a joint's coordinates."""
        powers = self.forces * self.state.speeds
        return np.column_stack([powers[:, link.span].sum(axis=1) for link in self.model.links])

    @property
    def whole_body_wrench(self) -> Array:
        """(frames, 6): the force (N) and moment (N m) that the ground must add to the given loads.

        It is in ground axes, about the ground's origin. With no loads it is the total ground
        reaction that the motion implies; with all loads it is the residual.
        """
        roots = [index for index, link in enumerate(self.model.links) if link.inboard < 0]
        return np.asarray(self.supports[:, roots].sum(axis=1))


def generalized_forces(
    model: Model,
    state: State,
    loads: Loads,
    *,
    coupled: bool = True,
    program: "Program | None" = None,
) -> Array:
    """Only the forces (frames, coordinates) of `solve`, which is quicker.

    A `program` with other inertia may replace the model's own.
    """
    state = couplers.enforce(model, state) if coupled else state
    forces = solve_for_bodies(model, state, loads, (), program)[0]
    if coupled:
        couplers.transfer(model, state.values, forces)
    return forces


def body_poses(model: Model, values: Array) -> Array:
    """The poses (frames, bodies, 3, 4) at `values` (frames, coordinates). Couplers are ignored."""
    still = np.zeros_like(values)
    return solve_for_bodies(model, State(values, still, still), {}, range(len(model.links)))[1]


def solve(
    model: Model, state: State, loads: Loads, *, coupled: bool = True, form: Form = "fast"
) -> Dynamics:
    """Inverse dynamics. Unless `coupled`, dependent coordinates move as `state` has them."""
    state = couplers.enforce(model, state) if coupled else state
    if form == "explicit":
        from natgait.solver.dynamics.explicit import ExplicitForm  # It loads scipy.

        forces, poses, rates, supports = ExplicitForm(model).inverse_dynamics(state, loads)
    else:
        forces, poses, rates, supports = solve_for_bodies(
            model, state, loads, range(len(model.links))
        )
    if coupled:
        couplers.transfer(model, state.values, forces)
    return Dynamics(model, state, forces, poses, rates, supports)


def solve_for_bodies(
    model: Model, state: State, loads: Loads, bodies: Sequence[int], other: "Program | None" = None
) -> tuple[Array, Array, Array, Array]:
    """The generalized forces, and the poses, pose rates and supports of only these `bodies`.

    Couplers are ignored.
    """
    # Imported here so that commands which solve nothing never load numba.
    from natgait.solver.kernels.inverse_kernel import inverse_dynamics
    from natgait.solver.kernels.jit import run_in_parallel
    from natgait.solver.kernels.program import lower

    program, frames = lower(model)
    count, shape = len(state.values), (len(state.values), len(model.coordinate_set))
    # The kernel checks no bounds, and would be compiled again for any other type of array.
    given = [np.require(part, float, ["C", "A", "W"]) for part in state]
    if any(part.shape != shape for part in given):
        raise ValueError(f"each part of the state must have the shape {shape}")
    loaded, wrenches = np.array(list(loads), dtype=np.int64), np.empty((count, len(loads), 6))
    for index, load in enumerate(loads.values()):
        wrenches[:, index] = load
    poses, rates = np.empty((2, count, len(bodies), 3, 4))
    filled = np.empty(shape), poses, rates, np.empty((count, len(bodies), 6))
    slots = np.full(len(model.links), -1, np.int64)
    slots[list(bodies)] = range(len(bodies))

    def work(rows: slice) -> None:
        own = [array[rows] for array in (*given, wrenches, *filled)]
        inverse_dynamics(other or program, *[*own, loaded, slots, frames])

    run_in_parallel(work, count)
    return filled
