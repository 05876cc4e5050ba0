"""Finding a batch's work, in a folder or in a study file."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from natgait._batch.statics import paired
from natgait.bridge.native.study import LABEL_KEYS, SOURCES, Study, read_study
from natgait.bridge.setups.links import ANALYZE, ID, IK, SCALE, SetupFiles, read_setup_files
from natgait.bridge.text import escape_surrogates
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import InputError
from natgait.results.batch_folder import MARKER, OWN_NAMES
from natgait.results.folder import SUMMARY


@dataclass(frozen=True)
class Job:
    """One trial. `options` hold its "trial", "motion" or "setups", and all else, as JSON can.

    `doubts` are findings about the plan. With a `fault`, the trial fails without running. If the
    subject has other trials, `peers` is a digest of them all; the trial is then run as a `survey`
    of the body, and again with the `body` that they share. `pool` names the trials whose surveys
    succeeded, and `body_doubts` say why this one has a body of its own. `protected` are
    the files in the output that some job reads, and that must therefore stay. The `labels` for a
    study have no part in its result.
    """

    name: str
    options: dict[str, Any]
    doubts: tuple[Diagnostic, ...] = ()
    fault: str = ""
    peers: str = ""
    survey: bool = False
    body: dict[str, Any] | None = None
    pool: tuple[str, ...] = ()
    body_doubts: tuple[Diagnostic, ...] = ()
    protected: tuple[Path, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)

    def failure(self, cause: str) -> dict[str, Any]:
        """Its row in the batch's table, if it fails."""
        warnings = [escape_surrogates(doubt.text) for doubt in self.doubts]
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
    own = [path for path in source.iterdir() if path.name.lower() == "study.toml"]
    return read_study(own[0]) if own else Study(Path(os.path.normpath(source.absolute())))


def plan(source: Path) -> list[Job]:
    study = read_source(source)
    if study.folder is not None and not study.folder.is_dir():
        raise InputError(f"names the folder {study.folder}, which does not exist", source)
    listed = [_listed(own) for own in study.trials]
    taken = {_source_of(job) for job in listed}
    jobs = [
        *(
            job
            for job in (_found(study.folder) if study.folder else ())
            if _source_of(job) not in taken
        ),
        *listed,
    ]
    if not jobs:
        raise InputError("holds no OpenSim setup files, and no C3D trials", source)
    result, names, unused = [], set(OWN_NAMES), set(study.subjects)
    for job in jobs:
        name = base = _safe(escape_surrogates(job.name))
        for number in range(2, len(jobs) + 4):
            name = f"{base}_{number}" if name.casefold() in names else name
        names.add(name.casefold())
        options = dict(study.defaults)
        for pattern, own_options in study.subjects.items():
            if name == pattern or name.startswith(f"{pattern}/") or fnmatchcase(name, pattern):
                options |= own_options
                unused.discard(pattern)
        # What the study says overrules what was only found.
        options = options | job.options if job in listed else job.options | options
        if not options.pop("skip", False):
            labels = {
                label: options.pop(key) for key, label in LABEL_KEYS.items() if key in options
            }
            result.append(replace(job, name=name, options=options, labels=labels))
    if unused:
        raise InputError(
            f"[subjects.{min(unused)}] matches no trial; they have names like "
            f"{result[0].name if result else 'folder/trial'}",
            source,
        )
    return result


def _source_of(job: Job) -> str:
    return str(job.options.get("trial") or job.options.get("motion") or job.options["setups"][-1])


def _safe(name: str) -> str:
    """A relative path that any system allows, and that stays inside the output."""
    parts = [
        re.sub(r'[<>:"|?*\x00-\x1f]', "_", part).strip(". ") for part in re.split(r"[/\\]", name)
    ]
    return "/".join(filter(None, parts)) or "trial"


def _listed(options: dict[str, Any]) -> Job:
    path = Path(next(options[key] for key in SOURCES if key in options))
    own = {key: value for key, value in options.items() if key not in ("name", "setup")}
    name = options.get("name", f"{path.parent.name}/{path.stem}")
    if "setup" not in options:
        return Job(name, own)
    beside = [
        links
        for other in sorted(path.parent.glob("*.xml"))
        if isinstance(links := _links(other), SetupFiles)
    ]
    last = next((links for links in beside if links.path == path), None)
    if last is None:
        return Job(name, own | {"setups": [str(path)]})
    *before, last = _chain(last, beside)
    optimising = [x for x in beside if x is not last and set(x.outputs) & set(last.forces)][:1]
    return Job(name, own | {"setups": [str(x.path) for x in (*before, *optimising, last)]})


def _files(folder: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(folder):
        ours = MARKER in files or (SUMMARY in files and "joint_powers.sto" in files)
        folders[:] = [] if ours else sorted(name for name in folders if not name.startswith("."))
        yield from (
            () if ours else (Path(root, name) for name in sorted(files) if not name.startswith("."))
        )


def _links(path: Path) -> SetupFiles | InputError | None:
    try:
        return read_setup_files(path)
    except InputError as error:
        return error
    except OSError:
        return None


def _chain(last: SetupFiles, others: list[SetupFiles]) -> list[SetupFiles]:
    """The setups that make what `last` reads, in the order in which they run, and then `last`."""

    def maker(tool: str, wanted: Path | None) -> list[SetupFiles]:
        key = str(wanted).casefold()
        found = [
            x for x in others if x.tool == tool and key in (str(p).casefold() for p in x.outputs)
        ]
        # Of two that write one file, either may have been last.
        return found if len(found) == 1 else []

    kinematics = maker(IK, last.motion) if last.motion else []
    models = [x.model for x in (last, *kinematics) if x.model]
    scaling = maker(SCALE, models[0]) if models else []
    if not models and last.tool != SCALE:  # OpenSim's window leaves the model out of its setups.
        scaling = [x for x in others if x.tool == SCALE and x.path.parent == last.path.parent]
    return [*(scaling if len(scaling) == 1 else []), *kinematics, last]


def _is_about(analysis: SetupFiles, chain: list[SetupFiles]) -> bool:
    """Whether the chain makes or reads the analysis's motion or forces, and the analysis does not
    write over one of its files.
    """
    known = {str(p).casefold() for links in chain for p in (links.motion, *links.outputs) if p}
    written = {p.name.casefold() for links in chain for p in links.outputs}
    reads = any(str(path).casefold() in known for path in (analysis.motion, *analysis.forces))
    return reads and written.isdisjoint(path.name.casefold() for path in analysis.outputs)


def _found(folder: Path) -> Iterator[Job]:
    files = list(_files(folder))
    read = {
        path: found for path in files if path.suffix.lower() == ".xml" and (found := _links(path))
    }
    setups = [links for links in read.values() if isinstance(links, SetupFiles)]
    makers: dict[str, list[SetupFiles]] = {}
    for links in setups:
        for key in {str(links.path.parent), *(str(p).casefold() for p in links.outputs)}:
            makers.setdefault(key, []).append(links)

    def near(links: SetupFiles) -> list[SetupFiles]:
        first = [x for p in (links.model, links.motion) for x in makers.get(str(p).casefold(), [])]
        second = [y for x in first for y in makers.get(str(x.model).casefold(), [])]
        return list(dict.fromkeys([*first, *second, *makers[str(links.path.parent)]]))

    chains = [_chain(links, near(links)) for links in setups if links.tool != ANALYZE]
    inner = {links for chain in chains for links in chain[:-1]}
    ends = {chain[-1]: chain for chain in chains if chain[-1] not in inner}
    # An analysis follows the trial whose motion it reads. One that reads forces comes last.
    for links in sorted((x for x in setups if x.tool == ANALYZE), key=lambda x: bool(x.forces)):
        owners = [chain for chain in ends.values() if _is_about(links, chain)]
        if owners:
            max(owners, key=lambda chain: any(x.tool == ID for x in chain)).append(links)
        else:
            ends[links] = _chain(links, near(links))
    parents = [last.path.parent for last in ends]
    for (last, chain), parent in zip(ends.items(), parents, strict=True):
        alone = parent != folder and parents.count(parent) == 1
        name = (parent if alone else last.path.with_suffix("")).relative_to(folder).as_posix()
        yield Job(name, {"setups": [str(links.path) for links in chain]})
    for path, error in read.items():
        if isinstance(error, InputError):
            yield Job(
                path.with_suffix("").relative_to(folder).as_posix(),
                {"setups": [str(path)]},
                fault=str(error),
            )
    # A C3D file beside setup files is their raw material.
    recordings = [p for p in files if p.suffix.lower() == ".c3d" and str(p.parent) not in makers]
    for trial, static, doubts in paired(recordings, folder):
        options = {"trial": str(trial)} | ({"static": str(static)} if static else {})
        yield Job(trial.with_suffix("").relative_to(folder).as_posix(), options, doubts)
