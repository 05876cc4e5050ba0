"""Inverse kinematics with the constraints that the compiled fit leaves out.

The objective gains w sum(c^2), as in OpenSim, where c are the constraints' errors in m or rad. With
a finite weight w, couplers are among them. An infinite one is a very large one, and holds loops to
about 1e-8 m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Mask, cross
from natgait.core.geometry import transform_points
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.constraints import coupler_basis, loop_errors
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.ik import IKProblem, IKSolution

_HARD_CONSTRAINT_WEIGHT = 1e7


@dataclass(frozen=True, eq=False)
class ConstrainedIK:
    """The `loops` of a problem's model, and the `weight` of all its constraints."""

    problem: IKProblem
    loops: Sequence[Loop] = ()
    weight: float = np.inf

    @property
    def _has_soft_couplers(self) -> bool:
        """Whether the couplers may give."""
        return bool(self.weight < _HARD_CONSTRAINT_WEIGHT and self.problem.model.couplers)

    @property
    def is_active(self) -> bool:
        """Without loops, only a coupler whose coordinate moves a marker has a reason to give."""
        model = self.problem.model
        posture = Posture(model, model.defaults()[None])
        affects_objective = posture.ancestors[
            [posture.index(m.body) for m in self.problem.markers]
        ].any(axis=0)
        if self.problem.stiffness is not None:
            affects_objective |= self.problem.stiffness > 0
        return bool(self.loops) or (
            self._has_soft_couplers and bool((affects_objective & model.is_dependent()).any())
        )

    def solve(
        self,
        fit: IKSolution,
        targets: Array,
        goals: Array | None = None,
        steps: int = 100,
        chained: bool = False,
    ) -> IKSolution:
        """From a `fit` without these constraints to one with them. No `steps` only evaluates."""
        if not self.is_active:
            return fit
        model, solutions = self.problem.model, list[tuple[Array, float, Array, Mask]]()
        goals = np.zeros_like(fit.values) + (model.defaults() if goals is None else goals)
        for start, target, goal in zip(fit.values, targets, goals, strict=True):
            # From the frame before, a loop that can close in two ways stays on its one branch.
            solutions.append(
                self._solve_frame(
                    solutions[-1][0] if solutions and chained else start, target, goal, steps
                )
            )
        return IKSolution(*(np.array(part) for part in zip(*solutions, strict=True)))

    @cached_property
    def _free(self) -> Mask:
        model = self.problem.model
        return (
            ~np.array([c.locked for c in model.coordinate_set])
            if self._has_soft_couplers
            else model.is_free()
        )

    def _solve_frame(
        self, z: Array, target: Array, goal: Array, steps: int
    ) -> tuple[Array, float, Array, Mask]:
        """Gauss-Newton steps, each halved until it lowers the objective."""
        z = self._apply_step(z, np.zeros(self._free.sum())) if steps else z
        residuals, jacobian, model_markers, task_rows = self._linearize(z, target, goal)
        for _ in range(steps):
            step = self._bounded_step(z, jacobian, residuals)
            step *= min(1, 0.3 / np.abs(step).max(initial=1e-300))
            while np.abs(step).max(initial=0) > 1e-8:
                candidate = self._apply_step(z, step)
                rows = self._linearize(candidate, target, goal)
                # A step along a curved constraint leaves it. Only its return shows its worth.
                for _ in range(3 if self.weight >= _HARD_CONSTRAINT_WEIGHT else 0):
                    if rows[0] @ rows[0] > residuals @ residuals:
                        candidate = self._apply_step(
                            candidate,
                            self._bounded_step(candidate, rows[1][task_rows:], rows[0][task_rows:]),
                        )
                        rows = self._linearize(candidate, target, goal)
                if rows[0] @ rows[0] <= residuals @ residuals:
                    z, (residuals, jacobian, model_markers, task_rows) = candidate, rows
                    break
                step /= 2
            else:
                break
        _, singular_values, directions = np.linalg.svd(jacobian)
        undetermined = np.zeros(len(z), bool)
        undetermined[self._free] = (
            np.sum(directions[(singular_values > 1e-4).sum() :] ** 2, axis=0) > 0.1
        )
        counted = residuals if self.weight < _HARD_CONSTRAINT_WEIGHT else residuals[:task_rows]
        return z, float(counted @ counted), model_markers, undetermined

    def _bounded_step(self, z: Array, jacobian: Array, residuals: Array) -> Array:
        """The least-squares step. A coordinate that is pulled against its clamp stays there."""
        low, high, values = (part[self._free] for part in (*self.problem.limits, z))
        moving = np.ones(len(values), bool)
        while True:
            step = np.zeros(len(values))
            step[moving] = np.linalg.lstsq(jacobian[:, moving], -residuals, 1e-9)[0]
            if not (
                at_bound := ((values <= low) & (step < 0)) | ((values >= high) & (step > 0))
            ).any():
                return step
            moving &= ~at_bound

    def _apply_step(self, z: Array, step: Array) -> Array:
        z, free, (low, high) = z.copy(), self._free, self.problem.limits
        z[free] = (z[free] + step).clip(low[free], high[free])
        return (
            z
            if self._has_soft_couplers
            else couplers.coupled_values(self.problem.model, z[None])[0]
        )

    def _linearize(self, z: Array, target: Array, goal: Array) -> tuple[Array, Array, Array, int]:
        """The weighted errors, their derivatives by the free coordinates,
        the markers' places, and how many of the errors are not the constraints'.
        """
        problem, posture = self.problem, Posture(self.problem.model, z[None])
        bodies = [posture.index(marker.body) for marker in problem.markers]
        model_markers = transform_points(
            posture.poses[0, bodies], np.reshape([m.location for m in problem.markers], (-1, 3))
        )
        weights = problem.weights * ~np.isnan(target[:, 0])
        sqrt_weights, twists = (
            np.sqrt(weights / max(weights.sum(), 1e-300))[:, None],
            posture.twists[0],
        )
        marker_jacobian = (
            twists[:, 3:] + cross(twists[:, :3], model_markers[:, None])
        ) * posture.ancestors[bodies, :, None]
        sqrt_stiffness = np.sqrt(
            np.zeros_like(z) if problem.stiffness is None else problem.stiffness
        )
        residuals = [
            (sqrt_weights * np.nan_to_num(model_markers - target)).ravel(),
            sqrt_stiffness * (z - goal),
        ]
        jacobian = [
            (sqrt_weights[:, None] * marker_jacobian.mT).reshape(-1, len(z)),
            np.diag(sqrt_stiffness),
        ]
        task_rows, sqrt_weight = (
            sum(map(len, residuals)),
            np.sqrt(min(self.weight, _HARD_CONSTRAINT_WEIGHT)),
        )
        gaps, loop_jacobian = loop_errors(self.loops, posture)
        residuals.append(sqrt_weight * gaps[0])
        jacobian.append(sqrt_weight * loop_jacobian[0])
        for dependent, function, drivers, shares in (
            couplers.coupler_terms(problem.model) if self._has_soft_couplers else ()
        ):
            value, slope, _ = function.evaluate(z[None, drivers] @ shares)
            row = -np.eye(len(z))[[dependent]]
            row[0, drivers] += slope * shares
            residuals.append(sqrt_weight * (value - z[dependent]))
            jacobian.append(sqrt_weight * row)
        basis = (
            np.eye(len(z))[:, self._free]
            if self._has_soft_couplers
            else coupler_basis(problem.model, z[None], self._free)[0]
        )
        return np.concatenate(residuals), np.vstack(jacobian) @ basis, model_markers, task_rows


def assemble(model: Model, loops: Sequence[Loop], values: Array) -> Array:
    """The nearest to `values` (frames, coordinates) at which couplers and loops hold.

    Where that is far away, they give as they do in OpenSim, with a weight of 20.
    """
    values = couplers.coupled_values(model, values)
    if not loops:
        return values
    problem = IKProblem(model, [], np.zeros(0), np.where(model.is_dependent(), 0.0, 1e-2))
    no_markers = np.zeros((len(values), 0, 3))
    start = IKSolution(values, np.zeros(len(values)), no_markers, np.zeros(values.shape, bool))
    solution = ConstrainedIK(problem, loops).solve(start, no_markers, values).values
    if np.abs(solution - values).max() < 0.5:
        return solution
    return ConstrainedIK(problem, loops, 20 * 1e-2).solve(start, no_markers, values).values
