"""Where OpenSim 4.6's inverse dynamics departs from exact mechanics, reproduced on our solver.

W holds a joint's three turning axes as columns, so that its angular velocity is W f', with f the
three angles.

The knee term. In a CustomJoint, Simbody differentiates W as if the first coordinate drove only the
first turn, and the third coordinate the third. Where one coordinate drives several turns, as in the
Rajagopal knee, the child's angular acceleration comes out wrong.

The ball term. The speeds of Ball, Free, Ellipsoid and Scapulothoracic joints are an angular
velocity, and the tool feeds them the rates of the Euler angles.
"""

import numpy as np

from natgait.core.arrays import Array, cross
from natgait.core.geometry import rotate, rotation, transform_points, wrench
from natgait.core.records import Loads, State
from natgait.models.functions import Constant, split_multiplier
from natgait.models.model import Model
from natgait.models.parts import Axis, Joint, JointKind, X, Y, Z
from natgait.models.steps import displacement
from natgait.solver.dynamics.inverse import generalized_forces

_BALL_LIKE = (JointKind.BALL, JointKind.FREE, JointKind.ELLIPSOID, JointKind.SCAPULOTHORACIC)
_EULER = tuple(Axis.plain(axis, index) for index, axis in enumerate((X, Y, Z)))


def opensim_forces(
    model: Model,
    state: State,
    loads: Loads,
    poses: Array,
    internal: Array | float = 0.0,
    *,
    knee: bool = True,
    ball: bool = True,
) -> Array:
    """Generalized forces (frames, coordinates) with couplers ignored, and the terms asked for.

    The `internal` generalized forces take their share.
    """
    spans = [link.span.start for link in model.links if ball and link.joint.kind in _BALL_LIKE]
    speeds, accelerations = state.speeds.copy(), state.accelerations.copy()
    inverses = []
    for own in (slice(first, first + 3) for first in spans):
        w = turning_axes(_EULER, state.values[:, own])
        inverses.append(inverse := np.asarray(np.linalg.inv(w), float))
        speeds[:, own] = rates = rotate(inverse, speeds[:, own])
        spin = np.cumsum(w * rates[:, None], axis=2)
        bias = sum(cross(spin[:, :, k - 1], w[:, :, k]) * rates[:, k, None] for k in (1, 2))
        accelerations[:, own] = rotate(inverse, accelerations[:, own] - bias)
    loads = with_knee_term(model, state, loads, poses) if knee else loads
    forces = generalized_forces(
        model, State(state.values, speeds, accelerations), loads, coupled=False
    )
    forces -= internal
    for first, inverse in zip(spans, inverses, strict=True):
        forces[:, first : first + 3] = rotate(inverse.swapaxes(1, 2), forces[:, first : first + 3])
    return forces


def has_ball_speeds(joint: Joint) -> bool:
    return joint.kind in _BALL_LIKE


def turning_axes(turns: tuple[Axis, ...], values: Array) -> Array:
    """W (frames, 3, 3), in the joint's parent frame."""
    turned = np.tile(np.eye(3), (len(values), 1, 1))
    columns = []
    for axis in turns:
        columns.append(turned @ np.array(axis.direction))
        turned = turned @ rotation(axis.direction, displacement(axis, values, values)[0])
    return np.stack(columns, axis=2)


def with_knee_term(model: Model, state: State, loads: Loads, poses: Array) -> Loads:
    """Add the inertial loads of the error in angular acceleration, on all that a joint carries."""
    result = dict(loads)
    for index, link in enumerate(model.links):
        joint = link.joint
        turning = [axis for axis in joint.turns if axis.drivers]
        if len(turning) < 2 or [a.drivers for a in joint.turns] == [a.drivers for a in _EULER]:
            continue
        error = _acceleration_error(joint, state.values[:, link.span], state.speeds[:, link.span])
        parent = model.frames_of([joint.parent], poses)[:, 0] @ joint.parent_frame.matrix()
        pivot = transform_points(
            model.frames_of([joint.child], poses)[:, 0], joint.child_frame.translation
        )
        error = rotate(parent, -error if link.is_reversed else error)
        for member in model.subtree(index):
            body, axes = model.links[member].body, poses[:, member, :3, :3]
            center = transform_points(poses[:, member], body.mass_center)
            torque = rotate(axes @ body.inertia_tensor() @ axes.swapaxes(1, 2), error)
            inertial = wrench(body.mass * cross(error, center - pivot), center, torque)
            result[member] = result.get(member, 0.0) - inertial
    return result


def _acceleration_error(joint: Joint, values: Array, speeds: Array) -> Array:
    w = turning_axes(joint.turns, values)

    def spins(kept: Array) -> Array:
        """Each turn's angular velocity (frames, 3, turns), from some of the speeds."""
        rates = [displacement(axis, values, speeds * kept)[1] for axis in joint.turns]
        return np.asarray(w * np.column_stack(rates)[:, None])

    order = np.arange(speeds.shape[1])
    exact = spins(np.ones(len(order)))
    first = spins(1.0 * (order == 0)).sum(axis=2) - exact[:, :, 0]
    second = spins(1.0 * (order != 2)).sum(axis=2) - exact[:, :, :2].sum(axis=2)
    return cross(first, exact[:, :, 1]) + cross(second, exact[:, :, 2])


def tilted_joints(model: Model) -> list[str]:
    """Custom joints with a fixed turn ahead of a moving one. OpenSim's speeds ignore that turn."""
    found = []
    for joint in model.joints:
        for place_, axis in enumerate(joint.turns):
            fixed = not axis.drivers and isinstance(split_multiplier(axis.function)[0], Constant)
            angle = axis.function.evaluate(np.zeros(1))[0][0]
            if fixed and angle != 0 and any(later.drivers for later in joint.turns[place_ + 1 :]):
                found.append(joint.name)
    return list(dict.fromkeys(found))
