"""OpenSim's residual reduction setups, run as natgait's fit and written under RRA's names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait._stages.dynamic_fit import FitContext
from natgait._stages.inverse_dynamics import solve_inverse_dynamics
from natgait._stages.model_files import open_model
from natgait._stages.opensim_files import read_loads, read_motion
from natgait.bridge.osim.component_reader import read_force_files
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.rra_setup import (
    RraSetup,
    average_residuals_text,
    controls_bytes,
    read_rra_setup,
)
from natgait.bridge.tables.storage import storage_text
from natgait.converters.actuation import actuator_forces
from natgait.converters.motion import motion_file_table
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit, DynamicsOptions, MotionOptions
from natgait.core.records import Table
from natgait.models.forces import Actuator
from natgait.models.model import Model
from natgait.results.record import ResultRecord
from natgait.results.trial import Trial
from natgait.solver.dynamics.inverse import solve
from natgait.solver.signals.smoothing import smooth_motion

_REMARK = "These numbers are natgait's fit to the plates, and not those of OpenSim's RRA"
# So much motion (s) on either side of the time range is fitted with it.
_FIT_MARGIN = 0.15


def residual_reduction(
    path: Path, model: Path | None, motion: Path | None, angles: AngleUnit | None, notes: Notes
) -> tuple[dict[Path, str | bytes], list[Path], Table]:
    """The files to write, the files that were read, and the actuators' forces."""
    setup = read_rra_setup(path, notes, model, motion)
    with blame(path):
        trial, options = _read_trial(setup, angles, notes)
        actuators = _read_actuators(trial.model, setup, notes)
        record = solve_inverse_dynamics(
            trial, options, notes, FitContext(keep_body=not setup.adjusts)
        )
        dynamics = solve(record.model, record.state, record.loads)
        actuators, forces, speeds = actuator_forces(dynamics, actuators, notes)
    notes.warn(
        "rra-is-fit",
        f"{_REMARK}. Its tasks, weights and integrator settings have no effect",
        grade=Grade.MINOR,
    )
    if setup.adjusts and record.trial.fit:
        notes.infer(
            f"the adjusted model has its fitted masses already, {record.model.mass:.2f} kg in all, "
            "and every heavy segment's centre of mass may have moved"
        )
    time, names = record.time, tuple(actuator.name for actuator in actuators)
    controls = Table(time, names, forces / [actuator.optimal_force for actuator in actuators])
    tables = {
        "Actuation_force": (Table(time, names, forces), "ActuatorForces"),
        "Actuation_speed": (Table(time, names, speeds), "ActuatorSpeeds"),
        "Actuation_power": (Table(time, names, forces * speeds), "ActuatorPowers"),
        "controls": (controls, "controls"),
        **_motion_tables(record),
    }
    files: dict[str, str | bytes] = {
        f"{name}.sto": storage_text(table, title, [_REMARK], degrees=name.startswith("Kinematics"))
        for name, (table, title) in tables.items()
    }
    files["controls.xml"] = controls_bytes(controls, _REMARK)
    residuals = dynamics.joint_reactions[:, record.gait.root].mean(axis=0)
    files["avgResiduals.txt"] = average_residuals_text(residuals, f"{_REMARK}.")
    written = {setup.results / f"{setup.name}_{name}": content for name, content in files.items()}
    if setup.adjusts:
        written[setup.adjusted_model] = osim_bytes(record.model)
    return written, [*trial.inputs.values(), *setup.actuator_files], tables["Actuation_force"][0]


def _read_actuators(model: Model, setup: RraSetup, notes: Notes) -> list[Actuator]:
    if not setup.actuator_files:
        return []
    with blame(setup.actuator_files[0]):
        forces = read_force_files(model, setup.actuator_files, True, notes)
    if others := [force.name for force in (*forces.muscles, *forces.passive, *forces.unknown)]:
        notes.warn(
            "actuators-skipped",
            f"{listing(others)} are no plain actuators, and are left out",
            "Replace them by coordinate actuators if you need their columns",
            grade=Grade.MINOR,
        )
    return forces.actuators


def _read_trial(
    setup: RraSetup, angles: AngleUnit | None, notes: Notes
) -> tuple[Trial, DynamicsOptions]:
    model, (start, end) = open_model(setup.model, notes), setup.time_range
    options = DynamicsOptions("fit", start, end)
    motion = read_motion(setup.motion, model, options, MotionOptions(angles, True), notes)
    with blame(setup.motion):
        motion = smooth_motion(motion, max(setup.lowpass, 0.0), notes)
    loads, data = read_loads(setup.loads, model, motion, options, notes)
    if not loads:
        raise InputError("holds no loads to fit the motion to", setup.loads)
    margin = max(_FIT_MARGIN, 4 / motion.rate)
    motion = motion.rows((motion.time >= start - margin) & (motion.time <= end + margin))
    # The rows reach to both ends of the range, for the tools that go on from them.
    frame = 0.899 / motion.rate
    options = replace(options, start=start - frame, end=end + frame)
    inputs = {"model": setup.model, "motion": setup.motion, "loads": setup.loads, "load_data": data}
    return Trial(setup.name, model, motion, loads, inputs), options


def _motion_tables(record: ResultRecord) -> dict[str, tuple[Table, str]]:
    model, time, state = record.model, record.time, record.state
    values, speeds, accelerations = (Table(time, model.coordinate_names, part) for part in state)
    unfitted = (record.trial.fit or record.trial).motion
    errors = unfitted.values[np.searchsorted(unfitted.time, time - 1e-9)] - state.values
    paths = [f"/jointset/{k.joint.name}/{c.name}" for k in model.links for c in k.joint.coordinates]
    labels = tuple(f"{path}/{part}" for path in paths for part in ("value", "speed"))
    states = np.stack([state.values, state.speeds], axis=2).reshape(len(time), -1)
    return {
        "Kinematics_q": (motion_file_table(model, values), "Coordinates"),
        "Kinematics_u": (motion_file_table(model, speeds), "Speeds"),
        "Kinematics_dudt": (motion_file_table(model, accelerations), "Accelerations"),
        "pErr": (replace(values, values=errors), "PositionErrors"),
        "states": (Table(time, labels, states), "states"),
    }
