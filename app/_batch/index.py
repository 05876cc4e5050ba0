"""A batch's index page and its table.

trials.csv has these columns.

- `trial`, `status`, `cause`, `warnings`: `done`, `failed` or `not run`, and why.
- `verdict`, `reasons`: `good`, `check` or `unusable`, and why.
- `validation`: `passed`, `none`, or the steps that failed.
- `start`, `end`, `mass`, `sharing`: s, s, kg.
- `marker_rms`, `plates_against_motion`: RMS, in m and N.
- `speed`, `cadence`, `step_length_right`, `step_length_left`, `step_width`: m/s, steps a minute, m.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from natgait._report.findings import GAIT_MEASURES
from natgait._report.page import FileLink, Page
from natgait.bridge.tables.spreadsheet import csv_text
from natgait.core.diagnostics import VERDICTS
from natgait.results.batch_folder import INDEX, TABLE
from natgait.results.folder import REPORT

COLUMNS = (
    *("trial", "verdict", "status", "validation", "cause", "warnings"),
    *("start", "end", "mass", "sharing", "marker_rms", "plates_against_motion"),
    *GAIT_MEASURES,
    *("reasons", "cycles_on_plates", "cycles_estimated"),
)


def has_failed(row: Mapping[str, Any]) -> bool:
    return bool(row["status"] != "done" or row.get("validation", "").startswith("failed"))


def sort_worst_first(rows: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Failures first, then by verdict, then by how many warnings a trial has."""
    return sorted(
        rows,
        key=lambda row: (
            row["status"] != "failed",
            not has_failed(row),
            VERDICTS.index(row.get("verdict") or "check"),
            -len(row["warnings"]),
            row["trial"],
        ),
    )


def table_rows(rows: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    return [
        [
            " | ".join(row.get(key, ())) if key in ("warnings", "reasons") else row.get(key)
            for key in COLUMNS
        ]
        for row in rows
    ]


def index_files(rows: Sequence[Mapping[str, Any]], title: str) -> dict[str, str]:
    page, failures = Page(title), sum(map(has_failed, rows))
    counts = {grade: sum(row.get("verdict") == grade for row in rows) for grade in VERDICTS}
    page.text(
        f"{len(rows)} trials: {failures} failed, {counts['unusable']} unusable, {counts['check']} "
        f"to check, {counts['good']} good.",
        "bad" if failures or counts["unusable"] else "warn" if counts["check"] else "good",
    )
    numbers = {
        "mass": (1, ".1f"),
        "marker_rms": (1000, ".1f"),
        "plates_against_motion": (1, ".0f"),
        "speed": (1, ".2f"),
        "cadence": (1, ".0f"),
    }
    table: list[list[str | FileLink]] = [
        [
            "Trial",
            "Verdict",
            "Status",
            "Validation",
            "Warnings",
            "Mass (kg)",
            "Markers (mm)",
            "Plates less motion (N)",
            "Speed (m/s)",
            "Steps a minute",
        ]
    ]
    for row in rows:
        name = (
            FileLink(row["trial"], f"{row['trial']}/{REPORT}")
            if row.get("report")
            else row["trial"]
        )
        cells = [
            "" if row.get(key) is None else f"{factor * row[key]:{form}}"
            for key, (factor, form) in numbers.items()
        ]
        table.append(
            [
                name,
                row.get("verdict", ""),
                row["status"],
                row.get("validation", ""),
                str(len(row["warnings"])),
                *cells,
            ]
        )
    page.table(table, sortable=True)
    for row in rows:
        page.items(
            row["trial"],
            filter(None, [row["cause"], *row["warnings"]]),
            "bad" if has_failed(row) or row.get("verdict") == "unusable" else "warn",
        )
    return {TABLE: csv_text([COLUMNS, *table_rows(rows)]), INDEX: page.html()}
