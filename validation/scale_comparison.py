"""Comparing a scaled model with OpenSim's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.models.muscles import Muscle
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.muscles.paths import Paths
from natgait.subject.markers import place_markers
from natgait.validation.comparison import ComparedSections, Section
from natgait.validation.kinematics_comparison import (
    CAUSES,
    POSITION_TOLERANCE,
    gradient_section,
    weak_coordinates,
)
from natgait.validation.opensim_tools.scale_tool import Scaling
from natgait.validation.stopping_rule import check_stopping

_TITLE = "Scaled model"
# The largest unexplained share of a quantity. OpenSim keeps six digits of a model older than 4.0.
_RELATIVE_TOLERANCE = 1e-5
# The accuracy of OpenSim's marker placer, which no setup can change.
_PLACER_ACCURACY = 1e-4


def compare_models(scaling: Scaling, theirs: Model, tolerance: float | None) -> ComparedSections:
    """Each kind of quantity is one row, relative to its own size; markers are in metres."""
    ours = scaling.placed_model
    if (ours.body_names, ours.coordinate_names) != (theirs.body_names, theirs.coordinate_names):
        return ComparedSections(
            [], ["the reference does not have the model's bodies and coordinates"]
        )
    sections, problems = list[Section](), []
    bodies = {marker.name: marker.body for marker in theirs.marker_set}
    if moved := [m.name for m in ours.marker_set if bodies.get(m.name, m.body) != m.body]:
        problems.append(f"the reference has {listing(moved)} on other bodies")
    for (label, our_values), their_values in zip(
        _quantities(ours).items(), _quantities(theirs).values(), strict=True
    ):
        if unmatched := our_values.keys() ^ their_values.keys():
            problems.append(
                f"only one of the two models has the {label} of {listing(sorted(unmatched))}"
            )
        pairs = [
            (np.atleast_1d(our_values[key]), np.atleast_1d(their_values[key]))
            for key in our_values
            if key in their_values
        ]
        if not pairs:
            continue
        absolute = label == "markers"
        sizes = [1.0 if absolute else max(np.abs(b).max(), 1e-6) for _, b in pairs]
        a, b = (
            np.concatenate([pair[k] / size for pair, size in zip(pairs, sizes, strict=True)])
            for k in (0, 1)
        )
        first, second = (
            Table(np.arange(len(x), dtype=float), (label,), x[:, None]) for x in (a, b)
        )
        limit = np.array(
            [
                POSITION_TOLERANCE
                if absolute
                else _RELATIVE_TOLERANCE
                if tolerance is None
                else tolerance
            ]
        )
        causes = dict.fromkeys(CAUSES, 0 * a[:, None])
        unit = "m" if absolute else "ratio"
        section = Section(_TITLE, first, second, (unit,), limit, causes, False)
        explainable = absolute and not unmatched and not moved
        sections += _explain_markers(section, scaling, theirs) if explainable else [section]
    return ComparedSections(sections, problems)


def _explain_markers(section: Section, scaling: Scaling, theirs: Model) -> list[Section]:
    """The markers' section with its causes, and the gradient at the static pose of `theirs`.

    Placed markers fit their static pose exactly, so that pose can be recovered from them. If
    OpenSim can have stopped there, the causes are how the markers move when that pose is iterated
    to convergence, and from there to natgait's pose if that is a better minimum.
    """
    their_markers = {marker.name: marker for marker in theirs.marker_set}
    ours, static, pose = scaling.placed_model.marker_set, scaling.static, scaling.pose
    if pose is None or static is None or not section.failures:
        return [section]
    problem, values, row = pose.problem, pose.fit.values, np.arange(1)
    targets = static.positions[:, [static.names.index(marker.name) for marker in ours]]
    # The tasks get a tiny weight, to settle only what the placed markers leave undetermined.
    task_weight = 1e-6
    weights = problem.weights / problem.weights.sum() * len(ours)
    implied = (
        IKProblem(
            problem.model,
            [*(their_markers[marker.name] for marker in ours), *problem.markers],
            np.concatenate([[not marker.fixed for marker in ours], task_weight * weights]),
            None if problem.stiffness is None else task_weight * problem.stiffness,
        )
        .refine(np.hstack([targets, pose.markers.positions]), values, pose.goals)
        .values
    )
    stopping = check_stopping(pose, row, implied, _PLACER_ACCURACY)
    gradient = gradient_section(_TITLE, np.zeros(1), stopping.ratio, False)
    if gradient.failures:
        return [section, gradient]
    finished = pose.refine_frames(row, implied)
    best = values if pose.fit.objective[0] < finished.objective[0] else finished.values
    places = [
        {
            marker.name: marker.location
            for marker in place_markers(scaling.scaled_model, candidate[0], static)
        }
        for candidate in (implied, finished.values, best)
    ]
    moves = np.diff([[located[marker.name] for marker in ours] for located in places], axis=0)
    causes = dict(zip(("accuracy", "closer"), moves.reshape(2, -1, 1), strict=True))
    weak = weak_coordinates(pose, stopping.resolution)
    return [replace(section, causes=causes, unchecked=weak), gradient]


def _path_lengths(model: Model, pose: Array) -> dict[str, float]:
    """Each muscle's length (m), which shows its points and the objects that it wraps over."""
    try:
        muscles = model.forces.muscles
        paths = Paths(model, [muscle.path for muscle in muscles])
        traced = (
            paths.kinematics(Posture(model, pose[None]), moment_arms=False) if muscles else None
        )
    except InputError:  # Scaling has named the muscles that cannot be read.
        return {}
    if traced is None:
        return {}
    lengths = traced.lengths[0]
    return dict(zip((muscle.name for muscle in muscles), lengths.tolist(), strict=True))


def _quantities(model: Model) -> dict[str, Mapping[str, Array | Sequence[float] | float]]:
    pose = model.defaults() + 0.3 * model.is_angle()
    bent = model.poses(pose)
    muscles = [force for force in model.force_set if isinstance(force, Muscle)]
    return {
        "masses": {body.name: body.mass for body in model.body_set},
        "mass centres": {body.name: body.mass_center for body in model.body_set},
        "inertias": {body.name: body.inertia for body in model.body_set},
        "joint frames": {
            j.name: j.parent_frame.translation + j.child_frame.translation for j in model.joints
        },
        "body positions": dict(zip(model.body_names, bent[:, :3, 3], strict=True)),
        "body axes": dict(zip(model.body_names, bent[:, :3, :3].reshape(-1, 9), strict=True)),
        "path lengths": _path_lengths(model, pose),
        **{
            label: {muscle.name: getattr(muscle, tag) for muscle in muscles}
            for label, tag in (
                ("strengths", "max_isometric_force"),
                ("fibre lengths", "optimal_fiber_length"),
                ("tendon lengths", "tendon_slack_length"),
            )
        },
        "markers": {marker.name: marker.location for marker in model.marker_set},
    }
