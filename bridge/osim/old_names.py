"""Giving an old document's forces today's names, so that the reader and writer know only those.

OpenSim reads today's names in a document of any version.
"""

from natgait.bridge import documents as xml

_TAGS = {
    "ActuatorSet": "ForceSet",
    "MusclePointSet": "PathPointSet",
    "MuscleWrapSet": "PathWrapSet",
    "MuscleWrap": "PathWrap",
    "MusclePoint": "PathPoint",
    "MuscleViaPoint": "ConditionalPathPoint",
    "MovingMusclePoint": "MovingPathPoint",
    "GeneralizedForce": "CoordinateActuator",
    **{f"{axis.upper()}Attachment": f"{axis}_location" for axis in "xyz"},
}
_PROPERTIES = {
    "PathPoint": {"attachment": "location"},
    "ConditionalPathPoint": {"attachment": "location", "coordinates": "coordinate"},
    "MovingPathPoint": {"attachment": "location"},
}


def rename_old_tags(top: xml.Element) -> None:
    """Rename in place."""
    for element in list(top.iter(*_TAGS)):
        element.tag = _TAGS[element.tag]
    for element in top.iter(*_PROPERTIES):
        for item in element.iterchildren("*"):
            item.tag = _PROPERTIES[element.tag].get(item.tag, item.tag)
    for angle in list(top.iter("pennation_angle")):
        angle.tag = "pennation_angle_at_optimal"
    for points in list(top.iter("PathPointSet")):
        owner = points.getparent()
        if owner is not None and owner.tag != "GeometryPath":
            xml.child(owner, "GeometryPath").extend([points, *owner.findall("PathWrapSet")])
