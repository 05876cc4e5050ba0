"""Least squares for residuals that are cheap only when many points are evaluated at once.

scipy's solvers try one step at a time, and spend most of such a problem's time in factoring its
tall Jacobian. Here one batch gives the Jacobian, and another tries every damping.
"""

from collections.abc import Callable

import numpy as np

from natgait.core.arrays import Array

DAMPINGS = 10.0 ** np.arange(-4, 2.1, 0.5)


def descended(
    residuals: Callable[[Array], Array],
    x: Array,
    steps: int,
    nudge: float,
    settled: float,
    bounds: Array | None = None,
    scale: float = 1.0,
) -> Array:
    """`x` after up to so many Levenberg-Marquardt `steps`, or once one gains less than the share
    `settled` of the sum of squares. `residuals` takes points (sets, n) to (sets, rows).

    `bounds` are (2, n); an unknown whose bounds are equal stays. `scale` multiplies the dampings.
    """
    low, high = np.array([-np.inf, np.inf])[:, None] + 0 * x if bounds is None else bounds
    free = np.flatnonzero(low < high)
    for _ in range(steps):
        nudges = np.where(x + nudge > high, -nudge, nudge)[free]
        values = residuals(np.vstack([x, x + np.eye(len(x))[free] * nudges[:, None]]))
        slopes = (values[1:] - values[0]) / nudges[:, None]
        downhill = -slopes @ values[0]
        held = ((x <= low)[free] & (downhill < 0)) | ((x >= high)[free] & (downhill > 0))
        slopes[held], downhill[held] = 0.0, 0.0
        curvatures, axes = np.linalg.eigh(slopes @ slopes.T)
        tried = np.tile(x, (len(DAMPINGS), 1))
        tried[:, free] += (downhill @ axes / (curvatures + scale * DAMPINGS[:, None])) @ axes.T
        costs = np.sum(residuals(tried := tried.clip(low, high)) ** 2, axis=1)
        before, best = values[0] @ values[0], int(np.argmin(np.nan_to_num(costs, nan=np.inf)))
        x = tried[best] if costs[best] < before else x
        if not costs[best] < (1 - settled) * before:
            break
    return x
