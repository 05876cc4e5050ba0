"""The feet's wrenches as loads on their bodies: a force, a centre of pressure and a free moment."""

from collections.abc import Sequence

import numpy as np

from natgait.converters.loads import to_columns, wrenches_by_body
from natgait.core.arrays import Array, Mask, norm
from natgait.core.capture import CONTACT_FORCE
from natgait.core.geometry import center_of_pressure
from natgait.core.records import GROUND, Load, Table
from natgait.models.builtin.segmented_foot import segment_under
from natgait.models.feet import SIDES, Foot
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.solver.gait.biped import Gait

# A sole that is this far (m) from the nearest plate's level is on another level. It is chosen above
# the error of the sole's estimate and below a stair's rise.
_MAX_FLOOR_OFFSET = 0.06


def loads_on_plate_bodies(trial: Trial, wrenches: Array, on_plate: Mask) -> list[Load]:
    """The feet's `wrenches` (2, frames, 6), on the bodies that the trial's plates act on."""
    per_foot = zip(
        trial.feet, wrenches, trial.plates_by_body, trial.foot_loads, on_plate, strict=True
    )
    loads = [load for foot in per_foot for load in _wrench_to_loads(trial.gait, *foot)]
    return sorted(loads, key=lambda load: len(load.name))


def loads_on_feet(gait: Gait, wrenches: Array) -> list[Load]:
    """The feet's `wrenches` (2, frames, 6), each on its foot's main body."""
    never = np.zeros(len(gait.time), bool)
    per_foot = zip(gait.feet, wrenches, strict=True)
    return [_wrench_to_loads(gait, foot, wrench, {}, [], never)[0] for foot, wrench in per_foot]


def distribute_to_segments(loads: Sequence[Load], model: Model, poses: Array) -> list[Load]:
    """The loads on multi-segment feet, each given to the segment over its centre of pressure."""
    parts = []
    for side in SIDES:
        side_loads = [load for load in loads if load.body.endswith(f"_{side}")]
        if not side_loads:
            continue
        total = sum(wrenches_by_body(side_loads, model, poses).values(), np.zeros((len(poses), 6)))
        point, torque = center_of_pressure(total, side_loads[0].point, np.eye(3)[1], 0.5)
        for number, (body, share) in enumerate(segment_under(model, poses, side, point).items()):
            name, weight = f"{number + 1}{side}" if number else side, share[:, None]
            parts.append(
                Load(name, body, side_loads[0].time, weight * total[:, :3], point, weight * torque)
            )
    return sorted(parts, key=lambda load: len(load.name))


def wrench_table(gait: Gait, time: Array, wrenches: Array) -> Table:
    """The feet's `wrenches` (feet, frames, 6) at some of the gait's times, with grf.mot's
    columns.
    """
    rows, all_frames = np.searchsorted(gait.time, time - 1e-9), np.zeros((2, len(gait.time), 6))
    all_frames[:, rows] = wrenches
    return to_columns(loads_on_feet(gait, all_frames))[0].rows(rows)


def _wrench_to_loads(
    gait: Gait,
    foot: Foot,
    total: Array,
    parts: dict[int, Array],
    measured: Sequence[Load],
    on_plate: Mask,
) -> list[Load]:
    """Split a foot's `total` wrench into loads on its bodies.

    Where `on_plate`, the lesser bodies keep their measured `parts`. The most loaded takes the rest.
    """
    model, poses = gait.dynamics.model, gait.dynamics.poses
    main = max(parts, key=lambda body: norm(parts[body][:, :3]).sum(), default=foot.body)
    others = {body: part * on_plate[:, None] for body, part in parts.items() if body != main}
    sole_point = foot.point(poses, 0.5)
    sole_point = sole_point + np.outer(
        _floor_height(gait, foot, measured) - sole_point @ gait.up, gait.up
    )
    loads = []
    for number, (body, part) in enumerate({main: total - sum(others.values()), **others}.items()):
        point, torque = center_of_pressure(part, sole_point, gait.up, 2 * foot.length)
        name = f"{number + 1}{foot.side}" if number else foot.side
        loads.append(Load(name, model.body_names[body], gait.time, part[:, :3], point, torque))
    return loads


def _floor_height(gait: Gait, foot: Foot, measured: Sequence[Load]) -> Array:
    """The floor's height under a foot: the plate's own while it is loaded, else the sole's."""
    sole = gait.sole_heights[gait.feet.index(foot)]
    height = np.full(len(sole), np.nan)
    for load in measured:
        if load.force_frame == load.point_frame == GROUND:
            loaded = load.force @ gait.up > CONTACT_FORCE
            height[loaded] = load.point[loaded] @ gait.up
    known = np.isfinite(height)
    if not known.any():
        return np.asarray(sole)
    level = np.interp(gait.time, gait.time[known], height[known])
    # On a stair or a box, the nearest plate is no guide.
    return np.asarray(np.where(known | (np.abs(level - sole) < _MAX_FLOOR_OFFSET), level, sole))
