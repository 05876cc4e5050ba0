"""Roots that move through functions, and devices beside the feet."""

from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.core.records import Table
from natgait.models.feet import base_coordinates, find_feet
from natgait.models.functions import Linear, Multiplied, Spline
from natgait.models.parts import Axis, Body, Coordinate, Joint, JointKind, Marker, Offset, Z
from natgait.solver.kinematics.ik import IKProblem
from tests.app.test_rra import setup_for
from tests.support.data import public
from tests.support.walks import TIME, walk, write_walk

SHORT = TIME[:130]


def with_root(turn=None, slide=None):
    """The walking body, with these functions on its root's axes."""
    root, *others = walk().model.joints
    turns, slides = (
        tuple(replace(axis, function=function or axis.function) for axis in axes)
        for axes, function in ((root.turns, turn), (root.slides, slide))
    )
    return replace(walk().model, joints=(replace(root, turns=turns, slides=slides), *others))


@pytest.mark.parametrize(
    ("function", "is_free"),
    [
        (Multiplied(Linear(), 1.0), True),
        (Multiplied(Linear(), 0.001), True),
        (Linear(0.4), True),
        (Spline((-9.0, 0.0, 9.0), (-8.0, 0.0, 10.0)), True),
        (Multiplied(Linear(), 0.0), False),
    ],
)
def test_a_root_is_free_if_its_function_lets_it_rise(function, is_free):
    model = with_root(slide=function)
    assert len(base_coordinates(model, find_feet(model)[0])) == 6 * is_free


def test_a_root_with_multipliers_is_fitted_as_the_plain_one_is(tmp_path):
    def fitted(name, model, scale):
        def motion(table):
            return Table(
                table.time, table.labels, table.values / np.where(model.in_root(), scale, 1)
            )

        heavy = [replace(body, mass=1.03 * body.mass) for body in model.body_set]
        model = replace(model, body_set=tuple(heavy))
        files = write_walk(tmp_path / name, model=model, motion=motion, time=SHORT)
        return files.analyse(lowpass=6)

    function = Multiplied(Linear(), 1.1)
    plain, scaled = fitted("a", walk().model, 1), fitted("b", with_root(function, function), 1.1)
    assert scaled.summary["settings"]["sharing"] == "fit"
    assert scaled.forces.iloc[:, :6].abs().max(axis=None) < 1e-4
    assert (scaled.forces - plain.forces).filter(like="_moment").abs().max(axis=None) < 0.1


def test_inverse_kinematics_finds_any_heading_of_such_a_root():
    function = Multiplied(Linear(), 1.0)
    model, truth = with_root(function, function), walk().state(TIME[:1]).values
    truth[0, :6] += np.where(walk().model.is_angle()[:6], (0.2, 0.1, 3.0, 0, 0, 0), 4.0)
    markers = [
        Marker(f"{body}{axis}", body, tuple(0.1 * np.eye(3)[axis]))
        for body in model.body_names
        for axis in range(3)
    ]
    model = replace(model, marker_set=tuple(markers))
    targets = model.marker_positions(truth)
    problem = IKProblem(
        model, model.marker_set, np.ones(len(model.marker_set)), unclamped_root=True
    )
    assert problem.solve(targets).objective[0] < 1e-10


def test_rra_runs_a_root_whose_slides_have_multipliers(tmp_path):
    setup = setup_for("gait2354-walk", tmp_path)
    plain = natgait.run_tool(setup, tmp_path / "plain").table
    path = setup.with_name("model.osim")
    model = natgait.load_model(path)
    root, *others = model.joints
    slides = tuple(replace(axis, function=Multiplied(Linear(), 1.0)) for axis in root.slides)
    changed = replace(model, joints=(replace(root, slides=slides), *others), source=None)
    path.write_bytes(osim_bytes(changed))
    forces = natgait.run_tool(setup, tmp_path / "wrapped").table
    assert (forces - plain).abs().max(axis=None) < 1e-3


def with_device(model, parents, hinged, mass=2.0):
    """The model with a body at the height of the ankle on each of `parents`."""
    poses, feet = model.poses(0 * model.defaults()), find_feet(model)
    for number, parent in enumerate(parents):
        foot = feet[parent.endswith("_l")]
        ankle = np.linalg.solve(poses[model.body_names.index(parent)], poses[foot.members[0], :, 3])
        joint = Joint(
            f"strap{number}",
            JointKind.CUSTOM if hinged else JointKind.WELD,
            parent,
            f"device{number}",
            (Coordinate(f"hinge{number}"),) * hinged,
            Offset(tuple(ankle[:3])),
            turns=(Axis.plain(Z, 0),) * hinged,
        )
        body = Body(f"device{number}", mass)
        model = replace(model, body_set=(body, *model.body_set), joints=(*model.joints, joint))
        poses, feet = model.poses(0 * model.defaults()), find_feet(model) or feet
    return model


def foot_names(model):
    return [model.body_names[foot.body] for foot in find_feet(model)]


@pytest.mark.parametrize("hinged", [False, True])
@pytest.mark.parametrize(
    "parents", [["tibia_r"], ["tibia_r", "tibia_l"], ["pelvis"], ["femur_l"], ["calcn_r"]]
)
def test_a_device_at_the_ankle_does_not_hide_the_feet(parents, hinged):
    model = with_device(walk().model, parents, hinged, mass=6.0)
    assert foot_names(model) == ["calcn_r", "calcn_l"]


def test_loads_that_no_foot_can_take_are_refused(tmp_path):
    model = walk().model
    lost = {model.body_names[body] for body in find_feet(model)[1].members}
    model = replace(
        model,
        body_set=tuple(body for body in model.body_set if body.name not in lost),
        joints=tuple(joint for joint in model.joints if joint.child not in lost),
        marker_set=(),
    )
    files = write_walk(tmp_path, model=model, time=SHORT)
    text = files.data.read_text()
    for side, plate in (("right", "1"), ("left", "2")):
        text = text.replace(f"{side}_", f"{plate}_ground_")
    files.data.write_text(text)
    with pytest.raises(natgait.InputError, match="no two feet"):
        natgait.inverse_dynamics(files.model, files.motion, files.data)


def test_the_ankles_moment_with_an_orthosis_is_that_of_its_external_loads():
    folder = public("../faults/captures/device-body-hides-feet")
    files = (folder / name for name in ("model.osim", "ik.mot", "grf.mot"))
    forces = natgait.inverse_dynamics(*files, sharing="measured").forces
    assert forces["ankle_angle_r_moment"].min() == pytest.approx(-128.2, abs=0.5)
