"""Curves over the gait cycle, of one result or of several."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from natgait._report.findings import gait_cells
from natgait._report.overview import cycles_text
from natgait._report.page import Chart, Curve, Page
from natgait.core.arrays import Array
from natgait.results.cycles import PERCENT, curves_by_origin, cycles_of, mean_curve
from natgait.results.origin import SIDES, estimated_frames, leg_sides
from natgait.results.record import ResultRecord
from natgait.solver.sharing.ground_reaction import Origin

_COLORS = ("right", "left", "green", "pink", "amber", "sky", "ink", "grey")
_SAGITTAL = (("hip_flexion", "hip"), ("knee_angle", "knee"), ("ankle_angle", "ankle"))


def _band(name: str, curves: Sequence[Array], color: str) -> Curve:
    mean, spread = mean_curve(curves)
    return Curve(
        name,
        PERCENT,
        mean,
        color,
        spread=(mean - spread, mean + spread) if len(curves) > 1 else None,
    )


def cycle_charts(results: Sequence[ResultRecord], names: Sequence[str] = ()) -> list[Chart]:
    """Each side's mean and spread: over one result's cycles, or over several results' means.

    With `names`, each result has curves of its own instead. Cycles with measured loads and cycles
    with estimated ones always have separate curves.
    """
    each, charts = [curves_by_origin(result) for result in results], []
    labels = list(dict.fromkeys(label for own in each for label, _, _ in own))
    kinds = ("(deg)", "(N m/kg)", "(W/kg)")

    def place(label: str) -> tuple[bool, int, int]:
        start = label.split()[0].removeprefix("walker_")
        joint = next((i for i, both in enumerate(_SAGITTAL) if start in both), 3)
        return joint == 3, next(i for i, kind in enumerate(kinds) if label.endswith(kind)), joint

    for label in sorted(labels, key=place):
        curves = []
        for side, origin in product(SIDES, (Origin.MEASURED, Origin.ESTIMATED)):
            key = label, side, origin
            means = {i: mean_curve(one[key])[0] for i, one in enumerate(each) if key in one}
            if names:
                own = [
                    Curve(names[i], PERCENT, y, _COLORS[i % 8], side == "left")
                    for i, y in means.items()
                ]
            elif means:
                own = [_band(side, each[0][key] if len(each) == 1 else [*means.values()], side)]
            else:
                own = []
            curves += [
                curve.as_estimate() if origin is Origin.ESTIMATED else curve for curve in own
            ]
        title, _, unit = label.rpartition(" (")
        charts.append(Chart(title, unit[:-1].replace("deg", "degrees"), curves, "gait cycle (%)"))
    return charts


def cycles_note(results: Sequence[ResultRecord]) -> str:
    """What a reader must know of the cycles whose loads were estimated, if there are any."""
    cycles = [{cycle.origin for cycle in cycles_of(result)} for result in results]
    drawn = [{origin for *_, origin in curves_by_origin(result)} for result in results]
    sentences = []
    if any(Origin.ESTIMATED in own for own in drawn):
        sentences.append("Pale, broken lines rest on estimated loads, and are averaged apart.")
    if any(Origin.ESTIMATED in own - shown for own, shown in zip(cycles, drawn, strict=True)):
        sentences.append(
            "Beside cycles on plates, those with estimated loads count only for the angles; "
            "analyse with --keep-estimated to see their moments."
        )
    return " ".join(sentences)


def several_page(results: Sequence[ResultRecord], names: Sequence[str], mean: bool) -> str:
    page, named = (
        Page(f"{len(results)} trials" + ": mean and spread" * mean),
        [*zip(names, results, strict=True)],
    )
    rows = [["Trial", *gait_cells(results[0]), "Cycles", "Sharing", "Verdict"]]
    for name, result in named:
        method, grade = result.trial.settings["sharing"], result.verdict.grade
        rows.append([name, *gait_cells(result).values(), cycles_text(result) or "0", method, grade])
    page.table(rows)
    counted = [result for result in results if not mean or result.verdict.grade != "unusable"]
    knees = {
        np.nanmean(curve) > 0
        for result in counted
        for (label, *_), curves in curves_by_origin(result).items()
        for curve in curves
        if label == "knee_angle (deg)"
    }
    doubts = [
        "These models count knee flexion with opposite signs, so their knees cannot be compared."
    ] * (len(knees) > 1)
    doubts += [
        f"{n} is unusable, and is left out of the means." for n, r in named if r not in counted
    ]
    doubts += [
        f"{n} has no gait cycle, and is left out of those charts."
        for n, r in named
        if not cycles_of(r)
    ]
    doubts += [f"{name}: {warning}" for name, result in named for warning in result.warnings]
    page.section("Gait cycle")
    legend = (
        "Bands are one standard deviation between the trials."
        if mean
        else "Solid: right. Dotted: left."
    )
    page.text(f"{legend} {cycles_note(counted)}", "note")
    page.charts(cycle_charts(counted, () if mean else names))
    if not mean and not all(cycles_of(result) for result in results):
        page.section("Moments over time")
        page.charts(_time_charts(named), shown=12)
    page.items("What to distrust", doubts, "warn")
    return page.html()


def _time_charts(named: Sequence[tuple[str, ResultRecord]]) -> list[Chart]:
    """The generalized forces that all the results have."""
    curves: dict[str, list[list[Curve]]] = {}
    for number, (name, result) in enumerate(named):
        forces, sides = result.joints.forces, leg_sides(result)
        owners = [
            sides[b] for b, link in enumerate(result.model.links) for _ in link.joint.coordinates
        ]
        for label, values, side in zip(forces.labels, forces.values.T, owners, strict=True):
            curve = Curve(name, forces.time, values, _COLORS[number % 8])
            curves.setdefault(label, []).append(curve.by_origin(estimated_frames(result, side)))
    return [
        Chart(label, "N" if label.endswith("_force") else "N m", [c for own in each for c in own])
        for label, each in curves.items()
        if len(each) == len(named)
    ]
