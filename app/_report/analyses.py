"""The sections of analyses that add to a result, and their own pages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from natgait._report.findings import verdict_text
from natgait._report.muscles import add_muscles, muscle_scene
from natgait._report.page import Chart, Curve, Page, split_side
from natgait._report.skeleton import skeleton_data
from natgait.core.diagnostics import Verdict
from natgait.core.records import Table
from natgait.results.analysis_folder import AnalysisRecord
from natgait.results.plate_errors import COMPONENTS
from natgait.results.record import ResultRecord

TITLES = {
    "forward": "Forward dynamics",
    "contact": "Contact model",
    "uncertainty": "Uncertainty",
    "muscles": "Muscles",
    "validation": "Against OpenSim",
}


def analysis_page(analysis: AnalysisRecord, scene: ResultRecord | None = None) -> str:
    page = Page(f"{TITLES[analysis.kind]}: {analysis.summary.get('title', '')}")
    if scene is not None:
        page.skeleton(muscle_scene(skeleton_data(scene), scene, [analysis]))
    add_analysis(page, analysis)
    return page.html()


def add_analysis(page: Page, analysis: AnalysisRecord) -> None:
    summary = analysis.summary
    page.section(TITLES[analysis.kind])
    if analysis.kind == "muscles" and "verdict" in summary:
        page.text(*verdict_text(Verdict(**summary["verdict"])))
    page.items("Findings", summary["findings"], "box")
    page.items("What to distrust", summary["warnings"], "warn")
    page.items("What was assumed", summary.get("inferences", ()), "box")
    {
        "forward": _forward,
        "contact": _contact,
        "uncertainty": _uncertainty,
        "muscles": add_muscles,
        "validation": _validation,
    }[analysis.kind](page, analysis)


def _column(table: Table, label: str, name: str, color: str, dashed: bool = False) -> Curve:
    return Curve(name, table.time, table.values[:, table.labels.index(label)], color, dashed)


def _forward(page: Page, analysis: AnalysisRecord) -> None:
    motion, drift, effort = (
        analysis.tables[name] for name in ("motion.mot", "drift.sto", "effort.sto")
    )
    angles = np.array([label.endswith("_moment") for label in effort.labels])
    largest = np.abs(drift.values[:, angles]).max(axis=1, initial=1e-16)
    charts = [
        Chart(
            "Largest drift of an angle",
            "log10 of degrees",
            [Curve("drift", drift.time, np.log10(np.degrees(largest)))],
        )
    ]
    if effort.values.any():
        curves = [
            Curve(
                name, effort.time, np.abs(effort.values[:, which]).max(axis=1, initial=0.0), color
            )
            for name, which, color in (
                ("force (N)", ~angles, "sky"),
                ("moment (N m)", angles, "amber"),
            )
        ]
        charts.append(Chart("Largest effort of the controller", "N or N m", curves))
    for c in np.argsort(-np.abs(drift.values).max(axis=0) * angles)[:4]:
        simulated, measured = np.degrees(
            [motion.values[:, c], motion.values[:, c] - drift.values[:, c]]
        )
        curves = [
            Curve("measured", motion.time, measured, "grey"),
            Curve("simulated", motion.time, simulated, "left", True),
        ]
        charts += [Chart(motion.labels[c], "degrees", curves)] * bool(angles[c])
    if loads := analysis.tables.get("grf.mot"):
        curves = [
            _column(loads, f"ground_force_{side[0]}_vy", side, side) for side in ("right", "left")
        ]
        charts.append(Chart("Vertical force of the spheres", "N", curves))
    page.charts(charts)


def _contact(page: Page, analysis: AnalysisRecord) -> None:
    table = analysis.tables["wrench.sto"]
    page.charts(
        Chart(
            part.replace("_", "-").capitalize() + (" force" if index < 3 else " moment"),
            "N" if index < 3 else "N m",
            [
                _column(table, f"{part}_target", "target", "grey"),
                _column(table, f"{part}_spheres", "spheres", "left"),
            ],
        )
        for index, part in enumerate(COMPONENTS)
    )


def error_rows(errors: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The table of an uncertainty analysis: mean RMSE (N m) and NRMSE (%), an input to a row."""
    joints = list(dict.fromkeys(f"{row['leg']} {row['joint']}" for row in errors))
    rows: dict[str, list[str]] = {}
    for row in errors:
        rows.setdefault(row["input"], []).append(
            f"{row['rmse_mean']:.2f} ({row['nrmse_mean']:.1f}%)"
        )
    return [["RMSE, N m (NRMSE)", *joints], *([name, *cells] for name, cells in rows.items())]


def _uncertainty(page: Page, analysis: AnalysisRecord) -> None:
    page.table(error_rows(analysis.summary["errors"]))
    page.text("Bands hold 95% of the samples, with all random errors together.", "note")
    table, charts = analysis.tables["bands.sto"], dict[str, list[Curve]]()
    for index in range(0, len(table.labels), 3):
        middle, low, high = table.values[:, index : index + 3].T
        name, side = split_side(table.labels[index])
        if np.ptp(middle) > 1e-6:
            charts.setdefault(name, []).append(
                Curve(table.labels[index], table.time, middle, side, spread=(low, high))
            )
    page.charts(
        Chart(name, "N" if name.endswith("_force") else "N m", curves)
        for name, curves in charts.items()
    )


def _validation(page: Page, analysis: AnalysisRecord) -> None:
    for title, rows in analysis.summary["differences"].items():
        page.folded_table(f"{title}: natgait less OpenSim, largest magnitudes", rows)
    if analysis.tables:
        ours, theirs = (
            analysis.tables[f"validation_{name}.sto"] for name in ("natgait", "reference")
        )
        labels = [ours.labels[c] for c in np.argsort(-np.ptp(ours.values, axis=0), kind="stable")]
        page.charts(
            (
                Chart(
                    x,
                    "N m" if x.endswith("_moment") else "N" if x.endswith("_force") else "",
                    [
                        _column(theirs, x, "OpenSim", "grey"),
                        _column(ours, x, "natgait", "left", True),
                    ],
                )
                for x in labels
            ),
            shown=6,
        )
