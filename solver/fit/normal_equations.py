"""The normal equations of a body's parameters, which can be summed over trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """H z = g for the parameters z with these `names`, whose cost is z H z / 2 - g z.

    H is the `hessian`, and g the `negative_gradient` at z = 0. The cost is an integral over trials
    that last `seconds` in all.
    """

    names: tuple[str, ...]
    hessian: Array
    negative_gradient: Array
    seconds: float

    def select(self, names: Sequence[str]) -> "NormalEquations":
        """The equations in these parameters, with all others fixed at zero."""
        selection = 1.0 * (np.array(names, str)[:, None] == np.array(self.names, str))
        return NormalEquations(
            tuple(names),
            selection @ self.hessian @ selection.T,
            selection @ self.negative_gradient,
            self.seconds,
        )

    def fix_first(self, value: float) -> "NormalEquations":
        """The equations in the other parameters, with the first fixed at `value`."""
        negative_gradient = self.negative_gradient - value * self.hessian[0]
        return NormalEquations(
            self.names[1:], self.hessian[1:, 1:], negative_gradient[1:], self.seconds
        )

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        names = tuple(dict.fromkeys([*self.names, *other.names]))
        a, b = self.select(names), other.select(names)
        return NormalEquations(
            names,
            a.hessian + b.hessian,
            a.negative_gradient + b.negative_gradient,
            a.seconds + b.seconds,
        )

    def solve(self, bounds: Array, prior_weight: float) -> Array:
        """The maximum a posteriori parameters within plus and minus their `bounds`.

        The prior adds `prior_weight` z^2 / 2 for every second. It grows with the duration because
        the errors of skin and model repeat in every stride, and do not average out.
        """
        from scipy.optimize import lsq_linear

        free, parameters = bounds > 0, np.zeros(len(bounds))
        prior_hessian = prior_weight * max(self.seconds, 1.0) * np.eye(free.sum())
        lower = np.linalg.cholesky(self.hessian[free][:, free] + prior_hessian)
        target = np.linalg.solve(lower, self.negative_gradient[free])
        parameters[free] = lsq_linear(lower.T, target, (-bounds[free], bounds[free]), "bvls").x
        return parameters
