import numpy as np
import pytest
from scipy.interpolate import BPoly
from scipy.optimize import minimize

import natgait
from natgait.core.records import Table
from natgait.solver.dynamics.explicit import ExplicitForm
from natgait.solver.kinematics.consistency import project_onto_constraints
from natgait.solver.kinematics.reconstruction import planar_form
from natgait.solver.signals.filters import fit_bezier_curves, smoothing_spline, ssa
from tests.support.trees import random_state


def test_the_full_body_has_the_thesis_coordinates_and_both_forms_agree():
    model = natgait.load_model("full-body")
    points, vectors, angles = ExplicitForm(model).counts
    assert (points, vectors, angles, 3 * (points + vectors) + angles) == (22, 36, 54, 228)
    assert len(ExplicitForm(model).rigid_bodies().c) == 174 - 57
    state = random_state(model, 0, 2)
    fast, explicit = (natgait.solve(model, *state, form=f).forces for f in ("fast", "explicit"))
    assert explicit == pytest.approx(fast, abs=1e-8)


def test_the_planar_body_has_44_coordinates():
    model = natgait.load_model("planar")
    assert 2 * (planar_form(model).a.shape[1] - 4) + model.is_angle().sum() == 44


def test_the_projection_is_the_constrained_minimum():
    model, random = natgait.load_model("full-body"), np.random.default_rng(0)
    explicit = ExplicitForm(model)
    form, start = explicit.rigid_bodies(), explicit.assemble(random.uniform(-0.5, 0.5, 57))
    target, weights = (
        start + random.normal(0, 0.01, start.shape),
        random.uniform(1, 100, len(start)),
    )
    y = project_onto_constraints(form, target[None], weights, start[None])[0]
    assert np.abs(form.violation(y)).max() < 1e-9

    def whole(x):
        return np.vstack([start[:4], x.reshape(-1, 3)])

    def cost(x):
        return weights[4:] @ np.sum((whole(x) - target)[4:] ** 2, axis=1)

    rigid = {"type": "eq", "fun": lambda x: form.violation(whole(x))}
    best = minimize(cost, start[4:].ravel(), constraints=rigid, tol=1e-10)
    assert cost(y[4:]) == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("rate", [60, 100, 250])
def test_ssa_keeps_the_motion_and_drops_the_noise(rate):
    time = np.arange(3 * rate) / rate
    true = 1 + 0.03 * np.sin(2 * np.pi * 1.8 * time)[:, None]
    noisy = true + np.random.default_rng(0).normal(0, 3e-4, true.shape)
    wanted, found = (np.diff(x, 2, axis=0) for x in (true, ssa(noisy, rate)))
    assert np.std(found - wanted) < 0.1 * np.std(wanted) < 0.1 * np.std(np.diff(noisy, 2, axis=0))


def test_the_smoothing_spline_halves_its_cutoff():
    wave = np.sin(2 * np.pi * 6 * np.arange(500) / 100)[:, None]
    assert smoothing_spline(wave, 100, 6)[100:400] == pytest.approx(wave[100:400] / 2, abs=1e-4)


def test_bezier_curves_stay_within_their_tolerance_and_drop_what_is_under_it():
    time, points = np.linspace(0, 2, 201), np.random.default_rng(0).normal(0, 0.1, (7, 1))
    curve = BPoly(points, [0, 2])(time)[:, None]
    rippled = curve + 5e-5 * np.sin(250 * time)[:, None]
    fitted = fit_bezier_curves(Table(time, ("q",), rippled))
    assert np.std(fitted - rippled) < 1e-4
    assert np.std(np.diff(fitted - curve, 2, 0)) < 0.2 * np.std(np.diff(rippled - curve, 2, 0))
