"""Writing a Model as an .osim file."""

import re

from natgait.bridge import documents as xml
from natgait.bridge.osim.functions import write_function
from natgait.bridge.osim.joints import AXIS_NAMES, RADII_TAGS
from natgait.core.records import GROUND
from natgait.models.functions import unscaled
from natgait.models.model import Model
from natgait.models.parts import Coordinate, Coupler, Joint, JointKind, Marker, Offset

_MARKER_NAME, _ILLEGAL = (
    re.compile(rb'(?<=<Marker name=")[^"]*'),
    re.compile(rb"[\\/*+ ]|&#(9|10);"),
)


def osim_bytes(model: Model) -> bytes:
    """An imported model's own document, muscles and all; a 4.x document for any other model."""
    return model.source.document if model.source else xml.document_bytes(skeleton(model))


def osim_files(model: Model, name: str = "model.osim") -> dict[str, bytes]:
    """The model's file, and the meshes without which OpenSim would not open it."""
    meshes = dict(model.source.contact_meshes if model.source else ())
    return meshes | {name: with_legal_markers(osim_bytes(model), model)}


def with_legal_markers(document: bytes, model: Model) -> bytes:
    """A document of the `model`, with _ for each character that OpenSim refuses in a marker's name.

    Markers take their names from recordings, where any will do. OpenSim mends old documents itself.
    """
    if model.source and model.source.version < 30500:
        return document
    return _MARKER_NAME.sub(lambda found: _ILLEGAL.sub(b"_", found[0]), document)


def skeleton(model: Model) -> xml.Element:
    """A 4.x document of the bodies, joints, couplers and markers."""
    top = xml.new_document("Model", model.name, gravity=model.gravity)
    xml.add(top, "Ground", GROUND)
    bodies, joints, constraints, markers = (
        xml.add(xml.add(top, tag, tag.lower()), "objects")
        for tag in ("BodySet", "JointSet", "ConstraintSet", "MarkerSet")
    )
    for body in model.body_set:
        element = xml.add(bodies, "Body", body.name, mass=body.mass, inertia=body.inertia)
        xml.put(element, "mass_center", body.mass_center)
    for joint in model.joints:
        _joint(joints, joint)
    for coupler in model.couplers:
        add_coupler(constraints, coupler)
    for marker in model.marker_set:
        add_marker(markers, marker)
    return top


def body_path(body: str) -> str:
    return f"/{GROUND}" if body == GROUND else f"/bodyset/{body}"


def add_marker(parent: xml.Element, marker: Marker, old: bool = False) -> None:
    """`old` asks for the layout from before OpenSim 4."""
    element = xml.add(parent, "Marker", marker.name, location=marker.location, fixed=marker.fixed)
    xml.put(
        element,
        *(("body", marker.body) if old else ("socket_parent_frame", body_path(marker.body))),
    )


def put_coordinate(element: xml.Element, coordinate: Coordinate) -> None:
    xml.put(element, "default_value", coordinate.default)
    for tag in ("range", "clamped", "locked"):
        xml.put(element, tag, getattr(coordinate, tag))


def add_offset(frames: xml.Element, name: str, body: str, offset: Offset) -> xml.Element:
    element = xml.add(frames, "PhysicalOffsetFrame", name, socket_parent=body_path(body))
    xml.put(element, "translation", offset.translation)
    xml.put(element, "orientation", offset.orientation)
    return element


def _joint(parent: xml.Element, joint: Joint) -> None:
    element = xml.add(
        parent,
        joint.kind.value,
        joint.name,
        socket_parent_frame=f"{joint.parent}_offset",
        socket_child_frame=f"{joint.child}_offset",
    )
    coordinates = xml.add(element, "coordinates")
    for coordinate in joint.coordinates:
        put_coordinate(xml.add(coordinates, "Coordinate", coordinate.name), coordinate)
    frames = xml.add(element, "frames")
    for body, offset in ((joint.parent, joint.parent_frame), (joint.child, joint.child_frame)):
        add_offset(frames, f"{body}_offset", body, offset)
    put_motion(element, joint)


def put_motion(element: xml.Element, joint: Joint, old: bool = False) -> None:
    """Set what a joint's kind needs beyond its frames: radii, or axes."""
    if joint.kind in RADII_TAGS:
        xml.put(element, RADII_TAGS[joint.kind], joint.radii)
    if joint.kind is JointKind.SCAPULOTHORACIC:
        xml.put(element, "scapula_winging_axis_origin", joint.winging[:2])
        xml.put(element, "scapula_winging_axis_direction", joint.winging[2])
    if joint.kind is JointKind.CUSTOM:
        transform = xml.child(element, "SpatialTransform")
        transform[:] = []
        for name, axis in zip(AXIS_NAMES, (*joint.turns, *joint.slides), strict=True):
            names = " ".join(joint.coordinates[index].name for index, _ in axis.drivers)
            item = xml.add(transform, "TransformAxis", name, coordinates=names, axis=axis.direction)
            owner, label = (xml.add(item, "function"), None) if old else (item, "function")
            write_function(owner, label, axis.function, tuple(w for _, w in axis.drivers))


def add_coupler(parent: xml.Element, coupler: Coupler) -> None:
    function, scale = unscaled(coupler.function)
    names, weights = zip(*coupler.drivers, strict=True)
    element = xml.add(
        parent,
        "CoordinateCouplerConstraint",
        coupler.name,
        independent_coordinate_names=" ".join(names),
        dependent_coordinate_name=coupler.dependent,
        scale_factor=scale,
    )
    write_function(xml.add(element, "coupled_coordinates_function"), None, function, weights)
