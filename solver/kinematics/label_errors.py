"""Finding swapped or mislabelled markers, by testing which corrections fit far better."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from natgait.core.arrays import Array, Mask, norm
from natgait.core.capture import Markers
from natgait.solver.kinematics.ik import IKProblem, IKSolution
from natgait.solver.kinematics.regions import marker_regions
from natgait.solver.kinematics.relabelling import Relabelling
from natgait.solver.kinematics.segment_labels import undo_segment_mixups
from natgait.solver.kinematics.side_labels import undo_side_exchanges
from natgait.solver.kinematics.trajectories import (
    drop_excursions,
    drop_strays,
    runs_containing,
    undo_sudden_exchanges,
)

# No marker is suspected unless one is this far (m) from the model.
_SUSPECT_ERROR = 0.04
# An exchange must leave no more than this share of a frame's squared error.
_EXCHANGE_ERROR_RATIO = 0.6
# Leaving a marker out always helps somewhat, so it must leave less.
_STRAY_ERROR_RATIO = 0.35
# The correction then holds in the frames where it leaves no more than this share.
_FRAME_ERROR_RATIO = 0.7
# At most so many corrections are made, since each solves the whole trial again.
_MAX_ROUNDS = 6
# A pair is swapped throughout if the exchange leaves this fraction of its distances, about half.
_SWAP_ERROR_RATIO = 0.55


def find_wrong_labels(problem: IKProblem, markers: Markers, fit: IKSolution) -> Relabelling:
    """The correction that `markers` need. `fit` is the `problem`'s fit to them as they are."""
    labels = Relabelling.identity(markers, marker_regions(problem.model, problem.markers))
    labels = drop_excursions(undo_sudden_exchanges(labels))
    labels = drop_strays(labels, problem.model, problem.markers)
    unweighted = replace(problem, weights=(problem.weights > 0).astype(float))
    if labels:
        fit = unweighted.solve(labels.positions)
    elif not np.array_equal(unweighted.weights, problem.weights):
        fit = unweighted.refine(markers.positions, fit.values, steps=0)
    labels, fit = undo_side_exchanges(unweighted, labels, fit)
    labels, fit = undo_segment_mixups(unweighted, labels, fit)
    return _undo_single_faults(unweighted, labels, fit)


def _undo_single_faults(problem: IKProblem, labels: Relabelling, fit: IKSolution) -> Relabelling:
    """Exchange one pair or leave out one marker at a time, starting from the worst frame."""
    targets = labels.positions
    worst = np.nan_to_num(norm(fit.model_markers - targets)).max(axis=1)
    if worst.max() < _SUSPECT_ERROR:
        return labels
    rows = np.arange(0, len(targets), max(1, len(targets) // 60))
    rows = np.union1d(rows, np.argsort(worst)[-3:])
    if swaps := _constant_swaps(targets, fit.model_markers):
        labels = labels.with_exchange(swaps, np.ones(len(targets), bool))
        fit = problem.solve(targets := labels.positions)
    current = problem.refine(targets[rows], fit.values[rows], steps=15)
    for _ in range(_MAX_ROUNDS):
        frame = int(np.argmax(current.objective))
        candidate = _best_correction(problem, targets[rows[frame]], current, frame)
        if candidate is None:
            break
        before = problem.refine(targets, fit.values, steps=8)
        after = problem.solve(_apply_correction(targets, candidate))
        frames = after.objective < _FRAME_ERROR_RATIO * before.objective
        if len(candidate) == 1:
            frames &= norm(after.model_markers - targets)[:, candidate[0]] > 2 * _SUSPECT_ERROR
            frames &= _non_rigid_frames(problem, targets, candidate[0])
        if not frames.any():
            break
        if len(candidate) == 1:
            labels = labels.with_stray(candidate[0], frames)
        else:
            # A labelling lasts, so it holds on through the frames in which it shows less clearly.
            frames = runs_containing(after.objective < before.objective, frames)
            labels = labels.with_exchange([candidate], frames)
        targets = labels.positions
        fit = replace(fit, values=np.where(frames[:, None], after.values, before.values))
        current = problem.refine(targets[rows], fit.values[rows], steps=15)
    return labels


def _best_correction(
    problem: IKProblem, target: Array, fit: IKSolution, frame: int
) -> tuple[int, ...] | None:
    """The pair to exchange or the marker to leave out that mends one `frame` of `fit`, if any."""
    errors = np.nan_to_num(norm(fit.model_markers[frame] - target)) * problem.weights
    if errors.max() < _SUSPECT_ERROR:
        return None
    top = np.argsort(errors)[::-1][:7].tolist()
    candidates: list[tuple[int, ...]] = [*combinations(top, 2), *((marker,) for marker in top[:3])]
    tried = np.array([_apply_correction(target, candidate) for candidate in candidates])
    ratios = problem.refine(tried, fit.values[frame], steps=15).objective / fit.objective[frame]
    best = int(np.argmin(ratios * [1 if len(candidate) == 2 else 1.3 for candidate in candidates]))
    max_ratio = _EXCHANGE_ERROR_RATIO if len(candidates[best]) == 2 else _STRAY_ERROR_RATIO
    return candidates[best] if ratios[best] <= max_ratio else None


def _non_rigid_frames(problem: IKProblem, targets: Array, marker: int) -> Mask:
    """Mark the frames in which a marker is not at its distances from the others of its segment.

    A marker that keeps them is rightly labelled, and its error is due to the model's joints.
    """
    model_marker = problem.markers[marker]
    peers = [
        i for i, m in enumerate(problem.markers) if m.body == model_marker.body and i != marker
    ]
    places = np.reshape([problem.markers[i].location for i in peers], (-1, 3))
    changes = norm(targets[:, peers] - targets[:, [marker]]) - norm(places - model_marker.location)
    return np.asarray(
        ~(np.fmax.reduce(np.abs(changes), axis=1, initial=np.nan) < _SUSPECT_ERROR / 2)
    )


def _constant_swaps(targets: Array, model_markers: Array) -> list[tuple[int, ...]]:
    """Pairs of which each lies near the other's place throughout, however poor the whole fit."""
    rows = slice(None, None, max(1, len(targets) // 60))
    distances = norm(targets[rows, :, None] - model_markers[rows, None])
    seen = ~np.isnan(distances)
    mean = np.nan_to_num(distances).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    errors = np.diag(mean)
    # Markers that are merely misplaced stray the same way; swapped ones towards each other.
    swapped = (mean + mean.T < _SWAP_ERROR_RATIO * (errors[:, None] + errors)) & (
        np.minimum.outer(errors, errors) > _SUSPECT_ERROR
    )
    pairs = np.argwhere(np.triu(swapped, 1)).tolist()
    return [tuple(pair) for pair in pairs]


def _apply_correction(targets: Array, candidate: tuple[int, ...]) -> Array:
    """The targets with two markers exchanged, or with one left out."""
    corrected = targets.copy()
    corrected[..., list(candidate), :] = (
        targets[..., list(candidate[::-1]), :] if len(candidate) == 2 else np.nan
    )
    return corrected
