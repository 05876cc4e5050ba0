import numpy as np
import pytest

import natgait
from natgait.bridge.tables.storage import read_storage, storage_text
from natgait.core.notes import Notes
from tests.support import oracle
from tests.support.data import TRIALS, public
from tests.support.walks import changed, without, write_walk


def analysed(trial, folder, **options):
    inputs = (public(f"trials/{trial}/{n}") for n in ("model.osim", "ik.mot", "external_loads.xml"))
    return natgait.inverse_dynamics(*inputs, lowpass=6, output=folder, **options)


@pytest.mark.parametrize("trial", TRIALS)
def test_public_setups_and_their_results_pass(trial, cli, tmp_path):
    analysed(trial, tmp_path / "result")
    for target in (public(f"trials/{trial}/id_setup.xml"), "result"):
        done = cli("validate", target)
        assert done.status == 0
        assert "hip_flexion_r_moment" in done.out
        assert "PASSED" in done.out
    assert (tmp_path / "natgait-validation/validation.html").exists()


def test_each_cause_shows_only_where_it_can_act():
    trial = public("trials/rajagopal-walk")
    table = natgait.validate(trial / "id_setup.xml", trial / "id.sto").table
    assert table["knee"]["hip_flexion_l_moment"] == pytest.approx(1.1, abs=0.05)
    assert table["knee"]["lumbar_extension_moment"] < 1e-10
    assert table["couplers"]["knee_angle_r_moment"] > 0.01
    assert table["couplers"]["ankle_angle_r_moment"] < 1e-10


def test_the_difference_is_that_of_natgait_id(tmp_path):
    files = write_walk(tmp_path)
    ours = files.analyse(lowpass=6, sharing="measured").forces.to_numpy()
    tool = natgait.run_tool(files.setup, tmp_path / "out").table
    rows = np.rint(tool.index * 100).astype(int)
    difference = natgait.validate(files.setup).differences["difference"].to_numpy()
    assert np.abs(ours[rows] - tool.to_numpy() - difference)[rows >= 0].max() < 1e-5


@pytest.mark.parametrize(("sharing", "low", "high"), [("cfp", 0, 0.01), ("measured", 10, 200)])
def test_opensim_finds_no_residual_in_a_cfp_result(tmp_path, sharing, low, high):
    analysed("gait2354-walk", tmp_path, sharing=sharing)
    assert oracle.run_tool("InverseDynamicsTool", tmp_path / "id_setup.xml")
    theirs = read_storage(tmp_path / "opensim_id.sto", Notes())
    assert len(theirs.time) == 151
    assert low <= np.abs(theirs.values[:, :6]).max() < high


def test_an_altered_result_fails(tmp_path, cli):
    write_walk(tmp_path / "in").analyse(output=tmp_path / "result", start=0.5, end=2)
    assert cli("validate", "result").status == 0
    path = tmp_path / "result/inverse_dynamics.sto"
    table = changed("knee_angle_r", lambda x: x + 0.01)(read_storage(path, Notes()))
    path.write_text(storage_text(table, "altered"))
    done = cli("validate", "result")
    assert (done.status, done.out.count("FAIL\n")) == (1, 1)
    assert cli("validate", "result", "--tolerance", 1e-3).status == 0


def test_a_reference_is_used_without_opensim_and_is_checked(tmp_path, cli, monkeypatch):
    files = write_walk(tmp_path / "in")
    oracle.run_tool("InverseDynamicsTool", files.setup)
    reference = files.folder / "inverse_dynamics.sto"
    monkeypatch.setattr("natgait.validation.live.find_spec", lambda name: None)
    assert cli("validate", files.setup).refused("OpenSim is not installed", "--reference")
    assert cli("validate", files.setup, "--reference", reference).status == 0
    assert cli("validate", files.setup, "--reference", files.motion).status == 1
    table = read_storage(reference, Notes())
    reference.write_text(storage_text(changed("hip", lambda x: 1.001 * x)(table), "id"))
    assert cli("validate", files.setup, "--reference", reference).status == 1
    reference.write_text(storage_text(without("knee_angle_r_moment")(table), "id"))
    done = cli("validate", files.setup, "--reference", reference)
    assert done.status == 1 and "no generalized force for knee_angle_r" in done.out
