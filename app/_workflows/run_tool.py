"""Running OpenSim's setup files."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natgait._stages.capture_checks import review_loads
from natgait._stages.model_files import model_path
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.output import backup_foreign_files, publish
from natgait.bridge.setups.common import read_tool_name
from natgait.bridge.setups.ik_setup import read_ik_setup
from natgait.bridge.setups.scale_setup import marker_set_bytes, read_scale_setup, scale_set_bytes
from natgait.bridge.tables.storage import FORCES_TITLE, storage_text
from natgait.converters.motion import motion_file_table
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import PathArg, blame
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.validation.opensim_tools import body_forces
from natgait.validation.opensim_tools.id_tool import ToolFrames, read_job
from natgait.validation.opensim_tools.ik_tool import run_ik
from natgait.validation.opensim_tools.scale_tool import run_scale, states_table

if TYPE_CHECKING:
    import pandas as pd

_CONVERGENCE_NOTE = (
    "the markers are fitted until the cost is least, where OpenSim stops early, so {} can differ "
    "from OpenSim's by degrees (`natgait validate` compares them)"
)
_Files = dict[Path, str | bytes]
# The files to write, the files that were read, and the main table.
_ToolFiles = tuple[_Files, list[Path], Table]


@dataclass(frozen=True, eq=False)
class ToolOutput:
    """What `run_tool` made. `files` are the paths that it wrote."""

    files: list[Path]
    inferences: list[str]
    warnings: list[str]
    _table: Table
    _diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def table(self) -> "pd.DataFrame":
        """The main table as in its file, or the static pose in degrees, indexed by time (s)."""
        return self._table.to_frame()


def run_tool(
    setup: PathArg,
    output: PathArg | None = None,
    *,
    model: Model | PathArg | None = None,
    motion: PathArg | None = None,
    angles: AngleUnit | None = None,
) -> ToolOutput:
    """Run an OpenSim Scale, inverse kinematics, inverse dynamics, RRA, Analyze or Forward setup.

    Inverse dynamics, analyses and scale factors are OpenSim's numbers. Inverse kinematics and
    marker placing minimise OpenSim's cost, but go on where it stops, so angles can differ by
    degrees. An RRA setup gives the numbers of natgait's fit to the plates.

    The outputs get the setup's names, in the folder `output` or else where the setup says. `model`
    and `motion` stand in for the setup's, and `angles` for the unit in a motion's header.
    """
    notes, path = Notes.of(locals()), Path(setup)
    tool = read_tool_name(path, notes)
    motion_file = None if motion is None else Path(motion)
    with model_path(model) as model_file:
        if tool == "InverseDynamicsTool":
            files, inputs, table = _run_id_tool(path, model_file, motion_file, angles, notes)
        elif tool == "AnalyzeTool":
            folder = None if output is None else Path(output)
            files, inputs, table = _run_analyze_tool(
                path, model_file, motion_file, angles, folder, notes
            )
        elif tool == "ForwardTool":
            files, inputs, table = _run_forward_tool(path, model_file, notes)
        elif tool == "RRATool":
            from natgait._workflows.rra import residual_reduction

            files, inputs, table = residual_reduction(path, model_file, motion_file, angles, notes)
        else:
            files, inputs, table = (_run_scale_tool if tool == "ScaleTool" else _run_ik_tool)(
                path, model_file, notes
            )
    if output is not None:
        files = {Path(output, target.name): content for target, content in files.items()}
    # One set of files, whatever folders they go to, so that all of them arrive or none does.
    targets = [Path(os.path.normpath(target.absolute())) for target in files]
    folder = Path(os.path.commonpath([target.parent for target in targets]))
    relative_files = {
        str(target.relative_to(folder)): content
        for target, content in zip(targets, files.values(), strict=True)
    }
    publish(
        folder,
        {**backup_foreign_files(folder, relative_files, notes), **relative_files},
        [path, *inputs],
    )
    notes.announce()
    return ToolOutput(
        list(files), notes.inferences, notes.warnings, table, tuple(notes.diagnostics)
    )


def _run_id_tool(
    path: Path, model: Path | None, motion: Path | None, angles: AngleUnit | None, notes: Notes
) -> _ToolFiles:
    job = read_job(path, notes, model, angles, motion)
    frames, folder = ToolFrames(job, job.time), job.setup.results
    forces = frames.forces()
    if job.loads and len(job.time) > 10:
        recorded = (job.time >= job.motion.time[0]) & (job.time <= job.motion.time[-1])
        smooth = Table(job.time, job.motion.labels, frames.state.values).rows(recorded)
        review_loads(Trial("", job.model, smooth, job.loads), notes)
    files: _Files = {folder / job.setup.output: storage_text(forces, FORCES_TITLE)}
    if joints := job.setup.body_force_joints:
        with blame(job.path):
            table = body_forces.body_forces(
                job.model, joints, forces, frames.state.values, frames.poses
            )
        files[folder / job.setup.body_forces_output] = storage_text(table, body_forces.TITLE)
    return files, job.inputs, forces


def _run_analyze_tool(
    path: Path,
    model: Path | None,
    motion: Path | None,
    angles: AngleUnit | None,
    folder: Path | None,
    notes: Notes,
) -> _ToolFiles:
    from natgait.bridge.setups.analyze_setup import read_analyze_setup
    from natgait.bridge.setups.rra_setup import controls_bytes
    from natgait.validation.opensim_tools.analyze_job import read_analyze_job
    from natgait.validation.opensim_tools.analyze_tool import run_analyses

    job = read_analyze_job(read_analyze_setup(path, notes, model, motion), angles, notes)
    outputs, files = run_analyses(job, notes, folder), _Files()
    for name, output in outputs.items():
        target, table = job.setup.results / name, output.table
        files[target] = storage_text(table, output.title, degrees=output.degrees)
        if output.unit == "activation":
            solved = table.rows(~np.isnan(table.values[:, 0]))
            controls = target.with_name(name.replace("_activation.sto", "_controls.xml"))
            files[controls] = controls_bytes(solved, "The activations", "")
    return files, job.inputs, next(iter(outputs.values())).table


def _run_forward_tool(path: Path, model: Path | None, notes: Notes) -> _ToolFiles:
    from natgait.bridge.setups.forward_setup import read_forward_setup
    from natgait.validation.opensim_tools.forward_tool import run_forward

    setup = read_forward_setup(path, notes, model)
    simulation = run_forward(setup, notes)
    states, is_angle = (
        simulation.states,
        dict(zip(simulation.model.coordinate_names, simulation.model.is_angle(), strict=True)),
    )
    factors = [180 / np.pi if is_angle[label.split("/")[-2]] else 1.0 for label in states.labels]
    texts = {
        "states.sto": storage_text(states, "states"),
        "states_degrees.mot": storage_text(
            replace(states, values=states.values * factors), "states_degrees", degrees=True
        ),
    }
    if simulation.controls.labels:
        texts["controls.sto"] = storage_text(simulation.controls, "controls")
    files: _Files = {setup.results / f"{setup.name}_{end}": text for end, text in texts.items()}
    return files, simulation.inputs, states


def _run_ik_tool(path: Path, model: Path | None, notes: Notes) -> _ToolFiles:
    setup = read_ik_setup(path, notes, model)
    with blame(path):
        tracked = run_ik(setup, notes)
    tracked.review(notes)
    notes.infer(_CONVERGENCE_NOTE.format("angles"))
    motion = motion_file_table(tracked.problem.model, tracked.motion)
    # OpenSim's errors are unweighted, and count a marker in a gap as no error.
    squares = np.nan_to_num(tracked.errors.values) ** 2
    totals = np.column_stack(
        [squares.sum(axis=1), np.sqrt(squares.mean(axis=1)), np.sqrt(squares.max(axis=1))]
    )
    errors = Table(
        motion.time, ("total_squared_error", "marker_error_RMS", "marker_error_max"), totals
    )
    labels = tuple(f"{name}_t{axis}" for name in tracked.markers.names for axis in "xyz")
    locations = Table(motion.time, labels, tracked.fit.model_markers.reshape(len(motion.time), -1))
    tables = {
        "motion": (motion, "Coordinates"),
        "errors": (errors, "Model Marker Errors from IK"),
        "locations": (locations, "Model Marker Locations from IK"),
    }
    files: _Files = {
        target: storage_text(*tables[role], degrees=role == "motion")
        for role, target in setup.outputs.items()
    }
    return files, [setup.model, setup.tracking.markers], motion


def _run_scale_tool(path: Path, model: Path | None, notes: Notes) -> _ToolFiles:
    setup = read_scale_setup(path, notes, model)
    with blame(path):
        scaling = run_scale(setup, notes)
    outputs = dict(setup.outputs)
    if not outputs.keys() & {"scaled", "placed"}:
        outputs["placed"] = path.with_name(f"{path.stem}_scaled.osim")
        notes.infer(f"the setup names no output model, so it is {outputs['placed'].name}")
    contents = {
        "scaled": osim_bytes(scaling.scaled_model),
        "placed": osim_bytes(scaling.placed_model),
        "factors": scale_set_bytes(scaling.factors),
        "markers": marker_set_bytes(scaling.placed_model.marker_set),
    }
    pose = Table(
        np.zeros(1), scaling.placed_model.coordinate_names, scaling.placed_model.defaults()[None]
    )
    if scaling.pose is not None:
        scaling.pose.review(notes, "the static pose: ")
        pose = scaling.pose.motion
        notes.infer(_CONVERGENCE_NOTE.format("the static pose's angles"))
    if "motion" in outputs:
        contents["motion"] = storage_text(
            states_table(scaling.placed_model, pose), "static pose"
        ).encode()
    pose = motion_file_table(scaling.placed_model, pose)
    inputs = [
        setup.model,
        setup.marker_set,
        setup.model_scaler and setup.model_scaler.markers,
        setup.marker_placer and setup.marker_placer.markers,
    ]
    return (
        {target: contents[role] for role, target in outputs.items()},
        [p for p in inputs if isinstance(p, Path)],
        pose,
    )
