"""Means from cycles to a subject's sides, to subjects, and to groups. A subject counts once."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.results.study.catalog import EARLY_CONTACT, PROFILE_ANGLES, SCORE_PREFIX
from natgait.results.study.measures import symmetry_index
from natgait.results.study.records import Cycles, loads_label

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

SYMMETRIC = (
    *("step_length", "step_time", "stance_percent", "single_support_percent"),
    *("hip_flexion_range", "knee_flexion_range", "ankle_dorsiflexion_range"),
    *("ankle_moment_peak", "ankle_power_peak", "grf_vertical_peak"),
)


class Statistics(NamedTuple):
    """Of the values that are known. The `deviation` is the sample's, and NaN for one value."""

    mean: Array
    deviation: Array
    number: Array


class Limb(NamedTuple):
    subject: str
    condition: str
    group: str
    side: str


class Visit(NamedTuple):
    """A subject in one condition."""

    subject: str
    condition: str
    group: str


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean of some cycles, sides or subjects: `curves` (names, 101) and `measures` (names,).
    `parts` counts what was averaged, and `loads` says what the kinetics rest on.
    """

    curves: Statistics
    measures: Statistics
    parts: int
    loads: str


def statistics(values: Array) -> Statistics:
    """Over the first axis."""
    known = ~np.isnan(values)
    number = known.sum(axis=0)
    mean = np.where(known, values, 0).sum(axis=0, dtype=float) / np.where(number, number, np.nan)
    squares = (np.where(known, values - mean, 0) ** 2).sum(axis=0)
    return Statistics(mean, np.sqrt(squares / np.where(number > 1, number - 1, np.nan)), number)


def group_by(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def mean_of(means: Sequence[Mean]) -> Mean:
    """The mean of `means`, each of which counts once."""
    return Mean(
        statistics(np.array([own.curves.mean for own in means])),
        statistics(np.array([own.measures.mean for own in means])),
        len(means),
        loads_label([own.loads for own in means]),
    )


def _without_spread(mean: Mean) -> Mean:
    """Only what further means need, which is a sixth of the memory."""
    nothing = np.empty(0)
    curves = Statistics(mean.curves.mean.astype(np.float32), nothing, nothing)
    return Mean(curves, mean.measures, mean.parts, mean.loads)


@dataclass(frozen=True, eq=False)
class Means:
    """The means of `cycles`, of which only the `counted` ones give their kinetics."""

    cycles: Cycles
    counted: Mask

    def counted_cycles(self, rows: Sequence[int]) -> Cycles:
        """Those `rows`, without the kinetics that do not count."""
        own = self.cycles.rows(rows)
        own.clear_kinetics(~self.counted[rows])
        return own

    @cached_property
    def limb_rows(self) -> dict[Limb, list[int]]:
        keys = self.cycles.keys
        return group_by(range(len(keys)), lambda row: Limb(*keys[row][:3], keys[row].side))

    @cached_property
    def limbs(self) -> dict[Limb, Mean]:
        """Over each side's cycles, of all its trials."""
        means = {}
        for limb, rows in self.limb_rows.items():
            own = self.counted_cycles(rows)
            # A curve with a gap would put a step into the mean.
            own.curves[np.isnan(own.curves[:, :, :-EARLY_CONTACT]).any(axis=2)] = np.nan
            loads = loads_label([self.cycles.keys[row].loads for row in rows if self.counted[row]])
            mean = Mean(
                statistics(own.curves.astype(float)), statistics(own.measures), len(rows), loads
            )
            means[limb] = _without_spread(mean)
        return means

    @cached_property
    def visits(self) -> dict[Visit, Mean]:
        """Over each subject's two sides."""
        return {
            visit: _without_spread(mean_of([self.limbs[limb] for limb in limbs]))
            for visit, limbs in group_by(self.limbs, lambda limb: Visit(*limb[:3])).items()
        }

    @cached_property
    def cohorts(self) -> dict[tuple[str, str], Mean]:
        """Over the subjects of each group and condition."""
        return {
            cohort: mean_of([self.visits[visit] for visit in visits])
            for cohort, visits in group_by(self.visits, lambda v: (v.group, v.condition)).items()
        }

    def both_sides(self, visit: Visit) -> dict[str, float]:
        """The figures that need both sides: the symmetry indices, and the overall Gait Profile
        Score if there are scores. That takes the pelvis from the left side (Baker et al. 2009).
        """
        names, unknown = self.cycles.measure_names, np.full(len(self.cycles.measure_names), np.nan)
        right, left = (
            own.measures.mean if (own := self.limbs.get(Limb(*visit, side))) else unknown
            for side in ("right", "left")
        )
        indices = symmetry_index(right, left)
        found = {f"{name}_symmetry": float(indices[names.index(name)]) for name in SYMMETRIC}
        if "gps" in names:
            scores = [names.index(SCORE_PREFIX + name) for name in PROFILE_ANGLES]
            found["gps_overall"] = float(
                np.sqrt(np.mean(np.r_[left[scores], right[scores[3:]]] ** 2))
            )
        return found
