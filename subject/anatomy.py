"""Scaling targets for any model of a person, from the landmarks of a static trial.

The joint centres and segment axes come from the built-in body's calibration, which needs only bony
landmarks. Cluster markers are not used, because a generic model places them roughly.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, cross, vector
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.anthropometry import inertia_table
from natgait.models.builtin.calibration import MARKER_STANDOFF, calibrate, estimated_height
from natgait.models.builtin.marker_set import MarkerSet
from natgait.models.feet import Foot, up_axis
from natgait.models.model import Model
from natgait.models.parts import Marker
from natgait.solver.kinematics.scale_factors import AxisTarget, PointTarget

# Each joint centre: the built-in segment distal to it, the model's segment, the landmark that it
# needs, and its confidence. A marker on a landmark has 1, and centres that come from a regression
# or from proportions are given less.
_JOINTS = (
    ("femur", "femur", "asis", 0.7),
    ("tibia", "tibia", "knee_lateral", 1.0),
    ("calcn", "talus", "ankle_lateral", 1.0),
    ("toes", "toes", "heel", 0.3),
    ("humerus", "humerus", "acromion", 0.5),
    ("forearm", "ulna", "elbow_lateral", 0.5),
    ("hand", "hand", "wrist", 0.5),
)
# A segment's axis (forward, up or right), and the standard deviation (degrees) of its direction.
_AXES = (
    ("pelvis", 0, 10.0),
    ("femur", 2, 5.0),
    ("calcn", 0, 6.0),
    ("calcn", 1, 6.0),
    ("toes", 0, 6.0),
    ("torso", 1, 15.0),
    ("torso", 2, 10.0),
)


def skeleton_targets(
    model: Model,
    feet: list[Foot],
    bodies: Mapping[str, int],
    landmarks: Mapping[str, Array],
    notes: Notes,
) -> tuple[list[PointTarget], list[AxisTarget]]:
    """Targets for the model's joint centres and segment axes.

    `bodies` maps segments to the model's bodies, and `landmarks` (m) are the subject's, with Y up.
    """
    frames = calibrate(
        landmarks, estimated_height(landmarks), {}, inertia_table(None, "de-leva"), notes
    ).frames
    targets = []
    for segment, model_segment, landmark, confidence in _JOINTS:
        for s in "rl":
            body = bodies.get(f"{model_segment}_{s}")
            first = next((name for name, other in bodies.items() if other == body), "")
            if (
                body is not None
                and f"{landmark}_{s}" in landmarks
                and first == f"{model_segment}_{s}"
            ):
                center = Marker(first, model.body_names[body], vector(model.links[body].center))
                targets.append(PointTarget(center, frames[f"{segment}_{s}"][:3, 3], confidence))
    poses, up = model.neutral_poses, up_axis(model)
    forward = poses[feet[0].body, :3, :3] @ feet[0].sole[:3, 0]
    axes = (forward, up, cross(forward, up))
    axis_targets = [
        AxisTarget(
            bodies[name],
            axes[axis] @ poses[bodies[name], :3, :3],
            frame[:3, axis],
            np.radians(deviation),
        )
        for segment, axis, deviation in _AXES
        for name, frame in frames.items()
        if name.split("_")[0] == segment and name in bodies
    ]
    if not _has_fixed_pelvis_markers(model, bodies):
        hips = [bodies[f"femur_{s}"] for s in "rl"]
        centers = transform_points(poses[hips], np.array([model.links[hip].center for hip in hips]))
        tilt = _plane_tilt(
            np.array(axes) @ (poses[bodies["pelvis"], :3, 3] - centers.mean(axis=0)),
            frames,
            landmarks,
        )
        axis = (np.cos(tilt) * forward - np.sin(tilt) * up) @ poses[bodies["pelvis"], :3, :3]
        axis_targets[0] = replace(axis_targets[0], axis=axis, deviation=np.radians(1.0))
    return targets, axis_targets


def _plane_tilt(
    origin: Array, frames: Mapping[str, Array], landmarks: Mapping[str, Array]
) -> float:
    """The anterior tilt (rad) of the plane of the iliac spines in a model's neutral pelvis.

    `origin` is the pelvis's origin from the middle of its hips. OpenSim's models put it between the
    ASISs, and by their bones some tilt by 13 degrees, although their markers are mostly level.
    Laboratories follow either convention, so half of the bones' tilt is returned.
    """
    front = (
        landmarks["asis_r"]
        + landmarks["asis_l"]
        - frames["femur_r"][:3, 3]
        - frames["femur_l"][:3, 3]
    ) / 2
    front = front @ frames["pelvis"][:3, :3] - (MARKER_STANDOFF, 0, 0)
    model_angle, subject_angle = np.arctan2(*origin[:2]), np.arctan2(*front[:2])
    return float(model_angle - subject_angle) / 2 if 20 < np.degrees(model_angle) < 55 else 0.0


def _has_fixed_pelvis_markers(model: Model, bodies: Mapping[str, int]) -> bool:
    """Whether the model's author has fixed markers on the pelvis, and so said how it tilts."""
    return any(m.fixed and m.body == model.body_names[bodies["pelvis"]] for m in model.marker_set)


def landmark_targets(
    model: Model, protocol: MarkerSet, landmarks: Mapping[str, Array]
) -> list[PointTarget]:
    """Pair each of the subject's `landmarks` with the place that the model's markers give it."""
    markers, targets = {marker.name: marker for marker in model.marker_set}, []
    for name, labels in protocol.landmark_labels(markers).items():
        bodies = {markers[label].body for label in labels}
        if name in landmarks and len(bodies) == 1 and not name.startswith(("thigh_wand", "head")):
            location = np.mean([markers[label].location for label in labels], axis=0)
            targets.append(
                PointTarget(Marker(name, bodies.pop(), vector(location)), landmarks[name], 1.0)
            )
    return targets


def unplaced_markers(model: Model, bodies: Mapping[str, int], protocol: MarkerSet) -> list[Marker]:
    """A set's markers at the origins of the model's bodies, without those of missing segments."""
    return [
        Marker(label, model.body_names[bodies[segment]], (0.0, 0.0, 0.0))
        for segment, labels in protocol.segments.items()
        if segment in bodies
        for label in labels
    ]
