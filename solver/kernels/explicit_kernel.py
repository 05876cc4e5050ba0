"""The explicit form's constraints, compiled. `solver/dynamics/explicit.py` has the notation.

A body's constraints hold only its own elements and its inboard body's, and are as many as the
coordinates that it adds. So Phi_q is block triangular, and one pass from the root solves

    Phi'' + 2 alpha Phi' + alpha^2 Phi = 0     for     q'' = R z'' + p.
"""

from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels.jit import helper, kernel, routine

# A body has no more constraints than this.
_MAX_CONSTRAINTS = 12


class Blocks(NamedTuple):
    """For each body. Its `elements` (bodies, 12) start with the `new` ones, and end in -1."""

    rows: Indices  # (bodies, 2) the first of its constraints, and the last + 1
    spans: Indices  # (bodies, 2) the same of its joint's coordinates
    new: Indices
    elements: Indices
    maps: Array  # (bodies, elements, 4) its inboard body's C
    a: Array  # (constraints, elements)
    b: Array
    c: Array
    columns: Array  # (constraints, 4) what X multiplies; zero in a row of a rigid body


@helper
def _dot(u: Array, v: Array) -> float:
    return float(u[0] * v[0] + u[1] * v[1] + u[2] * v[2])


@routine
def _solve_block(rows: Array, size: int) -> None:
    """Gauss-Jordan elimination with row pivots. The right sides are the last columns."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(rows[i, k]) > abs(rows[pivot, k]) else pivot
        scale = 1 / rows[pivot, k]
        for j in range(k, rows.shape[1]):
            rows[pivot, j], rows[k, j] = rows[k, j], rows[pivot, j] * scale
        for i in range(size):
            factor = rows[i, k]
            for j in range(k, rows.shape[1] if i != k and factor != 0 else 0):
                rows[i, j] -= factor * rows[k, j]


@kernel
def eliminate_constraints(
    blocks: Blocks, y: Array, yd: Array, zd: Array, joints: Array, alpha: float
) -> Array:
    """(elements, 3, n + 1): R, then p.

    `joints` (3 + 6, bodies, 4, 4) are each joint's X, its two time derivatives at constant z', and
    its slopes by the joint's first to sixth coordinate.
    """
    n = len(zd)
    out, matrix = (
        np.zeros((len(y), 3, n + 1)),
        np.zeros((_MAX_CONSTRAINTS, _MAX_CONSTRAINTS + n + 1)),
    )
    rhs = matrix[:, _MAX_CONSTRAINTS:]
    # a Y for each of `joints`; then a Y', a' Y', b Y and b Y'.
    parts, sums = np.zeros((12, 9)), np.zeros((13, 3))
    for body in range(len(blocks.new)):
        first, size = blocks.rows[body, 0], 3 * blocks.new[body]
        elements, count = blocks.elements[body], 0
        while count < len(elements) and elements[count] >= 0:
            count += 1
        for r in range(size):
            row = first + r
            for k in range(13):
                sums[k, 0] = sums[k, 1] = sums[k, 2] = 0.0
            for slot in range(count):
                e = elements[slot]
                for k in range(9):
                    part = blocks.a[row, e] if k == 0 else 0.0
                    for i in range(4):
                        for j in range(4):
                            part += (
                                blocks.maps[body, e, i]
                                * joints[k, body, i, j]
                                * blocks.columns[row, j]
                            )
                    parts[slot, k] = part
                for i in range(3):
                    for k in range(9):
                        sums[k, i] += parts[slot, k] * y[e, i]
                    sums[9, i] += parts[slot, 0] * yd[e, i]
                    sums[10, i] += parts[slot, 1] * yd[e, i]
                    sums[11, i] += blocks.b[row, e] * y[e, i]
                    sums[12, i] += blocks.b[row, e] * yd[e, i]
            ay, by, rate = sums[0], sums[11], sums[12]
            phi, speed = (
                _dot(ay, by) - blocks.c[row],
                _dot(sums[1], by) + _dot(sums[9], by) + _dot(ay, rate),
            )
            gamma = _dot(sums[2], by) + 2 * (
                _dot(sums[10], by) + _dot(sums[1], rate) + _dot(sums[9], rate)
            )
            for j in range(n):
                rhs[r, j] = 0.0
            rhs[r, n] = -gamma - 2 * alpha * speed - alpha * alpha * phi
            for c in range(blocks.spans[body, 0], blocks.spans[body, 1]):
                rhs[r, c] = -_dot(sums[3 + c - blocks.spans[body, 0]], by)
            for slot in range(count):
                e = elements[slot]
                for i in range(3):
                    slope = parts[slot, 0] * by[i] + blocks.b[row, e] * ay[i]
                    if 3 * slot < size:
                        matrix[r, 3 * slot + i] = slope
                    elif slope != 0:
                        for j in range(n + 1):
                            rhs[r, j] -= slope * out[e, i, j]
        _solve_block(matrix, size)
        for r in range(size):
            for j in range(n + 1):
                out[elements[r // 3], r % 3, j] = rhs[r, j]
    return out
