"""The constraints that close loops in an imported model."""

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.osim.editing import document_of
from natgait.bridge.osim.frames import FrameIndex
from natgait.core.arrays import Array, norm
from natgait.core.errors import InputError
from natgait.core.geometry import pose
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.models.omissions import named
from natgait.models.parts import Loop, Role

_KINDS = {
    "PointConstraint": "point",
    "WeldConstraint": "weld",
    "PointOnLineConstraint": "line",
    "ConstantDistanceConstraint": "distance",
}


def read_loops(model: Model, notes: Notes | None = None) -> list[Loop]:
    """Every enforced constraint but the couplers. One of a kind that is not supported is
    refused, or with `notes` is named and left out.
    """
    listed = [
        p for p in (model.source.unmodelled if model.source else ()) if p.role is Role.CONSTRAINT
    ]
    if odd := [part for part in listed if part.type not in _KINDS]:
        if notes is None:
            raise InputError(f"the {odd[0].type} '{odd[0].name}' is not supported")
        notes.warn(
            "constraints-not-enforced",
            f"the constraints {named(odd)} are not enforced",
            "Check the joints that they hold",
        )
    if not listed or model.source is None:
        return []
    top, version = document_of(model), model.source.version
    frames = FrameIndex(top)
    enforced = [e for e in top.iter(*_KINDS) if xml.is_enabled(e, "isEnforced", version)]
    names = {(part.type, part.name) for part in listed}
    return [
        _loop(e, frames)
        for e in enforced
        if (e.tag, xml.name_of(e)) in names and not e.xpath("ancestor::defaults")
    ]


def _loop(element: xml.Element, frames: FrameIndex) -> Loop:
    def end(location: str, *sockets: str, orientation: str = "none") -> tuple[str, Array]:
        body, offset = frames.frame(element, *sockets)
        return body, offset.matrix() @ pose(
            xml.triple(element, location), xml.triple(element, orientation)
        )

    kind = _KINDS[element.tag]
    if kind == "line":
        ends = [end("point_on_line", "line_body"), end("point_on_follower", "follower_body")]
        direction = np.array(xml.triple(element, "line_direction_vec"))
        if not norm(direction):
            raise InputError(f"{xml.describe(element)} has no direction")
        ends[0][1][:3, :3] = ends[0][1][:3, :3] @ np.linalg.svd(direction[None])[2].T
    else:
        ends = [
            end(f"location_body_{n}", f"frame{n}", f"body_{n}", orientation=f"orientation_body_{n}")
            for n in (1, 2)
        ]
    return Loop(
        xml.name_of(element),
        kind,
        *ends[0],
        *ends[1],
        xml.number(element, "constant_distance", 0.0),
    )
