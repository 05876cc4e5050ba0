"""One trial of a batch, from its job to its folder and its row."""

import hashlib
import json
import math
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from natgait._batch.plan import Job
from natgait._batch.subjects import packed, unpacked
from natgait._report.page import PLOTLY
from natgait._report.result import result_page
from natgait._stages.fitted_body import SharedBody
from natgait._stages.fitting import Fitting
from natgait._stages.reading import companions_of
from natgait._stages.recorded import Sources
from natgait._workflows.inverse_dynamics import from_motion
from natgait._workflows.muscles import recruited
from natgait._workflows.result import Result, write
from natgait._workflows.run import from_markers
from natgait._workflows.run_tool import run_tool
from natgait._workflows.validate import validate, write_comparison
from natgait.bridge.native.analysis_folder import analyses_of, analysis_files, identity
from natgait.bridge.native.result_folder import REPORT
from natgait.bridge.native.study import FILES
from natgait.bridge.output import publish
from natgait.bridge.setups.analyze_setup import read_analyze_setup
from natgait.bridge.setups.id_setup import read_id_setup
from natgait.bridge.setups.links import ANALYZE, ID, IK, SCALE, Links, links_of, referenced
from natgait.bridge.text import json_text, read_text
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, MassUnknown
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.results.replay import Replay

STAMP = "batch.json"
Row = dict[str, Any]


def do(job: Job, output: Path, reports: bool) -> Row:
    """Run a trial unless its folder holds the outcome of the same inputs and settings."""
    folder = output / job.name
    try:
        if job.fault:
            raise InputError(job.fault)
        if job.survey:
            return _surveyed(job, output)
        key, earlier = fingerprint(job, reports), _stamp(folder)
        if is_kept(job, output, key):
            return {**earlier["row"], "kept": True}
        # All is made apart and then published at once, with the stamp last.
        with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
            row = _made(job, Path(name), reports)
            files = {
                p.relative_to(name).as_posix(): p.read_bytes()
                for p in Path(name).rglob("*")
                if p.is_file()
            }
        sizes = {name: len(data) for name, data in files.items()}
        stamp = json_text({"format_version": 1, "fingerprint": key, "files": sizes, "row": row})
        stale = [
            name
            for name in earlier.get("files", ())
            if name not in files and ".." not in name and not Path(name).is_absolute()
        ]
        publish(folder, {**files, STAMP: stamp}, (), stale)
        return row
    except MassUnknown as error:
        return job.failure(f"{error}; in a batch, set mass in STUDY.toml")
    except InputError as error:
        return job.failure(str(error))
    except Exception as error:
        return job.failure(f"a fault in natgait itself: {type(error).__name__}: {error}")


def is_kept(job: Job, output: Path, key: str) -> bool:
    """Whether the trial's folder holds all of the outcome for the fingerprint `key`."""
    folder = output / job.name
    earlier = _stamp(folder)
    return earlier.get("fingerprint") == key and all(
        (folder / name).is_file() and (name == REPORT or (folder / name).stat().st_size == size)
        for name, size in earlier["files"].items()
    )


def _surveyed(job: Job, output: Path) -> Row:
    """What the trial says of its subject's body, if it can be fitted. Nothing is kept."""
    bodies: list[SharedBody] = []
    with TemporaryDirectory(prefix=".natgait-", dir=output) as name:
        _analysed(job, Path(name), Fitting(found=bodies.append), Notes())
    return {"trial": job.name, "body": packed(bodies[-1]) if bodies else None}


def _stamp(folder: Path) -> dict[str, Any]:
    with suppress(ValueError):
        found = json.loads(read_text(folder / STAMP))
        if isinstance(found, dict) and {"files", "row"} <= found.keys():
            return found
    return {}


def fingerprint(job: Job, reports: bool) -> str:
    """Of the settings and of the inputs' contents. Where the inputs lie makes no difference."""
    options, paths = dict(job.options), list[Path]()
    for key in (key for key in (*FILES, "setups") if isinstance(options.get(key), str | list)):
        named = [
            Path(text)
            for text in (options[key] if isinstance(options[key], list) else [options[key]])
        ]
        options[key] = [path.name for path in named]
        paths += [
            other
            for path in named
            if path.is_file()
            for other in (*referenced(path), *companions_of(path))
        ]
    if options.get("validate"):
        paths += [
            p
            for text in job.options.get("setups", ())
            if (x := links_of(Path(text)))
            for p in x.outputs
            if p.is_file()
        ]
    digest = hashlib.sha256(
        json.dumps([version("natgait"), options, reports, job.peers], sort_keys=True).encode()
    )
    for path in dict.fromkeys(paths):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _from_markers(given: dict[str, Any], fitting: Fitting) -> Result:
    files = {key: given[key] for key in ("trial", "model", "static", "loads") if key in given}
    return from_markers(Sources(**files), Options.of(given), fitting, Notes())


def _from_motion(given: dict[str, Any], fitting: Fitting) -> Result:
    model, motion, loads = given["model"], given["motion"], given.get("loads")
    return from_motion(model, motion, loads, Options.of(given), fitting, Notes())


def _analysed(
    job: Job, folder: Path, fitting: Fitting, notes: Notes
) -> tuple[list[Links], Result | None]:
    """The job's setups, and its result unless they stop short of dynamics."""
    options: dict[str, Any] = job.options
    chain = [_read(Path(text)) for text in options.get("setups", ())]
    if chain:
        return chain, _setups(chain, options, folder / "tools", fitting, notes)
    if "motion" not in options:
        return chain, _recording(options, fitting, notes)
    if "model" not in options:
        raise InputError("a motion needs a model in STUDY.toml", options["motion"])
    return chain, _from_motion(options, fitting)


def _made(job: Job, folder: Path, reports: bool) -> Row:
    notes, options = Notes(), job.options
    for doubt in job.doubts:
        notes.warn("batch-plan", doubt)
    chain, result = _analysed(job, folder, Fitting(unpacked(job.body) if job.body else None), notes)
    row: Row = {"trial": job.name, "status": "done", "cause": ""}
    if result is not None:
        stored, summary = result._stored, result._stored.summary
        summary["title"] = job.name
        summary["warnings"] = list(dict.fromkeys([*notes.warnings, *summary["warnings"]]))
        for warning in summary["warnings"]:
            notes.warn("result", warning)
        write(folder, stored, (), page=False)
        row |= {
            "start": float(stored.forces.time[0]),
            "end": float(stored.forces.time[-1]),
            "verdict": summary["verdict"]["grade"],
            "reasons": summary["verdict"]["reasons"],
            "mass": summary["model"]["mass"],
            "sharing": summary["settings"]["sharing"],
            "marker_rms": summary.get("marker_errors", {}).get("rms"),
            "plates_against_motion": summary.get("plates_against_motion", {}).get("force_rms"),
            **{key: value for key, value in summary.get("gait", {}).items() if key != "steps"},
        }
        if options.get("muscles"):
            found = recruited(Replay(stored), Options.of(options).muscle, notes)
            publish(folder / "muscles", analysis_files(found._record))
    if mode := options.get("validate"):
        row["validation"] = _validated(chain, result, mode, folder, notes)
    if result is not None and reports:
        shared = "../" * len(Path(job.name).parts) + PLOTLY
        publish(folder, {REPORT: result_page(stored, analyses_of(stored, folder), shared)})
    return row | {"warnings": notes.warnings, "report": result is not None and reports}


def _read(path: Path) -> Links:
    if not path.is_file() or (links := links_of(path)) is None:
        raise InputError(
            "is not a Scale, inverse kinematics, inverse dynamics or Analyze setup", path
        )
    return links


def _recording(options: dict[str, Any], fitting: Fitting, notes: Notes) -> Result:
    try:
        return _from_markers(options, fitting)
    except MassUnknown:
        trial = _from_markers(
            options | {"mass": 70.0, "sharing": "measured"}, fitting
        )._stored.summary
        if not (mass := trial.get("plates_against_motion", {}).get("mass")):
            raise
        notes.warn(
            "mass-from-plates",
            f"this trial needs a mass: set mass in STUDY.toml. For now it is {mass:.1f} kg, which "
            "is what the plates carry in it",
        )
        return _from_markers(options | {"mass": mass}, fitting)


def _setups(
    chain: list[Links], options: dict[str, Any], folder: Path, fitting: Fitting, notes: Notes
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
        for warning in output.warnings:
            notes.warn("tool", warning)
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
    return _from_motion(as_set_up | options | files, fitting)


def _has_inputs(links: Links) -> bool:
    return all(path.is_file() for path in (links.model, links.motion, *links.forces) if path)


def _validated(
    chain: list[Links], result: Result | None, mode: bool | str, folder: Path, notes: Notes
) -> str:
    """Each setup as the laboratory has it, against its own output or OpenSim; or else the
    result.
    """
    checks: list[tuple[str, Path, Path | None]] = []
    for links in chain:
        if links.tool == ANALYZE:
            results = (
                read_analyze_setup(links.path, Notes()).results if _has_inputs(links) else None
            )
            existing = (
                results if results and any(results.glob("*.sto")) and mode != "opensim" else None
            )
            if results and (existing or mode != "existing"):
                checks.append((links.path.stem, links.path, existing))
            continue
        existing = next((p for p in links.outputs[:1] if p.is_file() and mode != "opensim"), None)
        if (
            _has_inputs(links)
            and (existing or mode != "existing")
            and (links.model or links.tool == SCALE)
        ):
            checks.append(({SCALE: "scale", IK: "ik", ID: "id"}[links.tool], links.path, existing))
    if result is not None and mode != "existing" and "id" not in (name for name, *_ in checks):
        checks.append(("result", folder, None))
    if not checks:
        notes.warn(
            "nothing-to-validate",
            "there is nothing of OpenSim's to validate against",
            "Install OpenSim, or keep its outputs beside the setups",
            grade=Grade.MINOR,
        )
        return "none"
    failures = []
    for name, target, reference in checks:
        try:
            comparison = validate(target, reference)
        except InputError as error:
            notes.warn(
                "validation-not-run",
                f"{name} could not be validated: {error.cause}",
                "Run `natgait validate` on it for the details",
            )
            failures.append(name)
            continue
        owner = identity(result._stored) if result is not None and name in ("id", "result") else ""
        write_comparison(folder / f"validation_{name}", comparison, owner, ())
        failures += [name] * (not comparison.passed)
    return f"failed: {', '.join(failures)}" if failures else "passed"
