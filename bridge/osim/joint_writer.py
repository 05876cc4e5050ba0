"""Writing one joint, into a document of any version."""

from natgait.bridge import documents as xml
from natgait.bridge.osim.component_writer import is_same_pose, relative_offset
from natgait.bridge.osim.frames import FrameIndex, add_offset_frame
from natgait.bridge.osim.functions import write_function
from natgait.bridge.osim.joints import AXIS_NAMES, NO_REVERSE, RADII_TAGS
from natgait.core.errors import InputError
from natgait.models.parts import Coordinate, Frame, Joint, JointKind, Offset

_COORDINATE_TAGS = {"default": "default_value"} | {x: x for x in ("range", "clamped", "locked")}


def add_joint(parent: xml.Element, joint: Joint) -> None:
    """Append the joint in the layout of OpenSim 4."""
    ends = _ends(joint)
    sockets = {f"socket_{end}_frame": f"{frame.body}_offset" for end, frame in ends.items()}
    element = xml.add(parent, joint.kind.value, joint.name, **sockets)
    coordinates, frames = xml.add(element, "coordinates"), xml.add(element, "frames")
    for coordinate in joint.coordinates:
        _put_coordinate(xml.add(coordinates, "Coordinate", coordinate.name), coordinate, None)
    for frame in ends.values():
        add_offset_frame(frames, f"{frame.body}_offset", frame)
    _put_motion(element, joint, None, False)


def put_joint(
    element: xml.Element, joint: Joint, before: Joint, frames: FrameIndex, version: int
) -> None:
    """Write what differs from the joint `before`, which the element was read as."""
    listed = {xml.name_of(item): item for item in element.iter("Coordinate")}
    for coordinate, old in zip(joint.coordinates, before.coordinates, strict=True):
        if coordinate == old:
            continue
        if coordinate.name not in listed:
            raise InputError(f"its OpenSim document does not list the coordinate '{old.name}'")
        _put_coordinate(listed[coordinate.name], coordinate, old)
    is_nested = next(element.iterancestors()).tag == "Joint"
    _put_motion(element, joint, before, is_nested)
    # A reversed joint of an old document names its two sides crosswise.
    is_reversed = version < NO_REVERSE and xml.flag(element, "reverse", False)
    sides = ("child", "parent") if is_reversed else ("parent", "child")
    for side, frame, old_frame in zip(
        sides, *(_ends(j).values() for j in (joint, before)), strict=True
    ):
        if frame == old_frame:
            continue
        own_body = is_nested and side == "child"
        base = Offset() if own_body else frames.frame(element, f"{side}_frame", f"{side}_body")[1]
        suffix = f"_in_{side}"
        if side == "child" and element.find("location_in_child") is None:
            suffix = ""
        if is_nested or element.find(f"location{suffix}") is not None:
            own = relative_offset(base, frame.offset)
            xml.put(element, f"location{suffix}", own.translation)
            xml.put(element, f"orientation{suffix}", own.orientation)
        elif not is_same_pose(base, frame.offset):
            # Geometry or muscles may hang on the old frame, and they stay where they are.
            holder = xml.child(element, "frames")
            name = f"{frame.body}_{side}{len(holder)}"
            add_offset_frame(holder, name, frame)
            xml.put(element, f"socket_{side}_frame", name)


def _ends(joint: Joint) -> dict[str, Frame]:
    return {
        "parent": Frame(joint.parent, joint.parent_frame),
        "child": Frame(joint.child, joint.child_frame),
    }


def _put_coordinate(element: xml.Element, new: Coordinate, before: Coordinate | None) -> None:
    for name, tag in _COORDINATE_TAGS.items():
        if getattr(new, name) != getattr(before, name, None):
            xml.put(element, tag, getattr(new, name))


def _put_motion(element: xml.Element, joint: Joint, before: Joint | None, is_old: bool) -> None:
    """Set what a joint's kind needs beyond its frames: radii, or axes."""
    if joint.kind in RADII_TAGS and not (before and before.radii == joint.radii):
        xml.put(element, RADII_TAGS[joint.kind], joint.radii)
    if joint.kind is JointKind.SCAPULOTHORACIC and not (before and before.winging == joint.winging):
        xml.put(element, "scapula_winging_axis_origin", joint.winging[:2])
        xml.put(element, "scapula_winging_axis_direction", joint.winging[2])
    old_axes = (*before.turns, *before.slides) if before else (None,) * 6
    for name, axis, old in zip(AXIS_NAMES, (*joint.turns, *joint.slides), old_axes, strict=False):
        if axis == old:
            continue
        transform = xml.child(element, "SpatialTransform")
        names = " ".join(joint.coordinates[index].name for index, _ in axis.drivers)
        item = xml.add(transform, "TransformAxis", name, coordinates=names, axis=axis.direction)
        owner, label = (xml.add(item, "function"), None) if is_old else (item, "function")
        write_function(owner, label, axis.function, tuple(weight for _, weight in axis.drivers))
        for former in transform.findall(f"TransformAxis[@name='{name}']")[:-1]:
            transform.replace(former, item)
