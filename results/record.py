"""The record behind `natgait.Result`, from which every page, table and analysis starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from natgait.bridge.setups.external_loads import ExternalForce, ExternalLoads
from natgait.converters.loads import load_samples, wrenches_by_body
from natgait.core.arrays import Array, Indices, Mask, in_spans
from natgait.core.diagnostics import Diagnostic, Verdict, verdict_of
from natgait.core.errors import InputError
from natgait.core.geometry import wrench
from natgait.core.notes import Notes
from natgait.core.records import Load, State, Table
from natgait.models.feet import SIDE_NAMES, Foot, base_coordinates
from natgait.models.model import Model
from natgait.results.figures import Figures, InputFile
from natgait.results.trial import Trial
from natgait.solver.dynamics.inverse import body_poses, solve
from natgait.solver.dynamics.simulation_inputs import SimulationInputs
from natgait.solver.gait.biped import Gait
from natgait.solver.sharing.ground_reaction import GroundReaction
from natgait.solver.signals.smoothing import differentiate


@dataclass(frozen=True, eq=False)
class JointLoads:
    """The generalized `forces`, and each joint's net `reactions` and `powers`, in SI units."""

    forces: Table
    reactions: Table
    powers: Table


@dataclass(frozen=True, eq=False)
class ExternalLoadTables:
    """The loads that were `applied` and those that the `plates` measured, with OpenSim's columns.
    `forces` say on which bodies those act.
    """

    applied: Table | None = None
    plates: Table | None = None
    forces: tuple[ExternalForce, ...] = ()

    def sample(self, time: Array, measured: bool = False) -> list[Load]:
        """The applied loads, or the `measured` ones, at some of their times."""
        if (table := self.plates if measured else self.applied) is None:
            return []
        forces = tuple(force for force in self.forces if f"{force.force}x" in table.labels)
        rows = np.searchsorted(table.time, time - 1e-9)
        return load_samples(ExternalLoads(Path(), forces, Path()), table.rows(rows), Notes())

    def on_feet(self, time: Array, measured: bool = False) -> Array:
        """(2, frames, 6): the floor's wrench on each foot, in ground axes about the origin."""
        wrenches = np.zeros((2, len(time), 6))
        for load in self.sample(time, measured):
            for total, names in zip(wrenches, SIDE_NAMES.items(), strict=True):
                if load.name.lstrip("0123456789") in names:
                    total += wrench(load.force, load.point, load.torque)
        return wrenches


@dataclass(frozen=True, eq=False)
class ResultRecord:
    """An analysed trial. The trial's motion is whole; all else is at the frames asked for.

    `ground` is None for a model that does not stand free on two feet. A result that was read from
    a folder keeps that folder's `stored_summary`, so that saving it again loses nothing.
    """

    trial: Trial
    ground: GroundReaction | None
    joints: JointLoads
    external: ExternalLoadTables
    figures: Figures
    inputs: Mapping[str, InputFile] = field(default_factory=dict)
    inferences: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    stored_summary: Mapping[str, Any] | None = None

    @property
    def model(self) -> Model:
        return self.trial.model

    @property
    def feet(self) -> list[Foot]:
        return self.trial.feet

    @property
    def time(self) -> Array:
        return self.joints.forces.time

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.diagnostics)

    @property
    def warnings(self) -> list[str]:
        if self.stored_summary is not None:
            return list(self.stored_summary["warnings"])
        return [diagnostic.text for diagnostic in self.diagnostics]

    def rows(self, frames: Mask | Indices) -> "ResultRecord":
        """The same result at only these `frames`."""
        joints = JointLoads(*(table.rows(frames) for table in vars(self.joints).values()))
        return replace(self, joints=joints, ground=self.ground and self.ground.rows(frames))

    def with_emg(self, envelopes: Table | None) -> "ResultRecord":
        observed = replace(self.trial.observations, emg=envelopes)
        return replace(self, trial=replace(self.trial, observations=observed))

    @cached_property
    def trusted(self) -> Mask:
        """(frames,): all but those that a diagnostic excludes."""
        spans = [span for own in self.diagnostics if own.excludes_frames for span in own.times]
        return ~in_spans(self.time, spans)

    def valid_moments(self, side: str) -> Mask:
        """(frames,): the trusted ones in which the "right" or "left" foot lacks no load."""
        if self.ground is None:
            return self.trusted
        missing = self.ground.missing[list(SIDE_NAMES.values()).index(side)]
        return np.asarray(self.trusted & ~missing)

    @property
    def coordinates(self) -> Array:
        """(frames, coordinates), in rad or m."""
        motion = self.trial.motion
        return motion.values[np.searchsorted(motion.time, self.time - 1e-9)]

    @cached_property
    def state(self) -> State:
        return differentiate(self.trial.motion, self.time)

    @cached_property
    def poses(self) -> Array:
        return body_poses(self.model, self.state.values)

    @cached_property
    def loads(self) -> dict[int, Array]:
        """Every applied wrench (frames, 6), by its body."""
        return wrenches_by_body(self.external.sample(self.time), self.model, self.poses)

    @cached_property
    def other_loads(self) -> dict[int, Array]:
        """The applied wrenches that are not the floor's."""
        loads = [load for load in self.external.sample(self.time) if load.name.startswith("load")]
        return wrenches_by_body(loads, self.model, self.poses)

    @property
    def plates(self) -> Array:
        """(2, frames, 6): each foot's measured wrench, in ground axes about the origin."""
        return self.external.on_feet(self.time, measured=True)

    @property
    def ground_reaction(self) -> GroundReaction:
        """The `ground`, for an analysis that cannot do without one."""
        if self.ground is None:
            raise InputError("its model does not stand on two feet")
        return self.ground

    @cached_property
    def gait(self) -> Gait:
        time = self.ground_reaction.time
        return Gait(time, solve(self.model, self.state, self.other_loads), self.feet)

    @cached_property
    def base(self) -> Mask:
        """(coordinates,): those that place the whole body, which no joint drives."""
        model, base = self.model, np.zeros(len(self.model.coordinate_set), bool)
        if self.feet:
            base[base_coordinates(model, self.feet[0])] = True
        else:  # A joint on the ground that both slides and turns carries a floating body.
            for span in (link.span for link in model.links if link.inboard < 0):
                base[span] = 0 < model.is_rotation()[span].sum() < len(base[span]) - 1
        return base

    def simulation_inputs(self, frames: Mask) -> SimulationInputs:
        """The torques and loads of some `frames`, as the inputs of a simulation."""
        base, forces = self.base, self.joints.forces.values[frames]
        on_floor = [b for foot in self.feet for b in foot.members if b in self.loads and base.any()]
        loads = {body: load[frames] for body, load in self.loads.items()}
        return SimulationInputs(
            self.model, self.trial.motion, self.time[frames], forces, loads, base, on_floor
        )
