"""Every joint as a product of elementary steps: fixed poses, turns and slides."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from natgait.core.arrays import Array, Vector, vector
from natgait.core.errors import InputError
from natgait.core.geometry import inverse, pose, rotation, skew
from natgait.models.functions import Linear, Sine
from natgait.models.parts import Axis, Joint, JointKind, X, Y, Z


class CoordinateType(Enum):
    """OpenSim's motion types. Only ROTATIONAL coordinates are ever written in degrees."""

    ROTATIONAL = "rotational"
    TRANSLATIONAL = "translational"
    COUPLED = "coupled"


@dataclass(frozen=True)
class ElementaryMotion:
    """A rotation about an axis through the current origin if `turns`, or a translation along it."""

    axis: Axis
    turns: bool


Step = Array | ElementaryMotion
_IDENTITY = np.eye(4)

# The axes that the coordinates of each standard joint turn about, then those they slide along.
_STANDARD: dict[JointKind, tuple[tuple[Vector, ...], tuple[Vector, ...]]] = {
    JointKind.WELD: ((), ()),
    JointKind.PIN: ((Z,), ()),
    JointKind.SLIDER: ((), (X,)),
    JointKind.UNIVERSAL: ((X, Y), ()),
    JointKind.PLANAR: ((Z,), (X, Y)),
    JointKind.GIMBAL: ((X, Y, Z), ()),
    JointKind.BALL: ((X, Y, Z), ()),
    JointKind.FREE: ((X, Y, Z), (X, Y, Z)),
    JointKind.ELLIPSOID: ((X, Y, Z), ()),
    JointKind.SCAPULOTHORACIC: ((X, Y, Z), ()),
}


def coordinate_count(kind: JointKind) -> int:
    """How many coordinates a joint of any kind but CUSTOM has."""
    turns, slides = _STANDARD[kind]
    return len(turns) + len(slides) + (kind is JointKind.SCAPULOTHORACIC)


def coordinate_types(joint: Joint) -> list[CoordinateType]:
    """A coordinate has an axis's type only where it is that axis's displacement, up to sign."""
    types = [CoordinateType.COUPLED] * len(joint.coordinates)
    moves = [step for step in joint_steps(joint) if isinstance(step, ElementaryMotion)]
    # Where one coordinate both turns and slides, OpenSim calls it a translation.
    for move in sorted(moves, key=lambda move: not move.turns):
        function = move.axis.function
        if isinstance(function, Linear):
            for index, weight in move.axis.drivers:
                if abs(function.slope * weight) == 1:
                    types[index] = (
                        CoordinateType.ROTATIONAL if move.turns else CoordinateType.TRANSLATIONAL
                    )
    return types


def coordinate_motions(joint: Joint) -> list[CoordinateType]:
    """Whether each coordinate turns or slides the joint, through whatever function.

    OpenSim's type, which decides a file's units, is COUPLED for any function but a plain one.
    """
    motions = coordinate_types(joint)
    moves = [step for step in joint_steps(joint) if isinstance(step, ElementaryMotion)]
    for move in sorted(moves, key=lambda move: not move.turns):
        for index, _ in move.axis.drivers:
            if motions[index] is CoordinateType.COUPLED:
                motions[index] = (
                    CoordinateType.ROTATIONAL if move.turns else CoordinateType.TRANSLATIONAL
                )
    return motions


def joint_steps(joint: Joint) -> list[Step]:
    """The steps whose product is the pose of the joint's child frame in its parent frame."""
    if joint.kind is JointKind.CUSTOM:
        return _elementary_motions(joint.turns, joint.slides)
    if len(joint.coordinates) != coordinate_count(joint.kind):
        raise InputError(
            f"joint '{joint.name}' lists {len(joint.coordinates)} coordinates; "
            f"a {joint.kind} has {coordinate_count(joint.kind)}"
        )
    about, along = _STANDARD[joint.kind]
    turns = [Axis.plain(axis, index) for index, axis in enumerate(about)]
    slides = [Axis.plain(axis, index) for index, axis in enumerate(along, len(about))]
    if joint.kind is JointKind.ELLIPSOID:
        return _elementary_motions(turns, _ellipsoid_slides(joint.radii))
    if joint.kind is JointKind.SCAPULOTHORACIC:
        quarter = pose(angles=(0, 0, np.pi / 2))
        a, b, c = joint.radii
        x, y, heading = joint.winging
        hinge = pose((x, y, 0))
        winging = ElementaryMotion(
            Axis.plain(vector([-np.sin(heading), np.cos(heading), 0]), 3), turns=True
        )
        glide = _elementary_motions(turns, _ellipsoid_slides((b, a, c)))
        return [quarter, *glide, inverse(quarter) @ hinge, winging, inverse(hinge)]
    return _elementary_motions(turns, slides)


def _elementary_motions(turns: Sequence[Axis], slides: Sequence[Axis]) -> list[Step]:
    # Slides come first because they run along the parent frame's axes.
    return [
        *(ElementaryMotion(a, turns=False) for a in slides),
        *(ElementaryMotion(a, turns=True) for a in turns),
    ]


def _ellipsoid_slides(radii: Vector) -> list[Axis]:
    """Slides to radii * (sin b, -sin a cos b, cos a cos b), the products written as sums."""
    slides = [Axis(X, Sine(radii[0]), ((1, 1.0),))]
    for sign in (1.0, -1.0):
        angle = ((0, 1.0), (1, sign))
        slides.append(Axis(Y, Sine(-radii[1] / 2), angle))
        slides.append(Axis(Z, Sine(radii[2] / 2, phase=np.pi / 2), angle))
    return slides


def invert_steps(steps: Sequence[Step]) -> list[Step]:
    """The steps of the inverse pose."""
    result: list[Step] = []
    for step in reversed(steps):
        if isinstance(step, ElementaryMotion):
            back = vector(np.negative(step.axis.direction))
            result.append(
                ElementaryMotion(Axis(back, step.axis.function, step.axis.drivers), step.turns)
            )
        else:
            result.append(inverse(step))
    return result


def merge_fixed_steps(steps: Sequence[Step]) -> list[Step]:
    """Multiply each run of steps that no coordinate drives into one fixed pose."""
    result: list[Step] = []
    for step in steps:
        if isinstance(step, ElementaryMotion) and step.axis.drivers:
            result.append(step)
            continue
        fixed = product([step], np.zeros(0))
        if result and not isinstance(last := result[-1], ElementaryMotion):
            result[-1] = last @ fixed
        else:
            result.append(fixed)
    return result


def _pose(move: ElementaryMotion, amount: Array) -> Array:
    result = np.zeros((*np.shape(amount), 4, 4))
    result[...] = _IDENTITY
    if move.turns:
        result[..., :3, :3] = rotation(move.axis.direction, amount)
    else:
        result[..., :3, 3] = np.multiply.outer(amount, move.axis.direction)
    return result


def product(steps: Sequence[Step], values: Array) -> Array:
    """The product X (..., 4, 4) of the steps, for `values` (..., coordinates of the joint)."""
    x = _IDENTITY
    for step in steps:
        if isinstance(step, ElementaryMotion):
            argument = sum((w * values[..., i] for i, w in step.axis.drivers), np.zeros(()))
            step = _pose(step, step.axis.function.evaluate(np.asarray(argument))[0])
        x = x @ step
    return x


def displacement(axis: Axis, values: Array, speeds: Array) -> tuple[Array, Array, Array]:
    """An axis's angle or distance, its rate, and its acceleration at constant coordinate speeds.

    `values` and `speeds` are (..., coordinates of the joint); the results are (...).
    """
    weights = np.zeros(values.shape[-1])
    for index, weight in axis.drivers:
        weights[index] += weight
    value, slope, curvature = axis.function.evaluate(np.asarray(values @ weights))
    rate = speeds @ weights
    return value, slope * rate, curvature * rate**2


def transform(steps: Sequence[Step], values: Array, speeds: Array) -> tuple[Array, Array, Array]:
    """The product X of the steps, and its two time derivatives at constant coordinate speeds.

    `values` and `speeds` are (..., coordinates of the joint); the results are (..., 4, 4). With
    a unit vector as `speeds`, the first derivative is the partial derivative of X.
    """
    shape = (*np.broadcast_shapes(values.shape, speeds.shape)[:-1], 4, 4)
    x, xd, xdd = np.broadcast_to(np.eye(4), shape), np.zeros(shape), np.zeros(shape)
    for step in steps:
        if not isinstance(step, ElementaryMotion):
            x, xd, xdd = x @ step, xd @ step, xdd @ step
            continue
        amount, rate, curvature = displacement(step.axis, values, speeds)
        s, generator = _pose(step, amount), np.zeros((4, 4))
        if step.turns:
            generator[:3, :3] = skew(step.axis.direction)
        else:
            generator[:3, 3] = step.axis.direction
        sd = s @ np.multiply.outer(rate, generator)
        sdd = sd @ np.multiply.outer(rate, generator) + s @ np.multiply.outer(curvature, generator)
        x, xd, xdd = x @ s, xd @ s + x @ sd, xdd @ s + 2 * xd @ sd + x @ sdd
    return x, xd, xdd
