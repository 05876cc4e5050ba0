"""Following markers through a trial in which they come and go."""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask, runs, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.models.feet import find_feet, leg_coordinates
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.ik import Fit, Problem
from natgait.solver.kinematics.regions import ARMS_AND_HEAD, coordinate_regions
from natgait.solver.kinematics.steadying import steadied
from natgait.solver.kinematics.tracking import Tracked
from natgait.solver.signals.gaps import (
    SHORT_GAP,
    extrapolate_across_gaps,
    fill_from_model,
    fill_short_gaps,
)

# The motion is carried across a time (s) of up to this long in which the subject is out of view.
_LONGEST_DROPOUT = 0.6
# At either end, no more than this time (s) of the legs' motion is given up for an arm or the head.
_ARMS_LATE = 0.2


def stretches(markers: Markers) -> list[slice]:
    """The stretches in which the subject is in view, but for short dropouts; the longest first."""
    seen = _visible(fill_short_gaps(markers.positions, markers.rate))
    for gap in runs(~seen):
        if gap.start and gap.stop < len(seen):
            seen[gap] = gap.stop - gap.start <= _LONGEST_DROPOUT * markers.rate
    found = sorted(runs(seen), key=lambda run: run.start - run.stop)
    return found[:1] + [run for run in found[1:] if run.stop - run.start > 0.25 * markers.rate]


def _visible(positions: Array) -> Mask:
    """The frames with half of the most markers. A glimpse at either end does not count."""
    counts = (~np.isnan(positions[:, :, 0])).sum(axis=1)
    seen = np.asarray(counts >= 0.5 * counts.max())
    for end in (0, -1):
        while len(found := runs(seen)) > 1 and found[end].stop - found[end].start < min(
            20, seen.sum() / 10
        ):
            seen[found[end]] = False
    return seen


def in_view(problem: Problem, markers: Markers, notes: Notes) -> Tracked:
    """The fit over the longest stretch in which the subject is in view, carried across gaps."""
    whole, positions = markers.time, fill_short_gaps(markers.positions, markers.rate)
    if (filled := markers.seen != ~np.isnan(positions[:, :, 0])).any():
        notes.record(
            f"gaps of up to {SHORT_GAP:g} s are bridged, in {filled.any(axis=0).sum()} markers"
        )
    rows, *others = stretches(markers)
    if others:
        left = np.isin(np.arange(len(whole)), np.r_[tuple(others)])
        notes.warn(
            "view-dropped",
            f"the subject is also in view at {WHEN}, which is left out",
            "Analyse that with --start and --end",
            times=time_spans(whole, left),
        )
    shown = _visible(positions)[rows]
    markers, positions = markers.rows(rows), np.where(shown[:, None, None], positions[rows], np.nan)
    positions, held = _with_steady_pelvis(problem, positions, markers.rate)
    fit = problem.solve(positions[shown])
    if not shown.all():
        nearest = np.cumsum(shown) - 1
        values = extrapolate_across_gaps(fit.values[nearest], shown, markers.rate)
        fit = Fit(
            values,
            fit.objective[nearest],
            fit.fitted[nearest],
            fit.loose[nearest] & (shown[:, None] | fit.loose.all(axis=0)),
        )
        markers = replace(
            markers, positions=np.where(shown[:, None, None], markers.positions, np.nan)
        )

    # At either end, the frames go in which a segment that is usually determined is not.
    lacking = fit.loose & (fit.loose.mean(axis=0) < 0.5)
    upper = np.isin(coordinate_regions(problem.model), ARMS_AND_HEAD)
    for run in runs(lacking[:, upper].any(axis=1) & ~lacking[:, ~upper].any(axis=1) & shown):
        lacking[run] &= run.stop - run.start <= _ARMS_LATE * markers.rate
    sound = ~lacking.any(axis=1) & shown
    if not sound.any() or np.ptp(np.flatnonzero(sound)) < 0.7 * len(sound):
        sound = ~lacking[:, leg_coordinates(problem.model)].any(axis=1)
    lasting = [run for run in runs(sound) if run.stop - run.start > 0.1 * markers.rate]
    sound = np.isin(np.arange(len(sound)), np.r_[tuple(lasting)]) if lasting else sound
    kept = np.flatnonzero(sound) if sound.any() else np.arange(len(sound))
    rows = slice(kept[0], kept[-1] + 1)
    markers, positions, shown = markers.rows(rows), positions[rows], shown[rows]
    fit = Fit(fit.values[rows], fit.objective[rows], fit.fitted[rows], fit.loose[rows])
    if held[rows].any():
        notes.warn(
            "pelvis-two-markers",
            f"the pelvis has only two markers at {WHEN}, so its turn about their line is kept as "
            "it was nearby",
            "Fill the gaps if the pelvis's and hips' angles matter there",
            times=time_spans(markers.time, held[rows]),
            quantities=ANGLES_AND_MOMENTS,
        )
    if len(markers.time) < len(whole):
        notes.infer(f"the subject is in view from {markers.time[0]:g} to {markers.time[-1]:g} s")
    if np.isnan(positions).any():
        fit = replace(_across_gaps(problem, positions, fit), loose=fit.loose)
    if not shown.all():
        notes.warn(
            "markers-vanish",
            f"the markers vanish at {WHEN}, so the motion there is a guess that is left out of "
            "peaks and gait cycles",
            "Do not use those frames",
            times=time_spans(markers.time, ~shown),
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
    return Tracked(problem, markers, fit, hidden=~shown)


def _with_steady_pelvis(problem: Problem, positions: Array, rate: float) -> tuple[Array, Mask]:
    model, positions = problem.model, positions.copy()
    legs = [set(model.path(foot.body)) for foot in find_feet(model)]
    pelvis = model.body_names[max(legs[0] & legs[1])] if legs else ""
    usual = (~np.isnan(positions[:, :, 0])).mean(axis=0) > 0.2
    own = [i for i, marker in enumerate(problem.markers) if marker.body == pelvis and usual[i]]
    positions[:, own], held = steadied(positions[:, own], rate)
    return positions, held


def every_stretch(problem: Problem, markers: Markers, notes: Notes) -> Tracked:
    """As `in_view`, for all the stretches. There are no frames between them."""
    if len(found := sorted(stretches(markers), key=lambda run: run.start)) == 1:
        return in_view(problem, markers, notes)
    parts = [in_view(problem, markers.rows(run), notes) for run in found]
    time = np.concatenate([part.markers.time for part in parts])
    notes.warn(
        "view-interrupted",
        f"the subject is in view only at {WHEN}, so the motion has no rows between those times",
        "Analyse each part with --start and --end",
        times=time_spans(markers.time, np.isin(markers.time, time)),
    )
    fit = Fit(
        *(np.concatenate([vars(part.fit)[key] for part in parts]) for key in vars(parts[0].fit))
    )
    positions = np.concatenate([part.markers.positions for part in parts])
    return Tracked(problem, replace(markers, time=time, positions=positions), fit)


def around(markers: Markers, start: float | None, end: float | None) -> Markers:
    """If the subject is in view several times, the stretch that best covers that range (s)."""
    low, high = -np.inf if start is None else start, np.inf if end is None else end
    asked, found = (markers.time >= low) & (markers.time <= high), stretches(markers)
    if len(found) == 1 or asked.all():
        return markers
    return markers.rows(max(found, key=lambda run: int(asked[run].sum())))


def _across_gaps(problem: Problem, positions: Array, fit: Fit) -> Fit:
    """Fit again with every gap filled from the first fit, so that the pose does not jump."""
    model, values, frames = problem.model, fit.values.copy(), np.arange(len(positions))
    for link in model.links:
        known = ~fit.loose[:, link.span].any(axis=1)
        for column in range(link.span.start, link.span.stop) if known.any() else ():
            values[:, column] = np.interp(frames, frames[known], values[known, column])
    return problem.refine(_carried(problem, positions, body_poses(model, values)), values)


def filled(tracked: Tracked, poses: Array) -> Array:
    """The markers (frames, markers, 3) without gaps. `poses` are the bodies' in the fit."""
    problem, rate = tracked.problem, tracked.markers.rate
    positions = _with_steady_pelvis(
        problem, fill_short_gaps(tracked.markers.positions, rate), rate
    )[0]
    return _carried(problem, positions, poses)


def _carried(problem: Problem, positions: Array, poses: Array) -> Array:
    if not np.isnan(positions).any():
        return positions
    own = problem.model.frames_of([marker.body for marker in problem.markers], poses)
    carried = transform_points(own, np.array([marker.location for marker in problem.markers]))
    whole = fill_from_model(positions, carried, own[..., :3])
    return np.where(np.isnan(whole), carried, whole)
