"""What the commands print. Warnings go to standard error, and everything else to standard
output.
"""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natgait import Comparison, Result


def notes(inferences: Iterable[str], warnings: Iterable[str]) -> None:
    for inference in inferences:
        print(f"assumed: {inference}", flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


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

    summary = found.summary
    notes(summary["inferences"], summary["warnings"])
    for line in findings(summary):
        print(line)
    print(f"wrote {folder}; open {folder / 'report.html'}")


def comparison(found: "Comparison", folder: Path) -> None:
    from natgait._report.comparison import PAGE, section_rows

    notes(found.inferences, found.warnings)
    for section in found.sections:
        print(f"{section.title}: natgait less {found.reference}, largest magnitudes")
        table(section_rows(section))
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
