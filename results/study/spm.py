"""Whole curves of two conditions or groups, compared by statistical parametric mapping."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.results.study.catalog import CURVE_NAMES, EARLY_CONTACT, PROFILE_ANGLES, needs_loads
from natgait.results.study.means import Mean, Means
from natgait.results.study.records import MIXED, Labels, loads_label

# The usual chance of a false finding, here for each whole curve.
ALPHA = 0.05
# With fewer subjects, random field theory has too few degrees of freedom to give a threshold.
_FEWEST_SUBJECTS = 4
# The ground reaction is not tested, since in swing it is zero for everyone.
TESTED = (
    *PROFILE_ANGLES,
    *("hip_moment", "knee_moment", "ankle_moment", "hip_power", "knee_power", "ankle_power"),
)


@dataclass(frozen=True)
class CurveTest:
    """`t` is of the second less the first, at each percent. Each of the `clusters`, where it is
    beyond the `threshold`, has its first and last percent and its p value.
    """

    curve: str
    subjects: tuple[int, int]
    t: list[float]
    threshold: float
    clusters: list[tuple[float, float, float]]


@dataclass(frozen=True)
class Contrast:
    """The `first` and the `second` are conditions, or else groups `within` one condition."""

    first: str
    second: str
    within: str
    paired: bool
    tests: list[CurveTest]


def check_contrast(names: Sequence[str], labels: Sequence[Labels]) -> None:
    """Refuse a comparison that cannot be made, before any result is read."""
    conditions = dict.fromkeys(own.condition for own in labels)
    groups = dict.fromkeys(own.group for own in labels if own.group)
    if len(set(names)) != 2 or not (set(names) <= conditions.keys() or set(names) <= groups.keys()):
        raise InputError(
            f"--compare needs two of the conditions ({listing(conditions)})"
            + f" or two of the groups ({listing(groups)})" * bool(groups)
            + f", not {listing(names)}"
        )
    if find_spec("spm1d") is None:
        raise InputError('--compare needs spm1d: run `pip install "natgait[spm]"`')


def contrasts(
    means: Means, names: Sequence[str], keep_estimated: bool, notes: Notes
) -> list[Contrast]:
    """Two conditions are compared once, and two groups in each condition."""
    visits = means.visits
    conditions = list(dict.fromkeys(visit.condition for visit in visits))

    def sample(group: str | None, condition: str) -> dict[str, Mean]:
        chosen = (v for v in visits if v.condition == condition and group in (None, v.group))
        return {v.subject: visits[v] for v in chosen}

    if not set(names).isdisjoint(conditions):
        samples = {"": [sample(None, name) for name in names]}
    else:
        samples = {own: [sample(name, own) for name in names] for own in conditions}
    return [
        _contrast(names, within, first, second, keep_estimated, notes)
        for within, (first, second) in samples.items()
    ]


def _contrast(
    names: Sequence[str],
    within: str,
    first: dict[str, Mean],
    second: dict[str, Mean],
    keep_estimated: bool,
    notes: Notes,
) -> Contrast:
    """The test is paired if any subject is in both, as the samples are then not independent."""
    title = f"the comparison of {names[0]} and {names[1]}" + f" in {within}" * bool(within)
    if both := [subject for subject in first if subject in second]:
        if alone := [subject for subject in (*first, *second) if subject not in both]:
            notes.warn("comparison-unpaired", f"{title} is paired, so it lacks {listing(alone)}")
        first, second = ({subject: own[subject] for subject in both} for own in (first, second))
    samples = [list(first.values()), list(second.values())]
    is_mixed = loads_label([mean.loads for own in samples for mean in own]) == MIXED
    tests, untested = [], dict[str, list[str]]()
    for name in TESTED:
        column = CURVE_NAMES.index(name)
        curves = [
            np.array([m.curves.mean[column] for m in own], float).reshape(-1, 101)
            for own in samples
        ]
        if needs_loads(name) and is_mixed and not keep_estimated:
            found: CurveTest | str = "measured loads would be set against estimated ones"
        else:
            found = _test(name, curves[0], curves[1], bool(both))
        if isinstance(found, str):
            untested.setdefault(found, []).append(name)
        else:
            tests.append(found)
    for reason, own in untested.items():
        notes.warn("comparison-incomplete", f"{title} leaves out {listing(own, 6)}: {reason}")
    return Contrast(names[0], names[1], within, bool(both), tests)


def _test(name: str, first: Array, second: Array, paired: bool) -> CurveTest | str:
    """A two-tailed t test of curves (subjects, 101), or the reason why there is none."""
    from spm1d import stats

    known = [~np.isnan(own[:, :-EARLY_CONTACT]).any(axis=1) for own in (first, second)]
    first = first[known[0] & known[1] if paired else known[0]]
    second = second[known[0] & known[1] if paired else known[1]]
    if min(len(first), len(second)) < _FEWEST_SUBJECTS:
        return f"fewer than {_FEWEST_SUBJECTS} subjects have them"
    end = int(np.cumprod(~np.isnan(np.vstack([first, second])).any(axis=0)).sum())
    first, second = first[:, :end], second[:, :end]
    if (
        min(np.ptp(own, axis=0).min() for own in ([second - first] if paired else [first, second]))
        == 0
    ):
        return "they do not vary between subjects"
    field = (
        stats.ttest_paired(second, first)
        if paired
        else stats.ttest2(second, first, equal_var=False)
    )
    found = field.inference(ALPHA, two_tailed=True, interp=True)
    if not np.isfinite(found.zstar):
        return "they are too rough for so few subjects"
    clusters = sorted((*map(float, own.endpoints), float(own.P)) for own in found.clusters)
    sizes = len(first), len(second)
    return CurveTest(
        name,
        sizes,
        found.z.round(4).tolist(),
        float(found.zstar),
        [(a, b, p) for a, b, p in clusters],
    )
