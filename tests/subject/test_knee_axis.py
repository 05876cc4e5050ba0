"""A knee whose axis the static trial puts wrong is corrected from the walk, and no other is."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.subject.knee_axis import needs_correction
from natgait.validation.synthetic_lab import START, TIME, synthetic_lab
from tests.support.data import public

pytestmark = pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
lab = cache(synthetic_lab)
QUICK = {"sharing": "measured"}


def write_trial(path, right=0.0, left=0.0, move=None):
    """The walk of someone whose knees' axes are so many degrees internal to those that the markers
    show. `move` alters the true coordinates.
    """
    model, degrees = lab().walk.model, {"r": -right, "l": left}

    def misplaced(marker):
        if not marker.body.startswith(("femur", "tibia")):
            return marker
        turn = Rotation.from_euler("y", degrees[marker.body[-1]], degrees=True)
        return replace(marker, location=tuple(turn.apply(marker.location)))

    worn = replace(model, marker_set=tuple(map(misplaced, model.marker_set)))
    values = lab().walk.state(TIME + START).values
    positions = worn.marker_positions(move(values) if move else values)
    markers = replace(lab().trial.markers, positions=positions)
    path.write_bytes(c3d_bytes(replace(lab().trial, markers=markers)))
    path.with_name("static.c3d").write_bytes(c3d_bytes(lab().static))
    return path


def run(path, **options):
    return natgait.run(path, static=path.with_name("static.c3d"), **QUICK | options)


def said(result):
    return [x for x in [*result.summary["inferences"], *result.warnings] if "knee's axis" in x]


def worst(result, truth, names):
    return np.nanmax(np.abs(result.clinical_curves[names] - truth.clinical_curves[names]))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return run(write_trial(tmp_path_factory.mktemp("sound") / "walk.c3d"))


def test_turned_axes_are_found_and_the_true_angles_and_moments_return(sound, tmp_path):
    path = write_trial(tmp_path / "walk.c3d", right=22, left=-10)
    on, off = run(path), run(path, knee_correction=False)
    angles = ["hip_rotation", "hip_flexion", "knee_flexion", "knee_adduction", "ankle_dorsiflexion"]
    assert worst(on, sound, angles) < 0.7
    assert worst(off, sound, ["knee_adduction"]) > 15 < worst(off, sound, ["hip_rotation"])
    moments = ["knee_moment", "knee_abduction_moment", "hip_abduction_moment"]
    assert worst(on, sound, moments) < 0.03 < 0.15 < worst(off, sound, moments)
    assert np.degrees(np.abs(on.motion - sound.motion)["hip_rotation_r"].max()) < 0.7
    assert np.abs((on.forces - off.forces).filter(regex="^(ankle_angle|subtalar)")).max().max() < 1

    left, right = said(on)
    assert "right knee's axis is turned 22 degrees internally" in right
    assert "left knee's axis is turned 10 degrees externally" in left
    assert "--no-knee-correction" in left
    assert on.diagnostics.set_index("code").loc["knee-axis-corrected", "grade"] == "note"


def test_a_sound_knee_is_left_exactly_alone(sound, tmp_path):
    off = run(write_trial(tmp_path / "walk.c3d"), knee_correction=False)
    assert said(sound) == []
    assert sound.forces.equals(off.forces)


def test_valgus_in_a_squat_is_real(tmp_path):
    names = lab().walk.model.coordinate_names

    def squat(values):
        depth, values = np.sin(np.pi * TIME / TIME[-1]) ** 2, np.tile(values[0], (len(TIME), 1))
        bends = {"hip_flexion": 0.6, "knee_angle": 1.2, "ankle_angle": 0.6, "knee_adduction": -0.2}
        for name, bend in bends.items():
            values[:, [names.index(f"{name}_{side}") for side in "rl"]] = bend * depth[:, None]
        return values

    result = run(write_trial(tmp_path / "walk.c3d", move=squat), sharing="kinematic")
    assert said(result) == []
    assert result.motion["knee_adduction_r"].min() == pytest.approx(-0.2, abs=0.01)


def test_a_turn_that_no_misplaced_marker_gives_is_not_made():
    assert needs_correction(CrossTalk("right", 0.4, 0.9, np.radians(30)))
    assert not needs_correction(CrossTalk("right", 0.4, 0.9, np.radians(50)))


def test_a_batch_gives_a_subject_one_correction(tmp_path):
    (folder := tmp_path / "ann").mkdir()
    write_trial(folder / "walk1.c3d", right=8)
    write_trial(folder / "walk2.c3d", right=14)
    natgait.batch(folder, tmp_path / "out", jobs=1, reports=False)
    first, second = (said(natgait.load_result(tmp_path / "out" / f"walk{n}")) for n in (1, 2))
    assert first == second
    assert "right knee's axis is turned 11 degrees" in first[0]


def test_a_childs_valgus_no_longer_follows_flexion():
    folder = public("walks/hc036a")
    result = natgait.run(folder / "straight.c3d", static=folder / "static.c3d", **QUICK)
    for index, side in enumerate(("right", "left")):
        swing = result.clinical_curves.loc[side][~result._record.ground.contact[index]]
        assert swing.knee_adduction.corr(swing.knee_flexion) ** 2 < 0.2
