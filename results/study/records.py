"""The records of a study."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array, Mask
from natgait.results.cycles import PERCENT
from natgait.results.origin import LOAD_LABELS
from natgait.results.study.catalog import needs_loads
from natgait.solver.sharing.ground_reaction import Origin

PLATES, ESTIMATED, NO_LOADS = (
    LOAD_LABELS[origin] for origin in (Origin.MEASURED, Origin.ESTIMATED, Origin.ABSENT)
)
# A mean's loads, if the user asked to average measured and estimated ones together.
MIXED = "mixed"


class Labels(NamedTuple):
    """Whose trial it is. `group` is empty in a study without groups."""

    subject: str
    condition: str
    group: str
    trial: str


class Source(NamedTuple):
    """A result's folder, with the `name` by which messages and --exclude know it."""

    name: str
    folder: Path
    labels: Labels


class CycleKey(NamedTuple):
    subject: str
    condition: str
    group: str
    trial: str
    side: str
    cycle: int
    loads: str

    @property
    def labels(self) -> Labels:
        return Labels(*self[:4])

    @property
    def cohort(self) -> tuple[str, str]:
        """The group and the condition, within which subjects are averaged."""
        return self.group, self.condition


class Omission(NamedTuple):
    """Something that is left out: a "result", a "cycle", or a result's "muscles". The `code` is
    stable, and the `reason` is for people.
    """

    name: str
    what: str
    code: str
    reason: str
    subject: str = ""


class TrialFacts(NamedTuple):
    """What a study says of one result. `cycles` counts those that it takes in, and the `remark`
    is what must be said of its clinical curves, if anything.
    """

    source: Source
    verdict: str
    reasons: list[str]
    model: str
    is_synthetic: bool
    cycles: int
    remark: str


@dataclass(frozen=True, eq=False)
class Cycles:
    """Gait cycles, with their `curves` (cycles, curve_names, 101) and their `measures` (cycles,
    measure_names). The curves are in single precision, so that thousands of trials fit in memory.
    """

    keys: Sequence[CycleKey]
    curve_names: tuple[str, ...]
    curves: NDArray[np.floating[Any]]
    measure_names: tuple[str, ...]
    measures: Array

    def rows(self, which: Sequence[int]) -> "Cycles":
        rows = np.asarray(which, int)
        keys = [self.keys[row] for row in which]
        return replace(self, keys=keys, curves=self.curves[rows], measures=self.measures[rows])

    def with_measures(self, added: dict[str, Array]) -> "Cycles":
        measures = np.column_stack([self.measures, *added.values()])
        return replace(self, measure_names=(*self.measure_names, *added), measures=measures)

    def measure(self, name: str) -> Array:
        return self.measures[:, self.measure_names.index(name)]

    def clear_kinetics(self, rows: Mask) -> None:
        """Empty all that rests on the loads in these `rows`. Use it on a copy from `rows`."""
        for values, names in ((self.curves, self.curve_names), (self.measures, self.measure_names)):
            if rows.any():
                values[np.ix_(rows, np.array([needs_loads(name) for name in names]))] = np.nan


@dataclass
class StudyData:
    """What was read from one result, or from all."""

    cycles: list[Cycles] = field(default_factory=list)
    trials: list[TrialFacts] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)

    def extend(self, other: "StudyData") -> None:
        self.cycles += other.cycles
        self.trials += other.trials
        self.omissions += other.omissions


def join_cycles(parts: list[Cycles]) -> Cycles:
    """All the `parts`, with NaN for what some lack. The list is emptied, to free their memory."""
    curve_columns = _columns([part.curve_names for part in parts])
    measure_columns = _columns([part.measure_names for part in parts])
    keys = [key for part in parts for key in part.keys]
    curves = np.empty((len(keys), len(curve_columns), len(PERCENT)), np.float32)
    measures, end = np.full((len(keys), len(measure_columns)), np.nan), len(keys)
    while parts:
        part = parts.pop()
        rows = slice(end - len(part.keys), end)
        curves[rows] = np.nan
        curves[rows, [curve_columns[name] for name in part.curve_names]] = part.curves
        measures[rows, [measure_columns[name] for name in part.measure_names]] = part.measures
        end = rows.start
    return Cycles(keys, tuple(curve_columns), curves, tuple(measure_columns), measures)


def _columns(names: Sequence[tuple[str, ...]]) -> dict[str, int]:
    distinct = dict.fromkeys(name for own in dict.fromkeys(names) for name in own)
    return {name: column for column, name in enumerate(distinct)}


def counted_loads(
    keys: Sequence[CycleKey], within: Callable[[CycleKey], Hashable], keep_estimated: bool
) -> Mask:
    """(cycles,): those whose kinetics enter the means that are taken `within` sets of cycles.

    A set's estimated loads count only if it has no measured ones, or if the user keeps them.
    """
    measured = set() if keep_estimated else {within(key) for key in keys if key.loads == PLATES}
    return np.array(
        [k.loads == PLATES or (k.loads == ESTIMATED and within(k) not in measured) for k in keys],
        bool,
    )


def loads_label(labels: Sequence[str]) -> str:
    """The loads of a mean, from those of its parts."""
    distinct = set(labels) - {NO_LOADS}
    return MIXED if len(distinct) > 1 else distinct.pop() if distinct else NO_LOADS
