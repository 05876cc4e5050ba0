"""A model's bodies, coordinates, markers and muscles as pandas frames, and edits made in those."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from natgait.core.arrays import vector
from natgait.core.errors import InputError, listing
from natgait.models import muscles
from natgait.models.forces import Force
from natgait.models.parts import Body, Coordinate, Frame, Marker
from natgait.models.paths import GeometryPath, PathPoint

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
# A frame, one of its columns or rows, or a mapping from names to mappings from columns to values.
Edits: TypeAlias = "pd.DataFrame | pd.Series[Any] | Mapping[str, Mapping[str, Any]] | None"

_CENTER, _LOCATION = ([f"{name}_{axis}" for axis in "xyz"] for name in ("mass_center", "location"))
_INERTIA = [f"inertia_{axes}" for axes in ("xx", "yy", "zz", "xy", "xz", "yz")]
_MUSCLE_NUMBERS = (
    "max_isometric_force",
    "optimal_fiber_length",
    "tendon_slack_length",
    "pennation_angle_at_optimal",
    "max_contraction_velocity",
)
_FLAGS = ("locked", "clamped", "fixed", "ignore_tendon_compliance", "appliesForce")
_POSITIVE = ("optimal_fiber_length", "tendon_slack_length", "max_contraction_velocity")
_NOT_NEGATIVE = ("mass", "max_isometric_force", "pennation_angle_at_optimal")
# Principal moments may break the triangle inequality by this share of their sum, for rounding.
_INERTIA_SLACK = 1e-9
# OpenSim refuses these in a component's name.
_ILLEGAL = re.compile(r"[\\/*+\s]")


@dataclass(frozen=True)
class PartTable:
    """`values` gives a part's row, in the order of the `columns`. `build` makes the part of a name
    and a row, given the part that it replaces or None, and all the parts. A new row needs the
    columns `required`; without any, no row can be added.
    """

    noun: str
    columns: tuple[str, ...]
    values: Callable[[Any], Sequence[Any]]
    build: Callable[[str, Row, Any, Sequence[Any]], Any]
    required: tuple[str, ...] = ()

    def frame(self, parts: Sequence[Any]) -> "pd.DataFrame":
        import pandas as pd

        index = pd.Index([part.name for part in parts], name=self.noun, dtype=str)
        return pd.DataFrame([self.values(part) for part in parts], index, list(self.columns))

    def edit(self, parts: Sequence[Any], edits: Edits, bodies: Collection[str] = ()) -> list[Any]:
        """The parts with these edits, and then any new ones. `bodies` are those that may be named.

        Only what differs is checked, so an oddity of the model's own blocks no other edit.
        """
        edited, places = list(parts), defaultdict(list)
        for index, part in enumerate(parts):
            places[part.name].append(index)
        for name, given in self._rows(edits):
            require_known(given, self.columns, f"the {self.noun} table has no column")
            if name in places and not places[name]:
                raise InputError(f"the {self.noun} '{name}' has more than one row")
            if places[name]:
                old = parts[index := places[name].pop(0)]
                row = dict(zip(self.columns, self.values(old), strict=True))
                changes = {key: x for key, x in given.items() if not _is_same(x, row[key])}
            else:
                old, row, index = None, {}, len(edited)
                changes = {key: x for key, x in given.items() if not _is_missing(x)}
                if not self.required or set(self.required) - changes.keys():
                    advice = f"; a new one needs {listing(self.required)}" * bool(self.required)
                    names = [part.name for part in parts]
                    require_known([name], names, f"the model has no {self.noun}", advice)
            if changes:
                try:
                    row |= {key: _check_value(key, x, bodies) for key, x in changes.items()}
                    edited[index : index + 1] = [self.build(name, row, old, parts)]
                except InputError as error:
                    raise InputError(f"{self.noun} '{name}': {error.cause}") from None
        return edited

    def _rows(self, edits: Edits) -> Iterator[tuple[str, Row]]:
        if edits is None:
            return
        import pandas as pd

        if isinstance(edits, pd.Series):
            edits = edits.to_frame() if edits.name in self.columns else edits.to_frame().T
        if isinstance(edits, pd.DataFrame) and edits.columns.is_unique:
            rows = edits.reset_index(drop=True).to_dict("records") or [{}] * len(edits)
            pairs: Any = zip(edits.index, rows, strict=True)
        elif isinstance(edits, Mapping) and all(isinstance(x, Mapping) for x in edits.values()):
            pairs = edits.items()
        else:
            raise InputError(
                f"edits to the {self.noun} table are a pandas frame with each column once, or a "
                "mapping such as {name: {column: value}}"
            )
        for name, row in pairs:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"the {self.noun} table is indexed by name, and {name!r} is none")
            yield name, dict(row)


def edit_muscles(
    forces: Sequence[Force], edits: Edits, removed: Collection[str], bodies: Collection[str]
) -> tuple[Force, ...]:
    """All `forces` in their order, without the `removed` muscles. New ones end the force set."""
    require_known(removed, [f.name for f in forces if f.is_muscle], "the model has no muscle")
    kept = [force for force in forces if not (force.is_muscle and force.name in removed)]
    own = [force for force in kept if isinstance(force, muscles.Muscle)]
    edited = iter(MUSCLES.edit(own, edits, bodies))
    kept = [next(edited) if isinstance(force, muscles.Muscle) else force for force in kept]
    for muscle in edited:
        if any(force.name == muscle.name for force in kept):
            raise InputError(f"the model has another force of the name '{muscle.name}'")
        kept.append(muscle)
    return tuple(sorted(kept, key=lambda force: not force.in_force_set))


def require_known(names: Collection[Any], known: Collection[str], what: str, end: str = "") -> None:
    """Refuse the first of `names` that is not `known`, and list those with the nearest first."""
    for name in (name for name in names if name not in known):
        choices = dict.fromkeys([*get_close_matches(str(name), known), *known])
        raise InputError(f"{what} '{name}'; it has {listing(choices, 100) or 'none'}{end}")


def _is_same(given: Any, own: Any) -> bool:
    return isinstance(given, Real | str | GeometryPath | np.bool_) and bool(given == own)


def _is_missing(value: Any) -> bool:
    import pandas as pd

    return pd.isna(value) is True


def _check_value(column: str, value: Any, bodies: Collection[str]) -> Any:
    """A cell's value as the part holds it."""
    if column in _FLAGS:
        if not (_is_same(value, True) or _is_same(value, False)):
            raise InputError(f"{column} is {value!r}; it must be True or False")
        return bool(value)
    if column == "path":
        path = value if isinstance(value, GeometryPath) else _path_through(value)
        require_known([p.parent_frame.body for p in path.points], bodies, "the model has no body")
        return path
    if column in ("body", "type"):
        require_known([str(value)] * (column == "body"), bodies, "the model has no body")
        return str(value)
    is_number = isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
    if not is_number or (math.isinf(value) and not column.startswith("range")):
        raise InputError(f"{column} is {value!r}; it must be a finite number")
    if (column in _POSITIVE and value <= 0) or (column in _NOT_NEGATIVE and value < 0):
        least = "above 0" if column in _POSITIVE else "0 or more"
        raise InputError(f"{column} is {value:g}; it must be {least}")
    return float(value)


def _path_through(points: Any) -> GeometryPath:
    try:
        ends = [(Frame(str(body)), vector(location)) for body, location in points]
    except (TypeError, ValueError):
        ends = []
    if len(ends) < 2 or not np.isfinite([location for _, location in ends]).all():
        raise InputError(
            "a path is another muscle's, or a list of two or more pairs of a body and a point in "
            'it (m), such as ("tibia_r", (0.02, -0.1, 0))'
        )
    return GeometryPath(
        tuple(
            PathPoint(name=f"P{number}", parent_frame=frame, location=location)
            for number, (frame, location) in enumerate(ends, 1)
        )
    )


def _build_body(name: str, row: Row, old: Body, _: Sequence[Body]) -> Body:
    inertia = tuple(row[column] for column in _INERTIA)
    if not row["mass"] and any(inertia) and (old.mass, old.inertia) != (0, inertia):
        raise InputError("a body without mass has no inertia; set that to 0 as well")
    if inertia != old.inertia:
        xx, yy, zz, xy, xz, yz = inertia
        moments = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        if moments[2] - moments[1] - moments[0] > _INERTIA_SLACK * abs(moments).sum():
            sizes = listing(f"{moment:.4g}" for moment in moments)
            raise InputError(
                f"no body has the principal moments of inertia {sizes} kg m^2; "
                "none may be negative, or exceed the sum of the other two"
            )
    return Body(name, row["mass"], vector([row[column] for column in _CENTER]), inertia)


def _build_coordinate(name: str, row: Row, *_: Any) -> Coordinate:
    default, low, high = row["default_value"], row["range_min"], row["range_max"]
    if low > high:
        raise InputError(f"range_min is {low:g}; it must be at most range_max, {high:g}")
    if (row["clamped"] and not low <= default <= high) or abs(default) > max(-low, high, math.tau):
        raise InputError(
            f"default_value is {default:g}; it must be from {low:g} to {high:g} (rad or m)"
        )
    return Coordinate(name, default, (low, high), row["locked"], row["clamped"])


def _build_marker(name: str, row: Row, old: Marker | None, _: Sequence[Marker]) -> Marker:
    location = vector([row[column] for column in _LOCATION])
    marker = Marker(name, row["body"], location, row.get("fixed", False))
    return replace(marker, parent=old.parent) if old and old.body == marker.body else marker


def _build_muscle(
    name: str, row: Row, old: muscles.Muscle | None, others: Sequence[muscles.Muscle]
) -> muscles.Muscle:
    values = {"enabled" if key == "appliesForce" else key: value for key, value in row.items()}
    if (angle := row.get("pennation_angle_at_optimal", 0.0)) >= math.pi / 2:
        raise InputError(f"pennation_angle_at_optimal is {angle:g}; it must be below pi/2 radians")
    if old:
        if row["type"] != old.type:
            raise InputError(f"its type stays {old.type}; remove it, and add a muscle of the other")
        return replace(old, **values)
    if _ILLEGAL.search(name):
        raise InputError("OpenSim allows no blank and none of \\ / * + in a name")
    # A copied row stands for a copy of that muscle, with the properties that have no column.
    for twin in others:
        if twin.path == row["path"] and twin.type == row.get("type", twin.type):
            return replace(twin, name=name, in_force_set=True, **values)
    kinds = {kind.__name__: kind for kind in muscles.Muscle.__subclasses__()}
    kind = row.get("type", muscles.Millard2012EquilibriumMuscle.__name__)
    require_known([kind], kinds, "natgait has no muscle type")
    return kinds[kind](name=name, **values)


BODIES = PartTable(
    "body",
    ("mass", *_CENTER, *_INERTIA),
    lambda body: [float(x) for x in (body.mass, *body.mass_center, *body.inertia)],
    _build_body,
)
COORDINATES = PartTable(
    "coordinate",
    ("default_value", "range_min", "range_max", "locked", "clamped"),
    lambda own: (*map(float, (own.default, *own.range)), own.locked, own.clamped),
    _build_coordinate,
)
MARKERS = PartTable(
    "marker",
    ("body", *_LOCATION, "fixed"),
    lambda marker: (marker.body, *map(float, marker.location), marker.fixed),
    _build_marker,
    ("body", *_LOCATION),
)
MUSCLES = PartTable(
    "muscle",
    ("type", *_MUSCLE_NUMBERS, "ignore_tendon_compliance", "appliesForce", "path"),
    lambda muscle: (
        muscle.type,
        *(getattr(muscle, name) for name in _MUSCLE_NUMBERS),
        muscle.ignore_tendon_compliance,
        muscle.enabled,
        muscle.path,
    ),
    _build_muscle,
    ("path", *_MUSCLE_NUMBERS[:3]),
)
