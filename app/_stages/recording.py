"""Recordings and tables as Python objects, which users read, edit, save and analyse."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._stages.file_contents import c3d_file, table_text, trc_file
from natgait.bridge.c3d.ezc3d_objects import ezc3d_capture, is_ezc3d
from natgait.bridge.output import publish
from natgait.bridge.tables.spreadsheet import csv_text
from natgait.converters import frames
from natgait.converters.axes import axis_vector, find_up
from natgait.converters.loads import to_columns
from natgait.core.arrays import Array
from natgait.core.capture import Capture, Plate
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.core.records import Load, Table

if TYPE_CHECKING:
    import pandas as pd

_TABLES = (".mot", ".sto", ".csv")


@dataclass(eq=False)
class Recording:
    """What a file holds, in its own axes. Frames are indexed by time (s), and a gap is NaN.

    - `markers`: the columns x, y and z (m) under each marker's name, or None.
    - `plates`: by name, each plate's force on the subject (N), centre of pressure (m) and remaining
      torque (N m), as the columns force_x to torque_z. Nothing is zeroed or filtered.
    - `corners`: by name, each plate's corners (4, 3) in m, where the file gives them.
    - `analogs`: the other channels, or None. `analog_units` has each one's unit.
    - `events`: a row for each, with its time, label and context.
    - `subject`: "mass" (kg), "height" (m) and "sex", each None if the file does not say.
    """

    markers: "pd.DataFrame | None"
    plates: "dict[str, pd.DataFrame]"
    corners: dict[str, Array]
    analogs: "pd.DataFrame | None"
    analog_units: dict[str, str]
    events: "pd.DataFrame"
    subject: dict[str, Any]
    _read: Capture = field(repr=False)

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of "markers", of each of the plates' columns and of each analog channel."""
        return MappingProxyType({**self.analog_units, "markers": "m", **frames.PLATE_UNITS})

    def save(self, path: PathArg) -> None:
        """Write all of it as .c3d, its markers as .trc, or its plates as .mot, .sto or .csv.

        The axes stay as they are; `convert` turns them to OpenSim's.
        """
        target, notes, capture = Path(path), Notes(), _to_capture(self)
        suffix = target.suffix.lower()
        if suffix == ".c3d":
            content: str | bytes = c3d_file(capture, notes)
        elif suffix == ".trc" and capture.markers:
            content = trc_file(capture.markers, notes)
        elif suffix in _TABLES and capture.plates:
            content = table_text(_plate_table(self), suffix, title="Plates")
        else:
            raise InputError(
                "a recording is saved as .c3d, its markers as .trc, and its plates as .mot, .sto "
                "or .csv; it must have those",
                target,
            )
        publish(target.parent, {target.name: content}, [capture.path, *capture.companions])
        notes.announce()


@dataclass(eq=False)
class TimeSeries:
    """A .mot, .sto or .csv file. `data` is indexed by time (s), and keeps the file's units.

    `angles` is "degrees" or "radians", or None if the file does not say. `units` has those that the
    file states for its columns.
    """

    data: "pd.DataFrame"
    angles: AngleUnit | None = None
    units: dict[str, str] = field(default_factory=dict)
    _path: Path | None = field(default=None, repr=False)

    def save(self, path: PathArg) -> None:
        """Write it as .mot, .sto or .csv. Only a .csv file keeps columns of text."""
        target, notes = Path(path), Notes()
        if (suffix := target.suffix.lower()) not in _TABLES:
            raise InputError("a table is saved as .mot, .sto or .csv", target)
        table, texts = _to_table(self), _text_columns(self.data)
        if suffix == ".csv":
            content = _csv_with_text(table, texts)
        else:
            content = table_text(table, suffix, self.angles == "degrees", target.stem)
            if texts:
                notes.warn(
                    "text-columns-dropped",
                    f"{target.name} cannot hold the text of {listing(texts)}",
                    "Save it as .csv to keep that",
                    grade=Grade.MINOR,
                )
        publish(target.parent, {target.name: content}, [self._path] if self._path else [])
        notes.announce()


# A file, or what a program has made of one. ezc3d's objects have no type that could be named here.
Source = PathArg | Recording | TimeSeries | Any


def recording_of(capture: Capture) -> Recording:
    up, analogs = axis_vector(find_up(capture)[0]), capture.analogs
    return Recording(
        frames.markers_frame(capture.markers) if capture.markers else None,
        {plate.name: frames.plate_frame(plate, up) for plate in capture.plates},
        {plate.name: plate.corners.copy() for plate in capture.plates if plate.corners is not None},
        analogs.to_frame() if analogs else None,
        dict(zip(analogs.labels, capture.analog_units, strict=True)) if analogs else {},
        frames.events_frame(capture.events),
        {key: getattr(capture.subject, key) for key in ("mass", "height", "sex")},
        capture,
    )


def resolve_source(
    source: Source, notes: Notes, units: str | None = None
) -> Path | Capture | Table:
    """Return a path as it is, and convert an object to the record that its file would give."""
    if isinstance(source, str | PathLike):
        return Path(source)
    if isinstance(source, Recording):
        return _to_capture(source)
    if is_ezc3d(source):
        return ezc3d_capture(source, notes, units)
    import pandas as pd

    if not isinstance(source, TimeSeries | pd.DataFrame):
        raise InputError(
            f"a {type(source).__name__} cannot be read; give a path, a Recording, a TimeSeries, a "
            "pandas frame or an ezc3d object"
        )
    return _to_table(source if isinstance(source, TimeSeries) else TimeSeries(source))


def files_among(sources: Mapping[str, object]) -> dict[str, Path]:
    """Those of the sources that are files. An object may differ from the file that it came from."""
    paths = {role: Path(p) for role, p in sources.items() if isinstance(p, str | PathLike)}
    return {role: path for role, path in paths.items() if path.is_file()}


def _to_capture(recording: Recording) -> Capture:
    read, markers, analogs = recording._read, recording.markers, recording.analogs
    mass, height, sex = map(recording.subject.get, ("mass", "height", "sex"))
    known, plates = {plate.name: plate for plate in read.plates}, []
    with blame(read.path):
        for name, frame in recording.plates.items():
            template = known.get(name) or Plate(str(name), np.empty(0), np.empty((0, 6)))
            corners = (
                np.array(recording.corners[name], float) if name in recording.corners else None
            )
            if corners is not None and corners.shape != (4, 3):
                raise InputError(f"the corners of plate {name} must be four rows of x, y and z")
            plates.append(frames.plate_from_frame(frame, replace(template, corners=corners)))
        channels = None if analogs is None else frames.table_from_frame(analogs, "analogs")
        return replace(
            read,
            markers=None if markers is None else frames.markers_from_frame(markers, "markers"),
            plates=tuple(plates),
            analogs=channels,
            analog_units=tuple(
                recording.analog_units.get(x, "") for x in (channels.labels if channels else ())
            ),
            events=frames.events_from_frame(recording.events),
            subject=replace(read.subject, mass=mass, height=height, sex=sex),
        )


def _plate_table(recording: Recording) -> Table:
    loads, time = [], next(iter(recording.plates.values())).index
    for name, frame in recording.plates.items():
        if not frame.index.equals(time):
            raise InputError("the plates have different times, and a table has one column of time")
        parts = np.split(frame[list(frames.PLATE_UNITS)].to_numpy(float), 3, axis=1)
        loads.append(Load(str(name), "", time.to_numpy(float), parts[0], parts[1], parts[2]))
    return to_columns(loads)[0]


def _text_columns(frame: "pd.DataFrame") -> dict[str, list[str]]:
    from pandas.api.types import infer_dtype

    return {
        str(label): column.fillna("").tolist()
        for label, column in frame.items()
        if infer_dtype(column) == "string"
    }


def _to_table(series: TimeSeries) -> Table:
    path = series._path or Path("data frame")
    if series.angles not in (None, "degrees", "radians"):
        raise InputError(f"angles is '{series.angles}'; it must be degrees or radians", path)
    with blame(path):
        table = frames.table_from_frame(
            series.data.drop(columns=list(_text_columns(series.data))), "the table"
        )
    stated = {"degrees": "yes", "radians": "no"}.get(series.angles or "")
    header = {"version": "1", "indegrees": stated} if stated else {}
    return replace(table, header=header, path=path, units=dict(series.units))


def _csv_with_text(table: Table, texts: Mapping[str, list[str]]) -> str:
    labels = [*table.labels, *texts]
    heading = [["time", *labels]]
    heading += [["s", *(table.units.get(label, "") for label in labels)]] if table.units else []
    numbers = np.column_stack([table.time, table.values]).tolist()
    rows = (
        [*("" if x != x else x for x in row), *(column[index] for column in texts.values())]
        for index, row in enumerate(numbers)
    )
    return csv_text([*heading, *rows])
