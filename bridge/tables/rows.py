"""Rows of numbers in text files, however people and spreadsheets save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson

from natgait.core.arrays import Array
from natgait.core.diagnostics import WHEN, Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes

PADDING = ' \t;,"\xa0'
_GAP = re.compile(r"[-+]?(1[.,]#(QNAN|SNAN|IND)0*|nan\(\w*\))|#?N/?A|null|", re.IGNORECASE)
# Rows are parsed this many at a time, which bounds the memory that a slow stretch takes.
_CHUNK_ROWS = 20_000
# Times nearer than this (s) differ only by rounding.
_TIME_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Lines:
    """The lines that are not blank, with their line numbers.

    `ended` says whether the last one has its line break.
    """

    numbers: list[int]
    texts: list[str]
    ended: bool = True

    @classmethod
    def from_text(cls, text: str, first: int = 1) -> "Lines":
        lines = text.split("\n")
        kept = [i for i, line in enumerate(lines) if line[:1].isalnum() or line.strip(PADDING)]
        return cls([first + i for i in kept], [lines[i] for i in kept], not lines[-1].strip())

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, part: slice) -> "Lines":
        ended = self.ended or part.indices(len(self))[1] < len(self)
        return Lines(self.numbers[part], self.texts[part], ended)


def detect_separator(line: str) -> str | None:
    """The separator in a line of labels; None stands for spaces."""
    bare = re.sub('"[^"]*"', "q", line).strip()
    return next((mark for mark in "\t;," if mark in bare), None)


def fields(line: str, separator: str | None) -> list[str]:
    """A line's fields, without their quotes and without the empty ones at its end."""
    if '"' in line and separator:
        parts = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.replace('"', "").split(separator)
    parts = [part.replace("\xa0", " ").strip() for part in parts]
    while parts and not parts[-1]:
        parts.pop()
    return parts


def number(text: str, what: str) -> float:
    """A number in a header, where a comma can only be a decimal mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"{what} is '{text[:40]}'; it must be a number")
    return value


def starts_with_number(line: str) -> bool:
    return (
        re.match(r"[\s\"]*[-+]?[.,]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?(?:[\s\";,]|$)", line)
        is not None
    )


def is_gap(field: str) -> bool:
    return field.lower() == "nan" or _GAP.fullmatch(field) is not None


def is_number(field: str) -> bool:
    try:
        float(field.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        return False
    return True


def read_numbers(
    lines: Lines, separator: str | None, labels: Sequence[str], *, ragged: int = 0
) -> Array:
    """(rows, labels) numbers, with NaN for a blank field.

    A row may lack its last fields in groups of `ragged`, since editors strip the tabs of a gap
    there. Any other lack has shifted the row's numbers.
    """
    if not len(lines):
        raise InputError("has no rows of data")
    texts = lines.texts
    if separator in (None, "\t"):
        mixed = len(texts[0].split()) == len(labels) != len(fields(texts[0], "\t"))
        separator = "\t" if "\t" in texts[0].strip() and not mixed else None
    if separator != "," and any("," in line for line in texts):
        if any("." in line for line in texts):
            line = next(n for n, text in zip(lines.numbers, texts, strict=True) if "," in text)
            raise InputError(
                f"line {line} has commas among numbers written with decimal points; "
                "save the file with one decimal mark and no thousands separator"
            )
        lines = Lines(lines.numbers, [line.replace(",", ".") for line in texts], lines.ended)
    data = np.empty((len(lines), len(labels)))
    for start in range(0, len(lines), _CHUNK_ROWS):
        chunk = lines[start : start + _CHUNK_ROWS]
        parsed = _parse_as_json(chunk.texts, len(labels)) if separator == "\t" else None
        if parsed is None:
            parsed = _parse_with_numpy(chunk.texts, separator, len(labels))
        data[start : start + _CHUNK_ROWS] = (
            _parse_by_field(chunk, separator, labels, ragged, start) if parsed is None else parsed
        )
    return data


def _parse_as_json(texts: list[str], count: int) -> Array | None:
    """Rows of plain numbers between tabs, as natgait writes them. orjson reads these in a third of
    numpy's time.
    """
    text = "\n".join(texts).encode()
    if text.translate(None, b"0123456789.-+eE\t\n"):
        return None
    lists = b"[[%b]]" % text.replace(b"\t", b",").replace(b"\n", b"],[")
    try:
        data = np.array(orjson.loads(lists), float)
    except ValueError:
        return None
    return data if data.shape == (len(texts), count) else None


def _parse_with_numpy(texts: list[str], separator: str | None, count: int) -> Array | None:
    for gaps in (False, True) if separator else (False,):
        if gaps:
            assert separator is not None
            pair, filled = 2 * separator, f"{separator}nan{separator}"
            texts = [
                (t + separator).replace(pair, filled).replace(pair, filled)[:-1] for t in texts
            ]
        spaced = separator == "\t" and not gaps
        try:
            data = np.loadtxt(
                texts, delimiter=None if spaced else separator, comments=None, ndmin=2
            )
        except ValueError:
            continue
        if data.shape[1] >= count and np.isnan(data[:, count:]).all():
            return np.asarray(data[:, :count])
    return None


def _parse_by_field(
    lines: Lines, separator: str | None, labels: Sequence[str], ragged: int, rows_before: int
) -> Array:
    """Parse slowly, accepting quoted and oddly spelled fields, and locating any error."""
    data = np.full((len(lines), len(labels)), np.nan)
    for row, (line, text) in enumerate(zip(lines.numbers, lines.texts, strict=True)):
        values = fields(text, separator)
        width = max(len(values), text.count(separator) + 1 if separator else 0)
        is_truncated = not lines.ended and row == len(lines) - 1
        if len(values) > len(labels) or (
            width < len(labels)
            and (is_truncated or not (ragged and separator) or (len(labels) - len(values)) % ragged)
        ):
            raise InputError(
                f"line {line} has {len(values)} values for {len(labels)} columns; the file is cut "
                f"short or damaged there, after {rows_before + row} whole rows"
            )
        for column, value in enumerate(values):
            try:
                data[row, column] = float(value.replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                if not _GAP.fullmatch(value):
                    hint = ", or its decimal mark is the separator" if "," in value else ""
                    raise InputError(
                        f"line {line}, column '{labels[column]}': '{value[:40]}' is not a "
                        f"number{hint}"
                    ) from None
    return data


def check_row_count(declared: float | None, actual: int, path: Path, notes: Notes) -> None:
    """Compare the number of rows with the header's."""
    if declared is None or declared == actual:
        return
    # Scripts often count the line of labels as a row, or trim a file and leave its count.
    doubt = "; it may be cut short" if declared > actual + 1 else ""
    notes.warn(
        "row-count",
        f"{path.name}: the header declares {declared:.0f} rows, and the file holds {actual}{doubt}",
        "Check that the file's last row is the trial's",
        grade=Grade.MINOR,
    )


def require_increasing_time(data: Array, numbers: list[int], path: Path, notes: Notes) -> Array:
    """Check that the first column, time, rises. Of rows with one time, the last is kept, as in
    OpenSim.
    """
    time = data[:, 0]
    if not np.isfinite(time).all():
        raise InputError(f"line {numbers[np.argmin(np.isfinite(time))]} has no time")
    steps = np.diff(time)
    if np.any(steps < -_TIME_TOLERANCE):
        row = int(np.argmax(steps < -_TIME_TOLERANCE)) + 1
        raise InputError(f"time goes back to {time[row]:g} s on line {numbers[row]}")
    repeated = np.flatnonzero(steps < _TIME_TOLERANCE)
    if len(repeated) > max(2, len(time) // 20):
        raise InputError(
            f"{len(repeated)} of {len(time)} rows repeat a time; print times with more decimals"
        )
    if not len(repeated):
        return data
    notes.warn(
        "time-repeated",
        f"{path.name}: a time is repeated at {WHEN}; the last row of each is used",
        "Check the export for doubled rows",
        grade=Grade.MINOR,
        times=[(float(t), float(t)) for t in np.unique(time[repeated])],
    )
    return np.delete(data, repeated, axis=0)


def rows_text(rows: Array, separator: str, gap: str = "NaN") -> str:
    """Lines of numbers that read back exactly."""
    chunks = []
    for start in range(0, len(rows), _CHUNK_ROWS // 10):
        # Adding zero turns -0.0 into 0.0. orjson writes numbers ten times as quickly as Python
        # does.
        part = np.ascontiguousarray(rows[start : start + _CHUNK_ROWS // 10] + 0.0)
        if np.isinf(part).any():  # It would write these as gaps.
            text = str(part.tolist()).replace(" ", "").replace("nan", "null")
        else:
            text = orjson.dumps(part, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        lines = text[2:-2].replace("],[", "\n").replace(",", separator)
        chunks += [lines.replace("null", gap) if np.isnan(part).any() else lines, "\n"]
    return "".join(chunks)
