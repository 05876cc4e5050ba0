"""The `kinematic` sharing: the needed wrench G split between the feet, with no plate and no timing.

Three small least-squares problems follow one another. What they find always adds up to G.

1. The share of the vertical force. Each foot's centre of pressure is expected where its pitch puts
   it, and G's own centre of pressure must lie between the two. The share is smooth in time, stays
   between 0 and 1, and is zero for a foot in the air.
2. The horizontal forces. Each leg pushes towards a pivot above the centre of mass (Maus 2010), and
   the feet share what that leaves of G, as far as their friction cones allow.
3. The centres of pressure move by the least that gives G's moment, inside the soles if they can.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.banded import solve_pentadiagonal
from natgait.core.geometry import center_of_pressure, wrench, wrench_about
from natgait.models.feet import Foot
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.sole import Rocker, RollOver, footprint_point, pitch
from natgait.solver.signals.means import moving_mean

# The centre of pressure of a flat foot is between these places, from about the ankle to the ball.
_FLAT_RANGE = (0.27, 0.75)
# That of a pitched foot moves to its lower end.
_ROLL = RollOver((Rocker(-0.2, 0.1),), (Rocker(0.45, 0.9),))
FRICTION = 0.8  # A generous coefficient for a sole on a dry floor.
_PRESSURE_DEVIATION = 0.02  # m, the least uncertainty of G's centre of pressure
_SHARE_DEVIATION = 0.5  # Of a share's prior, which is so wide as to span 0 to 1.
# These two were fitted to plates.
_SHARE_TIME = 0.012  # s in which a share can change
_PIVOT_HEIGHT = 0.2  # The pivot's height above the centre of mass, as a share of that centre's own.


def kinematic_sharing(gait: Gait, standing: Mask) -> Array:
    """The wrench on each foot (feet, frames, 6), for feet that are `standing` (feet, frames)."""
    g, up, both = gait.required_wrench, gait.up, standing[0] & standing[1]
    alone = standing[:, :, None] * g
    if not both.any():
        return np.asarray(alone)
    floors = floor_heights(gait, standing)
    middle = np.mean(
        [footprint_point(gait, f, 0 * h + 0.5, h) for f, h in zip(gait.feet, floors, strict=True)],
        axis=0,
    )
    center = center_of_pressure(g, middle, up, 1.0)[0]
    points = np.array(
        [
            _expected_pressure_center(gait, f, center, h)
            for f, h in zip(gait.feet, floors, strict=True)
        ]
    )
    right = _right_share(gait, standing, points, center, _SHARE_TIME)
    shares = np.array([right, 1 - right])[:, :, None]

    vertical = (g[:, :3] @ up)[:, None]
    height = (gait.mass_center - middle) @ up
    legs = gait.mass_center + np.outer(_PIVOT_HEIGHT * height, up) - points
    pushes = shares * vertical * legs / np.maximum(legs @ up, 0.1)[:, :, None]
    forces = _limit_to_friction_cones(
        gait, pushes + shares * (g[:, :3] - pushes.sum(axis=0)), shares
    )

    def moment_residual() -> Array:
        return np.asarray(
            wrench_about(g - wrench(forces, points, 0 * forces).sum(axis=0), middle)[:, 3:]
        )

    mobility = shares
    for _ in range(4):
        shift = cross(up, moment_residual()) / np.maximum(vertical, 0.05 * gait.weight)
        wanted = points + shift * mobility / np.maximum(np.sum(mobility * shares, axis=0), 1e-3)
        points = np.array(
            [
                f.clip_to_outline(gait.dynamics.poses, up, p)
                for f, p in zip(gait.feet, wanted, strict=True)
            ]
        )
        mobility = np.where(norm(points - wanted)[:, :, None] > 1e-9, 0.0, shares)
    split = wrench(forces, points, shares * moment_residual())
    return np.where(both[:, None], split, alone)


def _expected_pressure_center(gait: Gait, foot: Foot, center: Array, floor: Array) -> Array:
    """(frames, 3): as near to G's `center` as a flat foot allows, or a pitched one's low end."""
    heel = footprint_point(gait, foot, 0 * floor, floor)
    forward = foot.forward(gait.dynamics.poses, gait.up)
    flat = np.clip(np.sum((center - heel) * forward, axis=1) / foot.length, *_FLAT_RANGE)
    point = footprint_point(gait, foot, _ROLL.place(pitch(gait, foot), flat), floor)
    if np.isinf(foot.breadth):  # A planar model's feet are both in its plane.
        across = cross(forward, gait.up)
        point = point + np.sum((center - point) * across, axis=1)[:, None] * across
    return point


def _right_share(gait: Gait, standing: Mask, points: Array, center: Array, time: float) -> Array:
    """The right foot's share s (frames,) of the vertical force, between 0 and 1. It minimises

        sum w (s - observed)^2 + (time * rate)^4 sum (second difference of s)^2.

    The bounds are met by an active set. Each pass adds at least one frame to it, so the passes end.
    """
    both, active = np.asarray(standing.all(axis=0)), standing.sum(axis=0) == 1
    wanted, weights = _observed_share(gait, both, points, center)
    wanted[active] = standing[0, active]
    stiffness = (time * gait.rate) ** 4
    bending = stiffness * _bending_bands(len(wanted))
    while True:
        penalties = np.where(active, 1e8 * (1 + stiffness), weights)
        share = solve_pentadiagonal(bending + np.outer([0, 0, 1], penalties), penalties * wanted)
        beyond = both & ~active & (np.abs(share - 0.5) > 0.5)
        if not beyond.any():
            return np.asarray(share.clip(0, 1))
        active, wanted = active | beyond, np.where(beyond, share.clip(0, 1), wanted)


def _observed_share(gait: Gait, both: Mask, points: Array, center: Array) -> tuple[Array, Array]:
    """The right share that puts G's `center` between the feet's `points`, and its weight."""
    between, offset = points[0] - points[1], center - points[1]
    apart = np.maximum(np.sum(between**2, axis=1), 1e-6)
    observed = np.sum(offset * between, axis=1) / apart
    # How far G's centre lies from the line between the feet shows how far it can be trusted.
    line_distance = both * norm(offset - observed.clip(0, 1)[:, None] * between)
    variance = _PRESSURE_DEVIATION**2 + moving_mean(line_distance**2, gait.frames(0.2))
    precision, prior_precision = apart / variance, 1 / _SHARE_DEVIATION**2
    weights = (
        both * (precision + prior_precision) / (0.4 / _PRESSURE_DEVIATION) ** 2 + 1e-9
    )  # 1 for feet 0.4 m apart.
    return (precision * observed + prior_precision * 0.5) / (precision + prior_precision), weights


def _bending_bands(count: int) -> Array:
    """The upper three bands of D^T D, where D takes the second differences of `count` values."""
    _, inner, diagonal = bands = np.outer([1.0, -4.0, 6.0], np.ones(count))
    inner[[1, -1]] = -2
    diagonal[[0, 1, -2, -1]] = 1, 5, 5, 1
    return bands


def _limit_to_friction_cones(gait: Gait, forces: Array, shares: Array) -> Array:
    """The feet's `forces`, blended with proportional shares of G until neither would slip."""
    plain = shares * gait.required_wrench[:, :3]
    normal = plain @ gait.up
    slide, extra = plain - normal[:, :, None] * gait.up, forces - plain
    a, b = np.sum(extra**2, axis=2) + 1e-12, np.sum(slide * extra, axis=2)
    room = ((FRICTION * normal) ** 2 - np.sum(slide**2, axis=2)).clip(min=0)
    most = (np.sqrt(b**2 + a * room) - b) / a
    return np.asarray(plain + most.min(axis=0).clip(0, 1)[:, None] * extra)
