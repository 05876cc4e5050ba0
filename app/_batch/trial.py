"""One trial of a batch, from its job to its folder and its row."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from natgait._batch.fingerprints import current_record, fingerprint
from natgait._batch.plan import Job
from natgait._batch.subjects import packed, unpacked
from natgait._report.findings import GAIT_MEASURES
from natgait._report.result import result_page
from natgait._stages.body_parameters import SharedBody
from natgait._stages.dynamic_fit import FitContext
from natgait._stages.recorded import Sources
from natgait._workflows.analysis import INHERITED
from natgait._workflows.inverse_dynamics import from_motion
from natgait._workflows.muscles import solve_muscle_forces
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
_FOR_THE_STUDY = ("mass-from-plates", "static-ambiguous")
# Any mass (kg) will do to find what the plates carry.
_TRIAL_MASS = 70.0
_STUDY = Command.taking([*FORMS, *FILES], is_study=True)


def do(job: Job, output: Path, reports: bool) -> Row:
    """Run a trial unless its folder holds the outcome of the same inputs and settings."""
    try:
        if job.fault:
            raise InputError(job.fault)
        if job.survey:
            return _surveyed(job, output)
        key = fingerprint(job, reports)
        if (record := current_record(job, output, key)) and record.pool == job.pool:
            return {**record.row, "kept": True}
        # All is made apart and then published at once.
        with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
            row = _made(job, Path(name), reports)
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


def _surveyed(job: Job, output: Path) -> Row:
    """What the trial says of its subject's body, if it can be fitted. Nothing is kept."""
    bodies: list[SharedBody] = []
    with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
        _analysed(job, Path(name), FitContext(on_body_estimate=bodies.append), Notes())
    return {"trial": job.name, "body": packed(bodies[-1]) if bodies else None}


def _from_markers(given: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    files = {key: given[key] for key in ("trial", "model", "static", "loads") if key in given}
    return from_markers(Sources(**files), Options.of(given), fitting, notes)


def _from_motion(given: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    model, motion, loads = given["model"], given["motion"], given.get("loads")
    return from_motion(model, motion, loads, Options.of(given), fitting, notes)


def _analysed(
    job: Job, folder: Path, fitting: FitContext, notes: Notes
) -> tuple[list[SetupFiles], Result | None]:
    """The job's setups, and its result unless they stop short of dynamics.

    What `notes` hold already, and all that is found on the way, counts in the result's verdict.
    """
    options: dict[str, Any] = job.options
    chain = [_read(Path(text)) for text in options.get("setups", ())]
    if chain:
        return chain, _setups(chain, options, folder / TOOLS, fitting, notes)
    if "motion" not in options:
        return chain, _recording(options, fitting, notes)
    if "model" not in options:
        raise InputError("a motion needs a model in STUDY.toml", options["motion"])
    return chain, _from_motion(options, fitting, notes)


def _made(job: Job, folder: Path, reports: bool) -> Row:
    own, options = Notes(command=_STUDY), job.options
    own.add(*job.doubts, *job.body_doubts)
    chain, result = _analysed(
        job, folder, FitContext(unpacked(job.body) if job.body else None), own
    )
    # The verdict is now given. What muscles and validation find is theirs, and only listed.
    notes = Notes()
    notes.extend(own)
    row: Row = {"trial": job.name, "status": "done", "cause": ""}
    if result is not None:
        stored = replace(result._stored, trial=replace(result._stored.trial, title=job.name))
        row, muscles = row | _figures(stored), None
        if options.get("muscles"):
            of_muscles = Notes(command=_STUDY)
            muscles = solve_muscle_forces(stored, Options.of(options).muscle, of_muscles)._record
            notes.add(*(x for x in of_muscles.diagnostics if x.code != INHERITED))
        write(folder, stored, page=False, muscles=muscles)
    if mode := options.get("validate"):
        row["validation"] = _validated(chain, result, mode, folder, notes)
    if result is not None and reports:
        shared = "../" * len(Path(job.name).parts) + PLOTLY
        publish(folder, {REPORT: result_page(stored, find_analyses(stored, folder), shared)})
    return row | {
        "warnings": list(map(escape_surrogates, notes.warnings)),
        "advice": [
            escape_surrogates(x.text) for x in notes.diagnostics if x.code in _FOR_THE_STUDY
        ],
        "report": result is not None and reports,
    }


def _figures(result: ResultRecord) -> Row:
    """A result's cells in the batch's table."""
    figures, cycles = result.figures, count_cycles(result)
    markers, residual = figures.marker_errors, figures.plates_against_motion
    return {
        "start": float(result.time[0]),
        "end": float(result.time[-1]),
        "verdict": result.verdict.grade,
        "reasons": list(map(escape_surrogates, result.verdict.reasons)),
        "mass": result.model.mass,
        "sharing": result.trial.settings["sharing"],
        "marker_rms": markers and markers.rms,
        "plates_against_motion": residual and residual.force_rms,
        **{key: getattr(figures.gait, key, None) for key in GAIT_MEASURES},
        "cycles_on_plates": cycles["plates"],
        "cycles_estimated": cycles["estimated"],
    }


def _read(path: Path) -> SetupFiles:
    if not path.is_file() or (links := read_setup_files(path)) is None:
        raise InputError(
            "is not a Scale, inverse kinematics, inverse dynamics or Analyze setup", path
        )
    return links


def _recording(options: dict[str, Any], fitting: FitContext, notes: Notes) -> Result:
    """The result of a trial with markers. One without a mass takes what its plates carry."""
    before = Notes(list(notes.inferences), list(notes.diagnostics))
    try:
        return _from_markers(options, fitting, notes)
    except MassUnknown:
        unfitted = options | {"mass": _TRIAL_MASS, "sharing": "measured"}
        residual = _from_markers(unfitted, fitting, Notes())._stored.figures.plates_against_motion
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


def _setups(
    chain: list[SetupFiles],
    options: dict[str, Any],
    folder: Path,
    fitting: FitContext,
    notes: Notes,
) -> Result | None:
    """Run the setups into `folder`, each on what the one before made."""
    made: dict[str, Path] = {}
    model = motion = dynamics = None
    for links in chain:
        named = (
            made.get(str(links.model).casefold()) if links.model else model or options.get("model")
        )
        moving = made.get(str(links.motion).casefold()) if links.tool == ANALYZE else motion
        output = run_tool(
            links.path, folder, model=named, motion=moving, angles=options.get("angles")
        )
        if links.tool == ID:
            dynamics = read_id_setup(links.path, Notes(), named and Path(named), motion)
        for found in output._diagnostics:
            # A static trial's times are not this trial's.
            is_static = links.tool == SCALE
            notes.add(replace(found, template=found.message, times=()) if is_static else found)
        by_name = {path.name.casefold(): path for path in output.files}
        own = {
            str(p).casefold(): by_name[p.name.casefold()]
            for p in links.outputs
            if p.name.casefold() in by_name
        }
        made |= own
        if links.tool == SCALE:
            model = next(iter(own.values()), next(p for p in output.files if p.suffix == ".osim"))
        elif links.tool == IK:
            motion, model = next(iter(own.values()), None), named or links.model
    if (setup := dynamics) is None:
        return None
    start, end = (time if math.isfinite(time) else None for time in setup.time_range)
    files = {"model": setup.model, "motion": setup.motion, "loads": setup.loads}
    as_set_up = {"lowpass": setup.lowpass, "start": start, "end": end, "hold_missing": True}
    return _from_motion(as_set_up | options | files, fitting, notes)


def _has_inputs(links: SetupFiles) -> bool:
    return all(path.is_file() for path in (links.model, links.motion, *links.forces) if path)


def _existing_output(links: SetupFiles) -> Path | None:
    """The file, or for an Analyze setup the folder, that OpenSim has written for a setup."""
    if links.tool != ANALYZE:
        return next((path for path in links.outputs[:1] if path.is_file()), None)
    results = read_analyze_setup(links.path, Notes()).results
    return results if any(results.glob("*.sto")) else None


def _validated(
    chain: list[SetupFiles], result: Result | None, mode: bool | str, folder: Path, notes: Notes
) -> str:
    """Each setup as the laboratory has it, against its own output or OpenSim; or else the
    result.
    """
    live = mode != "existing"
    checks: list[tuple[str, Path, Path | None, Path | None]] = []
    obstacles: dict[str, str] = {}
    for links in chain:
        name = {SCALE: "scale", IK: "ik", ID: "id"}.get(links.tool, links.path.stem)
        runnable = _has_inputs(links) and (
            links.tool in (SCALE, ANALYZE) or links.model is not None
        )
        existing = _existing_output(links) if runnable and mode != "opensim" else None
        if runnable and (existing or live):
            checks.append((name, links.path, existing, None))
        elif live and result is not None and links.tool == IK:
            # The laboratory has not kept its scaled model, so both programs get natgait's.
            checks.append((name, links.path, None, folder / "model.osim"))
        elif not (live and result is not None and links.tool == ID):  # The result stands for it.
            checks.append((name, links.path, None, None))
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
            result_digest(result._stored) if result is not None and name in ("id", "result") else ""
        )
        write_comparison(folder / f"{VALIDATION}{name}", comparison, owner, ())
        failures += [name] * (not comparison.passed)
    return f"failed: {', '.join(failures)}" if failures else "passed"
