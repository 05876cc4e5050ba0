"""Finding labels that are mixed up among the markers of one segment.

A foot whose medial and lateral labels are all exchanged keeps nearly all its distances, and fits
best upside down. No single exchange improves on that, so all its labels are assigned at once.
"""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Indices, norm
from natgait.models.feet import find_feet
from natgait.solver.kinematics.ik import IKProblem, IKSolution
from natgait.solver.kinematics.regions import LEGS, body_regions
from natgait.solver.kinematics.relabelling import Relabelling
from natgait.solver.kinematics.trajectories import runs_containing

# A frame is suspect if one of the segment's markers is this far (m) off, beyond skin motion.
_SUSPECT_ERROR = 0.03
# It is also suspect if a foot is turned this far (rad), as exchanged heel and toe labels turn it.
_REVERSED_FOOT_ANGLE = np.radians(90.0)
# A mix-up lasts, so a segment is tried only if this fraction of the frames is suspect.
_MIN_SUSPECT_FRACTION = 0.2
# So many frames are tried, of which some will have the segment's joint near its default pose.
_FRAMES_TRIED = 8
# The new labels must leave no more than this share of the segment's squared error.
_MAX_ERROR_RATIO = 0.3


def undo_segment_mixups(
    problem: IKProblem, labels: Relabelling, fit: IKSolution
) -> tuple[Relabelling, IKSolution]:
    """Label each leg segment's markers anew, from the foot upwards, where that fits far better.

    `fit` is the `problem`'s to `labels.positions`, and so is the one that is returned.
    """
    model = problem.model
    feet = [list(foot.members) for foot in find_feet(model)]
    legs = np.flatnonzero(np.isin(body_regions(model), LEGS))[::-1].tolist()
    targets = labels.positions
    for bodies in [*feet, *([body] for body in legs if not any(body in foot for foot in feet))]:
        names = [model.body_names[body] for body in bodies]
        columns = np.flatnonzero(np.isin([marker.body for marker in problem.markers], names))
        if (
            len(columns) < 2
            or (order := _best_order(problem, targets, fit, bodies, columns)) is None
        ):
            continue
        after = problem.solve(targets[:, order])
        old = _squared_error(fit, targets, columns)
        new = _squared_error(after, targets[:, order], columns)
        frames = runs_containing(after.objective < fit.objective, new < _MAX_ERROR_RATIO * old)
        if frames.any():
            labels = labels.with_order(order, frames)
            fit = problem.solve(targets := labels.positions)
    return labels, fit


def _squared_error(fit: IKSolution, targets: Array, columns: Indices) -> Array:
    """(frames,): the summed squared error (m^2) of the markers `columns`."""
    return np.asarray(
        np.nansum((fit.model_markers[:, columns] - targets[:, columns]) ** 2, axis=(1, 2))
    )


def _best_order(
    problem: IKProblem, targets: Array, fit: IKSolution, bodies: list[int], columns: Indices
) -> Indices | None:
    """The columns of `targets` in the order that mends the markers `columns` of these `bodies`."""
    errors = np.nan_to_num(norm(fit.model_markers[:, columns] - targets[:, columns]))
    model = problem.model
    turns = np.abs(fit.values - model.defaults())[:, model.links[bodies[0]].span]
    backwards = (
        (turns > _REVERSED_FOOT_ANGLE).any(axis=1)
        & errors.any(axis=1)
        & any(bodies[0] in foot.members for foot in find_feet(model))
    )
    rows = np.flatnonzero((errors.max(axis=1) > _SUSPECT_ERROR) | backwards)
    if len(rows) < _MIN_SUSPECT_FRACTION * len(targets):
        return None
    from scipy.optimize import linear_sum_assignment

    rows = rows[np.linspace(0, len(rows) - 1, _FRAMES_TRIED).astype(int)]
    starts = fit.values[rows]
    for span in (model.links[body].span for body in bodies):
        starts[:, span] = model.defaults()[span]
    expected = problem.refine(targets[rows], starts, steps=0).model_markers
    orders = np.tile(np.arange(targets.shape[1]), (len(rows), 1))
    for order, places, points in zip(orders, expected, targets[rows], strict=True):
        seen = columns[~np.isnan(points[columns, 0])]
        # The largest sum of scalar products is the least squared distance, at any offset.
        order[seen] = seen[linear_sum_assignment(places[seen] @ points[seen].T, maximize=True)[1]]
    orders = np.unique(orders[(np.diff(orders) != 1).any(axis=1)], axis=0)
    rough, before = replace(problem, step_tolerance=1e-3), np.sum(errors[rows] ** 2, axis=1)
    ratios = []
    for order in orders:
        tried = targets[rows][:, order]
        after = _squared_error(rough.refine(tried, starts, steps=20), tried, columns)
        ratios.append(np.median(after / before))
    return orders[np.argmin(ratios)] if ratios and min(ratios) < _MAX_ERROR_RATIO else None
