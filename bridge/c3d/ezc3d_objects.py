"""A C3D file that ezc3d has read, with any edits that were made to it since."""

from pathlib import Path
from typing import Any

import numpy as np

from natgait.bridge.c3d.container import Container
from natgait.bridge.c3d.parameters import Encoding, Parameters, Value
from natgait.bridge.c3d.reader import container_to_capture
from natgait.core.capture import Capture
from natgait.core.errors import InputError
from natgait.core.notes import Notes


def is_ezc3d(value: object) -> bool:
    return any(
        kind.__module__ == "ezc3d" and kind.__name__ == "c3d" for kind in type(value).__mro__
    )


def ezc3d_capture(c3d: Any, notes: Notes, units: str | None = None) -> Capture:
    path, values = Path("ezc3d object"), dict[str, Value]()
    for group, parameters in c3d["parameters"].items():
        for name, parameter in parameters.items():
            if name != "__METADATA__":
                value = np.asarray(parameter["value"])
                text = value.dtype.kind in "USO" or (not value.size and parameter["type"] == -1)
                values[f"{group}:{name}".upper()] = (
                    [str(item).strip() for item in value.ravel()] if text else value.astype(float).T
                )
    points = np.array(c3d["data"]["points"], float).T
    analogs = np.array(c3d["data"]["analogs"][0], float).T
    points[:, :, 3] = 0  # ezc3d marks a gap by NaN.
    # It has applied the channels' scales and offsets already.
    count = analogs.shape[1]
    values |= {"ANALOG:SCALE": np.ones(count), "ANALOG:OFFSET": np.zeros(count)}
    values |= {"ANALOG:GEN_SCALE": np.ones(1), "ANALOG:FORMAT": ["SIGNED"]}
    parameters = Parameters(values)
    if not (rate := parameters.number("POINT:RATE")) > 0 or not len(points):
        raise InputError("has no frames, or no POINT:RATE", path)
    if len(analogs) % len(points):
        raise InputError(f"has {len(analogs)} analog samples for {len(points)} frames", path)
    first = int(c3d["header"]["points"]["first_frame"]) + 1
    file = Container(Encoding("Intel"), parameters, points, analogs, -1.0, rate, first)
    return container_to_capture(file, path, notes, units)
