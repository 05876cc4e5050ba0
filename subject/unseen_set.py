"""Understanding a marker set that natgait has never seen.

Landmarks are found by where they sit on the standing body, by which markers keep their distances in
the trial, and by hints in their labels. Every other marker follows the segment that it is near to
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
from natgait.models.builtin.standing import Site
from natgait.solver.kinematics.matching import plain_name
from natgait.subject.built_in_body import standing_frame
from natgait.subject.site_search import SLOTS, Readings, search, slot_name, upright_clouds

_NEEDED = ("asis", "knee_lateral", "ankle_lateral", "heel")
# A landmark is sure if readings with this share of the odds agree on it.
_SURE = 0.9
# Words of the markers that only follow a segment.
_CLUSTER = re.compile(r"thigh|shank|th\d|sh\d|tb\d|sk\d|cluster|wand|midfoot|arm|wri|elb|fin|hand")
# Markers move together if their distance (m) varies by less than this.
_TOGETHER = 0.022


@dataclass(frozen=True)
class Understood:
    """A marker set, the `doubts` that keep it from being used, and the labels left `unused`."""

    protocol: MarkerSet
    doubts: list[str]
    unused: list[str]


def understand(
    static: Markers | None, trial: Markers | None, known: Collection[MarkerSet]
) -> Understood:
    """From one frame of a `static` trial, or else from the `trial` alone."""
    found = _understood(static, trial, known)
    if static is None and trial is not None and not found.protocol.lacking(found.protocol.labels):
        # The middle posture of a walk has tilted feet, but tells enough to stand each leg up.
        found = _understood(standing_frame(trial, found.protocol), trial, known)
    return found


def _understood(
    static: Markers | None, trial: Markers | None, known: Collection[MarkerSet]
) -> Understood:
    source = static or trial
    assert source is not None
    relative = source.positions - median_position(source.positions)[:, None] * (1, 0, 1)
    points = nan_quantile(relative)
    # Vicon names an unlabelled point with a star, which in a marker set stands for the side.
    on_body = (nan_quantile(norm(relative * (1, 0, 1))) < 1.1) & (source.seen.mean(axis=0) > 0.3)
    names = [x for x, kept in zip(source.names, on_body, strict=True) if kept and "*" not in x]
    if len(names) < 11:
        return Understood(MarkerSet("", {}, {}, {}, {}), ["there are too few markers"], names)
    points, give = points[[*map(source.names.index, names)]], _give(trial, names)
    clouds = upright_clouds(points)
    found = search(clouds, _hints(names, known), np.nan_to_num(give), static is None)
    cloud = clouds[found.start[0]]
    sites = {slot_name(*s): int(m) for s, m in zip(SLOTS, found.took[0], strict=True) if m >= 0}
    follows = {m: _segment(*s) for s, m in zip(SLOTS, found.took[0], strict=True) if m >= 0}
    doubts = _doubts(found, sites, names, cloud)
    landmarks = {
        name: [marker]
        for name, marker in sites.items()
        if name in AXIAL_LANDMARKS or name[:-2] in SIDED_LANDMARKS
    }
    if "psis_r" in sites and "psis_l" in sites:
        landmarks["sacrum"] = [sites["psis_r"], sites["psis_l"]]
    if not any(doubt.startswith("no marker") for doubt in doubts):
        landmarks |= _arms(cloud, sites, follows, give)
        follows |= _followers(cloud, sites, follows, give) | _toes(sites, give)
        landmarks |= _wands(sites, follows)
        doubts += _mirrored(names, sites)
    segments: dict[str, tuple[str, ...]] = {}
    for marker, segment in sorted(follows.items()):
        if segment:
            segments[segment] = (*segments.get(segment, ()), names[marker])
    groups = {name: tuple((names[m],) for m in own) for name, own in landmarks.items()}
    protocol = MarkerSet("recognised", groups, segments, {}, {})
    return Understood(protocol, doubts, [x for x in source.names if x not in protocol.labels])


def _segment(site: Site, out: int) -> str:
    axial = site.segment in ("", "pelvis", "torso")
    return site.segment if axial else f"{site.segment}_{'r' if out > 0 else 'l'}"


def _give(trial: Markers | None, names: list[str]) -> Array:
    """(markers, markers): how much each distance varies (m); NaN where the trial does not say."""
    give = np.full((len(names), len(names)), np.nan)
    if trial is not None:
        own = [index for index, name in enumerate(names) if name in trial.names]
        points = trial.positions[:: max(1, len(trial.time) // 150)]
        points = points[:, [trial.names.index(names[index]) for index in own]]
        apart = norm(points[:, :, None] - points[:, None])
        give[np.ix_(own, own)] = (nan_quantile(apart, 0.9) - nan_quantile(apart, 0.1)) / 2.56
    return give


def _hints(names: list[str], known: Collection[MarkerSet]) -> Array:
    """(slots, markers): log odds from the labels' words, and from known sets that have them."""
    meanings: dict[str, set[str]] = {}
    for protocol in known:
        for landmark, groups in protocol.landmarks.items():
            for label in (label for group in groups for label in group):
                meanings.setdefault(plain_name(label), set()).add(landmark)
    plain, hints = [plain_name(name) for name in names], np.zeros((len(SLOTS), len(names)))
    for slot, (site, out) in enumerate(SLOTS):
        for marker, name in enumerate(plain):
            if slot_name(site, out) in meanings.get(name, ()) or re.search(site.hint, name):
                hints[slot, marker] = 1.0 if site.name in FOREFOOT else 3.0
            elif site.name in _NEEDED and _CLUSTER.search(name):
                hints[slot, marker] = -5.0
    return hints


def _doubts(found: Readings, sites: Mapping[str, int], names: list[str], cloud: Array) -> list[str]:
    odds, slots = np.exp(found.score - found.score[0]), [slot_name(*slot) for slot in SLOTS]
    back = ["psis_r", "psis_l"] if "psis_r" in sites and "psis_l" in sites else ["sacrum"]
    doubts = []
    for name in (*(f"{part}_{side}" for part in _NEEDED for side in "rl"), *back):
        if name not in sites:
            doubts.append(f"no marker is on {name}")
            continue
        took = found.took[:, slots.index(name)]
        counted = (1, not name.startswith("heel"), 1)  # A heel's height does not matter.
        agree = (took >= 0) & (norm((cloud[took] - cloud[sites[name]]) * counted) < 0.015)
        if odds[agree].sum() < _SURE * odds.sum():
            other = took[np.argmin(agree)]
            rival = names[other] if other >= 0 else "no marker at all"
            doubts.append(f"{name} may be {names[sites[name]]} or {rival}")
    doubts += [
        f"no marker is on the {word} forefoot"
        for side, word in (("r", "right"), ("l", "left"))
        if not any(f"{name}_{side}" in sites for name in FOREFOOT)
    ]
    return doubts


def _mirrored(names: list[str], sites: Mapping[str, int]) -> list[str]:
    crossed = [
        side_of(names[sites[f"{n}_{s}"]]) == other for n in _NEEDED for s, other in ("rl", "lr")
    ]
    return ["the labels call the right side left; are the axes left-handed?"] * all(crossed)


def _bones(cloud: Array, sites: Mapping[str, int]) -> dict[str, tuple[Array, Array, float]]:
    """Each segment's two ends and its usual radius, in statures."""
    at = {name: cloud[marker] for name, marker in sites.items()}
    back = (
        at["sacrum"]
        if "psis_l" not in at or "psis_r" not in at
        else (at["psis_r"] + at["psis_l"]) / 2
    )
    center = (at["asis_r"] + at["asis_l"] + 2 * back) / 4
    neck = at["c7"] + (0.03, 0, 0) if "c7" in at else center + np.array([0, 0.29, 0])
    bones = {
        "pelvis": (center - (0, 0, 0.03), center + np.array([0, 0, 0.03]), 0.06),
        "torso": (center + np.array([0, 0.12, 0]), neck - (0, 0.05, 0), 0.075),
        "head": (neck + np.array([0.01, 0.07, 0]), neck + np.array([0.01, 0.09, 0]), 0.06),
    }
    for s, out in (("r", 1), ("l", -1)):
        knee, ankle = (
            at[f"knee_lateral_{s}"] - (0, 0, 0.034 * out),
            at[f"ankle_lateral_{s}"] - (0, 0, 0.024 * out),
        )
        toe = np.mean([at[f"{n}_{s}"] for n in FOREFOOT if f"{n}_{s}" in at], axis=0)
        hip = at[f"asis_{s}"] - (0.035, 0.09, 0.02 * out)
        bones[f"femur_{s}"] = (hip, knee + np.array([0, 0.035, 0]), 0.048)
        bones[f"tibia_{s}"] = (knee - (0, 0.04, 0), ankle + np.array([0, 0.035, 0]), 0.035)
        bones[f"calcn_{s}"] = (at[f"heel_{s}"], toe, 0.025)
    return bones


def _followers(
    cloud: Array, sites: Mapping[str, int], follows: Mapping[int, str], give: Array
) -> dict[int, str]:
    """The segment of each marker that is on no site and on no arm."""
    bones, found = _bones(cloud, sites), {}
    for marker in (m for m in range(len(cloud)) if m not in follows):
        costs = {}
        for segment, (start, end, radius) in bones.items():
            along = np.clip((cloud[marker] - start) @ (end - start) / norm(end - start) ** 2, 0, 1)
            off = float(norm(cloud[marker] - start - along * (end - start))) - radius
            peers = give[marker, [m for m, own in follows.items() if own == segment]]
            moves = float(np.median(peers[~np.isnan(peers)])) if (~np.isnan(peers)).any() else None
            # A wand stands off the leg, and only the trial tells it from a hand that hangs there.
            reach = (
                0.02 if moves is None and segment.startswith(("femur", "pelvis", "torso")) else 0.05
            )
            if off < reach and (moves or 0.0) < _TOGETHER:
                costs[segment] = max(off, 0.0) / 0.015 + (moves or 0.0) / 0.008
        if costs:
            found[marker] = min(costs, key=costs.__getitem__)
    return found


def _wands(sites: Mapping[str, int], follows: Mapping[int, str]) -> dict[str, list[int]]:
    """A thigh's one marker that is on no site stands in its frontal plane, by custom."""
    free = {
        side: [
            m for m, own in follows.items() if own == f"femur_{side}" and m not in sites.values()
        ]
        for side in "rl"
    }
    return {f"thigh_wand_{side}": own for side, own in free.items() if len(own) == 1}


def _toes(sites: Mapping[str, int], give: Array) -> dict[int, str]:
    """The markers that are ahead of the ball of the foot and bend away from the heel."""
    return {
        marker: f"toes{name[-2:]}"
        for name, marker in sites.items()
        if name[:-2] in ("hallux", "toe_tip") and give[marker, sites[f"heel{name[-2:]}"]] > 0.004
        if any(f"metatarsal_{number}{name[-2:]}" in sites for number in "125")
    }


def _arms(
    cloud: Array, sites: Mapping[str, int], follows: dict[int, str], give: Array
) -> dict[str, list[int]]:
    """The arms' landmarks, by their distances down the arm. Their markers are added to `follows`.

    An arm that is not understood is left out, which costs little: it is then carried by the trunk.
    """
    landmarks: dict[str, list[int]] = {}
    for s, out in (("r", 1), ("l", -1)):
        if (shoulder := sites.get(f"acromion_{s}")) is None:
            continue
        # An arm swings against both the pelvis and the thigh, or else is held well out.
        pelvis = np.fmax.reduce(give[[m for m, own in follows.items() if own == "pelvis"]])
        swings = np.fmin(pelvis / 0.01, give[sites[f"knee_lateral_{s}"]] / 0.012)
        if np.isnan(swings).all():
            swings = 1.5 * (out * cloud[:, 2] > out * cloud[shoulder, 2] + 0.03)
        outside = out * cloud[:, 2] > out * cloud[shoulder, 2] - 0.025
        arm = outside & (swings > 1) & (cloud[:, 1] > 0.36)
        free = [m for m in np.flatnonzero(arm).tolist() if m not in follows]
        down = norm(cloud - cloud[shoulder])
        near = [m for m in free if 0.145 < down[m] < 0.215 and not give[m, shoulder] > _TOGETHER]
        if not near:
            continue
        # With the arm hanging or held out, the lateral epicondyle is outside and above.
        elbow = max(near, key=lambda m: cloud[m] @ (0, 0.5, out) - abs(down[m] - 0.175))
        beyond = norm(cloud - cloud[elbow])
        below = [m for m in free if down[m] > down[elbow] and not give[m, elbow] > _TOGETHER]
        wrist = min((beyond[m] for m in below if beyond[m] > 0.125), default=0.15)
        landmarks[f"elbow_lateral_{s}"] = [elbow]
        for m in free:
            if beyond[m] < 0.06 or 0.06 < down[m] < down[elbow]:
                follows[m] = f"humerus_{s}"
            elif m in below and beyond[m] < 0.26:
                on_hand = beyond[m] > min(wrist + 0.02, 0.175)
                follows[m] = f"hand_{s}" if on_hand else f"forearm_{s}"
                if beyond[m] > 0.125:
                    landmarks.setdefault(f"{'knuckles' if on_hand else 'wrist'}_{s}", []).append(m)
    return landmarks
