"""Symmetric positive definite systems with narrow bands.

scipy solves these too, and checks them in the tests. Importing it would add a third to `run-tool`.
"""

import numpy as np

from natgait.core.arrays import Array


def solve_block_tridiagonal(diagonal: Array, upper: Array, rhs: Array) -> Array:
    """Solve by cyclic reduction, which eliminates the odd rows of blocks and recurs on the rest.

    `diagonal` is (n, k, k), `upper` (n - 1, k, k) and `rhs` (n, k, columns).
    """
    if len(diagonal) == 1:
        return np.asarray(np.linalg.solve(diagonal, rhs))
    before, after, inverse = upper[::2], upper[1::2], np.linalg.inv(diagonal[1::2])
    odd, inner = len(before), len(after)
    own, back, on = inverse @ rhs[1::2], inverse @ before.mT, inverse[:inner] @ after
    reduced_diagonal, reduced_rhs = diagonal[::2].copy(), rhs[::2].copy()
    reduced_diagonal[:odd] -= before @ back
    reduced_diagonal[1:] -= after.mT @ on
    reduced_rhs[:odd] -= before @ own
    reduced_rhs[1:] -= after.mT @ own[:inner]
    solution = np.empty_like(rhs)
    solution[::2] = even = solve_block_tridiagonal(
        reduced_diagonal, -before[:inner] @ on, reduced_rhs
    )
    own[:inner] -= on @ even[1:]
    solution[1::2] = own - back @ even[:odd]
    return solution


def solve_pentadiagonal(bands: Array, rhs: Array) -> Array:
    """Solve for one `rhs` (n,). The upper `bands` (3, n) are by column, with the diagonal last."""
    padding = np.outer([0, 0, 1], np.ones(len(rhs) % 2))
    far, near, own = np.hstack([bands, padding]).reshape(3, -1, 2).mT
    diagonal = np.array([[own[0], near[1]], [near[1], own[1]]]).transpose(2, 0, 1)
    upper = np.array([[far[0], 0 * far[0]], [near[0], far[1]]]).transpose(2, 0, 1)[1:]
    pairs = np.append(rhs, padding[0]).reshape(-1, 2, 1)
    return solve_block_tridiagonal(diagonal, upper, pairs).ravel()[: len(rhs)]
