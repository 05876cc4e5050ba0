"""One trial of a batch, from its job to its folder and its row."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from natgait._batch.fingerprints import current_record, fingerprint
from natgait._batch.plan import Job
from natgait._batch.subjects import deserialize_body, serialize_body
from natgait._report.findings import GAIT_MEASURES
from natgait._report.result import result_page
from natgait._stages.body_parameters import SharedBody
from natgait._stages.dynamic_fit import FitContext
from natgait._stages.muscles import INHERITED, solve_muscle_forces
from natgait._stages.read import Sources
from natgait._workflows.inverse_dynamics import from_motion
from natgait._workflows.result import Result, write
from natgait._workflows.run import from_markers
from natgait._workflows.run_tool import run_tool
from natgait._workflows.validate import failed_comparison, validate, write_comparison
from natgait.bridge.native.study import FILES
from natgait.bridge.output import publish
from natgait.bridge.setups.analyze_setup import read_analyze_setup
from natgait.bridge.setups.id_setup import read_id_setup
from natgait.bridge.setups.links import ANALYZE, ID, IK, SCALE, SetupFiles, read_setup_files
from natgait.bridge.text import escape_surrogates
from natgait.core.advice import Command
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, MassUnknown
from natgait.core.notes import Notes
from natgait.core.options import FORMS, Options
from natgait.results.analysis_folder import find_analyses, result_digest
from natgait.results.batch_folder import PLOTLY, TOOLS, VALIDATION, write_trial
from natgait.results.cycles import count_cycles
from natgait.results.folder import REPORT
from natgait.results.record import ResultRecord

Row = dict[str, Any]
# The findings that STUDY.toml can settle, which are also printed as their trial ends.
_STUDY_FILE_CODES = ("mass-from-plates", "static-ambiguous")
# Any mass (kg) will do to find what the plates carry.
_PLACEHOLDER_MASS = 70.0
_STUDY = Command.from_arguments([*FORMS, *FILES], is_study=True)


def run_job(job: Job, output: Path, reports: bool) -> Row:
    """Run a trial unless its folder holds the outcome of the same inputs and settings."""
    try:
        if job.error:
            raise InputError(job.error)
        if job.is_first_pass:
            return _first_pass(job, output)
        key = fingerprint(job, reports)
        if (record := current_record(job, output, key)) and record.pool == job.pool:
            return {**record.row, "kept": True}
        # The files are written to a temporary folder and then published at once.
        with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
            row = _write_trial_files(job, Path(name), reports)
            files = {
                escape_surrogates(p.relative_to(name).as_posix()): p.read_bytes()
                for p in Path(name).rglob("*")
                if p.is_file()
            }
        write_trial(output, files, key, job.pool, row, job.protected)
        return row
    except MassUnknown as error:
        return job.failure(f"{error}; in a batch, set mass in STUDY.toml")
    except InputError as error:
        return job.failure(str(error))
    except Exception as error:
        return job.failure(f"a fault in natgait itself: {type(error).__name__}: {error}")


def _first_pass(job: Job, output: Path) -> Row:
    """Estimate the subject's body from the trial, if it can be fitted. No file is kept."""
    bodies: list[SharedBody] = []
    with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
        _analyse_job(job, Path(name), FitContext(on_body_estimate=bodies.append), Notes())
    return {"trial": job.name, "body": serialize_body(bodies[-1]) if bodies else None}


def _from_markers(given: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    files = {key: given[key] for key in ("trial", "model", "static", "loads") if key in given}
    return from_markers(Sources(**files), Options.of(given), fitting, notes)


def _from_motion(given: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    model, motion, loads = given["model"], given["motion"], given.get("loads")
    return from_motion(model, motion, loads, Options.of(given), fitting, notes)


def _analyse_job(
    job: Job, folder: Path, fitting: FitContext, notes: Notes
) -> tuple[list[SetupFiles], Result | None]:
    """The job's setups, and its result unless they stop short of dynamics.

    What `notes` hold already, and all that is found on the way, counts in the result's verdict.
    """
    options: dict[str, Any] = job.options
    chain = [_read_setup(Path(text)) for text in options.get("setups", ())]
    if chain:
        return chain, _run_setups(chain, options, folder / TOOLS, fitting, notes)
    if "motion" not in options:
        return chain, _analyse_recording(options, fitting, notes)
    if "model" not in options:
        raise InputError("a motion needs a model in STUDY.toml", options["motion"])
    return chain, _from_motion(options, fitting, notes)


def _write_trial_files(job: Job, folder: Path, reports: bool) -> Row:
    trial_notes, options = Notes(command=_STUDY), job.options
    trial_notes.add(*job.diagnostics, *job.body_diagnostics)
    chain, result = _analyse_job(
        job, folder, FitContext(deserialize_body(job.body) if job.body else None), trial_notes
    )
    # The verdict is final. What the muscles and the validation find is only listed.
    notes = Notes()
    notes.extend(trial_notes)
    row: Row = {"trial": job.name, "status": "done", "cause": ""}
    if result is not None:
        record = replace(result._record, trial=replace(result._record.trial, title=job.name))
        row, muscles = row | _table_cells(record), None
        if options.get("muscles"):
            muscle_notes = Notes(command=_STUDY)
            muscles, _ = solve_muscle_forces(record, Options.of(options).muscle, muscle_notes)
            notes.add(*(x for x in muscle_notes.diagnostics if x.code != INHERITED))
        write(folder, record, page=False, muscles=muscles)
    if mode := options.get("validate"):
        row["validation"] = _validate_trial(chain, result, mode, folder, notes)
    if result is not None and reports:
        shared = "../" * len(Path(job.name).parts) + PLOTLY
        publish(folder, {REPORT: result_page(record, find_analyses(record, folder), shared)})
    return row | {
        "warnings": list(map(escape_surrogates, notes.warnings)),
        "advice": [
            escape_surrogates(x.text) for x in notes.diagnostics if x.code in _STUDY_FILE_CODES
        ],
        "report": result is not None and reports,
    }


def _table_cells(record: ResultRecord) -> Row:
    """A result's cells in the batch's table."""
    figures, cycles = record.figures, count_cycles(record)
    markers, residual = figures.marker_errors, figures.plates_against_motion
    return {
        "start": float(record.time[0]),
        "end": float(record.time[-1]),
        "verdict": record.verdict.grade,
        "reasons": list(map(escape_surrogates, record.verdict.reasons)),
        "mass": record.model.mass,
        "sharing": record.trial.settings["sharing"],
        "marker_rms": markers and markers.rms,
        "plates_against_motion": residual and residual.force_rms,
        **{key: getattr(figures.gait, key, None) for key in GAIT_MEASURES},
        "cycles_on_plates": cycles["plates"],
        "cycles_estimated": cycles["estimated"],
    }


def _read_setup(path: Path) -> SetupFiles:
    if not path.is_file() or (setup_files := read_setup_files(path)) is None:
        raise InputError(
            "is not a Scale, inverse kinematics, inverse dynamics or Analyze setup", path
        )
    return setup_files


def _analyse_recording(options: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    """The result of a trial with markers. One without a mass takes what its plates carry."""
    before = Notes(list(notes.inferences), list(notes.diagnostics))
    try:
        return _from_markers(options, fitting, notes)
    except MassUnknown:
        unfitted = options | {"mass": _PLACEHOLDER_MASS, "sharing": "measured"}
        residual = _from_markers(unfitted, fitting, Notes())._record.figures.plates_against_motion
        if residual is None or not (mass := residual.mass):
            raise
    notes.inferences, notes.diagnostics = before.inferences, before.diagnostics
    notes.warn(
        "mass-from-plates",
        f"no file gives the subject's mass, so it is the {mass:.1f} kg that the plates carry in "
        "this trial",
        "Set mass in STUDY.toml",
    )
    return _from_markers(options | {"mass": mass}, fitting, notes)


def _run_setups(
    chain: list[SetupFiles],
    options: dict[str, Any],
    folder: Path,
    fitting: FitContext,
    notes: Notes,
) -> Result | None:
    """Run the setups into `folder`, each on what the one before made."""
    produced: dict[str, Path] = {}
    model = motion = dynamics = None
    for setup_files in chain:
        setup_model = (
            produced.get(str(setup_files.model).casefold())
            if setup_files.model
            else model or options.get("model")
        )
        setup_motion = (
            produced.get(str(setup_files.motion).casefold())
            if setup_files.tool == ANALYZE
            else motion
        )
        output = run_tool(
            setup_files.path,
            folder,
            model=setup_model,
            motion=setup_motion,
            angles=options.get("angles"),
        )
        if setup_files.tool == ID:
            dynamics = read_id_setup(
                setup_files.path, Notes(), setup_model and Path(setup_model), motion
            )
        for diagnostic in output._diagnostics:
            # A static trial's times are not this trial's.
            is_static = setup_files.tool == SCALE
            notes.add(
                replace(diagnostic, template=diagnostic.message, times=())
                if is_static
                else diagnostic
            )
        by_name = {path.name.casefold(): path for path in output.files}
        outputs = {
            str(p).casefold(): by_name[p.name.casefold()]
            for p in setup_files.outputs
            if p.name.casefold() in by_name
        }
        produced |= outputs
        if setup_files.tool == SCALE:
            model = next(
                iter(outputs.values()), next(p for p in output.files if p.suffix == ".osim")
            )
        elif setup_files.tool == IK:
            motion, model = next(iter(outputs.values()), None), setup_model or setup_files.model
    if (setup := dynamics) is None:
        return None
    start, end = (time if math.isfinite(time) else None for time in setup.time_range)
    files = {"model": setup.model, "motion": setup.motion, "loads": setup.loads}
    as_set_up = {"lowpass": setup.lowpass, "start": start, "end": end, "hold_missing": True}
    return _from_motion(as_set_up | options | files, fitting, notes)


def _has_inputs(setup_files: SetupFiles) -> bool:
    return all(
        path.is_file()
        for path in (setup_files.model, setup_files.motion, *setup_files.forces)
        if path
    )


def _existing_output(setup_files: SetupFiles) -> Path | None:
    """The file, or for an Analyze setup the folder, that OpenSim has written for a setup."""
    if setup_files.tool != ANALYZE:
        return next((path for path in setup_files.outputs[:1] if path.is_file()), None)
    results = read_analyze_setup(setup_files.path, Notes()).results
    return results if any(results.glob("*.sto")) else None


def _validate_trial(
    chain: list[SetupFiles], result: Result | None, mode: bool | str, folder: Path, notes: Notes
) -> str:
    """Validate each setup against the lab's own output or live OpenSim, or else the result."""
    live = mode != "existing"
    checks: list[tuple[str, Path, Path | None, Path | None]] = []
    obstacles: dict[str, str] = {}
    for setup_files in chain:
        name = {SCALE: "scale", IK: "ik", ID: "id"}.get(setup_files.tool, setup_files.path.stem)
        runnable = _has_inputs(setup_files) and (
            setup_files.tool in (SCALE, ANALYZE) or setup_files.model is not None
        )
        existing = _existing_output(setup_files) if runnable and mode != "opensim" else None
        if runnable and (existing or live):
            checks.append((name, setup_files.path, existing, None))
        elif live and result is not None and setup_files.tool == IK:
            # The laboratory has not kept its scaled model, so both programs get natgait's.
            checks.append((name, setup_files.path, None, folder / "model.osim"))
        elif not (
            live and result is not None and setup_files.tool == ID
        ):  # The result stands for it.
            checks.append((name, setup_files.path, None, None))
            lacking = "OpenSim's output" if runnable else "a file that the setup reads"
            obstacles[name] = f"{lacking} is not in the laboratory's folder"
    if result is not None and live and "id" not in (name for name, *_ in checks):
        checks.append(("result", folder, None, None))
    if not checks:
        notes.warn(
            "nothing-to-validate",
            "there is nothing of OpenSim's to validate against",
            "Install OpenSim, or keep its outputs beside the setups",
            grade=Grade.MINOR,
        )
        return "none"
    failures = []
    for name, target, reference, model in checks:
        try:
            if name in obstacles:
                raise InputError(obstacles[name])
            comparison = validate(target, reference, model=model)
        except InputError as error:
            notes.warn(
                "validation-not-run",
                f"{name} could not be validated: {error.cause}",
                "Run `natgait validate` on it for the details",
            )
            comparison = failed_comparison(target, error.cause)
        owner = (
            result_digest(result._record) if result is not None and name in ("id", "result") else ""
        )
        write_comparison(folder / f"{VALIDATION}{name}", comparison, owner, ())
        failures += [name] * (not comparison.passed)
    return f"failed: {', '.join(failures)}" if failures else "passed"
