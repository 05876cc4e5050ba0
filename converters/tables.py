"""Recognising markers and forces in a plain table, and preparing a capture for a C3D file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.converters.force_tables import loads_from_table, xyz_columns
from natgait.converters.sides import side_of
from natgait.core.arrays import Array, cross, norm
from natgait.core.capture import MIN_COP_FORCE, Capture, Markers, Plate, unique_names
from natgait.core.clock import true_clock
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.geometry import center_of_pressure, wrench
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load, Table
from natgait.core.units import METRES, marker_unit

_NOT_AN_ANGLE = re.compile(r"force|moment|torque|cop|power|_t[xyz]$|_[xyz]$", re.IGNORECASE)
# An angle above this, a little over a whole turn in radians, is taken to be in degrees.
_MAX_RADIANS = 7


def looks_like_degrees(table: Table) -> bool:
    """Whether any column that may be an angle is too large for radians."""
    angles = [i for i, label in enumerate(table.labels) if not _NOT_AN_ANGLE.search(label)]
    return bool(np.nan_to_num(np.abs(table.values[:, angles])).max(initial=0) > _MAX_RADIANS)


def capture_from_table(table: Table, kind: str, notes: Notes, units: str | None) -> Capture:
    """A table as forces, if it has OpenSim's columns for them; or as markers; or as channels."""
    assert table.path is not None
    vectors, capture = xyz_columns(table.labels), Capture(table.path, kind, in_opensim_axes=True)
    if loads := loads_from_table(table, notes):
        return replace(capture, plates=plates_from_loads(loads))
    if (
        vectors
        and 3 * len(vectors) == len(table.labels)
        and not any(re.search("(?i)force", s) for _, s, _ in vectors)
    ):
        positions = table.values.reshape(len(table.time), -1, 3)
        stated = vectors[0][2] or table.units.get(table.labels[0], "")
        unit = marker_unit(positions, stated, units, table.name, notes)
        markers = Markers.of(table.time, [stem for _, stem, _ in vectors], positions * METRES[unit])
        return replace(capture, markers=markers, units=unit)
    return replace(
        capture, analogs=table, analog_units=tuple(table.units.get(x, "") for x in table.labels)
    )


def plates_from_loads(loads: Sequence[Load]) -> tuple[Plate, ...]:
    """Loads in the ground's frame as plates. Their bodies' names say whose they are."""
    plates = []
    for number, load in enumerate(loads, 1):
        if {load.force_frame, load.point_frame} != {GROUND}:
            raise InputError(f"force '{load.name}' is given in a body's frame, so it is no plate")
        magnitude = norm(load.force)
        is_loaded = magnitude > max(MIN_COP_FORCE, 0.2 * np.nan_to_num(magnitude).max())
        is_loaded &= np.isfinite(load.point).all(axis=1)
        point, torque = load.point, load.torque
        surface = np.median(point[is_loaded], axis=0) if is_loaded.any() else None
        time = true_clock(load.time)[0]
        foot = side_of(load.body)
        plates.append(
            Plate(str(number), time, wrench(load.force, point, torque), surface=surface, foot=foot)
        )
    return tuple(plates)


def select_subject(capture: Capture, subject: str | None, notes: Notes) -> Capture:
    """The capture without 'Name:' before its labels; with several subjects, only for `subject`."""
    names = capture.markers.names if capture.markers else ()
    subjects = list(dict.fromkeys(name.partition(":")[0] for name in names if ":" in name))
    if subject is not None and subject not in subjects:
        raise InputError(
            f"has no subject '{subject}'; it has: {listing(subjects) or 'none'}", capture.path
        )
    if subject is None and len(subjects) > 1:
        notes.warn(
            "several-subjects",
            f"{capture.path.name} has the subjects {listing(subjects)}",
            "Choose one with --subject",
        )
    elif subjects:
        prefix = f"{subject or subjects[0]}:"
        notes.record(f"{capture.path.name}: '{prefix}' is taken off the labels")

        def subject_points(points: Markers | None) -> Markers | None:
            if points is None:
                return None
            kept = points.only(
                [i for i, n in enumerate(points.names) if n.startswith(prefix) or ":" not in n]
            )
            return replace(kept, names=unique_names([n.removeprefix(prefix) for n in kept.names]))

        return replace(
            capture,
            markers=subject_points(capture.markers),
            computed=subject_points(capture.computed),
        )
    return capture


def resample_for_c3d(capture: Capture, up: Array, notes: Notes) -> Capture:
    """Resample the channels to a whole multiple of the frame rate, and give every plate corners."""
    name = capture.path.name
    rates = [plate.rate for plate in capture.plates] + (
        [capture.analogs.rate] if capture.analogs else []
    )
    markers = capture.markers
    if markers is None:
        time = (
            capture.plates[0].time
            if capture.plates
            else capture.analogs.time
            if capture.analogs
            else None
        )
        assert time is not None
        markers = Markers.of(time, (), np.empty((len(time), 0, 3)))
    clock = true_clock(markers.time)[0]
    first, frames = max(round(clock[0] * markers.rate), 0), (clock - clock[0]) * markers.rate
    if np.abs(frames - np.rint(frames)).max() > 0.3 or frames[-1] > 10 * len(frames):
        raise InputError(
            "its time steps are uneven, and a C3D file has one frame rate", capture.path
        )
    shift = first / markers.rate - clock[0]
    if abs(shift) > 1e-4:
        notes.warn(
            "time-shifted",
            f"{name}: every time moves by {shift:.4g} s, since C3D starts on a whole frame",
            "Shift any times that you noted by the same",
            grade=Grade.MINOR,
        )
    positions = np.full((round(frames[-1]) + 1, len(markers.names), 3), np.nan)
    positions[np.rint(frames).astype(int)] = markers.positions
    samples_per_frame = int(np.ceil(max(rates, default=markers.rate) / markers.rate - 1e-3))
    time = (first * samples_per_frame + np.arange(len(positions) * samples_per_frame)) / (
        markers.rate * samples_per_frame
    )

    def resample(source_time: Array, values: Array) -> Array:
        source_time = true_clock(source_time)[0] + shift
        if (
            max(
                source_time[0] - time[0],
                time[-1] - source_time[-1],
                time[0] - source_time[0],
                source_time[-1] - time[-1],
            )
            > 1.01 / markers.rate
        ):
            notes.warn(
                "channels-cropped",
                f"{name}: the channels span {source_time[0]:g} to {source_time[-1]:g} s and are "
                f"cut or padded with zeros to the markers, {time[0]:g} to {time[-1]:g} s",
                "Convert to a folder to keep all of them",
            )
        inside = (time > source_time[0] - 1 / markers.rate) & (
            time < source_time[-1] + 1 / markers.rate
        )
        return np.column_stack(
            [np.interp(time, source_time, column) * inside for column in values.T]
        )

    analogs = capture.analogs
    return replace(
        capture,
        markers=replace(markers, time=time[::samples_per_frame], positions=positions),
        plates=tuple(
            replace(
                p,
                time=time,
                wrench=resample(p.time, p.wrench),
                clipped=None,
                corners=_plate_corners(p, up),
            )
            for p in capture.plates
        ),
        analogs=analogs
        and replace(analogs, time=time, values=resample(analogs.time, analogs.values)),
        events=tuple(replace(event, time=event.time + shift) for event in capture.events),
    )


def _plate_corners(plate: Plate, up: Array) -> Array:
    """A plate's own corners, or a rectangle well clear of all its centres of pressure."""
    if plate.corners is not None:
        return plate.corners
    x = np.roll(np.abs(up), 1)
    axes = np.array([x, cross(-up, x)])
    load = plate.wrench[np.abs(plate.wrench[:, :3] @ up) > MIN_COP_FORCE]
    points = (
        center_of_pressure(load, np.tile(plate.center, (len(load), 1)), up, 100.0)[0]
        if len(load)
        else plate.center[None]
    )
    low, high = (points @ axes.T).min(axis=0) - 0.25, (points @ axes.T).max(axis=0) + 0.25
    flat = [(high[0], high[1]), (low[0], high[1]), (low[0], low[1]), (high[0], low[1])]
    return np.asarray(flat @ axes + (plate.center @ up) * up)
