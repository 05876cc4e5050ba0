"""Plain CSV: one line of labels, then rows."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from natgait.bridge.tables import rows
from natgait.bridge.text import read_text
from natgait.core.capture import Event
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table

# A spreadsheet takes a cell that starts like this for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Excel, R or pandas would change a name like these: a missing value, a truth value, and a number or
# a date that is not written as they would write it.
_NOT_TEXT = re.compile(
    r"'*\s*(?:#?n/?a|#n/a n/a|<na>|nan|null|(?-i:None)|inf(?:inity)?|true|false|0x[\da-f]+"
    r"|(?!(?:0|[1-9]\d{0,10}|\d{4}-\d\d-\d\d)$)[.,]?\d[\d.,/:%-]*(?:e[-+]?\d+)?)\s*",
    re.IGNORECASE,
)
_TIME = re.compile(r"(?:time|t)(?:[\W_]*(?P<unit>s|sec|seconds|ms)\W*)?", re.IGNORECASE)
# How many of each unit make a second.
_UNITS_PER_SECOND = {"": 1, "s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1000, "msec": 1000}
# A letter that cannot be part of a number, so any but an exponent's e.
_LETTER = re.compile(r"[^\W\d_eE]|(?<![\d.])[eE]")


def csv_text(records: Iterable[Sequence[object]]) -> str:
    """Rows of text and numbers. The mark at the start makes Excel read the text as UTF-8."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in record]
        for record in records
    )
    # A plain header stays plain, for the programs that do not know the mark.
    return out.getvalue() if out.getvalue().isascii() else "\N{BYTE ORDER MARK}" + out.getvalue()


def name_cell(name: str) -> str:
    """The cell for a name that must stay text. An apostrophe goes before one that would not."""
    cell = f"'{name}" if _FORMULA.match(name) or _NOT_TEXT.fullmatch(name) else name
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\r\n\t]|^ | $', cell) else cell


def name_of_cell(cell: str) -> str:
    """The name in a cell that `name_cell` wrote, once it is read."""
    return (
        cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell) else _unescape_formula(cell)
    )


def _unescape_formula(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def table_csv(table: Table) -> str:
    numbers = rows.rows_text(np.column_stack([table.time, table.values]), ",", gap="")
    return csv_text([("time", *table.labels)]) + numbers


def read_csv(path: Path, notes: Notes, lines: rows.Lines | None = None) -> Table:
    """The columns of numbers of `read_sheet`."""
    table, texts = read_sheet(path, notes, lines)
    if texts:
        notes.infer(f"{path.name}: the columns of text are left out: {listing(texts)}")
    return table


def read_sheet(
    path: Path, notes: Notes, lines: rows.Lines | None = None
) -> tuple[Table, dict[str, list[str]]]:
    """A table with a column of time, and its columns of text by their labels.

    Lines above the labels are passed over, and a line below them may hold units.
    """
    lines = lines or rows.Lines.from_text(read_text(path, notes))
    with blame(path):
        header_row, separator, labels, time_column = _find_header(lines)
        below = [*rows.fields(lines.texts[header_row + 1], separator), *[""] * len(labels)][
            : len(labels)
        ]
        # A row of numbers whose time is missing is damage, and stays to be refused. "1" is a unit.
        numbers = [x for x in below if rows.is_number(x) and not rows.is_gap(x) and x != "1"]
        has_units = not rows.starts_with_number(below[time_column]) and not numbers
        units = [unit.strip("()[]-") if has_units else "" for unit in below]
        seconds = _UNITS_PER_SECOND.get(
            (units[time_column] or _stated_unit(labels[time_column])).lower()
        )
        if seconds is None:
            raise InputError(
                f"its time is in '{units[time_column]}'; it must be in seconds or in ms"
            )
        body, texts = _split_text_columns(
            lines[header_row + 1 + has_units :], separator, labels, time_column
        )
        data = rows.read_numbers(body, separator, labels)
        kept = [
            index
            for index, label in enumerate(labels)
            if index not in (time_column, *texts) and label.lower() not in ("", "frame", "frame#")
        ]
        data = np.column_stack(
            [data[:, time_column] / seconds, data[:, kept], np.arange(len(data))]
        )
        data = rows.require_increasing_time(data, body.numbers, path, notes)
    stated = {labels[index]: units[index] for index in kept if units[index]}
    names = tuple(labels[index] for index in kept)
    table = Table(data[:, 0].copy(), names, data[:, 1:-1].copy(), path=path, units=stated)
    return table, {
        labels[c]: [column_cells[int(row)] for row in data[:, -1]]
        for c, column_cells in texts.items()
    }


def _stated_unit(label: str) -> str:
    match = _TIME.fullmatch(label)
    return (match and match["unit"]) or ""


def _find_header(lines: rows.Lines) -> tuple[int, str | None, list[str], int]:
    """The line of the labels, its separator, the labels, and which of them is the time's."""
    for header_row, line in enumerate(lines.texts[:50]):
        separator = rows.detect_separator(line)
        labels = [_unescape_formula(label) for label in rows.fields(line, separator)]
        for time_column in [index for index, label in enumerate(labels) if _TIME.fullmatch(label)][
            :1
        ]:
            below = (
                rows.fields(text, separator)[time_column:]
                for text in lines.texts[header_row + 1 : header_row + 3]
            )
            if any(
                column_cells and rows.starts_with_number(column_cells[0]) for column_cells in below
            ):
                return header_row, separator, labels, time_column
    first = listing(rows.fields(lines.texts[0], ",") if len(lines) else [], 4)[:100]
    raise InputError(f"has no column 'time', in seconds, over numbers; it starts: {first}")


def _split_text_columns(
    body: rows.Lines, separator: str | None, labels: Sequence[str], time_column: int
) -> tuple[rows.Lines, dict[int, list[str]]]:
    """Return the rows with their columns of text blanked, and those columns by index.

    A column of text has no number at all. A word among numbers is damage, and is refused later.
    """
    if not any(map(_LETTER.search, body.texts)):
        return body, {}
    cells = [rows.fields(text, separator) for text in body.texts]
    texts = {}
    for column in (c for c in range(len(labels)) if c != time_column):
        column_cells = [row[column] if column < len(row) else "" for row in cells]
        filled = [cell for cell in column_cells if not rows.is_gap(cell)]
        if filled and not any(map(rows.is_number, filled)):
            texts[column] = list(map(_unescape_formula, column_cells))
    if not texts:
        return body, {}
    blanked = []
    for text, row in zip(body.texts, cells, strict=True):
        width = text.count(separator) + 1 if separator else 0
        row += [""] * (min(width, len(labels)) - len(row))
        blanked.append(
            (separator or " ").join("nan" if c in texts else x for c, x in enumerate(row))
        )
    return rows.Lines(body.numbers, blanked, body.ended), texts


def events_csv(events: Iterable[Event]) -> str:
    return csv_text([("time", "label", "context"), *((e.time, e.label, e.context) for e in events)])


def read_events(path: Path) -> tuple[Event, ...]:
    lines = rows.Lines.from_text(read_text(path))
    with blame(path):
        separator = rows.detect_separator(lines.texts[0]) if len(lines) else None
        records = [[*rows.fields(line, separator), "", ""] for line in lines.texts[1:]]
        return tuple(
            Event(rows.number(time, "a time"), _unescape_formula(label), _unescape_formula(context))
            for time, label, context, *_ in records
        )


def read_pairs(path: Path) -> dict[str, str]:
    """Two names on each line."""
    lines = rows.Lines.from_text(read_text(path))
    pairs = [rows.fields(line, rows.detect_separator(line) or "=") for line in lines.texts]
    for number, pair in zip(lines.numbers, pairs, strict=True):
        if len(pair) != 2:
            raise InputError(f"line {number} must hold two names, with a comma between", path)
    return {_unescape_formula(first): _unescape_formula(second) for first, second in pairs}
