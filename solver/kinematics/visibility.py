"""Following markers through a trial in which they come and go.

In a gap that is too long to bridge, a marker keeps its offset from the model, so the pose does not
jump.
"""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask, runs, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.models.feet import find_feet, leg_coordinates
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.ik import IKProblem, IKSolution
from natgait.solver.kinematics.regions import ARMS_AND_HEAD, coordinate_regions
from natgait.solver.kinematics.rigid_fill import fill_from_two_markers
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.signals.gaps import (
    SHORT_GAP,
    extrapolate_across_gaps,
    fill_from_model,
    fill_short_gaps,
)

# The motion is carried across a time (s) of up to this long in which the subject is out of view.
_MAX_DROPOUT = 0.6
# At either end, no more than this time (s) of the legs' motion is given up for an arm or the head.
_MAX_TRIM_FOR_ARMS = 0.2
# A second interval in view counts from this duration (s), as a shorter one holds no step.
_MIN_INTERVAL = 0.25
# The trial starts and ends with determined frames that last this long (s), not with a flicker.
_MIN_USABLE_RUN = 0.1
# If trimming would keep less than this fraction of the frames, only the legs decide it.
_MIN_KEPT_FRACTION = 0.7
# A marker of the pelvis that is seen in less than this fraction of the frames is not filled.
_MIN_SEEN_FRACTION = 0.2


def visible_intervals(markers: Markers) -> list[slice]:
    """The intervals in which the subject is in view, but for short dropouts, longest first."""
    seen = _visible_frames(fill_short_gaps(markers.positions, markers.rate))
    for gap in runs(~seen):
        if gap.start and gap.stop < len(seen):
            seen[gap] = gap.stop - gap.start <= _MAX_DROPOUT * markers.rate
    intervals = sorted(runs(seen), key=lambda run: run.start - run.stop)
    return intervals[:1] + [
        run for run in intervals[1:] if run.stop - run.start > _MIN_INTERVAL * markers.rate
    ]


def _visible_frames(positions: Array) -> Mask:
    """Mark the frames that show half of the markers, without brief runs at either end."""
    counts = (~np.isnan(positions[:, :, 0])).sum(axis=1)
    seen = np.asarray(counts >= 0.5 * counts.max())
    for end in (0, -1):
        while len(intervals := runs(seen)) > 1 and intervals[end].stop - intervals[end].start < min(
            20, seen.sum() / 10
        ):
            seen[intervals[end]] = False
    return seen


def track_longest_interval(problem: IKProblem, markers: Markers, notes: Notes) -> MarkerTracking:
    """Solve the longest interval in which the subject is in view, and bridge its gaps."""
    all_times, positions = markers.time, fill_short_gaps(markers.positions, markers.rate)
    if (filled := markers.seen != ~np.isnan(positions[:, :, 0])).any():
        notes.record(
            f"gaps of up to {SHORT_GAP:g} s are bridged, in {filled.any(axis=0).sum()} markers"
        )
    rows, *others = visible_intervals(markers)
    if others:
        left = np.isin(np.arange(len(all_times)), np.r_[tuple(others)])
        notes.warn(
            "view-dropped",
            f"the subject is also in view at {WHEN}, which is left out",
            "Analyse that with --start and --end",
            times=time_spans(all_times, left),
        )
    visible = _visible_frames(positions)[rows]
    markers = markers.rows(rows)
    positions = np.where(visible[:, None, None], positions[rows], np.nan)
    positions, pelvis_filled = _fill_pelvis_markers(problem, positions, markers.rate)
    fit = problem.solve(positions[visible])
    if not visible.all():
        nearest = np.cumsum(visible) - 1
        values = extrapolate_across_gaps(fit.values[nearest], visible, markers.rate)
        fit = IKSolution(
            values,
            fit.objective[nearest],
            fit.model_markers[nearest],
            fit.undetermined[nearest] & (visible[:, None] | fit.undetermined.all(axis=0)),
        )
        markers = replace(
            markers, positions=np.where(visible[:, None, None], markers.positions, np.nan)
        )

    # Trim the frames at either end in which a usually determined coordinate is undetermined.
    undetermined = fit.undetermined & (fit.undetermined.mean(axis=0) < 0.5)
    upper = np.isin(coordinate_regions(problem.model), ARMS_AND_HEAD)
    for run in runs(
        undetermined[:, upper].any(axis=1) & ~undetermined[:, ~upper].any(axis=1) & visible
    ):
        undetermined[run] &= run.stop - run.start <= _MAX_TRIM_FOR_ARMS * markers.rate
    usable = ~undetermined.any(axis=1) & visible
    if not usable.any() or np.ptp(np.flatnonzero(usable)) < _MIN_KEPT_FRACTION * len(usable):
        usable = ~undetermined[:, leg_coordinates(problem.model)].any(axis=1)
    lasting = [run for run in runs(usable) if run.stop - run.start > _MIN_USABLE_RUN * markers.rate]
    usable = np.isin(np.arange(len(usable)), np.r_[tuple(lasting)]) if lasting else usable
    kept = np.flatnonzero(usable) if usable.any() else np.arange(len(usable))
    rows = slice(kept[0], kept[-1] + 1)
    markers, positions, visible = markers.rows(rows), positions[rows], visible[rows]
    fit = IKSolution(
        fit.values[rows], fit.objective[rows], fit.model_markers[rows], fit.undetermined[rows]
    )
    if pelvis_filled[rows].any():
        notes.warn(
            "pelvis-two-markers",
            f"the pelvis has only two markers at {WHEN}, so its turn about their line is kept as "
            "it was nearby",
            "Fill the gaps if the pelvis's and hips' angles matter there",
            times=time_spans(markers.time, pelvis_filled[rows]),
            quantities=ANGLES_AND_MOMENTS,
        )
    if len(markers.time) < len(all_times):
        notes.infer(f"the subject is in view from {markers.time[0]:g} to {markers.time[-1]:g} s")
    if np.isnan(positions).any():
        fit = replace(_refit_across_gaps(problem, positions, fit), undetermined=fit.undetermined)
    if not visible.all():
        notes.warn(
            "markers-vanish",
            f"the markers vanish at {WHEN}, so the motion there is a guess that is left out of "
            "peaks and gait cycles",
            "Do not use those frames",
            times=time_spans(markers.time, ~visible),
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
    return MarkerTracking(problem, markers, fit, hidden=~visible)


def _fill_pelvis_markers(problem: IKProblem, positions: Array, rate: float) -> tuple[Array, Mask]:
    model, positions = problem.model, positions.copy()
    legs = [set(model.path(foot.body)) for foot in find_feet(model)]
    pelvis = model.body_names[max(legs[0] & legs[1])] if legs else ""
    often_seen = (~np.isnan(positions[:, :, 0])).mean(axis=0) > _MIN_SEEN_FRACTION
    on_pelvis = [
        i for i, marker in enumerate(problem.markers) if marker.body == pelvis and often_seen[i]
    ]
    positions[:, on_pelvis], pelvis_filled = fill_from_two_markers(positions[:, on_pelvis], rate)
    return positions, pelvis_filled


def track_all_intervals(problem: IKProblem, markers: Markers, notes: Notes) -> MarkerTracking:
    """Solve every interval in which the subject is in view, with no frames between them."""
    if len(intervals := sorted(visible_intervals(markers), key=lambda run: run.start)) == 1:
        return track_longest_interval(problem, markers, notes)
    parts = [track_longest_interval(problem, markers.rows(run), notes) for run in intervals]
    time = np.concatenate([part.markers.time for part in parts])
    notes.warn(
        "view-interrupted",
        f"the subject is in view only at {WHEN}, so the motion has no rows between those times",
        "Analyse each part with --start and --end",
        times=time_spans(markers.time, np.isin(markers.time, time)),
    )
    fit = IKSolution(
        *(np.concatenate([vars(part.fit)[key] for part in parts]) for key in vars(parts[0].fit))
    )
    positions = np.concatenate([part.markers.positions for part in parts])
    return MarkerTracking(problem, replace(markers, time=time, positions=positions), fit)


def crop_to_interval(markers: Markers, start: float | None, end: float | None) -> Markers:
    """Of several intervals in view, keep the one that best covers this range (s)."""
    low, high = -np.inf if start is None else start, np.inf if end is None else end
    asked, intervals = (markers.time >= low) & (markers.time <= high), visible_intervals(markers)
    if len(intervals) == 1 or asked.all():
        return markers
    return markers.rows(max(intervals, key=lambda run: int(asked[run].sum())))


def _refit_across_gaps(problem: IKProblem, positions: Array, fit: IKSolution) -> IKSolution:
    """Fit again with every gap filled from the first fit, so that the pose does not jump."""
    model, values, frames = problem.model, fit.values.copy(), np.arange(len(positions))
    for link in model.links:
        known = ~fit.undetermined[:, link.span].any(axis=1)
        for column in range(link.span.start, link.span.stop) if known.any() else ():
            values[:, column] = np.interp(frames, frames[known], values[known, column])
    return problem.refine(_fill_from_poses(problem, positions, body_poses(model, values)), values)


def fill_marker_gaps(tracking: MarkerTracking, poses: Array) -> Array:
    """The markers (frames, markers, 3) without gaps. `poses` are the bodies' in the fit."""
    problem, rate = tracking.problem, tracking.markers.rate
    positions = _fill_pelvis_markers(
        problem, fill_short_gaps(tracking.markers.positions, rate), rate
    )[0]
    return _fill_from_poses(problem, positions, poses)


def _fill_from_poses(problem: IKProblem, positions: Array, poses: Array) -> Array:
    if not np.isnan(positions).any():
        return positions
    frames = problem.model.frames_of([marker.body for marker in problem.markers], poses)
    model_markers = transform_points(
        frames, np.array([marker.location for marker in problem.markers])
    )
    completed = fill_from_model(positions, model_markers, frames[..., :3])
    return np.where(np.isnan(completed), model_markers, completed)
