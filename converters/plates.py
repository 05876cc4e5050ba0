"""A plate's raw wrench made fit for use: zeroed, filtered, and cut into contacts.

Everything here is in OpenSim's axes, with Y up.
"""

from dataclasses import replace

import numpy as np

from natgait.converters.sides import typical
from natgait.core.arrays import Array, Mask, norm, runs
from natgait.core.capture import CONTACT_FORCE, Markers, Plate, plate_pose
from natgait.core.diagnostics import Grade
from natgait.core.geometry import center_of_pressure, inverse, transform_points, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import Load
from natgait.solver.signals.smoothing import lowpass_filter

UP = np.array([0.0, 1.0, 0.0])
# Below this vertical force (N), noise moves a centre of pressure by centimetres.
_FIRM = 40.0
# Systems that blank an unloaded plate do so below this vertical force (N).
_REAL_LOAD = 100.0


def outside(plate: Plate, points: Array) -> Array:
    """How far (m) points (..., 3) lie beyond a plate's outline; negative within it."""
    assert plate.corners is not None
    to_plate = inverse(plate_pose(plate.corners))
    half = np.abs(transform_points(to_plate, plate.corners)[:, :2]).mean(axis=0)
    return np.asarray((np.abs(transform_points(to_plate, points)[..., :2]) - half).max(axis=-1))


def cleaned(plate: Plate, markers: Markers | None, lowpass: float | None, notes: Notes) -> Plate:
    """The plate without its zero offset, pushing up, and low-passed at `lowpass` (Hz) if given."""
    load, lost = _without_gaps(plate)
    own = load[:, 1] if plate.clipped is None or plate.clipped.all() else load[~plate.clipped, 1]
    if _pulls(own):
        notes.infer(
            f"plate {plate.name} pulls down, so it holds the load on the plate; it is reversed"
        )
        load = -load
    plate = replace(plate, wrench=load, lost=lost if lost.any() else None)
    offset = _offset(plate, markers, notes)
    if norm(offset[:3]) > 1:
        notes.record(f"plate {plate.name}: a zero offset of {norm(offset[:3]):.1f} N is removed")
    load = np.where(lost[:, None], 0.0, load - offset)
    if pulls := [
        r for r in runs(load[:, 1] < -2 * CONTACT_FORCE) if r.stop - r.start > 0.05 * plate.rate
    ]:
        notes.warn(
            "plate-pulls",
            f"plate {plate.name} reads {load[pulls[0], 1].min():.0f} N, a pull, from "
            f"{plate.time[pulls[0].start]:.2f} s; that is no contact, and is left out",
            "Check the plate's zero and its mounting",
            grade=Grade.MINOR,
        )
    light = load[(load[:, 1] > CONTACT_FORCE) & (load[:, 1] < 4 * CONTACT_FORCE)]
    if len(light) > 2:
        twist = np.median(
            center_of_pressure(light, np.tile(plate.center, (len(light), 1)), UP, 1e3)[1][:, 1]
        )
        if abs(twist) > 5:
            notes.warn(
                "plate-moment-offset",
                f"plate {plate.name} shows a free moment of {twist:.0f} N m with almost no load; "
                "its moment channel has an offset",
                "Zero the plate, and distrust the moments about vertical axes",
            )
    if lowpass and load.any() and len(load) > 10:
        load = lowpass_filter(load, plate.rate, lowpass)
    return replace(plate, wrench=load)


def noise_of(plate: Plate) -> float:
    """How much of a loaded plate's force is usually quicker than 20 Hz, as a share of that force.

    An impact is brief and hardly counts. A treadmill's motors and a staircase's ringing do.
    """
    force, loaded = plate.wrench[:, :3], plate.wrench[:, 1] > 10 * CONTACT_FORCE
    if loaded.sum() < 10 or plate.rate < 100:
        return 0.0
    quick = norm(force - lowpass_filter(force, plate.rate, 20.0))
    return float(np.median(quick[loaded]) / np.median(force[loaded, 1]))


def _pulls(vertical: Array) -> bool:
    """Whether a plate's steps point down. One with a large offset rests at its lowest instead."""
    low, high = np.percentile(vertical, 1), vertical.max()
    resting = [np.mean(np.abs(vertical - level) < CONTACT_FORCE) for level in (low, high)]
    return bool(low < -100 and high < -low / 4 and not resting[0] > 3 * resting[1] + 0.2)


def _without_gaps(plate: Plate) -> tuple[Array, Mask]:
    """The wrench with zeros for its gaps, and (samples,) the gaps in which a load was lost.

    Some systems store an unloaded plate as NaN. A gap in or beside a real load is lost data.
    """
    whole = np.asarray(np.isfinite(plate.wrench).all(axis=1))
    vertical = np.abs(np.nan_to_num(plate.wrench[:, 1], posinf=0, neginf=0))
    lost = np.zeros_like(whole)
    for gap in runs(~whole):
        lost[gap] = vertical[max(gap.start - 1, 0) : gap.stop + 1].max() > _REAL_LOAD
    return np.where(whole[:, None], plate.wrench, 0.0), lost


def _offset(plate: Plate, markers: Markers | None, notes: Notes) -> Array:
    """The wrench while nobody is on the plate; zero if it is never seen empty."""
    vertical = plate.wrench[:, 1]
    sound = np.ones(len(vertical), bool) if plate.clipped is None else ~plate.clipped
    sound = sound if plate.lost is None else sound & ~plate.lost
    for level in _rest_levels(plate, sound):
        idle, margin = np.zeros(len(vertical), bool), round(0.03 * plate.rate)
        for run in runs((np.abs(vertical - level) < CONTACT_FORCE) & sound):
            idle[run.start + margin : max(run.stop - margin, 0)] = True
        if idle.sum() < 0.02 * plate.rate or not idle.any():
            continue
        # A larger steady load is somebody's weight, unless the markers show that nobody is there.
        if level <= 50 or (_vacant(plate, markers, idle) and _is_steady(plate, idle)):
            return np.asarray(np.median(plate.wrench[idle], axis=0))
        if level < 0.25 * vertical.max() and vertical[idle].std() < 3:
            notes.warn(
                "plate-not-zeroed",
                f"plate {plate.name} never reads below {level:.0f} N; it may need zeroing",
            )
    return np.zeros(6)


def _rest_levels(plate: Plate, sound: Mask) -> list[float]:
    """The vertical forces (N) that the empty plate may read, the likeliest first.

    They are that of the frames which the file names, a long rest near zero, and the lowest.
    """
    vertical = plate.wrench[:, 1]
    if not sound.any():
        return []
    low = vertical[sound]
    lowest = float(np.median(low[low < np.percentile(low, 2) + 2 * CONTACT_FORCE]))
    rests = [
        r for r in runs(np.abs(vertical) < CONTACT_FORCE) if r.stop - r.start > 0.15 * plate.rate
    ]
    stretches = sorted(rests, key=lambda run: run.start - run.stop)[:1]
    if plate.zero is not None:
        stretches.insert(0, slice(*np.searchsorted(plate.time, plate.zero).tolist()))
    levels = []
    for run in stretches:
        own = np.zeros_like(sound)
        own[run] = sound[run]
        if own.any() and _is_steady(plate, own):
            levels.append(float(np.median(vertical[own])))
    # Where they agree, the lowest has more samples behind it.
    return [lowest if abs(level - lowest) < 5 else level for level in levels] + [lowest]


def _is_steady(plate: Plate, samples: Mask) -> bool:
    """Whether the vertical force is level but for noise, as a load that a person makes is not."""
    own = plate.wrench[samples, 1]
    parts = np.array_split(own, max(1, min(len(own), max(3, round(len(own) / plate.rate / 0.1)))))
    low, high = np.percentile([part.mean() for part in parts], (10, 90))
    return bool(high - low < 8)


def _vacant(plate: Plate, markers: Markers | None, idle: Mask) -> bool:
    if markers is None or plate.corners is None:
        return False
    times = plate.time[idle][:: max(1, idle.sum() // 200)]
    positions = markers.positions[
        np.searchsorted(markers.time, times).clip(max=len(markers.time) - 1)
    ]
    heights = positions[:, :, 1] - plate.center[1]
    lowest = typical(markers.positions[:, :, 1], 0.05) - plate.center[1]
    feet = lowest < 0.15
    on_it = feet & (outside(plate, positions) < 0.1) & (heights < lowest + 0.04)
    seen = (feet & ~np.isnan(heights)).any(axis=1)
    return bool(np.mean(seen & ~on_it.any(axis=1)) > 0.25)


def contacts_of(plate: Plate) -> list[slice]:
    """The stretches above 20 N that are more than noise, with their tails."""
    vertical, rate = plate.wrench[:, 1], plate.rate
    if (
        len(vertical) > 0.1 * rate > 20
        and np.median(np.abs(np.diff(vertical, 2))) > CONTACT_FORCE / 4
    ):
        # Noise that passes the threshold would join all contacts into one.
        vertical = lowpass_filter(vertical[:, None], rate, 30.0)[:, 0]
    loaded = vertical > CONTACT_FORCE
    for gap in runs(~loaded):
        if gap.start > 0 and gap.stop < len(loaded) and gap.stop - gap.start < 0.02 * rate:
            loaded[gap] = True
    real = np.zeros_like(loaded)
    for run in runs(loaded):
        cut = run.start == 0 or run.stop == len(loaded)
        if vertical[run].max() > 2.5 * CONTACT_FORCE and (
            cut or run.stop - run.start > 0.04 * rate
        ):
            tail = round(0.04 * rate)
            before, after = (
                vertical[max(run.start - tail, 0) : run.start][::-1],
                vertical[run.stop :][:tail],
            )
            lead, trail = (int(np.argmin(np.append(part > 1, False))) for part in (before, after))
            real[run.start - lead : run.stop + trail] = True
    return runs(real)


def pressure_center(plate: Plate, run: slice) -> Array:
    """(samples, 3), on the plate's level."""
    load = plate.wrench[run]
    return center_of_pressure(load, np.broadcast_to(plate.center, (len(load), 3)), UP, 1000.0)[0]


def as_load(name: str, body: str, time: Array, wrenches: Array, level: Array) -> Load:
    """Wrenches as force, centre of pressure and free moment. `level` (samples,) is the floor's.

    Under a small force the point holds still and the torque keeps the wrench exact. Between
    contacts the point glides, so that no spline through it overshoots.
    """
    firm = wrenches[:, 1] > _FIRM
    point = np.outer(level, UP)
    if firm.any():
        centers = center_of_pressure(wrenches[firm], point[firm], UP, 1000.0)[0]
        point[firm], known = centers, firm.copy()
        for run in runs(wrenches.any(axis=1)):
            if (own := firm[run]).any():
                for axis in range(3):
                    point[run, axis] = np.interp(time[run], time[run][own], point[run, axis][own])
                known[run] = True
        point = np.column_stack([np.interp(time, time[known], axis) for axis in point[known].T])
    torque = wrench_about(wrenches, point)[:, 3:]
    torque[firm] *= UP  # What that leaves out is rounding error.
    return Load(name, body, time, wrenches[:, :3], point, torque)
