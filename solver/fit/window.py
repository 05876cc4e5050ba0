"""One window of a trial as an optimisation problem: its unknowns, cost and constraints.

The unknowns x (frames, p) are the change of each free coordinate's spline coefficients, followed by
the unknowns of the `GroundReactionModel`. The constraint is that the residual wrench on the base
joint is zero in every frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
from natgait.core.geometry import wrench_about
from natgait.core.records import State
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.dynamics.jacobians import joint_twists
from natgait.solver.fit.ground_model import GroundReactionModel
from natgait.solver.fit.inertia import InertialParameters
from natgait.solver.fit.kkt import QuadraticCost
from natgait.solver.fit.spline_basis import QuinticBasis
from natgait.solver.fit.tracking_cost import TrackingCost
from natgait.solver.fit.wrench_jacobian import ModelWithInertia

# Both were chosen on public trials.
_SMOOTHING_CUTOFF = 4.0  # Hz at which a change's acceleration costs as much as the change itself
# Markers cannot show which segment absorbs an impact. The legs' acceleration costs this many times
# more during one, so that their moments stay those of the plates.
_IMPACT_STIFFENING = 15.0

# The total wrench (frames, 6) of the loads that are not the floor's, for some of the frames that
# have loads and the bodies' poses in them.
OtherLoads = Callable[[Indices, Array], Array]


@dataclass(frozen=True, eq=False)
class FitWindow:
    """The problem in the frames of the unfitted motion `state`, which are `step` (s) apart.

    - `frames` index, for each of these, the nearest frame that has loads.
    - The constraint holds in the frames `constrained`, with moments about `centers` (frames, 3).
    - The coordinates `free` may change within `limits` (2, free). Those of `base` place the body.
    - `impact_weight` (frames,) rises from 0 to 1 where the plates show an impact.
    """

    inertia: InertialParameters
    free: Indices
    base: Indices
    limits: Array
    step: float
    frames: Indices
    state: State
    constrained: Mask
    centers: Array
    impact_weight: Array
    ground: GroundReactionModel
    tracking_cost: TrackingCost
    other_loads: OtherLoads | None

    def rows(self, which: slice) -> "FitWindow":
        """A shorter window. At a cut, the two frames whose spline reaches past it are
        unconstrained.
        """
        constrained = self.constrained[which].copy()
        constrained[:2] &= which.start == 0
        constrained[-2:] &= which.stop >= len(self.constrained)
        return replace(
            self,
            frames=self.frames[which],
            state=self.state.rows(which),
            constrained=constrained,
            centers=self.centers[which],
            impact_weight=self.impact_weight[which],
            ground=self.ground.rows(which),
            tracking_cost=self.tracking_cost.rows(which),
        )

    @property
    def model(self) -> Model:
        return self.inertia.model

    @cached_property
    def basis(self) -> QuinticBasis:
        return QuinticBasis(len(self.frames), self.step)

    def zero_change(self) -> Array:
        """The x that changes nothing."""
        return np.zeros((len(self.frames), len(self.free) + len(self.ground.cutoffs)))

    def motion(self, x: Array) -> State:
        """The motion with the change x."""
        state = State(*(part.copy() for part in self.state))
        for part, change in zip(state, self.basis.state(x[:, : len(self.free)]), strict=True):
            part[:, self.free] += change
        return state

    def bounds(self) -> Array:
        """(2, frames, p): the least and the greatest x that keep the joints in their ranges.

        A B-spline lies in the convex hull of its coefficients, so it is enough to bound those. A
        coefficient that is already out of range may not go further out.
        """
        bounds = self.zero_change() + np.array([-np.inf, np.inf])[:, None, None]
        low, high = self.limits[:, None] - self.basis.coefficients(self.state)[:, self.free]
        bounds[:, :, : len(self.free)] = low.clip(max=0), high.clip(min=0)
        return np.asarray(bounds)

    def cost(self) -> QuadraticCost:
        """The tracking cost and the priors of the loads, with penalties on their accelerations."""
        n, (count, p) = len(self.free), self.zero_change().shape
        (stiffness, bending), linear_term = np.zeros((2, count, p, p)), np.zeros((count, p))
        metric, forces, legs = self.tracking_cost.quadratic
        smoothing = metric + _IMPACT_STIFFENING * self.impact_weight[:, None, None] * legs
        block, loads = (slice(None), self.free[:, None], self.free), np.arange(n, p)
        stiffness[:, :n, :n], linear_term[:, :n] = metric[block], forces[:, self.free]
        stiffness[:, loads, loads] = 1.0
        bending[:, :n, :n] = smoothing[block] / (2 * np.pi * _SMOOTHING_CUTOFF * self.step) ** 4
        bending[:, loads, loads] = 1 / (2 * np.pi * self.ground.cutoffs * self.step) ** 4
        used = self.ground.in_use
        bending[1:-1, loads, loads] *= used[:-2] & used[1:-1] & used[2:]
        return QuadraticCost(stiffness, bending, linear_term)

    def residual_wrench(self, x: Array, parameters: Array) -> Array:
        """(frames, 6): the wrench that the motion needs beyond all loads, about the origin."""
        state, model = self.motion(x), self.model
        root = next(b for b, link in enumerate(model.links) if link.span.stop > self.base[0])
        needed = ModelWithInertia(model, self.inertia.moments(parameters)).wrench(state, root)
        if self.other_loads is not None:
            poses = body_poses(model, coupled_values(model, state.values))
            needed = needed - self.other_loads(self.frames, poses)
        return np.asarray(needed - self.ground.loads(x[:, len(self.free) :]).sum(axis=1))

    def constraint_projection(self, x: Array) -> Array:
        """(frames, 6, constraints): the map from a wrench to its components along the base's
        freedoms.

        They are in N and N m, about the `centers`. A planar model has three, and others six.
        """
        parts = wrench_about(np.tile(np.eye(6), (len(x), 1, 1)), self.centers[:, None])
        if len(self.base) < 6:
            twists = np.roll(joint_twists(self.model, self.motion(x).values), 3, axis=2)
            parts = parts @ np.linalg.qr(np.linalg.solve(parts, twists[:, self.base].mT))[0]
        return np.asarray(parts * self.constrained[:, None, None])

    def constraint_jacobian(
        self, x: Array, parameters: Array, projection: Array, estimated: Mask
    ) -> tuple[Array, Array]:
        """The constraints' derivatives with respect to the x of the five frames around each
        (frames, 5, p, constraints), and to the `estimated` parameters (frames, count, constraints).
        """
        n, (count, p) = len(self.free), x.shape
        moment_derivatives = np.zeros(0)
        if estimated.any():
            moment_derivatives = self.inertia.moment_derivatives(parameters)[estimated]
        with_inertia = ModelWithInertia(self.model, self.inertia.moments(parameters))
        state_jacobian, parameter_jacobian = with_inertia.wrench_jacobian(
            self.motion(x), moment_derivatives
        )
        state_jacobian = state_jacobian[:, :, self.free].reshape(count, -1, 6) @ projection
        coefficient_jacobian = self.basis.stencils.mT @ state_jacobian.reshape(count, 3, -1)
        jacobian = np.zeros((count, 5, p, projection.shape[2]))
        jacobian[:, :, :n] = coefficient_jacobian.reshape(count, 5, n, -1)
        jacobian[:, 2, n:] = -self.ground.jacobian(x[:, n:]) @ projection
        return jacobian, parameter_jacobian @ projection
