"""C3D force plates of types 1 to 7: from analog channels to wrenches in the laboratory."""

import re
from dataclasses import dataclass

import numpy as np

from natgait.bridge.c3d.analogs import Analogs, saturation_mask
from natgait.bridge.c3d.parameters import Parameters
from natgait.core.arrays import Array, cross, norm, time_spans
from natgait.core.capture import Plate, plate_pose
from natgait.core.diagnostics import KINETICS, WHEN, Grade
from natgait.core.errors import InputError, listing
from natgait.core.geometry import transform_wrench, wrench
from natgait.core.notes import Notes
from natgait.core.units import METRES, force_unit, length_unit, moment_unit

# By type: how many channels a plate has, and how many its calibration matrix makes of them.
_CHANNELS = {1: (6, 0), 2: (6, 0), 3: (8, 0), 4: (6, 6), 5: (8, 6), 6: (12, 12), 7: (8, 8)}
_VERTICAL_FORCE = re.compile(r"(?i)(?:^|[^a-z])(?:f|force\W*f?)\d*_?z\d*(?:$|[^a-z])")
# No person puts more than this (N) on a plate.
_MAX_FORCE = 30_000.0
_ADVICE = "Correct the plate's settings and export the file again"
# A plate is checked only under more than this force (N); chosen so that noise hardly moves the
# centre of pressure.
_MIN_LOAD = 100
# A centre of pressure this far (m) beyond the edge contradicts the corners; chosen at about half a
# plate's width.
_OUTLINE_MARGIN = 0.25
# The same margin (m) for choosing ORIGIN's sign, which moves the centre of pressure far less.
_EDGE_MARGIN = 0.01


def read_plates(
    params: Parameters, analogs: Analogs, metre: float, rate: float, file: str, notes: Notes
) -> tuple[list[Plate], set[int]]:
    """The plates that can be interpreted, and their channels.

    `metre` is the points' unit in m, and `rate` their frame rate.
    """
    plates, used, count = [], set(), min(params.count("FORCE_PLATFORM:USED"), 255)
    for index in range(count):
        plate_notes = Notes()
        try:
            platform = _Platform(params, index, metre, f"{file}: plate {index + 1}", plate_notes)
            plates.append(platform.plate(analogs, rate))
        except InputError as error:
            cause = f"{file}: plate {index + 1} is left out: {error.cause}"
            notes.warn("plate-unreadable", cause, _ADVICE, grade=Grade.WRONG)
            continue
        notes.extend(plate_notes)
        used.update(platform.channels)
    if not count and (forces := [x for x in analogs.table.labels if _VERTICAL_FORCE.search(x)]):
        notes.warn(
            "plate-undefined",
            f"{file} has channels that look like a plate's ({listing(forces, 3)}), and defines no "
            "plate, so they give no forces",
            "Define the plates in the capture software and export the file again",
        )
    return plates, used


@dataclass(frozen=True)
class _Platform:
    """One plate's share of the FORCE_PLATFORM parameters."""

    params: Parameters
    index: int
    metre: float
    name: str
    notes: Notes

    def parameter(self, key: str, *shape: int) -> Array:
        """This plate's values. A parameter is as wide as the widest plate needs."""
        table, size = self.params.table(f"FORCE_PLATFORM:{key}"), int(np.prod(shape))
        fits = table.ndim == len(shape) + 1 and np.all(np.array(table.shape[1:]) >= shape)
        if fits:
            part = table[(slice(self.index, self.index + 1), *map(slice, shape))]
        elif table.ndim == 3 and table.shape[1:] == shape[::-1]:
            part = table[self.index : self.index + 1].swapaxes(1, 2)
        else:  # It has lost its dimensions, or has none for the plates.
            count = max(self.params.count("FORCE_PLATFORM:USED"), 1)
            padded = key == "CHANNEL" and table.size % size and not table.size % count
            part = table.ravel()[self.index * (table.size // count if padded else size) :][:size]
        if part.size < size or not np.isfinite(part).all():
            raise InputError(f"FORCE_PLATFORM:{key} does not describe it")
        return part.reshape(shape)

    @property
    def plate_type(self) -> int:
        if (kind := int(self.parameter("TYPE"))) not in _CHANNELS:
            raise InputError(f"it is of type {kind}, and natgait reads types 1 to 7")
        return kind

    @property
    def channels(self) -> list[int]:
        return [
            int(number) - 1 for number in self.parameter("CHANNEL", _CHANNELS[self.plate_type][0])
        ]

    @property
    def corners(self) -> Array:
        corners = self.metre * self.parameter("CORNERS", 4, 3)
        sides = norm(corners - np.roll(corners, 1, axis=0))
        if norm(cross(corners[0] - corners[1], corners[0] - corners[3])) == 0:
            raise InputError("its corners are not set, so its place is unknown")
        if not (sides.min() > 0.02 and sides.max() < 20 and np.abs(corners).max() < 1000):
            raise InputError(
                f"its corners make it {sides.min():.2g} by {sides.max():.2g} m, and put it "
                f"{norm(corners.mean(axis=0)):.2g} m from the origin"
            )
        return corners

    def plate(self, analogs: Analogs, rate: float) -> Plate:
        table, channels, corners = analogs.table, self.channels, self.corners
        if not 0 <= min(channels) <= max(channels) < len(table.labels):
            raise InputError(
                f"it needs channel {max(channels) + 1}, and the file has {len(table.labels)}"
            )
        local = self._local_wrench(table.values[:, channels], [analogs.units[c] for c in channels])
        if (peak_force := np.nan_to_num(norm(local[:, :3])).max()) > _MAX_FORCE:
            raise InputError(
                f"its force reaches {peak_force:.3g} N, so its channels' scales are wrong"
            )
        if _fraction_off_plate(local, corners, _OUTLINE_MARGIN) > 0.5:
            self.notes.warn(
                "plate-outline-mismatch",
                f"{self.name}: its centre of pressure lies far outside its corners",
                _ADVICE,
                grade=Grade.WRONG,
            )
        # A type 1 plate's centre of pressure rests at a limit whenever it has no load.
        forces = channels[:3] if self.plate_type == 1 else channels
        analog_rate = (len(table.time) - 1) / max(np.ptp(table.time), 1e-9)
        clipped = np.array([saturation_mask(table.values[:, c], analog_rate) for c in forces])
        clipped &= norm(local[:, :3]) > _MIN_LOAD
        if saturated_labels := [
            table.labels[c] for c, mask in zip(forces, clipped, strict=True) if mask.any()
        ]:
            self.notes.warn(
                "plate-saturated",
                f"{self.name}: {listing(saturated_labels)} saturated at {WHEN}, so its load there "
                "is wrong",
                "Leave those frames out, and lower the plate's gain for later trials",
                grade=Grade.WRONG,
                times=time_spans(table.time, clipped.any(axis=0)),
                quantities=KINETICS,
            )
        first, last = [*self.params.numbers("FORCE_PLATFORM:ZERO")[:2], 0, 0][:2]
        zero = (table.time[0] + max(first - 1, 0) / rate, table.time[0] + last / rate)
        return Plate(
            str(self.index + 1),
            table.time,
            transform_wrench(plate_pose(corners), local),
            corners,
            type=self.plate_type,
            zero=zero if 0 <= first <= last > 0 else None,
            clipped=np.asarray(clipped.any(axis=0)) if saturated_labels else None,
        )

    def _local_wrench(self, signals: Array, units: list[str]) -> Array:
        """The wrench in the plate's own axes, about the middle of its surface."""
        kind, origin = self.plate_type, self.metre * self.parameter("ORIGIN", 3)
        if _CHANNELS[kind][1]:
            if not (matrix := self.parameter("CAL_MATRIX", *_CHANNELS[kind])).any():
                raise InputError("its calibration matrix is empty")
            signals = signals @ matrix
        # Type 5's channels are not its outputs, so only a unit of force can be theirs too.
        newtons = np.array([force_unit(unit) or 1.0 for unit in units])
        if kind in (3, 6, 7):
            if not (origin[0] and origin[1]):
                raise InputError(
                    "FORCE_PLATFORM:ORIGIN does not place its sensors, so its centre of pressure "
                    "is unknown"
                )
            sums = signals * newtons @ (_FOUR_SENSORS if kind == 6 else np.eye(8))
            return _kistler_wrench(
                sums, origin, _cop_polynomial(self.params, self.index), self.metre
            )
        force = signals[:, :3] * newtons[:3]
        default_unit = newtons[2] * self.metre
        if kind == 1:  # A centre of pressure is undefined, and often NaN, without a load.
            cop_and_moment = np.nan_to_num(signals[:, 3:], posinf=0, neginf=0)
            scale = METRES.get(length_unit(units[3]), self.metre)
            scale *= self._unit_correction(
                scale * norm(cop_and_moment[np.abs(force[:, 2]) > _MIN_LOAD, :2])
            )
            free_moment = (
                _moment_unit(units[5], newtons[2]) or newtons[2] * scale
            ) * cop_and_moment[:, 2]
            return wrench(
                force, scale * cop_and_moment * (1, 1, 0), np.outer(free_moment, (0, 0, 1))
            )
        first_unit = _moment_unit(units[3], newtons[2]) or default_unit
        moment = signals[:, 3:] * [
            _moment_unit(unit, newtons[2]) or first_unit for unit in units[3:6]
        ]
        is_loaded = np.abs(force[:, 2]) > _MIN_LOAD
        moment *= self._unit_correction(norm(moment[is_loaded, :2]) / np.abs(force[is_loaded, 2]))
        return self._wrench_about_surface(force, moment, origin)

    def _unit_correction(self, cop_distances: Array) -> float:
        corners = self.corners
        if (
            factor := _length_unit_factor(cop_distances, float(norm(corners[0] - corners[2])))
        ) != 1:
            unit = "m" if factor > 1 else "mm"
            self.notes.warn(
                "plate-unit",
                f"{self.name} only fits its outline in {unit}, which is used",
                "Check the plate's units in the capture software",
            )
        return factor

    def _wrench_about_surface(self, force: Array, moment: Array, origin: Array) -> Array:
        """Move the wrench from the sensor's origin to the middle of the surface.

        ORIGIN leads from the sensor to the surface, so its z is negative. Many writers store the
        opposite vector. Where z does not show that, the sign that keeps the centre of pressure on
        the plate is used.
        """
        sensor = origin if origin[2] > 0 else -origin
        stated, other = (wrench(force, sensor * (s, s, 1), moment) for s in (1, -1))
        if (
            _fraction_off_plate(stated, self.corners, _EDGE_MARGIN)
            > _fraction_off_plate(other, self.corners, _EDGE_MARGIN) + 0.3
        ):
            self.notes.infer(
                f"{self.name}: its ORIGIN is reversed, which puts the centre of pressure on it"
            )
            return other
        return stated


# From type 6's Fx1, Fy1, Fz1, .. Fz4 to type 3's Fx12, Fx34, Fy14, Fy23, Fz1, .. Fz4.
_FOUR_SENSORS = np.eye(8)[[0, 2, 4, 0, 3, 5, 1, 3, 6, 1, 2, 7]]


def _moment_unit(unit: str, newtons: float) -> float | None:
    """Some files name only the length in it."""
    length = length_unit(unit)
    return moment_unit(unit) or (newtons * METRES[length] if length else None)


def _fraction_off_plate(local: Array, corners: Array, margin: float) -> float:
    """The share of the loaded samples whose centre of pressure is `margin` (m) beyond the edge."""
    # A plate may have an offset, so it is the heavier loads that count.
    size = np.nan_to_num(np.abs(local[:, 2]))
    load = local[size > max(_MIN_LOAD, 0.5 * size.max())]
    half = norm(corners[0] - corners[[1, 3]]) / 2
    beyond = np.abs(load[:, [4, 3]] / load[:, 2:3]) > half + margin
    return float(beyond.any(axis=1).mean()) if len(load) else 0.0


def _length_unit_factor(cop_distances: Array, diagonal: float) -> float:
    """The factor (0.001, 1 or 1000) that brings the centre of pressure to its plate's size."""
    if len(cop_distances) and np.median(cop_distances) > 10 * diagonal:
        return 1e-3
    return 1e3 if len(cop_distances) and 1e-6 < cop_distances.max() < diagonal / 1000 else 1.0


def _cop_polynomial(params: Parameters, index: int) -> Array:
    values = params.numbers("FORCE_PLATFORM:FPCOPPOLY")[12 * index :][:12]
    return values.reshape(2, 6) if len(values) == 12 else np.zeros((2, 6))


def _kistler_wrench(signals: Array, origin: Array, polynomial: Array, metre: float) -> Array:
    """Types 3, 6 and 7. ORIGIN holds the sensors' two offsets and their depth."""
    x12, x34, y14, y23, z1, z2, z3, z4 = signals.T
    a, b, depth = np.abs(origin)
    force = np.column_stack([x12 + x34, y14 + y23, z1 + z2 + z3 + z4])
    moment = [b * (z1 + z2 - z3 - z4), a * (z2 + z3 - z1 - z4), b * (x34 - x12) + a * (y14 - y23)]
    load = wrench(force, np.array([0, 0, depth]), np.column_stack(moment))
    if polynomial.any():
        # Kistler's correction for the bending of the top plate, in the file's unit of length.
        vertical = np.where(np.abs(force[:, 2]) > 10, force[:, 2], np.inf)
        point = (np.array([-load[:, 4], load[:, 3]]) / vertical).clip(-2 * max(a, b), 2 * max(a, b))
        shift = [
            np.polyval(c[:3], across**2) * along**3 + np.polyval(c[3:], across**2) * along
            for c, along, across in zip(polynomial, point / metre, point[::-1] / metre, strict=True)
        ]
        load[:, 3:5] -= metre * force[:, 2:] * np.column_stack([shift[1], -shift[0]])
    return load
