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
    dampings: Array = DAMPINGS,
    difference_inwards: bool = False,
) -> Array:
    """Minimise the sum of squares of `residuals`, which maps points (sets, n) to (sets, rows).

    It starts at `x`, and stops early once a step lowers the cost by less than the share
    `tolerance`. `bounds` are (2, n), and an unknown whose bounds are equal is fixed. Differences
    are forward except at an upper bound, or with `difference_inwards` towards the bounds' middle.
    """
    low, high = np.array([-np.inf, np.inf])[:, None] + 0 * x if bounds is None else bounds
    free = np.flatnonzero(low < high)
    for _ in range(max_iterations):
        backward = x > (low + high) / 2 if difference_inwards else x + difference_step > high
        increments = np.where(backward, -difference_step, difference_step)[free]
        values = residuals(np.vstack([x, x + np.eye(len(x))[free] * increments[:, None]]))
        jacobian = (values[1:] - values[0]) / increments[:, None]
        negative_gradient = -jacobian @ values[0]
        active = np.where(negative_gradient < 0, (x <= low)[free], (x >= high)[free])
        active &= negative_gradient != 0
        jacobian[active], negative_gradient[active] = 0.0, 0.0
        eigenvalues, eigenvectors = np.linalg.eigh(jacobian @ jacobian.T)
        steps = negative_gradient @ eigenvectors / (eigenvalues + dampings[:, None])
        candidates = np.tile(x, (len(dampings), 1))
        # Rounding must not move an unknown off its bound, where it would leave the active set.
        candidates[:, free] += steps @ eigenvectors.T * ~active
        costs = np.sum(residuals(candidates := candidates.clip(low, high)) ** 2, axis=1)
        before, best = values[0] @ values[0], int(np.argmin(np.nan_to_num(costs, nan=np.inf)))
        x = candidates[best] if costs[best] < before else x
        if not costs[best] < (1 - tolerance) * before:
            break
    return x
