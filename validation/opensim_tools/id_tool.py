"""OpenSim's inverse dynamics tool, run on natgait's solver."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from natgait.bridge.osim.reader import read_osim
from natgait.bridge.setups.external_loads import ExternalLoads
from natgait.bridge.setups.id_setup import IdSetup, read_id_setup
from natgait.bridge.tables.storage import read_storage
from natgait.converters.loads import wrenches_by_body
from natgait.converters.motion import (
    missing_coordinates,
    opensim_angle_unit,
    to_coordinates,
    unwrap_angles,
)
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.core.records import Load, Loads, State, Table
from natgait.models.feet import leg_coordinates
from natgait.models.force_set import Forces
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import solve
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.signals.smoothing import differentiate, require_frames
from natgait.validation.opensim_tools import sampling
from natgait.validation.opensim_tools.forces import acting_forces, internal_forces
from natgait.validation.opensim_tools.mechanics import opensim_forces, tilted_joints
from natgait.validation.opensim_tools.tool_loads import tool_loads


@dataclass(frozen=True)
class IdJob:
    """A setup with its inputs read and checked. `motion` is as read; `smooth` is as filtered."""

    path: Path
    setup: IdSetup
    model: Model
    motion: Table
    smooth: Table
    spec: ExternalLoads | None
    loads: list[Load]
    acting: Forces

    @property
    def inputs(self) -> list[Path]:
        loads = [self.spec.path, self.spec.data] if self.spec else []
        return [self.path, self.setup.model, self.setup.motion, *loads]

    @property
    def time(self) -> Array:
        """The times of the tool's output."""
        return self.smooth.time[sampling.output_rows(self.smooth.time, *self.setup.time_range)]


@dataclass(frozen=True)
class ToolFrames:
    """The state and the loads as the tool has them at `time`."""

    job: IdJob
    time: Array

    @cached_property
    def state(self) -> State:
        return differentiate(self.job.smooth, self.time)

    @cached_property
    def poses(self) -> Array:
        return solve(self.job.model, self.state, {}, coupled=False).poses

    @cached_property
    def wrenches(self) -> Loads:
        loads = [sampling.sample_load(load, self.time) for load in self.job.loads]
        with blame(self.job.spec.data if self.job.spec else None):
            return wrenches_by_body(loads, self.job.model, self.poses)

    @cached_property
    def internal(self) -> Array:
        """(frames, coordinates): the share of the model's own forces."""
        acting, (values, speeds, _) = self.job.acting, self.state
        if not (acting.controlled or acting.passive):
            return np.zeros_like(values)
        with blame(self.job.setup.model):
            return internal_forces(acting, Posture(self.job.model, values), speeds, self.time)

    def forces(self, *, knee: bool = True, ball: bool = True) -> Table:
        model = self.job.model
        forces = opensim_forces(
            model, self.state, self.wrenches, self.poses, self.internal, knee=knee, ball=ball
        )
        return Table(self.time, model.force_labels(), forces)


def read_job(
    path: Path,
    notes: Notes,
    model_path: Path | None = None,
    angles: AngleUnit | None = None,
    motion_path: Path | None = None,
) -> IdJob:
    """Read a setup and its inputs as OpenSim does, and refuse what it would turn into nonsense."""
    setup = read_id_setup(path, notes, model_path, motion_path)
    model = read_osim(setup.model, notes)
    with blame(setup.model):
        acting = acting_forces(model, setup.exclude, notes)
    if tilted := tilted_joints(model):
        notes.warn(
            "tilted-joint-speeds",
            f"OpenSim's speeds ignore the fixed rotation in {listing(tilted)}, and natgait's do "
            "not, so their numbers will differ",
            "Use `natgait validate` to see by how much",
        )
    table = sampling.declared_table(read_storage(setup.motion, notes))
    require_frames(table)
    _check_columns(table, model, notes)
    motion = to_coordinates(table, model, notes, angles=angles, assumed=opensim_angle_unit(table))
    if jumping := unwrap_angles(motion, model)[1]:
        notes.warn(
            "angle-wraps",
            f"{motion.name}: {listing(jumping)} jump by a whole turn, which gives spikes here as "
            "in OpenSim; `natgait id` takes such jumps out",
            grade=Grade.WRONG,
        )
    start, end = max(setup.time_range[0], motion.time[0]), min(setup.time_range[1], motion.time[-1])
    if start > end:
        raise InputError(
            f"<time_range> lies outside the motion, {motion.time[0]:g} to {motion.time[-1]:g} s",
            path,
        )
    spec, loads = None, list[Load]()
    if setup.loads is not None:
        spec, loads = tool_loads(setup.loads, path, model, motion, (start, end), notes)
    with blame(path):
        job = IdJob(
            path,
            setup,
            model,
            motion,
            sampling.lowpass_filter(motion, setup.lowpass),
            spec,
            loads,
            acting,
        )
    if len(job.smooth.time) > 6 * len(motion.time):
        notes.warn(
            "uneven-times",
            f"{motion.name}: its times are uneven, and OpenSim resamples at its shortest step, so "
            f"{len(motion.time)} rows become {len(job.time)}, with spikes around that step",
            "Remove the stray rows, or use `natgait id`",
        )
    if max(motion.time[0] - job.time[0], job.time[-1] - motion.time[-1]) > 1.5 / motion.rate:
        notes.warn(
            "filter-padding",
            f"the rows outside {motion.time[0]:g} to {motion.time[-1]:g} s are the filter's "
            "padding, which OpenSim also writes; they mean nothing. Set <time_range>",
        )
    return job


def _check_columns(table: Table, model: Model, notes: Notes) -> None:
    """OpenSim holds a coordinate without a column still: harmless for a wrist, not for a knee."""
    if any(label.endswith("/value") for label in table.labels):
        raise InputError(
            "names its columns by state paths, which OpenSim's tool does not match, so it would "
            "hold the model still; `natgait id` reads them",
            table.path,
        )
    missing = missing_coordinates(table, model)
    if not missing:
        return
    names = listing(model.coordinate_names[index] for index in missing)
    if set(missing) & set(leg_coordinates(model)) or 2 * len(missing) >= len(model.coordinate_set):
        raise InputError(
            f"does not fit the model '{model.name}': it has no column for {names}", table.path
        )
    notes.warn(
        "coordinates-missing",
        f"{table.name}: {names} have no column; as in OpenSim, they stay at their defaults",
        "Add their columns if they move in this trial",
    )
