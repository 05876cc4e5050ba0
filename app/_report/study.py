"""The page of a study, which compares its conditions or groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from natgait._report.page import Chart, Curve, FileLink, Page, Shade
from natgait._report.study_parts import (
    ANGLE_ROWS,
    EMG_NOTE,
    KINETIC_ROWS,
    TRUNK_ROW,
    add_doubts,
    add_status,
    count,
    cycle_chart,
    mean_curve,
    measure_text,
    number_text,
    omission_counts,
    reference_band,
    reference_note,
    toe_off_mark,
)
from natgait.core.errors import listing
from natgait.results.clinical import CLINICAL_CURVES
from natgait.results.cycles import PERCENT
from natgait.results.study import catalog
from natgait.results.study.catalog import measure_info
from natgait.results.study.folder import CURVES, MEASURES, SUBJECTS
from natgait.results.study.means import SYMMETRIC, Mean, group_by, statistics
from natgait.results.study.records import PLATES
from natgait.results.study.spm import ALPHA, Contrast, CurveTest
from natgait.results.study.study import StudyRecord

# Red and blue are kept for the sides.
_COLORS = ("green", "amber", "pink", "sky", "ink")
# Bands of more cohorts than this would hide each other.
_MOST_BANDS = 4
_Cohorts = Mapping[tuple[str, str], Mean]


def study_page(study: StudyRecord, title: str, pages: Mapping[str, str]) -> str:
    """`pages` are the paths of the subjects' reports."""
    page, counts, means = Page(f"Study: {title}"), study.counts, study.means
    groups = list(dict.fromkeys(group for group, _ in means.cohorts))
    order = sorted(means.cohorts, key=lambda c: (groups.index(c[0]), study.conditions.index(c[1])))
    cohorts = {cohort: means.cohorts[cohort] for cohort in order}
    sizes = (count(counts[f"{noun}s"], noun) for noun in ("subject", "result", "cycle"))
    add_status(page, f"{', '.join(sizes)}.", study.trials, study.omissions)
    page.items("Warnings", study.notes.warnings, "warn")
    with page.columns():
        _add_cohorts(page, study, cohorts)
        page.table([["Table", "A row for"], *_FILES])
    page.text(
        "A side's cycles are averaged first, then a subject's two sides, and then the subjects, so "
        "that each counts once. Bands and ± are one standard deviation between subjects. Vertical "
        f"lines mark toe off. {catalog.SIGN_CONVENTION} "
        + (reference_note(study.reference) if study.reference else ""),
        "note",
    )
    _add_curves(page, study, cohorts)
    _add_measures(page, study, cohorts)
    if study.contrasts:
        page.section("Comparison of curves")
    for contrast in study.contrasts:
        _add_contrast(page, contrast)
    _add_subjects(page, study, pages)
    page.section("What to distrust")
    add_doubts(page, study.trials, study.omissions)
    page.items("Assumed", study.notes.inferences, "box")
    return page.html()


def study_overview(study: StudyRecord) -> list[tuple[str, str]]:
    """The lines that the command prints, each with its label."""
    counts = study.counts
    groups = dict.fromkeys(group for group, _ in study.means.cohorts if group)
    loads = f"{counts['cycles_on_plates']} on plates, {counts['cycles_estimated']} estimated"
    if apart := counts["cycles_estimated_left_out_of_kinetics"]:
        loads += f", of which {apart} do not count for the kinetics"
    doubtful = sum(trial.verdict != "good" for trial in study.trials if trial.cycles)
    return [
        ("Subjects", f"{counts['subjects']}: {listing(study.subject_rows)}"),
        *[("Groups", listing(groups))] * bool(groups),
        ("Conditions", listing(study.conditions)),
        ("Results", f"{counts['results']}, of which {doubtful} to check"),
        ("Cycles", f"{counts['cycles']}: {loads}"),
        ("Left out", ", ".join(omission_counts(study.omissions)) or "no result and no cycle"),
    ]


_FILES: list[list[str | FileLink]] = [
    [FileLink(CURVES, CURVES), "each percent of each cycle"],
    [FileLink(MEASURES, MEASURES), "each cycle"],
    [FileLink(SUBJECTS, SUBJECTS), "each subject, condition and side"],
]


def _label(cohort: tuple[str, str]) -> str:
    return ", ".join(filter(None, cohort))


def _add_cohorts(page: Page, study: StudyRecord, cohorts: _Cohorts) -> None:
    keys = group_by(study.means.cycles.keys, lambda key: key.cohort)
    rows = [["Group, condition" if any(g for g, _ in cohorts) else "Condition"]]
    rows[0] += ["Subjects", "Results", "Cycles", "On plates", "Kinetics rest on"]
    for cohort, mean in cohorts.items():
        own = keys[cohort]
        numbers = mean.parts, len({k.labels for k in own}), len(own)
        on_plates = sum(key.loads == PLATES for key in own)
        rows.append([_label(cohort), *map(str, (*numbers, on_plates)), mean.loads])
    page.table(rows)


def _add_curves(page: Page, study: StudyRecord, cohorts: _Cohorts) -> None:
    cycles, counts = study.means.cycles, study.counts
    colors = dict(zip(cohorts, cycle(_COLORS), strict=False))
    marks = [m for c, mean in cohorts.items() for m in toe_off_mark(cycles, mean, colors[c])]
    has_bands = len(cohorts) <= _MOST_BANDS

    def chart(name: str) -> Chart:
        curves = reference_band(study.reference, name)
        for number, (cohort, mean) in enumerate(cohorts.items()):
            for own in mean_curve(_label(cohort), colors[cohort], cycles, mean, name, has_bands):
                curves.append(replace(own, dashed=number // len(_COLORS) % 2 == 1))
        return cycle_chart(name, curves, marks)

    page.section("Angles")
    page.chart_rows([chart(name) for row in ANGLE_ROWS for name in row])
    page.chart_rows([chart(name) for name in TRUNK_ROW])
    page.section("Kinetics")
    sentences = []
    if apart := counts["cycles_estimated_left_out_of_kinetics"]:
        sentences.append(
            f"The loads of {count(apart, 'cycle')} were estimated, and count only for the angles "
            "and for time and distance; --keep-estimated averages them with the measured ones."
        )
    if counts["cycles_estimated"] > apart:
        sentences.append("Pale, broken lines rest on estimated loads, in whole or in part.")
    if none := counts["cycles_without_loads"]:
        sentences.append(f"There are no loads in {count(none, 'cycle')}.")
    page.text(" ".join(sentences) or "All loads were measured by plates.", "note")
    page.chart_rows([chart(name) for row in KINETIC_ROWS for name in row])
    if channels := [name for name in cycles.curve_names if name not in CLINICAL_CURVES]:
        page.section("EMG")
        page.text(EMG_NOTE, "note")
        page.chart_rows([chart(name) for name in channels])


def _measure_rows(study: StudyRecord, cohorts: _Cohorts, names: Sequence[str]) -> list[list[str]]:
    cycles, reference = study.means.cycles, study.reference
    rows = [["Measure", *map(_label, cohorts), *["Reference"] * bool(reference)]]
    for name in names:
        cells = [measure_text(cycles, mean, name, with_number=True) for mean in cohorts.values()]
        if any(cells):
            cells += (
                [measure_text(reference.cycles, reference.mean, name, True)] if reference else []
            )
            rows.append([measure_info(name).label, *cells])
    return rows


def _add_measures(page: Page, study: StudyRecord, cohorts: _Cohorts) -> None:
    page.section("Measures")
    page.text("A number n of subjects is given where some lack the measure.", "note")
    names = study.means.cycles.measure_names
    scores = [name for name in ("gps", "gdi") if name in names]
    main = [*catalog.TIME_AND_DISTANCE, *catalog.MAIN_MEASURES, *catalog.CONTACT_PEAKS]
    rows = _measure_rows(study, cohorts, main)
    page.table(rows)
    if study.reference:
        profile = [catalog.SCORE_PREFIX + name for name in catalog.PROFILE_ANGLES]
        page.table([row[:-1] for row in _measure_rows(study, cohorts, [*scores, *profile])])
        page.text(study.reference.index_shortfall, "note")
    shared = {visit: study.means.both_sides(visit) for visit in study.means.visits}
    visits = group_by(shared, lambda visit: (visit.group, visit.condition))
    rows = [["Symmetry: right less left (%)", *map(_label, cohorts)]]
    for name in SYMMETRIC:
        each = (np.array([shared[v][f"{name}_symmetry"] for v in visits[c]]) for c in cohorts)
        spreads = ([number_text(x, 1) for x in statistics(own)[:2]] for own in each)
        rows.append([measure_info(name).title, *(" ± ".join(filter(None, x)) for x in spreads)])
    page.table(rows)
    shown = {*main, *scores, *catalog.EVENT_TIMES}
    rest = [n for n in names if n not in shown and not n.startswith(catalog.SCORE_PREFIX)]
    page.folded_table("All other measures", _measure_rows(study, cohorts, rest))


def _add_contrast(page: Page, contrast: Contrast) -> None:
    where = f" in {contrast.within}" * bool(contrast.within)
    test = "paired t test" if contrast.paired else "two-sample t test for unequal variances"
    page.text(
        f"{contrast.second} less {contrast.first}{where}: statistical parametric mapping of the "
        f"subjects' mean curves, with a two-tailed {test} (spm1d). The curves differ where t is "
        f"beyond the dotted threshold. That holds the chance of a false finding at {ALPHA:.0%} for "
        "each whole curve, and is not corrected for the number of curves.",
        "note",
    )
    rows = [["Curve", "Subjects", "Differs at (% of cycle)", "p"]]
    for own in contrast.tests:
        first, second = own.subjects
        start = (
            CLINICAL_CURVES[own.curve].title,
            str(first) + f" and {second}" * (not contrast.paired),
        )
        spans = [
            (f"{a:.0f} to {b:.0f}", "< 0.001" if p < 0.001 else f"{p:.3f}")
            for a, b, p in own.clusters
        ]
        rows += [[*start, *span] for span in spans or [("nowhere", "")]]
    page.table(rows)
    page.chart_rows([_test_chart(own) for own in contrast.tests])


def _test_chart(test: CurveTest) -> Chart:
    ends = PERCENT[[0, -1]]
    curves = [Curve("t", PERCENT[: len(test.t)], np.array(test.t))]
    curves += [
        Curve("threshold", ends, np.full(2, s * test.threshold), "grey", True) for s in (1, -1)
    ]
    shades = [Shade(start, end, "amber") for start, end, _ in test.clusters]
    return Chart(f"{CLINICAL_CURVES[test.curve].title}: t", "t", curves, "gait cycle (%)", shades)


def _add_subjects(page: Page, study: StudyRecord, pages: Mapping[str, str]) -> None:
    page.section("Subjects")
    page.text("A name leads to that subject's clinical report." * bool(pages), "note")
    means, has_scores = study.means, study.reference is not None
    trials = group_by(study.trials, lambda trial: trial.source.labels[:3])
    speed = means.cycles.measure_names.index("speed")
    rows: list[list[str | FileLink]] = [
        ["Subject", "Condition", "Results", "To check", "Cycles", "Speed (m/s)"]
    ]
    rows[0] += ["Overall Gait Profile Score (deg)"] * has_scores
    for visit, mean in means.visits.items():
        own = [trial for trial in trials[visit] if trial.cycles]
        numbers = len(own), sum(x.verdict != "good" for x in own), sum(x.cycles for x in own)
        name = FileLink(visit.subject, pages[visit.subject]) if pages else visit.subject
        cells = [*map(str, numbers), number_text(mean.measures.mean[speed], 2)]
        cells += [number_text(means.both_sides(visit)["gps_overall"], 1)] if has_scores else []
        rows.append([name, _label((visit.group, visit.condition)), *cells])
    page.table(rows, sortable=True)
