"""Which way each of a model's coordinates is positive, in words for the axis of a chart."""

from functools import lru_cache

import numpy as np

from natgait._report.page import split_side
from natgait.core.arrays import Array, cross
from natgait.models.feet import side_in, up_axis
from natgait.models.limbs import leg_joints
from natgait.results.record import ResultRecord
from natgait.solver.dynamics.inverse import body_poses

# A right leg's turns about the forward, the upward and the rightward axis: positive, then negative.
_ROTATION = ("internal rotation", "external rotation")
_LEG_TURNS = {
    "hip": (("adduction", "abduction"), _ROTATION, ("flexion", "extension")),
    "knee": (("varus", "valgus"), _ROTATION, ("extension", "flexion")),
    "ankle": (("inversion", "eversion"), _ROTATION, ("dorsiflexion", "plantar flexion")),
}
# The same for a segment of the trunk, and for one that hangs, as an arm's do.
_TRUNK_TURNS = (
    ("lean to the right", "lean to the left"),
    ("turn to the left", "turn to the right"),
    ("backward tilt", "forward tilt"),
)
_ARM_TURNS = (_LEG_TURNS["hip"][0], _ROTATION, ("forward swing", "backward swing"))
_SLIDES = (("forward", "backward"), ("up", "down"), ("to the right", "to the left"))
# The step (rad or m) of the difference that shows what a coordinate moves.
_STEP = 1e-3


@lru_cache(maxsize=1)
def positive_directions(result: ResultRecord) -> list[str]:
    """For each coordinate, as it acts in the neutral pose. Its generalized force has that sign too.

    A model without feet has no anatomical directions, so its are given by the ground's axes.
    """
    model, axes, is_angle = result.model, np.eye(3), result.model.is_rotation()
    neutral = np.where(is_angle, 0.0, model.defaults())
    before, after = model.neutral_poses, body_poses(model, neutral + _STEP * np.eye(len(neutral)))
    joints = {}
    for foot, other in zip(result.feet, result.feet[::-1], strict=True):
        forward, up = before[foot.body, :3, :3] @ foot.sole[:3, 0], up_axis(model)
        axes, ends = np.array([forward, up, cross(forward, up)]), leg_joints(model, foot, other)
        leg = [body for body in model.path(foot.body) if body not in model.path(other.body)]
        for body in (*leg, *foot.members):
            joint = next((j for j in ("hip", "knee") if ends.get(j, -1) >= body), "ankle")
            joints[body] = _LEG_TURNS[joint], foot.side
    words = []
    for body, link in enumerate(model.links):
        side = side_in(link.body.name)
        turns, side = joints.get(body, (_ARM_TURNS if side else _TRUNK_TURNS, side))
        for c in range(link.span.start, link.span.stop):
            change = axes @ _displacement(before[body], after[c, body], bool(is_angle[c]))
            axis = int(np.argmax(np.abs(change)))
            is_negative = bool(change[axis] < 0)
            if not result.feet:
                words.append(
                    f"{'about' if is_angle[c] else 'along'} {'+-'[is_negative]}{'XYZ'[axis]}"
                )
            elif is_angle[c]:
                words.append(turns[axis][is_negative ^ (side == "l" and axis < 2)])
            else:
                words.append(_SLIDES[axis][is_negative])
    return words


def leg_directions(result: ResultRecord) -> dict[str, str]:
    """The same for both sides' coordinates together, by their name without its side."""
    by_name: dict[str, dict[str, str]] = {}
    for name, words in zip(result.model.coordinate_names, positive_directions(result), strict=True):
        stem, side = split_side(name)
        by_name.setdefault(stem, {})[side] = words
    return {stem: common_direction(words) for stem, words in by_name.items()}


def _displacement(before: Array, after: Array, is_turn: bool) -> Array:
    """The small turn or slide (3,) between two poses, in ground axes."""
    if not is_turn:
        return np.asarray(after[:3, 3] - before[:3, 3])
    turn = after[:3, :3] @ before[:3, :3].T
    return np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]])


def common_direction(by_side: dict[str, str]) -> str:
    """The words for a chart of both sides, whose coordinates may have opposite signs."""
    if len(set(by_side.values())) < 2:
        return next(iter(by_side.values()), "")
    return ", ".join(f"{side}: {words}" for side, words in by_side.items())
