"""`scale`, `ik` and `run` with imported models, as a user calls them."""

import natgait
from tests.support import oracle
from tests.support.data import public


def test_scale_then_ik(cli, tmp_path):
    trial = public("trials/gait2354-walk")
    model, static = ("--model", trial / "generic.osim"), ("--static", trial / "static.trc")
    markers = ("--marker-set", trial / "marker_set.xml")
    assert cli("scale", *model, *static, *markers, "--mass", 72.6, "-o", "m.osim").status == 0
    assert abs(natgait.load_model(tmp_path / "m.osim").mass - 72.6) < 1e-9
    assert oracle.inventory(tmp_path / "m.osim")
    done = cli("ik", "--model", "m.osim", "--markers", trial / "markers.trc", "-o", "ik.mot")
    assert done.status == 0 and "R.Heel" in done.out and (tmp_path / "ik.mot").exists()
    errors = natgait.inverse_kinematics(tmp_path / "m.osim", trial / "markers.trc").marker_errors
    assert (errors**2).mean(axis=None) ** 0.5 < 0.025


def test_too_few_matches_lists_both_sides(cli):
    model, markers = public("trials/gait2354-walk/model.osim"), public("walks/schreiber/slow.c3d")
    assert cli("ik", "--model", model, "--markers", markers, "-o", "q.mot").refused(
        "R.ASIS", "R_IAS"
    )


def test_run_from_trc_and_forces(tmp_path):
    data, steps = public("addbiomechanics"), []
    result = natgait.run(
        data / "walking2.trc",
        model=data / "final.osim",
        loads=data / "walking2_grf.mot",
        output=tmp_path / "r",
        progress=steps.append,
    )
    assert len(steps) == 5 and result.summary["marker_errors"]["rms"] < 0.03
    assert natgait.validate(tmp_path / "r").passed


def test_run_on_a_jump_finds_its_flight_and_its_swapped_markers():
    data = public("text/qualisys-jump")
    result = natgait.run(data / "jump_j_1.tsv", model=data / "gait_with_arms_scaled.osim")
    assert result.summary["phases"][-1]["support"] == "flight"
    assert any("ll_ankle and lm_ankle look swapped" in warning for warning in result.warnings)
