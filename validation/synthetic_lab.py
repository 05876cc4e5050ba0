"""The synthetic walk as a laboratory would record it: the thesis's 37 markers, and force plates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natgait.bridge.native.marker_sets import built_in_sets
from natgait.core.arrays import Array
from natgait.core.capture import Capture, Markers, Plate, Subject
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.models.builtin import calibration
from natgait.models.builtin.anthropometry import inertia_table
from natgait.models.builtin.full_body import full_body, typical_shape
from natgait.subject.built_in_body import Person, subject_model
from natgait.validation.synthetic import HEIGHT, MASS, PERIOD, STRIDE, SyntheticWalk, synthetic_walk

TIME = np.arange(251) / 100
# The walk's own time at the trial's start, so that the first right heel strike is inside it.
START = -0.3 * PERIOD
_SUBJECT = Subject(MASS, HEIGHT, "male")


@dataclass(frozen=True, eq=False)
class SyntheticLab:
    """`walk` is the truth. Its model is the one that the static trial gives."""

    walk: SyntheticWalk
    static: Capture
    trial: Capture


def synthetic_lab(noise: float = 0.0, steps: range = range(-1, 4)) -> SyntheticLab:
    """`noise` (m) is added to the markers. `steps` are the footfalls that land on a plate."""
    standing = _static_markers()
    person = Person(MASS, HEIGHT, "male")
    walk = synthetic_walk(subject_model(standing, built_in_sets()["thesis"], person, None, Notes()))
    positions = walk.model.marker_positions(walk.state(TIME + START).values)
    positions += np.random.default_rng(0).normal(0, noise, positions.shape)
    markers = Markers(
        TIME, tuple(marker.name for marker in walk.model.marker_set), positions, 100.0
    )
    plate_time = np.arange(10 * len(TIME)) / 1000
    loads, plates = walk.ground_reaction(plate_time + START), []
    for number, step in enumerate(steps, 1):
        phase = (plate_time + START) / PERIOD - step / 2
        corners = np.array([[1, 0, 1], [-1, 0, 1], [-1, 0, -1], [1, 0, -1]]) * (0.25, 0, 0.3)
        corners[:, 0] += STRIDE * step / 2 + 0.12
        plates.append(
            Plate(
                str(number),
                plate_time,
                loads[step % 2] * ((phase > 0) & (phase < 1))[:, None],
                corners,
            )
        )
    return SyntheticLab(
        walk,
        Capture(Path("static.c3d"), "c3d", standing, subject=_SUBJECT, up="+Y"),
        Capture(Path("walk.c3d"), "c3d", markers, tuple(plates), subject=_SUBJECT, up="+Y"),
    )


def _static_markers() -> Markers:
    """The markers on an average man, put where the calibration expects them."""
    table = inertia_table("male")
    shape = typical_shape(HEIGHT, table)
    model, standoff, foot = (
        full_body(shape, MASS, table),
        calibration.MARKER_STANDOFF,
        0.152 * HEIGHT,
    )
    poses = dict(zip(model.body_names, model.poses(model.defaults()), strict=True))
    breadth = (shape.origins["femur_r"][2] - 0.0073) / 0.33
    hip = calibration.hip_center(breadth, 0.16) - (standoff, 0, 0)

    def lateral_point(share: float) -> tuple[float, float, float]:
        return 0, 0, share * HEIGHT / 2 + standoff

    def on_foot(name: str, height: float) -> tuple[float, float, float]:
        along, lateral = calibration.FOOT_LANDMARKS[name]
        return (along - 0.24) * foot, height - calibration.ANKLE_HEIGHT * HEIGHT, lateral * foot

    right: dict[str, tuple[str, tuple[float, float, float]]] = {
        "ASIS": ("femur", (-hip[0], -hip[1], breadth / 2 - hip[2])),
        "TROCHANTER": ("femur", (0, -0.03, 0.1)),
        "EPICONDYLE": ("tibia", lateral_point(calibration.KNEE_WIDTH)),
        "TUBEROSITY": ("tibia", (0.06, -0.07, 0)),
        "MALLEOLUS": ("calcn", lateral_point(calibration.ANKLE_WIDTH)),
        "CALCANEUS": ("calcn", (-0.24 * foot - standoff, -0.035, 0)),
        "METATARSAL1": ("calcn", on_foot("metatarsal_1", 0.045)),
        "METATARSAL5": ("calcn", on_foot("metatarsal_5", 0.03)),
        "HALLUX": ("calcn", on_foot("hallux", 0.025)),
        "ACROMION": ("humerus", (0, calibration.SHOULDER_DROP * HEIGHT, 0)),
        "DELTOID": ("humerus", (0.03, -0.12, 0.05)),
        "ELBOW": ("forearm", lateral_point(calibration.ELBOW_WIDTH)),
        "FOREARM": ("forearm", (0, -0.13, 0.04)),
        "STYLOID": ("hand", (0, 0, 0)),
        "METACARPAL2": ("hand", (0.035, -0.085, 0)),
        "METACARPAL5": ("hand", (-0.035, -0.085, 0)),
    }
    points: dict[str, Array] = {}
    for side, lateral in (("r", 1), ("l", -1)):
        for name, (body, local) in right.items():
            points[f"{side.upper()}_{name}"] = transform_points(
                poses[f"{body}_{side}"], np.multiply(local, (1, 1, lateral))
            )
        points[f"{side.upper()}_HEAD"] = transform_points(poses["head"], (0, 0.05, 0.085 * lateral))
    points["SACRUM"] = (points["R_ASIS"] + points["L_ASIS"]) / 2 - (0.16 + 2 * standoff, 0, 0)
    points["T1"] = transform_points(poses["neck"], (-calibration.NECK_DEPTH * HEIGHT, 0, 0))
    points["TOP_HEAD"] = transform_points(poses["head"], shape.ends["head"])
    lift = calibration.ANKLE_HEIGHT * HEIGHT - poses["calcn_r"][1, 3]
    positions = np.tile(np.array(list(points.values())) + np.array([0, lift, 0]), (10, 1, 1))
    return Markers(np.arange(10) / 100, tuple(points), positions, 100.0)
