"""What a laboratory records: markers, force plates, other channels, events and the subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross, norm
from natgait.core.clock import true_clock
from natgait.core.records import Table

# The vertical force (N) above which a plate is loaded, as in most laboratories.
CONTACT_FORCE = 20.0
# Below this force (N), a file's centre of pressure is too noisy to judge its units or moments by.
MIN_COP_FORCE = 50.0


@dataclass(frozen=True, eq=False)
class Markers:
    """`positions` (frames, markers, 3) are in metres, with NaN for a gap. `time` is as printed."""

    time: Array
    names: tuple[str, ...]
    positions: Array
    rate: float

    @classmethod
    def of(cls, time: Array, names: Sequence[str], positions: Array, rate: float = 0) -> "Markers":
        """Markers from a file, in which (0, 0, 0) and a partial position also mean a gap."""
        gaps = np.asarray(~np.isfinite(positions).all(axis=2) | ~positions.any(axis=2))
        positions = np.where(gaps[:, :, None], np.nan, positions)
        if not rate:
            mean = (len(time) - 1) / (time[-1] - time[0]) if len(time) > 1 else 100.0
            rate = true_clock(time)[1] or float(mean)
        return cls(time, unique_names(names, (~gaps).sum(axis=0)), positions, rate)

    @property
    def seen(self) -> Mask:
        """(frames, markers)"""
        return np.asarray(~np.isnan(self.positions[:, :, 0]))

    @property
    def seen_names(self) -> list[str]:
        """The names of the markers that are seen in any frame."""
        return [self.names[index] for index in np.flatnonzero(self.seen.any(axis=0))]

    def rows(self, which: slice | Mask | Indices) -> "Markers":
        return replace(self, time=self.time[which], positions=self.positions[which])

    def only(self, which: Sequence[int]) -> "Markers":
        names = tuple(self.names[index] for index in which)
        return replace(self, names=names, positions=self.positions[:, list(which)])

    def mean(self) -> "Markers":
        """One frame, at the first time, with each marker's mean position."""
        counts = self.seen.sum(axis=0)[:, None]
        mean = np.nan_to_num(self.positions).sum(axis=0) / np.where(counts, counts, np.nan)
        return replace(self, time=self.time[:1], positions=mean[None])

    def to_table(self) -> Table:
        labels = tuple(f"{name}_{axis}" for name in self.names for axis in "xyz")
        return Table(self.time, labels, self.positions.reshape(len(self.time), len(labels)))


@dataclass(frozen=True, eq=False)
class Segments:
    """Each segment's `poses` (frames, 4, 4) by its name, in metres, with NaN for a gap."""

    time: Array
    poses: Mapping[str, Array]
    rate: float


@dataclass(frozen=True, eq=False)
class Plate:
    """`wrench` (samples, 6) is the load on the subject, in the lab's axes and about its origin.

    `corners` (4, 3), in metres, are in C3D's order where the file gives them. `foot` is "r" or "l"
    where the file says whose load this is. `zero` is when (s) the file says that it is empty, and
    `clipped` (samples,) where a channel is at the end of its range. Once a plate is cleaned, its
    gaps are zeros, and `lost` (samples,) marks those that were under load.
    """

    name: str
    time: Array
    wrench: Array
    corners: Array | None = None
    surface: Array | None = None  # A point (3,) of the surface, where there are no corners.
    type: int | None = None
    foot: str = ""
    zero: tuple[float, float] | None = None
    clipped: Mask | None = None
    lost: Mask | None = None

    @property
    def center(self) -> Array:
        if self.corners is not None:
            return np.asarray(self.corners.mean(axis=0))
        return np.zeros(3) if self.surface is None else self.surface

    @property
    def rate(self) -> float:
        return float((len(self.time) - 1) / np.ptp(self.time)) if len(self.time) > 1 else 1.0


@dataclass(frozen=True, eq=False)
class Footfall:
    """One contact of one plate. `foot` is "r", "l" or unknown. With a `flaw` it is not used."""

    plate: Plate
    run: slice
    foot: str = ""
    flaw: str = ""

    @property
    def span(self) -> tuple[float, float]:
        """When the vertical force is above 20 N."""
        time = self.plate.time[self.run][self.plate.wrench[self.run, 1] > CONTACT_FORCE]
        return float(time[0]), float(time[-1])

    @property
    def name(self) -> str:
        return f"plate {self.plate.name}, {self.span[0]:.2f} to {self.span[1]:.2f} s"


def plate_pose(corners: Array) -> Array:
    """The 4x4 pose of a plate's surface, whose corners are at +x+y, -x+y, -x-y and +x-y."""
    x, y = np.array([[1, -1, -1, 1], [1, 1, -1, -1]]) @ corners
    z = cross(x, y)
    axes = np.array([x, cross(z, x), z])
    pose = np.eye(4)
    pose[:3] = np.column_stack([*(axes / norm(axes)[:, None]), corners.mean(axis=0)])
    return pose


@dataclass(frozen=True, order=True)
class Event:
    time: float
    label: str
    context: str = ""


@dataclass(frozen=True)
class Subject:
    """`mass` in kg, `height` in m. `measures` are other stored numbers, by lower-case name."""

    mass: float | None = None
    height: float | None = None
    sex: str | None = None
    measures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Capture:
    """One recording. `computed` holds a C3D file's angles, moments and the like, in its units.

    `analog_units` go with the columns of `analogs`. `up` is the file's own word on that axis, such
    as "+Z". `in_opensim_axes` is true of data that came from one of OpenSim's formats.
    Where the markers are made from `segments`, `neutral` is how they stand, in OpenSim's axes.
    `footfalls` are the plates' contacts, once they have been given to the feet.
    """

    path: Path
    format: str
    markers: Markers | None = None
    plates: tuple[Plate, ...] = ()
    analogs: Table | None = None
    analog_units: tuple[str, ...] = ()
    computed: Markers | None = None
    events: tuple[Event, ...] = ()
    subject: Subject = Subject()
    units: str = "m"
    up: str = ""
    in_opensim_axes: bool = False
    companions: tuple[Path, ...] = ()
    segments: Segments | None = None
    neutral: Markers | None = None
    footfalls: tuple[Footfall, ...] = ()

    @property
    def has_foot_contacts(self) -> bool:
        """Whether some contact of a plate is the measurement of one foot."""
        return any(not fall.flaw for fall in self.footfalls)


def unique_names(names: Sequence[str], merit: Indices | None = None) -> tuple[str, ...]:
    """Names made distinct by _2, _3.. Of namesakes, the one with most `merit` keeps the name."""
    result, taken = list(names), set(names)
    given: set[str] = set()
    for index in np.argsort(-merit, kind="stable") if merit is not None else range(len(names)):
        name, number = names[index], 1
        while name in given or (number > 1 and name in taken):
            number += 1
            name = f"{names[index]}_{number}"
        given.add(name)
        result[index] = name
    return tuple(result)
