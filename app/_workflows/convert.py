"""Converting one kind of file to another."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from natgait._stages.file_contents import c3d_file, table_text, trc_file
from natgait._stages.model_files import is_model, model_files, open_model
from natgait._stages.read import prepare_capture, read_capture, read_file
from natgait._stages.recording import Source, resolve_source
from natgait.bridge.output import backup_foreign_files, is_written_by_natgait, publish
from natgait.bridge.setups.external_loads import external_loads_bytes
from natgait.bridge.tables.spreadsheet import events_csv
from natgait.bridge.tables.storage import storage_text
from natgait.converters.axes import to_opensim_axes
from natgait.converters.footfalls import foot_loads, footfall_row, plate_loads
from natgait.converters.loads import to_columns
from natgait.converters.motion import opensim_angle_unit, stated_angle_unit
from natgait.converters.tables import looks_like_degrees
from natgait.core.capture import Capture
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit, LabOptions, Options
from natgait.core.records import Table
from natgait.models.model import Model

if TYPE_CHECKING:
    import pandas as pd

_TABLE_SUFFIXES = (".mot", ".sto", ".csv")
_FOLDER_FILES = (
    "markers.trc",
    "grf.mot",
    "external_loads.xml",
    "plates.mot",
    "events.csv",
    "analogs.sto",
    "computed.sto",
    "static.trc",
)
_Files = dict[str, str | bytes]


@dataclass(frozen=True, eq=False)
class Conversion:
    """What `convert` made. `files` are the paths that it wrote."""

    files: list[Path]
    inferences: list[str]
    warnings: list[str]
    _contacts: list[dict[str, object]] = field(default_factory=list)

    @property
    def contacts(self) -> "pd.DataFrame":
        """A row for each plate contact: plate, start and end (s), peak force (N), foot and flaw."""
        import pandas as pd

        return pd.DataFrame(self._contacts)


def convert(
    source: Source | Model,
    output: PathArg,
    *,
    forces: Sequence[PathArg] | PathArg = (),
    data: str | None = None,
    units: str | None = None,
    up: str | None = None,
    forward: str | None = None,
    subject: str | None = None,
    lowpass: float | None = None,
    plate_feet: Mapping[int, str] | None = None,
    right_foot: str = "calcn_r",
    left_foot: str = "calcn_l",
    angles: AngleUnit | None = None,
    mass: float | None = None,
    height: float | None = None,
    sex: str | None = None,
) -> Conversion:
    """Convert `source` to the format of `output`'s extension; to OpenSim's files if it is a folder.

    - `source`: a file, a `Model`, or an object as for `run`.
    - `forces`: files of forces to go with the markers.
    - `data`: what a .mot, .sto or .csv file gets: "markers", "forces", "analogs" or "computed".
    - `units`: the source's unit of length. `up`, `forward`: its axes, such as "+Z" and "-X".
    - `subject`: whose markers to keep, where labels start with several names.
    - `lowpass`: the cutoff (Hz) for the plates' wrenches; by default they are not filtered.
    - `plate_feet`: the foot of some plates, such as {1: "right"}.
    - `right_foot`, `left_foot`: the bodies that external_loads.xml names.
    - `angles`: the unit of a table's angles, where the file does not say.
    - `mass` (kg), `height` (m), `sex`: the subject, if `source` names a built-in model.
    """
    lab, notes, target = Options.of(locals()).lab, Notes.of(locals()), Path(output)
    given = Path() if isinstance(source, Model) else resolve_source(source, notes, units)
    path = given if isinstance(given, Path) else given.path or Path()
    suffix = target.suffix.lower()
    if target.is_dir() or not re.fullmatch(r"\.[a-z][a-z\d]{1,5}", suffix):
        suffix = ""
    force_files = (
        [Path(forces)] if isinstance(forces, str | PathLike) else [Path(p) for p in forces]
    )
    interpreted = bool(data or force_files or up or forward or plate_feet or lowpass is not None)
    inputs, prepared = [path, *force_files], None
    stale: tuple[str, ...] = ()
    if isinstance(source, Model) or (isinstance(source, str | PathLike) and is_model(source)):
        files = model_files(open_model(source, notes, mass, height, sex), target, notes)
    elif suffix not in ("", ".c3d", ".trc", *_TABLE_SUFFIXES):
        raise InputError("a recording converts to .c3d, .trc, .mot, .sto, .csv or a folder", target)
    elif (table := _plain_table(given, suffix, interpreted, notes)) is not None:
        files = {target.name: table_text(table, suffix, _in_degrees(table, angles, suffix, notes))}
    else:
        markers_only = (
            suffix not in ("", ".c3d") and path.suffix.lower() == ".trc" and data != "forces"
        )
        capture = read_capture(given, lab, notes, forces=force_files, companions=not markers_only)
        inputs += capture.companions
        if suffix:
            content, prepared = _single_file(capture, suffix, data, lab, lowpass, notes)
            files = {target.name: content}
        else:
            prepared = prepare_capture(capture, lab, notes, lowpass)
            files = _folder_files(prepared, right_foot, left_foot, notes)
    folder, backups = target.parent if suffix else target, {}
    if not suffix and any(is_written_by_natgait(folder / name) for name in _FOLDER_FILES[:2]):
        stale = tuple(
            name for name in _FOLDER_FILES if name not in files and folder / name not in inputs
        )
    elif not suffix:
        backups = backup_foreign_files(folder, files, notes)
    publish(folder, {**backups, **files}, inputs, stale)
    notes.announce()
    contacts = [footfall_row(fall) for fall in prepared.footfalls] if prepared else []
    written = [folder / name for name in files]
    return Conversion(written, notes.inferences, notes.warnings, contacts)


def _plain_table(
    source: Path | Capture | Table, suffix: str, interpreted: bool, notes: Notes
) -> Table | None:
    """The source as a table, if it only changes from one table format to another."""
    if interpreted or suffix not in _TABLE_SUFFIXES:
        return None
    if isinstance(source, Path) and source.suffix.lower() in _TABLE_SUFFIXES:
        source = read_file(source, notes)
    return source if isinstance(source, Table) else None


def _in_degrees(table: Table, angles: AngleUnit | None, suffix: str, notes: Notes) -> bool:
    unit = angles or stated_angle_unit(table)
    if unit is None:
        implied = bool(table.header) and opensim_angle_unit(table) == "degrees"
        unit = "degrees" if implied or looks_like_degrees(table) else "radians"
        if suffix != ".csv":
            notes.infer(f"{table.name}: any angles are marked as {unit} (--angles)")
    return unit == "degrees"


def _single_file(
    capture: Capture,
    suffix: str,
    data: str | None,
    lab: LabOptions,
    lowpass: float | None,
    notes: Notes,
) -> tuple[str | bytes, Capture | None]:
    """OpenSim's formats and CSV get OpenSim's axes. What has them already is not turned again."""
    if capture.in_opensim_axes and not lab.up:
        lab = replace(lab, up="+Y", forward=lab.forward or "+X")
    if suffix == ".c3d":
        if (lab.up or lab.forward) and (lab.up, lab.forward) != ("+Y", "+X"):
            capture = to_opensim_axes(capture, notes, lab.up, lab.forward)
        return c3d_file(capture, notes), None
    parts = {
        "markers": capture.markers,
        "forces": capture.plates,
        "analogs": capture.analogs,
        "computed": capture.computed,
    }
    available = [name for name, part in parts.items() if part]
    default = (
        "forces"
        if "forces" in available and suffix != ".csv"
        else available[0]
        if available
        else "markers"
    )
    wanted = "markers" if suffix == ".trc" else data or default
    if wanted not in available:
        raise InputError(
            f"holds no {wanted}; it holds: {listing(available) or 'nothing'}", capture.path
        )
    if len(available) > 1 and not data:
        notes.infer(f"only the {wanted} are written; a folder gets all (--data)")
    if wanted == "forces":
        prepared = prepare_capture(capture, lab, notes, lowpass)
        loads = (
            foot_loads(prepared, "", "") if prepared.has_foot_contacts else plate_loads(prepared)
        )
        return table_text(to_columns(loads)[0], suffix, title="Ground Reaction"), prepared
    if wanted == "markers":
        markers = to_opensim_axes(capture, notes, lab.up, lab.forward).markers
        assert markers is not None
        return (
            trc_file(markers, notes) if suffix == ".trc" else table_text(markers.to_table(), suffix)
        ), None
    table = (
        capture.computed.to_table()
        if wanted == "computed" and capture.computed
        else capture.analogs
    )
    assert table is not None
    return table_text(table, suffix), None


def _folder_files(prepared: Capture, right: str, left: str, notes: Notes) -> _Files:
    capture, files = prepared, _Files()
    if capture.analogs:
        units = dict(zip(capture.analogs.labels, capture.analog_units, strict=True))
        remark = ", ".join(f"{label} in {unit}" for label, unit in units.items() if unit)
        files["analogs.sto"] = storage_text(
            capture.analogs, "Analog Channels", [remark[:900]] if remark else []
        )
    if capture.computed:
        remark = "Points that another program computed, in its own units and axes"
        files["computed.sto"] = storage_text(
            capture.computed.to_table(), "Computed Points", [remark]
        )
    if capture.events:
        files["events.csv"] = events_csv(capture.events)
    if capture.plates:
        by_plate = storage_text(to_columns(plate_loads(prepared))[0], "Plates")
        if capture.markers or prepared.has_foot_contacts:
            table, described = to_columns(foot_loads(prepared, right, left))
            files["plates.mot"], files["grf.mot"] = by_plate, storage_text(table, "Ground Reaction")
            files["external_loads.xml"] = external_loads_bytes(described, "grf.mot")
            if not prepared.has_foot_contacts:
                notes.warn(
                    "no-foot-contact",
                    "no plate contact measures one foot, so grf.mot is all zeros; see plates.mot",
                    "Name each plate's foot with --plate-feet",
                    grade=Grade.WRONG,
                )
        else:
            notes.warn(
                "feet-unknown",
                "the feet are unknown, so grf.mot is by plate and there is no external_loads.xml",
                "Name each plate's foot with --plate-feet",
            )
            files["grf.mot"] = by_plate
    if capture.markers:
        files["markers.trc"] = trc_file(capture.markers, notes)
    if capture.neutral:
        files["static.trc"] = trc_file(capture.neutral, notes)
    if not files:
        raise InputError("holds nothing to convert", capture.path)
    return files
