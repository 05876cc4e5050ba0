"""Writing a model's components into its document: the new ones whole, and of the rest only the
properties that have changed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.osim import schema
from natgait.bridge.osim.frames import FrameIndex, add_offset_frame, body_path, socket
from natgait.bridge.osim.functions import put_function, write_function
from natgait.core.errors import InputError
from natgait.core.geometry import inverse
from natgait.core.records import GROUND
from natgait.models.forces import Actuator, ExpressionBasedPointToPointForce, Unmodelled
from natgait.models.functions import Function
from natgait.models.model import Model
from natgait.models.parts import Frame, Offset
from natgait.models.paths import GeometryPath, PathPoint, WrapObject

# Poses (m, rad) that differ by less than this differ by rounding.
_ROUNDING = 1e-12
# The document version in which appliesForce and isEnforced replaced isDisabled.
_NO_IS_DISABLED = 30509
# These give a frame by its name, where other components have a socket.
_WITHOUT_SOCKETS = (Actuator, ExpressionBasedPointToPointForce)


def is_same_pose(first: Offset, second: Offset) -> bool:
    return first == second or np.abs(first.matrix() - second.matrix()).max() < _ROUNDING


def relative_offset(base: Offset, offset: Offset) -> Offset:
    """A frame of a body, as seen from the frame `base` of that body."""
    return offset if base == Offset() else Offset.of(inverse(base.matrix()) @ offset.matrix())


def update_members(
    elements: Iterable[xml.Element],
    before: Iterable[Any],
    after: Iterable[Any],
    add: Callable[[Any], xml.Element],
    put: Callable[[xml.Element, Any, Any], None],
) -> None:
    """Make the `elements` of a set, which describe the parts `before`, describe those `after`.

    Parts are matched by class and name. `add` makes the element of a new part, and `put` writes a
    part into its element, given the part that was there or None.
    """
    known: dict[Any, list[tuple[xml.Element, Any]]] = defaultdict(list)
    for element, part in zip(elements, before, strict=True):
        known[getattr(part, "type", ""), part.name].append((element, part))
    ordered: dict[xml.Element | None, list[xml.Element]] = defaultdict(list)
    for part in after:
        matches = known[getattr(part, "type", ""), part.name]
        element, old = matches.pop(0) if matches else (add(part), None)
        if part != old:
            put(element, part, old)
        ordered[element.getparent()].append(element)
    for element, _ in (match for matches in known.values() for match in matches):
        xml.remove(element)
    for parent, members in ordered.items():
        if parent is not None and [e for e in parent if e in members] != members:
            parent.extend(members)


class ComponentWriter:
    """For the document `top` of a `model`. `is_old` marks the layout from before OpenSim 4."""

    def __init__(self, top: xml.Element, model: Model, version: int, is_old: bool) -> None:
        self.top, self.version, self.is_old, self.frames = top, version, is_old, FrameIndex(top)
        self._elements = schema.component_elements(top)
        self._coordinates = {
            c.name: f"/jointset/{j.name}/{c.name}" for j in model.joints for c in j.coordinates
        }

    def update_set(self, name: str, before: Sequence[Any], after: Sequence[Any]) -> None:
        tag, switch = schema.SETS[name]

        def add(part: Any) -> xml.Element:
            if isinstance(part, Unmodelled):
                raise InputError(f"only an OpenSim document can hold {part.type} '{part.name}'")
            if not getattr(part, "in_force_set", True):
                return xml.add(xml.child(self.top, "components"), part.type, part.name)
            owner = self._holder(part) if isinstance(part, WrapObject) else self.top
            return xml.add(xml.objects(owner, tag), part.type, part.name)

        def put(element: xml.Element, part: Any, old: Any) -> None:
            if switch and part.enabled != (old is None or old.enabled):
                if self.version < _NO_IS_DISABLED and switch != "active":
                    xml.put(element, "isDisabled", not part.enabled)
                else:
                    xml.put(element, switch, part.enabled)
            if old is not None and isinstance(part, WrapObject):
                body, offset = self.frames.resolve(schema.owner_of(element))
                if body != part.frame.body or not is_same_pose(offset, part.frame.offset):
                    xml.objects(self._holder(part), tag).append(element)
            self._put_fields(element, part, old)

        update_members(self._elements[name], before, after, add, put)

    def _holder(self, surface: WrapObject) -> xml.Element:
        """A wrap object stands inside its frame, and has no socket."""
        frame, bodies = surface.frame, self.top.iter("Body", "Ground")
        body = next(e for e in bodies if frame.body == (xml.name_of(e) or GROUND))
        if frame.offset == Offset():
            return body
        return add_offset_frame(xml.child(body, "components"), f"{surface.name}_frame", frame)

    def _put_fields(self, element: xml.Element, part: Any, old: Any) -> None:
        for name in (f.name for f in fields(part) if f.name not in schema.BOOKKEEPING):
            value, before = getattr(part, name), getattr(old, name, None)
            if value == before or (name == "frame" and isinstance(part, WrapObject)):
                continue
            if value is None:
                for item in element.findall(name):
                    xml.remove(item)
            elif isinstance(value, Frame):
                self._put_frame(element, name, value, isinstance(part, _WITHOUT_SOCKETS))
            elif isinstance(value, GeometryPath):
                self._put_path(element, value, before or GeometryPath(()))
            elif isinstance(value, Function):
                put_function(element, name, value)
            elif is_dataclass(value):
                self._put_fields(xml.child(element, type(value).__name__), value, before)
            elif name.endswith("Functions"):
                _put_function_set(element, name, value)
            elif name.endswith("coordinate") and isinstance(part, PathPoint) and not self.is_old:
                # A constant location may name no coordinate, but its socket needs one.
                path = self._coordinates.get(value) or next(iter(self._coordinates.values()))
                xml.put(element, f"socket_{name}", path)
            elif isinstance(value, tuple) and all(isinstance(x, str | int) for x in value):
                xml.put(element, name, " ".join(map(str, value)))
            elif value in (-np.inf, np.inf):
                xml.put(element, name, "Inf" if value > 0 else "-Inf")
            elif before is not None or value != "":
                xml.put(element, name, value)

    def _put_frame(self, element: xml.Element, name: str, frame: Frame, by_name: bool) -> None:
        old_names = schema.OLD_SOCKETS.get(name, (name,))
        path = socket(element, name, *old_names, required=False)
        now = self.frames.find(element, path) if path else None
        if name in schema.OLD_OFFSETS and (
            self.is_old or element.find(schema.OLD_OFFSETS[name][0]) is not None
        ):
            base = now.offset if now and now.body == frame.body else Offset()
            own = relative_offset(base, frame.offset)
            xml.put(element, schema.OLD_OFFSETS[name][0], own.translation)
            xml.put(element, schema.OLD_OFFSETS[name][1], own.orientation)
            frame = Frame(frame.body, base)
        if now and now.body == frame.body and is_same_pose(now.offset, frame.offset):
            return
        path = body_path(frame.body)
        if frame.offset != Offset():
            if self.is_old:
                raise InputError(
                    f"a document from before OpenSim 4 cannot give {element.tag} "
                    f"'{xml.name_of(element)}' an offset frame"
                )
            holder = xml.child(self.top, "components")
            path = f"/{frame.body}_frame{len(holder)}"
            add_offset_frame(holder, path[1:], frame)
        if by_name or self.is_old:
            is_geometry = element.tag.startswith("Contact")
            xml.put(element, old_names[-is_geometry], path.rpartition("/")[2])
        else:
            xml.put(element, f"socket_{name}", path)

    def _put_path(self, force: xml.Element, path: GeometryPath, before: GeometryPath) -> None:
        found = schema.path_element(force)
        element = xml.add(force, "GeometryPath", "path") if found is None else found

        def update(tag: str, old: Sequence[Any], new: Sequence[Any]) -> None:
            def add(part: Any) -> xml.Element:
                return xml.add(xml.objects(element, tag), part.type, part.name)

            update_members(xml.members(element, tag), old, new, add, self._put_fields)

        update("PathPointSet", before.points, path.points)
        update("PathWrapSet", before.wraps, path.wraps)


def _put_function_set(owner: xml.Element, name: str, functions: Any) -> None:
    for item in owner.findall(f"FunctionSet[@name='{name}']"):
        xml.remove(item)
    objects = xml.add(xml.add(owner, "FunctionSet", name), "objects")
    for label, function in functions:
        write_function(objects, label, function)
