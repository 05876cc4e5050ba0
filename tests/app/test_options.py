"""An option means the same in Python, on the command line and in a study."""

import inspect

import numpy as np
import pytest

import natgait
from natgait._stages.ground_reaction import SHARING_METHODS
from natgait.bridge.native.study import read_study
from natgait.core.options import FORMS, WITH_PLATES, WITHOUT_PLATES
from natgait.solver.sharing.plate_free import PLATE_FREE
from tests.released import record
from tests.support.walks import write_walk


def test_the_functions_between_them_take_every_option_with_its_declared_default():
    taken = {}
    for function in (natgait.run, natgait.inverse_dynamics, natgait.muscle_forces):
        taken |= {n: p.default for n, p in inspect.signature(function).parameters.items()}
    assert {name: taken[name] for name in FORMS} == {n: form.default for n, form in FORMS.items()}


@pytest.mark.parametrize(("command", "function"), [("run", "run"), ("id", "inverse_dynamics")])
def test_a_command_has_a_flag_for_each_option_of_its_function(command, function):
    flags = str(record.interface()["commands"][command])
    for name in inspect.signature(getattr(natgait, function)).parameters.keys() & FORMS.keys():
        assert f"'{FORMS[name].flag or '--' + name.replace('_', '-')}'" in flags


def test_a_study_takes_every_option(tmp_path):
    texts = {float: "2", str: '"a"', bool: "true", None: "{}"}
    lines = [f"{name} = {texts[form.kind]}" for name, form in FORMS.items()]
    path = tmp_path / "STUDY.toml"
    path.write_text(
        "\n".join(['format = "natgait study"', "format_version = 1", "[defaults]", *lines])
    )
    assert read_study(path).defaults.keys() == FORMS.keys()


def test_every_method_without_plates_can_be_asked_for():
    assert set(WITHOUT_PLATES) == {"estimate", *PLATE_FREE}


def test_every_sharing_method_has_its_entry():
    assert {*WITH_PLATES, *WITHOUT_PLATES} == SHARING_METHODS.keys()


def test_the_same_thing_has_the_same_flag_in_every_command():
    commands = record.interface()["commands"]
    flags = {name: {f for own in all for f in own["flags"]} for name, all in commands.items()}
    assert all({"--loads", "--forces"} <= flags[name] for name in ("run", "id", "convert"))
    assert all("--plate-feet" in flags[name] for name in ("run", "id", "convert", "info", "batch"))
    assert all("--mass" in flags[name] for name in ("run", "id", "scale", "convert", "batch"))


def test_the_motion_is_a_plain_argument_or_a_flag_and_the_mass_scales_the_model(cli, tmp_path):
    files = write_walk(tmp_path / "walk")
    rest = "--model", files.model, "--forces", files.loads, "--sharing", "measured"
    assert cli("id", files.motion, *rest, "-o", "plain", "--mass", "77").status == 0
    assert cli("id", "--motion", files.motion, *rest, "-o", "flag").status == 0
    heavy, usual = (natgait.load_result(tmp_path / name) for name in ("plain", "flag"))
    assert heavy.model.mass == pytest.approx(77)
    arms = [own.forces["elbow_flex_r_moment"] / own.model.mass for own in (heavy, usual)]
    assert np.allclose(*arms) and arms[0].abs().max() > 1e-3
    assert cli("id", *rest, "-o", "none").refused("one file of the motion")
    assert cli("id", files.motion, "--motion", files.motion, *rest, "-o", "two").refused("one file")
