"""Inferring a marker set that is not a known one.

Landmarks are found by where they sit on the standing body, by which markers keep their distances in
the trial, and by hints in their labels. Every other marker tracks the segment that it is near to
and moves with.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from natgait.converters.sides import median_position, nan_quantile, side_of
from natgait.core.arrays import Array, norm
from natgait.core.capture import Markers
from natgait.models.builtin.marker_set import AXIAL_LANDMARKS, FOREFOOT, SIDED_LANDMARKS, MarkerSet
from natgait.models.builtin.marker_sites import Site
from natgait.solver.kinematics.marker_names import plain_name
from natgait.subject.built_in_body import standing_frame
from natgait.subject.site_search import SLOTS, Hypotheses, beam_search, slot_name, upright_clouds

_REQUIRED_LANDMARKS = ("asis", "knee_lateral", "ankle_lateral", "heel")
# A landmark is accepted if the hypotheses that agree on it have this posterior probability.
_MIN_POSTERIOR = 0.9
# Words of the markers that only follow a segment.
_CLUSTER = re.compile(r"thigh|shank|th\d|sh\d|tb\d|sk\d|cluster|wand|midfoot|arm|wri|elb|fin|hand")
# Markers move together if their distance has less than this standard deviation (m). It is chosen to
# allow for a wand's wobble, and to exclude a hand that swings past the thigh.
_MAX_DISTANCE_DEVIATION = 0.022
# A marker further (m) from the body's vertical axis is beyond the reach of an outstretched arm.
_MAX_BODY_RADIUS = 1.1
# A marker must be seen in this fraction of the frames, as brief labels are often wrong.
_MIN_SEEN_FRACTION = 0.3
# The fewest that give the required landmarks: five on each side, and the sacrum.
_MIN_MARKERS = 11
# From its first to its ninth decile, a normal distribution spans so many standard deviations.
_DECILE_RANGE = 2.56
# Two hypotheses agree on a landmark if their markers are within this fraction of stature.
_SAME_PLACE = 0.015
# A marker is on the toes if its distance from the heel has this standard deviation (m).
_MIN_TOE_DEVIATION = 0.004
# An arm's markers are above this height, which a hanging hand's are. This and the rest are
# fractions of stature, chosen about an adult's upper arm of 0.175 and forearm of 0.15.
_MIN_ARM_HEIGHT = 0.36
# The bounds of the elbow's distance from the acromion.
_MIN_ELBOW_DISTANCE = 0.145
_MAX_ELBOW_DISTANCE = 0.215
# A marker this near to the elbow or the acromion is at that joint.
_JOINT_RADIUS = 0.06
# The wrist is at least this far from the elbow.
_MIN_WRIST_DISTANCE = 0.125
# The hand is at most this far from the elbow.
_MAX_HAND_DISTANCE = 0.26


@dataclass(frozen=True)
class MarkerSetInference:
    """An inferred marker set, the `doubts` that forbid its use, and the labels left `unused`."""

    protocol: MarkerSet
    doubts: list[str]
    unused: list[str]


def infer_marker_set(
    static: Markers | None, trial: Markers | None, known: Collection[MarkerSet]
) -> MarkerSetInference:
    """Infer the set from one frame of a `static` trial, or else from the `trial` alone."""
    inference = _infer_from_posture(static, trial, known)
    if (
        static is None
        and trial is not None
        and not inference.protocol.missing_landmarks(inference.protocol.labels)
    ):
        # A walk's median posture has tilted feet, but is enough to find each leg's mid-stance.
        inference = _infer_from_posture(standing_frame(trial, inference.protocol), trial, known)
    return inference


def _infer_from_posture(
    static: Markers | None, trial: Markers | None, known: Collection[MarkerSet]
) -> MarkerSetInference:
    source = static or trial
    assert source is not None
    relative = source.positions - median_position(source.positions)[:, None] * (1, 0, 1)
    points = nan_quantile(relative)
    # Vicon names an unlabelled point with a star, which in a marker set stands for the side.
    on_body = (nan_quantile(norm(relative * (1, 0, 1))) < _MAX_BODY_RADIUS) & (
        source.seen.mean(axis=0) > _MIN_SEEN_FRACTION
    )
    names = [x for x, kept in zip(source.names, on_body, strict=True) if kept and "*" not in x]
    if len(names) < _MIN_MARKERS:
        return MarkerSetInference(
            MarkerSet("", {}, {}, {}, {}), ["there are too few markers"], names
        )
    points = points[[*map(source.names.index, names)]]
    distance_deviation = _distance_deviation(trial, names)
    clouds = upright_clouds(points)
    hypotheses = beam_search(
        clouds, _label_log_odds(names, known), np.nan_to_num(distance_deviation), static is None
    )
    cloud = clouds[hypotheses.start[0]]
    sites = {
        slot_name(*s): int(m)
        for s, m in zip(SLOTS, hypotheses.assignment[0], strict=True)
        if m >= 0
    }
    segment_of = {
        m: _segment_name(*s) for s, m in zip(SLOTS, hypotheses.assignment[0], strict=True) if m >= 0
    }
    doubts = _ambiguities(hypotheses, sites, names, cloud)
    landmarks = {
        name: [marker]
        for name, marker in sites.items()
        if name in AXIAL_LANDMARKS or name[:-2] in SIDED_LANDMARKS
    }
    if "psis_r" in sites and "psis_l" in sites:
        landmarks["sacrum"] = [sites["psis_r"], sites["psis_l"]]
    if not any(doubt.startswith("no marker") for doubt in doubts):
        landmarks |= _assign_arm_markers(cloud, sites, segment_of, distance_deviation)
        segment_of |= _assign_tracking_markers(
            cloud, sites, segment_of, distance_deviation
        ) | _find_toe_markers(sites, distance_deviation)
        landmarks |= _find_thigh_wands(sites, segment_of)
        doubts += _check_handedness(names, sites)
    segments: dict[str, tuple[str, ...]] = {}
    for marker, segment in sorted(segment_of.items()):
        if segment:
            segments[segment] = (*segments.get(segment, ()), names[marker])
    groups = {name: tuple((names[m],) for m in markers) for name, markers in landmarks.items()}
    protocol = MarkerSet("recognised", groups, segments, {}, {})
    return MarkerSetInference(
        protocol, doubts, [x for x in source.names if x not in protocol.labels]
    )


def _segment_name(site: Site, side_sign: int) -> str:
    axial = site.segment in ("", "pelvis", "torso")
    return site.segment if axial else f"{site.segment}_{'r' if side_sign > 0 else 'l'}"


def _distance_deviation(trial: Markers | None, names: list[str]) -> Array:
    """Each distance's robust standard deviation (markers, markers) in m; NaN if it is not seen."""
    distance_deviation = np.full((len(names), len(names)), np.nan)
    if trial is not None:
        in_trial = [index for index, name in enumerate(names) if name in trial.names]
        points = trial.positions[:: max(1, len(trial.time) // 150)]
        points = points[:, [trial.names.index(names[index]) for index in in_trial]]
        distances = norm(points[:, :, None] - points[:, None])
        distance_deviation[np.ix_(in_trial, in_trial)] = (
            nan_quantile(distances, 0.9) - nan_quantile(distances, 0.1)
        ) / _DECILE_RANGE
    return distance_deviation


def _label_log_odds(names: list[str], known: Collection[MarkerSet]) -> Array:
    """(slots, markers): log odds from the labels' words, and from known sets that have them."""
    meanings: dict[str, set[str]] = {}
    for protocol in known:
        for landmark, groups in protocol.landmarks.items():
            for label in (label for group in groups for label in group):
                meanings.setdefault(plain_name(label), set()).add(landmark)
    plain, hints = [plain_name(name) for name in names], np.zeros((len(SLOTS), len(names)))
    for slot, (site, side_sign) in enumerate(SLOTS):
        for marker, name in enumerate(plain):
            if slot_name(site, side_sign) in meanings.get(name, ()) or re.search(site.hint, name):
                hints[slot, marker] = 1.0 if site.name in FOREFOOT else 3.0
            elif site.name in _REQUIRED_LANDMARKS and _CLUSTER.search(name):
                hints[slot, marker] = -5.0
    return hints


def _ambiguities(
    hypotheses: Hypotheses, sites: Mapping[str, int], names: list[str], cloud: Array
) -> list[str]:
    odds = np.exp(hypotheses.score - hypotheses.score[0])
    slots = [slot_name(*slot) for slot in SLOTS]
    back = ["psis_r", "psis_l"] if "psis_r" in sites and "psis_l" in sites else ["sacrum"]
    doubts = []
    for name in (*(f"{part}_{side}" for part in _REQUIRED_LANDMARKS for side in "rl"), *back):
        if name not in sites:
            doubts.append(f"no marker is on {name}")
            continue
        assigned = hypotheses.assignment[:, slots.index(name)]
        counted = (1, not name.startswith("heel"), 1)  # A heel's height does not matter.
        agree = (assigned >= 0) & (
            norm((cloud[assigned] - cloud[sites[name]]) * counted) < _SAME_PLACE
        )
        if odds[agree].sum() < _MIN_POSTERIOR * odds.sum():
            other = assigned[np.argmin(agree)]
            rival = names[other] if other >= 0 else "no marker at all"
            doubts.append(f"{name} may be {names[sites[name]]} or {rival}")
    doubts += [
        f"no marker is on the {word} forefoot"
        for side, word in (("r", "right"), ("l", "left"))
        if not any(f"{name}_{side}" in sites for name in FOREFOOT)
    ]
    return doubts


def _check_handedness(names: list[str], sites: Mapping[str, int]) -> list[str]:
    crossed = [
        side_of(names[sites[f"{n}_{s}"]]) == other
        for n in _REQUIRED_LANDMARKS
        for s, other in ("rl", "lr")
    ]
    return ["the labels call the right side left; are the axes left-handed?"] * all(crossed)


def _segment_capsules(
    cloud: Array, sites: Mapping[str, int]
) -> dict[str, tuple[Array, Array, float]]:
    """Each segment's two ends and its usual radius, in statures."""
    points = {name: cloud[marker] for name, marker in sites.items()}
    back = (
        points["sacrum"]
        if "psis_l" not in points or "psis_r" not in points
        else (points["psis_r"] + points["psis_l"]) / 2
    )
    center = (points["asis_r"] + points["asis_l"] + 2 * back) / 4
    neck = points["c7"] + (0.03, 0, 0) if "c7" in points else center + np.array([0, 0.29, 0])
    capsules = {
        "pelvis": (center - (0, 0, 0.03), center + np.array([0, 0, 0.03]), 0.06),
        "torso": (center + np.array([0, 0.12, 0]), neck - (0, 0.05, 0), 0.075),
        "head": (neck + np.array([0.01, 0.07, 0]), neck + np.array([0.01, 0.09, 0]), 0.06),
    }
    for s, side_sign in (("r", 1), ("l", -1)):
        knee = points[f"knee_lateral_{s}"] - (0, 0, 0.034 * side_sign)
        ankle = points[f"ankle_lateral_{s}"] - (0, 0, 0.024 * side_sign)
        toe = np.mean([points[f"{n}_{s}"] for n in FOREFOOT if f"{n}_{s}" in points], axis=0)
        hip = points[f"asis_{s}"] - (0.035, 0.09, 0.02 * side_sign)
        capsules[f"femur_{s}"] = (hip, knee + np.array([0, 0.035, 0]), 0.048)
        capsules[f"tibia_{s}"] = (knee - (0, 0.04, 0), ankle + np.array([0, 0.035, 0]), 0.035)
        capsules[f"calcn_{s}"] = (points[f"heel_{s}"], toe, 0.025)
    return capsules


def _assign_tracking_markers(
    cloud: Array, sites: Mapping[str, int], segment_of: Mapping[int, str], distance_deviation: Array
) -> dict[int, str]:
    """The segment of each marker that is on no site and on no arm."""
    capsules, assigned = _segment_capsules(cloud, sites), {}
    for marker in (m for m in range(len(cloud)) if m not in segment_of):
        costs = {}
        for segment, (start, end, radius) in capsules.items():
            along = np.clip((cloud[marker] - start) @ (end - start) / norm(end - start) ** 2, 0, 1)
            distance = float(norm(cloud[marker] - start - along * (end - start))) - radius
            peers = distance_deviation[
                marker, [m for m, name in segment_of.items() if name == segment]
            ]
            deviation = (
                float(np.median(peers[~np.isnan(peers)])) if (~np.isnan(peers)).any() else None
            )
            # A wand stands off the leg, and only the trial tells it from a hand that hangs there.
            max_distance = (
                0.02
                if deviation is None and segment.startswith(("femur", "pelvis", "torso"))
                else 0.05
            )
            if distance < max_distance and (deviation or 0.0) < _MAX_DISTANCE_DEVIATION:
                costs[segment] = max(distance, 0.0) / 0.015 + (deviation or 0.0) / 0.008
        if costs:
            assigned[marker] = min(costs, key=costs.__getitem__)
    return assigned


def _find_thigh_wands(
    sites: Mapping[str, int], segment_of: Mapping[int, str]
) -> dict[str, list[int]]:
    """Take a thigh's only tracking marker for a wand, which by custom is in its frontal plane."""
    free = {
        side: [
            m
            for m, segment in segment_of.items()
            if segment == f"femur_{side}" and m not in sites.values()
        ]
        for side in "rl"
    }
    return {f"thigh_wand_{side}": markers for side, markers in free.items() if len(markers) == 1}


def _find_toe_markers(sites: Mapping[str, int], distance_deviation: Array) -> dict[int, str]:
    """The markers that are ahead of the ball of the foot and bend away from the heel."""
    return {
        marker: f"toes{name[-2:]}"
        for name, marker in sites.items()
        if name[:-2] in ("hallux", "toe_tip")
        and distance_deviation[marker, sites[f"heel{name[-2:]}"]] > _MIN_TOE_DEVIATION
        if any(f"metatarsal_{number}{name[-2:]}" in sites for number in "125")
    }


def _assign_arm_markers(
    cloud: Array, sites: Mapping[str, int], segment_of: dict[int, str], distance_deviation: Array
) -> dict[str, list[int]]:
    """Find the arms' landmarks by their distances down the arm, and add them to `segment_of`.

    Distances are fractions of stature. An arm that is not found is left out, and is then carried by
    the trunk.
    """
    landmarks: dict[str, list[int]] = {}
    for s, side_sign in (("r", 1), ("l", -1)):
        if (shoulder := sites.get(f"acromion_{s}")) is None:
            continue
        # An arm swings against both the pelvis and the thigh, or else is held well out.
        pelvis = np.fmax.reduce(
            distance_deviation[[m for m, segment in segment_of.items() if segment == "pelvis"]]
        )
        swings = np.fmin(pelvis / 0.01, distance_deviation[sites[f"knee_lateral_{s}"]] / 0.012)
        if np.isnan(swings).all():
            swings = 1.5 * (side_sign * cloud[:, 2] > side_sign * cloud[shoulder, 2] + 0.03)
        outside = side_sign * cloud[:, 2] > side_sign * cloud[shoulder, 2] - 0.025
        arm = outside & (swings > 1) & (cloud[:, 1] > _MIN_ARM_HEIGHT)
        free = [m for m in np.flatnonzero(arm).tolist() if m not in segment_of]
        from_shoulder = norm(cloud - cloud[shoulder])
        near = [
            m
            for m in free
            if _MIN_ELBOW_DISTANCE < from_shoulder[m] < _MAX_ELBOW_DISTANCE
            and not distance_deviation[m, shoulder] > _MAX_DISTANCE_DEVIATION
        ]
        if not near:
            continue
        # With the arm hanging or held out, the lateral epicondyle is outside and above.
        elbow = max(
            near, key=lambda m: cloud[m] @ (0, 0.5, side_sign) - abs(from_shoulder[m] - 0.175)
        )
        from_elbow = norm(cloud - cloud[elbow])
        below = [
            m
            for m in free
            if from_shoulder[m] > from_shoulder[elbow]
            and not distance_deviation[m, elbow] > _MAX_DISTANCE_DEVIATION
        ]
        wrist = min(
            (from_elbow[m] for m in below if from_elbow[m] > _MIN_WRIST_DISTANCE), default=0.15
        )
        landmarks[f"elbow_lateral_{s}"] = [elbow]
        for m in free:
            if (
                from_elbow[m] < _JOINT_RADIUS
                or _JOINT_RADIUS < from_shoulder[m] < from_shoulder[elbow]
            ):
                segment_of[m] = f"humerus_{s}"
            elif m in below and from_elbow[m] < _MAX_HAND_DISTANCE:
                on_hand = from_elbow[m] > min(wrist + 0.02, 0.175)
                segment_of[m] = f"hand_{s}" if on_hand else f"forearm_{s}"
                if from_elbow[m] > _MIN_WRIST_DISTANCE:
                    landmarks.setdefault(f"{'knuckles' if on_hand else 'wrist'}_{s}", []).append(m)
    return landmarks
