"""A batch's output folder: its own files, and each trial's record.

A trial's batch.json has the hash of its inputs, its settings and natgait's code. A trial is made
apart and moved in at once, so a killed batch leaves none half written. Archives are
.withdrawn/TRIAL.1.zip and so on, and are never read. A file that STUDY.toml names is never removed.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

import msgspec

from natgait.bridge.output import publish
from natgait.bridge.text import json_text, read_text
from natgait.core.errors import InputError
from natgait.results.folder import REPORT

FORMAT_VERSION = 1
# In the output folder. The marker shows that it is a batch's.
MARKER = ".natgait-batch"
INDEX = "index.html"
TABLE = "trials.csv"
PLOTLY = "plotly.min.js"
WITHDRAWN = ".withdrawn"
LABELS = ".natgait-labels.json"
OWN_NAMES = (MARKER, INDEX, TABLE, PLOTLY, WITHDRAWN, LABELS)
# The folder of the study that a batch may end with.
STUDY = "study"
# In a trial's folder, beside the result. A validation's folder ends in the name of its step.
RECORD = "batch.json"
TOOLS = "tools"
VALIDATION = "validation_"


@dataclass(frozen=True)
class TrialRecord:
    """What a batch wrote for one trial, and from what.

    `fingerprint` is of the inputs and settings, and `pool` names the trials from which the
    subject's body was found. `sizes` (bytes) and `digests` (SHA-256) are by each file's relative
    path. Records of earlier releases have no digests and no pool. `row` is its row in the index.
    """

    fingerprint: str
    pool: tuple[str, ...]
    sizes: Mapping[str, int]
    digests: Mapping[str, str]
    row: dict[str, Any]

    def is_unchanged(self, folder: Path, name: str) -> bool:
        """Whether the file is known to be as the batch wrote it."""
        with suppress(OSError):
            return name in self.digests and self.digests[name] == _digest(
                (folder / name).read_bytes()
            )
        return False

    def is_intact(self, folder: Path) -> bool:
        """Whether all files are unchanged. The page may differ, as each new analysis remakes it."""
        return all(
            (folder / name).is_file() if name == REPORT else self.is_unchanged(folder, name)
            for name in self.sizes
        )


@dataclass(frozen=True)
class BatchLabels:
    """What STUDY.toml says of a batch's study: the `pattern` of its trials' names, the names to
    `exclude`, and the subject, condition and group of some `trials`.
    """

    pattern: str | None = None
    exclude: list[str] = field(default_factory=list)
    trials: dict[str, dict[str, str]] = field(default_factory=dict)


def write_labels(output: Path, labels: BatchLabels) -> None:
    if labels != BatchLabels() or (output / LABELS).exists():
        publish(output, {LABELS: json_text({"format_version": FORMAT_VERSION, **vars(labels)})})


def read_labels(output: Path) -> BatchLabels:
    if not (path := output / LABELS).exists():
        return BatchLabels()
    try:
        stored = json.loads(read_text(path))
        if (version := stored["format_version"]) == FORMAT_VERSION:
            return msgspec.convert(stored, BatchLabels)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("is damaged; run the batch again, which keeps its results", path) from None
    raise InputError(f"has format version {version}; a later natgait is needed", path)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _is_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # It knows the separators and roots of every system.
    return not path.anchor and ".." not in path.parts


def read_record(folder: Path) -> TrialRecord | None:
    """The record in a trial's folder, unless it is absent or damaged."""
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        stored = json.loads(read_text(folder / RECORD))
        return TrialRecord(
            str(stored["fingerprint"]),
            tuple(stored.get("pool", ())),
            {name: size for name, size in stored["files"].items() if _is_inside(name)},
            dict(stored.get("digests", {})),
            dict(stored["row"]),
        )
    return None


def recorded_trials(output: Path) -> Iterator[str]:
    """The names of the trials that have a result. A user's copy of a trial's folder is not one."""
    for path in sorted(output.rglob(RECORD)):
        name, record = path.parent.relative_to(output).as_posix(), read_record(path.parent)
        if record and record.row.get("trial") == name:
            yield name


def write_trial(
    output: Path,
    files: Mapping[str, bytes],
    fingerprint: str,
    pool: Iterable[str],
    row: dict[str, Any],
    inputs: Collection[Path],
) -> None:
    """Put a trial's `files` in the place of its earlier ones, with its record last.

    Whatever this replaces or removes is archived first, unless it is as a batch wrote it. Earlier
    files that are among the batch's `inputs` are not removed.
    """
    folder = output / row["trial"]
    earlier = read_record(folder)
    stale = [name for name in _removable(folder, earlier, inputs) if name not in files]
    replaced = [name for name in (*files, *stale) if name != REPORT and (folder / name).is_file()]
    changed = [name for name in replaced if not (earlier and earlier.is_unchanged(folder, name))]
    if changed:
        _archive(output, row["trial"], changed)
    record = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "pool": list(pool),
        "files": {name: len(data) for name, data in files.items()},
        "digests": {name: _digest(data) for name, data in files.items()},
        "row": row,
    }
    publish(folder, {**files, RECORD: json_text(record)}, (), stale)


def withdraw_trial(output: Path, trial: str, inputs: Collection[Path]) -> Path | None:
    """Move a trial's result into an archive, and return that; None if it has no result.

    Files that the batch did not write stay, and so do those that are among its `inputs`.
    """
    folder = output / trial
    if (record := read_record(folder)) is None:
        return None
    # The record goes last, so that a withdrawal that is cut short is finished by the next batch.
    names = [*_removable(folder, record, inputs), RECORD]
    archive = _archive(output, trial, names)
    try:
        for name in names:
            (folder / name).unlink()
    except OSError as error:
        cause = f"is out of date, and cannot be removed ({error.strerror})"
        raise InputError(cause, error.filename) from None
    parents = {parent for name in names for parent in Path(trial, name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (output / parent).rmdir()  # Succeeds only where nothing is left.
    return archive


def _removable(folder: Path, record: TrialRecord | None, inputs: Collection[Path]) -> list[str]:
    """The files of a recorded result. Its page is one of them, whoever asked for it."""
    names = dict.fromkeys([*record.sizes, REPORT] if record else [])
    needed = {path.resolve() for path in inputs}
    return [n for n in names if (folder / n).is_file() and (folder / n).resolve() not in needed]


def _archive(output: Path, trial: str, names: Iterable[str]) -> Path:
    """Copy files of a trial's folder to a new ZIP file, where no search takes them for a result."""
    content = io.BytesIO()
    try:
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name in names:
                archive.writestr(name, (output / trial / name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", error.filename) from None
    paths = (output / WITHDRAWN / f"{trial}.{number}.zip" for number in count(1))
    path = next(path for path in paths if not path.exists())
    path.parent.mkdir(parents=True, exist_ok=True)  # Other workers may be making it too.
    publish(path.parent, {path.name: content.getvalue()})
    return path
