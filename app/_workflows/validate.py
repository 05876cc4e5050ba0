"""Checking a setup file or a result against OpenSim."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait._report.comparison import PAGE, comparison_page, tables
from natgait._stages.model_files import model_path
from natgait._workflows.report import refresh_parent
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.output import publish
from natgait.bridge.setups.analyze_setup import read_analyze_setup
from natgait.bridge.setups.common import read_tool_name
from natgait.bridge.setups.ik_setup import read_ik_setup
from natgait.bridge.setups.scale_setup import read_scale_setup
from natgait.bridge.tables.storage import read_storage
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.models.feet import base_coordinates
from natgait.models.model import Model
from natgait.results.analysis_folder import (
    VALIDATION_TABLES,
    AnalysisRecord,
    analysis_files,
    is_analysis,
    result_digest,
)
from natgait.results.folder import SETUP, SUMMARY, read_result
from natgait.results.record import ResultRecord
from natgait.validation import analyze_comparison, dynamics_comparison, kinematics_comparison
from natgait.validation.comparison import ComparedSections, Comparison, Section
from natgait.validation.live import opensim_analyses, opensim_inverse_dynamics, opensim_tool
from natgait.validation.opensim_tools.analyze_job import read_analyze_job
from natgait.validation.opensim_tools.id_tool import read_job
from natgait.validation.opensim_tools.ik_tool import run_ik
from natgait.validation.opensim_tools.scale_tool import run_scale
from natgait.validation.scale_comparison import compare_models


def validate(
    target: PathArg,
    reference: PathArg | None = None,
    *,
    tolerance: float | None = None,
    model: Model | PathArg | None = None,
    angles: AngleUnit | None = None,
    output: PathArg | None = None,
) -> Comparison:
    """Compare natgait with OpenSim on `target`, a setup file or a result folder.

    OpenSim runs in a child process, unless `reference` is a file that it wrote for this target,
    or for an Analyze setup their folder.
    `tolerance` bounds the unexplained difference: as a share of the largest force or moment, of
    the objective of inverse kinematics, or of each scaled quantity.
    `model` and `angles` are as for `run_tool`. The plots go into the folder `output`.

    A reference that is incomplete, or is not this target's, gives a comparison that has failed.
    Input that cannot be read or run raises an InputError, and a comparison that `output` already
    holds is then replaced by one that says so.
    """
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError("the tolerance must be a number that is not negative")
    notes, path = Notes.of(locals()), Path(target)
    path = path.parent if path.name == SUMMARY else path
    reference_path = None if reference is None else Path(reference)
    try:
        with model_path(model) as model_file:
            comparison = _compare(path, reference_path, model_file, angles, tolerance, notes)
    except InputError as error:
        if output is not None and Path(output, PAGE).is_file():
            write_comparison(Path(output), failed_comparison(path, str(error)), "", ())
            refresh_parent(Path(output))
        raise
    if output is not None:
        digest = result_digest(read_result(path, Notes())) if path.is_dir() else ""
        write_comparison(
            Path(output), comparison, digest, [reference_path] if reference_path else []
        )
        refresh_parent(Path(output))
    notes.announce()
    return comparison


def failed_comparison(target: Path, cause: str) -> Comparison:
    """The comparison of a `target` that could not be run."""
    problem = f"the comparison could not be run: {cause}"
    return Comparison(target.absolute().name, "OpenSim", (), [], [], [], (problem,))


def _compare(
    path: Path,
    reference: Path | None,
    model: Path | None,
    angles: AngleUnit | None,
    tolerance: float | None,
    notes: Notes,
) -> Comparison:
    tool = "InverseDynamicsTool" if path.is_dir() else read_tool_name(path, notes)
    if tool == "ForwardTool":
        raise InputError(
            "is a Forward setup, whose runs part ways from their last digits; compare the files of "
            "`natgait run-tool` over a short time",
            path,
        )
    if tool == "RRATool":
        raise InputError(
            "is an RRA setup, for which natgait gives numbers of its own; to check a fit in "
            "OpenSim, validate the result of `natgait id`",
            path,
        )
    remarks: list[str] = []
    if tool == "InverseDynamicsTool":
        name, outcome, remarks = _compare_id(path, reference, model, angles, tolerance, notes)
    elif tool == "AnalyzeTool":
        name, outcome = _compare_analyze(path, reference, model, angles, tolerance, notes)
    else:
        compare = _compare_scale if tool == "ScaleTool" else _compare_ik
        name, outcome = compare(path, reference, model, tolerance, notes)
    sections, problems = tuple(outcome.sections), tuple(outcome.problems)
    causes = dynamics_comparison.CAUSES | kinematics_comparison.CAUSES | analyze_comparison.CAUSES
    remarks[:0] = dict.fromkeys(f"{c}: {causes[c]}" for section in sections for c in section.causes)
    return Comparison(
        path.absolute().name, name, sections, remarks, notes.inferences, notes.warnings, problems
    )


def write_comparison(
    folder: Path, comparison: Comparison, result: str, inputs: Collection[Path]
) -> None:
    """`result` is the identity of the result whose report should show it, if there is one."""
    curves, in_degrees = {}, False
    if comparison.sections and (first := comparison.sections[0]).over_time:
        curves = dict(zip(VALIDATION_TABLES, (first.ours, first.theirs), strict=True))
        in_degrees = "deg" in first.units
    summary = {
        "passed": comparison.passed,
        "findings": [comparison.verdict, *comparison.remarks],
        "warnings": comparison.warnings,
        "differences": tables(comparison),
    }
    analysis = AnalysisRecord("validation", result, summary, curves, in_degrees=in_degrees)
    files = analysis_files(analysis, {PAGE: comparison_page(comparison)})
    if (folder / SUMMARY).exists() and not is_analysis(folder, "validation"):
        del files[SUMMARY]  # The folder is a result's or another analysis's, whose summary stays.
    publish(folder, files, inputs, stale=[name for name in VALIDATION_TABLES if name not in curves])


def _compare_id(
    path: Path,
    reference: Path | None,
    model: Path | None,
    angles: AngleUnit | None,
    tolerance: float | None,
    notes: Notes,
) -> tuple[str, ComparedSections, list[str]]:
    record = read_result(path, notes) if path.is_dir() else None
    job = read_job(path / SETUP if record else path, notes, model, "radians" if record else angles)
    if reference is None:
        theirs, name = opensim_inverse_dynamics(job)
    else:
        theirs, name = read_storage(reference, notes), reference.name
    share = dynamics_comparison.default_tolerance(job.model) if tolerance is None else tolerance
    outcome = dynamics_comparison.compare_forces(
        job, theirs, record.joints.forces if record else None, share
    )
    residuals = (
        _residual_remarks(record, outcome.sections[0]) if record and outcome.sections else []
    )
    return name, outcome, residuals


def _compare_ik(
    path: Path, reference: Path | None, model: Path | None, tolerance: float | None, notes: Notes
) -> tuple[str, ComparedSections]:
    setup = read_ik_setup(path, notes, model)
    tracked = run_ik(setup, notes)
    if reference is None:
        with opensim_tool(
            path, "InverseKinematicsTool", setup.model, {"output_motion_file": "out.mot"}
        ) as (folder, name):
            theirs = replace(read_storage(folder / "out.mot", notes), path=path)
    else:
        theirs, name = read_storage(reference, notes), reference.name
    return name, kinematics_comparison.compare_motion(
        tracked, theirs, setup.accuracy, tolerance, notes
    )


def _compare_analyze(
    path: Path,
    reference: Path | None,
    model: Path | None,
    angles: AngleUnit | None,
    tolerance: float | None,
    notes: Notes,
) -> tuple[str, ComparedSections]:
    job = read_analyze_job(read_analyze_setup(path, notes, model), angles, notes)
    if reference is not None:
        return reference.name, analyze_comparison.compare_analyses(job, reference, tolerance, notes)
    with opensim_analyses(job) as (folder, name):
        return name, analyze_comparison.compare_analyses(job, folder / "results", tolerance, notes)


def _compare_scale(
    path: Path, reference: Path | None, model: Path | None, tolerance: float | None, notes: Notes
) -> tuple[str, ComparedSections]:
    setup = read_scale_setup(path, notes, model)
    scaling = run_scale(setup, notes)
    if reference is None:
        outputs = {
            ("MarkerPlacer" if setup.marker_placer else "ModelScaler")
            + "/output_model_file": "out.osim"
        }
        with opensim_tool(path, "ScaleTool", setup.model, outputs) as (folder, name):
            theirs = read_osim(folder / "out.osim", Notes())
    else:
        theirs, name = read_osim(reference, Notes()), reference.name
    return name, compare_models(scaling, theirs, tolerance)


def _residual_remarks(record: ResultRecord, section: Section) -> list[str]:
    """What OpenSim finds on the pelvis, in the frames that the result calls consistent."""
    feet = record.feet
    time, consistent = section.theirs.time, np.zeros(len(section.theirs.time), bool)
    for phase in record.figures.phases:
        consistent |= phase.consistent & (time > phase.start - 1e-6) & (time < phase.end + 1e-6)
    if not feet or not consistent.any():
        return []
    base = base_coordinates(record.model, feet[0])
    peaks = np.abs(section.theirs.values[consistent]).max(axis=0)
    force, moment = (
        max((peaks[index] for index in base if section.units[index] == unit), default=0.0)
        for unit in ("N", "N m")
    )
    return [
        f"residuals: in the {consistent.sum()} consistent frames of {len(time)}, OpenSim finds at "
        f"most {force:.2g} N and {moment:.2g} N m on the pelvis."
    ]
