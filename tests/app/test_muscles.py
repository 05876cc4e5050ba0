"""Muscle forces of a result."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import natgait
from natgait.solver.muscles.fibres import HillMuscles
from tests.support.data import public
from tests.support.labs import run_trial
from tests.support.rigs import LOOPS, muscle, part, write_rig


@cache
def walked(name):
    trial = public(f"trials/{name}")
    return natgait.inverse_dynamics(
        trial / "model.osim", trial / "ik.mot", trial / "external_loads.xml"
    )


@pytest.mark.parametrize(
    "options", [{}, {"passive_force": True, "elastic_tendon": True}, {"exponent": 3}]
)
@pytest.mark.parametrize("name", ["gait2354-walk", "rajagopal-walk"])
def test_muscles_and_reserves_give_the_joint_moments(name, options):
    result = walked(name)
    found = natgait.muscle_forces(result, **options)
    assert (
        found.activations.min(axis=None) > 0 and found.activations.max(axis=None, skipna=False) <= 1
    )
    for joint in ("hip_flexion_r", "hip_adduction_l", "knee_angle_r", "ankle_angle_l"):
        moment = (found.moment_arms[joint] * found.forces).sum(axis=1) + found.reserves[joint]
        assert np.allclose(moment, result.forces[f"{joint}_moment"], atol=1e-5)
    assert not found.reserves.columns.str.contains("pelvis").any()
    # A ball joint passes on no moment but its reserves'.
    assert found.joint_contact.filter(like="hip_r_m").abs().max(
        axis=None
    ) < 2 * found.reserves.filter(like="hip").abs().max(axis=None)
    knee = found.knee_contact / result.model.weight
    assert (
        2 < knee["right_total"].max() < 6
        and knee["right_medial"].max() > knee["right_lateral"].max()
    )


def test_an_elastic_tendon_is_stretched_by_just_its_force():
    found = natgait.muscle_forces(walked("rajagopal-walk"), elastic_tendon=True)
    mechanics = HillMuscles(walked("rajagopal-walk").model.forces.muscles)
    rates = np.gradient(found.lengths, found.lengths.index, axis=0)
    fibres = mechanics.fiber_state(found.lengths.to_numpy(), rates, found.forces.to_numpy())
    pull = mechanics.contraction_dynamics(
        found.activations.to_numpy(), fibres.length, found.lengths.to_numpy(), rates
    )[1]
    soleus = found.forces.columns.get_loc("soleus_r")
    assert np.allclose(pull[:, soleus], found.forces["soleus_r"], atol=0.01)
    assert np.allclose(
        (found.activations * fibres.active * fibres.cos)["soleus_r"], pull[:, soleus], atol=40
    )


def test_a_still_arms_joint_bears_its_weight_and_its_muscles_pull(tmp_path):
    write_rig(tmp_path, [muscle("Thelen2003Muscle", "it", max_isometric_force=3000)])
    still = pd.DataFrame(
        {"b0": 0.6} | dict.fromkeys(("a0", "a1", "a2", "c0"), 0.0), index=np.arange(9) / 10
    )
    result = natgait.inverse_dynamics(
        tmp_path / "model.osim", natgait.TimeSeries(still.assign(b0=0.6), "radians"), lowpass=0
    )
    found, turn = (
        natgait.muscle_forces(result),
        np.array([[np.cos(0.6), -np.sin(0.6), 0], [np.sin(0.6), np.cos(0.6), 0], [0, 0, 1]]),
    )
    line = np.array([0.04, -0.05, 0.01]) - (turn @ (0.02, -0.15, -0.02) - (0, 0.3, 0))
    expected = (0, 3 * 9.80665, 0) - found.forces["it"].iloc[4] * line / np.linalg.norm(line)
    assert found.forces["it"].iloc[4] > 30
    assert np.allclose(found.joint_contact.filter(like="fore_joint_f").iloc[4], expected @ turn)


def test_a_loop_bears_what_it_can(tmp_path):
    """The hand is tied to the ground, so one equation fewer is left for the reserves."""
    tie = part("ConstantDistanceConstraint", "tie", LOOPS["ConstantDistanceConstraint"])
    efforts = []
    for constraints in ((), [tie]):
        write_rig(tmp_path, [muscle("Thelen2003Muscle", "it")], constraints)
        found = natgait.muscle_forces(
            natgait.inverse_dynamics(tmp_path / "model.osim", tmp_path / "ik.mot")
        )
        efforts.append((found.reserves**2).sum(axis=1) + found.activations["it"] ** 2)
        assert np.allclose(found.joint_contact["hand_joint_mz"], found.reserves["c0"], atol=1e-6)
        assert "reserves give over 10%" in found.warnings[0]
    assert (efforts[1] <= efforts[0] + 1e-9).all() and efforts[1].sum() < 0.95 * efforts[0].sum()


def test_the_command_writes_the_folder_and_the_results_page_takes_it_in(cli, tmp_path):
    walked("gait2354-walk").save(tmp_path / "r")
    done = cli("muscles", "r", "-o", "r/muscles", "--start", 0.5, "--end", 1.5)
    names = {path.name for path in (tmp_path / "r/muscles").iterdir()}
    assert done.status == 0 and "in body weights: hip" in done.out
    assert {
        "activations.sto",
        "muscle_lengths.sto",
        "moment_arms_knee_angle_r.sto",
        "report.html",
    } < names
    for page in ("r/report.html", "r/muscles/report.html"):
        text = (tmp_path / page).read_text("utf-8")
        assert "right knee extensors" in text and '"levels"' in text
    groups = natgait.muscle_forces(tmp_path / "r").summary["groups"]
    by_muscle = {name: group["name"] for group in groups for name in group["muscles"]}
    assert [
        by_muscle[f"{x}_l"] for x in ("vas_int", "soleus", "tib_ant", "glut_med2", "psoas")
    ] == ["knee extensors", "plantar flexors", "dorsiflexors", "hip abductors", "hip flexors"]


def test_a_path_that_slips_off_its_cylinder_is_named():
    """This model's psoas leaves the brim of the pelvis when the hip extends by about 30 degrees."""
    trial = public("trials/rajagopal-walk")
    motion = natgait.read_table(trial / "ik.mot")
    motion.data["hip_flexion_r"] -= 13
    result = natgait.inverse_dynamics(
        trial / "model.osim", motion, trial / "external_loads.xml", sharing="measured"
    )
    assert any("arms jump" in x and "psoas_r" in x for x in natgait.muscle_forces(result).warnings)
    for name in ("gait2354-walk", "rajagopal-walk"):
        assert not any("jump" in x for x in natgait.muscle_forces(walked(name)).warnings)


def test_many_muscles_at_full_activation_are_named():
    """This walk's hip flexion moment of 1.5 N m/kg is more than the model's flexors have."""
    result = run_trial(
        "adults/2014001/comfortable", model=public("trials/rajagopal-walk/generic.osim")
    )
    assert any("right muscles are at full" in x for x in natgait.muscle_forces(result).warnings)
    others = natgait.muscle_forces(walked("rajagopal-walk")).diagnostics
    assert list(others["code"]) == ["result-doubtful"]


def test_a_model_without_muscles_is_told_what_to_use(cli, tmp_path):
    natgait.demo(tmp_path / "r")
    assert cli("muscles", "r", "-o", "m").refused("has no muscles", "--model")
    assert cli("run", "r/input/walk.c3d", "--muscles", "-o", "m").refused("has no muscles")


def test_run_finds_them_too_and_shows_the_trials_emg(tmp_path):
    trial = public("trials/gait2354-walk")
    recording, time = natgait.read_recording(trial / "markers.trc"), np.arange(3001) / 1200
    burst = np.exp(-(((time - 1.2) / 0.1) ** 2)) * np.random.default_rng(0).normal(size=len(time))
    recording.analogs = pd.DataFrame({"R Soleus": 0.3 + 1e-3 * burst, "Sync": burst}, index=time)
    files = {"model": trial / "model.osim", "loads": trial / "grf.mot"}
    result = natgait.run(recording, **files, muscles=True, output=tmp_path / "r")
    emg = natgait.read_table(tmp_path / "r/muscles/emg.sto").data
    assert list(emg.columns) == ["R_Soleus"] and emg["R_Soleus"].idxmax() == pytest.approx(
        1.2, abs=0.05
    )
    assert np.allclose(natgait.muscle_forces(tmp_path / "r").forces, result.muscles.forces)
    assert "EMG envelopes" in (tmp_path / "r/report.html").read_text("utf-8")


@pytest.mark.parametrize(("walk", "most"), [("walk1", 0.33), ("walk3", 0.55)])
def test_the_knees_force_stays_as_near_to_the_implants_as_it_is_documented(walk, most):
    files = [
        public(f"../labs/implant/{x}") for x in ("model.osim", f"{walk}_ik.mot", f"{walk}_grf.mot")
    ]
    knee = natgait.muscle_forces(natgait.inverse_dynamics(*files)).knee_contact
    implant = pd.read_csv(public(f"../labs/implant/{walk}_knee.csv"))
    ours = np.interp(implant["cycle_percent"], np.linspace(0, 100, len(knee)), knee["left_total"])
    assert np.sqrt(np.mean((ours - implant["total_N"]) ** 2)) < most * 75 * 9.80665
