"""Writing a Model as an .osim file."""

from natgait.bridge import documents as xml
from natgait.bridge.osim.functions import write_function
from natgait.bridge.osim.joints import AXIS_NAMES, RADII_TAGS
from natgait.core.records import GROUND
from natgait.models.functions import unscaled
from natgait.models.model import Model
from natgait.models.parts import Coupler, Joint, JointKind


def osim_bytes(model: Model) -> bytes:
    """An imported model's own document, muscles and all; a 4.x document for any other model."""
    if model.source is not None:
        return model.source.document
    top = xml.new_document("Model", model.name, gravity=model.gravity)
    xml.add(top, "Ground", GROUND)
    bodies, joints, constraints, markers = (
        xml.add(xml.add(top, tag, tag.lower()), "objects")
        for tag in ("BodySet", "JointSet", "ConstraintSet", "MarkerSet")
    )
    for body in model.bodies:
        element = xml.add(bodies, "Body", body.name, mass=body.mass, inertia=body.inertia)
        xml.put(element, "mass_center", body.mass_center)
    for joint in model.joints:
        _joint(joints, joint)
    for coupler in model.couplers:
        _coupler(constraints, coupler)
    for marker in model.markers:
        element = xml.add(markers, "Marker", marker.name, socket_parent_frame=_path(marker.body))
        xml.put(element, "location", marker.location)
        xml.put(element, "fixed", marker.fixed)
    return xml.document_bytes(top)


def _path(body: str) -> str:
    return f"/{GROUND}" if body == GROUND else f"/bodyset/{body}"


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
        xml.add(
            coordinates,
            "Coordinate",
            coordinate.name,
            default_value=coordinate.default,
            range=coordinate.range,
            clamped=coordinate.clamped,
            locked=coordinate.locked,
        )
    frames = xml.add(element, "frames")
    for body, offset in ((joint.parent, joint.parent_frame), (joint.child, joint.child_frame)):
        xml.add(
            frames,
            "PhysicalOffsetFrame",
            f"{body}_offset",
            socket_parent=_path(body),
            translation=offset.translation,
            orientation=offset.orientation,
        )
    if joint.kind in RADII_TAGS:
        xml.put(element, RADII_TAGS[joint.kind], joint.radii)
    if joint.kind is JointKind.SCAPULOTHORACIC:
        xml.put(element, "scapula_winging_axis_origin", joint.winging[:2])
        xml.put(element, "scapula_winging_axis_direction", joint.winging[2])
    if joint.kind is JointKind.CUSTOM:
        transform = xml.add(element, "SpatialTransform")
        for name, axis in zip(AXIS_NAMES, (*joint.turns, *joint.slides), strict=True):
            names = " ".join(joint.coordinates[index].name for index, _ in axis.drivers)
            item = xml.add(transform, "TransformAxis", name, coordinates=names, axis=axis.direction)
            write_function(item, "function", axis.function, tuple(w for _, w in axis.drivers))


def _coupler(parent: xml.Element, coupler: Coupler) -> None:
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
