"""Body Jacobians as joint twists, and the generalized forces of wrenches on the bodies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses


def joint_twists(model: Model, values: Array) -> Array:
    """(frames, coordinates, 6): the spatial twist per unit speed of each coordinate.

    A twist is an angular velocity, and then the velocity of the point at the ground's origin.
    Couplers are ignored.
    """
    from natgait.solver.kernels.path_kernel import coordinate_twists
    from natgait.solver.kernels.program import lower

    twists = np.zeros((*values.shape, 6))
    coordinate_twists(lower(model)[0], np.require(values, float, ["C", "A", "W"]), twists)
    return twists


def ancestor_matrix(model: Model) -> Array:
    """(bodies + 1, coordinates): 1 where a coordinate moves a body. The ground comes last."""
    ancestors = np.zeros((len(model.links) + 1, len(model.coordinate_set)))
    for body, link in enumerate(model.links):
        ancestors[body] = ancestors[link.inboard]
        ancestors[body, link.span] = 1
    return ancestors


@dataclass(frozen=True, eq=False)
class Posture:
    """A `model` at the `values` (frames, coordinates). Couplers are not enforced."""

    model: Model
    values: Array

    @cached_property
    def poses(self) -> Array:
        """(frames, bodies + 1, 3, 4). The ground comes last."""
        ground = np.broadcast_to(np.eye(4)[:3], (len(self.values), 1, 3, 4))
        return np.concatenate([body_poses(self.model, self.values), ground], axis=1)

    @cached_property
    def twists(self) -> Array:
        return joint_twists(self.model, self.values)

    @cached_property
    def ancestors(self) -> Array:
        return ancestor_matrix(self.model)

    def index(self, body: str) -> int:
        return (*self.model.body_names, GROUND).index(body)

    def twist(self, body: int, speeds: Array) -> Array:
        """(frames, 6): a body's angular velocity, and the velocity of its point at the origin."""
        return np.asarray(np.einsum("fck,fc->fk", self.twists, speeds * self.ancestors[body]))

    def generalized_forces(self, body: int, wrenches: Array) -> Array:
        """(frames, coordinates): the generalized forces of `wrenches` (frames, 6) on a body."""
        power = np.einsum("fck,fk->fc", self.twists, np.roll(wrenches, 3, axis=1))
        return np.asarray(power * self.ancestors[body])
