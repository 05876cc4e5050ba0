"""Resizing a model, muscles included, by OpenSim's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from natgait.core.arrays import Vector, norm, vector
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse, pose, transform_points
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models import paths
from natgait.models.components import LazySet
from natgait.models.functions import Function, Linear, Multiplied
from natgait.models.model import Model
from natgait.models.parts import Body, Coupler, Frame, Joint, Marker, Offset, X, stretch
from natgait.models.steps import CoordinateType
from natgait.solver.muscles.paths import Paths
from natgait.subject.path_lengths import scale_rest_lengths

Factors = Mapping[str, Vector]
# OpenSim takes a mass (kg) or a difference of scale factors below this for none.
_NEGLIGIBLE = 2e-13
_COMPONENT_SETS = ("force_set", "wrap_objects", "constraint_set", "contact_geometry")


def scale_model(
    model: Model,
    factors: Factors,
    mass: float | None,
    notes: Notes,
    *,
    keep_distribution: bool = True,
    path_type: type[Paths] = Paths,
) -> Model:
    """The model with each body stretched by its `factors` along its own axes.

    Masses follow the volumes unless `keep_distribution`, and then add up to `mass` (kg), if given.
    `path_type` measures the paths, with whose lengths the fibres and tendons grow.
    """
    if invalid := [name for name, body_factors in factors.items() if not min(body_factors) > 0]:
        raise InputError(f"the scale factors of {listing(invalid)} are not positive")
    factors = {name: vector(factors.get(name, (1, 1, 1))) for name in (GROUND, *model.body_names)}
    bodies = [_scale_body(body, factors[body.name], keep_distribution) for body in model.body_set]
    changes: dict[str, Any] = {
        name: tuple(_scale_component(part, factors) for part in getattr(model, name))
        for name in _COMPONENT_SETS
    }
    if source := model.source:
        changes["source"] = replace(source, scale_factors=(*source.scale_factors, dict(factors)))
        changes["offset_frames"] = LazySet(partial(_scale_frames, model.offset_frames, factors))
    stretched = replace(
        model,
        body_set=scale_masses(bodies, mass),
        joints=tuple(_scale_joint(joint, factors) for joint in model.joints),
        couplers=tuple(_scale_coupler(coupler, model, factors) for coupler in model.couplers),
        marker_set=tuple(_scale_marker(m, factors[m.body]) for m in model.marker_set),
        **changes,
    )
    return scale_rest_lengths(model, stretched, notes, path_type)


def with_mass(model: Model, mass: float | None) -> Model:
    """The model with masses and inertias in the same proportions that add up to `mass` (kg)."""
    return replace(model, body_set=scale_masses(model.body_set, mass))


def scale_masses(bodies: Sequence[Body], mass: float | None) -> tuple[Body, ...]:
    total = sum(body.mass for body in bodies)
    ratio = mass / total if mass and total else 1.0
    return tuple(
        replace(b, mass=ratio * b.mass, inertia=tuple(ratio * i for i in b.inertia)) for b in bodies
    )


def _scale_body(body: Body, factors: Vector, keep_mass: bool) -> Body:
    s, inertia = np.array(factors), np.array(body.inertia)
    ratio = 1.0 if keep_mass else float(s.prod())
    if ratio * body.mass <= _NEGLIGIBLE:
        inertia = np.zeros(6)
    elif np.ptp(s) <= _NEGLIGIBLE:
        inertia = inertia * s[0] ** 2
    else:
        # OpenSim puts a cylinder along the axis of least inertia in the body's place.
        axis = int(np.argmin(inertia[:3]))
        across = inertia[axis] / 2
        along = max(inertia[1 if axis == 0 else 0] - across, 0.0) * s[axis] ** 2
        across *= s.prod() / s[axis]
        inertia[:3], inertia[axis] = across + along, 2 * across
        inertia[3:] *= s[[0, 0, 1]] * s[[1, 2, 2]]
    center = stretch(body.mass_center, factors)
    return Body(body.name, ratio * body.mass, center, tuple((ratio * inertia).tolist()))


def _multiply(function: Function, factor: float) -> Function:
    if isinstance(function, Multiplied):
        return Multiplied(function.inner, function.scale * factor)
    return Multiplied(function, factor)


def _scale_joint(joint: Joint, factors: Factors) -> Joint:
    parent, child = factors[joint.parent], factors[joint.child]
    slides = [
        slide
        if slide.function == Linear()
        else replace(
            slide, function=_multiply(slide.function, _factor_along(slide.direction, parent))
        )
        for slide in joint.slides
    ]
    return replace(
        joint,
        parent_frame=joint.parent_frame.scale(parent),
        child_frame=joint.child_frame.scale(child),
        slides=tuple(slides),
        radii=stretch(joint.radii, parent),
        winging=stretch(joint.winging, (*child[:2], 1.0)),
    )


def _factor_along(direction: Vector, factors: Vector) -> float:
    return float(np.abs(direction) @ factors)


def _scale_coupler(coupler: Coupler, model: Model, factors: Factors) -> Coupler:
    """A coupler that sets a translation grows with the parent body along that slide."""
    index = model.coordinate_names.index(coupler.dependent)
    if model.coordinate_types[index] is not CoordinateType.TRANSLATIONAL:
        return coupler
    link = next(link for link in model.links if index < link.span.stop)
    driven = (s for s in link.joint.slides if index - link.span.start in dict(s.drivers))
    direction = next((slide.direction for slide in driven), X)
    factor = _factor_along(direction, factors[link.joint.parent]) / sum(map(abs, direction))
    return replace(coupler, function=_multiply(coupler.function, factor))


def _scale_marker(marker: Marker, factors: Vector) -> Marker:
    if marker.parent == Offset():
        return replace(marker, location=stretch(marker.location, factors))
    local = transform_points(inverse(marker.parent.matrix()), marker.location)
    parent = marker.parent.scale(factors)
    return replace(
        marker, location=vector(transform_points(parent.matrix(), local * factors)), parent=parent
    )


def _scale_frames(frames: Sequence[Frame], factors: Factors) -> tuple[Frame, ...]:
    return tuple(Frame(frame.body, frame.offset.scale(factors[frame.body])) for frame in frames)


def _scale_component(part: Any, factors: Factors) -> Any:
    """Frames, path points and wrap objects grow. OpenSim leaves all other points where they are."""
    changes: dict[str, Any] = {}
    for name in (field.name for field in fields(part)):
        if isinstance(value := getattr(part, name), Frame) and value.body in factors:
            [changes[name]] = _scale_frames([value], factors)
        elif isinstance(value, paths.GeometryPath):
            points = tuple(_scale_component(point, factors) for point in value.points)
            changes[name] = replace(value, points=points)
    if isinstance(part, paths.PathPoint):
        body_factors = factors.get(part.parent_frame.body, (1.0, 1.0, 1.0))
        if isinstance(part, paths.MovingPathPoint):
            for axis, (_, function), factor in zip("xyz", part.axes, body_factors, strict=True):
                changes[f"{axis}_location"] = _multiply(function, factor)
        else:
            changes["location"] = stretch(part.location, body_factors)
    elif isinstance(part, paths.WrapObject):
        changes |= _wrap_dimensions(part, factors.get(part.frame.body, (1.0, 1.0, 1.0)))
    return replace(part, **changes)


def _wrap_dimensions(surface: paths.WrapObject, factors: Vector) -> dict[str, Any]:
    x, y, z = local_factors = vector(
        norm(pose(angles=surface.xyz_body_rotation)[:3, :3].T * factors)
    )
    across = (x + y) / 2
    changes: dict[str, Any] = {"translation": stretch(surface.translation, factors)}
    match surface:
        case paths.WrapCylinder(radius=radius, length=length):
            changes |= {"radius": radius * across, "length": length * z}
        case paths.WrapSphere(radius=radius):
            changes["radius"] = radius * float(np.mean(local_factors))
        case paths.WrapEllipsoid(dimensions=dimensions):
            changes["dimensions"] = stretch(dimensions, local_factors)
        case paths.WrapTorus(inner_radius=inner, outer_radius=outer):
            changes |= {"inner_radius": inner * across, "outer_radius": outer * across}
    return changes
