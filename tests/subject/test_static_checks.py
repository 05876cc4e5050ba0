"""The checks of a static trial, on the markers alone."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from natgait.bridge.native.marker_sets import built_in_sets
from natgait.core.geometry import rotation
from natgait.core.notes import Notes
from natgait.subject.static_checks import check_static
from natgait.validation.synthetic_lab import synthetic_lab

lab = cache(synthetic_lab)
LANDMARKS = ("ASIS", "EPICONDYLE", "MALLEOLUS", "CALCANEUS", "METATARSAL1", "METATARSAL5")


def check(positions, trial=None):
    static, notes = replace(lab().static.markers, positions=positions), Notes()
    mended = check_static(static, trial, built_in_sets()["thesis"], notes)
    return mended.positions, [found.code for found in notes.diagnostics]


def test_any_two_landmarks_are_put_back_whichever_way_the_subject_faces():
    static = lab().static.markers
    turned = static.positions @ rotation((0, 1, 0), 2.0).T
    assert check(turned)[1] == []
    columns = [static.names.index(f"{side}_{name}") for side in "RL" for name in LANDMARKS]
    for a, b in combinations(columns, 2):
        spoilt = turned.copy()
        spoilt[:, [a, b]] = turned[:, [b, a]]
        mended, codes = check(spoilt)
        assert codes == ["static-markers-exchanged"] and np.array_equal(mended, turned), (a, b)


def test_exchanged_sides_are_put_back_with_the_hands():
    static = lab().static.markers
    other = {"R_": "L_", "L_": "R_"}
    order = [static.names.index(other.get(name[:2], name[:2]) + name[2:]) for name in static.names]
    assert np.array_equal(check(static.positions[:, order])[0], static.positions)


def test_three_labels_in_a_ring_are_named_and_left():
    static = lab().static.markers
    ring = [static.names.index(name) for name in ("R_ASIS", "R_EPICONDYLE", "R_MALLEOLUS")]
    spoilt = static.positions.copy()
    spoilt[:, ring] = spoilt[:, np.roll(ring, 1)]
    mended, codes = check(spoilt)
    assert codes[0] == "static-markers-exchanged" and np.array_equal(mended, spoilt)


@pytest.mark.parametrize(("rise", "codes"), [(0.015, []), (0.04, ["marker-misplaced"])])
def test_a_knee_marker_that_is_too_high_is_named_without_a_trial(rise, codes):
    static = lab().static.markers
    spoilt = static.positions.copy()
    spoilt[0, static.names.index("R_EPICONDYLE"), 1] += rise
    assert check(spoilt)[1] == codes


@pytest.mark.parametrize(("error", "codes"), [(0.001, []), (0.01, ["static-other-subject"])])
def test_markers_that_were_all_put_on_again_are_named(error, codes):
    positions = lab().static.markers.positions
    again = positions + np.random.default_rng(0).normal(0, error, positions.shape)
    assert check(again, lab().trial.markers)[1] == codes
