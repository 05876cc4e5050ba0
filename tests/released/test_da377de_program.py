"""A program written for release da377de, which uses every public name, member and command.

It passes with that release installed. The numbers that it expects are those of the synthetic walk:
70 kg, 1.75 m, and about 1.18 m/s over three plates.
"""

import json
import runpy
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import natgait

SHORT = {"start": 0.5, "end": 0.55}
ANKLE = "ankle_angle_r_moment"
WEIGHT = 70 * 9.80665


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("da377de")
    shutil.unpack_archive(Path(__file__).with_name("da377de.zip"), folder)
    shutil.copytree(folder / "result/input", folder, dirs_exist_ok=True)
    return folder


@pytest.fixture(scope="module")
def walk():
    return natgait.demo()


def assert_is_analysis(analysis, folder, name):
    assert analysis.summary["findings"] and isinstance(analysis.warnings, list)
    analysis.save(folder)
    assert (folder / name).is_file() and (folder / "report.html").is_file()


def test_a_result(walk, tmp_path):
    assert isinstance(walk, natgait.Result) and isinstance(walk.model, natgait.Model)
    assert (walk.verdict, walk.warnings, walk.muscles) == ("good", [], None)
    assert walk.summary["verdict"]["grade"] == "good"
    assert walk.summary["gait"]["speed"] == pytest.approx(1.18, abs=0.03)
    assert list(walk.motion) == list(walk.model.coordinate_names)
    assert walk.forces[ANKLE].min() == pytest.approx(-129, rel=0.05)
    assert walk.joint_reactions.shape == (len(walk.forces), 6 * len(walk.model.joint_names))
    assert walk.joint_powers.index.equals(walk.forces.index)
    assert list(walk.loads) == list(walk.plates)
    assert walk.plates.filter(like="_vy").max(axis=None) == pytest.approx(820, rel=0.02)
    assert walk.gait_cycles.index.names == ["side", "cycle", "percent"]
    moment = walk.gait_cycles.loc["right", "ankle_angle moment (N m/kg)"]
    assert moment.min() == pytest.approx(-129 / 70, rel=0.05)
    assert walk.gait_cycles.groupby(["side", "percent"]).mean().shape[0] == 202
    walk.save(tmp_path / "walk")
    assert np.allclose(natgait.load_result(tmp_path / "walk").forces, walk.forces, atol=1e-6)
    assert natgait.report(tmp_path / "walk", tmp_path / "page.html") == tmp_path / "page.html"


def test_recordings_and_tables(files, tmp_path):
    trial = natgait.read_recording(files / "walk.c3d")
    assert isinstance(trial, natgait.Recording) and trial.markers.shape[1] == 3 * 37
    assert list(trial.plates) == list(trial.corners) == ["1", "2", "3"]
    assert trial.corners["1"].shape == (4, 3) and trial.plates["1"].shape[1] == 9
    assert (trial.analogs, trial.analog_units) == (None, {})
    assert list(trial.events) == ["time", "label", "context"]
    assert trial.units["markers"] == "m" and trial.subject["mass"] == 70
    trial.markers = trial.markers.rename(columns={"R_ACROMION": "RSHO"}, level="marker")
    trial.save(tmp_path / "edited.trc")
    assert "RSHO" in natgait.read_recording(tmp_path / "edited.trc").markers

    table = natgait.read_table(files / "result/motion.mot")
    assert isinstance(table, natgait.TimeSeries) and table.units == {}
    natgait.TimeSeries(table.data, table.angles, {}).save(tmp_path / "motion.sto")
    again = natgait.read_table(tmp_path / "motion.sto")
    assert again.angles == table.angles and np.allclose(again.data, table.data)

    assert len(natgait.info(files / "walk.c3d")["contacts"]) == 3
    made = natgait.convert(files / "walk.c3d", tmp_path / "converted")
    assert isinstance(made, natgait.Conversion) and all(path.is_file() for path in made.files)
    assert made.contacts["foot"].tolist() == ["right", "left", "right"]
    assert made.inferences and made.warnings == []


def test_the_steps_one_by_one(walk, files, tmp_path):
    scaled = natgait.scale("sagittal", files / "static.c3d", output=tmp_path / "scaled.osim")
    assert isinstance(scaled, natgait.Scaled) and scaled.model.mass == pytest.approx(70)
    assert scaled.factors is not None and scaled.inferences and scaled.warnings == []
    tracked = natgait.inverse_kinematics(walk.model, files / "walk.c3d", start=0.4, end=1.0)
    assert isinstance(tracked, natgait.Kinematics) and len(tracked.motion) == 61
    assert len(tracked.marker_errors) == 61 and tracked.inferences and tracked.warnings == []
    knee = tracked.motion["knee_angle_r"]
    assert np.allclose(
        knee, np.interp(knee.index, walk.motion.index, walk.motion[knee.name]), atol=0.02
    )
    inputs = (
        files / "result" / name for name in ("model.osim", "motion.mot", "external_loads.xml")
    )
    result = natgait.inverse_dynamics(*inputs, sharing="measured", start=0.4, end=1.0)
    assert result.forces[ANKLE].min() == pytest.approx(-129, rel=0.05)


def test_the_solver_on_arrays():
    model = natgait.load_model("sagittal", mass=70, height=1.75, sex="male")
    assert isinstance(model.name, str) and "calcn_r" in model.body_names
    assert np.allclose(model.gravity, (0, -9.80665, 0))
    values = np.zeros((2, len(model.coordinate_names)))
    still = natgait.solve(model, values, 0 * values, 0 * values)
    assert isinstance(still, natgait.Dynamics)
    assert np.allclose(still.forces[:, model.coordinate_names.index("pelvis_ty")], WEIGHT)
    assert np.allclose(np.abs(still.whole_body_wrench[:, :3]), (0, WEIGHT, 0))
    joints = len(model.joint_names)
    assert len(still.poses) == 2 and still.joint_centers.shape == (2, joints, 3)
    assert still.joint_reactions.shape == (2, joints, 6)
    assert np.array_equal(still.joint_powers, np.zeros((2, joints)))
    values, speeds, accelerations = np.random.default_rng(0).normal(0, 0.3, (3, *values.shape))
    loads = {"calcn_r": np.array([10.0, 500, 0, 0, 0, 20])}
    forces = natgait.generalized_forces(model, values, speeds, accelerations, loads)
    assert np.allclose(natgait.accelerate(model, values, speeds, forces, loads), accelerations)


def test_muscles(files, tmp_path):
    options = {"model": files / "muscles.osim", "sharing": "measured", "start": 0.8, "end": 0.9}
    result = natgait.run(files / "walk.c3d", muscles=True, **options)
    found = natgait.muscle_forces(result)
    assert isinstance(found, natgait.MuscleForces) and found.forces.equals(result.muscles.forces)
    assert found.activations.shape == found.lengths.shape == (11, 8)
    moment = (found.forces * found.moment_arms["ankle_angle_r"]).sum(axis=1)
    assert np.allclose(moment + found.reserves["ankle_angle_r"], result.forces[ANKLE], atol=0.01)
    assert len(found.joint_contact) == len(found.knee_contact) == 11
    assert_is_analysis(found, tmp_path, "activations.sto")


def test_simulation_contact_and_uncertainty(files, tmp_path):
    result = natgait.load_result(files / "estimate")
    driven = natgait.forward_dynamics(result, control="pd", **SHORT)
    assert isinstance(driven, natgait.Simulation) and not driven.summary["diverged"]
    assert len(driven.motion) == len(driven.effort) == 6
    assert driven.drift.abs().max(axis=None) < 1e-3
    assert_is_analysis(driven, tmp_path / "fd", "motion.mot")

    fitted = natgait.fit_contact(files / "result", spheres=2, evaluations=60)
    assert isinstance(fitted, natgait.ContactFit) and len(fitted.spheres) == 4
    assert fitted.loads.shape == (251, 18) and fitted.loads.filter(like="_vy").max(axis=None) > 100
    assert_is_analysis(fitted, tmp_path / "contact", "contact.toml")

    bars = natgait.uncertainty(files / "batch/walk", samples=20, **SHORT)
    assert isinstance(bars, natgait.Uncertainty) and len(bars.errors) and len(bars.bands) == 6
    assert_is_analysis(bars, tmp_path / "uncertainty", "bands.sto")


def test_the_walker(walk):
    walker = natgait.Walker(1.75, 70, "male")
    assert len(walker.coordinate_names) == 25 and walker.model.mass == pytest.approx(70)
    coefficients, period = walker.fit(walk)
    assert coefficients.shape == (25, 11) and period == pytest.approx(1.1, abs=0.02)
    torques, efforts = walker.evaluate([coefficients], period, 20)
    assert torques.shape == (1, 20, 25) and efforts.shape == (1,) and efforts[0] > 0
    predicted = natgait.predict(1.75, 70, 1.2, period=1.1)
    assert predicted.summary["gait"]["speed"] == pytest.approx(1.2, rel=0.05)


def test_opensims_setups(files, tmp_path):
    setup = files / "batch/walk/id_setup.xml"
    ran = natgait.run_tool(setup, tmp_path)
    assert isinstance(ran, natgait.ToolOutput) and ran.files[0].is_file()
    assert isinstance(ran.inferences, list) and isinstance(ran.warnings, list)
    stored = natgait.load_result(setup.parent).forces
    assert ran.table[ANKLE].min() == pytest.approx(stored[ANKLE].min(), rel=0.01)
    compared = natgait.validate(setup)
    assert isinstance(compared, natgait.Comparison) and compared.passed
    assert isinstance(compared.table, pd.DataFrame) and len(compared.table) == stored.shape[1]
    assert len(compared.differences) == len(stored) and isinstance(compared.warnings, list)
    assert all(isinstance(remark, str) for remark in compared.remarks)


def test_a_batch(files, tmp_path):
    done = natgait.batch(files / "STUDY.toml", tmp_path, jobs=1, reports=False)
    assert isinstance(done, natgait.Batch) and done.passed and "walk" in str(done.plan)
    released = pd.read_csv(files / "batch/trials.csv", index_col=0, encoding="utf-8-sig")
    assert list(done.table.index) == ["walk"] and set(released) <= set(done.table)
    assert done.table.loc["walk", "verdict"] == "good"


def test_errors_and_warnings(files):
    with pytest.raises(natgait.InputError, match=r"absent\.c3d"):
        natgait.run(files / "absent.c3d")
    assert issubclass(natgait.InputError, ValueError)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", natgait.NatgaitWarning)
        options = {"model": "sagittal", "sharing": "measured", "static": files / "static.c3d"}
        heavy = natgait.run(files / "walk.c3d", mass=100, **options)
    assert heavy.verdict != "good" and heavy.warnings
    assert any(own.category is natgait.NatgaitWarning for own in raised)


MODEL = "--model estimate/model.osim"
COMMANDS = {
    "demo": ("-o {out}", "report.html"),
    "run": ("walk.c3d --static static.c3d --model sagittal --sharing cfp -o {out}", "grf.mot"),
    "id": (f"{MODEL} --motion estimate/motion.mot --sharing linear -o {{out}}", "grf.mot"),
    "scale": ("--model sagittal --static static.c3d -o {out}/scaled.osim", "scaled.osim"),
    "ik": ("--model result/model.osim --markers walk.c3d --end 0.5 -o {out}/ik.mot", "ik.mot"),
    "run-tool": ("batch/walk/id_setup.xml -o {out}", "*.sto"),
    "validate": ("batch/walk -o {out}", "summary.json"),
    "convert": ("walk.c3d -o {out}", "*.trc"),
    "muscles": ("muscular --exponent 3 -o {out}", "activations.sto"),
    "fd": ("estimate --control pd --start 0.5 --end 0.55 -o {out}", "drift.sto"),
    "contact": ("result --spheres 2 --evaluations 60 -o {out}", "contact.toml"),
    "uncertainty": ("batch/walk --samples 20 --start 0.5 --end 0.55 -o {out}", "errors.csv"),
    "predict": ("--height 1.75 --mass 70 --speed 1.2 --period 1.1 -o {out}", "motion.mot"),
    "report": ("result estimate -o {out}", "report.html"),
    "batch": ("STUDY.toml --jobs 1 --no-reports -o {out}", "trials.csv"),
    "info": ("walk.c3d --json", None),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command(command, files, tmp_path, monkeypatch, capsys):
    arguments, written = COMMANDS[command]
    words = [word.format(out=tmp_path / "out") for word in arguments.split()]
    monkeypatch.chdir(files)
    monkeypatch.setattr(sys, "argv", ["natgait", command, *words])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("natgait", run_name="__main__")
    assert not stop.value.code
    if written:
        assert any(path.stat().st_size for path in (tmp_path / "out").glob(written))
    else:
        assert len(json.loads(capsys.readouterr().out)["contacts"]) == 3
