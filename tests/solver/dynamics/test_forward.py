from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge import documents as xml
from natgait.bridge.osim.writer import osim_bytes, skeleton
from natgait.core.geometry import transform_points
from natgait.core.records import Table
from natgait.models.parts import Body, Coordinate, Joint, JointKind
from natgait.models.spheres import ContactModel, Sphere
from natgait.solver.dynamics.baumgarte import Baumgarte
from natgait.solver.dynamics.forward import FloorContact, SimulationSettings, simulate
from natgait.solver.dynamics.simulation_inputs import SimulationInputs
from tests.support import oracle
from tests.support.data import public
from tests.support.trees import energy, random_model, random_state


def unloaded(model, values, speeds, seconds=0.2, frames=21):
    """A drive with no forces, whose reference only gives the first state."""
    time = np.linspace(0, seconds, frames)
    motion = Table(time, model.coordinate_names, values + np.outer(time, speeds))
    none = np.zeros(len(values), bool)
    return SimulationInputs(
        model, motion, time, 0 * motion.values, {}, none, exact=False, as_couples=False
    )


@pytest.mark.parametrize("seed", range(4))
def test_forward_dynamics_undoes_inverse_dynamics(seed):
    model = random_model(seed)
    loads = {model.body_names[-1]: np.random.default_rng(seed).normal(0, 10, (5, 6))}
    inverse = natgait.solve(model, *random_state(model, seed), loads)
    found = natgait.accelerate(model, *inverse.state[:2], inverse.forces, loads)
    assert found == pytest.approx(inverse.state.accelerations, abs=1e-7)


@pytest.mark.parametrize("name", ["full-body", "trials/gait2354-walk/model.osim"])
def test_accelerations_are_opensims(name, tmp_path):
    model = natgait.load_model(name if name == "full-body" else public(name))
    model = replace(
        model,
        source=None,
        force_set=(),
        force_groups=(),
        joints=tuple(
            replace(j, coordinates=tuple(replace(c, locked=False) for c in j.coordinates))
            for j in model.joints
        ),
    )
    (tmp_path / "m.osim").write_bytes(osim_bytes(model))
    values, speeds, changes = (0.3 * part for part in random_state(model, 1, 3))
    forces = natgait.solve(model, values, speeds, changes).forces
    theirs = oracle.accelerations(
        tmp_path / "m.osim", model.coordinate_names, values, speeds, forces
    )
    assert natgait.accelerate(model, values, speeds, forces) == pytest.approx(theirs, abs=1e-8)


def falling(seed=0):
    model = random_model(
        seed, (JointKind.PIN, JointKind.CUSTOM, JointKind.SLIDER, JointKind.UNIVERSAL)
    )
    values, speeds, _ = random_state(model, seed, 1)
    return model, unloaded(model, 0.3 * values[0], 0.3 * speeds[0], 0.1, 11)


def test_energy_is_conserved_and_the_three_formulations_agree():
    model, drive = falling()
    course = simulate(drive, SimulationSettings())
    total = [sum(energy(model, *state)) for state in zip(course.values, course.speeds, strict=True)]
    assert (
        not course.diverged
        and np.ptp(total) < 1e-6
        and np.abs(course.speeds[-1] - course.speeds[0]).max() > 0.1
    )
    for settings in (
        SimulationSettings(form="explicit"),
        SimulationSettings(integrator="trapezoid", step=2e-5),
    ):
        assert simulate(drive, settings).values == pytest.approx(course.values, abs=1e-7)


def test_the_trapezoidal_rule_is_of_second_order():
    drive = falling()[1]
    exact = simulate(drive, SimulationSettings()).values
    errors = [
        np.abs(
            simulate(drive, SimulationSettings(integrator="trapezoid", step=h)).values - exact
        ).max()
        for h in (2e-3, 1e-3, 5e-4)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("kind", ["Point", "Weld", "PointOnLine", "ConstantDistance"])
def test_loops_accelerate_as_in_opensim_and_stay_closed(kind, tmp_path):
    body = natgait.load_model("full-body")
    top, poses = (
        skeleton(body),
        dict(zip(body.body_names, body.poses(body.defaults()), strict=True)),
    )
    offset = tuple(transform_points(np.linalg.inv(poses["hand_l"]), poses["hand_r"][:3, 3]))
    ends = {"socket_body_1": "/bodyset/hand_r", "socket_body_2": "/bodyset/hand_l"}
    properties = {
        "Point": {**ends, "location_body_2": offset},
        "ConstantDistance": {**ends, "constant_distance": float(np.linalg.norm(offset))},
        "PointOnLine": {
            "socket_line_body": "/bodyset/hand_r",
            "socket_follower_body": "/bodyset/hand_l",
            "line_direction_vec": (0, 0, 1),
        },
        "Weld": {"socket_frame1": "/bodyset/hand_r", "socket_frame2": "there"},
    }[kind]
    loop = xml.add(top.find("ConstraintSet/objects"), f"{kind}Constraint", "grip", **properties)
    if kind == "Weld":
        xml.add(
            xml.add(loop, "frames"),
            "PhysicalOffsetFrame",
            "there",
            socket_parent="/bodyset/hand_l",
            translation=offset,
        )
    (tmp_path / "m.osim").write_bytes(xml.document_bytes(top))
    model, x = natgait.load_model(tmp_path / "m.osim"), np.zeros((3, 57))
    x[1, :6] = 0.5, -1, 2, 1, 0, 0
    forces = natgait.solve(model, x[0], x[2], np.random.default_rng(0).normal(0, 5, 57)).forces
    theirs = oracle.accelerations(
        tmp_path / "m.osim", model.coordinate_names, x[:1], x[1:2], forces, True
    )
    explicit = Baumgarte(model, model.is_free(), [], np.zeros((2, 57)), model.loops(), x)
    inputs = np.append(forces, np.zeros(114))
    assert explicit._state_derivative(explicit._state, inputs)[-57:] == pytest.approx(
        theirs[0], abs=1e-5
    )
    records = np.zeros((2, 183))
    assert explicit.advance(np.full(2, 0.02), np.tile(inputs, (2, 1, 1)), records, 1e-9) == 2
    form, (a, b, c) = explicit._form, explicit._loops
    y = form.assemble(records[-1, :57])
    assert np.abs(np.sum((a @ y) * (b @ y), axis=1) - c).max() < 1e-8


def on_floor(speeds, seconds, **changes):
    """A block of 10 kg that cannot turn, on one sphere, starting where it just touches."""
    names = ("turn", "x", "y")
    joint = Joint(
        "j",
        JointKind.PLANAR,
        "ground",
        "block",
        tuple(Coordinate(n, locked=n == "turn") for n in names),
    )
    model = natgait.Model("block", (Body("block", 10.0, inertia=(1, 1, 1, 0, 0, 0)),), (joint,))
    sphere = replace(Sphere("block", (0, 0, 0), 0.05, 1e6, 0.2, 0.5, 0.02, 1e5, 500.0), **changes)
    drive = unloaded(model, np.array([0, 0, 0.05]), np.array([0, *speeds]), seconds, 101)
    return simulate(
        drive,
        SimulationSettings(integrator="trapezoid", step=1e-4),
        FloorContact(ContactModel((sphere,)), [0]),
    )


def test_a_block_settles_at_hertzs_depth_and_slides_by_coulombs_law():
    course = on_floor((1.0, 0.0), 0.6)
    assert 0.05 - course.values[-1, 2] == pytest.approx((98.0665 / 1e6) ** (2 / 3), rel=1e-3)
    assert course.values[-1, 1] == pytest.approx(1 / (2 * 0.5 * 9.80665), rel=0.1)
    assert abs(course.speeds[-1, 1]) < 1e-4 and course.loads[0, :, 1].min() >= 0


def test_a_bounce_keeps_its_restitution():
    course = on_floor((0.0, -3.0), 0.03, restitution=0.95, stiffness=1e9)
    leaving = course.speeds[:, 2].max()
    assert leaving / 3 == pytest.approx(0.95, abs=0.01)
