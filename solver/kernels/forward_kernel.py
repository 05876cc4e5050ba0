"""The matrix-R equations of motion, compiled: R^T M R z'' = R^T (Q - M R' z') + tau.

`chain.py` has the notation. A state x is (3, n): z, z' and z''.
"""

from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels import articulated, chain, sphere_kernel
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper, kernel, routine
from natgait.solver.kernels.sphere_kernel import FORCE, POINT, TANGENTS


class Plant(NamedTuple):
    """The loads, controller and spheres that act on a model. Points are in the kernel's frames."""

    free: Indices
    loaded: Indices  # (loads,) bodies
    anchors: Array  # (loads, 3) the points that carry the loads
    gains: Array  # (2, n) the controller's stiffness and damping
    sphere_bodies: Indices  # (spheres,) bodies
    feet: Indices  # (spheres,) 0 right, 1 left
    spheres: Array  # (spheres, 11)
    belts: Array  # (spheres, 3)
    floor: float
    segment_gains: Array  # (2, bodies) stiffness and damping on each segment's own orientation
    assembled: bool = False  # Whether `solve` must leave R^T M R in `Workspace.matrix`.


class Workspace(NamedTuple):
    inputs: Array  # tau, the reference's z and z', then each load's wrench about its anchor
    poses: Array
    twists: Array
    moves: Array
    slopes: Array
    motions: Array
    sums: Array
    matrix: Array
    factors: Array
    vector: Array
    step: Array
    effort: Array  # (n,) the controller's
    contact_state: Array  # (spheres, 3)
    contacts: Array  # (spheres, OUTCOME)
    point_jacobian: Array  # (n, 3)
    inertias: Array
    pivots: Array
    orientation_errors: Array  # (bodies, 2, 3)


def allocate_workspace(p: Program, plant: Plant) -> Workspace:
    n, bodies, spheres = plant.gains.shape[1], len(p.inboard), len(plant.sphere_bodies)
    return Workspace(
        inputs=np.zeros(3 * n + 6 * len(plant.loaded)),
        poses=np.zeros((bodies, 3, 4)),
        twists=np.zeros((n, 6)),
        moves=np.zeros((len(p.kind), 8)),
        slopes=np.zeros(len(p.dependent)),
        motions=np.zeros((bodies, 12)),
        sums=np.zeros((bodies, chain.SUMS)),
        matrix=np.zeros((n, n)),
        factors=np.zeros((n, n)),
        vector=np.zeros(n),
        step=np.zeros(n),
        effort=np.zeros(n),
        contact_state=np.zeros((spheres, 3)),
        contacts=np.zeros((spheres, sphere_kernel.OUTPUT_SIZE)),
        point_jacobian=np.zeros((n, 3)),
        inertias=np.zeros((bodies, articulated.SIZE)),
        pivots=np.zeros((n, 7)),
        orientation_errors=np.zeros((bodies, 2, 3)),
    )


@routine
def newton_step(
    p: Program, plant: Plant, w: Workspace, x: Array, h: float, implicit: float
) -> float:
    """Take one Newton step in x's z'' towards the equations of motion, and return its size.

    The equations are linear in z'', so with z and z' fixed one step solves them. In a trapezoidal
    step of length `implicit` those depend on z'', and the tangent matrix gains the springs and
    dampers. `h` is the time since the spheres' contact state was stored.
    """
    n = x.shape[1]
    chain.apply_couplers_with_rates(p, x[0], x[1], x[2], w.slopes)
    chain.forward_kinematics(p, x[0], w.poses, w.twists, w.moves)
    chain.propagate_motion(p, w.moves, x[1], x[2], w.motions)
    chain.inertias_and_wrenches(p, w.poses, w.motions, w.sums)
    for k in range(len(plant.loaded)):
        load, sums = w.inputs[3 * n + 6 * k :], w.sums[plant.loaded[k]]
        a, b, c = chain.transform_point(w.poses[plant.loaded[k]], plant.anchors[k])
        chain.add_point_force(sums, a, b, c, load[0], load[1], load[2])
        for i in range(3):
            sums[chain.MOMENT + i] += load[3 + i]
    for s in range(len(plant.sphere_bodies)):
        body, out = plant.sphere_bodies[s], w.contacts[s]
        sphere_kernel.contact_force(
            plant.spheres[s],
            w.poses[body],
            w.motions[body],
            plant.belts[s],
            plant.floor,
            w.contact_state[s],
            h,
            out,
        )
        chain.add_point_force(
            w.sums[body],
            out[POINT],
            out[POINT + 1],
            out[POINT + 2],
            out[FORCE],
            out[FORCE + 1],
            out[FORCE + 2],
        )
    for c in range(n):
        error, rate_error = w.inputs[n + c] - x[0, c], w.inputs[2 * n + c] - x[1, c]
        w.effort[c] = plant.gains[0, c] * error + plant.gains[1, c] * rate_error
    if plant.segment_gains[0, 0]:
        _add_segment_control(p, plant, w, x)
    if implicit or plant.assembled or len(p.dependent):
        _solve_assembled(p, plant, w, implicit)
    else:
        for c in range(n):
            w.vector[c] = w.inputs[c] + w.effort[c]
        articulated.solve(p, w.twists, w.sums, w.vector, plant.free, w.inertias, w.pivots, w.step)
    size = 0.0
    for i in range(len(plant.free)):
        x[2, plant.free[i]] += w.step[i]
        size += abs(w.step[i])
    return size


@routine
def _add_segment_control(p: Program, plant: Plant, w: Workspace, x: Array) -> None:
    """Add the effort of PD couples on each segment's orientation error, which is taken as small."""
    n, orientation_errors = x.shape[1], w.orientation_errors
    for body in range(len(orientation_errors)):
        for level in range(2):
            for i in range(3):
                total = (
                    orientation_errors[p.inboard[body], level, i] if p.inboard[body] >= 0 else 0.0
                )
                for c in plant.free:
                    if p.spans[body, 0] <= c < p.spans[body, 1]:
                        total += w.twists[c, i] * (w.inputs[(level + 1) * n + c] - x[level, c])
                orientation_errors[body, level, i] = total
    for body in range(len(orientation_errors)):
        for i in range(3):
            stiff, damped = plant.segment_gains[0, body], plant.segment_gains[1, body]
            orientation_errors[body, 0, i] = (
                stiff * orientation_errors[body, 0, i] + damped * orientation_errors[body, 1, i]
            )
    for body in range(len(orientation_errors) - 1, -1, -1):
        for i in range(3):
            for c in range(p.spans[body, 0], p.spans[body, 1]):
                w.effort[c] += w.twists[c, i] * orientation_errors[body, 0, i]
            if p.inboard[body] >= 0:
                orientation_errors[p.inboard[body], 0, i] += orientation_errors[body, 0, i]


@routine
def _solve_assembled(p: Program, plant: Plant, w: Workspace, implicit: float) -> None:
    """The Newton step from the assembled matrix, which couplers and the Kalman filter need."""
    chain.accumulate_subtrees(p, w.sums)
    chain.composite_rigid_body(p, w.twists, w.sums, w.matrix, w.vector)
    by_value, by_rate = implicit * implicit / 4, implicit / 2
    for c in range(len(w.vector)):
        w.vector[c] += w.inputs[c] + w.effort[c]
        w.matrix[c, c] += by_value * plant.gains[0, c] + by_rate * plant.gains[1, c]
    for s in range(len(plant.sphere_bodies) if implicit else 0):
        out = w.contacts[s]
        if out[FORCE + 1] > 0:
            normal = by_value * out[TANGENTS] + by_rate * out[TANGENTS + 1]
            _add_point_mass(p, w, plant.sphere_bodies[s], out, normal, by_rate * out[TANGENTS + 2])
    chain.reduce_couplers(p, w.slopes, w.matrix, w.vector)
    chain.solve_subset(w.matrix, w.vector, plant.free, 0.0, w.factors, w.step)


@helper
def _add_point_mass(
    p: Program, w: Workspace, body: int, at: Array, normal: float, tangential: float
) -> None:
    """Add J^T D J to the matrix, for a point of `body` with a vertical and a horizontal D."""
    last = p.spans[body, 1]
    for c in range(last):
        w.point_jacobian[c, 0] = w.point_jacobian[c, 1] = w.point_jacobian[c, 2] = 0.0
    while body >= 0:
        for c in range(p.spans[body, 0], p.spans[body, 1]):
            w.point_jacobian[c, 0], w.point_jacobian[c, 1], w.point_jacobian[c, 2] = (
                chain.point_velocity(w.twists[c], at[0], at[1], at[2])
            )
        body = p.inboard[body]
    for c in range(last):
        a, b, d = (
            tangential * w.point_jacobian[c, 0],
            normal * w.point_jacobian[c, 1],
            tangential * w.point_jacobian[c, 2],
        )
        for e in range(last if a or b or d else 0):
            w.matrix[c, e] += (
                a * w.point_jacobian[e, 0] + b * w.point_jacobian[e, 1] + d * w.point_jacobian[e, 2]
            )


@helper
def solve_accelerations(p: Program, plant: Plant, w: Workspace, x: Array, h: float) -> None:
    """Set x's z'' for its z and z'."""
    for c in range(x.shape[1]):
        x[2, c] = 0.0
    newton_step(p, plant, w, x, h, 0.0)


@kernel
def accelerations(
    p: Program,
    plant: Plant,
    w: Workspace,
    z: Array,
    rates: Array,
    tau: Array,
    loads: Array,
    out: Array,
) -> None:
    """Fill `out` with z'' for each frame. `loads` (frames, 6 loads) are as in the inputs."""
    n = z.shape[1]
    x = np.zeros((3, n))
    for frame in range(len(z)):
        for c in range(n):
            x[0, c], x[1, c], w.inputs[c] = z[frame, c], rates[frame, c], tau[frame, c]
        for i in range(loads.shape[1]):
            w.inputs[3 * n + i] = loads[frame, i]
        solve_accelerations(p, plant, w, x, 0.0)
        chain.apply_couplers_with_rates(p, x[0], x[1], x[2], w.slopes)
        for c in range(n):
            out[frame, c] = x[2, c]
