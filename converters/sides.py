"""Telling right from left in a set of markers that natgait has never seen."""

import re

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.capture import Markers

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# No marker of a foot is ever further than this (m) from the foot's middle.
_FOOT_RADIUS = 0.22
# The floor has changed level if the lowest markers rise by this much (m), chosen at under one
# stair.
_MIN_FLOOR_CHANGE = 0.12
# A marker on the body stays within this horizontal distance (m) of its middle; chosen to allow for
# a running stride.
_MAX_BODY_RADIUS = 1.1
# A foot's markers come down to within this height (m) of the lowest, which is about the ankle's.
_FOOT_HEIGHT = 0.09


def side_of(name: str) -> str:
    """The side "r", "l" or "" of a name, by one of its words or else by its first letter."""
    bare = name.rpartition(":")[2]
    words = [word.lower() for word in _WORDS.findall(bare)]
    for word in words[:1] + words[::-1]:
        if word in ("r", "l", "right", "left"):
            return str(word[0])
    return bare[0].lower() if re.match(r"[RL](?![a-z]{2})|[rl][A-Z]|(?i:right|left)", bare) else ""


def median_position(positions: Array) -> Array:
    """The median (frames, 3) of the markers seen in each frame; NaN where there are none."""
    ordered = np.sort(positions, axis=1)  # NaN goes last.
    count = (~np.isnan(positions[:, :, :1])).sum(axis=1, keepdims=True)
    lower, upper = (
        np.take_along_axis(ordered, i.clip(min=0), axis=1) for i in ((count - 1) // 2, count // 2)
    )
    return np.asarray((lower + upper)[:, 0] / 2)


def nan_quantile(values: Array, quantile: float = 0.5) -> Array:
    """A quantile over the frames that leaves gaps out; NaN where there are only gaps."""
    count = (~np.isnan(values)).sum(axis=0, keepdims=True)
    index = (quantile * (count - 1)).astype(int).clip(min=0)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), index, axis=0)[0])


def rightward_direction(markers: Markers) -> Array | None:
    """The mean direction from left to right between markers whose names mirror one another."""
    sides = [side_of(name) for name in markers.names]
    keys = [re.sub("right|left|[rl]", "", name.lower()) for name in markers.names]
    lefts = {key: index for index, key in enumerate(keys) if sides[index] == "l"}
    pairs = [(i, lefts[key]) for i, key in enumerate(keys) if sides[i] == "r" and key in lefts]
    if not pairs:
        return None
    right, left = np.array(pairs).T
    across = np.nan_to_num(markers.positions[:, right] - markers.positions[:, left]).sum(
        axis=(0, 1)
    )
    return across / norm(across) if across.any() else None


def swing_direction(positions: Array, rate: float, up: Array) -> Array | None:
    """The direction in which feet (frames, markers, 3) swing, from the skewness of their velocity.

    Relative to its mean, a foot moves forward faster than it moves back.
    """
    lag = max(1, round(0.05 * rate))
    velocity = (positions[lag:] - positions[:-lag]).reshape(-1, 3) * rate / lag
    velocity = velocity[~np.isnan(velocity[:, 0])]
    if not len(velocity):
        return None
    velocity -= (
        np.outer(velocity @ up, up) + velocity.mean(axis=0) - (velocity.mean(axis=0) @ up) * up
    )
    skew = np.mean(velocity * np.sum(velocity**2, axis=1, keepdims=True), axis=0)
    return skew / norm(skew) if norm(skew) > 0.1 else None


def changes_floor_level(markers: Markers, up: Array) -> bool:
    """Whether the body goes up or down stairs or a ramp: its lowest part ends at another height."""
    positions = markers.positions[:: max(1, len(markers.time) // 500)]
    counts = (~np.isnan(positions[:, :, 0])).sum(axis=1)
    positions = positions[counts >= max(0.7 * counts.max(), 4)]
    if len(positions) < 10:
        return False
    lowest, center = np.sort(positions @ up, axis=1)[:, 1], median_position(positions)
    parts = np.array_split(np.arange(len(positions)), 5)
    floors, places = (
        np.array([lowest[p].min() for p in parts]),
        [nan_quantile(center[p]) for p in parts],
    )
    top, bottom = places[np.argmax(floors)], places[np.argmin(floors)]
    return bool(
        np.ptp(floors) > _MIN_FLOOR_CHANGE
        and (top - bottom) @ up > 0.1
        and norm(top - bottom) > 0.3
    )


def low_markers(markers: Markers, up: Array) -> Mask:
    """The markers that keep coming down to the floor, and that travel with the body."""
    positions = markers.positions[:: max(1, len(markers.time) // 2000)]
    heights = positions @ up
    if changes_floor_level(markers, up):
        heights = heights - np.sort(heights, axis=1)[:, 1:2]
    lowest = nan_quantile(heights, 0.1)
    offset = positions - median_position(positions)[:, None]
    near = nan_quantile(norm(offset - (offset @ up)[:, :, None] * up), 0.9) < _MAX_BODY_RADIUS
    travel = np.ptp(
        [nan_quantile(median_position(positions), quantile) for quantile in (0.02, 0.98)], axis=0
    ).max()
    moves = (
        np.ptp([nan_quantile(positions, quantile) for quantile in (0.02, 0.98)], axis=0).max(axis=1)
        > 0.1
    )
    on_body = near & (moves | (not travel > 0.5))
    if not on_body.any():
        return np.asarray(on_body)
    floor = np.sort(lowest[on_body])[min(2, on_body.sum() - 1)]
    return np.asarray(on_body & (lowest < floor + _FOOT_HEIGHT))


def foot_markers(markers: Markers, up: Array) -> dict[str, list[int]]:
    """The markers of the foot "r" and the foot "l", by their names or else by how they move."""
    low = np.flatnonzero(low_markers(markers, up))
    positions = markers.positions[:: max(1, len(markers.time) // 2000)]
    feet = {side: [i for i in low.tolist() if side_of(markers.names[i]) == side] for side in "rl"}
    named = [len(members) for members in feet.values()]
    if min(named) < 3 and (2 * sum(named) <= len(low) or not all(named)):
        feet = _cluster_feet(markers, positions, low.tolist(), up) or feet
    for side, members in feet.items():
        if members:
            distances = nan_quantile(
                norm(positions[:, members] - median_position(positions[:, members])[:, None]), 0.9
            )
            feet[side] = [
                i for i, distance in zip(members, distances, strict=True) if distance < _FOOT_RADIUS
            ]
    return feet


def _cluster_feet(
    markers: Markers, positions: Array, low: list[int], up: Array
) -> dict[str, list[int]] | None:
    """Split the low markers into two clusters, and tell right from left by the swing direction."""
    seen = markers.seen[:, low].mean(axis=0)
    # Markers that are seldom seen are reflections.
    low = [i for i, fraction in zip(low, seen, strict=True) if fraction > 0.5 * seen.max()]
    forward = swing_direction(markers.positions[:, low], markers.rate, up)
    if forward is None or len(low) < 2:
        return None
    low_positions = positions[:, low]
    distances = np.nan_to_num(
        nan_quantile(norm(low_positions[:, :, None] - low_positions[:, None]), 0.9)
    )
    # The seeds are the two distant markers with the most neighbours, as a stray point has none.
    neighbours = (distances < _FOOT_RADIUS).sum(axis=1)
    score = (np.minimum.outer(neighbours, neighbours) + distances / 10) * (
        distances > 1.5 * _FOOT_RADIUS
    )
    if not score.any():
        return None
    first, second = np.unravel_index(np.argmax(score), distances.shape)
    with_first = distances[first] < distances[second]
    across = nan_quantile(
        median_position(low_positions[:, with_first])
        - median_position(low_positions[:, ~with_first])
    ) @ cross(forward, up)
    if not abs(across) > 0.01:
        return None
    is_right = with_first == (across > 0)
    return {"r": np.array(low)[is_right].tolist(), "l": np.array(low)[~is_right].tolist()}
