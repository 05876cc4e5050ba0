"""The compiled optimiser against scipy's."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from natgait.solver.muscles.effort import minimize_effort


def problem(seed, frames=4):
    """Sparse arms, weak reserves on some joints only, and demands that bring bounds into play."""
    random = np.random.default_rng(seed)
    effects = random.normal(0, 40, (frames, 24, 5)) * (random.random((24, 5)) < 0.4)
    effects[:, -3:] = np.eye(5)[:3]
    limits = np.array([(0.01, 1.0)] * 21 + [(-np.inf, np.inf)] * 3)
    return effects, random.normal(0, 45, (frames, 5)), limits


@pytest.mark.parametrize("exponent", [1, 1.5, 2, 3, 5])
@pytest.mark.parametrize("seed", range(6))
def test_the_effort_is_the_least_and_no_solution_is_made_up(seed, exponent):
    effects, needed, limits = problem(seed)
    for a, b, x in zip(
        effects, needed, minimize_effort(effects, needed, limits, exponent), strict=True
    ):
        feasible = linprog(np.zeros(24), A_eq=a.T, b_eq=b, bounds=limits)
        assert np.isnan(x).all() == (feasible.status == 2)
        if feasible.status == 0:
            assert np.allclose(x @ a, b, atol=1e-6) and np.array_equal(x, x.clip(*limits.T))
            cost = np.sum(np.abs(x) ** exponent)
            other = minimize(
                lambda y, cost=cost: np.sum(np.abs(y) ** exponent) / cost,
                x + 0.01,
                bounds=limits,
                constraints={"type": "eq", "fun": lambda y, a=a, b=b: y @ a - b},
                options={"ftol": 1e-12, "maxiter": 300},
            )
            assert other.fun > 1 - 1e-6 or not np.allclose(other.x @ a, b, atol=1e-7)
            assert exponent != 2 or np.allclose(other.x, x, atol=2e-3)


def test_a_frame_does_not_depend_on_the_one_before():
    effects, needed, limits = problem(0, 30)
    needed[7] = 1e5
    together = minimize_effort(effects, needed, limits)
    alone = [minimize_effort(effects[[f]], needed[[f]], limits)[0] for f in range(30)]
    assert np.isnan(together[7]).all() and np.allclose(together, alone, atol=1e-7, equal_nan=True)
