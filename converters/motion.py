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

# No joint of a body turns further than this from zero (rad), and few motions stay within it (deg).
_HALF_TURN = 3.5
# How far (rad) an angle may pass its range in the model before that is worth a warning.
_BEYOND_RANGE = np.radians(20)


def coordinate_columns(table: Table, model: Model) -> dict[int, int]:
    """The column of each coordinate that has one, by bare name or as a path ending in /value."""
    places: dict[str, list[int]] = {}
    for column, label in enumerate(table.labels):
        name = label.removesuffix("/value").rpartition("/")[2] if "/value" in label else label
        places.setdefault("_".join(name.split()), []).append(column)
    found = {}
    for index, name in enumerate(model.coordinate_names):
        if columns := places.get("_".join(name.split())):
            values = table.values[:, columns]
            if not np.array_equal(values[:, 1:], values[:, :-1], equal_nan=True):
                raise InputError(f"has different columns for the coordinate '{name}'", table.path)
            found[index] = columns[0]
    if not found:
        raise InputError(
            f"does not fit the model '{model.name}': its columns are {listing(table.labels, 4)}, "
            f"and the model's coordinates are {listing(model.coordinate_names, 4)}",
            table.path,
        )
    return found


def missing_coordinates(table: Table, model: Model) -> list[int]:
    """The coordinates that are free to move and have no column."""
    found = coordinate_columns(table, model)
    return [index for index in np.flatnonzero(model.is_free()).tolist() if index not in found]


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

    A coordinate without a column holds its default. `angles` is the user's word on the unit, and
    is not questioned. `assumed` replaces the header's word, and is checked as that would be.
    """
    if angles not in (None, "degrees", "radians"):
        raise InputError(f"angles is '{angles}'; it must be 'degrees' or 'radians'")
    columns = coordinate_columns(table, model)
    table.columns(list(columns.values())).require_finite()
    present = np.isin(np.arange(len(model.coordinate_set)), list(columns))
    values = np.tile(model.defaults(), (len(table.time), 1))
    values[:, list(columns)] = table.values[:, list(columns.values())]
    turning = model.is_angle() & present
    with blame(table.path):
        unit = angles or _angle_unit(table, model, values, turning, assumed, notes)
        if unit == "degrees":
            values[:, turning] = np.radians(values[:, turning])
        motion = replace(table, labels=model.coordinate_names, values=values)
        _check_lengths(motion, model)
        _check_ranges(motion, model, turning, notes)
    _check_constraints(motion, model, present, notes)
    return motion


def unwrapped(motion: Table, model: Model) -> tuple[Table, list[str]]:
    """The motion without jumps of a whole turn, and the coordinates that had any."""
    steps = np.abs(np.diff(motion.values, axis=0))
    jumping = model.is_angle() & (steps > 1.5 * np.pi).any(axis=0)
    values = motion.values.copy()
    values[:, jumping] = np.unwrap(values[:, jumping], axis=0)
    return replace(motion, values=values), _names(model, jumping)


def _names(model: Model, which: Mask) -> list[str]:
    return [model.coordinate_names[index] for index in np.flatnonzero(which)]


def _ranges(model: Model) -> Array:
    return np.array([coordinate.range for coordinate in model.coordinate_set]).T


def _angle_unit(
    table: Table,
    model: Model,
    values: Array,
    turning: Mask,
    assumed: AngleUnit | None,
    notes: Notes,
) -> AngleUnit:
    stated, opensim = stated_angle_unit(table), opensim_angle_unit(table)
    options: list[AngleUnit] = [stated, opensim] if stated else [opensim, "degrees", "radians"]
    options = [assumed] if assumed else options
    peaks = np.where(turning, np.abs(values).max(axis=0), 0.0)
    objections = [_objection(unit, model, peaks) for unit in options]
    if all(objections):
        raise InputError(
            f"its header makes the angles {options[0]}, but {objections[0]}; correct the "
            "header's inDegrees and version lines, or give --angles"
        )
    unit = options[objections.index("")]
    if turning.any() and stated != unit:
        notes.infer(f"{table.name}: the angles are taken as {unit} (--angles)")
    if turning.any() and unit != opensim:
        notes.warn(
            "angle-unit-differs",
            f"{table.name}: the angles are in {unit}, which OpenSim would read as {opensim}",
            "Correct inDegrees in its header",
        )
    if unit == "degrees" and 1e-3 < peaks.max() < _HALF_TURN:
        notes.warn(
            "angle-unit-suspect",
            f"{table.name}: no angle exceeds {peaks.max():.2g} degrees; are they radians?",
            "If so, give --angles radians",
            grade=Grade.WRONG,
        )
    return unit


def _objection(unit: AngleUnit, model: Model, peaks: Array) -> str:
    """Why angles with these largest magnitudes cannot be in this unit; empty if they can."""
    used = peaks > 1e-3
    if unit == "degrees":
        small = peaks < np.where(model.in_root(), 2 * _HALF_TURN, _HALF_TURN)
        if used.sum() >= 3 and small.all():
            return f"none exceeds {peaks.max():.3g}, so they look like radians"
        return ""
    beyond = peaks > np.maximum(np.abs(_ranges(model)).max(axis=0) + 1, _HALF_TURN)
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
        if kind is CoordinateType.TRANSLATIONAL and (speed := np.median(speeds[:, index])) > 30:
            raise InputError(
                f"{motion.labels[index]} moves at {speed:.0f} m/s; lengths must be in metres"
            )


def _check_ranges(motion: Table, model: Model, turning: Mask, notes: Notes) -> None:
    """A knee that bends backwards has been given another model's sign convention."""
    low, high = _ranges(model)
    joints = turning & ~model.in_root() & ~model.is_dependent()
    # A whole turn more or less is the same pose.
    turns = np.rint(
        (np.median(motion.values, axis=0) - np.mean(np.clip([low, high], -7, 7), 0)) / (2 * np.pi)
    )
    values = motion.values - 2 * np.pi * turns * joints

    def excess(angles: Array) -> Array:
        return np.asarray(np.maximum(low - angles, angles - high).clip(min=0) * joints)

    outside = excess(values).max(axis=0)
    one_sided = np.minimum(np.abs(low), np.abs(high)) < 0.25 * np.maximum(np.abs(low), np.abs(high))
    opposite = one_sided & (outside > 1.5 * _BEYOND_RANGE) & (excess(-values).max(axis=0) < 0.1)
    if opposite.any():
        raise InputError(
            f"does not fit the model '{model.name}': {listing(_names(model, opposite))} bend the "
            "wrong way, so the motion is from a model with the opposite sign convention"
        )
    if (beyond := outside > _BEYOND_RANGE).any():
        notes.warn(
            "range-exceeded",
            f"{motion.name}: {listing(_names(model, beyond))} pass the model's range by up to "
            f"{np.degrees(outside.max()):.0f} degrees",
            "Check that the motion was made with this model",
        )


def _check_constraints(motion: Table, model: Model, present: Mask, notes: Notes) -> None:
    coupled = coupled_values(model, motion.values)
    if (broken := present & (np.abs(coupled - motion.values).max(axis=0) > 0.02)).any():
        notes.warn(
            "couplers-broken",
            f"{motion.name}: the columns {listing(_names(model, broken))} break the model's "
            "couplers; OpenSim and run-tool follow the columns, and `id` follows the couplers",
            "Repeat the inverse kinematics with this model",
        )
    locked = np.array([coordinate.locked for coordinate in model.coordinate_set])
    if (moving := locked & (np.ptp(motion.values, axis=0) > 0.02)).any():
        notes.warn(
            "locked-coordinate-moves",
            f"{motion.name}: {listing(_names(model, moving))} are locked in the model and move in "
            "the motion; the motion is followed, as in OpenSim",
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
