"""Segment sizes and marker offsets that bring a model's markers nearer to a trial's.

The plates say next to nothing of these, so they are found first, from the markers alone. The
changes are small, and one linear step finds them: in each sampled frame the pose is free to follow,
which leaves normal equations in the sizes and offsets only.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Indices, cross
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.dynamics import couplers
from natgait.solver.dynamics.inverse import poses_of
from natgait.solver.dynamics.jacobians import twists_of
from natgait.solver.fit.normal_equations import Evidence
from natgait.solver.fit.symmetry import symmetry
from natgait.solver.fit.tracking_cost import SPREAD, Nearness

# Standard deviations of a segment's size, as a share, and of a marker's place (m). A marker that
# the model fixes is on a landmark, and has half of that.
_SIZE, _OFFSET = 0.01, 0.006
_BOUND, _PRIOR, _FRAMES = 3.0, 0.06, 30


@dataclass(frozen=True)
class Resizing:
    """Each body's scale factor, and each marker's offset (m) in its body's frame after that."""

    factors: dict[str, float]
    offsets: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Sizes:
    """The numbers are in standard deviations: one for each of the `groups` of bodies that change
    alike, then three for each of the model's markers.
    """

    model: Model
    groups: list[tuple[int, ...]]

    @property
    def names(self) -> tuple[str, ...]:
        sizes = (f"{self.model.body_names[group[0]]} size" for group in self.groups)
        return (*sizes, *(f"{m.name} {axis}" for m in self.model.marker_set for axis in "xyz"))

    def _spreads(self) -> Array:
        return np.array([_OFFSET / (1 + marker.fixed) for marker in self.model.marker_set])

    def best(self, evidence: Evidence) -> Resizing:
        numbers = evidence.among(self.names).best(np.full(len(self.names), _BOUND), _PRIOR)
        count, model = len(self.groups), self.model
        factors = {
            model.body_names[body]: float(1 + _SIZE * number)
            for group, number in zip(self.groups, numbers, strict=False)
            for body in group
        }
        offsets = numbers[count:].reshape(-1, 3) * self._spreads()[:, None]
        return Resizing(
            factors, dict(zip((m.name for m in model.marker_set), offsets, strict=True))
        )

    def evidence(self, nearness: Nearness, seconds: float) -> Evidence:
        """What the markers of a trial that lasts so many `seconds` say."""
        model, count = self.model, len(nearness.values)
        nearness = nearness.rows(np.linspace(0, count - 1, min(count, _FRAMES)).astype(np.int64))
        assert nearness.sighting is not None
        values, names = couplers.coupled_values(model, nearness.values), nearness.sighting.names
        (points, targets), poses = nearness.points(), poses_of(model, values)
        positions, marked = points.positions(poses), len(names)
        weights = (points.weights * ~np.isnan(targets[:, :, 0]) / SPREAD**2)[:, :, None, None]
        # For each frame and point: how it moves by the pose and by the sizes, and its miss.
        by_pose = self._by_pose(values, points.bodies, positions)
        by_size = self._by_size(poses, points.bodies, positions, marked)
        rows = np.concatenate([by_pose, by_size, np.nan_to_num(targets - positions)[..., None]], 3)
        flat, n = (len(values), -1, rows.shape[3]), by_pose.shape[3]
        normal = rows.reshape(flat).mT @ (weights * rows).reshape(flat)
        # An offset moves one marker only, along its body's axes.
        known = [marker.name for marker in model.marker_set]
        spreads = self._spreads()[list(map(known.index, names)), None, None]
        axes = spreads * poses[:, points.bodies[:marked], :, :3]
        mixed = (axes.mT @ (weights * rows)[:, :marked]).reshape(flat)
        own = np.repeat(np.sum(weights[:, :marked] * spreads**2, axis=0), 3)
        outer = mixed[:, :, n:].sum(axis=0)
        total = np.block([[np.diag(own), outer], [outer.T, normal[:, n:, n:].sum(axis=0)]])
        # The pose is free to follow in each frame, which takes that much off.
        coupling = np.concatenate([mixed[:, :, :n].mT, normal[:, :n, n:]], axis=2)
        stiffness = normal[:, :n, :n] + np.diag(nearness.springs[model.is_free()])
        followed = (np.linalg.inv(stiffness) @ coupling).reshape(-1, len(total))
        total = (total - coupling.reshape(followed.shape).T @ followed) * seconds / len(values)
        labels = (
            *(f"{name} {axis}" for name in names for axis in "xyz"),
            *self.names[: len(self.groups)],
        )
        return Evidence(labels, total[:-1, :-1], total[:-1, -1], seconds)

    def _by_size(self, poses: Array, bodies: Indices, positions: Array, marked: int) -> Array:
        """(frames, points, 3, groups). The first so many points, the markers, grow with a body."""
        moves = np.zeros((*positions.shape, len(self.groups)))
        for number, group in enumerate(self.groups):
            for body in group:
                moved, own = (
                    self._growth(body, poses)[:, bodies],
                    np.flatnonzero(bodies[:marked] == body),
                )
                moved[:, own] += positions[:, own] - poses[:, body, None, :, 3]
                moves[..., number] += _SIZE * moved
        return moves

    def _growth(self, body: int, poses: Array) -> Array:
        """(frames, bodies, 3): how each body's origin moves per unit of one body's scale factor."""
        model, moved = self.model, np.zeros((*poses.shape[:2], 3))
        origin = poses[:, body, :, 3]
        moved[:, model.subtree(body)] -= (poses[:, body, :, :3] @ model.links[body].center)[:, None]
        for child, link in enumerate(model.links):
            if link.inboard == body:
                joint = poses[:, child] @ np.append(link.center, 1.0)
                moved[:, model.subtree(child)] += (joint - origin)[:, None]
        return moved

    def _by_pose(self, values: Array, bodies: Indices, positions: Array) -> Array:
        """(frames, points, 3, free coordinates): how the points move."""
        model, twists = self.model, twists_of(self.model, values)
        carries = np.zeros((len(model.links), values.shape[1]))
        for body, link in enumerate(model.links):
            carries[model.subtree(body), link.span] = 1.0
        moves = cross(twists[:, None, :, :3], positions[:, :, None]) + twists[:, None, :, 3:]
        moves = np.ascontiguousarray((moves * carries[bodies][:, :, None]).mT)
        rows = moves.reshape(-1, values.shape[1])
        if model.couplers:
            couplers.transfer(model, np.repeat(values, 3 * len(bodies), axis=0), rows)
        return moves[..., model.is_free()]


def adjustable_sizes(model: Model, feet: list[Foot]) -> Sizes:
    """A segment can be sized if it has markers, and a joint that moves at its far end.

    The feet are left alone, since their size says where the sole is.
    """
    marked, soles = {m.body for m in model.marker_set}, {b for foot in feet for b in foot.members}
    free = model.is_free()

    def sizable(body: int) -> bool:
        jointed = any(link.inboard == body and free[link.span].any() for link in model.links)
        return jointed and body not in soles and model.body_names[body] in marked

    return Sizes(model, [g for g in symmetry(model, feet).groups if all(map(sizable, g))])
