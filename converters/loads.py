"""Loads between the columns of a data file and wrenches on a model's bodies.

Below 40 N the centre of pressure holds still and the torque keeps the load exact. Between contacts
it glides, so OpenSim's splines do not overshoot.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.bridge.setups.external_loads import ExternalForce, ExternalLoads
from natgait.bridge.tables.storage import read_storage
from natgait.converters.force_tables import (
    convert_load_to_si,
    fill_unloaded_gaps,
    rename_duplicate_columns,
)
from natgait.core.arrays import Array, cross, norm
from natgait.core.clock import true_clock
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.geometry import rotate, transform_points, wrench, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load, Table
from natgait.models.model import Model

# A load whose point is further than this (m) from its body is in another unit or frame.
_MAX_POINT_DISTANCE = 3.0
# A free moment over its force is centimetres, so a ratio above this (m) shows a torque in N mm.
_MAX_LEVER_ARM = 2.0


def read_load_data(spec: ExternalLoads, notes: Notes) -> Table:
    """Read the data file of `spec`, and fill the gaps in which a force is unloaded."""
    data = rename_duplicate_columns(read_storage(spec.data, notes), notes)
    values = data.values.copy()
    for force in (f for f in spec.forces if f.force and not np.isfinite(values).all()):
        column_groups = [
            _vector_columns(spec, data, x) if x else []
            for x in (force.force, force.point, force.torque)
        ]
        parts = [
            values[:, columns] if columns else np.zeros((len(values), 3))
            for columns in column_groups
        ]
        load = fill_unloaded_gaps(Load("", "", data.time, parts[0], parts[1], parts[2]))
        for columns, part in zip(column_groups, (load.force, load.point, load.torque), strict=True):
            values[:, columns] = part[:, : len(columns)]
    return replace(data, values=values)


def load_columns(spec: ExternalLoads, data: Table) -> list[int]:
    """Every column of `data` that the forces use."""
    prefixes = [p for force in spec.forces for p in (force.force, force.point, force.torque) if p]
    return sorted({column for prefix in prefixes for column in _vector_columns(spec, data, prefix)})


def _vector_columns(spec: ExternalLoads, data: Table, prefix: str) -> list[int]:
    columns = [index for index, label in enumerate(data.labels) if label.startswith(prefix)]
    if len(columns) != 3:
        labels = listing((data.labels[column] for column in columns), 4) or "none"
        raise InputError(
            f"{spec.path.name} needs exactly three columns that start with '{prefix}'; "
            f"found: {labels}",
            data.path,
        )
    return columns


def load_samples(spec: ExternalLoads, data: Table, notes: Notes) -> list[Load]:
    """The forces of `spec`, with their samples from `data` and their bodies as it names them."""

    def samples(prefix: str) -> Array:
        if not prefix:
            return np.zeros((len(data.time), 3))
        columns = _vector_columns(spec, data, prefix)
        axes = "".join(data.labels[column][-1].lower() for column in columns)
        if axes != "xyz" and sorted(axes) == list("xyz"):
            notes.warn(
                "load-column-order",
                f"{data.name}: the columns '{prefix}...' stand in the order {axes}; as in OpenSim, "
                "they are taken as x, y, z",
                "Put the columns in the order x, y, z",
                grade=Grade.WRONG,
            )
        return data.values[:, columns]

    used = [(f.body, f.force) for f in spec.forces if f.force]
    if len(set(used)) < len(used):
        notes.warn(
            "load-applied-twice",
            f"{spec.path.name}: the same columns are applied twice to one body",
            "Delete one of the two forces",
            grade=Grade.WRONG,
        )
    loads = []
    for f in spec.forces:
        paths = (f.body, f.force_frame, f.point_frame if f.point else f.body)
        body, force_frame, point_frame = (path.rpartition("/")[2] for path in paths)
        vectors = samples(f.force), samples(f.point), samples(f.torque)
        load = Load(f.name, body, data.time, *vectors, force_frame, point_frame)
        loads.append(convert_load_to_si(load, data.name, notes))
    return loads


def to_loads(spec: ExternalLoads, data: Table, model: Model, notes: Notes) -> list[Load]:
    """The forces of `spec` on the bodies of `model`."""
    data.columns(load_columns(spec, data)).require_finite()

    def resolve_body(load: Load, name: str) -> str:
        if name in (GROUND, *model.body_names):
            return name
        cause = f"force '{load.name}' names the body '{name}', which the model does not have"
        if name == load.body:
            raise InputError(f"{cause}; it has {listing(model.body_names)}", spec.path)
        notes.warn(
            "load-body-unknown",
            f"{spec.path.name}: {cause}; as in OpenSim, the ground stands in for it",
            "Correct the name",
        )
        return GROUND

    loads = []
    for load in load_samples(spec, data, notes):
        if resolve_body(load, load.body) == GROUND:
            notes.warn(
                "load-on-ground",
                f"{spec.path.name}: force '{load.name}' acts on the ground, to no effect",
                "Set its <applied_to_body>",
            )
            continue
        force_frame, point_frame = (
            resolve_body(load, load.force_frame),
            resolve_body(load, load.point_frame),
        )
        loads.append(replace(load, force_frame=force_frame, point_frame=point_frame))
    return loads


def require_time_coverage(data: Table, start: float, end: float, frame_time: float) -> None:
    """Refuse load data that fall short of `start` to `end` by more than `frame_time` (all in s)."""
    tolerance = frame_time * 1.001 + 1e-9
    if data.time[0] > start + tolerance or data.time[-1] < end - tolerance:
        raise InputError(
            f"the loads span {data.time[0]:g} to {data.time[-1]:g} s and fall short of the motion, "
            f"{start:g} to {end:g} s; narrow the time range",
            data.path,
        )
    steps = np.diff(data.time)
    if len(steps) > 10:
        inside = (data.time[1:] > start) & (data.time[:-1] < end)
        holes = np.flatnonzero(inside & (steps > max(5 * np.median(steps), 3 * frame_time, 0.05)))
        if len(holes):
            first, last = data.time[holes[0] : holes[0] + 2]
            raise InputError(f"the loads have no rows from {first:g} to {last:g} s", data.path)


def resample_load(load: Load, time: Array) -> Load:
    """The load at `time` (s). It is the wrench that is interpolated, linearly.

    A centre of pressure means nothing while its force is zero, so it cannot be interpolated itself.
    """
    clock = true_clock(load.time)[0]

    def interpolate(samples: Array) -> Array:
        return np.column_stack([np.interp(time, clock, column) for column in samples.T])

    weight = norm(load.force)[:, None] + 1e-9
    force, point = interpolate(load.force), interpolate(weight * load.point) / interpolate(weight)
    torque = interpolate(load.torque)
    if load.force_frame == load.point_frame:
        torque += interpolate(cross(load.point, load.force)) - cross(point, force)
    return replace(load, time=time, force=force, point=point, torque=torque)


def wrenches_by_body(loads: Sequence[Load], model: Model, poses: Array) -> dict[int, Array]:
    """Loads sampled at the frames of `poses`, summed for each body, about the ground's origin."""
    wrenches: dict[int, Array] = {}
    for load in loads:
        body = model.body_names.index(load.body)
        wrenches[body] = wrenches.get(body, 0.0) + ground_wrench(load, model, poses)
    return wrenches


def ground_wrench(load: Load, model: Model, poses: Array) -> Array:
    """A load at the frames of `poses`, as a wrench (frames, 6) about the ground's origin."""
    force, point, torque = load.force, load.point, load.torque
    if load.force_frame != GROUND:
        axes = poses[:, model.body_names.index(load.force_frame)]
        force, torque = rotate(axes, force), rotate(axes, torque)
    if load.point_frame != GROUND:
        point = transform_points(poses[:, model.body_names.index(load.point_frame)], point)

    magnitude = norm(force)
    is_loaded = magnitude > max(0.25 * magnitude.max(), 1e-6)
    if is_loaded.any():
        origin = poses[is_loaded, model.body_names.index(load.body), :3, 3]
        lever = (
            norm(wrench_about(wrench(force, point, torque)[is_loaded], origin)[:, 3:])
            / magnitude[is_loaded]
        )
        distance = np.median(norm(point[is_loaded] - origin))
        if np.median(lever) > _MAX_POINT_DISTANCE and distance > _MAX_POINT_DISTANCE:
            raise InputError(
                f"force '{load.name}' acts {distance:.3g} m from {load.body}; its point must be "
                "in metres, and in the motion's frame"
            )
        if np.median(lever) > _MAX_LEVER_ARM and distance < 1 and magnitude.max() > 100:
            raise InputError(
                f"the torque of force '{load.name}' reaches {norm(torque).max():.3g}; it must be "
                "in N m, and about the force's point"
            )
    return wrench(force, point, torque)


def to_columns(loads: Sequence[Load]) -> tuple[Table, list[ExternalForce]]:
    """Loads on one clock as the columns of a data file, and the forces that describe them.

    A load named 'r' becomes ground_force_r_vx.., ground_force_r_px.. and ground_torque_r_x..
    """
    labels, forces = [], []
    for load in loads:
        stem = f"ground_force_{load.name}"
        prefixes = (f"{stem}_v", f"{stem}_p", f"ground_torque_{load.name}_")
        labels += [prefix + axis for prefix in prefixes for axis in "xyz"]
        name = {"r": "right", "l": "left"}.get(load.name, load.name)
        forces.append(ExternalForce(name, load.body, *prefixes, load.force_frame, load.point_frame))
    values = np.hstack([part for load in loads for part in (load.force, load.point, load.torque)])
    return Table(loads[0].time, tuple(labels), values), forces
