"""Models that move in the plane of X and Y, derived from a subject's full body."""

from collections.abc import Mapping

import numpy as np

from natgait.core.arrays import Array, vector
from natgait.core.geometry import inverse, pose
from natgait.core.records import GROUND
from natgait.models.anthropometry import body_from
from natgait.models.functions import Constant
from natgait.models.model import Model
from natgait.models.parts import Axis, Coordinate, Joint, JointKind, Offset, X, Y, Z

_LEGS = [f"{name}_{side}" for name in ("femur", "tibia", "calcn", "toes") for side in "rl"]
_ARMS = [f"{name}_{side}" for name in ("humerus", "forearm") for side in "rl"]
# Each planar model's segments, by the full body's segment that they start with. Every other
# segment is merged with its parent.
PLANAR: dict[str, dict[str, str]] = {
    "planar": {"pelvis": "trunk", "neck": "head", **{name: name for name in _LEGS + _ARMS}},
    "sagittal": {"pelvis": "trunk", **{name: name for name in _LEGS}},
}


def planar_body(full: Model, kind: str, sideways: float = 0.0) -> Model:
    """The model `kind`, in the plane z = `sideways` (m). Each joint keeps its flexion alone.

    The trunk has its origin between the hips. As in Pamies-Vila (2012), the shoulders are level
    with the neck's base, so that seen from the side the three are one point.
    """
    names = PLANAR[kind]
    poses, frames = _reference(full, names)
    owners: list[str] = []
    moments = dict.fromkeys(names, np.zeros((4, 4)))
    joints = []
    for body, link in enumerate(full.links):
        name = link.body.name
        owners.append(name if name in names else owners[link.inboard])
        local = inverse(frames[owners[-1]]) @ poses[body]
        moments[owners[-1]] = moments[owners[-1]] + local @ link.body.second_moments() @ local.T
        if link.inboard < 0:
            own = [c for c in link.joint.coordinates if c.name[-3:] in ("ilt", "_tx", "_ty")]
            base = tuple(Coordinate(c.name, 0.0, c.range) for c in own)
            offset = Offset((0.0, 0.0, sideways))
            joints.append(
                Joint(link.joint.name, JointKind.PLANAR, GROUND, names[name], base, offset)
            )
        elif name in names:
            parent, flexion = owners[link.inboard], link.joint.turns[0]
            joints.append(
                Joint(
                    link.joint.name,
                    JointKind.CUSTOM,
                    names[parent],
                    names[name],
                    link.joint.coordinates[:1],
                    Offset(vector(frames[name][:3, 3] - frames[parent][:3, 3])),
                    turns=(flexion, Axis(X, Constant()), Axis(Y, Constant())),
                    slides=tuple(Axis(axis, Constant()) for axis in (X, Y, Z)),
                )
            )
    bodies = tuple(body_from(names[name], own) for name, own in moments.items())
    return Model(kind, bodies, tuple(joints))


def _reference(full: Model, names: Mapping[str, str]) -> tuple[Array, dict[str, Array]]:
    """The full body's poses with the planar model at zero, and the planar segments' frames
    there.
    """
    values = np.zeros(len(full.coordinates))
    for link in full.links:
        if link.body.name not in names:  # A merged joint keeps the flexion of the static trial.
            values[link.span.start] = link.joint.coordinates[0].default
    # The kept joints then turn their segments back to the ground's axes.
    for body, link in enumerate(full.links):
        if link.inboard >= 0 and link.body.name in names:
            inner = full.poses(values)[link.inboard]
            turn = -np.arctan2(inner[1, 0], inner[0, 0])
            values[full.links[body].span.start] = turn * link.joint.turns[0].direction[2]
    poses = full.poses(values)
    origins = dict(zip(full.body_names, poses[:, :3, 3], strict=True))
    origins["pelvis"] = (origins["femur_r"] + origins["femur_l"]) / 2
    for arm in ("humerus_r", "humerus_l"):
        origins[arm] = np.append(origins["neck"][:2], origins[arm][2])
    return poses, {name: pose(origins[name]) for name in names}
