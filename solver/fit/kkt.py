"""The Karush-Kuhn-Tucker system of the fit: a quadratic cost under constraints in each frame.

    [ H  A^T ] [ step        ]   [ negative_gradient ]
    [ A  -e  ] [ multipliers ] = [ -residual         ]

The unknowns and multipliers are ordered frame by frame, which makes the matrix banded. The body's
parameters enter all frames and form a border, which is eliminated by its Schur complement.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array

# e, which keeps the matrix quasi-definite. It slows convergence in the last digits, and does not
# change the solution.
_REGULARIZATION = 1e-9


@dataclass(frozen=True, eq=False)
class QuadraticCost:
    """The sum over frames of x M x / 2 - g x, plus d B d / 2 for x's second difference d.

    `stiffness` M and `bending` B are (frames, p, p), and `linear_term` g is (frames, p).
    """

    stiffness: Array
    bending: Array
    linear_term: Array

    def negative_gradient(self, x: Array) -> Array:
        """Minus the gradient at `x` (frames, p)."""
        bending_force = np.pad(_matvec(self.bending[1:-1], np.diff(x, 2, axis=0)), ((2, 2), (0, 0)))
        return np.asarray(
            self.linear_term - _matvec(self.stiffness, x) - np.diff(bending_force, 2, axis=0)
        )

    def inner_product(self, a: Array, b: Array) -> float:
        """a H b for two steps (frames, p), divided by the number of frames."""
        return float(np.sum(a * (self.linear_term - self.negative_gradient(b))) / len(a))

    def blocks(self) -> tuple[Array, Array, Array]:
        """The blocks of H on its diagonal (frames, p, p), and on its first and second
        superdiagonal.
        """
        inner = self.bending[1:-1]
        sums = np.zeros((len(inner) + 1, *inner.shape[1:]))
        sums[:-1] += inner
        sums[1:] += inner
        own = self.stiffness.copy()
        for part, rows in ((sums, slice(-1)), (sums, slice(1, None)), (2 * inner, slice(1, -1))):
            own[rows] += part
        sums *= -2
        return own, sums, inner


def _matvec(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


class KktSystem:
    """The matrix for one cost. It is factored again whenever the constraints are linearised."""

    def __init__(self, cost: QuadraticCost, constraints: int, parameters: int) -> None:
        from natgait.solver.kernels import band_kernel

        self._kernel, self._blocks = band_kernel, cost.blocks()
        count, p = cost.linear_term.shape
        self._p, self._m = p, p + constraints
        self._bands = np.empty((count, self._m, 3 * self._m + parameters))

    def factor(self, jacobian: Array, border: Array, penalties: Array) -> Array:
        """Factor the matrix, and return the Schur complement (parameters, parameters) of its
        border.

        `jacobian` (frames, 5, p, constraints) is with respect to the unknowns of the five frames
        around each, and `border` (frames, parameters, constraints) with respect to the body's
        parameters. `penalties` (frames, p) are added to H's diagonal.
        """
        p, m, bands = self._p, self._m, self._bands
        bands.fill(0.0)
        for ahead in range(3):
            start, stop = ahead * m, len(bands) - ahead
            bands[:stop, :p, start : start + p] = self._blocks[ahead]
            bands[:stop, :p, start + p : start + m] = jacobian[ahead:, 2 - ahead]
            if ahead:
                bands[:, p:, start : start + p] = jacobian[:, 2 + ahead].mT
        diagonal = np.arange(m)
        bands[:, diagonal[:p], diagonal[:p]] += penalties
        bands[:, diagonal[p:], diagonal[p:]] = -_REGULARIZATION
        bands[:, p:, 3 * m :] = border.mT
        self._kernel.factor(bands)
        self._border = np.ascontiguousarray(bands[:, :, 3 * m :]).reshape(len(bands) * m, -1)
        self._scaled = self._border / bands[:, diagonal, diagonal].reshape(-1, 1)
        return np.asarray(-self._border.T @ self._scaled)

    def forward_substitute(self, negative_gradient: Array, residual: Array) -> tuple[Array, Array]:
        """The reduced right-hand side, and the right-hand side of the Schur complement."""
        reduced = np.pad(np.hstack([negative_gradient, -residual]), ((0, 2), (0, 0)))
        self._kernel.forward_substitute(self._bands, reduced)
        reduced[-2:] = 0.0
        return reduced, -reduced[:-2].reshape(-1) @ self._scaled

    def back_substitute(self, reduced: Array, parameters: Array) -> Array:
        """The step (frames, p) that goes with this step of the body's `parameters`."""
        reduced[:-2] -= (self._border @ parameters).reshape(-1, self._m)
        self._kernel.back_substitute(self._bands, reduced)
        return reduced[:-2, : self._p]
