from dataclasses import replace

import numpy as np
import pytest

import natgait
from tests.support.data import copied
from tests.support.walks import changed, in_degrees, without, write_walk


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return write_walk(tmp_path_factory.mktemp("walk")).analyse().forces


@pytest.mark.parametrize(
    ("motion", "old", "new"),
    [
        (in_degrees, "inDegrees=no", "inDegrees=yes"),
        (in_degrees, "inDegrees=no", "inDegrees=true"),
        (in_degrees, "inDegrees=no\n", ""),
        (None, "version=1\n", ""),
        (lambda t: t.columns(list(range(57))[::-1]), "", ""),
        (lambda t: replace(t, labels=tuple(f"/jointset/j/{n}/value" for n in t.labels)), "", ""),
        (changed("pelvis_rotation", lambda x: x % (2 * np.pi)), "", ""),
    ],
)
def test_other_spellings_of_a_motion_give_the_same_forces(tmp_path, expected, motion, old, new):
    files = write_walk(tmp_path, motion=motion)
    files.edit("motion", old, new)
    assert np.abs(files.analyse().forces - expected).max().max() < 1e-6


def test_the_user_can_overrule_the_header(tmp_path, expected):
    result = write_walk(tmp_path, motion=in_degrees).analyse(angles="degrees")
    assert np.abs(result.forces - expected).max().max() < 1e-6


def test_a_missing_coordinate_is_held_only_on_request(tmp_path):
    files = write_walk(tmp_path, motion=without("wrist_flex_r"))
    with pytest.raises(natgait.InputError, match="no column for wrist_flex_r"):
        files.analyse()
    assert "wrist_flex_r have no column" in files.analyse(hold_missing=True).warnings[0]


def test_a_motion_with_another_models_knee_sign_is_refused(tmp_path):
    ours, theirs = (copied(f"trials/{n}", tmp_path) for n in ("gait2354-walk", "rajagopal-walk"))
    with pytest.raises(natgait.InputError, match="knee_angle_r, knee_angle_l bend the wrong way"):
        natgait.inverse_dynamics(ours / "model.osim", theirs / "ik.mot")
