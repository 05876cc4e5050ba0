"""A motion file and an ExternalLoads file, read for a model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait.bridge.setups.external_loads import ExternalLoads, read_external_loads
from natgait.bridge.tables.spreadsheet import read_csv
from natgait.bridge.tables.storage import read_storage
from natgait.converters.loads import load_columns, read_load_data, require_time_coverage, to_loads
from natgait.converters.motion import (
    coordinate_columns,
    missing_coordinates,
    to_coordinates,
    unwrap_angles,
)
from natgait.converters.plausibility import orient_foot_loads
from natgait.core.arrays import runs, time_spans
from natgait.core.capture import Capture
from natgait.core.diagnostics import WHEN, Grade, Span
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.options import DynamicsOptions, MotionOptions
from natgait.core.records import Load, Table
from natgait.models.feet import find_feet
from natgait.models.model import Model
from natgait.solver.signals.smoothing import require_frames

# A step in time is a gap if it is over this long (s) and over so many median steps. Both are chosen
# so that a few dropped frames do not cut a file.
_MIN_TIME_GAP = 0.2
_MIN_GAP_STEPS = 5


def read_motion(
    source: Path | Capture | Table,
    model: Model,
    options: DynamicsOptions,
    file: MotionOptions,
    notes: Notes,
) -> Table:
    """The model's coordinates in radians, between the gaps on either side of the time range."""
    table = source
    if isinstance(table, Path):
        table = (read_csv if table.suffix.lower() == ".csv" else read_storage)(table, notes)
    if isinstance(table, Capture):
        raise InputError("is a recording, not a model's motion; use `run`", table.path)
    path = table.path or Path()
    require_frames(table)
    columns = list(coordinate_columns(table, model).values())
    if missing := [model.coordinate_names[i] for i in missing_coordinates(table, model)]:
        if not file.hold_missing:
            raise InputError(
                f"does not fit the model '{model.name}': it has no column for {listing(missing)}; "
                "--hold-missing holds such coordinates at their defaults",
                path,
            )
        notes.warn(
            "coordinates-missing",
            f"{path.name}: {listing(missing)} have no column and stay at their defaults",
            "Add their columns if they move in this trial",
        )
    requested_time = table.time[table.within(*options.span)]
    table = to_coordinates(
        _gap_free_rows(table, columns, *requested_time[[0, -1]]), model, notes, angles=file.angles
    )
    table, jumping = unwrap_angles(table, model)
    if jumping:
        notes.infer(f"{path.name}: jumps of a whole turn are taken out of {listing(jumping)}")
    return table


def read_loads(
    path: Path,
    model: Model,
    motion: Table,
    options: DynamicsOptions,
    notes: Notes,
    crop: bool = False,
) -> tuple[list[Load], Path]:
    """The loads of an ExternalLoads file, and their data's file.

    They must cover the motion, unless the caller will `crop` it to them.
    """
    spec = read_external_loads(path, notes)
    data = read_load_data(spec, notes)
    start, end = motion.time[motion.within(*options.span)][[0, -1]]
    if crop:
        start, end = np.clip([start, end], data.time[0], data.time[-1])
    require_time_coverage(data, start, end, 1 / motion.rate)
    if not options.reads_plates:
        spec = _without_broken_plates(spec, data, (start, end), model, options, notes)
    data = _gap_free_rows(data, load_columns(spec, data), start, end)
    loads = to_loads(spec, data, model, notes)
    return orient_foot_loads(loads, model, motion, data.name, notes), spec.data


def _without_broken_plates(
    spec: ExternalLoads,
    data: Table,
    span: Span,
    model: Model,
    options: DynamicsOptions,
    notes: Notes,
) -> ExternalLoads:
    """Drop the loads on the feet that have gaps in the `span`, for a method that reads no plate."""
    feet = find_feet(model, options.right_foot, options.left_foot)
    bodies = {model.body_names[member] for foot in feet for member in foot.members}
    margin, kept = 1 / data.rate, []
    rows = (data.time > span[0] - margin) & (data.time < span[1] + margin)
    for force in spec.forces:
        columns = load_columns(replace(spec, forces=(force,)), data)
        gaps = rows & ~np.isfinite(data.values[:, columns]).all(axis=1)
        if not gaps.any() or force.body.rpartition("/")[2] not in bodies:
            kept.append(force)
            continue
        notes.warn(
            "plate-gap",
            f"{data.name}: the force '{force.name}' is NaN under load at {WHEN}, and is left out",
            "Export the plate's data again",
            grade=Grade.MINOR,
            times=time_spans(data.time, gaps),
        )
    return replace(spec, forces=tuple(kept))


def _gap_free_rows(table: Table, columns: list[int], start: float, end: float) -> Table:
    """The rows between the nearest gaps on either side of a time range; a gap in it is an error."""
    first = max(int(np.searchsorted(table.time, start, "right")) - 1, 0)
    last = min(int(np.searchsorted(table.time, end)), len(table.time) - 1)
    table.columns(columns).rows(slice(first, last + 1)).require_finite()
    finite = np.isfinite(table.values[:, columns]).all(axis=1)
    run = next(run for run in runs(finite) if run.start <= first < run.stop)
    # Rows that are missing are a gap too.
    steps = np.diff(table.time)
    breaks = (
        np.flatnonzero(steps > max(_MIN_TIME_GAP, _MIN_GAP_STEPS * np.median(steps))) + 1
        if len(steps)
        else np.empty(0, int)
    )
    begin = breaks[breaks <= first].max(initial=run.start)
    stop = breaks[breaks > last].min(initial=run.stop)
    return table.rows(slice(int(begin), int(stop)))
