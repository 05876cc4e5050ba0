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
_UPRIGHT = 0.5


def upright(
    loads: Sequence[Load], model: Model, motion: Table, file: str, notes: Notes
) -> list[Load]:
    """The loads, once those on the feet are seen to push the body up.

    A leg press pushes sideways too, but into the soles. Forces that do neither have other axes.
    """
    feet = find_feet(model)
    if not feet or not base_coordinates(model, feet[0]) or not model.weight:
        return list(loads)
    frames = motion.rows(slice(None, None, max(1, len(motion.time) // 200)))
    poses, up = model.poses(frames.values), up_axis(model)
    total, into_soles, floor = np.zeros(3), 0.0, list[Load]()
    for foot in feet:
        names = [model.body_names[body] for body in foot.members]
        for load in (x for x in loads if x.body in names and x.force_frame == GROUND):
            force = np.column_stack([np.interp(frames.time, load.time, x) for x in load.force.T])
            normals = poses[:, foot.body, :3, :3] @ foot.sole[:3, 1]
            total, floor = total + force.mean(axis=0), [*floor, load]
            into_soles += float(np.mean(np.sum(force * normals, axis=1)))
    size = float(norm(total))
    if size < 0.1 * model.weight or total @ up > _UPRIGHT * size:
        return list(loads)
    along, upwards = axis_name(total), axis_name(up)
    if total @ up < -0.9 * size and into_soles < -_UPRIGHT * size:
        notes.warn(
            "loads-reversed",
            f"{file}: the forces pull the feet down, so they are the loads on the plates; they are "
            "reversed",
            "OpenSim would not reverse them; correct the file before you use it there",
        )
        return [replace(x, force=-x.force, torque=-x.torque) if x in floor else x for x in loads]
    if into_soles < _UPRIGHT * size:
        raise InputError(_other_axes(along, f"the motion's up axis is {upwards}"), file)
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
    pushes = [
        np.nan_to_num(p.wrench[:, :3]).mean(axis=0) for p in capture.plates if p.corners is None
    ]
    push: Array = np.sum(pushes, axis=0) if pushes else np.zeros(3)
    if up and norm(push) > 50 and axis_name(push)[1] != up[1]:
        file = capture.companions[-1] if capture.companions else capture.path
        raise InputError(_other_axes(axis_name(push), f"the markers' up axis is {up}"), file)


def _other_axes(along: str, but: str) -> str:
    return (
        f"its forces push along {along}, and {but}, so they are in different axes; convert both "
        "from the recording with `natgait convert`"
    )
