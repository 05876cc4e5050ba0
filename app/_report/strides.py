"""Curves over the gait cycle, of one result or of several."""

from collections.abc import Mapping, Sequence
from itertools import product

from natgait._report.directions import common_direction, leg_directions, positive_directions
from natgait._report.findings import gait_cells
from natgait._report.overview import cycles_text
from natgait._report.page import Chart, Curve, Page
from natgait.converters.emg import emg_side
from natgait.core.arrays import Array
from natgait.results.clinical import CLINICAL_CURVES, clinical_curves
from natgait.results.cycles import PERCENT, curves_by_origin, cycles_of, leg_curves, mean_curve
from natgait.results.origin import SIDES, estimated_frames, leg_sides
from natgait.results.record import ResultRecord
from natgait.solver.sharing.ground_reaction import Origin

_COLORS = ("right", "left", "green", "pink", "amber", "sky", "ink", "grey")
_SAGITTAL = (
    *("hip_flexion", "knee_flexion", "ankle_dorsiflexion"),
    *("hip_moment", "knee_moment", "ankle_moment"),
    *("hip_power", "knee_power", "ankle_power"),
)
CYCLE_AXIS = "gait cycle (%)"
SIGNS = (
    "Signs are those of clinical gait analysis on both sides, whatever the model: anterior tilt, "
    "flexion, adduction, dorsiflexion and internal rotation are positive. Moments are internal and "
    "per kilogram, with extensor and abductor positive."
)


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
    """The clinical curves, the legs' sagittal ones first. `names` is as for `_curves`."""
    found = _curves([curves_by_origin(own, clinical_curves(own)) for own in results], names)
    order = [*_SAGITTAL, *(name for name in CLINICAL_CURVES if name not in _SAGITTAL)]
    return [
        Chart(info.title, _unit(info.unit), found[name], CYCLE_AXIS, positive=info.positive)
        for name in order
        if name in found and (info := CLINICAL_CURVES[name])
    ]


def coordinate_charts(result: ResultRecord) -> list[Chart]:
    """The legs' curves as gait_cycles.csv has them, with the model's own names and signs."""
    directions, charts = leg_directions(result), []
    for label, curves in _curves([curves_by_origin(result, leg_curves(result))], ()).items():
        title, _, unit = label[:-1].rpartition(" (")
        positive = "generation" if unit == "W/kg" else directions.get(title.split()[0], "")
        charts.append(Chart(title, _unit(unit), curves, CYCLE_AXIS, positive=positive))
    return charts


def emg_charts(result: ResultRecord) -> list[Chart]:
    """Each channel over the cycles of its side, or over time if the trial has none."""
    if (emg := result.trial.observations.emg) is None:
        return []
    charts = []
    for column, label in enumerate(emg.labels):
        side = emg_side(label) or SIDES[0]
        if curves := _curves([curves_by_origin(result, {side: emg.columns([column])})], ()):
            charts.append(Chart(label, "share of its peak", curves[label], f"{side} {CYCLE_AXIS}"))
        else:
            curve = Curve(label, emg.time, emg.values[:, column])
            charts.append(Chart(label, "share of its peak", [curve]))
    return charts


def _unit(unit: str) -> str:
    return {"deg": "degrees", "BW": "body weights"}.get(unit, unit)


def _curves(
    each: Sequence[Mapping[tuple[str, str, Origin], list[Array]]], names: Sequence[str]
) -> dict[str, list[Curve]]:
    """By label, each side's mean and spread: over one result's cycles, or over several results'
    means. With `names`, each result has curves of its own instead.

    Cycles with measured loads and cycles with estimated ones always have separate curves.
    """
    found = {}
    for label in dict.fromkeys(label for own in each for label, _, _ in own):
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
        found[label] = curves
    return found


def cycles_note(results: Sequence[ResultRecord]) -> str:
    """What a reader must know of the cycles whose loads were estimated, and of unusual angles."""
    cycles = [{cycle.origin for cycle in cycles_of(result)} for result in results]
    drawn = [
        {origin for *_, origin in curves_by_origin(result, leg_curves(result))}
        for result in results
    ]
    sentences = []
    if any(Origin.ESTIMATED in own for own in drawn):
        sentences.append("Pale, broken lines rest on estimated loads, and are averaged apart.")
    if any(Origin.ESTIMATED in own - shown for own, shown in zip(cycles, drawn, strict=True)):
        sentences.append(
            "Beside cycles on plates, those with estimated loads count only for the angles; "
            "analyse with --keep-estimated to see their moments."
        )
    remarks = {clinical_curves(result)["right"].header.get("remark", "") for result in results}
    return " ".join(sentences + [f"Note that {remark}." for remark in sorted(remarks) if remark])


def several_page(results: Sequence[ResultRecord], names: Sequence[str], mean: bool) -> str:
    page, named = (
        Page(f"{len(results)} trials" + ": mean and spread" * mean),
        [*zip(names, results, strict=True)],
    )
    rows = [["Trial", *gait_cells(results[0]), "Cycles", "Sharing", "Verdict"]]
    for name, result in named:
        method, grade = result.trial.settings["sharing"], result.verdict.grade
        rows.append([name, *gait_cells(result).values(), cycles_text(result) or "0", method, grade])
    page.table(rows, sortable=True)
    counted = [result for result in results if not mean or result.verdict.grade != "unusable"]
    doubts = [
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
    page.text(f"{legend} {SIGNS} {cycles_note(counted)}", "note")
    page.charts(cycle_charts(counted, () if mean else names))
    if not mean and not all(cycles_of(result) for result in results):
        page.section("Moments over time")
        page.charts(_time_charts(named), shown=12)
    page.items("What to distrust", doubts, "warn")
    return page.html()


def _time_charts(named: Sequence[tuple[str, ResultRecord]]) -> list[Chart]:
    """The generalized forces that all the results have."""
    curves: dict[str, list[list[Curve]]] = {}
    directions: dict[str, dict[str, str]] = {}
    for number, (name, result) in enumerate(named):
        forces, sides = result.joints.forces, leg_sides(result)
        owners = [
            sides[b] for b, link in enumerate(result.model.links) for _ in link.joint.coordinates
        ]
        columns = zip(
            forces.labels, forces.values.T, owners, positive_directions(result), strict=True
        )
        for label, values, side, words in columns:
            directions.setdefault(label, {})[name] = words
            curve = Curve(name, forces.time, values, _COLORS[number % 8])
            curves.setdefault(label, []).append(curve.by_origin(estimated_frames(result, side)))
    return [
        Chart(
            label,
            "N" if label.endswith("_force") else "N m",
            [c for own in each for c in own],
            positive=common_direction(directions[label]),
        )
        for label, each in curves.items()
        if len(each) == len(named)
    ]
