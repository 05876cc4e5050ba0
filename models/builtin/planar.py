"""Models that move in the plane of X and Y, derived from a subject's full body."""

from collections.abc import Mapping

import numpy as np

from natgait.core.arrays import Array, vector
from natgait.core.geometry import inverse, pose
from natgait.core.records import GROUND
from natgait.models.builtin.anthropometry import body_from
from natgait.models.model import Model
from natgait.models.parts import Body, Coordinate, Joint, JointKind, Offset, turning_joint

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
    poses, frames = _reference_poses(full, names)
    bodies, joints = merge_segments(full, names, dict.fromkeys(names, 1), poses, frames)
    root = full.joints[0]
    base = tuple(Coordinate(c.name, 0.0, c.range) for c in root.coordinates[2:5])
    offset = Offset((0.0, 0.0, sideways))
    return Model(
        kind, bodies, (Joint(root.name, JointKind.PLANAR, GROUND, "trunk", base, offset), *joints)
    )


def merge_segments(
    full: Model,
    names: Mapping[str, str],
    turns: Mapping[str, int],
    poses: Array,
    frames: Mapping[str, Array],
) -> tuple[tuple[Body, ...], list[Joint]]:
    """Reduce a body to the segments `names`, merging each other one into its parent at `poses`.

    Returns the bodies and all joints but the root. Each joint keeps its first `turns` rotations,
    and `frames` are the segments' new frames.
    """
    owners: list[str] = []
    moments, joints = dict.fromkeys(names, np.zeros((4, 4))), []
    for body, link in enumerate(full.links):
        name, joint = link.body.name, link.joint
        owners.append(name if name in names else owners[link.inboard])
        local = inverse(frames[owners[-1]]) @ poses[body]
        moments[owners[-1]] = moments[owners[-1]] + local @ link.body.second_moments() @ local.T
        if link.inboard >= 0 and name in names:
            parent = owners[link.inboard]
            kept = [(joint.coordinates[i], joint.turns[i].direction) for i in range(turns[name])]
            origin = vector(frames[name][:3, 3] - frames[parent][:3, 3])
            joints.append(turning_joint(joint.name, names[parent], names[name], origin, kept))
    return tuple(
        body_from(names[name], segment_moments) for name, segment_moments in moments.items()
    ), joints


def _reference_poses(full: Model, names: Mapping[str, str]) -> tuple[Array, dict[str, Array]]:
    """The full body's poses, and the planar segments' frames, with the planar model at zero."""
    values = np.zeros(len(full.coordinate_set))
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
