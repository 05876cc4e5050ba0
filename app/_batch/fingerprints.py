"""Telling whether a trial's stored result is what running it now would give."""

import hashlib
import json
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from natgait._batch.plan import Job
from natgait._stages.read import companions_of
from natgait.bridge.native.study import FILES
from natgait.bridge.setups.links import input_files, read_setup_files
from natgait.results.batch_folder import TrialRecord, read_record

# natgait itself, and the subpackages that an editable install keeps in folders of their own.
_PACKAGES = (
    *("", "bridge", "converters", "core", "models"),
    *("results", "solver", "subject", "validation"),
)
_SOURCE_SUFFIXES = (".py", ".toml", ".json", ".html", ".css", ".js")


@cache
def program_digest() -> str:
    """A hash of natgait's own files, since installs from two commits can share a version."""
    digests = set()
    for package in _PACKAGES:
        for folder in import_module(f"natgait.{package}".rstrip(".")).__path__:
            paths = (p for p in Path(folder).rglob("*") if p.suffix in _SOURCE_SUFFIXES)
            texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
            digests |= {hashlib.sha256(text).hexdigest() for text in texts}
    return hashlib.sha256(" ".join([version("natgait"), *sorted(digests)]).encode()).hexdigest()


def named_files(job: Job) -> dict[str, list[Path]]:
    """The files that a job's options name, by the option."""
    given = {key: job.options.get(key) for key in (*FILES, "setups")}
    return {
        key: [Path(text) for text in (value if isinstance(value, list) else [value])]
        for key, value in given.items()
        if isinstance(value, str | list)
    }


def fingerprint(job: Job, reports: bool) -> str:
    """A hash of natgait, the settings and the inputs' contents, wherever the inputs lie."""
    named = named_files(job)
    options = job.options | {key: [path.name for path in group] for key, group in named.items()}
    files = [path for group in named.values() for path in group if path.is_file()]
    paths = [other for path in files for other in (*input_files(path), *companions_of(path))]
    if options.get("validate"):
        chain = filter(None, map(read_setup_files, named.get("setups", ())))
        paths += [path for setup in chain for path in setup.outputs if path.is_file()]
    findings = [diagnostic.text for diagnostic in job.diagnostics]
    settings = [program_digest(), options, reports, job.subject_digest, findings]
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for path in dict.fromkeys(paths):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def current_record(job: Job, output: Path, key: str) -> TrialRecord | None:
    """The trial's record, if its folder holds all of the outcome for the fingerprint `key`."""
    record = read_record(folder := output / job.name)
    return record if record and record.fingerprint == key and record.is_intact(folder) else None
