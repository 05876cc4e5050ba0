"""The parts that a Model is made of. All are immutable, in SI units and radians."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Vector, vector
from natgait.core.errors import InputError
from natgait.core.geometry import pose, xyz_angles
from natgait.core.records import GROUND
from natgait.models.functions import Constant, Function, Linear

ZERO: Vector = (0.0, 0.0, 0.0)
X: Vector = (1.0, 0.0, 0.0)
Y: Vector = (0.0, 1.0, 0.0)
Z: Vector = (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Body:
    """`inertia` (kg m^2): tensor entries xx, yy, zz, xy, xz, yz about the mass centre."""

    name: str
    mass: float
    mass_center: Vector = ZERO
    inertia: tuple[float, ...] = (0.0,) * 6

    def __post_init__(self) -> None:
        if len(self.inertia) != 6:
            raise InputError(f"the inertia of body '{self.name}' needs six numbers")
        if self.mass < 0 or min(self.inertia[:3]) < 0:
            raise InputError(f"body '{self.name}' has a negative mass or moment of inertia")

    def inertia_tensor(self) -> Array:
        """3x3, about the mass centre, in the body's axes."""
        xx, yy, zz, xy, xz, yz = self.inertia
        return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]], dtype=float)

    def second_moments(self) -> Array:
        """The 4x4 matrix J: the integral over the mass of p p^T, with p = (x, y, z, 1)."""
        tensor = self.inertia_tensor()
        center = np.array([*self.mass_center, 1.0])
        moments = self.mass * np.outer(center, center)
        moments[:3, :3] += np.trace(tensor) / 2 * np.eye(3) - tensor
        return np.asarray(moments, dtype=float)


@dataclass(frozen=True)
class Offset:
    """A frame fixed in a body: its origin, and its body-fixed X, Y, Z angles.

    One that was worked out from others keeps that function and those offsets as its `definition`,
    since OpenSim scales each of them by itself.
    """

    translation: Vector = ZERO
    orientation: Vector = ZERO
    name: str = field(default="", compare=False)
    definition: tuple[Callable[..., "Offset"], tuple["Offset", ...]] | None = field(
        default=None, compare=False, repr=False
    )

    @classmethod
    def of(cls, matrix: Array) -> "Offset":
        return cls(vector(matrix[:3, 3]), xyz_angles(matrix))

    def matrix(self) -> Array:
        return pose(self.translation, self.orientation)

    def scale(self, factors: Vector) -> "Offset":
        """The frame in a body that is stretched by `factors` along its own axes."""
        if self.definition and (function := self.definition[0])(*self.definition[1]) == self:
            scaled = function(*(offset.scale(factors) for offset in self.definition[1]))
            return replace(scaled, name=self.name)
        return Offset(stretch(self.translation, factors), self.orientation, self.name)


def compose(base: Offset, own: Offset) -> Offset:
    """The frame that is at `own` in the frame `base`."""
    if Offset() in (base, own):
        return own if base == Offset() else base
    return replace(Offset.of(base.matrix() @ own.matrix()), definition=(compose, (base, own)))


def stretch(point: Vector, factors: Vector) -> Vector:
    return point[0] * factors[0], point[1] * factors[1], point[2] * factors[2]


@dataclass(frozen=True)
class Frame:
    """A frame at `offset` in a body, which may be the ground."""

    body: str = GROUND
    offset: Offset = Offset()


@dataclass(frozen=True)
class Coordinate:
    name: str
    default: float = 0.0
    range: tuple[float, float] = (-10.0, 10.0)
    locked: bool = False
    clamped: bool = False


@dataclass(frozen=True)
class Axis:
    """A turn about, or a slide along, `direction` by `function` of a weighted sum of coordinates.

    `drivers` pairs each coordinate's place in its joint with its weight; nearly always there is
    one, of weight 1.
    """

    direction: Vector
    function: Function
    drivers: tuple[tuple[int, float], ...] = ()

    @classmethod
    def plain(cls, direction: Vector, coordinate: int) -> "Axis":
        """The axis whose displacement is the coordinate itself."""
        return cls(direction, Linear(), ((coordinate, 1.0),))


class JointKind(StrEnum):
    """The joint types, under OpenSim's class names."""

    CUSTOM = "CustomJoint"
    WELD = "WeldJoint"
    PIN = "PinJoint"
    SLIDER = "SliderJoint"
    UNIVERSAL = "UniversalJoint"
    PLANAR = "PlanarJoint"
    GIMBAL = "GimbalJoint"
    BALL = "BallJoint"
    FREE = "FreeJoint"
    ELLIPSOID = "EllipsoidJoint"
    SCAPULOTHORACIC = "ScapulothoracicJoint"


@dataclass(frozen=True)
class Joint:
    """Moves `child_frame`, fixed in body `child`, relative to `parent_frame`, fixed in `parent`.

    A custom joint has `turns` (body-fixed, in order) and `slides` (along the parent frame's axes).
    Ellipsoid and scapulothoracic joints have `radii`; the latter's `winging` axis is the x and y
    of a point on it, then its angle from y.
    """

    name: str
    kind: JointKind
    parent: str
    child: str
    coordinates: tuple[Coordinate, ...] = ()
    parent_frame: Offset = Offset()
    child_frame: Offset = Offset()
    turns: tuple[Axis, ...] = ()
    slides: tuple[Axis, ...] = ()
    radii: Vector = ZERO
    winging: Vector = ZERO


def turning_joint(
    name: str, parent: str, child: str, origin: Vector, turns: Sequence[tuple[Coordinate, Vector]]
) -> Joint:
    """A joint at the child's origin with one to three turns, each a coordinate about a unit
    axis.
    """
    axes = [Axis.plain(axis, index) for index, (_, axis) in enumerate(turns)]
    spare = np.linalg.svd(np.array([axis for _, axis in turns]))[2][len(turns) :]
    return Joint(
        name,
        JointKind.CUSTOM,
        parent,
        child,
        tuple(coordinate for coordinate, _ in turns),
        Offset(origin),
        turns=(*axes, *(Axis(vector(axis), Constant()) for axis in spare)),
        slides=tuple(Axis(axis, Constant()) for axis in (X, Y, Z)),
    )


@dataclass(frozen=True)
class Marker:
    """`location` (m) is in the body's frame. A file may have given it in the frame `parent`."""

    name: str
    body: str
    location: Vector
    fixed: bool = False
    parent: Offset = field(default=Offset(), compare=False, repr=False)


@dataclass(frozen=True)
class Coupler:
    """Sets `dependent` to `function` of a weighted sum of other coordinates, given by name."""

    name: str
    dependent: str
    function: Function
    drivers: tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Loop:
    """A constraint between two frames, each a 4x4 pose in a body.

    "point" holds their origins together, "weld" their axes too, "distance" keeps the origins
    `distance` (m) apart, and "line" keeps the second origin on the first frame's x axis.
    """

    name: str
    kind: str
    first: str
    first_frame: Array
    second: str
    second_frame: Array
    distance: float = 0.0


@dataclass(frozen=True, eq=False)
class Source:
    """The .osim document that a model came from. It preserves what natgait does not model.

    `parts` are the model's fields as they were read, so that saving can write only what has
    changed since. `scale_factors` has the bodies' factors of each scaling since, which their
    meshes, stations and offset frames get on saving.
    """

    document: bytes
    version: int
    parts: Mapping[str, Any]
    contact_meshes: tuple[tuple[str, bytes], ...] = ()
    scale_factors: tuple[Mapping[str, Vector], ...] = ()
