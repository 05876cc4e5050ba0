"""Reading one joint, in the layout of any version."""

import math
from dataclasses import replace
from itertools import combinations
from operator import mul

from natgait.bridge import documents as xml
from natgait.bridge.osim.frames import FrameIndex, read_offset
from natgait.bridge.osim.functions import find_function, read_function
from natgait.core.arrays import vector
from natgait.core.errors import InputError, listing
from natgait.models.functions import Constant, Function, Linear
from natgait.models.parts import Axis, Coordinate, Joint, JointKind, Offset, X, Y, Z, compose
from natgait.models.steps import coordinate_count

AXIS_NAMES = ("rotation1", "rotation2", "rotation3", "translation1", "translation2", "translation3")
RADII_TAGS = {
    JointKind.ELLIPSOID: "radii_x_y_z",
    JointKind.SCAPULOTHORACIC: "thoracic_ellipsoid_radii_x_y_z",
}
# Documents from this version on have no <reverse>.
NO_REVERSE = 30514


def read_joint(element: xml.Element, frames: FrameIndex, version: int, owner: str = "") -> Joint:
    """`owner` is the body that the joint is nested in, as joints were before OpenSim 4."""
    try:
        kind = JointKind(element.tag)
    except ValueError:
        raise InputError(f"{xml.describe(element)} is a joint type that is not supported") from None
    parent, parent_frame = frames.frame(element, "parent_frame", "parent_body")
    child, child_frame = (
        (owner, Offset()) if owner else frames.frame(element, "child_frame", "child_body")
    )
    if version < xml.WRITTEN_VERSION:
        parent_frame = _add_location(parent_frame, element, "_in_parent")
        child_frame = _add_location(_add_location(child_frame, element, "_in_child"), element, "")
        # OpenSim gives an upgraded joint a frame of its own wherever it is off the body's origin.
        if not child_frame.name and child_frame != Offset():
            child_frame = replace(child_frame, name=f"{child}_offset")
    if version < NO_REVERSE and xml.flag(element, "reverse", False):
        parent, parent_frame, child, child_frame = child, child_frame, parent, parent_frame

    name = xml.name_of(element)
    listed = element.findall("coordinates/Coordinate") or xml.members(element, "CoordinateSet")
    coordinates = [_coordinate(item) for item in listed]
    joint = Joint(name, kind, parent, child, (), parent_frame, child_frame)
    if kind is JointKind.CUSTOM:
        return _read_custom_joint(joint, element, coordinates)
    missing = range(len(coordinates), coordinate_count(kind))
    coordinates += [Coordinate(f"{name}_coord_{index}") for index in missing]
    if kind in RADII_TAGS:
        if not xml.text(element, RADII_TAGS[kind]):
            raise InputError(f"{xml.describe(element)} has no <{RADII_TAGS[kind]}>")
        origin = xml.numbers(element, "scapula_winging_axis_origin", (0.0, 0.0))
        winging = vector([*origin, xml.number(element, "scapula_winging_axis_direction", 0.0)])
        joint = replace(joint, radii=xml.vec3(element, RADII_TAGS[kind]), winging=winging)
    return replace(joint, coordinates=tuple(coordinates))


def _add_location(base: Offset, element: xml.Element, suffix: str) -> Offset:
    """Before OpenSim 4, a joint gave its own place in each of its bodies."""
    return compose(base, read_offset(element, f"location{suffix}", f"orientation{suffix}"))


def _coordinate(element: xml.Element) -> Coordinate:
    low, high = xml.numbers(element, "range", Coordinate.range, infinite=True)
    return Coordinate(
        xml.name_of(element),
        xml.number(element, "default_value", 0.0),
        (low, high),
        xml.flag(element, "locked", False),
        xml.flag(element, "clamped", False),
    )


def _read_custom_joint(joint: Joint, element: xml.Element, listed: list[Coordinate]) -> Joint:
    found = {xml.name_of(axis): axis for axis in element.findall("SpatialTransform/TransformAxis")}
    if unknown := found.keys() - set(AXIS_NAMES):
        raise InputError(
            f"{xml.describe(element)} has axes named {listing(map(repr, sorted(unknown)))}; "
            f"OpenSim reads only {listing(AXIS_NAMES)}"
        )
    order: list[str] = []
    axes = [
        _axis(found[name], order) if name in found else Axis(direction, Constant())
        for name, direction in zip(AXIS_NAMES, (X, Y, Z) * 2, strict=True)
    ]
    for group in (axes[:3], axes[3:]):
        cosines = (sum(map(mul, a.direction, b.direction)) for a, b in combinations(group, 2))
        if any(1 - cosine**2 < 1e-10 for cosine in cosines):
            raise InputError(f"{xml.describe(element)} has axes that are in line")
    by_name = {coordinate.name: coordinate for coordinate in listed}
    if unused := by_name.keys() - set(order):
        raise InputError(f"no axis of {xml.describe(element)} uses {listing(sorted(unused))}")
    coordinates = tuple(by_name.get(name, Coordinate(name)) for name in order)
    return replace(joint, coordinates=coordinates, turns=tuple(axes[:3]), slides=tuple(axes[3:]))


def _axis(element: xml.Element, order: list[str]) -> Axis:
    """Read an axis, adding its coordinates to `order` as they first appear."""
    x, y, z = xml.vec3(element, "axis", X)
    if (length := math.sqrt(x * x + y * y + z * z)) == 0:
        raise InputError(f"{xml.describe(element)} has an axis of length zero")
    names = xml.words(element, "coordinates")
    order += [name for name in dict.fromkeys(names) if name not in order]
    found = find_function(element, "function")
    function: Function
    if found is not None:
        function, weights = read_function(found, len(names))
        if isinstance(function, Linear) and not names:
            function = Constant(function.slope)  # OpenSim takes the first coefficient.
    else:
        # For OpenSim an empty <function/> is the coordinate itself, and no tag at all is zero.
        empty = element.find("function") is not None
        function, weights = Linear() if empty and names else Constant(), (1.0,) * len(names)
    drivers = tuple(zip(map(order.index, names), weights, strict=True))
    return Axis((x / length, y / length, z / length), function, drivers)
