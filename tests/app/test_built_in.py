"""From C3D files to torques with the built-in bodies."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.native.marker_sets import built_in_sets
from natgait.validation.synthetic_lab import START, TIME, synthetic_lab
from tests.support import real
from tests.support.data import public

lab = cache(synthetic_lab)


def write(folder, change=lambda markers: markers):
    for capture in (lab().static, lab().trial):
        altered = replace(capture, markers=change(capture.markers))
        (folder / capture.path).write_bytes(c3d_bytes(altered))
    return {"trial": folder / "walk.c3d", "static": folder / "static.c3d"}


def torque_error(result):
    """The largest RMS error of a leg's sagittal torque, as a share of its peak."""
    walk = lab().walk
    right, left = walk.ground_reaction(TIME + START)
    loads = {"calcn_r": right, "calcn_l": left}
    true = natgait.solve(walk.model, *walk.state(TIME + START), loads).forces
    errors = []
    for name in (f"{c}_{s}" for c in ("hip_flexion", "knee_angle", "ankle_angle") for s in "rl"):
        own = true[:, walk.model.coordinate_names.index(name)]
        errors.append(
            np.sqrt(np.mean((result.forces[f"{name}_moment"] - own) ** 2)) / abs(own).max()
        )
    return max(errors)


# CFP puts what a filter takes off the motion into the loads, so it is checked with gentler ones.
@pytest.mark.parametrize(
    "options, share",
    [
        ({"lowpass": 0}, 0.01),
        ({"lowpass": 15}, 0.01),
        ({"sharing": "measured"}, 0.01),
        ({"sharing": "measured", "filter": "spline"}, 0.01),
        ({"sharing": "measured", "filter": "ssa"}, 0.02),
        ({"sharing": "measured", "bezier": True}, 0.02),
    ],
    ids=str,
)
def test_known_torques_come_back(options, share, tmp_path):
    result = natgait.run(**write(tmp_path), **options)
    assert torque_error(result) < share and len(result.model.coordinate_names) == 57
    assert result.summary["constraint_violation"] < 1e-9


def test_a_walk_in_a_circle_has_no_jump(tmp_path):
    def bent(markers):
        x, y, z = markers.positions.T
        turn = 2 * markers.time * (len(markers.time) > 10)
        x = x - 1.3 / 1.1 * turn / 2
        around = np.array(
            [x * np.cos(turn) + z * np.sin(turn), y, z * np.cos(turn) - x * np.sin(turn)]
        )
        return replace(markers, positions=around.T)

    files = write(tmp_path, bent)
    natgait.convert(files["trial"], tmp_path / "walk.trc")
    motion = natgait.run(tmp_path / "walk.trc", static=files["static"]).motion
    assert np.ptp(motion["pelvis_rotation"]) > 4.5 and motion.diff().abs().max(axis=None) < 0.15
    true = lab().walk.state(TIME + START).values
    assert np.abs(motion.to_numpy() - true)[:, 6:].max() < 0.03


def test_segments_without_markers_are_locked_and_named(tmp_path):
    upper = ("HEAD", "ACROMION", "DELTOID", "ELBOW", "FOREARM", "STYLOID", "METACARPAL", "T1")

    def legs(markers):
        return markers.only(
            [i for i, n in enumerate(markers.names) if not any(u in n for u in upper)]
        )

    result = natgait.run(**write(tmp_path, legs), mass=70)
    assert any("torso" in line and "locked" in line for line in result.summary["inferences"])
    assert np.ptp(result.motion["arm_flex_r"]) < 1e-12 and result.model.mass == pytest.approx(70)


def test_a_user_describes_a_marker_set_without_code(cli, tmp_path):
    files = write(tmp_path, lambda m: replace(m, names=tuple(f"{name}.x" for name in m.names)))
    command = ("run", files["trial"], "--static", files["static"], "--lowpass", 0, "-o", "r")
    assert "asis_r is R_ASIS.x" in cli(*command).out
    thesis = built_in_sets()["thesis"]
    lines = [
        "[landmarks]",
        *(f"{k} = {[x + '.x' for g in v for x in g]}" for k, v in thesis.landmarks.items()),
    ]
    lines += ["[segments]", *(f"{k} = {[x + '.x' for x in v]}" for k, v in thesis.segments.items())]
    (tmp_path / "own.toml").write_text("\n".join(lines))
    assert cli(*command, "--marker-set", "own.toml").status == 0
    assert torque_error(natgait.load_result(tmp_path / "r")) < 0.01
    (tmp_path / "own.toml").write_text("[landmarks]\nknee = '*KNE'")
    assert cli(*command, "--marker-set", "own.toml").refused("own.toml", "unknown key 'knee'")


def test_measurements_and_tables_keep_the_mass(tmp_path):
    static = write(tmp_path)["static"]
    measures = {"calf_length": 0.41, "calf_circumference": 0.375}
    model = natgait.scale(
        "full-body", static, mass=85, inertia="thesis", measurements=measures
    ).model
    assert model.mass == pytest.approx(85)
    # The thesis's shank, whose table is scaled to 74 of its subject's 85 kg.
    assert model.links[model.body_names.index("tibia_r")].body.mass * 74 / 85 == pytest.approx(
        3.256, abs=0.005
    )
    for body in model.body_set:
        principal = np.linalg.eigvalsh(body.inertia_tensor())
        assert principal[0] + principal[1] > principal[2]
    (tmp_path / "m.csv").write_text("what;metres\ncalf_length;0,41\ncalf_circumference;0,375")
    options = {"mass": 85, "inertia": "thesis", "measurements": tmp_path / "m.csv"}
    assert natgait.scale("full-body", static, **options).model.body_set == model.body_set
    with pytest.raises(natgait.InputError, match="metres"):
        natgait.scale("full-body", static, measurements={"knee_diameter": 99})


@pytest.mark.parametrize("kind, bodies, freedom", [("planar", 14, 16), ("sagittal", 9, 11)])
def test_planar_models_follow_the_same_walk(kind, bodies, freedom, tmp_path):
    result = natgait.run(**write(tmp_path), model=kind, sharing="measured", output=tmp_path / "r")
    assert (len(result.model.body_names), len(result.model.coordinate_names)) == (bodies, freedom)
    assert result.model.mass == pytest.approx(70) and torque_error(result) < 0.03
    assert result.summary["constraint_violation"] < 1e-9 and natgait.validate(tmp_path / "r").passed


def test_the_clinical_form(tmp_path):
    result = natgait.run(**write(tmp_path), output=tmp_path / "r")
    cycle = result.gait_cycles.loc["right", 1]
    assert list(cycle.index) == list(range(101)) and (tmp_path / "r/gait_cycles.csv").exists()
    moment = cycle["ankle_angle moment (N m/kg)"]
    assert moment.min() == pytest.approx(result.forces["ankle_angle_r_moment"].min() / 70, rel=0.01)
    assert 40 < moment.idxmin() < 55


@pytest.mark.parametrize("name", real.WALKS)
def test_real_walks(name):
    result = real.run(name, sharing="measured")
    assert result.summary["constraint_violation"] < 1e-9
    assert result.summary["marker_errors"]["rms"] < 0.015
    if name.startswith("hc"):
        hip, knee, ankle, peak = real.against_vicon(name, result).T
        assert min(*hip, *knee) > 0.85 and min(ankle) > 0.97 and max(abs(peak - 1)) < 0.1


@pytest.mark.parametrize("sharing", ["cfp", "kinematic"])
def test_balancing_brings_the_ankle_moment_back_to_the_plates(sharing):
    measured = real.run("hc036a/straight", sharing="measured")
    loose, balanced = (
        real.run("hc036a/straight", sharing=sharing, balance=on) for on in (False, True)
    )
    errors = [abs(real.ankle_peak(result, measured) - 1) for result in (loose, balanced)]
    assert errors[1] < errors[0] / 2
    moved = (balanced.motion - loose.motion).abs().max()
    assert 0 < moved.max() < 0.01 and set(moved.index[moved > 1e-12]) == {"pelvis_tx", "pelvis_tz"}
    assert balanced.forces.filter(like="pelvis_").abs().max(axis=None) < 1e-6


def test_opensim_finds_no_residual_in_a_real_walk(cli):
    folder = public("walks/hc032a")
    assert (
        cli("run", folder / "straight.c3d", "--static", folder / "static.c3d", "-o", "r").status
        == 0
    )
    done = cli("validate", "r")
    assert done.status == 0 and float(done.out.split("at most")[-1].split()[0]) < 0.01


@pytest.mark.parametrize(
    "name, mass", [("rajagopal-walk", 85), ("gait2354-walk", 72.6), ("rajagopal-run", 65.9)]
)
def test_opensims_example_marker_sets(name, mass):
    trial = public(f"trials/{name}")
    options = {"loads": trial / "external_loads.xml", "sharing": "measured", "lowpass": 10}
    ours = natgait.run(
        trial / "markers.trc", static=trial / "static.trc", mass=mass, **options
    ).forces
    theirs = natgait.inverse_dynamics(trial / "model.osim", trial / "ik.mot", **options).forces
    ankle = np.interp(theirs.index, ours.index, ours["ankle_angle_r_moment"])
    assert np.corrcoef(ankle, theirs["ankle_angle_r_moment"])[0, 1] > 0.98


def test_a_walk_can_stand_in_for_the_static_trial():
    result = natgait.run(public("walks/hc038a/straight.c3d"), sharing="measured")
    assert any("no static trial" in warning for warning in result.warnings)
    assert real.against_vicon("hc038a/straight", result)[:, :3].min() > 0.95


def test_an_unknown_mass_is_asked_for(cli):
    folder = public("walks/oxford-foot")
    assert cli("run", folder / "walk1.c3d", "--static", folder / "static.c3d", "-o", "r").refused(
        "--mass"
    )
