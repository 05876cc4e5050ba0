"""One stretch of a trial as an optimisation problem: its unknowns, cost and constraints.

The unknowns x (frames, p) are the change of each free coordinate's spline coefficients, followed by
those of the `Footing`. The constraint is that nothing is left for the base joint to bear.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
from natgait.core.geometry import about
from natgait.core.records import State
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import poses_of
from natgait.solver.dynamics.jacobians import twists_of
from natgait.solver.fit.ground_model import Footing
from natgait.solver.fit.inertia import Inertia
from natgait.solver.fit.kkt import Cost
from natgait.solver.fit.spline_basis import Basis
from natgait.solver.fit.tracking_cost import Nearness
from natgait.solver.fit.wrench_jacobian import Weighted

# At this frequency (Hz), a change's acceleration costs as much as the change itself.
_SMOOTH = 4.0
# Markers cannot show which segment takes an impact. The legs' acceleration costs this many times
# more during one, so that their moments stay those of the plates.
_STEADY = 15.0

# The total wrench (frames, 6) of the loads that are not the floor's, for some of the frames that
# have loads and the bodies' poses in them.
OtherLoads = Callable[[Indices, Array], Array]


@dataclass(frozen=True, eq=False)
class Stretch:
    """`frames` are the nearest that have loads, `state` its unfitted motion, `step` (s) its clock.

    The constraint holds in the frames `bound`, with moments about `centers` (frames, 3). The
    coordinates `free` may change, within `limits` (2, free); those of the `base` place the body.
    `jolts` (frames,) rise from 0 to 1 where the plates show an impact.
    """

    inertia: Inertia
    free: Indices
    base: Indices
    limits: Array
    step: float
    frames: Indices
    state: State
    bound: Mask
    centers: Array
    jolts: Array
    footing: Footing
    nearness: Nearness
    others: OtherLoads | None

    def rows(self, which: slice) -> "Stretch":
        """A part of it. A cut end has no constraint in the frames whose spline reaches past it."""
        bound = self.bound[which].copy()
        bound[:2] &= which.start == 0
        bound[-2:] &= which.stop >= len(self.bound)
        return replace(
            self,
            frames=self.frames[which],
            state=self.state.rows(which),
            bound=bound,
            centers=self.centers[which],
            jolts=self.jolts[which],
            footing=self.footing.rows(which),
            nearness=self.nearness.rows(which),
        )

    @property
    def model(self) -> Model:
        return self.inertia.model

    @cached_property
    def basis(self) -> Basis:
        return Basis(len(self.frames), self.step)

    def unchanged(self) -> Array:
        """The x that changes nothing."""
        return np.zeros((len(self.frames), len(self.free) + len(self.footing.cutoffs)))

    def moved(self, x: Array) -> State:
        """The motion with the change x."""
        state = State(*(part.copy() for part in self.state))
        for part, change in zip(state, self.basis.state(x[:, : len(self.free)]), strict=True):
            part[:, self.free] += change
        return state

    def room(self) -> Array:
        """(2, frames, p): the least and the greatest x that keep the joints in their ranges.

        A spline stays between its coefficients. Where it starts out of range, it goes no further.
        """
        room = self.unchanged() + np.array([-np.inf, np.inf])[:, None, None]
        low, high = self.limits[:, None] - self.basis.coefficients(self.state)[:, self.free]
        room[:, :, : len(self.free)] = low.clip(max=0), high.clip(min=0)
        return np.asarray(room)

    def cost(self) -> Cost:
        n, (count, p) = len(self.free), self.unchanged().shape
        (stiffness, bending), pull = np.zeros((2, count, p, p)), np.zeros((count, p))
        metric, forces, legs = self.nearness.quadratic
        steadiness = metric + _STEADY * self.jolts[:, None, None] * legs
        among, loads = (slice(None), self.free[:, None], self.free), np.arange(n, p)
        stiffness[:, :n, :n], pull[:, :n] = metric[among], forces[:, self.free]
        stiffness[:, loads, loads] = 1.0
        bending[:, :n, :n] = steadiness[among] / (2 * np.pi * _SMOOTH * self.step) ** 4
        bending[:, loads, loads] = 1 / (2 * np.pi * self.footing.cutoffs * self.step) ** 4
        used = self.footing.in_use
        bending[1:-1, loads, loads] *= used[:-2] & used[1:-1] & used[2:]
        return Cost(stiffness, bending, pull)

    def leftover(self, x: Array, numbers: Array) -> Array:
        """(frames, 6): the wrench that the motion needs beyond all loads, about the origin."""
        state, model = self.moved(x), self.model
        root = next(b for b, link in enumerate(model.links) if link.span.stop > self.base[0])
        needed = Weighted(model, self.inertia.moments(numbers)).wrench(state, root)
        if self.others is not None:
            poses = poses_of(model, coupled_values(model, state.values))
            needed = needed - self.others(self.frames, poses)
        return np.asarray(needed - self.footing.loads(x[:, len(self.free) :]).sum(axis=1))

    def borne(self, x: Array) -> Array:
        """(frames, 6, constraints): from a wrench to the parts of it that the base would bear.

        They are in N and N m, about the `centers`. A planar model has three, and others six.
        """
        parts = about(np.tile(np.eye(6), (len(x), 1, 1)), self.centers[:, None])
        if len(self.base) < 6:
            twists = np.roll(twists_of(self.model, self.moved(x).values), 3, axis=2)
            parts = parts @ np.linalg.qr(np.linalg.solve(parts, twists[:, self.base].mT))[0]
        return np.asarray(parts * self.bound[:, None, None])

    def slopes(self, x: Array, numbers: Array, borne: Array, body: Mask) -> tuple[Array, Array]:
        """The constraints' derivatives by the x of the five frames around each (frames, 5, p,
        constraints), and by the numbers that `body` marks (frames, count, constraints).
        """
        n, (count, p) = len(self.free), x.shape
        variations = self.inertia.variations(numbers)[body] if body.any() else np.zeros(0)
        weighted = Weighted(self.model, self.inertia.moments(numbers))
        by_state, by_body = weighted.slopes(self.moved(x), variations)
        by_state = by_state[:, :, self.free].reshape(count, -1, 6) @ borne
        by_coefficient = self.basis.stencils.mT @ by_state.reshape(count, 3, -1)
        slopes = np.zeros((count, 5, p, borne.shape[2]))
        slopes[:, :, :n] = by_coefficient.reshape(count, 5, n, -1)
        slopes[:, 2, n:] = -self.footing.slopes(x[:, n:]) @ borne
        return slopes, by_body @ borne
