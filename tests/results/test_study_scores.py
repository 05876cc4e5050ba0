"""A study's scores and tests, on curves that are simple enough to work by hand."""

import numpy as np
import pytest
from scipy import stats

from natgait import InputError
from natgait.core.notes import Notes
from natgait.results.study import spm
from natgait.results.study.catalog import CURVE_NAMES
from natgait.results.study.means import SYMMETRIC, Means, Visit
from natgait.results.study.records import CycleKey, Cycles, Labels
from natgait.results.study.scores import Reference

PERCENT = np.arange(101)


def cycles(rows):
    """From each cycle's subject, condition, side, curves (9 or more, 101) and perhaps loads."""
    keys = [
        CycleKey(subject, condition, "", "walk", side, number, *loads or ["plates"])
        for number, (subject, condition, side, _, *loads) in enumerate(rows)
    ]
    curves = np.full((len(rows), len(CURVE_NAMES), 101), np.nan)
    for own, row in zip(curves, rows, strict=True):
        own[: len(row[3])] = row[3]
    return Cycles(keys, CURVE_NAMES, curves, SYMMETRIC, np.ones((len(rows), len(SYMMETRIC))))


def means_of(own):
    return Means(own, np.ones(len(own.keys), bool))


def levels(*degrees):
    return np.broadcast_to(np.array(degrees, float)[:, None], (9, 101)).copy()


def test_the_gait_profile_score_equals_a_case_worked_by_hand():
    # One control is at 0 degrees in three cycles and the other at 4 in one: their mean is 2.
    controls = [("a", "x", "left", levels(0))] * 3 + [("b", "x", "right", levels(4))]
    left, right = 2 + levels(3, 0, 0, 4, 0, 0, 12, 0, 0), 2 + levels(9, 0, 0, 0, 0, 0, 0, 0, -2)
    # The right knee is 0, 1, 2 ... 50 degrees off at the 51 points. Odd percents do not count.
    right[6] += np.where(PERCENT % 2, 1000, PERCENT / 2)
    own = cycles([("p", "x", "left", left), ("p", "x", "right", right)])
    scores = Reference("controls", cycles(controls)).scores(own)
    knee_squared = 50 * 101 / 6  # The sum of squares is 50 * 51 * 101 / 6, over 51 points.
    assert scores["gvs_knee_flexion"] == pytest.approx([12, knee_squared**0.5])
    assert scores["gvs_foot_progression"] == pytest.approx([0, 2])
    assert scores["gps"] == pytest.approx([13 / 3, (81 + knee_squared + 4) ** 0.5 / 3])
    # The overall score has 15 variables: the left side's nine, and the right's but for the pelvis.
    overall = means_of(own.with_measures(scores)).both_sides(Visit("p", "x", ""))["gps_overall"]
    assert overall == pytest.approx(((169 + knee_squared + 4) / 15) ** 0.5)


def test_a_missing_angle_gives_no_score_rather_than_a_better_one():
    lacking = levels(5, 5, 5, 5, 5, np.nan, 5, 5, 5)
    reference = Reference("controls", cycles([("a", "x", "left", levels(0))]))
    scores = reference.scores(cycles([("p", "x", "left", lacking)]))
    assert np.isnan(scores["gps"][0]) and scores["gvs_knee_flexion"][0] == 5


def smooth(random, *shape):
    waves = np.cos(np.pi * np.arange(5)[:, None] * PERCENT / 100)
    return random.normal(size=(*shape, 5)) @ waves


def test_the_deviation_index_follows_its_definition():
    random = np.random.default_rng(0)
    curves = 20 + 2 * smooth(random, 41, 9)
    rows = [(f"s{n // 2}", "x", ("left", "right")[n % 2], own) for n, own in enumerate(curves[:40])]
    reference, mean = Reference("controls", cycles(rows)), curves[:40].mean(axis=0)
    own = reference.scores(reference.cycles)["gdi"]
    assert (own.mean(), own.std(ddof=1)) == pytest.approx((100, 10))
    # The same steps, with the features as eigenvectors instead of singular vectors.
    vectors = curves[:, :, ::2].reshape(41, 459)
    features = np.linalg.eigh(vectors[:40].T @ vectors[:40])[1][:, -15:]
    components = vectors @ features
    raw = np.log(np.linalg.norm(components - components[:40].mean(axis=0), axis=1))
    expected = 100 - 10 * (raw[40] - raw[:40].mean()) / raw[:40].std(ddof=1)
    patients = [("p", "x", "left", mean + size * (curves[40] - mean)) for size in (1, np.e)]
    found = reference.scores(cycles(patients))["gdi"]
    assert found == pytest.approx([expected, expected - 10 / raw[:40].std(ddof=1)])
    assert "gdi" not in Reference("few", cycles(rows[:18])).scores(reference.cycles)
    copies = [(*row[:3], curves[0]) for row in rows]
    assert "alike" in Reference("copies", cycles(copies)).index_shortfall


@pytest.mark.parametrize("paired", [True, False])
def test_curves_differ_where_a_difference_was_put(paired):
    curves = smooth(np.random.default_rng(1), 2, 12, len(CURVE_NAMES))
    curves[1, :, CURVE_NAMES.index("knee_flexion")] += 8 * np.exp(-(((PERCENT - 70) / 8) ** 2))
    rows = [
        (f"{'' if paired else name}{n}", name, "left", own, loads)
        for name, loads, each in zip("ab", ("plates", "estimated"), curves, strict=True)
        for n, own in enumerate(each)
    ]
    (contrast,) = spm.contrasts(means_of(cycles(rows)), ("a", "b"), False, notes := Notes())
    tests = {test.curve: test for test in contrast.tests}
    ((start, end, p),) = tests["knee_flexion"].clusters
    assert contrast.paired == paired and 55 < start < 70 < end < 85 and p < 0.05
    assert tests["hip_flexion"].clusters == []
    first, second = curves[:, :, CURVE_NAMES.index("knee_flexion")]
    t = (stats.ttest_rel if paired else stats.ttest_ind)(second, first).statistic
    assert tests["knee_flexion"].t == pytest.approx(t, abs=1e-3)
    assert "ankle_moment" not in tests and "against estimated" in notes.warnings[0]


def test_too_few_or_identical_subjects_are_not_tested():
    for count, reason in ((2, "fewer than"), (5, "do not vary")):
        rows = [(str(n), name, "left", levels(1)) for n in range(count) for name in "ab"]
        (contrast,) = spm.contrasts(means_of(cycles(rows)), ("a", "b"), False, notes := Notes())
        assert contrast.tests == [] and reason in notes.warnings[0]


def test_without_spm1d_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(spm, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"natgait\[spm\]"):
        spm.check_contrast(("a", "b"), [Labels("s", name, "", "walk") for name in "ab"])
