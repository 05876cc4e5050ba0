import numpy as np
import pytest

from natgait.core.clock import true_clock


@pytest.mark.parametrize("rate", [30, 59.94, 60, 120, 150, 240, 600])
@pytest.mark.parametrize("first", [0, 217])
def test_rounded_times_give_back_their_clock(rate, first):
    true = (first + np.arange(700)) / rate
    clock, found = true_clock(true.round(3 if rate < 300 else 4))
    assert found == rate
    assert np.abs(clock - true).max() < 1e-12


def test_an_uneven_clock_is_left_alone():
    time = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 100))
    clock, rate = true_clock(time)
    assert rate is None
    assert np.array_equal(clock, time)
