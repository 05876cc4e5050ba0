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

# The penalty weight that stands for an infinite one. It holds loops to about 1e-8 m.
_HARD_CONSTRAINT_WEIGHT = 1e7
# The largest step (rad or m), chosen to stay where the linearisation holds.
_MAX_STEP = 0.3
# A step (rad or m) below this ends the iteration, at the accuracy of the loops.
_STEP_TOLERANCE = 1e-8
# Singular values (m per rad) below this span the null space: a radian moves no marker by 0.1 mm.
_RANK_TOLERANCE = 1e-4
# A coordinate is undetermined if this fraction of its squared unit vector is in the null space.
_NULL_SPACE_FRACTION = 0.1
# An assembly that moves a coordinate this far (rad or m) is taken for another pose altogether.
_MAX_ASSEMBLY_CHANGE = 0.5
# OpenSim's weight of relaxed constraints, where a coordinate has 1.
_OPENSIM_CONSTRAINT_WEIGHT = 20


@dataclass(frozen=True, eq=False)
class ConstrainedIK:
    """An inverse kinematics problem, its model's `loops`, and the constraints' `weight`."""

    problem: IKProblem
    loops: Sequence[Loop] = ()
    weight: float = np.inf

    @property
    def _has_soft_couplers(self) -> bool:
        """Whether the couplers are penalty terms instead of exact constraints."""
        return bool(self.weight < _HARD_CONSTRAINT_WEIGHT and self.problem.model.couplers)

    @property
    def is_active(self) -> bool:
        """Whether these constraints can change the solution.

        Loops always can, and a soft coupler only if its coordinate affects the objective.
        """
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
        """Solve from a `fit` without these constraints. With no `steps`, only evaluate."""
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
            step *= min(1, _MAX_STEP / np.abs(step).max(initial=1e-300))
            while np.abs(step).max(initial=0) > _STEP_TOLERANCE:
                candidate = self._apply_step(z, step)
                rows = self._linearize(candidate, target, goal)
                # A step leaves a curved constraint, so a second-order correction comes first.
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
            np.sum(directions[(singular_values > _RANK_TOLERANCE).sum() :] ** 2, axis=0)
            > _NULL_SPACE_FRACTION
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
        """Return the weighted residuals, their Jacobian by the free coordinates, the model's
        markers, and the number of residuals that come before the constraints'.
        """
        problem, posture = self.problem, Posture(self.problem.model, z[None])
        bodies = [posture.index(marker.body) for marker in problem.markers]
        model_markers = transform_points(
            posture.poses[0, bodies], np.reshape([m.location for m in problem.markers], (-1, 3))
        )
        weights = problem.weights * ~np.isnan(target[:, 0])
        sqrt_weights = np.sqrt(weights / max(weights.sum(), 1e-300))[:, None]
        twists = posture.twists[0]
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
        task_rows = sum(map(len, residuals))
        sqrt_weight = np.sqrt(min(self.weight, _HARD_CONSTRAINT_WEIGHT))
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
    """Find the coordinates nearest to `values` (frames, coordinates) that satisfy the constraints.

    If those are far away, the constraints are relaxed to penalties, as in OpenSim.
    """
    values = couplers.coupled_values(model, values)
    if not loops:
        return values
    problem = IKProblem(model, [], np.zeros(0), np.where(model.is_dependent(), 0.0, 1e-2))
    no_markers = np.zeros((len(values), 0, 3))
    start = IKSolution(values, np.zeros(len(values)), no_markers, np.zeros(values.shape, bool))
    solution = ConstrainedIK(problem, loops).solve(start, no_markers, values).values
    if np.abs(solution - values).max() < _MAX_ASSEMBLY_CHANGE:
        return solution
    return (
        ConstrainedIK(problem, loops, _OPENSIM_CONSTRAINT_WEIGHT * 1e-2)
        .solve(start, no_markers, values)
        .values
    )
