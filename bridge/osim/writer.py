"""Writing a Model as an .osim file.

An imported model goes back into its own document, in which only what differs is changed. So the
file keeps all that natgait does not model, and always describes the model in memory.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.osim import schema
from natgait.bridge.osim.component_writer import ComponentWriter, relative_offset, update_members
from natgait.bridge.osim.frames import FrameIndex, body_path
from natgait.bridge.osim.functions import put_function
from natgait.bridge.osim.joint_writer import add_joint, put_joint
from natgait.bridge.osim.old_names import rename_old_tags
from natgait.bridge.osim.reader import INERTIA_TAGS, read_markers
from natgait.core.arrays import Vector
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models.functions import split_multiplier
from natgait.models.model import Model
from natgait.models.parts import Body, Coupler, Joint, Marker, Offset

_EMPTY_TAG = re.compile(rb"<(\w++)(?: ?/>|></\1>)")
_MARKER_NAME = re.compile(rb'(?<=<Marker name=")[^"]*')
_ILLEGAL = re.compile(rb"[\\/*+ ]|&#(9|10);")
# OpenSim mends the names in documents before this version itself.
_STRICT_NAMES = 30500


@lru_cache(maxsize=4)
def osim_bytes(model: Model) -> bytes:
    """The model's document: its own if it was imported, and else one of OpenSim 4."""
    source = model.source
    if source and not source.scale_factors and not _changed_fields(model, source.parts):
        return source.document
    document = xml.document_bytes(osim_document(model, comments=True))
    if source is None:
        return document
    # Empty tags keep the document's spelling, so that a comparison of texts shows only the edits.
    spellings = {found[1]: found[0] for found in _EMPTY_TAG.finditer(source.document)}
    return _EMPTY_TAG.sub(lambda found: spellings.get(found[1], found[0]), document)


def osim_files(model: Model, name: str = "model.osim") -> dict[str, bytes]:
    """The model's file, and the meshes without which OpenSim would not open it."""
    meshes = dict(model.source.contact_meshes if model.source else ())
    return meshes | {name: with_legal_markers(osim_bytes(model), model)}


def with_legal_markers(document: bytes, model: Model) -> bytes:
    """A document of the `model`, with _ for each character that OpenSim refuses in a marker's name.

    Markers take their names from recordings, where any will do.
    """
    if model.source and model.source.version < _STRICT_NAMES:
        return document
    return _MARKER_NAME.sub(lambda found: _ILLEGAL.sub(b"_", found[0]), document)


def osim_document(model: Model, comments: bool = False) -> xml.Element:
    """The <Model> element of `osim_bytes`, which the caller may change."""
    if (source := model.source) is None:
        top = skeleton(model)
        _put_components(top, model, dict.fromkeys((*schema.SETS, "force_groups"), ()), False)
        return top
    require_same_structure(model, source.parts["joints"])
    top = xml.read_document(Path("model.osim"), Notes(), source.document, comments).top
    changed = _changed_fields(model, source.parts)
    if changed.keys() & schema.SETS:
        rename_old_tags(top)
    # The objects in this block only hold default values, and are no parts of the model.
    if (defaults := top.find("defaults")) is not None:
        place = top.index(defaults)
        top.remove(defaults)
    is_old = top.find("BodySet/objects/Body/Joint") is not None
    for factors in source.scale_factors:  # In turn, so that they round as the model's did.
        _scale_unmodelled(top, factors)
    _put_skeleton(top, model, source.parts, source.version, is_old)
    _put_components(top, model, changed, is_old)
    if defaults is not None:
        top.insert(place, defaults)
    return top


def _changed_fields(model: Model, parts: Mapping[str, Any]) -> dict[str, Any]:
    """The former value of each field that has changed. A set that is still unread stays so."""
    return {
        name: old
        for name, old in parts.items()
        if (new := getattr(model, name)) is not old and tuple(new) != tuple(old)
    }


def require_same_structure(model: Model, joints: Sequence[Joint]) -> None:
    """Bodies, joints and coordinates may not come or go, since the document refers to them."""
    before, after = (
        {(j.name, j.kind, j.parent, j.child, *(c.name for c in j.coordinates)) for j in own}
        for own in (joints, model.joints)
    )
    if before != after:
        raise InputError("its bodies, joints or coordinates are not those of its OpenSim document")


def skeleton(model: Model) -> xml.Element:
    """A 4.x document of the bodies, joints, couplers and markers."""
    top = xml.new_document("Model", model.name, gravity=model.gravity)
    xml.add(top, "Ground", GROUND)
    bodies, joints, constraints, markers = (
        xml.add(xml.add(top, tag, tag.lower()), "objects")
        for tag in ("BodySet", "JointSet", "ConstraintSet", "MarkerSet")
    )
    for body in model.body_set:
        _put_body(xml.add(bodies, "Body", body.name), body, None, False)
    for joint in model.joints:
        add_joint(joints, joint)
    for coupler in model.couplers:
        _put_coupler(xml.add(constraints, "CoordinateCouplerConstraint", coupler.name), coupler)
    for marker in model.marker_set:
        add_marker(markers, marker)
    return top


def _scale_unmodelled(top: xml.Element, factors: Mapping[str, Vector]) -> None:
    """Stretch the offset frames, stations and meshes with their bodies, as OpenSim does."""
    frames, lengths = FrameIndex(top), []
    for element in top.iter("Body", "PhysicalOffsetFrame", "Station"):
        with suppress(InputError):  # It is fixed in nothing that the model has.
            if element.tag == "Station":
                lengths.append((element, "location", frames.frame(element, "parent_frame")[0]))
                continue
            body = frames.resolve(element)[0]
            meshes = (*element.findall("attached_geometry/*"), *element.findall("VisibleObject"))
            lengths += [(mesh, "scale_factors", body) for mesh in meshes]
            lengths += [(element, "translation", body)] * (element.tag != "Body")
    for element, tag, body in lengths:
        given = xml.numbers(element, tag) or float(tag == "scale_factors")
        xml.put(element, tag, np.multiply(given, factors.get(body, (1.0, 1.0, 1.0))))


def _put_skeleton(
    top: xml.Element, model: Model, before: Mapping[str, Any], version: int, is_old: bool
) -> None:
    def find(tag: str, name: str) -> xml.Element:
        found = next((element for element in top.iter(tag) if xml.name_of(element) == name), None)
        if found is None:
            raise InputError(f"its OpenSim document has no {tag} '{name}' to change")
        return found

    if model.name != before["name"]:
        top.set("name", model.name)
    if model.gravity != before["gravity"]:
        xml.put(top, "gravity", model.gravity)
    bodies = {body.name: body for body in before["body_set"]}
    for body in (body for body in model.body_set if body != bodies[body.name]):
        _put_body(find("Body", body.name), body, bodies[body.name], is_old)
    if model.marker_set != before["marker_set"]:
        _put_markers(top, model.marker_set, is_old)
    frames, joints = FrameIndex(top), {joint.name: joint for joint in before["joints"]}
    for joint in (joint for joint in model.joints if joint != joints[joint.name]):
        put_joint(find(joint.kind.value, joint.name), joint, joints[joint.name], frames, version)
    if model.couplers == before["couplers"]:
        return
    tag = "CoordinateCouplerConstraint"
    update_members(
        [element for element in top.iter(tag) if xml.is_enabled(element, "isEnforced", version)],
        before["couplers"],
        model.couplers,
        lambda coupler: xml.add(xml.objects(top, "ConstraintSet"), tag, coupler.name),
        lambda element, coupler, _: _put_coupler(element, coupler),
    )


def _put_components(
    top: xml.Element, model: Model, before: Mapping[str, Any], is_old: bool
) -> None:
    """`before` has the former value of each field that is to be written."""
    version = model.source.version if model.source else xml.WRITTEN_VERSION
    if sets := [name for name in schema.SETS if name in before]:
        writer = ComponentWriter(top, model, version, is_old)
        for name in sets:
            writer.update_set(name, before[name], getattr(model, name))
    if "force_groups" in before:
        groups = dict(model.force_groups)
        for element in schema.group_elements(top):
            if (members := groups.pop(xml.name_of(element), None)) is None:
                xml.remove(element)
            elif tuple(xml.words(element, "members")) != members:
                xml.put(element, "members", " ".join(members))
        for name, members in groups.items():
            holder = xml.child(xml.child(top, "ForceSet"), "groups")
            xml.add(holder, "ObjectGroup", name, members=" ".join(members))


def _put_body(element: xml.Element, body: Body, before: Body | None, is_old: bool) -> None:
    for tag in ("mass", "inertia", "mass_center"):
        if (value := getattr(body, tag)) == getattr(before, tag, None):
            continue
        if tag == "inertia" and is_old and element.find(tag) is None:
            for own, entry in zip(INERTIA_TAGS, value, strict=True):
                xml.put(element, own, entry)
        else:
            xml.put(element, tag, value)


def _put_markers(top: xml.Element, markers: Sequence[Marker], is_old: bool) -> None:
    """A marker stays in its frame while it stays on its body."""

    def put(element: xml.Element, marker: Marker, before: Marker | None) -> None:
        if before is None or before.body != marker.body:
            element[:] = list(add_marker(element, marker, is_old))
            return
        if marker.location != before.location:
            own = relative_offset(before.parent, Offset(marker.location))
            xml.put(element, "location", own.translation)
        if marker.fixed != before.fixed:
            xml.put(element, "fixed", marker.fixed)

    # They are read again, since scaling has moved the frames that they may be given in.
    found = read_markers(top, FrameIndex(top), Path(), Notes())
    update_members(
        found,
        found.values(),
        markers,
        lambda marker: xml.add(xml.objects(top, "MarkerSet"), "Marker", marker.name),
        put,
    )


def add_marker(parent: xml.Element, marker: Marker, is_old: bool = False) -> xml.Element:
    """`is_old` asks for the layout from before OpenSim 4."""
    frame = {"body": marker.body} if is_old else {"socket_parent_frame": body_path(marker.body)}
    own: dict[str, Any] = {"location": marker.location, "fixed": marker.fixed} | frame
    return xml.add(parent, "Marker", marker.name, **own)


def _put_coupler(element: xml.Element, coupler: Coupler) -> None:
    function, scale = split_multiplier(coupler.function)
    names, weights = zip(*coupler.drivers, strict=True)
    xml.put(element, "independent_coordinate_names", " ".join(names))
    xml.put(element, "dependent_coordinate_name", coupler.dependent)
    xml.put(element, "scale_factor", scale)
    put_function(element, "coupled_coordinates_function", function, weights)
