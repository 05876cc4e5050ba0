"""Loads checked against the body that they act on, in the same way on every route."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.converters.axes import axis_name, up_by_markers
from natgait.core.arrays import Array, norm
from natgait.core.capture import Capture
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Load, Table
from natgait.models.feet import base_coordinates, find_feet, up_axis
from natgait.models.model import Model

# The cosine of 60 degrees. No mean ground reaction leans so far.
_MIN_UPRIGHT_COSINE = 0.5
# A mean force under this fraction of body weight is too small to show a direction.
_MIN_WEIGHT_FRACTION = 0.1
# The same limit (N) where the body's weight is not known.
_MIN_MEAN_FORCE = 50


def orient_foot_loads(
    loads: Sequence[Load], model: Model, motion: Table, file: str, notes: Notes
) -> list[Load]:
    """Check that the loads on the feet push the body up, and reverse them if they pull it down.

    A leg press pushes sideways, but into the soles. Forces that do neither are in other axes, and
    are refused.
    """
    feet = find_feet(model)
    if not feet or not base_coordinates(model, feet[0]) or not model.weight:
        return list(loads)
    frames = motion.rows(slice(None, None, max(1, len(motion.time) // 200)))
    poses, up = model.poses(frames.values), up_axis(model)
    total, sole_force, foot_loads = np.zeros(3), 0.0, list[Load]()
    for foot in feet:
        names = [model.body_names[body] for body in foot.members]
        for load in (x for x in loads if x.body in names and x.force_frame == GROUND):
            force = np.column_stack([np.interp(frames.time, load.time, x) for x in load.force.T])
            normals = poses[:, foot.body, :3, :3] @ foot.sole[:3, 1]
            total, foot_loads = total + force.mean(axis=0), [*foot_loads, load]
            sole_force += float(np.mean(np.sum(force * normals, axis=1)))
    magnitude = float(norm(total))
    if (
        magnitude < _MIN_WEIGHT_FRACTION * model.weight
        or total @ up > _MIN_UPRIGHT_COSINE * magnitude
    ):
        return list(loads)
    along, upwards = axis_name(total), axis_name(up)
    if total @ up < -0.9 * magnitude and sole_force < -_MIN_UPRIGHT_COSINE * magnitude:
        notes.warn(
            "loads-reversed",
            f"{file}: the forces pull the feet down, so they are the loads on the plates; they are "
            "reversed",
            "OpenSim would not reverse them; correct the file before you use it there",
        )
        return [
            replace(x, force=-x.force, torque=-x.torque) if x in foot_loads else x for x in loads
        ]
    if sole_force < _MIN_UPRIGHT_COSINE * magnitude:
        raise InputError(_axes_mismatch_message(along, f"the motion's up axis is {upwards}"), file)
    notes.warn(
        "load-axes",
        f"{file}: the feet are pushed along {along}, and the model's up axis is {upwards}",
        "Unless the subject is lying or seated, convert markers and forces to the model's axes",
        grade=Grade.WRONG,
    )
    return list(loads)


def require_same_axes(capture: Capture) -> None:
    """Refuse forces from another file whose mean is across the body that the markers show."""
    up = up_by_markers(capture.markers)
    mean_forces = [
        np.nan_to_num(p.wrench[:, :3]).mean(axis=0) for p in capture.plates if p.corners is None
    ]
    total_force: Array = np.sum(mean_forces, axis=0) if mean_forces else np.zeros(3)
    if up and norm(total_force) > _MIN_MEAN_FORCE and axis_name(total_force)[1] != up[1]:
        file = capture.companions[-1] if capture.companions else capture.path
        raise InputError(
            _axes_mismatch_message(axis_name(total_force), f"the markers' up axis is {up}"), file
        )


def _axes_mismatch_message(along: str, contradiction: str) -> str:
    return (
        f"its forces push along {along}, and {contradiction}, so they are in different axes; "
        "convert both from the recording with `natgait convert`"
    )
