"""The part of a report that shows what the fit to the plates changed."""

from dataclasses import replace

import numpy as np

from natgait._report.directions import leg_directions
from natgait._report.page import Chart, Curve, Page, Shade, split_side
from natgait.results.cycles import leg_curves
from natgait.results.figures import FitChanges
from natgait.results.origin import estimated_frames
from natgait.results.record import ResultRecord

_FIRST = ("hip_flexion", "knee_angle", "ankle_angle")


def add_fit(page: Page, result: ResultRecord, shades: list[Shade]) -> None:
    before = result.trial.fit
    assert before is not None and before.forces is not None
    fit, ground = before.changes, result.ground_reaction
    page.section("The fit")
    page.text(
        "Solid: fitted. Dotted: the unfitted body and motion under the plates as measured, which "
        "is OpenSim's inverse dynamics. That has a gap where a foot stands beside the plates.",
        "note",
    )
    unfitted = replace(
        result,
        trial=replace(result.trial, motion=before.motion),
        joints=replace(result.joints, forces=before.forces),
        ground=replace(ground, methods=np.full(len(ground.time), "measured")),
    )
    for unit, ending in (("N m/kg", " moment (N m/kg)"), ("degrees", " (deg)")):
        page.charts(_charts(result, unfitted, unit, ending, shades), shown=3)
    page.folded_table("Each segment's change", _segment_rows(fit))
    angles = sorted(fit.angles.items(), key=lambda item: -item[1].rms)
    rows = [[name, *(f"{x:.2f}" for x in np.degrees([own.rms, own.max]))] for name, own in angles]
    page.folded_table(
        "Each angle's change", [["Coordinate", "RMS (degrees)", "Largest (degrees)"], *rows]
    )
    if offsets := fit.marker_offsets:
        rows = [[name, *(f"{1000 * x:.1f}" for x in own)] for name, own in offsets.items()]
        page.folded_table("Each marker's offset", [["Marker", "x (mm)", "y (mm)", "z (mm)"], *rows])


def _charts(
    fitted: ResultRecord, unfitted: ResultRecord, unit: str, ending: str, shades: list[Shade]
) -> list[Chart]:
    curves: dict[str, list[Curve]] = {}
    for result, suffix in ((fitted, ""), (unfitted, " measured")):
        for side, table in leg_curves(result).items():
            estimated = estimated_frames(result, side) & (unit != "degrees")
            for label, values in zip(table.labels, table.values.T, strict=True):
                if label.endswith(ending):
                    curve = Curve(side + suffix, table.time, values, side, bool(suffix))
                    curves.setdefault(label.rpartition(" (")[0], []).extend(
                        curve.by_origin(estimated)
                    )
    order = sorted(curves, key=lambda name: not split_side(name)[0].startswith(_FIRST))
    directions = leg_directions(fitted)
    return [
        Chart(name, unit, curves[name], shades=shades, positive=directions.get(name.split()[0], ""))
        for name in order
    ]


def _segment_rows(fit: FitChanges) -> list[list[str]]:
    rows = [["Segment", "Mass before (kg)", "After (kg)", "Centre moved (mm)", "Size (%)"]]
    for name, own in fit.segments.items():
        masses = f"{own.mass.before:.3f}", f"{own.mass.after:.3f}"
        moved = 1000 * np.linalg.norm(own.center_shift)
        rows.append([name, *masses, f"{moved:.1f}", f"{100 * (own.size - 1):+.1f}"])
    return rows
