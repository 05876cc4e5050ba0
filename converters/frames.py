"""Records as pandas frames, and frames that users have edited as records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array
from natgait.core.capture import Event, Markers, Plate
from natgait.core.errors import InputError, listing
from natgait.core.geometry import center_of_pressure, wrench
from natgait.core.records import Table

if TYPE_CHECKING:
    import pandas as pd

PLATE_UNITS = {
    f"{part}_{axis}": unit
    for part, unit in (("force", "N"), ("point", "m"), ("torque", "N m"))
    for axis in "xyz"
}
# A centre of pressure is given no further than this (m) from the middle of its plate's loads.
_MAX_COP_DISTANCE = 2.0


def table_from_frame(frame: "pd.DataFrame", what: str) -> Table:
    """A frame of numbers, whose time (s) is its index or its column "time"."""
    import pandas as pd

    time_columns = [label for label in frame.columns if str(label).lower() == "time"]
    if time_columns:
        frame = frame.set_index(time_columns[0])
    elif isinstance(frame.index, pd.RangeIndex):
        raise InputError(f"{what} needs its time in seconds, as its index or as a column 'time'")
    try:
        time = frame.index.to_numpy(copy=True)
        if time.dtype.kind in "mM":
            raise TypeError("the time is no number of seconds")
        time, values = time.astype(float), frame.to_numpy(float, copy=True, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers: {error}") from None
    if not (len(time) and np.isfinite(time).all() and np.all(np.diff(time) > 0)):
        raise InputError(f"{what} needs rows whose times rise")
    labels = ("_".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns)
    return Table(time, tuple(labels), values)


def markers_frame(markers: Markers) -> "pd.DataFrame":
    import pandas as pd

    frame = markers.to_table().to_frame()
    frame.columns = pd.MultiIndex.from_product(
        [markers.names, list("xyz")], names=["marker", "axis"]
    )
    return frame


def markers_from_frame(frame: "pd.DataFrame", what: str) -> Markers:
    names = list(dict.fromkeys(frame.columns.get_level_values(0)))
    wanted = [(name, axis) for name in names for axis in "xyz"]
    if frame.columns.nlevels != 2 or sorted(map(str, frame.columns)) != sorted(map(str, wanted)):
        raise InputError(f"{what} needs exactly the columns x, y and z under each marker's name")
    table = table_from_frame(frame[wanted], what)
    positions = table.values.reshape(len(table.time), len(names), 3)
    return Markers.of(table.time, list(map(str, names)), positions)


def plate_frame(plate: Plate, up: Array) -> "pd.DataFrame":
    """The force on the subject, the centre of pressure and the rest of the moment."""
    near = np.broadcast_to(plate.center, (len(plate.time), 3))
    point, torque = center_of_pressure(
        plate.wrench, near, up, _MAX_COP_DISTANCE if plate.corners is not None else 100.0
    )
    values = np.hstack([plate.wrench[:, :3], point, torque])
    return Table(plate.time, tuple(PLATE_UNITS), values).to_frame()


def plate_from_frame(frame: "pd.DataFrame", template: Plate) -> Plate:
    """A plate with the frame's loads, and with the name, place and foot of `template`."""
    what = f"plate {template.name}"
    if missing := [label for label in PLATE_UNITS if label not in frame.columns]:
        raise InputError(f"{what} has no column {listing(missing)}")
    table = table_from_frame(frame, what)
    columns = table.values[:, [table.labels.index(label) for label in PLATE_UNITS]]
    force, point, torque = np.split(columns, 3, axis=1)
    point = np.where(force.any(axis=1, keepdims=True), point, 0.0)
    clipped = template.clipped if np.array_equal(template.time, table.time) else None
    return replace(template, time=table.time, wrench=wrench(force, point, torque), clipped=clipped)


def events_frame(events: Sequence[Event]) -> "pd.DataFrame":
    import pandas as pd

    rows = [(event.time, event.label, event.context) for event in events]
    return pd.DataFrame(rows, columns=["time", "label", "context"])


def events_from_frame(frame: "pd.DataFrame") -> tuple[Event, ...]:
    try:
        contexts = frame["context"].fillna("") if "context" in frame else [""] * len(frame)
        rows = zip(frame["time"], frame["label"], contexts, strict=True)
        events = [Event(float(time), str(label), str(context)) for time, label, context in rows]
    except (KeyError, TypeError, ValueError):
        raise InputError("events need the columns time, in seconds, and label") from None
    if not all(np.isfinite(event.time) for event in events):
        raise InputError("an event has no time")
    return tuple(sorted(events))
