"""The contents of one file of each format, with a note of whatever the format cannot hold."""

from dataclasses import replace

from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.tables.spreadsheet import table_csv
from natgait.bridge.tables.storage import opensim_names, storage_text
from natgait.bridge.tables.trc import trc_text
from natgait.converters.axes import axis_vector, find_up
from natgait.converters.tables import resample_for_c3d
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table


def table_text(table: Table, suffix: str, degrees: bool = False, title: str = "Converted") -> str:
    return table_csv(table) if suffix == ".csv" else storage_text(table, title, degrees=degrees)


def trc_file(markers: Markers, notes: Notes) -> str:
    if renamed := sorted(set(markers.names) - set(opensim_names(markers.names))):
        notes.infer(
            f"OpenSim allows no spaces in names, so they become '_' in {listing(renamed, 3)}"
        )
    return trc_text(markers)


def c3d_file(capture: Capture, notes: Notes) -> bytes:
    if not (capture.markers or capture.plates or capture.analogs):
        raise InputError("holds nothing to write", capture.path)
    if capture.computed:
        notes.warn(
            "computed-points-dropped",
            f"{capture.path.name}: its computed points are left out of the C3D file",
            "Convert to a folder to keep them",
            grade=Grade.MINOR,
        )
    up = find_up(capture)[0]
    with blame(capture.path):
        return c3d_bytes(resample_for_c3d(replace(capture, up=up), axis_vector(up), notes))
