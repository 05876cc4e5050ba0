from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

import natgait
from natgait.core.capture import Markers
from natgait.core.geometry import rotation
from natgait.core.notes import Notes
from natgait.models.builtin.full_body import joint_values
from natgait.models.parts import Marker
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.kinematics.cross_talk import knee_cross_talk, review_cross_talk
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import match_names
from natgait.solver.kinematics.scale_factors import PointTarget, estimate_scale_factors
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.visibility import track_longest_interval
from natgait.validation.synthetic import synthetic_walk
from tests.support.trees import random_model

TIME = np.arange(120) / 100


def marked(model, size=0.1):
    random = np.random.default_rng(1)
    markers = [
        Marker(f"{body}{n}", body, tuple(size * (axis + random.uniform(-0.2, 0.2, 3))))
        for body in model.body_names
        for n, axis in enumerate(np.eye(3))
    ]
    return replace(model, marker_set=tuple(markers))


def problem_of(model, **options):
    return IKProblem(model, model.marker_set, np.ones(len(model.marker_set)), **options)


@pytest.fixture(scope="module")
def walk():
    walk = synthetic_walk()
    model, values = marked(walk.model), walk.state(TIME).values
    names = tuple(marker.name for marker in model.marker_set)
    return model, values, Markers(TIME, names, model.marker_positions(values), 100.0)


@pytest.mark.parametrize("seed", range(4))
def test_a_general_optimiser_finds_nothing_better(seed):
    model, random = marked(random_model(seed), 0.3), np.random.default_rng(seed)
    true = coupled_values(model, random.uniform(-0.3, 0.3, (1, len(model.coordinate_set))))
    targets = model.marker_positions(true) + random.normal(0, 0.01, (1, len(model.marker_set), 3))
    weights, free = random.uniform(1, 5, len(model.marker_set)), model.is_free()
    stiffness = 0.01 * free

    def residuals(x):
        values = true.copy()
        values[0, free] = x
        errors = model.marker_positions(coupled_values(model, values)) - targets
        errors *= np.sqrt(weights / weights.sum())[:, None]
        return np.append(errors, np.sqrt(stiffness) * (values[0] - model.defaults()))

    fit = IKProblem(model, model.marker_set, weights, stiffness).refine(targets, true)
    assert fit.objective[0] == pytest.approx(np.sum(residuals(fit.values[0, free]) ** 2))
    assert 2 * least_squares(residuals, fit.values[0, free]).cost > fit.objective[0] * (1 - 1e-6)


@pytest.mark.parametrize("axis, angle", [((0, 1, 0), 3.1), ((0, 0, 1), 1.6), ((1, 0, 0), -2.0)])
def test_the_subject_may_face_or_lie_any_way(walk, axis, angle):
    model, values, markers = walk
    fit = problem_of(model).solve(markers.positions[:10] @ rotation(axis, angle).T + 5)
    assert np.abs(fit.values - values[:10])[:, 6:].max() < 1e-5


def test_gaps_that_come_and_go_leave_no_jump(walk):
    model, values, markers = walk
    positions = markers.positions.copy()
    positions[:7] = np.nan
    for number, start in enumerate(range(15, 100, 9)):
        positions[start : start + (4 if number % 2 else 20), 5 * number] = np.nan
    notes = Notes()
    tracked = track_longest_interval(
        problem_of(model), replace(markers, positions=positions), notes
    )
    assert "in view from 0.07" in notes.inferences[-1]
    assert np.abs(tracked.fit.values - values[7:]).max() < 2e-3


def test_locks_and_clamps_hold(walk):
    model, _, markers = walk
    limits = {"knee_angle_r": {"range": (0.0, 0.5), "clamped": True}, "arm_add_l": {"locked": True}}
    joints = [
        replace(j, coordinates=tuple(replace(c, **limits.get(c.name, {})) for c in j.coordinates))
        for j in model.joints
    ]
    problem, notes = problem_of(replace(model, joints=tuple(joints))), Notes()
    tracked = MarkerTracking(problem, markers, problem.solve(markers.positions))
    tracked.review(notes)
    motion = tracked.motion.to_frame()
    assert motion["knee_angle_r"].max() == 0.5 and not motion["arm_add_l"].any()
    assert any("hold back knee_angle_r" in warning for warning in notes.warnings)


@pytest.mark.parametrize(
    "fault, words",
    [("swap", "tibia_r0 and tibia_l0 look swapped at 0.40-0.59"), ("stray", "tibia_r0 looks mis")],
)
def test_wrong_labels_are_pointed_out(walk, fault, words):
    model, _, markers = walk
    a, b = markers.names.index("tibia_r0"), markers.names.index("tibia_l0")
    positions, problem, notes = markers.positions.copy(), problem_of(model), Notes()
    positions[40:60, [a, b]] = positions[40:60, [b, a] if fault == "swap" else [a, b]]
    positions[40:60, a, 1] += 0.3 * (fault == "stray")
    MarkerTracking(problem, replace(markers, positions=positions), problem.solve(positions)).review(
        notes
    )
    assert words in notes.warnings[0]


def test_names_are_mapped_or_matched_loosely(walk):
    markers, notes = replace(walk[2].only([0, 1]), names=("r.asis", "M2")), Notes()
    assert match_names(markers, ["R_ASIS", "SACR"], {"M2": "SACR"}, notes).names == (
        "R_ASIS",
        "SACR",
    )
    with pytest.raises(natgait.InputError, match="same name"):
        match_names(markers, ["A"], {"r.asis": "A", "M2": "A"}, notes)


def test_factors_come_back_from_a_bent_pose(walk):
    model, _, markers = walk
    pairs = zip(model.marker_set, 0.8 * markers.positions[30], strict=True)
    factors, _ = estimate_scale_factors(
        model, [PointTarget(marker, at, 1.0) for marker, at in pairs]
    )
    assert factors == pytest.approx(0.8, abs=1e-3)


def test_a_limb_does_not_stay_in_a_false_minimum(walk):
    """An elbow that starts out bent the wrong way is held there by its clamp."""
    model, _, _ = walk
    limit = {"elbow_flex_r": {"range": (-0.1, 5.0), "clamped": True}}
    joints = [
        replace(j, coordinates=tuple(replace(c, **limit.get(c.name, {})) for c in j.coordinates))
        for j in model.joints
    ]
    model, column = replace(model, joints=tuple(joints)), model.coordinate_names.index(*limit)
    true = np.tile(model.defaults(), (100, 1))
    true[:, column] = np.interp(np.arange(100), [0, 8, 12], [2.0, 4.9, 2 * np.pi + 0.3])
    locked = [name for name in model.coordinate_names[6:] if name not in limit]
    problem = problem_of(model.with_coordinates(model.defaults(), locked))
    fit = problem.solve(model.marker_positions(true))
    assert fit.values[12:, column] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("side", "turn"), [("r", 25.0), ("l", -25.0), ("r", 0.0)])
def test_cross_talk_gives_the_turn_of_the_knees_axis(walk, side, turn):
    model, values, _ = walk
    poses = model.poses(values)
    internal = rotation((0, 1, 0), np.radians(turn) * {"r": 1, "l": -1}[side])
    for segment in ("femur", "tibia"):
        body = model.body_names.index(f"{segment}_{side}")
        poses[:, body, :3, :3] = poses[:, body, :3, :3] @ internal
    turned, notes = joint_values(model, poses, values), Notes()
    knee = knee_cross_talk(model, turned)["rl".index(side)]
    assert np.degrees(knee.axis_error) == pytest.approx(turn, abs=3)
    review_cross_talk(model, turned, notes)
    assert [found.side[0] for found in notes.diagnostics] == [side] * bool(turn)


def test_the_marker_error_is_of_the_time_range_and_not_of_the_arms(walk):
    model, values, markers = walk
    problem, positions = problem_of(model), markers.positions.copy()
    positions[:, ["hand" in name for name in markers.names]] += 0.2
    positions[:60, :, 1] += 0.05
    tracked = MarkerTracking(
        problem, replace(markers, positions=positions), problem.refine(positions, values, steps=0)
    )
    assert tracked.marker_error((None, 0.59)) == pytest.approx(0.05)
    assert tracked.marker_error((0.6, None)) == pytest.approx(0.0, abs=1e-9)
