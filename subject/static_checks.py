"""Whether a static trial is this subject's, with its markers where they belong.

Sizing and the fit to the plates make almost any static trial fit, so these checks use the markers
alone.

Markers on one segment keep their distances. For the pelvis and legs, each distance in the static
trial is compared with its range in the trial, from the 5th to the 95th percentile. The same
distances give the least shift of one marker that explains them.

A marker that is in the same wrong place in both recordings shows only as a difference between the
sides. The most in a public static trial is 32, 25 and 13 mm for the heights of the ASISs, knees and
ankles; 13 mm from ASIS to sacrum; 20 and 8 mm for the widths of knee and ankle; 15 mm from ankle to
heel; and 19 degrees for the knee's axis.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from natgait.core.arrays import Array, Mask, norm
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, Grade
from natgait.core.notes import Notes
from natgait.models.builtin.marker_set import MarkerSet
from natgait.models.feet import SIDE_NAMES
from natgait.models.model import Model
from natgait.solver.kinematics.regions import LEGS, PELVIS, marker_regions
from natgait.solver.kinematics.trajectories import quantiles
from natgait.subject.built_in_body import seen_positions
from natgait.subject.static_labels import correct_static_labels

# A distance across a joint is compared too, if it varies by less than this (m) in the trial.
_MAX_RANGE_ACROSS_JOINT = 0.02
# A pair must be seen for this share of the trial. Labels that appear briefly are often wrong.
_MIN_SEEN_FRACTION = 0.3
# The static trial is another person's if the median marker's distances are this far (m RMS) outside
# their ranges in the trial. Sound public captures reach 1.9 mm.
_OTHER_SUBJECT_MISMATCH = 0.003
# That median needs so many markers.
_MIN_MARKERS = 6
# A marker has moved if its distances put it this far (m) from its place in the trial.
_MAX_SHIFT_ON_BONE = 0.015
# On the pelvis and thigh, soft tissue and clothes move a marker further (m).
_MAX_SHIFT_ON_SOFT_TISSUE = 0.025
# Tikhonov damping (no unit) of a shift, for the directions that a marker's distances hardly show.
_DAMPING = 0.1
_MAX_REPORTED_MARKERS = 3
# The largest difference (m) between right and left in a landmark's height. This limit and the next
# two lie above the most that any public static trial shows.
_MAX_HEIGHT_ASYMMETRY = {
    "asis": 0.035,
    "knee_lateral": 0.03,
    "knee_medial": 0.03,
    "ankle_lateral": 0.02,
    "ankle_medial": 0.02,
}
# The largest difference (m) between right and left in the distance between two landmarks.
_MAX_DISTANCE_ASYMMETRY = {
    ("asis", "sacrum"): 0.02,
    ("knee_lateral", "knee_medial"): 0.025,
    ("ankle_lateral", "ankle_medial"): 0.018,
    ("ankle_lateral", "heel"): 0.025,
}
# The largest difference (rad) between the knees' axes in their rotation about the vertical.
_MAX_KNEE_AXIS_ASYMMETRY = np.radians(25.0)


def check_static(
    static: Markers, trial: Markers | None, protocol: MarkerSet, notes: Notes
) -> Markers:
    """Correct exchanged labels in `static` (one frame, Y up), and warn of its other faults.

    Both recordings are under the set's labels.
    """
    static = correct_static_labels(static, protocol, notes)
    legs = [
        ["pelvis", *(f"{segment}_{side}" for segment in ("femur", "tibia", "calcn"))]
        for side in "rl"
    ]
    segments = {name: protocol.segments.get(name, ()) for leg in legs for name in leg}
    joints = [joint for leg in legs for joint in pairwise(leg)]
    landmarks = protocol.landmark_labels(static.names)
    knees = {label for name in landmarks if name.startswith("knee") for label in landmarks[name]}
    bony = knees.union(*(segments[name] for leg in legs for name in leg[2:]))
    if trial is None or not compare_with_trial(static, trial, segments, joints, bony, notes):
        _review_symmetry(static, protocol, notes)
    return static


def check_static_by_model(static: Markers, trial: Markers, model: Model, notes: Notes) -> None:
    """Compare recordings whose landmarks are unknown. Both are under the `model`'s labels."""
    segments: dict[str, list[str]] = {}
    for marker, region in zip(
        model.marker_set, marker_regions(model, model.marker_set), strict=True
    ):
        if region in (PELVIS, *LEGS):
            segments.setdefault(marker.body, []).append(marker.name)
    compare_with_trial(static, trial, segments, [], (), notes)


@dataclass(frozen=True, eq=False)
class MarkerDistances:
    """The distances between the markers `names` in a static trial, compared with a moving trial's.

    `points` (markers, 3) are the static positions, and the rest are (markers, markers). `compared`
    marks the pairs whose distance should not change. `difference` (m) is the static distance less
    the trial's median, and `excess` is the part of that outside the distance's range in the trial.
    """

    names: list[str]
    points: Array
    compared: Mask
    difference: Array
    excess: Array

    @property
    def mismatch(self) -> float:
        """The median marker's RMS excess (m), which a few wrong markers do not raise."""
        counts = self.compared.sum(axis=1)
        if np.count_nonzero(counts) < _MIN_MARKERS:
            return 0.0
        squares = np.sum(self.excess**2, axis=1, where=self.compared)
        return float(np.median(np.sqrt(squares[counts > 0] / counts[counts > 0])))

    def shift(self, marker: int, peers: Mask) -> tuple[float, float]:
        """How far (m) a marker must move to have the trial's distances from its `peers`, and how
        much of their squared excess (m^2) that explains.
        """
        lines = self.points[marker] - self.points[peers]
        jacobian = lines / np.maximum(norm(lines), 1e-9)[:, None]
        gradient = jacobian.T @ self.excess[marker, peers]
        shift = np.linalg.solve(jacobian.T @ jacobian + _DAMPING * np.eye(3), gradient)
        return float(norm(shift)), float(shift @ gradient)


def marker_distances(
    static: Markers,
    trial: Markers,
    segments: Mapping[str, Sequence[str]],
    joints: Sequence[tuple[str, str]],
) -> MarkerDistances:
    """`segments` hold the labels on each segment, and `joints` the segments that adjoin."""
    standing = seen_positions(static)
    owners = {
        label: segment
        for segment, labels in segments.items()
        for label in labels
        if label in standing and label in trial.names
    }
    points = np.reshape([standing[label] for label in owners], (-1, 3))
    moving = trial.positions[:: max(1, len(trial.time) // 100)]
    moving = moving[:, [trial.names.index(label) for label in owners]]
    lengths = norm(moving[:, :, None] - moving[:, None])
    low, median, high = quantiles(lengths, [0.05, 0.5, 0.95])
    counts = (~np.isnan(lengths)).sum(axis=0)
    segment = np.array(list(owners.values()), str)
    adjoining = np.zeros(low.shape, bool)
    for inner, outer in joints:
        adjoining |= np.outer(segment == inner, segment == outer)
    compared = (segment[:, None] == segment) | (
        (adjoining | adjoining.T) & (high - low < _MAX_RANGE_ACROSS_JOINT)
    )
    compared &= (counts > _MIN_SEEN_FRACTION * counts.max(initial=0)) & ~np.eye(
        len(segment), dtype=bool
    )
    distance = norm(points[:, None] - points)
    excess = distance - distance.clip(low, high)
    return MarkerDistances(list(owners), points, compared, distance - median, excess)


def compare_with_trial(
    static: Markers,
    trial: Markers,
    segments: Mapping[str, Sequence[str]],
    joints: Sequence[tuple[str, str]],
    bony: Collection[str],
    notes: Notes,
) -> bool:
    """Warn if the markers sit otherwise in `static` than in `trial`, and say whether they do.

    The labels `bony` are on the knees or below. The rest is as for `marker_distances`.
    """
    distances = marker_distances(static, trial, segments, joints)
    compared, moved = distances.compared.copy(), dict[int, float]()
    # One marker that has moved spoils its neighbours' distances, so the worst goes first.
    for _ in range(min(_MAX_REPORTED_MARKERS, len(compared))):
        shifts, gains = np.transpose(
            [distances.shift(*marker_and_peers) for marker_and_peers in enumerate(compared)]
        )
        worst = int(np.argmax(gains))
        if shifts[worst] < (
            _MAX_SHIFT_ON_BONE if distances.names[worst] in bony else _MAX_SHIFT_ON_SOFT_TISSUE
        ):
            break
        moved[worst] = shifts[worst]
        compared[worst] = compared[:, worst] = False
    others = replace(distances, compared=compared)
    if (
        distances.mismatch > _OTHER_SUBJECT_MISMATCH
        and others.mismatch > _OTHER_SUBJECT_MISMATCH / 2
    ):
        size = np.sqrt(np.mean(distances.difference[distances.compared] ** 2))
        notes.warn(
            "static-other-subject",
            "the static trial looks like another person's, or like one from before the markers "
            "were moved, since their distances differ from the trial's by "
            f"{1000 * size:.0f} mm RMS",
            "Give --static a trial of this subject from the same session",
            grade=Grade.WRONG,
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
        return True
    for marker, shift in moved.items():
        label = distances.names[marker]
        segment = next(name for name, labels in segments.items() if label in labels)
        notes.warn(
            "marker-misplaced",
            f"{label} sits at least {100 * shift:.1f} cm from where it is in the static trial, "
            "which moves or turns its segment",
            "Give --static a trial from after it was moved, or leave it out with --weights",
            side=SIDE_NAMES.get(segment.rpartition("_")[2], ""),
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
    return bool(moved)


def _review_symmetry(static: Markers, protocol: MarkerSet, notes: Notes) -> None:
    """Name the pair of landmarks that differs most between the sides, if that is too much."""
    standing = seen_positions(static)
    landmarks, labels = protocol.landmark_positions(standing), protocol.landmark_labels(standing)
    unknown = np.full(3, np.nan)

    def sides(name: str) -> Array:
        return np.array(
            [landmarks.get(f"{name}_{side}", landmarks.get(name, unknown)) for side in "rl"]
        )

    # Each finding is its size over its limit, its landmark, and what differs.
    findings = []
    for name, limit in _MAX_HEIGHT_ASYMMETRY.items():
        size = np.ptp(sides(name)[:, 1])
        findings.append((size / limit, name, f"their heights differ by {100 * size:.1f} cm"))
    for (name, other), limit in _MAX_DISTANCE_ASYMMETRY.items():
        size = np.ptp(norm(sides(name) - sides(other)))
        place = f"{other.partition('_')[2]} markers" if "_" in other else other
        description = f"their distances from the {place} differ by {100 * size:.1f} cm"
        findings.append((size / limit, name, description))
    # In the floor's plane as complex numbers, the axes of mirrored knees turn opposite ways.
    axes = (sides("knee_lateral") - sides("knee_medial")) @ [1, 0, 1j]
    across = np.subtract(*sides("asis")) @ [1, 0, 1j]
    size = abs(np.angle(-axes.prod() * np.conj(across) ** 2))
    description = f"the knees' axes through them differ by {np.degrees(size):.0f} degrees"
    findings.append((size / _MAX_KNEE_AXIS_ASYMMETRY, "knee_medial", description))
    if findings := [finding for finding in findings if finding[0] > 1]:
        _, name, description = max(findings)
        right, left = ("+".join(labels[f"{name}_{side}"]) for side in "rl")
        notes.warn(
            "marker-misplaced",
            f"{right} or {left} looks misplaced in the static trial, since {description}, which "
            "moves a joint's centre or axis",
            "Check those markers, unless the subject is that asymmetric",
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
