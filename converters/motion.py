"""A motion file's columns as a model's coordinates, checked against that model."""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.models.steps import CoordinateType
from natgait.solver.dynamics.couplers import coupled_values

# A little over half a turn (rad). No joint exceeds it in radians, and few motions stay under it in
# degrees.
_MAX_JOINT_ANGLE = 3.5
# How far (rad) an angle may pass its range in the model before that is worth a warning.
_RANGE_TOLERANCE = np.radians(20)
# A translation faster than this (m/s), over twice a sprinter's speed, is not in metres.
_MAX_SPEED = 30
# A coupled or locked coordinate may stray by this much (rad or m); chosen at about a degree.
_CONSTRAINT_TOLERANCE = 0.02


def coordinate_columns(table: Table, model: Model) -> dict[int, int]:
    """The column of each coordinate that has one, by bare name or as a path ending in /value."""
    places: dict[str, list[int]] = {}
    for column, label in enumerate(table.labels):
        name = label.removesuffix("/value").rpartition("/")[2] if "/value" in label else label
        places.setdefault("_".join(name.split()), []).append(column)
    column_by_coordinate = {}
    for index, name in enumerate(model.coordinate_names):
        if columns := places.get("_".join(name.split())):
            values = table.values[:, columns]
            if not np.array_equal(values[:, 1:], values[:, :-1], equal_nan=True):
                raise InputError(f"has different columns for the coordinate '{name}'", table.path)
            column_by_coordinate[index] = columns[0]
    if not column_by_coordinate:
        raise InputError(
            f"does not fit the model '{model.name}': its columns are {listing(table.labels, 4)}, "
            f"and the model's coordinates are {listing(model.coordinate_names, 4)}",
            table.path,
        )
    return column_by_coordinate


def missing_coordinates(table: Table, model: Model) -> list[int]:
    """The coordinates that are free to move and have no column."""
    column_by_coordinate = coordinate_columns(table, model)
    return [
        index
        for index in np.flatnonzero(model.is_free()).tolist()
        if index not in column_by_coordinate
    ]


def stated_angle_unit(table: Table) -> AngleUnit | None:
    named = {unit[:3].lower().replace("\N{DEGREE SIGN}", "deg") for unit in table.units.values()}
    if len(angular := named & {"deg", "rad"}) == 1:
        return "degrees" if "deg" in angular else "radians"
    flag = table.header.get("indegrees", "").lower()
    if flag not in ("yes", "y", "true", "1", "no", "n", "false", "0"):
        return None
    return "degrees" if flag[0] in "yt1" else "radians"


def opensim_angle_unit(table: Table) -> AngleUnit:
    """The unit in which OpenSim's tools take a file's angles, whatever the file means."""
    is_mot = table.path is not None and table.path.suffix.lower() == ".mot"
    if is_mot and table.header.get("version", "0") == "0":
        return "degrees"
    return "degrees" if table.header.get("indegrees", "").lower() in ("yes", "y") else "radians"


def to_coordinates(
    table: Table,
    model: Model,
    notes: Notes,
    *,
    angles: AngleUnit | None = None,
    assumed: AngleUnit | None = None,
) -> Table:
    """The motion with one column for each coordinate of the model, in radians and metres.

    A coordinate without a column holds its default. `angles` is the unit that the user gave, and is
    not checked. `assumed` replaces the header's unit, and is checked as that would be.
    """
    if angles not in (None, "degrees", "radians"):
        raise InputError(f"angles is '{angles}'; it must be 'degrees' or 'radians'")
    columns = coordinate_columns(table, model)
    table.columns(list(columns.values())).require_finite()
    present = np.isin(np.arange(len(model.coordinate_set)), list(columns))
    values = np.tile(model.defaults(), (len(table.time), 1))
    values[:, list(columns)] = table.values[:, list(columns.values())]
    is_angle = model.is_angle() & present
    with blame(table.path):
        unit = angles or _infer_angle_unit(table, model, values, is_angle, assumed, notes)
        if unit == "degrees":
            values[:, is_angle] = np.radians(values[:, is_angle])
        motion = replace(table, labels=model.coordinate_names, values=values)
        _check_lengths(motion, model)
        _check_ranges(motion, model, is_angle, notes)
    _check_constraints(motion, model, present, notes)
    return motion


def unwrap_angles(motion: Table, model: Model) -> tuple[Table, list[str]]:
    """The motion without jumps of a whole turn, and the coordinates that had any."""
    steps = np.abs(np.diff(motion.values, axis=0))
    jumping = model.is_angle() & (steps > 1.5 * np.pi).any(axis=0)
    values = motion.values.copy()
    values[:, jumping] = np.unwrap(values[:, jumping], axis=0)
    return replace(motion, values=values), _coordinate_names(model, jumping)


def _coordinate_names(model: Model, mask: Mask) -> list[str]:
    return [model.coordinate_names[index] for index in np.flatnonzero(mask)]


def _ranges(model: Model) -> Array:
    return np.array([coordinate.range for coordinate in model.coordinate_set]).T


def _infer_angle_unit(
    table: Table,
    model: Model,
    values: Array,
    is_angle: Mask,
    assumed: AngleUnit | None,
    notes: Notes,
) -> AngleUnit:
    stated, opensim = stated_angle_unit(table), opensim_angle_unit(table)
    candidates: list[AngleUnit] = [stated, opensim] if stated else [opensim, "degrees", "radians"]
    candidates = [assumed] if assumed else candidates
    peaks = np.where(is_angle, np.abs(values).max(axis=0), 0.0)
    conflicts = [_unit_conflict(unit, model, peaks) for unit in candidates]
    if all(conflicts):
        raise InputError(
            f"its header makes the angles {candidates[0]}, but {conflicts[0]}; correct the "
            "header's inDegrees and version lines, or give --angles"
        )
    unit = candidates[conflicts.index("")]
    if is_angle.any() and stated != unit:
        notes.infer(f"{table.name}: the angles are taken as {unit} (--angles)")
    if is_angle.any() and unit != opensim:
        notes.warn(
            "angle-unit-differs",
            f"{table.name}: the angles are in {unit}, which OpenSim would read as {opensim}",
            "Correct inDegrees in its header",
        )
    if unit == "degrees" and 1e-3 < peaks.max() < _MAX_JOINT_ANGLE:
        notes.warn(
            "angle-unit-suspect",
            f"{table.name}: no angle exceeds {peaks.max():.2g} degrees; are they radians?",
            "If so, give --angles radians",
            grade=Grade.WRONG,
        )
    return unit


def _unit_conflict(unit: AngleUnit, model: Model, peaks: Array) -> str:
    """Why angles with these largest magnitudes cannot be in this unit; empty if they can."""
    used = peaks > 1e-3
    if unit == "degrees":
        small = peaks < np.where(model.in_root(), 2 * _MAX_JOINT_ANGLE, _MAX_JOINT_ANGLE)
        if used.sum() >= 3 and small.all():
            return f"none exceeds {peaks.max():.3g}, so they look like radians"
        return ""
    beyond = peaks > np.maximum(np.abs(_ranges(model)).max(axis=0) + 1, _MAX_JOINT_ANGLE)
    # One coordinate may have wound up by a turn or two in inverse kinematics; a third may not.
    if 3 * beyond.sum() >= used.sum() and (beyond.sum() > 1 or np.any(peaks[beyond] > 4 * np.pi)):
        worst = int(np.argmax(peaks * beyond))
        name = model.coordinate_names[worst]
        return f"{name} reaches {peaks[worst]:.3g}, so they look like degrees"
    return ""


def _check_lengths(motion: Table, model: Model) -> None:
    if len(motion.time) < 2:
        return
    speeds = np.abs(np.diff(motion.values, axis=0)) / np.diff(motion.time)[:, None]
    for index, kind in enumerate(model.coordinate_types):
        if (
            kind is CoordinateType.TRANSLATIONAL
            and (speed := np.median(speeds[:, index])) > _MAX_SPEED
        ):
            raise InputError(
                f"{motion.labels[index]} moves at {speed:.0f} m/s; lengths must be in metres"
            )


def _check_ranges(motion: Table, model: Model, is_angle: Mask, notes: Notes) -> None:
    """Warn of angles out of range. A knee that bends backwards has another sign convention."""
    low, high = _ranges(model)
    joints = is_angle & ~model.in_root() & ~model.is_dependent()
    # A whole turn more or less is the same pose.
    turns = np.rint(
        (np.median(motion.values, axis=0) - np.mean(np.clip([low, high], -7, 7), 0)) / (2 * np.pi)
    )
    values = motion.values - 2 * np.pi * turns * joints

    def excess(angles: Array) -> Array:
        return np.asarray(np.maximum(low - angles, angles - high).clip(min=0) * joints)

    outside = excess(values).max(axis=0)
    one_sided = np.minimum(np.abs(low), np.abs(high)) < 0.25 * np.maximum(np.abs(low), np.abs(high))
    opposite = one_sided & (outside > 1.5 * _RANGE_TOLERANCE) & (excess(-values).max(axis=0) < 0.1)
    if opposite.any():
        raise InputError(
            f"does not fit the model '{model.name}': "
            f"{listing(_coordinate_names(model, opposite))} bend the wrong way, so the motion is "
            "from a model with the opposite sign convention"
        )
    if (beyond := outside > _RANGE_TOLERANCE).any():
        notes.warn(
            "range-exceeded",
            f"{motion.name}: {listing(_coordinate_names(model, beyond))} pass the model's range "
            f"by up to {np.degrees(outside.max()):.0f} degrees",
            "Check that the motion was made with this model",
        )


def _check_constraints(motion: Table, model: Model, present: Mask, notes: Notes) -> None:
    coupled = coupled_values(model, motion.values)
    if (
        broken := present & (np.abs(coupled - motion.values).max(axis=0) > _CONSTRAINT_TOLERANCE)
    ).any():
        notes.warn(
            "couplers-broken",
            f"{motion.name}: the columns {listing(_coordinate_names(model, broken))} break the "
            "model's couplers; OpenSim and run-tool follow the columns, and `id` follows the "
            "couplers",
            "Repeat the inverse kinematics with this model",
        )
    locked = np.array([coordinate.locked for coordinate in model.coordinate_set])
    if (moving := locked & (np.ptp(motion.values, axis=0) > _CONSTRAINT_TOLERANCE)).any():
        notes.warn(
            "locked-coordinate-moves",
            f"{motion.name}: {listing(_coordinate_names(model, moving))} are locked in the model "
            "and move in the motion; the motion is followed, as in OpenSim",
            "Unlock them, or repeat the inverse kinematics",
        )


def motion_file_table(model: Model, motion: Table) -> Table:
    """A motion as OpenSim's tools write it: in degrees, and in the order of the model's joints."""
    starts = {id(link.joint): link.span.start for link in model.links}
    order = [
        starts[id(joint)] + place
        for joint in model.joints
        for place in range(len(joint.coordinates))
    ]
    return replace(
        motion, values=np.where(model.is_angle(), np.degrees(motion.values), motion.values)
    ).columns(order)
