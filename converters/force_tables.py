"""A table of forces as loads. Every route to a file of forces comes through here."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load, Table
from natgait.core.units import METRES, force_unit, length_unit, moment_unit

_AXIS = re.compile(r"(.*?)([\W_]*|_t)([xX]|_1)\s*(?:[(\[]([^)\]]+)[)\]])?")
# Each matches the part of a column's stem that says what it is. The rest says whose it is.
_KINDS = {
    "point": r"force(?=.*_p$)|_p$|^p(?=\d+$)|point|cop",
    "torque": r"torque|moment|force(?=.*_m$)|_m$|^m(?=\d+$)",
    "force": r"force|_v$|^f(?=\d+$)",
}
# Under a smaller force (N), a plate cannot tell where it acts.
_IDLE = 20.0


def triples(labels: Sequence[str]) -> list[tuple[int, str, str]]:
    """The first column, the stem and any unit of each run of three columns for x, y and z."""
    found = []
    for index, label in enumerate(labels[:-2]):
        if match := _AXIS.fullmatch(label):
            letters = {"x": "yz", "X": "YZ", "_1": ("_2", "_3")}[match[3]]
            others = [label[: match.start(3)] + axis + label[match.end(3) :] for axis in letters]
            if list(labels[index + 1 : index + 3]) == others:
                found.append((index, match[1], match[4] or ""))
    return found


def with_distinct_names(table: Table, notes: Notes) -> Table:
    """Old files repeat one foot's names for the other. As OpenSim did, the repeats get 1_, 2_.."""
    seen, labels = Counter[str](), []
    for label in table.labels:
        labels.append(f"{seen[label]}_{label}" if seen[label] else label)
        seen[label] += 1
    if repeated := [new for new, old in zip(labels, table.labels, strict=True) if new != old]:
        notes.infer(f"{table.name} repeats its columns' names; the repeats become {repeated[0]}..")
    return replace(table, labels=tuple(labels))


def loads_in(table: Table, notes: Notes) -> list[Load]:
    """The loads that a table's names describe, each with a force, a point and perhaps a torque."""
    table = with_distinct_names(table, own := Notes())
    parts: dict[str, dict[str, Array]] = {kind: {} for kind in _KINDS}
    for first, stem, unit in triples(table.labels):
        for kind, pattern in _KINDS.items():
            if re.search(pattern, stem, re.IGNORECASE):
                owner = re.sub(r"[\W_]+", "_", re.sub(f"(?i){pattern}", "", stem)).strip("_")
                size = _size(kind, unit or table.units.get(table.labels[first], ""))
                parts[kind][owner] = size * table.values[:, first : first + 3]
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
    notes.extend(own)
    loads = [
        Load(name, name, table.time, force, points[name], torques.get(name, np.zeros_like(force)))
        for name, force in forces.items()
    ]
    return [in_si(without_idle_gaps(load), table.name, notes) for load in loads]


def _size(kind: str, unit: str) -> float:
    if kind == "point":
        return METRES.get(length_unit(unit), 1.0)
    return (force_unit if kind == "force" else moment_unit)(unit) or 1.0


def without_idle_gaps(load: Load) -> Load:
    """Plates give no centre of pressure, or nothing at all, while they have no load.

    Such gaps are filled: the point glides across them. A gap under load stays.
    """
    size, lost = norm(load.force), np.isnan(load.force).any(axis=1)
    if lost.any() and not lost.all():
        rows = np.arange(len(size))
        before = np.maximum.accumulate(np.where(lost, 0, rows))
        after = np.minimum.accumulate(np.where(lost, rows[-1], rows)[::-1])[::-1]
        size = np.where(lost, np.fmax(size[before], size[after]) / 5, size)
    idle = (size < _IDLE)[:, None]
    known, point = np.asarray(np.isfinite(load.point).all(axis=1)), load.point
    if not known.all():
        glide = np.zeros_like(point)
        if known.any():
            glide = np.column_stack(
                [np.interp(load.time, load.time[known], x) for x in point[known].T]
            )
        point = np.where(idle & ~known[:, None], glide, point)
    force, torque = (np.where(idle & ~np.isfinite(x), 0.0, x) for x in (load.force, load.torque))
    return replace(load, force=force, point=point, torque=torque)


def in_si(load: Load, file: str, notes: Notes) -> Load:
    """A plate's load with its point in m and its torque in N m, if their size shows millimetres."""
    size = np.nan_to_num(norm(load.force))
    firm = (size > max(50, 0.2 * size.max())) & np.isfinite(load.point + load.torque).all(axis=1)
    if not firm.any() or size.max() < 150 or load.point_frame != GROUND:
        return load
    point, torque, odd = load.point, load.torque, []
    if np.median(norm(point[firm])) > (50 if np.ptp(point[firm], axis=0).max() > 20 else 100):
        point, odd = point / 1000, ["centre of pressure is in mm"]
    # A free moment's lever is millimetres. About a fixed point, it may be a stride.
    moves = np.ptp(point[firm], axis=0).max() > 0.01
    if np.median(norm(torque[firm]) / size[firm]) > (0.5 if moves else 10):
        torque, odd = torque / 1000, [*odd, "torque is in N mm"]
    if odd:
        notes.warn(
            "load-units",
            f"{file}: by their size, the {' and the '.join(odd)}, and are converted to metres",
            "OpenSim would not convert them; correct the file before you use it there",
            grade=Grade.MINOR,
        )
    return replace(load, point=point, torque=torque)
