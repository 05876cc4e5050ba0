"""Three-vectors as tuples, which a kernel keeps in registers."""

import math

from natgait.core.arrays import Array
from natgait.solver.kernels.jit import helper

V = tuple[float, float, float]


@helper
def row(values: Array, index: int) -> V:
    return values[index, 0], values[index, 1], values[index, 2]


@helper
def store(values: Array, index: int, a: V) -> None:
    values[index, 0], values[index, 1], values[index, 2] = a


@helper
def add(a: V, b: V, times: float) -> V:
    """a + times b"""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@helper
def scale(a: V, times: float) -> V:
    return times * a[0], times * a[1], times * a[2]


@helper
def dot(a: V, b: V) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: V, b: V) -> V:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def distance(a: V, b: V) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@helper
def unit(a: V) -> V:
    return scale(a, 1 / max(math.sqrt(dot(a, a)), 1e-150))


@helper
def to_parent(poses: Array, k: int, a: V) -> V:
    """A point of the frame `poses[k]` (3, 4), in that frame's parent."""
    return (
        poses[k, 0, 0] * a[0] + poses[k, 0, 1] * a[1] + poses[k, 0, 2] * a[2] + poses[k, 0, 3],
        poses[k, 1, 0] * a[0] + poses[k, 1, 1] * a[1] + poses[k, 1, 2] * a[2] + poses[k, 1, 3],
        poses[k, 2, 0] * a[0] + poses[k, 2, 1] * a[1] + poses[k, 2, 2] * a[2] + poses[k, 2, 3],
    )


@helper
def to_local(poses: Array, k: int, a: V) -> V:
    """The inverse of `placed`."""
    x, y, z = a[0] - poses[k, 0, 3], a[1] - poses[k, 1, 3], a[2] - poses[k, 2, 3]
    return (
        poses[k, 0, 0] * x + poses[k, 1, 0] * y + poses[k, 2, 0] * z,
        poses[k, 0, 1] * x + poses[k, 1, 1] * y + poses[k, 2, 1] * z,
        poses[k, 0, 2] * x + poses[k, 1, 2] * y + poses[k, 2, 2] * z,
    )
