"""Hill-type muscles, compiled: their curves, and the equilibrium of fibre and tendon."""

import math
from typing import NamedTuple

from natgait.core.arrays import Array, Indices, Mask
from natgait.solver.kernels.jit import helper, plain_kernel, routine

ACTIVE, VELOCITY, PASSIVE, TENDON = range(4)


class HillArrays(NamedTuple):
    knots: Array  # (count, 3) of every curve
    spans: Indices  # (muscles, 4, 2) each curve's first and last knot
    optimal_fiber_length: Array  # (muscles,) m
    tendon_slack_length: Array  # m
    height: Array  # the fibre's constant height over the tendon's line
    min_fiber_length: Array
    max_velocity: Array  # m/s
    damping: Array
    thelen: Mask  # Its greatest speed falls with its activation.


@helper
def _curve(h: HillArrays, m: int, which: int, x: float) -> tuple[float, float]:
    """The value and the slope."""
    k, low, high = h.knots, h.spans[m, which, 0], h.spans[m, which, 1]
    if not k[low, 0] < x < k[high, 0]:
        end = low if x <= k[low, 0] else high
        return k[end, 1] + k[end, 2] * (x - k[end, 0]), k[end, 2]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if k[middle, 0] <= x else (low, middle)
    width = k[high, 0] - k[low, 0]
    t, chord, a, b = (
        (x - k[low, 0]) / width,
        (k[high, 1] - k[low, 1]) / width,
        k[low, 2],
        k[high, 2],
    )
    second, third = 3 * chord - 2 * a - b, a + b - 2 * chord
    return k[low, 1] + width * t * (a + t * (second + t * third)), a + t * (
        2 * second + 3 * t * third
    )


@routine
def _invert_curve(
    h: HillArrays,
    m: int,
    which: int,
    gain: float,
    damping: float,
    goal: float,
    low: float,
    high: float,
) -> float:
    """The x between `low` and `high` at which the rising gain curve(x) + damping x is `goal`.

    It is Newton's method, safeguarded by bisection.
    """
    x = (low + high) / 2
    for _ in range(80):
        y, slope = _curve(h, m, which, x)
        residual, slope = gain * y + damping * x - goal, gain * slope + damping
        if abs(residual) < 1e-12 or high - low < 1e-12:
            break
        low, high = (low, x) if residual > 0 else (x, high)
        x = x - residual / slope if slope > 0 else low
        x = x if low < x < high else (low + high) / 2
    return x


@plain_kernel
def evaluate_curve(h: HillArrays, which: int, inverse: bool, x: Array, y: Array) -> None:
    """Fill `y` (frames, muscles) with each muscle's curve at `x`, or the tendon's inverse."""
    for frame in range(len(x)):
        for m in range(x.shape[1]):
            if inverse:
                y[frame, m] = _invert_curve(h, m, which, 1.0, 0.0, max(x[frame, m], 1e-9), 1.0, 2.0)
            else:
                y[frame, m] = _curve(h, m, which, x[frame, m])[0]


@routine
def _equilibrium_residual(
    h: HillArrays, m: int, a: float, length: float, rate: float, fibre: float
) -> tuple[float, float]:
    """The fibre's force along the tendon less the tendon's, and its approximate derivative by the
    fibre's length.

    Fibre and tendon share the path's `rate` of lengthening as two springs in series would.
    """
    cos = math.sqrt(max(1 - (h.height[m] / fibre) ** 2, 1e-6))
    fl, fl_slope = _curve(h, m, ACTIVE, fibre / h.optimal_fiber_length[m])
    fp, fp_slope = _curve(h, m, PASSIVE, fibre / h.optimal_fiber_length[m])
    stretch = (length - fibre * cos) / h.tendon_slack_length[m]
    ft, ft_slope = _curve(h, m, TENDON, stretch)
    tendon, cos_slope, fv = ft_slope / h.tendon_slack_length[m], (1 - cos**2) / (fibre * cos), 1.0
    for _ in range(6):
        force = a * fl * fv + fp
        own = (a * fl_slope * fv + fp_slope) / h.optimal_fiber_length[m] * cos + force * cos_slope
        if rate == 0 or stretch <= 1:
            break
        share = tendon / max(own * cos + tendon, 0.5 * tendon, 1e-300)
        speed = cos * share * rate / (h.max_velocity[m] * (0.25 + 0.75 * a))
        before, fv = fv, max(_curve(h, m, VELOCITY, speed)[0], 0.0)
        if abs(fv - before) < 1e-7:
            break
    return (a * fl * fv + fp) * cos - ft, own + tendon / cos


@plain_kernel
def equilibrate(
    h: HillArrays, activations: Array, lengths: Array, rates: Array, fibres: Array
) -> None:
    """Fill `fibres` (frames, muscles) with the lengths at which fibre and tendon forces are equal.

    As in OpenSim's definition of these muscles, only Thelen's fibre has a velocity in equilibrium.
    """
    for m in range(fibres.shape[1]):
        stretch = 1.01
        for frame in range(len(fibres)):
            a, length = activations[frame, m], lengths[frame, m]
            rate = rates[frame, m] if h.thelen[m] else 0.0
            low, high = (
                h.min_fiber_length[m],
                math.hypot(h.height[m], max(length - 0.8 * h.tendon_slack_length[m], 0.0)),
            )
            x = max(
                math.hypot(h.height[m], max(length - stretch * h.tendon_slack_length[m], 0.0)), low
            )
            for count in range(100 if high > low else 0):
                residual, slope = _equilibrium_residual(h, m, a, length, rate, x)
                if abs(residual) < 1e-9 or high - low < 1e-13:
                    break
                low, high = (low, x) if residual > 0 else (x, high)
                x = x - residual / slope if slope > 0 and count < 30 else low
                x = x if low < x < high else (low + high) / 2
            fibres[frame, m] = x
            along = math.sqrt(max(x**2 - h.height[m] ** 2, 0.0))
            stretch = max((length - along) / h.tendon_slack_length[m], 1.001)


@plain_kernel
def fiber_velocities(h: HillArrays, gains: Array, forces: Array, found: Array) -> None:
    """Fill `found` (frames, muscles) with the v at which gain fv(v) + damping v is the force."""
    for frame in range(len(gains)):
        for m in range(gains.shape[1]):
            most = 1e4 if h.damping[m] > 0 else 10.0
            found[frame, m] = _invert_curve(
                h, m, VELOCITY, gains[frame, m], h.damping[m], forces[frame, m], -most, most
            )
