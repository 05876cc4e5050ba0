"""Static optimisation: the least effort that gives some generalized forces, compiled.

Minimise sum(|x|^p) subject to A x = b and bounds on x. For multipliers y, each x is known in closed
form from s = A^T y, so Newton's method runs on the dual problem, in the few y alone. A line search
makes it globally convergent, and for p = 2 it ends exactly, once the right bounds are active.
"""

import math

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
from natgait.solver.kernels.jit import helper, plain_kernel, routine

_MAX_ITERATIONS = 200


@helper
def _control(s: float, power: float, low: float, high: float) -> tuple[float, float]:
    """The x that minimises |x|^p - s x within its bounds, and its slope by s."""
    x, slope = s / 2, 0.5
    if power != 2:
        size = max(abs(s), 1e-12)
        x = (size / power) ** (1 / (power - 1))
        x, slope = x * s / size, x / (size * (power - 1))
    return (low, 0.0) if x < low else (high, 0.0) if x > high else (x, slope)


@routine
def _cholesky_solve(matrix: Array, vector: Array) -> None:
    """Cholesky's method in place, on the lower triangle. A pivot never falls below a floor."""
    n = len(vector)
    for i in range(n):
        floor = 1e-13 * matrix[i, i] + 1e-14
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j] if j < i else math.sqrt(max(total, floor))
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(n - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]


@routine
def _line_search(
    s: Array, ds: Array, low: Array, high: Array, power: float, goal: float, start: float
) -> float:
    """The step along `ds` that maximises the dual function, whose derivative at zero is `start`.

    It is infinite if the dual is unbounded, which means that no x is feasible.
    """
    t, near, far = 1.0, 0.0, np.inf
    for _ in range(200):
        derivative, curvature = goal, 0.0
        for m in range(len(s)):
            x, slope = _control(s[m] + t * ds[m], power, low[m], high[m])
            derivative, curvature = derivative - ds[m] * x, curvature + slope * ds[m] ** 2
        if abs(derivative) <= 1e-3 * start:
            return t
        near, far = (t, far) if derivative > 0 else (near, t)
        if near > 1e12:
            return np.inf
        t = t + derivative / curvature if curvature > 0 else np.inf
        if not near < t < far:
            t = 8 * near if far == np.inf else far / 8 if near == 0 else (near + far) / 2
    return near


@helper
def _compress_columns(
    effects: Array, sizes: Array, counts: Indices, rows: Indices, entries: Array
) -> None:
    """Each actuator's entries that are not zero, with every equation scaled to a size of one."""
    for i in range(len(sizes)):
        sizes[i] = 0.0
    for m in range(len(effects)):
        counts[m] = 0
        for i in range(len(sizes)):
            if abs(effects[m, i]) > 1e-9:
                rows[m, counts[m]], entries[m, counts[m]] = i, effects[m, i]
                sizes[i] = max(sizes[i], abs(effects[m, i]))
                counts[m] += 1
    for m in range(len(effects)):
        for k in range(counts[m]):
            entries[m, k] /= sizes[rows[m, k]]


@plain_kernel
def minimize_effort(
    effects: Array,
    needed: Array,
    low: Array,
    high: Array,
    power: float,
    controls: Array,
    solved: Mask,
) -> None:
    """Fill `controls` (frames, actuators), and mark the frames that are `solved`.

    `effects` (frames, actuators, n) are A^T, and `needed` (frames, n) is b. A frame starts from the
    multipliers of the one before.
    """
    _, actuators, n = effects.shape
    y, step, b, sizes, matrix = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, n))
    s, ds, residuals = np.zeros(actuators), np.zeros(actuators), np.zeros(n)
    counts, rows, entries = (
        np.zeros(actuators, np.int64),
        np.zeros((actuators, n), np.int64),
        np.zeros((actuators, n)),
    )
    for frame in range(len(effects)):
        _compress_columns(effects[frame], sizes, counts, rows, entries)
        feasible = True
        for i in range(n):
            b[i] = needed[frame, i] / sizes[i] if sizes[i] > 0 else 0.0
            feasible &= sizes[i] > 0 or abs(needed[frame, i]) < 1e-6
        for _ in range(_MAX_ITERATIONS if feasible else 0):
            for i in range(n):
                residuals[i] = b[i]
                for j in range(i + 1):
                    matrix[i, j] = 0.0
            for m in range(actuators):
                s[m] = 0.0
                for k in range(counts[m]):
                    s[m] += entries[m, k] * y[rows[m, k]]
                controls[frame, m], slope = _control(s[m], power, low[m], high[m])
                for k in range(counts[m]):
                    residuals[rows[m, k]] -= entries[m, k] * controls[frame, m]
                    for j in range(k + 1):  # A least slope at the bounds keeps the step finite.
                        matrix[rows[m, k], rows[m, j]] += (
                            max(slope, 1e-11) * entries[m, k] * entries[m, j]
                        )
            worst = 0.0
            for i in range(n):
                worst, step[i] = max(worst, abs(residuals[i]) / (1 + abs(b[i]))), residuals[i]
            if worst < 1e-10:
                solved[frame] = True
                break
            _cholesky_solve(matrix, step)
            goal = start = 0.0
            for i in range(n):
                goal, start = goal + step[i] * b[i], start + step[i] * residuals[i]
            for m in range(actuators):
                ds[m] = 0.0
                for k in range(counts[m]):
                    ds[m] += entries[m, k] * step[rows[m, k]]
            t = _line_search(s, ds, low, high, power, goal, start)
            if not 0 < t < np.inf:
                solved[frame] = t == 0 and worst < 1e-7  # Rounding has stopped it.
                break
            for i in range(n):
                y[i] += t * step[i]
        for i in range(0 if solved[frame] else n):
            y[i] = 0.0
