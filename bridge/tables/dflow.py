"""The text export of the mocap module of Motek's D-Flow.

It has one line of labels. TimeStamp (s) and FrameNumber come first. Then come markers as NAME.PosX
(m), plates as FP1.ForX (N), FP1.MomX (N m) and FP1.CopX (m), and channels as Channel1.Anlg (V). The
axes are the treadmill's, with Y up, and the loads are those on the subject.

The clock is even, and starts at the first time stamp. Dropped frames are interpolated over up to 35
ms, with a warning. D-Flow repeats the position of a hidden marker, so an exact repeat is a gap. If
a plate's MomY is zero throughout, the free moment is left at zero, with a warning. What D-Flow
computed is left out. A file of forces alone must share its markers' axes, and be on their clock or
equally long.
"""

import re
from pathlib import Path

import numpy as np

from natgait.bridge.tables import rows
from natgait.bridge.tables.pressure_center import wrench_at_pressure_center
from natgait.core.arrays import Array, cross, norm, runs, time_spans
from natgait.core.capture import MIN_COP_FORCE, Capture, Markers, Plate
from natgait.core.diagnostics import WHEN, Grade
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.core.units import METRES, marker_unit

_HEADING = re.compile(r'[\s"]*TimeStamp[\s";,]+FrameNumber\b', re.IGNORECASE)
# A spreadsheet's #N/A is no comment.
_COMMENT = re.compile(r'"?#(?:[\s";,]|$)')
_VECTOR = re.compile(r"(.+)\.(Pos|Rot|For|Mom|Cop)X", re.IGNORECASE)
# A time stamp tells when a frame arrived, which strays by this much (s) from when it was taken.
# The figure is from the Cleveland State laboratory's notes on the format.
_JITTER = 0.002
# Dropped frames are interpolated over this long (s) at most: half a period at 15 Hz, the plates'
# usual cutoff.
_MAX_INTERPOLATED_GAP = 0.035
# A moment is about the origin if the centre of pressure that it gives is this near (m) the file's.
_COP_TOLERANCE = 0.002
# Markers were sampled more slowly than the rows if less than this share of rows has new positions.
_MIN_NEW_FRAME_FRACTION = 0.75


def is_dflow(line: str) -> bool:
    return _HEADING.match(line) is not None


def read_dflow(path: Path, lines: rows.Lines, notes: Notes, units: str | None) -> Capture:
    """Markers, plates and analog channels, on D-Flow's own clock."""
    separator = rows.detect_separator(lines.texts[0])
    labels = rows.fields(lines.texts[0], separator)
    # Events stand between the rows, as comments.
    kept = [i for i in range(1, len(lines)) if not _COMMENT.match(lines.texts[i])]
    body = rows.Lines([lines.numbers[i] for i in kept], [lines.texts[i] for i in kept], lines.ended)
    data = rows.read_numbers(body, separator, labels)
    time, rate, data = _uniform_frames(data, body.numbers, path, notes)

    vectors: dict[str, dict[str, Array]] = {}
    used = {0, 1}
    column_by_label = {label.lower(): index for index, label in enumerate(labels)}
    for match in filter(None, map(_VECTOR.fullmatch, labels)):
        wanted = [match[0][:-1].lower() + axis for axis in "xyz"]
        if not column_by_label.keys() >= set(wanted):
            raise InputError(f"has the column {match[0]}, but not both of its Y and Z")
        used.update(columns := [column_by_label[label] for label in wanted])
        vectors.setdefault(match[1], {})[match[2].lower()] = data[:, columns]
    # What has a rotation too is a segment of D-Flow's own model, and no marker.
    points = {name: parts["pos"] for name, parts in vectors.items() if parts.keys() == {"pos"}}
    plate_vectors = {name: parts for name, parts in vectors.items() if "for" in parts}
    channels = [index for index, label in enumerate(labels) if label.lower().endswith(".anlg")]
    if not (points or plate_vectors or channels):
        raise InputError("has D-Flow's heading, but no markers, plates or analog channels")
    others = [label for index, label in enumerate(labels) if index not in {*used, *channels}]
    if others := others + [name for name in vectors if name not in points | plate_vectors]:
        notes.record(f"{path.name}: what D-Flow computed is left out: {listing(others)}")

    markers, unit = None, "m"
    if points:
        positions = np.stack(list(points.values()), axis=1)
        unit = marker_unit(positions, "m", units, path.name, notes)
        markers = _read_markers(time, rate, list(points), positions * METRES[unit])
    plates = tuple(
        _read_plate(str(number), name, time, parts, notes)
        for number, (name, parts) in enumerate(plate_vectors.items(), 1)
    )
    analogs = Table(time, tuple(labels[index] for index in channels), data[:, channels])
    return Capture(
        path,
        "D-Flow text",
        markers,
        plates,
        analogs if channels else None,
        ("V",) * len(channels),
        units=unit,
        up="+Y",
    )


def _uniform_frames(
    data: Array, line_numbers: list[int], path: Path, notes: Notes
) -> tuple[Array, float, Array]:
    """The times (s) and the rate (Hz) that the frame numbers give, and a row for every frame."""
    if not (is_stamped := np.isfinite(data[:, :2]).all(axis=1)).all():
        raise InputError(
            f"line {line_numbers[np.argmin(is_stamped)]} has no TimeStamp or no FrameNumber"
        )
    if (goes_back := np.diff(data[:, 1]) < 0).any():
        raise InputError(
            f"its FrameNumber goes back on line {line_numbers[np.argmax(goes_back) + 1]}"
        )
    frames, firsts = np.unique(np.rint(data[:, 1] - data[0, 1]), return_index=True)
    data, stamps = data[firsts], data[firsts, 0] - data[0, 0]
    if len(frames) < 2 or stamps[-1] <= 0:
        raise InputError("needs two frames with different times to show its rate")
    if frames[-1] > 2 * len(frames):
        raise InputError(
            f"has only {len(frames)} of the {frames[-1] + 1:.0f} frames that it numbers"
        )
    rate = float(1 / np.polyfit(frames, stamps, 1)[0])
    # Cameras run at a round rate, so the roundest that the stamps allow is the true one.
    tolerance = rate * max(2 * _JITTER / stamps[-1], 1e-3)
    rounded = (float(round(rate, digits)) for digits in (-2, -1, 0, 2))
    rate = next(
        (
            candidate
            for candidate in rounded
            if candidate > 0 and abs(candidate - rate) <= tolerance
        ),
        rate,
    )
    if not rate > 0:
        raise InputError("its TimeStamp does not rise with its FrameNumber")
    time = data[0, 0] + np.arange(frames[-1] + 1) / rate
    uniform = np.full((len(time), data.shape[1]), np.nan)
    uniform[frames.astype(int)] = data
    if dropped := runs(is_dropped := np.isnan(uniform[:, 0])):
        for run in (run for run in dropped if run.stop - run.start <= _MAX_INTERPOLATED_GAP * rate):
            ends = uniform[run.start - 1], uniform[run.stop]
            # A zero is a marker's gap, and nothing lies between it and a position.
            between = np.linspace(*ends, run.stop - run.start + 2)[1:-1]
            uniform[run] = np.where((ends[0] == 0) | (ends[1] == 0), 0.0, between)
        notes.warn(
            "frames-dropped",
            f"{path.name} lacks {len(time) - len(frames)} of its frames, at {WHEN}; up to "
            f"{1000 * _MAX_INTERPOLATED_GAP:.0f} ms are interpolated, and longer stretches stay "
            "gaps",
            "Check the network between the cameras and D-Flow",
            grade=Grade.MINOR,
            times=time_spans(time, is_dropped),
        )
    return time, rate, uniform


def _read_markers(time: Array, rate: float, names: list[str], positions: Array) -> Markers:
    """D-Flow repeats a hidden marker's last position, so an exact repeat is a gap."""
    repeats = np.zeros(positions.shape[:2], bool)
    repeats[1:] = (positions[1:] == positions[:-1]).all(axis=2)
    is_new = ~repeats.all(axis=1)
    if is_new.sum() == 1:  # Nothing ever moves, so nothing tells a gap from a position.
        return Markers.of(time, names, positions, rate)
    positions = np.where(repeats[:, :, None], np.nan, positions)
    if is_new.mean() < _MIN_NEW_FRAME_FRACTION:
        return Markers.of(time[is_new], names, positions[is_new])
    return Markers.of(time, names, positions, rate)


def _read_plate(
    number: str, name: str, time: Array, parts: dict[str, Array], notes: Notes
) -> Plate:
    if not parts.keys() >= {"for", "mom", "cop"}:
        raise InputError(f"needs the columns For, Mom and Cop of {name}, each for X, Y and Z")
    force, moment, point = parts["for"], parts["mom"], parts["cop"]
    is_loaded = (np.abs(force[:, 1]) > MIN_COP_FORCE) & np.isfinite(force + moment + point).all(
        axis=1
    )
    load = np.hstack([force, moment])
    if not is_loaded.any():
        return Plate(number, time, load)
    force_moment = cross(point, force)
    if not moment[is_loaded, 1].any():  # Some systems do not pass this component on.
        notes.warn(
            "free-moment-unknown",
            f"plate {number}: its vertical moment is zero throughout, so the free moment is "
            "unknown and left at zero",
            "Distrust the moments about vertical axes",
        )
        moment = np.where((0, 1, 0), force_moment, moment)
        load = np.hstack([force, moment])
    cop_error = norm((moment - force_moment)[is_loaded][:, ::2]) / np.abs(force[is_loaded, 1])
    if np.median(cop_error) > _COP_TOLERANCE:
        load = wrench_at_pressure_center(number, force, moment, point, notes)
    return Plate(number, time, load, surface=np.median(point[is_loaded], axis=0))
