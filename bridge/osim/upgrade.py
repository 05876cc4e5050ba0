"""Rewriting a document from before OpenSim 4 in the 4.x layout, where nothing would be lost.

An older file is rewritten as 4.x if it has only Thelen or Millard muscles of OpenSim 3, coordinate
actuators and limit forces, and coupler, point or distance constraints. Otherwise it stays in its
own version, which OpenSim 4 reads, and natgait says why.
"""

import copy
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.osim import writer
from natgait.bridge.osim.frames import add_offset_frame, body_path
from natgait.bridge.osim.reader import read_osim
from natgait.core.geometry import pose
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.models.parts import Frame, Offset

_REMARKS = ("credits", "publications", "length_units", "force_units")
_SETS = ("defaults", "gravity", "BodySet", "ConstraintSet", "ForceSet", "MarkerSet")
# These kept their properties from version 30000 on. Older muscles differ in names and meanings.
_FORCES = (
    "Thelen2003Muscle",
    "Millard2012EquilibriumMuscle",
    "CoordinateActuator",
    "CoordinateLimitForce",
)
_CONSTRAINTS = ("CoordinateCouplerConstraint", "PointConstraint", "ConstantDistanceConstraint")
_BODY_SOCKETS = {"body": "parent_frame", "body_1": "body_1", "body_2": "body_2"}
_COORDINATE_SOCKETS = ("coordinate", "x_coordinate", "y_coordinate", "z_coordinate")


def upgrade_document(model: Model, notes: Notes) -> Model:
    """The model with a 4.x document if that can be had faithfully, and else as it is."""
    if model.source is None or model.source.version >= xml.WRITTEN_VERSION:
        return model
    if why := _upgrade_obstacle(model):
        notes.infer(
            f"the model stays in document version {model.source.version}, which OpenSim 4 reads, "
            f"because {why} cannot be upgraded faithfully"
        )
    return model if why else _rewrite_document(model)


def _upgrade_obstacle(model: Model) -> str:
    """What in an old document cannot be upgraded faithfully; empty if nothing."""
    top, version = writer.osim_document(model), model.source.version if model.source else 0
    for element in top:
        if element.tag not in (*_REMARKS, *_SETS) and element.find(".//objects/*") is not None:
            return f"its {element.tag}"
    for force in xml.members(top, "ForceSet"):
        if force.tag not in _FORCES or not 30000 <= version < 30500:
            return f"its {force.tag}"
    for constraint in xml.members(top, "ConstraintSet"):
        if constraint.tag not in _CONSTRAINTS or not xml.is_enabled(
            constraint, "isEnforced", version
        ):
            return f"its {constraint.tag}"
    if top.find("BodySet//prescribed_function/*") is not None:
        return "its prescribed coordinates"
    if version >= 30500 or len(top.findall("MarkerSet/objects/*")) != len(model.marker_set):
        return "its layout"
    return ""


def _rewrite_document(model: Model) -> Model:
    old, new = writer.osim_document(model), writer.skeleton(model)
    xml.apply_defaults(old)
    new[:0] = [copy.deepcopy(element) for element in old if element.tag in _REMARKS]
    bodies = {xml.name_of(body): body for body in new.iter("Body", "Ground")}
    for body in xml.members(old, "BodySet"):
        _copy_geometry(body, bodies[xml.name_of(body)])
    for coordinate in old.iterfind("BodySet//Coordinate"):
        for twin in (
            c for c in new.iter("Coordinate") if xml.name_of(c) == xml.name_of(coordinate)
        ):
            xml.put(twin, "default_speed_value", xml.number(coordinate, "default_speed_value", 0.0))
    loops = [c for c in xml.members(old, "ConstraintSet") if c.tag != _CONSTRAINTS[0]]
    xml.child(xml.child(new, "ConstraintSet"), "objects").extend(loops)
    new.extend(old.findall("ForceSet"))
    paths = {c.name: f"/jointset/{j.name}/{c.name}" for j in model.joints for c in j.coordinates}
    for element in [*loops, *new.iterfind("ForceSet//PathPointSet/objects/*")]:
        for item in element:
            name = (item.text or "").strip()
            if item.tag in _BODY_SOCKETS:
                item.tag, item.text = f"socket_{_BODY_SOCKETS[item.tag]}", body_path(name)
            elif item.tag in _COORDINATE_SOCKETS:
                # A constant location may name no coordinate, but its socket needs one.
                item.tag, item.text = (
                    f"socket_{item.tag}",
                    paths.get(name, next(iter(paths.values()))),
                )
    for muscle in new.iter(*_FORCES[:2]):  # OpenSim 4 refuses a control below the least activation.
        least = xml.number(muscle, "minimum_activation", 0.01)
        xml.put(muscle, "min_control", max(least, xml.number(muscle, "min_control", least)))
    for switch in list(new.iter("isDisabled")):
        owner = switch.getparent()
        assert owner is not None
        tag = "isEnforced" if "Constraint" in owner.tag else "appliesForce"
        xml.put(owner, tag, not xml.flag(owner, "isDisabled", False))
    for element in list(new.iter("isDisabled", "VisibleObject")):
        xml.remove(element)
    return read_osim(Path("model.osim"), Notes(), xml.document_bytes(new))


def _copy_geometry(old: xml.Element, new: xml.Element) -> None:
    """Carry over a body's wrap objects and meshes."""
    new.extend(old.findall("WrapObjectSet"))
    visible = old.find("VisibleObject")
    if visible is None:
        return
    body = xml.name_of(old)
    listed = [
        xml.new_document("DisplayGeometry", "", geometry_file=x)
        for x in xml.words(visible, "geometry_files")
    ]
    for number, item in enumerate([*xml.members(visible, "GeometrySet"), *listed], 1):
        outer, inner = (xml.numbers(e, "transform", (0.0,) * 6) for e in (visible, item))
        scale, own = (xml.vec3(e, "scale_factors", (1.0, 1.0, 1.0)) for e in (visible, item))
        holder = new
        if any(outer + inner):
            shift = [s * t for s, t in zip(scale, inner[3:], strict=True)]
            matrix = pose(outer[3:], outer[:3]) @ pose(shift, inner[:3])
            frame, name = Frame(body or GROUND, Offset.of(matrix)), f"{body}_geom_frame_{number}"
            holder = add_offset_frame(xml.child(new, "components"), name, frame)
        mesh = xml.add(xml.child(holder, "attached_geometry"), "Mesh", f"{body}_geom_{number}")
        xml.put(mesh, "socket_frame", "..")
        xml.put(mesh, "scale_factors", [a * b for a, b in zip(scale, own, strict=True)])
        xml.put(mesh, "mesh_file", xml.text(item, "geometry_file"))
        color, opacity = (
            xml.vec3(item, "color", (1.0, 1.0, 1.0)),
            xml.number(item, "opacity", 1.0),
        )
        xml.add(mesh, "Appearance", color=color, opacity=opacity)
