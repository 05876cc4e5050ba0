"""Integrators for `forward_kernel.py`, compiled. Each runs through some intervals between frames.

Within an interval the inputs are one polynomial, `series` (intervals, terms, inputs) in Chebyshev's
basis, so no step straddles a kink. At the end of each interval a row of `records` gets z, z', the
controller's effort and the feet's contact wrenches. Both return how many intervals they finished.
"""

import numpy as np

from natgait.core.arrays import Array
from natgait.solver.kernels import sphere_kernel
from natgait.solver.kernels.forward_kernel import Plant, Workspace, newton_step, solve_accelerations
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper, kernel

# A run that passes either of these has diverged.
_MAX_SPEED = 1e4  # rad/s or m/s
_MAX_STEPS = 5000  # in one interval
_GAIN_INTERVAL = 4  # Steps between updates of the Kalman gain, which costs far more than a step.
_MEASUREMENT_VARIANCE = 1e-6  # m^2 or rad^2: the motion is taken as known to 1 mm and 1 mrad.


@helper
def _evaluate_chebyshev(series: Array, share: float, out: Array) -> None:
    x = 2 * share - 1
    term, following = 1.0, x
    for i in range(len(out)):
        out[i] = 0.0
    for row in range(len(series)):
        for i in range(len(out)):
            out[i] += term * series[row, i]
        term, following = following, 2 * x * following - term


@helper
def _record(plant: Plant, w: Workspace, x: Array, row: Array) -> bool:
    """Fill a row of the records, and return whether the speeds are still bounded."""
    n, bounded = x.shape[1], True
    for c in range(n):
        row[c], row[n + c] = x[0, c], x[1, c]
        row[2 * n + c] += w.effort[c]
        bounded = bounded and abs(x[1, c]) < _MAX_SPEED
    for s in range(len(plant.feet)):
        sphere_kernel.add_wrench(w.contacts[s], row[3 * n + 6 * plant.feet[s] :])
    return bounded


@kernel
def dop853(
    p: Program,
    plant: Plant,
    w: Workspace,
    x: Array,
    lengths: Array,
    series: Array,
    records: Array,
    tableau: Array,
    tolerance: float,
    next_step: Array,
) -> int:
    """Dormand and Prince's method of order 8. `next_step` keeps the step size between calls.

    `tableau` has a row for each stage with its time last, then the weights and two error estimates.
    """
    n, stages = x.shape[1], len(tableau) - 3
    derivatives, trial = np.zeros((stages, 2, n)), np.zeros((3, n))
    for interval in range(len(lengths)):
        done = 0.0
        for attempt in range(_MAX_STEPS + 1):
            if attempt == _MAX_STEPS:
                return interval
            pieces = np.ceil((1 - done) * lengths[interval] / next_step[0])
            share = (1 - done) / pieces
            h = share * lengths[interval]
            for stage in range(stages + 1):
                for level in range(2):
                    for c in range(n):
                        change = 0.0
                        for j in range(stage):
                            change += tableau[stage, j] * derivatives[j, level, c]
                        trial[level, c] = x[level, c] + h * change
                if stage < stages:
                    _evaluate_chebyshev(
                        series[interval], done + tableau[stage, stages] * share, w.inputs
                    )
                    solve_accelerations(p, plant, w, trial, 0.0)
                    for c in plant.free:
                        derivatives[stage, 0, c], derivatives[stage, 1, c] = (
                            trial[1, c],
                            trial[2, c],
                        )
            fifth = third = 0.0
            for level in range(2):
                for c in plant.free:
                    a = b = 0.0
                    for j in range(stages):
                        a += tableau[stages + 1, j] * derivatives[j, level, c]
                        b += tableau[stages + 2, j] * derivatives[j, level, c]
                    # A speed's error counts as the distance that it makes in a hundredth of a
                    # second.
                    fifth, third = fifth + (a * 0.01**level) ** 2, third + (b * 0.01**level) ** 2
            error = h * fifth / np.sqrt(fifth + 0.01 * third + 1e-300) / tolerance
            if error != error:
                error = 1e9
            next_step[0] = h * min(max(0.9 * (error + 1e-300) ** -0.125, 0.2), 5.0)
            if error <= 1:
                done += share
                for c in plant.free:
                    x[0, c], x[1, c] = trial[0, c], trial[1, c]
                if pieces == 1:
                    break
        _evaluate_chebyshev(series[interval], 1.0, w.inputs)
        solve_accelerations(p, plant, w, x, 0.0)
        if not _record(plant, w, x, records[interval]):
            return interval
    return len(lengths)


@kernel
def _kalman_gain(
    p: Program, plant: Plant, w: Workspace, x: Array, h: float, noise: Array, covariance: Array
) -> Array:
    """Propagate the `covariance` of (z, z') over `h`, update it by measuring z, and return the
    gain.

    `noise` is the intensity of unknown generalized forces (Pamies-Vila 2012, appendix D).
    """
    count, trial = len(plant.free), x.copy()
    solve_accelerations(p, plant, w, trial, 0.0)
    base, half, mass = trial[2].copy(), np.zeros((2 * count, 2 * count)), np.zeros((count, count))
    for i in range(count):
        half[i, count + i] = h / 2
        for j in range(count):
            mass[i, j] = w.matrix[plant.free[i], plant.free[j]]
    for column in range(2 * count):
        level, c = column // count, plant.free[column % count]
        trial[level, c] += 1e-7
        solve_accelerations(p, plant, w, trial, 0.0)
        trial[level, c] = x[level, c]
        for i in range(count):
            half[count + i, column] = h / 2 * (trial[2, plant.free[i]] - base[plant.free[i]]) / 1e-7
    gain = np.zeros((2 * count, count))
    if not abs(half.sum() + covariance.sum()) < 1e200:
        return gain
    backward = np.linalg.inv(np.eye(2 * count) - half)
    noise_input = np.ascontiguousarray(backward[:, count:]) @ (np.linalg.inv(mass) * noise)
    transition = backward @ (np.eye(2 * count) + half)
    prior = transition @ covariance @ transition.T + h * noise_input @ noise_input.T
    cross_covariance = np.ascontiguousarray(prior[:, :count])
    gain = cross_covariance @ np.linalg.inv(
        cross_covariance[:count] + _MEASUREMENT_VARIANCE / _GAIN_INTERVAL * np.eye(count)
    )
    posterior = prior - gain @ cross_covariance.T
    for i in range(2 * count):
        for j in range(2 * count):
            covariance[i, j] = (posterior[i, j] + posterior[j, i]) / 2
    return np.asarray(gain)


@kernel
def trapezoidal(
    p: Program,
    plant: Plant,
    w: Workspace,
    x: Array,
    lengths: Array,
    series: Array,
    records: Array,
    step: float,
    tolerance: float,
    noise: Array,
    covariance: Array,
) -> int:
    """The implicit trapezoidal rule in steps of at most `step`.

    With process `noise`, an extended Kalman filter corrects the state after each step.
    """
    n, count = x.shape[1], len(plant.free)
    old, gain, taken = np.zeros((3, n)), np.zeros((2 * count, count)), 0
    correction = np.zeros(2 * count)
    for interval in range(len(lengths)):
        steps = int(np.ceil(lengths[interval] / step - 1e-6))
        h = lengths[interval] / steps
        if interval == 0:
            _evaluate_chebyshev(series[0], 0.0, w.inputs)
            solve_accelerations(p, plant, w, x, 0.0)
        for index in range(steps):
            _evaluate_chebyshev(series[interval], (index + 1) / steps, w.inputs)
            for c in plant.free:
                old[0, c], old[1, c], old[2, c] = x[0, c], x[1, c], x[2, c]
            for iteration in range(20):
                for c in plant.free:
                    x[1, c] = old[1, c] + h / 2 * (old[2, c] + x[2, c])
                    x[0, c] = old[0, c] + h / 2 * (old[1, c] + x[1, c])
                if iteration == 19 or not newton_step(p, plant, w, x, h, h) * h * h / 4 > tolerance:
                    break
            for c in plant.free:
                x[1, c] = old[1, c] + h / 2 * (old[2, c] + x[2, c])
                x[0, c] = old[0, c] + h / 2 * (old[1, c] + x[1, c])
            for s in range(len(plant.feet)):
                for i in range(3):
                    w.contact_state[s, i] = w.contacts[s, sphere_kernel.STATE + i]
            if len(noise):
                if taken % _GAIN_INTERVAL == 0:
                    gain = (
                        _kalman_gain(p, plant, w, x, _GAIN_INTERVAL * h, noise, covariance)
                        / _GAIN_INTERVAL
                    )
                for i in range(2 * count):
                    correction[i] = 0.0
                    for j in range(count):
                        correction[i] += gain[i, j] * (
                            w.inputs[n + plant.free[j]] - x[0, plant.free[j]]
                        )
                for i in range(2 * count):
                    x[i // count, plant.free[i % count]] += correction[i]
                solve_accelerations(p, plant, w, x, 0.0)
                # The effort is the mean force that would have changed the speeds as much.
                for i in range(count):
                    for j in range(count):
                        impulse = w.matrix[plant.free[i], plant.free[j]] * correction[count + j]
                        records[interval, 2 * n + plant.free[i]] += impulse / lengths[interval]
                taken += 1
        if not _record(plant, w, x, records[interval]):
            return interval
    return len(lengths)
