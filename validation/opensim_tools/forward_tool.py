"""OpenSim's forward dynamics tool, for models that ideal actuators and external loads drive."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natgait.bridge.osim.component_reader import read_force_files
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.setups.analyze_setup import control_curves
from natgait.bridge.setups.forward_setup import ForwardSetup
from natgait.bridge.tables.storage import read_storage
from natgait.converters.loads import wrenches_by_body
from natgait.converters.motion import opensim_angle_unit
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Load, State, Table
from natgait.models.components import list_components
from natgait.models.force_set import Forces
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import enforce
from natgait.solver.dynamics.forward import accelerations
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.applied_loads import Actuation, passive_loads
from natgait.validation.opensim_tools import sampling
from natgait.validation.opensim_tools.analyze_job import states_by_name
from natgait.validation.opensim_tools.mechanics import has_ball_speeds, with_knee_term
from natgait.validation.opensim_tools.paths import OpenSimPaths
from natgait.validation.opensim_tools.tool_loads import tool_loads

# The interval (s) of the states that are written.
_OUTPUT_STEP = 1e-3
# The loads are checked against the first pose at this interval (s).
_LOAD_CHECK_STEP = 0.02
# A simulation has run away if it needs more evaluations than this,
_MAX_EVALUATIONS = 400_000
# or if a coordinate or a speed exceeds this (SI units).
_MAX_STATE = 1e5


@dataclass(frozen=True, eq=False)
class ForwardResult:
    """A simulation's `states` and `controls` as OpenSim names them, and the files that it read."""

    model: Model
    states: Table
    controls: Table
    inputs: list[Path]


def run_forward(setup: ForwardSetup, notes: Notes) -> ForwardResult:
    model = read_osim(setup.model, notes)
    with blame(setup.model):
        forces = read_force_files(model, setup.force_files, setup.replaces_forces, notes)
        _require_simple(model, forces)
    if setup.analyses:
        notes.warn(
            "analyses-skipped",
            f"the analyses {listing(setup.analyses)} are skipped",
            "Run them on the states with an Analyze setup",
            grade=Grade.MINOR,
        )
    curves = {
        name: own for path in setup.controls for name, own in control_curves(path, notes).items()
    }
    if setup.controls and not curves.keys() & {actuator.name for actuator in forces.actuators}:
        raise InputError("has no control for any of the model's actuators", setup.controls[0])
    inputs = [setup.model, *setup.force_files, *setup.controls, *filter(None, [setup.states])]
    start, first = _initial_state(setup, model, notes)
    loads: list[Load] = []
    if setup.loads is not None:
        # The motion is not known yet, so the loads are checked against its first pose.
        clock = np.arange(start, setup.time_range[1] + _LOAD_CHECK_STEP, _LOAD_CHECK_STEP)
        still = Table(clock, tuple(model.coordinate_names), np.tile(first[0], (len(clock), 1)))
        spec, loads = tool_loads(setup.loads, setup.path, model, still, setup.time_range, notes)
        inputs += [spec.path, spec.data]
    none = np.zeros(1), np.zeros(1)
    system = _ForwardSystem(
        model, forces, [curves.get(a.name, none) for a in forces.actuators], loads
    )
    with blame(setup.path):
        time, state = system.integrate(first, start, setup.time_range[1], setup.tolerance)
    paths = [f"/jointset/{j.name}/{c.name}" for j in model.joints for c in j.coordinates]
    order = [model.coordinate_names.index(path.rpartition("/")[2]) for path in paths]
    labels = tuple(f"{path}/{part}" for path in paths for part in ("value", "speed"))
    values = np.stack([state.values[:, order], state.speeds[:, order]], axis=2).reshape(
        len(time), -1
    )
    controls = Table(time, tuple(a.name for a in forces.actuators), system.controls(time))
    return ForwardResult(model, Table(time, labels, values), controls, inputs)


def _require_simple(model: Model, forces: Forces) -> None:
    if forces.muscles:
        raise InputError(
            "has muscles, whose dynamics natgait does not simulate; set <replace_force_set> to "
            "true, with a force set of actuators"
        )
    if forces.unknown:
        raise InputError(f"has {list_components(forces.unknown)}, which natgait does not model")
    if loops := model.loops():
        raise InputError(
            f"has loops ({listing(x.name for x in loops)}); `natgait fd` carries those"
        )
    if balls := [joint.name for joint in model.joints if has_ball_speeds(joint)]:
        raise InputError(
            f"OpenSim's speeds of {listing(balls)} are not their angles' rates; use `natgait fd`"
        )


def _initial_state(setup: ForwardSetup, model: Model, notes: Notes) -> tuple[float, Array]:
    """As in OpenSim, the run starts at the last row of the states at or before its initial time."""
    start, first = setup.time_range[0], np.array([model.defaults(), 0 * model.defaults()])
    if setup.states is None:
        return start, first
    table = read_storage(setup.states, notes)
    row = max(int(np.searchsorted(table.time, start + 1e-9)) - 1, 0)
    known = states_by_name(table) | {
        f"{x}/value": own for x, own in zip(table.labels, table.values.T, strict=True)
    }
    factors = np.where(model.is_angle() & (opensim_angle_unit(table) == "degrees"), np.pi / 180, 1)
    lacking = []
    for c in np.flatnonzero(model.is_free()):
        for level, part in enumerate(("value", "speed")):
            if (name := f"{model.coordinate_names[c]}/{part}") in known:
                first[level, c] = factors[c] * known[name][row]
            else:
                lacking.append(name)
    if lacking:
        notes.warn(
            "states-missing",
            f"{table.name} lacks {listing(lacking)}, which start at their defaults",
            "Add them",
        )
    if not np.isfinite(first).all() or table.time[row] >= setup.time_range[1]:
        raise InputError(f"has no state from which to start at {start:g} s", setup.states)
    return float(table.time[row]), first


@dataclass(frozen=True, eq=False)
class _ForwardSystem:
    """`curves` are each actuator's times and controls."""

    model: Model
    forces: Forces
    curves: list[tuple[Array, Array]]
    loads: list[Load]

    def controls(self, time: Array) -> Array:
        """(frames, actuators)"""
        return np.reshape([np.interp(time, *own) for own in self.curves], (-1, len(time))).T

    def integrate(
        self, first: Array, start: float, end: float, tolerance: float
    ) -> tuple[Array, State]:
        from scipy.integrate import solve_ivp

        model, actuators, calls = self.model, self.forces.actuators, iter(range(_MAX_EVALUATIONS))
        paths = OpenSimPaths.of(model, actuators)
        strengths = np.array([actuator.optimal_force for actuator in actuators])
        samplers = [sampling.load_interpolator(load) for load in self.loads]

        def derivative(now: float, x: Array) -> Array:
            if next(calls, None) is None or not np.abs(x).max() < _MAX_STATE:
                raise InputError(f"the simulation runs away at {now:.3f} s")
            time, (values, speeds) = np.array([now]), x.reshape(2, 1, -1)
            state = enforce(model, State(values, speeds, 0 * values))
            posture = Posture(model, state.values)
            tau = passive_loads(
                self.forces.passive, posture, state.speeds, time, OpenSimPaths
            ).forces
            if actuators:
                tau = (
                    tau
                    + (strengths * self.controls(time))
                    @ Actuation.of(actuators, paths, posture).effects[0]
                )
            poses = posture.poses[:, :-1]
            loads = wrenches_by_body([sampled(time) for sampled in samplers], model, poses)
            loads = dict(with_knee_term(model, state, loads, poses))
            return np.append(
                state.speeds, accelerations(model, *state[:2], tau, loads, model.is_free())
            )

        time = np.linspace(start, end, max(round((end - start) / _OUTPUT_STEP), 1) + 1)
        accuracy = float(np.clip(tolerance, 1e-10, 1e-5))
        found = solve_ivp(
            derivative, (start, end), first.ravel(), t_eval=time, rtol=accuracy, atol=accuracy
        )
        if not found.success:
            raise InputError(f"the simulation cannot be carried on: {found.message}")
        values, speeds = np.hsplit(np.asarray(found.y, float).T, 2)
        return time, enforce(model, State(values, speeds, 0 * values))
