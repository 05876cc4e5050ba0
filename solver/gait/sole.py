"""Where on its sole a standing foot bears its load, from the motion alone.

A place along the sole is a share of the foot's length from the heel. The methods without plates
each state a `RollOver` law for it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.models.feet import BALL, HEEL, Foot
from natgait.solver.gait.biped import Gait

# The centre of pressure follows the mass centre along the sole. Both are in foot lengths from the
# heel. It keeps this far to the outside of the midline, and lies on the ball if the heel is raised.
_MASS_CENTER, _PRESSURE = (
    (-1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.2),
    (0.1, 0.24, 0.36, 0.56, BALL, 0.8, 0.85),
)
_OUTWARD, _HEEL_RAISED, _FOREFOOT = 0.06, (0.1, 0.35), 0.75


class Rocker(NamedTuple):
    """By this `pitch` (rad) the load has moved to this `place`: evenly, or `eased` along a quarter
    of a sine wave.
    """

    pitch: float
    place: float
    eased: bool = False


@dataclass(frozen=True)
class RollOver:
    """A law from the foot's pitch to its centre of pressure: the rockers that it passes, from a
    flat foot outwards, as the toe rises and as the heel rises.
    """

    toe_up: tuple[Rocker, ...]
    heel_up: tuple[Rocker, ...]

    def place(self, pitch: Array, flat: Array | float) -> Array:
        """(frames,): the place at each `pitch` (frames,), where a flat foot bears it at `flat`."""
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
    """(frames, 4, 3): the footprint's middle at the height `floor` (frames,), half its length, half
    its breadth to the right, and up.
    """
    foot = gait.feet[index]
    forward = foot.forward(gait.dynamics.poses, gait.up)
    across = cross(forward, gait.up) * min(foot.breadth, 0.4 * foot.length) / 2
    middle = footprint_point(gait, foot, np.full(len(floor), 0.5), floor)
    return np.stack([middle, forward * foot.length / 2, across, 0 * middle + gait.up], axis=1)


def nominal_pressure_offset(gait: Gait, index: int, sole: Array) -> Array:
    """(frames, 2): where a foot usually bears its load, in half soles from the middle."""
    middle, along, across, _ = sole.swapaxes(0, 1)
    ahead = 0.5 + 0.5 * np.sum((gait.mass_center - middle) * along, axis=1) / norm(along) ** 2
    raised = np.interp(pitch(gait, gait.feet[index]), _HEEL_RAISED, (0.0, _FOREFOOT))
    place = np.maximum(np.interp(ahead, _MASS_CENTER, _PRESSURE), raised)
    outward = (1 - 2 * index) * _OUTWARD * 2 * norm(along) / norm(across)
    return np.column_stack([2 * gait.smooth(place, 0.02) - 1, outward])


def nominal_pressure_center(gait: Gait, index: int, floor: Array) -> Array:
    """(frames, 3): the same as a point at the height `floor` (frames,)."""
    sole = footprint_frame(gait, index, floor)
    offset = np.einsum("fk,fki->fi", nominal_pressure_offset(gait, index, sole), sole[:, 1:3])
    return np.asarray(sole[:, 0] + offset)
