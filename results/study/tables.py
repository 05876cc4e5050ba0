"""A study's three tidy tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from natgait.bridge.tables.rows import rows_text
from natgait.bridge.tables.spreadsheet import name_cell
from natgait.core.arrays import Array
from natgait.results.cycles import PERCENT
from natgait.results.study.catalog import EVENT_TIMES
from natgait.results.study.means import Visit
from natgait.results.study.reading import DECIMALS
from natgait.results.study.records import PLATES
from natgait.results.study.study import StudyRecord

# So many cycles are written at a time.
_CHUNK = 200
_MEASURE_DECIMALS = 6
Cells = Sequence[str | int]


@dataclass(frozen=True, eq=False)
class TidyTable:
    """Columns of `keys`, which are names and counts, and then columns of numbers. Each of the
    `parts` is some rows of both, and they can be gone through once.
    """

    keys: Sequence[str]
    numbers: Sequence[str]
    parts: Iterator[tuple[Sequence[Cells], Array]]


def _with_group(study: StudyRecord, columns: Sequence[str]) -> list[str]:
    has_groups = any(group for group, _ in study.means.cohorts)
    return [name for name in columns if name != "group" or has_groups]


def _cycle_keys(study: StudyRecord) -> list[str]:
    return _with_group(study, ("subject", "condition", "group", "trial", "side", "cycle", "loads"))


def _chunks(study: StudyRecord) -> Iterator[list[int]]:
    count = len(study.means.cycles.keys)
    return (list(range(first, min(first + _CHUNK, count))) for first in range(0, count, _CHUNK))


def curves_table(study: StudyRecord) -> TidyTable:
    columns, names = _cycle_keys(study), study.means.cycles.curve_names

    def parts() -> Iterator[tuple[Sequence[Cells], Array]]:
        for own in map(study.means.counted_cycles, _chunks(study)):
            keys = [[getattr(key, name) for name in columns] for key in own.keys]
            values = own.curves.swapaxes(1, 2).reshape(-1, len(names)).astype(float)
            yield [(*key, at) for key in keys for at in range(len(PERCENT))], values.round(DECIMALS)

    return TidyTable([*columns, "percent"], names, parts())


def measures_table(study: StudyRecord) -> TidyTable:
    columns = _cycle_keys(study)
    verdicts = {trial.source.labels: trial.verdict for trial in study.trials}

    def parts() -> Iterator[tuple[Sequence[Cells], Array]]:
        for own in map(study.means.counted_cycles, _chunks(study)):
            keys = [[*(getattr(k, name) for name in columns), verdicts[k.labels]] for k in own.keys]
            yield keys, own.measures.round(_MEASURE_DECIMALS)

    return TidyTable([*columns, "verdict"], study.means.cycles.measure_names, parts())


def subjects_table(study: StudyRecord) -> TidyTable:
    means, columns = study.means, _with_group(study, ("subject", "condition", "group", "side"))
    measures = means.cycles.measure_names
    kept = [column for column, name in enumerate(measures) if name not in EVENT_TIMES]
    names = [f"{measures[column]}_{part}" for column in kept for part in ("mean", "sd", "n")]
    shared = {visit: means.both_sides(visit) for visit in means.visits}

    def parts() -> Iterator[tuple[Sequence[Cells], Array]]:
        for limb, mean in means.limbs.items():
            keys = [means.cycles.keys[row] for row in means.limb_rows[limb]]
            counts = len({k.trial for k in keys}), len(keys), sum(k.loads == PLATES for k in keys)
            values = np.r_[
                np.column_stack(mean.measures)[kept].ravel(), [*shared[Visit(*limb[:3])].values()]
            ]
            cells = [*(getattr(limb, name) for name in columns), mean.loads, *counts]
            yield [cells], values[None].round(_MEASURE_DECIMALS)

    columns_of_keys = [*columns, "loads", "trials", "cycles", "cycles_on_plates"]
    return TidyTable(columns_of_keys, [*names, *next(iter(shared.values()))], parts())


def table_text(table: TidyTable, is_ascii: bool) -> Iterator[str]:
    """The CSV file, in parts. Unless its names are all ASCII, a mark tells Excel its encoding."""
    heading = ",".join(map(name_cell, (*table.keys, *table.numbers)))
    yield "\N{BYTE ORDER MARK}" * (not (is_ascii and heading.isascii())) + heading + "\n"
    cells = _Cells()
    for keys, values in table.parts:
        lines = rows_text(values, ",", gap="").splitlines()
        starts = (",".join(map(cells.__getitem__, key)) for key in keys)
        yield "".join(f"{start},{line}\n" for start, line in zip(starts, lines, strict=True))


class _Cells(dict[str | int, str]):
    """Each distinct key's text is worked out once."""

    def __missing__(self, key: str | int) -> str:
        return self.setdefault(key, name_cell(key) if isinstance(key, str) else str(key))
