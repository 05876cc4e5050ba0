"""The leg and foot of Malaquias (2013): four segments, six bodies and a massless link, 13 DOF.

The leg and the mid-foot are each two coincident bodies of half the mass, which turn about their
common axis. The talus is the massless link between the talocrural and the talocalcaneal axes. In
the neutral pose every body has the ground's axes, and its origin at its inner joint.

The coordinates are `leg_rotation` (only without a body above), `ankle_angle`, `subtalar_angle`,
`midtarsal_flexion`, `midtarsal_abduction`, `midfoot_rotation` and `mtp_angle`. Sizes and inertias
come from stature, mass and foot length, but markers on the first and fifth metatarsal heads place
the toes' hinge. The loads on the forefoot and the toes are `2r` and `3r`, or `2l` and `3l`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Vector, norm, vector
from natgait.models.builtin.full_body import free_joint
from natgait.models.model import Model
from natgait.models.parts import ZERO, Body, Coordinate, Joint, Y, Z, turning_joint

# Tables 3.12 and 3.13, with y up: the midtarsal joint from the talocrural, in foot lengths.
MIDTARSAL = np.array([0.1659, -0.19, 0.0])
# The toes' joint, likewise.
BALL = np.array([0.496, -0.3307, 0.0])
# The leg's length, as a fraction of stature (the same tables).
LEG_LENGTH = 0.2429
# The leg's mass centre from the knee, likewise.
_LEG_CENTER = 0.1052
# The thesis measures the link. Without its two markers, the subtalar axis passes this far under.
TALUS_LINK = np.array([0.0, -0.04, 0.0])
# Table 3.18: share of the body's mass; length, and mass centre from the talocrural joint, as shares
# of the foot's length; and radii of gyration about x, y and z as shares of that length.
_SEGMENTS = {
    "calcn": (0.01014, 0.40, (0.012, -0.1431, 0.0), (0.2194, 0.3428, 0.3421)),
    "midfoot": (0.00676, 0.33, (0.3144, -0.2604, 0.0), (0.3981, 0.4370, 0.4118)),
    "toes": (0.00289, 0.27, (0.5956, -0.2622, 0.0), (0.3029, 0.4283, 0.3029)),
}
# The leg's fraction of the body's mass.
_LEG_MASS = 0.04943
# Its radii of gyration about x, y and z, as fractions of its length.
_LEG_RADII = (0.2711, 0.086, 0.2731)
FOOT_MASS = sum(segment[0] for segment in _SEGMENTS.values())


def _direction(heading: float, elevation: float) -> Array:
    """The unit vector so many degrees from x towards z, and up."""
    a, b = np.radians([heading, elevation])
    return np.array([np.cos(a) * np.cos(b), np.sin(b), np.sin(a) * np.cos(b)])


# The joints' axes of the right foot (table 4.4).
TALOCRURAL = _direction(96, -8)
TALOCALCANEAL = _direction(-19.8, 35.3)
_MTP_AXIS = _direction(108, 0)


@dataclass(frozen=True, eq=False)
class FootShape:
    """A foot's `length`, and its talus `link` and `ball` from the talocrural joint (m)."""

    side: str
    length: float
    link: Array
    ball: Array
    hinge: Array  # The toes' axis, as it would be on a right foot.

    @classmethod
    def typical(cls, side: str, length: float) -> "FootShape":
        return cls(side, length, TALUS_LINK * length, BALL * length, _MTP_AXIS)

    @property
    def origins(self) -> dict[str, Array]:
        middle = MIDTARSAL * self.length
        return {
            "talus": 0 * middle,
            "calcn": self.link,
            "midfoot": middle,
            "forefoot": middle,
            "toes": self.ball,
        }


def _body(name: str, mass: float, center: Array, radii: Sequence[float], length: float) -> Body:
    return Body(
        name,
        mass,
        vector(center),
        (*(mass * (np.array(radii) * length) ** 2).tolist(), 0.0, 0.0, 0.0),
    )


def _joint(
    name: str, parent: str, child: str, side: str, origin: Array | Vector, **turns: Array | Vector
) -> Joint:
    mirror = (1, 1, 1) if side == "r" else (-1, -1, 1)
    axes = [
        (Coordinate(f"{c}_{side}", 0.0, (-np.pi / 2, np.pi / 2)), vector(np.multiply(axis, mirror)))
        for c, axis in turns.items()
    ]
    return turning_joint(
        f"{name}_{side}", f"{parent}_{side}", f"{child}_{side}", vector(origin), axes
    )


def _foot(shape: FootShape, mass: float, leg: str, ankle: Vector) -> tuple[list[Body], list[Joint]]:
    """The parts under the body `leg`, for a subject of `mass`."""
    side, origins, length = shape.side, shape.origins, shape.length
    bodies = [Body(f"talus_{side}", 0.0)]
    for name, (share, size, center, radii) in _SEGMENTS.items():
        parts = ("midfoot", "forefoot") if name == "midfoot" else (name,)
        local = np.multiply(center, length) - origins[name]
        bodies += [
            _body(f"{part}_{side}", share * mass / len(parts), local, radii, size * length)
            for part in parts
        ]
    along = (origins["toes"] - origins["forefoot"]) * (1, 1, 1 if side == "r" else -1)
    return bodies, [
        _joint("talocrural", leg, "talus", side, ankle, ankle_angle=TALOCRURAL),
        _joint(
            "talocalcaneal", "talus", "calcn", side, origins["calcn"], subtalar_angle=TALOCALCANEAL
        ),
        _joint(
            "midtarsal",
            "calcn",
            "midfoot",
            side,
            origins["midfoot"] - origins["calcn"],
            midtarsal_flexion=Z,
            midtarsal_abduction=(0, -1, 0),
        ),
        _joint(
            "midfoot_axis", "midfoot", "forefoot", side, ZERO, midfoot_rotation=along / norm(along)
        ),
        _joint(
            "mtp",
            "forefoot",
            "toes",
            side,
            origins["toes"] - origins["forefoot"],
            mtp_angle=shape.hinge,
        ),
    ]


def legs_and_feet(shapes: Sequence[FootShape], height: float, mass: float) -> Model:
    """One floating leg for each of `shapes`, for a subject of this `height` (m) and `mass` (kg)."""
    bodies, joints = [], []
    for shape in shapes:
        side, center = shape.side, -_LEG_CENTER * height * np.array(Y)
        below, hinges = _foot(shape, mass, "shank_lower", (0.0, -LEG_LENGTH * height, 0.0))
        bodies += [
            _body(f"{n}_{side}", _LEG_MASS * mass / 2, center, _LEG_RADII, LEG_LENGTH * height)
            for n in ("shank", "shank_lower")
        ]
        root = free_joint("shank", f"shank_{side}")
        named = tuple(replace(c, name=f"{c.name}_{side}") for c in root.coordinates)
        joints += [replace(root, name=f"knee_{side}", coordinates=named)]
        joints += [_joint("leg_axis", "shank", "shank_lower", side, ZERO, leg_rotation=Y), *hinges]
        bodies += below
    return Model("foot", tuple(bodies), tuple(joints))


def with_segmented_feet(full: Model, shapes: Sequence[FootShape]) -> Model:
    """The full body with these feet in place of its own, at the same mass and with no markers."""
    bodies, joints = {b.name: b for b in full.body_set}, {j.child: j for j in full.joints}
    for shape in shapes:
        names = (f"calcn_{shape.side}", f"toes_{shape.side}")
        ankle = joints[names[0]].parent_frame.translation
        mass = sum(bodies.pop(name).mass for name in names)
        below, hinges = _foot(shape, mass / FOOT_MASS, "tibia", ankle)
        bodies |= {body.name: body for body in below}
        joints |= {joint.child: joint for joint in hinges}
    return Model("full_body_feet", tuple(bodies.values()), tuple(joints.values()))


def segment_under(model: Model, poses: Array, side: str, points: Array) -> Mapping[str, Array]:
    """For each of a foot's segments that can bear load: the frames in which it is over `points`."""
    frames = {
        name: poses[:, model.body_names.index(f"{name}_{side}")] for name in ("forefoot", "toes")
    }
    across = {
        "forefoot": np.array(Z),
        "toes": np.array(
            model.links[model.body_names.index(f"toes_{side}")].joint.turns[0].direction
        ),
    }
    beyond = {}
    for name, frame in frames.items():  # Seen from above, each joint's axis divides the sole.
        forward = np.cross(Y, frame[:, :, :3] @ across[name])
        beyond[name] = np.sum((points - frame[:, :, 3]) * forward, axis=1) > 0
    shares = (
        ~beyond["forefoot"],
        beyond["forefoot"] & ~beyond["toes"],
        beyond["forefoot"] & beyond["toes"],
    )
    return {
        f"{name}_{side}": 1.0 * is_over
        for name, is_over in zip(("calcn", "forefoot", "toes"), shares, strict=True)
    }
