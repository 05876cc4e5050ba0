"""Comparing scaling and inverse kinematics with OpenSim's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait.converters.motion import missing_coordinates, to_coordinates
from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import leg_coordinates
from natgait.models.model import Model
from natgait.models.muscles import Muscle
from natgait.models.steps import CoordinateType
from natgait.solver.kinematics.ik import Problem
from natgait.solver.kinematics.tracking import Tracked
from natgait.subject.markers import placed_markers
from natgait.validation.comparison import Section, nearest
from natgait.validation.quirks.scale_tool import Scaling

CAUSES = {
    "accuracy": "OpenSim stops at the setup's <accuracy>, short of the best fit. This is how far "
    "its own answer moves when natgait's solver finishes it.",
    "closer": "natgait's fit is closer than OpenSim's, by the objective that both minimise.",
}
_DEGREES, _METRES = 0.1, 1e-3


def compare_motion(
    tracked: Tracked, reference: Table, tolerance: float | None, notes: Notes
) -> list[Section]:
    """`tolerance` is the share by which natgait's objective may exceed OpenSim's."""
    model, time = tracked.problem.model, tracked.markers.time
    if missing := [model.coordinate_names[i] for i in missing_coordinates(reference, model)]:
        raise InputError(f"has no column for {listing(missing)}", reference.path)
    theirs = to_coordinates(reference, model, Notes())
    rows = nearest(time, theirs.time)
    shared = np.abs(time[rows] - theirs.time) < 0.3 / tracked.markers.rate
    if not shared.any():
        raise InputError(
            f"has none of the frames from {time[0]:g} to {time[-1]:g} s", reference.path
        )
    if shared.sum() < len(time):
        notes.warn(
            "reference-partial",
            f"the reference has only {shared.sum()} of the {len(time)} frames",
            "Check that it belongs to this setup",
        )
    rows, theirs = rows[shared], theirs.rows(shared)
    start, finished = (
        tracked.finished(rows, theirs.values, 0),
        tracked.finished(rows, theirs.values),
    )

    angle = np.array([kind is not CoordinateType.TRANSLATIONAL for kind in model.coordinate_types])
    scale, ours = np.where(angle, 180 / np.pi, 1.0), tracked.fit.values[rows]
    ours = ours - 2 * np.pi * np.rint((ours - theirs.values) / (2 * np.pi)) * model.is_periodic()
    # An arm with few markers has several poses that fit alike, so there the objective decides.
    strict = np.isin(
        range(len(angle)), leg_coordinates(model) or range(len(angle))
    ) & ~tracked.fit.loose.any(axis=0)
    coordinates = Section(
        "Coordinates",
        replace(theirs, values=ours * scale),
        replace(theirs, values=theirs.values * scale),
        tuple("deg" if turning else "m" for turning in angle),
        np.where(strict, np.where(angle, _DEGREES, _METRES), np.inf),
        {"accuracy": (finished.values - theirs.values) * scale},
    )
    ratio = ((tracked.fit.objective[rows] + 1e-12) / (start.objective + 1e-12))[:, None]
    fit = Table(theirs.time, ("objective",), ratio)
    limit = np.array([1e-3 if tolerance is None else tolerance])
    objective = Section(
        "Fit",
        fit,
        replace(fit, values=np.ones_like(ratio)),
        ("ratio",),
        limit,
        {"closer": (ratio - 1).clip(max=0)},
    )
    return [coordinates, objective]


def compare_models(
    scaling: Scaling, theirs: Model, tolerance: float | None, notes: Notes
) -> list[Section]:
    """Each kind of quantity is one row, relative to its own size; markers are in metres."""
    ours = scaling.placed
    if (ours.body_names, ours.coordinate_names) != (theirs.body_names, theirs.coordinate_names):
        raise InputError("does not have the bodies and coordinates of the setup's model")
    sections = []
    for (label, own), other in zip(
        _quantities(ours).items(), _quantities(theirs).values(), strict=True
    ):
        if odd := own.keys() ^ other.keys():
            notes.warn(
                "reference-differs",
                f"only one of the two models has the {label} of {listing(sorted(odd))}",
                "Check that the reference comes from this setup",
            )
        pairs = [
            (np.atleast_1d(own[key]), np.atleast_1d(other[key])) for key in own if key in other
        ]
        absolute = label == "markers"
        sizes = [1.0 if absolute else max(np.abs(b).max(), 1e-6) for _, b in pairs]
        if pairs:
            a, b = (
                np.concatenate([pair[k] / size for pair, size in zip(pairs, sizes, strict=True)])
                for k in (0, 1)
            )
            tables = [Table(np.arange(len(x), dtype=float), (label,), x[:, None]) for x in (a, b)]
            limit = np.array([_METRES if absolute else 1e-5 if tolerance is None else tolerance])
            causes = dict.fromkeys(CAUSES, 0 * a[:, None])
            if absolute and not odd:
                causes |= _marker_causes(scaling, theirs)
            sections.append(
                Section(
                    "Scaled model",
                    tables[0],
                    tables[1],
                    ("m" if absolute else "ratio",),
                    limit,
                    causes,
                    False,
                )
            )
    return sections


def _marker_causes(scaling: Scaling, theirs: Model) -> dict[str, Array]:
    """How the markers move, as one column, when the static pose that `theirs` implies is finished,
    and from there to natgait's pose if that is a better minimum.

    Placed markers fit their pose exactly, and so give it away.
    """
    own = {marker.name: marker for marker in theirs.marker_set}
    ours, static = scaling.placed.marker_set, scaling.static
    if scaling.pose is None or static is None:
        return {}
    problem, values = scaling.pose.problem, scaling.pose.fit.values
    targets = static.positions[:, [static.names.index(marker.name) for marker in ours]]
    placed = [own[marker.name] for marker in ours]
    weights = np.array([1e-6 if marker.fixed else 1.0 for marker in placed])
    implied = Problem(problem.model, placed, weights).refine(targets, values).values
    finished = scaling.pose.finished(np.arange(1), implied)
    best = values if scaling.pose.fit.objective[0] < finished.objective[0] else finished.values
    places = [
        {marker.name: marker.location for marker in placed_markers(scaling.sized, pose[0], static)}
        for pose in (implied, finished.values, best)
    ]
    moves = np.diff([[located[marker.name] for marker in ours] for located in places], axis=0)
    return dict(zip(("accuracy", "closer"), moves.reshape(2, -1, 1), strict=True))


def _quantities(model: Model) -> dict[str, Mapping[str, Array | Sequence[float] | float]]:
    bent = model.poses(model.defaults() + 0.3 * model.is_angle())
    forces = [force for force in model.force_set if isinstance(force, Muscle)]
    return {
        "masses": {body.name: body.mass for body in model.body_set},
        "mass centres": {body.name: body.mass_center for body in model.body_set},
        "inertias": {body.name: body.inertia for body in model.body_set},
        "joint frames": {
            j.name: j.parent_frame.translation + j.child_frame.translation for j in model.joints
        },
        "body positions": dict(zip(model.body_names, bent[:, :3, 3], strict=True)),
        **{
            label: {muscle.name: getattr(muscle, tag) for muscle in forces}
            for label, tag in (
                ("fibre lengths", "optimal_fiber_length"),
                ("tendon lengths", "tendon_slack_length"),
            )
        },
        "markers": {marker.name: marker.location for marker in model.marker_set},
    }
