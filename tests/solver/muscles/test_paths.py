"""Paths and muscles' curves, against closed forms, finite differences and OpenSim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import natgait
from natgait.models.parts import Frame
from natgait.models.paths import (
    GeometryPath,
    PathPoint,
    PathWrap,
    WrapCylinder,
    WrapEllipsoid,
    WrapSphere,
    WrapTorus,
)
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.fibres import HillMuscles
from natgait.solver.muscles.paths import Paths
from tests.support import oracle
from tests.support.data import public
from tests.support.rigs import muscle, part, write_rig


def rig(folder, *muscles):
    return natgait.load_model(write_rig(folder, muscles) / "model.osim")


def length_over(model, shape, size, a, b, quadrant="all"):
    sizes = {
        WrapCylinder: {"radius": size[0], "length": size[1]},
        WrapSphere: {"radius": size[0]},
        WrapEllipsoid: {"dimensions": size},
        WrapTorus: {"inner_radius": size[0], "outer_radius": size[1]},
    }
    surface = shape(name="it", frame=Frame(), quadrant=quadrant, **sizes[shape])
    points = tuple(PathPoint(name="", parent_frame=Frame(), location=end) for end in (a, b))
    path = GeometryPath(points, (PathWrap(name="", wrap_object="it"),))
    model = replace(model, wrap_objects=(surface,))
    return Paths(model, [path]).kinematics(Posture(model, model.defaults()[None])).lengths[0, 0]


def test_lengths_over_a_cylinder_and_a_sphere_are_the_closed_forms(tmp_path):
    model, flat = rig(tmp_path), 2 * np.sqrt(3) + np.pi / 3
    helix = length_over(model, WrapCylinder, (1, 9, 1), (-2, 1e-12, 0), (2, 0, 3))
    assert helix == pytest.approx(np.hypot(flat, 3), abs=1e-9)
    assert length_over(model, WrapSphere, (1, 1, 1), (-2, 1e-9, 0), (2, 0, 0)) == pytest.approx(
        flat
    )
    # The line passes below, and the path must go above.
    above = length_over(model, WrapCylinder, (1, 9, 1), (-2, -3, 0), (2, -3, 0), "y")
    assert above == pytest.approx(2 * (12**0.5 + np.pi - np.arctan(2 / 3) - np.arccos(13**-0.5)))


@pytest.mark.parametrize(
    ("shape", "size", "ends", "depth", "tolerance"),
    [
        (
            WrapEllipsoid,
            (1, 1.6, 0.7),
            ((-2, 0.3, 0.3), (2, 0.9, 0.2)),
            lambda x: np.sum((x / (1, 1.6, 0.7)) ** 2, axis=1) - 1,
            1e-3,
        ),
        (
            WrapTorus,
            (0.3, 1, 0.3),
            ((1.2, 0.2, -2), (1.5, -0.1, 2)),
            lambda x: (np.hypot(*x.T[:2]) - 1) ** 2 + x[:, 2] ** 2 - 0.09,
            2e-3,
        ),
    ],
)
def test_a_path_is_as_short_as_a_string_of_beads_gets(
    tmp_path, shape, size, ends, depth, tolerance
):
    a, b = np.array(ends)
    line = np.linspace(a, b, 50)[1:-1]
    bow = np.sin(np.linspace(0, np.pi, 50))[1:-1, None] * (
        (-0.9, 0, 0) if shape is WrapTorus else (0, 0, 0.7)
    )

    def steps(x):
        return np.diff(np.vstack([a, x.reshape(-1, 3), b]), axis=0)

    found = minimize(
        lambda x: np.sum(steps(x) ** 2),
        (line + bow).ravel(),
        jac=lambda x: -2 * np.diff(steps(x), axis=0).ravel(),
        constraints={"type": "ineq", "fun": lambda x: depth(x.reshape(-1, 3))},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    beads = np.linalg.norm(steps(found.x), axis=1).sum()
    assert length_over(rig(tmp_path), shape, size, *ends) == pytest.approx(beads, rel=tolerance)


def assert_arms_are_slopes(model, values, tolerance):
    paths = Paths(model, [m.path for m in model.forces.muscles])
    geometry = paths.kinematics(Posture(model, values))
    for c, step in enumerate(1e-6 * np.eye(values.shape[1])):
        less, more = (paths.kinematics(Posture(model, values + s * step)).lengths for s in (-1, 1))
        assert np.abs((less - more) / 2e-6 - geometry.moment_arms[:, :, c]).max() < tolerance
    return geometry


@pytest.mark.parametrize("wraps", ["drum", "ball", "egg", "ring", "egg drum"])
def test_every_arm_is_the_slope_of_its_length(tmp_path, wraps):
    model = rig(tmp_path, muscle("Thelen2003Muscle", "it", *wraps.split()))
    values = np.random.default_rng(0).uniform(-0.6, 0.6, (20, 5))
    assert assert_arms_are_slopes(model, values, 1e-6).in_contact.all()


@pytest.mark.parametrize("name", ["gait2354-walk", "rajagopal-walk"])
def test_so_it_is_in_real_models_and_their_pull_is_internal(name):
    model = natgait.load_model(public(f"trials/{name}/model.osim"))
    motion = natgait.read_table(public(f"trials/{name}/ik.mot")).data[list(model.coordinate_names)]
    values = np.where(model.is_angle(), np.radians(motion), motion)[::15]
    geometry = assert_arms_are_slopes(model, values, 1e-7)
    paths = Paths(model, [m.path for m in model.forces.muscles])
    wrenches = paths.wrenches(Posture(model, values), np.ones(geometry.lengths.shape))
    assert np.abs(wrenches.sum(axis=1)).max() < 1e-10 < np.abs(wrenches).max()


def test_the_curves_are_opensims(tmp_path):
    own = part(
        "ActiveForceLengthCurve",
        "a",
        min_norm_active_fiber_length=0.25,
        transition_norm_fiber_length=0.77,
    )
    own += part(
        "FiberForceLengthCurve", "f", strain_at_zero_force=0.1, strain_at_one_norm_force=0.9
    )
    own += part("TendonForceLengthCurve", "t", strain_at_one_norm_force=0.1)
    plain = muscle("Millard2012EquilibriumMuscle", "a")
    model = rig(
        tmp_path,
        plain,
        plain.replace('name="a">', f'name="b">{own}'),
        muscle("DeGrooteFregly2016Muscle", "c"),
        muscle(
            "DeGrooteFregly2016Muscle",
            "d",
            active_force_width_scale=1.5,
            passive_fiber_strain_at_one_norm_force=0.8,
        ),
    )
    x = np.linspace((0.3, -1.1, 0.8, 0.99), (1.9, 1.1, 1.8, 1.06), 41).T
    mechanics = HillMuscles(model.forces.muscles)
    ours = np.array([mechanics._curve(k, np.tile(row[:, None], 4)).T for k, row in enumerate(x)])
    assert np.allclose(
        ours.swapaxes(0, 1), oracle.muscle_curves(tmp_path / "model.osim", x), atol=2e-6
    )
