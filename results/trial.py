"""A trial: a model, its motion, the measured loads, and what was observed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import numpy as np

from natgait.converters.loads import resample_load, wrenches_by_body
from natgait.core.arrays import Array, Mask
from natgait.core.capture import Footfall, Markers
from natgait.core.diagnostics import Span
from natgait.core.records import GROUND, Load, State, Table
from natgait.models.builtin.catalog import SEGMENTED_FOOT_MODELS
from natgait.models.feet import Foot, base_coordinates
from natgait.models.model import Model
from natgait.results.figures import FitChanges, MarkerErrors, PlateResidual
from natgait.solver.dynamics.inverse import Dynamics, solve
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.plate_contacts import Contacts, find_contacts
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.signals.smoothing import differentiate


class Settings(TypedDict, total=False):
    """The options as they were applied. Each workflow has some of them."""

    built_in: str | None
    filter: str
    lowpass: float | None
    bezier: bool
    balance: bool
    knee_correction: bool
    height: float | None
    sex: str | None
    inertia: str | None
    mass: float | None
    names: dict[str, str]
    weights: dict[str, float]
    angles: str | None
    hold_missing: bool
    speed: float
    period: float
    sharing: str
    start: float | None
    end: float | None
    right_foot: str | None
    left_foot: str | None
    keep_estimated: bool


@dataclass(frozen=True, eq=False)
class Observations:
    """What was recorded beside the loads, and how well the model follows it.

    `tracking` is the inverse kinematics that gave the motion, and is not stored. `subject` is the
    body that followed the `markers`, where that is not the trial's model. `marker_set` is the file
    of a set that was made out from the recording. `knees` is the cross-talk in swing before any
    correction, and is not stored either.
    """

    markers: Markers | None = None
    tracking: MarkerTracking | None = None
    marker_errors: MarkerErrors | None = None
    constraint_violation: float | None = None
    subject: Model | None = None
    marker_set: str | None = None
    emg: Table | None = None
    knees: tuple[CrossTalk, ...] = ()


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What a fit changed. `motion` is that before it.

    A fit to the plates also has that motion's generalized `forces` and its `residual` under the
    plates as measured, and the `contacts` that it held.
    """

    changes: FitChanges
    motion: Table
    forces: Table | None = None
    residual: PlateResidual | None = None
    contacts: Contacts | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """`motion` is smooth, on an even clock, and `loads` are as measured. `inputs` are the files
    that were read, by their role.

    The dynamics cover the `rows` of the motion, or all of them, and every property is at those
    frames. At the times `shared_plate`, a plate measured only the sum of both feet's loads.
    `footfalls` are the plates' contacts, where the loads come from plates that natgait read.
    `standing` (2, frames) gives the stances, where they are known beforehand.
    """

    title: str
    model: Model
    motion: Table
    loads: Sequence[Load] = ()
    inputs: Mapping[str, Path] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    observations: Observations = Observations()
    feet: list[Foot] = field(default_factory=list)
    rows: Mask | None = None
    shared_plate: tuple[Span, ...] = ()
    footfalls: Sequence[Footfall] = ()
    standing: Mask | None = None
    fit: FitRecord | None = None
    is_synthetic: bool = False
    mass_is_stated: bool = False

    @cached_property
    def frames(self) -> Mask:
        """(motion's rows,): those that the dynamics cover."""
        return np.ones(len(self.motion.time), bool) if self.rows is None else self.rows

    @cached_property
    def time(self) -> Array:
        return self.motion.time[self.frames]

    @cached_property
    def reported(self) -> Mask:
        """(frames,): those from the start to the end that the user asked for."""
        span = self.settings.get("start"), self.settings.get("end")
        return self.motion.within(*span)[self.frames]

    @property
    def is_free_standing(self) -> bool:
        """Whether the model has two feet, and a base that is free to move."""
        return bool(self.feet and base_coordinates(self.model, self.feet[0]))

    @property
    def has_segmented_feet(self) -> bool:
        return self.settings.get("built_in") in SEGMENTED_FOOT_MODELS

    @cached_property
    def state(self) -> State:
        return differentiate(self.motion).rows(self.frames)

    @cached_property
    def sampled_loads(self) -> list[Load]:
        motion = self.motion.rows(self.frames)
        return [sample_load(load, motion) for load in self.loads]

    @cached_property
    def foot_loads(self) -> list[list[Load]]:
        """The floor's measured loads on each foot."""
        return [floor_loads(self.sampled_loads, self.model, foot) for foot in self.feet]

    @cached_property
    def other_loads(self) -> list[Load]:
        return [x for x in self.sampled_loads if not any(x in own for own in self.foot_loads)]

    @cached_property
    def without_floor(self) -> Dynamics:
        """The dynamics under every load but the floor's."""
        free = solve(self.model, self.state, {})
        if not self.other_loads:
            return free
        loads = wrenches_by_body(self.other_loads, self.model, free.poses)
        return solve(self.model, self.state, loads)

    @cached_property
    def gait(self) -> Gait:
        return Gait(self.time, self.without_floor, self.feet)

    @cached_property
    def plates_by_body(self) -> list[dict[int, Array]]:
        """For each foot, the measured wrench (frames, 6) on each of its bodies."""
        poses = self.without_floor.poses
        return [wrenches_by_body(loads, self.model, poses) for loads in self.foot_loads]

    @cached_property
    def plates(self) -> Array:
        """(2, frames, 6): each foot's measured wrench, in ground axes about the origin."""
        nothing = np.zeros((len(self.time), 6))
        return np.array([sum(parts.values(), nothing) for parts in self.plates_by_body])

    @cached_property
    def contacts(self) -> Contacts:
        """Where each foot stands, and where a plate measures it."""
        return (self.fit and self.fit.contacts) or find_contacts(self.gait, self.plates)


def floor_loads(loads: Sequence[Load], model: Model, foot: Foot) -> list[Load]:
    """The loads that the floor puts on a foot.

    A pure torque is a device's. So is a force at a point fixed in the foot, unless there is no
    other.
    """
    names = [model.body_names[body] for body in foot.members]
    own = [x for x in loads if x.body in names and (x.force.any() or not x.torque.any())]
    return [load for load in own if load.point_frame == GROUND] or own


def frames_with_loads(motion: Table, loads: Sequence[Load]) -> Mask:
    """The frames in which all these loads were recorded."""
    start = max((load.time[0] for load in loads), default=-math.inf)
    end = min((load.time[-1] for load in loads), default=math.inf)
    slack = 1.01 / motion.rate + 1e-9
    return (motion.time >= start - slack) & (motion.time <= end + slack)


def sample_load(load: Load, motion: Table) -> Load:
    """The load at the motion's frames; zero where it was not recorded."""
    at_frames, known = resample_load(load, motion.time), frames_with_loads(motion, [load])[:, None]
    return replace(at_frames, force=at_frames.force * known, torque=at_frames.torque * known)


def title_of(path: Path) -> str:
    """Labs name every trial's files alike and tell them apart by folder, or the other way round."""
    return f"{path.absolute().parent.name}/{path.stem}"
