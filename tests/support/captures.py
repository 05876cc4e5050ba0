"""Small captures of the synthetic walk, and C3D files that ezc3d writes."""

from pathlib import Path

import ezc3d
import numpy as np

from natgait.bridge.tables.storage import read_storage
from natgait.core.capture import Capture, Event, Markers, Plate
from natgait.core.geometry import center_of_pressure, transform_points, wrench
from natgait.core.notes import Notes
from tests.support.walks import START, TIME, walk

FINE = np.arange(5 * len(TIME)) / 500
UP = np.array([0, 1.0, 0])
_PLACES = {
    "HEE": ("calcn", (-0.075, -0.03, 0)),
    "ANK": ("calcn", (0, 0, 0.04)),
    "TOE": ("toes", (0, 0.02, 0)),
    "KNE": ("tibia", (0, 0, 0.05)),
    "ASI": ("femur", (0.05, 0.08, 0.03)),
    "SHO": ("humerus", (0, 0.04, 0)),
}


def markers():
    model = walk().model
    poses = model.poses(walk().state(TIME + START).values)
    found = {
        side.upper() + name: transform_points(
            poses[:, model.body_names.index(f"{body}_{side}")], np.multiply(at, (1, 1, sign))
        )
        for name, (body, at) in _PLACES.items()
        for side, sign in (("r", 1), ("l", -1))
    }
    return Markers.of(TIME, list(found), np.stack(list(found.values()), axis=1))


def loads():
    return walk().ground_reaction(FINE + START)


def plate(name, start, stop, right=0.3, left=-0.3):
    """A plate that takes every load whose centre of pressure is on it, fading over 2 cm at an
    end.
    """
    corners = np.array([[stop, 0, right], [start, 0, right], [start, 0, left], [stop, 0, left]])
    total = np.zeros((len(FINE), 6))
    for load in loads():
        x, _, z = center_of_pressure(load, np.zeros((len(FINE), 3)), UP, 100)[0].T
        share = np.clip((x - start) / 0.02 + 0.5, 0, 1) - np.clip((x - stop) / 0.02 + 0.5, 0, 1)
        total += load * (share * (z > left) * (z < right))[:, None]
    return Plate(name, FINE, total, corners)


def capture(*spans):
    """The right heel strikes at x = 0 and 1.3, and the left at 0.65."""
    plates = tuple(plate(str(n), *span) for n, span in enumerate(spans, 1))
    events = (Event(0.3, "Foot Strike", "Right"),)
    return Capture(Path("walk.c3d"), "C3D", markers(), plates, events=events, up="+Y")


def applied(folder):
    """The wrenches (2, samples, 6) in a converted folder."""
    values = read_storage(folder / "grf.mot", Notes()).values
    return np.array([wrench(*np.hsplit(foot, 3)) for foot in np.hsplit(values, 2)])


def by_ezc3d(path, points, labels, analogs=None, first=0, **groups):
    """`points` (frames, points, 3) in mm at 100 Hz, `analogs` (samples, channels) at 200 Hz."""
    file = ezc3d.c3d()
    values = {"POINT": {"RATE": [100], "LABELS": labels, "UNITS": ["mm"]}}
    file["data"]["points"] = np.vstack([points.T, np.ones((1, *points.T.shape[1:]))])
    if analogs is not None:
        file["data"]["analogs"] = analogs.T[None]
        values["ANALOG"] = {"RATE": [200], "LABELS": [f"c{n}" for n in range(analogs.shape[1])]}
    for group, own in values.items():
        for name, value in own.items():
            file["parameters"][group][name]["value"] = value
    for group, own in groups.items():
        for name, value in own.items():
            if name not in file["parameters"][group]:
                file.add_parameter(group, name, value)
            file["parameters"][group][name]["value"] = np.array(value)
    file["header"]["points"]["first_frame"] = first
    file.write(str(path))
    return path
