"""Wrong labels, misplaced markers and another person's static trial are mended or named."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import public

pytestmark = pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
lab = cache(synthetic_lab)
FOOT = ("CALCANEUS", "METATARSAL1", "METATARSAL5", "HALLUX")
LEG = (*FOOT, "MALLEOLUS", "TUBEROSITY", "EPICONDYLE", "TROCHANTER")
FOREARM = ("R_FOREARM", "R_STYLOID", "R_METACARPAL2", "R_METACARPAL5")
SAGITTAL = "^(hip_flexion|knee_angle|ankle_angle)_[rl]"


def exchange(pairs, rows=slice(None)):
    def change(markers):
        columns = np.vectorize(markers.names.index)(pairs)
        positions = markers.positions.copy()
        positions[rows][:, columns] = markers.positions[rows][:, columns[:, ::-1]]
        return replace(markers, positions=positions)

    return change


def sides(names):
    return [(f"R_{name}", f"L_{name}") for name in names]


def shift(names, by, rows=slice(None)):
    def change(markers):
        positions = markers.positions.copy()
        positions[rows, [markers.names.index(name) for name in names]] += by
        return replace(markers, positions=positions)

    return change


def run(folder, trial=None, static=None, **options):
    for capture, change in ((lab().trial, trial), (lab().static, static)):
        altered = replace(capture, markers=change(capture.markers)) if change else capture
        (folder / capture.path).write_bytes(c3d_bytes(altered))
    return natgait.run(folder / "walk.c3d", static=folder / "static.c3d", **options)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return run(tmp_path_factory.mktemp("sound"))


def findings(result):
    """The diagnostics that lower the verdict."""
    return [found for found in result.summary["diagnostics"] if found["grade"] != "note"]


def codes(result):
    return [found["code"] for found in findings(result)]


def moment_change(result, reference):
    """The largest difference (N m/kg) of a leg's sagittal moment in the trusted frames."""
    change = (result.forces - reference.forces).filter(regex=SAGITTAL).dropna()
    for found in result.summary["diagnostics"]:
        for start, end in found["times"] if found["excludes_frames"] else ():
            change = change.drop(change.loc[start:end].index)
    assert len(change) > 0.7 * len(result.forces)
    return change.abs().max().max() / reference.model.mass


def test_the_sound_walk_has_no_finding(sound):
    assert sound.verdict == "good" and not sound.summary["diagnostics"]


@pytest.mark.parametrize(
    "fault",
    [
        exchange(sides(FOOT), slice(80, 95)),
        exchange(sides(LEG)),
        exchange(sides((*LEG, "ASIS", "ACROMION", "DELTOID", "ELBOW")), slice(40, None)),
        exchange([("R_CALCANEUS", "R_HALLUX"), ("R_METATARSAL1", "R_METATARSAL5")]),
    ],
    ids=["feet briefly", "legs throughout", "sides mostly", "within a foot"],
)
def test_exchanged_labels_in_the_trial_are_mended(fault, sound, tmp_path):
    result = run(tmp_path, fault)
    assert set(codes(result)) == {"markers-relabelled"}
    assert moment_change(result, sound) < 1e-3


def test_exchanged_labels_in_the_static_trial_are_mended(sound, tmp_path):
    result = run(tmp_path, static=exchange([*sides(["EPICONDYLE"]), ("L_CALCANEUS", "L_HALLUX")]))
    assert codes(result) == ["static-markers-exchanged"] and moment_change(result, sound) < 1e-3


def test_frames_that_stay_bad_do_not_reach_the_trusted_ones(sound, tmp_path):
    result = run(tmp_path, shift([f"R_{name}" for name in LEG[:5]], 0.1, slice(100, 115)))
    assert codes(result)[0] == "markers-relabelled" and "motion-untrusted" in codes(result)
    assert moment_change(result, sound) < 0.1


def test_a_fault_outside_the_time_range_is_not_reported(tmp_path):
    fault = shift([f"R_{name}" for name in LEG[:5]], 0.1, slice(30, 45))
    assert run(tmp_path, fault, start=1.0).verdict == "good"


def test_a_fault_in_an_arm_leaves_the_legs_good(sound, tmp_path):
    result = run(tmp_path, shift(FOREARM, 0.3, slice(100, 125)))
    assert result.verdict == "good" and moment_change(result, sound) < 0.05
    told = result.summary["diagnostics"]
    assert told and all((x["quantities"], x["side"]) == (["upper_body"], "right") for x in told)


def test_a_larger_persons_static_trial_is_named(tmp_path):
    result = run(tmp_path, static=lambda static: replace(static, positions=1.04 * static.positions))
    assert "static-other-subject" in codes(result)


def test_a_marker_that_moved_after_the_static_trial_is_named(tmp_path):
    first = findings(run(tmp_path, static=shift(["L_MALLEOLUS"], (0, 0.03, 0))))[0]
    assert (first["code"], first["side"]) == ("marker-misplaced", "left")
    assert "L_MALLEOLUS" in first["message"]


def test_the_feets_labels_of_a_real_walk_are_mended():
    folder = public("../faults/captures/feet-labels-swapped")
    own = {"model": folder / "model.osim", "loads": folder / "grf.mot"}
    result = natgait.run(folder / "swapped.trc", **own)
    peaks = result.forces.filter(like="hip_flexion").abs().max() / result.model.mass
    assert peaks.tolist() == pytest.approx([0.69, 0.70], abs=0.02)
    assert codes(result)[0] == "markers-relabelled"
    assert findings(result)[0]["times"][0][1] - findings(result)[0]["times"][0][0] < 0.16


@pytest.mark.parametrize("model", ["full-body", "trials/rajagopal-walk/generic.osim"])
def test_a_real_walk_with_a_wrong_static_trial(model):
    adults, model = public("../labs/adults"), model if model == "full-body" else public(model)
    own, swapped, other = (
        natgait.run(adults / "2014001/comfortable.c3d", static=static, model=model)
        for static in (
            adults / "2014001/static.c3d",
            public("../faults/captures/medial-knee-swap/static.c3d"),
            adults / "2014022/static.c3d",
        )
    )
    assert not {"static-markers-exchanged", "static-other-subject"} & set(codes(own))
    assert codes(swapped)[0] == "static-markers-exchanged" and moment_change(swapped, own) < 0.01
    assert codes(other)[0] == "static-other-subject" and "marker-error" in codes(other)


def test_a_foot_with_mirrored_labels_gives_vicons_ankle_angle():
    import ezc3d

    folder = public("../labs/children/hc040a")
    options = {"static": folder / "static.c3d", "mass": 27.2, "start": 1.1, "end": 4.3}
    result = natgait.run(folder / "straight.c3d", **options)
    assert result.verdict != "unusable" and codes(result)[0] == "markers-relabelled"
    times = np.concatenate([np.ravel(found["times"]) for found in result.summary["diagnostics"]])
    assert 1.1 <= times.min() < times.max() <= 4.3
    file = ezc3d.c3d(str(folder / "straight.c3d"))
    labels, header = file["parameters"]["POINT"]["LABELS"]["value"], file["header"]["points"]
    frames = np.rint(result.motion.loc[1.1:4.3].index * header["frame_rate"]).astype(int)
    right, left = (
        np.degrees(result.motion.loc[1.1:4.3, f"ankle_angle_{side}"])
        - file["data"]["points"][0, labels.index(name), frames - header["first_frame"]]
        for side, name in (("r", "RAnkleAngles"), ("l", "LAnkleAngles"))
    )
    # The two models define the foot differently, as the soundly labelled left ankle shows.
    assert right.std() < left.std() < 7 and abs(right.mean()) < 10


def test_cross_talk_of_a_real_walk_is_named():
    folder = public("walks/hc036a")
    result = natgait.run(
        folder / "straight.c3d", static=folder / "static.c3d", knee_correction=False
    )
    told = {x["side"]: x["message"] for x in findings(result) if x["code"] == "knee-cross-talk"}
    assert "21 degrees of valgus" in told["right"]


@pytest.mark.parametrize("model", ["full-body", "trials/rajagopal-walk/generic.osim"])
def test_mid_stance_is_not_judged_as_a_static_trial(model):
    """This child's feet land on one line, so in the stand-in for a static trial they overlap."""
    model = model if model == "full-body" else public(model)
    result = natgait.run(public("../labs/no-static/NP1009.c3d"), model=model, sharing="measured")
    assert "no-static-trial" in codes(result)
    assert not [code for code in codes(result) if code.startswith(("static-m", "marker"))]
