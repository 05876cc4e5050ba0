"""Where on a person a model's bodies and markers are, so that a fault can say what it touches."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from natgait.models.feet import SIDE_NAMES, find_feet
from natgait.models.limbs import segment_bodies
from natgait.models.model import Model
from natgait.models.parts import Marker

Regions = NDArray[np.str_]

PELVIS, TRUNK, HEAD = "pelvis", "trunk", "head"
LEGS = ("right leg", "left leg")
ARMS_AND_HEAD = ("right arm", "left arm", HEAD)


@lru_cache(maxsize=16)
def person_segments(model: Model) -> Mapping[str, int]:
    """As `segment_bodies`, and empty for a model without two feet."""
    return segment_bodies(model, feet) if (feet := find_feet(model)) else {}


@lru_cache(maxsize=16)
def body_regions(model: Model) -> Regions:
    """The region (bodies,) of each body. It is empty throughout if the model is no person's."""
    regions, feet = np.full(len(model.links), "", "U9"), find_feet(model)
    if not feet:
        return regions
    segments = person_segments(model)
    if "torso" in segments:
        regions[model.subtree(segments["pelvis"])] = TRUNK
        if segments["head"] != segments["torso"]:
            trunk = model.path(segments["torso"])
            regions[[body for body in model.path(segments["head"]) if body not in trunk]] = HEAD
    for foot, other in zip(feet, feet[::-1], strict=True):
        side, shared = SIDE_NAMES[foot.side], model.path(other.body)
        hip = next(body for body in model.path(foot.body) if body not in shared)
        regions[model.path(hip)] = PELVIS
        regions[model.subtree(hip)] = f"{side} leg"
        if (shoulder := segments.get(f"humerus_{foot.side}")) is not None:
            regions[model.subtree(shoulder)] = f"{side} arm"
    return regions


def marker_regions(model: Model, markers: Sequence[Marker]) -> Regions:
    """The region (markers,) of each marker."""
    regions = dict(zip(model.body_names, body_regions(model), strict=True))
    return np.array([regions.get(marker.body, "") for marker in markers], "U9")


def coordinate_regions(model: Model) -> Regions:
    """The region (coordinates,) of the body that each coordinate moves."""
    return np.repeat(body_regions(model), [len(link.joint.coordinates) for link in model.links])


def common_side(regions: Regions) -> str:
    """The side, "right" or "left", that all these regions are on; otherwise empty."""
    sides = {region.split(" ")[0] for region in regions.tolist()}
    return sides.pop() if sides in ({"right"}, {"left"}) else ""


def mirror_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The indices of each right marker and its left counterpart, by their names in any case."""
    names = [name.lower() for name in names]
    index = {name: number for number, name in enumerate(names)}
    pairs, taken = [], set[int]()
    for right, name in enumerate(names):
        for word in re.finditer("right|r", name):
            mirrored = "l" if word[0] == "r" else "left"
            left = index.get(name[: word.start()] + mirrored + name[word.end() :])
            if left is not None and taken.isdisjoint((right, left)):
                pairs.append((right, left))
                taken |= {right, left}
    return pairs
