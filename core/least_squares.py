"""Levenberg-Marquardt for residuals that are cheap only when many points are evaluated at once.

scipy's solvers try one step at a time, and spend most of such a problem's time in factoring its
tall Jacobian. Here one batch gives the Jacobian by finite differences, and another tries the steps
(J^T J + lambda I) dx = -J^T r for every damping lambda.
"""

from collections.abc import Callable

import numpy as np

from natgait.core.arrays import Array

# Half decades that span from Gauss-Newton to gradient steps, for residuals and unknowns near 1.
DAMPINGS = 10.0 ** np.arange(-4, 2.1, 0.5)


def levenberg_marquardt(
    residuals: Callable[[Array], Array],
    x: Array,
    max_iterations: int,
    difference_step: float,
    tolerance: float,
    bounds: Array | None = None,
    damping_scale: float = 1.0,
) -> Array:
    """Minimise the sum of squares of `residuals`, which maps points (sets, n) to (sets, rows).

    It starts at `x`, and stops early once a step lowers the cost by less than the share
    `tolerance`. `bounds` are (2, n), and an unknown whose bounds are equal is fixed.
    """
    low, high = np.array([-np.inf, np.inf])[:, None] + 0 * x if bounds is None else bounds
    free = np.flatnonzero(low < high)
    for _ in range(max_iterations):
        increments = np.where(x + difference_step > high, -difference_step, difference_step)[free]
        values = residuals(np.vstack([x, x + np.eye(len(x))[free] * increments[:, None]]))
        jacobian = (values[1:] - values[0]) / increments[:, None]
        negative_gradient = -jacobian @ values[0]
        active = ((x <= low)[free] & (negative_gradient < 0)) | (
            (x >= high)[free] & (negative_gradient > 0)
        )
        jacobian[active], negative_gradient[active] = 0.0, 0.0
        eigenvalues, eigenvectors = np.linalg.eigh(jacobian @ jacobian.T)
        candidates = np.tile(x, (len(DAMPINGS), 1))
        candidates[:, free] += (
            negative_gradient @ eigenvectors / (eigenvalues + damping_scale * DAMPINGS[:, None])
        ) @ eigenvectors.T
        costs = np.sum(residuals(candidates := candidates.clip(low, high)) ** 2, axis=1)
        before, best = values[0] @ values[0], int(np.argmin(np.nan_to_num(costs, nan=np.inf)))
        x = candidates[best] if costs[best] < before else x
        if not costs[best] < (1 - tolerance) * before:
            break
    return x
