"""The constrained Gauss-Newton method on one window.

Each step solves the KKT system of the linearised constraints, as in sequential quadratic
programming. Once the steps are small, corrections of least cost remove the remaining residual.
"""

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.solver.fit.kkt import KktSystem
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.fit.window import FitWindow

_STEP_TOLERANCE = 0.01  # The steps end once one costs less than this share of the whole change.
_RESIDUAL_TOLERANCE = 1e-6  # N or N m, far below what a plate can measure
_MAX_STEPS = 25
_MAX_CORRECTIONS = 120  # Most fits need under ten, and a sprint with a joint at its limit ninety.
# A trust region keeps each step to where the linearisation holds.
_MAX_COORDINATE_STEP = 0.25  # rad or m
_MAX_LOAD_STEP = 4.0  # standard deviations
# A coordinate that passes a limit is held inside it by a penalty that dwarfs the cost.
_BOUND_MARGIN = 1e-3  # rad or m
_BOUND_PENALTY = 1e10
# A quintic spline's support spans this many frames, so a window keeps them from the one before.
_FIXED_FRAMES = 4


class NotConverged(Exception):
    """The fit found no motion that meets its constraints."""


class GaussNewton:
    """The iterates of one fit: the unknowns `x` of the `window`, and the body's `parameters`.

    The parameters are fitted unless they are given. If `x` is given, its first frames are fixed.
    """

    normal_equations: NormalEquations

    def __init__(self, window: FitWindow, parameters: Array | None = None, x: Array | None = None):
        self.window, inertia = window, window.inertia
        self.x = window.zero_change() if x is None else x.copy()
        self.parameters = np.zeros(len(inertia.names)) if parameters is None else parameters
        self._estimated: Mask = (inertia.bounds > 0) & (parameters is None)
        self._cost, self._bounds = window.cost(), window.bounds()
        self._projection = window.constraint_projection(self.x)
        self._system = KktSystem(self._cost, self._projection.shape[2], int(self._estimated.sum()))
        self._penalties, self._targets = np.zeros(self.x.shape), self.x.copy()
        self._penalties[:_FIXED_FRAMES] = 0.0 if x is None else 1e30
        self._max_step = np.full(self.x.shape[1], np.inf)
        self._max_step[: len(window.free) + window.ground.off_plate_count] = _MAX_LOAD_STEP
        self._max_step[: len(window.free)] = _MAX_COORDINATE_STEP
        self._steps, self._step_length, self._last_step, self._converged = 0, 1.0, 0 * self.x, False

    def iterate(self) -> float:
        """Take one step, and return the squared norm x H x at the end of the full step."""
        cost = self._cost
        step, change = self._newton_step()
        full_step_cost = cost.inner_product(self.x + step, self.x + step)
        # Gauss-Newton lacks the constraints' curvature, and can oscillate. Aitken's relaxation
        # shortens a step by as much as it undoes of the one before.
        if self._steps > 1:
            overshoot = -cost.inner_product(step, self._last_step) / (
                cost.inner_product(self._last_step, self._last_step) + 1e-300
            )
            self._step_length = min(1.0, self._step_length / max(1 + overshoot, 0.7))
        excess = max(1.0, float(np.max(np.abs(step) / self._max_step)))
        self._step_length = min(self._step_length, 1 / excess)
        self.x = self.x + self._step_length * step
        self.parameters = self.parameters + self._step_length * change
        self._steps, self._last_step = self._steps + 1, step
        small = cost.inner_product(step, step) < _STEP_TOLERANCE * full_step_cost + 1e-4
        self._converged = not self._activate_bounds() and small
        return full_step_cost

    def solve(self) -> "GaussNewton":
        """Iterate until the steps are small, and then remove the remaining residual."""
        while not self._converged:
            if self._steps == _MAX_STEPS:
                raise NotConverged
            self.iterate()
        # One factorisation serves for as long as each correction halves the residual.
        before, fixed = np.inf, np.zeros(self._estimated.sum())
        for _ in range(_MAX_CORRECTIONS):
            worst = np.abs(residual := self._residual()).max()
            if worst < _RESIDUAL_TOLERANCE:
                return self
            if worst > 0.5 * before:
                self._linearise()
                residual = self._residual()
            reduced, _ = self._system.forward_substitute(0 * self.x, residual)
            self.x = self.x + self._system.back_substitute(reduced, fixed)
            before = worst
        raise NotConverged

    def _newton_step(self) -> tuple[Array, Array]:
        """The full step of x and of the parameters."""
        window, estimated = self.window, self._estimated
        hessian, rhs = np.zeros((len(estimated),) * 2), np.zeros(len(estimated))
        hessian[np.ix_(estimated, estimated)] = self._linearise()
        negative_gradient = self._cost.negative_gradient(self.x)
        negative_gradient += self._penalties * (self._targets - self.x)
        reduced, rhs[estimated] = self._system.forward_substitute(
            negative_gradient, self._residual()
        )
        rhs += hessian @ self.parameters
        if not np.isfinite(rhs).all():
            raise NotConverged
        names, time = window.inertia.names, window.step
        self.normal_equations = NormalEquations(
            names, time * hessian, time * rhs, time * window.constrained.sum()
        )
        change = np.zeros_like(rhs)
        if estimated.any():
            change = window.inertia.estimate(self.normal_equations) - self.parameters
        return self._system.back_substitute(reduced, change[estimated]), change

    def _residual(self) -> Array:
        residual = (
            self.window.residual_wrench(self.x, self.parameters)[:, None] @ self._projection
        )[:, 0]
        if not np.isfinite(residual).all():
            raise NotConverged
        return np.asarray(residual)

    def _linearise(self) -> Array:
        """Factor the system at the present x, and return the parameters' reduced Hessian."""
        if len(self.window.base) < 6:
            self._projection = self.window.constraint_projection(self.x)
        jacobian, border = self.window.constraint_jacobian(
            self.x, self.parameters, self._projection, self._estimated
        )
        return self._system.factor(jacobian, border, self._penalties)

    def _activate_bounds(self) -> bool:
        """Put a penalty on each x that is beyond its bounds, and return whether there was any."""
        low, high = self._bounds
        violated = ((self.x < low) | (self.x > high)) & (self._penalties == 0)
        self._penalties[violated] = _BOUND_PENALTY
        self._targets[violated] = self.x.clip(low + _BOUND_MARGIN, high - _BOUND_MARGIN)[violated]
        return bool(violated.any())
