"""The walker of Salehi (2016): 13 segments and 25 degrees of freedom, on a rolling stance foot."""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, norm, vector
from natgait.core.records import GROUND
from natgait.models.builtin.full_body import with_side
from natgait.models.builtin.planar import merge_segments
from natgait.models.functions import Constant, Linear
from natgait.models.model import Model
from natgait.models.parts import Axis, Coordinate, Joint, JointKind, Offset, X, Y, Z

ROLL = "roll_over"
_TURNS = {
    "pelvis": 0,
    "torso": 3,
    "neck": 3,
    "femur_": 3,
    "tibia_": 1,
    "calcn_": 2,
    "humerus_": 2,
    "forearm_": 1,
}
# The radius of the foot's roll-over arc, as a fraction of the leg's length (Hansen 2004).
_ROLL_OVER_RADIUS = 0.3
# The ankle's height (Drillis and Contini). This and the rest are fractions of stature.
_ANKLE_HEIGHT = 0.039
# How far ahead of the ankle the arc is lowest.
_ARC_OFFSET = 0.015
# The heel from the ankle, along the foot.
_HEEL = -0.036
# The toe from the ankle, which makes the foot about 0.15 long.
_TOE = 0.115
# Half of the foot's breadth.
_HALF_BREADTH = 0.026


@dataclass(frozen=True, eq=False)
class WalkerModels:
    """One body as three models: `floating`, and `rooted` in its right and in its left foot.

    In the foot's frame, the sole is an arc of `radius` about `center`, from `heel` to `toe` along
    x.
    """

    floating: Model
    rooted: tuple[Model, Model]
    center: Array
    radius: float
    heel: float
    toe: float
    half_breadth: float


def walker_models(full: Model, height: float) -> WalkerModels:
    """From a full body of this `height` (m). Toes, hands and head are merged with their parents."""
    turns = {with_side(name, side): count for name, count in _TURNS.items() for side in "rl"}
    poses = full.poses(0 * full.defaults())
    frames = dict(zip(full.body_names, poses, strict=True))
    names = {name: "head" if name == "neck" else name for name in turns}
    bodies, joints = merge_segments(full, names, turns, poses, frames)
    radius = _ROLL_OVER_RADIUS * (
        float(norm((frames["femur_r"] - frames["calcn_r"])[:3, 3])) + _ANKLE_HEIGHT * height
    )
    center = np.array([_ARC_OFFSET * height, radius - _ANKLE_HEIGHT * height, 0.0])
    # Rolling without slip: the arc's centre stays at its radius and moves by radius times angle.
    roll = Joint(
        ROLL,
        JointKind.CUSTOM,
        GROUND,
        "",
        (Coordinate(ROLL),),
        Offset((0.0, radius, 0.0)),
        Offset(vector(center)),
        turns=(Axis.plain(Z, 0), Axis(X, Constant()), Axis(Y, Constant())),
        slides=(Axis(X, Linear(-radius), ((0, 1.0),)), Axis(Y, Constant()), Axis(Z, Constant())),
    )
    right, left = (
        Model("walker", bodies, (replace(roll, child=f"calcn_{s}"), *joints)) for s in "rl"
    )
    floating = Model("walker", bodies, (full.joints[0], *joints))
    return WalkerModels(
        floating,
        (right, left),
        center,
        radius,
        _HEEL * height,
        _TOE * height,
        _HALF_BREADTH * height,
    )
