"""The whole-body wrench of a model whose inertia is being changed, and its derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import State
from natgait.models.model import Model
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.inverse import solve_for_bodies

if TYPE_CHECKING:
    from natgait.solver.kernels.inverse_kernel import Program


@dataclass(frozen=True, eq=False)
class ModelWithInertia:
    """A model with other second `moments` (bodies, 4, 4), each in its body's own frame."""

    model: Model
    moments: Array

    @cached_property
    def _kernel_model(self) -> tuple["Program", Array]:
        from natgait.solver.kernels.program import lower

        program, frames = lower(self.model)
        return program._replace(moments=frames @ self.moments @ frames.mT), frames

    def wrench(self, state: State, root: int) -> Array:
        """(frames, 6): the wrench that `root` needs from the ground, about the ground's origin."""
        state = couplers.enforce(self.model, state)
        return solve_for_bodies(self.model, state, {}, [root], self._kernel_model[0])[3][:, 0]

    def wrench_jacobian(self, state: State, moment_derivatives: Array) -> tuple[Array, Array]:
        """The derivatives of the whole-body wrench.

        The first (frames, 3, coordinates, 6) are with respect to each value, speed and
        acceleration. The second (frames, count, 6) are along `moment_derivatives` (count, bodies,
        4, 4) of J.
        """
        from natgait.solver.kernels import jacobian_kernel

        model, state = self.model, couplers.enforce(self.model, state)
        count, frames = len(state.values), self._kernel_model[1]
        jacobian = np.zeros((count, 3, len(model.coordinate_set), 6))
        regressors = np.empty((count if len(moment_derivatives) else 0, len(frames), 4, 4, 6))
        values, speeds, accelerations = (np.require(part, float, ["C", "A", "W"]) for part in state)
        jacobian_kernel.wrench_jacobian(
            self._kernel_model[0], values, speeds, accelerations, jacobian, regressors
        )
        for dependent, function, drivers, weights in reversed(list(couplers.coupler_terms(model))):
            x, rate, acceleration = (part[:, drivers] @ weights for part in state)
            _, slope, curvature = function.evaluate(x)
            # This is the chain rule through a coupler, without its function's third derivative.
            s0, s1, s2 = (s[:, None] for s in (slope, curvature * rate, curvature * acceleration))
            j0, j1, j2 = jacobian[:, :, dependent].swapaxes(0, 1)
            own = np.stack([s0 * j0 + s1 * j1 + s2 * j2, s0 * j1 + 2 * s1 * j2, s0 * j2], axis=1)
            for driver, weight in zip(drivers, weights, strict=True):
                jacobian[:, :, driver] += weight * own
        if not len(moment_derivatives):
            return jacobian, np.zeros((count, 0, 6))
        flat = (frames @ moment_derivatives @ frames.mT).reshape(len(moment_derivatives), -1)
        return jacobian, flat @ regressors.reshape(count, -1, 6)

    def gauss_newton_terms(
        self, values: Array, spring_wrenches: Array
    ) -> tuple[Array, Array, Array]:
        """The terms of a least-squares problem in weighted points, whose second moments are
        `moments`.

        Its Gauss-Newton matrix is the mass matrix of those points, and its negative gradient is the
        generalized force of the `spring_wrenches` (frames, bodies, 6). This returns the
        coordinates' twists (frames, n, 6), the matrix (frames, n, n) and the negative gradient
        (frames, n).
        """
        from natgait.solver.kernels import jacobian_kernel

        count, n = values.shape
        outputs = np.empty((count, n, 6)), np.empty((count, n, n)), np.empty((count, n))
        values, spring_wrenches = (
            np.require(part, float, ["C", "A", "W"]) for part in (values, spring_wrenches)
        )
        jacobian_kernel.point_normal_equations(
            self._kernel_model[0], values, spring_wrenches, *outputs
        )
        return outputs
