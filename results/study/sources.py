"""Finding a study's results, and whose they are."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from glob import glob
from pathlib import Path

from natgait.bridge.text import escape_surrogates, read_text
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.results.analysis_folder import is_analysis
from natgait.results.batch_folder import MARKER, OWN_NAMES, TABLE, BatchLabels, read_labels
from natgait.results.folder import SUMMARY
from natgait.results.study.folder import is_study
from natgait.results.study.records import Labels, Omission, Source

# The condition of a study that names none.
ONLY_CONDITION = "all"
_TOKEN = re.compile(r"\{[^{}]*\}|\*\*/|\*|\?|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}


@dataclass
class Search:
    """The results that were found, and what was given and is none. `exclude` holds the paths that
    their batches' STUDY.toml excludes, and `failed` the causes of the trials that have no result.
    """

    sources: list[Source] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """The expression that matches the end of a path, with a group for each field."""
    parts, seen = [], set()
    for token in _TOKEN.findall(pattern.replace("\\", "/").removeprefix("./").strip("/")):
        if token[0] in "{}":
            if (name := token[1:-1]) not in Labels._fields:
                known = listing(f"{{{name}}}" for name in Labels._fields)
                raise InputError(f"the pattern '{pattern}' has '{token}'; its fields are {known}")
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)")
            seen.add(name)
        else:
            parts.append(_WILDCARDS.get(token) or re.escape(token))
    if not seen:
        raise InputError(f"the pattern '{pattern}' has no field such as {{subject}}")
    return re.compile(f"(?:^|/){''.join(parts)}$")


def find_sources(
    given: Sequence[Path], pattern: str | None, notes: Notes, one_subject: bool = False
) -> Search:
    """Every result in or under the `given` folders, with its labels.

    The fields of `pattern` overrule a batch's STUDY.toml. Without either, the folder that holds a
    result names its subject, or in the results of `one_subject` its condition.
    """
    search, expression = Search(), compile_pattern(pattern) if pattern is not None else None
    folders = list(dict.fromkeys(_result_folders(given, search)))
    folders = list(dict.fromkeys([*folders, *search.failed]))
    batch_of = cache(_batch_of)
    batches = {b: read_labels(b) for b in dict.fromkeys(batch_of(f.parent) for f in folders) if b}
    search.exclude = [
        f"{batch.as_posix()}/{between}{name}"
        for batch, labels in batches.items()
        for name in labels.exclude
        for between in ("", "*/")
    ]
    parents = list(dict.fromkeys(folder.parent for folder in folders))
    root, top = _common_parent([batch_of(own) or own for own in parents]), _common_parent(parents)
    taken = set[Labels]()
    for folder in folders:
        name, batch = _name(folder, root), batch_of(folder.parent)
        stated = _stated_labels(folder, batch, batches[batch]) if batch else {}
        matched = _match(expression, folder, batch, notes) if expression else {}
        if matched is None or (stated is None and not matched):
            used = pattern or (batch and batches[batch].pattern)
            reason = f"it does not match the pattern '{used}'"
            search.omissions.append(Omission(name, "result", "no-match", reason))
            continue
        found = {key: escape_surrogates(text) for key, text in ((stated or {}) | matched).items()}
        if one_subject:
            found.setdefault("subject", _name(top, top) if top else "subject")
            found.setdefault("condition", _name(folder.parent, top) if parents[1:] else "")
        elif "subject" not in found:
            found["subject"] = _name(folder.parent, top)
            notes.infer("a result's parent folder names its subject; --pattern says otherwise")
        found["condition"] = found.get("condition") or ONLY_CONDITION
        labels = Labels(**{"group": "", "trial": name} | found)
        taken.add(labels := labels._replace(trial=name) if labels in taken else labels)
        if folder in search.failed:
            reason = f"the batch has no result: {search.failed[folder]}"
            search.omissions.append(Omission(name, "result", "failed", reason, labels.subject))
        else:
            search.sources.append(Source(name, folder, labels))
    if not search.sources:
        causes = listing((f"{own.name}: {own.reason}" for own in search.omissions), 2)
        is_pattern = any(own.code == "no-match" for own in search.omissions)
        raise InputError(f"{'no result matches' if is_pattern else 'there is no result'}. {causes}")
    return search


def _match(
    expression: re.Pattern[str], folder: Path, batch: Path | None, notes: Notes
) -> dict[str, str] | None:
    if (found := expression.search(folder.as_posix())) is None:
        return None
    if batch and "subject" in found.groupdict() and found.end("subject") <= len(batch.as_posix()):
        notes.warn(
            "pattern-above-batch",
            f"the pattern takes '{found['subject']}' for a subject, from the path of the batch's "
            "own folder",
            "If that is no person, give a --pattern with fewer parts",
        )
    return found.groupdict()


def _stated_labels(folder: Path, batch: Path, stated: BatchLabels) -> dict[str, str] | None:
    """What STUDY.toml says of a trial; None if its pattern does not match and it says no more."""
    name = folder.relative_to(batch).as_posix()
    own = stated.trials.get(name, {})
    if stated.pattern is None:
        return own
    found = compile_pattern(stated.pattern).search(name)
    return {**found.groupdict(), **own} if found else own if "subject" in own else None


def _batch_of(folder: Path) -> Path | None:
    return next((own for own in (folder, *folder.parents) if os.path.isfile(own / MARKER)), None)  # noqa: PTH113


def _common_parent(folders: Sequence[Path]) -> Path | None:
    with suppress(ValueError):  # They are on different drives.
        return Path(os.path.commonpath(folders))
    return None


def _name(folder: Path, root: Path | None) -> str:
    if root is None:
        return escape_surrogates(folder.as_posix())
    return escape_surrogates(folder.name if folder == root else folder.relative_to(root).as_posix())


def _natural(name: str) -> list[str | int]:
    """The key that sorts walk2 before walk10."""
    return [int(x) if i % 2 else x for i, x in enumerate(re.split("([0-9]+)", name.casefold()))]


def _result_folders(given: Sequence[Path], search: Search) -> Iterator[Path]:
    omissions = search.omissions
    for path in given:
        matches = [path] if os.path.lexists(path) else _expand(path)
        if not matches:
            omissions.append(Omission(str(path), "result", "missing", "there is no such folder"))
        for match in matches:
            folder = Path(os.path.normpath(match.absolute()))
            if _is_result(folder):
                yield folder
            elif found := list(_search(folder, frozenset(), search)):
                yield from found
            # A wildcard over a batch's output also gives what is no result.
            elif not (match.name in OWN_NAMES or is_study(match) or is_analysis(match)):
                omissions.append(Omission(str(match), "result", "missing", "it holds no result"))


def _expand(path: Path) -> list[Path]:
    return [Path(own) for own in sorted(glob(str(path).replace("[", "[[]")), key=_natural)]  # noqa: PTH207


def _is_result(folder: Path) -> bool:
    """Whether it is meant as one, even if it is damaged."""
    if os.path.isfile(folder / "joint_powers.sto"):  # noqa: PTH113 (Path.is_file can raise)
        return True
    has_summary = os.path.isfile(folder / SUMMARY)  # noqa: PTH113
    return has_summary and not is_analysis(folder) and not is_study(folder)


def _search(folder: Path, above: frozenset[Path], search: Search) -> Iterator[Path]:
    """The results under a folder. Links are followed, unless they lead back."""
    if not os.path.isdir(folder) or (real := folder.resolve()) in above:  # noqa: PTH112
        return
    try:
        names = sorted((own.name for own in os.scandir(folder) if own.is_dir()), key=_natural)
    except OSError as error:
        reason = f"it cannot be read: {error.strerror}"
        search.omissions.append(Omission(str(folder), "result", "unreadable", reason))
        return
    if (folder / MARKER).is_file():
        search.failed |= _failed_trials(folder)
    for child in (folder / name for name in names if not name.startswith(".")):
        if _is_result(child):
            yield child
        else:
            yield from _search(child, above | {real}, search)


def _failed_trials(batch: Path) -> dict[Path, str]:
    """A trial that failed has no folder, and would otherwise be missed in silence."""
    with suppress(InputError, KeyError, csv.Error):
        rows = csv.DictReader(read_text(batch / TABLE).splitlines(keepends=True))
        causes = {batch / row["trial"]: row["cause"] for row in rows if row["status"] != "done"}
        # An interrupted batch keeps the current results that it has not reached.
        return {folder: cause for folder, cause in causes.items() if not _is_result(folder)}
    return {}
