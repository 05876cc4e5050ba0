"""What trials say of a body's numbers, in a form that adds up over trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Numbers z with these `names` cost z `hessian` z / 2 - `negative_gradient` z.

    The cost is summed over time, of which there are so many `seconds`.
    """

    names: tuple[str, ...]
    hessian: Array
    negative_gradient: Array
    seconds: float

    def select(self, names: Sequence[str]) -> "NormalEquations":
        """The evidence for these numbers, with any others at zero."""
        selection = 1.0 * (np.array(names, str)[:, None] == np.array(self.names, str))
        return NormalEquations(
            tuple(names),
            selection @ self.hessian @ selection.T,
            selection @ self.negative_gradient,
            self.seconds,
        )

    def fix_first(self, value: float) -> "NormalEquations":
        """The evidence for the other numbers, with the first at this `value`."""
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
        """The likeliest numbers within plus and minus their `bounds`.

        Each also costs `prior_weight` z^2 / 2 for every second: skin and model err alike in every stride,
        so more strides must not outvote the prior.
        """
        from scipy.optimize import lsq_linear

        free, parameters = bounds > 0, np.zeros(len(bounds))
        prior_hessian = prior_weight * max(self.seconds, 1.0) * np.eye(free.sum())
        lower = np.linalg.cholesky(self.hessian[free][:, free] + prior_hessian)
        target = np.linalg.solve(lower, self.negative_gradient[free])
        parameters[free] = lsq_linear(lower.T, target, (-bounds[free], bounds[free]), "bvls").x
        return parameters
