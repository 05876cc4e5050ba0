"""Which of a model's bodies are the segments of a person, found from its shape."""

import numpy as np

from natgait.core.arrays import cross
from natgait.core.geometry import transform_points
from natgait.models.feet import MIN_SEGMENT_MASS_FRACTION, Foot, up_axis
from natgait.models.model import Model

# A branch with this fraction of the body's mass is a trunk, which the fit moves if it has no
# markers. A trunk has about half of the mass, and a leg about a fifth (de Leva 1996).
TRUNK_MASS_FRACTION = 0.25
# The trunk's and the head's mass centres are within this distance (foot lengths) of the midline.
_MAX_AXIAL_OFFSET = 0.3
# They have this fraction of the body's mass, which is well under a head's 7% (de Leva 1996).
_MIN_AXIAL_MASS = 0.02
# An arm's mass centres are this far (foot lengths) from the midline, outside the trunk's.
_MIN_ARM_OFFSET = 0.45
# Its segments have this fraction of the body's mass, which is half of a hand's (de Leva 1996).
_MIN_ARM_MASS = 0.003


def leg_joints(model: Model, foot: Foot, other: Foot) -> dict[str, int]:
    """The body beyond each joint of a leg."""
    others = model.path(other.body)
    leg = [body for body in model.path(foot.members[0]) if body not in others]
    heavy = [
        body
        for body in leg[:-1]
        if model.links[body].body.mass > MIN_SEGMENT_MASS_FRACTION * model.mass
    ]
    return {"ankle": leg[-1]} | dict(zip(("knee", "hip"), heavy[::-1], strict=False))


def segment_bodies(model: Model, feet: list[Foot]) -> dict[str, int]:
    """The body of each segment that the model has, under the names of a marker set's segments.

    `talus` and `ulna` are the first bodies beyond the ankle and the elbow.
    """
    masses = np.array([link.body.mass for link in model.links]) / model.mass
    segments = {"pelvis": max(set(model.path(feet[0].body)) & set(model.path(feet[1].body)))}
    for foot, other in zip(feet, feet[::-1], strict=True):
        joints = leg_joints(model, foot, other)
        if len(joints) < 3:
            return {}
        limb = {"femur": joints["hip"], "tibia": joints["knee"], "talus": joints["ankle"]}
        limb |= {"calcn": foot.body, "toes": foot.members[-1]}
        segments |= {f"{name}_{foot.side}": body for name, body in limb.items()}
    legs = {body for foot in feet for body in model.path(foot.body)} - {segments["pelvis"]}
    above = [b for b in model.subtree(segments["pelvis"])[1:] if legs.isdisjoint(model.path(b))]
    if not above:
        return segments
    poses, up = model.neutral_poses, up_axis(model)
    centers = transform_points(poses, np.array([link.body.mass_center for link in model.links]))
    right = cross(poses[feet[0].body, :3, :3] @ feet[0].sole[:3, 0], up)
    lateral = (centers - centers[segments["pelvis"]]) @ right / feet[0].length
    if axial := [
        body
        for body in above
        if abs(lateral[body]) < _MAX_AXIAL_OFFSET and masses[body] > _MIN_AXIAL_MASS
    ]:
        segments["torso"] = max(axial, key=lambda body: masses[body])
        segments["head"] = max(axial, key=lambda body: centers[body] @ up)
    for side, side_sign in (("r", 1), ("l", -1)):
        arm = [
            body
            for body in above
            if side_sign * lateral[body] > _MIN_ARM_OFFSET and masses[body] > _MIN_ARM_MASS
        ]
        arm = [body for body in model.path(arm[-1]) if body in arm] if arm else []
        arm = arm[int(np.argmax(masses[arm])) :] if arm else []
        if len(arm) > 1:
            limb = {"humerus": arm[0], "ulna": arm[1], "forearm": arm[max(len(arm) - 2, 1)]}
            segments |= {
                f"{name}_{side}": body for name, body in (limb | {"hand": arm[-1]}).items()
            }
    return segments
