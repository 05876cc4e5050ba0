"""The paths of muscles and ligaments: points on bodies, and the surfaces that they wrap over."""

from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

from natgait.core.arrays import Vector, vector
from natgait.models.components import Component
from natgait.models.functions import Constant, Function, split_multiplier
from natgait.models.parts import ZERO, Frame


@dataclass(frozen=True, kw_only=True)
class PathPoint(Component):
    """A point at `location` (m) in its `parent_frame`."""

    parent_frame: Frame
    location: Vector = ZERO


@dataclass(frozen=True, kw_only=True)
class ConditionalPathPoint(PathPoint):
    """It is part of the path only while `coordinate` is within `range`."""

    coordinate: str = ""
    range: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class MovingPathPoint(PathPoint):
    """Its x, y and z (m) are each a function of a coordinate."""

    x_location: Function = Constant()
    y_location: Function = Constant()
    z_location: Function = Constant()
    x_coordinate: str = ""
    y_coordinate: str = ""
    z_coordinate: str = ""

    @property
    def axes(self) -> list[tuple[str | None, Function]]:
        """For x, y and z, the coordinate and its function. A constant has None for the former."""
        functions = (self.x_location, self.y_location, self.z_location)
        names = (self.x_coordinate, self.y_coordinate, self.z_coordinate)
        return [
            (None if isinstance(split_multiplier(function)[0], Constant) else name, function)
            for name, function in zip(names, functions, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class PathWrap(Component):
    """The path may meet `wrap_object` between the points that `range` gives, counted from 1.
    -1 stands for the path's end.
    """

    wrap_object: str = ""
    range: tuple[int, int] = (-1, -1)
    method: str = "hybrid"


@dataclass(frozen=True)
class GeometryPath:
    points: tuple[PathPoint, ...]
    wraps: tuple[PathWrap, ...] = ()

    def __repr__(self) -> str:
        return " > ".join(dict.fromkeys(point.parent_frame.body for point in self.points))


class Shape(IntEnum):
    CYLINDER = 0
    SPHERE = 1
    ELLIPSOID = 2
    TORUS = 3


@dataclass(frozen=True, kw_only=True)
class WrapObject(Component):
    """A surface that is fixed in `frame`. A path must pass on the side that `quadrant` names."""

    shape: ClassVar[Shape]
    frame: Frame
    translation: Vector = ZERO
    xyz_body_rotation: Vector = ZERO
    quadrant: str = "all"

    @property
    def size(self) -> Vector:
        """The three lengths (m) that the wrapping kernel takes for this shape."""
        raise NotImplementedError

    @property
    def side(self) -> Vector:
        """The quadrant as a direction in the surface's own axes, or zero for any side."""
        sign, name = -1.0 if "-" in self.quadrant else 1.0, self.quadrant.lower().lstrip("+-")
        return vector([sign * (name == axis) for axis in "xyz"])


@dataclass(frozen=True, kw_only=True)
class WrapCylinder(WrapObject):
    """Its axis is its own z axis."""

    shape = Shape.CYLINDER
    radius: float = 0.0
    length: float = 1.0

    @property
    def size(self) -> Vector:
        return self.radius, self.length, self.radius


@dataclass(frozen=True, kw_only=True)
class WrapSphere(WrapObject):
    shape = Shape.SPHERE
    radius: float = 0.0

    @property
    def size(self) -> Vector:
        return self.radius, self.radius, self.radius


@dataclass(frozen=True, kw_only=True)
class WrapEllipsoid(WrapObject):
    shape = Shape.ELLIPSOID
    dimensions: Vector

    @property
    def size(self) -> Vector:
        return self.dimensions


@dataclass(frozen=True, kw_only=True)
class WrapTorus(WrapObject):
    """`inner_radius` is the tube's, and `outer_radius` the ring's, about its own z axis."""

    shape = Shape.TORUS
    inner_radius: float = 0.0
    outer_radius: float = 0.0

    @property
    def size(self) -> Vector:
        return self.inner_radius, self.outer_radius, self.inner_radius
