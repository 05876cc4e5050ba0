"""OpenSim's Analyze tool, run on natgait's solver."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.analyze_setup import Analysis
from natgait.bridge.setups.common import output_path
from natgait.bridge.tables.storage import read_storage
from natgait.bridge.text import locate
from natgait.core.arrays import spans
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.opensim_tools import motion_analyses, muscle_analyses
from natgait.validation.opensim_tools.analyze_job import AnalysisFrames, AnalyzeJob, Output

ANALYSES: dict[str, Callable[..., dict[str, Output]]] = {
    "MuscleAnalysis": muscle_analyses.muscle_analysis,
    "StaticOptimization": muscle_analyses.static_optimization,
    "JointReaction": muscle_analyses.joint_reaction,
    "Kinematics": motion_analyses.kinematics,
    "BodyKinematics": motion_analyses.body_kinematics,
    "PointKinematics": motion_analyses.point_kinematics,
}
# Frames are analysed so many at a time, which bounds the memory of their moment arms.
_CHUNK_FRAMES = 1000


def run_analyses(
    job: AnalyzeJob, notes: Notes, folder: Path | None = None, quirks: bool = True
) -> dict[str, Output]:
    """Each file by its name. A forces file is first sought in the `folder` of the outputs."""
    setup, outputs = job.setup, dict[str, Output]()
    if skipped := [x.name for x in setup.analyses if x.kind not in ANALYSES]:
        notes.warn(
            "analyses-skipped",
            f"the analyses {listing(skipped)} are skipped; natgait runs {listing(ANALYSES)}",
            "Run those in OpenSim",
        )
    for analysis in (x for x in setup.analyses if x.kind in ANALYSES):
        work, rows = ANALYSES[analysis.kind], job.analysis_rows(analysis.step)
        with blame(setup.path):
            if analysis.kind == "JointReaction":
                work = partial(work, given=forces_file(job, analysis, folder, outputs, notes))
            parts = [
                work(
                    AnalysisFrames(job, rows[first : first + _CHUNK_FRAMES], quirks),
                    analysis,
                    notes,
                )
                for first in range(0, len(rows), _CHUNK_FRAMES)
            ]
        for ending, first in parts[0].items():
            tables = [part[ending].table for part in parts]
            time, values = (
                np.hstack([x.time for x in tables]),
                np.vstack([x.values for x in tables]),
            )
            whole = _mask_unsolved(
                replace(first.table, time=time, values=values), analysis, setup.path, notes
            )
            outputs[f"{setup.name}_{analysis.name}_{ending}.sto"] = replace(first, table=whole)
    if not outputs:
        raise InputError(
            f"has none of the analyses that natgait runs: {listing(ANALYSES)}", setup.path
        )
    return outputs


def forces_file(
    job: AnalyzeJob,
    analysis: Analysis,
    folder: Path | None,
    made: Mapping[str, Output],
    notes: Notes,
) -> Table | None:
    """What this run made under that name, or an earlier one wrote into `folder`, comes first."""
    if not (name := xml.text(analysis.settings, "forces_file")):
        return None
    path = output_path(job.setup.path, name)
    if path.name in made:
        return replace(made[path.name].table, path=path)
    if folder is not None and (folder / path.name).is_file():
        notes.infer(f"the forces are those of {folder / path.name}")
        return read_storage(folder / path.name, notes)
    return read_storage(locate(name, job.setup.path, "forces file", notes, Path()), notes)


def _mask_unsolved(table: Table, analysis: Analysis, setup: Path, notes: Notes) -> Table:
    """A frame that has no solution is named, and is NaN throughout."""
    if (failed := np.asarray(np.isnan(table.values).any(axis=1))).all():
        raise InputError(
            f"no frame of its {analysis.kind} has a solution: the actuators are too weak; add "
            "reserves in <force_set_files>, or use `natgait muscles`",
            setup,
        )
    if failed.any():
        notes.warn(
            "muscles-no-solution",
            f"the {analysis.kind} has no solution at {spans(table.time, failed)}, where the "
            "actuators are too weak; those rows are NaN",
            "Add reserves in <force_set_files>",
            grade=Grade.WRONG,
        )
    return replace(table, values=np.where(failed[:, None], np.nan, table.values))
