"""Finding whole groups of markers whose right and left labels are exchanged."""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross, norm, runs
from natgait.core.geometry import transform_points
from natgait.models.feet import find_feet, up_axis
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.ik import IKProblem, IKSolution
from natgait.solver.kinematics.regions import (
    ARMS_AND_HEAD,
    LEGS,
    PELVIS,
    mirror_pairs,
    person_segments,
)
from natgait.solver.kinematics.relabelling import Relabelling
from natgait.solver.kinematics.trajectories import runs_containing

# A segment is on the wrong side if the line from its left to its right markers has less than this
# cosine with the body's right. Feet that only cross in a turn are also one behind the other.
_REVERSED_COSINE = -0.7
# A frame is tried anyway if its markers are this far (m RMS) off, and twice as far as usual.
_POOR_FIT_ERROR = 0.02
# An exchange must leave at most this fraction of the squared error.
_MAX_ERROR_RATIO = 0.5
# Shank markers within this distance (m) of the ankle are often labelled together with the foot's.
_ANKLE_RADIUS = 0.1
# At most so many exchanges are tried, since each solves the whole trial again.
_MAX_ROUNDS = 6


def undo_side_exchanges(
    problem: IKProblem, labels: Relabelling, fit: IKSolution
) -> tuple[Relabelling, IKSolution]:
    """Exchange the sides of the feet, legs, arms or whole body wherever that fits far better.

    `fit` is the `problem`'s to `labels.positions`, and so is the one that is returned.
    """
    pairs = np.reshape(mirror_pairs(labels.recorded.names), (-1, 2)).astype(int)
    # Names can also mirror each other on one limb, as a cluster's right and left corners do.
    pairs = pairs[~np.char.startswith(labels.regions[pairs[:, 1]], "right")]
    pairs = pairs[~np.char.startswith(labels.regions[pairs[:, 0]], "left")]
    model = problem.model
    if not len(pairs) or not person_segments(model):
        return labels, fit
    rest = body_poses(model, model.defaults()[None])
    carriers = model.frames_of([marker.body for marker in problem.markers], rest)[0]
    places = transform_points(carriers, np.array([marker.location for marker in problem.markers]))
    parts, groups = _groups(problem, labels, pairs, rest[0], places)
    foot = find_feet(model)[0]
    ahead = places @ rest[0, foot.body, :, :3] @ foot.sole[:3, 0]
    untried = np.ones(len(fit.objective), bool)
    for _ in range(_MAX_ROUNDS):
        targets = labels.positions
        across = targets[:, pairs[:, 0]] - targets[:, pairs[:, 1]]
        right = _right_direction(labels, ahead, up_axis(model))
        lateral = [_cosine(np.nansum(across[:, part], axis=1), right) for part in parts]
        reversed_ = np.min(lateral, axis=0) < _REVERSED_COSINE
        poor = fit.objective > max(_POOR_FIT_ERROR**2, 4 * float(np.median(fit.objective)))
        if not (suspect := (reversed_ | poor) & untried).any():
            break
        run = max(runs(suspect), key=lambda run: fit.objective[run].sum())
        frame = (run.start + run.stop) // 2
        # Whatever the groups are, the pairs that are reversed in this frame are a good guess.
        masks = [*groups, _cosine(across[frame], right[frame]) < 0]
        candidates = [pairs[candidate] for candidate in np.unique(masks, axis=0) if candidate.any()]
        best = _best_exchange(problem, targets, fit, frame, candidates)
        if best is None:
            untried[run] = False
            if not poor[run].any():
                # These limbs do cross, so their other crossings need no test.
                untried &= poor
            continue
        exchange, after = best
        much_better = after.objective < _MAX_ERROR_RATIO * fit.objective
        frames = runs_containing(after.objective < fit.objective, much_better)
        labels = labels.with_exchange(exchange.tolist(), frames)
        fit = problem.solve(labels.positions)
    return labels, fit


def _groups(
    problem: IKProblem, labels: Relabelling, pairs: Indices, poses: Array, places: Array
) -> tuple[list[Mask], list[Mask]]:
    """Masks over the `pairs`: the parts of the body, and the groups that may be exchanged.

    The bodies' `poses` and the markers' `places` are those of the model's default pose.
    """
    segments = person_segments(problem.model)
    model, regions = problem.model, labels.regions[pairs[:, 0]]
    markers = [problem.markers[index] for index in pairs[:, 0]]
    leg, pelvis = np.isin(regions, LEGS), regions == PELVIS
    arm = np.isin(regions, ARMS_AND_HEAD[:2])

    def distal_to(segment: str) -> Mask:
        bodies = [model.body_names[body] for body in model.subtree(segments[f"{segment}_r"])]
        return np.isin([marker.body for marker in markers], bodies)

    foot, lower_leg = distal_to("talus"), distal_to("tibia")
    ankle = segments["talus_r"]
    center = transform_points(poses[ankle], np.array(model.links[ankle].center))
    at_ankle = lower_leg & (norm(places[pairs[:, 0]] - center) < _ANKLE_RADIUS)
    parts = [foot, lower_leg & ~foot, leg & ~lower_leg, pelvis, arm]
    whole = np.ones(len(pairs), bool)
    return parts, [*parts, foot | at_ankle, lower_leg, leg, leg | pelvis, whole]


def _right_direction(labels: Relabelling, ahead: Array, up: Array) -> Array:
    """The body's right (frames, 3), from the pelvis's front and back, which no exchange alters.

    `ahead` (markers,) is how far forward (m) each marker is on the model.
    """
    if (on_pelvis := labels.regions == PELVIS).sum() < 3:
        return np.full((len(labels.sources), 3), np.nan)
    weights = ahead[on_pelvis] - ahead[on_pelvis].mean()
    return cross(np.tensordot(labels.positions[:, on_pelvis], weights, (1, 0)), up)


def _cosine(first: Array, second: Array) -> Array:
    """The cosine of the angle between vectors (..., 3), or zero where one is unknown."""
    lengths = np.maximum(norm(first) * norm(second), 1e-12)
    return np.asarray(np.nan_to_num(np.sum(first * second, axis=-1) / lengths))


def _best_exchange(
    problem: IKProblem, targets: Array, fit: IKSolution, frame: int, candidates: list[Indices]
) -> tuple[Indices, IKSolution] | None:
    """The guess that mends one `frame`, and the whole trial's fit under it; None if none does."""

    def exchange(positions: Array, pairs: Indices) -> Array:
        positions = positions.copy()
        positions[:, pairs] = positions[:, pairs[:, ::-1]]
        return positions

    target, coarse = targets[[frame]], replace(problem, step_tolerance=1e-3)
    if np.isnan(target[:, problem.weights > 0]).all():
        return None
    fits = [coarse.solve(exchange(target, candidate)) for candidate in candidates]
    best = int(np.argmin([solution.objective[0] for solution in fits]))
    as_labelled = min(fit.objective[frame], coarse.solve(target).objective[0])
    if not fits[best].objective[0] < _MAX_ERROR_RATIO * as_labelled:
        return None
    return candidates[best], coarse.solve(exchange(targets, candidates[best]))
