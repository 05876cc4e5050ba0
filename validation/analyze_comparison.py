"""Comparing the analyses of an Analyze setup with OpenSim's."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.analyze_setup import Analysis
from natgait.bridge.tables.storage import read_storage
from natgait.core.arrays import Array, spans
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.comparison import ComparedSections, Section, match_rows, nearest_rows
from natgait.validation.opensim_tools.analyze_job import AnalyzeJob, Output
from natgait.validation.opensim_tools.analyze_tool import ANALYSES, run_analyses

CAUSES = {
    "quirks": "OpenSim leaves most of the pennation out of a Millard muscle's strength, crosses a "
    "cylinder in a plane and not on a helix, and keeps the first ends of a path that wraps twice. "
    "Its accelerations are those that the model's forces give, and not the motion's. run-tool does "
    "the same, and `natgait muscles` is exact.",
    "optimiser": "OpenSim's optimiser stays off the activations' bounds by as much as the setup's "
    "<optimizer_convergence_criterion> allows, which is 0.007 by default. natgait's effort is the "
    "least, and so no higher.",
}
_UNITS = {"activation": "", "wrench": "N or N m", "place": "m or deg", "speed": "per s"}

# The largest unexplained differences. A path that wraps is up to 0.03 mm from OpenSim's, and the
# forces that follow from it differ by some parts in a thousand.
_ACTIVATION_TOLERANCE = 3e-3
_EFFORT_TOLERANCE = 1e-3  # As a share of OpenSim's.
_LENGTH_TOLERANCE = 1e-5  # m
_WRAP_LENGTH_TOLERANCE = 1e-4  # m
_WRAP_MOMENT_ARM_TOLERANCE = 1e-3  # m
_KINEMATIC_TOLERANCE = 1e-5  # Of the largest position or speed.
_KINETIC_TOLERANCE = 1e-3  # Of the largest value of any other kind.
_PRINT_PRECISION = 1e-7  # OpenSim prints eight decimals.


def compare_analyses(
    job: AnalyzeJob, reference: Path, tolerance: float | None, notes: Notes
) -> ComparedSections:
    """A section for each file of the setup. `reference` is OpenSim's folder, or its only file."""
    if not reference.exists():
        raise InputError("does not exist", reference)
    tool, exact = run_analyses(job, notes), run_analyses(job, Notes(), quirks=False)
    paths = {name: reference / name for name in tool}
    if reference.is_file():
        paths = dict.fromkeys(get_close_matches(reference.name, paths, 1, 0), reference)
    problems = []
    if skipped := [x.name for x in job.setup.analyses if x.kind not in ANALYSES]:
        problems.append(f"natgait does not run the analyses {listing(skipped)}")
    if missing := [name for name in tool if name not in paths or not paths[name].is_file()]:
        problems.append(
            f"the reference lacks {len(missing)} of the {len(tool)} files: {listing(missing, 3)}"
        )
    sections, faults = dict[str, Section](), list[str]()
    for name in (name for name in tool if name not in missing):
        theirs, file_faults = _match_file(tool[name].table, read_storage(paths[name], notes), name)
        faults += file_faults
        if theirs is not None:
            limits = _tolerances(job, name, tool, tolerance)
            sections[name] = _compare_file(job, name, tool[name], exact[name], theirs, limits)
    problems += faults[:2]
    if len(faults) > 2:
        problems.append(f"there are {len(faults) - 2} more such faults")
    for analysis in (x for x in job.setup.analyses if x.kind == "StaticOptimization"):
        sections |= _explain_optimiser(job, analysis, sections)
    return ComparedSections(list(sections.values()), problems)


def _match_file(ours: Table, theirs: Table, name: str) -> tuple[Table | None, list[str]]:
    """OpenSim's file in our column order, if any of it is usable; and what is wrong with it."""
    if missing := [label for label in ours.labels if label not in theirs.labels]:
        return None, [f"{name} has no column for {listing(missing)}"]
    columns = [theirs.labels.index(label) for label in ours.labels]
    theirs, problems = match_rows(ours.time, theirs.columns(columns), 1e-6, name)
    solved = np.asarray(np.isfinite(ours.values).all(axis=1))
    if not solved.all():
        problems.append(f"natgait has no solution for {name} at {spans(ours.time, ~solved)}")
    theirs = theirs.rows(solved[nearest_rows(ours.time, theirs.time)])
    return (theirs if len(theirs.time) else None), problems


def _compare_file(
    job: AnalyzeJob, name: str, tool: Output, exact: Output, theirs: Table, limits: Array
) -> Section:
    rows = nearest_rows(tool.table.time, theirs.time)
    emulated, exact_values = tool.table.values[rows], exact.table.values[rows]
    exact_values = np.where(np.isfinite(exact_values), exact_values, emulated)
    return Section(
        name.removeprefix(f"{job.setup.name}_").removesuffix(".sto"),
        replace(theirs, values=exact_values),
        theirs,
        (_UNITS.get(tool.unit, tool.unit),) * len(theirs.labels),
        limits,
        {"quirks": exact_values - emulated},
        # The page draws the main files, and only lists the many that follow from them.
        over_time=bool(tool.unit),
    )


def _tolerances(
    job: AnalyzeJob, name: str, outputs: Mapping[str, Output], tolerance: float | None
) -> Array:
    """Each column's tolerance. It scales with natgait's values, so a wrong reference cannot widen
    it.
    """
    output = outputs[name]
    labels, peaks = output.table.labels, np.nanmax(np.abs(output.table.values), axis=0)
    if tolerance is not None:
        return np.full(len(peaks), tolerance * peaks.max())
    if output.unit == "activation":  # An ideal actuator's control may be far above one.
        return np.asarray(_ACTIVATION_TOLERANCE * peaks.clip(min=1))
    wrapping = [muscle.name for muscle in job.forces.muscles if job.model.active_wraps(muscle.path)]
    wrapped = (
        _WRAP_MOMENT_ARM_TOLERANCE
        if output.title.startswith("MomentArm")
        else _WRAP_LENGTH_TOLERANCE
    )
    lengths = np.where(np.isin(labels, wrapping), wrapped, _LENGTH_TOLERANCE)
    if output.unit == "m":
        return lengths
    # A file may hold forces, moments, points and angles, and each is judged among its own kind.
    kinds = np.array([m[1] if (m := re.search("_([fmpFTO])[xyz]$", x)) else "" for x in labels])
    largest = np.array([peaks[kinds == kind].max() for kind in kinds])
    relative = _KINEMATIC_TOLERANCE if output.unit in ("place", "speed") else _KINETIC_TOLERANCE
    limits = relative * largest + _PRINT_PRECISION
    # A moment is a force times an arm, so it may also err by the force times the path's limit.
    if output.title.startswith("Moment_"):
        forces = outputs[name.removesuffix(f"{output.title}.sto") + "TendonForce.sto"].table
        limits += lengths * np.nanmax(np.abs(forces.values), axis=0)
    elif output.unit == "wrench":
        limits += (
            (kinds == "m")
            * peaks.max()
            * (_WRAP_LENGTH_TOLERANCE if wrapping else _LENGTH_TOLERANCE)
        )
    return np.asarray(limits)


def _explain_optimiser(
    job: AnalyzeJob, analysis: Analysis, sections: dict[str, Section]
) -> dict[str, Section]:
    """The activations and forces with the optimiser's part of their differences, and the effort.

    OpenSim's interior-point method ends when each bound's multiplier times the distance from it is
    under the criterion c. For an effort sum(|a|^p), that leaves an idle muscle at up to
    (c / p)^(1 / p), and the effort too high by up to c for each bound.
    """
    stem = f"{job.setup.name}_{analysis.name}"
    if (activations := sections.get(f"{stem}_activation.sto")) is None:
        return {}
    power = xml.number(analysis.settings, "activation_exponent", 2)
    criterion = xml.number(analysis.settings, "optimizer_convergence_criterion", 1e-4)
    emulated, theirs = (
        activations.ours.values - activations.causes["quirks"],
        activations.theirs.values,
    )
    bound = (criterion / power) ** (1 / power)
    shortfall = (emulated - theirs).clip(-bound, bound)
    explained = {
        f"{stem}_activation.sto": replace(
            activations, causes={**activations.causes, "optimiser": shortfall}
        )
    }
    forces = sections.get(f"{stem}_force.sto")
    if forces is not None and len(forces.ours.time) == len(emulated):
        count, causes = emulated.shape[1], np.zeros_like(forces.ours.values)
        tensions = (forces.ours.values - forces.causes["quirks"])[:, :count]
        # An idle actuator does not show its capacity, so it gets the one in OpenSim's files.
        idle = np.abs(emulated) < 1e-9
        force = np.where(idle, forces.theirs.values[:, :count], tensions)
        activation = np.where(idle, theirs, emulated)
        capacity = np.divide(force, activation, out=np.zeros_like(force), where=activation != 0)
        strengths = {m.name: m.max_isometric_force for m in job.forces.muscles}
        strengths |= {a.name: abs(a.optimal_force) for a in job.forces.actuators}
        # A lengthening muscle gives at most twice its isometric force.
        max_force = 2 * np.array([strengths.get(label, 1.0) for label in activations.ours.labels])
        allowed = bound + activations.limits
        causes[:, :count] = (emulated - theirs).clip(-allowed, allowed) * capacity.clip(
            -max_force, max_force
        )
        explained[f"{stem}_force.sto"] = replace(
            forces, causes={**forces.causes, "optimiser": causes}
        )

    ours, other = (
        np.sum(np.abs(x) ** power, axis=1, keepdims=True) + 1e-12 for x in (emulated, theirs)
    )
    ratio = Table(activations.ours.time, ("effort",), ours / other)
    excess = (ours - other).clip(-2 * emulated.shape[1] * criterion, 0) / other
    explained[f"{stem}_effort"] = Section(
        "Effort",
        ratio,
        replace(ratio, values=np.ones_like(ours)),
        ("ratio",),
        np.array([_EFFORT_TOLERANCE]),
        {"optimiser": excess},
    )
    return explained
