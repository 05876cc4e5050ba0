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
from natgait.solver.kinematics.ik import Fit, Problem

_EXACT = 1e7


@dataclass(frozen=True, eq=False)
class Closure:
    """The `loops` of a problem's model, and the `weight` of all its constraints."""

    problem: Problem
    loops: Sequence[Loop] = ()
    weight: float = np.inf

    @property
    def _soft(self) -> bool:
        """Whether the couplers may give."""
        return bool(self.weight < _EXACT and self.problem.model.couplers)

    @property
    def matters(self) -> bool:
        """Without loops, only a coupler whose coordinate moves a marker has a reason to give."""
        model = self.problem.model
        posture = Posture(model, model.defaults()[None])
        pulled = posture.ancestors[[posture.index(m.body) for m in self.problem.markers]].any(
            axis=0
        )
        if self.problem.stiffness is not None:
            pulled |= self.problem.stiffness > 0
        return bool(self.loops) or (self._soft and bool((pulled & model.is_dependent()).any()))

    def closed(
        self,
        fit: Fit,
        targets: Array,
        goals: Array | None = None,
        steps: int = 100,
        chained: bool = False,
    ) -> Fit:
        """From a `fit` without these constraints to one with them. No `steps` only evaluates."""
        if not self.matters:
            return fit
        model, found = self.problem.model, list[tuple[Array, float, Array, Mask]]()
        goals = np.zeros_like(fit.values) + (model.defaults() if goals is None else goals)
        for start, target, goal in zip(fit.values, targets, goals, strict=True):
            # From the frame before, a loop that can close in two ways stays on its one branch.
            found.append(
                self._frame(found[-1][0] if found and chained else start, target, goal, steps)
            )
        return Fit(*(np.array(part) for part in zip(*found, strict=True)))

    @cached_property
    def _free(self) -> Mask:
        model = self.problem.model
        return (
            ~np.array([c.locked for c in model.coordinate_set]) if self._soft else model.is_free()
        )

    def _frame(
        self, z: Array, target: Array, goal: Array, steps: int
    ) -> tuple[Array, float, Array, Mask]:
        """Gauss-Newton steps, each halved until it lowers the objective."""
        z = self._moved(z, np.zeros(self._free.sum())) if steps else z
        errors, slopes, fitted, own = self._rows(z, target, goal)
        for _ in range(steps):
            step = self._step(z, slopes, errors)
            step *= min(1, 0.3 / np.abs(step).max(initial=1e-300))
            while np.abs(step).max(initial=0) > 1e-8:
                trial = self._moved(z, step)
                rows = self._rows(trial, target, goal)
                # A step along a curved constraint leaves it. Only its return shows its worth.
                for _ in range(3 if self.weight >= _EXACT else 0):
                    if rows[0] @ rows[0] > errors @ errors:
                        trial = self._moved(trial, self._step(trial, rows[1][own:], rows[0][own:]))
                        rows = self._rows(trial, target, goal)
                if rows[0] @ rows[0] <= errors @ errors:
                    z, (errors, slopes, fitted, own) = trial, rows
                    break
                step /= 2
            else:
                break
        _, sizes, directions = np.linalg.svd(slopes)
        loose = np.zeros(len(z), bool)
        loose[self._free] = np.sum(directions[(sizes > 1e-4).sum() :] ** 2, axis=0) > 0.1
        counted = errors if self.weight < _EXACT else errors[:own]
        return z, float(counted @ counted), fitted, loose

    def _step(self, z: Array, slopes: Array, errors: Array) -> Array:
        """The least-squares step. A coordinate that is pulled against its clamp stays there."""
        low, high, own = (part[self._free] for part in (*self.problem.limits, z))
        moving = np.ones(len(own), bool)
        while True:
            step = np.zeros(len(own))
            step[moving] = np.linalg.lstsq(slopes[:, moving], -errors, 1e-9)[0]
            if not (held := ((own <= low) & (step < 0)) | ((own >= high) & (step > 0))).any():
                return step
            moving &= ~held

    def _moved(self, z: Array, step: Array) -> Array:
        z, free, (low, high) = z.copy(), self._free, self.problem.limits
        z[free] = (z[free] + step).clip(low[free], high[free])
        return z if self._soft else couplers.coupled_values(self.problem.model, z[None])[0]

    def _rows(self, z: Array, target: Array, goal: Array) -> tuple[Array, Array, Array, int]:
        """The weighted errors, their derivatives by the free coordinates,
        the markers' places, and how many of the errors are not the constraints'.
        """
        problem, posture = self.problem, Posture(self.problem.model, z[None])
        bodies = [posture.index(marker.body) for marker in problem.markers]
        fitted = transform_points(
            posture.poses[0, bodies], np.reshape([m.location for m in problem.markers], (-1, 3))
        )
        weights = problem.weights * ~np.isnan(target[:, 0])
        roots, twists = np.sqrt(weights / max(weights.sum(), 1e-300))[:, None], posture.twists[0]
        moves = (twists[:, 3:] + cross(twists[:, :3], fitted[:, None])) * posture.ancestors[
            bodies, :, None
        ]
        springs = np.sqrt(np.zeros_like(z) if problem.stiffness is None else problem.stiffness)
        errors = [(roots * np.nan_to_num(fitted - target)).ravel(), springs * (z - goal)]
        slopes = [(roots[:, None] * moves.mT).reshape(-1, len(z)), np.diag(springs)]
        own, root = sum(map(len, errors)), np.sqrt(min(self.weight, _EXACT))
        gaps, closing = loop_errors(self.loops, posture)
        errors.append(root * gaps[0])
        slopes.append(root * closing[0])
        for dependent, function, drivers, shares in (
            couplers.coupler_terms(problem.model) if self._soft else ()
        ):
            value, slope, _ = function.evaluate(z[None, drivers] @ shares)
            row = -np.eye(len(z))[[dependent]]
            row[0, drivers] += slope * shares
            errors.append(root * (value - z[dependent]))
            slopes.append(root * row)
        basis = (
            np.eye(len(z))[:, self._free]
            if self._soft
            else coupler_basis(problem.model, z[None], self._free)[0]
        )
        return np.concatenate(errors), np.vstack(slopes) @ basis, fitted, own


def assembled(model: Model, loops: Sequence[Loop], values: Array) -> Array:
    """The nearest to `values` (frames, coordinates) at which couplers and loops hold.

    Where that is far away, they give as they do in OpenSim, with a weight of 20.
    """
    values = couplers.coupled_values(model, values)
    if not loops:
        return values
    problem = Problem(model, [], np.zeros(0), np.where(model.is_dependent(), 0.0, 1e-2))
    nothing = np.zeros((len(values), 0, 3))
    start = Fit(values, np.zeros(len(values)), nothing, np.zeros(values.shape, bool))
    found = Closure(problem, loops).closed(start, nothing, values).values
    if np.abs(found - values).max() < 0.5:
        return found
    return Closure(problem, loops, 20 * 1e-2).closed(start, nothing, values).values
