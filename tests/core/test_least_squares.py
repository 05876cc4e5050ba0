"""The bounded Levenberg-Marquardt loop, against scipy's bounded linear least squares."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from natgait.core.least_squares import levenberg_marquardt


@pytest.mark.parametrize("inwards", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_unknowns_stay_exactly_on_their_bounds_and_reach_the_minimum(seed, inwards):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(30, 12)), 3 * random.normal(size=30)
    best = lsq_linear(matrix, target, (0, 1), "bvls")
    found = levenberg_marquardt(
        lambda points: points @ matrix.T - target,
        np.full(12, 0.5),
        30,
        1e-4,
        1e-12,
        np.outer([0, 1], np.ones(12)),
        difference_inwards=inwards,
    )
    assert found == pytest.approx(best.x, abs=1e-6)
    assert best.active_mask.any() and np.isin(found[best.active_mask != 0], (0, 1)).all()
