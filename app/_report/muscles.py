"""The part of a page that shows muscle forces, and the muscles of its moving skeleton."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from natgait._report.page import Chart, Curve, Page, Shade
from natgait._report.skeleton import upright_axes
from natgait.core.arrays import in_spans, norm
from natgait.core.diagnostics import Span
from natgait.core.geometry import transform_points
from natgait.core.records import Table
from natgait.models.paths import ConditionalPathPoint, MovingPathPoint
from natgait.results.analysis_folder import AnalysisRecord
from natgait.results.record import ResultRecord

_COLORS = ("left", "right", "green", "pink", "amber", "sky", "ink", "grey")
# So many frames of the skeleton get their muscles.
_MOST_FRAMES = 400


def add_muscles(page: Page, analysis: AnalysisRecord) -> None:
    summary, tables = analysis.summary, analysis.tables
    contact, weight, charts = (
        tables["joint_contact.sto"],
        summary["weight"],
        dict[str, list[Curve]](),
    )
    for peak in summary["contact_peaks"]:
        first = _column(contact, f"{peak['column']}_fx")
        size = norm(contact.values[:, first : first + 3]) / weight
        charts.setdefault(f"{peak['joint']} contact force", []).extend(
            Curve(peak["side"], contact.time, size, peak["side"]).by_origin(
                in_spans(contact.time, _estimated_times(summary, peak["side"]))
            )
        )
    if knees := tables.get("knee_contact.sto"):
        for label, values in zip(knees.labels, knees.values.T, strict=True):
            side, part = label.split("_")
            if part != "total":
                charts.setdefault(f"knee, {part} share", []).extend(
                    Curve(side, knees.time, values / weight, side).by_origin(
                        in_spans(knees.time, _estimated_times(summary, side))
                    )
                )
    page.charts(Chart(title, "body weights", curves) for title, curves in charts.items())
    page.text(
        "Activations and forces. Each muscle stands with those that mostly do the same. Pale, "
        "broken lines and amber shading mark where that leg's load is estimated, and not measured.",
        "note",
    )
    kinds = ("activation", "0 to 1", "activations.sto"), ("force", "N", "muscle_forces.sto")
    page.charts(
        (
            Chart(
                f"{group['side']} {group['name']}: {kind}".strip(),
                unit,
                _curves(tables[file], group["muscles"]),
                shades=[Shade(*span, "amber") for span in _estimated_times(summary, group["side"])],
            )
            for group in summary["groups"]
            for kind, unit, file in kinds
        ),
        shown=2 * len(summary["groups"]),
        in_pairs=True,
    )
    if emg := tables.get("emg.sto"):
        page.text("EMG envelopes, each as a share of its largest value in this trial.", "note")
        page.charts(
            (Chart(label, "share of its peak", _curves(emg, [label])) for label in emg.labels),
            shown=12,
        )
    rows = [
        [r["coordinate"], f"{r['peak']:.2f}", f"{r['peak_moment']:.1f}"]
        for r in summary["reserves"]
    ]
    page.folded_table(
        "Each reserve", [["Coordinate", "Largest reserve (N m)", "Largest moment (N m)"], *rows]
    )


def _estimated_times(summary: Mapping[str, Any], side: str) -> list[Span]:
    """When the load on that side's foot is estimated."""
    times = summary.get("load_origin", {}).get(side, {}).get("estimated", ())
    return [(start, end) for start, end in times]


def _column(table: Table, name: str) -> int:
    """A file has '_' for a space in a name."""
    return table.labels.index(name if name in table.labels else "_".join(name.split()))


def _curves(table: Table, names: Sequence[str]) -> list[Curve]:
    return [
        Curve(name, table.time, table.values[:, _column(table, name)], _COLORS[n % 8], n % 16 >= 8)
        for n, name in enumerate(names)
    ]


def muscle_scene(
    scene: dict[str, Any], result: ResultRecord, analyses: Sequence[AnalysisRecord]
) -> dict[str, Any]:
    """The skeleton's `scene` with each muscle, drawn straight through its points, and its
    activation in percent.
    """
    if not (found := [x.tables["activations.sto"] for x in analyses if x.kind == "muscles"]):
        return scene
    activations, model, time = found[0], result.model, np.array(scene["time"])
    inside = (time > activations.time[0] - 1e-3) & (time < activations.time[-1] + 1e-3)
    frames = np.flatnonzero(inside)[:_MOST_FRAMES]
    values = result.coordinates[np.searchsorted(result.time, time[frames] - 1e-4)]
    poses, muscles, points = model.poses(values), model.forces.muscles, []
    lines = [
        [point for point in muscle.path.points if not isinstance(point, ConditionalPathPoint)]
        for muscle in muscles
    ]
    for point in (point for line in lines for point in line):
        local = np.tile(point.location, (len(values), 1))
        for axis, (name, function) in enumerate(
            point.axes if isinstance(point, MovingPathPoint) else ()
        ):
            local[:, axis] = function.evaluate(
                values[:, model.coordinate_names.index(name) if name else 0]
            )[0]
        frame = point.parent_frame
        points.append(
            transform_points(
                model.frames_of([frame.body], poses)[:, 0] @ frame.offset.matrix(), local
            )
        )
    whole = np.rint(1000 * np.stack(points, axis=1) @ upright_axes(model)).astype(int)
    levels = activations.values[np.searchsorted(activations.time, time[frames] - 1e-4)]
    muscle_data = {
        "first": int(frames[0]) if len(frames) else 0,
        "counts": list(map(len, lines)),
        "points": whole.reshape(len(frames), 3 * len(points)).tolist(),
        "levels": np.rint(100 * np.nan_to_num(levels)).astype(int).tolist(),
    }
    return scene | {"muscles": muscle_data}
