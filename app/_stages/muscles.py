"""The muscles stage: from a result to its muscle forces and joint contact forces."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from natgait.core.diagnostics import Grade, verdict_of
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.options import MuscleOptions
from natgait.core.records import Table
from natgait.models.components import list_components
from natgait.results.analysis_folder import AnalysisRecord, notes_summary, result_digest
from natgait.results.muscle_forces import MuscleResults
from natgait.results.origin import origin_remarks, origin_spans
from natgait.results.record import ResultRecord
from natgait.solver.muscles.recruitment import StaticOptimization

NO_MUSCLES = (
    "the model has no muscles; analyse the trial with an OpenSim model that has them, such as "
    "Rajagopal's: `natgait run TRIAL --static STATIC --model MODEL.osim --muscles`"
)
# The code under which an analysis repeats its result's verdict.
INHERITED = "result-doubtful"
# A muscle is at full activation above this, which is its bound of 1 but for rounding.
_FULL_ACTIVATION = 0.999


def solve_muscle_forces(
    record: ResultRecord,
    options: MuscleOptions,
    notes: Notes,
    start: float | None = None,
    end: float | None = None,
) -> tuple[AnalysisRecord, ResultRecord]:
    """Solve the static optimisation from `start` to `end` (s).

    Returns the analysis, and the result cropped to its frames.
    """
    model = record.model
    if not (forces := model.forces).muscles:
        raise InputError(NO_MUSCLES)
    if forces.unknown:
        notes.warn(
            "forces-not-modelled",
            f"the forces {list_components(forces.unknown)} are not modelled, so muscles give "
            "their share too",
            "Take that into account, or remove them from the model",
            grade=Grade.MINOR if record.loads else Grade.DOUBTFUL,
        )
    rows = record.joints.forces.within(start, end)
    window = record.rows(rows)
    if not (joints := model.is_free() & ~window.base).any():
        raise InputError("the model has no joint that is free to move")
    exponent = 2.0 if options.exponent is None else options.exponent
    problem = StaticOptimization(
        model,
        forces,
        joints,
        model.loops(),
        exponent,
        options.passive_force,
        options.elastic_tendon,
    )
    analysis = MuscleResults(window, problem)
    tables = analysis.tables()
    if record.trial.observations.emg is not None:
        tables["emg.sto"] = record.trial.observations.emg.rows(rows)
    summary = {
        "title": record.trial.title,
        "settings": asdict(replace(options, exponent=exponent)) | {"start": start, "end": end},
        "weight": model.weight or 9.80665 * model.mass,
        "groups": analysis.groups(),
        "contact_peaks": analysis.peaks(),
        "reserves": analysis.check_solution(notes),
    }
    _inherit_verdict(window, notes)
    summary |= {"findings": _findings(summary, tables), **notes_summary(notes)}
    summary["verdict"] = verdict_of(notes.diagnostics)._asdict()
    if window.ground is not None:
        summary["load_origin"] = origin_spans(window.ground)
    remarks = origin_remarks(window)
    return AnalysisRecord("muscles", result_digest(record), summary, tables, remarks), window


def _inherit_verdict(result: ResultRecord, notes: Notes) -> None:
    """An analysis is no sounder than its result is in the frames that it covers."""
    span = float(result.time[0]), float(result.time[-1])
    verdict = verdict_of(
        clipped for diagnostic in result.diagnostics if (clipped := diagnostic.within(*span))
    )
    if verdict.reasons:
        notes.warn(
            INHERITED,
            f'the result is graded "{verdict.grade}": {verdict.reasons[0]}',
            "See the result's own report",
            grade=Grade.UNUSABLE if verdict.grade == "unusable" else Grade.DOUBTFUL,
        )


def _findings(summary: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    activations, settings = tables["activations.sto"], summary["settings"]
    tendons = "elastic" if settings["elastic_tendon"] else "rigid"
    lines = [
        f"{len(activations.labels)} muscles share the joint moments with the least sum of "
        f"activations to the power {settings['exponent']:g}, on {tendons} tendons and "
        f"{'with' if settings['passive_force'] else 'without'} passive fibre force."
    ]
    for side in ("right", "left"):
        if peaks := [p for p in summary["contact_peaks"] if p["side"] == side]:
            each = ", ".join(f"{p['joint']} {p['peak'] / summary['weight']:.1f}" for p in peaks)
            remark = peaks[0]["remark"] and f" ({peaks[0]['remark']})"
            lines.append(
                f"The largest contact forces of the {side} leg are, in body weights: "
                f"{each}{remark}."
            )
    if summary["contact_peaks"]:
        lines.append(
            "These are a model's estimates. From raw markers, the knee's was 0.65 to 0.77 body "
            "weights RMS from an implant's in one man; no other joint's has been checked."
        )
    if full := np.array(activations.labels)[
        np.any(activations.values > _FULL_ACTIVATION, axis=0)
    ].tolist():
        lines.append(f"These muscles reach full activation: {listing(full)}.")
    if summary["reserves"]:
        largest = max(summary["reserves"], key=lambda row: row["peak"])
        lines.append(
            f"The largest reserve is {largest['peak']:.1f} N m, at {largest['coordinate']}."
        )
    return lines
