"""OpenSim's .mot and .sto files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from natgait.bridge.output import SIGNATURE
from natgait.bridge.text import decode, read_bytes
from natgait.core.arrays import Array
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.records import Table

_END = re.compile(r"^[ \t\"]*endheader\b.*\n?", re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r"(\w+)\s*=\s*(.*)|(datarows|datacolumns)[\s;,]+(\d+)", re.IGNORECASE)
_OLD_KEYS = {"datarows": "nrows", "datacolumns": "ncolumns"}
_WINDOWS_NAN = re.compile(r"[-+]?(1[.,]#(QNAN|SNAN|IND)0*|nan\(\w*\))|#?N/?A", re.IGNORECASE)
_PADDING = ' \t;,"\xa0'


def read_storage(path: Path, notes: Notes) -> Table:
    """Read a .mot or .sto file. Values keep the file's units; a blank field is NaN."""
    text = decode(read_bytes(path), path)
    with blame(path):
        end = _END.search(text)
        if end is None:
            raise InputError("has no 'endheader' line, so it is not a .mot or .sto file")
        header = _header(text[: end.start()])
        first = text.count("\n", 0, end.end()) + 1
        lines = enumerate(text[end.end() :].split("\n"), first)
        rows = [(number, line) for number, line in lines if line.strip(_PADDING)]
        if len(rows) < 2:
            raise InputError("has no rows of data")
        labels, data = _parse(rows[0][1], rows[1:])
        _check_count(header, len(data), path, notes)
        data = _in_order(data, [number for number, _ in rows[1:]], path, notes)
    return Table(data[:, 0].copy(), tuple(labels[1:]), data[:, 1:].copy(), header, path)


def storage_text(table: Table, name: str, remarks: Sequence[str] = ()) -> str:
    """A .mot or .sto file, in SI units and radians, whose numbers read back exactly."""
    lines = [
        name,
        "version=1",
        f"nRows={len(table.time)}",
        f"nColumns={len(table.labels) + 1}",
        "inDegrees=no",
        # OpenSim takes what stands before a '=' or a space for a key, so remarks get a fixed one.
        *(f"Note: {' '.join(remark.split())}" for remark in (SIGNATURE, *remarks)),
        "endheader",
        # Its reader also splits labels at spaces.
        "\t".join(re.sub(r"\s", "_", label) for label in ("time", *table.labels)),
    ]
    rows = np.column_stack([table.time, table.values]) + 0.0  # Adding zero turns -0.0 into 0.0.
    lines += ("\t".join(map(repr, row)) for row in rows.tolist())
    return "\n".join(lines) + "\n"


def _header(text: str) -> dict[str, str]:
    header = {}
    for line in text.split("\n"):
        if setting := _SETTING.fullmatch(line.strip(_PADDING)):
            key = (setting[1] or setting[3]).lower()
            header[_OLD_KEYS.get(key, key)] = (setting[2] or setting[4] or "").strip()
    if (kind := header.get("datatype", "double")).lower() != "double":
        raise InputError(f"holds {kind} values; only plain numbers are supported")
    return header


def _parse(label_line: str, rows: list[tuple[int, str]]) -> tuple[list[str], Array]:
    """Column labels and numbers (rows, columns), time included."""
    separator = next((mark for mark in "\t;," if mark in label_line.strip()), None)
    labels = _fields(label_line, separator)
    while not labels[-1]:
        labels.pop()
    sample = rows[0][1]
    if separator == "\t" and len(sample.split()) == len(label_line.split()):
        labels = _fields(label_line, None)  # Tabs and spaces are mixed.
    if labels[0].lower() != "time":
        raise InputError(f"the first column is '{labels[0][:40]}'; it must be 'time'")
    if separator in (None, "\t"):
        separator = "\t" if "\t" in sample else None

    lines = [line for _, line in rows]
    if separator != "," and any("," in line for line in lines):
        if any("." in line for line in lines):
            number = next(number for number, line in rows if "," in line)
            raise InputError(
                f"line {number} has commas among numbers written with decimal points; "
                "save the file with one decimal mark and no thousands separator"
            )
        lines = [line.replace(",", ".") for line in lines]
    try:
        spaced = separator in (None, "\t")
        data = np.loadtxt(lines, delimiter=None if spaced else separator, comments=None, ndmin=2)
        if data.shape[1] == len(labels):
            return labels, data
    except ValueError:
        pass
    # The slow way reads blank and quoted fields, and says where anything else is wrong.
    numbered = zip((number for number, _ in rows), lines, strict=True)
    return labels, np.array([_row(n, line, separator, labels, len(rows)) for n, line in numbered])


def _fields(line: str, separator: str | None) -> list[str]:
    return [field.strip().strip('"').strip() for field in line.split(separator)]


def _row(number: int, line: str, mark: str | None, labels: list[str], count: int) -> list[float]:
    fields = _fields(line, mark)
    while len(fields) > len(labels) and not fields[-1]:
        fields.pop()
    if len(fields) != len(labels):
        raise InputError(
            f"line {number} has {len(fields)} values for {len(labels)} columns; the file, of "
            f"{count} rows, is cut short or damaged"
        )
    values = []
    for label, field in zip(labels, fields, strict=True):
        try:
            missing = not field or _WINDOWS_NAN.fullmatch(field)
            values.append(np.nan if missing else float(field.replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            raise InputError(
                f"line {number}, column '{label}': '{field[:40]}' is not a number"
            ) from None
    return values


def declared_rows(header: Mapping[str, str]) -> int | None:
    """The row count that a header states."""
    text = header.get("nrows", "")
    return int(text) if text.isdecimal() and len(text) < 20 else None


def _check_count(header: dict[str, str], found: int, path: Path, notes: Notes) -> None:
    declared = declared_rows(header)
    if declared is None or declared == found:
        return
    # Scripts often count the line of labels as a row; any more missing looks like lost data.
    if declared > found + 1:
        raise InputError(
            f"holds {found} of the {declared} rows that its header declares; it is cut short, "
            "or the count in the header needs correcting"
        )
    notes.warn(f"{path.name}: the header declares {declared} rows, and the file holds {found}")


def _in_order(data: Array, numbers: list[int], path: Path, notes: Notes) -> Array:
    """Check that time rises; of rows with one time keep the last, as OpenSim does."""
    time = data[:, 0]
    if not np.isfinite(time).all():
        raise InputError(f"line {numbers[np.argmin(np.isfinite(time))]} has no time")
    steps = np.diff(time)
    if np.any(steps < 0):
        row = int(np.argmax(steps < 0)) + 1
        raise InputError(f"time goes back to {time[row]:g} s on line {numbers[row]}")
    repeated = np.flatnonzero(steps == 0)
    if len(repeated) > max(2, len(time) // 20):
        raise InputError(
            f"{len(repeated)} of {len(time)} rows repeat a time; print times with more decimals"
        )
    if len(repeated):
        notes.warn(
            f"{path.name}: a time is repeated ({len(repeated)} in all, first "
            f"{time[repeated[0]]:g} s); the last row of each is used"
        )
    return np.delete(data, repeated, axis=0)
