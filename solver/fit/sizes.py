"""Segment sizes and marker offsets that bring a model's markers nearer to a trial's.

The plates hardly constrain these, so they are found first, from the markers alone. The changes are
small, so one linear least-squares step finds them. Each sampled frame's pose is eliminated by its
Schur complement, which leaves normal equations in the sizes and offsets only.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Indices, cross
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.dynamics.jacobians import ancestor_matrix, joint_twists
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.fit.symmetry import find_symmetry
from natgait.solver.fit.tracking_cost import POSITION_DEVIATION, TrackingCost

# The priors were chosen on public trials.
_SIZE_DEVIATION = 0.01  # share
_OFFSET_DEVIATION = 0.006  # m. A marker that the model fixes is on a landmark, and has half.
_BOUND = 3.0  # standard deviations
_PRIOR_WEIGHT = 0.06  # That of a displacement of the whole body is 1.
_SAMPLED_FRAMES = 30  # Evenly spaced, since neighbouring frames add little.


@dataclass(frozen=True)
class SizeCorrection:
    """Each body's scale factor, and each marker's offset (m) in its body's frame after that."""

    factors: dict[str, float]
    offsets: dict[str, Array]


@dataclass(frozen=True, eq=False)
class SizeParameters:
    """The parameters, in standard deviations: one for each of the `groups` of bodies that are
    scaled alike, and then three for the offset of each of the model's markers.
    """

    model: Model
    groups: list[tuple[int, ...]]

    @property
    def names(self) -> tuple[str, ...]:
        sizes = (f"{self.model.body_names[group[0]]} size" for group in self.groups)
        return (*sizes, *(f"{m.name} {axis}" for m in self.model.marker_set for axis in "xyz"))

    def _offset_deviations(self) -> Array:
        return np.array(
            [_OFFSET_DEVIATION / (1 + marker.fixed) for marker in self.model.marker_set]
        )

    def estimate(self, normal_equations: NormalEquations) -> SizeCorrection:
        parameters = normal_equations.select(self.names).solve(
            np.full(len(self.names), _BOUND), _PRIOR_WEIGHT
        )
        count, model = len(self.groups), self.model
        factors = {
            model.body_names[body]: float(1 + _SIZE_DEVIATION * number)
            for group, number in zip(self.groups, parameters, strict=False)
            for body in group
        }
        offsets = parameters[count:].reshape(-1, 3) * self._offset_deviations()[:, None]
        return SizeCorrection(
            factors, dict(zip((m.name for m in model.marker_set), offsets, strict=True))
        )

    def normal_equations(self, tracking_cost: TrackingCost, seconds: float) -> NormalEquations:
        """The normal equations from the markers of a trial that lasts so many `seconds`."""
        model, count = self.model, len(tracking_cost.values)
        tracking_cost = tracking_cost.rows(
            np.linspace(0, count - 1, min(count, _SAMPLED_FRAMES)).astype(np.int64)
        )
        assert tracking_cost.observed_markers is not None
        values, names = (
            couplers.coupled_values(model, tracking_cost.values),
            tracking_cost.observed_markers.names,
        )
        (points, targets), poses = tracking_cost.points(), body_poses(model, values)
        positions, marker_count = points.positions(poses), len(names)
        weights = (points.weights * ~np.isnan(targets[:, :, 0]) / POSITION_DEVIATION**2)[
            :, :, None, None
        ]
        # Each point's rows hold its Jacobians for the pose and the sizes, and then its error.
        pose_jacobian = self._pose_jacobian(values, points.bodies, positions)
        size_jacobian = self._size_jacobian(poses, points.bodies, positions, marker_count)
        rows = np.concatenate(
            [pose_jacobian, size_jacobian, np.nan_to_num(targets - positions)[..., None]], 3
        )
        flat, n = (len(values), -1, rows.shape[3]), pose_jacobian.shape[3]
        normal = rows.reshape(flat).mT @ (weights * rows).reshape(flat)
        # An offset moves one marker only, along its body's axes.
        known = [marker.name for marker in model.marker_set]
        deviations = self._offset_deviations()[list(map(known.index, names)), None, None]
        axes = deviations * poses[:, points.bodies[:marker_count], :, :3]
        mixed = (axes.mT @ (weights * rows)[:, :marker_count]).reshape(flat)
        own = np.repeat(np.sum(weights[:, :marker_count] * deviations**2, axis=0), 3)
        outer = mixed[:, :, n:].sum(axis=0)
        total = np.block([[np.diag(own), outer], [outer.T, normal[:, n:, n:].sum(axis=0)]])
        # The Schur complement eliminates each frame's pose.
        coupling = np.concatenate([mixed[:, :, :n].mT, normal[:, :n, n:]], axis=2)
        stiffness = normal[:, :n, :n] + np.diag(tracking_cost.coordinate_weights[model.is_free()])
        eliminated = (np.linalg.inv(stiffness) @ coupling).reshape(-1, len(total))
        total = (total - coupling.reshape(eliminated.shape).T @ eliminated) * seconds / len(values)
        labels = (
            *(f"{name} {axis}" for name in names for axis in "xyz"),
            *self.names[: len(self.groups)],
        )
        return NormalEquations(labels, total[:-1, :-1], total[:-1, -1], seconds)

    def _size_jacobian(
        self, poses: Array, bodies: Indices, positions: Array, marker_count: int
    ) -> Array:
        """(frames, points, 3, groups). Only the first `marker_count` points scale with a body."""
        moves = np.zeros((*positions.shape, len(self.groups)))
        for number, group in enumerate(self.groups):
            for body in group:
                moved = self._origin_jacobian(body, poses)[:, bodies]
                own = np.flatnonzero(bodies[:marker_count] == body)
                moved[:, own] += positions[:, own] - poses[:, body, None, :, 3]
                moves[..., number] += _SIZE_DEVIATION * moved
        return moves

    def _origin_jacobian(self, body: int, poses: Array) -> Array:
        """(frames, bodies, 3): how each body's origin moves per unit of one body's scale factor."""
        model, moved = self.model, np.zeros((*poses.shape[:2], 3))
        origin = poses[:, body, :, 3]
        moved[:, model.subtree(body)] -= (poses[:, body, :, :3] @ model.links[body].center)[:, None]
        for child, link in enumerate(model.links):
            if link.inboard == body:
                joint = poses[:, child] @ np.append(link.center, 1.0)
                moved[:, model.subtree(child)] += (joint - origin)[:, None]
        return moved

    def _pose_jacobian(self, values: Array, bodies: Indices, positions: Array) -> Array:
        """(frames, points, 3, free coordinates): the derivatives of the points' positions."""
        model, twists = self.model, joint_twists(self.model, values)
        moves = cross(twists[:, None, :, :3], positions[:, :, None]) + twists[:, None, :, 3:]
        moves = np.ascontiguousarray((moves * ancestor_matrix(model)[bodies][:, :, None]).mT)
        rows = moves.reshape(-1, values.shape[1])
        if model.couplers:
            couplers.transfer(model, np.repeat(values, 3 * len(bodies), axis=0), rows)
        return moves[..., model.is_free()]


def adjustable_sizes(model: Model, feet: list[Foot]) -> SizeParameters:
    """A segment can be sized if it has markers, and a joint that moves at its far end.

    The feet are left alone, since their size says where the sole is.
    """
    marked, soles = {m.body for m in model.marker_set}, {b for foot in feet for b in foot.members}
    free = model.is_free()

    def sizable(body: int) -> bool:
        jointed = any(link.inboard == body and free[link.span].any() for link in model.links)
        return jointed and body not in soles and model.body_names[body] in marked

    return SizeParameters(
        model, [g for g in find_symmetry(model, feet).groups if all(map(sizable, g))]
    )
