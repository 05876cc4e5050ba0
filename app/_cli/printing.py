"""What the commands print. Warnings go to standard error, and everything else to standard
output.
"""

import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natgait.core.diagnostics import Diagnostic
from natgait.core.notes import Routine

if TYPE_CHECKING:
    from natgait import Comparison, Kinematics, Result, Study


# Set by --verbose, for the one command that a process runs.
verbose: ContextVar[bool] = ContextVar("verbose", default=False)


def notes(inferences: Iterable[str], warnings: Iterable[str]) -> None:
    """The warnings, which come worst first, and then the inferences that could be wrong."""
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr, flush=True)
    for inference in inferences:
        if verbose.get() or not isinstance(inference, Routine):
            print(f"assumed: {inference}")


def written(paths: Iterable[Path]) -> None:
    for path in paths:
        print(f"wrote {path}")


def table(rows: Sequence[Sequence[str]]) -> None:
    """Rows in columns: the first aligned left, the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def result(found: "Result", folder: Path) -> None:
    from natgait._report.findings import findings
    from natgait._report.overview import overview
    from natgait._stages.muscles import INHERITED
    from natgait.results.folder import REPORT

    record = found._record
    for label, text in (*overview(record), ("Report", str(folder / REPORT))):
        print(f"{label:14}{text}")
    for line in findings(record) if verbose.get() else ():
        print(textwrap.fill(line, 100, subsequent_indent="  "))
    warnings = record.warnings
    if found.muscles is not None:
        muscles = found.muscles.summary
        _verdict("Muscles", muscles["verdict"])
        for line in muscles["findings"][1:]:
            print(textwrap.fill(line, 100, subsequent_indent="  "))
        own = map(Diagnostic.from_json, muscles["diagnostics"])
        warnings += [diagnostic.text for diagnostic in own if diagnostic.code != INHERITED]
    notes(record.inferences, dict.fromkeys(warnings))


def _verdict(label: str, verdict: Mapping[str, Any]) -> None:
    print(": ".join([f"{label:14}{verdict['grade']}", *verdict["reasons"][:1]]))


def comparison(found: "Comparison", folder: Path) -> None:
    from natgait._report.comparison import PAGE, tables

    notes(found.inferences, found.warnings)
    for title, rows in tables(found).items():
        print(f"{title}: natgait less {found.reference}, largest magnitudes")
        table(rows)
        print()
    for remark in found.remarks:
        print(textwrap.fill(remark, 100, subsequent_indent="  "))
    written([folder / PAGE])
    print(found.verdict)


def description(facts: dict[str, Any], as_json: bool) -> None:
    from natgait.bridge.text import json_text

    if as_json:
        print(json_text(facts), end="")
        return

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{k} {text(v)}" for k, v in value.items() if v not in (None, ""))
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    for key, value in facts.items():
        if key in ("inferences", "warnings") or value in (None, [], {}):
            continue
        title = key.replace("_", " ")
        if not isinstance(value, list):
            print(textwrap.fill(f"{title}: {text(value)}", 100, subsequent_indent="  "))
        elif isinstance(value[0], dict):
            print(f"{title} ({len(value)}):", *(f"  {text(item)}" for item in value[:30]), sep="\n")
        else:
            line = f"{title} ({len(value)}): {', '.join(map(text, value))}"
            print(textwrap.fill(line, 100, subsequent_indent="  "))
    notes(facts["inferences"], facts["warnings"])


def marker_errors(found: "Kinematics") -> None:
    errors = 1000 * found.marker_errors
    spread = (errors**2).mean() ** 0.5
    rows = [
        [str(name), f"{spread[name]:.1f}", f"{errors[name].max():.1f}", str(errors[name].count())]
        for name in spread.sort_values(ascending=False).index
    ]
    table([["marker", "RMS (mm)", "largest (mm)", "frames"], *rows])


def analysis(summary: Mapping[str, Any], folder: Path) -> None:
    if verdict := summary.get("verdict"):
        _verdict("Verdict", verdict)
    for line in summary["findings"]:
        print(textwrap.fill(line, 100, subsequent_indent="  "))
    print(f"wrote {folder}; open {folder / 'report.html'}")
    notes(summary["inferences"], summary["warnings"])


def study(found: "Study", folder: Path) -> None:
    from natgait._report.study import study_overview

    for label, text in study_overview(found._record):
        print(textwrap.fill(f"{label:14}{text}", 100, subsequent_indent=" " * 14))
    print(f"wrote {folder}; open {folder / 'report.html'}")
    notes(found._record.notes.inferences, found.warnings)


def plan(trials: Mapping[str, Mapping[str, Any]]) -> None:
    for name, options in trials.items():
        print(name)
        for key, value in options.items():
            print(f"  {key}: {', then '.join(value) if isinstance(value, list) else value}")
    print(f"{len(trials)} trials; nothing was run")
