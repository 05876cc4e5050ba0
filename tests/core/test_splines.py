import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from natgait.core.splines import natural_spline


@pytest.mark.parametrize("degree", [1, 3, 5, 7])
@pytest.mark.parametrize("count, unevenness", [(8, 1), (9, 10), (301, 1), (64, 1000)])
def test_splines_agree_with_scipys(degree, count, unevenness):
    random = np.random.default_rng(count)
    steps = random.uniform(0.008, 0.012, count)
    steps[count // 2] /= unevenness
    x = 3 + np.cumsum(steps)
    y = np.sin(np.outer(x, [5, 20, 60])) + random.normal(0, 1e-3, (count, 3))
    ends = [(order, np.zeros(3)) for order in range((degree + 1) // 2, degree)]
    theirs = make_interp_spline(x, y, k=degree, bc_type=(ends, ends) if ends else None)
    for at in (x, random.uniform(x[0] - 0.004, x[-1] + 0.004, 50)):
        for order in range(min(degree, 3)):
            expected = theirs(at, order)
            error = np.abs(natural_spline(x, y, degree)(at, order) - expected).max()
            assert error < 1e-10 * unevenness * np.abs(expected).max()
