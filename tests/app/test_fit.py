"""The fit to the plates, as users meet it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import natgait
from natgait._cli import bar
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.tables.storage import read_storage
from natgait.core.geometry import wrench, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import Load
from natgait.solver.fit import gauss_newton, trial_fit
from natgait.subject.scaling import with_mass
from natgait.validation.synthetic_lab import START, synthetic_lab
from tests.support import oracle, real, spoiled
from tests.support.data import public
from tests.support.walks import TIME, true_forces, true_loads, walk, write_treadmill, write_walk

lab = cache(synthetic_lab)


def residual(result):
    return np.abs(result.joint_reactions.to_numpy()[:, :6]).max()


def is_fitted(result):
    assert result.summary["settings"]["sharing"] == "fit", result.warnings
    assert all(phase["consistent"] for phase in result.summary["phases"])
    return max(result.summary["residual"].values()) < 1e-4


def gave_up(result, *words):
    said = " ".join(result.warnings)
    assert all(word in said for word in ("given up", *words)), said
    return result.summary["settings"]["sharing"] == "measured" and "fit" not in result.summary


def test_true_data_are_left_alone(tmp_path):
    result = write_walk(tmp_path).analyse()
    assert is_fitted(result) and residual(result) < 1e-4 and result.warnings == []
    assert np.abs(result.forces.to_numpy() - true_forces())[3:-3].max() < 0.2
    assert result.summary["fit"]["body_moved"]["max"] < 1e-4


@pytest.mark.parametrize("kind", ["walk", "run"])
def test_the_torques_are_nearer_the_truth_than_those_of_the_other_methods(tmp_path, kind):
    truth = spoiled.truth(kind).solved()
    assert np.abs(truth.forces[:, :6]).max() < 1e-4
    trials = [spoiled.write_spoiled(tmp_path / str(seed), kind, seed) for seed in range(2)]
    errors = {
        method: sum(sum(spoiled.torque_errors(t(sharing=method), kind).values()) for t in trials)
        for method in ("fit", "measured", "cfp")
    }
    assert errors["fit"] < errors["measured"] < errors["cfp"]


@pytest.mark.parametrize(
    "name", ["hc032a/straight", "gait2354-walk", "rajagopal-walk", "addbiomechanics/walking2"]
)
def test_a_real_walk_keeps_the_plates_moments_and_its_angles(name):
    analyse = real.trials()[name]
    result, measured = analyse(), analyse(sharing="measured")
    found = real.fit_figures(result, measured)
    assert is_fitted(result) and residual(result) < 1e-4
    assert (
        abs(found["ankle peak"]) < 3 and found["moment RMS"] < 0.06 and found["moment max"] < 0.25
    )
    assert found["leg angle"] < 2 and found["markers"] < 3


@pytest.mark.parametrize("name", ["rajagopal-run", "addbiomechanics/DJ1"])
def test_flight_has_no_residual(name):
    analyse = real.trials()[name]
    result = analyse()
    assert is_fitted(result) and residual(result) < 1e-4
    flying = real.within(result, lambda phase: phase["support"] == "flight")
    assert flying.sum() > 20 and not result.loads.filter(like="_v")[flying].any(axis=None)
    assert abs(real.fit_figures(result, analyse(sharing="measured"))["ankle peak"]) < 5


@pytest.mark.parametrize("model", ["planar", "sagittal", "full-body-feet"])
def test_other_built_in_bodies_are_fitted(model):
    result = real.run("hc038a/straight", model=model)
    assert is_fitted(result)
    assert np.abs(result.forces.to_numpy()[:, result.model.in_root()]).max() < 1e-4


def test_opensim_repeats_a_result_in_every_frame(tmp_path):
    result = real.trials()["gait2354-walk"](output=tmp_path)
    assert oracle.run_tool("InverseDynamicsTool", tmp_path / "id_setup.xml")
    theirs = read_storage(tmp_path / "opensim_id.sto", Notes()).to_frame()
    assert np.abs(theirs[result.forces.columns].to_numpy() - result.forces).max(axis=None) < 0.01
    assert (
        natgait.load_model(tmp_path / "model.osim").mass == result.summary["fit"]["mass"]["after"]
    )
    unfitted = read_storage(tmp_path / "unfitted_motion.mot", Notes()).values
    assert np.array_equal(unfitted, real.trials()["gait2354-walk"](sharing="measured").motion)


def test_the_plates_are_kept_exactly_where_they_can_be():
    result = real.run("hc036a/straight")
    for side in "rl":
        own = result.plates.filter(like=f"_{side}_")
        firm = own[f"ground_force_{side}_vy"] > 100
        assert result.loads[own.columns][firm].to_numpy() == pytest.approx(own[firm], abs=1e-6)


def test_locks_couplers_and_ranges_hold(tmp_path):
    model = walk().model
    values = walk().state(TIME - 0.3).values[:, model.coordinate_names.index("lumbar_extension")]
    span = (values.min() - 1e-3, values.max() + 1e-3)

    def limited(c):
        c = replace(c, range=span, clamped=True) if c.name == "lumbar_extension" else c
        return replace(c, locked=c.name == "lumbar_bending")

    joints = [replace(j, coordinates=tuple(map(limited, j.coordinates))) for j in model.joints]
    plates = wrench_about(true_loads(), np.array([0.015, 0, 0]))
    free = write_walk(tmp_path, plates=plates).analyse()
    files = write_walk(tmp_path, model=replace(model, joints=tuple(joints)), plates=plates)
    result = files.analyse()
    assert not free.motion["lumbar_extension"].between(*span).all()
    assert is_fitted(result) and result.motion["lumbar_extension"].between(*span).all()
    locked = files.analyse(sharing="measured").motion["lumbar_bending"]
    assert result.motion["lumbar_bending"].equals(locked)
    motion = real.trials()["rajagopal-walk"]().motion
    assert motion["knee_angle_r_beta"].to_numpy() == pytest.approx(motion["knee_angle_r"])


@pytest.mark.parametrize("foot", [0, 1])
def test_a_foot_beside_the_plates_gets_a_possible_and_continuous_load(tmp_path, foot):
    plates, side = true_loads(), "rl"[foot]
    plates[foot, (1.2, 0.6)[foot] > TIME] = 0
    result = write_walk(tmp_path, plates=plates).analyse(lowpass=8)
    x, y, z = result.loads.filter(like=f"_{side}_v").to_numpy().T
    assert is_fitted(result) and result.warnings == []
    assert y.min() >= 0 and np.all(np.hypot(x, z) <= 0.8 * y + 1e-9)
    assert np.abs(y - true_loads()[foot, :, 1]).max() < 0.08 * result.model.weight
    column = result.model.coordinate_names.index(f"ankle_angle_{side}")
    ours, true = result.forces.to_numpy()[:, column], true_forces()[:, column]
    assert np.abs(ours - true).max() < 0.3 * 70
    assert np.abs(np.diff(ours)).max() < 1.3 * np.abs(np.diff(true)).max()


def test_a_load_that_moves_with_the_hand_is_applied_as_it_is(tmp_path):
    push = np.tile([0, 20.0, 0], (len(TIME), 1))
    cane = Load("cane", "hand_r", TIME, push, 0 * push, 0 * push, "hand_r", "hand_r")
    result = write_walk(tmp_path, extra=[cane]).analyse()
    assert is_fitted(result) and residual(result) < 1e-4
    assert result.model.mass == pytest.approx(72, abs=0.3)


def test_standing_is_fitted(tmp_path):
    def standing(table):
        return replace(table, values=np.tile(np.eye(57)[4] * 1.06, (len(TIME), 1)))

    forces = np.tile([0, 0.51 * walk().model.weight, 0], (2, len(TIME), 1))
    plates = wrench(forces, np.array([[[0.02, 0, 0.09]], [[0.02, 0, -0.09]]]), 0 * forces)
    result = write_walk(tmp_path, plates=plates, motion=standing).analyse()
    assert is_fitted(result) and result.model.mass == pytest.approx(1.02 * 70, abs=0.02)


def test_one_belt_is_split_between_the_feet(tmp_path):
    plates = lab().trial.plates
    corners = np.array([[5, 0, 1], [-2, 0, 1], [-2, 0, -1], [5, 0, -1.0]])
    loads = lab().walk.ground_reaction(plates[0].time + START)
    belt = replace(plates[0], wrench=loads.sum(axis=0), corners=corners)
    (tmp_path / "static.c3d").write_bytes(c3d_bytes(lab().static))
    (tmp_path / "walk.c3d").write_bytes(c3d_bytes(replace(lab().trial, plates=(belt,))))
    result = natgait.run(tmp_path / "walk.c3d", static=tmp_path / "static.c3d")
    assert is_fitted(result) and len(result.warnings) == 1 and "share a plate" in result.warnings[0]
    vertical, true = result.loads.filter(like="_vy").to_numpy().T, loads[:, ::10, 1]
    assert vertical.sum(axis=0) == pytest.approx(true.sum(axis=0), abs=6)
    assert np.sqrt(np.mean((vertical - true) ** 2)) < 0.03 * result.model.weight


def test_a_long_trial_is_solved_in_windows_and_its_plates_drift_is_found(
    tmp_path, monkeypatch, cli
):
    monkeypatch.setattr(trial_fit, "_WINDOW_DURATION", 5.0)
    monkeypatch.setattr(bar, "_LOG_INTERVAL", 0.0)
    files = write_treadmill(tmp_path / "in", 12, tilt=0.005)
    done = cli(
        "id", "--model", files.model, "--motion", files.motion, "--loads", files.loads, "-o", "r"
    )
    result = natgait.load_result(tmp_path / "r")
    assert done.err.count("fitting the motion to the loads [") == 3 and "100%" in done.err
    assert is_fitted(result) and result.summary["fit"]["body_moved"]["rms"] < 0.003
    taken = (result.plates - result.loads).filter(like="_vx").sum(axis=1).mean()
    assert taken == pytest.approx(0.005 * result.model.weight, abs=0.5)


def test_sizes_and_offsets_move_towards_the_truth(tmp_path):
    true = lab().walk.model
    (tmp_path / "walk.c3d").write_bytes(c3d_bytes(lab().trial))
    wrong = [
        replace(m, location=(m.location[0] + 0.015, *m.location[1:]))
        if m.name == "R_DELTOID"
        else m
        for m in true.marker_set
    ]
    joints = [
        replace(
            j,
            parent_frame=replace(
                j.parent_frame, translation=(0, 0.97 * j.parent_frame.translation[1], 0)
            ),
        )
        if j.name.startswith("elbow")
        else j
        for j in true.joints
    ]
    model = replace(true, marker_set=tuple(wrong), joints=tuple(joints))
    found = natgait.run(tmp_path / "walk.c3d", model=model).summary["fit"]
    assert -0.015 < found["marker_offsets"]["R_DELTOID"][0] < -0.004
    assert (
        1.0
        < found["segments"]["humerus_r"]["size"]
        == found["segments"]["humerus_l"]["size"]
        < 1.03
    )
    assert found["marker_rms"]["after"] < found["marker_rms"]["before"]


# Bad data.


@pytest.mark.parametrize("mass", [59.5, 80.5])
def test_a_wrong_mass_is_named_and_mended(tmp_path, mass):
    result = write_walk(tmp_path, model=with_mass(walk().model, mass)).analyse()
    assert is_fitted(result) and result.model.mass == pytest.approx(70, abs=0.1)
    assert "the plates carry 70.0 kg" in result.warnings[0]


def test_a_stated_mass_is_kept_or_else_there_is_no_fit():
    assert real.run("hc032a/straight", mass=61.5).model.mass == pytest.approx(61.5, rel=1e-12)
    assert is_fitted(real.run("hc032a/straight", mass=61.5))
    result = real.run("hc032a/straight", mass=70)
    assert gave_up(result, "mass is not the subject's") and result.model.mass == pytest.approx(70)
    assert result.forces.equals(real.run("hc032a/straight", mass=70, sharing="measured").forces)


def test_a_fit_that_does_not_converge_is_not_handed_out(monkeypatch):
    monkeypatch.setattr(gauss_newton, "_MAX_CORRECTIONS", 1)
    analyse = real.trials()["gait2354-walk"]
    assert gave_up(result := analyse(), "did not converge")
    assert result.forces.equals(analyse(sharing="measured").forces)


def test_a_time_range_can_leave_out_frames_that_cannot_be_fitted(tmp_path):
    plates = true_loads()
    plates[:, TIME > 1.7, 5] += 0.14 * plates[:, TIME > 1.7, 1]
    files = write_walk(tmp_path, plates=plates)
    assert gave_up(files.analyse(), "would have to")
    result = files.analyse(end=1.5)
    assert is_fitted(result) and "only the frames asked for" in result.warnings[0]


def test_a_fit_needs_plates(tmp_path):
    files = write_walk(tmp_path)
    with pytest.raises(natgait.InputError, match="no plate measures the feet"):
        natgait.inverse_dynamics(files.model, files.motion, sharing="fit")


@pytest.mark.parametrize("sharing", ["cfp", "kinematic"])
def test_another_methods_spike_and_wrong_peak_are_warned_of(sharing):
    said = " ".join(real.trials()["rajagopal-run"](sharing=sharing).warnings)
    assert "ankle has a spike" in said and "ankle differs from the plates'" in said


def test_a_peak_that_no_plate_measures_is_warned_of_too():
    folder = public("trials/rajagopal-run")
    result = natgait.inverse_dynamics(
        folder / "model.osim", folder / "ik.mot", lowpass=15, sharing="kinematic"
    )
    assert any("ankle differs from a usual step's" in warning for warning in result.warnings)


def test_the_analyses_work_on_a_fitted_result(tmp_path):
    """`tests/app/test_simulation.py` runs `fd` and `contact` on fitted results."""
    folder = tmp_path / "r"
    result = real.run("hc036a/straight", output=folder)
    assert is_fitted(result) and natgait.validate(folder, output=folder / "validation").passed
    bands = natgait.uncertainty(folder, samples=200, output=folder / "uncertainty").bands
    name = "ankle_angle_r_moment"
    assert np.allclose(bands[name], result.forces[name].loc[bands.index], atol=1e-6)
    assert 1 < (bands[f"{name}_high"] - bands[f"{name}_low"]).max() < 60
    page = natgait.report(folder).read_text("utf-8")
    assert all(words in page for words in ("The fit", "right measured", "Uncertainty", "OpenSim"))
