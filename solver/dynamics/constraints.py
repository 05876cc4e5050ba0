"""The violations of a model's closed loops, and the motions that its constraints admit."""

from collections.abc import Sequence

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.jacobians import Posture


def loop_rows(loop: Loop, posture: Posture) -> tuple[Array, Array]:
    """A loop's errors (frames, rows) in m or rad, and their unit wrenches (frames, rows, 6).

    An error's rate is its wrench times the twist of the second body relative to the first.
    """
    first, second = (
        posture.poses[:, posture.index(body)] @ frame
        for body, frame in ((loop.first, loop.first_frame), (loop.second, loop.second_frame))
    )
    axes, point = first[:, :, :3].mT, second[:, None, :, 3]
    separation = point - first[:, None, :, 3]
    along = axes[:, 1:] if loop.kind == "line" else axes
    if loop.kind == "distance":
        along = separation / norm(separation).clip(min=1e-12)[..., None]
    errors = np.sum(along * separation, axis=2) - loop.distance * (loop.kind == "distance")
    wrenches = np.concatenate([along, cross(point, along)], axis=2)
    if loop.kind == "weld":  # Each axis of one frame stays perpendicular to the next of the other.
        others = np.roll(second[:, :, :3].mT, -1, axis=1)
        errors = np.hstack([errors, np.sum(axes * others, axis=2)])
        wrenches = np.hstack([wrenches, np.concatenate([0 * axes, cross(others, axes)], axis=2)])
    return errors, wrenches


def loop_errors(loops: Sequence[Loop], posture: Posture) -> tuple[Array, Array]:
    """All errors (frames, rows), and their derivatives (frames, rows, coordinates)."""
    frames, n = posture.values.shape
    errors, jacobians = [np.zeros((frames, 0))], [np.zeros((frames, 0, n))]
    for loop in loops:
        own, wrenches = loop_rows(loop, posture)
        between = (
            posture.ancestors[posture.index(loop.second)]
            - posture.ancestors[posture.index(loop.first)]
        )
        errors.append(own)
        jacobians.append(np.roll(wrenches, 3, axis=2) @ posture.twists.mT * between)
    return np.hstack(errors), np.hstack(jacobians)


def coupler_basis(model: Model, values: Array, free: Mask) -> Array:
    """(frames, coordinates, free): the derivatives of all coordinates by the `free` ones."""
    basis = np.tile(np.eye(len(free))[:, free], (len(values), 1, 1))
    for dependent, function, drivers, weights in couplers.coupler_terms(model):
        slope = function.evaluate(values[:, drivers] @ weights)[1]
        basis[:, dependent] = slope[:, None] * (weights @ basis[:, drivers])
    return basis


def admissible_motions(loops: Sequence[Loop], posture: Posture, free: Mask) -> Array:
    """`coupler_basis`, restricted to the null space of the `loops`' Jacobian.

    With loops, each column is an independent motion that they allow, or else zero.
    """
    basis = coupler_basis(posture.model, posture.values, free)
    if not loops:
        return basis
    _, singular_values, directions = np.linalg.svd(loop_errors(loops, posture)[1] @ basis)
    directions[:, : singular_values.shape[1]] *= (singular_values <= 1e-7 * singular_values[:, :1])[
        :, :, None
    ]
    return np.asarray(basis @ directions.mT)
