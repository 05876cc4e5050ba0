"""Giving each plate contact to its foot. Everything here is in OpenSim's axes, with Y up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait.converters.plates import (
    UP,
    distance_outside,
    find_contacts,
    load_from_wrenches,
    pressure_center,
)
from natgait.converters.sides import changes_floor_level, foot_markers, nan_quantile
from natgait.core.arrays import Array, Indices, norm, time_spans
from natgait.core.capture import CONTACT_FORCE, Capture, Footfall, Markers, Plate
from natgait.core.diagnostics import KINETICS, WHEN, Grade, Span
from natgait.core.notes import Notes
from natgait.core.records import Load
from natgait.models.feet import SIDE_NAMES

# A centre of pressure further than this (m) from a foot's markers is not under that foot.
_MAX_COP_DISTANCE = 0.15
# Markers stand off the skin, and a heel's is behind the part that touches the floor.
_OVERHANG = 0.035
BOTH_FEET = "both feet are on it"
DATA_LOST = "the plate has no data for part of it"
# A contact that ends or starts within this time (s) of a gap in its plate's data goes on in it.
_GAP_MARGIN = 0.02
# A marker within this height (m) of its resting level is on the floor; chosen to allow for a sole's
# bending.
_MAX_LIFT = 0.03
# Two standing feet differ in velocity by less than this (m/s); chosen far below a swinging foot's
# speed.
_MAX_RELATIVE_SPEED = 0.35
# A contact is one foot's if this fraction of its impulse acts nearest to that foot.
_MIN_LOAD_FRACTION = 0.85
# The other foot may be on the plate for this long (s); chosen well under a double support.
_MAX_SHARED_DURATION = 0.04
# A centre of pressure within this distance (m) of the outline is at the plate's edge.
_EDGE_DISTANCE = 0.02
# More contacts than this are counted in one line, and not listed.
_MAX_LISTED = 12


class _FootMarkers:
    """One foot's markers, and how far and how fast its lowest one is off the floor.

    On stairs, `steps` are the plates' heights (m), and the floor is the highest below the foot.
    """

    def __init__(self, markers: Markers, members: list[int], steps: Sequence[float]) -> None:
        self.points, self.on_stairs = markers.positions[:, members], bool(steps)
        heights = self.points[:, :, 1]
        if steps:
            under = np.searchsorted(levels := sorted(steps), np.fmin.reduce(heights, axis=1) + 0.02)
            heights = heights - np.array([np.nan, *levels])[under, None]
        # Shoes, or a platform on the plates, raise every marker of the sole alike.
        self.sole = float(np.nan_to_num(np.fmin.reduce(resting := nan_quantile(heights, 0.1))))
        lift = heights - resting
        self.lift = np.fmin.reduce(lift, axis=1)
        lag = max(1, round(0.02 * markers.rate))
        index = np.arange(len(markers.time))
        after, before = (index + lag).clip(max=index[-1]), (index - lag).clip(min=0)
        lowest = np.argmin(np.nan_to_num(lift, nan=9.0), axis=1)
        moved = self.points[after, lowest] - self.points[before, lowest]
        self.velocity = moved * markers.rate / np.maximum(after - before, 1)[:, None]
        self.flat = np.fmax.reduce(lift, axis=1)

    def distance(self, frames: Indices, centers: Array) -> Array:
        """From each centre of pressure to the nearest line between two markers, plus the lift."""
        points = (self.points[frames] - centers[:, None])[:, :, ::2]
        start, along = points[:, :, None], points[:, None] - points[:, :, None]
        share = -np.sum(start * along, axis=-1) / (np.sum(along**2, axis=-1) + 1e-12)
        level = np.fmin.reduce(norm(start + share.clip(0, 1)[..., None] * along), axis=(1, 2))
        return np.asarray(
            np.nan_to_num(level + 2 * (self.lift[frames] - _MAX_LIFT).clip(min=0), nan=9.0)
        )


def find_footfalls(
    plates: Sequence[Plate], markers: Markers | None, given: Mapping[str, str], notes: Notes
) -> list[Footfall]:
    """Every contact, in order of time.

    `given` names the foot of some plates, and is not checked.
    """
    members = foot_markers(markers, UP) if markers else {}
    steps = (
        [float(p.center[1]) for p in plates] if markers and changes_floor_level(markers, UP) else []
    )
    feet = {
        side: _FootMarkers(markers, indices, steps)
        for side, indices in members.items()
        if indices and markers
    }
    falls = []
    for plate in plates:
        contacts = find_contacts(plate)
        broken = _broken_contacts(plate, contacts, notes)
        for run in contacts:
            if run in broken:
                falls.append(Footfall(plate, run, "", DATA_LOST))
            elif foot := given.get(plate.name, plate.foot):
                falls.append(Footfall(plate, run, foot))
                if markers and len(feet) == 2 and plate.name not in given:
                    _check_stated_foot(falls[-1], markers, feet, notes)
            elif markers is None or not feet:
                falls.append(Footfall(plate, run, "", "no markers show which foot it is"))
            else:
                falls.append(_assign_foot(Footfall(plate, run), markers, feet))
    if markers is not None:
        checked = [
            f for f in falls if f.foot and not f.flaw and not given.get(f.plate.name, f.plate.foot)
        ]
        flaws = {
            id(fall): _check_plate_edge(fall, falls, markers, feet[fall.foot], notes)
            for fall in checked
        }
        falls = [replace(fall, flaw=flaws.get(id(fall), fall.flaw)) for fall in falls]
    falls.sort(key=lambda fall: fall.span)
    rejected: dict[tuple[str, str, str], list[Span]] = {}
    for fall in falls:
        if fall.flaw == DATA_LOST:
            notes.record(f"{fall.name}: {fall.flaw}; it is not used")
        elif fall.flaw:
            rejected.setdefault((fall.plate.name, fall.foot, fall.flaw), []).append(fall.span)
        elif not fall.flaw and len(falls) <= _MAX_LISTED:
            notes.record(f"{fall.name}: the {SIDE_NAMES[fall.foot]} foot")
    for (name, foot, flaw), times in rejected.items():
        notes.warn(
            "contact-rejected",
            f"plate {name} at {WHEN}: {flaw}; it is not used",
            "--plate-feet overrules this",
            times=times,
            side=SIDE_NAMES.get(foot, ""),
            quantities=KINETICS,
        )
    if len(falls) > _MAX_LISTED:
        notes.record(
            f"{sum(not f.flaw for f in falls)} of {len(falls)} plate contacts are given to a foot"
        )
    return falls


def _broken_contacts(plate: Plate, contacts: Sequence[slice], notes: Notes) -> list[slice]:
    """The contacts of which a part is lost. What remains of one is no measurement of its step."""
    if plate.lost is None:
        return []
    margin, unknown = max(1, round(_GAP_MARGIN * plate.rate)), plate.lost.copy()
    broken = [r for r in contacts if plate.lost[max(r.start - margin, 0) : r.stop + margin].any()]
    for run in broken:
        unknown[run] = True
    notes.warn(
        "plate-gap",
        f"plate {plate.name} is NaN under load for {plate.lost.sum() / plate.rate:.2g} s, so it "
        f"measures nothing at {WHEN}",
        "Export the plate's data again, or use the other steps",
        times=time_spans(plate.time, unknown),
        quantities=KINETICS,
        is_cause=True,
    )
    return broken


def _contact_frames(fall: Footfall, markers: Markers) -> tuple[Indices, Array, Array]:
    """Up to 100 marker frames of a contact, with the vertical force and centre of pressure."""
    time, force = fall.plate.time[fall.run], fall.plate.wrench[fall.run, 1]
    slack = 1 / markers.rate
    seen = (
        (force > CONTACT_FORCE)
        & (time > markers.time[0] - slack)
        & (time < markers.time[-1] + slack)
    )
    samples = np.flatnonzero(seen)[:: max(1, seen.sum() // 100)]
    frames = np.searchsorted(markers.time, time[samples] - slack / 2).clip(
        max=len(markers.time) - 1
    )
    return frames, force[samples], pressure_center(fall.plate, fall.run)[samples]


def _assign_foot(fall: Footfall, markers: Markers, feet: Mapping[str, _FootMarkers]) -> Footfall:
    frames, force, centers = _contact_frames(fall, markers)
    distances = np.array([foot.distance(frames, centers) for foot in feet.values()])
    weight = force * (distances.min(axis=0) < _MAX_COP_DISTANCE)
    if weight.sum() <= 0.3 * force.sum():
        both = min(_fraction_on_plate(fall.plate, feet, side, frames) for side in feet) > 0.5
        return replace(
            fall,
            flaw=BOTH_FEET if both else "no foot is seen over its centre of pressure",
        )
    shares = np.bincount(distances.argmin(axis=0), weight, len(feet)) / weight.sum()
    side = list(feet)[int(np.argmax(shares))]
    seconds = fall.span[1] - fall.span[0]
    other = _fraction_on_plate(fall.plate, feet, "l" if side == "r" else "r", frames)
    # A foot that lands across a seam keeps this plate loaded while the plate's own foot swings.
    taken = (distances[np.argmax(shares)] > _MAX_COP_DISTANCE) & (weight > 1.5 * CONTACT_FORCE)
    if (
        shares.max() < _MIN_LOAD_FRACTION
        or other > 0.5
        or max(other, taken.mean()) * seconds > _MAX_SHARED_DURATION
    ):
        return replace(fall, flaw=BOTH_FEET)
    return replace(fall, foot=side)


def _check_stated_foot(
    fall: Footfall, markers: Markers, feet: Mapping[str, _FootMarkers], notes: Notes
) -> None:
    """Warn if the markers contradict the foot that the file names."""
    seen = _assign_foot(Footfall(fall.plate, fall.run), markers, feet).foot
    if seen and seen != fall.foot:
        notes.warn(
            "plate-foot-contradicted",
            f"the force that the file gives to the {SIDE_NAMES[fall.foot]} foot acts under the "
            f"{SIDE_NAMES[seen]} foot's markers: the feet look swapped",
            "Correct the file, or name the feet with --plate-feet",
            grade=Grade.WRONG,
        )


def _fraction_on_plate(
    plate: Plate, feet: Mapping[str, _FootMarkers], side: str, frames: Indices
) -> float:
    """The share of these frames in which a foot stands with some of its sole on the plate."""
    if plate.corners is None or not len(frames) or len(feet) < 2:
        return 0.0
    points = feet[side].points[frames]
    # Two standing feet move together, on a treadmill too.
    together = norm(feet["r"].velocity[frames] - feet["l"].velocity[frames]) < _MAX_RELATIVE_SPEED
    above = points[:, :, 1] - plate.center[1]
    sole = feet[side].sole - (0 if feet[side].on_stairs else plate.center[1])
    low = (above < max(0.07, min(sole, 0.15) + 0.04)) & (above > -0.05)
    inside = (distance_outside(plate, points) < -_OVERHANG) & low
    return float(np.mean(inside.any(axis=1) & together & (feet[side].lift[frames] < _MAX_LIFT)))


def _check_plate_edge(
    fall: Footfall, falls: Sequence[Footfall], markers: Markers, foot: _FootMarkers, notes: Notes
) -> str:
    """Why a contact holds only part of its foot's load; empty if it holds all of it."""
    if fall.plate.corners is None or foot.on_stairs:  # Over a step's edge, there is only air.
        return ""
    frames, force, centers = _contact_frames(fall, markers)
    flat = frames[foot.flat[frames] < _MAX_LIFT]
    start, end = fall.span
    plates = [
        other.plate
        for other in falls
        if other.foot == fall.foot and other.span[0] < end + 0.05 and other.span[1] > start - 0.05
        if other.plate.corners is not None
    ]
    beyond = np.min([distance_outside(plate, foot.points[flat]) for plate in plates], axis=0)
    # A treadmill carries the foot along, so it is the usual overhang that counts.
    overhang = float(np.nan_to_num(np.fmax.reduce(nan_quantile(beyond)))) if len(flat) else 0.0
    at_edge = (
        np.min([distance_outside(plate, centers) for plate in plates], axis=0) > -_EDGE_DISTANCE
    )
    across_seam = len(plates) > 1
    share = 0.0 if across_seam else force[at_edge].sum() / force.sum()
    what = f"the {SIDE_NAMES[fall.foot]} foot is"
    if overhang > 1.6 * _OVERHANG or (overhang > 0.5 * _OVERHANG and share > 0.4):
        return f"{what} {100 * overhang:.0f} cm over its edge"
    if share > 0.05:
        notes.warn(
            "contact-at-edge",
            f"plate {fall.plate.name} at {WHEN}: {what} at its edge; some load may be missed",
            "Check that step, or leave it out",
            times=[fall.span],
            side=SIDE_NAMES[fall.foot],
            quantities=KINETICS,
        )
    return ""


def foot_loads(capture: Capture, right: str, left: str) -> list[Load]:
    """The loads on the feet's bodies, named r and l, on the clock of the quickest plate."""
    time = max(capture.plates, key=lambda plate: plate.rate).time
    valid = [fall for fall in capture.footfalls if not fall.flaw]
    return [
        sum_footfalls(side, body, time, [fall for fall in valid if fall.foot == side])
        for side, body in (("r", right), ("l", left))
    ]


def plate_loads(capture: Capture) -> list[Load]:
    """The load of each plate, flawed contacts included."""
    time, falls = max(capture.plates, key=lambda plate: plate.rate).time, capture.footfalls
    return [
        sum_footfalls(p.name, "", time, [f for f in falls if f.plate is p]) for p in capture.plates
    ]


def sum_footfalls(name: str, body: str, time: Array, falls: Sequence[Footfall]) -> Load:
    """The contacts as one load on `body`, at `time` (s)."""
    total, weighted_height = np.zeros((len(time), 6)), np.zeros(len(time))
    for fall in falls:
        plate_time, load = fall.plate.time[fall.run], fall.plate.wrench[fall.run]
        rows = slice(
            np.searchsorted(time, plate_time[0] - 1e-9),
            np.searchsorted(time, plate_time[-1] + 1e-9),
        )
        part = np.column_stack([np.interp(time[rows], plate_time, column) for column in load.T])
        total[rows] += part
        weighted_height[rows] += part[:, 1] * fall.plate.center[1]
    return load_from_wrenches(
        name, body, time, total, weighted_height / np.maximum(total[:, 1], CONTACT_FORCE)
    )


def footfall_row(fall: Footfall) -> dict[str, object]:
    """A contact as a row of the table that `convert` and `info` give."""
    return {
        "plate": fall.plate.name,
        "start": fall.span[0],
        "end": fall.span[1],
        "peak_force": float(fall.plate.wrench[fall.run, 1].max()),
        "foot": SIDE_NAMES.get(fall.foot),
        "used": not fall.flaw,
        "flaw": fall.flaw or None,
    }
