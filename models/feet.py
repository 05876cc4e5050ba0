"""Finding a model's feet from its shape, so that no naming convention is needed.

The feet are the two branches that reach lowest with every joint at zero. If a device reaches as
low, they are told from it by a heel bone's name, an ankle joint or markers. A model does not say
where its soles are, so they are sized from the leg.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Literal

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse, transform_points
from natgait.models.model import Model
from natgait.models.parts import Y

Side = Literal["r", "l"]
SIDES: tuple[Side, Side] = ("r", "l")
SIDE_NAMES = {"r": "right", "l": "left"}

# A foot's length over its leg's, hip to ankle (Drillis and Contini: 0.152 and 0.491 of stature).
_FOOT_PER_LEG = 0.31
# The heel rocker's place from the back of the heel. This and the next five are fractions of the
# foot's length, for an average adult.
HEEL = 0.08
# The forefoot rocker's place, under the metatarsal heads.
BALL = 0.73
# The ankle's place from the back of the heel.
_ANKLE = 0.24
# The ankle's height (Drillis and Contini: 0.039 over 0.152 of stature).
_ANKLE_HEIGHT = 0.26
# The sole's breadth.
_BREADTH = 0.38
# How far a model's toe joint usually is in front of the ankle.
_TOE_JOINT = 0.55
_HEEL_BONE = re.compile("calcn|calcaneus", re.IGNORECASE)
_SIDE_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# A foot's bodies are below this fraction of the pelvis's height, between the ankle's and the
# shank's.
_FOOT_HEIGHT_FRACTION = 0.15
# A body with less than this fraction of the heaviest one's mass in a foot is only a link.
_MIN_HINDFOOT_MASS_RATIO = 0.25
# A body with less than this fraction of the model's mass, about a hand's, is no segment of the legs
# or trunk.
MIN_SEGMENT_MASS_FRACTION = 0.005
# A joint outside these multiples of its usual distance from the ankle is not taken for the toes'.
_MIN_TOE_JOINT_RATIO = 0.6
_MAX_TOE_JOINT_RATIO = 1.4
# An axis may point forward if its cosine with the vertical is below this. Two axes always are.
_MAX_LEVEL_COSINE = 0.8
# Y is up if it has this cosine with the vertical, which allows a slope of 8 degrees.
_MIN_Y_UP_COSINE = 0.99


@dataclass(frozen=True, eq=False)
class Foot:
    """One foot: the bodies `members`, of which `body` takes the ground's load.

    `sole` is the 4x4 pose in `body` of a frame under the heel, with x towards the toes and y up.
    The sole is `length` by `breadth` (m). Models do not say where it is, so it is an estimate.
    """

    side: Side
    body: int
    members: tuple[int, ...]
    sole: Array
    length: float
    breadth: float

    def point(self, poses: Array, along: float) -> Array:
        """Where the sole's midline is (frames, 3), a share `along` of the way from heel to toe.

        Given the poses' rates, it returns that point's velocity.
        """
        return transform_points(
            poses[:, self.body], transform_points(self.sole, (along * self.length, 0, 0))
        )

    def ankle(self, poses: Array) -> Array:
        """(frames, 3): the ankle's centre."""
        local = (_ANKLE * self.length, _ANKLE_HEIGHT * self.length, 0)
        return transform_points(poses[:, self.body], transform_points(self.sole, local))

    def rockers(self, poses: Array) -> Array:
        """(frames, 4, 3): the points that the foot rolls over: heel, midfoot, ball and toe."""
        return np.stack([self.point(poses, at) for at in (HEEL, 0.4, BALL, 0.95)], axis=1)

    def forward(self, poses: Array, up: Array) -> Array:
        """(frames, 3): the level direction in which the foot points, however far it is pitched."""
        forward = cross(up, poses[:, self.body, :3, :3] @ self.sole[:3, 2])
        return np.asarray(forward / np.maximum(norm(forward), 1e-9)[:, None])

    def clip_to_outline(self, poses: Array, up: Array, points: Array) -> Array:
        """The nearest to `points` (frames, 3) within the foot's outline, seen from above."""
        forward = self.forward(poses, up)
        # The toes stay flat while the heel rises, so the outline is measured from the ball.
        offset = points - self.point(poses, BALL)
        ends = np.array([-BALL, 1 - BALL]) * self.length
        for axis, (low, high) in (
            (forward, ends),
            (cross(forward, up), np.array([-0.5, 0.5]) * self.breadth),
        ):
            part = np.sum(offset * axis, axis=1)
            points = points + (part.clip(low, high) - part)[:, None] * axis
        return points

    def distance(self, poses: Array, up: Array, points: Array) -> Array:
        """How far (m) `points` (frames, 3) lie outside the foot, seen from above."""
        return norm(self.clip_to_outline(poses, up, points) - points)


def up_axis(model: Model) -> Array:
    """The unit vector against gravity."""
    gravity = np.array(model.gravity)
    return -gravity / norm(gravity) if gravity.any() else np.array(Y)


def has_y_up(model: Model) -> bool:
    """Whether gravity points down the model's Y axis."""
    return bool(up_axis(model)[1] > _MIN_Y_UP_COSINE)


@lru_cache(maxsize=16)
def find_feet(model: Model, right: str | None = None, left: str | None = None) -> list[Foot]:
    """The right foot and the left, or nothing if the model does not stand on two.

    `right` and `left` name the feet's bodies, where the model's shape does not show them.
    """
    if (right is None) != (left is None):
        raise InputError("give both --right-foot and --left-foot, or neither")
    poses = model.neutral_poses
    centers = transform_points(poses, np.array([link.body.mass_center for link in model.links]))
    if right is not None and left is not None:
        if unknown := [name for name in (right, left) if name not in model.body_names]:
            raise InputError(f"the model has no body {unknown[0]}: {listing(model.body_names)}")
        tops = [model.body_names.index(name) for name in (right, left)]
        if tops[0] in model.path(tops[1]) or tops[1] in model.path(tops[0]):
            raise InputError(f"{right} and {left} are on one leg")
        bodies = tops
    else:
        tops = _lowest_pair(model, centers @ up_axis(model))
        bodies = [_hindfoot(model, top) for top in tops]
    if not tops or model.path(tops[0])[0] != model.path(tops[1])[0]:
        return []

    joints = transform_points(poses, np.array([link.center for link in model.links]))
    hips = [next(b for b in model.path(a) if b not in model.path(o)) for a, o in (tops, tops[::-1])]
    up, soles = up_axis(model), []
    toes = sum(centers[model.subtree(top)].mean(axis=0) - joints[top] for top in tops)
    forward = _nearest_level_axis(np.asarray(toes), up)
    for top, hip, body in zip(tops, hips, bodies, strict=True):
        length = _FOOT_PER_LEG * float(norm(joints[top] - joints[hip]))
        frame = np.eye(4)
        frame[:3, :3] = np.column_stack([forward, up, cross(forward, up)])
        frame[:3, 3] = joints[top] - length * (_ANKLE * forward + _ANKLE_HEIGHT * up)
        soles.append((body, tuple(model.subtree(top)), inverse(poses[body]) @ frame, length))
    if right is None:
        named = [side_in(model.body_names[body]) for body in bodies]
        rightwards = (joints[tops[0]] - joints[tops[1]]) @ cross(forward, up)
        if named == ["l", "r"] or (named != ["r", "l"] and rightwards < 0):
            soles.reverse()
    feet = [Foot(side, *sole, _BREADTH * sole[-1]) for side, sole in zip(SIDES, soles, strict=True)]
    # A planar model does not know how far to the side its feet are.
    planar = 0 < len(base_coordinates(model, feet[0])) <= 3
    return [replace(foot, breadth=np.inf) for foot in feet] if planar else feet


def resize_by_toe_joint(model: Model, foot: Foot) -> Foot:
    """Resize the foot by the distance from the model's ankle to its toe joint.

    A built-in body has that joint from the subject's static trial. Marker placement varies, so the
    new length is the geometric mean of this estimate and that from the leg's length.
    """
    poses = model.neutral_poses
    toes = foot.members[-1]
    joint = transform_points(
        inverse(poses[foot.body] @ foot.sole) @ poses[toes], model.links[toes].center
    )
    ratio = (float(joint[0]) / foot.length - _ANKLE) / _TOE_JOINT
    if toes == foot.body or not _MIN_TOE_JOINT_RATIO < ratio < _MAX_TOE_JOINT_RATIO:
        return foot
    sole, length = foot.sole.copy(), foot.length * ratio**0.5
    sole[:3, 3] += _ANKLE * (foot.length - length) * sole[:3, 0]
    return replace(foot, sole=sole, length=length)


def _lowest_pair(model: Model, heights: Array) -> list[int]:
    """The first bodies of the two branches that reach lowest, with every joint at zero."""
    branches = [model.subtree(b) for b, link in enumerate(model.links) if link.inboard < 0]
    members = max(branches, key=len)
    lowest = heights[members].min()
    # A shank's centre of mass is three tenths of the way up to the pelvis, and an ankle's one.
    limit = lowest + _FOOT_HEIGHT_FRACTION * (heights[members[0]] - lowest)
    low = [b for b in members if heights[b] < limit]
    tops = [b for b in low if model.links[b].inboard not in low]
    tops = [top for top in tops if len(model.path(top)) > 3]
    if len(tops) <= 2:
        return tops if len(tops) == 2 and _on_two_legs(model, *tops) else []
    # An orthosis or an exoskeleton reaches as low as the feet. Where nothing tells the two apart,
    # a guess could put the ground's load past the ankle, so the user must name the feet.
    signs = {top: _foot_evidence(model, top) for top in tops}
    pairs = [pair for pair in combinations(tops, 2) if _on_two_legs(model, *pair)]
    scores = [sorted(signs[top] for top in pair) for pair in pairs]
    best = [pair for pair, score in zip(pairs, scores, strict=True) if score == max(scores)]
    return list(best[0]) if len(best) == 1 else []


def _on_two_legs(model: Model, first: int, second: int) -> bool:
    """Whether each body has a shank of its own, at the least."""
    first_path, second_path = set(model.path(first)), set(model.path(second))
    return min(len(first_path - second_path), len(second_path - first_path)) > 1


def _foot_evidence(model: Model, top: int) -> tuple[bool, bool, bool]:
    """The signs that a branch is a foot and no device, surest first: heel bone, ankle, markers."""
    names = [model.body_names[body] for body in model.subtree(top)]
    return (
        any(_HEEL_BONE.search(name) for name in names),
        bool(model.links[top].joint.coordinates),
        any(marker.body in names for marker in model.marker_set),
    )


def _hindfoot(model: Model, top: int) -> int:
    """The first body of a foot that is more than a link, such as the talus."""
    masses = {body: model.links[body].body.mass for body in model.subtree(top)}
    # A device may be welded to the talus, or outweigh the foot.
    if heels := [body for body in masses if _HEEL_BONE.search(model.body_names[body])]:
        masses = {body: masses[body] for body in model.path(heels[0]) if body in masses}
    return next(
        body
        for body, mass in masses.items()
        if mass >= _MIN_HINDFOOT_MASS_RATIO * max(masses.values())
    )


def _nearest_level_axis(direction: Array, up: Array) -> Array:
    """The ground axis nearest to `direction` among those that are level."""
    axes = np.vstack([np.eye(3), -np.eye(3)])
    level = axes[np.abs(axes @ up) < _MAX_LEVEL_COSINE]
    best = level[np.argmax(level @ direction)]
    best = best - (best @ up) * up
    return np.asarray(best / norm(best))


def side_in(name: str) -> str:
    """The side that a name holds as a word: r, l or none."""
    words = {word.lower() for word in _SIDE_WORD.findall(name)}
    return "".join(side for side in SIDES if words & {side, SIDE_NAMES[side]})


def mirror_name(name: str) -> str:
    """The name with right and left exchanged; empty if it has no side."""
    swaps = {"r": "l", "right": "left", "R": "L", "Right": "Left"}
    swaps |= {value: key for key, value in swaps.items()}
    mirrored = _SIDE_WORD.sub(lambda word: swaps.get(word[0], word[0]), name)
    return "" if mirrored == name else mirrored


def leg_coordinates(model: Model) -> list[int]:
    """The coordinates from the ground out to each ankle; none if the model has no two feet."""
    bodies = sorted({body for foot in find_feet(model) for body in model.path(foot.members[0])})
    return [c for body in bodies for c in range(len(model.coordinate_set))[model.links[body].span]]


@lru_cache(maxsize=32)
def base_coordinates(model: Model, foot: Foot) -> list[int]:
    """The coordinates that place the whole body, or nothing if it cannot rise and fall."""
    return list(_base_coordinates(model, foot.body))


@lru_cache(maxsize=16)
def _base_coordinates(model: Model, foot: int) -> list[int]:
    coordinates: list[int] = []
    for link in (model.links[body] for body in model.path(foot)):
        coordinates += range(link.span.start, link.span.stop)
        if (
            link.body.mass > MIN_SEGMENT_MASS_FRACTION * model.mass
        ):  # Lighter ones only carry a slider or a pin.
            break
    sliding = [c for c in coordinates if model.is_translation()[c]]
    values = model.defaults() + 1e-3 * np.eye(len(model.coordinate_set))[sliding]
    places = model.poses(np.vstack([values, model.defaults()]))[:, foot, :3, 3]
    moves = places[:-1] - places[-1]
    # A function may scale a slide by any factor, so only the direction counts.
    rises = np.abs(moves @ up_axis(model)) > 0.5 * norm(moves) + 1e-12
    return coordinates if rises.any() else []
