"""Reading a model's forces, wrap objects, constraints, contact geometry and controllers.

Each field of a component is read from the property of the same name, as the field's type says.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, get_type_hints

from natgait.bridge import documents as xml
from natgait.bridge.osim import schema
from natgait.bridge.osim.frames import FrameIndex, read_offset, socket
from natgait.bridge.osim.functions import find_function, read_function
from natgait.bridge.osim.old_names import rename_old_tags
from natgait.core.arrays import Vector
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.models.catalog import component_class
from natgait.models.components import FunctionSet, LazySet
from natgait.models.force_set import Forces
from natgait.models.forces import Force, Unmodelled
from natgait.models.functions import Function
from natgait.models.model import Model
from natgait.models.parts import Frame, compose
from natgait.models.paths import GeometryPath, PathPoint, PathWrap, WrapObject


def lazy_sets(top: xml.Element, version: int, document: bytes) -> dict[str, Any]:
    """A Model's fields beyond its skeleton. `top` is the `document`, without its defaults."""
    sets: dict[str, Any] = {"offset_frames": LazySet(partial(_read_offset_frames, document))}
    for name, elements in schema.component_elements(top).items():
        outline = [Unmodelled(**_identity(element, name, version)) for element in elements]
        sets[name] = LazySet(partial(_read_set, document, name), outline) if outline else ()
    groups = schema.group_elements(top)
    sets["force_groups"] = tuple((xml.name_of(g), tuple(xml.words(g, "members"))) for g in groups)
    return sets


def read_force_files(
    model: Model, paths: Sequence[Path], replace_own: bool, notes: Notes
) -> Forces:
    """The enabled forces of the model and of some ForceSet files, which may replace its set."""
    forces = [f for f in model.force_set if f.in_force_set and not (replace_own and paths)]
    for path in paths:
        document = xml.read_document(path, notes)
        if document.top.tag not in schema.FORCE_SETS[:2]:
            raise InputError(f"is not a set of forces: it holds <{document.top.tag}>", path)
        rename_old_tags(document.top)
        xml.apply_defaults(document.top)
        reader = _Reader(lambda _, name: model.frame_named(name), document.version)
        forces += [reader.component(e, "force_set") for e in document.top.findall("objects/*")]
    return model.select_forces([*forces, *(f for f in model.force_set if not f.in_force_set)])


def _identity(element: xml.Element, set_name: str, version: int) -> dict[str, Any]:
    switch = schema.SETS[set_name][1]
    identity = {"name": xml.name_of(element), "type": element.tag}
    holder = next(element.iterancestors(*schema.FORCE_SETS, "components"), None)
    outside = set_name == "force_set" and (holder is None or holder.tag == "components")
    enabled = not switch or xml.is_enabled(element, switch, version)
    return identity | {"enabled": enabled} | ({"in_force_set": False} if outside else {})


def _read_set(document: bytes, name: str) -> tuple[Any, ...]:
    return _read_sets(document)[name]


@lru_cache(maxsize=4)
def _read_sets(document: bytes) -> dict[str, tuple[Any, ...]]:
    top, version = _parse(document)
    reader = _Reader((frames := FrameIndex(top)).find, version, frames)
    return {
        name: tuple(reader.component(element, name) for element in elements)
        for name, elements in schema.component_elements(top).items()
    }


def _read_offset_frames(document: bytes) -> tuple[Frame, ...]:
    frames, found = FrameIndex(top := _parse(document)[0]), []
    for element in top.iter("PhysicalOffsetFrame", "StationDefinedFrame"):
        with suppress(InputError):  # What needs such a frame is refused for the lack of it.
            body, offset = frames.resolve(element)
            found.append(Frame(body, replace(offset, name=frames.path(element))))
    return tuple(found)


def _parse(data: bytes) -> tuple[xml.Element, int]:
    document = xml.read_document(Path("model.osim"), Notes(), data)
    rename_old_tags(document.top)
    xml.apply_defaults(document.top)
    return document.top, document.version


@dataclass(frozen=True)
class _Reader:
    """`find_frame` gives the frame that an element names."""

    find_frame: Callable[[xml.Element, str], Frame]
    version: int
    frames: FrameIndex | None = None

    def component(self, element: xml.Element, set_name: str) -> Any:
        """One that cannot be read is kept as `Unmodelled`, and refused only where it is needed."""
        given, kind = _identity(element, set_name, self.version), component_class(element.tag)
        try:
            if issubclass(kind, WrapObject) and self.frames:
                frame = Frame(*self.frames.resolve(schema.owner_of(element)))
                return self._part(kind, element, **given, frame=frame)
            if kind is not Unmodelled and issubclass(kind, Force) == (set_name == "force_set"):
                return self._part(kind, element, **given)
        except InputError as error:
            given["problem"] = error.cause
        with suppress(InputError):
            given["path"] = self._path(element)
        return Unmodelled(**given)

    def _part(self, kind: Any, element: xml.Element, **values: Any) -> Any:
        texts = {item.tag: item.text for item in reversed(element)}
        for name, hint, is_required in _properties(kind):
            if hint is float:
                if (number := _number(element, name, texts.get(name))) is not None:
                    values[name] = number
            elif name not in values:
                value = self._property(element, name, hint, is_required)
                if value is not None:
                    values[name] = value
                elif is_required:
                    raise InputError(f"{xml.describe(element)} has no {name}")
        return kind(**values)

    def _property(self, element: xml.Element, name: str, hint: Any, is_required: bool) -> Any:
        """None for one that the element leaves out."""
        if hint is Frame:
            return self._frame(element, name, is_required)
        if hint is GeometryPath:
            return self._path(element)
        if hint is Function:
            found = find_function(element, name)
            return None if found is None else read_function(found)[0]
        if hint == FunctionSet:
            listed = element.findall(f"FunctionSet[@name='{name}']/objects/*")
            return tuple((xml.name_of(item), read_function(item)[0]) for item in listed)
        if isinstance(hint, type) and is_dataclass(hint):
            found = next(element.iterchildren(hint.__name__), None)
            return None if found is None else self._part(hint, found)
        if name.endswith("coordinate"):
            return socket(element, name, required=False).rpartition("/")[2] or None
        if name == "actuator_list":
            paths = xml.words(element, name) or xml.words(element, "socket_actuators")
            return tuple(path.rpartition("/")[2] for path in paths)
        if not (text := xml.text(element, name)):
            return None
        if hint is bool or hint is str:
            return text if hint is str else xml.flag(element, name, False)
        if hint == Vector:
            return xml.vec3(element, name)
        pair = xml.numbers(element, name, (0.0, 0.0), infinite=hint == tuple[float, float])
        return pair if hint == tuple[float, float] else tuple(map(int, pair))

    def _frame(self, element: xml.Element, name: str, is_required: bool) -> Frame | None:
        path = socket(element, name, *schema.OLD_SOCKETS.get(name, ()), required=is_required)
        frame = self.find_frame(element, path) if path else None
        if frame and name in schema.OLD_OFFSETS:
            own = read_offset(element, *schema.OLD_OFFSETS[name])
            return Frame(frame.body, compose(frame.offset, own))
        return frame

    def _path(self, force: xml.Element) -> GeometryPath:
        element = schema.path_element(force)
        points = [] if element is None else xml.members(element, "PathPointSet")
        if element is None or len(points) < 2:
            raise InputError(f"{xml.describe(force)} has no path of two points or more")
        wraps = xml.members(element, "PathWrapSet")
        return GeometryPath(
            tuple(self._member(point, PathPoint) for point in points),
            tuple(self._member(wrap, PathWrap) for wrap in wraps),
        )

    def _member(self, element: xml.Element, base: type) -> Any:
        kind = own if issubclass(own := component_class(element.tag), base) else base
        return self._part(kind, element, name=xml.name_of(element))


def _number(element: xml.Element, name: str, text: str | None) -> float | None:
    """Nearly every property is one plain number, which needs no more than `float`."""
    if text is None:
        return None
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        if not xml.text(element, name):
            return None
    return xml.numbers(element, name, (0.0,), infinite=name.endswith("_control"))[0]


@cache
def _properties(kind: Any) -> list[tuple[str, Any, bool]]:
    """Each property's name and type, and whether it lacks a default."""
    hints = {k: float if hint == float | None else hint for k, hint in get_type_hints(kind).items()}
    own = [field for field in fields(kind) if field.name not in schema.BOOKKEEPING]
    return [(field.name, hints[field.name], field.default is MISSING) for field in own]
