"""The force of one contact sphere, compiled (Pamies-Vila 2012, section 6.1).

    F_n = K d^1.5 (1 + 0.75 (1 - c_r^2) d' / d'_0)              (Lankarani and Nikravesh 1990)
    F_t = k F_stick + (1 - k) F_slide - c_v v,  k = exp(-v^2 / v_stick^2)       (Dopico 2011)

A bristle's stretch is the slip of the sphere's surface since it touched, so rolling does not
stretch it. A sphere's contact state is that stretch along x and z, and d'_0, which is zero while
it is in the air.
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.models.spheres import LEAST_APPROACH
from natgait.solver.kernels.chain import point_velocity, transform_point
from natgait.solver.kernels.jit import helper, kernel

RADIUS, STIFFNESS, RESTITUTION, FRICTION, STICK_SPEED, STICK_STIFFNESS, STICK_DAMPING, VISCOUS = (
    range(3, 11)
)
# Offsets in the output of `contact_force`: the force's point, the force, the new contact state, and
# for an implicit step the normal stiffness, the normal damping and the tangential damping.
POINT, FORCE, STATE, TANGENTS, OUTPUT_SIZE = 0, 3, 6, 9, 12


@helper
def contact_force(
    s: Array,
    pose: Array,
    twist: Array,
    belt: Array,
    floor: float,
    contact_state: Array,
    h: float,
    out: Array,
) -> None:
    """Fill `out` for the sphere `s`, a time `h` after its `contact_state`, on a moving `belt`."""
    for i in range(OUTPUT_SIZE):
        out[i] = 0.0
    x, y, z = transform_point(pose, s)
    depth = s[RADIUS] + floor - y
    if not depth > 0:
        return
    vx, vy, vz = point_velocity(twist, x, floor, z)
    vx, vz = vx - belt[0], vz - belt[2]
    approach = contact_state[2] if contact_state[2] > 0 else max(-vy, LEAST_APPROACH)
    elastic, loss = (
        s[STIFFNESS] * depth * np.sqrt(depth),
        0.75 * (1 - s[RESTITUTION] ** 2) / approach,
    )
    normal = max(elastic * (1 - loss * vy), 0.0)

    limit, k, c = s[FRICTION] * normal, s[STICK_STIFFNESS], s[STICK_DAMPING]
    sx, sz = contact_state[0] + h * vx, contact_state[1] + h * vz
    # At the friction limit, the bristle's anchor is dragged along.
    held = min(1.0, limit / (k * np.sqrt(sx * sx + sz * sz) + 1e-300))
    sx, sz = held * sx, held * sz
    fx, fz, speed = k * sx + c * vx, k * sz + c * vz, np.sqrt(vx * vx + vz * vz)
    sticking = np.exp(-((speed / s[STICK_SPEED]) ** 2))
    stick = sticking * min(1.0, limit / (np.sqrt(fx * fx + fz * fz) + 1e-300))
    slide = (1 - sticking) * limit / (speed + 1e-300) + s[VISCOUS]
    out[POINT], out[POINT + 1], out[POINT + 2] = x, floor, z
    out[FORCE], out[FORCE + 1], out[FORCE + 2] = (
        -stick * fx - slide * vx,
        normal,
        -stick * fz - slide * vz,
    )
    out[STATE], out[STATE + 1], out[STATE + 2] = sx, sz, approach
    out[TANGENTS], out[TANGENTS + 1] = 1.5 * normal / depth, elastic * loss * (normal > 0)
    out[TANGENTS + 2] = stick * (held * k * h + c) + 1.5 * slide


@helper
def add_wrench(out: Array, total: Array) -> None:
    """Add a sphere's force to a wrench: force, then moment about the origin."""
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        total[i] += out[FORCE + i]
        total[3 + i] += out[POINT + j] * out[FORCE + k] - out[POINT + k] * out[FORCE + j]


@kernel
def prescribed_motion_loads(
    spheres: Array,
    feet: Indices,
    poses: Array,
    twists: Array,
    belts: Array,
    floor: float,
    h: float,
    loads: Array,
) -> None:
    """Fill `loads` (sets, feet, frames, 6) for sets of `spheres` (sets, spheres, 11).

    `poses` (spheres, frames, 3, 4), `twists` and `belts` are those of each sphere's body.
    """
    out, contact_state = np.zeros(OUTPUT_SIZE), np.zeros(3)
    for one in range(len(spheres)):
        for s in range(len(feet)):
            contact_state[0] = contact_state[1] = contact_state[2] = 0.0
            for frame in range(poses.shape[1]):
                contact_force(
                    spheres[one, s],
                    poses[s, frame],
                    twists[s, frame],
                    belts[s, frame],
                    floor,
                    contact_state,
                    h,
                    out,
                )
                add_wrench(out, loads[one, feet[s], frame])
                for i in range(3):
                    contact_state[i] = out[STATE + i]


@kernel
def adjusted_motion_loads(
    spheres: Array,
    shifts: Array,
    pivots: Array,
    poses: Array,
    twists: Array,
    belts: Array,
    floor: float,
    h: float,
    loads: Array,
) -> None:
    """As `prescribed_motion_loads` for one foot, whose motion differs a little from set to set.

    `shifts` (sets, frames, 12) are a small rotation about `pivots` (frames, 3) and a translation,
    and then their rates. `loads` are (sets, frames, 6).
    """
    out, contact_state, pose, twist = (
        np.zeros(OUTPUT_SIZE),
        np.zeros(3),
        np.zeros((3, 4)),
        np.zeros(6),
    )
    for one in range(len(spheres)):
        for s in range(len(poses)):
            contact_state[0] = contact_state[1] = contact_state[2] = 0.0
            for frame in range(poses.shape[1]):
                d, pivot = shifts[one, frame], pivots[frame]
                center = transform_point(poses[s, frame], spheres[one, s])
                for i in range(3):
                    j, k = (i + 1) % 3, (i + 2) % 3
                    turned = d[j] * (center[k] - pivot[k]) - d[k] * (center[j] - pivot[j])
                    pose[i, 3] = center[i] + d[3 + i] + turned
                    twist[i] = twists[s, frame, i] + d[6 + i]
                    swept = d[6 + j] * pivot[k] - d[6 + k] * pivot[j]
                    twist[3 + i] = twists[s, frame, 3 + i] + d[9 + i] - swept
                contact_force(
                    spheres[one, s], pose, twist, belts[frame], floor, contact_state, h, out
                )
                add_wrench(out, loads[one, frame])
                for i in range(3):
                    contact_state[i] = out[STATE + i]
