"""A page of text, tables and charts in one file that needs no network.

Every string that goes in is text: the template page.html escapes it, and page.js never
treats one as markup.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from natgait.bridge.output import SIGNATURE
from natgait.bridge.text import json_text
from natgait.core.arrays import Array, Mask

if TYPE_CHECKING:
    from jinja2 import Template

PLOTLY = "plotly.min.js"
# More points than this cannot be told apart on a chart, and would only make the page heavy.
_MOST_POINTS = 4000
_SCRIPTS = ("page.js", "tables.js", "skeleton.js")


@dataclass(frozen=True)
class Curve:
    """`color` is one of page.js's names. A `spread` is drawn as a band from its low to its high.

    A curve that rests on `estimated` loads is drawn pale and broken. The `weight` "thin" is for one
    of many curves behind a "bold" mean, and keeps it out of the legend.
    """

    name: str
    x: Array
    y: Array
    color: str = "ink"
    dashed: bool = False
    spread: tuple[Array, Array] | None = None
    estimated: bool = False
    weight: Literal["thin", "plain", "bold"] = "plain"

    def as_estimate(self) -> "Curve":
        return replace(self, name=f"{self.name}, estimated", estimated=True)

    def by_origin(self, estimated: Mask) -> list["Curve"]:
        """The curve, with the points that are `estimated` as a curve of their own."""
        if not estimated.any():
            return [self]
        joined = np.convolve(estimated, np.ones(3))[1:-1] > 0  # So that the two lines meet.
        estimate = replace(self, y=np.where(joined, self.y, np.nan), spread=None).as_estimate()
        rest = replace(self, y=np.where(estimated, np.nan, self.y))
        return [estimate] if estimated.all() and self.spread is None else [rest, estimate]


class Shade(NamedTuple):
    """A stretch of the x axis, shaded over the whole height or as a `strip` along the bottom."""

    start: float
    end: float
    color: str
    strip: bool = False


class Mark(NamedTuple):
    """A vertical line at one place on the x axis."""

    x: float
    color: str


class FileLink(NamedTuple):
    """Text that leads to a file, by its path from the page."""

    text: str
    path: str


@dataclass(frozen=True)
class Chart:
    """`positive` says in words which way is up. With `categories`, each curve is a row of
    bars, one for each category. The y axis shows at least the `least_range`.
    """

    title: str
    unit: str
    curves: Sequence[Curve]
    axis: str = "time (s)"
    shades: Sequence[Shade] = ()
    marks: Sequence[Mark] = ()
    categories: Sequence[str] = ()
    positive: str = ""
    least_range: tuple[float, float] | None = None


class Page:
    """Blocks are added in their order on the page. page.html has a macro for each kind."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[dict[str, Any]] = []
        self._sections: list[str] = []
        self._data: dict[str, Any] = {"charts": []}

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})

    @contextmanager
    def _within(self, kind: str, **content: Any) -> Iterator[None]:
        outer, self._blocks = self._blocks, []
        yield
        inner, self._blocks = self._blocks, outer
        self._add(kind, blocks=inner, **content)

    def section(self, title: str) -> None:
        self._add("section", title=title, number=len(self._sections))
        self._sections.append(title)

    def text(self, text: str, style: str = "") -> None:
        self._add("text", text=text, style=style)

    def items(self, heading: str, items: Iterable[str], style: str = "") -> None:
        if lines := list(items):
            self._add("list", heading=heading, lines=lines, style=style)

    def table(self, rows: Sequence[Sequence[str | FileLink]], sortable: bool = False) -> None:
        """The first row is the heading. A `sortable` table can also be filtered."""
        self._add("table", rows=rows, sortable=sortable)

    def columns(self) -> AbstractContextManager[None]:
        """What is added meanwhile stands side by side, if the screen is wide enough."""
        return self._within("group", style="columns")

    def column(self) -> AbstractContextManager[None]:
        return self._within("group", style="")

    def fold(self, title: str) -> AbstractContextManager[None]:
        """What is added meanwhile is hidden under its `title` until that is clicked."""
        return self._within("fold", title=title)

    def folded_table(self, title: str, rows: Sequence[Sequence[str]]) -> None:
        with self.fold(title):
            self.table(rows)

    def tiles(self, figures: Iterable[tuple[str, str]]) -> None:
        """Large numbers, each over its label."""
        self._add("tiles", figures=list(figures))

    def skeleton(self, scene: dict[str, Any]) -> None:
        self._data["skeleton"] = scene
        self._add("skeleton")

    def charts(self, charts: Iterable[Chart], shown: int = 9, in_pairs: bool = False) -> None:
        """Beyond the first so many, they are folded away. `in_pairs` puts two in each row."""
        listed, style = list(charts), "across-2" * in_pairs
        self._grid(listed[:shown], style)
        if listed[shown:]:
            with self.fold(f"{len(listed) - shown} more"):
                self._grid(listed[shown:], style)

    def chart_rows(self, charts: Sequence[Chart], per_row: Literal[1, 3] = 3) -> None:
        """Charts whose places in their rows have a meaning, and are kept on paper too."""
        self._grid(charts, f"across-{per_row}")

    def _grid(self, charts: Sequence[Chart], style: str = "") -> None:
        titles, first = [chart.title for chart in charts], len(self._data["charts"])
        self._add("grid", titles=titles, first=first, style=style)
        self._data["charts"] += [
            vars(chart) | {"curves": list(map(_curve, chart.curves))} for chart in charts
        ]

    def html(self, plotly: str = "") -> str:
        """`plotly` is the path from the page to a shared copy of the plotting script. Without
        one, the page holds its own.
        """
        own, has_charts = files("natgait._report"), bool(self._data["charts"])
        scripts = [own.joinpath(name).read_text("utf-8") for name in _SCRIPTS]
        return _template().render(
            signature=SIGNATURE,
            title=self._title,
            sections=self._sections,
            blocks=self._blocks,
            css=own.joinpath("page.css").read_text("utf-8"),
            data=json_text(self._data, indent=None).replace("<", "\\u003c"),
            shared=plotly if has_charts else "",
            scripts=[plotly_script(), *scripts] if has_charts and not plotly else scripts,
        )


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("natgait._report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    ).get_template("page.html")


@cache
def plotly_script() -> str:
    """plotly.js as the plotly package ships it. Finding it spares importing that package."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / PLOTLY).read_text("utf-8")


def _curve(curve: Curve) -> dict[str, Any]:
    keep = np.arange(len(curve.x))
    if len(keep) > _MOST_POINTS:
        # Each stretch gives its lowest and its highest point, so that no spike is lost.
        size = -(-2 * len(keep) // _MOST_POINTS)
        rows = np.nan_to_num(curve.y[: len(keep) // size * size]).reshape(-1, size)
        starts = keep[::size][: len(rows)]
        keep = np.unique([starts + rows.argmin(axis=1), starts + rows.argmax(axis=1)])
    arrays = {
        "x": curve.x,
        "y": curve.y,
        **dict(zip(("low", "high"), curve.spread or (), strict=False)),
    }
    numbers = {
        key: round_to_digits(values[keep], 7 if key == "x" else 5) for key, values in arrays.items()
    }
    style = {"color": curve.color, "dashed": curve.dashed, "estimated": curve.estimated}
    return {"name": curve.name, "weight": curve.weight, **style, **numbers}


def round_to_digits(values: Array, digits: int) -> Any:
    """`values` as nested lists, to so many digits of the largest."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=1e-12)
    return np.round(values, digits - int(np.ceil(np.log10(largest)))).tolist()


def split_side(label: str) -> tuple[str, str]:
    """A column's name without its side, and the colour of that side."""
    sided = re.fullmatch(r"(.+)_([rl])(_.+)?", label)
    return (
        (sided[1] + (sided[3] or ""), "right" if sided[2] == "r" else "left")
        if sided
        else (label, "ink")
    )
