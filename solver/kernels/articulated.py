"""The articulated-body algorithm: R^T M R x = R^T Q + tau in linear time, without the matrix.

It is Gaussian elimination from the leaves inwards (Featherstone 1983), in `chain.py`'s notation.
Elimination reduces a subtree to a 6x6 articulated inertia I and a wrench f. Eliminating a
coordinate with twist S, where U = I S and D = S . U, subtracts U U^T / D from I and U (S . f + tau)
/ D from f.
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels.chain import FIRST, MASS, MOMENT, SECOND, ZERO, Six, add_scaled, six
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper

# A body's row holds the upper triangle of I, row by row, and then f.
WRENCH, SIZE = 21, 27
_PACKED_INDEX = np.array(
    [
        [0, 1, 2, 3, 4, 5],
        [1, 6, 7, 8, 9, 10],
        [2, 7, 11, 12, 13, 14],
        [3, 8, 12, 15, 16, 17],
        [4, 9, 13, 16, 18, 19],
        [5, 10, 14, 17, 19, 20],
    ]
)


@helper
def _dot(a: Six, b: Six) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@helper
def _row_product(row: Array, i: int, s: Six) -> float:
    """Row i of I, times s."""
    left = (
        row[_PACKED_INDEX[i, 0]] * s[0]
        + row[_PACKED_INDEX[i, 1]] * s[1]
        + row[_PACKED_INDEX[i, 2]] * s[2]
    )
    return float(
        left
        + (
            row[_PACKED_INDEX[i, 3]] * s[3]
            + row[_PACKED_INDEX[i, 4]] * s[4]
            + row[_PACKED_INDEX[i, 5]] * s[5]
        )
    )


@helper
def _set(row: Array, at: int, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        row[at + i] = values[i]


@helper
def _spatial_inertia(s: Array, row: Array) -> None:
    """A body's own I and f, from its sums."""
    m, x, y, z = s[MASS], s[FIRST], s[FIRST + 1], s[FIRST + 2]
    xx, yy, zz, yz, zx, xy = six(s[SECOND:])
    _set(row, 0, (yy + zz, -xy, -zx, 0.0, -z, y))
    _set(row, 6, (xx + zz, -yz, z, 0.0, -x))
    _set(row, 11, (xx + yy, -y, x, 0.0))
    _set(row, 15, (m, 0.0, 0.0, m, 0.0, m))
    _set(row, WRENCH, six(s[MOMENT:]))


@helper
def _eliminate(row: Array, s: Six, tau: float, pivot: Array) -> None:
    """Leave in `pivot` U / D, and then (S . f + tau) / D."""
    a, b, c = _row_product(row, 0, s), _row_product(row, 1, s), _row_product(row, 2, s)
    u = (a, b, c, _row_product(row, 3, s), _row_product(row, 4, s), _row_product(row, 5, s))
    inverse, f = 1 / _dot(s, u), six(row[WRENCH:])
    share = (_dot(s, f) + tau) * inverse
    for i in range(6):
        pivot[i] = factor = u[i] * inverse
        for j in range(6):
            if j >= i:
                row[_PACKED_INDEX[i, j]] -= factor * u[j]
    pivot[6] = share
    _set(row, WRENCH, add_scaled(f, -share, u))


@helper
def solve(
    p: Program,
    twists: Array,
    sums: Array,
    tau: Array,
    free: Indices,
    rows: Array,
    pivots: Array,
    out: Array,
) -> None:
    """Fill out[: len(free)] with x for the coordinates `free`, which ascend.

    `sums` are each body's own. `rows` (bodies, SIZE) and `pivots` (n, 7) are workspace.
    """
    for body in range(len(rows)):
        _spatial_inertia(sums[body], rows[body])
    k = len(free) - 1
    for body in range(len(rows) - 1, -1, -1):
        while k >= 0 and free[k] >= p.spans[body, 0]:
            _eliminate(rows[body], six(twists[free[k]]), tau[free[k]], pivots[k])
            k -= 1
        if p.inboard[body] >= 0:
            parent, row = rows[p.inboard[body]], rows[body]
            for i in range(SIZE):
                parent[i] += row[i]

    k = 0
    for body in range(len(rows)):  # A row now begins with the rate of its body's twist.
        acceleration = six(rows[p.inboard[body]]) if p.inboard[body] >= 0 else ZERO
        while k < len(free) and free[k] < p.spans[body, 1]:
            out[k] = pivots[k, 6] - _dot(six(pivots[k]), acceleration)
            acceleration = add_scaled(acceleration, out[k], six(twists[free[k]]))
            k += 1
        _set(rows[body], 0, acceleration)
