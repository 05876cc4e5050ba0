"""summary.json: how a result is stored beside its tables. docs/results.md describes the keys.

The keys within its entries are these.

- `untrusted`: The stretches from `start` to `end` that cannot be trusted, each with its `reason`.
- `events`: `time`, `foot`, `kind` (`strike`, `off`) and `source` (`plate`, at 20 N, or `motion`).
- `phases`: Runs of frames from `start` to `end`: `support`, `on_floor`, `on_plate`, the `source` of
  the loads (a sharing method, or `none` in flight), whether they are `consistent` with the motion,
  the `residual`, and each foot's `origin`.
- `marker_errors`: From `run`: RMS and largest distance from the model, over all markers and for
  each.
- `residual`: RMS and largest force and moment on the pelvis, over all frames.
- `plates_against_motion`: The same for the uncorrected plates, where every contact is measured, and
  the `mass` that they carry.
- `fit`: What the fit changed: the `mass`, the `segments`, `marker_offsets`, `angles`, `body_moved`,
  `plate_drift`, `marker_rms`, and how many `trials` share the body.
- `estimate`: The same for `--sharing estimate`.
- `gait`: `speed`, `cadence`, `step_length_right`, `step_length_left`, `step_width`, and each of the
  `steps`.
- `prediction`: From `predict`: `effort`, `constraints` and Fourier `coefficients`.
- `event_errors`: For a method that reads no plate: each event of the plates, with the `delay` of
  the motion's.
- `plate_errors`: The applied loads against the plates: over `stance`, `double_support`, and each
  foot's stance.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any, cast

import msgspec
import numpy as np

from natgait.core.arrays import Array, in_spans
from natgait.core.diagnostics import Diagnostic, Grade
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES, Foot, find_feet
from natgait.models.model import Model
from natgait.results.checks import check_residual
from natgait.results.figures import Figures, FitChanges, InputFile, plain_data
from natgait.results.record import ExternalLoadTables, JointLoads, ResultRecord
from natgait.results.trial import FitRecord, Observations, Settings, Trial
from natgait.solver.gait.strides import FootEvent
from natgait.solver.sharing.ground_reaction import GroundReaction, Origin

FORMAT_VERSION = 1
REQUIRED_KEYS = (
    *("synthetic", "title", "settings", "model", "events", "phases", "warnings", "inferences"),
)
# The code of a finding that a release without diagnostics stored.
_STORED_FINDING = "earlier-release"


def summary_of(result: ResultRecord) -> dict[str, Any]:
    if result.stored_summary is not None:
        return copy.deepcopy(dict(result.stored_summary))
    trial, model, verdict = result.trial, result.model, result.verdict
    summary = {
        "format_version": FORMAT_VERSION,
        "natgait_version": version("natgait"),
        "title": trial.title,
        "synthetic": trial.is_synthetic,
        "inputs": result.inputs,
        "settings": trial.settings,
        "model": {
            "name": model.name,
            "mass": model.mass,
            "feet": {SIDE_NAMES[foot.side]: model.body_names[foot.body] for foot in trial.feet},
        },
        "verdict": verdict._asdict(),
        "diagnostics": [diagnostic.to_json() for diagnostic in result.diagnostics],
        "inferences": list(result.inferences),
        "warnings": result.warnings,
        "events": list(result.ground.events) if result.ground else [],
    }
    figures = msgspec.structs.asdict(result.figures) | {"phases": list(result.figures.phases)}
    summary |= {key: value for key, value in figures.items() if value is not None}
    if trial.fit is not None:
        summary["estimate" if trial.fit.forces is None else "fit"] = trial.fit.changes
    if excluded := [found for found in result.diagnostics if found.excludes_frames]:
        summary["untrusted"] = [
            {"start": start, "end": end, "reason": found.message}
            for found in excluded
            for start, end in found.times
        ]
    return dict(plain_data(summary))


def result_from(
    summary: Mapping[str, Any],
    model: Model,
    tables: Mapping[str, Table],
    external: ExternalLoadTables,
    observations: Observations,
) -> ResultRecord:
    """The result of a folder. A bad summary raises ValueError, KeyError or TypeError."""
    numbers = {key: _nan_for_null(summary[key]) for key in summary.keys() - {"event_errors"}}
    figures = msgspec.convert({**summary, **numbers}, Figures)
    fit = None
    if changes := numbers.get("fit") or numbers.get("estimate"):
        before = tables["unfitted"], tables.get("measured_forces")
        fit = FitRecord(msgspec.convert(changes, FitChanges), *before)
    joints = JointLoads(tables["forces"], tables["reactions"], tables["powers"])
    motion, time = tables["motion"], joints.forces.time
    others = [load for load in external.sample(time) if load.name.startswith("load")]
    trial = Trial(
        str(summary["title"]),
        model,
        motion,
        [*external.sample(time, measured=True), *others],
        settings=cast(Settings, dict(summary["settings"])),
        observations=replace(observations, marker_errors=figures.marker_errors),
        feet=_feet(model, summary["model"]["feet"]),
        rows=in_spans(motion.time, [(time[0], time[-1])]),
        fit=fit,
        is_synthetic=bool(summary["synthetic"]),
    )
    events = msgspec.convert(summary["events"], tuple[FootEvent, ...])
    return ResultRecord(
        trial,
        _ground_reaction(time, external, figures, events) if figures.phases else None,
        joints,
        external,
        figures,
        msgspec.convert(summary.get("inputs", {}), dict[str, InputFile]),
        tuple(summary["inferences"]),
        tuple(_diagnostics(summary, figures)),
        summary,
    )


def _nan_for_null(value: Any) -> Any:
    """JSON has no NaN, so a figure that is not finite was stored as null."""
    if isinstance(value, dict):
        return {key: _nan_for_null(own) for key, own in value.items()}
    return math.nan if value is None else value


def _feet(model: Model, names: Mapping[str, str]) -> list[Foot]:
    if not names:
        return []
    feet = find_feet(model)
    if [model.body_names[foot.body] for foot in feet] == [names["right"], names["left"]]:
        return feet
    return find_feet(model, names["right"], names["left"])


def _ground_reaction(
    time: Array, external: ExternalLoadTables, figures: Figures, events: tuple[FootEvent, ...]
) -> GroundReaction:
    phases, sides = figures.phases, SIDE_NAMES.values()
    index = np.searchsorted([phase.start for phase in phases], time + 1e-9) - 1
    shared = [
        any((p.origin or {}).get(side) == Origin.ESTIMATED.label for side in p.on_plate)
        for p in phases
    ]
    return GroundReaction(
        time,
        external.on_feet(time),
        np.array([[side in phase.on_floor for phase in phases] for side in sides])[:, index],
        np.array([[side in phase.on_plate for phase in phases] for side in sides])[:, index],
        np.array([phase.source for phase in phases])[index],
        np.array([phase.consistent for phase in phases])[index],
        np.array(shared)[index],
        events,
    )


def _diagnostics(summary: Mapping[str, Any], figures: Figures) -> list[Diagnostic]:
    """Releases up to 0.2 stored no diagnostics, so theirs are made to give the same verdict."""
    if "diagnostics" in summary:
        return [Diagnostic.from_json(stored) for stored in summary["diagnostics"]]
    notes = Notes()
    if verdict := summary.get("verdict"):
        grade = Grade.UNUSABLE if verdict["grade"] == "unusable" else Grade.DOUBTFUL
        for reason in verdict["reasons"]:
            notes.warn(_STORED_FINDING, reason, grade=grade)
    else:
        check_residual(figures.plates_against_motion, notes)
    for warning in summary["warnings"]:
        notes.warn(_STORED_FINDING, warning, grade=Grade.MINOR if verdict else Grade.DOUBTFUL)
    excluded = [
        Diagnostic(_STORED_FINDING, Grade.MINOR, own["reason"], times=(span,), excludes_frames=True)
        for own in summary.get("untrusted", ())
        for span in [(own["start"], own["end"])]
    ]
    return [*notes.diagnostics, *excluded]
