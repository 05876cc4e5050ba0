"""`fd` and `contact`, as a user calls them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.native.contact_files import read_contact
from natgait.core.geometry import inverse, transform_points
from natgait.models.feet import find_feet
from tests.support import oracle, real


@pytest.fixture(scope="module", params=["hc038a/straight", "rajagopal-walk"])
def result(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result") / "r"
    real.trials()[request.param](output=folder)
    return folder


@pytest.fixture(scope="module")
def spheres(result):
    natgait.fit_contact(result, output=result / "contact")
    return result / "contact"


def test_an_open_loop_run_holds_then_stops_and_keeps_what_it_had(result, cli, tmp_path):
    done = cli("fd", result, "-o", "fd")
    assert done.status == 0 and "diverged after" in done.err and "of a gait cycle" in done.out
    assert (tmp_path / "fd/motion.mot").exists()
    assert natgait.forward_dynamics(result).summary["within_one_degree"]["cycles"] > 0.5
    assert cli("fd", result, "-o", result).refused("would be overwritten")


def test_it_is_the_stored_torques_that_drive(result):
    stored = natgait.load_result(result)._record
    stronger = replace(stored.joints.forces, values=stored.joints.forces.values * 1.001)
    run = natgait.forward_dynamics(
        natgait.Result(replace(stored, joints=replace(stored.joints, forces=stronger)))
    )
    assert run.summary["within_one_degree"]["seconds"] < 0.3 and not run.effort.to_numpy().any()


def test_frozen_loads_hold_most_of_a_cycle_by_the_papers_scheme(result):
    following, frozen = (
        natgait.forward_dynamics(result, integrator="trapezoid", frozen_loads=own).summary
        for own in (False, True)
    )
    assert (
        following["within_one_degree"]["cycles"] < 0.3 < 0.6 < frozen["within_one_degree"]["cycles"]
    )


def test_pd_control_meets_the_papers_figures(result):
    """With their integrator and gains. The drift is the trapezoidal rule's own, h^2 z'' / 12, so it
    is twice their 8e-7 m at their step of 1 ms, and a quarter of that at half the step.
    """
    whole, half = (
        natgait.forward_dynamics(
            result, control="segment-pd", integrator="trapezoid", step=step, frozen_loads=True
        ).summary
        for step in (1e-3, 5e-4)
    )
    assert whole["drift"]["position"] == pytest.approx(4 * half["drift"]["position"], rel=0.15)
    assert half["drift"]["position"] < 8e-7 and half["effort"]["force"] < 5e-3
    assert not whole["diverged"] and whole["drift"]["angle"] < 1e-4


def test_pd_control_with_the_adaptive_integrator_is_far_within_those_figures(result):
    summary = natgait.forward_dynamics(result, control="pd").summary
    assert not summary["diverged"]
    assert summary["drift"]["position"] < 8e-7 and summary["drift"]["angle"] < 5e-6
    assert summary["effort"]["force"] < 5e-3 and summary["effort"]["moment"] < 4e-3


def test_the_explicit_form_follows_too(result):
    start = natgait.load_result(result).forces.index[0]
    run = natgait.forward_dynamics(result, form="explicit", end=start + 0.02)
    assert run.drift.abs().max(axis=None) < 1e-7


def test_a_fit_is_seeded_and_better_than_its_start(result, spheres):
    again, start = (natgait.fit_contact(result, evaluations=n) for n in (None, 1))
    saved = read_contact(spheres / "contact.toml").spheres
    assert [sphere.stiffness for sphere in saved] == list(again.spheres["stiffness"])
    errors = [fit.summary["errors"]["fitted"]["rmse"]["vertical"] for fit in (again, start)]
    assert errors[0] < 0.7 * errors[1] and "not_fitted" in again.summary["errors"]


def test_the_spheres_lie_in_the_sole_and_serve_a_step_that_was_not_fitted(result, spheres):
    errors = json.loads((spheres / "summary.json").read_text())["errors"]
    assert (
        errors["plates"]["nrmse"]["vertical"] < 10
        and errors["not_fitted"]["nrmse"]["vertical"] < 20
    )
    assert errors["adjustment"]["move_rms"] < 0.012
    model = natgait.load_result(result).model
    poses = dict(zip(model.body_names, model.poses(0 * model.defaults()), strict=True))
    for sphere in read_contact(spheres / "contact.toml").spheres:
        foot = find_feet(model)[sphere.body.endswith("l")]
        sole = inverse(poses[model.body_names[foot.body]] @ foot.sole)
        along, _, across = transform_points(sole @ poses[sphere.body], sphere.center) / foot.length
        assert -1e-9 <= along <= 1 and abs(across) <= 0.19
        assert sphere.radius < 0.055 and sphere.stiffness <= 6e4 * model.mass / 70 * (1 + 1e-9)


def test_opensim_finds_the_same_static_force(result, spheres):
    loaded = natgait.load_result(result)
    model, pose = loaded.model, loaded.motion.iloc[70].copy()
    pose["pelvis_ty"] -= 0.02
    poses, ours = model.poses(pose.to_numpy()), []
    for sphere in read_contact(spheres / "contact.toml").spheres:
        height = transform_points(poses[model.body_names.index(sphere.body)], sphere.center)[1]
        ours.append(sphere.stiffness * max(sphere.radius - height, 0) ** 1.5)
    free = {name: float(value) for name, value in pose[model.is_free()].items()}
    assert max(ours) > 100
    assert oracle.contact_forces(spheres / "contact.osim", free) == pytest.approx(
        ours, rel=0.01, abs=1
    )


@pytest.mark.parametrize("control", ["pd", "ekf"])
def test_the_whole_body_walks_on_its_spheres(result, spheres, control):
    summary = natgait.forward_dynamics(result, contact=spheres, control=control).summary
    assert not summary["diverged"] and np.degrees(summary["drift"]["joint_angle_rms"]) < 2
    assert 1 < summary["pelvis_help"]["force_rms"] < (12 if control == "pd" else 250)


def test_the_forward_approach_tracks_the_foot(result):
    errors = natgait.fit_contact(result, approach="forward", spheres=3, evaluations=400).summary[
        "errors"
    ]
    assert errors["motion"]["ankle_rms"] < 0.006 and errors["fitted"]["nrmse"]["vertical"] < 15


def test_toes_that_are_free_do_not_flop_on_their_spheres(tmp_path):
    """This model's toes are not locked, and their torques lack the floor's load."""
    result = real.trials()["gait2354-walk"]()
    fit = natgait.fit_contact(result, approach="forward", evaluations=300, output=tmp_path / "c")
    assert fit.summary["errors"]["not_fitted"]["nrmse"]["vertical"] < 10
    walk = natgait.forward_dynamics(result, contact=tmp_path / "c", control="ekf", end=1.4)
    assert not walk.summary["diverged"]


def test_a_bad_contact_file_is_refused(result, spheres, cli, tmp_path):
    text = (spheres / "contact.toml").read_text()
    for old, new, words in [
        ("calcn_r", "hoof", "hoof"),
        ("radius =", "radios =", "radios"),
        ("friction = ", "friction = -", "negative"),
    ]:
        (tmp_path / "c.toml").write_text(text.replace(old, new))
        assert cli("fd", result, "--contact", "c.toml", "-o", "fd").refused("c.toml", words)
