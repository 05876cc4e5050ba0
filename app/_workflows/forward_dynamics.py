"""Forward dynamics of a result, and of given states.

On contact spheres, `pd` stiffens the legs to 60 N m/rad for each kilogram of the body. It aims them
at angles that are changed by the little that makes the spheres give the needed load. The pelvis is
helped only by weak springs, of 10 N/m and 9 N m/rad for each kilogram, and their dampers. With
either controller, the output says how much help the pelvis got.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from natgait._stages.foot_loads import wrench_table
from natgait._workflows.analysis import Analysis, open_result
from natgait._workflows.arrays import validate_arrays
from natgait._workflows.result import Result
from natgait.bridge.native.contact_files import read_contact
from natgait.core.arrays import Array, Mask, norm, rms
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.results.analysis_folder import AnalysisRecord, notes_summary, result_digest
from natgait.results.cycles import cycles_of
from natgait.results.record import ResultRecord
from natgait.solver.contact.reference_offsets import leg_reference_offsets
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.forward import (
    CONTROLS,
    FORMS,
    INTEGRATORS,
    FloorContact,
    SimulationSettings,
    Trajectory,
    accelerations,
    simulate,
)
from natgait.solver.dynamics.simulation_inputs import SimulationInputs

if TYPE_CHECKING:
    import pandas as pd


class Simulation(Analysis):
    """What `forward_dynamics` found. Frames are indexed by time (s), in SI units and radians."""

    @property
    def motion(self) -> "pd.DataFrame":
        """The simulated coordinates (rad or m), up to where the run ended."""
        return self._frame("motion.mot")

    @property
    def drift(self) -> "pd.DataFrame":
        """The simulated coordinates less the result's (rad or m)."""
        return self._frame("drift.sto")

    @property
    def effort(self) -> "pd.DataFrame":
        """The controller's generalized forces (N m or N)."""
        return self._frame("effort.sto")


def forward_dynamics(
    result: Result | PathArg,
    *,
    control: str | None = None,
    contact: PathArg | None = None,
    integrator: str | None = None,
    form: str | None = None,
    step: float = 1e-3,
    frozen_loads: bool = False,
    start: float | None = None,
    end: float | None = None,
    output: PathArg | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Drive a result's model with its joint torques and foot loads, and nothing on the pelvis.

    - `control`: "none", "pd", "segment-pd" (Pamies-Vila's) or "ekf". The default is "none", or "pd"
      on contact spheres.
    - `frozen_loads`: apply the floor's loads as generalized forces that do not follow the feet.
    - `contact`: a file from `fit_contact`, whose spheres then stand in for the foot loads.
    - `integrator`: "adaptive", or "trapezoid" in steps of `step` (s), which contact and "ekf" need.
    - `form`: "matrix-r", or "explicit", which closed loops need.
    - `start`, `end`: the time range in s. `progress` is called with the share that is done.
    """
    notes, (record, folder) = Notes(), open_result(result, "forward", output)
    with blame(folder):
        control = control or ("none" if contact is None else "pd")
        settings = _simulation_settings(
            record.model, control, integrator, form, step, contact is not None, notes
        )
        requested = record.joints.forces.within(start, end)
        inputs = replace(record.simulation_inputs(requested), frozen=frozen_loads)
        if len(inputs.time) < 2:
            raise InputError("a simulation needs two frames or more")
        floor = None if contact is None else _read_floor_contact(Path(contact), record)
        if floor is not None and control != "none":
            window = record.rows(requested)
            inputs = replace(
                inputs,
                reference_offset=leg_reference_offsets(
                    window.gait, window.ground_reaction.wrenches, inputs.free, floor
                ),
            )
        trajectory = simulate(inputs, settings, floor, progress)

    model = inputs.model
    drift = trajectory.values - coupled_values(model, inputs.state(trajectory.time).values)
    tables = {
        "motion.mot": Table(trajectory.time, model.coordinate_names, trajectory.values),
        "drift.sto": Table(trajectory.time, model.coordinate_names, drift),
        "effort.sto": Table(trajectory.time, model.force_labels(), trajectory.effort),
    }
    if floor is not None:
        tables["grf.mot"] = wrench_table(record.gait, trajectory.time, trajectory.loads)
    summary = _summary(record, inputs, trajectory, drift, settings, floor is not None, notes)
    analysis = Simulation(AnalysisRecord("forward", result_digest(record), summary, tables))
    if output is not None:
        analysis.save(output)
    notes.announce()
    return analysis


def _simulation_settings(
    model: Model,
    control: str,
    integrator: str | None,
    form: str | None,
    step: float,
    on_spheres: bool,
    notes: Notes,
) -> SimulationSettings:
    for name, value, known in (
        ("control", control, CONTROLS),
        ("integrator", integrator, INTEGRATORS),
        ("form", form, FORMS),
    ):
        if value is not None and value not in known:
            raise InputError(f"the {name} is '{value}'; it must be one of {listing(known)}")
    if not 1e-6 <= step <= 0.1:
        raise InputError(f"a step of {step:g} s is not between a microsecond and 0.1 s")
    loops, stepped = model.loops(), on_spheres or control == "ekf"
    names = listing(loop.name or loop.kind for loop in loops)
    if loops and form is None and not stepped and integrator != "trapezoid":
        notes.infer(f"the constraints {names} close loops, so the explicit form is used (--form)")
        form = "explicit"
    elif loops and form != "explicit":
        notes.warn(
            "constraints-not-enforced",
            f"the constraints {names} are not enforced; only --form explicit carries loops",
        )
    integrator = integrator or ("trapezoid" if stepped else "adaptive")
    if stepped and integrator != "trapezoid":
        raise InputError("contact spheres and the Kalman filter need --integrator trapezoid")
    if form == "explicit" and (integrator != "adaptive" or control == "segment-pd"):
        raise InputError(
            "the explicit form goes only with the adaptive integrator, and without contact, ekf or "
            "segment-pd"
        )
    return SimulationSettings(control, integrator, form or "matrix-r", step, loops)


def _read_floor_contact(path: Path, record: ResultRecord) -> FloorContact:
    path = path / "contact.toml" if path.is_dir() else path
    contact, gait = read_contact(path), record.gait
    sides = {
        record.model.body_names[b]: i for i, foot in enumerate(gait.feet) for b in foot.members
    }
    if stray := sorted({sphere.body for sphere in contact.spheres} - sides.keys()):
        raise InputError(
            f"has spheres on {listing(stray)}, which the model's feet do not have", path
        )
    if gait.up[1] < 0.999:
        raise InputError("contact spheres need a model whose gravity points down its Y axis")
    return FloorContact(
        contact,
        [sides[sphere.body] for sphere in contact.spheres],
        gait.belt_velocities.mean(axis=1),
    )


def _summary(
    record: ResultRecord,
    inputs: SimulationInputs,
    trajectory: Trajectory,
    drift: Array,
    settings: SimulationSettings,
    on_spheres: bool,
    notes: Notes,
) -> dict[str, Any]:
    is_translation = inputs.model.is_translation()
    time, joints = trajectory.time, ~is_translation & ~inputs.base

    def peak(values: Array, mask: Mask) -> float:
        return float(np.abs(values[..., mask]).max(initial=0.0))

    has_drifted = np.append(
        np.abs(drift[:, ~is_translation]).max(axis=1, initial=0.0) > np.radians(1), True
    )
    duration = float(time[max(int(np.argmax(has_drifted)) - 1, 0)] - time[0])
    cycles = [cycle.end - cycle.start for cycle in cycles_of(record)]
    summary: dict[str, Any] = {
        "title": record.trial.title,
        "settings": {k: getattr(settings, k) for k in ("control", "integrator", "form", "step")}
        | {"contact": on_spheres, "frozen_loads": inputs.frozen},
        "start": float(time[0]),
        "end": float(time[-1]),
        "diverged": trajectory.diverged,
        "within_one_degree": {
            "seconds": duration,
            "cycles": duration / float(np.median(cycles)) if cycles else None,
        },
        "drift": {
            "position": peak(drift, is_translation),
            "angle": peak(drift, ~is_translation),
            "joint_angle_rms": peak(rms(drift), joints),
        },
        "effort": {
            "force": peak(trajectory.effort, is_translation),
            "moment": peak(trajectory.effort, ~is_translation),
        },
        "pelvis_help": {
            f"{name}_{measure}": float(reduce(norm(trajectory.effort[:, inputs.base & mask])))
            for name, mask in (("force", is_translation), ("moment", ~is_translation))
            for measure, reduce in (("rms", rms), ("max", np.max))
        },
    }
    if peak(inputs.forces, inputs.base) > 1e-6 and not on_spheres:
        notes.warn(
            "residual-not-applied",
            f"the result has residuals of up to {peak(inputs.forces, inputs.base):.0f} N or N m, "
            "which are not applied",
            "Use a result that has none, such as a fitted one",
        )
    if trajectory.diverged:
        notes.warn(
            "simulation-diverged",
            f"the run diverged after {time[-1]:.3f} s; the motion up to there is kept",
            "--control pd keeps a run on course",
        )
    return summary | {
        "findings": _findings(summary),
        **notes_summary(notes),
    }


def _findings(summary: Mapping[str, Any]) -> list[str]:
    within, drift, effort, pelvis_effort = (
        summary[key] for key in ("within_one_degree", "drift", "effort", "pelvis_help")
    )
    share = "" if within["cycles"] is None else f", {within['cycles']:.0%} of a gait cycle"
    lines = [
        f"Simulated from {summary['start']:.3f} to {summary['end']:.3f} s; control: "
        f"{summary['settings']['control']}.",
        f"Every angle stays within 1 degree for {within['seconds']:.2f} s{share}.",
        f"The largest drift is {drift['position']:.2g} m and {drift['angle']:.2g} rad; the worst "
        f"joint angle is {np.degrees(drift['joint_angle_rms']):.2g} degrees RMS off.",
    ]
    if summary["settings"]["control"] != "none":
        lines += [
            f"The controller's largest effort is {effort['force']:.3g} N and "
            f"{effort['moment']:.3g} N m.",
            f"Its help to the pelvis is {pelvis_effort['force_rms']:.3g} N and "
            f"{pelvis_effort['moment_rms']:.3g} N m RMS.",
        ]
    if not summary["settings"]["contact"]:
        lines.append(
            "The torques and loads are those of this same motion, so a small drift shows only that "
            "they are consistent with it."
        )
    return lines


def accelerate(
    model: Model,
    values: ArrayLike,
    speeds: ArrayLike,
    forces: ArrayLike,
    loads: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """The accelerations (frames, coordinates), in rad/s^2 or m/s^2: the inverse of `solve`.

    `forces` are generalized (N m or N), and the other arguments are as for `solve`. Couplers hold
    and locked coordinates stay; loops are not closed.
    """
    (z, zd, tau), wrenches = validate_arrays(
        model, {"values": values, "speeds": speeds, "forces": forces}, loads
    )
    return accelerations(model, z, zd, tau, wrenches, model.is_free())
