"""What the fibres of Hill-type muscles do at given path lengths. Arrays are (frames, muscles)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.models.muscles import Muscle

if TYPE_CHECKING:
    from natgait.solver.kernels.fibre_kernel import HillArrays

_ACTIVE, _VELOCITY, _PASSIVE, _TENDON = range(4)


@dataclass(frozen=True, eq=False)
class FiberState:
    """`length` (m) and `speed` (m/s) of the fibres, the cosine of their pennation, and their forces
    (N) along themselves: the `active` one at full activation, and the `passive` one, of
    which `damping` is a part.
    """

    length: Array
    speed: Array
    cos: Array
    active: Array
    passive: Array
    damping: Array


def _contiguous(values: Array) -> Array:
    return np.require(values, float, ["C", "A", "W"])


@dataclass(frozen=True, eq=False)
class HillMuscles:
    """The contraction dynamics of several muscles at once."""

    muscles: Sequence[Muscle]

    def __post_init__(self) -> None:
        if odd := [f"{m.name} ({m.type})" for m in self.muscles if m.curves is None]:
            raise InputError(
                f"natgait has no force law for {listing(odd, 3)}; it has those of "
                "Thelen2003Muscle, Millard2012EquilibriumMuscle and DeGrooteFregly2016Muscle"
            )

    def parameter(self, quantity: str) -> Array:
        """(muscles,): each one's value of this property."""
        return np.array([getattr(muscle, quantity) for muscle in self.muscles], float)

    @cached_property
    def hill(self) -> "HillArrays":
        from natgait.solver.kernels.fibre_kernel import HillArrays

        curves = [curve for muscle in self.muscles for curve in vars(muscle.curves).values()]
        distinct = list(dict.fromkeys(curves))
        edges = np.cumsum([0, *(len(curve.knots) for curve in distinct)])
        spans = {curve: (edges[k], edges[k + 1] - 1) for k, curve in enumerate(distinct)}
        return HillArrays(
            np.vstack([np.empty((0, 3)), *(curve.knots for curve in distinct)]),
            np.array([spans[curve] for curve in curves], np.int64).reshape(-1, 4, 2),
            self.parameter("optimal_fiber_length"),
            self.parameter("tendon_slack_length").clip(min=1e-9),
            self.parameter("optimal_fiber_length")
            * np.sin(self.parameter("pennation_angle_at_optimal")),
            self.parameter("min_fiber_length"),
            self.parameter("optimal_fiber_length") * self.parameter("max_contraction_velocity"),
            self.parameter("damping"),
            np.array([muscle.type == "Thelen2003Muscle" for muscle in self.muscles], bool),
        )

    def _curve(self, which: int, x: Array, inverse: bool = False) -> Array:
        from natgait.solver.kernels.fibre_kernel import evaluate_curve

        evaluate_curve(self.hill, which, inverse, _contiguous(x), y := np.empty(x.shape))
        return y

    def _cos_pennation(self, fibres: Array) -> Array:
        return np.asarray(np.sqrt((1 - (self.hill.height / fibres) ** 2).clip(min=1e-6)))

    def fiber_state(self, lengths: Array, rates: Array, forces: Array | None = None) -> FiberState:
        """For paths of these `lengths` (m) and `rates` (m/s). The tendons are slack-long, or are
        stretched by their `forces` (N). Either way the fibres take all of the rate.
        """
        h, strength = self.hill, self.parameter("max_isometric_force")
        tendons = h.tendon_slack_length
        if forces is not None:
            stretch = self._curve(_TENDON, forces / strength.clip(min=1e-9), inverse=True)
            tendons = tendons * np.where(self.parameter("has_rigid_tendon"), 1.0, stretch)
        free = np.hypot(h.height, (lengths - tendons).clip(min=0))
        fibres, moving = np.maximum(free, h.min_fiber_length), free > h.min_fiber_length
        cos = self._cos_pennation(fibres)
        v = rates * cos / h.max_velocity * moving
        active = self._curve(_ACTIVE, fibres / h.optimal_fiber_length) * self._curve(
            _VELOCITY, v
        ).clip(min=0)
        passive = self._curve(_PASSIVE, fibres / h.optimal_fiber_length) + h.damping * v
        return FiberState(
            fibres,
            v * h.max_velocity,
            cos,
            strength * active * moving,
            strength * passive,
            strength * h.damping * v,
        )

    def equilibrium_fiber_lengths(self, activations: Array, lengths: Array, rates: Array) -> Array:
        """The fibre lengths (m) at which elastic tendons bear just what the fibres pull."""
        from natgait.solver.kernels.fibre_kernel import equilibrate

        fibres = np.empty(lengths.shape)
        equilibrate(
            self.hill, _contiguous(activations), _contiguous(lengths), _contiguous(rates), fibres
        )
        return fibres

    def contraction_dynamics(
        self, activations: Array, fibres: Array, lengths: Array, rates: Array
    ) -> tuple[FiberState, Array]:
        """The fibres, and the tendons' forces (N), where the fibres' lengths (m) are known.

        An elastic tendon's stretch gives the force, and the fibre moves so as to match it.
        """
        from natgait.solver.kernels.fibre_kernel import fiber_velocities

        h, strength, fibres = (
            self.hill,
            self.parameter("max_isometric_force"),
            np.maximum(fibres, self.hill.min_fiber_length),
        )
        cos, elastic = (
            self._cos_pennation(fibres),
            self._curve(_PASSIVE, fibres / h.optimal_fiber_length),
        )
        tendon_force = self._curve(_TENDON, (lengths - fibres * cos) / h.tendon_slack_length)
        gains, v = (
            activations * self._curve(_ACTIVE, fibres / h.optimal_fiber_length),
            np.empty(fibres.shape),
        )
        fiber_velocities(h, _contiguous(gains), _contiguous(tendon_force / cos - elastic), v)
        stuck = (fibres <= h.min_fiber_length * (1 + 1e-9)) & (v <= 0)
        v = np.where(stuck, 0.0, v)
        active = np.where(stuck, 0.0, tendon_force / cos - elastic - h.damping * v)
        found = FiberState(
            fibres,
            v * h.max_velocity * np.where(h.thelen, 0.25 + 0.75 * activations, 1.0),
            cos,
            strength * active / activations.clip(min=1e-12),
            strength * np.where(stuck, 0.0, elastic + h.damping * v),
            strength * h.damping * v,
        )
        if not (rigid := self.parameter("has_rigid_tendon") > 0).any():
            return found, strength * tendon_force
        stiff = self.fiber_state(lengths, rates)
        # Damping never makes a fibre push.
        push = (activations * stiff.active + stiff.passive).clip(max=0)
        stiff = replace(stiff, passive=stiff.passive - push, damping=stiff.damping - push)
        force = (activations * stiff.active + stiff.passive) * stiff.cos
        parts = (
            np.where(rigid, a, b)
            for a, b in zip(vars(stiff).values(), vars(found).values(), strict=True)
        )
        return FiberState(*parts), np.where(rigid, force, strength * tendon_force)
