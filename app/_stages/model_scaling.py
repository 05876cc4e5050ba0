"""Scaling a user's own model to a subject.

The static pose is the mean of the stillest second. One factor for each body is fitted to the joint
centres and directions that the bony landmarks give. Neighbouring bodies, and right and left, are
held near each other. Markers on clusters have no say, because a generic model places them only
roughly.

If the names differ, the trial's own markers are put on the model by their landmarks. If the
landmarks are not understood, all shared markers size the model, and only those that are not `fixed`
are moved. Masses, inertias, joint frames, paths, wrap objects, and fibre and tendon lengths are
scaled as OpenSim scales them, and whatever cannot be scaled rightly is named in a warning.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from natgait._stages.marker_matching import build_ik_problem, enforce_loop_constraints, name_map
from natgait._stages.marker_protocol import choose_marker_set, is_protocol
from natgait._stages.model_files import open_model
from natgait._stages.read import markers_of
from natgait.bridge.native.marker_sets import built_in_sets
from natgait.bridge.setups.scale_setup import read_marker_set
from natgait.core.arrays import Array, vector
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import MarkerOptions, SubjectOptions
from natgait.core.records import GROUND
from natgait.models.feet import find_feet, has_y_up
from natgait.models.limbs import TRUNK_MASS_FRACTION, segment_bodies
from natgait.models.model import Model
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import match_names, plain_name
from natgait.solver.kinematics.scale_factors import AxisTarget, PointTarget, estimate_scale_factors
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.subject.anatomy import landmark_targets, skeleton_targets, unplaced_markers
from natgait.subject.built_in_body import (
    apply_protocol_labels,
    recognise_marker_set,
    seen_positions,
    standing_frame,
)
from natgait.subject.markers import place_markers, with_markers
from natgait.subject.scaling import scale_model, with_mass
from natgait.subject.static import StaticTrial, subject_mass
from natgait.subject.static_checks import check_static, check_static_by_model
from natgait.subject.static_labels import correct_reversed_pelvis
from natgait.validation.opensim_tools.paths import OpenSimPaths

# Scale factors outside these bounds, chosen to admit small children, mean wrong units or labels.
_MIN_SCALE_FACTOR = 0.3
_MAX_SCALE_FACTOR = 2
# A generic model places its movable markers only roughly, so they count less than fixed ones (1).
_MOVABLE_MARKER_CONFIDENCE = 0.3


def open_generic_model(
    source: Model | PathArg, subject: SubjectOptions, marker_set: PathArg | None, notes: Notes
) -> Model:
    """A user's own model, with the markers of a MarkerSet file if there is one."""
    if replace(subject, mass=None) != SubjectOptions():
        raise InputError("--height, --sex, --inertia and --measurements size only a built-in body")
    model = open_model(source, notes)
    if marker_set is None or is_protocol(marker_set):
        return model
    path = Path(marker_set)
    return with_markers(model, read_marker_set(path, notes), path.name, notes)


@dataclass(frozen=True)
class ScalingResult:
    """A scaled model, each body's scale factor, and the file's text of an inferred marker set."""

    model: Model
    factors: dict[str, float] = field(default_factory=dict)
    marker_set: str | None = None


@dataclass(frozen=True, eq=False)
class _ScalingTargets:
    """The points and axes to which a `model` is scaled and posed.

    The model carries the markers that are to be placed, and `static` is under their names.
    `has_new_markers` is true if those are the trial's markers instead of the model's.
    """

    model: Model
    static: Markers
    targets: list[PointTarget]
    axis_targets: list[AxisTarget]
    has_new_markers: bool = False
    marker_set: str | None = None


def scale_to_static(
    model: Model,
    static: StaticTrial,
    trial: Markers | None,
    mass: float | None,
    options: MarkerOptions,
    notes: Notes,
) -> ScalingResult:
    """The model sized and posed by a static trial's landmarks, with the markers placed on it."""
    with blame(static.path):
        plan = _scaling_targets(model, static, trial, options, notes)
        body_factors, pose = estimate_scale_factors(plan.model, plan.targets, plan.axis_targets)
        if not _MIN_SCALE_FACTOR < body_factors.min() <= body_factors.max() < _MAX_SCALE_FACTOR:
            raise InputError(
                f"would scale the model by {body_factors.min():.2g} to {body_factors.max():.2g}; "
                "check its unit and labels"
            )
    if mass is None:
        weights = [link.body.mass + 1e-9 for link in model.links]
        mass = model.mass * float(np.average(body_factors, weights=weights)) ** 3
        notes.warn(
            "mass-unknown",
            f"the subject's mass is unknown; {mass:.1f} kg follows from the size alone (--mass)",
            grade=Grade.WRONG,
        )
    factors = dict(zip(model.body_names, body_factors.tolist(), strict=True))
    model = scale_model(
        plan.model,
        {name: (f, f, f) for name, f in factors.items()},
        mass,
        notes,
        path_type=OpenSimPaths,
    )
    pose = _static_pose(model, plan, factors, pose, static.path.name, notes)
    placed = replace(
        model, marker_set=place_markers(model, pose, plan.static, bool(plan.axis_targets))
    )
    return ScalingResult(
        _lock_undetermined(placed, pose, trial, notes) if plan.has_new_markers else placed,
        factors,
        plan.marker_set,
    )


def _scaling_targets(
    model: Model, static: StaticTrial, trial: Markers | None, options: MarkerOptions, notes: Notes
) -> _ScalingTargets:
    """Take the targets from bony landmarks if those are recognised, and else from all markers."""
    names, feet = name_map(options.names), find_feet(model) if has_y_up(model) else []
    markers = match_names(
        static.markers, [marker.name for marker in model.marker_set], names, notes
    )
    if not (bodies := segment_bodies(model, feet) if feet else {}):
        return _targets_from_markers(model, markers, notes)
    chosen = options.marker_set if is_protocol(options.marker_set) else None
    landmark_notes = Notes()
    try:
        protocol = choose_marker_set(
            static.markers, trial, static.path, chosen, names, landmark_notes
        )
        standing = apply_protocol_labels(static.markers, protocol.markers, names, Notes())
        if static.capture.markers is trial:  # Mid-stance stands in for a static trial.
            standing = correct_reversed_pelvis(standing, protocol.markers)
        else:
            trial_markers = trial and apply_protocol_labels(trial, protocol.markers, names, Notes())
            standing = check_static(standing, trial_markers, protocol.markers, landmark_notes)
        markers = replace(markers, positions=standing.positions)
        landmarks = protocol.markers.landmark_positions(seen_positions(standing))
        targets, axis_targets = skeleton_targets(model, feet, bodies, landmarks, landmark_notes)
    except InputError:
        shared = {marker.name for marker in model.marker_set} & seen_positions(markers).keys()
        if chosen is not None or len(shared) < max(
            3, min(len(model.marker_set), len(markers.names)) / 4
        ):
            raise
        notes.infer(
            "the landmarks are not understood, so all markers size the model (--marker-set)"
        )
        if trial is not None:
            trial_markers = match_names(
                trial, [marker.name for marker in model.marker_set], names, Notes()
            )
            check_static_by_model(markers, trial_markers, model, notes)
        return _targets_from_markers(model, markers, notes)
    notes.extend(landmark_notes)
    relabel = dict(zip(standing.names, markers.names, strict=True))
    model_protocol = protocol.markers.with_labels(relabel)
    if not model_protocol.missing_landmarks([marker.name for marker in model.marker_set]):
        build_ik_problem(model, markers, {}, {}, notes)
        return _ScalingTargets(
            model,
            markers,
            targets + landmark_targets(model, model_protocol, landmarks),
            axis_targets,
            False,
            protocol.text,
        )
    notes.infer(
        "the model has other markers than the trial, whose own are put on it by their landmarks"
    )
    targets += _model_marker_set_targets(model, landmarks)
    carried = [
        m
        for m in unplaced_markers(model, bodies, model_protocol)
        if m.name in seen_positions(markers)
    ]
    model = replace(model, marker_set=tuple(carried))
    return _ScalingTargets(model, markers, targets, axis_targets, True, protocol.text)


def _model_marker_set_targets(model: Model, landmarks: Mapping[str, Array]) -> list[PointTarget]:
    """Targets for the landmarks that the model's own markers define, if their set is known."""
    names = tuple(marker.name for marker in model.marker_set)
    model_markers = Markers(np.zeros(1), names, np.zeros((1, len(names), 3)), 1.0)
    try:
        protocol = recognise_marker_set(model_markers, list(built_in_sets().values()), {})
    except InputError:
        return []
    relabel = dict(
        zip(apply_protocol_labels(model_markers, protocol, {}, Notes()).names, names, strict=True)
    )
    return landmark_targets(model, protocol.with_labels(relabel), landmarks)


def _targets_from_markers(model: Model, static: Markers, notes: Notes) -> _ScalingTargets:
    """Make every shared marker a target, for a model or a trial whose landmarks are unknown."""
    problem, seen = build_ik_problem(model, static, {}, {}, notes)
    movable_confidence = (
        _MOVABLE_MARKER_CONFIDENCE if any(marker.fixed for marker in problem.markers) else 1.0
    )
    targets = [
        PointTarget(marker, position, 1.0 if marker.fixed else movable_confidence)
        for marker, position in zip(problem.markers, seen.positions[0], strict=True)
        if marker.body != GROUND
    ]
    return _ScalingTargets(model, static, targets, [])


def _static_pose(
    model: Model,
    plan: _ScalingTargets,
    factors: Mapping[str, float],
    pose: Array,
    file: str,
    notes: Notes,
) -> Array:
    """The scaled model's coordinates in the static trial, from the `pose` of the factors' fit."""
    points = [
        replace(
            target.point,
            location=vector(factors[target.point.body] * np.array(target.point.location)),
        )
        for target in plan.targets
    ]
    positions = np.array([[target.position for target in plan.targets]])
    weights = np.array([target.confidence**2 for target in plan.targets])
    problem = IKProblem(
        model, points, weights, unclamped_root=True, root_only=bool(plan.axis_targets)
    )
    seen = Markers(plan.static.time, tuple(point.name for point in points), positions, 1.0)
    tracking = MarkerTracking(problem, seen, problem.refine(positions, pose))
    # The calibration has checked the landmarks, and the root alone was left to place.
    if plan.axis_targets:
        return np.asarray(tracking.fit.values[0])
    # Placement makes any marker fit, so a wrong label must be caught before it.
    tracking = enforce_loop_constraints(tracking, notes)
    tracking.review(notes, f"{file}: ")
    return np.asarray(tracking.fit.values[0])


def _lock_undetermined(model: Model, pose: Array, trial: Markers | None, notes: Notes) -> Model:
    """Lock, at the static `pose`, the light segments' coordinates that no markers determine."""
    trial_names = None if trial is None else {plain_name(name) for name in trial.names}
    used = [m for m in model.marker_set if trial_names is None or plain_name(m.name) in trial_names]
    problem = IKProblem(model, used, np.ones(len(used)), unclamped_root=True)
    flexed_pose = pose + 0.3 * (model.is_angle() & model.is_free() & ~model.in_root())
    model_markers = problem.refine(np.zeros((1, len(used), 3)), flexed_pose, steps=0).model_markers
    undetermined = problem.refine(model_markers, flexed_pose).undetermined[0]
    # The fit to the plates moves a trunk without markers.
    for body, link in enumerate(model.links):
        undetermined[link.span] &= (
            sum(model.links[b].body.mass for b in model.subtree(body))
            < TRUNK_MASS_FRACTION * model.mass
        )
    if not (
        names := [
            name
            for name, is_undetermined in zip(model.coordinate_names, undetermined, strict=True)
            if is_undetermined
        ]
    ):
        return model
    notes.record(f"too few markers determine {listing(names, 20)}: locked as in the static trial")
    locked = [c.name for c in model.coordinate_set if c.locked]
    return model.with_coordinates(np.where(undetermined, pose, model.defaults()), names + locked)


def _static_from_walk(model: Model, trial: Capture, options: MarkerOptions) -> StaticTrial | None:
    """Build a static trial from mid-stance, if the model's markers do not match the trial's."""
    markers, names, discarded_notes = markers_of(trial), name_map(options.names), Notes()
    with suppress(InputError):
        build_ik_problem(model, markers, names, {}, discarded_notes)
        return None
    if not (feet := find_feet(model)) or not segment_bodies(model, feet):
        return None
    chosen = options.marker_set if is_protocol(options.marker_set) else None
    try:
        protocol = choose_marker_set(
            None, markers, trial.path, chosen, names, discarded_notes
        ).markers
        frame = standing_frame(
            apply_protocol_labels(markers, protocol, names, discarded_notes), protocol
        )
    except InputError:
        # Inverse kinematics will report the unmatched names, which is the better message.
        return None
    return StaticTrial(trial, replace(frame, names=markers.names), *markers.time[[0, 0]])


def scale_user_model(
    source: Model | PathArg,
    trial: Capture,
    static: StaticTrial | None,
    subject: SubjectOptions,
    options: MarkerOptions,
    notes: Notes,
) -> ScalingResult:
    """Open a user's model, and scale it unless it is taken to be scaled already."""
    path = None if isinstance(source, Model) else source
    model = open_generic_model(source, subject, options.marker_set, notes)
    if not has_y_up(model):
        raise InputError("the model's gravity must point down its Y axis", path)
    standing = static or _static_from_walk(model, trial, options)
    if standing is None:
        notes.infer(
            "there is no static trial, so the model is taken to be scaled already (--static)"
        )
        return ScalingResult(with_mass(model, subject.mass))
    if static is None:
        notes.warn(
            "no-static-trial",
            "there is no static trial and the model has other markers than the trial, so it is "
            "sized from the walk, less surely",
            "Give one with --static, or pair the markers of a scaled model with --map",
        )
    mass = subject_mass(subject.mass, trial, static, notes)
    return scale_to_static(model, standing, trial.markers, mass, options, notes)
