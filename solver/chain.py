"""Compiled pieces for one state at a time, where each state depends on the one before.

They run the Program of `kernel.py`, whose lanes need independent frames. A body's natural
coordinates T are (3, 4). Each coordinate has a twist S = (w, v): per unit of the coordinate, every
point x that it carries moves at w x x + v. The twists are the columns of matrix R in compact form.
A wrench here is (moment about the origin, force), so that S . wrench is a generalized force.
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.jit import helper
from natgait.solver.kernel import FIXED, IDENTITY, SHIFT, SINE, SLIDE, Program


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
def couple(p: Program, z: Array, slopes: Array) -> None:
    """Set the dependent coordinates, and keep each coupler's slope."""
    first = len(p.kind) - len(p.dependent)
    for k in range(len(p.dependent)):
        z[p.dependent[k]], slopes[k], _ = displacement(p, first + k, z)


@helper
def place(p: Program, z: Array, poses: Array, twists: Array, moves: Array) -> None:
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
                axis, cos, sin = p.axis[step], np.cos(amount), np.sin(amount)
                a, b = (axis + 1) % 3, (axis + 2) % 3
                for i in range(3):
                    j, k = (i + 1) % 3, (i + 2) % 3
                    move[i], move[3 + i] = t[i, axis], t[j, 3] * t[k, axis] - t[k, 3] * t[j, axis]
                    t[i, a], t[i, b] = cos * t[i, a] + sin * t[i, b], cos * t[i, b] - sin * t[i, a]
            for index in range(p.drivers[step, 0], p.drivers[step, 1]):
                gain = p.weight[index] * move[6]
                for i in range(6):
                    twists[p.coordinate[index], i] += gain * move[i]


@helper
def gather(p: Program, rows: Array) -> None:
    """Add to each body's row those of all the bodies that it carries."""
    for body in range(len(p.inboard) - 1, -1, -1):
        if p.inboard[body] >= 0:
            for i in range(rows.shape[1]):
                rows[p.inboard[body], i] += rows[body, i]


# A body's sums, in the ground: mass, first moments, second moments xx yy zz yz zx xy, and a wrench.
MASS, FIRST, SECOND, MOMENT, FORCE, SUMS = 0, 1, 4, 10, 13, 16


@helper
def project(p: Program, twists: Array, sums: Array, matrix: Array, vector: Array) -> None:
    """From gathered sums, fill `matrix` with R^T M R and `vector` with R^T Q."""
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] = 0.0
    for body in range(len(p.inboard)):
        s = sums[body]
        m, hx, hy, hz = s[MASS], s[FIRST], s[FIRST + 1], s[FIRST + 2]
        xx, yy, zz = s[SECOND], s[SECOND + 1], s[SECOND + 2]
        yz, zx, xy = s[SECOND + 3], s[SECOND + 4], s[SECOND + 5]
        for c in range(p.spans[body, 0], p.spans[body, 1]):
            wx, wy, wz, vx, vy, vz = (
                twists[c, 0],
                twists[c, 1],
                twists[c, 2],
                twists[c, 3],
                twists[c, 4],
                twists[c, 5],
            )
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
def reduce(p: Program, slopes: Array, matrix: Array, vector: Array) -> None:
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
def solve_among(
    matrix: Array, vector: Array, among: Indices, damping: float, work: Array, out: Array
) -> None:
    """Solve (matrix + damping) x = vector for the coordinates `among`, into out[: len(among)].

    Eliminating from the leaves inwards keeps a tree's zeros, which are skipped. The diagonal of
    `work` is left with the pivots.
    """
    count = len(among)
    for i in range(count):
        out[i] = vector[among[i]]
        for j in range(i + 1):
            work[i, j] = matrix[among[i], among[j]]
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
