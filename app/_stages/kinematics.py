"""The kinematics stage: the model follows the markers, and its motion is filtered."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait._stages.dynamic_fit import FitContext
from natgait._stages.filtering import choose_filter
from natgait._stages.knee_axis import correct_knee_axes
from natgait._stages.marker_matching import build_ik_problem, enforce_loop_constraints
from natgait._stages.read import markers_of
from natgait.converters.footfalls import find_footfalls
from natgait.core.arrays import time_spans
from natgait.core.capture import Capture, Footfall, Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade
from natgait.core.errors import blame
from natgait.core.notes import Notes
from natgait.core.options import LabOptions, Options
from natgait.core.records import Table
from natgait.models.builtin.catalog import PROJECTION_MODELS
from natgait.models.builtin.planar import PLANAR, planar_body
from natgait.models.model import Model
from natgait.results.figures import marker_errors
from natgait.results.trial import Trial
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import marker_weights, match_names
from natgait.solver.kinematics.outliers import fit_without_outliers
from natgait.solver.kinematics.reconstruction import (
    LEG_WEIGHT,
    project_poses,
    project_to_plane,
    segment_poses,
)
from natgait.solver.kinematics.regions import LEGS, PELVIS
from natgait.solver.kinematics.toes import keep_toes_above_floor
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.visibility import (
    crop_to_interval,
    fill_marker_gaps,
    track_longest_interval,
)
from natgait.solver.signals.filters import Filter
from natgait.solver.signals.smoothing import require_frames
from natgait.subject.knee_axis import swing_cross_talk

# At this heading (rad), a planar body sees only four fifths of each step.
_MAX_PLANAR_HEADING = np.radians(35.0)
# The weight (m^2 per rad^2, over the number of markers) that holds an arm's twist where one marker
# leaves it free. It is chosen too weak to compete with any marker.
_ARM_TWIST_STIFFNESS = 1e-3
# A toe marker is near its hinge, and at full weight (1) would drag the forefoot along.
_TOE_MARKER_WEIGHT = 0.1


def solve_kinematics(
    capture: Capture,
    scale: Callable[[Capture, Notes], Trial],
    options: Options,
    context: FitContext,
    notes: Notes,
) -> tuple[Capture, Trial, FitContext]:
    """Track a capture's markers with the model that `scale` gives for it.

    Exchanged labels show only once a model follows the markers. By then they have also scaled that
    model and assigned the plates' contacts, so both are done again from the corrected capture.
    Returns the capture that was used, its trial, and the context with that trial's skeleton.
    """

    def scale_and_track(capture: Capture, notes: Notes) -> tuple[Trial, Trial, FitContext]:
        context.report_progress("sizing the model")
        scaled, with_skeleton = scale(capture, notes), context
        if scaled.settings["built_in"]:
            with_skeleton, model = context.share_skeleton(scaled.model)
            scaled = replace(scaled, model=model)
        context.report_progress("fitting the model to the markers")
        with blame(capture.path):
            knees = context.body.knees if context.body else ()
            return scaled, _track_markers(scaled, options, notes, knees), with_skeleton

    scaled, trial, with_skeleton = scale_and_track(capture, first_pass := Notes())
    if corrected := _relabel_capture(capture, scaled, trial, options.lab, notes):
        _, trial, with_skeleton = scale_and_track(capture := corrected, notes)
    else:
        notes.extend(first_pass)
    return capture, trial, with_skeleton


def _track_markers(
    trial: Trial, options: Options, notes: Notes, shared_knees: Sequence[CrossTalk] = ()
) -> Trial:
    """The trial with its smooth motion. `shared_knees` are those of all the subject's trials."""
    assert trial.observations.markers is not None
    markers = crop_to_interval(trial.observations.markers, *options.dynamics.span)
    model, kind, weights = trial.model, trial.settings["built_in"], trial.settings["weights"]
    violation = None
    if not kind:
        problem, markers = build_ik_problem(model, markers, trial.settings["names"], weights, notes)

    def fit_markers(markers: Markers, notes: Notes) -> MarkerTracking:
        if kind:
            return track_built_in_body(model, markers, weights, notes, kind in PROJECTION_MODELS)
        return enforce_loop_constraints(track_longest_interval(problem, markers, notes), notes)

    tracking = fit_without_outliers(fit_markers, markers, notes)
    knees: Sequence[CrossTalk] = ()
    if kind == "full-body" and options.knee.knee_correction:
        knees = shared_knees or swing_cross_talk(tracking)
        tracking = correct_knee_axes(tracking, knees, bool(shared_knees), notes)
        model = tracking.problem.model
    require_frames(motion := tracking.motion)
    motion_filter = choose_filter(
        options.filter, model, motion, notes, two_passes=kind in PROJECTION_MODELS
    )
    if kind and kind in PROJECTION_MODELS:
        model, motion, violation = reconstruct_motion(tracking, kind, motion_filter, notes)
    elif kind:
        motion = replace(motion, values=keep_toes_above_floor(model, motion.values))
    tracking.review(notes, span=options.dynamics.span)
    observed = replace(
        trial.observations,
        markers=tracking.markers,
        tracking=tracking,
        knees=tuple(knees),
        marker_errors=marker_errors(tracking.errors),
        constraint_violation=violation,
        subject=None if tracking.problem.model is model else tracking.problem.model,
    )
    return replace(
        trial,
        model=model,
        motion=motion_filter.motion(replace(motion, path=trial.motion.path), notes),
        settings=trial.settings
        | {
            "filter": motion_filter.kind,
            "lowpass": motion_filter.cutoff,
            "bezier": motion_filter.bezier,
        },
        observations=observed,
    )


def track_built_in_body(
    model: Model,
    markers: Markers,
    weights: Mapping[str, float],
    notes: Notes,
    first_guess: bool = True,
) -> MarkerTracking:
    """Solve a built-in body's inverse kinematics while the subject is in view.

    A `first_guess` is solved to a coarse tolerance, because `reconstruct_motion` follows it.
    """
    seen = markers.seen_names
    model_markers = [marker for marker in model.marker_set if marker.name in seen]
    stiffness = np.zeros(len(model.coordinate_set))
    for side in "rl":  # With one marker on a straight arm, its twist would wander and flip.
        if sum(marker.body == f"humerus_{side}" for marker in model_markers) == 1:
            stiffness[model.coordinate_names.index(f"arm_rot_{side}")] = _ARM_TWIST_STIFFNESS / len(
                model_markers
            )
    toe_weights = {
        m.name: _TOE_MARKER_WEIGHT
        for m in model_markers
        if m.body.startswith("toes") and not first_guess
    }
    all_weights = marker_weights(model, model_markers, toe_weights | dict(weights))
    problem = IKProblem(
        model, model_markers, all_weights, stiffness, unclamped_root=True, upright=True
    )
    problem = replace(problem, step_tolerance=1e-3) if first_guess else problem
    return track_longest_interval(
        problem, markers.only([markers.names.index(marker.name) for marker in model_markers]), notes
    )


def reconstruct_motion(
    tracking: MarkerTracking,
    kind: str,
    motion_filter: Filter,
    notes: Notes,
    leg_weight: float = LEG_WEIGHT,
) -> tuple[Model, Table, float]:
    """Filter the markers and project them onto the rigid skeleton of the model `kind`.

    Returns that model, its motion before the second filtering, and the largest constraint
    violation.
    """
    full, markers, ik_values = tracking.problem.model, tracking.markers, tracking.fit.values
    ik_poses = body_poses(full, ik_values)
    positions = fill_marker_gaps(tracking, ik_poses)
    positions = motion_filter(positions.reshape(len(ik_values), -1), markers.rate).reshape(
        positions.shape
    )
    measured = segment_poses(tracking.problem, ik_poses, positions)
    values, violation = project_poses(full, measured, ik_poses, ik_values, leg_weight)
    model, values = full, keep_toes_above_floor(full, values)
    if kind in PLANAR:
        if (out_of_plane := np.cos(values[:, 0]) < np.cos(_MAX_PLANAR_HEADING)).any():
            notes.warn(
                "out-of-plane",
                f"the subject turns out of the model's plane at {WHEN}",
                "Use --model full-body",
                grade=Grade.WRONG,
                times=time_spans(markers.time, out_of_plane),
                quantities=ANGLES_AND_MOMENTS,
            )
        model = planar_body(full, kind, float(values[:, 5].mean()))
        values, violation = project_to_plane(model, full, body_poses(full, values), leg_weight)
    return model, Table(markers.time, model.coordinate_names, values), violation


def _relabel_capture(
    capture: Capture, scaled_trial: Trial, tracked_trial: Trial, lab: LabOptions, notes: Notes
) -> Capture | None:
    """Apply to the capture the label exchanges that tracking found, and reassign its footfalls.

    Returns None if the labels of the pelvis and legs were right.
    """
    tracking = tracked_trial.observations.tracking
    named = scaled_trial.observations.markers
    assert tracking is not None
    assert named is not None
    correction, rejected = tracking.correction, tracking.rejected
    if correction is None or rejected is None:
        return None
    if not (
        rejected.any()
        or correction.exchanged[:, np.isin(correction.regions, (PELVIS, *LEGS))].any()
    ):
        return None
    if not scaled_trial.settings["built_in"]:
        wanted = [marker.name for marker in scaled_trial.model.marker_set]
        named = match_names(named, wanted, scaled_trial.settings["names"], Notes())
    markers = markers_of(capture)
    clean = correction.apply(named).positions
    clean[np.isin(markers.time, tracking.markers.time[rejected])] = np.nan
    footfalls = _reassign_footfalls(capture, replace(markers, positions=clean), lab, notes)
    # Strays stay for now, since the static trial is yet to be compared with them.
    exchanges = correction.without_strays()
    exchanges.report(notes, applied=True)
    markers = replace(markers, positions=exchanges.apply(named).positions)
    return replace(capture, markers=markers, footfalls=tuple(footfalls))


def _reassign_footfalls(
    capture: Capture, markers: Markers, lab: LabOptions, notes: Notes
) -> list[Footfall]:
    """Assign the plates' contacts by the corrected `markers`, and withdraw the earlier notes."""
    if not capture.plates:
        return []
    plate_feet = {str(plate): side.lower()[0] for plate, side in (lab.plate_feet or {}).items()}
    find_footfalls(
        capture.plates, capture.markers, plate_feet, outdated := Notes(command=notes.command)
    )
    notes.revise(lambda diagnostic: None if diagnostic in outdated.diagnostics else diagnostic)
    notes.inferences[:] = [
        inference for inference in notes.inferences if inference not in outdated.inferences
    ]
    return find_footfalls(capture.plates, markers, plate_feet, notes)
