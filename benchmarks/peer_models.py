"""A natgait model of ball joints, and its states, as Pinocchio and MuJoCo run it quickest.

That is with their own free and ball joints, whose speeds are angular velocities. `Converted.maps`
holds the matrices that take natgait's speeds to theirs, so that the answers can be compared.
"""

from dataclasses import dataclass

import mujoco
import numpy as np
import pinocchio as pin

from natgait.core.records import State
from natgait.models.model import Model
from natgait.models.steps import ElementaryMotion


def _parts(link):
    """The fixed pose before a joint's moves, the moves, and the fixed pose after them."""
    moving = [i for i, step in enumerate(link.steps) if isinstance(step, ElementaryMotion)]
    ends = link.steps[: moving[0]], link.steps[moving[-1] + 1 :]
    before, after = (np.linalg.multi_dot([np.eye(4), np.eye(4), *poses]) for poses in ends)
    return before, link.steps[moving[0] : moving[-1] + 1], after


def pinocchio_model(model: Model) -> pin.Model:
    theirs = pin.Model()
    theirs.gravity.linear = np.array(model.gravity)
    for link in model.links:
        before, _, after = _parts(link)
        above = _parts(model.links[link.inboard])[2] if link.inboard >= 0 else np.eye(4)
        kind = pin.JointModelSpherical() if link.inboard >= 0 else pin.JointModelFreeFlyer()
        joint = theirs.addJoint(link.inboard + 1, kind, pin.SE3(above @ before), link.joint.name)
        body = link.body
        inertia = pin.Inertia(body.mass, np.array(body.mass_center), body.inertia_tensor())
        theirs.appendBodyToJoint(joint, inertia, pin.SE3(after))
    return theirs


def mujoco_model(theirs: pin.Model) -> mujoco.MjModel:
    """The same tree, with nothing to collide and no constraints."""
    spec = mujoco.MjSpec()
    spec.option.gravity = theirs.gravity.linear
    for part in ("CONTACT", "CONSTRAINT", "ACTUATION", "SENSOR", "SPRING", "DAMPER"):
        spec.option.disableflags |= int(getattr(mujoco.mjtDisableBit, f"mjDSBL_{part}"))
    bodies = [spec.worldbody]
    for joint in range(1, theirs.njoints):
        place, inertia = pin.SE3ToXYZQUAT(theirs.jointPlacements[joint]), theirs.inertias[joint]
        body = bodies[theirs.parents[joint]].add_body(pos=place[:3], quat=np.roll(place[3:], 1))
        body.add_joint(type=mujoco.mjtJoint.mjJNT_BALL if joint > 1 else mujoco.mjtJoint.mjJNT_FREE)
        principal, axes = np.linalg.eigh(inertia.inertia)
        body.mass, body.ipos, body.inertia = inertia.mass, inertia.lever, principal
        body.iquat = np.roll(pin.Quaternion(axes * np.linalg.det(axes)).coeffs(), 1)
        body.explicitinertial = True
        bodies.append(body)
    return spec.compile()


@dataclass
class Converted:
    """Pinocchio's configuration, velocity and acceleration, frames first."""

    q: np.ndarray
    v: np.ndarray
    a: np.ndarray
    maps: np.ndarray


def converted(model: Model, state: State) -> Converted:
    frames = [_frame(model, *row) for row in zip(*state, strict=True)]
    return Converted(*map(np.array, zip(*frames, strict=True)))


def _frame(model, z, zd, zdd):
    q, v, a, maps = [], [], [], np.zeros((len(z), len(z)))
    for link in model.links:
        pose, twist, change = pin.SE3.Identity(), pin.Motion.Zero(), pin.Motion.Zero()
        columns = np.zeros((6, len(z)))
        for move in _parts(link)[1]:
            ((index, _),) = move.axis.drivers
            c, direction = link.span.start + index, np.array(move.axis.direction, float)
            direction *= move.axis.function.evaluate(np.zeros(1))[1]
            axis = pin.Motion(*((0 * direction, direction)[:: 1 if move.turns else -1]))
            step = pin.exp6(axis * z[c])
            pose, twist = pose * step, step.actInv(twist) + axis * zd[c]
            change = step.actInv(change) + axis * zdd[c] + twist.cross(axis * zd[c])
            columns = step.toActionMatrixInverse() @ columns
            columns[:, c] += axis.vector
        kept = slice(3 * (link.inboard >= 0), None)
        q += [*pin.SE3ToXYZQUAT(pose)[kept]]
        v += [*twist.vector[kept]]
        a += [*change.vector[kept]]
        maps[link.span] = columns[kept]
    return q, v, a, maps


def for_mujoco(order: list[int], states: Converted, tau: np.ndarray) -> list[np.ndarray]:
    """Positions, velocities, accelerations and forces. Its quaternions start with their real part,
    its free joint moves along the ground's axes, and its bodies are in depth-first `order`.
    """
    q, v, a, tau = states.q.copy(), states.v.copy(), states.a.copy(), tau.copy()
    a[:, :3] += np.cross(v[:, 3:6], v[:, :3])
    turns = np.array([pin.XYZQUATToSE3(row[:7]).rotation for row in q])
    for part in (v, a, tau):
        part[:, :3] = np.einsum("fij,fj->fi", turns, part[:, :3])
    q[:, 3:] = np.roll(q[:, 3:].reshape(len(q), -1, 4), 1, axis=2).reshape(len(q), -1)
    for part in (q, v, a, tau):
        part[:, 3:] = part[:, 3:].reshape(len(q), len(order), -1)[:, order].reshape(len(q), -1)
    return [q, v, a, tau]
