from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.core.geometry import wrench
from natgait.core.records import Load
from natgait.models.parts import JointKind
from tests.support.data import public
from tests.support.walks import TIME, changed, true_forces, true_loads, walk, write_walk


def vertical(frame):
    return frame[["ground_force_r_vy", "ground_force_l_vy"]].to_numpy().T


def kinds(result):
    return {phase["support"] for phase in result.summary["phases"]}


def test_true_plates_give_the_true_torques(tmp_path):
    result = write_walk(tmp_path).analyse(sharing="measured")
    assert np.abs(result.forces.to_numpy() - true_forces())[10:-10].max() < 0.01
    assert result.warnings == []


def test_two_plates_share_their_error_linearly(tmp_path):
    plates = true_loads()
    plates[0] *= 0.95
    result = write_walk(tmp_path, plates=plates).analyse(sharing="cfp")
    assert np.abs(result.forces.iloc[:, :6]).max().max() < 1e-8
    phase = next(
        p for p in result.summary["phases"] if p["support"] == "double support, two plates"
    )
    rows = (phase["start"] <= TIME) & (phase["end"] >= TIME)
    x = np.arange(1, rows.sum() + 1) / (rows.sum() + 1)
    missing = 0.05 * true_loads()[0, rows, 1]
    moved = (vertical(result.loads) - plates[:, :, 1])[:, rows]
    assert moved == pytest.approx(np.array([x * missing, (1 - x) * missing]), abs=0.02)


@pytest.mark.parametrize("foot", [0, 1])
def test_one_plate_recovers_the_foot_beside_it(tmp_path, foot):
    plates = true_loads()
    plates[foot] = 0
    result = write_walk(tmp_path, plates=plates).analyse(sharing="cfp")
    assert kinds(result) == {"single support", "double support, one plate"}
    assert np.abs(vertical(result.loads) - true_loads()[:, :, 1])[:, 10:-10].max() < 10
    assert np.abs(result.forces.iloc[:, :6]).max().max() < 1e-8


def test_a_biased_single_plate_leaves_no_jump(tmp_path):
    plates = true_loads() * np.array([0.95, 0])[:, None, None]
    error = (
        vertical(write_walk(tmp_path, plates=plates).analyse(sharing="cfp").loads)
        - true_loads()[:, :, 1]
    )
    assert np.abs(np.diff(error))[:, 10:-10].max() < 6


def test_measured_loads_say_where_a_foot_has_none(tmp_path):
    plates = true_loads()
    plates[1, TIME < 0.6] = 0
    result = write_walk(tmp_path, plates=plates).analyse(sharing="measured")
    assert "left foot stands on the floor with no measured load at 0.00-0.4" in result.warnings[0]


def test_double_support_beside_the_plates_falls_back_on_the_motion(tmp_path):
    plates = true_loads()
    plates[0, TIME < 1.2] = plates[1, TIME < 0.6] = 0
    result = write_walk(tmp_path, plates=plates).analyse(sharing="cfp")
    phase = next(p for p in result.summary["phases"] if p["support"] == "double support, no plate")
    assert 0.25 < phase["start"] < phase["end"] < 0.5
    assert phase["consistent"] and phase["source"] == "kinematic"
    assert np.abs(vertical(result.loads) - true_loads()[:, :, 1])[:, 10:-10].max() < 80


def test_standing_shares_the_error_by_load(tmp_path):
    def standing(table):
        return replace(table, values=np.tile(np.eye(57)[4] * 1.06, (len(TIME), 1)))

    weight = walk().model.weight
    shares = np.array([0.7, 0.3])[:, None] + np.outer([0.1, -0.1], np.sin(3 * TIME))
    points = np.array([[0.03, 0, 0.09], [0.03, 0, -0.09]])[:, None]
    forces = 0.97 * weight * shares[..., None] * (0, 1, 0)
    plates = wrench(forces, points, 0 * forces)
    result = write_walk(tmp_path, plates=plates, motion=standing).analyse(sharing="cfp")
    assert vertical(result.loads) == pytest.approx(weight * shares)


def test_a_foot_half_off_its_plate_is_not_a_measurement(tmp_path):
    plates = true_loads()
    plates[0, TIME < 1.2] *= 0.5
    result = write_walk(tmp_path, plates=plates).analyse(sharing="cfp")
    assert any("partly off its plate; it is not used" in warning for warning in result.warnings)
    assert np.abs(vertical(result.loads) - true_loads()[:, :, 1])[:, 10:-10].max() < 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"plates": lambda: true_loads() * 1.6}, "the plates carry 160%"),
        ({"data": lambda: changed("_px", lambda x: x + 0.7)}, "no load is a measurement"),
    ],
)
def test_plates_that_cannot_guide_a_correction_are_refused(tmp_path, change, words):
    files = write_walk(tmp_path, **{key: make() for key, make in change.items()})
    with pytest.raises(natgait.InputError, match=words):
        files.analyse(sharing="cfp")
    measured = files.analyse(sharing="measured")
    assert measured.warnings or measured.summary["residual"]["force_rms"] > 300


def test_swapped_feet_are_exchanged_and_named(tmp_path):
    result = write_walk(tmp_path, plates=true_loads()[::-1]).analyse(sharing="cfp")
    assert result.verdict == "check" and result.diagnostics["code"][0] == "feet-swapped"
    assert np.abs(vertical(result.loads) - true_loads()[:, :, 1])[:, 10:-10].max() < 10


def test_pulling_and_a_stray_centre_of_pressure_are_warned_of(tmp_path):
    plates = true_loads()
    plates[0, 100:104] = -0.1 * plates[0, 60]
    plates[1, 110:115, 5] += 200
    said = " ".join(write_walk(tmp_path, plates=plates).analyse(sharing="measured").warnings)
    assert "right foot pulls on the floor" in said
    assert "left centre of pressure is outside the foot" in said


def test_a_load_on_the_hand_is_not_put_on_the_feet(tmp_path):
    push = np.tile([0, 30.0, 0], (len(TIME), 1))
    cane = Load("cane", "hand_r", TIME, push, 0 * push, 0 * push, point_frame="hand_r")
    result = write_walk(tmp_path, extra=[cane]).analyse(sharing="cfp")
    total = true_loads()[:, :, 1].sum(axis=0) - 30
    assert vertical(result.loads).sum(axis=0)[10:-10] == pytest.approx(total[10:-10], abs=0.05)
    assert np.abs(result.forces.iloc[:, :6]).max().max() < 1e-8


def test_a_planar_model_keeps_the_measured_loads_across_its_plane(tmp_path):
    model, root = walk().model, walk().model.joints[0]
    planar = replace(
        root, kind=JointKind.PLANAR, coordinates=root.coordinates[2:5], turns=(), slides=()
    )
    files = write_walk(tmp_path, model=replace(model, joints=(planar, *model.joints[1:])))
    result = files.analyse(sharing="cfp")
    assert np.abs(result.forces.iloc[:, :3]).max().max() < 1e-8
    firm = result.plates["ground_force_r_vy"] > 20
    assert np.allclose(
        result.loads["ground_force_r_vz"][firm], result.plates["ground_force_r_vz"][firm]
    )


@pytest.mark.parametrize("sharing", ["fit", "cfp"])
def test_a_time_range_does_not_change_the_numbers(tmp_path, sharing):
    files = write_walk(tmp_path, plates=true_loads() * 0.97)
    whole = files.analyse(lowpass=6, sharing=sharing)
    part = files.analyse(lowpass=6, sharing=sharing, start=0.35, end=0.9)
    assert np.array_equal(whole.forces.loc[0.35:0.9], part.forces)


def real(trial, **options):
    folder = public(f"trials/{trial}")
    inputs = (folder / name for name in ("model.osim", "ik.mot", "external_loads.xml"))
    return natgait.inverse_dynamics(*inputs, **{"lowpass": 6, "sharing": "cfp"} | options)


@pytest.mark.parametrize("trial", ["gait2354-walk", "rajagopal-walk"])
def test_cfp_stays_near_the_plates_in_double_support(trial):
    result = real(trial)
    both = (vertical(result.plates) > 20).all(axis=0)
    reported = result.summary["plate_errors"]["double_support"]["rmse"]
    for axis, name, limit in (("x", "fore_aft", 14), ("y", "vertical", 25), ("z", "lateral", 13)):
        moved = (result.loads - result.plates).filter(like=f"_v{axis}")[both].to_numpy()
        assert np.sqrt(np.mean(moved**2)) <= limit
        assert reported[name] <= limit


def test_the_foot_beside_the_plates_is_found_in_a_real_walk():
    phases = real("rajagopal-walk").summary["phases"]
    beside = [p for p in phases if "left" in p["on_floor"] and "left" not in p["on_plate"]]
    edges = [beside[0]["start"], beside[1]["end"], beside[2]["start"], beside[3]["end"]]
    assert edges == pytest.approx([0, 0.45, 1.95, 2.37], abs=0.045)
    assert all(phase["consistent"] for phase in phases)


def test_flight_is_reported_with_its_residual():
    result = real("rajagopal-run", lowpass=15)
    flights = [phase for phase in result.summary["phases"] if not phase["consistent"]]
    assert len(flights) == 15
    for phase in flights:
        force = result.forces.loc[phase["start"] : phase["end"]].iloc[:, 3:6]
        assert phase["support"] == "flight"
        assert phase["residual"]["force_max"] == pytest.approx(np.linalg.norm(force, axis=1).max())
