"""An Analyze setup's inputs, in the states that OpenSim's tool steps through."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from natgait.bridge.osim.component_reader import read_force_files
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.setups.analyze_setup import AnalyzeSetup, read_controls
from natgait.bridge.tables.storage import read_storage
from natgait.converters.loads import wrenches_by_body
from natgait.converters.motion import missing_coordinates, opensim_angle_unit, to_coordinates
from natgait.core.arrays import Array, Indices
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit
from natgait.core.records import Load, Loads, State, Table
from natgait.core.splines import natural_spline
from natgait.models.feet import leg_coordinates
from natgait.models.force_set import Forces
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.constraints import admissible_motions, coupler_basis, loop_errors
from natgait.solver.dynamics.inverse import Dynamics, generalized_forces, solve
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.constrained_ik import assemble
from natgait.solver.muscles.applied_loads import Actuation, AppliedLoads, passive_loads
from natgait.solver.muscles.fibres import FiberState, HillMuscles
from natgait.solver.muscles.paths import Paths
from natgait.solver.signals.smoothing import differentiate, require_frames
from natgait.validation.opensim_tools import sampling
from natgait.validation.opensim_tools.forces import default_state, has_fiber_state
from natgait.validation.opensim_tools.mechanics import has_ball_speeds, with_knee_term
from natgait.validation.opensim_tools.paths import OpenSimPaths
from natgait.validation.opensim_tools.tool_loads import tool_loads


@dataclass(frozen=True, eq=False)
class AnalyzeJob:
    """`state` is at `time`, the tool's whole padded clock, of which it analyses the `rows`.

    `given_states` has the other states that a file gave, by "muscle/activation" and the like.
    """

    setup: AnalyzeSetup
    model: Model
    forces: Forces
    loops: list[Loop]
    time: Array
    state: State
    rows: Indices
    given_states: Mapping[str, Array]
    loads: list[Load]
    inputs: list[Path]

    def analysis_rows(self, step: int) -> Indices:
        """The rows of an analysis with this interval. The first and the last always count."""
        return np.union1d(self.rows[self.rows % step == 0], self.rows[[0, -1]])


def read_analyze_job(setup: AnalyzeSetup, angles: AngleUnit | None, notes: Notes) -> AnalyzeJob:
    model = read_osim(setup.model, notes)
    with blame(setup.model):
        forces = read_force_files(model, setup.force_files, setup.replaces_forces, notes)
        loops = model.loops()
    if balls := [joint.name for joint in model.joints if has_ball_speeds(joint)]:
        notes.warn(
            "ball-joint-rates",
            f"OpenSim takes the angles' rates of {listing(balls)} for an angular velocity, and "
            "natgait does not, so their numbers will differ",
            "Use `natgait validate` to see by how much",
        )
    table = sampling.declared_table(read_storage(setup.motion, notes))
    require_frames(table)
    _require_columns(table, model, notes)
    motion = to_coordinates(table, model, notes, angles=angles, assumed=opensim_angle_unit(table))
    start, end = max(setup.time_range[0], motion.time[0]), min(setup.time_range[1], motion.time[-1])
    if start > end:
        span = f"{motion.time[0]:g} to {motion.time[-1]:g} s"
        raise InputError(f"its times lie outside the motion, {span}", setup.path)
    with blame(setup.path):
        smooth = motion if setup.has_states else sampling.lowpass_filter(motion, setup.lowpass)
    given_states = states_by_name(table) if setup.has_states else {}
    speeds = _speeds(setup, model, smooth, table, notes)
    state = State(smooth.values, speeds, natural_spline(smooth.time, speeds, 5)(smooth.time, 1))
    inputs = [setup.model, setup.motion, *setup.force_files]
    loads: list[Load] = []
    if setup.loads is not None:
        spec, loads = tool_loads(setup.loads, setup.path, model, motion, (start, end), notes)
        inputs += [spec.path, spec.data]
    rows = np.arange(len(smooth.time))[sampling.output_rows(smooth.time, start, end)]
    return AnalyzeJob(
        setup, model, forces, loops, smooth.time, state, rows, given_states, loads, inputs
    )


def _require_columns(table: Table, model: Model, notes: Notes) -> None:
    if missing := missing_coordinates(table, model):
        names = listing(model.coordinate_names[index] for index in missing)
        if set(missing) & set(leg_coordinates(model)):
            raise InputError(f"does not fit the model: it has no column for {names}", table.path)
        notes.warn(
            "coordinates-missing",
            f"{table.name}: {names} have no column; as in OpenSim, they stay at their defaults",
            "Add their columns if they move in this trial",
        )


def states_by_name(table: Table) -> dict[str, Array]:
    """By the last two parts of each name, however the release that wrote it spelt them."""
    names = (x.removesuffix("_u") + "/speed" if x.endswith("_u") else x for x in table.labels)
    keys = (
        "/".join((x if "/" in x else "/".join(x.rsplit(".", 1))).split("/")[-2:]) for x in names
    )
    return dict(zip(keys, table.values.T, strict=True))


def _speeds(setup: AnalyzeSetup, model: Model, smooth: Table, read: Table, notes: Notes) -> Array:
    """Those that a file gives, and else those of the motion's spline."""
    speeds = differentiate(smooth).speeds.copy()
    if not setup.has_states and setup.speeds is None:
        return speeds
    table = read if setup.speeds is None or setup.has_states else read_storage(setup.speeds, notes)
    given = (
        states_by_name(table)
        if setup.has_states
        else dict(zip(table.labels, table.values.T, strict=True))
    )
    factors = np.where(model.is_angle() & (opensim_angle_unit(table) == "degrees"), np.pi / 180, 1)
    for c, name in enumerate(model.coordinate_names):
        keys = [f"{name}/speed", *([] if setup.has_states else [name, f"{name}_u"])]
        for own in [given[key] for key in keys if key in given][:1]:
            speeds[:, c] = factors[c] * np.interp(smooth.time, table.time, own)
    if not np.isfinite(speeds).all():
        raise InputError("has a speed that is NaN or blank", table.path)
    return speeds


@dataclass(frozen=True, eq=False)
class AnalysisFrames:
    """The state and the loads in some `rows` of a job.

    With `quirks`, OpenSim's departures from exact mechanics are kept.
    """

    job: AnalyzeJob
    rows: Indices
    quirks: bool = True

    @property
    def model(self) -> Model:
        return self.job.model

    @cached_property
    def time(self) -> Array:
        return self.job.time[self.rows]

    @cached_property
    def state(self) -> State:
        """The motion with its locks, couplers and loops holding."""
        model, loops = self.model, self.job.loops
        locked = np.array([c.locked for c in model.coordinate_set])
        values, speeds, changes = (part[self.rows] * ~locked for part in self.job.state)
        values = assemble(model, loops, values + model.defaults() * locked)
        if loops:
            basis = admissible_motions(loops, Posture(model, values), model.is_free())
            speeds = (basis @ np.linalg.pinv(basis, 1e-9) @ speeds[:, :, None])[:, :, 0]
        return couplers.enforce(model, State(values, speeds, changes))

    @cached_property
    def posture(self) -> Posture:
        return Posture(self.model, self.state.values)

    @cached_property
    def sampled_loads(self) -> list[Load]:
        return [sampling.sample_load(load, self.time) for load in self.job.loads]

    @cached_property
    def external_loads(self) -> Loads:
        poses = self.posture.poses[:, :-1]
        loads = wrenches_by_body(self.sampled_loads, self.model, poses)
        return with_knee_term(self.model, self.state, loads, poses) if self.quirks else loads

    @property
    def _path_type(self) -> type[Paths]:
        return OpenSimPaths if self.quirks else Paths

    @cached_property
    def actuation(self) -> Actuation:
        actuators = self.job.forces.controlled
        paths = self._path_type.of(self.model, actuators)
        return Actuation.of(actuators, paths, self.posture)

    @cached_property
    def passive(self) -> AppliedLoads:
        with blame(self.job.setup.model):
            return passive_loads(
                self.job.forces.passive, self.posture, self.state.speeds, self.time, self._path_type
            )

    @cached_property
    def hill_muscles(self) -> HillMuscles:
        with blame(self.job.setup.model):
            return HillMuscles(self.job.forces.muscles)

    @cached_property
    def path_state(self) -> tuple[Array, Array]:
        """The muscles' path lengths (m) and their rates, each (frames, muscles)."""
        own, muscles = self.actuation.is_muscle, self.job.forces.muscles
        rates = self.actuation.rates(self.state.speeds)[:, own]
        if self.quirks and (
            twice := [m for m, x in enumerate(muscles) if len(self.model.active_wraps(x.path)) > 1]
        ):
            paths = OpenSimPaths(self.model, [muscles[m].path for m in twice])
            rates[:, twice] += paths.wrap_speed_errors(self.posture, self.state.speeds)
        return self.actuation.lengths[:, own], rates

    @cached_property
    def muscle_state(self) -> tuple[Array, FiberState, Array]:
        """The activations, the fibres and the tendons' forces: as the states file has them, or else
        by default; and in equilibrium if the setup asks for that.
        """
        muscles, given_states = self.job.forces.muscles, self.job.given_states
        activations, fibres = default_state(muscles, len(self.rows))
        for m, muscle in enumerate(muscles):
            for values, name in ((activations, "activation"), (fibres, "fiber_length")):
                if (own := given_states.get(f"{muscle.name}/{name}")) is not None:
                    values[:, m] = own[self.rows]
        least = [
            m.control_limits[0] if m.type != "DeGrooteFregly2016Muscle" else 0.0 for m in muscles
        ]
        activations = activations.clip(np.minimum(least, 0.01), 1)
        balanced = [self.job.setup.equilibrates or not has_fiber_state(m) for m in muscles]
        if any(balanced):
            fibres = np.where(
                balanced,
                self.hill_muscles.equilibrium_fiber_lengths(activations, *self.path_state),
                fibres,
            )
        return activations, *self.hill_muscles.contraction_dynamics(
            activations, fibres, *self.path_state
        )

    def actuator_forces(self) -> Array:
        """(frames, actuators): each one's force in its state, or under the setup's controls."""
        actuators, forces = self.job.forces.controlled, np.zeros(self.actuation.lengths.shape)
        if self.job.forces.muscles:
            forces[:, self.actuation.is_muscle] = self.muscle_state[2]
        if (path := self.job.setup.controls) is not None:
            controls = read_controls(path, self.time, Notes())
            for actuator in (x for x in self.job.forces.actuators if x.name in controls):
                forces[:, actuators.index(actuator)] = (
                    actuator.optimal_force * controls[actuator.name]
                )
        return forces

    def inverse_dynamics(self, state: State | None = None) -> Dynamics:
        """Inverse dynamics, couplers aside, of the motion or of another `state`."""
        return solve(self.model, state or self.state, self.external_loads, coupled=False)

    def forward_dynamics(self, loading: AppliedLoads) -> State:
        """The state with the accelerations that this `loading` and the external loads give."""
        model, (values, speeds, _), free = self.model, self.state, self.model.is_free()
        still, basis = np.zeros_like(values), coupler_basis(model, values, free)
        state = couplers.enforce(model, State(values, speeds, still))
        wanting = loading.forces - generalized_forces(
            model, state, self.external_loads, coupled=False
        )
        weight = generalized_forces(model, State(values, still, still), {}, coupled=False)
        inertia = [
            generalized_forces(model, State(values, still, unit), {}, coupled=False) - weight
            for unit in basis.transpose(2, 0, 1)
        ]
        matrix, vector = basis.mT @ np.stack(inertia, axis=2), basis.mT @ wanting[:, :, None]
        if loops := self.job.loops:
            slopes, ahead, behind = (
                loop_errors(loops, Posture(model, values + step * speeds))[1]
                for step in (0, 1e-6, -1e-6)
            )
            drift = (ahead - behind) / 2e-6 @ speeds[:, :, None] + slopes @ state.accelerations[
                :, :, None
            ]
            rows = slopes @ basis
            matrix = np.block([[matrix, rows.mT], [rows, 0 * rows @ rows.mT]])
            vector = np.hstack([vector, -drift])
        found = (np.linalg.pinv(matrix, 1e-13) @ vector)[:, : free.sum()]
        return state._replace(accelerations=state.accelerations + (basis @ found)[:, :, 0])

    def table(self, labels: list[str] | tuple[str, ...], values: Array) -> Table:
        return Table(self.time, tuple(labels), values)


@dataclass(frozen=True)
class Output:
    """One file of an analysis. `unit` is for comparing it, where that is wanted."""

    table: Table
    title: str
    degrees: bool = False
    unit: str = ""
