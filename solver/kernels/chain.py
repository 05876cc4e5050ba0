"""Recursive rigid-body algorithms for one state, where each state depends on the one before.

They run the Program of `inverse_kernel.py`, whose own lanes need independent frames. A body's
natural coordinates T are (3, 4). Each coordinate has a twist S = (w, v): per unit of the
coordinate, every point x that it carries moves at w x x + v. The twists are the columns of matrix R
in compact form. A wrench here is (moment about the origin, force), so that S . wrench is a
generalized force.
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels.inverse_kernel import (
    FIXED,
    IDENTITY,
    SHIFT,
    SINE,
    SLIDE,
    Program,
    sincos,
)
from natgait.solver.kernels.jit import helper

# Unsigned, because numba checks every signed index for counting from the end.
_NEXT = np.array([1, 2, 0], np.uint64)


Six = tuple[float, float, float, float, float, float]
ZERO: Six = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def six(row: Array) -> Six:
    """The first six numbers, which the compiler can then keep in registers."""
    return row[0], row[1], row[2], row[3], row[4], row[5]


@helper
def displacement(p: Program, step: int, z: Array) -> tuple[float, float, float]:
    """A step's function of the coordinates, with its slope and its curvature."""
    x = p.offset[step]
    for index in range(p.drivers[step, 0], p.drivers[step, 1]):
        x += p.weight[index] * z[p.coordinate[index]]
    if p.function[step] == IDENTITY:
        return x, 1.0, 0.0
    row, width = p.pieces[step, 0], p.table.shape[1]
    if p.function[step] == SINE:
        wave = p.table[row, width - 2] * np.sin(x)
        return wave + p.table[row, width - 1], p.table[row, width - 2] * np.cos(x), -wave
    while row + 1 < p.pieces[step, 1] and x >= p.table[row + 1, 0]:
        row += 1
    d = x - p.table[row, 1]
    value = slope = half_curvature = 0.0
    for column in range(2, width):
        half_curvature = half_curvature * d + slope
        slope = slope * d + value
        value = value * d + p.table[row, column]
    return value, slope, 2 * half_curvature


@helper
def apply_couplers(p: Program, z: Array, slopes: Array) -> None:
    """Set the dependent coordinates, and keep each coupler's slope."""
    first = len(p.kind) - len(p.dependent)
    for k in range(len(p.dependent)):
        z[p.dependent[k]], slopes[k], _ = displacement(p, first + k, z)


@helper
def forward_kinematics(p: Program, z: Array, poses: Array, twists: Array, moves: Array) -> None:
    """Fill `poses` (bodies, 3, 4), the coordinates' `twists` (n, 6), and `moves` (steps, 8).

    A move is a step's own twist, then the slope and the curvature of its function.
    """
    for c in range(len(twists)):
        for i in range(6):
            twists[c, i] = 0.0
    for body in range(len(p.inboard)):
        t, inboard = poses[body], p.inboard[body]
        for i in range(3):
            for j in range(4):
                t[i, j] = poses[inboard, i, j] if inboard >= 0 else 1.0 * (i == j)
        for step in range(p.steps[body, 0], p.steps[body, 1]):
            kind, m, move = p.kind[step], p.matrix[step], moves[step]
            if kind in (FIXED, SHIFT):
                for i in range(3):
                    u, v, w = t[i, 0], t[i, 1], t[i, 2]
                    t[i, 3] += u * m[0, 3] + v * m[1, 3] + w * m[2, 3]
                    for j in range(3 if kind == FIXED else 0):
                        t[i, j] = u * m[0, j] + v * m[1, j] + w * m[2, j]
                continue
            amount, move[6], move[7] = displacement(p, step, z)
            if kind == SLIDE:
                for i in range(3):
                    move[i], move[3 + i] = (
                        0.0,
                        t[i, 0] * m[0, 3] + t[i, 1] * m[1, 3] + t[i, 2] * m[2, 3],
                    )
                    t[i, 3] += amount * move[3 + i]
            else:
                axis, (sin, cos) = np.uint64(p.axis[step]), sincos(amount)
                a, b = _NEXT[axis], _NEXT[_NEXT[axis]]
                for i in range(3):
                    j, k = (i + 1) % 3, (i + 2) % 3
                    move[i], move[3 + i] = t[i, axis], t[j, 3] * t[k, axis] - t[k, 3] * t[j, axis]
                    t[i, a], t[i, b] = cos * t[i, a] + sin * t[i, b], cos * t[i, b] - sin * t[i, a]
            for index in range(p.drivers[step, 0], p.drivers[step, 1]):
                gain = p.weight[index] * move[6]
                for i in range(6):
                    twists[p.coordinate[index], i] += gain * move[i]


@helper
def accumulate_subtrees(p: Program, rows: Array) -> None:
    """Add to each body's row those of all the bodies that it carries."""
    for body in range(len(p.inboard) - 1, -1, -1):
        if p.inboard[body] >= 0:
            for i in range(rows.shape[1]):
                rows[p.inboard[body], i] += rows[body, i]


# A body's sums, in the ground: mass, first moments, second moments xx yy zz yz zx xy, and a wrench.
MASS, FIRST, SECOND, MOMENT, FORCE, SUMS = 0, 1, 4, 10, 13, 16


@helper
def composite_rigid_body(
    p: Program, twists: Array, sums: Array, matrix: Array, vector: Array
) -> None:
    """From the subtrees' `sums`, fill `matrix` with R^T M R and `vector` with R^T Q."""
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] = 0.0
    for body in range(len(p.inboard)):
        s = sums[body]
        m, hx, hy, hz = s[MASS], s[FIRST], s[FIRST + 1], s[FIRST + 2]
        xx, yy, zz = s[SECOND], s[SECOND + 1], s[SECOND + 2]
        yz, zx, xy = s[SECOND + 3], s[SECOND + 4], s[SECOND + 5]
        for c in range(p.spans[body, 0], p.spans[body, 1]):
            wx, wy, wz, vx, vy, vz = six(twists[c])
            vector[c] = 0.0
            for i in range(6):
                vector[c] += twists[c, i] * s[MOMENT + i]
            momentum = (
                (yy + zz) * wx - xy * wy - zx * wz + hy * vz - hz * vy,
                (xx + zz) * wy - xy * wx - yz * wz + hz * vx - hx * vz,
                (xx + yy) * wz - zx * wx - yz * wy + hx * vy - hy * vx,
                m * vx + wy * hz - wz * hy,
                m * vy + wz * hx - wx * hz,
                m * vz + wx * hy - wy * hx,
            )
            above, stop = body, c + 1
            while above >= 0:
                for d in range(p.spans[above, 0], min(p.spans[above, 1], stop)):
                    entry = 0.0
                    for i in range(6):
                        entry += twists[d, i] * momentum[i]
                    matrix[c, d] = matrix[d, c] = entry
                above = p.inboard[above]


@helper
def reduce_couplers(p: Program, slopes: Array, matrix: Array, vector: Array) -> None:
    """Move the rows and columns of the dependent coordinates onto their drivers."""
    first = len(p.kind) - len(p.dependent)
    for k in range(len(p.dependent) - 1, -1, -1):
        c = p.dependent[k]
        for index in range(p.drivers[first + k, 0], p.drivers[first + k, 1]):
            d, gain = p.coordinate[index], p.weight[index] * slopes[k]
            vector[d] += gain * vector[c]
            for j in range(len(vector)):
                matrix[d, j] += gain * matrix[c, j]
            for j in range(len(vector)):
                matrix[j, d] += gain * matrix[j, c]


@helper
def solve_subset(
    matrix: Array, vector: Array, subset: Indices, damping: float, work: Array, out: Array
) -> None:
    """Solve (matrix + damping) x = vector for the coordinates `subset`, into out[: len(among)].

    Eliminating from the leaves inwards keeps a tree's zeros, which are skipped. The diagonal of
    `work` is left with the pivots.
    """
    count = len(subset)
    for i in range(count):
        out[i] = vector[subset[i]]
        for j in range(i + 1):
            work[i, j] = matrix[subset[i], subset[j]]
        work[i, i] += damping
    for k in range(count - 1, -1, -1):
        inverse = 1 / work[k, k]
        for i in range(k):
            if work[k, i] != 0:
                factor = work[k, i] * inverse
                out[i] -= factor * out[k]
                for j in range(i + 1):
                    work[i, j] -= factor * work[k, j]
    for k in range(count):
        for i in range(k):
            out[k] -= work[k, i] * out[i]
        out[k] /= work[k, k]


@helper
def add_scaled(a: Six, k: float, b: Six) -> Six:
    x, y, z = a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]
    return x, y, z, a[3] + k * b[3], a[4] + k * b[4], a[5] + k * b[5]


@helper
def _motion_cross(v: Six, s: Six) -> Six:
    """The spatial cross product v x s: the rate of a twist s that a body with twist v carries."""
    return (
        v[1] * s[2] - v[2] * s[1],
        v[2] * s[0] - v[0] * s[2],
        v[0] * s[1] - v[1] * s[0],
        v[1] * s[5] - v[2] * s[4] + v[4] * s[2] - v[5] * s[1],
        v[2] * s[3] - v[0] * s[5] + v[5] * s[0] - v[3] * s[2],
        v[0] * s[4] - v[1] * s[3] + v[3] * s[1] - v[4] * s[0],
    )


@helper
def propagate_motion(
    p: Program, moves: Array, rates: Array, accelerations: Array, motions: Array
) -> None:
    """Fill `motions` (bodies, 12) with each body's twist and its rate, from z' and z''."""
    for body in range(len(p.inboard)):
        inboard, v, a = p.inboard[body], ZERO, ZERO
        if inboard >= 0:
            v, a = six(motions[inboard]), six(motions[inboard, 6:])
        for step in range(p.steps[body, 0], p.steps[body, 1]):
            if p.kind[step] in (FIXED, SHIFT):
                continue
            move, rate, acceleration = moves[step], 0.0, 0.0
            for index in range(p.drivers[step, 0], p.drivers[step, 1]):
                rate += p.weight[index] * rates[p.coordinate[index]]
                acceleration += p.weight[index] * accelerations[p.coordinate[index]]
            s, rate, acceleration = (
                six(move),
                move[6] * rate,
                move[6] * acceleration + move[7] * rate * rate,
            )
            a = add_scaled(add_scaled(a, acceleration, s), rate, _motion_cross(v, s))
            v = add_scaled(v, rate, s)
        for i in range(6):
            motions[body, i], motions[body, 6 + i] = v[i], a[i]


@helper
def apply_couplers_with_rates(
    p: Program, z: Array, rates: Array, accelerations: Array, slopes: Array
) -> None:
    """Set the dependent coordinates with their two derivatives, and keep each coupler's slope."""
    first = len(p.kind) - len(p.dependent)
    for k in range(len(p.dependent)):
        c, rate, acceleration = p.dependent[k], 0.0, 0.0
        z[c], slopes[k], curvature = displacement(p, first + k, z)
        for index in range(p.drivers[first + k, 0], p.drivers[first + k, 1]):
            rate += p.weight[index] * rates[p.coordinate[index]]
            acceleration += p.weight[index] * accelerations[p.coordinate[index]]
        rates[c], accelerations[c] = (
            slopes[k] * rate,
            slopes[k] * acceleration + curvature * rate * rate,
        )


@helper
def _dot4(a: Array, b: Array) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])


@helper
def inertias_and_wrenches(p: Program, poses: Array, motions: Array, sums: Array) -> None:
    """Fill each body's own `sums`: its inertia in the ground, and Q - T'' J as a wrench."""
    for body in range(len(p.inboard)):
        t, j, v, s = poses[body], p.moments[body], motions[body], sums[body]
        for i in range(SUMS):
            s[i] = 0.0
        s[MASS] = j[3, 3]
        for column in range(4):
            # This column of T J, and the acceleration that the body's motion gives to T's.
            x, y, z = _dot4(t[0], j[column]), _dot4(t[1], j[column]), _dot4(t[2], j[column])
            a, b, c, point = t[0, column], t[1, column], t[2, column], 1.0 * (column == 3)
            da = v[1] * c - v[2] * b + point * v[3]
            db = v[2] * a - v[0] * c + point * v[4]
            dc = v[0] * b - v[1] * a + point * v[5]
            fa = point * (p.gravity[0] - v[9]) - (v[7] * c - v[8] * b + v[1] * dc - v[2] * db)
            fb = point * (p.gravity[1] - v[10]) - (v[8] * a - v[6] * c + v[2] * da - v[0] * dc)
            fc = point * (p.gravity[2] - v[11]) - (v[6] * b - v[7] * a + v[0] * db - v[1] * da)
            s[SECOND] += x * a
            s[SECOND + 1] += y * b
            s[SECOND + 2] += z * c
            s[SECOND + 3] += y * c
            s[SECOND + 4] += z * a
            s[SECOND + 5] += x * b
            s[MOMENT] += y * fc - z * fb
            s[MOMENT + 1] += z * fa - x * fc
            s[MOMENT + 2] += x * fb - y * fa
            s[FORCE] += j[3, column] * fa
            s[FORCE + 1] += j[3, column] * fb
            s[FORCE + 2] += j[3, column] * fc
            s[FIRST], s[FIRST + 1], s[FIRST + 2] = x, y, z  # The last column stays.


@helper
def add_point_force(
    s: Array, x: float, y: float, z: float, fx: float, fy: float, fz: float
) -> None:
    """Add a force at a point to a body's sums."""
    s[MOMENT] += y * fz - z * fy
    s[MOMENT + 1] += z * fx - x * fz
    s[MOMENT + 2] += x * fy - y * fx
    s[FORCE] += fx
    s[FORCE + 1] += fy
    s[FORCE + 2] += fz


@helper
def transform_point(t: Array, local: Array) -> tuple[float, float, float]:
    """The ground position of the point `local` of a body with the pose `t`."""
    x, y, z = local[0], local[1], local[2]
    return (
        t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3],
        t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3],
        t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3],
    )


@helper
def point_velocity(twist: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The velocity of the point (x, y, z) under a `twist`."""
    return (
        twist[3] + twist[1] * z - twist[2] * y,
        twist[4] + twist[2] * x - twist[0] * z,
        twist[5] + twist[0] * y - twist[1] * x,
    )
