"""Finding a batch's work, in a folder or in a study file."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from natgait._batch.statics import pair_with_statics
from natgait.bridge.native.study import LABEL_KEYS, SOURCES, Study, read_study
from natgait.bridge.setups.links import ANALYZE, ID, IK, SCALE, SetupFiles, read_setup_files
from natgait.bridge.text import escape_surrogates
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import InputError
from natgait.results.batch_folder import MARKER, OWN_NAMES
from natgait.results.folder import SUMMARY


@dataclass(frozen=True)
class Job:
    """One trial. `options` hold its "trial", "motion" or "setups", and all else, as JSON values.

    `diagnostics` are findings about the plan. With an `error`, the trial fails without running.

    If the subject has other trials, `subject_digest` is a hash of them all, and the trial is run
    twice: once with `is_first_pass`, to estimate the body, and again with the `body` that they
    share. `pool` names the trials whose first pass succeeded, and `body_diagnostics` say why this
    one has a body of its own.

    `protected` are the files in the output that some job reads, and that must therefore stay. The
    `labels` for a study have no part in its result.
    """

    name: str
    options: dict[str, Any]
    diagnostics: tuple[Diagnostic, ...] = ()
    error: str = ""
    subject_digest: str = ""
    is_first_pass: bool = False
    body: dict[str, Any] | None = None
    pool: tuple[str, ...] = ()
    body_diagnostics: tuple[Diagnostic, ...] = ()
    protected: tuple[Path, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)

    def failure(self, cause: str) -> dict[str, Any]:
        """Its row in the batch's table, if it fails."""
        warnings = [escape_surrogates(diagnostic.text) for diagnostic in self.diagnostics]
        return {
            "trial": self.name,
            "status": "failed",
            "cause": escape_surrogates(cause),
            "warnings": warnings,
        }


def read_source(source: Path) -> Study:
    """A study file, or a folder with or without one."""
    if not source.is_dir():
        return read_study(source)
    study_files = [path for path in source.iterdir() if path.name.lower() == "study.toml"]
    return (
        read_study(study_files[0])
        if study_files
        else Study(Path(os.path.normpath(source.absolute())))
    )


def plan_jobs(source: Path) -> list[Job]:
    study = read_source(source)
    if study.folder is not None and not study.folder.is_dir():
        raise InputError(f"names the folder {study.folder}, which does not exist", source)
    listed = [_job_from_entry(entry) for entry in study.trials]
    taken = {_source_of(job) for job in listed}
    jobs = [
        *(
            job
            for job in (_discover_jobs(study.folder) if study.folder else ())
            if _source_of(job) not in taken
        ),
        *listed,
    ]
    if not jobs:
        raise InputError("holds no OpenSim setup files, and no C3D trials", source)
    planned, names, unused = [], set(OWN_NAMES), set(study.subjects)
    for job in jobs:
        name = base = _safe_path(escape_surrogates(job.name))
        for number in range(2, len(jobs) + 4):
            name = f"{base}_{number}" if name.casefold() in names else name
        names.add(name.casefold())
        options = dict(study.defaults)
        for pattern, subject_options in study.subjects.items():
            if name == pattern or name.startswith(f"{pattern}/") or fnmatchcase(name, pattern):
                options |= subject_options
                unused.discard(pattern)
        # What the study says overrules what was only found.
        options = options | job.options if job in listed else job.options | options
        if not options.pop("skip", False):
            labels = {
                label: options.pop(key) for key, label in LABEL_KEYS.items() if key in options
            }
            planned.append(replace(job, name=name, options=options, labels=labels))
    if unused:
        raise InputError(
            f"[subjects.{min(unused)}] matches no trial; they have names like "
            f"{planned[0].name if planned else 'folder/trial'}",
            source,
        )
    return planned


def _source_of(job: Job) -> str:
    return str(job.options.get("trial") or job.options.get("motion") or job.options["setups"][-1])


def _safe_path(name: str) -> str:
    """A relative path that any system allows, and that stays inside the output."""
    parts = [
        re.sub(r'[<>:"|?*\x00-\x1f]', "_", part).strip(". ") for part in re.split(r"[/\\]", name)
    ]
    return "/".join(filter(None, parts)) or "trial"


def _job_from_entry(options: dict[str, Any]) -> Job:
    path = Path(next(options[key] for key in SOURCES if key in options))
    job_options = {key: value for key, value in options.items() if key not in ("name", "setup")}
    name = options.get("name", f"{path.parent.name}/{path.stem}")
    if "setup" not in options:
        return Job(name, job_options)
    neighbours = [
        setup
        for other in sorted(path.parent.glob("*.xml"))
        if isinstance(setup := _try_read_setup(other), SetupFiles)
    ]
    last = next((setup for setup in neighbours if setup.path == path), None)
    if last is None:
        return Job(name, job_options | {"setups": [str(path)]})
    *before, last = _setup_chain(last, neighbours)
    optimising = [x for x in neighbours if x is not last and set(x.outputs) & set(last.forces)][:1]
    return Job(name, job_options | {"setups": [str(x.path) for x in (*before, *optimising, last)]})


def _walk_files(folder: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(folder):
        is_output = MARKER in files or (SUMMARY in files and "joint_powers.sto" in files)
        folders[:] = (
            [] if is_output else sorted(name for name in folders if not name.startswith("."))
        )
        yield from (
            ()
            if is_output
            else (Path(root, name) for name in sorted(files) if not name.startswith("."))
        )


def _try_read_setup(path: Path) -> SetupFiles | InputError | None:
    try:
        return read_setup_files(path)
    except InputError as error:
        return error
    except OSError:
        return None


def _setup_chain(last: SetupFiles, others: list[SetupFiles]) -> list[SetupFiles]:
    """The setups that make what `last` reads, in the order in which they run, and then `last`."""

    def producers(tool: str, wanted: Path | None) -> list[SetupFiles]:
        key = str(wanted).casefold()
        matches = [
            x for x in others if x.tool == tool and key in (str(p).casefold() for p in x.outputs)
        ]
        # Of two that write one file, either may have been last.
        return matches if len(matches) == 1 else []

    kinematics = producers(IK, last.motion) if last.motion else []
    models = [x.model for x in (last, *kinematics) if x.model]
    scaling = producers(SCALE, models[0]) if models else []
    if not models and last.tool != SCALE:  # OpenSim's window leaves the model out of its setups.
        scaling = [x for x in others if x.tool == SCALE and x.path.parent == last.path.parent]
    return [*(scaling if len(scaling) == 1 else []), *kinematics, last]


def _belongs_to_chain(analysis: SetupFiles, chain: list[SetupFiles]) -> bool:
    """Whether the chain makes or reads the analysis's motion or forces, and the analysis does not
    write over one of its files.
    """
    known = {str(p).casefold() for setup in chain for p in (setup.motion, *setup.outputs) if p}
    written = {p.name.casefold() for setup in chain for p in setup.outputs}
    reads = any(str(path).casefold() in known for path in (analysis.motion, *analysis.forces))
    return reads and written.isdisjoint(path.name.casefold() for path in analysis.outputs)


def _discover_jobs(folder: Path) -> Iterator[Job]:
    files = list(_walk_files(folder))
    parsed_setups = {
        path: parsed
        for path in files
        if path.suffix.lower() == ".xml" and (parsed := _try_read_setup(path))
    }
    setups = [setup for setup in parsed_setups.values() if isinstance(setup, SetupFiles)]
    producers: dict[str, list[SetupFiles]] = {}
    for setup in setups:
        for key in {str(setup.path.parent), *(str(p).casefold() for p in setup.outputs)}:
            producers.setdefault(key, []).append(setup)

    def linked_setups(setup: SetupFiles) -> list[SetupFiles]:
        first = [
            x for p in (setup.model, setup.motion) for x in producers.get(str(p).casefold(), [])
        ]
        second = [y for x in first for y in producers.get(str(x.model).casefold(), [])]
        return list(dict.fromkeys([*first, *second, *producers[str(setup.path.parent)]]))

    chains = [
        _setup_chain(setup, linked_setups(setup)) for setup in setups if setup.tool != ANALYZE
    ]
    inner = {setup for chain in chains for setup in chain[:-1]}
    ends = {chain[-1]: chain for chain in chains if chain[-1] not in inner}
    # An analysis follows the trial whose motion it reads. One that reads forces comes last.
    for setup in sorted((x for x in setups if x.tool == ANALYZE), key=lambda x: bool(x.forces)):
        trial_chains = [chain for chain in ends.values() if _belongs_to_chain(setup, chain)]
        if trial_chains:
            max(trial_chains, key=lambda chain: any(x.tool == ID for x in chain)).append(setup)
        else:
            ends[setup] = _setup_chain(setup, linked_setups(setup))
    parents = [last.path.parent for last in ends]
    for (last, chain), parent in zip(ends.items(), parents, strict=True):
        alone = parent != folder and parents.count(parent) == 1
        name = (parent if alone else last.path.with_suffix("")).relative_to(folder).as_posix()
        yield Job(name, {"setups": [str(setup.path) for setup in chain]})
    for path, error in parsed_setups.items():
        if isinstance(error, InputError):
            yield Job(
                path.with_suffix("").relative_to(folder).as_posix(),
                {"setups": [str(path)]},
                error=str(error),
            )
    # A C3D file beside setup files is the source of their inputs, and no trial of its own.
    recordings = [p for p in files if p.suffix.lower() == ".c3d" and str(p.parent) not in producers]
    for trial, static, diagnostics in pair_with_statics(recordings, folder):
        options = {"trial": str(trial)} | ({"static": str(static)} if static else {})
        yield Job(trial.with_suffix("").relative_to(folder).as_posix(), options, diagnostics)
