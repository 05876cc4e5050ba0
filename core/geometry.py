"""Poses and wrenches.

A pose is a 4x4 matrix, or its top three rows: columns u, v, w (the frame's unit axes) and r (its
origin, m). A wrench is six numbers, force (N) then moment (N m). Unless a function says otherwise,
it is in ground axes and its moment is about the ground's origin.
"""

import numpy as np
from numpy.typing import ArrayLike

from natgait.core.arrays import Array, Vector, cross, norm, vector


def skew(axis: ArrayLike) -> Array:
    """The 3x3 matrix that takes b to axis x b."""
    x, y, z = vector(axis)
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation(axis: ArrayLike, angle: ArrayLike) -> Array:
    """Rotation matrices (..., 3, 3) about a unit axis, for angles (...) in radians."""
    k = skew(axis)
    turn = np.asarray(angle, dtype=float)[..., None, None]
    return np.asarray(np.eye(3) + np.sin(turn) * k + (1 - np.cos(turn)) * (k @ k))


def pose(translation: ArrayLike = (0, 0, 0), angles: ArrayLike = (0, 0, 0)) -> Array:
    """The 4x4 pose with this origin (m) and these body-fixed X, Y, Z angles (rad)."""
    result = np.eye(4)
    for axis, angle in zip(np.eye(3), vector(angles), strict=True):
        if angle:
            result[:3, :3] = result[:3, :3] @ rotation(axis, angle)
    result[:3, 3] = translation
    return result


def xyz_angles(matrix: Array) -> Vector:
    """Body-fixed X, Y, Z angles (rad) of a pose or a rotation matrix."""
    x = np.arctan2(-matrix[1, 2], matrix[2, 2])
    # Taking the first turn off keeps the other two exact at gimbal lock, where x is arbitrary.
    rest = rotation((1, 0, 0), -x) @ matrix[:3, :3]
    return vector([x, np.arctan2(rest[0, 2], rest[2, 2]), np.arctan2(rest[1, 0], rest[1, 1])])


def inverse(matrix: Array) -> Array:
    """The inverse of a 4x4 pose."""
    result = np.eye(4)
    result[:3, :3] = matrix[:3, :3].T
    result[:3, 3] = -result[:3, :3] @ matrix[:3, 3]
    return result


def rotate(poses: Array, vectors: ArrayLike) -> Array:
    """Vectors (..., 3) given in the axes of `poses`, in the axes that the poses are given in."""
    return np.asarray((poses[..., :3, :3] @ np.asarray(vectors)[..., None])[..., 0])


def transform_points(poses: Array, points: ArrayLike) -> Array:
    """Points (..., 3) given in the frames of `poses`, in the frame that the poses are given in.

    Given time derivatives of the poses, it returns those of the points.
    """
    return rotate(poses, points) + poses[..., :3, 3]


def kabsch(points: Array, targets: Array) -> Array:
    """The 4x4 pose that takes `points` (n, 3) nearest to `targets` (Kabsch 1976)."""
    middle, goal = points.mean(axis=0), targets.mean(axis=0)
    left, _, right = np.linalg.svd((targets - goal).T @ (points - middle))
    result = np.eye(4)
    result[:3, :3] = left * (1, 1, np.linalg.det(left @ right)) @ right
    result[:3, 3] = goal - result[:3, :3] @ middle
    return result


def wrench(force: Array, point: Array, torque: Array) -> Array:
    """The wrench (..., 6) of a force at a point plus a torque, each (..., 3)."""
    return np.concatenate([force, torque + cross(point, force)], axis=-1)


def wrench_about(wrenches: Array, point: Array) -> Array:
    """The same wrenches (..., 6) with their moment taken about `point` (..., 3)."""
    return wrench(wrenches[..., :3], -point, wrenches[..., 3:])


def transform_wrench(frame: Array, wrenches: Array) -> Array:
    """Wrenches (..., 6) given in a frame and about its origin, in that frame's parent."""
    axes = frame[:3, :3].T
    return wrench(wrenches[..., :3] @ axes, frame[:3, 3], wrenches[..., 3:] @ axes)


def center_of_pressure(
    wrenches: Array, near: Array, up: Array, reach: float
) -> tuple[Array, Array]:
    """The point and the torque, each (frames, 3), that give `wrenches` in the plane through `near`.

    The point is the centre of pressure, and the torque is the free moment about the plane's normal
    `up`. Under a vanishing force that centre goes to infinity, so it is kept within `reach` (m) of
    `near`. The torque then holds the rest, so that the wrench is always exact.
    """
    local = wrench_about(wrenches, near)
    normal = local[:, :3] @ up
    shift = cross(up, local[:, 3:]) * np.sign(normal)[:, None]
    divisor = np.maximum(np.maximum(np.abs(normal), norm(shift) / reach), 1e-9)
    point = near + shift / divisor[:, None]
    return point, wrench_about(wrenches, point)[:, 3:]
