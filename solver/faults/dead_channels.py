"""Channels that read nothing. No correction can bring them back, so they are tested apart."""

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm, rms
from natgait.core.geometry import center_of_pressure, wrench
from natgait.solver.faults.comparison import Comparison
from natgait.solver.faults.corrections import level_axes
from natgait.solver.faults.hypotheses import Part
from natgait.solver.faults.plate_use import PlateGroup

# A dead channel varies by less than this share of what the motion needs.
_DEAD_SHARE = 0.06
# The motion must need a force that varies by this much (body weights), or a centre of pressure that
# varies by this much (m), as standard deviations.
_LEAST_FORCE = 0.006
_LEAST_TRAVEL = 0.002
# A centre of pressure that keeps within this distance (m) of the plate's middle line, RMS, has no
# moment behind it: that much comes from the level force and the sensors' depth.
_ON_CENTER = 0.012
# The fewest bins of time that can show it.
_LEAST_BINS = 4


def dead_channels(comparison: Comparison) -> dict[PlateGroup, list[Part]]:
    """The dead channels of each plate that is loaded for long enough to tell."""
    gait, found = comparison.expected.gait, {}
    axes = level_axes(gait.up)
    # A planar model says nothing of what happens across it.
    seen = np.isfinite(gait.feet[0].breadth) | (np.abs(axes @ comparison.axes[0, 0]) > 0.7)
    for group in comparison.use.groups:
        own = comparison.firm & group.frames[:, comparison.frames].all(axis=2)
        if own.sum() < _LEAST_BINS:
            continue
        forces = (comparison.measured[own][:, :3] @ axes.T).std(axis=0) / gait.weight
        needed = (comparison.required[own.any(axis=0), :3] @ axes.T).std(axis=0) / gait.weight
        dead = (forces < _DEAD_SHARE * needed) & (needed > _LEAST_FORCE)
        dead &= seen & ~_in_other_channel(forces, needed)
        found[group] = _parts(dead, Part.FORCE_X, Part.FORCE_Z, Part.FORCES)

        points, usual = comparison.points[own] @ axes.T, comparison.centers[own] @ axes.T
        travel, needed = points.std(axis=0), usual.std(axis=0)
        dead = (travel < _DEAD_SHARE * needed) & (needed > _LEAST_TRAVEL)
        if group.center is not None:
            off_center = rms(points - axes @ group.center)
            dead |= (off_center < _ON_CENTER) & (needed > 4 * off_center + _ON_CENTER)
        dead &= seen & ~_in_other_channel(travel, needed)
        found[group] += _parts(dead, Part.POINT_X, Part.POINT_Z, Part.POINTS)
    return found


def _in_other_channel(measured: Array, needed: Array) -> Mask:
    """(2,): whether an axis's variation shows on the other one, as on a plate that is turned."""
    return np.asarray(
        (measured[::-1] > 0.5 * needed)
        & (measured[::-1] > 2 * needed[::-1])
        & (needed > needed[::-1])
    )


def _parts(dead: Mask, along_x: Part, along_z: Part, both: Part) -> list[Part]:
    return [both] if dead.all() else [along_x] if dead[0] else [along_z] if dead[1] else []


def with_usual_channel(comparison: Comparison, plates: Array, frames: Mask, part: Part) -> Array:
    """`plates` (feet, frames, 6) with a usual step's values in a dead `part`, in `frames`."""
    expected, up = comparison.expected, comparison.expected.gait.up
    own = {Part.FORCE_X: [0], Part.POINT_X: [0], Part.FORCE_Z: [1], Part.POINT_Z: [1]}
    axes = level_axes(up)[own.get(part, [0, 1])]
    result, usual = plates.copy(), expected.centers[frames]
    points, force = center_of_pressure(plates[frames], usual, up, 10.0)[0], plates[frames][:, :3]
    if part.is_point:
        result[frames, 3:] += cross((usual - points) @ axes.T @ axes, force)
    else:
        legs = (expected.mass_center - expected.centers)[frames]
        lacking = (legs * (force @ up / norm(legs))[:, None] - force) @ axes.T @ axes
        result[frames] += wrench(lacking, points, 0 * points)
    return result
