"""TRC marker files."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from natgait.bridge.output import SIGNATURE
from natgait.bridge.tables import rows
from natgait.bridge.tables.storage import opensim_names
from natgait.bridge.text import read_text
from natgait.core.arrays import Array
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.units import METRES, marker_unit

# The first two headings, such as "Frame#", "Frames", "Times" and "Time (s)".
_HEADING = re.compile(
    r"""(?i)[\s"]*frames?(?:\s*(?:#|no\b\.?|num\w*))?\W+time\w*(?: *[(\[]\w+[)\]])?"?"""
)
_KEYS = (
    *("DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units"),
    *("OrigDataRate", "OrigDataStartFrame", "OrigNumFrames"),
)
# DataRate may differ from the times' rate by this fraction; chosen to allow for rounded times.
_RATE_TOLERANCE = 0.01
# Times printed with two decimals are within this (s) of those that the frame numbers give.
_TIME_ROUNDING = 0.011


def read_trc(path: Path, notes: Notes, units: str | None = None) -> Capture:
    """`units` overrules the header's unit of length."""
    lines = rows.Lines.from_text(read_text(path, notes))
    with blame(path):
        heads = (i for i, x in enumerate(lines.texts[:20]) if _HEADING.match(x))
        if (heading := next(heads, None)) is None:
            raise InputError(
                "has no line that starts with Frame# and Time, so it is not a TRC file"
            )
        separator = rows.detect_separator(lines.texts[heading])
        header = _parse_header(lines.texts[:heading], separator)
        names = _marker_names(lines.texts[heading], separator, header)
        has_axis_row = heading + 1 < len(lines) and not rows.starts_with_number(
            lines.texts[heading + 1]
        )
        body = lines[heading + 1 + has_axis_row :]
        labels = ["Frame#", "Time", *(f"{name} {axis}" for name in names for axis in "XYZ")]
        width = max((len(rows.fields(row, separator)) for row in body.texts[:3]), default=0)
        if width > len(labels) and str((width - 2) // 3) == header.get("nummarkers"):
            raise InputError(
                f"line {lines.numbers[heading]} names {len(names)} of its {header['nummarkers']} "
                "markers; put a tab between each two names"
            )
        data = rows.read_numbers(body, separator, labels, ragged=3)
        if header.get("nummarkers") == str(len(names) - 1) and np.isnan(data[:, -3:]).all():
            raise InputError(
                f"names {len(names)} markers, from '{names[0]}' on, and has data for "
                f"{len(names) - 1}, so its labels may be shifted; correct the line of names"
            )
        frames = header.get("numframes")
        rows.check_row_count(
            rows.number(frames, "NumFrames") if frames else None, len(data), path, notes
        )
        rate = rows.number(header.get("datarate", "0"), "DataRate")
        data[:, 1] = _frame_times(data[:, 0], data[:, 1], rate, path, notes)
        data = rows.require_increasing_time(data[:, 1:], body.numbers, path, notes)
        positions = data[:, 1:].reshape(len(data), len(names), 3)
        unit = marker_unit(positions, header.get("units", ""), units, path.name, notes)
    if header.get("nummarkers", str(len(names))) != str(len(names)):
        notes.warn(
            "marker-count",
            f"{path.name}: NumMarkers is {header['nummarkers']}; the file names {len(names)}",
            "Check that no marker is missing",
            grade=Grade.MINOR,
        )
    time = data[:, 0].copy()
    agrees = rate > 0 and abs(np.ptp(time) * rate - (len(time) - 1)) < 0.5
    markers = Markers.of(time, names, positions * METRES[unit], rate if agrees else 0)
    if rate > 0 and abs(markers.rate / rate - 1) > _RATE_TOLERANCE:
        notes.warn(
            "rate-mismatch",
            f"{path.name}: DataRate is {rate:g} Hz; the times, {markers.rate:g} Hz, are used",
            "Check which of the two is the true rate",
        )
    return Capture(path, "TRC", markers, units=unit, in_opensim_axes=True)


def _parse_header(lines: list[str], separator: str | None) -> dict[str, str]:
    def split(line: str) -> list[str]:
        return [word for field in rows.fields(line, separator) for word in field.split()]

    known = {key.lower() for key in _KEYS}
    for first, second in pairwise(lines):
        keys, values = [word.lower() for word in split(first)], split(second)
        if known & set(keys):
            if len(keys) == len(values):
                return dict(zip(keys, values, strict=True))
            # A key or a value is missing, so only the unit, which is the one word, can be
            # identified.
            return {"units": next((value for value in values if value.isalpha()), "")}
    return {}


def _marker_names(line: str, separator: str | None, header: dict[str, str]) -> list[str]:
    after_time = _HEADING.sub("", line, count=1)
    names = [name for name in rows.fields(after_time, separator) if name]
    if separator and str(len(names)) != header.get("nummarkers"):
        # An editor may have turned some of the tabs into spaces.
        parts = [part for name in names for part in re.split(r"\s{2,}", name)]
        if len(names) < len(parts) and str(len(parts)) == header.get("nummarkers"):
            return parts
    if separator is None and str(len(names)) != header.get("nummarkers"):
        # Spaces stand for tabs, and names may hold single ones.
        wide = re.split(r"\s{2,}", after_time.strip())
        names = wide if str(len(wide)) == header.get("nummarkers") else names
    if not names:
        raise InputError("names no markers")
    spaced = rows.fields(after_time, separator)[1:] if separator else []
    if not any(spaced[1::3] + spaced[2::3]) and len(spaced[::3]) > len(names):
        return [name or f"*{index + 1}" for index, name in enumerate(spaced[::3])]
    return names


def _frame_times(frames: Array, time: Array, rate: float, path: Path, notes: Notes) -> Array:
    """The Time column, unless it is too coarse or empty and the frame numbers can stand in."""
    steps = np.diff(time)
    if rate <= 0 or np.all(steps > 0) or not np.all(np.diff(frames) > 0):
        return time
    first = time[0] if np.isfinite(time[0]) else (frames[0] - 1) / rate
    counted = first + (frames - frames[0]) / rate
    if np.nanmax(np.abs(counted - time), initial=0) > _TIME_ROUNDING and np.any(steps):
        return time
    notes.infer(f"{path.name}: the times do not rise; they are taken from Frame# and DataRate")
    return np.asarray(counted)


def trc_text(markers: Markers) -> str:
    """A TRC file in millimetres, to a nanometre, with NaN for gaps."""
    names, count = opensim_names(markers.names), len(markers.time)
    first, rate = max(round(markers.time[0] * markers.rate), 0) + 1, f"{markers.rate:.10g}"
    header = [
        f"PathFileType\t4\t(X/Y/Z)\t{SIGNATURE}",
        "\t".join(_KEYS),
        "\t".join(map(str, (rate, rate, count, len(names), "mm", rate, first, count))),
        "Frame#\tTime\t" + "".join(f"{name}\t\t\t" for name in names)[:-1],
        "\t\t" + "\t".join(f"{axis}{n + 1}" for n in range(len(names)) for axis in "XYZ"),
    ]
    millimetres = np.round(1000 * markers.positions.reshape(count, -1), 6)
    body = rows.rows_text(np.column_stack([markers.time, millimetres]), "\t").splitlines(True)
    return "\n".join(header) + "\n\n" + "".join(f"{n}\t{x}" for n, x in enumerate(body, first))
