"""Derivatives that the fit to the plates needs, for many frames.

With T as a 4x4 matrix and G = [0 0 0 g], the whole-body wrench is that of the natural force
N = sum (T'' - G) J T^T. A coordinate's twist, as a 4x4 matrix X, changes every body that it carries
by dT = X T, so that

    dN = X'' sum(T J T^T) + 2 X' sum(T' J T^T) + X sum(T'' J T^T) + N X^T.
"""

import numpy as np

from natgait.core.arrays import Array
from natgait.solver.kernels import chain
from natgait.solver.kernels.chain import MOMENT, SUMS
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper, plain_kernel, routine

# T and the twists are differenced over this time (s), along the state's own parabola. Seven digits
# remain, and no joint's function needs a third derivative.
_DIFFERENCE_STEP = 1e-4


@routine
def _forward_kinematics(p: Program, z: Array, poses: Array, twists: Array, moves: Array) -> None:
    chain.forward_kinematics(p, z, poses, twists, moves)


@helper
def _central_differences(three: Array) -> None:
    """Replace rows now, before and after by the value and its two time derivatives."""
    for k in range(three.shape[1]):
        now, before, after = three[0, k], three[1, k], three[2, k]
        three[1, k] = (after - before) / (2 * _DIFFERENCE_STEP)
        three[2, k] = (after - 2 * now + before) / _DIFFERENCE_STEP**2


@routine
def _add_wrench(out: Array, gain: float, twist: Array, sums: Array) -> None:
    """Add `gain` times the wrench of X `sums`, where the 4x4 `sums` are flat, row by row."""
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for column in range(4):
            entry = twist[j] * sums[4 * k + column] - twist[k] * sums[4 * j + column]
            entry = gain * (entry + twist[3 + i] * sums[12 + column])
            if column == 3:
                out[i] += entry
            elif column == j:
                out[3 + k] -= entry
            elif column == k:
                out[3 + j] += entry


@routine
def _products(p: Program, body: int, t: Array, sums: Array) -> None:
    """One body's T J T^T, T' J T^T, and T'' J T^T - N^T. `t` (3, 3, 4) is T, T' and T''."""
    j = p.moments[body]
    for k in range(48):
        sums[k] = 0.0
    for column in range(4):
        for inner in range(4):
            weighted = j[inner, 3]
            if column < 3:
                weighted = 0.0
                for k in range(4):
                    weighted += j[inner, k] * t[0, column, k]
            for order in range(3):
                for row in range(3):
                    sums[16 * order + 4 * row + column] += t[order, row, inner] * weighted
            if inner == 3:
                sums[12 + column] = weighted
    for row in range(3):
        sums[44 + row] = p.gravity[row] * sums[15] - sums[35 + 4 * row]
        for column in range(row + 1):
            a, b = sums[32 + 4 * row + column], sums[32 + 4 * column + row]
            sums[32 + 4 * row + column] = a - b + p.gravity[column] * sums[12 + row]
            sums[32 + 4 * column + row] = b - a + p.gravity[row] * sums[12 + column]


@routine
def _inertial_regressor(gravity: Array, t: Array, out: Array) -> None:
    """Fill `out` (4, 4, 6) with the wrench of each entry of one body's J."""
    for a in range(4):
        for b in range(4):
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                falls = 1.0 * (a == 3)
                out[a, b, i] = (t[2, i, a] - falls * gravity[i]) * (b == 3)
                out[a, b, 3 + i] = t[0, j, b] * (t[2, k, a] - falls * gravity[k])
                out[a, b, 3 + i] -= t[0, k, b] * (t[2, j, a] - falls * gravity[j])


@plain_kernel
def wrench_jacobian(
    p: Program,
    values: Array,
    speeds: Array,
    accelerations: Array,
    jacobian: Array,
    regressors: Array,
) -> None:
    """The derivatives of the whole-body wrench, about the ground's origin. Couplers are ignored.

    `jacobian` (frames, 3, coordinates, 6), which starts at zero, is with respect to each value,
    speed and acceleration. `regressors` (frames, bodies, 4, 4, 6) are with respect to J, and may
    have no frames.
    """
    n, bodies = values.shape[1], len(p.inboard)
    poses, twists = np.zeros((3, bodies, 3, 4)), np.zeros((3, n, 6))
    z, moves, sums = np.zeros(n), np.zeros((len(p.kind), 8)), np.zeros((bodies, 48))
    own = np.zeros((3, 3, 4))
    for frame in range(len(values)):
        for which, time in enumerate((0.0, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)):
            for c in range(n):
                z[c] = values[frame, c] + time * (
                    speeds[frame, c] + time / 2 * accelerations[frame, c]
                )
            _forward_kinematics(p, z, poses[which], twists[which], moves)
        _central_differences(poses.reshape(3, -1))
        _central_differences(twists.reshape(3, -1))
        for body in range(bodies):
            for order in range(3):
                for k in range(12):
                    own[order, k // 4, k % 4] = poses[order, body, k // 4, k % 4]
            _products(p, body, own, sums[body])
            if len(regressors):
                _inertial_regressor(p.gravity, own, regressors[frame, body])
        chain.accumulate_subtrees(p, sums)
        for body in range(bodies):
            for c in range(p.spans[body, 0], p.spans[body, 1]):
                for order in range(3):
                    for rate in range(3 - order):
                        term = 2 - order - rate
                        gain = 1.0 if max(order, rate, term) == 2 else 2.0
                        _add_wrench(
                            jacobian[frame, order, c],
                            gain,
                            twists[rate, c],
                            sums[body, 16 * term :],
                        )


@plain_kernel
def point_normal_equations(
    p: Program,
    values: Array,
    spring_wrenches: Array,
    twists: Array,
    matrices: Array,
    vectors: Array,
) -> None:
    """The Gauss-Newton terms for weighted points on the bodies, whose second moments are `p`'s.

    `spring_wrenches` (frames, bodies, 6), force first, are those of springs to the points' targets.
    This fills the coordinates' `twists` (frames, n, 6), the `matrices` (frames, n, n) and the
    negative gradients `vectors` (frames, n). Only the last two pass through the couplers.
    """
    n, bodies = values.shape[1], len(p.inboard)
    poses, moves = np.zeros((bodies, 3, 4)), np.zeros((len(p.kind), 8))
    z, slopes = np.zeros(n), np.zeros(len(p.dependent))
    still, sums = np.zeros((bodies, 12)), np.zeros((bodies, SUMS))
    for frame in range(len(values)):
        for c in range(n):
            z[c] = values[frame, c]
        chain.apply_couplers(p, z, slopes)
        _forward_kinematics(p, z, poses, twists[frame], moves)
        chain.inertias_and_wrenches(p, poses, still, sums)
        for body in range(bodies):
            for i in range(6):
                sums[body, MOMENT + i] = spring_wrenches[frame, body, (i + 3) % 6]
        chain.accumulate_subtrees(p, sums)
        chain.composite_rigid_body(p, twists[frame], sums, matrices[frame], vectors[frame])
        chain.reduce_couplers(p, slopes, matrices[frame], vectors[frame])
