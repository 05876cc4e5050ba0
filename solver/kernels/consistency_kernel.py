"""The augmented Lagrangian iteration of `solver/kinematics/consistency.py`, compiled."""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels.jit import plain_kernel

_PENALTY = 1e7  # alpha over the largest weight. So stiff a penalty converges in a few iterations.
_STEP_TOLERANCE = 1e-6  # m, far below a marker's noise


@plain_kernel
def project_onto_constraints(
    a: Array,
    b: Array,
    c: Array,
    members: Indices,
    sparsity: Indices,
    weights: Array,
    targets: Array,
    ys: Array,
) -> None:
    """Move `ys` (frames, 3 elements) to the weighted least squares of `targets`, under Phi = 0.

    The rows of `members` list each constraint's elements, and those of `sparsity` the columns right
    of the diagonal in the matrix's factor. Each row starts with its count.
    """
    n, rows = len(weights), len(c)
    matrix, step = np.zeros((n, n)), np.zeros(n)
    phi, multipliers, sides = np.zeros(rows), np.zeros(rows), np.zeros((2, 3))
    jacobian = np.zeros((rows, 3 * members.shape[1]))
    columns, counts = np.zeros((rows, 3 * members.shape[1]), np.int64), np.zeros(rows, np.int64)
    for frame in range(len(ys)):
        y = ys[frame]
        for r in range(rows):
            multipliers[r] = 0.0
        for _ in range(100):
            for i in range(n):
                matrix[i, i], step[i] = weights[i], weights[i] * (targets[frame, i] - y[i])
                for k in range(1, sparsity[i, 0] + 1):
                    matrix[i, sparsity[i, k]] = 0.0
            for r in range(rows):
                phi[r], counts[r] = -c[r], 0
                for i in range(3):
                    sides[0, i] = sides[1, i] = 0.0
                    for k in range(1, members[r, 0] + 1):
                        sides[0, i] += a[r, members[r, k]] * y[3 * members[r, k] + i]
                        sides[1, i] += b[r, members[r, k]] * y[3 * members[r, k] + i]
                    phi[r] += sides[0, i] * sides[1, i]
                for k in range(1, members[r, 0] + 1):
                    e = members[r, k]
                    for i in range(3 if 3 * e < n else 0):
                        jacobian[r, counts[r]] = a[r, e] * sides[1, i] + b[r, e] * sides[0, i]
                        columns[r, counts[r]] = 3 * e + i
                        counts[r] += 1
                for k in range(counts[r]):
                    step[columns[r, k]] -= jacobian[r, k] * (_PENALTY * phi[r] + multipliers[r])
                    for j in range(k, counts[r]):
                        matrix[columns[r, k], columns[r, j]] += (
                            _PENALTY * jacobian[r, k] * jacobian[r, j]
                        )
            for i in range(n):
                for k in range(1, sparsity[i, 0] + 1):
                    factor = matrix[i, sparsity[i, k]] / matrix[i, i]
                    step[sparsity[i, k]] -= factor * step[i]
                    for j in range(k, sparsity[i, 0] + 1):
                        matrix[sparsity[i, k], sparsity[i, j]] -= factor * matrix[i, sparsity[i, j]]
            size = 0.0
            for i in range(n - 1, -1, -1):
                for k in range(1, sparsity[i, 0] + 1):
                    step[i] -= matrix[i, sparsity[i, k]] * step[sparsity[i, k]]
                step[i] /= matrix[i, i]
                y[i] += step[i]
                size = max(size, abs(step[i]))
            # With Phi as the step predicts it, its curvature stays out of the multipliers.
            for r in range(rows):
                for k in range(counts[r]):
                    phi[r] += jacobian[r, k] * step[columns[r, k]]
                multipliers[r] += _PENALTY * phi[r]
            if size < _STEP_TOLERANCE:
                break
