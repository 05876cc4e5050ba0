"""Markers that stand for the segments' poses of Theia3D, so that all that takes markers takes them.

Theia3D's segments have x to the right, y forward and z up when the subject stands, and each has
its origin at its inner joint. The markers are put where a laboratory would put real ones.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from natgait.converters.sides import typical
from natgait.core.arrays import Array, norm
from natgait.core.capture import Capture, Markers
from natgait.core.errors import InputError, listing
from natgait.core.geometry import rotate, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.calibration import ON_FOOT, STANDOFF, hip_center
from natgait.models.feet import BALL

_CHAINS = ("pelvis *thigh *shank *foot *toes", "pelvis torso *uarm *larm *hand", "torso head")
_PARENTS = {
    child.replace("*", side): parent.replace("*", side)
    for chain in map(str.split, _CHAINS)
    for parent, child in pairwise(chain)
    for side in ("r_", "l_")
}
_NEEDED = ("pelvis", *(f"{s}_{part}" for part in ("thigh", "shank", "foot", "toes") for s in "rl"))
_TO_OPENSIM = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float)

_Places = dict[str, tuple[str, Array]]


def with_segment_markers(capture: Capture, notes: Notes) -> Capture:
    """A capture that has segments and no markers, with markers and a standing pose of them."""
    if capture.segments is None or (capture.markers and capture.markers.seen.any()):
        return capture
    stored = capture.segments.poses.items()
    poses = {n.lower().removesuffix("_4x4"): own for n, own in stored if not np.isnan(own).all()}
    if lacking := [name for name in _NEEDED if name not in poses]:
        raise InputError(
            f"has segments and no markers, and lacks Theia3D's {listing(lacking)}", capture.path
        )
    offsets: dict[str, Array] = {}
    origins = {"pelvis": np.zeros(3)}
    for child, parent in _PARENTS.items():
        if child in poses and parent in origins:
            apart = poses[child][:, :3, 3] - poses[parent][:, :3, 3]
            offset = typical(rotate(poses[parent].mT, apart))
            offsets[child] = norm(offset) * np.eye(3)[2] if child in ("torso", "head") else offset
            origins[child] = origins[parent] + offsets[child]
    if not 0.1 < norm(offsets["r_shank"]) < 0.7 or not offsets["r_thigh"][0] > 0:
        raise InputError("its segments have not Theia3D's axes or unit", capture.path)
    places = _legs(offsets) | _upper_body(offsets)
    moving = np.stack(
        [transform_points(poses[segment], at) for segment, at in places.values()], axis=1
    )
    standing = np.array([origins[segment] + at for segment, at in places.values()])
    standing[:, 2] += 0.02 - standing[:, 2].min()
    notes.record(f"{capture.path.name}: {len(places)} markers are made from its segments' poses")
    time, rate = capture.segments.time, capture.segments.rate
    return replace(
        capture,
        markers=Markers.of(time, list(places), moving, rate),
        neutral=Markers.of(time[:1], list(places), (standing @ _TO_OPENSIM.T)[None], rate),
    )


def _legs(offsets: dict[str, Array]) -> _Places:
    """Each marker's segment and its place (m) there. Calibration finds these joints again."""
    hips = (offsets["r_thigh"] + offsets["l_thigh"]) / 2
    half = (offsets["r_thigh"] - hips)[0]
    breadth = float((half - hip_center(0, 0)[2]) / (hip_center(1, 0) - hip_center(0, 0))[2])
    back, down, _ = hip_center(breadth, depth := 0.65 * breadth)
    front = hips + np.array([0, STANDOFF - back, -down])
    places: _Places = {}
    for s, out in (("r", 1), ("l", -1)):
        knee, ankle, ball = (offsets[f"{s}_{part}"] for part in ("shank", "foot", "toes"))
        foot = ball[1] / (BALL - 0.17)
        on_foot = {
            name: (out * aside * foot, (along - 0.17) * foot, ball[2])
            for name, (along, aside) in ON_FOOT.items()
        }
        own = {
            "ASIS": ("pelvis", front + np.array([out * breadth / 2, 0, 0])),
            "PSIS": ("pelvis", front + np.array([out * breadth / 5, -depth - 2 * STANDOFF, 0])),
            "THIGH": (f"{s}_thigh", knee / 2 + (0, 0.08, 0)),
            "KNEE_LAT": (f"{s}_thigh", knee + np.array([out * 0.05, 0, 0])),
            "KNEE_MED": (f"{s}_thigh", knee - np.array([out * 0.05, 0, 0])),
            "SHANK": (f"{s}_shank", ankle / 2 + (0, 0.06, 0)),
            "ANKLE_LAT": (f"{s}_shank", ankle + np.array([out * 0.04, 0, 0])),
            "ANKLE_MED": (f"{s}_shank", ankle - np.array([out * 0.04, 0, 0])),
            "HEEL": (f"{s}_foot", (0, -0.17 * foot - STANDOFF, ball[2])),
            "MT1": (f"{s}_foot", on_foot["metatarsal_1"]),
            "MT5": (f"{s}_foot", on_foot["metatarsal_5"]),
            "TOE_TIP": (f"{s}_toes", (0, (0.98 - BALL) * foot, 0)),
        }
        places |= {f"{s.upper()}_{n}": (body, np.array(at)) for n, (body, at) in own.items()}
    return places


def _upper_body(offsets: dict[str, Array]) -> _Places:
    own: dict[str, tuple[str, tuple[float, ...]]] = {"C7": ("torso", (0, -0.05, 0.02))}
    own |= {"NOTCH": ("torso", (0, 0.06, -0.04))}
    own |= {"HEAD_TOP": ("head", (0, 0, 0.14)), "HEAD_FRONT": ("head", (0, 0.09, 0.06))}
    for s, out in (("r", 1), ("l", -1)):
        sided: dict[str, tuple[str, tuple[float, ...]]] = {"HEAD": ("head", (out * 0.07, 0, 0.05))}
        if f"{s}_hand" in offsets:
            shoulder, elbow, wrist = (offsets[f"{s}_{part}"] for part in ("uarm", "larm", "hand"))
            sided |= {
                "ACROMION": ("torso", tuple(shoulder + np.array([0, 0, 0.044]))),
                "ELBOW_LAT": (f"{s}_uarm", tuple(elbow + np.array([out * 0.035, 0, 0]))),
                "ELBOW_MED": (f"{s}_uarm", tuple(elbow - np.array([out * 0.035, 0, 0]))),
                "WRIST_LAT": (f"{s}_larm", tuple(wrist + np.array([out * 0.03, 0, 0]))),
                "WRIST_MED": (f"{s}_larm", tuple(wrist - np.array([out * 0.03, 0, 0]))),
                "HAND": (f"{s}_hand", (0, 0, -0.08)),
            }
        own |= {f"{s.upper()}_{name}": where for name, where in sided.items()}
    return {name: (body, np.array(at)) for name, (body, at) in own.items() if body in offsets}
