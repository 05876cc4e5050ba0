"""A subject's multi-segment feet, alone or on the full body, from a static trial."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, cross, norm, vector
from natgait.core.capture import Markers
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse, pose, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin import calibration
from natgait.models.builtin.calibration import fit_foot_axis, frame_along, joint_center, of_side
from natgait.models.builtin.marker_set import MarkerSet
from natgait.models.builtin.segmented_foot import (
    LEG_LENGTH,
    FootShape,
    legs_and_feet,
    with_segmented_feet,
)
from natgait.models.model import Model
from natgait.models.parts import Marker
from natgait.solver.kinematics.ik import IKProblem
from natgait.subject.built_in_body import Person, seen_positions

_UP = np.array([0.0, 1.0, 0.0])


def _calibrate_foot(
    landmarks: Mapping[str, Array], side: str, height: float, person: Person, ankle: Array | None
) -> tuple[FootShape, dict[str, Array]]:
    """A foot's shape, and its bodies' frames as it stands flat. `ankle` is its centre, if known."""
    points = of_side(landmarks, side)
    measures = of_side(person.measures, side)
    side_sign = 1 if side == "r" else -1
    along, length = fit_foot_axis(points, measures, height, side_sign)
    right = cross(along, _UP)
    pairs = (("knee_lateral", "knee_medial"), ("fibula_head", "tibia_medial"))
    midpoints = [(points[a] + points[b]) / 2 for a, b in pairs if a in points and b in points]
    width = (
        measures.get("knee_diameter", calibration.KNEE_WIDTH * height) / 2
        + calibration.MARKER_STANDOFF
    )
    knee = (
        midpoints[0]
        if midpoints
        else points.get("knee_lateral", points.get("fibula_head", 0 * _UP))
        - side_sign * width * right
    )
    if (
        "ankle_medial" in points
        and side_sign * (points["ankle_lateral"] - points["ankle_medial"]) @ right < 0
    ):
        raise InputError(
            f"the markers named for the {'right' if side_sign > 0 else 'left'} foot are the other "
            "foot's"
        )
    if ankle is None:
        width = (
            measures.get("malleolus_diameter", calibration.ANKLE_WIDTH * height) / 2
            + calibration.MARKER_STANDOFF
        )
        inside = joint_center(knee, points["ankle_lateral"], side_sign * right, width)
        ankle = (
            (points["ankle_lateral"] + points["ankle_medial"]) / 2
            if "ankle_medial" in points
            else inside
        )
    flat, shape = frame_along(ankle, _UP, right), FootShape.typical(side, length)
    local = {name: transform_points(inverse(flat), point) for name, point in points.items()}
    if "talus_top" in points and "heel_corner" in points:
        shape = replace(shape, link=(local["talus_top"] + local["heel_corner"]) / 2)
    if "metatarsal_1" in points and "metatarsal_5" in points:
        # The tabulated joint can be further off than a hallux marker is from the joint.
        first, fifth = local["metatarsal_1"], local["metatarsal_5"]
        shape = replace(
            shape,
            ball=(first + fifth) / 2,
            hinge=(fifth - first) * (1, 1, side_sign) / norm(fifth - first),
        )
    shank = frame_along(ankle, knee - ankle, right) @ pose((0, LEG_LENGTH * height, 0))
    frames = {"shank": shank, "shank_lower": shank} | {
        n: flat @ pose(p) for n, p in shape.origins.items()
    }
    return shape, {f"{name}_{side}": frame for name, frame in frames.items()}


def subject_feet(
    static: Markers,
    protocol: MarkerSet,
    person: Person,
    tracked_labels: Collection[str] | None,
    full: Model | None,
    notes: Notes,
) -> Model:
    """Build the legs and feet that the markers show, or put those feet on the `full` body."""
    positions = seen_positions(static)
    landmarks = protocol.landmark_positions(positions)
    used = [x for x in positions if tracked_labels is None or x in tracked_labels]
    sides = [
        side
        for side in protocol.feet(positions)
        if all(
            set(protocol.foot[f"{p}_{side}"]) & set(used) for p in ("shank", "calcn", "forefoot")
        )
    ]
    if len(sides) < (2 if full else 1):
        raise InputError(
            "the multi-segment foot needs the Oxford foot's markers or those of Malaquias, or a "
            f"[foot] in your own set; the set {protocol.name} lists "
            f"{listing(x for labels in protocol.foot.values() for x in labels) or 'none'}"
        )
    height = person.height
    if height is None:
        top = landmarks.get(
            f"knee_lateral_{sides[0]}", landmarks.get(f"fibula_head_{sides[0]}", _UP) + 0.045 * _UP
        )
        height = float(norm(top - landmarks[f"ankle_lateral_{sides[0]}"])) / LEG_LENGTH
        if full is None:
            notes.record(f"the height is {height:.2f} m, by the leg's length (--height)")
    frames: dict[str, Array] = {}
    if full is not None:
        targets = np.array([[positions[marker.name] for marker in full.marker_set]])
        values = (
            IKProblem(
                full,
                full.marker_set,
                np.ones(len(full.marker_set)),
                unclamped_root=True,
                upright=True,
            )
            .solve(targets)
            .values[0]
        )
        frames = dict(zip(full.body_names, full.poses(values), strict=True))
    shapes = []
    for side in sides:
        shape, foot_frames = _calibrate_foot(
            landmarks, side, height, person, frames[f"calcn_{side}"][:3, 3] if full else None
        )
        shapes.append(shape)
        frames |= foot_frames
    model = (
        legs_and_feet(shapes, height, person.mass)
        if full is None
        else with_segmented_feet(full, shapes)
    )
    bodies = {
        label: body
        for body, labels in protocol.foot.items()
        for label in labels
        if body in model.body_names
    }
    kept = [
        m for m in (full.marker_set if full else ()) if not m.body.startswith(("calcn", "toes"))
    ]
    added = [
        Marker(label, body, vector(transform_points(inverse(frames[body]), positions[label])))
        for label, body in bodies.items()
        if label in positions
    ]
    model = replace(model, marker_set=(*kept, *added))
    counts = {
        body: sum(m.body == body and m.name in used for m in added) for body in model.body_names
    }
    locked = [
        f"{name}_{side}"
        for side in sides
        for name, known in (
            ("mtp_angle", counts[f"toes_{side}"] > 0),
            ("midfoot_rotation", counts[f"forefoot_{side}"] > 1),
            (
                "leg_rotation",
                full is not None
                or (counts[f"shank_{side}"] > 1 and counts[f"shank_lower_{side}"] > 0),
            ),
        )
        if not known
    ]
    if locked:
        notes.record(f"too few markers determine {listing(locked)}: locked as in the static trial")
    return model.with_coordinates(model.defaults(), locked)
