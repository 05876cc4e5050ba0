"""The user's choices, each declared once for Python, the command line and STUDY.toml.

None leaves a choice to natgait. This module imports nothing slow, since `--help` needs it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_type_hints

from natgait.core.errors import InputError, PathArg, listing

AngleUnit = Literal["degrees", "radians"]
Measurements = Mapping[str, float] | PathArg | None
NameMap = Mapping[str, str] | PathArg | None

WITH_PLATES = ("fit", "measured", "cfp")
WITHOUT_PLATES = ("estimate", "kinematic", "sta", "linear", "unilateral", "three-point", "contact")


@dataclass(frozen=True)
class Form:
    """How an option is written. `kind` is float, str or bool, or None if only `pairs` will do.

    `pairs` are the types of a table's keys and values. If `is_file`, its text may name a file.
    """

    kind: type | None
    metavar: str
    help: str
    pairs: tuple[type, type] | None = None
    is_file: bool = False
    flag: str = ""  # On the command line, where that is not the option's name.
    default: bool | None = None


def _option(kind: type | None, metavar: str, help: str, **more: Any) -> Any:
    form = Form(kind, metavar, help, **more)
    return field(default=form.default, metadata={"form": form})


@dataclass(frozen=True)
class SubjectOptions:
    """The subject. All but the mass size only a built-in body."""

    mass: float | None = _option(
        float, "KG", "The subject's mass. By default, the files' or what the plates weigh."
    )
    height: float | None = _option(float, "M", "The subject's height.")
    sex: str | None = _option(str, "female|male", "Whose inertia table to use.")
    inertia: str | None = _option(
        str, "de-leva|thesis", "De Leva's inertia table (the default), or Pamies-Vila's."
    )
    measurements: Measurements = _option(
        str,
        "A=0.1,..|FILE",
        "Lengths and widths that were measured on the subject, in metres.",
        pairs=(str, float),
        is_file=True,
    )


@dataclass(frozen=True)
class LabOptions:
    """The laboratory and its files."""

    units: str | None = _option(str, "mm|cm|m", "The file's unit of length.")
    up: str | None = _option(str, "AXIS", "The laboratory's up axis, such as +Z.")
    forward: str | None = _option(str, "AXIS", "The walking direction, such as -X.")
    subject: str | None = _option(str, "NAME", "Whose markers to take, if a file has several.")
    plate_feet: Mapping[int, str] | None = _option(
        None, "1=r,2=l", "The foot on each plate.", pairs=(int, str)
    )


@dataclass(frozen=True)
class MarkerOptions:
    """The markers."""

    marker_set: PathArg | None = _option(
        str,
        "NAME|FILE",
        "The trial's marker set, or an OpenSim MarkerSet to add to your model.",
        is_file=True,
    )
    names: NameMap = _option(
        str,
        "A=B,..|FILE",
        "The model's names for the recording's markers.",
        pairs=(str, str),
        is_file=True,
        flag="--map",
    )
    weights: Mapping[str, float] | None = _option(
        None, "A=5,..", "Markers' weights; 1 by default.", pairs=(str, float)
    )


@dataclass(frozen=True)
class FilterOptions:
    """The smoothing of the motion and the plates."""

    filter: str | None = _option(str, "KIND", "butterworth (the default), ssa or spline.")
    lowpass: float | None = _option(
        float,
        "HZ",
        "The motion's cutoff, or 0 for none. By default 6; 8 for a built-in body, 15 for a jump.",
    )
    plate_lowpass: float | None = _option(
        float, "HZ", "The plates' cutoff, or 0 for none. By default 15 if they vibrate, else none."
    )
    bezier: bool = _option(bool, "", "Fit one Bezier curve to each angle.", default=False)
    balance: bool = _option(
        bool,
        "",
        "Shift the body by millimetres to keep it over its feet; not for fit, measured, estimate.",
        default=True,
    )


@dataclass(frozen=True)
class DynamicsOptions:
    """The dynamics."""

    sharing: str | None = _option(
        str,
        "METHOD",
        "fit (the default), measured or cfp; without plates estimate (the default), kinematic, "
        "sta, linear, unilateral, three-point or contact.",
    )
    start: float | None = _option(float, "T", "The first time to report, in seconds.")
    end: float | None = _option(float, "T", "The last time to report, in seconds.")
    right_foot: str | None = _option(str, "BODY", "The right foot's body, if it is not found.")
    left_foot: str | None = _option(str, "BODY", "The left foot's body, if it is not found.")
    keep_estimated: bool = _option(
        bool,
        "",
        "Keep the moments and powers of gait cycles off the plates beside the measured ones.",
        default=False,
    )

    def __post_init__(self) -> None:
        if self.sharing not in (None, *(methods := WITH_PLATES + WITHOUT_PLATES)):
            raise InputError(f"sharing is '{self.sharing}'; it must be one of {listing(methods)}")
        if any(time is not None and math.isnan(time) for time in (self.start, self.end)):
            raise InputError("the start and the end must be numbers")

    @property
    def reads_plates(self) -> bool:
        return self.sharing in (None, *WITH_PLATES)

    @property
    def span(self) -> tuple[float | None, float | None]:
        return self.start, self.end


@dataclass(frozen=True)
class MotionOptions:
    """A motion file."""

    angles: AngleUnit | None = _option(
        str, "degrees|radians", "The unit of its angles, if its header is wrong or silent."
    )
    hold_missing: bool = _option(
        bool, "", "Hold coordinates that have no column at their defaults.", default=False
    )

    def __post_init__(self) -> None:
        if self.angles not in (None, "degrees", "radians"):
            raise InputError(f"angles is '{self.angles}'; it must be degrees or radians")


@dataclass(frozen=True)
class MuscleOptions:
    """Muscle forces."""

    exponent: float | None = _option(
        float, "P", "The power of the activations whose sum is least. By default 2."
    )
    passive_force: bool = _option(bool, "", "Count the fibres' passive force.", default=False)
    elastic_tendon: bool = _option(bool, "", "Let the tendons stretch.", default=False)


@dataclass(frozen=True)
class ChannelOptions:
    """The analog channels."""

    emg: str | Sequence[str] | None = _option(
        str, "A,B*,..|none", "The EMG channels. By default, those in volts with a muscle's name."
    )


@dataclass(frozen=True)
class KneeOptions:
    """The built-in full body's knees."""

    knee_correction: bool = _option(
        bool,
        "",
        "Turn the full body's knee axes so that flexion in swing does not show as valgus.",
        default=True,
    )


@dataclass(frozen=True)
class Options:
    subject: SubjectOptions
    lab: LabOptions
    markers: MarkerOptions
    filter: FilterOptions
    dynamics: DynamicsOptions
    motion: MotionOptions
    muscle: MuscleOptions
    channels: ChannelOptions
    knee: KneeOptions

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """The options among `given`, which is a function's arguments or a study's settings."""
        return cls(
            *(
                record(**{own.name: given[own.name] for own in fields(record) if own.name in given})
                for record in RECORDS
            )
        )


RECORDS: tuple[Any, ...] = tuple(get_type_hints(Options).values())
FORMS: dict[str, Form] = {
    own.name: own.metadata["form"] for record in RECORDS for own in fields(record)
}
