"""Natural interpolating splines.

scipy has them, and checks these in the tests. Importing it takes longer than a whole run of
OpenSim's inverse dynamics tool should, so the few lines are here.

A natural spline of degree 2m - 1 is the piecewise polynomial through the samples with the least
squared m-th derivative. Its unknowns are the first m - 1 derivatives at the samples.
"""

from dataclasses import dataclass
from functools import cache
from math import perm
from typing import Any

import numpy as np

from natgait.core.arrays import Array
from natgait.core.banded import solve_block_tridiagonal


@dataclass(frozen=True, eq=False)
class NaturalSpline:
    """`derivatives` (samples, m, columns) are those of order 0 to m - 1 at the knots `x`.

    `shape` is that of one sample.
    """

    x: Array
    derivatives: Array
    shape: tuple[int, ...]

    def __call__(self, at: Array, order: int = 0) -> Array:
        """The derivative of that `order` at `at` (count,). The end pieces continue outside."""
        m = self.derivatives.shape[1]
        if at is self.x and order < m:
            return self.derivatives[:, order].reshape(-1, *self.shape).copy()
        piece = (np.searchsorted(self.x, at, "right") - 1).clip(0, len(self.x) - 2)
        step = (self.x[piece + 1] - self.x[piece])[:, None]
        powers = ((at - self.x[piece])[:, None] / step) ** (np.arange(2 * m) - order).clip(min=0)
        weights = powers * [perm(k, order) for k in range(2 * m)] @ _hermite(m)
        weights *= step ** (np.arange(2 * m) % m - order)
        ends = np.concatenate([self.derivatives[piece], self.derivatives[piece + 1]], axis=1)
        start = ends[:, 0].copy()
        ends[:, [0, m]] -= start[:, None]  # A large value would round away its own derivatives.
        values = np.einsum("nk,nkc->nc", weights, ends) + (0 if order else start)
        return np.asarray(values.reshape(-1, *self.shape))


def natural_spline(x: Array, y: Array, degree: int) -> NaturalSpline:
    """The natural spline of odd `degree` through rows `y` (samples, ...) at rising `x`."""
    m, rows, step = (degree + 1) // 2, y.reshape(len(x), -1), np.diff(x)[:, None, None]
    derivatives = np.zeros((len(x), m, rows.shape[1]))
    derivatives[:, 0] = rows
    if m > 3:  # Only a model's function has this degree, where uneven steps need B-splines.
        from scipy.interpolate import make_interp_spline

        free: Any = [(order, 0 * rows[0]) for order in range(m, degree)]
        exact = make_interp_spline(x, rows, k=degree, bc_type=(free, free))
        derivatives[:, 1:] = np.stack([exact(x, order) for order in range(1, m)], axis=1)
    elif m > 1:
        k, orders = np.arange(2 * m), np.arange(2 * m) % m
        factors = np.array([perm(power, m) for power in k])
        gram = np.outer(factors, factors) / (k[:, None] + k - degree).clip(min=1)
        energy = np.rint(_hermite(m).T @ gram @ _hermite(m)) * step ** (
            orders[:, None] + orders - degree
        )
        first, last, rise = slice(1, m), slice(m + 1, None), np.diff(rows, axis=0)[:, None]
        diagonal, rhs = np.zeros((len(x), m - 1, m - 1)), np.zeros_like(derivatives[:, 1:])
        for nodes, end in ((slice(-1), first), (slice(1, None), last)):
            diagonal[nodes] += energy[:, end, end]
            rhs[nodes] -= energy[:, end, m, None] * rise
        derivatives[:, 1:] = solve_block_tridiagonal(diagonal, energy[:, first, last], rhs)
    return NaturalSpline(x, derivatives, y.shape[1:])


@cache
def _hermite(m: int) -> Array:
    """From m derivatives at 0 and m at 1 to a polynomial's coefficients, lowest power first."""
    powers = range(2 * m)
    ends = [[perm(k, d) * (end or k == d) for k in powers] for end in (0, 1) for d in range(m)]
    return np.asarray(np.linalg.inv(np.array(ends, float)))
