"""The built-in body of Pamies-Vila (2012): 18 segments, 17 spherical joints, 57 degrees of freedom.

In the neutral pose every segment has the ground's axes, and its origin at its inner joint. The
pelvis has its origin at the lumbar joint. A spherical joint is three turns of a CustomJoint,
because OpenSim's inverse dynamics of a BallJoint is wrong.

Each joint turns first about its parent's right axis (flexion), then about the forward axis
(adduction), and then along the segment. The pelvis turns by heading, list and then tilt, so that
any walking direction works.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Vector, norm, vector
from natgait.core.geometry import pose, rotation
from natgait.core.records import GROUND
from natgait.models.builtin.anthropometry import SegmentParameters, body_from, second_moments
from natgait.models.model import Model
from natgait.models.parts import ZERO, Axis, Coordinate, Joint, JointKind, X, Y, Z, turning_joint

# Joint, parent, child, its three coordinates about z, x and y, and the sign of the first.
# A name that ends in '_' stands for both sides, and the left side's last two turns are mirrored.
_JOINTS = (
    ("hip_", "pelvis", "femur_", ("hip_flexion_", "hip_adduction_", "hip_rotation_"), 1),
    ("knee_", "femur_", "tibia_", ("knee_angle_", "knee_adduction_", "knee_rotation_"), -1),
    ("ankle_", "tibia_", "calcn_", ("ankle_angle_", "subtalar_angle_", "ankle_rotation_"), 1),
    ("mtp_", "calcn_", "toes_", ("mtp_angle_", "mtp_inversion_", "mtp_rotation_"), 1),
    ("back", "pelvis", "torso", ("lumbar_extension", "lumbar_bending", "lumbar_rotation"), 1),
    ("cervical", "torso", "neck", ("neck_extension", "neck_bending", "neck_rotation"), 1),
    ("occipital", "neck", "head", ("head_extension", "head_bending", "head_rotation"), 1),
    ("acromial_", "torso", "humerus_", ("arm_flex_", "arm_add_", "arm_rot_"), 1),
    ("elbow_", "humerus_", "forearm_", ("elbow_flex_", "elbow_dev_", "pro_sup_"), 1),
    ("wrist_", "forearm_", "hand_", ("wrist_flex_", "wrist_dev_", "wrist_rot_"), 1),
)
# The neck's fraction of the mass of head and neck (Pamies-Vila 2012).
_NECK_MASS_FRACTION = 0.2
# The forefoot's fraction of the foot's mass (Pamies-Vila 2012).
_FOREFOOT_MASS_FRACTION = 0.2


def with_side(name: str, side: str) -> str:
    return name + side if name.endswith("_") else name


PARENTS = {
    with_side(child, side): with_side(parent, side)
    for _, parent, child, *_ in _JOINTS
    for side in "rl"
}


@dataclass(frozen=True)
class SkeletonGeometry:
    """A subject's skeleton (m). `origins` holds each segment's origin in its parent's frame.

    `ends` holds, in their own frames, the far end of the head, hands and toes, and each heel
    (under calcn_r and calcn_l).
    """

    origins: Mapping[str, Vector]
    ends: Mapping[str, Vector]


def typical_shape(height: float, table: Mapping[str, SegmentParameters]) -> SkeletonGeometry:
    """The skeleton of an average adult of this stature (m)."""
    length = {name: row.length * height for name, row in table.items()}
    foot, neck = 0.152 * height, 0.45 * length["head"]
    torso = length["chest"] + length["abdomen"]
    leg = height - length["head"] - torso - length["pelvis"] - 0.039 * height
    origins = {"torso": ZERO, "neck": (0.0, torso, 0.0), "head": (0.0, neck, 0.0)}
    ends = {"head": (0.0, length["head"] - neck, 0.0)}
    for side, signed_height in (("r", height), ("l", -height)):
        origins |= {
            f"femur_{side}": (0.0, -length["pelvis"], 0.05 * signed_height),
            f"tibia_{side}": (0.0, -0.5 * leg, 0.0),
            f"calcn_{side}": (0.0, -0.5 * leg, 0.0),
            f"toes_{side}": (0.49 * foot, -0.18 * foot, 0.0),
            f"humerus_{side}": (0.0, torso - 0.045 * height, 0.105 * signed_height),
            f"forearm_{side}": (0.0, -length["arm"], 0.0),
            f"hand_{side}": (0.0, -length["forearm"], 0.0),
        }
        ends |= {
            f"calcn_{side}": (-0.24 * foot, -0.12 * foot, 0.0),
            f"toes_{side}": (0.27 * foot, 0.0, 0.0),
            f"hand_{side}": (0.0, -length["hand"], 0.0),
        }
    return SkeletonGeometry(origins, ends)


def free_joint(name: str, body: str) -> Joint:
    """A joint of six degrees of freedom from the ground to `body`.

    The heading comes first, so that tilt and list keep their meaning in any walking direction.
    """
    parts = ("rotation", "list", "tilt", "tx", "ty", "tz")
    return Joint(
        f"ground_{name}",
        JointKind.CUSTOM,
        GROUND,
        body,
        tuple(Coordinate(f"{name}_{part}", range=(-100.0, 100.0)) for part in parts),
        turns=tuple(Axis.plain(axis, index) for index, axis in enumerate((Y, X, Z))),
        slides=tuple(Axis.plain(axis, index) for index, axis in enumerate((X, Y, Z), 3)),
    )


def full_body(
    shape: SkeletonGeometry,
    mass: float,
    table: Mapping[str, SegmentParameters],
    masses: Mapping[str, float] | None = None,
) -> Model:
    """The model of a subject of `mass` (kg). `masses` overrule the table, as for 'thigh_r'."""
    joints = [free_joint("pelvis", "pelvis")]
    for name, parent, child, coordinates, sign in _JOINTS:
        for side, mirror in (("r", 1), ("l", -1))[: 1 + name.endswith("_")]:
            axes = (vector([0, 0, sign]), vector([mirror, 0, 0]), vector([0, mirror, 0]))
            joint_coordinates = [
                Coordinate(with_side(c, side), 0.0, (-np.pi, np.pi)) for c in coordinates
            ]
            outer, turns = with_side(child, side), list(zip(joint_coordinates, axes, strict=True))
            joints.append(
                turning_joint(
                    with_side(name, side),
                    with_side(parent, side),
                    outer,
                    shape.origins[outer],
                    turns,
                )
            )
    moments = _segment_second_moments(shape, mass, table)
    parts = {"thigh": ["femur"], "shank": ["tibia"], "foot": ["calcn", "toes"]}
    factors = {
        f"{part}{name[-2:]}": segment_mass / (mass * table[name[:-2]].mass)
        for name, segment_mass in (masses or {}).items()
        for part in parts[name[:-2]]
    }
    unmeasured = sum(j[3, 3] for name, j in moments.items() if name not in factors)
    rest = (mass - sum((masses or {}).values())) / unmeasured
    bodies = tuple(body_from(name, j * factors.get(name, rest)) for name, j in moments.items())
    return Model("full_body", bodies, tuple(joints))


def undetermined_coordinates(counts: Mapping[str, int]) -> list[str]:
    """List the coordinates that are undetermined, given the number of markers on each segment."""
    turns = {
        with_side(child, s): [with_side(c, s) for c in names]
        for _, _, child, names, _ in _JOINTS
        for s in "rl"
    }
    n = dict.fromkeys(PARENTS, 0) | dict(counts)
    # For each segment: whether its flexion, its side bending and its twist are determined.
    determined = {
        "torso": [n["torso"] > 1] * 3,
        "neck": [n["head"] > 0, n["head"] > 0, False],
        "head": [n["head"] > 2] * 3,
    }
    for s in "rl":
        thigh, shank, foot, toes, arm, forearm, hand = (
            n[f"{name}_{s}"]
            for name in ("femur", "tibia", "calcn", "toes", "humerus", "forearm", "hand")
        )
        lower = forearm + hand
        determined |= {
            f"tibia_{s}": [True, thigh > 1, thigh > 1 and shank > 1],
            f"calcn_{s}": [True, foot + toes > 2, True],
            f"toes_{s}": [toes > 0, toes > 1, toes > 1],
            f"humerus_{s}": [arm + lower > 0, arm + lower > 0, arm > 1 or (arm > 0 and lower > 0)],
            f"forearm_{s}": [arm > 0 and lower > 0, arm > 1 and lower > 1, arm > 0 and forearm > 1],
            f"hand_{s}": [forearm > 0 and hand > 0] * 2 + [forearm > 1 and hand > 1],
        }
    return [
        c
        for name, flags in determined.items()
        for c, ok in zip(turns[name], flags, strict=True)
        if not ok
    ]


def joint_values(model: Model, frames: Array, near: Array) -> Array:
    """The Euler angles and root position (..., n) for the poses `frames` (..., bodies, 3, 4).

    Of the equivalent angles, those nearest to `near` are returned. A locked coordinate keeps its
    default, and the segments beyond it still get their own orientations.
    """
    values, orientations = near.copy(), np.empty_like(frames[..., :3, :3])
    for body, link in enumerate(model.links):
        axes = np.array([axis.direction for axis in link.joint.turns])
        parent_rotation = orientations[..., link.inboard, :, :] if link.inboard >= 0 else np.eye(3)
        m = axes @ parent_rotation.swapaxes(-1, -2) @ frames[..., body, :3, :3] @ axes.T
        first = np.arctan2(-m[..., 1, 2], m[..., 2, 2]), np.arctan2(-m[..., 0, 1], m[..., 0, 0])
        middle = np.arctan2(m[..., 0, 2], np.hypot(m[..., 0, 0], m[..., 0, 1]))
        euler_angles = np.stack([first[0], middle, first[1]], axis=-1) * np.sign(
            np.linalg.det(axes)
        )
        angles = values[..., link.span.start : link.span.start + 3]
        steps = (np.array([euler_angles, np.pi + euler_angles * (1, -1, 1)]) - angles + np.pi) % (
            2 * np.pi
        ) - np.pi
        angles += np.where((norm(steps[0]) <= norm(steps[1]))[..., None], steps[0], steps[1])
        for index, coordinate in enumerate(link.joint.coordinates[:3]):
            if coordinate.locked:
                angles[..., index] = coordinate.default
            parent_rotation = parent_rotation @ rotation(axes[index], angles[..., index])
        orientations[..., body, :, :] = parent_rotation
    values[..., 3:6] = frames[..., 0, :3, 3]
    return values


def _segment_second_moments(
    shape: SkeletonGeometry, mass: float, table: Mapping[str, SegmentParameters]
) -> dict[str, Array]:
    """Each segment's second moments, in its own frame."""
    origins = {name: np.array(point) for name, point in shape.origins.items()}
    end = {name: np.array(point) for name, point in shape.ends.items()}

    def segment(name: str, start: Array | Vector, stop: Array | Vector) -> Array:
        return second_moments(table[name], mass, start, stop)

    def translate(moments: Array, by: Array) -> Array:
        return np.asarray(pose(by) @ moments @ pose(by).T)

    chest, abdomen = table["chest"].length, table["abdomen"].length
    xiphoid = origins["neck"] * abdomen / (chest + abdomen)
    neck = SegmentParameters(0.0, _NECK_MASS_FRACTION * table["head"].mass, 0.5, (0.4, 0.36, 0.4))
    moments = {
        "pelvis": segment("pelvis", ZERO, (origins["femur_r"] + origins["femur_l"]) / 2),
        "torso": segment("chest", origins["neck"], xiphoid) + segment("abdomen", xiphoid, ZERO),
        "neck": second_moments(neck, mass, origins["head"], ZERO),
    }
    whole_head = segment("head", origins["head"] + end["head"], ZERO)
    moments["head"] = translate(whole_head - moments["neck"], -origins["head"])
    forefoot = SegmentParameters(
        0.0, _FOREFOOT_MASS_FRACTION * table["foot"].mass, 0.3, (0.35, 0.42, 0.28)
    )
    for s in "rl":
        toes = second_moments(forefoot, mass, ZERO, end[f"toes_{s}"])
        foot = segment("foot", end[f"calcn_{s}"], origins[f"toes_{s}"] + end[f"toes_{s}"])
        moments |= {
            f"femur_{s}": segment("thigh", ZERO, origins[f"tibia_{s}"]),
            f"tibia_{s}": segment("shank", ZERO, origins[f"calcn_{s}"]),
            f"calcn_{s}": foot - translate(toes, origins[f"toes_{s}"]),
            f"toes_{s}": toes,
            f"humerus_{s}": segment("arm", ZERO, origins[f"forearm_{s}"]),
            f"forearm_{s}": segment("forearm", ZERO, origins[f"hand_{s}"]),
            f"hand_{s}": segment("hand", ZERO, end[f"hand_{s}"]),
        }
    return moments
