"""Gauss-Newton steps on one stretch: first towards the least change, then onto the constraints."""

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.solver.fit.kkt import System
from natgait.solver.fit.normal_equations import Evidence
from natgait.solver.fit.window import Stretch

# The fit has converged when its last step costs less than this share of the whole change, and no
# frame has more than this residual (N, N m).
_SETTLED, _TOLERANCE = 0.01, 1e-6
_MOST_STEPS, _MOST_CORRECTIONS = 25, 40
# No step turns a joint (rad), or changes a foot's load (standard deviations), by more.
_LONGEST_TURN, _LONGEST_LOAD = 0.25, 4.0
# A coordinate that passes its limit is held this far (rad) inside, by a spring this stiff.
_MARGIN, _HOLD = 1e-3, 1e10
# The frames at a stretch's start that carry on the stretch before it: the spline's reach.
_JOINED = 4


class NotConverged(Exception):
    """The fit found no motion that meets its constraints."""


class Descent:
    """The state of one fit: the change `x` and the body's `numbers`.

    Without given `numbers` they are fitted too. With a given `x`, its first frames stay.
    """

    evidence: Evidence

    def __init__(self, stretch: Stretch, numbers: Array | None = None, x: Array | None = None):
        self.stretch, inertia = stretch, stretch.inertia
        self.x = stretch.unchanged() if x is None else x.copy()
        self.numbers = np.zeros(len(inertia.names)) if numbers is None else numbers
        self._body: Mask = (inertia.bounds > 0) & (numbers is None)
        self._cost, self._room = stretch.cost(), stretch.room()
        self._borne = stretch.borne(self.x)
        self._system = System(self._cost, self._borne.shape[2], int(self._body.sum()))
        self._springs, self._rests = np.zeros(self.x.shape), self.x.copy()
        self._springs[:_JOINED] = 0.0 if x is None else 1e30
        self._longest = np.full(self.x.shape[1], np.inf)
        self._longest[: len(stretch.free) + stretch.footing.beside] = _LONGEST_LOAD
        self._longest[: len(stretch.free)] = _LONGEST_TURN
        self._steps, self._gain, self._last, self._settled = 0, 1.0, 0 * self.x, False

    def advance(self) -> float:
        """Take one step, and return the size of the whole change that it aimed at, as a cost."""
        cost = self._cost
        step, change = self._newton()
        aimed = cost.product(self.x + step, self.x + step)
        # Gauss-Newton lacks the constraints' curvature, and can swing to and fro. A step that
        # undoes part of the one before shows by how much that one overshot (Aitken).
        if self._steps > 1:
            undone = -cost.product(step, self._last) / (
                cost.product(self._last, self._last) + 1e-300
            )
            self._gain = min(1.0, self._gain / max(1 + undone, 0.7))
        self._gain = min(self._gain, 1 / max(1.0, float(np.max(np.abs(step) / self._longest))))
        self.x, self.numbers = self.x + self._gain * step, self.numbers + self._gain * change
        self._steps, self._last = self._steps + 1, step
        small = cost.product(step, step) < _SETTLED * aimed + 1e-4
        self._settled = not self._hold_limits() and small
        return aimed

    def finish(self) -> "Descent":
        """Step until the change settles, then remove what is left of the residual."""
        while not self._settled:
            if self._steps == _MOST_STEPS:
                raise NotConverged
            self.advance()
        # One factorisation serves for as long as each correction halves the residual.
        before, fixed = np.inf, np.zeros(self._body.sum())
        for _ in range(_MOST_CORRECTIONS):
            worst = np.abs(residual := self._residual()).max()
            if worst < _TOLERANCE:
                return self
            if worst > 0.5 * before:
                self._linearise()
                residual = self._residual()
            self.x = self.x + self._system.step(self._system.reduce(0 * self.x, residual)[0], fixed)
            before = worst
        raise NotConverged

    def _newton(self) -> tuple[Array, Array]:
        """The full step of x and of the numbers."""
        stretch, body = self.stretch, self._body
        curvature, pull = np.zeros((len(body), len(body))), np.zeros(len(body))
        curvature[np.ix_(body, body)] = self._linearise()
        descent = self._cost.descent(self.x) + self._springs * (self._rests - self.x)
        half, pull[body] = self._system.reduce(descent, self._residual())
        pull += curvature @ self.numbers
        if not np.isfinite(pull).all():
            raise NotConverged
        names, time = stretch.inertia.names, stretch.step
        self.evidence = Evidence(names, time * curvature, time * pull, time * stretch.bound.sum())
        change = stretch.inertia.best(self.evidence) - self.numbers if body.any() else 0 * pull
        return self._system.step(half, change[body]), change

    def _residual(self) -> Array:
        left = (self.stretch.leftover(self.x, self.numbers)[:, None] @ self._borne)[:, 0]
        if not np.isfinite(left).all():
            raise NotConverged
        return np.asarray(left)

    def _linearise(self) -> Array:
        """Factor the system at the present x, and return the curvature by the body's numbers."""
        if len(self.stretch.base) < 6:
            self._borne = self.stretch.borne(self.x)
        slopes, border = self.stretch.slopes(self.x, self.numbers, self._borne, self._body)
        return self._system.factor(slopes, border, self._springs)

    def _hold_limits(self) -> bool:
        """Put a spring on each x that has left its room, and say if there was any."""
        low, high = self._room
        beyond = ((self.x < low) | (self.x > high)) & (self._springs == 0)
        self._springs[beyond] = _HOLD
        self._rests[beyond] = self.x.clip(low + _MARGIN, high - _MARGIN)[beyond]
        return bool(beyond.any())
