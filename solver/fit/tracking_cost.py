"""The cost of changing a motion: the weighted squared distances of points from their targets.

The target of a marker is its measured position. Virtual markers represent each segment, and their
targets are their positions in the unfitted motion. Those of the legs weigh most, because a joint
moment is the plate's force times its distance from the joint: 4 mm at the ankle are 3% of its peak.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.fit.wrench_jacobian import ModelWithInertia

# These were chosen on public trials.
POSITION_DEVIATION = 0.005  # m, of a displacement of the whole body
# Angles have their own cost, since a short segment could turn far and move no point much.
_LEG_ANGLE_DEVIATION = np.radians(1.2)  # of the pelvis and the legs' joints
_ANGLE_DEVIATION = np.radians(3.0)  # of all other joints
# A segment's weight is its share of the body's mass. The foot, shank and thigh get this much more.
_LEG_WEIGHTS = (8.0, 2.0, 1.0)
_UNSEEN_WEIGHT = 0.05  # A factor for segments without markers.
_MIN_RADIUS = 0.08  # m. Virtual markers spread at least so far, so that every rotation has a cost.
_MARKER_WEIGHT = 4.0  # Of all measured markers together.


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """Points at `places` (count, 3) in the frames of their `bodies`, with their `weights`."""

    bodies: Indices
    places: Array
    weights: Array

    def positions(self, poses: Array) -> Array:
        """(frames, count, 3) in the ground."""
        homogeneous = np.column_stack([self.places, np.ones(len(self.places))])
        return np.asarray(np.einsum("fpij,pj->fpi", poses[:, self.bodies], homogeneous))

    def moments(self, bodies: int) -> Array:
        """(bodies, 4, 4): their second moments, as if the weights were masses."""
        homogeneous = np.column_stack([self.places, np.ones(len(self.places))])
        return np.asarray(
            np.einsum("bp,pi,pj->bij", self._weights_by_body(bodies), homogeneous, homogeneous)
        )

    def spring_wrenches(self, poses: Array, targets: Array) -> Array:
        """(frames, bodies, 6): the wrenches of springs to the `targets`, as stiff as the weights.

        They are the cost's negative gradient. A target that is NaN has no spring.
        """
        positions = self.positions(poses)
        errors = np.nan_to_num(targets - positions)
        wrenches = np.concatenate([errors, cross(positions, errors)], axis=2)
        return np.asarray(self._weights_by_body(poses.shape[1]) @ wrenches)

    def _weights_by_body(self, bodies: int) -> Array:
        return np.asarray((np.arange(bodies)[:, None] == self.bodies) * self.weights)


@dataclass(frozen=True, eq=False)
class MarkerObservations:
    """Measured markers: their `names` in the model, `positions` (frames, count, 3) with NaN for a
    gap, and `weights`.
    """

    names: tuple[str, ...]
    positions: Array
    weights: Array

    def points_on(self, model: Model) -> WeightedPoints:
        """The markers as points of `model`. Those on the ground get no weight."""
        markers = [next(m for m in model.marker_set if m.name == name) for name in self.names]
        places = {name: index for index, name in enumerate(model.body_names)}
        bodies = np.array([places.get(marker.body, -1) for marker in markers], np.int64)
        weights = self.weights * (bodies >= 0)
        locations = np.array([marker.location for marker in markers])
        return WeightedPoints(
            bodies.clip(min=0), locations, _MARKER_WEIGHT * weights / weights.sum()
        )


def segment_points(model: Model, feet: list[Foot], unseen: Mask) -> WeightedPoints:
    """The virtual markers: six around each centre of mass, along its principal axes of inertia.

    The bodies `unseen` (bodies,) have no markers, so their unfitted motion is only a guess.
    """
    masses = np.array([link.body.mass for link in model.links])
    weights = (masses / masses.sum() + 0.005) * np.where(unseen, _UNSEEN_WEIGHT, 1.0)
    for foot, other in zip(feet, feet[::-1], strict=True):
        leg = [b for b in model.path(foot.members[0])[-2::-1] if b not in model.path(other.body)]
        heavy = [body for body in leg if masses[body] > 0.005 * masses.sum()]
        for index, extra in zip([foot.body, *heavy], _LEG_WEIGHTS, strict=False):
            weights[index] += extra
    places = []
    for body in (link.body for link in model.links):
        tensor = body.inertia_tensor() / max(body.mass, 1e-9)
        squares, axes = np.linalg.eigh(np.trace(tensor) / 2 * np.eye(3) - tensor)
        arms = (axes * np.sqrt(3 * (squares.clip(0, 0.05) + _MIN_RADIUS**2))).T
        places += [body.mass_center + arms, body.mass_center - arms]
    return WeightedPoints(
        np.repeat(np.arange(len(masses)), 6), np.vstack(places), np.repeat(weights / 6, 6)
    )


@dataclass(frozen=True, eq=False)
class TrackingCost:
    """The cost of departing from the motion `values` of the `unfitted` model, and from the markers.

    `model` may differ from `unfitted` in its sizes and its markers. `coordinate_weights`
    (coordinates,) weigh the square of each coordinate's change. `legs` (bodies,) marks the segments
    of the legs.
    """

    model: Model
    unfitted: Model
    values: Array
    virtual_markers: WeightedPoints
    coordinate_weights: Array
    legs: Mask
    observed_markers: MarkerObservations | None = None

    def rows(self, which: slice | Indices) -> "TrackingCost":
        seen = self.observed_markers and replace(
            self.observed_markers, positions=self.observed_markers.positions[which]
        )
        return replace(self, values=self.values[which], observed_markers=seen)

    def pad(self, values: Array) -> "TrackingCost":
        """The cost for the motion `values`, which has one more frame at either end."""
        padded = self.rows(np.arange(-1, len(values) - 1).clip(0, len(self.values) - 1))
        if padded.observed_markers is not None:
            padded.observed_markers.positions[[0, -1]] = np.nan
        return replace(padded, values=values)

    def points(self) -> tuple[WeightedPoints, Array]:
        """The measured and then the virtual markers, and their targets (frames, count, 3)."""
        values = coupled_values(self.model, self.values)
        virtual_markers, targets = (
            self.virtual_markers,
            self.virtual_markers.positions(body_poses(self.unfitted, values)),
        )
        if self.observed_markers is None:
            return virtual_markers, targets
        markers = self.observed_markers.points_on(self.model)
        points = WeightedPoints(
            np.append(markers.bodies, virtual_markers.bodies),
            np.vstack([markers.places, virtual_markers.places]),
            np.append(markers.weights, virtual_markers.weights),
        )
        return points, np.concatenate([self.observed_markers.positions, targets], axis=1)

    @cached_property
    def quadratic(self) -> tuple[Array, Array, Array]:
        """M (frames, n, n) and g (frames, n), and the legs' part of M.

        To second order, a change d of the coordinates costs d M d / 2 - g d.
        """
        values, count = coupled_values(self.model, self.values), len(self.model.links)
        points, spring_wrenches = self.virtual_markers, np.zeros((len(values), count, 6))
        if self.observed_markers is not None:
            points, targets = self.points()
            spring_wrenches = points.spring_wrenches(body_poses(self.model, values), targets)
        _, stiffness, forces = ModelWithInertia(
            self.model, points.moments(count)
        ).gauss_newton_terms(values, spring_wrenches)
        stiffness = stiffness / POSITION_DEVIATION**2 + np.diag(self.coordinate_weights)
        legs = (
            self.virtual_markers.moments(count) * self.legs[:, None, None] / POSITION_DEVIATION**2
        )
        return (
            stiffness,
            forces / POSITION_DEVIATION**2,
            ModelWithInertia(self.model, legs).gauss_newton_terms(values, spring_wrenches)[1],
        )


def build_tracking_cost(
    model: Model,
    values: Array,
    feet: list[Foot],
    unseen: Mask,
    observed_markers: MarkerObservations | None,
) -> TrackingCost:
    """The cost of leaving the motion `values` (frames, coordinates), and the markers if any."""
    legs = [body for foot in feet for member in foot.members for body in model.path(member)]
    coordinate_weights = np.ones(len(model.coordinate_set))
    for body, link in enumerate(model.links):
        own = _UNSEEN_WEIGHT if unseen[body] else 1.0
        coordinate_weights[link.span] = (
            own / (_LEG_ANGLE_DEVIATION if body in legs else _ANGLE_DEVIATION) ** 2
        )
    coordinate_weights[~model.is_rotation()] = 1.0
    right, left = (model.path(foot.body) for foot in feet)
    limbs = np.isin(range(len(unseen)), np.setxor1d(right, left))
    virtual_markers = segment_points(model, feet, unseen)
    return TrackingCost(
        model, model, values, virtual_markers, coordinate_weights, limbs, observed_markers
    )
