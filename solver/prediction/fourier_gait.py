"""Torques of the walker from Fourier series, for many sets of coefficients at once (Salehi 2016).

A set is (coordinates, 11): the mean, then the cosine and the sine of each of five harmonics. The
cycle starts at the right heel strike. The right foot rolls through the first half and the left
through the second, each by the first half of the series `roll_over`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array
from natgait.core.geometry import transform_points
from natgait.core.records import State
from natgait.models.builtin.walker import ROLL, WalkerModels
from natgait.solver.dynamics.inverse import generalized_forces, solve_for_bodies
from natgait.solver.sharing.transitions import linear_share

ORDER = 5  # harmonics (Salehi 2016)
DOUBLE_SUPPORT = 0.1  # The share of the cycle that each lasts, as is usual in walking.
# Rough greatest moments (N m/kg), by the start of a coordinate's name. Effort is relative to them.
_STRENGTHS = {
    "hip_flexion": 2.5,
    "hip_adduction": 1.8,
    "hip_rotation": 0.8,
    "knee": 2.5,
    "ankle": 2.2,
    "subtalar": 0.6,
    "lumbar_extension": 3.0,
    "lumbar_bending": 2.0,
    "lumbar_rotation": 1.0,
    "neck": 0.3,
    "arm": 0.8,
    "elbow": 0.7,
    ROLL: np.inf,
}


def fourier_basis(phase: Array, period: float = 1.0, order: int = ORDER) -> Array:
    """(3, frames, 2 order + 1): the terms and their two time derivatives, at shares of the
    cycle.
    """
    spin = 2j * np.pi * np.arange(order + 1)
    waves = np.exp(np.outer(phase, spin)) * (spin / period) ** np.arange(3)[:, None, None]
    return np.delete(
        np.stack([waves.real, waves.imag], axis=-1).reshape(3, len(phase), -1), 1, axis=2
    )


@dataclass(frozen=True, eq=False)
class HalfCycle:
    """One step, with the frames of all sets in a row.

    `torques` are in the walker's order. `poses` and `rates` are those of the stance foot, the other
    foot and the pelvis, and `loads` (2, frames, 6) act on those two feet.
    """

    torques: Array
    poses: Array
    rates: Array
    loads: Array
    state: State


@dataclass(frozen=True, eq=False)
class FourierGait:
    walkers: WalkerModels

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (ROLL, *self.walkers.floating.coordinate_names[6:])

    @cached_property
    def strengths(self) -> Array:
        each = [
            next(s for start, s in _STRENGTHS.items() if name.startswith(start))
            for name in self.names
        ]
        return np.asarray(self.walkers.floating.mass * np.array(each))

    def _columns(self, side: int) -> list[int]:
        return [self.names.index(name) for name in self.walkers.rooted[side].coordinate_names]

    def _state(self, coefficients: Array, period: float, side: int, phase: Array) -> State:
        """At `phase` from this side's heel strike, with the sets' frames one after another."""
        own = coefficients[:, self._columns(side)].swapaxes(1, 2).copy()
        if side:  # Half a cycle later the odd harmonics have changed sign. The roll starts anew.
            own[:, :, 1:] *= (-1.0) ** ((np.arange(own.shape[1])[:, None] + 1) // 2)
        return State(
            *((part @ own).reshape(-1, own.shape[2]) for part in fourier_basis(phase, period))
        )

    def lowest_point(self, poses: Array) -> Array:
        """(..., 3): the lowest point of the sole's arc, for a foot's `poses`."""
        w = self.walkers
        ends = np.arcsin((np.array([w.heel, w.toe]) - w.center[0]) / w.radius)
        angle = np.clip(-np.arctan2(poses[..., 1, 0], poses[..., 1, 1]), *ends)
        return transform_points(
            poses,
            w.center + w.radius * np.stack([np.sin(angle), -np.cos(angle), 0 * angle], axis=-1),
        )

    def half_cycle(
        self, coefficients: Array, period: float, side: int, phase: Array, bodies: int = 3
    ) -> HalfCycle:
        """The step of one `side` at each `phase`, with the poses of the first so many `bodies`."""
        model, state = self.walkers.rooted[side], self._state(coefficients, period, side, phase)
        kept = [
            model.body_names.index(n)
            for n in (f"calcn_{'rl'[side]}", f"calcn_{'lr'[side]}", "pelvis")
        ][:bodies]
        forces, poses, rates, supports = solve_for_bodies(model, state, {}, kept)
        x, trailing = (
            np.tile(phase / DOUBLE_SUPPORT, len(coefficients)),
            np.zeros_like(supports[:, 0]),
        )
        if (both := x < 1).any():
            contacts = self.lowest_point(poses[both, :2]).swapaxes(0, 1)[::-1] * (1, 0, 1)
            trailing[both] = linear_share(supports[both, 0], contacts, x[both])
            forces[both] = generalized_forces(model, state.rows(both), {kept[1]: trailing[both]})
        loads = np.array([supports[:, 0] - trailing, trailing])
        return HalfCycle(forces[:, np.argsort(self._columns(side))], poses, rates, loads, state)

    def torques(self, coefficients: Array, period: float, frames: int) -> Array:
        """(sets, frames, coordinates), in N m. The roll's is the moment under the stance foot."""
        sets, count = len(coefficients), len(self.names)
        result, phases = np.empty((sets, frames, count)), np.arange(frames) / frames
        for side, model in enumerate(self.walkers.rooted):
            own, order = phases - side / 2, np.argsort(self._columns(side))
            both, single = (
                (own >= 0) & (own < DOUBLE_SUPPORT),
                (own >= DOUBLE_SUPPORT) & (own < 0.5),
            )
            if both.any():
                result[:, both] = self.half_cycle(
                    coefficients, period, side, own[both], 2
                ).torques.reshape(sets, -1, count)
            if single.any():
                forces = generalized_forces(
                    model, self._state(coefficients, period, side, own[single]), {}
                )
                result[:, single] = forces[:, order].reshape(sets, -1, count)
        return result

    def effort(self, torques: Array) -> Array:
        """(sets,): the sum of (torque / strength)^2 over the joints, averaged over the cycle."""
        return np.asarray(
            np.einsum("sfc,sfc,c->s", torques, torques, self.strengths**-2.0) / torques.shape[1]
        )
