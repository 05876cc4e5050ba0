"""The folders of analyses that add to a result. docs/results.md describes the format."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from natgait.bridge.output import check_target, publish
from natgait.bridge.tables.storage import read_storage, storage_text
from natgait.bridge.text import json_text, read_text
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.results.folder import REPORT, SUMMARY
from natgait.results.record import ResultRecord

FORMAT_VERSION = 1
# The subfolder of a result that holds the muscle forces found with it.
MUSCLES = "muscles"
VALIDATION_TABLES = ("validation_natgait.sto", "validation_reference.sto")
# Each kind's files: its tables, then the others.
_TABLES = {
    "forward": ("motion.mot", "drift.sto", "effort.sto", "grf.mot"),
    "contact": ("wrench.sto", "grf.mot"),
    "uncertainty": ("bands.sto",),
    "muscles": (
        *("activations.sto", "muscle_forces.sto", "muscle_lengths.sto", "reserves.sto"),
        *("actuator_forces.sto", "joint_contact.sto", "knee_contact.sto", "emg.sto"),
    ),
    "validation": VALIDATION_TABLES,
}
# A muscle analysis has one of these for each coordinate, too. No page needs them.
_MOMENT_ARM_FILE = re.compile(r"moment_arms_[\w.-]+\.sto")
_OTHERS = {"contact": ("contact.toml", "contact.osim"), "uncertainty": ("errors.csv",)}


@dataclass(frozen=True, eq=False)
class AnalysisRecord:
    """`tables` are by their files' names. `summary` holds `findings` and `warnings` at least."""

    kind: str
    result: str
    summary: dict[str, Any]
    tables: Mapping[str, Table]
    remarks: Sequence[str] = ()  # For the header of each table.
    in_degrees: bool = False


def result_digest(result: ResultRecord) -> str:
    """A hash of the generalized forces, which ties an analysis to its result wherever they move."""
    return hashlib.sha256((result.joints.forces.values + 0.0).astype("<f8").tobytes()).hexdigest()


def _read_summary(folder: Path) -> dict[str, Any]:
    """An analysis's summary; nothing for any other folder."""
    try:
        summary = json.loads(read_text(folder / SUMMARY))
    except (ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) and summary.get("kind") in list(_TABLES) else {}


def is_analysis(folder: Path, kind: str | None = None) -> bool:
    return _read_summary(folder).get("kind", "") in ([kind] if kind else _TABLES)


def analysed_result(folder: Path) -> str:
    """The `result_digest` of the result that an analysis is of; empty for any other folder."""
    return str(_read_summary(folder).get("result", ""))


def _file_names(kind: str) -> tuple[str, ...]:
    return (*_TABLES[kind], *_OTHERS.get(kind, ()), REPORT, SUMMARY)


def check_analysis_target(folder: Path, kind: str, inputs: Collection[Path] = ()) -> None:
    """Refuse a folder in which anything but an earlier analysis of this kind would be replaced."""
    check_target(folder, _file_names(kind), inputs)
    taken = [name for name in _file_names(kind) if (folder / name).exists()]
    if taken and _read_summary(folder).get("kind") != kind:
        raise InputError(f"holds other work, whose {listing(taken)} would be overwritten", folder)


def analysis_files(
    analysis: AnalysisRecord, extras: Mapping[str, str | bytes] | None = None
) -> dict[str, str | bytes]:
    """The folder's files by name: any `extras`, the tables, and last the summary."""
    tables = {
        name: storage_text(table, Path(name).stem, analysis.remarks, degrees=analysis.in_degrees)
        for name, table in analysis.tables.items()
    }
    head = {"kind": analysis.kind, "format_version": FORMAT_VERSION, "result": analysis.result}
    summary = json_text(head | {"tables": list(tables)} | analysis.summary)
    return {**(extras or {}), **tables, SUMMARY: summary}


def write_analysis(
    folder: Path, analysis: AnalysisRecord, extras: Mapping[str, str | bytes]
) -> None:
    check_analysis_target(folder, analysis.kind)
    files = analysis_files(analysis, extras)
    earlier = [
        *_file_names(analysis.kind),
        *(x for x in _read_summary(folder).get("tables", ()) if _MOMENT_ARM_FILE.fullmatch(str(x))),
    ]
    publish(folder, files, (), [name for name in earlier if name not in files])


def read_analysis(folder: Path, only: Collection[str] | None = None) -> AnalysisRecord:
    """With all its tables, or `only` some."""
    summary = _read_summary(folder)
    if not {"format_version", "result", "tables", "findings", "warnings"} <= summary.keys():
        raise InputError("is not the summary of a natgait analysis", folder / SUMMARY)
    if (version := summary.pop("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"has format version {version}; a later natgait is needed", folder / SUMMARY
        )
    kind, listed = summary.pop("kind"), summary.pop("tables")
    tables = {
        name: read_storage(folder / name, Notes())
        for name in only or _TABLES[kind]
        if name in listed
    }
    return AnalysisRecord(kind, summary.pop("result"), summary, tables)


def find_analyses(
    result: ResultRecord, folder: Path, given: Collection[Path] = ()
) -> list[AnalysisRecord]:
    """The analyses of this result that are inside its `folder`, beside it, or `given`."""
    candidates = [*sorted(folder.glob("*/")), *sorted(folder.absolute().parent.glob("*/")), *given]
    digest, paths = result_digest(result), dict.fromkeys(path.resolve() for path in candidates)
    others = [
        p for p in paths if os.access(p / SUMMARY, os.R_OK) and not (p / "model.osim").exists()
    ]
    return [read_analysis(path) for path in others if _read_summary(path).get("result") == digest]


def notes_summary(notes: Notes) -> dict[str, Any]:
    """The keys that every analysis's summary.json has for what it assumed and found."""
    return {
        "inferences": notes.inferences,
        "warnings": notes.warnings,
        "diagnostics": [diagnostic.to_json() for diagnostic in notes.diagnostics],
    }
