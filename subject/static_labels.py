"""Labels that are exchanged in a static trial, found from where markers sit on a standing person.

Two markers are exchanged if the line from one to the other runs against the line between their
usual places. That needs no origin and no size, and allows for any stance.

Neighbours on the forefoot are too near each other to be told apart in this way.
"""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross, norm
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, Grade, Quantity
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.models.builtin.marker_set import FOREFOOT, MarkerSet
from natgait.models.builtin.marker_sites import SITES
from natgait.solver.kinematics.regions import mirror_pairs

_UP = np.array([0.0, 1.0, 0.0])
# The middle of the markers on a segment that are on no landmark, in the units of `SITES`. The
# outward part of a segment on the midline is for markers that have a side.
_SEGMENT_PLACES = {
    "pelvis": (0.0, 0.58, 0.06),
    "femur": (0.02, 0.4, 0.08),
    "tibia": (0.01, 0.17, 0.07),
    "calcn": (0.03, 0.025, 0.06),
    "toes": (0.1, 0.02, 0.055),
    "torso": (0.02, 0.76, 0.05),
    "head": (0.02, 0.95, 0.04),
    "humerus": (0.0, 0.74, 0.13),
}
# A line is reversed if its cosine with the expected one is below this, which is 120 degrees.
_REVERSED_COSINE = -0.5
# Landmarks have an order if their usual places are this share of stature apart.
_MIN_LANDMARK_SEPARATION = 0.03
# Other markers are placed freely, and so need this much.
_MIN_OTHER_SEPARATION = 0.1
# Markers that are nearer together than this (m) show no direction.
_MIN_MARKER_DISTANCE = 0.015
# If this share of the right and left pairs is reversed, so are those that cannot be checked.
_WHOLE_SIDE_FRACTION = 0.75
_LOWER_BODY = ("pelvis", "femur", "tibia", "calcn", "toes")


def correct_static_labels(static: Markers, protocol: MarkerSet, notes: Notes) -> Markers:
    """`static` (one frame, Y up, under the set's labels) with exchanged labels put right.

    If exchanges do not bring every marker into order, it is left as it is, with a warning.
    """
    # Names can also mirror each other on one limb, as a cluster's right and left corners do.
    sides = {label: name[-2:] for name, labels in protocol.segments.items() for label in labels}
    side = np.array([sides.get(label, "") for label in static.names])
    mirrors = np.reshape(mirror_pairs(static.names), (-1, 2)).astype(int)
    mirrors = mirrors[(side[mirrors] != ("_l", "_r")).all(axis=1)]
    expected_places, ordered, lower = _expected_places(static, protocol, mirrors)
    recorded, order = static.positions[0], np.arange(len(static.names))

    def reversals() -> Array:
        """(markers, markers): how much exchanging each reversed pair would gain; zero otherwise."""
        points = recorded[order] @ _body_axes(static.names, recorded[order], protocol)
        lines, expected = points[:, None] - points, expected_places[:, None] - expected_places
        along = np.sum(lines * expected, axis=2)
        against = (along < _REVERSED_COSINE * norm(lines) * norm(expected)) & (
            norm(lines) > _MIN_MARKER_DISTANCE
        )
        return np.asarray(np.where(ordered & against, -along, 0.0))

    first = gains = reversals()
    if not gains.any():
        return static
    right, left = mirrors.T
    if (gains[right, left] > 0).sum() > _WHOLE_SIDE_FRACTION * ordered[right, left].sum():
        order[mirrors] = mirrors[:, ::-1]
    for _ in order:
        if not (gains := reversals()).any():
            break
        pair = np.array(np.unravel_index(np.argmax(gains), gains.shape))
        order[pair] = order[pair[::-1]]
    moved = np.flatnonzero(order != np.arange(len(order)))
    # A longer cycle of labels is more likely a marker that is nowhere near its place.
    if gains.any() or (order[order] != np.arange(len(order))).any():
        a, b = np.unravel_index(np.argmax(first), first.shape)
        notes.warn(
            "static-markers-exchanged",
            f"{static.names[a]} and {static.names[b]} are the wrong way round in the static trial, "
            "and no exchange of labels puts all its markers in order",
            "Correct the static trial's labels",
            grade=Grade.WRONG,
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
        return static
    pairs = [(static.names[a], static.names[order[a]]) for a in moved if a < order[a]]
    description = " and ".join(pairs[0]) if len(pairs) == 1 else listing(map("/".join, pairs), 4)
    apart = norm(recorded[moved] - recorded[order[moved]])
    notes.warn(
        "static-markers-exchanged",
        f"{description} are in each other's places in the static trial, "
        f"{'up to ' * (len(pairs) > 1)}{100 * np.nanmax(apart):.0f} cm apart, and are exchanged",
        "Correct the static trial's labels",
        grade=Grade.DOUBTFUL if lower[moved].any() else Grade.MINOR,
        quantities=ANGLES_AND_MOMENTS if lower[moved].any() else (Quantity.UPPER_BODY,),
        is_cause=True,
    )
    return replace(static, positions=static.positions[:, order])


def correct_reversed_pelvis(static: Markers, protocol: MarkerSet) -> Markers:
    """Correct the labels of a standing frame from a walk, but only if its ASISs are reversed.

    Its feet overlap under the pelvis and can seem exchanged, so it is otherwise left alone. A
    reversed pelvis cannot be scaled, and a scaled body is needed to find the trial's wrong labels.
    """
    corrected = correct_static_labels(static, protocol, Notes())
    asis = np.isin(static.names, protocol.landmark_labels(static.names).get("asis_r", []))
    same = np.array_equal(corrected.positions[:, asis], static.positions[:, asis], equal_nan=True)
    return static if same else corrected


def _expected_places(
    static: Markers, protocol: MarkerSet, mirrors: Indices
) -> tuple[Array, Mask, Mask]:
    """Return each marker's expected place (markers, 3) or NaN, the pairs (markers, markers) whose
    order is known, and the markers below the waist.
    """
    index, count = {name: number for number, name in enumerate(static.names)}, len(static.names)
    expected_places, sides = np.full((count, 3), np.nan), np.zeros(count)
    sides[mirrors] = 1, -1
    landmark, arm, lower = np.zeros((3, count), bool)
    sites = {site.name: site for site in SITES}

    def set_place(label: str, name: str, place: tuple[float, float, float]) -> None:
        side = {"_r": 1, "_l": -1}.get(name[-2:], sides[index[label]])
        expected_places[index[label]] = np.multiply(place, (1, 1, side))

    for name, labels in protocol.segments.items():
        segment = name.split("_")[0]
        for label in (label for label in labels if label in index and segment in _SEGMENT_PLACES):
            set_place(label, name, _SEGMENT_PLACES[segment])
            arm[index[label]], lower[index[label]] = segment == "humerus", segment in _LOWER_BODY
    for name, landmark_labels in protocol.landmark_labels(static.names).items():
        site = sites.get(name.removesuffix("_r").removesuffix("_l"))
        for label in landmark_labels if site else ():
            marker_site = sites["psis"] if name == "sacrum" and sides[index[label]] else site
            assert marker_site is not None
            set_place(label, name, marker_site.place)
            landmark[index[label]], lower[index[label]] = True, marker_site.segment in _LOWER_BODY
            arm[index[label]] = False
    expected_places[~static.seen[0]] = np.nan
    apart = norm(expected_places[:, None] - expected_places)
    ordered = apart > np.where(
        np.outer(landmark, landmark), _MIN_LANDMARK_SEPARATION, _MIN_OTHER_SEPARATION
    )
    # The arms may be held in any way, so only their sides are known.
    ordered &= np.outer(~arm, ~arm)
    ordered[mirrors, mirrors[:, ::-1]] = apart[mirrors, mirrors[:, ::-1]] > 0
    return expected_places, ordered, lower


def _body_axes(names: tuple[str, ...], points: Array, protocol: MarkerSet) -> Array:
    """The subject's forward, up and right as columns; NaN if no landmarks show them.

    Three lines point forwards, which no exchange of sides alters. Other exchanges can turn one
    of them, so the two that agree best are taken.
    """
    seen = {name: point for name, point in zip(names, points, strict=True) if point[0] == point[0]}
    located = protocol.landmark_positions(seen)

    def middle(*landmarks: str) -> Array:
        """The mean of those that are on the midline, or that both sides have."""
        positions = [located[name] for name in landmarks if name in located]
        sided = [name for name in landmarks if {f"{name}_r", f"{name}_l"} <= located.keys()]
        positions += [(located[f"{name}_r"] + located[f"{name}_l"]) / 2 for name in sided]
        return np.asarray(np.mean(positions, axis=0)) if positions else np.full(3, np.nan)

    heels, forefeet = middle("heel"), middle(*FOREFOOT)
    beyond_ankles = (heels + forefeet) / 2 - middle("ankle_lateral", "ankle_medial")
    lines = np.array([middle("asis") - middle("sacrum"), forefeet - heels, beyond_ankles])
    lines = np.nan_to_num(lines * (1, 0, 1))
    lines /= np.maximum(norm(lines), 1e-9)[:, None]
    forward = max(lines + np.roll(lines, 1, axis=0), key=np.linalg.norm)
    forward = forward / norm(forward) if forward.any() else np.full(3, np.nan)
    return np.column_stack([forward, _UP, cross(forward, _UP)])
