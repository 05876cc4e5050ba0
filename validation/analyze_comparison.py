"""Comparing the analyses of an Analyze setup with OpenSim's."""

from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.tables.storage import read_storage
from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.comparison import Section, nearest
from natgait.validation.quirks.analyze_job import AnalyzeJob, Output
from natgait.validation.quirks.analyze_tool import run_analyses

CAUSES = {
    "quirks": "OpenSim leaves most of the pennation out of a Millard muscle's strength, crosses a "
    "cylinder in a plane and not on a helix, and keeps the first ends of a path that wraps twice. "
    "run-tool does the same, and `natgait muscles` is exact.",
    "optimiser": "OpenSim's optimiser stops within about 0.01 of the best activations. natgait's "
    "effort is the least, and so no higher.",
}
_UNITS = {"activation": "", "wrench": "N or N m", "place": "m or deg", "speed": "per s"}


def compare_analyses(
    job: AnalyzeJob, reference: Path, tolerance: float | None, notes: Notes
) -> list[Section]:
    """A section for each main file that `reference`, a folder or one file of OpenSim's, has."""
    tool, exact = run_analyses(job, notes), run_analyses(job, Notes(), quirks=False)
    paths = {name: reference / name for name, output in tool.items() if output.unit}
    if reference.is_file():
        paths = dict.fromkeys(get_close_matches(reference.name, paths, 1, 0), reference)
    if not (paths := {name: path for name, path in paths.items() if path.is_file()}):
        raise InputError(
            f"holds none of {listing((n for n in tool if tool[n].unit), 3)}", reference
        )
    sections = []
    for name, path in paths.items():
        output, theirs = tool[name], _matched(tool[name].table, read_storage(path, notes))
        rows = nearest(output.table.time, theirs.time)
        own, best = output.table.values[rows], exact[name].table.values[rows]
        solved = np.asarray(np.isfinite(own + best).all(axis=1))
        theirs, own, best = theirs.rows(solved), own[solved], best[solved]
        title = name.removeprefix(f"{job.setup.name}_").removesuffix(".sto")
        units = (_UNITS.get(output.unit, output.unit),) * len(theirs.labels)
        limits = _limits(job, name, output, theirs, tolerance)
        sections.append(
            Section(
                title, replace(theirs, values=best), theirs, units, limits, {"quirks": best - own}
            )
        )
        if output.unit == "activation":
            sections.append(_effort(job, own, theirs))
    return sections


def _matched(ours: Table, theirs: Table) -> Table:
    if missing := [label for label in ours.labels if label not in theirs.labels]:
        raise InputError(f"has no column for {listing(missing)}", theirs.path)
    shared = np.abs(ours.time[nearest(ours.time, theirs.time)] - theirs.time) < 1e-6
    if not shared.any():
        raise InputError("has none of the setup's frames", theirs.path)
    table = theirs.rows(shared).columns([theirs.labels.index(label) for label in ours.labels])
    table.require_finite()
    return table


def _limits(
    job: AnalyzeJob, name: str, output: Output, theirs: Table, tolerance: float | None
) -> Array:
    peaks = np.abs(theirs.values).max(axis=0)
    if tolerance is not None:
        return np.full(len(peaks), tolerance * peaks.max())
    if output.unit == "activation":  # An ideal actuator's control may be far above one.
        return np.asarray(0.01 * peaks.clip(min=1))
    if output.unit == "m":
        wrapped = {m.name for m in job.forces.muscles if job.model.active_wraps(m.path)}
        loose = 1e-3 if "MomentArm" in name else 1e-4
        return np.array([loose if x in wrapped else 1e-5 for x in theirs.labels])
    return np.full(
        len(peaks), (1e-5 if output.unit in ("place", "speed") else 1e-3) * peaks.max() + 1e-7
    )


def _effort(job: AnalyzeJob, own: Array, theirs: Table) -> Section:
    [settings, *_] = (x.settings for x in job.setup.analyses if x.kind == "StaticOptimization")
    power = xml.number(settings, "activation_exponent", 2)
    costs = [
        np.sum(np.abs(x) ** power, axis=1, keepdims=True) + 1e-12 for x in (own, theirs.values)
    ]
    ratio = Table(theirs.time, ("effort",), costs[0] / costs[1])
    ones = replace(ratio, values=np.ones_like(ratio.values))
    causes = {"optimiser": (ratio.values - 1).clip(max=0)}
    return Section("Effort", ratio, ones, ("ratio",), np.array([1e-3]), causes)
