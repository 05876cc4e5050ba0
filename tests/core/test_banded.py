import numpy as np
import pytest
from scipy.linalg import solveh_banded

from natgait.core.banded import solve_pentadiagonal


@pytest.mark.parametrize("count", [3, 4, 7, 100])
def test_five_bands_are_solved_as_by_scipy(count):
    random = np.random.default_rng(count)
    bands, load = random.uniform(-1, 1, (3, count)), random.normal(size=count)
    bands[2] += 5 + 1e8 * (random.random(count) < 0.5)
    assert solve_pentadiagonal(bands, load) == pytest.approx(solveh_banded(bands, load), rel=1e-10)
