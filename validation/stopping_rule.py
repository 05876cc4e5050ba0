"""Whether OpenSim's assembler can have stopped at a pose.

It minimises half of the objective f of inverse kinematics, and stops on that half's gradient g.
With `accuracy` a, its rule for each coordinate q is:

    without constraints (L-BFGS)         |g| max(1, |q|) <= a max(0.1, f / 2)
    with constraints (interior point)    -a (1 + 1 / (high - q)) <= g <= a (1 + 1 / (q - low))

Locks count as constraints.
In the second, g excludes the constraints' reactions, and the terms in the clamps `low` and `high`
are their barrier's, whose product with the distance is at most a. In both, a coordinate may be
pulled against a clamp that it touches. With clamps and no constraints (L-BFGS-B), it also stops
once a step gains next to nothing, whatever the accuracy. benchmarks/validation.py holds live
OpenSim to these rules.

For marker placing, a is always 1e-4. The gradient at which a step gains so little has no exact
bound. natgait's allowance for it was chosen on the two public walks. OpenSim 4.6 used at most 71%
of it on those, and 51% on the public run.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Indices, cross
from natgait.core.geometry import transform_points
from natgait.solver.dynamics.constraints import admissible_motions
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.tracking import MarkerTracking

# rad or m: what rounding may do to a pose, as OpenSim keeps six digits of a model older than 4.0.
_ROUNDING = 1e-6
# L-BFGS divides the gradient by the objective, but by no less than this (m^2).
_MIN_OBJECTIVE = 0.1
# m^2: L-BFGS-B stops after a step that gains less, which is 1e7 times the machine's precision.
_MIN_DECREASE = 2.2e-9
# An exact step along a gradient g gains g^2 / (2 h), at a curvature h. Its own steps are poorer,
# so the gradient may be larger by these factors: one for the largest curvature of all, and one for
# a coordinate's own. They were chosen on two public walks, and are no exact bound.
_STALL_FACTOR_EIGENVALUE = 8.0
_STALL_FACTOR_DIAGONAL = 60.0
# Frames are taken so many at a time, which bounds the memory of their Jacobians.
_CHUNK_FRAMES = 500


@dataclass(frozen=True, eq=False)
class StoppingCheck:
    """How poses stand to the rule. Coordinates are in radians and metres.

    `ratio` (frames,) is the gradient over what the rule allows, so OpenSim stops only at 1 or less.
    `reach` (frames, coordinates) is how far from the minimum the rule can leave a coordinate, to
    first order. `resolution` (frames, coordinates) is the change of one coordinate alone that uses
    up the rule's whole allowance, and is infinite for one that moves no marker and has no task.
    """

    ratio: Array
    reach: Array
    resolution: Array


def has_constraints(tracked: MarkerTracking) -> bool:
    """Whether OpenSim takes its interior-point method for this problem. A lock is a constraint."""
    return bool(tracked.closure or not tracked.problem.model.is_free().all())


def check_stopping(
    tracked: MarkerTracking, rows: Indices, values: Array, accuracy: float
) -> StoppingCheck:
    """Judge `values` (frames, coordinates) as answers to those `rows` of a tracked trial."""
    chunks = [
        _check_chunk(
            tracked,
            rows[first : first + _CHUNK_FRAMES],
            values[first : first + _CHUNK_FRAMES],
            accuracy,
        )
        for first in range(0, len(rows), _CHUNK_FRAMES)
    ]
    return StoppingCheck(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


def _check_chunk(
    tracked: MarkerTracking, rows: Indices, values: Array, accuracy: float
) -> tuple[Array, Array, Array]:
    model = tracked.problem.model
    posture = Posture(model, values)
    objective, gradient, hessian = _quadratic_model(tracked, rows, posture)
    low, high = tracked.problem.limits
    gaps = np.stack([values - low, high - values]).clip(min=0)
    if has_constraints(tracked):
        allowance = accuracy * (1 + 1 / gaps.clip(min=1e-12))
    else:
        allowance = (
            accuracy * objective.clip(min=_MIN_OBJECTIVE)[:, None] / np.abs(values).clip(min=1)
        )
        if np.isfinite(gaps[:, :, model.is_free()]).any():
            diagonal = _STALL_FACTOR_DIAGONAL * np.sqrt(np.einsum("fii->fi", hessian))
            largest = _STALL_FACTOR_EIGENVALUE * np.sqrt(np.linalg.eigvalsh(hessian)[:, -1:])
            allowance = np.maximum(
                allowance, np.sqrt(2 * _MIN_DECREASE) * np.minimum(diagonal, largest)
            )
        # Near a clamp, the gradient is cut to the distance that is left.
        allowance = np.where(gaps <= allowance + _ROUNDING, 1e12, allowance)
    rising, falling = (allowance + _ROUNDING * np.abs(hessian).sum(axis=2))[..., None]

    # The constraints' reactions do no work along the motions that they allow.
    loops = tracked.closure.loops if tracked.closure else ()
    basis = admissible_motions(loops, posture, model.is_free())
    along, against = basis.mT.clip(min=0), -basis.mT.clip(max=0)
    upper = (along @ rising + against @ falling).clip(min=1e-300)
    lower = (along @ falling + against @ rising).clip(min=1e-300)
    reduced_gradient = basis.mT @ gradient[:, :, None]
    ratio = np.maximum(reduced_gradient / upper, -reduced_gradient / lower).max(
        axis=(1, 2), initial=0
    )

    tightest, curvature = np.minimum(upper, lower), basis.mT @ hessian
    reach = np.abs(basis @ np.linalg.pinv(curvature @ basis, 1e-13, hermitian=True)) @ tightest
    with np.errstate(divide="ignore"):
        resolution = 1 / (np.abs(curvature) / tightest).max(axis=1, initial=0)
    return ratio, reach[:, :, 0], resolution


def _quadratic_model(
    tracked: MarkerTracking, rows: Indices, posture: Posture
) -> tuple[Array, Array, Array]:
    """Half the objective, its gradient, and its Gauss-Newton Hessian, with couplers ignored."""
    problem, targets, values = tracked.problem, tracked.markers.positions[rows], posture.values
    bodies = [posture.index(marker.body) for marker in problem.markers]
    points = transform_points(
        posture.poses[:, bodies], np.array([m.location for m in problem.markers])
    )
    weights = problem.weights * ~np.isnan(targets[:, :, 0])
    roots = np.sqrt(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-300))[:, :, None]
    twists = posture.twists[:, None]
    velocities = twists[..., 3:] + cross(twists[..., :3], points[:, :, None])
    jacobian = (roots * posture.ancestors[bodies])[..., None] * velocities
    jacobian = jacobian.mT.reshape(len(rows), -1, values.shape[1])
    errors = (roots * np.nan_to_num(points - targets)).reshape(len(rows), -1)
    stiffness = np.zeros(values.shape[1]) if problem.stiffness is None else problem.stiffness
    offsets = values - (problem.model.defaults() if tracked.goals is None else tracked.goals[rows])
    return (
        (np.sum(errors**2, axis=1) + offsets**2 @ stiffness) / 2,
        (errors[:, None] @ jacobian)[:, 0] + stiffness * offsets,
        jacobian.mT @ jacobian + np.diag(stiffness),
    )
