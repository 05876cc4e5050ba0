"""The kinematics stage: the model follows the markers, and its motion is filtered."""

from dataclasses import replace

from natgait._stages.body import follow, reconstruct
from natgait._stages.filtering import choose_filter
from natgait._stages.matching import matched, with_loops
from natgait.core.capture import Markers
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.models.builtin.catalog import PROJECTED
from natgait.results.figures import marker_errors
from natgait.results.trial import Trial
from natgait.solver.kinematics.cleaning import fit_clean_markers
from natgait.solver.kinematics.toes import above_floor
from natgait.solver.kinematics.tracking import Tracked
from natgait.solver.kinematics.visibility import around, in_view
from natgait.solver.signals.smoothing import require_frames


def track_markers(trial: Trial, options: Options, notes: Notes) -> Trial:
    """The trial with its smooth motion."""
    assert trial.observations.markers is not None
    markers = around(trial.observations.markers, *options.dynamics.span)
    model, kind, weights = trial.model, trial.settings["built_in"], trial.settings["weights"]
    violation = None
    if not kind:
        problem, markers = matched(model, markers, trial.settings["names"], weights, notes)

    def followed(markers: Markers, notes: Notes) -> Tracked:
        if kind:
            return follow(model, markers, weights, notes, kind in PROJECTED)
        return with_loops(in_view(problem, markers, notes), notes)

    tracked = fit_clean_markers(followed, markers, notes)
    require_frames(motion := tracked.motion)
    smooth = choose_filter(options.filter, model, motion, notes, twice=kind in PROJECTED)
    if kind and kind in PROJECTED:
        model, motion, violation = reconstruct(tracked, kind, smooth, notes)
    elif kind:
        motion = replace(motion, values=above_floor(model, motion.values))
    tracked.review(notes, span=options.dynamics.span)
    observed = replace(
        trial.observations,
        markers=tracked.markers,
        tracking=tracked,
        marker_errors=marker_errors(tracked.errors),
        constraint_violation=violation,
        subject=None if tracked.problem.model is model else tracked.problem.model,
    )
    return replace(
        trial,
        model=model,
        motion=smooth.motion(replace(motion, path=trial.motion.path), notes),
        settings=trial.settings
        | {"filter": smooth.kind, "lowpass": smooth.cutoff, "bezier": smooth.bezier},
        observations=observed,
    )
