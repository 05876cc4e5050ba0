"""natgait's own model file, in TOML or JSON. docs/models.md has an example.

The file mirrors the parts of a Model field by field, so their types are its schema.

These are the keys of each table, with their defaults in brackets.

- top: `format`, `format_version` (2; files of version 1 open too), `name`, `gravity` (0, -9.80665,
  0).
- `bodies`: `name`, `mass`, `mass_center` (0), `inertia` (0): tensor entries xx, yy, zz, xy, xz, yz
  about the mass centre.
- `joints`: `name`, `kind` (OpenSim's class), `parent`, `child`, `coordinates`, `parent_frame`,
  `child_frame`; `turns` and `slides` for a CustomJoint; `radii` and `winging` (x, y, angle) for
  ellipsoid joints.
- a joint's frame: `translation`, `orientation` (body-fixed X, Y, Z angles).
- a coordinate: `name`, `default` (0), `range` (-10, 10), `locked`, `clamped`.
- a turn or slide: `direction`, `function`, `drivers`: pairs of a coordinate's place in the joint
  and its weight. There are three of each, and they use the coordinates in order.
- `couplers`: `name`, `dependent`, `function`, `drivers`: pairs of a coordinate's name and its
  weight.
- `markers`: `name`, `body`, `location`, `fixed`.
- `forces`: Muscles, actuators and passive forces, in the model's order. `in_force_set` (true) is
  false for one that stands elsewhere in the document.
- `force_groups`: Pairs of a group's name and its members' names.
- `wrap_objects`, `constraints`, `contact_geometry`, `controllers`: Wrapping surfaces, the
  constraints that close loops, contact shapes, and controllers.
- `opensim`: `document`: the `.osim` text of an imported model; `meshes`: its contact meshes, in
  base64.

A function's `type` is one of these.

- `constant`: `value` (0).
- `linear`: `slope` (1), `intercept` (0).
- `polynomial`: `coefficients`, highest power first.
- `sine`: `amplitude`, `omega`, `phase`, `offset`.
- `multiplied`: `inner`, `scale`.
- `spline`: `x`, `y`, `kind` (`simm`, `natural` or `hold`), `degree` (3).

Each force or other component has a `name`, a `type`, which is OpenSim's class, and `enabled`
(true). Its other keys are OpenSim's properties, with OpenSim's defaults and units. 1e300 stands for
infinity.

- a component's frame: `body` (ground), and an `offset` with `translation` and `orientation`.
- `path`: `points`, each a `PathPoint`, `ConditionalPathPoint` or `MovingPathPoint`; `wraps`, each
  with a `wrap_object` and a `range`.
- a Millard muscle's curves: `active_force_length`, `force_velocity`, `fiber_force_length`,
  `tendon_force_length`.
- a set of functions: Pairs of a name and a function.

A component with the key `problem` is one that natgait does not model or cannot read, and only the
document describes it.

A file of version 1 has its components only in the document.
"""

import base64
import json
import math
import tomllib
from collections.abc import Sequence
from dataclasses import MISSING, fields, is_dataclass, replace
from enum import Enum
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from natgait.bridge.osim.reader import is_mesh_name, read_osim
from natgait.bridge.osim.schema import SETS
from natgait.bridge.osim.writer import osim_bytes, require_same_structure
from natgait.bridge.text import decode, read_text
from natgait.core.arrays import vector
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.models.catalog import component_class
from natgait.models.components import Component, LazySet, list_components
from natgait.models.forces import Unmodelled
from natgait.models.functions import (
    Constant,
    Function,
    Linear,
    Multiplied,
    Polynomial,
    Sine,
    Spline,
)
from natgait.models.model import Model
from natgait.models.parts import Axis, Joint, JointKind
from natgait.models.paths import PathPoint, PathWrap

FORMAT, FORMAT_VERSION = "natgait model", 2
_FUNCTIONS = {
    kind.__name__.lower(): kind for kind in (Constant, Linear, Polynomial, Multiplied, Sine, Spline)
}
_KEYS = {
    "body_set": "bodies",
    "marker_set": "markers",
    "force_set": "forces",
    "constraint_set": "constraints",
    "controller_set": "controllers",
}
# JSON has no infinity, so this stands for it.
_HUGE = 1e300
_type_hints = cache(get_type_hints)


def native_text(model: Model, suffix: str) -> str:
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **_serialize(model),
    }
    if source := model.source:
        meshes = {name: base64.b64encode(data).decode() for name, data in source.contact_meshes}
        content["opensim"] = {"meshes": meshes, "document": decode(osim_bytes(model), Path())}
    if suffix == ".json":
        return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
    return _toml_text(content)


def _serialize(value: Any) -> Any:
    """Parts as tables and lists. A field at its default is left out."""
    if is_dataclass(value):
        kind: dict[str, Any] = (
            {"type": type(value).__name__.lower()} if isinstance(value, Function) else {}
        )
        if isinstance(value, Unmodelled):
            kind["problem"] = value.problem
        own = ((f, getattr(value, f.name)) for f in fields(value) if f.compare)
        return kind | {_KEYS.get(f.name, f.name): _serialize(x) for f, x in own if x != f.default}
    if isinstance(value, tuple | LazySet):
        return [_serialize(item) for item in value]
    if isinstance(value, float):
        return min(max(float(value), -_HUGE), _HUGE)
    return value.value if isinstance(value, Enum) else value


def _toml_text(content: dict[str, Any]) -> str:
    import tomli_w

    def inline(value: Any) -> str:
        """tomli-w gives each number of a vector a line of its own; these stay on one."""
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + " }"
        if isinstance(value, list):
            rows = bool(value) and isinstance(value[0], dict)
            items = list(map(inline, value))
            return (
                "[\n" + "".join(f"  {x},\n" for x in items) + "]"
                if rows
                else f"[{', '.join(items)}]"
            )
        return tomli_w.dumps({"x": value})[4:].strip()

    def table(items: dict[str, Any]) -> str:
        return "".join(f"{key} = {inline(value)}\n" for key, value in items.items())

    lists = {
        k: v for k, v in content.items() if k in (*_KEYS.values(), "joints", "couplers", *SETS)
    }
    parts = [table({k: v for k, v in content.items() if k not in (*lists, "opensim")})]
    parts += [f"[[{key}]]\n{table(item)}" for key, items in lists.items() for item in items]
    if "opensim" in content:
        parts.append(tomli_w.dumps({"opensim": content["opensim"]}, multiline_strings=True))
    return "\n".join(parts)


def read_native(path: Path, notes: Notes) -> Model:
    """Read the file. Its numbers overrule those of the OpenSim document that it carries."""
    text = read_text(path, notes)
    with blame(path):
        try:
            content = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid {path.suffix[1:].upper()}: {error}") from None
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise InputError(f'is not a model file: it lacks format = "{FORMAT}"')
        if (version := content.pop("format_version", None)) not in (1, FORMAT_VERSION):
            raise InputError(
                f"has format version {version!r}; this natgait reads 1 and {FORMAT_VERSION}"
            )
        carried = content.pop("opensim", None)
        model: Model = _deserialize(Model, content, "the model")
        if carried is None:
            return _without_unmodelled(model, path, notes)
        try:
            document = carried["document"].encode()
            meshes = tuple(
                (name, base64.b64decode(data)) for name, data in carried.get("meshes", {}).items()
            )
        except (KeyError, TypeError, AttributeError, ValueError):
            raise InputError("its opensim table needs a document, as text") from None
        if not all(is_mesh_name(Path(name)) for name, _ in meshes):
            raise InputError(
                "its meshes must be .obj, .stl or .vtp files within the model's folder"
            )
        original = read_osim(path, notes, document)
        assert original.source is not None
        try:
            require_same_structure(model, original.joints)
        except InputError as error:
            raise InputError(
                f"{error.cause}; delete the opensim table to do without that"
            ) from None
        parts: dict[str, Any] = {"name": model.name, "gravity": model.gravity}
        # Version 1 left all but the skeleton to the document.
        for name in (
            "body_set",
            "joints",
            "couplers",
            "marker_set",
            *(*SETS, "force_groups") * (version > 1),
        ):
            # An unchanged part stays the document's, which knows how its frames are defined.
            known = {part: part for part in getattr(original, name)}
            parts[name] = tuple(known.get(part, part) for part in getattr(model, name))
        return replace(original, **parts, source=replace(original.source, contact_meshes=meshes))


def _without_unmodelled(model: Model, path: Path, notes: Notes) -> Model:
    """Only the opensim table can say what such components are."""
    sets: dict[str, Any] = {name: getattr(model, name) for name in SETS}
    if lost := [part for own in sets.values() for part in own if isinstance(part, Unmodelled)]:
        notes.infer(f"{path.name} has no opensim table, so {list_components(lost)} are left out")
    kept: dict[str, Any] = {
        name: tuple(x for x in own if x not in lost) for name, own in sets.items()
    }
    return replace(model, **kept)


def _deserialize(kind: Any, value: Any, where: str) -> Any:
    """`value` as an instance of the type `kind`."""
    if get_origin(kind) is UnionType:  # A field that may be None is left out where it is.
        kind = get_args(kind)[0]
    if get_origin(kind) is Sequence:
        kind = tuple[get_args(kind)[0], ...]  # type: ignore[misc]
    if isinstance(kind, type) and issubclass(kind, Component) and isinstance(value, dict):
        own = Unmodelled if "problem" in value else component_class(str(value.get("type")))
        if "type" in value and not issubclass(own, kind):
            raise InputError(f"{where} cannot be of the type {value['type']}")
        if "type" not in value and kind not in (PathPoint, PathWrap):
            raise InputError(f"{where} needs a type, which is the name of OpenSim's class")
        return _deserialize_part(own if "type" in value else kind, value, where)
    if kind is Function:
        if not isinstance(value, dict) or value.get("type") not in _FUNCTIONS:
            raise InputError(f"{where} needs a type, one of {listing(_FUNCTIONS)}")
        return _deserialize(
            _FUNCTIONS[value["type"]], {k: v for k, v in value.items() if k != "type"}, where
        )
    if is_dataclass(kind):
        return _deserialize_part(kind, value, where)
    if get_origin(kind) is tuple and isinstance(value, list):
        kinds = get_args(kind)
        kinds = kinds[:1] * len(value) if kinds[-1] is ... else kinds
        if len(kinds) == len(value):
            return tuple(_deserialize(k, item, where) for k, item in zip(kinds, value, strict=True))
        raise InputError(f"{where} has {len(value)} entries; it needs {len(kinds)}")
    choices = (
        get_args(kind) if get_origin(kind) is Literal else tuple(kind) if kind is JointKind else ()
    )
    if value in choices:
        return choices[choices.index(value)]
    if kind is float and type(value) in (int, float) and abs(value) <= _HUGE:
        return float(value) if abs(value) < _HUGE else value * math.inf
    if type(value) is kind and kind is not float:
        return value
    wanted = listing(choices, 12) or {
        float: "a number",
        str: "text",
        bool: "true or false",
        int: "a whole number",
    }.get(kind, "a list")
    raise InputError(f"{where} is {str(value)[:40]}; it must be {wanted}")


def _deserialize_part(kind: Any, value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table")
    where = f"{kind.__name__.lower()} '{value['name']}'" if "name" in value else where
    known = {_KEYS.get(f.name, f.name): f for f in fields(kind) if f.compare}
    needed = {name for name, f in known.items() if f.default is MISSING}
    if odd := (value.keys() - known.keys()) | (needed - value.keys()):
        raise InputError(
            f"{where}: '{min(odd)}' is unknown or missing; it takes {listing(known, 30)}"
        )
    hints = _type_hints(kind)
    part = kind(
        **{
            known[key].name: _deserialize(hints[known[key].name], item, f"{key} of {where}")
            for key, item in value.items()
        }
    )
    if isinstance(part, Axis) and not math.isclose(
        length := math.hypot(*part.direction), 1, rel_tol=1e-14
    ):
        if length == 0:
            raise InputError(f"{where} has a direction of length zero")
        return replace(part, direction=vector([x / length for x in part.direction]))
    if isinstance(part, Joint) and part.kind is JointKind.CUSTOM:
        order = dict.fromkeys(
            index for axis in part.turns + part.slides for index, _ in axis.drivers
        )
        if (len(part.turns), len(part.slides), list(order)) != (
            3,
            3,
            list(range(len(part.coordinates))),
        ):
            raise InputError(
                f"{where} needs three turns and three slides that use its coordinates in order"
            )
    return part
