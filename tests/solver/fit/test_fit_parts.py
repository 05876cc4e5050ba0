"""The pieces of the fit, each against something that shares no arithmetic with it."""

import numpy as np
import pytest

import natgait
from natgait.core.records import State, Table
from natgait.models.feet import find_feet
from natgait.solver.fit.inertia import adjustable_inertia
from natgait.solver.fit.kkt import KktSystem, QuadraticCost
from natgait.solver.fit.spline_basis import QuinticBasis
from natgait.solver.fit.wrench_jacobian import ModelWithInertia
from natgait.solver.signals.smoothing import differentiate
from tests.support.data import public
from tests.support.walks import walk


def test_the_basis_is_the_spline_that_inverse_dynamics_uses():
    state = QuinticBasis(9, 0.01).state(np.random.default_rng(0).normal(size=(9, 2)))
    theirs = differentiate(Table(np.arange(9) / 100, ("a", "b"), state.values))
    assert state.speeds == pytest.approx(theirs.speeds, abs=1e-9)
    assert state.accelerations == pytest.approx(theirs.accelerations, abs=1e-7)


@pytest.mark.parametrize("name", ["trials/rajagopal-walk/model.osim", "osim/gait10dof18musc.osim"])
def test_the_wrenchs_slopes_are_its_finite_differences(name):
    model, random = natgait.load_model(public(name)), np.random.default_rng(1)
    shape, moments = (3, len(model.coordinate_set)), [k.body.second_moments() for k in model.links]
    state = State(random.uniform(0.1, 0.6, shape), *random.normal(0, [[[2]], [[10]]], (2, *shape)))
    weighted, variation = (
        ModelWithInertia(model, np.array(moments)),
        random.normal(size=np.shape(moments)),
    )
    variation = variation + variation.mT
    jacobian, by_body = weighted.wrench_jacobian(state, variation[None])
    for order, column in np.ndindex(3, shape[1]):
        step = np.zeros((3, *shape))
        step[order, :, column] = 1e-6
        ahead, behind = (weighted.wrench(State(*(state + s)), 0) for s in (step, -step))
        if not model.is_dependent()[column]:
            assert jacobian[:, order, column] == pytest.approx((ahead - behind) / 2e-6, abs=2e-3)
    assert by_body[:, 0] == pytest.approx(
        ModelWithInertia(model, variation).wrench(state, 0), abs=1e-3
    )


def test_the_banded_system_is_solved_as_a_dense_one_is():
    random, (count, p, k, parameters) = np.random.default_rng(2), (7, 5, 2, 3)
    roots = random.normal(size=(2, count, p, 2 * p))
    cost = QuadraticCost(*(roots @ roots.mT), np.zeros((count, p)))
    jacobian, border = (
        random.normal(size=(count, 5, p, k)),
        random.normal(size=(count, parameters, k)),
    )
    negative_gradient, residual = random.normal(size=(count, p)), random.normal(size=(count, k))
    system = KktSystem(cost, k, parameters)
    curvature = system.factor(jacobian, border, np.zeros((count, p)))
    half, pull = system.forward_substitute(negative_gradient, residual)
    change = np.linalg.solve(curvature + np.eye(parameters), pull)

    second = np.kron(np.diff(np.eye(count), 2, axis=0), np.eye(p))
    h = np.eye(count * p + parameters)
    h[:-parameters, :-parameters] = (
        block(cost.stiffness) + second.T @ block(cost.bending[1:-1]) @ second
    )
    a = np.zeros((count, k, count + 4, p))
    for frame in range(count):
        a[frame, :, frame : frame + 5] = jacobian[frame].transpose(2, 0, 1)
    a = np.hstack([a[:, :, 2:-2].reshape(count * k, -1), border.mT.reshape(-1, parameters)])
    dense = np.linalg.solve(
        np.block([[h, a.T], [a, np.zeros((len(a), len(a)))]]),
        np.concatenate([negative_gradient.ravel(), np.zeros(parameters), -residual.ravel()]),
    )
    assert np.append(system.back_substitute(half, change), change) == pytest.approx(
        dense[: len(h)], abs=1e-6
    )


def block(matrices):
    return np.einsum("ab,aij->aibj", np.eye(len(matrices)), matrices).reshape(
        -1, len(matrices) * matrices.shape[1]
    )


def test_any_numbers_give_a_symmetric_body_of_the_same_mass():
    model = walk().model
    inertia = adjustable_inertia(model, find_feet(model), keep_mass=True)
    parameters = np.random.default_rng(3).uniform(-1, 1, len(inertia.bounds)) * inertia.bounds
    changed = inertia.apply(parameters)
    bodies = {body.name: body for body in changed.body_set}
    assert changed.mass == pytest.approx(model.mass, rel=1e-12)
    assert bodies["femur_r"].mass == bodies["femur_l"].mass != model.links[1].body.mass
    mirrored = np.multiply(bodies["tibia_l"].mass_center, (1, 1, -1))
    assert bodies["tibia_r"].mass_center == pytest.approx(mirrored) and mirrored[2] != 0
    assert bodies["torso"].mass_center[2] == 0
    own = [link.body.second_moments() for link in changed.links]
    assert inertia.moments(parameters) == pytest.approx(np.array(own))
