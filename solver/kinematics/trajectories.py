"""Wrong labels that the markers' trajectories show by themselves, before any fit."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, runs
from natgait.models.model import Model
from natgait.models.parts import Marker
from natgait.solver.kinematics.relabelling import Relabelling

# A marker has jumped if it is this far (m) from the linear extrapolation of its last two frames.
# That is an acceleration of 25 g at 100 Hz.
_MAX_EXTRAPOLATION_ERROR = 0.025
# Two markers are exchanged if that leaves at most this fraction of their errors.
_EXCHANGE_ERROR_RATIO = 0.35
# A step that differs by this much (m) from the mean of those beside it is no motion. A sprinter's
# heel strike, seen at 60 Hz, gives half of that.
_MAX_STEP_CHANGE = 0.05
# Two leaps within this time (s) are one excursion.
_MAX_EXCURSION_DURATION = 0.6
# Skin moves a marker's distances from its neighbours by less than this (m), even in a deep squat.
_MAX_DEFORMATION = 0.03
# Across a joint, a distance counts as fixed if its quartiles are within this (m) of each other.
_MAX_INTERQUARTILE_RANGE = 0.012
# A marker stays a stray while its distances are off by this fraction of `_MAX_DEFORMATION`.
_HYSTERESIS = 0.5
# A leap has at least this fraction of its neighbours' size, which is above its echoes' one half.
_PEAK_RATIO = 0.7


def quantiles(values: Array, shares: Sequence[float]) -> Array:
    """Quantiles (shares, ...) along the first axis that leave NaN out; NaN where all are."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    ranks = np.multiply.outer(shares, count - 1).astype(int).clip(min=0)
    return np.asarray(np.take_along_axis(ordered, ranks, axis=0))


def undo_sudden_exchanges(labels: Relabelling) -> Relabelling:
    """Exchange the pairs of markers that jump onto each other's paths.

    Between two gaps, the labelling that lasts longer is taken to be the right one.
    """
    positions = labels.positions
    seen = ~np.isnan(positions[:, :, 0])
    for pair, frames in _exchange_frames(positions).items():
        toggles = np.isin(np.arange(len(seen)), frames)
        swapped = np.zeros(len(seen), bool)
        for run in runs(seen[:, pair].all(axis=1)):
            odd = np.cumsum(toggles[run]) % 2 == 1
            swapped[run] = odd if odd.mean() <= 0.5 else ~odd
        labels = labels.with_exchange([pair], swapped)
    return labels


def _exchange_frames(positions: Array) -> dict[tuple[int, ...], list[int]]:
    """For each pair of markers, the frames in which the two change places."""
    paths, events = positions.copy(), defaultdict(list)
    sudden = (norm(np.diff(positions, 2, axis=0)) > _MAX_EXTRAPOLATION_ERROR).sum(axis=1) > 1
    for frame in (np.flatnonzero(sudden) + 2).tolist():
        expected = 2 * paths[frame - 1] - paths[frame - 2]
        jumped = np.flatnonzero(norm(paths[frame] - expected) > _MAX_EXTRAPOLATION_ERROR)
        misses = norm(paths[frame, jumped, None] - expected[jumped])
        for i, row in enumerate(misses):
            j = int(np.argmin(row))
            mutual = i < j and np.argmin(misses[j]) == i
            if mutual and max(row[j], misses[j, i]) < _EXCHANGE_ERROR_RATIO * min(
                row[i], misses[j, j]
            ):
                a, b = jumped[[i, j]].tolist()
                # The paths so far take the new labels, so that the next frames continue them.
                paths[frame - 1, [a, b]] = paths[frame - 1, [b, a]]
                events[a, b].append(frame)
    return dict(events)


def drop_excursions(labels: Relabelling) -> Relabelling:
    """Leave a marker out from where it leaps off its path to where it leaps back."""
    steps = np.diff(labels.positions, axis=0)
    leaps = np.nan_to_num(norm(steps[1:-1] - (steps[:-2] + steps[2:]) / 2))
    longest = _MAX_EXCURSION_DURATION * labels.recorded.rate
    for marker in np.flatnonzero((leaps > _MAX_STEP_CHANGE).any(axis=0)).tolist():
        # A leap also shows at half its size in the frames on either side.
        sizes, away = np.pad(leaps[:, marker], (2, 1)), np.zeros(len(labels.sources), bool)
        beside = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
        frames = np.flatnonzero(sizes > np.maximum(_MAX_STEP_CHANGE, _PEAK_RATIO * beside)).tolist()
        while len(frames) > 1:
            start = frames.pop(0)
            if frames[0] - start <= longest:
                away[start : frames.pop(0)] = True
        labels = labels.with_stray(marker, away)
    return labels


def drop_strays(labels: Relabelling, model: Model, markers: Sequence[Marker]) -> Relabelling:
    """Leave a marker out while it is not at its usual distances from its neighbours.

    Two such markers are exchanged instead, where that restores the distances of both.
    """
    pairs, median, rigid = _fixed_distances(labels.positions, model, markers)

    def deformation(positions: Array, marker: int) -> Array:
        """(frames,): how far (m) most of a marker's distances are off, and one on its segment."""
        marker_pairs = (pairs == marker).any(axis=1)
        if marker_pairs.sum() < 2 or not rigid[marker_pairs].any():
            return np.zeros(len(positions))
        deviations = np.abs(
            norm(positions[:, pairs[marker_pairs, 0]] - positions[:, pairs[marker_pairs, 1]])
            - median[marker_pairs]
        )
        median_deviation = np.where(
            (~np.isnan(deviations)).sum(axis=1) > 1, quantiles(deviations.T, [0.5])[0], 0.0
        )
        return np.asarray(
            np.minimum(
                median_deviation, np.nan_to_num(deviations[:, rigid[marker_pairs]]).max(axis=1)
            )
        )

    positions = labels.positions.copy()
    changes = np.abs(norm(positions[:, pairs[:, 0]] - positions[:, pairs[:, 1]]) - median)
    suspects = np.unique(pairs[rigid & (changes > _MAX_DEFORMATION).any(axis=0)]).tolist()
    sizes = {marker: deformation(positions, marker) for marker in suspects}
    suspects = [
        marker for marker in suspects if sizes[marker].max() > _HYSTERESIS * _MAX_DEFORMATION
    ]
    for a, b in combinations(suspects, 2):
        if (both := np.minimum(sizes[a], sizes[b]) > _HYSTERESIS * _MAX_DEFORMATION).any():
            tried = positions.copy()
            tried[:, [a, b]] = positions[:, [b, a]]
            after = np.maximum(deformation(tried, a), deformation(tried, b))
            before = np.maximum(sizes[a], sizes[b])
            # Noise can make two wrong markers fit each other's places in a frame or two.
            corrected = np.zeros(len(both), bool)
            for run in runs(runs_containing(both, before > _MAX_DEFORMATION)):
                corrected[run] = after[run].sum() < _EXCHANGE_ERROR_RATIO * before[run].sum()
            if corrected.any():
                labels = labels.with_exchange([(a, b)], corrected)
                positions[corrected] = tried[corrected]
                sizes[a][corrected] = sizes[b][corrected] = 0.0
    # The worst goes first, since a stray also spoils the distances of its neighbours.
    for marker in sorted(suspects, key=lambda marker: -sizes[marker].max()):
        size = deformation(positions, marker)
        if (
            frames := runs_containing(
                size > _HYSTERESIS * _MAX_DEFORMATION, size > _MAX_DEFORMATION
            )
        ).any():
            labels, positions[frames, marker] = labels.with_stray(marker, frames), np.nan
    return labels


def runs_containing(frames: Mask, seeds: Mask) -> Mask:
    """Those runs of `frames` that hold one of the `seeds`."""
    kept = np.zeros(len(frames), bool)
    for run in runs(frames):
        kept[run] = seeds[run].any()
    return kept


def dilate(frames: Mask, margin: int) -> Mask:
    """The `frames`, and those up to `margin` frames from them."""
    wider = frames.copy()
    for run in runs(frames):
        wider[max(run.start - margin, 0) : run.stop + margin] = True
    return wider


def _fixed_distances(
    positions: Array, model: Model, markers: Sequence[Marker]
) -> tuple[Indices, Array, Mask]:
    """The pairs (n, 2) of markers that keep their distance, those distances (m), and which of the
    pairs are on one body. The others are on bodies up to two joints apart.
    """
    places = {name: index for index, name in enumerate(model.body_names)}
    bodies = np.array([places.get(marker.body, -1) for marker in markers])
    inboard = np.array([*(link.inboard for link in model.links), -1])
    a, b = np.triu_indices(len(markers), 1)
    near = bodies[a] == bodies[b]
    for carrier in (inboard[bodies], inboard[inboard[bodies]]):
        near |= (carrier[a] == bodies[b]) | (carrier[b] == bodies[a])
    a, b = a[near], b[near]
    sample = positions[:: max(1, len(positions) // 200)]
    low, median, high = quantiles(norm(sample[:, a] - sample[:, b]), [0.25, 0.5, 0.75])
    locations = np.reshape([marker.location for marker in markers], (-1, 3))
    rigid = bodies[a] == bodies[b]
    # Where the usual distance is not the model's, the usual frames may be the wrong ones.
    as_modelled = np.abs(median - norm(locations[a] - locations[b])) < _MAX_DEFORMATION
    kept = np.where(rigid, as_modelled, high - low < _MAX_INTERQUARTILE_RANGE)
    return np.column_stack([a, b])[kept], median[kept], rigid[kept]
