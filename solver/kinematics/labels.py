"""Finding markers that are swapped or mislabelled, by asking what would fit far better."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from natgait.core.arrays import Array, Mask, norm
from natgait.core.capture import Markers
from natgait.solver.kinematics.ik import Fit, Problem
from natgait.solver.kinematics.regions import marker_regions
from natgait.solver.kinematics.relabelling import Relabelling
from natgait.solver.kinematics.segment_labels import undo_segment_mixups
from natgait.solver.kinematics.sides import undo_side_exchanges
from natgait.solver.kinematics.trajectories import (
    drop_excursions,
    drop_strays,
    runs_with,
    undo_sudden_exchanges,
)

# No marker is suspected unless one is further than this (m) from its place on the model.
_SUSPECT = 0.04
# An exchange must leave no more than this share of a frame's squared error.
_EXCHANGE_GAIN = 0.6
# Leaving a marker out always helps somewhat, so it must leave less.
_STRAY_GAIN = 0.35
# The correction then holds in the frames where it leaves no more than this share.
_FRAME_GAIN = 0.7
_MOST_ROUNDS = 6


def find_wrong_labels(problem: Problem, markers: Markers, fit: Fit) -> Relabelling:
    """The correction that `markers` need. `fit` is the `problem`'s fit to them as they are."""
    labels = Relabelling.identity(markers, marker_regions(problem.model, problem.markers))
    labels = drop_excursions(undo_sudden_exchanges(labels))
    labels = drop_strays(labels, problem.model, problem.markers)
    even = replace(problem, weights=(problem.weights > 0).astype(float))
    if labels:
        fit = even.solve(labels.positions)
    elif not np.array_equal(even.weights, problem.weights):
        fit = even.refine(markers.positions, fit.values, steps=0)
    labels, fit = undo_side_exchanges(even, labels, fit)
    labels, fit = undo_segment_mixups(even, labels, fit)
    return _undo_single_faults(even, labels, fit)


def _undo_single_faults(problem: Problem, labels: Relabelling, fit: Fit) -> Relabelling:
    """Exchange one pair or leave out one marker at a time, starting from the worst frame."""
    targets = labels.positions
    worst = np.nan_to_num(norm(fit.fitted - targets)).max(axis=1)
    if worst.max() < _SUSPECT:
        return labels
    rows = np.arange(0, len(targets), max(1, len(targets) // 60))
    rows = np.union1d(rows, np.argsort(worst)[-3:])
    if swaps := _plain_swaps(targets, fit.fitted):
        labels = labels.with_exchange(swaps, np.ones(len(targets), bool))
        fit = problem.solve(targets := labels.positions)
    current = problem.refine(targets[rows], fit.values[rows], steps=15)
    for _ in range(_MOST_ROUNDS):
        frame = int(np.argmax(current.objective))
        guess = _best_guess(problem, targets[rows[frame]], current, frame)
        if guess is None:
            break
        before = problem.refine(targets, fit.values, steps=8)
        after = problem.solve(_mended(targets, guess))
        frames = after.objective < _FRAME_GAIN * before.objective
        if len(guess) == 1:
            frames &= norm(after.fitted - targets)[:, guess[0]] > 2 * _SUSPECT
            frames &= _deforms(problem, targets, guess[0])
        if not frames.any():
            break
        if len(guess) == 1:
            labels = labels.with_stray(guess[0], frames)
        else:
            # A labelling lasts, so it holds on through the frames in which it shows less clearly.
            frames = runs_with(after.objective < before.objective, frames)
            labels = labels.with_exchange([guess], frames)
        targets = labels.positions
        fit = replace(fit, values=np.where(frames[:, None], after.values, before.values))
        current = problem.refine(targets[rows], fit.values[rows], steps=15)
    return labels


def _best_guess(problem: Problem, target: Array, fit: Fit, frame: int) -> tuple[int, ...] | None:
    """The pair to exchange or the marker to leave out that mends one `frame` of `fit`, if any."""
    errors = np.nan_to_num(norm(fit.fitted[frame] - target)) * problem.weights
    if errors.max() < _SUSPECT:
        return None
    top = np.argsort(errors)[::-1][:7].tolist()
    guesses: list[tuple[int, ...]] = [*combinations(top, 2), *((marker,) for marker in top[:3])]
    tried = np.array([_mended(target, guess) for guess in guesses])
    ratios = problem.refine(tried, fit.values[frame], steps=15).objective / fit.objective[frame]
    best = int(np.argmin(ratios * [1 if len(guess) == 2 else 1.3 for guess in guesses]))
    gain = _EXCHANGE_GAIN if len(guesses[best]) == 2 else _STRAY_GAIN
    return guesses[best] if ratios[best] <= gain else None


def _deforms(problem: Problem, targets: Array, marker: int) -> Mask:
    """The frames in which a marker is not at its distances from the others of its segment.

    One that keeps them is where it belongs, and it is the model's joints that cannot follow.
    """
    own = problem.markers[marker]
    peers = [i for i, m in enumerate(problem.markers) if m.body == own.body and i != marker]
    places = np.reshape([problem.markers[i].location for i in peers], (-1, 3))
    changes = norm(targets[:, peers] - targets[:, [marker]]) - norm(places - own.location)
    return np.asarray(~(np.fmax.reduce(np.abs(changes), axis=1, initial=np.nan) < _SUSPECT / 2))


def _plain_swaps(targets: Array, fitted: Array) -> list[tuple[int, ...]]:
    """Pairs of which each lies near the other's place throughout, however poor the whole fit."""
    rows = slice(None, None, max(1, len(targets) // 60))
    apart = norm(targets[rows, :, None] - fitted[rows, None])
    seen = ~np.isnan(apart)
    mean = np.nan_to_num(apart).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    own = np.diag(mean)
    # Markers that are merely misplaced stray the same way; swapped ones towards each other.
    swapped = (mean + mean.T < 0.55 * (own[:, None] + own)) & (
        np.minimum.outer(own, own) > _SUSPECT
    )
    pairs = np.argwhere(np.triu(swapped, 1)).tolist()
    return [tuple(pair) for pair in pairs]


def _mended(targets: Array, guess: tuple[int, ...]) -> Array:
    """The targets with two markers exchanged, or with one left out."""
    mended = targets.copy()
    mended[..., list(guess), :] = targets[..., list(guess[::-1]), :] if len(guess) == 2 else np.nan
    return mended
