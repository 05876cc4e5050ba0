"""What a static trial says of its subject."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natgait.converters.axes import to_opensim_axes
from natgait.converters.plates import UP, distance_outside, preprocess_plate
from natgait.converters.sides import low_markers, nan_quantile
from natgait.core.arrays import norm
from natgait.core.capture import CONTACT_FORCE, Capture, Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, KINETICS
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.models.model import STANDARD_GRAVITY

# The stored mass may differ by this fraction from the plates', chosen to allow for clothes.
_MASS_TOLERANCE = 0.05
# Two files of one session store the same mass, but for this fraction of rounding or reweighing.
_SAME_SUBJECT_MASS_TOLERANCE = 0.03
# A foot's marker may overhang a plate by this much (m), as it stands off the skin.
_PLATE_MARGIN = 0.03
# The plates carry the whole weight only if this fraction of the feet's markers is over them.
_MIN_FRACTION_ON_PLATES = 0.9
# Markers that range over this distance (m) in a second sway more than quiet standing does.
_MAX_QUIET_SWAY = 0.03
# Beyond this distance (m), the subject is taken to be moving.
_MAX_SWAY = 0.1


@dataclass(frozen=True, eq=False)
class StaticTrial:
    """`markers` hold one frame: the mean of the stillest second, from `start` to `end` (s)."""

    capture: Capture
    markers: Markers
    start: float
    end: float

    @property
    def path(self) -> Path:
        return self.capture.path

    def mass(self, notes: Notes) -> float | None:
        """The mass (kg) that the file stores, or else that its plates weigh."""
        stored, weighed = self.capture.subject.mass, self._mass_on_plates()
        if stored and weighed and abs(weighed / stored - 1) > _MASS_TOLERANCE:
            notes.warn(
                "static-mass-mismatch",
                f"{self.path.name} stores a mass of {stored:g} kg, and its plates weigh "
                f"{weighed:.1f} kg",
                "Give the true one with --mass",
                quantities=KINETICS,
                is_cause=True,
            )
        if mass := stored or weighed:
            source = "stored in" if stored else "weighed by the plates of"
            notes.infer(f"the mass is {mass:.1f} kg, as {source} {self.path.name} (--mass)")
        return mass

    def _mass_on_plates(self) -> float | None:
        with blame(self.path):
            plates = [
                preprocess_plate(plate, self.capture.markers, None, Notes())
                for plate in self.capture.plates
            ]
        still = [(p.time >= self.start) & (p.time <= self.end) for p in plates]
        if any(
            p.lost[rows].any() for p, rows in zip(plates, still, strict=True) if p.lost is not None
        ):
            return None
        loads = [
            float(np.interp(np.linspace(self.start, self.end, 100), p.time, p.wrench[:, 1]).mean())
            for p in plates
        ]
        loaded = [plate for plate, load in zip(plates, loads, strict=True) if load > CONTACT_FORCE]
        if not loaded or any(plate.corners is None for plate in loaded):
            return None
        feet = self.markers.positions[0, low_markers(self.markers, UP)]
        on_plates = (
            np.min([distance_outside(plate, feet) for plate in loaded], axis=0) < _PLATE_MARGIN
        )
        if not len(feet) or on_plates.mean() < _MIN_FRACTION_ON_PLATES:
            return None
        return sum(load for load in loads if load > CONTACT_FORCE) / -STANDARD_GRAVITY[1]


def static_of(capture: Capture, up: str | None, notes: Notes) -> StaticTrial:
    """Average the stillest second of a static trial, in OpenSim's axes. `up` is its up axis."""
    if capture.neutral is not None:
        capture, up = replace(capture, markers=capture.neutral, plates=()), "+Y"
    capture, path = to_opensim_axes(capture, Notes(), up), capture.path
    markers = capture.markers
    if markers is None or not markers.seen.any():
        raise InputError("holds no markers", path)
    width = min(len(markers.time), max(1, round(markers.rate)))
    windows = [
        markers.rows(slice(first, first + width))
        for first in range(0, len(markers.time) - width + 1, max(1, width // 2))
    ]

    def sway(window: Markers) -> float:
        spread = norm(nan_quantile(window.positions, 0.95) - nan_quantile(window.positions, 0.05))
        return float(np.median(spread[~np.isnan(spread)])) if window.seen.any() else np.inf

    best = min(
        windows,
        key=lambda window: (
            sway(window) > _MAX_QUIET_SWAY,
            -window.seen.any(axis=0).sum(),
            sway(window),
        ),
    )
    if sway(best) > _MAX_SWAY:
        raise InputError(
            f"is no static trial: its markers move by {sway(best):.2f} m in its stillest second",
            path,
        )
    if sway(best) > _MAX_QUIET_SWAY:
        notes.warn(
            "static-sway",
            f"the subject sways by {100 * sway(best):.0f} cm in the stillest second of {path.name}",
            "Give --static a stiller trial if there is one",
            quantities=ANGLES_AND_MOMENTS,
        )
    return StaticTrial(capture, best.mean(), float(best.time[0]), float(best.time[-1]))


def subject_mass(
    given: float | None, trial: Capture, static: StaticTrial | None, notes: Notes
) -> float | None:
    """The mass (kg) that is `given`, or else the static trial's, or else the trial's."""
    mass = given or (static.mass(notes) if static else None)
    if (
        static
        and (static_mass := static.capture.subject.mass)
        and abs((trial.subject.mass or static_mass) / static_mass - 1)
        > _SAME_SUBJECT_MASS_TOLERANCE
    ):
        notes.warn(
            "static-other-subject",
            f"the static trial may be another person's, since {static.path.name} stores a mass of "
            f"{static_mass:g} kg and {trial.path.name} one of {trial.subject.mass:g} kg",
            "Check --static",
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
    if mass is None and (mass := trial.subject.mass):
        notes.infer(f"the mass is {mass:.1f} kg, as stored in {trial.path.name} (--mass)")
    return mass
