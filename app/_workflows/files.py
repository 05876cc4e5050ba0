"""Reading files into Python."""

from pathlib import Path

from natgait._stages.read import read_capture
from natgait._stages.recording import Recording, Source, TimeSeries, recording_of, resolve_source
from natgait.bridge.tables.spreadsheet import read_sheet
from natgait.bridge.tables.storage import read_storage
from natgait.converters.motion import opensim_angle_unit, stated_angle_unit
from natgait.core.errors import PathArg
from natgait.core.notes import Notes
from natgait.core.options import LabOptions


def read_recording(
    source: Source, *, units: str | None = None, subject: str | None = None
) -> Recording:
    """The markers, plates, channels and events of a C3D or TRC file, in metres and its own axes.

    `source` may be any other recording that `convert` reads, or an ezc3d object. `units` overrules
    its unit of length, and `subject` chooses whose markers to keep.
    """
    notes, lab = Notes(), LabOptions(units=units, subject=subject)
    recording = recording_of(read_capture(resolve_source(source, notes, units), lab, notes))
    notes.announce()
    return recording


def read_table(path: PathArg) -> TimeSeries:
    """The columns of a .mot, .sto or .csv file, as they are."""
    notes, file, texts = Notes(), Path(path), dict[str, list[str]]()
    if file.suffix.lower() in (".mot", ".sto"):
        table = read_storage(file, notes)
        implied = opensim_angle_unit(table) == "degrees"
        angles = stated_angle_unit(table) or ("degrees" if implied else None)
    else:
        table, texts = read_sheet(file, notes)
        angles = stated_angle_unit(table)
    data = table.to_frame()
    for label, column in texts.items():
        data.insert(data.shape[1], label, column, allow_duplicates=True)
    notes.announce()
    return TimeSeries(data, angles, dict(table.units), file)
