"""Inverse kinematics, compiled: damped Gauss-Newton steps, frame after frame.

The objective is sum(w |e|^2) / sum(w) over the markers in view, plus sum(c (z - z*)^2). A marker
is a point mass w, so J^T W J is the mass matrix of those points and J^T W e the generalized force
of springs that pull them to their targets. Neither needs the Jacobian itself.
"""

from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
from natgait.solver.kernels import chain
from natgait.solver.kernels.chain import FIRST, FORCE, MASS, MOMENT, SECOND, SUMS
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper, plain_kernel

# The least damping (m^2), which holds a coordinate that no marker determines.
_LEAST = 1e-10


class Tasks(NamedTuple):
    body: Indices  # (markers,) -1 is the ground
    local: Array  # (markers, 3) in the kernel's frame for that body
    weight: Array  # (markers,)
    stiffness: Array  # (coordinates,) c
    free: Indices  # the coordinates that are neither locked nor dependent
    low: Array  # (coordinates,) clamps
    high: Array
    settled: float  # The iteration ends when no coordinate moves by more (rad or m).


@helper
def _misfit(
    t: Tasks, poses: Array, z: Array, targets: Array, goals: Array, sums: Array, fitted: Array
) -> float:
    """The objective. Also fills each body's own `sums`, and the markers' positions `fitted`."""
    for body in range(len(sums)):
        for i in range(SUMS):
            sums[body, i] = 0.0
    total = objective = 0.0
    for m in range(len(t.body)):
        total += t.weight[m] if targets[m, 0] == targets[m, 0] else 0.0
    for m in range(len(t.body)):
        body, x = t.body[m], fitted[m]
        for i in range(3):
            x[i] = t.local[m, i] if body < 0 else poses[body, i, 3]
            for j in range(0 if body < 0 else 3):
                x[i] += poses[body, i, j] * t.local[m, j]
        if targets[m, 0] != targets[m, 0] or t.weight[m] == 0:
            continue
        w, y = t.weight[m] / total, targets[m]
        for i in range(3):
            objective += w * (y[i] - x[i]) ** 2
        if body >= 0:
            s = sums[body]
            s[MASS] += w
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                s[FIRST + i] += w * x[i]
                s[SECOND + i] += w * x[i] * x[i]
                s[SECOND + 3 + i] += w * x[j] * x[k]
                s[MOMENT + i] += w * (x[j] * (y[k] - x[k]) - x[k] * (y[j] - x[j]))
                s[FORCE + i] += w * (y[i] - x[i])
    for c in range(len(z)):
        objective += t.stiffness[c] * (z[c] - goals[c]) ** 2
    return objective


@plain_kernel
def inverse_kinematics(
    p: Program,
    t: Tasks,
    targets: Array,
    goals: Array,
    chained: bool,
    most: int,
    values: Array,
    objectives: Array,
    fitted: Array,
    loose: Mask,
) -> None:
    """Fit `values` (frames, coordinates) to `targets` (frames, markers, 3) in `most` steps each.

    A frame starts from its own row of `values`, or if `chained` from the frame before. `goals`
    (frames, coordinates) are z*. `loose` marks the coordinates that a frame leaves undetermined.
    """
    n, bodies = values.shape[1], len(p.inboard)
    poses, twists, moves = np.zeros((bodies, 3, 4)), np.zeros((n, 6)), np.zeros((len(p.kind), 8))
    sums, slopes = np.zeros((bodies, SUMS)), np.zeros(len(p.dependent))
    matrix, work, pull, step = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), np.zeros(n)
    trial, among = np.zeros(n), np.zeros(n, np.int64)
    for frame in range(len(values)):
        z, goal = values[frame], goals[frame]
        for c in range(n):
            trial[c] = values[frame - 1, c] if chained and frame else z[c]
        best, damping, count, size = np.inf, _LEAST, 0, np.inf
        for iteration in range(most + 1):
            chain.apply_couplers(p, trial, slopes)
            chain.forward_kinematics(p, trial, poses, twists, moves)
            objective = _misfit(t, poses, trial, targets[frame], goal, sums, fitted[frame])
            last = size < t.settled or iteration == most
            if objective <= best or last:
                best, damping = objective, max(damping / 10, _LEAST)
                for c in range(n):
                    z[c] = trial[c]
                if last:
                    break
                chain.accumulate_subtrees(p, sums)
                chain.composite_rigid_body(p, twists, sums, matrix, pull)
                for c in range(n):
                    matrix[c, c] += t.stiffness[c]
                    pull[c] += t.stiffness[c] * (goal[c] - z[c])
                chain.reduce_couplers(p, slopes, matrix, pull)
                count = 0
                for c in t.free:  # A coordinate that is pulled against its clamp stays there.
                    if not (
                        (z[c] <= t.low[c] and pull[c] < 0) or (z[c] >= t.high[c] and pull[c] > 0)
                    ):
                        among[count] = c
                        count += 1
            else:
                damping = max(10 * damping, 1e-6)
            chain.solve_subset(matrix, pull, among[:count], damping, work, step)
            size = 0.0
            for i in range(count):
                size = max(size, abs(step[i]))
            # A long step would leave the region in which the linear model holds. The last one is
            # not taken, so that the frame ends on its best state.
            gain = 0.0 if size < t.settled or iteration == most - 1 else min(1.0, 0.5 / size)
            for c in range(n):
                trial[c] = z[c]
            for i in range(count):
                c = among[i]
                trial[c] = min(max(z[c] + gain * step[i], t.low[c]), t.high[c])
        objectives[frame] = best
        for i in range(count):
            loose[frame, among[i]] = (
                work[i, i] - damping < 20 * damping * (damping == _LEAST) + 1e-12
            )
