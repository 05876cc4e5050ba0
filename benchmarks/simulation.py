"""Forward dynamics and the contact fits on real walks: their errors, and their speed."""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import opensim as osim
from timing import best_time, heading, machine, row

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.core.records import Table
from natgait.solver.dynamics.forward import SimulationSettings, simulate
from natgait.solver.dynamics.simulation_inputs import SimulationInputs
from natgait.validation.synthetic import synthetic_walk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import real

WALKS = ("hc032a/straight", "hc038a/straight", "gait2354-walk", "rajagopal-walk")


def held(result, **options) -> str:
    summary = natgait.forward_dynamics(result, **options).summary
    return f"{100 * summary['within_one_degree']['cycles']:.0f}"


def figures(name: str, folder: Path) -> dict[str, str]:
    result, theirs = real.trials()[name](), {"integrator": "trapezoid", "frozen_loads": True}
    cells = {
        "Within 1° by the adaptive integrator (% of a cycle)": held(result),
        "By the trapezoidal rule": held(result, integrator="trapezoid"),
        "By that rule with frozen loads": held(result, **theirs),
    }
    for control, options in (("pd", {}), ("segment-pd", theirs)):
        run = natgait.forward_dynamics(result, control=control, **options).summary
        for label, value in (
            ("drift (m)", run["drift"]["position"]),
            ("drift (rad)", run["drift"]["angle"]),
            ("effort (N)", run["effort"]["force"]),
            ("effort (N m)", run["effort"]["moment"]),
        ):
            cells[f"`{control}`: {label}"] = f"{value:.0e}"
    for approach, output in (("inverse", folder), ("forward", None)):
        errors = natgait.fit_contact(result, approach=approach, output=output).summary["errors"]
        for group in (g for g in ("fitted", "not_fitted", "plates") if g in errors):
            for part in ("vertical", "fore_aft", "sagittal"):
                cells[f"{approach}, {group}: {part} (%)"] = f"{errors[group]['nrmse'][part]:.1f}"
        move, turn = (errors.get("adjustment") or errors["motion"]).values()
        cells[f"{approach}: the foot's place (mm)"] = f"{1000 * move:.1f}"
        cells[f"{approach}: the foot's angle (°)"] = f"{np.degrees(turn):.1f}"
    for control in ("pd", "ekf"):
        walk = natgait.forward_dynamics(result, contact=folder, control=control).summary
        for label, value in (
            ("worst joint (° RMS)", np.degrees(walk["drift"]["joint_angle_rms"])),
            ("help (N)", walk["pelvis_help"]["force_rms"]),
            ("help (N m)", walk["pelvis_help"]["moment_rms"]),
        ):
            cells[f"On spheres, `{control}`: {label}"] = (
                "fell" if walk["diverged"] else f"{value:.1f}"
            )
    return cells


def beside_opensim(folder: Path) -> None:
    """The limp 57-DOF body flies for one cycle from a state of the synthetic walk."""
    walk, clock = synthetic_walk(), np.arange(111) / 100
    model, (values, speeds, _) = walk.model, walk.state(np.zeros(1))
    (folder / "m.osim").write_bytes(osim_bytes(model))
    theirs = osim.Model(str(folder / "m.osim"))
    state, coordinates = (
        theirs.initSystem(),
        [theirs.getCoordinateSet().get(n) for n in model.coordinate_names],
    )
    for coordinate, value, speed in zip(coordinates, values[0], speeds[0] / 8, strict=True):
        coordinate.setValue(state, value, False)
        coordinate.setSpeedValue(state, speed)

    def opensim() -> list[float]:
        manager = osim.Manager(theirs)
        manager.setWriteToStorage(False)
        manager.setPerformAnalyses(False)
        manager.setIntegratorAccuracy(1e-12)
        manager.initialize(osim.State(state))
        last = manager.integrate(clock[-1])
        return [coordinate.getValue(last) for coordinate in coordinates]

    free = values + np.outer(clock, speeds / 8) - np.outer(clock**2, np.eye(57)[4]) * 9.80665 / 2
    drive = SimulationInputs(
        model,
        Table(clock, model.coordinate_names, free),
        clock[::22],
        0 * free[::22],
        {},
        np.zeros(57, bool),
        exact=False,
        as_couples=False,
    )
    ours, fine = (
        simulate(drive, SimulationSettings()),
        simulate(drive, SimulationSettings(integrator="trapezoid", step=1e-5)),
    )
    assert not ours.diverged
    errors = [np.abs(end - fine.values[-1]).max() for end in (np.array(opensim()), ours.values[-1])]
    times = best_time(opensim), best_time(lambda: simulate(drive, SimulationSettings()))
    print(
        f"A limp cycle: OpenSim {times[0]:.3f} s to {errors[0]:.0e}, natgait {times[1]:.4f} s to "
        f"{errors[1]:.0e}, {times[0] / times[1]:.0f} times"
    )


def speed(folder: Path) -> None:
    result = real.run("hc038a/straight")
    start = result.forces.index[0]
    seconds = best_time(
        lambda: natgait.forward_dynamics(
            result, control="pd", integrator="trapezoid", end=start + 1.1
        )
    )
    print(f"{machine()}\nA 57-DOF cycle of 1.1 s at 1 ms steps: {seconds:.2f} s")
    beside_opensim(folder)
    for label, work in {
        "That cycle in the explicit form": lambda: natgait.forward_dynamics(
            result, control="pd", form="explicit", end=start + 1.1
        ),
        "Contact, inverse": lambda: natgait.fit_contact(result),
        "Contact, forward": lambda: natgait.fit_contact(result, approach="forward"),
    }.items():
        print(f"{label}: {best_time(work, least=1):.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    osim.Logger.removeFileSink()
    osim.Logger.setLevelString("error")
    with TemporaryDirectory() as temporary:
        speed(Path(temporary))
        columns = [figures(name, Path(temporary, "contact")) for name in WALKS]
    heading("", *WALKS)
    for label in dict.fromkeys(label for column in columns for label in column):
        row(label, *(column.get(label, "") for column in columns))
