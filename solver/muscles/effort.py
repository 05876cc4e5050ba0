"""Static optimisation: the controls of least effort that give the joint moments, frame by frame."""

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.errors import InputError

# A last correction of more than this share of the largest control is more than rounding.
_MAX_CORRECTION = 2e-3


def minimize_effort(
    effects: Array, net_moments: Array, limits: Array, exponent: float = 2.0
) -> Array:
    """The controls x (frames, actuators) of least sum(|x|^exponent), within `limits`.

    Those are (actuators, 2). A unit of each gives the generalized forces `effects` (frames,
    actuators, n), and together they give the `net_moments` (frames, n). A frame in which they
    cannot is NaN.
    """
    if not 1 <= exponent <= 20:
        raise InputError(
            f"the exponent of the activations is {exponent:g}; it must be from 1 to 20"
        )
    if np.any(limits[:, 0] > limits[:, 1]):
        raise InputError("an actuator's least control is above its greatest")
    if exponent == 1:
        return np.array(
            [_solve_linear(*frame, limits) for frame in zip(effects, net_moments, strict=True)]
        )
    controls, solved = _solve_convex(effects, net_moments, limits, exponent)
    # Under a high power, rounding hides the small controls from the multipliers. A last small
    # change of the controls themselves then meets the moments.
    for frame in np.flatnonzero(~solved) if exponent != 2 else ():
        x, rows = controls[frame], slice(frame, frame + 1)
        change, met = _solve_convex(
            effects[rows], net_moments[rows] - x @ effects[rows], limits - x[:, None], 2
        )
        solved[frame] = met[0] and np.abs(change).max() < _MAX_CORRECTION * max(1, np.abs(x).max())
        controls[frame] = (x + change[0]).clip(*limits.T)
    controls[~solved] = np.nan
    return controls


def _solve_convex(
    effects: Array, net_moments: Array, limits: Array, exponent: float
) -> tuple[Array, Mask]:
    from natgait.solver.kernels import effort_kernel

    controls, solved = np.zeros(effects.shape[:2]), np.zeros(len(effects), bool)
    a, b, low, high = (
        np.require(x, float, ["C", "A", "W"]) for x in (effects, net_moments, *limits.T)
    )
    effort_kernel.minimize_effort(a, b, low, high, float(exponent), controls, solved)
    return controls, solved


def _solve_linear(effects: Array, net_moments: Array, limits: Array) -> Array:
    """Each control is the difference of two that are not negative."""
    from scipy.optimize import linprog

    bounds = np.vstack([limits.clip(min=0), (-limits[:, ::-1]).clip(min=0)])
    both = np.vstack([effects, -effects]).T
    found = linprog(np.ones(len(bounds)), A_eq=both, b_eq=net_moments, bounds=bounds.tolist())
    if found.status or found.x is None:
        return np.full(len(effects), np.nan)
    return np.asarray(found.x[: len(effects)] - found.x[len(effects) :])
