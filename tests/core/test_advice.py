import pytest

from natgait.core.advice import Command
from natgait.core.notes import Notes, Routine

TOOL = Command.from_arguments(["setup", "angles"])


@pytest.mark.parametrize(
    ("advice", "fitted"),
    [
        ("Correct the file, or name the feet with --plate-feet", "Correct the file"),
        ("Give --static, or check the labels", "Check the labels"),
        ("Use --sharing fit, which estimates that load", ""),
        ("If so, give --angles radians", "If so, give --angles radians"),
        ("Run `natgait id --sharing fit`", "Run `natgait id --sharing fit`"),
        ("", ""),
    ],
)
def test_advice_names_only_the_commands_own_flags(advice, fitted):
    assert TOOL.fit_advice(advice) == fitted


def test_a_study_is_told_its_keys():
    study = Command.from_arguments(["names", "plate_feet"], is_study=True)
    assert (
        study.fit_advice("Exchange them with --map") == "Exchange them with names (in STUDY.toml)"
    )
    assert study.fit_statement("a (--plate-feet, --seed)") == "a (plate_feet in STUDY.toml)"


def test_notes_fit_what_they_take_over():
    inner, outer = Notes(), Notes.of(["mass"])
    inner.record("the feet are found (--right-foot)")
    inner.warn("heavy", "it is heavy (--mass, --height)", "Give --mass, and check --static")
    outer.extend(inner)
    assert outer.warnings == ["it is heavy (--mass). Give --mass"]
    assert outer.inferences == ["the feet are found"] and isinstance(outer.inferences[0], Routine)
