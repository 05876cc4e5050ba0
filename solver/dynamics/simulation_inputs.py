"""The inputs of a forward simulation: torques and loads as continuous functions of time.

A walking body is unstable, so an error in its inputs grows about ten times in every tenth of a
second. Interpolating torques between frames would end a run within a step. As in Pamies-Vila
(2012), the inverse dynamics is therefore repeated between the frames, before the simulation and
apart from it.

Joint moments and loads keep their directions in the ground, and a foot's load moves with its ankle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.geometry import wrench_about
from natgait.core.records import State, Table
from natgait.core.splines import NaturalSpline, natural_spline
from natgait.models.functions import Function, Piecewise, split_multiplier
from natgait.models.model import Model
from natgait.models.steps import ElementaryMotion
from natgait.solver.dynamics.couplers import coupled_values, coupler_terms, enforce
from natgait.solver.dynamics.inverse import generalized_forces, solve

# Chebyshev terms in each interval, which reach rounding error at any usual frame rate.
_CHEBYSHEV_TERMS = 11


@dataclass(frozen=True, eq=False)
class SimulationInputs:
    """`forces` (frames, coordinates) and `loads` (by body, about the ground's origin) at `time`.

    `base` marks the unactuated coordinates, and `feet` are the bodies on the floor. Each load keeps
    its direction in the ground and moves with its body's joint.

    - `exact`: the inverse dynamics is repeated between frames. Otherwise inputs are interpolated.
    - `as_couples`: the joints' moments keep their directions in the ground too, as the thesis's do.
      Otherwise they turn with the joints' axes while the floor's moment does not, and under 100 N m
      a foot diverges by flutter in a fifth of a second.
    - `frozen`: the floor's loads act as a force on the root and a couple on each segment of the
      leg. These are their generalized forces in the recorded motion, for absolute segment angles.
      They then do not follow the foot, and cannot buckle the leg.
    - `reference_offset` (frames, coordinates) is added to the motion that a controller tracks.
    """

    model: Model
    motion: Table
    time: Array
    forces: Array
    loads: Mapping[int, Array]
    base: Mask
    feet: Sequence[int] = ()
    exact: bool = True
    as_couples: bool = True
    frozen: bool = False
    reference_offset: Array | None = None

    @cached_property
    def _spline(self) -> NaturalSpline:
        return natural_spline(self.motion.time, self.motion.values, 5)

    def state(self, time: Array) -> State:
        return State(*(self._spline(time, order) for order in range(3)))

    def reference(self, time: Array) -> State:
        """The state that a controller tracks."""
        state = self.state(time)
        if self.reference_offset is None:
            return state
        return State(*(part + self._offset_spline(time, order) for order, part in enumerate(state)))

    @cached_property
    def _offset_spline(self) -> NaturalSpline:
        assert self.reference_offset is not None
        return natural_spline(self.time, self.reference_offset, 3)

    @cached_property
    def free(self) -> Mask:
        """A locked coordinate stays locked unless the motion moves it."""
        moving = np.ptp(self.motion.values, axis=0) > 1e-9
        return np.asarray(self.model.is_free() | (moving & ~self.model.is_dependent()))

    @property
    def loaded_bodies(self) -> list[int]:
        """The bodies whose loads are among the inputs."""
        return list(range(len(self.model.links))) if self.as_couples else list(self.loads)

    def knots(self, frames: slice) -> Array:
        """The times of these frames, and those at which a joint's function passes a breakpoint."""
        time = self.time[frames]
        grid = np.linspace(time[0], time[-1], 4 * len(time))
        found, values = [time], coupled_values(self.model, self._spline(grid))
        for weights, breaks in self._breaks if self.exact else ():
            offsets = (values @ weights)[:, None] - breaks
            rows, columns = np.nonzero(offsets[:-1] * offsets[1:] < 0)
            at = grid[rows]
            for _ in range(5 * bool(len(rows))):
                state = enforce(self.model, self.state(at))
                step = (state.values @ weights - breaks[columns]) / (
                    state.speeds @ weights + 1e-300
                )
                at = np.clip(at - step, grid[rows], grid[rows + 1])
            found.append(
                at[np.abs(at[:, None] - np.concatenate(found)).min(axis=1, initial=1) > 1e-7]
            )
        return np.unique(np.concatenate(found))

    @cached_property
    def _breaks(self) -> list[tuple[Array, Array]]:
        """For each piecewise function, its argument's weights on the coordinates and its breaks."""
        unit, found = np.eye(len(self.model.coordinate_set)), []
        each: list[tuple[Any, Function]] = [
            (weights @ unit[drivers], f) for _, f, drivers, weights in coupler_terms(self.model)
        ]
        for link in self.model.links:
            axes = [step.axis for step in link.steps if isinstance(step, ElementaryMotion)]
            each += [
                (sum(w * unit[link.span.start + i] for i, w in a.drivers), a.function) for a in axes
            ]
        for weights, function in each:
            if isinstance(inner := split_multiplier(function)[0], Piecewise):
                found.append((np.asarray(weights), inner.pieces.breaks))
        return found

    def _transfer_to_root(self, loads: Array, centers: Array) -> Array:
        """(frames, bodies, 6): the wrenches that replace each foot's force by a force on the root
        and a couple on each segment. Each is about its body's joint, at `centers` (frames, bodies,
        3).
        """
        moved = np.zeros((*centers.shape[:2], 6))
        for foot, load in zip(self.loads, loads.swapaxes(0, 1), strict=True):
            if foot in self.feet:
                path, force = self.model.path(foot), load[:, :3]
                moved[:, foot, :3] -= force
                moved[:, path[0], :3] += force
                for inner, outer in pairwise(path):
                    moved[:, inner, 3:] += cross(centers[:, outer] - centers[:, inner], force)
        return moved

    def series(self, frames: slice, knots: Array, without_feet: bool = False) -> Array:
        """(intervals, terms, inputs): the kernel's inputs as Chebyshev series between `knots`."""
        time, model, bodies = self.time[frames], self.model, list(self.loads)
        angles = np.pi * (np.arange(_CHEBYSHEV_TERMS) + 0.5) / _CHEBYSHEV_TERMS
        nodes = (knots[:-1, None] + np.outer(np.diff(knots), (1 + np.cos(angles)) / 2)).ravel()
        before = (np.searchsorted(time, nodes) - 1).clip(0, len(time) - 2)
        shares = (nodes - time[before]) / np.diff(time)[before]

        def interpolate(rows: Array) -> Array:
            return np.asarray(rows[before] + (np.diff(rows, axis=0)[before].T * shares).T)

        def by_body(loads: Array, which: Sequence[int]) -> dict[int, Array]:
            return dict(zip(which, loads.swapaxes(0, 1), strict=True))

        stored = np.reshape([self.loads[b][frames] for b in bodies], (-1, len(time), 6)).swapaxes(
            0, 1
        )
        coarse = solve(model, self.state(time), by_body(stored, bodies))
        fine = solve(model, self.state(nodes), {})
        anchors = fine.joint_centers[:, bodies]
        local = interpolate(wrench_about(stored, coarse.joint_centers[:, bodies]))
        forces = interpolate(self.forces[frames])
        couples = np.zeros((len(nodes), len(model.links), 6))
        if self.exact:
            sizes = norm(stored[:, :, :3]) * np.isin(bodies, self.feet)
            total = np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
            load_shares = interpolate(sizes / total)[:, :, None]
            missing = fine.whole_body_wrench - wrench_about(local, -anchors).sum(axis=1)
            missing -= interpolate(coarse.whole_body_wrench)  # The frames' own residual is kept.
            local = local + load_shares * wrench_about(
                np.repeat(missing[:, None], len(bodies), 1), anchors
            )
            loaded = solve(model, fine.state, by_body(wrench_about(local, -anchors), bodies))
            # Any difference of the stored torques from the computed ones is applied too.
            changed = self.forces[frames] - coarse.forces
            forces = loaded.forces + interpolate(changed * (np.abs(changed) > 1e-8))
            if self.as_couples:
                moments = loaded.joint_reactions[:, :, 3:]
                for body, link in enumerate(model.links):
                    if link.inboard >= 0 and not self.base[link.span].any():
                        couples[:, body, 3:] += moments[:, body]
                        couples[:, link.inboard, 3:] -= moments[:, body]
                forces += (
                    generalized_forces(model, fine.state, by_body(couples, self.loaded_bodies))
                    - fine.forces
                )
        couples[:, bodies] += local * ~(without_feet & np.isin(bodies, self.feet))[:, None]
        if self.frozen and not without_feet:
            moved = self._transfer_to_root(local, fine.joint_centers)
            couples += moved
            applied = by_body(wrench_about(moved, -fine.joint_centers), self.loaded_bodies)
            forces += generalized_forces(model, fine.state, applied) - fine.forces
        samples = np.hstack(
            [
                forces * ~self.base,
                *self.reference(nodes)[:2],
                couples[:, self.loaded_bodies].reshape(len(nodes), -1),
            ]
        )
        basis = 2 / _CHEBYSHEV_TERMS * np.cos(np.outer(np.arange(_CHEBYSHEV_TERMS), angles))
        basis[0] /= 2
        return np.asarray(basis @ samples.reshape(len(knots) - 1, _CHEBYSHEV_TERMS, -1))
