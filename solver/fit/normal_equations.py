"""What trials say of a body's numbers, in a form that adds up over trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """Numbers z with these `names` cost z `curvature` z / 2 - `pull` z.

    The cost is summed over time, of which there are so many `seconds`.
    """

    names: tuple[str, ...]
    curvature: Array
    pull: Array
    seconds: float

    def among(self, names: Sequence[str]) -> "Evidence":
        """The evidence for these numbers, with any others at zero."""
        same = 1.0 * (np.array(names, str)[:, None] == np.array(self.names, str))
        return Evidence(
            tuple(names), same @ self.curvature @ same.T, same @ self.pull, self.seconds
        )

    def given_first(self, value: float) -> "Evidence":
        """The evidence for the other numbers, with the first at this `value`."""
        pull = self.pull - value * self.curvature[0]
        return Evidence(self.names[1:], self.curvature[1:, 1:], pull[1:], self.seconds)

    def __add__(self, other: "Evidence") -> "Evidence":
        names = tuple(dict.fromkeys([*self.names, *other.names]))
        a, b = self.among(names), other.among(names)
        return Evidence(names, a.curvature + b.curvature, a.pull + b.pull, a.seconds + b.seconds)

    def best(self, bounds: Array, prior: float) -> Array:
        """The likeliest numbers within plus and minus their `bounds`.

        Each also costs `prior` z^2 / 2 for every second: skin and model err alike in every stride,
        so more strides must not outvote the prior.
        """
        from scipy.optimize import lsq_linear

        free, numbers = bounds > 0, np.zeros(len(bounds))
        own = prior * max(self.seconds, 1.0) * np.eye(free.sum())
        lower = np.linalg.cholesky(self.curvature[free][:, free] + own)
        target = np.linalg.solve(lower, self.pull[free])
        numbers[free] = lsq_linear(lower.T, target, (-bounds[free], bounds[free]), "bvls").x
        return numbers
