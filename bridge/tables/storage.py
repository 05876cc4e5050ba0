"""OpenSim's .mot and .sto files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from natgait.bridge.output import SIGNATURE
from natgait.bridge.tables import rows
from natgait.bridge.text import read_text
from natgait.core.capture import unique_names
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.records import Table

# The title that OpenSim gives to the output of inverse dynamics.
FORCES_TITLE = "Inverse Dynamics Generalized Forces"
_END = re.compile(r"^[ \t\"]*endheader\b.*\n?", re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r"(\w+)\s*=\s*(.*)|(datarows|datacolumns)[\s;,]+(\d+)", re.IGNORECASE)
_OLD_KEYS = {"datarows": "nrows", "datacolumns": "ncolumns"}


def read_storage(path: Path, notes: Notes) -> Table:
    """Read a .mot or .sto file. Values keep the file's units; a blank field is NaN."""
    text = read_text(path, notes)
    with blame(path):
        end = _END.search(text)
        if end is None:
            raise InputError("has no 'endheader' line, so it is not a .mot or .sto file")
        header = _parse_header(text[: end.start()])
        lines = rows.Lines.from_text(text[end.end() :], text.count("\n", 0, end.end()) + 1)
        del text
        if len(lines) < 2:
            raise InputError("has no rows of data")
        separator = rows.detect_separator(lines.texts[0])
        labels = rows.fields(lines.texts[0], separator)
        if separator == "\t" and len(lines.texts[1].split()) == len(lines.texts[0].split()):
            labels = rows.fields(lines.texts[0], None)  # Tabs and spaces are mixed.
        if labels[0].lower() != "time":
            raise InputError(f"the first column is '{labels[0][:40]}'; it must be 'time'")
        data = rows.read_numbers(lines[1:], separator, labels)
        rows.check_row_count(declared_rows(header), len(data), path, notes)
        data = rows.require_increasing_time(data, lines.numbers[1:], path, notes)
    return Table(data[:, 0].copy(), tuple(labels[1:]), data[:, 1:].copy(), header, path)


def storage_text(
    table: Table, name: str, remarks: Sequence[str] = (), *, degrees: bool = False
) -> str:
    """A .mot or .sto file whose numbers read back exactly. `degrees` sets its inDegrees."""
    lines = [
        re.sub(r"[\s=]", " ", name),
        # OpenSim's reader of version 1 takes NaN for the end of the data.
        "version=3\nDataType=double" if np.isnan(table.values).any() else "version=1",
        f"nRows={len(table.time)}",
        f"nColumns={len(table.labels) + 1}",
        f"inDegrees={'yes' if degrees else 'no'}",
        # OpenSim takes what stands before a '=' or a space for a key, so remarks get a fixed one.
        *(f"Note: {' '.join(remark.split())}" for remark in (SIGNATURE, *remarks)),
        "endheader",
        "\t".join(opensim_names(("time", *table.labels))),
    ]
    return (
        "\n".join(lines) + "\n" + rows.rows_text(np.column_stack([table.time, table.values]), "\t")
    )


def opensim_names(names: Sequence[str]) -> tuple[str, ...]:
    """Make names legal: old OpenSim readers split at spaces, and new ones refuse duplicates."""
    return unique_names([re.sub(r"\s", "_", name) or "unnamed" for name in names])


def _parse_header(text: str) -> dict[str, str]:
    header = {}
    for line in text.split("\n"):
        if setting := _SETTING.fullmatch(line.strip(rows.PADDING)):
            key = (setting[1] or setting[3]).lower()
            header[_OLD_KEYS.get(key, key)] = (setting[2] or setting[4] or "").strip()
    if (kind := header.get("datatype", "double")).lower() != "double":
        raise InputError(f"holds {kind} values; only plain numbers are supported")
    return header


def declared_rows(header: Mapping[str, str]) -> int | None:
    """The row count that a header states."""
    text = header.get("nrows", "")
    return int(text) if text.isdecimal() and len(text) < 20 else None
