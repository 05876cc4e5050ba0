"""Resolving the frames that joints and markers connect to, each to a body and an offset."""

import posixpath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from natgait.bridge import documents as xml
from natgait.core.arrays import cross, norm
from natgait.core.errors import InputError
from natgait.core.records import GROUND
from natgait.models.parts import Frame, Offset, compose

_FRAMES = ("Ground", "Body", "PhysicalOffsetFrame", "StationDefinedFrame")
_STATIONS = ("Station", "Marker")
_MAX_DEPTH = 100


def socket(element: xml.Element, *names: str, required: bool = True) -> str:
    """What a socket connects to. It has had several names, and four spellings, over the years."""
    for name in names:
        for tag in (
            f"socket_{name}",
            f"socket_{name}_connectee_name",
            f"connectors/*[@name='{name}']/connectee_name",
            name,
        ):
            if target := xml.text(element, tag):
                return target
    if required:
        raise InputError(f"{xml.describe(element)} is not connected: it has no {names[0]}")
    return ""


def body_path(body: str) -> str:
    return f"/{GROUND}" if body == GROUND else f"/bodyset/{body}"


def add_offset_frame(parent: xml.Element, name: str, frame: Frame) -> xml.Element:
    element = xml.add(parent, "PhysicalOffsetFrame", name, socket_parent=body_path(frame.body))
    xml.put(element, "translation", frame.offset.translation)
    xml.put(element, "orientation", frame.offset.orientation)
    return element


class FrameIndex:
    """The frames and stations of one model, by path and by name."""

    def __init__(self, model: xml.Element) -> None:
        self._model = model
        self._paths: dict[xml.Element, str] = {}
        self._by_path: dict[str, xml.Element] = {}
        self._absolute: dict[str, Frame] = {}
        self._by_name: dict[str, list[xml.Element]] = defaultdict(list)
        for element in model.iter(*_FRAMES, *_STATIONS):
            self._by_path.setdefault(self.path(element), element)
            self._by_name[xml.name_of(element)].append(element)

    def find(self, owner: xml.Element, path: str) -> Frame:
        """The frame at a path that is absolute or relative to `owner`. Its offset has its name."""
        if (frame := self._absolute.get(path)) is None:
            found = self._find(owner, path, _FRAMES)
            body, offset = self._resolve(found, 0)
            name = GROUND if found is None else xml.name_of(found)
            frame = Frame(body, replace(offset, name=name))
            if path.startswith("/"):
                self._absolute[path] = frame
        return frame

    def frame(self, owner: xml.Element, *sockets: str) -> tuple[str, Offset]:
        """The body that a socket's frame is fixed in, and the frame's place in it."""
        frame = self.find(owner, socket(owner, *sockets))
        return frame.body, frame.offset

    def resolve(self, frame: xml.Element) -> tuple[str, Offset]:
        """The body that a frame's element is fixed in, and its place there."""
        return self._resolve(frame, 0)

    def path(self, element: xml.Element) -> str:
        """An element's absolute path, as a socket gives it."""
        parent = element.getparent()
        if element is self._model or parent is None:
            return "/"
        if (path := self._paths.get(element)) is None:
            tag = element.tag
            # OpenSim renames its sets like this on loading.
            name = tag.lower() if tag.endswith("Set") else xml.name_of(element) * tag[0].isupper()
            above = self.path(parent)
            path = self._paths[element] = f"{above.rstrip('/')}/{name}" if name else above
        return path

    def _find(self, owner: xml.Element, path: str, tags: tuple[str, ...]) -> xml.Element | None:
        """The element at a path, absolute or relative to `owner`; None is the ground."""
        exact = self._by_path.get(posixpath.normpath(posixpath.join(self.path(owner), path)))
        if exact is not None and exact.tag in tags:
            return exact
        # Older files give bare names, or paths from before the sets had a place in them.
        name = posixpath.basename(path)
        named = [element for element in self._by_name[name] if element.tag in tags]
        if len(named) == 1:
            return named[0]
        if name == GROUND and tags is _FRAMES:
            return None
        trouble = "is ambiguous" if named else "the model does not have"
        raise InputError(f"{xml.describe(owner)} connects to '{path}', which {trouble}")

    def _resolve(self, element: xml.Element | None, depth: int) -> tuple[str, Offset]:
        if element is None or element.tag == "Ground":
            return GROUND, Offset()
        if element.tag == "Body":
            return xml.name_of(element), Offset()
        if depth > _MAX_DEPTH:
            raise InputError(f"{xml.describe(element)} is defined in terms of itself")
        if element.tag == "StationDefinedFrame":
            return self._from_stations(element, depth)
        parent = self._find(element, socket(element, "parent"), _FRAMES)
        body, base = self._resolve(parent, depth + 1)
        return body, compose(base, read_offset(element, "translation", "orientation"))

    def _from_stations(self, element: xml.Element, depth: int) -> tuple[str, Offset]:
        bodies, points = set(), []
        for name in ("point_a", "point_b", "point_c", "origin_point"):
            station = self._find(element, socket(element, name), _STATIONS)
            assert station is not None
            parent = self._find(station, socket(station, "parent_frame", "body"), _FRAMES)
            body, base = self._resolve(parent, depth + 1)
            bodies.add(body)
            points.append(compose(base, Offset(xml.vec3(station, "location"))))
        axes = _signed_axis(element, "ab_axis", "+x"), _signed_axis(element, "ab_x_ac_axis", "+y")
        a, b, c = np.array([point.translation for point in points[:3]])
        if len(bodies) > 1 or axes[0][0] == axes[1][0] or norm(cross(b - a, c - a)) == 0:
            raise InputError(
                f"{xml.describe(element)} needs two different axes, and stations that are on one "
                "body and not in line"
            )
        return body, _station_frame(axes, *points)


def read_offset(element: xml.Element, translation: str, orientation: str) -> Offset:
    """The offset that the two properties of these names give."""
    return Offset(xml.vec3(element, translation), xml.vec3(element, orientation))


def _station_frame(axes: Sequence[tuple[int, float]], *points: Offset) -> Offset:
    """The first of the signed `axes` runs from a to b, and the second is normal to a, b and c."""
    a, b, c, origin = np.array([point.translation for point in points])
    (first, first_sign), (second, second_sign) = axes
    matrix, normal, third = np.eye(4), cross(b - a, c - a), 3 - first - second
    matrix[:3, first] = first_sign * (b - a) / norm(b - a)
    matrix[:3, second] = second_sign * normal / norm(normal)
    matrix[:3, third] = cross(matrix[:3, (third + 1) % 3], matrix[:3, (third + 2) % 3])
    matrix[:3, 3] = origin
    return replace(Offset.of(matrix), definition=(partial(_station_frame, axes), points))


def _signed_axis(element: xml.Element, tag: str, default: str) -> tuple[int, float]:
    value = xml.text(element, tag, default).lower()
    if value.lstrip("+-") not in ("x", "y", "z"):
        raise InputError(f"<{tag}> of {xml.describe(element)} is '{value}'; it must be an axis")
    return "xyz".index(value[-1]), -1.0 if value[0] == "-" else 1.0
