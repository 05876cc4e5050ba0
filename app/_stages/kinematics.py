"""The kinematics stage: the model follows the markers, and its motion is filtered."""

from collections.abc import Sequence
from dataclasses import replace

from natgait._stages.built_in_scaling import reconstruct_motion, track_built_in_body
from natgait._stages.filtering import choose_filter
from natgait._stages.knee_axis import correct_knee_axes
from natgait._stages.marker_matching import build_ik_problem, enforce_loop_constraints
from natgait.core.capture import Markers
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.models.builtin.catalog import PROJECTION_MODELS
from natgait.results.figures import marker_errors
from natgait.results.trial import Trial
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.solver.kinematics.outliers import fit_without_outliers
from natgait.solver.kinematics.toes import keep_toes_above_floor
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.visibility import crop_to_interval, track_longest_interval
from natgait.solver.signals.smoothing import require_frames
from natgait.subject.knee_axis import swing_cross_talk


def track_markers(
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
