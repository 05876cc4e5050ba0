"""The report of one result."""

import re

import numpy as np

from natgait._report.findings import findings
from natgait._report.page import Chart, Curve, Page
from natgait.bridge.result_folder import Stored
from natgait.core.records import Table
from natgait.models.steps import CoordinateType

_SIDED = re.compile(r"(.+)_([rl])(_.+)?")
_SIDES = {"r": "right", "l": "left"}


def result_page(result: Stored) -> str:
    summary, model = result.summary, result.model
    page = Page(summary["title"])
    page.items("Findings", findings(summary), "box")
    page.items("What to distrust", summary["warnings"], "warn")
    page.items("What was assumed", summary["inferences"], "box")
    shades = [
        (phase["start"], phase["end"], "grey" if phase["source"] != "none" else "red")
        for phase in summary["phases"]
        if len(phase["on_floor"]) == 2 or phase["source"] == "none"
    ]
    if summary["phases"] and result.loads:
        page.section("Ground reaction")
        page.text("Grey: double support. Red: frames that keep a residual.", "note")
        page.charts(_ground(result.loads, result.plates, shades))
    slides = [kind is CoordinateType.TRANSLATIONAL for kind in model.coordinate_types]
    values = np.where(slides, result.motion.values, np.degrees(result.motion.values))
    motion = Table(result.motion.time, result.motion.labels, values)
    for title, table, units in (
        ("Moments", result.forces, ["N" if slide else "N m" for slide in slides]),
        ("Powers", result.powers, ["W"] * len(model.links)),
        ("Angles", motion, ["m" if slide else "degrees" for slide in slides]),
    ):
        page.section(title)
        page.charts(_paired(table, units, shades))
    return page.html()


def _ground(
    loads: Table, plates: Table | None, shades: list[tuple[float, float, str]]
) -> list[Chart]:
    charts = []
    for axis in "xyz":
        curves = [
            Curve(side + suffix, table.time, table.values[:, column], side, dashed=bool(suffix))
            for table, suffix in ((loads, ""), (plates, " plate"))
            if table is not None
            for key, side in _SIDES.items()
            for column in [table.labels.index(f"ground_force_{key}_v{axis}")]
        ]
        charts.append(Chart(f"Force along {axis.upper()}", "N", curves, shades=shades))
    return charts


def _paired(table: Table, units: list[str], shades: list[tuple[float, float, str]]) -> list[Chart]:
    """A chart for each column, with the right and the left side of one quantity together."""
    groups: dict[tuple[str, str], list[Curve]] = {}
    for label, unit, values in zip(table.labels, units, table.values.T, strict=True):
        sided = _SIDED.fullmatch(label)
        name, side = (sided[1] + (sided[3] or ""), _SIDES[sided[2]]) if sided else (label, "ink")
        groups.setdefault((name, unit), []).append(Curve(label, table.time, values, side))
    return [Chart(name, unit, curves, shades=shades) for (name, unit), curves in groups.items()]
