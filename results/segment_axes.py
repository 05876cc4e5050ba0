"""The anatomical axes of a result's segments, whatever frames its model gives their bodies.

Axes are the columns of a 3x3 matrix: x forward, y up along the segment, and z to the right.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from natgait.bridge.native.marker_sets import built_in_sets
from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.geometry import transform_points
from natgait.models.feet import up_axis
from natgait.models.limbs import segment_bodies
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.marker_names import plain_name

_SPINES = ("asis_r", "asis_l", "sacrum")
# A trunk, with all that it carries, has more than this share of the mass; a head has 0.08.
_LEAST_TRUNK_MASS = 0.15
# A coordinate that changes by less than this (rad) in a whole trial was held, not measured.
_LEAST_RANGE = 1e-6
# The step (rad or m) by which a coordinate is moved to find the axis that it turns about.
_STEP = 1e-4
# Two turns are about different axes if their unit axes differ by more than this sine.
_DISTINCT_AXES = 0.2
# Markers show the iliac spines only if their plane is within this angle (rad) of the model's level.
_STEEPEST_PELVIS = np.radians(35)


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments of a `trial` whose model has two legs. `bodies` are those of `segment_bodies`.

    Segments are named as there, with `calcn` for the foot and `torso` for the trunk.
    """

    trial: Trial
    bodies: dict[str, int]

    @classmethod
    def of(cls, trial: Trial) -> "Segments | None":
        """None unless the model has a pelvis, and a thigh, a shank and a foot on both sides."""
        bodies = segment_bodies(trial.model, trial.feet) if trial.feet else {}
        return cls(trial, bodies) if bodies else None

    @property
    def model(self) -> Model:
        return self.trial.model

    @cached_property
    def poses(self) -> Array:
        """(frames, bodies, 3, 4), over the trial's whole motion."""
        return body_poses(self.model, self.trial.motion.values)

    def axes(self, segment: str) -> Array:
        """(frames, 3, 3): a segment's axes in the ground, over the trial's whole motion."""
        body = self.bodies[segment]
        local = self._neutral[body, :3, :3].T @ self._neutral_axes(segment)
        return np.asarray(self.poses[:, body, :3, :3] @ local)

    def freedom(self, inner: str | None, outer: str) -> Mask:
        """(3,): whether the segment `outer` turns about x, y and z of `inner`, or of the ground.

        An oblique hinge, such as the subtalar joint, counts for the nearest axis that is left.
        """
        path = self.model.path(self.bodies[outer])
        shared = self.model.path(self.bodies[inner]) if inner else []
        spans = [self.model.links[body].span for body in path if body not in shared]
        moving = [c for span in spans for c in range(span.start, span.stop) if self._is_moving[c]]
        body = self.bodies[outer]
        turns = self._perturbed[moving, body, :3, :3] @ self._neutral[body, :3, :3].T / _STEP
        axes = turns[:, [2, 0, 1], [1, 2, 0]] @ self._standing_axes
        free = np.zeros(3, bool)
        for _ in range(3):  # Gaussian elimination with full pivoting.
            if not axes.size or np.abs(axes).max() < _DISTINCT_AXES:
                break
            row, column = np.unravel_index(np.argmax(np.abs(axes)), axes.shape)
            free[column] = True
            axes = axes - np.outer(axes[:, column] / axes[row, column], axes[row])
        return free

    @cached_property
    def has_trunk(self) -> bool:
        """Whether there is a trunk apart from the pelvis, and the recording showed its motion."""
        model, torso = self.model, self.bodies.get("torso")
        carried = [model.links[body].body for body in model.subtree(torso)] if torso else []
        if sum(body.mass for body in carried) < _LEAST_TRUNK_MASS * model.mass:
            return False
        if self._measured and self.trial.settings.get("built_in") is None:
            names = {body.name for body in carried}
            worn = [m for m in model.marker_set if plain_name(m.name) in self._measured]
            if worn and not any(marker.body in names for marker in worn):
                return False
        return bool(self.freedom("pelvis", "torso").any())

    @cached_property
    def iliac_plane(self) -> Array | None:
        """The axes of the plane through both ASISs and the middle of the PSISs, in the ground with
        the model's joints at zero. It is None if no markers show it.
        """
        if self.trial.settings.get("built_in"):  # Its pelvis was built on that plane.
            return np.asarray(self._neutral[self.bodies["pelvis"], :3, :3])
        points = self._pelvis_markers()
        hips = (self._center("femur_r") + self._center("femur_l")) / 2
        local = {name: (point - hips) @ self._standing_axes for name, point in points.items()}
        for labels in (_spines_by_label(local), _spines_by_place(local)):
            if all(labels):
                right, left, back = (np.mean([points[x] for x in own], axis=0) for own in labels)
                axes = _axes_along(cross(right - left, (right + left) / 2 - back), right - left)
                if np.diag(axes.T @ self._standing_axes).min() > np.cos(_STEEPEST_PELVIS):
                    return axes
        return None

    def _pelvis_markers(self) -> dict[str, Array]:
        """Where the pelvis's markers are, with the joints at zero. One that was measured is where
        it was seen on average, as a model may have its markers in generic places.
        """
        body, time = self.bodies["pelvis"], self.trial.motion.time
        markers, points = self.trial.observations.markers, {}
        for marker in self.model.marker_set:
            if marker.body != self.model.body_names[body]:
                continue
            location, column = (
                np.array(marker.location),
                self._measured.get(plain_name(marker.name)),
            )
            if markers is not None and column is not None:
                seen = markers.positions[:, column]
                frames = np.flatnonzero(
                    ~np.isnan(seen[:, 0]) & (markers.time >= time[0]) & (markers.time <= time[-1])
                )
                if len(frames):
                    poses = self.poses[np.searchsorted(time, markers.time[frames] - 1e-4), body]
                    offsets = seen[frames] - poses[:, :3, 3]
                    location = np.median(np.einsum("fij,fi->fj", poses[:, :3, :3], offsets), axis=0)
            points[marker.name] = transform_points(self._neutral[body], location)
        return points

    @cached_property
    def _measured(self) -> dict[str, int]:
        """The column of each marker that was ever seen, by its plain name."""
        if (markers := self.trial.observations.markers) is None:
            return {}
        seen = np.flatnonzero(markers.seen.any(axis=0)).tolist()
        return {plain_name(markers.names[column]): column for column in seen}

    def _neutral_axes(self, segment: str) -> Array:
        """A segment's axes in the ground, with the model's joints at zero."""
        name, _, side = segment.partition("_")
        if name == "pelvis" and self.iliac_plane is not None:
            return self.iliac_plane
        if distal := {"femur": "tibia", "tibia": "talus"}.get(name):
            along = self._center(segment) - self._center(f"{distal}_{side}")
            return _axes_along(along, self._standing_axes[:, 2])
        return self._standing_axes

    def _center(self, segment: str) -> Array:
        body = self.bodies[segment]
        return transform_points(self._neutral[body], self.model.links[body].center)

    @cached_property
    def _standing_axes(self) -> Array:
        foot, up = self.trial.feet[0], up_axis(self.model)
        forward = self._neutral[foot.body, :3, :3] @ foot.sole[:3, 0]
        return np.column_stack([forward, up, cross(forward, up)])

    @cached_property
    def _is_moving(self) -> Mask:
        """(coordinates,): those that moved before any fit, which may stir one that was not seen."""
        motion = (self.trial.fit or self.trial).motion
        is_free = self.model.is_free() | self.model.is_dependent()
        return np.asarray(is_free & (np.ptp(motion.values, axis=0) > _LEAST_RANGE))

    @cached_property
    def _perturbed(self) -> Array:
        """The poses with each coordinate in turn moved a little from zero, and last with none."""
        model, count = self.model, len(self.model.coordinate_set)
        neutral = np.where(model.is_angle(), 0.0, model.defaults())
        return body_poses(model, neutral + _STEP * np.eye(count + 1, count))

    @property
    def _neutral(self) -> Array:
        return np.asarray(self._perturbed[-1])


def _axes_along(up: Array, right: Array) -> Array:
    """The axes whose y is along `up`, and whose z is as near to `right` as that allows."""
    forward = cross(up, right)
    axes = np.array([forward, up, cross(forward, up)])
    return np.asarray(axes.T / np.maximum(norm(axes), 1e-12))


@cache
def _spine_labels() -> list[set[str]]:
    """The plain labels that the built-in marker sets give each of _SPINES."""
    labels: list[set[str]] = [set() for _ in _SPINES]
    for protocol in built_in_sets().values():
        for known, landmark in zip(labels, _SPINES, strict=True):
            own = {label for group in protocol.landmarks.get(landmark, ()) for label in group}
            own |= {alias for alias, label in protocol.aliases.items() if label in own}
            known |= set(map(plain_name, own))
    return labels


def _spines_by_label(points: dict[str, Array]) -> list[list[str]]:
    return [[name for name in points if plain_name(name) in known] for known in _spine_labels()]


def _spines_by_place(points: dict[str, Array]) -> list[list[str]]:
    """The foremost marker on each side, and the hindmost with those beside it. `points` (m) are in
    standing axes, from the middle of the hips.
    """
    ordered = sorted(points, key=lambda name: -points[name][0])
    front = [name for name in ordered if points[name][0] > 0 and points[name][1] > 0]
    back = [name for name in ordered if points[name][0] < 0.8 * min(points[ordered[-1]][0], 0)]
    return [[x for x in front if out * points[x][2] > 0][:1] for out in (1, -1)] + [back]
