"""The ways in which the plates' loads can be corrected. Each is linear in one number.

X and Z stand for the ground's two level axes, along which plates are almost always laid.
"""

from enum import IntEnum

import numpy as np

from natgait.core.arrays import Array, cross


class Term(IntEnum):
    """What one unit of each number adds to a load."""

    SHIFT_X = 0  # The centre of pressure moves by a metre.
    SHIFT_Z = 1
    FORCE_X = 2  # That force is added once more, at the centre of pressure.
    FORCE_Z = 3
    FORCE_UP = 4
    FORCE_X_TO_Z = 5  # The first force is added along the second axis.
    FORCE_Z_TO_X = 6
    FORCE_UP_TO_X = 7
    FORCE_UP_TO_Z = 8
    POINT_X = 9  # The centre of pressure moves by its own distance from the plate's centre.
    POINT_Z = 10
    POINT_X_TO_Z = 11
    POINT_Z_TO_X = 12


def level_axes(up: Array) -> Array:
    """(2, 3): X and Z, such that X, up and Z are right-handed."""
    x = np.eye(3)[np.argmin(np.abs(up).round(1))]
    x = x - (x @ up) * up
    x /= np.linalg.norm(x)
    return np.array([x, cross(x, up)])


def terms(forces: Array, points: Array, centers: Array, up: Array) -> Array:
    """(terms, ..., 6): the wrenches that the terms add, about the ground's origin.

    The `forces` (..., 3) act at `points` (..., 3), on plates with these `centers` (..., 3).
    """
    x, z = level_axes(up)
    along_x, along_z, vertical = forces @ x, forces @ z, forces @ up
    sizes = [along_x, along_z, vertical, along_x, along_z, vertical, vertical]
    added = np.einsum("k...,ki->k...i", sizes, [x, z, up, z, x, x, z])
    from_x, from_z, one = (points - centers) @ x, (points - centers) @ z, np.ones_like(vertical)
    moves = np.einsum(
        "k...,ki->k...i", [one, one, from_x, from_z, from_x, from_z], [x, z, x, z, z, x]
    )
    result = np.zeros((len(Term), *forces.shape[:-1], 6))
    result[Term.FORCE_X : Term.POINT_X, ..., :3] = added
    result[Term.FORCE_X : Term.POINT_X, ..., 3:] = cross(points, added)
    result[[Term.SHIFT_X, Term.SHIFT_Z, *range(Term.POINT_X, len(Term))], ..., 3:] = cross(
        moves, forces
    )
    return result


def earlier(plates: Array, frames: float) -> Array:
    """`plates` (feet, frames, 6) moved earlier by so many frames, with their end frames held."""
    count = plates.shape[1]
    places = (np.arange(count) + frames).clip(0, count - 1)
    before = np.minimum(places.astype(int), count - 2)
    share = (places - before)[:, None]
    return np.asarray((1 - share) * plates[:, before] + share * plates[:, before + 1])
