"""Interpolating splines."""

from typing import TYPE_CHECKING, Any

import numpy as np

from natgait.core.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


def natural_spline(x: Array, y: Array, degree: int) -> "BSpline[np.float64]":
    """The natural spline of odd `degree` through rows `y` (samples, ...) at rising `x`.

    Call it with positions, and optionally the order of a derivative.
    """
    from scipy.interpolate import make_interp_spline

    ends: Any = [(order, np.zeros(y.shape[1:])) for order in range((degree + 1) // 2, degree)]
    return make_interp_spline(x, y, k=degree, bc_type=(ends, ends) if ends else None)
