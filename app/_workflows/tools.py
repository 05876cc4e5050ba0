"""Running OpenSim's setup files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from natgait._workflows.result import PathArg
from natgait.bridge.output import keep_foreign, publish
from natgait.bridge.result_folder import FORCES_TITLE
from natgait.bridge.storage import storage_text
from natgait.converters.motion import AngleUnit
from natgait.core.errors import blame
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.quirks import body_forces
from natgait.validation.quirks.id_tool import ToolFrames, read_job

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class ToolOutput:
    """What `run_tool` made. Public: `files`, `table`, `inferences` and `warnings`."""

    files: list[Path]
    inferences: list[str]
    warnings: list[str]
    _table: Table

    @property
    def table(self) -> "pd.DataFrame":
        """The tool's main output, as in its file, indexed by time (s)."""
        return self._table.to_frame()


def run_tool(
    setup: PathArg,
    output: PathArg | None = None,
    *,
    model: PathArg | None = None,
    angles: AngleUnit | None = None,
) -> ToolOutput:
    """Run an OpenSim inverse dynamics setup file, and write OpenSim's numbers under its names.

    The files go into the folder `output`, or else where the setup says. `model` stands in for the
    setup's model, and `angles` for the unit in the motion's header.
    """
    notes = Notes()
    job = read_job(Path(setup), notes, None if model is None else Path(model), angles)
    frames = ToolFrames(job, job.time)
    forces = frames.forces()
    files = {job.setup.output: storage_text(forces, FORCES_TITLE)}
    if joints := job.setup.body_force_joints:
        with blame(job.path):
            table = body_forces.body_forces(
                job.model, joints, forces, frames.state.values, frames.poses
            )
        files[job.setup.body_forces_output] = storage_text(table, body_forces.TITLE)
    written = _write(
        job.setup.results if output is None else Path(output), files, job.inputs, notes
    )
    notes.announce()
    return ToolOutput(written, notes.inferences, notes.warnings, forces)


def _write(folder: Path, files: Mapping[str, str], inputs: list[Path], notes: Notes) -> list[Path]:
    publish(folder, {**keep_foreign(folder, files, notes), **files}, inputs)
    return [folder / name for name in files]
