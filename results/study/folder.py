"""A study's folder: what it holds, and reading it back as a reference."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait.bridge.output import check_target, publish
from natgait.bridge.tables.spreadsheet import name_of_cell
from natgait.bridge.text import escape_surrogates, json_text, read_text
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.results.batch_folder import PLOTLY
from natgait.results.cycles import PERCENT
from natgait.results.folder import REPORT, SUMMARY
from natgait.results.study.catalog import CURVE_NAMES, PROFILE_ANGLES, is_known
from natgait.results.study.records import CycleKey, Cycles
from natgait.results.study.scores import Reference

if TYPE_CHECKING:
    import pandas as pd

KIND, FORMAT_VERSION = "study", 1
CURVES, MEASURES, SUBJECTS = "curves.csv", "measures.csv", "subjects.csv"
# The folder of the subjects' clinical reports.
PAGES = "subjects"
_NAMES = (CURVES, MEASURES, SUBJECTS, REPORT, PLOTLY, SUMMARY)


def _summary(folder: Path) -> dict[str, Any]:
    """A study's summary; nothing for any other folder."""
    try:
        found = json.loads(read_text(folder / SUMMARY))
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) and found.get("kind") == KIND else {}


def is_study(folder: Path) -> bool:
    return bool(_summary(folder))


def check_study_target(folder: Path) -> None:
    """Refuse a folder in which anything but an earlier study would be replaced."""
    check_target(folder, _NAMES, ())
    taken = [name for name in _NAMES if (folder / name).exists()]
    taken += [f"{PAGES}/{path.name}" for path in (folder / PAGES).glob("*.html")]
    if taken and not is_study(folder):
        raise InputError(f"holds other work, whose {listing(taken)} would be overwritten", folder)


def write_study(
    folder: Path, files: Mapping[str, str | Iterator[str]], summary: Mapping[str, Any]
) -> None:
    """Write the folder whole. The reports of an earlier study's other subjects are removed."""
    check_study_target(folder)
    pages = _summary(folder).get("pages")
    listed = [*pages.values()] if isinstance(pages, dict) else []
    earlier = (f"{PAGES}/{path.name}" for path in (folder / PAGES).glob("*.html"))
    stale = [name for name in earlier if name not in files and name in listed]
    stale += [PLOTLY] * (PLOTLY not in files and is_study(folder))
    publish(folder, {**files, SUMMARY: json_text(summary)}, (), stale)


def read_reference(folder: Path, chosen: str | None, notes: Notes) -> Reference:
    """The cycles in a study's tables: all, or those of the `chosen` condition or group."""
    if not (summary := _summary(folder)):
        what = "is not a study's folder" if folder.exists() else "no such folder"
        raise InputError(f"{what}; make a reference with `natgait study`", folder)
    if (version := summary.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"has format version {version}; a later natgait is needed", folder / SUMMARY
        )
    keys, curves = _read_table(folder / CURVES, ("percent", *PROFILE_ANGLES), notes)
    with blame(folder / CURVES):
        count = len(PERCENT)
        cycles = keys[::count]
        if keys != [key for key in cycles for _ in range(count)] or not np.array_equal(
            curves.pop("percent"), np.tile(PERCENT, len(cycles))
        ):
            raise InputError("its cycles do not each run from 0 to 100 percent; is it cut short?")
    names = tuple(dict.fromkeys([*CURVE_NAMES, *curves.columns]))
    values = curves.reindex(columns=names).to_numpy(np.float32).reshape(len(cycles), count, -1)
    measured, measures = _read_table(folder / MEASURES, ("stance_percent",), notes)
    # A user may have deleted a cycle from one table only.
    rows = {key: row for row, key in enumerate(measured)}
    numbers = measures.reindex([rows.get(key, -1) for key in cycles]).to_numpy(float)
    whole = Cycles(cycles, names, values.swapaxes(1, 2), tuple(measures.columns), numbers)
    name = escape_surrogates(folder.absolute().name) + f" ({chosen})" * (chosen is not None)
    for remark in dict.fromkeys(own.get("remark") for own in summary.get("results") or ()):
        if remark:
            notes.warn("reference-not-clinical", f"in results of the reference, {remark}")
    models = tuple(map(str, summary.get("models") or ()))
    return Reference(name, _choose(whole, chosen, folder, notes), models)


def _choose(cycles: Cycles, chosen: str | None, folder: Path, notes: Notes) -> Cycles:
    cohorts = dict.fromkeys(key.cohort for key in cycles.keys)
    known = listing(dict.fromkeys(name for cohort in cohorts for name in cohort if name))
    if chosen is None:
        if len(cohorts) > 1:
            notes.warn(
                "reference-pooled",
                f"the reference pools its conditions or groups: {known}",
                "Choose one with --reference-condition",
            )
        return cycles
    if not (rows := [row for row, key in enumerate(cycles.keys) if chosen in key.cohort]):
        raise InputError(f"has no condition or group '{chosen}'; it has {known}", folder)
    return cycles.rows(rows)


def _read_table(
    path: Path, required: tuple[str, ...], notes: Notes
) -> tuple[list[CycleKey], "pd.DataFrame"]:
    """Each row's cycle, and the columns of numbers. A spreadsheet may have saved the file."""
    try:
        frame = _parse(read_text(path, notes))
        needed = (name for name in (*CycleKey._fields, *required) if name != "group")
        if missing := [name for name in needed if name not in frame]:
            raise InputError(f"lacks the columns {listing(missing)}")
        labels = frame.reindex(columns=CycleKey._fields).astype(object).fillna("")
        rows = list(labels.itertuples(index=False, name=None))
        keys = {
            row: CycleKey._make([*map(name_of_cell, row[:5]), int(float(row[5])), row[6]])
            for row in set(rows)
        }
        # A user may have added columns, which may hold notes.
        known = (n for n in frame if n in required or is_known(str(n)))
        numbers = frame[list(known)].astype(float)
        if np.isinf(numbers.to_numpy()).any():
            raise InputError("has an infinite value")
    except ValueError as error:
        cause = error.cause if isinstance(error, InputError) else f"is not a study's table: {error}"
        raise InputError(cause, path) from None
    return [keys[row] for row in rows], numbers


def _parse(text: str) -> "pd.DataFrame":
    import pandas as pd

    heading, _, body = text.rstrip("\n").partition("\n")
    separator = max(",;\t", key=heading.count)
    if body.rpartition("\n")[2].count(separator) < heading.rstrip(separator).count(separator):
        raise InputError("is cut short")
    frame = pd.read_csv(
        io.BytesIO(text.encode()),
        sep=separator,
        decimal="," if re.search(r"[;\t]-?\d+,\d+[;\t]", body[:100_000]) else ".",
        dtype=dict.fromkeys(CycleKey._fields, str),
        usecols=range(heading.count(separator) + 1),
        index_col=False,
        skipinitialspace=True,
        low_memory=False,
    )
    return frame.dropna(how="all")
