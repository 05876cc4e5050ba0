"""The peaks of the muscle and contact forces in each gait cycle."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from natgait.core.arrays import Array, in_spans, norm
from natgait.core.errors import InputError
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES, side_in
from natgait.models.limbs import leg_joints
from natgait.results.analysis_folder import MUSCLES, analysed_result, read_analysis
from natgait.results.cycles import Cycle
from natgait.results.record import ResultRecord
from natgait.results.study.catalog import MUSCLE_PREFIX

_FORCES, _CONTACT, _KNEES = "muscle_forces.sto", "joint_contact.sto", "knee_contact.sto"


def muscle_analyses(results: Iterable[Path]) -> dict[Path, dict[str, Path]]:
    """For the folder of each result and its parent: the muscle analyses in it, by the identity of
    their result. Of several, that named `muscles` is taken, or else the first by name.
    """
    found: dict[Path, dict[str, Path]] = {}
    for folder in dict.fromkeys(own for result in results for own in (result, result.parent)):
        try:
            names = sorted(os.listdir(folder), key=lambda name: (name != MUSCLES, name))  # noqa: PTH208
        except OSError:
            continue
        for path in (folder / name for name in reversed(names)):
            if os.path.isfile(path / _FORCES):  # noqa: PTH113 (Path.is_file can raise)
                found.setdefault(folder, {})[analysed_result(path)] = path
    return found


def muscle_measures(
    result: ResultRecord, folder: Path, cycles: Sequence[Cycle]
) -> dict[str, Array]:
    """Each peak (cycles,) in body weights, from the analysis in `folder`.

    A peak is NaN unless the analysis has a solution in every frame of the cycle that has loads.
    """
    analysis = read_analysis(folder, (_FORCES, _CONTACT, _KNEES))
    if (verdict := analysis.summary.get("verdict")) and verdict["grade"] == "unusable":
        raise InputError(f"is unusable: {verdict['reasons'][0]}", folder)
    time, peaks = analysis.tables[_FORCES].time, dict[str, Array]()
    frames = np.searchsorted(result.time, time - 1e-9)
    forces = _forces_by_side(result, analysis.tables)
    for row, cycle in enumerate(cycles):
        if time[0] > cycle.start + 1e-6 or time[-1] < cycle.end - 1e-6:
            continue
        within = in_spans(time, [(cycle.start, cycle.end)])
        within &= result.valid_moments(cycle.side)[frames]
        for name, force in forces[cycle.side].items():
            own = peaks.setdefault(name, np.full(len(cycles), np.nan))
            own[row] = force[within].max() / analysis.summary["weight"] if within.any() else np.nan
    return peaks


def _forces_by_side(
    result: ResultRecord, tables: Mapping[str, Table]
) -> dict[str, dict[str, Array]]:
    """The forces (frames,) in N, under the names of their peaks."""
    columns = {
        name: dict(zip(table.labels, table.values.T, strict=True)) for name, table in tables.items()
    }
    contact = tables[_CONTACT].values.reshape(len(tables[_CONTACT].time), -1, 6)
    forces = {}
    for foot, other in zip(result.feet, result.feet[::-1], strict=True):
        side, joints = SIDE_NAMES[foot.side], leg_joints(result.model, foot, other)
        own = {f"{j}_contact_peak": norm(contact[:, b, :3]) for j, b in reversed(joints.items())}
        for part in ("medial", "lateral"):
            if (force := columns.get(_KNEES, {}).get(f"{side}_{part}")) is not None:
                own[f"knee_{part}_contact_peak"] = force
        for name, force in columns[_FORCES].items():
            if side_in(name) == foot.side:
                own[f"{MUSCLE_PREFIX}{name.removesuffix(f'_{foot.side}')}_peak"] = force
        forces[side] = own
    return forces
