"""Resizing a model's OpenSim document, muscles included, by OpenSim's rules."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.osim.editing import document_of, edited, reread
from natgait.bridge.osim.frames import FrameIndex
from natgait.bridge.osim.functions import find_function
from natgait.bridge.osim.joints import AXIS_NAMES, RADII_TAGS
from natgait.bridge.osim.old_names import modernise
from natgait.core.arrays import Array, Vector, norm, vector
from natgait.core.errors import InputError, listing
from natgait.core.geometry import pose
from natgait.core.notes import Notes
from natgait.models.functions import Linear
from natgait.models.model import Model
from natgait.models.parts import Body, JointKind
from natgait.models.steps import CoordinateType
from natgait.subject.path_lengths import lengths_along, path_lengths

Factors = Mapping[str, Vector]
_UNSTATED = {"optimal_fiber_length": 0.1, "tendon_slack_length": 0.2}
_BUSHINGS = ("BushingForce", "ExpressionBasedBushingForce", "FunctionBasedBushingForce")
_POINTS = ("Marker", "Station", "PathPoint", "ConditionalPathPoint", "MovingPathPoint")


def scaled(
    model: Model,
    factors: Factors,
    mass: float | None,
    notes: Notes,
    *,
    keep_distribution: bool = True,
) -> Model:
    """The model with each body stretched by its `factors` along its own axes.

    Masses follow the volumes unless `keep_distribution`, and then add up to `mass` (kg), if given.
    """
    if odd := [name for name, own in factors.items() if not min(own) > 0]:
        raise InputError(f"the scale factors of {listing(odd)} are not positive")
    top = document_of(model)
    modernise(top)
    before = path_lengths(top, model, notes)
    _stretch(top, model, factors)
    after = path_lengths(top, reread(model, top), notes)
    for force, old, new in zip(before, before.values(), after.values(), strict=True):
        for tag in lengths_along(force) if old > 0 else ():
            _multiply(force, tag, new / old, _UNSTATED.get(tag, 0.0))
    bodies = [
        _body(b, factors.get(b.name, (1.0, 1.0, 1.0)), keep_distribution) for b in model.body_set
    ]
    stretched = reread(model, top)
    return edited(stretched, replace(stretched, body_set=weighing(bodies, mass)))


def with_mass(model: Model, mass: float | None) -> Model:
    """The model with masses and inertias in the same proportions that add up to `mass` (kg)."""
    return edited(model, replace(model, body_set=weighing(model.body_set, mass)))


def weighing(bodies: Sequence[Body], mass: float | None) -> tuple[Body, ...]:
    total = sum(body.mass for body in bodies)
    ratio = mass / total if mass and total else 1.0
    return tuple(
        replace(b, mass=ratio * b.mass, inertia=tuple(ratio * i for i in b.inertia)) for b in bodies
    )


def _body(body: Body, factors: Vector, keep_mass: bool) -> Body:
    s, inertia = np.array(factors), np.array(body.inertia)
    ratio = 1.0 if keep_mass else float(s.prod())
    if ratio * body.mass <= 2e-13:
        inertia = np.zeros(6)
    elif np.ptp(s) <= 2e-13:
        inertia = inertia * s[0] ** 2
    else:
        # OpenSim puts a cylinder along the axis of least inertia in the body's place.
        axis = int(np.argmin(inertia[:3]))
        across = inertia[axis] / 2
        along = max(inertia[1 if axis == 0 else 0] - across, 0.0) * s[axis] ** 2
        across *= s.prod() / s[axis]
        inertia[:3], inertia[axis] = across + along, 2 * across
        inertia[3:] *= s[[0, 0, 1]] * s[[1, 2, 2]]
    center = vector(s * body.mass_center)
    return Body(body.name, ratio * body.mass, center, tuple((ratio * inertia).tolist()))


def _multiply(element: xml.Element, tag: str, by: Array | float, default: float = 0.0) -> None:
    xml.put(element, tag, np.multiply(xml.numbers(element, tag) or default, by).reshape(-1))


def _multiply_function(owner: xml.Element, name: str, by: float) -> None:
    function = find_function(owner, name)
    if function is None:
        return
    if function.tag != "MultiplierFunction":
        inner = copy.deepcopy(function)
        function.tag, function[:] = "MultiplierFunction", []
        xml.add(function, "function").append(inner)
    _multiply(function, "scale", by, 1.0)


def _stretch(top: xml.Element, model: Model, factors: Factors) -> None:
    """Every length in the document but those of the bodies' inertia and along muscles."""
    frames = FrameIndex(top)

    def of(body: str) -> Array:
        return np.array(factors.get(body, (1.0, 1.0, 1.0)))

    points = []
    for element in top.iter(*_POINTS):
        with suppress(InputError):  # A marker on a body that the model lacks.
            points.append((element, of(frames.frame(element, "parent_frame", "body")[0])))
    holders = [(e, of(frames.resolve(e)[0])) for e in top.iter("Body", "PhysicalOffsetFrame")]
    for element, s in points:
        if element.tag == "MovingPathPoint":
            for axis, factor in zip("xyz", s.tolist(), strict=True):
                _multiply_function(element, f"{axis}_location", factor)
        else:
            _multiply(element, "location", s)
    for element, s in holders:
        if element.tag != "Body":
            _multiply(element, "translation", s)
        for geometry in (
            *element.findall("attached_geometry/*"),
            *element.findall("VisibleObject"),
        ):
            _multiply(geometry, "scale_factors", s, 1.0)
        for wrap in xml.members(element, "WrapObjectSet"):
            _stretch_wrap(wrap, s)
    # OpenSim turns these locations of old documents into frames, and so scales them.
    for element in top.iter("WeldConstraint", *_BUSHINGS):
        for n in (n for n in (1, 2) if element.find(f"location_body_{n}") is not None):
            _multiply(
                element,
                f"location_body_{n}",
                of(frames.frame(element, f"frame{n}", f"body_{n}")[0]),
            )
    joints = {joint.name: joint for joint in model.joints}
    for element in [e for e in top.iter(*JointKind) if xml.name_of(e) in joints]:
        joint = joints[xml.name_of(element)]
        if any(item.tag.startswith("location") for item in element):
            # Before OpenSim 4, a joint held its own frames. A reversed one names them crosswise.
            parent = frames.frame(element, "parent_frame", "parent_body")[0]
            child = joint.child if parent == joint.parent else joint.parent
            for tag, body in (("_in_parent", parent), ("_in_child", child), ("", child)):
                if element.find(f"location{tag}") is not None:
                    _multiply(element, f"location{tag}", of(body))
        if joint.kind is JointKind.SCAPULOTHORACIC:
            _multiply(element, "scapula_winging_axis_origin", of(joint.child)[:2])
        if joint.kind in RADII_TAGS:
            _multiply(element, RADII_TAGS[joint.kind], of(joint.parent))
        for name, slide in zip(AXIS_NAMES[3:], joint.slides, strict=False):
            found = element.find(f"SpatialTransform/TransformAxis[@name='{name}']")
            if found is not None and slide.function != Linear():
                _multiply_function(
                    found, "function", float(np.abs(slide.direction) @ of(joint.parent))
                )
    for element in top.iter("CoordinateCouplerConstraint"):
        name = xml.text(element, "dependent_coordinate_name")
        for link in model.links:
            for place, coordinate in enumerate(link.joint.coordinates):
                if (
                    coordinate.name == name
                    and model.coordinate_types[link.span][place] is CoordinateType.TRANSLATIONAL
                ):
                    along = [
                        np.abs(a.direction) for a in link.joint.slides if place in dict(a.drivers)
                    ] or [np.eye(3)[0]]
                    _multiply(
                        element,
                        "scale_factor",
                        float(along[0] @ of(link.joint.parent) / along[0].sum()),
                        1.0,
                    )


def _stretch_wrap(wrap: xml.Element, s: Array) -> None:
    own = norm(pose(angles=xml.triple(wrap, "xyz_body_rotation"))[:3, :3].T * s)
    across = float(own[:2].mean())
    sizes: dict[str, dict[str, Array | float]] = {
        "WrapCylinder": {"radius": across, "length": own[2]},
        "WrapSphere": {"radius": float(own.mean())},
        "WrapEllipsoid": {"dimensions": own},
        "WrapTorus": {"inner_radius": across, "outer_radius": across},
    }
    _multiply(wrap, "translation", s)
    for tag, factor in sizes.get(wrap.tag, {}).items():
        _multiply(wrap, tag, factor)
