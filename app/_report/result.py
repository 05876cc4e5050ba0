"""The report of one result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait._report.analyses import add_analysis
from natgait._report.directions import common_direction, positive_directions
from natgait._report.findings import STYLES, findings, gait_cells, verdict_text
from natgait._report.fit import add_fit
from natgait._report.muscles import muscle_scene
from natgait._report.overview import cycles_text, peak_lines
from natgait._report.page import Chart, Curve, Page, Shade, split_side
from natgait._report.skeleton import skeleton_data
from natgait._report.strides import SIGNS, coordinate_charts, cycle_charts, cycles_note, emg_charts
from natgait.core.arrays import Mask, runs, time_spans
from natgait.core.records import Table
from natgait.models.feet import up_axis
from natgait.results.analysis_folder import AnalysisRecord
from natgait.results.figures import Phase
from natgait.results.origin import SIDES, estimated_frames, leg_sides
from natgait.results.record import ResultRecord
from natgait.solver.sharing.ground_reaction import GroundReaction, Origin

ESTIMATE_NOTE = "A pale, broken line rests on loads that no plate measured."


def result_page(
    result: ResultRecord, analyses: Sequence[AnalysisRecord] = (), plotly: str = ""
) -> str:
    """`plotly` is as for `Page.html`."""
    trial, phases = result.trial, result.figures.phases
    page = Page(trial.title)
    page.text(*verdict_text(result.verdict, trial.is_synthetic))
    for own in (x.summary for x in analyses if x.kind == "muscles" and "verdict" in x.summary):
        grade = own["verdict"]["grade"]
        page.text(f"The muscle forces have a verdict of their own: {grade}.", STYLES[grade])
    with page.columns():
        page.skeleton(muscle_scene(skeleton_data(result), result, analyses))
        with page.column():
            page.tiles((text, label) for label, text in gait_cells(result).items() if text)
            page.items("Findings", findings(result), "box")
            page.items("Peak moments", peak_lines(result), "box")
    page.items("What to distrust", result.warnings, "warn")
    page.items("What was assumed", result.inferences, "box")

    _add_cycles(page, result)
    shades = [Shade(p.start, p.end, "grey") for p in phases if len(p.on_floor) == 2]
    shades += [Shade(*span, "red") for span in time_spans(result.time, ~result.trusted)]
    if result.ground is not None:
        page.section("Ground reaction")
        page.text(
            f"Dotted: the plates. {ESTIMATE_NOTE} Grey: double support. Red: frames that cannot be "
            "trusted. The strip is green where every standing foot's load is measured, blue where "
            "one of two is, amber where none is, and red where a standing foot has no load.",
            "note",
        )
        page.charts(_ground_charts(result, [*shades, *_origin_strip(result.ground)]))
        page.folded_table("Each phase and its source", _phase_rows(phases))
    if trial.fit is not None and trial.fit.forces is not None:
        add_fit(page, result, shades)
    _add_time_charts(page, result, shades)
    for analysis in analyses:
        add_analysis(page, analysis)
    return page.html(plotly)


def _add_cycles(page: Page, result: ResultRecord) -> None:
    clinical, own = cycle_charts([result]), coordinate_charts(result)
    if clinical or own:
        page.section("Gait cycle")
        page.text(
            f"From heel strike to heel strike. Cycles: {cycles_text(result)}. "
            f"{cycles_note([result])} {SIGNS * bool(clinical)} Any chart's camera button saves it "
            "as SVG.",
            "note",
        )
        page.charts(clinical or own)
    if clinical:
        with page.fold("The model's own coordinates, with its own signs"):
            page.charts(own, shown=len(own))
    if charts := emg_charts(result):
        page.section("EMG")
        page.text("Envelopes, each as a share of its largest value in this trial.", "note")
        page.charts(charts, shown=12)


def _add_time_charts(page: Page, result: ResultRecord, shades: list[Shade]) -> None:
    model, motion, joints = result.model, result.trial.motion, result.joints
    slides = model.is_translation().tolist()
    angles = replace(motion, values=np.where(slides, motion.values, np.degrees(motion.values)))
    directions = positive_directions(result)
    page.section("Angles")
    page.text(
        "From here on, names and signs are the model's own, as in the result's files.", "note"
    )
    page.charts(
        _charts_by_quantity(
            angles, ["m" if slide else "degrees" for slide in slides], directions, shades
        )
    )
    by_body = leg_sides(result)
    by_coordinate = [by_body[b] for b, k in enumerate(model.links) for _ in k.joint.coordinates]
    for title, table, units, sides in (
        ("Moments", joints.forces, ["N" if slide else "N m" for slide in slides], by_coordinate),
        ("Powers", joints.powers, ["W"] * len(model.links), by_body),
    ):
        page.section(title)
        estimated = [estimated_frames(result, side) for side in sides]
        if np.any(estimated):
            page.text(ESTIMATE_NOTE, "note")
        values = table.values.copy()
        words = directions if table is joints.forces else ["generation"] * len(units)
        for column, side in zip(values.T, sides, strict=True):
            if side and result.ground is not None:
                column[result.ground.missing[SIDES.index(side)]] = np.nan
        page.charts(
            _charts_by_quantity(replace(table, values=values), units, words, shades, estimated)
        )


def _origin_strip(ground: GroundReaction) -> list[Shade]:
    measured, estimated = (
        (ground.origin == kind).any(axis=0) for kind in (Origin.MEASURED, Origin.ESTIMATED)
    )
    unsupported = ground.missing.any(axis=0) | (ground.methods == "none")
    colors = np.select(
        [unsupported, measured & estimated, estimated], ["red", "sky", "amber"], "green"
    )
    last = len(ground.time) - 1
    return [
        Shade(float(ground.time[run.start]), float(ground.time[min(run.stop, last)]), color, True)
        for color in ("green", "sky", "amber", "red")
        for run in runs(colors == color)
    ]


def _phase_rows(phases: Sequence[Phase]) -> list[list[str]]:
    return [
        ["From (s)", "To (s)", "On the floor", "On a plate", "Source", "Residual (N RMS)"],
        *(
            [
                f"{p.start:.3f}",
                f"{p.end:.3f}",
                ", ".join(p.on_floor),
                ", ".join(p.on_plate),
                p.source,
                f"{p.residual.force_rms:.1f}",
            ]
            for p in phases
        ),
    ]


def _ground_charts(result: ResultRecord, shades: list[Shade]) -> list[Chart]:
    charts, plates = [], result.plates if result.external.plates else None
    for axis in (1, 0, 2):
        curves = [
            curve
            for side, own in zip(SIDES, result.ground_reaction.wrenches, strict=True)
            for curve in Curve(side, result.time, own[:, axis], side).by_origin(
                estimated_frames(result, side)
            )
        ]
        if plates is not None:
            each = zip(SIDES, plates, strict=True)
            curves += [Curve(f"{s} plate", result.time, own[:, axis], s, True) for s, own in each]
        name = "XYZ"[axis]
        positive = "up" if up_axis(result.model)[axis] > 0.99 else f"along +{name}"
        charts.append(Chart(f"Force along {name}", "N", curves, shades=shades, positive=positive))
    return charts


def _charts_by_quantity(
    table: Table,
    units: list[str],
    directions: list[str],
    shades: list[Shade],
    estimated: Sequence[Mask] = (),
) -> list[Chart]:
    """A chart for each column that changes, with both sides of one quantity together; legs
    first. `estimated` gives each column's frames that rest on estimated loads.
    """
    groups: dict[tuple[str, str], list[Curve]] = {}
    words: dict[tuple[str, str], dict[str, str]] = {}
    for column, (label, unit) in enumerate(zip(table.labels, units, strict=True)):
        (name, side), values = split_side(label), table.values[:, column]
        known = values[~np.isnan(values)]
        if len(known) and (
            np.ptp(known) > 1e-6 or (unit != "degrees" and np.abs(known).max() > 1e-6)
        ):
            curve = Curve(label if side == "ink" else side, table.time, values, side)
            curves = curve.by_origin(estimated[column]) if estimated else [curve]
            groups.setdefault((name, unit), []).extend(curves)
            words.setdefault((name, unit), {})[side] = directions[column]
    first = ("hip_flexion", "knee_angle", "ankle_angle", "hip", "knee", "ankle")
    order = sorted(
        groups, key=lambda key: next((i for i, n in enumerate(first) if key[0].startswith(n)), 9)
    )
    return [
        Chart(*key, groups[key], shades=shades, positive=common_direction(words[key]))
        for key in order
    ]
