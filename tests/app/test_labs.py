"""Other laboratories' raw trials give the curves of people, or say why they cannot."""

import numpy as np
import pytest

import natgait
from tests.support.data import public
from tests.support.labs import LABS, run_trial

pytestmark = pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
ANKLE, KNEE = "ankle_angle moment (N m/kg)", "knee_angle (deg)"


@pytest.fixture(autouse=True)
def _data():
    public()


def said(result):
    return " ".join([*result.summary["inferences"], *result.warnings])


@pytest.mark.parametrize(
    ("name", "marker_set"),
    [
        ("opencap-lab/walking1", "opencap"),
        ("lower-body-walk", "plug-in-gait"),
        ("davis", "davis"),
        ("helen-hayes", "helen-hayes"),
        ("ior", "iorgait"),
        ("crossover", "motek-hbm"),
    ],
)
def test_a_walk_has_a_walks_curves(name, marker_set):
    result = run_trial(name)
    assert f"the marker set is {marker_set}," in said(result)
    assert result.summary["settings"]["sharing"] == "fit" and result.verdict != "unusable"
    cycles = result.gait_cycles
    assert -2.0 < cycles[ANKLE].min() < -1.1 and 55 < cycles[KNEE].max() < 80
    assert not (cycles[ANKLE].xs(80, level="percent").abs() > 0.1).any()  # A swinging foot is free.


def test_swapped_labels_are_exchanged_and_a_treadmills_vibration_is_filtered():
    short = natgait.read_recording(LABS / "lower-body-run/run.c3d")
    short.markers = short.markers.loc[:4.0]
    results = [run_trial("lower-body-run", trial=short, plate_lowpass=x) for x in (None, 0)]
    assert "R.MT1 and R.MT5 look swapped" in said(results[0])
    assert results[0].summary["marker_errors"]["rms"] < 0.01
    assert -3.0 < results[0].gait_cycles[ANKLE].min() < -2.0
    smooth, raw = (r.forces["hip_flexion_r_moment"].diff().diff().std() for r in results)
    assert smooth < 0.3 * raw


def test_each_stair_is_given_to_its_foot():
    result = run_trial("stairs")
    assert result.verdict == "good"
    assert (result.plates[["ground_force_r_vy", "ground_force_l_vy"]].max() > 700).all()


def test_a_seat_is_named_and_the_legs_keep_their_plates():
    result = run_trial("opencap-lab/STS1")
    assert "a seat carries weight" in said(result) and "no measured load" not in said(result)
    assert 0.7 < -result.forces["knee_angle_r_moment"].min() / 62.6 < 1.5
    with pytest.raises(natgait.InputError, match="a seat carries weight"):
        run_trial("opencap-lab/STS1", sharing="cfp")


@pytest.mark.parametrize("name", ["markerless", "markerless scaled"])
def test_impossible_moments_are_named_and_reach_no_cycle(name):
    result = run_trial(name)
    assert result.verdict == "unusable" and "cannot be trusted" in str(result.summary["verdict"])
    assert not result.gait_cycles.filter(like="moment").abs().max().max() > 9


def test_one_try_names_the_mass_and_the_markers_and_leaves_a_draft(tmp_path):
    with pytest.raises(natgait.InputError, match=r"--mass.*no marker is on knee_lateral_r.*draft"):
        run_trial("implant", mass=None, output=tmp_path / "walk")
    (draft,) = tmp_path.iterdir()
    assert 'heel_r = ["RHeel"]' in draft.read_text() and "# Unsure" in draft.read_text()
    draft.write_text("my corrections")
    with pytest.raises(natgait.InputError, match="markers1"):
        run_trial("implant", output=tmp_path / "walk")
    assert draft.read_text() == "my corrections"


def apart(one, other, joint):
    """Degrees RMS between two results' angles, over both legs."""
    ours, theirs = one.motion.align(other.motion, join="inner")
    return np.degrees(np.sqrt(((ours - theirs).filter(regex=f"^{joint}_[rl]$") ** 2).mean().mean()))


@pytest.mark.parametrize(
    ("name", "scaled", "ankle"),
    [("opencap-lab/walking1", "opencap-lab", 4), ("runners/03/Run_3", "runners/03", 8)],
)
def test_a_generic_model_moves_as_the_laboratorys_scaled_one(name, scaled, ankle):
    ours = run_trial(f"{name} generic")
    theirs = run_trial(name, model=f"{scaled}/scaled.osim", static=None)
    assert apart(ours, theirs, "hip_flexion") < 6 and apart(ours, theirs, "knee_angle") < 4
    assert apart(ours, theirs, "ankle_angle") < ankle
    peaks = [r.forces.filter(like="ankle_angle").min().mean() for r in (ours, theirs)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.08)
    errors = [r.summary["marker_errors"]["rms"] for r in (ours, theirs)]
    assert errors[0] < 1.05 * errors[1]


def test_plug_in_gait_markers_go_onto_the_rajagopal_model():
    stock = run_trial("lower-body-walk", model=public("trials/rajagopal-walk/generic.osim"))
    built_in = run_trial("lower-body-walk")
    assert {"RTHI", "LTOE"} < {marker.name for marker in stock.model.marker_set}
    assert all(apart(stock, built_in, j) < 4 for j in ("hip_flexion", "knee_angle", "ankle_angle"))
    peaks = [r.forces["ankle_angle_r_moment"].min() for r in (stock, built_in)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.06)


def test_theias_knee_comes_back_from_the_markers_that_stand_for_its_segments(tmp_path):
    import ezc3d

    path = LABS / "theia/rotations.c3d"
    file = ezc3d.c3d(str(path))
    labels = file["parameters"]["ROTATION"]["LABELS"]["value"]
    thigh, shank = (
        file["data"]["rotations"][:3, :3, labels.index(f"r_{x}_4X4")] for x in ("thigh", "shank")
    )
    axis = np.einsum("kif,kf->if", thigh, shank[:, 2])
    knee = np.arctan2(axis[1], axis[2])
    for model in ("full-body", public("trials/rajagopal-walk/generic.osim")):
        found = natgait.inverse_kinematics(model, path).motion["knee_angle_r"]
        own = knee[np.rint(found.index * 85).astype(int)]
        assert np.degrees(np.sqrt(np.nanmean((found - own) ** 2))) < 3
    natgait.convert(path, tmp_path / "out")
    again = natgait.run(tmp_path / "out", static=tmp_path / "out/static.trc", mass=70)
    assert apart(again, run_trial("theia"), "knee_angle") < 0.05


@pytest.mark.parametrize("model", ["full-body", "trials/rajagopal-walk/generic.osim"])
def test_opensim_opens_a_result_whose_labels_have_spaces(model, tmp_path):
    folder, own = tmp_path / "r", {} if model == "full-body" else {"model": public(model)}
    result = run_trial("davis", output=folder, **own)
    assert "r asis" in natgait.read_recording(LABS / "davis/walk.c3d").markers
    assert natgait.validate(folder, output=tmp_path / "v").passed
    bands = natgait.uncertainty(folder, samples=20).bands
    assert bands.equals(natgait.uncertainty(result, samples=20).bands)


def test_a_stock_model_is_sized_from_a_walk_that_has_no_static_trial():
    stock = run_trial("no-static/NP1022", model=public("trials/rajagopal-walk/generic.osim"))
    built_in = run_trial("no-static/NP1022")
    assert any("sized from the walk" in warning for warning in stock.warnings)
    assert all(apart(stock, built_in, j) < 4 for j in ("hip_flexion", "knee_angle", "ankle_angle"))
    assert stock.model.mass == pytest.approx(built_in.model.mass, rel=0.01)
