"""The clinical gait report of one person. docs/study.md describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from natgait._report.page import Chart, Curve, Mark, Page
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
    reference_band,
    reference_note,
    toe_off_mark,
)
from natgait.results.clinical import CLINICAL_CURVES
from natgait.results.cycles import PERCENT
from natgait.results.origin import SIDES
from natgait.results.study import catalog
from natgait.results.study.catalog import PROFILE_ANGLES, SCORE_PREFIX, measure_info, needs_loads
from natgait.results.study.means import SYMMETRIC, Limb, Mean, Means, Visit, group_by
from natgait.results.study.reading import cycle_name
from natgait.results.study.records import ESTIMATED, NO_LOADS, PLATES, Labels, counted_loads
from natgait.results.study.sources import ONLY_CONDITION
from natgait.results.study.study import StudyRecord

_MEASURES = (*catalog.TIME_AND_DISTANCE, *catalog.MAIN_MEASURES, *catalog.CONTACT_PEAKS)
# The least change (degrees) of the Gait Profile Score that matters clinically (Baker et al. 2012).
_IMPORTANT_CHANGE = 1.6


def clinical_page(study: StudyRecord, subject: str, plotly: str = "") -> str:
    """`plotly` is the path to a shared copy of the plotting script, as for `Page.html`."""
    return _Report(study, subject).page().html(plotly)


class _Report:
    """A side's estimated loads are shown only where it has no measured ones, unless the user keeps
    them.
    """

    def __init__(self, study: StudyRecord, subject: str) -> None:
        self._study, self._subject, self._reference = study, subject, study.reference
        self._cycles = cycles = study.means.cycles.rows(study.subject_rows[subject])
        keep = study.settings["keep_estimated"]
        self._means = Means(cycles, counted_loads(cycles.keys, lambda k: (k.cohort, k.side), keep))
        self._visits = sorted(self._means.visits, key=lambda v: study.conditions.index(v.condition))
        self._page = Page(f"Gait report: {subject}")

    def page(self) -> Page:
        study, page, keys = self._study, self._page, self._cycles.keys
        trials = study.subject_trials[self._subject]
        omissions = study.subject_omissions.get(self._subject, [])
        if len(study.subject_rows) == 1:
            omissions = list(study.omissions)
        lead = f"{count(len({k.labels for k in keys}), 'trial')}, {count(len(keys), 'cycle')}."
        add_status(page, lead, trials, omissions)
        page.items("Warnings", study.warnings_about(self._subject), "warn")
        add_doubts(page, trials, omissions)
        page.table(self._visit_rows())
        page.text(
            "Left is orange-red and right is blue. Thin lines are single cycles, thick ones their "
            f"mean, and vertical ones toe off. {catalog.SIGN_CONVENTION} "
            + (reference_note(self._reference) if self._reference else ""),
        )
        for visit in self._visits:
            self._add_visit(visit)
        for later in self._visits[1:]:
            self._add_change(self._visits[0], later)
        page.section("Cycles")
        page.table(self._cycle_rows({x.source.labels: x.source.name for x in trials}))
        models = ", ".join(dict.fromkeys(trial.model for trial in trials))
        page.text(f"Made by natgait {version('natgait')}, with the model {models}.", "note")
        return page

    def _sides(self, visit: Visit) -> dict[str, Mean]:
        limbs = self._means.limbs
        return {side: limbs[Limb(*visit, side)] for side in SIDES if Limb(*visit, side) in limbs}

    def _value(self, mean: Mean | None, name: str) -> float:
        names = self._cycles.measure_names
        return mean.measures.mean[names.index(name)] if mean and name in names else np.nan

    def _visit_rows(self) -> list[list[str]]:
        rows = [["Condition", "Mass (kg)", "Leg length (m)"]]
        rows[0] += [f"{side.title()} cycles (on plates)" for side in SIDES]
        loads = group_by(self._cycles.keys, lambda key: Limb(*key[:3], key.side))
        for visit in self._visits:
            mean, cells = self._means.visits[visit], []
            for own in (loads.get(Limb(*visit, side), []) for side in SIDES):
                cells.append(f"{len(own)} ({sum(key.loads == PLATES for key in own)})")
            body = f"{self._value(mean, 'mass'):.1f}", f"{self._value(mean, 'leg_length'):.2f}"
            rows.append([visit.condition, *body, *cells])
        return rows

    def _marks(self, visit: Visit) -> list[Mark]:
        sides = self._sides(visit).items()
        return [mark for side, mean in sides for mark in toe_off_mark(self._cycles, mean, side)]

    def _charts(self, visit: Visit, names: Sequence[str]) -> list[Chart]:
        """Every cycle and the mean of each side."""
        sides, marks, charts = self._sides(visit), self._marks(visit), []
        cycles = {
            s: self._means.counted_cycles(self._means.limb_rows[Limb(*visit, s)]) for s in sides
        }
        for name in names:
            column, thin, thick = self._cycles.curve_names.index(name), [], []
            for side, own in cycles.items():
                thick += mean_curve(side, side, own, sides[side], name)
                for key, y in zip(own.keys, own.curves[:, column].astype(float), strict=True):
                    if not np.isnan(y).all():
                        label = f"{key.trial}, {side} {key.cycle}"
                        curve = Curve(label, PERCENT, y, side, weight="thin")
                        is_estimate = needs_loads(name) and key.loads == ESTIMATED
                        thin.append(curve.as_estimate() if is_estimate else curve)
            band = reference_band(self._reference, name) if thin else []
            charts.append(cycle_chart(name, [*band, *thin, *thick], marks))
        return charts

    def _add_visit(self, visit: Visit) -> None:
        page = self._page

        def section(title: str) -> None:
            page.section(title + f": {visit.condition}" * (visit.condition != ONLY_CONDITION))

        section("Angles")
        page.chart_rows(self._charts(visit, [name for row in ANGLE_ROWS for name in row]))
        section("Kinetics")
        page.text(self._loads_note(visit), "note")
        kinetics = self._charts(visit, [name for row in KINETIC_ROWS for name in row])
        if any(chart.curves for chart in kinetics):
            page.chart_rows(kinetics)
        section("Time, distance and peaks")
        page.table(self._measure_rows(visit))
        if self._reference:
            section("Gait Profile Score")
            self._add_scores(visit)
        trunk = self._charts(visit, TRUNK_ROW)
        if any(chart.curves for chart in trunk):
            section("Trunk")
            page.chart_rows(trunk)
        channels = [name for name in self._cycles.curve_names if name not in CLINICAL_CURVES]
        if charts := [chart for chart in self._charts(visit, channels) if chart.curves]:
            section("EMG")
            page.text(EMG_NOTE, "note")
            page.chart_rows(charts)

    def _loads_note(self, visit: Visit) -> str:
        sentences = []
        for side in self._sides(visit):
            rows = self._means.limb_rows[Limb(*visit, side)]
            loads = [(self._cycles.keys[row].loads, self._means.counted[row]) for row in rows]
            kinds = {
                "on plates": (PLATES, True),
                "with estimated loads, drawn pale and broken": (ESTIMATED, True),
                "with estimated loads, left out here": (ESTIMATED, False),
                "without loads": (NO_LOADS, False),
            }
            parts = [
                f"{count(n, 'cycle')} {x}" for x, kind in kinds.items() if (n := loads.count(kind))
            ]
            sentences.append(f"{side.title()}: {'; '.join(parts)}.")
        return " ".join(sentences)

    def _measure_rows(self, visit: Visit) -> list[list[str]]:
        sides, reference, shared = (
            self._sides(visit),
            self._reference,
            self._means.both_sides(visit),
        )
        rows = [["Mean ± SD", *map(str.title, SIDES), "Right less left (%)"]]
        rows[0] += ["Reference"] * bool(reference)
        for name in _MEASURES:
            cells = [
                measure_text(self._cycles, sides[s], name) if s in sides else "" for s in SIDES
            ]
            if any(cells):
                cells.append(
                    number_text(shared[f"{name}_symmetry"], 0, "+") if name in SYMMETRIC else ""
                )
                cells += [measure_text(reference.cycles, reference.mean, name)] if reference else []
                rows.append([measure_info(name).label, *cells])
        return rows

    def _add_scores(self, visit: Visit) -> None:
        sides, overall = self._sides(visit), self._means.both_sides(visit)["gps_overall"]
        tiles = [(number_text(overall, 1), "Gait Profile Score, overall (deg)")]
        for name in ("gps", "gdi"):
            info = measure_info(name)
            tiles += [
                (number_text(self._value(mean, name), info.decimals), f"{info.label}, {side}")
                for side, mean in sides.items()
            ]
        self._page.tiles(tile for tile in tiles if tile[0])
        names = [*(SCORE_PREFIX + name for name in PROFILE_ANGLES), "gps"]
        titles = [*(CLINICAL_CURVES[name].title for name in PROFILE_ANGLES), "All nine"]
        places = np.arange(float(len(names)))
        bars = [
            Curve(side, places, np.array([self._value(mean, name) for name in names]), side)
            for side, mean in sides.items()
        ]
        assert self._reference is not None
        bars.append(Curve("reference", places, self._reference.own_scores(names), "grey"))
        unit = "RMS (deg)"
        chart = Chart("Movement Analysis Profile", unit, bars, "", categories=titles)
        self._page.chart_rows([chart], 1)
        sentences = [
            "Each bar is an angle's RMS difference from the reference's mean. Grey bars are the "
            "mean scores of the reference's own subjects."
        ]
        if any(np.isnan(own.y[-1]) for own in bars):
            sentences.append("A score needs all nine angles, and this model lacks some.")
        self._page.text(" ".join([*sentences, self._reference.index_shortfall]), "note")

    def _add_change(self, before: Visit, after: Visit) -> None:
        page, first, second = self._page, self._sides(before), self._sides(after)
        page.section(f"{before.condition} against {after.condition}")
        page.text(
            f"Dotted: the mean of {before.condition}. Solid: the mean of {after.condition}, whose "
            "toe off is marked.",
            "note",
        )

        def chart(name: str) -> Chart:
            curves = [
                replace(curve, dashed=visit is before, weight="plain")
                for visit, sides in ((before, first), (after, second))
                for side, mean in sides.items()
                for curve in mean_curve(
                    f"{side}, {visit.condition}", side, self._cycles, mean, name
                )
            ]
            band = reference_band(self._reference, name) if curves else []
            return cycle_chart(name, [*band, *curves], self._marks(after))

        for grid in (ANGLE_ROWS, KINETIC_ROWS[:2]):
            page.chart_rows([chart(name) for row in grid for name in row])
        rows = [["Mean"]]
        for side in SIDES:
            rows[0] += [f"{side.title()}, {before.condition}", after.condition, "change"]
        for name in ("gps", "gdi", *_MEASURES):
            cells = [x for s in SIDES for x in self._change(first.get(s), second.get(s), name)]
            rows += [[measure_info(name).label, *cells]] * any(cells)
        page.table(rows)
        sentences = ["A star marks estimated loads, which are not subtracted from measured ones."]
        sentences *= any(cell.endswith("*") for row in rows[1:] for cell in row)
        if self._reference:
            sentences.append(
                f"A change of {_IMPORTANT_CHANGE} degrees in the Gait Profile Score has been "
                "proposed as the least that matters clinically in children (Baker et al. 2012)."
            )
        page.text(" ".join(sentences), "note")

    def _change(self, before: Mean | None, after: Mean | None, name: str) -> list[str]:
        info, values = measure_info(name), [self._value(own, name) for own in (before, after)]
        stars = [
            "*" * bool(own and info.needs_loads and own.loads != PLATES) for own in (before, after)
        ]
        texts = [number_text(value, info.decimals) for value in values]
        change = values[1] - values[0] if stars[0] == stars[1] else np.nan
        cells = [text and text + star for text, star in zip(texts, stars, strict=True)]
        return [*cells, number_text(change, info.decimals, "+")]

    def _cycle_rows(self, names: Mapping[Labels, str]) -> list[list[str]]:
        rows = [["Cycle, as --exclude takes it", "Condition", "Start (s)", "End (s)", "Loads"]]
        times = zip(self._cycles.measure("start"), self._cycles.measure("end"), strict=True)
        for key, (start, end) in zip(self._cycles.keys, times, strict=True):
            name = cycle_name(names[key.labels], key.side, key.cycle)
            rows.append([name, key.condition, f"{start:.2f}", f"{end:.2f}", key.loads])
        return rows
