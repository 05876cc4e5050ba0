"""The text export of the mocap module of Motek's D-Flow.

It has one line of labels. TimeStamp (s) and FrameNumber come first. Then come markers as NAME.PosX
(m), plates as FP1.ForX (N), FP1.MomX (N m) and FP1.CopX (m), and channels as Channel1.Anlg (V). The
axes are the treadmill's, with Y up, and the loads are those on the subject.
"""

import re
from pathlib import Path

import numpy as np

from natgait.bridge.tables import rows
from natgait.bridge.tables.pressure_center import wrench_at_pressure_center
from natgait.core.arrays import Array, cross, norm, runs
from natgait.core.capture import Capture, Markers, Plate
from natgait.core.diagnostics import Grade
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
_LONGEST_BRIDGE = 0.035
# Under this vertical force (N), a centre of pressure is too noisy to check the moments by.
_FIRM = 50.0
# A moment is about the origin if the centre of pressure that it gives is this near (m) the file's.
_SAME_POINT = 0.002
# Markers were sampled more slowly than the rows if less than this share of rows has new positions.
_FRESH_SHARE = 0.75


def is_dflow(line: str) -> bool:
    return _HEADING.match(line) is not None


def read_dflow(path: Path, lines: rows.Lines, notes: Notes, units: str | None) -> Capture:
    """Markers, plates and analog channels, on D-Flow's own clock."""
    separator = rows.separator_of(lines.texts[0])
    labels = rows.fields(lines.texts[0], separator)
    # Events stand between the rows, as comments.
    kept = [i for i in range(1, len(lines)) if not _COMMENT.match(lines.texts[i])]
    body = rows.Lines([lines.numbers[i] for i in kept], [lines.texts[i] for i in kept], lines.ended)
    data = rows.read_numbers(body, separator, labels)
    time, rate, data = _on_even_clock(data, body.numbers, path, notes)

    vectors: dict[str, dict[str, Array]] = {}
    used = {0, 1}
    folded = {label.lower(): index for index, label in enumerate(labels)}
    for match in filter(None, map(_VECTOR.fullmatch, labels)):
        wanted = [match[0][:-1].lower() + axis for axis in "xyz"]
        if not folded.keys() >= set(wanted):
            raise InputError(f"has the column {match[0]}, but not both of its Y and Z")
        used.update(columns := [folded[label] for label in wanted])
        vectors.setdefault(match[1], {})[match[2].lower()] = data[:, columns]
    # What has a rotation too is a segment of D-Flow's own model, and no marker.
    points = {name: own["pos"] for name, own in vectors.items() if own.keys() == {"pos"}}
    loaded = {name: own for name, own in vectors.items() if "for" in own}
    channels = [index for index, label in enumerate(labels) if label.lower().endswith(".anlg")]
    if not (points or loaded or channels):
        raise InputError("has D-Flow's heading, but no markers, plates or analog channels")
    others = [label for index, label in enumerate(labels) if index not in {*used, *channels}]
    if others := others + [name for name in vectors if name not in points | loaded]:
        notes.record(f"{path.name}: what D-Flow computed is left out: {listing(others)}")

    markers, unit = None, "m"
    if points:
        positions = np.stack(list(points.values()), axis=1)
        unit = marker_unit(positions, "m", units, path.name, notes)
        markers = _markers(time, rate, list(points), positions * METRES[unit])
    plates = tuple(
        _plate(str(number), name, time, own, notes)
        for number, (name, own) in enumerate(loaded.items(), 1)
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


def _on_even_clock(
    data: Array, numbers: list[int], path: Path, notes: Notes
) -> tuple[Array, float, Array]:
    """The times (s) and the rate (Hz) that the frame numbers give, and a row for every frame."""
    if not (whole := np.isfinite(data[:, :2]).all(axis=1)).all():
        raise InputError(f"line {numbers[np.argmin(whole)]} has no TimeStamp or no FrameNumber")
    if (back := np.diff(data[:, 1]) < 0).any():
        raise InputError(f"its FrameNumber goes back on line {numbers[np.argmax(back) + 1]}")
    ticks, firsts = np.unique(np.rint(data[:, 1] - data[0, 1]), return_index=True)
    data, stamps = data[firsts], data[firsts, 0] - data[0, 0]
    if len(ticks) < 2 or stamps[-1] <= 0:
        raise InputError("needs two frames with different times to show its rate")
    if ticks[-1] > 2 * len(ticks):
        raise InputError(f"has only {len(ticks)} of the {ticks[-1] + 1:.0f} frames that it numbers")
    rate = float(1 / np.polyfit(ticks, stamps, 1)[0])
    # Cameras run at a round rate, so the roundest that the stamps allow is the true one.
    slack = rate * max(2 * _JITTER / stamps[-1], 1e-3)
    rounded = (float(round(rate, digits)) for digits in (-2, -1, 0, 2))
    rate = next((own for own in rounded if own > 0 and abs(own - rate) <= slack), rate)
    if not rate > 0:
        raise InputError("its TimeStamp does not rise with its FrameNumber")
    time = data[0, 0] + np.arange(ticks[-1] + 1) / rate
    even = np.full((len(time), data.shape[1]), np.nan)
    even[ticks.astype(int)] = data
    if dropped := runs(np.isnan(even[:, 0])):
        for run in (run for run in dropped if run.stop - run.start <= _LONGEST_BRIDGE * rate):
            ends = even[run.start - 1], even[run.stop]
            # A zero is a marker's gap, and nothing lies between it and a position.
            between = np.linspace(*ends, run.stop - run.start + 2)[1:-1]
            even[run] = np.where((ends[0] == 0) | (ends[1] == 0), 0.0, between)
        notes.warn(
            "frames-dropped",
            f"{path.name} lacks {len(time) - len(ticks)} of its frames, first at "
            f"{time[dropped[0].start]:.2f} s; up to {1000 * _LONGEST_BRIDGE:.0f} ms are "
            "interpolated, and longer stretches stay gaps",
            "Check the network between the cameras and D-Flow",
            grade=Grade.MINOR,
        )
    return time, rate, even


def _markers(time: Array, rate: float, names: list[str], positions: Array) -> Markers:
    """D-Flow repeats a hidden marker's last position, so an exact repeat is a gap."""
    repeats = np.zeros(positions.shape[:2], bool)
    repeats[1:] = (positions[1:] == positions[:-1]).all(axis=2)
    fresh = ~repeats.all(axis=1)
    if fresh.sum() == 1:  # Nothing ever moves, so nothing tells a gap from a position.
        return Markers.of(time, names, positions, rate)
    positions = np.where(repeats[:, :, None], np.nan, positions)
    if fresh.mean() < _FRESH_SHARE:
        return Markers.of(time[fresh], names, positions[fresh])
    return Markers.of(time, names, positions, rate)


def _plate(number: str, name: str, time: Array, parts: dict[str, Array], notes: Notes) -> Plate:
    if not parts.keys() >= {"for", "mom", "cop"}:
        raise InputError(f"needs the columns For, Mom and Cop of {name}, each for X, Y and Z")
    force, moment, point = parts["for"], parts["mom"], parts["cop"]
    firm = (np.abs(force[:, 1]) > _FIRM) & np.isfinite(force + moment + point).all(axis=1)
    load = np.hstack([force, moment])
    if not firm.any():
        return Plate(number, time, load)
    at_point = cross(point, force)
    if not moment[firm, 1].any():  # Some systems do not pass this component on.
        notes.warn(
            "free-moment-unknown",
            f"plate {number}: its vertical moment is zero throughout, so the free moment is "
            "unknown and left at zero",
            "Distrust the moments about vertical axes",
        )
        moment = np.where((0, 1, 0), at_point, moment)
        load = np.hstack([force, moment])
    apart = norm((moment - at_point)[firm][:, ::2]) / np.abs(force[firm, 1])
    if np.median(apart) > _SAME_POINT:
        load = wrench_at_pressure_center(number, force, moment, point, notes)
    return Plate(number, time, load, surface=np.median(point[firm], axis=0))
