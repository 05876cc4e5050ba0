"""The page of a comparison with OpenSim."""

from natgait._report.page import Chart, Curve, Page
from natgait.validation.comparison import Comparison, Section

PAGE = "validation.html"
_COLORS = {
    "filter": "sky",
    "accuracy": "sky",
    "closer": "green",
    "knee": "amber",
    "couplers": "green",
    "ball": "pink",
    "forces": "grey",
    "quirks": "amber",
    "optimiser": "green",
    "unexplained": "red",
}


def tables(comparison: Comparison) -> dict[str, list[list[str]]]:
    """The largest differences as rows of text under a heading, by the title of their section."""
    found: dict[str, list[list[str]]] = {}
    for section in comparison.sections:
        largest, failures = section.largest(), section.failures
        rows = found.setdefault(section.title, [["", "unit", *largest, "tolerance", ""]])
        for index, (label, unit) in enumerate(zip(section.ours.labels, section.units, strict=True)):
            numbers = [*(column[index] for column in largest.values()), section.limits[index]]
            cells = ["0" if n < 1e-13 else f"{n:.4g}" if n >= 1 else f"{n:.2g}" for n in numbers]
            mark = "unchecked" if label in section.unchecked else "ok"
            rows.append([label, unit, *cells, "FAIL" if label in failures else mark])
    return found


def add_comparison(page: Page, comparison: Comparison) -> None:
    page.text(comparison.verdict, "good" if comparison.passed else "bad")
    page.items("Warnings", comparison.warnings, "warn")
    page.items("Why the numbers differ", comparison.remarks, "box")
    for title, rows in tables(comparison).items():
        page.section(title)
        page.text(f"Largest magnitudes of natgait less {comparison.reference}.", "note")
        page.table(rows)
        for section in (s for s in comparison.sections if s.title == title and s.over_time):
            page.charts(_charts(section, comparison.reference), shown=1000)


def _charts(section: Section, reference: str) -> list[Chart]:
    time, parts, charts = section.ours.time, section.parts, []
    for index, (label, unit) in enumerate(zip(section.ours.labels, section.units, strict=True)):
        both = [
            Curve(reference, time, section.theirs.values[:, index], "grey"),
            Curve("natgait", time, section.ours.values[:, index], "left", dashed=True),
        ]
        causes = [
            Curve(name, time, parts[name][:, index], color)
            for name, color in _COLORS.items()
            if name in parts
        ]
        charts += [Chart(label, unit, both), Chart(f"{label}: difference", unit, causes)]
    return charts


def comparison_page(comparison: Comparison) -> str:
    page = Page(f"{comparison.status}: {comparison.title} against {comparison.reference}")
    add_comparison(page, comparison)
    return page.html()
