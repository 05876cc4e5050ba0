"""What the page of a study and a subject's clinical report share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait._report.page import Chart, Curve, Mark, Page
from natgait.core.arrays import Array
from natgait.results.clinical import CLINICAL_CURVES
from natgait.results.cycles import PERCENT
from natgait.results.study.catalog import EMG_PREFIX, measure_info, needs_loads
from natgait.results.study.means import Mean
from natgait.results.study.records import ESTIMATED, MIXED, Cycles, Omission, TrialFacts
from natgait.results.study.scores import Reference

# The usual grid: a row for each joint, and a column for the sagittal, frontal and transverse plane.
ANGLE_ROWS = (
    ("pelvis_tilt", "pelvis_obliquity", "pelvis_rotation"),
    ("hip_flexion", "hip_adduction", "hip_rotation"),
    ("knee_flexion", "knee_adduction", "knee_rotation"),
    ("ankle_dorsiflexion", "ankle_inversion", "foot_progression"),
)
TRUNK_ROW = ("trunk_tilt", "trunk_obliquity", "trunk_rotation")
KINETIC_ROWS = (
    ("hip_moment", "knee_moment", "ankle_moment"),
    ("hip_power", "knee_power", "ankle_power"),
    ("hip_abduction_moment", "knee_abduction_moment", "ankle_eversion_moment"),
    ("grf_vertical", "grf_anterior", "grf_medial"),
)
# Every axis of an angle shows at least this range (degrees), so that a small swing looks small.
_LEAST_RANGES = {
    "pelvis_tilt": (0, 25),
    "hip_flexion": (-15, 45),
    "knee_flexion": (-5, 70),
    "ankle_dorsiflexion": (-25, 25),
    "foot_progression": (-25, 15),
}
_LEAST_RANGE = (-15, 15)
EMG_NOTE = (
    "Each envelope is a share of its largest value in its own trial. Its timing can be compared "
    "between trials and people, and its height cannot."
)
_LEFT_OUT = {
    "unusable": "unusable",
    "unreadable": "cannot be read",
    "missing": "not found",
    "failed": "failed in the batch",
    "no-match": "no match with the pattern",
    "no-cycle": "no gait cycle",
    "excluded": "excluded by name",
    "incomplete": "past the trial's end",
    "untrusted": "frames that cannot be trusted",
    "muscles": "muscle forces that cannot be used",
}


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def cycle_chart(name: str, curves: Sequence[Curve], marks: Sequence[Mark]) -> Chart:
    """The chart of a clinical curve or of an EMG channel."""
    chart = Chart(name, "share of peak", curves, "gait cycle (%)", marks=marks, least_range=(0, 1))
    if (info := CLINICAL_CURVES.get(name)) is None:
        return replace(chart, title=f"EMG: {name.removeprefix(EMG_PREFIX).replace('_', ' ')}")
    return replace(
        chart,
        title=info.title if curves else f"{info.title}: not available",
        unit=info.unit,
        positive=info.positive,
        least_range=None if info.needs_loads else _LEAST_RANGES.get(name, _LEAST_RANGE),
    )


def mean_curve(
    label: str, color: str, cycles: Cycles, mean: Mean, name: str, band: bool = False
) -> list[Curve]:
    """The curve `name` of a `mean` of these `cycles`, if it has that one."""
    if name not in cycles.curve_names:
        return []
    column = cycles.curve_names.index(name)
    if np.isnan(y := mean.curves.mean[column].astype(float)).all():
        return []
    spread = None
    if band and not np.isnan(deviation := mean.curves.deviation[column]).all():
        spread = y - deviation, y + deviation
    curve = Curve(label, PERCENT, y, color, spread=spread, weight="plain" if band else "bold")
    is_estimate = needs_loads(name) and mean.loads in (ESTIMATED, MIXED)
    return [curve.as_estimate() if is_estimate else curve]


def reference_band(reference: Reference | None, name: str) -> list[Curve]:
    if reference is None:
        return []
    return mean_curve("reference", "grey", reference.cycles, reference.mean, name, band=True)


def reference_note(reference: Reference) -> str:
    return (
        f"The grey band is the mean and one standard deviation of the reference {reference.name}, "
        f"which has {count(reference.mean.parts, 'subject')}."
    )


def toe_off_mark(cycles: Cycles, mean: Mean, color: str) -> list[Mark]:
    percent = mean.measures.mean[cycles.measure_names.index("stance_percent")]
    return [] if np.isnan(percent) else [Mark(float(percent), color)]


def number_text(value: float | Array, decimals: int, sign: str = "-") -> str:
    return "" if np.isnan(value) else f"{value:{sign}z.{decimals}f}"


def measure_text(cycles: Cycles, mean: Mean, name: str, with_number: bool = False) -> str:
    """A mean and its deviation, which is marked if it rests on estimated loads."""
    if name not in cycles.measure_names:
        return ""
    info, column = measure_info(name), cycles.measure_names.index(name)
    value, deviation, number = (own[column] for own in mean.measures)
    if not number:
        return ""
    text = " ± ".join(filter(None, (number_text(x, info.decimals) for x in (value, deviation))))
    text += f" (n = {number})" * bool(with_number and number < mean.parts)
    return text + " (estimated)" * (info.needs_loads and mean.loads in (ESTIMATED, MIXED))


def omission_counts(omissions: Sequence[Omission]) -> list[str]:
    """A phrase such as "2 cycles (past the trial's end)" for each kind and reason."""
    kinds = Counter(("cycle" if x.what == "cycle" else "result", x.code) for x in omissions)
    return [f"{count(n, what)} ({_LEFT_OUT[code]})" for (what, code), n in kinds.items()]


def add_status(
    page: Page, lead: str, trials: Sequence[TrialFacts], omissions: Sequence[Omission]
) -> None:
    """The box at the top, with the verdicts and the counts of what is left out."""
    grades = Counter(trial.verdict for trial in trials if trial.cycles)
    sentences = [lead, f"Verdicts: {grades['good']} good, {grades['check']} to check."]
    sentences += ["The data are synthetic, not measured."] * any(x.is_synthetic for x in trials)
    sentences.append(
        f"Left out: {', '.join(omission_counts(omissions)) or 'no result and no cycle'}."
    )
    is_doubtful = grades["check"] or any(own.code != "excluded" for own in omissions)
    page.text(" ".join(sentences), "warn" if is_doubtful else "good")


def add_doubts(page: Page, trials: Sequence[TrialFacts], omissions: Sequence[Omission]) -> None:
    page.items("Left out", (f"{own.name}: {own.reason}" for own in omissions), "warn")
    doubts = (f"{x.source.name}: {reason}" for x in trials if x.cycles for reason in x.reasons)
    page.items("Taken in, and to be checked", doubts, "warn")
