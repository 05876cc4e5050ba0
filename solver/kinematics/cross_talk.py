"""Knee cross-talk: flexion that shows as ab- or adduction, because the knee's axis is turned.

If the femur's flexion axis is turned by an angle e about the thigh, then a knee that only flexes,
by f, seems to adduct by a, where sin(a) = sin(e) sin(f). A regression of the one on the other gives
e. Both angles come from the segments' poses, so they need no names or signs of coordinates.

The limit from which it is named marks no natural gap. Uncorrected, most public knees show under 13
degrees, a few Plug-in Gait ones 14 to 17, and those that are named 19 to 41.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, cross
from natgait.core.diagnostics import ANGLES_AND_MOMENTS
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES, find_feet, up_axis
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.regions import person_segments

# The regression needs a knee that flexes through this range (rad).
_MIN_FLEXION_RANGE = np.radians(30.0)
# Cross-talk is named from this range (rad) of false adduction, which few public knees reach.
_NAMED_RANGE = np.radians(18.0)
# Flexion must then explain this share of the adduction's variance.
_NAMED_R_SQUARED = 0.7


@dataclass(frozen=True)
class CrossTalk:
    """Of the knee on one `side` ("right" or "left").

    `adduction` (rad) is the change that follows flexion, from the straightest knee to the most
    flexed; varus is positive. `r_squared` is the share of the adduction's variance that this is.
    `axis_error` (rad) is how far the femur's axes are turned internally from the knee's true axis.
    """

    side: str
    adduction: float
    r_squared: float
    axis_error: float


def knee_cross_talk(model: Model, values: Array) -> list[CrossTalk]:
    """For each knee that flexes enough in the motion `values` (frames, coordinates)."""
    feet = find_feet(model)
    if len(values) < 3 or not (segments := person_segments(model)):
        return []
    poses = body_poses(
        model, np.vstack([np.where(model.is_angle(), 0.0, model.defaults()), values])
    )
    neutral, poses = poses[0, :, :, :3], poses[1:]
    up, forward = up_axis(model), neutral[feet[0].body] @ feet[0].sole[:3, 0]
    knees = []
    for side, outwards in (("r", 1), ("l", -1)):
        bodies = [segments[f"femur_{side}"], segments[f"tibia_{side}"]]
        turned = poses[:, bodies, :3, :3] @ neutral[bodies].mT
        shank = turned[:, 0].mT @ turned[:, 1] @ up  # Up the shank, in the thigh's axes.
        flexion = np.arctan2(shank @ forward, shank @ up)
        if np.ptp(flexion) < _MIN_FLEXION_RANGE:
            continue
        sines = np.sin(flexion), outwards * shank @ cross(forward, up)
        (flexion_variance, covariance), (_, variance) = np.cov(*sines)
        slope = float(np.clip(covariance / flexion_variance, -1, 1))
        adduction = float(np.arcsin(np.clip(slope * np.ptp(sines[0]), -1, 1)))
        r_squared = float(covariance**2 / (flexion_variance * variance + 1e-30))
        knees.append(CrossTalk(SIDE_NAMES[side], adduction, r_squared, float(np.arcsin(slope))))
    return knees


def review_cross_talk(model: Model, values: Array, notes: Notes, prefix: str = "") -> None:
    for knee in knee_cross_talk(model, values):
        if abs(knee.adduction) > _NAMED_RANGE and knee.r_squared > _NAMED_R_SQUARED:
            notes.warn(
                "knee-cross-talk",
                f"{prefix}the {knee.side} knee's axis looks turned by "
                f"{abs(np.degrees(knee.axis_error)):.0f} degrees, since flexion shows as "
                f"{abs(np.degrees(knee.adduction)):.0f} degrees of "
                f"{'varus' if knee.adduction > 0 else 'valgus'} (cross-talk, r-squared "
                f"{knee.r_squared:.2f})",
                "Check that leg's knee and thigh markers, and do not report its hip rotation or "
                "its knee's adduction and rotation",
                side=knee.side,
                quantities=ANGLES_AND_MOMENTS,
                is_cause=True,
            )
