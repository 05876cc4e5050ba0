"""The segment sizes and inertia that a fit estimates, and their pooling over trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from natgait.core.arrays import Mask, vector
from natgait.core.notes import Notes
from natgait.models.limbs import TRUNK_MASS_FRACTION
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.fit.sizes import SizeCorrection, adjustable_sizes
from natgait.solver.fit.tracking_cost import MarkerObservations, TrackingCost, build_tracking_cost
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.subject.knee_axis import pool_cross_talk
from natgait.subject.scaling import scale_model
from natgait.validation.opensim_tools.paths import OpenSimPaths


@dataclass(frozen=True, eq=False)
class SharedBody:
    """One subject's `mass` (kg) and the `normal_equations` of all else, from so many `trials`.

    A built-in body is partly sized from each trial, so all must start from one `skeleton`. Its
    knees' axes are not yet corrected for the cross-talk of the `knees`.
    """

    normal_equations: NormalEquations
    mass: float
    skeleton: Model | None = None
    trials: int = 1
    knees: tuple[CrossTalk, ...] = ()

    def apply_skeleton(self, model: Model) -> Model:
        """Give a built-in body the shared segments and markers, and keep its locked coordinates."""
        if self.skeleton is None or self.skeleton.body_names != model.body_names:
            return model
        joints = {joint.name: joint for joint in self.skeleton.joints}
        markers = {marker.name: marker for marker in self.skeleton.marker_set}
        return replace(
            model,
            body_set=self.skeleton.body_set,
            joints=tuple(
                replace(j, parent_frame=joints[j.name].parent_frame) for j in model.joints
            ),
            marker_set=tuple(markers.get(marker.name, marker) for marker in model.marker_set),
        )


def pool_bodies(bodies: Sequence[SharedBody]) -> SharedBody:
    """Sum several trials' normal equations, and average their masses by time on the plates."""
    seconds = [body.normal_equations.seconds for body in bodies]
    return SharedBody(
        reduce(add, (body.normal_equations for body in bodies)),
        float(np.average([body.mass for body in bodies], weights=seconds)),
        bodies[0].skeleton,
        len(bodies),
        pool_cross_talk([body.knees for body in bodies]),
    )


@dataclass(frozen=True, eq=False)
class SizeEstimate:
    """The tracking cost of a trial's model, once its sizes are corrected to fit the markers.

    `unseen` (bodies,) marks the bodies of a trunk that has no markers.
    """

    tracking_cost: TrackingCost
    unseen: Mask
    size_correction: SizeCorrection | None = None
    normal_equations: NormalEquations | None = None

    @property
    def model(self) -> Model:
        return self.tracking_cost.model

    def to_shared_body(
        self, inertia: NormalEquations, mass: float, skeleton: Model | None
    ) -> SharedBody:
        """Add the normal equations of the `inertia` to the sizes', for other trials to use."""
        sizes = self.normal_equations and replace(self.normal_equations, seconds=0.0)
        return SharedBody(inertia + sizes if sizes else inertia, mass, skeleton)


def estimate_sizes(trial: Trial, body: SharedBody | None, notes: Notes) -> SizeEstimate:
    """Estimate segment sizes and marker offsets, from the trial or from a shared `body`."""
    model, tracking, values = trial.model, trial.observations.tracking, trial.motion.values
    feet, unseen = trial.feet, unmarked_trunk_bodies(trial)
    if trial.settings.get("built_in") and unseen.any():
        top = model.links[int(np.argmax(unseen))].joint
        free = replace(top, coordinates=tuple(replace(c, locked=False) for c in top.coordinates))
        model = replace(model, joints=tuple(free if j is top else j for j in model.joints))
        notes.infer("the trunk has no markers, so the fit lets it move as the plates need")
    if tracking is None or tracking.problem.model is not trial.model:
        return SizeEstimate(build_tracking_cost(model, values, feet, unseen, None), unseen)
    # The motion is resampled uniformly, and the markers of an irregular file are not.
    clock = tracking.markers.time
    rows = np.interp(trial.motion.time, clock, np.arange(len(clock))).round().astype(int)
    markers = tracking.markers
    observed_markers = MarkerObservations(
        markers.names, markers.positions[rows], tracking.problem.weights
    )
    tracking_cost = build_tracking_cost(model, values, feet, unseen, observed_markers)
    sizes = adjustable_sizes(model, feet)
    normal_equations = (
        body.normal_equations
        if body
        else sizes.normal_equations(tracking_cost, np.ptp(trial.motion.time))
    )
    size_correction = sizes.estimate(normal_equations)
    return SizeEstimate(
        replace(tracking_cost, model=_apply_size_correction(model, size_correction, notes)),
        unseen,
        size_correction,
        normal_equations,
    )


def unmarked_trunk_bodies(trial: Trial) -> Mask:
    """Mark (bodies,) the bodies of a trunk that has no markers."""
    model, unseen = trial.model, np.zeros(len(trial.model.links), bool)
    if (tracking := trial.observations.tracking) is not None and tracking.problem.model is model:
        marked = {marker.body for marker in tracking.problem.markers}
        for members in map(model.subtree, range(len(unseen))):
            bodies = [model.links[member].body for member in members]
            heavy = sum(body.mass for body in bodies) > TRUNK_MASS_FRACTION * model.mass
            unseen[members] |= heavy and marked.isdisjoint(body.name for body in bodies)
    return unseen


def _apply_size_correction(model: Model, size_correction: SizeCorrection, notes: Notes) -> Model:
    factors = {body: (factor,) * 3 for body, factor in size_correction.factors.items()}
    model, offsets = (
        scale_model(model, factors, None, notes, path_type=OpenSimPaths),
        size_correction.offsets,
    )
    markers = [replace(m, location=vector(m.location + offsets[m.name])) for m in model.marker_set]
    return replace(model, marker_set=tuple(markers))


def body_changes(
    before: Model, after: Model, size_correction: SizeCorrection | None
) -> dict[str, Any]:
    """For the summary: the masses (kg), the shifts of their centres (m), sizes and offsets (m)."""
    factors, segments = size_correction.factors if size_correction else {}, {}
    for old, new in ((a.body, b.body) for a, b in zip(before.links, after.links, strict=True)):
        size = factors.get(old.name, 1.0)
        segments[old.name] = {
            "mass": {"before": old.mass, "after": new.mass},
            "center_shift": (new.mass_center - size * np.array(old.mass_center)).tolist(),
            "size": size,
        }
    offsets = size_correction.offsets if size_correction else {}
    return {
        "mass": {"before": before.mass, "after": after.mass},
        "segments": segments,
        "marker_offsets": {name: offset.tolist() for name, offset in offsets.items()},
    }
