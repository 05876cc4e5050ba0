"""The measures of a gait cycle. docs/results.md defines each."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import transform_points
from natgait.models.feet import up_axis
from natgait.models.limbs import leg_joints
from natgait.results.clinical import CLINICAL_CURVES
from natgait.results.cycles import PERCENT, Cycle
from natgait.results.origin import SIDES
from natgait.results.record import ResultRecord
from natgait.results.study.catalog import EARLY_CONTACT, PROFILE_ANGLES, TIME_AND_DISTANCE
from natgait.solver.dynamics.inverse import body_poses

GRAVITY = 9.80665  # m/s², the standard value.
# A stride shorter than this (m) has no direction along which to measure its steps.
_SHORTEST_STRIDE = 0.05
# Someone who crosses the room faster than this (m/s) is on no treadmill.
_FASTEST_DRIFT = 0.5
_ANGLES = (*PROFILE_ANGLES, "knee_adduction", "trunk_tilt", "trunk_obliquity", "trunk_rotation")
_KINETICS = (
    *("hip_moment", "knee_moment", "ankle_moment", "hip_abduction_moment", "knee_abduction_moment"),
    *("hip_power", "knee_power", "ankle_power", "grf_vertical", "grf_anterior", "grf_medial"),
)


class Footsteps:
    """The times and places of a result's steps."""

    def __init__(self, result: ResultRecord) -> None:
        self._result, self._up = result, up_axis(result.model)

    @cached_property
    def _poses(self) -> Array:
        return body_poses(self._result.model, self._result.coordinates)

    @cached_property
    def _heels(self) -> Array:
        """(2, frames, 3): each heel seen from above, over the floor or the treadmill's belt."""
        result, time = self._result, self._result.time
        heels = np.array([foot.point(self._poses, 0.0) for foot in result.feet])
        pelvis = self._poses[:, result.model.path(result.feet[0].body)[0], :3, 3]
        if norm(pelvis[-1] - pelvis[0]) < _FASTEST_DRIFT * (time[-1] - time[0]):
            belt = result.gait.belt_velocities.mean(axis=0)
            heels -= np.cumsum(belt * np.gradient(time)[:, None], axis=0)
        return np.asarray(heels - (heels @ self._up)[..., None] * self._up)

    @cached_property
    def leg_length(self) -> float:
        """From the hip's centre to the sole (m), along the straight leg; the mean of both."""
        model, feet, poses = self._result.model, self._result.feet, self._poses
        centers = transform_points(poses[0], np.array([link.center for link in model.links]))
        lengths = []
        for foot, other in zip(feet, feet[::-1], strict=True):
            joints = list(leg_joints(model, foot, other).values())
            sole = poses[0, foot.body, :3] @ foot.sole
            ankle_height = (centers[joints[0]] - sole[:, 3]) @ sole[:, 1]
            lengths.append(ankle_height + norm(np.diff(centers[joints], axis=0)).sum())
        return float(np.mean(lengths))

    def _times(self, side: str, kind: str, cycle: Cycle) -> list[float]:
        events = self._result.ground_reaction.events
        own = (event.time for event in events if (event.foot, event.kind) == (side, kind))
        return [time for time in own if cycle.start < time <= cycle.end]

    def _heel(self, side: str, time: float) -> Array:
        frame = np.searchsorted(self._result.time, time - 1e-9)
        return np.asarray(self._heels[SIDES.index(side), frame])

    def measures(self, cycle: Cycle) -> dict[str, float]:
        """A side's step is the one that ends its cycle. A cycle whose last strike was not seen has
        no stride and no step.
        """
        other, seconds = SIDES[1 - SIDES.index(cycle.side)], cycle.end - cycle.start
        found = dict.fromkeys(TIME_AND_DISTANCE, np.nan)
        found["stance_percent"] = 100 * (cycle.toe_off - cycle.start) / seconds
        strikes, offs = self._times(other, "strike", cycle), self._times(other, "off", cycle)
        if len(strikes) == 1 and np.isfinite(cycle.toe_off):
            # In running, the other foot is in the air from the start.
            lift = max((time for time in offs if time < strikes[0]), default=cycle.start)
            single = 100 * (min(strikes[0], cycle.toe_off) - min(lift, cycle.toe_off)) / seconds
            found["single_support_percent"] = single
            found["double_support_percent"] = found["stance_percent"] - single
        if cycle.end in self._times(cycle.side, "strike", cycle):
            last = self._heel(cycle.side, cycle.end)
            stride = last - self._heel(cycle.side, cycle.start)
            length = float(norm(stride))
            found |= {"stride_time": seconds, "cadence": 120 / seconds}
            found |= {"stride_length": length, "speed": length / seconds}
            if len(strikes) == 1:
                found["step_time"] = cycle.end - strikes[0]
            if len(strikes) == 1 and length > _SHORTEST_STRIDE:
                step, ahead = last - self._heel(other, strikes[0]), stride / length
                outwards = cross(ahead, self._up) * (1 if cycle.side == "right" else -1)
                found |= {"step_length": float(step @ ahead), "step_width": float(step @ outwards)}
        times = {"start": cycle.start, "end": cycle.end, "toe_off": cycle.toe_off}
        body = {"mass": self._result.model.mass, "leg_length": self.leg_length}
        return times | found | dimensionless(found, self.leg_length) | body


def dimensionless(measures: Mapping[str, float], leg_length: float) -> dict[str, float]:
    """Lengths in leg lengths, and times in the root of leg length over gravity (Hof 1996)."""
    second = np.sqrt(leg_length / GRAVITY)
    units = {"m": leg_length, "s": second, "m/s": leg_length / second, "steps/min": 60 / second}
    return {
        f"{name}_dimensionless": float(measures[name] / units[info.unit])
        for name, info in TIME_AND_DISTANCE.items()
        if info.unit in units
    }


def curve_measures(curves: Mapping[str, Array], cycles: Sequence[Cycle]) -> dict[str, Array]:
    """Each measure (cycles,), from each curve (cycles, 101). It is NaN if its part has a gap.

    The peaks of the kinetics are those of the stance, whose loads the cycle is labelled by.
    """
    seconds = np.array([cycle.end - cycle.start for cycle in cycles])
    toe_off = 100 * np.array([cycle.toe_off - cycle.start for cycle in cycles]) / seconds
    stance, swing = toe_off[:, None] >= PERCENT, toe_off[:, None] < PERCENT
    found = {}
    for name in (*_ANGLES, *_KINETICS):
        values = curves[name]
        part = stance if CLINICAL_CURVES[name].needs_loads else np.ones_like(stance)
        found[f"{name}_peak"], found[f"{name}_peak_percent"] = _peak(values, part)
        lowest, when = _peak(-values, part)
        found[f"{name}_min"], found[f"{name}_min_percent"] = -lowest, when
        if name in _ANGLES:
            found[f"{name}_range"] = found[f"{name}_peak"] + lowest
            found[f"{name}_average"] = np.asarray(np.trapezoid(values, axis=1)) / 100
        if name in ("hip_flexion", "knee_flexion", "ankle_dorsiflexion"):
            found[f"{name}_at_strike"] = values[:, 0]
            found[f"{name}_at_toe_off"] = np.array(
                [np.interp(at, PERCENT, own) for at, own in zip(toe_off, values, strict=True)]
            )
            found[f"{name}_stance_peak"] = _peak(values, stance)[0]
            found[f"{name}_swing_peak"] = _peak(values, swing)[0]
    for joint in ("hip", "knee", "ankle"):
        power = curves[f"{joint}_power"].copy()
        # The power is near zero where it may be missing.
        power[:, -EARLY_CONTACT:] = np.nan_to_num(power[:, -EARLY_CONTACT:])
        for sign, own in (("positive", power.clip(min=0)), ("negative", power.clip(max=0))):
            found[f"{joint}_work_{sign}"] = np.trapezoid(own, axis=1) * seconds / 100
    return found


def _peak(values: Array, part: Array) -> tuple[Array, Array]:
    """The largest of each row's `part`, and its percent."""
    within = np.where(part, values, -np.inf)
    largest = within.max(axis=1)
    is_known = np.isfinite(largest)
    return np.where(is_known, largest, np.nan), np.where(is_known, within.argmax(axis=1), np.nan)


def symmetry_index(right: Array, left: Array) -> Array:
    """The right side's excess over the left, in percent of their mean size."""
    size = (np.abs(right) + np.abs(left)) / 2
    return np.asarray(100 * (right - left) / np.where(size > 0, size, np.nan))
