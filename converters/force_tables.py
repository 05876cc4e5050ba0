"""A table of forces as loads. Every route to a file of forces comes through here."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.capture import MIN_COP_FORCE
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load, Table
from natgait.core.units import METRES, force_unit, length_unit, moment_unit

_AXIS = re.compile(r"(.*?)([\W_]*|_t)([xX]|_1)\s*(?:[(\[]([^)\]]+)[)\]])?")
# Each matches the part of a column's stem that gives the quantity. The rest names the load.
_KINDS = {
    "point": r"force(?=.*_p$)|_p$|^p(?=\d+$)|point|cop",
    "torque": r"torque|moment|force(?=.*_m$)|_m$|^m(?=\d+$)",
    "force": r"force|_v$|^f(?=\d+$)",
}
# Under a smaller force (N), a plate cannot tell where it acts.
_UNLOADED_FORCE = 20.0
# A load that never reaches this (N), chosen at a small child's weight, is not taken for a plate's.
_MIN_PEAK_FORCE = 150


def xyz_columns(labels: Sequence[str]) -> list[tuple[int, str, str]]:
    """The first column, the stem and any unit of each run of three columns for x, y and z."""
    vectors = []
    for index, label in enumerate(labels[:-2]):
        if match := _AXIS.fullmatch(label):
            letters = {"x": "yz", "X": "YZ", "_1": ("_2", "_3")}[match[3]]
            others = [label[: match.start(3)] + axis + label[match.end(3) :] for axis in letters]
            if list(labels[index + 1 : index + 3]) == others:
                vectors.append((index, match[1], match[4] or ""))
    return vectors


def rename_duplicate_columns(table: Table, notes: Notes) -> Table:
    """Prefix repeated labels with 1_, 2_.., as OpenSim did.

    Old files use one name for both feet.
    """
    seen, labels = Counter[str](), []
    for label in table.labels:
        labels.append(f"{seen[label]}_{label}" if seen[label] else label)
        seen[label] += 1
    if repeated := [new for new, old in zip(labels, table.labels, strict=True) if new != old]:
        notes.infer(f"{table.name} repeats its columns' names; the repeats become {repeated[0]}..")
    return replace(table, labels=tuple(labels))


def loads_from_table(table: Table, notes: Notes) -> list[Load]:
    """The loads that a table's names describe, each with a force, a point and perhaps a torque."""
    table = rename_duplicate_columns(table, renaming_notes := Notes())
    parts: dict[str, dict[str, Array]] = {kind: {} for kind in _KINDS}
    for first, stem, unit in xyz_columns(table.labels):
        for kind, pattern in _KINDS.items():
            if re.search(pattern, stem, re.IGNORECASE):
                load_name = re.sub(r"[\W_]+", "_", re.sub(f"(?i){pattern}", "", stem)).strip("_")
                factor = _unit_factor(kind, unit or table.units.get(table.labels[first], ""))
                parts[kind][load_name] = factor * table.values[:, first : first + 3]
                break
    forces, points, torques = parts["force"], parts["point"], parts["torque"]
    if not forces or not points:
        return []
    if forces.keys() != points.keys() or len(torques) not in (0, len(forces)):
        raise InputError(
            f"has {len(forces)} forces, {len(points)} points and {len(torques)} torques, whose "
            "names do not pair up; give its ExternalLoads file instead"
        )
    if torques.keys() != forces.keys():  # Only their order pairs them.
        torques = dict(zip(forces, torques.values(), strict=False))
    notes.extend(renaming_notes)
    loads = [
        Load(name, name, table.time, force, points[name], torques.get(name, np.zeros_like(force)))
        for name, force in forces.items()
    ]
    return [convert_load_to_si(fill_unloaded_gaps(load), table.name, notes) for load in loads]


def _unit_factor(kind: str, unit: str) -> float:
    if kind == "point":
        return METRES.get(length_unit(unit), 1.0)
    return (force_unit if kind == "force" else moment_unit)(unit) or 1.0


def fill_unloaded_gaps(load: Load) -> Load:
    """Fill the gaps that plates leave while they have no load. A gap under load stays.

    The centre of pressure is interpolated, and the force and the torque become zero.
    """
    magnitude, is_gap = norm(load.force), np.isnan(load.force).any(axis=1)
    if is_gap.any() and not is_gap.all():
        rows = np.arange(len(magnitude))
        before = np.maximum.accumulate(np.where(is_gap, 0, rows))
        after = np.minimum.accumulate(np.where(is_gap, rows[-1], rows)[::-1])[::-1]
        magnitude = np.where(is_gap, np.fmax(magnitude[before], magnitude[after]) / 5, magnitude)
    is_unloaded = (magnitude < _UNLOADED_FORCE)[:, None]
    known, point = np.asarray(np.isfinite(load.point).all(axis=1)), load.point
    if not known.all():
        interpolated = np.zeros_like(point)
        if known.any():
            interpolated = np.column_stack(
                [np.interp(load.time, load.time[known], x) for x in point[known].T]
            )
        point = np.where(is_unloaded & ~known[:, None], interpolated, point)
    force, torque = (
        np.where(is_unloaded & ~np.isfinite(x), 0.0, x) for x in (load.force, load.torque)
    )
    return replace(load, force=force, point=point, torque=torque)


def convert_load_to_si(load: Load, file: str, notes: Notes) -> Load:
    """A plate's load with its point in m and its torque in N m, if their size shows millimetres."""
    magnitude = np.nan_to_num(norm(load.force))
    is_loaded = (magnitude > max(MIN_COP_FORCE, 0.2 * magnitude.max())) & np.isfinite(
        load.point + load.torque
    ).all(axis=1)
    if not is_loaded.any() or magnitude.max() < _MIN_PEAK_FORCE or load.point_frame != GROUND:
        return load
    point, torque, findings = load.point, load.torque, []
    if np.median(norm(point[is_loaded])) > (
        50 if np.ptp(point[is_loaded], axis=0).max() > 20 else 100
    ):
        point, findings = point / 1000, ["centre of pressure is in mm"]
    # A free moment over the force is millimetres. About a fixed point, it may be a stride.
    moves = np.ptp(point[is_loaded], axis=0).max() > 0.01
    if np.median(norm(torque[is_loaded]) / magnitude[is_loaded]) > (0.5 if moves else 10):
        torque, findings = torque / 1000, [*findings, "torque is in N mm"]
    if findings:
        notes.warn(
            "load-units",
            f"{file}: by their size, the {' and the '.join(findings)}, and are converted to metres",
            "OpenSim would not convert them; correct the file before you use it there",
            grade=Grade.MINOR,
        )
    return replace(load, point=point, torque=torque)
