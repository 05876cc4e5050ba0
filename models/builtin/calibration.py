"""The built-in body's joint centres and segment frames, from the landmarks of a standing subject.

Everything is in the static trial's axes, with Y up. A frame is a 4x4 pose: x forward, y along the
segment towards its upper end, z to the right, and its origin at the inner joint.

- Hips: Harrington's regression on the pelvis's breadth and depth.
- Knees, ankles, elbows: midway between the lateral and the medial marker. Without a medial one,
  half a width inside the lateral one. The width is as given, as Plug-in Gait stored it, or from
  stature.
- Feet: flat in the static trial, with their length and direction fitted to the heel and forefoot
  markers.
- Trunk: the lumbar joint is on the line from the hips to the base of the neck.
- Arms: as they hang in the trial, if the static trial holds them out.

Only real markers are used, and never points that another program computed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from natgait.core.arrays import Array, cross, norm, vector
from natgait.core.diagnostics import Quantity
from natgait.core.errors import InputError
from natgait.core.geometry import inverse, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.anthropometry import SegmentParameters
from natgait.models.builtin.full_body import PARENTS, SkeletonGeometry
from natgait.models.feet import BALL, SIDE_NAMES

T = TypeVar("T")
_UP = np.array([0.0, 1.0, 0.0])
# From the skin to a marker's centre (m), as for a marker of 14 mm on a base of 2 mm.
MARKER_STANDOFF = 0.009
# The knee's width where nothing measures it. This and the next five are fractions of stature, and
# are round figures for an adult unless a source is named.
KNEE_WIDTH = 0.06
# The ankle's width between the malleoli.
ANKLE_WIDTH = 0.041
# The elbow's width between the epicondyles.
ELBOW_WIDTH = 0.04
# The ankle's height (Drillis and Contini).
ANKLE_HEIGHT = 0.039
# The shoulder's centre under the acromion.
SHOULDER_DROP = 0.025
# The neck's axis in front of C7.
NECK_DEPTH = 0.03
# Shares of the foot's length: a landmark's place from the heel, and outwards from the midline.
FOOT_LANDMARKS = {
    "metatarsal_1": (BALL, -0.15),
    "metatarsal_2": (0.70, 0.0),
    "metatarsal_5": (0.63, 0.19),
    "hallux": (0.86, -0.11),
    "toe_tip": (0.98, 0.0),
}
# The height of the toes' joint, as a fraction of the foot's length.
BALL_HEIGHT = 0.08
# The foot's length as a fraction of stature (Drillis and Contini).
FOOT_LENGTH = 0.152
# The least cosine of a standing pelvis's tilt, about 45 degrees. More tilt means wrong labels.
_MIN_PELVIS_UPRIGHTNESS = 0.7
# A foot's landmark that is off its usual distance from the heel by this fraction is mislabelled.
_FOOT_LANDMARK_TOLERANCE = 0.4
# The bounds (m) of the pelvis's breadth and depth, chosen wide of any child's or adult's.
_MIN_PELVIS_SIZE = 0.06
_MAX_PELVIS_SIZE = 0.5
# The bounds of a thigh's or a shank's length (statures), about de Leva's 0.21 to 0.25.
_MIN_LEG_SEGMENT = 0.14
_MAX_LEG_SEGMENT = 0.36
# The bounds of the foot's length (statures), about `FOOT_LENGTH`.
_MIN_FOOT_LENGTH = 0.08
_MAX_FOOT_LENGTH = 0.25
# A medial marker is used if it is between these distances (statures) from the lateral one, which
# enclose `ANKLE_WIDTH` and `KNEE_WIDTH`.
_MIN_JOINT_WIDTH = 0.02
_MAX_JOINT_WIDTH = 0.13
# An ankle outside these heights (statures), about `ANKLE_HEIGHT`, shows that the floor is not at 0.
_MIN_ANKLE_HEIGHT = 0.025
_MAX_ANKLE_HEIGHT = 0.075
# A heel marker this far (m) above the ankle's centre is off the floor.
_MAX_HEEL_RISE = 0.01
# Toes that come out shorter than this (m) also mean that the foot is not flat.
_MIN_TOE_LENGTH = 0.015
# A wand must stand this far (m) off the line from hip to knee, beyond the error of placement.
_MIN_WAND_OFFSET = 0.02
# The sine of the flexion, about 37 degrees, from which the arm's plane shows the elbow's axis.
_MIN_ELBOW_SINE = 0.6


@dataclass(frozen=True, eq=False)
class StaticCalibration:
    """The skeleton, and each segment's frame in the static trial."""

    shape: SkeletonGeometry
    frames: dict[str, Array]


def estimated_height(landmarks: Mapping[str, Array]) -> float:
    """Stature (m) from the highest landmark, measured from the ankles so that any floor will do."""
    heights = {name: float(point[1]) for name, point in landmarks.items()}
    ankle = (heights["ankle_lateral_r"] + heights["ankle_lateral_l"]) / 2
    shares = {"vertex": 1.005, "c7": 0.86, "acromion_r": 0.825, "asis_r": 0.56}
    name = next(name for name in shares if name in landmarks)
    return (heights[name] - ankle) / (shares[name] - ANKLE_HEIGHT)


def hip_center(breadth: float, depth: float) -> Array:
    """The right hip (m) from the middle of the ASISs, in the pelvis's axes (Harrington 2007)."""
    return np.array([-0.24 * depth - 0.0099, -0.30 * breadth - 0.0109, 0.33 * breadth + 0.0073])


def calibrate(
    landmarks: Mapping[str, Array],
    height: float,
    measures: Mapping[str, float],
    table: Mapping[str, SegmentParameters],
    notes: Notes,
) -> StaticCalibration:
    """`landmarks` (m) and the calliper's `measures` (m) are by name, and `height` is in m."""
    right = landmarks["asis_r"] - landmarks["asis_l"]
    front = (landmarks["asis_r"] + landmarks["asis_l"]) / 2
    pelvis = frame_along(front, cross(right, front - landmarks["sacrum"]), right)
    breadth = measures.get("asis_breadth", float(norm(right)))
    depth = float(norm(front - landmarks["sacrum"])) - 2 * MARKER_STANDOFF
    if (
        pelvis[1, 1] < _MIN_PELVIS_UPRIGHTNESS
        or not _MIN_PELVIS_SIZE < min(breadth, depth) <= max(breadth, depth) < _MAX_PELVIS_SIZE
    ):
        raise InputError(
            "the pelvis's markers are not those of someone standing; check their labels"
        )
    frames, ends = {"pelvis": pelvis}, dict[str, Array]()
    for side, side_sign in (("r", 1), ("l", -1)):
        hip = transform_points(
            pelvis, hip_center(breadth, depth) * (1, 1, side_sign) - (MARKER_STANDOFF, 0, 0)
        )
        leg, tips = _leg_frames(
            of_side(landmarks, side), of_side(measures, side), hip, pelvis, height, side_sign
        )
        if (
            landmarks[f"heel_{side}"][1] > leg["calcn"][1, 3] + _MAX_HEEL_RISE
            or tips["toes"][0] < _MIN_TOE_LENGTH
        ):
            notes.warn(
                "static-foot-not-flat",
                f"the {SIDE_NAMES[side]} foot is not flat in the static trial, so its ankle's "
                "angles are offset",
                "Give --static a trial with both feet flat",
                side=SIDE_NAMES[side],
                quantities=(Quantity.ANGLES,),
            )
        frames |= {f"{name}_{side}": frame for name, frame in leg.items()}
        ends |= {f"{name}_{side}": tip for name, tip in tips.items()}

    length = {name: row.length * height for name, row in table.items()}
    frames |= _trunk_frames(landmarks, frames, height, length)
    ends["head"] = 0.55 * length["head"] * _UP
    for side, side_sign in (("r", 1), ("l", -1)):
        arm = _arm_frames(
            of_side(landmarks, side), frames["torso"], frames["neck"], height, length, side_sign
        )
        frames |= {f"{name}_{side}": frame for name, frame in arm.items()}
        ends[f"hand_{side}"] = -length["hand"] * _UP
    origins = {
        child: vector(transform_points(inverse(frames[parent]), frames[child][:3, 3]))
        for child, parent in PARENTS.items()
    }
    for name in ("tibia", "calcn"):
        sides = [float(norm(np.array(origins[f"{name}_{side}"]))) for side in "rl"]
        if not _MIN_LEG_SEGMENT * height < min(sides) <= max(sides) < _MAX_LEG_SEGMENT * height:
            raise InputError(
                f"a leg's segment comes out {sides[0]:.2f} m right and {sides[1]:.2f} m left, for "
                "a "
                f"height of {height:.2f} m; check the labels, the unit and --height"
            )
    return StaticCalibration(
        SkeletonGeometry(origins, {name: vector(end) for name, end in ends.items()}), frames
    )


def of_side(values: Mapping[str, T], side: str) -> dict[str, T]:
    """The entries of one side, without their endings."""
    return {name[:-2]: value for name, value in values.items() if name.endswith(f"_{side}")}


def _unit(direction: Array) -> Array:
    if not norm(direction) > 1e-9:
        raise InputError("two of the landmarks' markers are in one place")
    return np.asarray(direction / norm(direction))


def frame_along(origin: Array, up: Array, right: Array) -> Array:
    """The pose whose y is along `up`, and whose z is as near to `right` as that allows."""
    y = _unit(up)
    x = _unit(cross(y, right))
    return np.vstack([np.column_stack([x, y, cross(x, y), origin]), [0, 0, 0, 1]])


def _align_frame(frame: Array, origin: Array, up: Array) -> Array:
    """`frame` moved to `origin` and turned, by the least rotation, until its y is along `up`."""
    y, z = frame[:3, 1], frame[:3, 2]
    between = y + _unit(up)
    return frame_along(
        origin, up, z - 2 * (z @ between) * between / max(float(between @ between), 1e-9)
    )


def joint_center(above: Array, lateral: Array, outward: Array, half_width: float) -> Array:
    """The joint centre `half_width` (m) inside a lateral marker, by the chord construction.

    The line from marker to centre is perpendicular to that from the centre to the joint `above`.
    """
    center = lateral
    for _ in range(8):
        center = lateral - half_width * frame_along(center, above - center, outward)[:3, 2]
    return center


def _leg_frames(
    landmarks: dict[str, Array],
    measures: dict[str, float],
    hip: Array,
    pelvis: Array,
    height: float,
    side_sign: int,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The frames of one leg, and the heel and the toe's tip in theirs. `side_sign` is 1 on the
    right.
    """
    along, length = fit_foot_axis(landmarks, measures, height, side_sign)
    foot_right = cross(along, _UP)

    def joint(
        name: str, above: Array, guess: Array, width: str, share: float
    ) -> tuple[Array, Array]:
        lateral, medial = landmarks[f"{name}_lateral"], landmarks.get(f"{name}_medial")
        if (
            medial is not None
            and _MIN_JOINT_WIDTH * height < norm(lateral - medial) < _MAX_JOINT_WIDTH * height
        ):
            if (lateral - medial) @ guess * side_sign < 0:
                raise InputError(f"a {name}'s lateral and medial markers look swapped")
            return (lateral + medial) / 2, side_sign * (lateral - medial)
        half_width = measures.get(width, share * height) / 2 + MARKER_STANDOFF
        return joint_center(above, lateral, side_sign * guess, half_width), guess

    guess = pelvis[:3, 2] + foot_right
    if "thigh_wand" in landmarks:
        # Only a wand that stands well off the line from hip to knee shows the frontal plane.
        line = frame_along(hip, hip - landmarks["knee_lateral"], guess)
        offset = transform_points(inverse(line), landmarks["thigh_wand"]) * (1, 0, 1)
        if side_sign * offset[2] > max(_MIN_WAND_OFFSET, 2 * abs(offset[0])):
            guess = side_sign * line[:3, :3] @ offset
    knee, knee_axis = joint("knee", hip, guess, "knee_diameter", KNEE_WIDTH)
    ankle, _ = joint(
        "ankle", knee, _unit(knee_axis) + foot_right, "malleolus_diameter", ANKLE_WIDTH
    )

    raised = not _MIN_ANKLE_HEIGHT * height < ankle[1] < _MAX_ANKLE_HEIGHT * height
    drop = measures.get("malleolus_height", ANKLE_HEIGHT * height if raised else ankle[1])
    hindfoot = frame_along(ankle, _UP, foot_right)
    heel = transform_points(inverse(hindfoot), landmarks["heel"])[0] + MARKER_STANDOFF
    ball = transform_points(hindfoot, (heel + BALL * length, BALL_HEIGHT * length - drop, 0))
    frames = {
        "femur": frame_along(hip, hip - knee, knee_axis),
        "tibia": frame_along(knee, knee - ankle, knee_axis),
        "calcn": hindfoot,
        "toes": frame_along(ball, _UP, foot_right),
    }
    return frames, {
        "calcn": np.array([heel, 0.14 * length - drop, 0]),
        "toes": np.array([(1 - BALL) * length, 0, 0]),
    }


def fit_foot_axis(
    landmarks: dict[str, Array], measures: dict[str, float], height: float, side_sign: int
) -> tuple[Array, float]:
    """The level direction and the length of the foot that best explain its landmarks."""
    # In the floor's plane as complex numbers, each landmark is its usual place times one factor.
    template = np.array([FOOT_LANDMARKS[name] for name in FOOT_LANDMARKS if name in landmarks]) @ [
        1,
        side_sign * 1j,
    ]
    measured = np.array(
        [landmarks[name] - landmarks["heel"] for name in FOOT_LANDMARKS if name in landmarks]
    ) @ [1, 0, 1j]
    template = template + MARKER_STANDOFF / (FOOT_LENGTH * height)
    if (
        plausible := np.abs(np.abs(measured / template) / (FOOT_LENGTH * height) - 1)
        < _FOOT_LANDMARK_TOLERANCE
    ).any():
        template, measured = (
            template[plausible],
            measured[plausible],
        )  # A mislabelled marker must not size the foot.
    factor = np.sum(measured * template.conj()) / np.sum(np.abs(template) ** 2)
    if not _MIN_FOOT_LENGTH * height < abs(factor) < _MAX_FOOT_LENGTH * height:
        raise InputError(f"a foot comes out {abs(factor):.2f} m long; check its markers' labels")
    along = np.array([factor.real, 0, factor.imag]) / abs(factor)
    return along, measures.get("foot_length", float(abs(factor)))


def _trunk_frames(
    landmarks: Mapping[str, Array], legs: dict[str, Array], height: float, length: dict[str, float]
) -> dict[str, Array]:
    """The frames of pelvis, torso, neck and head.

    The lumbar joint lies on the line from hips to neck, which is the trunk's axis in the tables.
    """
    pelvis, hips = legs["pelvis"], (legs["femur_r"][:3, 3] + legs["femur_l"][:3, 3]) / 2
    trunk_length = length["pelvis"] + length["abdomen"] + length["chest"]
    right, neck = pelvis[:3, 2], hips + trunk_length * _UP
    if "acromion_r" in landmarks and "acromion_l" in landmarks:
        right = landmarks["acromion_r"] - landmarks["acromion_l"]
        neck = (landmarks["acromion_r"] + landmarks["acromion_l"]) / 2 + 0.03 * height * _UP
    if "c7" in landmarks:
        neck = landmarks["c7"] + NECK_DEPTH * height * _unit(cross(_UP, right))
        if "sternal_notch" in landmarks:
            neck = landmarks["c7"] + 0.45 * (landmarks["sternal_notch"] - landmarks["c7"]) * (
                1,
                0,
                1,
            )
    lumbar = hips + (neck - hips) * length["pelvis"] / trunk_length
    lean = (landmarks.get("head", landmarks.get("vertex", neck)) - neck) * (1, 0, 1)
    base = frame_along(neck, lean + 0.75 * length["head"] * _UP, right)
    return {
        "pelvis": frame_along(lumbar, pelvis[:3, 1], pelvis[:3, 2]),
        "torso": frame_along(lumbar, neck - lumbar, right),
        "neck": base,
        "head": frame_along(
            transform_points(base, 0.45 * length["head"] * _UP), base[:3, 1], right
        ),
    }


def _arm_frames(
    landmarks: dict[str, Array],
    torso: Array,
    neck: Array,
    height: float,
    length: dict[str, float],
    side_sign: int,
) -> dict[str, Array]:
    """The frames of one arm. A segment without landmarks hangs straight down."""
    shoulder = neck[:3, 3] + height * torso[:3, :3] @ (0, -0.045, 0.105 * side_sign)
    if "acromion" in landmarks:
        shoulder = landmarks["acromion"] - SHOULDER_DROP * height * torso[:3, 1]
    elbow = landmarks.get("elbow_lateral", shoulder - length["arm"] * _UP)
    humerus = _align_frame(torso, shoulder, shoulder - elbow)
    wrist = landmarks.get("wrist", elbow - length["forearm"] * humerus[:3, 1])
    axis, flexion_axis = humerus[:3, 2], cross(_unit(elbow - shoulder), _unit(wrist - elbow))
    if "elbow_lateral" in landmarks and "elbow_medial" in landmarks:
        elbow, axis = (
            (elbow + landmarks["elbow_medial"]) / 2,
            side_sign * (elbow - landmarks["elbow_medial"]),
        )
    elif "elbow_lateral" in landmarks:
        axis = flexion_axis if norm(flexion_axis) > _MIN_ELBOW_SINE else axis
        elbow = joint_center(
            shoulder, elbow, side_sign * axis, ELBOW_WIDTH * height / 2 + MARKER_STANDOFF
        )
    humerus = frame_along(shoulder, shoulder - elbow, axis)
    forearm = _align_frame(humerus, elbow, elbow - wrist)
    hand = _align_frame(
        forearm, wrist, wrist - landmarks["knuckles"] if "knuckles" in landmarks else forearm[:3, 1]
    )
    return {"humerus": humerus, "forearm": forearm, "hand": hand}
