import numpy as np
import pytest

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.core.records import State
from natgait.models.model import Model
from natgait.models.parts import Body, Coordinate, Joint, JointKind
from natgait.solver.dynamics.couplers import enforce
from natgait.solver.dynamics.explicit import ExplicitForm
from natgait.validation.opensim_tools.mechanics import opensim_forces
from tests.support import oracle
from tests.support.data import found, public
from tests.support.trees import energy, lagrange_forces, random_model, random_state


def close(ours, theirs, tolerance):
    assert np.abs(ours - theirs).max() <= tolerance * max(np.abs(theirs).max(), 1e-3)


def test_a_pendulum_obeys_its_closed_form():
    body = Body("rod", 2.0, (0, -0.5, 0), (0.1, 0.01, 0.1, 0, 0, 0))
    model = Model("p", (body,), (Joint("pin", JointKind.PIN, "ground", "rod", (Coordinate("a"),)),))
    angle, speed, change = 0.4, 3.0, -2.0
    result = natgait.solve(model, [angle], [speed], [change])
    assert result.forces[0, 0] == pytest.approx(0.6 * change + 9.80665 * np.sin(angle))
    lift = 2 * (9.80665 + 0.5 * (speed**2 * np.cos(angle) + change * np.sin(angle)))
    assert result.joint_reactions[0, 0, 1] == pytest.approx(lift)


@pytest.mark.parametrize("seed", range(8))
def test_the_fast_path_and_the_explicit_form_agree(seed):
    model = random_model(seed)
    state = random_state(model, seed, 3)
    loads = dict(
        zip(("b2", "b9"), np.random.default_rng(seed).normal(0, 50, (2, 3, 6)), strict=True)
    )
    fast, explicit = (natgait.solve(model, *state, loads, form=f) for f in ("fast", "explicit"))
    for name in ("forces", "poses", "joint_reactions", "joint_powers", "whole_body_wrench"):
        close(getattr(fast, name), getattr(explicit, name), 1e-10)


def test_matrix_r_spans_the_null_space_of_the_constraints():
    model = random_model(1)
    form, z = ExplicitForm(model), random_state(model, 1).values[0]
    y = form.assemble(z)
    assert np.abs(form.constraints(y, z)).max() < 1e-13
    assert np.abs(form.jacobian(y, z) @ form.matrix_r(y, z)).max() < 1e-11


@pytest.mark.parametrize("frames", [1, 31, 32, 33, 100])
def test_a_frame_does_not_depend_on_its_neighbours(frames):
    model = random_model(2)
    state = random_state(model, 2, frames)
    last = natgait.solve(model, *state.rows(slice(-1, None))).forces
    close(natgait.solve(model, *state).forces[-1:], last, 1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_power_balances_the_rate_of_energy(seed):
    model = random_model(seed)
    z, zd, zdd = state = random_state(model, seed)

    def total(t):
        moved = enforce(model, State(z + zd * t + zdd * t * t / 2, zd + zdd * t, zdd))
        return sum(energy(model, moved.values, moved.speeds, 1e-5))

    h = 1e-4
    rate = (total(-2 * h) - 8 * total(-h) + 8 * total(h) - total(2 * h)) / (12 * h)
    close(natgait.solve(model, *state).joint_powers.sum(axis=1), rate, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_forces_obey_lagranges_equations(seed):
    model = random_model(seed, couple=False)
    state = random_state(model, seed, 2)
    close(natgait.solve(model, *state).forces, lagrange_forces(model, state), 1e-6)


def against_opensim(model, path, tolerance):
    z, zd, zdd = random_state(model, 0, 4)
    low, high = np.clip([c.range for c in model.coordinate_set], -0.9, 0.9).T
    z = (low + high) / 2 + z * (high - low) / 2
    zd[:2] = 0
    names, poses, forces = oracle.dynamics(path, model.body_names, model.joint_names, z, zd, zdd)
    ours = natgait.solve(model, z, zd, zdd, couplers=False)
    assert tuple(names) == model.coordinate_names
    assert np.abs(ours.poses - poses).max() <= tolerance
    # Where OpenSim is inexact its numbers are reproduced, and Lagrange's equations judge ours.
    reproduced = opensim_forces(model, State(z, zd, zdd), {}, ours.poses)
    close(reproduced, forces, tolerance)
    return ours, reproduced


@pytest.mark.parametrize("name", found("**/*.osim"))
def test_every_public_model_matches_opensim(name):
    model = natgait.load_model(public(name))
    ours, reproduced = against_opensim(
        model, public(name), 1e-9 if model.source.version >= 40000 else 1e-5
    )
    if np.abs(ours.forces - reproduced).max() > 1e-9 * np.abs(reproduced).max():
        close(ours.forces[-1:], lagrange_forces(model, ours.state.rows(slice(-1, None))), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_match_opensim(seed, tmp_path):
    # OpenSim crashes on a reversed scapulothoracic joint.
    kinds = [kind for kind in JointKind if seed == 0 or kind is not JointKind.SCAPULOTHORACIC]
    model = random_model(seed, kinds, reverse=0.3 if seed else 0)
    (tmp_path / "tree.osim").write_bytes(osim_bytes(model))
    against_opensim(model, tmp_path / "tree.osim", 1e-9)


def test_wrong_shapes_and_bodies_are_refused():
    model = random_model(0)
    z, zd, zdd = random_state(model, 0)
    with pytest.raises(natgait.InputError, match="must each have the shape"):
        natgait.solve(model, z[:, 1:], zd, zdd)
    with pytest.raises(natgait.InputError, match="no body 'foot'"):
        natgait.solve(model, z, zd, zdd, {"foot": np.zeros(6)})
