"""The centre of pressure of a standing foot, from the motion alone.

A place along the sole is a share of the foot's length from the heel. Each sharing method without
plates has a `RollOver` law for it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.models.feet import BALL, HEEL, Foot
from natgait.solver.gait.biped import Gait

# The nominal centre of pressure is natgait's own piecewise linear function of the place of the
# body's centre of mass. Both are in foot lengths from the heel.
_MASS_CENTER = (-1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.2)
_PRESSURE = (0.1, 0.24, 0.36, 0.56, BALL, 0.8, 0.85)
_OUTWARD = 0.06  # Foot lengths by which it is lateral of the midline.
_HEEL_RAISED = (0.1, 0.35)  # rad of pitch over which it moves to the forefoot
_FOREFOOT = 0.75  # Its least place with the heel raised.


class Rocker(NamedTuple):
    """A knot of a `RollOver`: at this `pitch` (rad) the centre of pressure is at this `place`.

    It moves there linearly, or if `eased` along a quarter of a sine wave.
    """

    pitch: float
    place: float
    eased: bool = False


@dataclass(frozen=True)
class RollOver:
    """The centre of pressure as a function of the foot's pitch.

    The knots are listed from a flat foot outwards, for a rising toe and for a rising heel.
    """

    toe_up: tuple[Rocker, ...]
    heel_up: tuple[Rocker, ...]

    def place(self, pitch: Array, flat: Array | float) -> Array:
        """(frames,): the place at each `pitch` (frames,), given the place `flat` at zero pitch."""
        place = flat + np.zeros_like(pitch)
        for rockers in (self.toe_up, self.heel_up):
            pitch_before, place_before = 0.0, flat
            for rocker in rockers:
                done = np.clip((pitch - pitch_before) / (rocker.pitch - pitch_before), 0, 1)
                done = np.sin(np.pi / 2 * done) if rocker.eased else done
                place += (rocker.place - place_before) * done
                pitch_before, place_before = rocker.pitch, rocker.place
        return place


def pitch(gait: Gait, foot: Foot) -> Array:
    """(frames,): the sole's angle to the floor (rad), positive with the heel raised."""
    axes = gait.dynamics.poses[:, foot.body, :, :3] @ foot.sole[:3, :2]
    return np.asarray(np.arctan2(-axes[:, :, 0] @ gait.up, axes[:, :, 1] @ gait.up))


def footprint_point(gait: Gait, foot: Foot, along: Array, floor: Array) -> Array:
    """(frames, 3): the point of the footprint that is a share `along` from its heel."""
    poses = gait.dynamics.poses
    # The foot rolls over its ball with the heel raised, and over its heel otherwise.
    on_ball = pitch(gait, foot) > 0
    pivot = np.where(on_ball[:, None], foot.point(poses, BALL), foot.point(poses, HEEL))
    ahead = (along - np.where(on_ball, BALL, HEEL)) * foot.length
    point = pivot + ahead[:, None] * foot.forward(poses, gait.up)
    return np.asarray(point + np.outer(floor - point @ gait.up, gait.up))


def footprint_frame(gait: Gait, index: int, floor: Array) -> Array:
    """(frames, 4, 3): the footprint's middle at the height `floor` (frames,), and three vectors.

    They are half its length forwards, half its breadth to the right, and the unit vector up.
    """
    foot = gait.feet[index]
    forward = foot.forward(gait.dynamics.poses, gait.up)
    across = cross(forward, gait.up) * min(foot.breadth, 0.4 * foot.length) / 2
    middle = footprint_point(gait, foot, np.full(len(floor), 0.5), floor)
    return np.stack([middle, forward * foot.length / 2, across, 0 * middle + gait.up], axis=1)


def nominal_pressure_offset(gait: Gait, index: int, sole: Array) -> Array:
    """(frames, 2): the nominal centre of pressure in half lengths and breadths from the middle."""
    middle, along, across, _ = sole.swapaxes(0, 1)
    ahead = 0.5 + 0.5 * np.sum((gait.mass_center - middle) * along, axis=1) / norm(along) ** 2
    raised = np.interp(pitch(gait, gait.feet[index]), _HEEL_RAISED, (0.0, _FOREFOOT))
    place = np.maximum(np.interp(ahead, _MASS_CENTER, _PRESSURE), raised)
    outward = (1 - 2 * index) * _OUTWARD * 2 * norm(along) / norm(across)
    return np.column_stack([2 * gait.smooth(place, 0.02) - 1, outward])


def nominal_pressure_center(gait: Gait, index: int, floor: Array) -> Array:
    """(frames, 3): the nominal centre of pressure, at the height `floor` (frames,)."""
    sole = footprint_frame(gait, index, floor)
    offset = np.einsum("fk,fki->fi", nominal_pressure_offset(gait, index, sole), sole[:, 1:3])
    return np.asarray(sole[:, 0] + offset)
