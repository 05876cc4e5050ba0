"""The built-in body of one subject, from a static trial in a known marker set."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from natgait.converters.sides import nan_quantile
from natgait.core.arrays import Array, norm, vector
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse, kabsch, rotation, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.anthropometry import Sex, inertia_table, measured_masses
from natgait.models.builtin.calibration import calibrate, estimated_height
from natgait.models.builtin.full_body import full_body, joint_values, undetermined_coordinates
from natgait.models.builtin.marker_set import MarkerSet
from natgait.models.model import Model
from natgait.models.parts import Marker, Y
from natgait.solver.kinematics.marker_names import (
    list_unmatched,
    match_names,
    plain_name,
    repair_code_page,
)

_ARM = ("acromion", "elbow", "wrist", "knuckles", "humerus", "forearm", "hand")
_LEG = ("thigh", "knee", "ankle", "heel", "metatarsal", "hallux", "toe", "femur", "tibia", "calcn")
# A stated height may differ by this fraction from the static trial's, which rests on average
# proportions. It is chosen wide, to catch a wrong subject or a typing error.
_HEIGHT_TOLERANCE = 0.12
# A toe marker must be this fraction of the toes' length from their joint to show its angle.
_MIN_TOE_MARKER_OFFSET = 0.45
# The trial's arm replaces a raised one only if it hangs lower by this much (rad).
_MIN_ARM_LOWERING = 0.15
# An arm counts as raised from this elevation (rad), which is chosen above a relaxed arm's.
_RAISED_ARM_ANGLE = 0.45


@dataclass(frozen=True)
class Person:
    """`mass` in kg; `height` and `measures` in m. `inertia` names the table."""

    mass: float
    height: float | None = None
    sex: Sex | None = None
    inertia: str = "de-leva"
    measures: Mapping[str, float] = field(default_factory=dict)


def apply_protocol_labels(
    markers: Markers, protocol: MarkerSet, names: Mapping[str, str], notes: Notes
) -> Markers:
    """The markers under the set's labels."""
    markers = replace(markers, names=repair_code_page(markers.names, list(names), notes))
    aliases = {
        label: target for label, target in protocol.aliases.items() if label in markers.names
    }
    names = {label: target for label, target in names.items() if label in markers.names}
    markers = match_names(markers, protocol.labels, aliases | names, notes)
    list_unmatched(markers, protocol.labels, notes)
    return markers


def recognise_marker_set(
    markers: Markers,
    protocols: Sequence[MarkerSet],
    names: Mapping[str, str],
    feet_only: bool = False,
) -> MarkerSet:
    """Choose the set that matches most markers, among those that lack no required landmark.

    With `feet_only`, only the multi-segment foot's landmarks are required.
    """
    seen = markers.seen_names

    def present_labels(protocol: MarkerSet) -> list[str]:
        spelled = repair_code_page(seen, [*names, *protocol.labels], Notes())
        plain = {plain_name(names.get(x, protocol.aliases.get(x, x))) for x in spelled}
        return [label for label in protocol.labels if plain_name(label) in plain]

    if feet_only:
        return max(
            protocols, key=lambda p: (len(p.feet(present_labels(p))), len(present_labels(p)))
        )
    best = max(
        protocols,
        key=lambda p: (not p.missing_landmarks(present_labels(p)), len(present_labels(p))),
    )
    if missing := best.missing_landmarks(present_labels(best)):
        raise InputError(
            f"its markers are not a known set. The nearest, {best.name}, needs "
            f"{listing(missing, 12)}. The recording has: {listing(seen, 60)}. --map renames "
            "markers, and --marker-set describes a set of your own"
        )
    return best


def seen_positions(static: Markers) -> dict[str, Array]:
    pairs = zip(static.names, static.positions[0], strict=True)
    return {name: point for name, point in pairs if not np.isnan(point[0])}


def subject_model(
    static: Markers,
    protocol: MarkerSet,
    person: Person,
    tracked_labels: Collection[str] | None,
    notes: Notes,
) -> Model:
    """The full body, standing as in `static` (one frame), with the markers that follow it.

    Its joints are locked where the labels `tracked_labels` leave them undetermined.
    """
    positions = seen_positions(static)
    landmarks = protocol.landmark_positions(positions)
    table = inertia_table(person.sex, person.inertia)
    height, estimate = person.height, estimated_height(landmarks)
    if height is None:
        notes.record(f"the height is {(height := estimate):.2f} m, by the static trial (--height)")
    elif abs(height / estimate - 1) > _HEIGHT_TOLERANCE:
        notes.warn(
            "height-mismatch",
            f"the height is {height:.2f} m, but the static trial suggests {estimate:.2f} m",
            "Check --height and --static",
            quantities=ANGLES_AND_MOMENTS,
        )
    calibration = calibrate(landmarks, height, person.measures, table, notes)
    model = full_body(
        calibration.shape, person.mass, table, measured_masses(person.mass, person.measures)
    )
    values = joint_values(
        model, np.array([calibration.frames[b] for b in model.body_names]), model.defaults()
    )
    values[[0, 3, 5]] = (
        0.0  # Where the subject stood, and facing which way, is no part of the model.
    )
    markers = tuple(
        Marker(
            label,
            body,
            vector(transform_points(inverse(calibration.frames[body]), positions[label])),
        )
        for body, labels in protocol.segments.items()
        for label in labels
        if label in positions
    )
    for toes in ("toes_r", "toes_l"):  # Markers right at the joint show its angle as noise.
        if all(
            m.location[0] < _MIN_TOE_MARKER_OFFSET * calibration.shape.ends[toes][0]
            for m in markers
            if m.body == toes
        ):
            markers = tuple(marker for marker in markers if marker.body != toes)
    counts = dict.fromkeys(model.body_names, 0)
    for marker in markers:
        counts[marker.body] += tracked_labels is None or marker.name in tracked_labels
    needed = {"pelvis": 3} | {
        f"{b}_{s}": n for b, n in (("femur", 1), ("tibia", 1), ("calcn", 1)) for s in "rl"
    }
    for body, count in needed.items():
        if counts[body] < count:
            raise InputError(
                f"{body} needs {count} of the markers {listing(protocol.segments.get(body, ()))} "
                "in "
                f"both the static trial and most of the trial, and has {counts[body]}"
            )
    model = replace(model, marker_set=markers).with_coordinates(
        values, undetermined_coordinates(counts)
    )
    _record_locks(model, notes)
    return model


def _record_locks(model: Model, notes: Notes) -> None:
    locked_links = [link for link in model.links if all(c.locked for c in link.joint.coordinates)]
    if locked_links:
        names = listing((link.body.name for link in locked_links), 20)
        notes.record(f"no markers determine {names}: each is locked to its parent, as it stood")
    if locked_coordinates := [
        c.name
        for link in model.links
        if link not in locked_links
        for c in link.joint.coordinates
        if c.locked
    ]:
        notes.record(
            f"too few markers determine {listing(locked_coordinates, 20)}: locked as in the "
            "static trial"
        )


def standing_frame(markers: Markers, protocol: MarkerSet) -> Markers:
    """Build one standing frame from a walk, with each leg as it is in mid-stance."""
    landmarks = protocol.landmark_positions(
        dict(zip(markers.names, markers.positions.swapaxes(0, 1), strict=True))
    )
    right = landmarks["asis_r"] - landmarks["asis_l"]
    front = (landmarks["asis_r"] + landmarks["asis_l"]) / 2
    level = front * (1, 0, 1)
    aligned = (markers.positions - level[:, None]) @ rotation(
        Y, np.arctan2(right[:, 0], right[:, 2])
    )
    pose: Array = nan_quantile(aligned)
    median_height = float(nan_quantile(front[:, 1]))
    heights, legs = [], {}
    for side in "rl":
        ankle = landmarks[f"ankle_lateral_{side}"]
        lift = ankle[:, 1] - nan_quantile(ankle[:, 1], 0.05)
        misfit = norm((ankle - (front + landmarks["sacrum"]) / 2) * (1, 0, 1)) + 10 * lift.clip(
            min=0
        )
        frames = np.argsort(misfit)[: max(1, round(0.05 * markers.rate))]
        leg = np.isin(markers.names, _labels_of_parts(protocol, _LEG, side))
        pose[leg] = nan_quantile(aligned[frames])[leg]
        heights.append(float(np.nan_to_num(nan_quantile(front[frames, 1]), nan=median_height)))
        legs[side] = leg
    # The pelvis is highest in mid-stance; under its usual place the thighs would come out short.
    pose[~(legs["r"] | legs["l"]), 1] += np.mean(heights) - median_height
    return replace(markers, time=markers.time[:1], positions=pose[None])


def with_hanging_arms(static: Markers, trial: Markers, protocol: MarkerSet) -> Markers | None:
    """Replace raised arms in `static` by the arms as they hang in `trial`.

    Raising an arm slides the skin over shoulder and elbow by centimetres. Returns None if the arms
    are not raised, or if the trial never shows them lower.
    """
    standing = seen_positions(static)
    arms = _labels_of_parts(protocol, _ARM)
    trunk = [x for x in protocol.segments.get("torso", ()) if x in standing and x in trial.names]
    reference_labels = [x for x in trunk if x not in arms]
    reference_labels = (
        reference_labels
        if len(reference_labels) > 3
        else [
            *reference_labels,
            *(x for x in protocol.segments["pelvis"] if x in standing and x in trial.names),
        ]
    )
    used = [
        x
        for x in dict.fromkeys([*reference_labels, *arms])
        if x in trial.names and trial.seen[:, trial.names.index(x)].mean() > 0.5
    ]
    moving = dict(zip(trial.names, trial.positions.swapaxes(0, 1), strict=True))
    moving = {x: moving[x] for x in used}
    reference_labels = [x for x in reference_labels if x in used]

    def arm_elevation(landmarks: Mapping[str, Array]) -> Array:
        lines = np.array(
            [landmarks[f"acromion_{s}"] - landmarks[f"elbow_lateral_{s}"] for s in "rl"]
        )
        return np.asarray(np.arccos(lines[..., 1] / norm(lines)).max(axis=0))

    static_landmarks = protocol.landmark_positions(standing)
    trial_landmarks = protocol.landmark_positions(moving)
    needed = {f"{name}_{side}" for name in ("acromion", "elbow_lateral") for side in "rl"}
    if (
        not needed <= static_landmarks.keys() & trial_landmarks.keys()
        or len(reference_labels) < 3
        or arm_elevation(static_landmarks) < _RAISED_ARM_ANGLE
    ):
        return None
    elevation = np.nan_to_num(
        arm_elevation(trial_landmarks) + 0 * np.sum(list(moving.values()), axis=(0, 2)), nan=9.0
    )
    frame = int(np.argmin(elevation))
    if elevation[frame] > arm_elevation(static_landmarks) - _MIN_ARM_LOWERING:
        return None
    to_static = kabsch(
        np.array([moving[x][frame] for x in reference_labels]),
        np.array([standing[x] for x in reference_labels]),
    )
    positions = static.positions.copy()
    for index, label in enumerate(static.names):
        if label in arms:
            positions[0, index] = (
                transform_points(to_static, moving[label][frame]) if label in moving else np.nan
            )
    return replace(static, positions=positions)


def _labels_of_parts(protocol: MarkerSet, parts: tuple[str, ...], sides: str = "rl") -> list[str]:
    """The labels of the landmarks and segments whose names start with one of `parts`."""
    groups = [
        *protocol.landmarks.items(),
        *((n, (labels,)) for n, labels in protocol.segments.items()),
    ]
    return [
        x
        for n, label_groups in groups
        if n.startswith(parts) and n[-1] in sides
        for g in label_groups
        for x in g
    ]
