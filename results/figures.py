"""The figures that describe a result, in SI units and radians. docs/results.md defines each.

A field's name is its key in summary.json, where a field that is None is left out.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from natgait.core.records import Table
from natgait.solver.gait.strides import FootEvent, GaitMeasures
from natgait.solver.kinematics.tracking import marker_summary

F = TypeVar("F")


class _Figure(Struct, frozen=True, omit_defaults=True):
    pass


class InputFile(_Figure, frozen=True):
    name: str
    sha256: str


class Size(_Figure, frozen=True):
    rms: float
    max: float


class BeforeAfter(_Figure, frozen=True):
    before: float
    after: float


class MarkerError(Size, frozen=True):
    frames: int


class MarkerErrors(Size, frozen=True):
    markers: dict[str, MarkerError]

    @property
    def worst(self) -> str:
        """The marker that comes furthest from the model."""
        return max(self.markers, key=lambda name: self.markers[name].max)


class Residual(_Figure, frozen=True):
    """The force (N) and the moment (N m) that the base's coordinates must supply."""

    force_rms: float
    force_max: float
    moment_rms: float
    moment_max: float


class PlateResidual(Residual, frozen=True):
    """The residual under the plates as they were measured, and the `mass` that they carry."""

    mass: float
    peak_plate_force: float
    mass_center_height: float

    @property
    def guidance(self) -> tuple[float, float]:
        """The force (N) and moment (N m) that Hicks et al. (2015) allow: 5% of the peak force, and
        1% of that force times the height of the centre of mass.
        """
        force = self.peak_plate_force
        return 0.05 * force, 0.01 * force * self.mass_center_height


class Phase(_Figure, frozen=True):
    """A run of frames that are alike in their contacts and in the `source` of their loads."""

    start: float
    end: float
    support: str
    on_floor: list[str]
    on_plate: list[str]
    source: str
    consistent: bool
    residual: Residual
    origin: dict[str, str] | None = None


class PlateError(_Figure, frozen=True):
    """The applied loads against the plates', by component."""

    frames: int
    rmse: dict[str, float]
    nrmse: dict[str, float]
    rrmse: dict[str, float]
    push_off: float | None = None
    pressure_center_rmse: float | None = None


class EventError(FootEvent, frozen=True):
    """A plate's event, and how much later (s) the motion has it; None if it is missed."""

    delay: float | None


class SegmentChange(_Figure, frozen=True):
    mass: BeforeAfter
    center_shift: list[float]
    size: float


class PlateDrift(_Figure, frozen=True):
    force_max: float
    share: float


class FitChanges(_Figure, frozen=True):
    """What a fit changed of the body and its motion. So many `trials` share that body."""

    mass: BeforeAfter
    segments: dict[str, SegmentChange]
    marker_offsets: dict[str, list[float]]
    body_moved: Size
    angles: dict[str, Size]
    unseen: list[str]
    plate_drift: PlateDrift
    trials: int
    marker_rms: BeforeAfter | None = None


class Constraint(_Figure, frozen=True):
    broken_by: float
    tolerance: float
    unit: str


class Prediction(_Figure, frozen=True):
    effort: float
    constraints: dict[str, Constraint]
    coefficients: dict[str, list[float]]

    @property
    def is_feasible(self) -> bool:
        return all(own.broken_by <= own.tolerance for own in self.constraints.values())


class Figures(_Figure, frozen=True):
    phases: tuple[Phase, ...] = ()
    residual: Residual | None = None
    gait: GaitMeasures | None = None
    floor_height: float | None = None
    plates_against_motion: PlateResidual | None = None
    plate_errors: dict[str, PlateError] | None = None
    event_errors: list[EventError] | None = None
    marker_errors: MarkerErrors | None = None
    constraint_violation: float | None = None
    prediction: Prediction | None = None


def figure(values: Mapping[str, Any], kind: type[F]) -> F:
    """The figure of that `kind` with these `values`, which may be numpy's numbers."""
    return msgspec.convert(plain_data(values), kind)


def plain_data(value: Any) -> Any:
    """`value` in the types that JSON has."""
    return msgspec.to_builtins(value, enc_hook=lambda x: str(x) if isinstance(x, str) else x.item())


def marker_errors(errors: Table) -> MarkerErrors:
    """From each marker's distance (m) from the model over time."""
    return figure(marker_summary(errors), MarkerErrors)
