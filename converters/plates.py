"""Preprocessing of a force plate's wrench: zeroing, filtering and finding contacts.

Everything here is in OpenSim's axes, with Y up.

The zero offset comes only from frames in which the plate is empty, also where a C3D file's
FORCE_PLATFORM:ZERO names others. The filter acts on forces and moments, and never on the centre of
pressure. A plate that is NaN while empty reads as zero.
"""

from dataclasses import replace

import numpy as np

from natgait.converters.sides import nan_quantile
from natgait.core.arrays import Array, Mask, norm, runs
from natgait.core.capture import CONTACT_FORCE, Markers, Plate, plate_pose
from natgait.core.diagnostics import KINETICS, WHEN, Grade
from natgait.core.geometry import center_of_pressure, inverse, transform_points, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import Load
from natgait.solver.signals.smoothing import lowpass_filter

UP = np.array([0.0, 1.0, 0.0])
# Below this vertical force (N), noise moves a centre of pressure by centimetres.
_MIN_COP_FORCE = 40.0
# Systems that blank an unloaded plate do so below this vertical force (N).
_MAX_BLANKED_FORCE = 100.0
# A negative force is reported if it lasts this long (s); chosen to pass over the ringing after an
# impact.
_MIN_PULL_DURATION = 0.05
# A free moment (N m) above this under almost no load is an offset; it is about the peak of a whole
# step.
_MAX_MOMENT_OFFSET = 5
# Force above this frequency (Hz) counts as noise, since walking has little there but its impacts.
_NOISE_CUTOFF = 20.0
# A steady force up to this (N) is taken for an offset without asking the markers; chosen well below
# anyone's weight.
_MAX_ZERO_OFFSET = 50
# The 0.1 s means of an empty plate vary by less than this (N); chosen at under half the contact
# threshold.
_MAX_DRIFT = 8
# A contact lasts longer than this (s); chosen at about half a sprinter's.
_MIN_CONTACT_DURATION = 0.04


def distance_outside(plate: Plate, points: Array) -> Array:
    """How far (m) points (..., 3) lie beyond a plate's outline; negative within it."""
    assert plate.corners is not None
    to_plate = inverse(plate_pose(plate.corners))
    half = np.abs(transform_points(to_plate, plate.corners)[:, :2]).mean(axis=0)
    return np.asarray((np.abs(transform_points(to_plate, points)[..., :2]) - half).max(axis=-1))


def preprocess_plate(
    plate: Plate, markers: Markers | None, lowpass: float | None, notes: Notes
) -> Plate:
    """The plate without its zero offset, pushing up, and low-passed at `lowpass` (Hz) if given."""
    load, lost = _zero_gaps(plate)
    vertical = (
        load[:, 1] if plate.clipped is None or plate.clipped.all() else load[~plate.clipped, 1]
    )
    if _is_reversed(vertical):
        notes.infer(
            f"plate {plate.name} pulls down, so it holds the load on the plate; it is reversed"
        )
        load = -load
    plate = replace(plate, wrench=load, lost=lost if lost.any() else None)
    offset = _zero_offset(plate, markers, notes)
    if norm(offset[:3]) > 1:
        notes.record(f"plate {plate.name}: a zero offset of {norm(offset[:3]):.1f} N is removed")
    load = np.where(lost[:, None], 0.0, load - offset)
    if pulls := [
        r
        for r in runs(load[:, 1] < -2 * CONTACT_FORCE)
        if r.stop - r.start > _MIN_PULL_DURATION * plate.rate
    ]:
        notes.warn(
            "plate-pulls",
            f"plate {plate.name} reads down to {min(load[run, 1].min() for run in pulls):.0f} N, "
            f"a pull, at {WHEN}; that is no contact, and is left out",
            "Check the plate's zero and its mounting",
            grade=Grade.MINOR,
            times=[(float(plate.time[run][0]), float(plate.time[run][-1])) for run in pulls],
            quantities=KINETICS,
        )
    light_loads = load[(load[:, 1] > CONTACT_FORCE) & (load[:, 1] < 4 * CONTACT_FORCE)]
    if len(light_loads) > 2:
        free_moment = np.median(
            center_of_pressure(light_loads, np.tile(plate.center, (len(light_loads), 1)), UP, 1e3)[
                1
            ][:, 1]
        )
        if abs(free_moment) > _MAX_MOMENT_OFFSET:
            notes.warn(
                "plate-moment-offset",
                f"plate {plate.name} shows a free moment of {free_moment:.0f} N m with almost no "
                "load; its moment channel has an offset",
                "Zero the plate, and distrust the moments about vertical axes",
                quantities=KINETICS,
            )
    if lowpass and load.any() and len(load) > 10:
        load = lowpass_filter(load, plate.rate, lowpass)
    return replace(plate, wrench=load)


def noise_fraction(plate: Plate) -> float:
    """How much of a loaded plate's force is usually quicker than 20 Hz, as a share of that force.

    An impact is brief and hardly counts. A treadmill's motors and a staircase's ringing do.
    """
    force, loaded = plate.wrench[:, :3], plate.wrench[:, 1] > 10 * CONTACT_FORCE
    if loaded.sum() < 10 or plate.rate < 100:
        return 0.0
    noise = norm(force - lowpass_filter(force, plate.rate, _NOISE_CUTOFF))
    return float(np.median(noise[loaded]) / np.median(force[loaded, 1]))


def _is_reversed(vertical: Array) -> bool:
    """Whether a plate's steps point down.

    A plate with a large offset rests at its lowest instead.
    """
    low, high = np.percentile(vertical, 1), vertical.max()
    resting = [np.mean(np.abs(vertical - level) < CONTACT_FORCE) for level in (low, high)]
    return bool(low < -100 and high < -low / 4 and not resting[0] > 3 * resting[1] + 0.2)


def _zero_gaps(plate: Plate) -> tuple[Array, Mask]:
    """The wrench with zeros for its gaps, and (samples,) the gaps in which a load was lost.

    Some systems store an unloaded plate as NaN. A gap in or beside a real load is lost data.
    """
    is_finite = np.asarray(np.isfinite(plate.wrench).all(axis=1))
    vertical = np.abs(np.nan_to_num(plate.wrench[:, 1], posinf=0, neginf=0))
    lost = np.zeros_like(is_finite)
    for gap in runs(~is_finite):
        lost[gap] = vertical[max(gap.start - 1, 0) : gap.stop + 1].max() > _MAX_BLANKED_FORCE
    return np.where(is_finite[:, None], plate.wrench, 0.0), lost


def _zero_offset(plate: Plate, markers: Markers | None, notes: Notes) -> Array:
    """The wrench while nobody is on the plate; zero if it is never seen empty."""
    vertical = plate.wrench[:, 1]
    is_valid = np.ones(len(vertical), bool) if plate.clipped is None else ~plate.clipped
    is_valid = is_valid if plate.lost is None else is_valid & ~plate.lost
    for level in _baseline_candidates(plate, is_valid):
        is_unloaded, margin = np.zeros(len(vertical), bool), round(0.03 * plate.rate)
        for run in runs((np.abs(vertical - level) < CONTACT_FORCE) & is_valid):
            is_unloaded[run.start + margin : max(run.stop - margin, 0)] = True
        if is_unloaded.sum() < 0.02 * plate.rate or not is_unloaded.any():
            continue
        # A larger steady load is somebody's weight, unless the markers show that nobody is there.
        if level <= _MAX_ZERO_OFFSET or (
            _is_vacant(plate, markers, is_unloaded) and _is_steady(plate, is_unloaded)
        ):
            return np.asarray(np.median(plate.wrench[is_unloaded], axis=0))
        if level < 0.25 * vertical.max() and vertical[is_unloaded].std() < 3:
            notes.warn(
                "plate-not-zeroed",
                f"plate {plate.name} never reads below {level:.0f} N; it may need zeroing",
                quantities=KINETICS,
            )
    return np.zeros(6)


def _baseline_candidates(plate: Plate, is_valid: Mask) -> list[float]:
    """The vertical forces (N) that the empty plate may read, the likeliest first.

    They come from the file's baseline frames, from the longest interval near zero, and from the
    lowest readings.
    """
    vertical = plate.wrench[:, 1]
    if not is_valid.any():
        return []
    low = vertical[is_valid]
    lowest = float(np.median(low[low < np.percentile(low, 2) + 2 * CONTACT_FORCE]))
    rests = [
        r for r in runs(np.abs(vertical) < CONTACT_FORCE) if r.stop - r.start > 0.15 * plate.rate
    ]
    intervals = sorted(rests, key=lambda run: run.start - run.stop)[:1]
    if plate.zero is not None:
        intervals.insert(0, slice(*np.searchsorted(plate.time, plate.zero).tolist()))
    levels = []
    for run in intervals:
        samples = np.zeros_like(is_valid)
        samples[run] = is_valid[run]
        if samples.any() and _is_steady(plate, samples):
            levels.append(float(np.median(vertical[samples])))
    # Where they agree, the lowest has more samples behind it.
    return [lowest if abs(level - lowest) < 5 else level for level in levels] + [lowest]


def _is_steady(plate: Plate, samples: Mask) -> bool:
    """Whether the vertical force is level but for noise, as a load that a person makes is not."""
    vertical = plate.wrench[samples, 1]
    parts = np.array_split(
        vertical, max(1, min(len(vertical), max(3, round(len(vertical) / plate.rate / 0.1))))
    )
    low, high = np.percentile([part.mean() for part in parts], (10, 90))
    return bool(high - low < _MAX_DRIFT)


def _is_vacant(plate: Plate, markers: Markers | None, is_unloaded: Mask) -> bool:
    """Whether the markers show both feet off the plate in enough of the `is_unloaded` samples."""
    if markers is None or plate.corners is None:
        return False
    times = plate.time[is_unloaded][:: max(1, is_unloaded.sum() // 200)]
    positions = markers.positions[
        np.searchsorted(markers.time, times).clip(max=len(markers.time) - 1)
    ]
    heights = positions[:, :, 1] - plate.center[1]
    lowest = nan_quantile(markers.positions[:, :, 1], 0.05) - plate.center[1]
    feet = lowest < 0.15
    on_it = feet & (distance_outside(plate, positions) < 0.1) & (heights < lowest + 0.04)
    seen = (feet & ~np.isnan(heights)).any(axis=1)
    return bool(np.mean(seen & ~on_it.any(axis=1)) > 0.25)


def find_contacts(plate: Plate) -> list[slice]:
    """The intervals above the contact threshold that are more than noise, with their tails."""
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
    is_contact = np.zeros_like(loaded)
    for run in runs(loaded):
        cut = run.start == 0 or run.stop == len(loaded)
        if vertical[run].max() > 2.5 * CONTACT_FORCE and (
            cut or run.stop - run.start > _MIN_CONTACT_DURATION * rate
        ):
            tail = round(0.04 * rate)
            before, after = (
                vertical[max(run.start - tail, 0) : run.start][::-1],
                vertical[run.stop :][:tail],
            )
            lead, trail = (int(np.argmin(np.append(part > 1, False))) for part in (before, after))
            is_contact[run.start - lead : run.stop + trail] = True
    return runs(is_contact)


def pressure_center(plate: Plate, run: slice) -> Array:
    """The centre of pressure (samples, 3) over `run`, at the height of the plate's surface."""
    load = plate.wrench[run]
    return center_of_pressure(load, np.broadcast_to(plate.center, (len(load), 3)), UP, 1000.0)[0]


def load_from_wrenches(
    name: str, body: str, time: Array, wrenches: Array, floor_height: Array
) -> Load:
    """Wrenches as force, centre of pressure and free moment, at `floor_height` (samples,) in m.

    Under a small force the point holds still and the torque keeps the wrench exact. Between
    contacts the point is interpolated, so that no spline through it overshoots.
    """
    is_loaded = wrenches[:, 1] > _MIN_COP_FORCE
    point = np.outer(floor_height, UP)
    if is_loaded.any():
        centers = center_of_pressure(wrenches[is_loaded], point[is_loaded], UP, 1000.0)[0]
        point[is_loaded], known = centers, is_loaded.copy()
        for run in runs(wrenches.any(axis=1)):
            if (has_cop := is_loaded[run]).any():
                for axis in range(3):
                    point[run, axis] = np.interp(
                        time[run], time[run][has_cop], point[run, axis][has_cop]
                    )
                known[run] = True
        point = np.column_stack([np.interp(time, time[known], axis) for axis in point[known].T])
    torque = wrench_about(wrenches, point)[:, 3:]
    torque[is_loaded] *= UP  # What that leaves out is rounding error.
    return Load(name, body, time, wrenches[:, :3], point, torque)
