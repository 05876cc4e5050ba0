import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from natgait import InputError
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.solver.signals.butterworth import coefficients, filtfilt
from natgait.solver.signals.smoothing import differentiate, lowpass_filter, smooth_motion


def wave(printed, true=None):
    return Table(printed, ("x",), np.sin(2 * np.pi * (printed if true is None else true))[:, None])


def error(table):
    exact = -((2 * np.pi) ** 2) * np.sin(2 * np.pi * table.time)
    return np.abs(differentiate(table).accelerations[:, 0] - exact) / (2 * np.pi) ** 2


@pytest.mark.parametrize(("hertz", "gain"), [(0.5, 1.0), (6, 0.5), (25, 0.0)])
def test_the_filter_has_a_butterworths_gain_and_no_lag(hertz, gain):
    signal = np.sin(2 * np.pi * hertz * np.arange(1000) / 100)[:, None]
    assert np.abs(lowpass_filter(signal, 100, 6) - gain * signal)[200:-200].max() < 1e-3


def test_rounded_times_do_not_become_acceleration():
    true = np.arange(150) / 60
    assert error(smooth_motion(wave(true.round(3), true), 0, Notes()))[5:-5].max() < 1e-3


@pytest.mark.parametrize("seconds", [0.9, 2.3])
def test_the_ends_keep_their_acceleration(seconds):
    # A mirrored end would make it zero there: an error of 1.
    assert (
        error(smooth_motion(wave(0.25 + np.arange(100 * seconds) / 100), 6, Notes())).max() < 0.05
    )


def test_dropped_frames_uneven_steps_and_a_stray_row_are_mended():
    time = np.arange(200) / 100
    uneven = time + np.random.default_rng(0).uniform(-0.003, 0.003, 200)
    for clock in (np.delete(time, [50, 51, 120]), uneven, np.insert(time, 80, 0.79001)):
        notes = Notes()
        assert error(smooth_motion(wave(clock), 6, notes)).max() < 0.05
        assert notes.inferences


def test_a_hole_a_short_trial_and_a_high_cutoff_are_refused():
    time = np.arange(200) / 100
    for clock, cutoff, words in (
        (np.delete(time, slice(50, 90)), 6, "no rows from 0.49 to 0.9 s"),
        (time[:5], 6, "has 5 frames"),
        (time, 50, "below half"),
    ):
        with pytest.raises(InputError, match=words):
            smooth_motion(wave(clock), cutoff, Notes())


@pytest.mark.parametrize(("order", "ratio"), [(2, 0.12), (3, 0.003), (3, 0.49)])
def test_the_butterworth_design_is_scipys(order, ratio):
    for ours, theirs in zip(coefficients(order, ratio), butter(order, ratio, fs=1), strict=True):
        assert np.allclose(ours, theirs, rtol=1e-12, atol=0)


@pytest.mark.parametrize(("order", "ratio", "mirrored"), [(3, 0.06, 0), (2, 0.2, 9), (3, 0.002, 0)])
def test_the_two_way_filter_is_scipys(order, ratio, mirrored):
    rows = 5 + np.random.default_rng(0).normal(size=(3000, 2, 3))
    sections = butter(order, 2 * ratio, output="sos")
    expected = sosfiltfilt(sections, rows, axis=0, padlen=mirrored)
    assert filtfilt(rows, order, ratio, mirrored) == pytest.approx(expected, abs=1e-10)
