"""Putting a changed skeleton back into the document that it came from, muscles and all."""

from dataclasses import replace
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.osim import writer
from natgait.bridge.osim.frames import FrameIndex
from natgait.bridge.osim.joints import NO_REVERSE
from natgait.bridge.osim.reader import INERTIA_TAGS, read_osim
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.models.parts import Body, Joint, Offset

_NOWHERE = Path("model.osim")


def document_of(model: Model) -> xml.Element:
    """A model's document, to be changed and handed to `reread`."""
    return xml.read_document(_NOWHERE, Notes(), writer.osim_bytes(model)).top


def reread(model: Model, top: xml.Element) -> Model:
    """The model that a changed document of `model` describes."""
    changed = read_osim(_NOWHERE, Notes(), xml.document_bytes(top))
    assert changed.source is not None
    meshes = model.source.contact_meshes if model.source else ()
    return replace(changed, source=replace(changed.source, contact_meshes=meshes))


def edited(original: Model, changed: Model) -> Model:
    """`changed`, with the document of `original` brought into line with it.

    Numbers, markers and couplers may differ. Bodies, joints and coordinates may not come or go,
    since the rest of the document refers to them.
    """
    parts = ("name", "gravity", "body_set", "joints", "couplers", "marker_set")
    if original.source is None or all(getattr(original, p) == getattr(changed, p) for p in parts):
        return replace(changed, source=original.source)
    if _structure(original) != _structure(changed):
        raise InputError("its bodies, joints or coordinates are not those of its OpenSim document")
    top, version = document_of(original), original.source.version
    defaults = top.find("defaults")
    if defaults is not None:
        top.remove(defaults)
    old = top.find("BodySet/objects/Body/Joint") is not None
    top.set("name", changed.name)
    xml.put(top, "gravity", changed.gravity)
    for body in set(changed.body_set) - set(original.body_set):
        _put_body(_named(top, "Body", body.name), body, old)
    before = {joint.name: joint for joint in original.joints}
    for joint in (j for j in changed.joints if j != before[j.name]):
        _put_joint(
            _named(top, joint.kind.value, joint.name), before[joint.name], joint, version, old
        )
    if changed.marker_set != original.marker_set:
        kept = set(changed.marker_set) & set(original.marker_set)
        for element in list(top.iter("Marker")):
            if not any(marker.name == xml.name_of(element) for marker in kept):
                xml.remove(element)
        for marker in (m for m in changed.marker_set if m not in kept):
            writer.add_marker(xml.child(xml.child(top, "MarkerSet"), "objects"), marker, old)
    for coupler in (c for c in original.couplers if c not in changed.couplers):
        xml.remove(_named(top, "CoordinateCouplerConstraint", coupler.name))
    for coupler in (c for c in changed.couplers if c not in original.couplers):
        writer.add_coupler(xml.child(xml.child(top, "ConstraintSet"), "objects"), coupler)
    if defaults is not None:
        top.insert(0, defaults)
    return reread(original, top)


def _structure(model: Model) -> set[tuple[str, ...]]:
    return {
        (j.name, j.kind, j.parent, j.child, *(c.name for c in j.coordinates)) for j in model.joints
    }


def _named(top: xml.Element, tag: str, name: str) -> xml.Element:
    found = next((element for element in top.iter(tag) if xml.name_of(element) == name), None)
    if found is None:
        raise InputError(f"its OpenSim document has no {tag} '{name}' to change")
    return found


def _put_body(element: xml.Element, body: Body, old: bool) -> None:
    xml.put(element, "mass", body.mass)
    xml.put(element, "mass_center", body.mass_center)
    if old and element.find("inertia") is None:
        for tag, value in zip(INERTIA_TAGS, body.inertia, strict=True):
            xml.put(element, tag, value)
    else:
        xml.put(element, "inertia", body.inertia)


def _put_joint(element: xml.Element, before: Joint, joint: Joint, version: int, old: bool) -> None:
    listed = {xml.name_of(item): item for item in element.iter("Coordinate")}
    for coordinate in set(joint.coordinates) - set(before.coordinates):
        if coordinate.name not in listed:
            raise InputError(
                f"its OpenSim document does not list the coordinate '{coordinate.name}'"
            )
        writer.put_coordinate(listed[coordinate.name], coordinate)
    if replace(before, coordinates=(), parent_frame=Offset(), child_frame=Offset()) != replace(
        joint, coordinates=(), parent_frame=Offset(), child_frame=Offset()
    ):
        writer.put_motion(element, joint, old)
    ends = [("parent", joint.parent, joint.parent_frame), ("child", joint.child, joint.child_frame)]
    if old:
        swapped = version < NO_REVERSE and xml.flag(element, "reverse", False)
        own = "_in_child" if element.find("location_in_child") is not None else ""
        for suffix, (*_, offset) in zip(
            ("_in_parent", own), ends[:: -1 if swapped else 1], strict=True
        ):
            xml.put(element, f"location{suffix}", offset.translation)
            xml.put(element, f"orientation{suffix}", offset.orientation)
        return
    for end, body, offset in ends:
        if offset != getattr(before, f"{end}_frame"):
            # Geometry or muscles may hang on the old frame, and they stay where they are.
            frames = xml.child(element, "frames")
            name = f"{body}_{end}{len(frames)}"
            writer.add_offset(frames, name, body, offset)
            xml.put(element, f"socket_{end}_frame", name)


def frame_named(model: Model, name: str) -> tuple[str, Offset]:
    """The body that a frame of the model is fixed in, and its place there."""
    if (bare := name.rpartition("/")[2]) in (*model.body_names, GROUND):
        return bare, Offset()
    top = document_of(model)
    for element in top.iter("PhysicalOffsetFrame"):
        if xml.name_of(element) == bare:
            return FrameIndex(top).resolve(element)
    raise InputError(f"the model has no body or frame '{name}'")
