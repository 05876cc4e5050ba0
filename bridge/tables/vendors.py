"""The text exports of Qualisys Track Manager, Vicon Nexus and Cortex."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from natgait.bridge.tables import rows
from natgait.bridge.tables.dflow import is_dflow
from natgait.bridge.tables.pressure_center import wrench_at_pressure_center
from natgait.core.arrays import cross, norm
from natgait.core.capture import Capture, Event, Markers, Plate, plate_pose, unique_names
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError
from natgait.core.geometry import transform_wrench, wrench
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.core.units import METRES, length_unit, marker_unit

_CORNERS = ("POSX_POSY", "NEGX_POSY", "NEGX_NEGY", "POSX_NEGY")
_NEXUS_SECTIONS = ("devices", "trajectories", "events", "model outputs", "joints", "segments")
# A centre of pressure beyond this number is in mm, as no laboratory's plate is so many metres from
# its origin.
_MAX_COP_METRES = 30


def detect_vendor(lines: rows.Lines) -> tuple[str, int]:
    """Which system wrote the lines, if any, and at which of them its export starts."""
    for index, line in enumerate(lines.texts[:10]):
        first = line.strip(rows.PADDING).lower()
        if first.startswith(("no_of_frames", "no_of_samples", "file_version")):
            return "qualisys", index
        if first in (*_NEXUS_SECTIONS, "[force data]"):
            return "nexus" if first in _NEXUS_SECTIONS else "cortex", index
        if is_dflow(line):
            return "dflow", index
    return "", 0


def _parse_rate(text: str) -> float:
    if (rate := rows.number(text, "the sample rate")) <= 0:
        raise InputError(f"the sample rate is {rate:g}; it must be positive")
    return rate


def read_qualisys(path: Path, lines: rows.Lines, notes: Notes, units: str | None) -> Capture:
    """A 3D marker export, or one plate's force export."""
    separator = rows.detect_separator(lines.texts[0])
    start = next(
        (i for i, x in enumerate(lines.texts) if rows.starts_with_number(x) or not x[:1].strip()),
        len(lines),
    )
    head = [rows.fields(line, separator) for line in lines.texts[:start]]
    header = {line[0].upper(): line[1:] for line in head}
    labels = head[-1] if re.fullmatch(r"frame|sample|.*[ _]x", head[-1][0], re.IGNORECASE) else []

    def value(key: str) -> str:
        if not header.get(key):
            raise InputError(f"has no {key} in its header")
        return header[key][0]

    kind, rate, body = (
        value("DATA_INCLUDED").lower(),
        _parse_rate(value("FREQUENCY")),
        lines[start:],
    )
    if kind == "force":
        data = rows.read_numbers(body, separator, labels or head[-1])
        rows.check_row_count(
            rows.number(value("NO_OF_SAMPLES"), "NO_OF_SAMPLES"), len(data), path, notes
        )
        column = dict(zip(map(str.upper, labels), data.T, strict=False))
        wanted = [f"{part}_{axis}" for part in ("FORCE", "MOMENT", "COP") for axis in "XYZ"]
        if not column.keys() >= set(wanted):
            raise InputError("needs the columns Force_X to COP_Z")
        force, moment, point = np.hsplit(np.column_stack([column[key] for key in wanted]), 3)
        keys = [f"FORCE_PLATE_CORNER_{corner}_{axis}" for corner in _CORNERS for axis in "XYZ"]
        corners = np.reshape([rows.number(value(key), key) for key in keys], (4, 3)) / 1000
        if norm(cross(corners[0] - corners[1], corners[0] - corners[3])) == 0:
            raise InputError("the plate's corners are not set, so its place is unknown")
        load = wrench_at_pressure_center(path.stem, force, moment, point / 1000, notes)
        if "local" in " ".join(header.get("DESCRIPTION", [])).lower():
            load = -transform_wrench(plate_pose(corners), load)  # These are the loads on the plate.
        first = rows.number(header.get("FIRST_SAMPLE", ["1"])[0], "FIRST_SAMPLE")
        plate = Plate("1", (first - 1 + np.arange(len(data))) / rate, load, corners)
        return Capture(path, "Qualisys TSV", plates=(plate,), units="mm", up="+Z")
    if kind != "3d":
        raise InputError(f"holds {value('DATA_INCLUDED')} data; natgait reads 3D and Force exports")

    value("MARKER_NAMES")
    names = header["MARKER_NAMES"]
    if any(label.lower().endswith(" type") for label in labels):
        raise InputError("has a type column for each marker; export it without type information")
    widest = max((len(rows.fields(x, separator)) for x in body.texts[:200]), default=0)
    has_time = labels[0].lower() == "frame" if labels else widest % 3 == 2
    columns = ["Frame", "Time"] * has_time + [f"{name} {axis}" for name in names for axis in "XYZ"]
    data = rows.read_numbers(body, separator, columns, ragged=1)
    rows.check_row_count(rows.number(value("NO_OF_FRAMES"), "NO_OF_FRAMES"), len(data), path, notes)
    positions = data[:, 2 * has_time :].reshape(len(data), -1, 3)
    unit = marker_unit(positions, "mm", units, path.name, notes)
    time = ((data[0, 0] - 1 if has_time else 0) + np.arange(len(data))) / rate
    events = [
        Event(rows.number(e[3], "an event's time"), e[1])
        for e in head
        if e[0] == "EVENT" and len(e) > 3
    ]
    markers = Markers.of(time, names, positions * METRES[unit], rate)
    return Capture(path, "Qualisys TSV", markers, events=tuple(events), units=unit, up="+Z")


def read_cortex(path: Path, lines: rows.Lines, notes: Notes, units: str | None) -> Capture:
    """Read a .forces file: each plate's force, centre of pressure and free moment, in lab axes."""
    header_row = next(
        (i for i, x in enumerate(lines.texts[:20]) if x.lstrip('"').startswith("#")), 0
    )
    pairs = (line.strip(rows.PADDING).partition("=") for line in lines.texts[1:header_row])
    header = {key.strip().lower(): value for key, _, value in pairs}
    separator = rows.detect_separator(lines.texts[header_row])
    labels = rows.fields(lines.texts[header_row], separator)
    if not header_row or len(labels) % 7 != 1:
        raise InputError("needs a line of labels with #Sample, then seven columns for each plate")
    data = rows.read_numbers(lines[header_row + 1 :], separator, labels)
    declared = rows.number(header.get("numberofsamples", str(len(data))), "NumberOfSamples")
    rows.check_row_count(declared, len(data), path, notes)
    time = (data[0, 0] - 1 + np.arange(len(data))) / _parse_rate(header.get("samplerate", ""))
    Table(time, tuple(labels), data, path=path).require_finite()
    plate_columns = data[:, 1:].reshape(len(data), -1, 7)
    unit = length_unit(units or "") or (
        "mm" if np.abs(plate_columns[:, :, 3:6]).max() > _MAX_COP_METRES else "m"
    )
    up = np.eye(3)[np.argmax(np.abs(plate_columns[:, :, :3]).max(axis=(0, 1)))]
    plates = []
    for index, columns in enumerate(plate_columns.swapaxes(0, 1), 1):
        point, torque = METRES[unit] * columns[:, 3:6], METRES[unit] * np.outer(columns[:, 6], up)
        load = wrench(columns[:, :3], point, torque)
        plates.append(Plate(str(index), time, load, surface=np.median(point, axis=0)))
    return Capture(path, "Cortex forces", plates=tuple(plates), units=unit)


def read_nexus(path: Path, lines: rows.Lines, notes: Notes, units: str | None) -> Capture:
    """The Trajectories, Devices and Events of an ASCII export."""
    titles = {
        i: x.strip(rows.PADDING).lower()
        for i, x in enumerate(lines.texts)
        if x.lstrip('"')[:1].isalpha()
    }
    starts = [index for index, title in titles.items() if title in _NEXUS_SECTIONS]
    capture = Capture(path, "Nexus CSV", units="mm", up="+Z")
    for start, stop in pairwise([*starts, len(lines)]):
        title, section = titles[start], lines[start + 1 : stop]
        if title not in _NEXUS_SECTIONS[:3]:
            notes.warn(
                "section-not-read",
                f"{path.name}: its {title} are not read",
                "Export the trial as C3D if you need them",
                grade=Grade.MINOR,
            )
        elif title == "events" and len(section) > 1:
            records = (
                rows.fields(x, rows.detect_separator(section.texts[1])) for x in section.texts[2:]
            )
            events = [
                Event(rows.number(r[3], "an event's time"), r[2], r[1])
                for r in records
                if len(r) > 3
            ]
            capture = replace(capture, events=tuple(sorted(events)))
        elif len(section) > 4:
            capture = _read_nexus_section(capture, title, section, notes, units)
    if capture.markers is None and not capture.plates and capture.analogs is None:
        raise InputError("holds no trajectories and no devices")
    return capture


def _read_nexus_section(
    capture: Capture, title: str, section: rows.Lines, notes: Notes, units: str | None
) -> Capture:
    separator = rows.detect_separator(section.texts[2])
    groups, parts, column_units = (rows.fields(line, separator) for line in section.texts[1:4])
    groups = [group.replace("\N{EN DASH}", "-").replace("\N{EM DASH}", "-") for group in groups]
    column_units += [""] * len(parts)
    column_groups = [next((g for g in groups[: i + 1][::-1] if g), "") for i in range(len(parts))]
    labels = [f"{owner} {part}".strip() for owner, part in zip(column_groups, parts, strict=True)]
    data = rows.read_numbers(section[4:], separator, labels, ragged=1)
    rate = _parse_rate(section.texts[0].strip(rows.PADDING))
    if len(parts) < 3 or not np.isfinite(data[:, :2]).all():
        raise InputError(f"its {title} need the columns Frame and Sub Frame")
    time = ((data[:, 0] - 1) * (data[:, 1].max() + 1) + data[:, 1]) / rate
    data = rows.require_increasing_time(
        np.column_stack([time, data[:, 1:]]), section.numbers[4:], capture.path, notes
    )
    time = data[:, 0].copy()
    if title == "trajectories":
        firsts = [i for i in range(len(parts)) if parts[i : i + 3] == ["X", "Y", "Z"]]
        positions = data[:, np.add.outer(firsts, range(3)).astype(int)]
        unit = marker_unit(positions, column_units[2], units, capture.path.name, notes)
        markers = Markers.of(
            time, [column_groups[i] for i in firsts], positions * METRES[unit], rate
        )
        return replace(capture, markers=markers, units=unit)

    plates, used = list(capture.plates), {0, 1}
    for device in dict.fromkeys(
        o.removesuffix(" - Force") for o in column_groups if o.endswith(" - Force")
    ):
        device_columns = [
            [i for i, o in enumerate(column_groups) if o == f"{device} - {p}"]
            for p in ("Force", "Moment", "CoP")
        ]
        if [len(columns) for columns in device_columns] != [3, 3, 3]:
            notes.warn(
                "plate-incomplete",
                f"{capture.path.name}: '{device}' lacks its moment or CoP, so it is no plate",
                "Export Force, Moment and CoP for each plate",
            )
            continue
        used.update(*device_columns)
        force, moment, point = (data[:, columns] for columns in device_columns)
        moment, point = (
            x * (1e-3 if "mm" in column_units[c[0]] else 1)
            for x, c in ((moment, device_columns[1]), (point, device_columns[2]))
        )
        if "combined" not in device.lower():  # The sum of the others would count them twice.
            name = str(len(plates) + 1)
            load = -wrench_at_pressure_center(
                name, force, moment, point, notes
            )  # Loads on the plate.
            plates.append(Plate(name, time, load, surface=np.median(np.nan_to_num(point), axis=0)))
    capture = replace(capture, plates=tuple(plates))
    unused = [index for index in range(len(parts)) if index not in used]
    if unused and capture.analogs is not None:
        notes.warn(
            "section-not-read",
            f"{capture.path.name}: the channels sampled at {rate:g} Hz are not read",
            "Export the trial as C3D if you need them",
            grade=Grade.MINOR,
        )
    elif unused:
        short = [parts[i] if parts.count(parts[i]) == 1 else labels[i] for i in unused]
        analogs = Table(time, unique_names(short), data[:, unused])
        capture = replace(
            capture, analogs=analogs, analog_units=tuple(column_units[i] for i in unused)
        )
    return capture
