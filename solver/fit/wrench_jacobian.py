"""The whole-body wrench of a model whose inertia is being changed, and its derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import State
from natgait.models.model import Model
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.inverse import partly

if TYPE_CHECKING:
    from natgait.solver.kernels.inverse_kernel import Program


@dataclass(frozen=True, eq=False)
class Weighted:
    """A model with other second `moments` (bodies, 4, 4), each in its body's own frame."""

    model: Model
    moments: Array

    @cached_property
    def _lowered(self) -> tuple["Program", Array]:
        from natgait.solver.kernels.program import lower

        program, frames = lower(self.model)
        return program._replace(moments=frames @ self.moments @ frames.mT), frames

    def wrench(self, state: State, root: int) -> Array:
        """(frames, 6): what the body `root` needs from the ground, about the ground's origin."""
        state = couplers.enforce(self.model, state)
        return partly(self.model, state, {}, [root], self._lowered[0])[3][:, 0]

    def slopes(self, state: State, variations: Array) -> tuple[Array, Array]:
        """The wrench's derivatives (frames, 3, coordinates, 6) by each value, speed and
        acceleration, and those (frames, count, 6) by `variations` (count, bodies, 4, 4) of J.
        """
        from natgait.solver.kernels import slope_kernel

        model, state = self.model, couplers.enforce(self.model, state)
        count, frames = len(state.values), self._lowered[1]
        slopes = np.zeros((count, 3, len(model.coordinate_set), 6))
        regressors = np.empty((count if len(variations) else 0, len(frames), 4, 4, 6))
        values, speeds, changes = (np.require(part, float, ["C", "A", "W"]) for part in state)
        slope_kernel.wrench_slopes(self._lowered[0], values, speeds, changes, slopes, regressors)
        for dependent, function, drivers, weights in reversed(list(couplers.indexed(model))):
            x, rate, change = (part[:, drivers] @ weights for part in state)
            _, slope, curvature = function.evaluate(x)
            # The slope changes with time. Its second derivative lacks the function's third.
            s0, s1, s2 = (s[:, None] for s in (slope, curvature * rate, curvature * change))
            j0, j1, j2 = slopes[:, :, dependent].swapaxes(0, 1)
            own = np.stack([s0 * j0 + s1 * j1 + s2 * j2, s0 * j1 + 2 * s1 * j2, s0 * j2], axis=1)
            for driver, weight in zip(drivers, weights, strict=True):
                slopes[:, :, driver] += weight * own
        if not len(variations):
            return slopes, np.zeros((count, 0, 6))
        flat = (frames @ variations @ frames.mT).reshape(len(variations), -1)
        return slopes, flat @ regressors.reshape(count, -1, 6)

    def springs(self, values: Array, pulls: Array) -> tuple[Array, Array, Array]:
        """Take the moments for those of points that springs pull on, with the wrenches `pulls`
        (frames, bodies, 6). Returns the coordinates' twists (frames, n, 6), turn first, the
        stiffness (frames, n, n) and the generalized forces (frames, n).
        """
        from natgait.solver.kernels import slope_kernel

        count, n = values.shape
        filled = np.empty((count, n, 6)), np.empty((count, n, n)), np.empty((count, n))
        values, pulls = (np.require(part, float, ["C", "A", "W"]) for part in (values, pulls))
        slope_kernel.spring_system(self._lowered[0], values, pulls, *filled)
        return filled
