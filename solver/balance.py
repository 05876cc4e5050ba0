"""Giving back to a smoothed motion the sharpness that keeps its centre of pressure under a foot.

A heel strike turns the body's horizontal acceleration within a few hundredths of a second.
Smoothing spreads that to before the strike, where the motion then needs a centre of pressure a
decimetre beyond the toes, and loads without residual double the ankle's moment. Millimetres put it
right: a shift d of the whole body moves that centre by d - (m h / F) d'', with h the mass centre's
height.
"""

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import on_plane
from natgait.models.feet import base_coordinates
from natgait.solver.events import floor_heights, stances
from natgait.solver.gait import Gait
from natgait.solver.kinematic import on_floor

# The part of a sole that can bear a whole body, as shares of its length.
_BEARING = (0.05, 0.8)
# What counts alike: a centre of pressure outside it (m), the shift (m), and its jerk (m/s^3).
_OUTSIDE, _SHIFT, _JERK = 0.01, 0.001, 60.0


def balancing(gait: Gait) -> Array:
    """The least level shift that does so in single support, as changes (frames, coordinates)."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    model, poses, up, count = gait.dynamics.model, gait.dynamics.poses, gait.up, len(gait.time)
    standing = stances(gait)
    single, right = (standing.sum(axis=0) == 1) & (gait.support > 0.5), standing[0, :, None]
    floors = floor_heights(gait, standing)
    heel = np.where(
        right, *(on_floor(gait, f, 0 * h, h) for f, h in zip(gait.feet, floors, strict=True))
    )
    forward = np.where(right, *(foot.forward(poses, up) for foot in gait.feet))
    axes, foot = np.stack([forward, cross(forward, up)], axis=1), gait.feet[0]
    limits = np.array([np.multiply(_BEARING, foot.length), (-foot.breadth / 2, foot.breadth / 2)]).T
    center = on_plane(gait.required, heel, up, 1.0)[0] - heel

    step = gait.time[1] - gait.time[0]
    second = (
        sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count)).tocsr()
        / step**2
    )
    lever = (gait.mass_center - heel) @ up * model.mass / gait.weight / gait.support.clip(min=0.5)
    effect = sparse.eye_array(count).tocsr()[1:-1] - sparse.diags_array(lever[1:-1]) @ second
    jerk = (second[1:] - second[:-1]) / step / _JERK
    cost = sparse.eye_array(count) / _SHIFT**2 + jerk.T @ jerk
    shift, held = np.zeros((count, 3)), np.zeros(count - 2, bool)
    for _ in range(5):
        moved = effect @ shift
        local = np.einsum("fij,fj->fi", axes[1:-1], center[1:-1] + moved)
        back = np.einsum("fij,fi->fj", axes[1:-1], local.clip(*limits) - local)
        held |= single[1:-1] & (norm(back) > 0)
        weighted = effect.T @ sparse.diags_array(held / _OUTSIDE**2)
        shift = np.asarray(
            spsolve((cost + weighted @ effect).tocsc(), weighted @ (moved + back)), float
        )

    sliding = [
        c for c in base_coordinates(model, foot) if not model.is_angle()[c] and model.is_free()[c]
    ]
    places = model.poses(
        model.defaults() + np.eye(len(model.coordinates) + 1)[[*sliding, -1], :-1]
    )[:, foot.body, :3, 3]
    changes = np.zeros((count, len(model.coordinates)))
    changes[:, sliding] = shift @ np.linalg.pinv(places[:-1] - places[-1])
    return changes
