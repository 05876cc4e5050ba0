"""Where a model's components stand in an .osim document, and the tags of their fields."""

from collections.abc import Iterator

from natgait.bridge import documents as xml

FORCE_SETS = ("ForceSet", "ActuatorSet", "ContactForceSet")
# For each of a Model's sets: OpenSim's own, and the property that switches a member on.
SETS = {
    "force_set": ("ForceSet", "appliesForce"),
    "wrap_objects": ("WrapObjectSet", "active"),
    "constraint_set": ("ConstraintSet", "isEnforced"),
    "contact_geometry": ("ContactGeometrySet", ""),
    "controller_set": ("ControllerSet", "enabled"),
}
# The fields that stand for no property.
BOOKKEEPING = ("name", "type", "enabled", "in_force_set", "problem")
# What a frame's socket was called before OpenSim 4, where that differs.
OLD_SOCKETS = {
    "parent_frame": ("body",),
    "frame": ("body", "body_name"),
    "frame1": ("body_1",),
    "frame2": ("body_2",),
}
# Before OpenSim 4, a weld or a bushing gave its own place in each body, by these properties.
OLD_OFFSETS = {f"frame{n}": (f"location_body_{n}", f"orientation_body_{n}") for n in (1, 2)}
# Components that are read elsewhere, or that cannot load a body. Anything else counts as a force.
_HARMLESS_ENDINGS = (
    *("Frame", "Body", "Joint", "Station", "Marker", "IMU", "Set", "Coordinate"),
    *("Reporter", "Probe", "Metabolics", "Geometry", "Path", "PathPoint"),
    *("Sphere", "HalfSpace", "Mesh", "Cylinder", "Ellipsoid", "Torus", "Brick", "Cone", "Arrow"),
    "CoordinateCouplerConstraint",
)


def component_elements(top: xml.Element) -> dict[str, list[xml.Element]]:
    """The elements of each of a Model's sets, wherever in the document they stand."""
    found: dict[str, list[xml.Element]] = {name: [] for name in SETS}
    found["force_set"] = [element for tag in FORCE_SETS for element in xml.members(top, tag)]
    found["wrap_objects"] = [e for s in top.iter("WrapObjectSet") for e in s.findall("objects/*")]
    for element in _other_elements(top):
        if element.tag in ("ContactSphere", "ContactHalfSpace", "ContactMesh"):
            found["contact_geometry"].append(element)
        elif element.tag.endswith("Controller"):
            found["controller_set"].append(element)
        elif not element.tag.endswith(_HARMLESS_ENDINGS):
            found["constraint_set" if "Constraint" in element.tag else "force_set"].append(element)
    return found


def _other_elements(top: xml.Element) -> Iterator[xml.Element]:
    for tag in ("ConstraintSet", "ContactGeometrySet", "ControllerSet", "ComponentSet"):
        yield from xml.members(top, tag)
    for components in top.iter("components"):
        yield from components.iterchildren("*")


def owner_of(element: xml.Element) -> xml.Element:
    """The object whose set an element is a member of."""
    return list(element.iterancestors())[2]


def path_element(force: xml.Element) -> xml.Element | None:
    found = force.find("GeometryPath")
    return force.find("path/GeometryPath") if found is None else found


def group_elements(top: xml.Element) -> list[xml.Element]:
    return [group for tag in FORCE_SETS for group in top.findall(f"{tag}/groups/*")]
