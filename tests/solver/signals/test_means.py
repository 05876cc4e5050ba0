import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from natgait.solver.signals.means import gaussian_filter, moving_mean


@pytest.mark.parametrize("shape", [(40,), (40, 2, 3), (3, 2)])
@pytest.mark.parametrize("size", [1, 4, 9])
def test_the_means_are_scipys(shape, size):
    rows = np.random.default_rng(0).normal(size=shape)
    assert moving_mean(rows, size) == pytest.approx(uniform_filter1d(rows, size, axis=0))
    expected = gaussian_filter1d(rows, size / 3, axis=0, mode="nearest")
    assert gaussian_filter(rows, size / 3) == pytest.approx(expected)
