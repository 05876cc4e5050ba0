"""Virtual markers from Theia3D's segment poses, so that every marker-based stage can use them.

Theia3D's segments have x to the right, y forward and z up when the subject stands, and each has its
origin at its proximal joint. The markers are put where a laboratory would put real ones.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from natgait.converters.sides import nan_quantile
from natgait.core.arrays import Array, norm
from natgait.core.capture import Capture, Markers
from natgait.core.errors import InputError, listing
from natgait.core.geometry import rotate, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.calibration import FOOT_LANDMARKS, MARKER_STANDOFF, hip_center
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

_MarkerLocations = dict[str, tuple[str, Array]]


def add_virtual_markers(capture: Capture, notes: Notes) -> Capture:
    """A capture that has segments and no markers, with markers and a standing pose of them."""
    if capture.segments is None or (capture.markers and capture.markers.seen.any()):
        return capture
    stored = capture.segments.poses.items()
    poses = {n.lower().removesuffix("_4x4"): pose for n, pose in stored if not np.isnan(pose).all()}
    if missing := [name for name in _NEEDED if name not in poses]:
        raise InputError(
            f"has segments and no markers, and lacks Theia3D's {listing(missing)}", capture.path
        )
    offsets: dict[str, Array] = {}
    origins = {"pelvis": np.zeros(3)}
    for child, parent in _PARENTS.items():
        if child in poses and parent in origins:
            separation = poses[child][:, :3, 3] - poses[parent][:, :3, 3]
            offset = nan_quantile(rotate(poses[parent].mT, separation))
            offsets[child] = norm(offset) * np.eye(3)[2] if child in ("torso", "head") else offset
            origins[child] = origins[parent] + offsets[child]
    if not 0.1 < norm(offsets["r_shank"]) < 0.7 or not offsets["r_thigh"][0] > 0:
        raise InputError("its segments have not Theia3D's axes or unit", capture.path)
    locations = _leg_markers(offsets) | _upper_body_markers(offsets)
    moving = np.stack(
        [transform_points(poses[segment], location) for segment, location in locations.values()],
        axis=1,
    )
    standing = np.array([origins[segment] + location for segment, location in locations.values()])
    standing[:, 2] += 0.02 - standing[:, 2].min()
    notes.record(f"{capture.path.name}: {len(locations)} markers are made from its segments' poses")
    time, rate = capture.segments.time, capture.segments.rate
    return replace(
        capture,
        markers=Markers.of(time, list(locations), moving, rate),
        neutral=Markers.of(time[:1], list(locations), (standing @ _TO_OPENSIM.T)[None], rate),
    )


def _leg_markers(offsets: dict[str, Array]) -> _MarkerLocations:
    """Each marker's segment and its place (m) there. Calibration finds these joints again."""
    hips = (offsets["r_thigh"] + offsets["l_thigh"]) / 2
    half = (offsets["r_thigh"] - hips)[0]
    breadth = float((half - hip_center(0, 0)[2]) / (hip_center(1, 0) - hip_center(0, 0))[2])
    back, down, _ = hip_center(breadth, depth := 0.65 * breadth)
    front = hips + np.array([0, MARKER_STANDOFF - back, -down])
    locations: _MarkerLocations = {}
    for s, lateral in (("r", 1), ("l", -1)):
        knee, ankle, ball = (offsets[f"{s}_{part}"] for part in ("shank", "foot", "toes"))
        foot = ball[1] / (BALL - 0.17)
        on_foot = {
            name: (lateral * aside * foot, (along - 0.17) * foot, ball[2])
            for name, (along, aside) in FOOT_LANDMARKS.items()
        }
        markers = {
            "ASIS": ("pelvis", front + np.array([lateral * breadth / 2, 0, 0])),
            "PSIS": (
                "pelvis",
                front + np.array([lateral * breadth / 5, -depth - 2 * MARKER_STANDOFF, 0]),
            ),
            "THIGH": (f"{s}_thigh", knee / 2 + (0, 0.08, 0)),
            "KNEE_LAT": (f"{s}_thigh", knee + np.array([lateral * 0.05, 0, 0])),
            "KNEE_MED": (f"{s}_thigh", knee - np.array([lateral * 0.05, 0, 0])),
            "SHANK": (f"{s}_shank", ankle / 2 + (0, 0.06, 0)),
            "ANKLE_LAT": (f"{s}_shank", ankle + np.array([lateral * 0.04, 0, 0])),
            "ANKLE_MED": (f"{s}_shank", ankle - np.array([lateral * 0.04, 0, 0])),
            "HEEL": (f"{s}_foot", (0, -0.17 * foot - MARKER_STANDOFF, ball[2])),
            "MT1": (f"{s}_foot", on_foot["metatarsal_1"]),
            "MT5": (f"{s}_foot", on_foot["metatarsal_5"]),
            "TOE_TIP": (f"{s}_toes", (0, (0.98 - BALL) * foot, 0)),
        }
        locations |= {
            f"{s.upper()}_{n}": (body, np.array(location))
            for n, (body, location) in markers.items()
        }
    return locations


def _upper_body_markers(offsets: dict[str, Array]) -> _MarkerLocations:
    markers: dict[str, tuple[str, tuple[float, ...]]] = {"C7": ("torso", (0, -0.05, 0.02))}
    markers |= {"NOTCH": ("torso", (0, 0.06, -0.04))}
    markers |= {"HEAD_TOP": ("head", (0, 0, 0.14)), "HEAD_FRONT": ("head", (0, 0.09, 0.06))}
    for s, lateral in (("r", 1), ("l", -1)):
        sided: dict[str, tuple[str, tuple[float, ...]]] = {
            "HEAD": ("head", (lateral * 0.07, 0, 0.05))
        }
        if f"{s}_hand" in offsets:
            shoulder, elbow, wrist = (offsets[f"{s}_{part}"] for part in ("uarm", "larm", "hand"))
            sided |= {
                "ACROMION": ("torso", tuple(shoulder + np.array([0, 0, 0.044]))),
                "ELBOW_LAT": (f"{s}_uarm", tuple(elbow + np.array([lateral * 0.035, 0, 0]))),
                "ELBOW_MED": (f"{s}_uarm", tuple(elbow - np.array([lateral * 0.035, 0, 0]))),
                "WRIST_LAT": (f"{s}_larm", tuple(wrist + np.array([lateral * 0.03, 0, 0]))),
                "WRIST_MED": (f"{s}_larm", tuple(wrist - np.array([lateral * 0.03, 0, 0]))),
                "HAND": (f"{s}_hand", (0, 0, -0.08)),
            }
        markers |= {f"{s.upper()}_{name}": where for name, where in sided.items()}
    return {
        name: (body, np.array(location))
        for name, (body, location) in markers.items()
        if body in offsets
    }
