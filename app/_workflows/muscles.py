"""Muscle forces and joint contact forces for a result."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._stages import recording
from natgait._stages.read import read_capture
from natgait._workflows.analysis import Analysis, inherit_verdict, notes_summary, open_result
from natgait._workflows.result import Result
from natgait.converters.emg import emg_channels, emg_envelopes
from natgait.core.diagnostics import Grade, verdict_of
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import LabOptions, MuscleOptions, Options
from natgait.core.records import Table
from natgait.models.components import list_components
from natgait.results.analysis_folder import AnalysisRecord, result_digest
from natgait.results.muscle_forces import MuscleResults
from natgait.results.origin import origin_remarks, origin_spans
from natgait.results.record import ResultRecord
from natgait.solver.muscles.recruitment import StaticOptimization

if TYPE_CHECKING:
    import pandas as pd

NO_MUSCLES = (
    "the model has no muscles; analyse the trial with an OpenSim model that has them, such as "
    "Rajagopal's: `natgait run TRIAL --static STATIC --model MODEL.osim --muscles`"
)


class MuscleForces(Analysis):
    """What `muscle_forces` found. Tables are pandas frames indexed by time (s).

    A frame that has no solution is NaN.
    """

    @property
    def activations(self) -> "pd.DataFrame":
        """Each muscle's activation, from 0 to 1."""
        return self._frame("activations.sto")

    @property
    def forces(self) -> "pd.DataFrame":
        """Each muscle's force along its tendon (N)."""
        return self._frame("muscle_forces.sto")

    @property
    def lengths(self) -> "pd.DataFrame":
        """Each muscle's length with its tendon (m)."""
        return self._frame("muscle_lengths.sto")

    @property
    def moment_arms(self) -> "dict[str, pd.DataFrame]":
        """For each coordinate's name, a frame of the muscles' moment arms (m)."""
        names = (name for name in self._record.tables if name.startswith("moment_arms_"))
        return {name[len("moment_arms_") : -len(".sto")]: self._frame(name) for name in names}

    @property
    def reserves(self) -> "pd.DataFrame":
        """What no muscle or actuator gives of each coordinate's moment (N m) or force (N)."""
        return self._frame("reserves.sto")

    @property
    def joint_contact(self) -> "pd.DataFrame":
        """Each joint's force (N) and moment (N m, about its centre) on its outer body, in that
        body's axes.
        """
        return self._frame("joint_contact.sto")

    @property
    def knee_contact(self) -> "pd.DataFrame | None":
        """Each knee's force along the shank (N), with its medial and lateral shares."""
        return (
            self._frame("knee_contact.sto") if "knee_contact.sto" in self._record.tables else None
        )


def muscle_forces(
    result: Result | PathArg,
    *,
    exponent: float | None = None,
    passive_force: bool = False,
    elastic_tendon: bool = False,
    start: float | None = None,
    end: float | None = None,
    emg: recording.Source | None = None,
    output: PathArg | None = None,
) -> MuscleForces:
    """The muscle forces of least effort that give a result's joint moments, and the joint contact
    forces under them. The result's model must have muscles.

    - `exponent`: the power of the activations whose sum is least; 2 by default.
    - `passive_force`: count the fibres' passive force. `elastic_tendon`: let the tendons stretch.
    - `start`, `end`: the time range in s.
    - `emg`: a recording on the result's clock whose EMG to show, in place of the trial's own.
    - `output`: the folder to write.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    record, folder = open_result(result, "muscles", output)
    if emg is not None:
        capture = read_capture(recording.resolve_source(emg, notes), LabOptions(), notes)
        if (
            envelope := emg_envelopes(capture, record.time, emg_channels(capture, None, notes))
        ) is None:
            span = f"{record.joints.forces.time[0]:g} to {record.joints.forces.time[-1]:g} s"
            raise InputError(f"has no EMG channels from {span}", capture.path)
        record = record.with_emg(envelope)
    with blame(folder):
        analysis = solve_muscle_forces(record, options.muscle, notes, start, end)
    if output is not None:
        analysis.save(output)
    notes.announce()
    return analysis


def solve_muscle_forces(
    record: ResultRecord,
    options: MuscleOptions,
    notes: Notes,
    start: float | None = None,
    end: float | None = None,
) -> MuscleForces:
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
    inherit_verdict(window, notes)
    summary |= {"findings": _findings(summary, tables), **notes_summary(notes)}
    summary["verdict"] = verdict_of(notes.diagnostics)._asdict()
    if window.ground is not None:
        summary["load_origin"] = origin_spans(window.ground)
    return MuscleForces(
        AnalysisRecord("muscles", result_digest(record), summary, tables, origin_remarks(window)),
        scene=window,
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
    if full := np.array(activations.labels)[np.any(activations.values > 0.999, axis=0)].tolist():
        lines.append(f"These muscles reach full activation: {listing(full)}.")
    if summary["reserves"]:
        largest = max(summary["reserves"], key=lambda row: row["peak"])
        lines.append(
            f"The largest reserve is {largest['peak']:.1f} N m, at {largest['coordinate']}."
        )
    return lines
