"""The cost of changing a motion: how far points on the bodies end up from where they belong.

Markers belong where they were measured. Further points stand for each segment, and belong where
the unfitted motion has them. Those of the legs weigh most, because a joint moment is the plate's
force times its distance from the joint: 4 mm at the ankle are 3% of its peak.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, cross
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import poses_of
from natgait.solver.fit.wrench_jacobian import Weighted

# A displacement of the whole body that costs one standard deviation (m).
SPREAD = 0.005
# So does this turn (rad) of the pelvis or a leg's joint, and of any other.
# A short segment could turn far and move no point much.
_LEG_TURN, _TURN = np.radians(1.2), np.radians(3.0)
# A segment weighs its share of the body's mass. From the foot up, a leg's weigh this much more.
_LEG = (8.0, 2.0, 1.0)
# What only follows its parent, for want of markers, weighs this share of that.
_GUESSED = 0.05
# Each segment's points reach at least this far (m), so that no turn is free.
_REACH = 0.08
# All markers together weigh this much.
_MARKERS = 4.0


@dataclass(frozen=True, eq=False)
class Points:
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
        whole = np.column_stack([self.places, np.ones(len(self.places))])
        return np.asarray(np.einsum("bp,pi,pj->bij", self._owners(bodies), whole, whole))

    def pulls(self, poses: Array, targets: Array) -> Array:
        """(frames, bodies, 6): the wrenches of springs to the `targets`. A NaN does not pull."""
        positions = self.positions(poses)
        stretch = np.nan_to_num(targets - positions)
        wrenches = np.concatenate([stretch, cross(positions, stretch)], axis=2)
        return np.asarray(self._owners(poses.shape[1]) @ wrenches)

    def _owners(self, bodies: int) -> Array:
        return np.asarray((np.arange(bodies)[:, None] == self.bodies) * self.weights)


@dataclass(frozen=True, eq=False)
class Sighting:
    """Measured markers: their `names` in the model, `positions` (frames, count, 3) with NaN for a
    gap, and `weights`.
    """

    names: tuple[str, ...]
    positions: Array
    weights: Array

    def on(self, model: Model) -> Points:
        """Those on the ground get no weight."""
        markers = [next(m for m in model.marker_set if m.name == name) for name in self.names]
        places = {name: index for index, name in enumerate(model.body_names)}
        bodies = np.array([places.get(marker.body, -1) for marker in markers], np.int64)
        weights = self.weights * (bodies >= 0)
        locations = np.array([marker.location for marker in markers])
        return Points(bodies.clip(min=0), locations, _MARKERS * weights / weights.sum())


def segment_points(model: Model, feet: list[Foot], unseen: Mask) -> Points:
    """Six points around each centre of mass, spread as the segment's mass is.

    The bodies `unseen` (bodies,) have no markers, so their unfitted motion is only a guess.
    """
    masses = np.array([link.body.mass for link in model.links])
    weights = (masses / masses.sum() + 0.005) * np.where(unseen, _GUESSED, 1.0)
    for foot, other in zip(feet, feet[::-1], strict=True):
        leg = [b for b in model.path(foot.members[0])[-2::-1] if b not in model.path(other.body)]
        heavy = [body for body in leg if masses[body] > 0.005 * masses.sum()]
        for index, extra in zip([foot.body, *heavy], _LEG, strict=False):
            weights[index] += extra
    places = []
    for body in (link.body for link in model.links):
        tensor = body.inertia_tensor() / max(body.mass, 1e-9)
        squares, axes = np.linalg.eigh(np.trace(tensor) / 2 * np.eye(3) - tensor)
        arms = (axes * np.sqrt(3 * (squares.clip(0, 0.05) + _REACH**2))).T
        places += [body.mass_center + arms, body.mass_center - arms]
    return Points(
        np.repeat(np.arange(len(masses)), 6), np.vstack(places), np.repeat(weights / 6, 6)
    )


@dataclass(frozen=True, eq=False)
class Nearness:
    """`anchors` stand for the segments of the `unfitted` model, in the motion `values`.

    `model` may differ from it in its sizes and its markers. `springs` (coordinates,) are the cost
    of each coordinate's own change. `legs` (bodies,) marks the segments of the legs.
    """

    model: Model
    unfitted: Model
    values: Array
    anchors: Points
    springs: Array
    legs: Mask
    sighting: Sighting | None = None

    def rows(self, which: slice | Indices) -> "Nearness":
        seen = self.sighting and replace(self.sighting, positions=self.sighting.positions[which])
        return replace(self, values=self.values[which], sighting=seen)

    def padded(self, values: Array) -> "Nearness":
        """For the motion `values`, which has one more frame at either end."""
        longer = self.rows(np.arange(-1, len(values) - 1).clip(0, len(self.values) - 1))
        if longer.sighting is not None:
            longer.sighting.positions[[0, -1]] = np.nan
        return replace(longer, values=values)

    def points(self) -> tuple[Points, Array]:
        """The markers, then the anchors; and their targets (frames, count, 3)."""
        values = coupled_values(self.model, self.values)
        anchors, targets = self.anchors, self.anchors.positions(poses_of(self.unfitted, values))
        if self.sighting is None:
            return anchors, targets
        markers = self.sighting.on(self.model)
        points = Points(
            np.append(markers.bodies, anchors.bodies),
            np.vstack([markers.places, anchors.places]),
            np.append(markers.weights, anchors.weights),
        )
        return points, np.concatenate([self.sighting.positions, targets], axis=1)

    @cached_property
    def quadratic(self) -> tuple[Array, Array, Array]:
        """M (frames, n, n) and g (frames, n), where a change d costs d M d / 2 - g d; and the legs'
        part of M.
        """
        values, count = coupled_values(self.model, self.values), len(self.model.links)
        points, pulls = self.anchors, np.zeros((len(values), count, 6))
        if self.sighting is not None:
            points, targets = self.points()
            pulls = points.pulls(poses_of(self.model, values), targets)
        _, stiffness, forces = Weighted(self.model, points.moments(count)).springs(values, pulls)
        stiffness = stiffness / SPREAD**2 + np.diag(self.springs)
        legs = self.anchors.moments(count) * self.legs[:, None, None] / SPREAD**2
        return stiffness, forces / SPREAD**2, Weighted(self.model, legs).springs(values, pulls)[1]


def nearness_of(
    model: Model, values: Array, feet: list[Foot], unseen: Mask, sighting: Sighting | None
) -> Nearness:
    """The cost of leaving the motion `values` (frames, coordinates), and the markers if any."""
    legs = [body for foot in feet for member in foot.members for body in model.path(member)]
    springs = np.ones(len(model.coordinate_set))
    for body, link in enumerate(model.links):
        own = _GUESSED if unseen[body] else 1.0
        springs[link.span] = own / (_LEG_TURN if body in legs else _TURN) ** 2
    springs[~model.is_rotation()] = 1.0
    right, left = (model.path(foot.body) for foot in feet)
    limbs = np.isin(range(len(unseen)), np.setxor1d(right, left))
    anchors = segment_points(model, feet, unseen)
    return Nearness(model, model, values, anchors, springs, limbs, sighting)
