"""The anatomical axes of a result's segments, whatever frames its model gives their bodies.

Axes are the columns of a 3x3 matrix: x forward, y up along the segment, and z to the right.
"""

from functools import cached_property, lru_cache

import numpy as np

from natgait.bridge.native.marker_sets import built_in_sets
from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.capture import Markers
from natgait.core.errors import InputError
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.calibration import fit_foot_axis, of_side
from natgait.models.builtin.marker_set import FOREFOOT
from natgait.models.feet import Foot, up_axis
from natgait.models.limbs import leg_joints
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.marker_names import plain_name
from natgait.subject.built_in_body import apply_protocol_labels, recognise_marker_set

_SPINES = ("asis_r", "asis_l", "sacrum")
# A trunk, with all that it carries, has more than this share of the mass; a head has 0.08.
_LEAST_TRUNK_MASS = 0.15
# A coordinate that changes by less than this (rad) in a whole trial was held, not measured.
_LEAST_RANGE = 1e-6
# The step (rad or m) by which a coordinate is moved to find the axis that it turns about.
_STEP = 1e-4
# Two turns are about different axes if their unit axes differ by more than this sine.
_DISTINCT_AXES = 0.2
# Markers that turn a segment further than this (rad) from the model's axes are not on landmarks.
_LARGEST_OFFSET = np.radians(35)
# A foot's length over the stature (Drillis and Contini).
_FOOT_PER_HEIGHT = 0.152


class SegmentAxes:
    """The segments of a `trial`. `bodies` holds the body of `pelvis`, of `femur`, `tibia`, `talus`
    and `calcn` (the foot) with _r and _l, and of `torso` if the recording shows a trunk.

    `poses` (frames, bodies, 3, 4) cover the trial's whole motion.
    """

    def __init__(self, trial: Trial, bodies: dict[str, int]) -> None:
        self.trial, self.model, self.bodies = trial, trial.model, bodies
        model, frames = trial.model, len(trial.motion.time)
        # A fit may stir a coordinate that no marker showed, so this is the motion before it.
        has_moved = np.ptp((trial.fit or trial).motion.values, axis=0) > _LEAST_RANGE
        neutral = np.where(model.is_angle(), 0.0, model.defaults())
        perturbed = neutral + _STEP * np.eye(len(neutral))[has_moved & model.is_free()]
        probes = coupled_values(model, np.vstack([perturbed, neutral]))
        poses = body_poses(model, np.vstack([trial.motion.values, probes]))
        self.poses, self._perturbed, self._neutral = poses[:frames], poses[frames:-1], poses[-1]
        foot, up = trial.feet[0], up_axis(model)
        forward = self._neutral[foot.body, :3, :3] @ foot.sole[:3, 0]
        self._standing_axes = np.column_stack([forward, up, cross(forward, up)])
        self._freedom: dict[tuple[str | None, str], Mask] = {}
        if "torso" in bodies and not (self._is_marked("torso") and self.is_free("pelvis", "torso")):
            self.bodies = {name: body for name, body in bodies.items() if name != "torso"}

    @classmethod
    def of(cls, trial: Trial) -> "SegmentAxes | None":
        """None unless the model has a pelvis, and a thigh, a shank and a foot on both sides."""
        bodies = _segment_bodies(trial.model, trial.feet) if trial.feet else {}
        return cls(trial, bodies) if bodies else None

    def axes(self, segment: str) -> Array:
        """(frames, 3, 3): a segment's axes in the ground, over the trial's whole motion."""
        body = self.bodies[segment]
        local = self._neutral[body, :3, :3].T @ self._neutral_axes(segment)
        return np.asarray(self.poses[:, body, :3, :3] @ local)

    def freedom(self, inner: str | None, outer: str) -> Mask:
        """(3,): whether the segment `outer` turns about x, y and z of `inner`, or of the ground.

        An oblique hinge, such as the subtalar joint, counts for the nearest axis that is left.
        """
        if (inner, outer) not in self._freedom:
            bodies = [self.bodies[name] for name in (inner, outer) if name]
            turns = self._perturbed[:, bodies, :3, :3] @ self._neutral[bodies, :3, :3].mT / _STEP
            axes = turns[..., [2, 0, 1], [1, 2, 0]] @ self._standing_axes
            self._freedom[inner, outer] = _pivots(axes[:, 1] - axes[:, 0] if inner else axes[:, 0])
        return self._freedom[inner, outer]

    def is_free(self, inner: str, outer: str) -> bool:
        """Whether the joint between two segments turns at all."""
        return bool(self.freedom(inner, outer).any())

    @cached_property
    def iliac_plane(self) -> Array | None:
        """The axes of the plane through both ASISs and the middle of the PSISs, in the ground with
        the model's joints at zero. It is None if nothing shows that plane.
        """
        points = self._markers_on("pelvis")
        hips = (self._center("femur_r") + self._center("femur_l")) / 2
        local = {name: (point - hips) @ self._standing_axes for name, point in points.items()}
        named = [[x for x in self._landmarks.get(name, ()) if x in points] for name in _SPINES]
        for labels in (named, _spines_by_place(local)):
            if all(labels):
                right, left, back = (np.mean([points[x] for x in own], axis=0) for own in labels)
                axes = _axes_along(cross(right - left, (right + left) / 2 - back), right - left)
                if np.diag(axes.T @ self._standing_axes).min() > np.cos(_LARGEST_OFFSET):
                    return axes
        # A built-in body's pelvis was made on that plane.
        return self._standing_axes if self.trial.settings.get("built_in") else None

    def _foot_axes(self, side: str) -> Array:
        """The foot points from the heel to the second metatarsal's head. Without a marker there,
        its other landmarks show that line, and without those the model does.
        """
        points, standing = self._markers_on(f"calcn_{side}"), self._standing_axes
        at = {
            name: np.mean([points[label] for label in labels], axis=0) @ standing
            for name, labels in of_side(self._landmarks, side).items()
            if set(labels) <= points.keys()
        }
        if "heel" not in at or at.keys().isdisjoint(FOREFOOT):
            return standing
        if "metatarsal_2" in at:
            at = {name: at[name] for name in ("heel", "metatarsal_2")}
        height = self.trial.feet[0].length / _FOOT_PER_HEIGHT
        try:
            along = fit_foot_axis(at, {}, height, 1 if side == "r" else -1)[0]
        except InputError:  # These markers are not where their labels say.
            return standing
        if along[0] < np.cos(_LARGEST_OFFSET):
            return standing
        return _axes_along(standing[:, 1], cross(standing @ along, standing[:, 1]))

    @cached_property
    def _landmarks(self) -> dict[str, list[str]]:
        return _landmark_labels(tuple(marker.name for marker in self.model.marker_set))

    def _markers_on(self, segment: str) -> dict[str, Array]:
        """Where a segment's markers are, with the joints at zero. One that was measured is where
        it was usually seen, as a model may have its markers in generic places.
        """
        body, time = self.bodies[segment], self.trial.motion.time
        markers, points = self.trial.observations.markers, {}
        for marker in (m for m in self.model.marker_set if m.body == self.model.body_names[body]):
            location, column = np.array(marker.location), self._columns.get(plain_name(marker.name))
            if markers is not None and column is not None:
                seen = markers.positions[:, column]
                known = (
                    ~np.isnan(seen[:, 0]) & (markers.time >= time[0]) & (markers.time <= time[-1])
                )
                if known.any():
                    rows = np.interp(markers.time[known], time, np.arange(len(time))).round()
                    poses = self.poses[rows.astype(int), body]
                    offsets = seen[known] - poses[:, :3, 3]
                    location = np.median(np.einsum("fij,fi->fj", poses[:, :3, :3], offsets), axis=0)
            points[marker.name] = transform_points(self._neutral[body], location)
        return points

    def _is_marked(self, segment: str) -> bool:
        """False if the model followed markers, and none was on this segment or beyond it."""
        model = self.model
        marked = {m.body for m in model.marker_set if plain_name(m.name) in self._columns}
        carried = (model.body_names[body] for body in model.subtree(self.bodies[segment]))
        return not marked or not marked.isdisjoint(carried)

    @cached_property
    def _columns(self) -> dict[str, int]:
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
        if name == "calcn":
            return self._foot_axes(side)
        if distal := {"femur": "tibia", "tibia": "talus"}.get(name):
            along = self._center(segment) - self._center(f"{distal}_{side}")
            return _axes_along(along, self._standing_axes[:, 2])
        return self._standing_axes

    def _center(self, segment: str) -> Array:
        body = self.bodies[segment]
        return transform_points(self._neutral[body], self.model.links[body].center)


def _segment_bodies(model: Model, feet: list[Foot]) -> dict[str, int]:
    """The trunk is the heaviest body above the pelvis that is not a head or an arm."""
    legs = [set(model.path(foot.body)) for foot in feet]
    bodies = {"pelvis": (pelvis := max(legs[0] & legs[1]))}
    for foot, other in zip(feet, feet[::-1], strict=True):
        if len(joints := leg_joints(model, foot, other)) < 3:
            return {}
        own = {"femur": joints["hip"], "tibia": joints["knee"], "talus": joints["ankle"]}
        bodies |= {f"{name}_{foot.side}": b for name, b in (own | {"calcn": foot.body}).items()}
    masses = np.array([link.body.mass for link in model.links]) / model.mass
    above = [b for b in model.subtree(pelvis)[1:] if b not in legs[0] | legs[1]]
    trunks = [b for b in above if masses[model.subtree(b)].sum() > _LEAST_TRUNK_MASS]
    return bodies | ({"torso": max(trunks, key=lambda b: masses[b])} if trunks else {})


def _pivots(axes: Array) -> Mask:
    """(3,): the columns that Gaussian elimination with full pivoting picks among `axes` (n, 3)."""
    picked = np.zeros(3, bool)
    while np.abs(axes).max(initial=0) > _DISTINCT_AXES:
        row, column = np.unravel_index(np.argmax(np.abs(axes)), axes.shape)
        picked[column] = True
        axes = axes - np.outer(axes[:, column] / axes[row, column], axes[row])
    return picked


def _axes_along(up: Array, right: Array) -> Array:
    """The axes whose y is along `up`, and whose z is as near to `right` as that allows."""
    forward = cross(up, right)
    axes = np.array([forward, up, cross(forward, up)])
    return np.asarray(axes.T / np.maximum(norm(axes), 1e-12))


@lru_cache(maxsize=32)
def _landmark_labels(names: tuple[str, ...]) -> dict[str, list[str]]:
    """Which of a model's markers are on each landmark; none unless they are of a built-in set."""
    markers = Markers(np.zeros(1), names, np.zeros((1, len(names), 3)), 1.0)
    try:
        protocol = recognise_marker_set(markers, list(built_in_sets().values()), {})
        labels = apply_protocol_labels(markers, protocol, {}, Notes()).names
    except InputError:
        return {}
    return protocol.with_labels(dict(zip(labels, names, strict=True))).landmark_labels(names)


def _spines_by_place(points: dict[str, Array]) -> list[list[str]]:
    """The foremost marker on each side, and the hindmost with those beside it. `points` (m) are in
    standing axes, from the middle of the hips.
    """
    ordered = sorted(points, key=lambda name: -points[name][0])
    front = [name for name in ordered if points[name][0] > 0 and points[name][1] > 0]
    back = [name for name in ordered if points[name][0] < 0.8 * min(points[ordered[-1]][0], 0)]
    return [[x for x in front if out * points[x][2] > 0][:1] for out in (1, -1)] + [back]
