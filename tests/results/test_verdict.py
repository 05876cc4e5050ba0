from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.core.diagnostics import WHEN, Diagnostic, Grade, Quantity, verdict_of
from natgait.core.notes import Notes
from natgait.results.checks import check_excluded_share, check_joints
from natgait.results.cycles import leg_curves


@pytest.fixture(scope="module")
def walk():
    return natgait.demo()._record


def judged(record):
    check_joints(record, notes := Notes())
    check_excluded_share(record.time, notes)
    return replace(record, diagnostics=tuple(notes.diagnostics))


def changed(table, label, rows, value):
    values = table.values.copy()
    values[rows, table.labels.index(label)] = value
    return replace(table, values=values)


def test_a_sound_walk_is_good(walk):
    assert walk.verdict == judged(walk).verdict == ("good", [])


def test_a_spike_in_the_last_frames_is_named_and_left_out(walk):
    spiked = changed(walk.joints.reactions, "ankle_r_mz", slice(-3, None), 18 * walk.model.mass)
    record = judged(replace(walk, joints=replace(walk.joints, reactions=spiked)))
    grade, reasons = record.verdict
    assert grade == "check" and "right ankle has a moment of 18" in reasons[0]
    values = leg_curves(record)["right"].values
    assert np.isnan(values[-3:]).all() and not np.isnan(values[:-30]).any()


@pytest.mark.parametrize(("label", "degrees"), [("knee_angle_l", -40), ("ankle_angle_r", 75)])
def test_a_joint_that_bends_as_none_can_makes_a_result_unusable(walk, label, degrees):
    bent = changed(walk.trial.motion, label, slice(None), np.radians(degrees))
    grade, reasons = judged(replace(walk, trial=replace(walk.trial, motion=bent))).verdict
    assert grade == "unusable" and label[:4] in reasons[0]


def test_the_verdict_follows_the_grades_and_a_cause_comes_first():
    notes = Notes()
    notes.warn("odd", "unusable, wrong and bad", grade=Grade.MINOR, is_cause=True)
    assert verdict_of(notes.diagnostics) == ("good", [])
    notes.warn("effect", "an effect", grade=Grade.UNUSABLE)
    notes.warn("cause", "its cause", is_cause=True)
    assert verdict_of(notes.diagnostics) == ("unusable", ["its cause", "an effect"])


def test_a_diagnostic_is_cut_to_a_time_range_and_survives_json():
    times, touched = ((0.0, 0.5), (1.0, 2.0)), (Quantity.ANGLES,)
    found = Diagnostic("gap", Grade.DOUBTFUL, f"a gap at {WHEN}", "Fill it", times, "left", touched)
    assert found.within(1.5, 3.0).text == "a gap at 1.50-2.00 s. Fill it"
    assert found.within(2.5, 3.0) is None
    assert Diagnostic.from_json(found.to_json()) == replace(found, template=found.message)
