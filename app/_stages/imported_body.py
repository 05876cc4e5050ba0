"""A user's own model in a workflow, scaled to a subject."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from natgait._stages.matching import markers_of, matched, name_map, with_loops
from natgait._stages.models import open_model
from natgait._stages.protocol import is_protocol, protocol_of
from natgait.bridge.native.marker_sets import built_in_sets
from natgait.bridge.setups.scale_setup import read_marker_set
from natgait.core.arrays import Array, vector
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import MarkerOptions, SubjectOptions
from natgait.core.records import GROUND
from natgait.models.feet import find_feet, up_axis
from natgait.models.limbs import segment_bodies
from natgait.models.model import Model
from natgait.solver.kinematics.ik import Problem
from natgait.solver.kinematics.matching import plain_name, renamed
from natgait.solver.kinematics.scale_factors import Aim, Target, fitted_factors
from natgait.solver.kinematics.tracking import Tracked
from natgait.subject.anatomy import carried_markers, landmark_targets, skeleton_targets
from natgait.subject.built_in_body import labelled, recognise, seen_positions, standing_frame
from natgait.subject.markers import place_markers, with_markers
from natgait.subject.scaling import scale_model, with_mass
from natgait.subject.static import Static, subject_mass
from natgait.subject.static_checks import check_static, check_static_by_model
from natgait.subject.static_labels import mend_reversed_pelvis


def imported(
    source: Model | PathArg, subject: SubjectOptions, marker_set: PathArg | None, notes: Notes
) -> Model:
    """A user's own model, with the markers of a MarkerSet file if there is one."""
    if replace(subject, mass=None) != SubjectOptions():
        raise InputError("--height, --sex, --inertia and --measurements size only a built-in body")
    model = open_model(source, notes)
    if marker_set is None or is_protocol(marker_set):
        return model
    path = Path(marker_set)
    return with_markers(model, read_marker_set(path, notes), path.name, notes)


@dataclass(frozen=True)
class Fitted:
    """A model that is sized to a subject, each body's factor, and as for `Protocol.text`."""

    model: Model
    factors: dict[str, float] = field(default_factory=dict)
    marker_set: str | None = None


@dataclass(frozen=True, eq=False)
class _Plan:
    """The `model` with the markers that are to be placed, the `static` trial under their names,
    and what sizes and poses it. `moved` says that those markers are not the model's own.
    """

    model: Model
    static: Markers
    targets: list[Target]
    aims: list[Aim]
    moved: bool = False
    marker_set: str | None = None


def scale_to(
    model: Model,
    static: Static,
    trial: Markers | None,
    mass: float | None,
    labels: MarkerOptions,
    notes: Notes,
) -> Fitted:
    """The model sized and posed by a static trial's landmarks, with the markers placed on it."""
    with blame(static.path):
        plan = _planned(model, static, trial, labels, notes)
        own, pose = fitted_factors(plan.model, plan.targets, plan.aims)
        if not 0.3 < own.min() <= own.max() < 2:
            raise InputError(
                f"would scale the model by {own.min():.2g} to {own.max():.2g}; check its unit and "
                "labels"
            )
    if mass is None:
        weights = [link.body.mass + 1e-9 for link in model.links]
        mass = model.mass * float(np.average(own, weights=weights)) ** 3
        notes.warn(
            "mass-unknown",
            f"the subject's mass is unknown; {mass:.1f} kg follows from the size alone (--mass)",
            grade=Grade.WRONG,
        )
    factors = dict(zip(model.body_names, own.tolist(), strict=True))
    model = scale_model(plan.model, {name: (f, f, f) for name, f in factors.items()}, mass, notes)
    pose = _posed(model, plan, factors, pose, static.path.name, notes)
    placed = replace(model, marker_set=place_markers(model, pose, plan.static, bool(plan.aims)))
    return Fitted(
        _locked(placed, pose, trial, notes) if plan.moved else placed,
        factors,
        plan.marker_set,
    )


def _planned(
    model: Model, static: Static, trial: Markers | None, labels: MarkerOptions, notes: Notes
) -> _Plan:
    names, feet = name_map(labels.names), find_feet(model) if up_axis(model)[1] > 0.99 else []
    markers = renamed(static.markers, [marker.name for marker in model.marker_set], names, notes)
    if not (bodies := segment_bodies(model, feet) if feet else {}):
        return _by_markers(model, markers, notes)
    chosen, told = labels.marker_set if is_protocol(labels.marker_set) else None, Notes()
    try:
        protocol = protocol_of(static.markers, trial, static.path, chosen, names, told)
        standing = labelled(static.markers, protocol.markers, names, Notes())
        if static.capture.markers is trial:  # Mid-stance stands in for a static trial.
            standing = mend_reversed_pelvis(standing, protocol.markers)
        else:
            moving = trial and labelled(trial, protocol.markers, names, Notes())
            standing = check_static(standing, moving, protocol.markers, told)
        markers = replace(markers, positions=standing.positions)
        at = protocol.markers.located(seen_positions(standing))
        targets, aims = skeleton_targets(model, feet, bodies, at, told)
    except InputError:
        shared = {marker.name for marker in model.marker_set} & seen_positions(markers).keys()
        if chosen is not None or len(shared) < max(
            3, min(len(model.marker_set), len(markers.names)) / 4
        ):
            raise
        notes.infer(
            "the landmarks are not understood, so all markers size the model (--marker-set)"
        )
        if trial is not None:
            moving = renamed(trial, [marker.name for marker in model.marker_set], names, Notes())
            check_static_by_model(markers, moving, model, notes)
        return _by_markers(model, markers, notes)
    notes.extend(told)
    relabel = dict(zip(standing.names, markers.names, strict=True))
    own = protocol.markers.relabelled(relabel)
    if not own.lacking([marker.name for marker in model.marker_set]):
        matched(model, markers, {}, {}, notes)
        return _Plan(
            model, markers, targets + landmark_targets(model, own, at), aims, False, protocol.text
        )
    notes.infer(
        "the model has other markers than the trial, whose own are put on it by their landmarks"
    )
    targets += _stock_targets(model, at)
    carried = [m for m in carried_markers(model, bodies, own) if m.name in seen_positions(markers)]
    model = replace(model, marker_set=tuple(carried))
    return _Plan(model, markers, targets, aims, True, protocol.text)


def _stock_targets(model: Model, at: Mapping[str, Array]) -> list[Target]:
    """The landmarks that the model's own markers show, if those are of a known set."""
    names = tuple(marker.name for marker in model.marker_set)
    stock = Markers(np.zeros(1), names, np.zeros((1, len(names), 3)), 1.0)
    try:
        own = recognise(stock, list(built_in_sets().values()), {})
    except InputError:
        return []
    relabel = dict(zip(labelled(stock, own, {}, Notes()).names, names, strict=True))
    return landmark_targets(model, own.relabelled(relabel), at)


def _by_markers(model: Model, static: Markers, notes: Notes) -> _Plan:
    """For a model or a trial whose anatomy is unknown. Only fixed markers are surely in place."""
    problem, seen = matched(model, static, {}, {}, notes)
    doubted = 0.3 if any(marker.fixed for marker in problem.markers) else 1.0
    targets = [
        Target(marker, position, 1.0 if marker.fixed else doubted)
        for marker, position in zip(problem.markers, seen.positions[0], strict=True)
        if marker.body != GROUND
    ]
    return _Plan(model, static, targets, [])


def _posed(
    model: Model, plan: _Plan, factors: Mapping[str, float], pose: Array, file: str, notes: Notes
) -> Array:
    """The scaled model's coordinates in the static trial, from the `pose` of the factors' fit."""
    points = [
        replace(own.point, location=vector(factors[own.point.body] * np.array(own.point.location)))
        for own in plan.targets
    ]
    positions = np.array([[own.position for own in plan.targets]])
    weights = np.array([own.trust**2 for own in plan.targets])
    problem = Problem(model, points, weights, roaming=True, rigid=bool(plan.aims))
    seen = Markers(plan.static.time, tuple(point.name for point in points), positions, 1.0)
    tracked = Tracked(problem, seen, problem.refine(positions, pose))
    if (
        plan.aims
    ):  # The calibration has checked the landmarks, and the root alone was left to place.
        return np.asarray(tracked.fit.values[0])
    # Placement makes any marker fit, so a wrong label must be caught before it.
    tracked = with_loops(tracked, notes)
    tracked.review(notes, f"{file}: ")
    return np.asarray(tracked.fit.values[0])


def _locked(model: Model, pose: Array, trial: Markers | None, notes: Notes) -> Model:
    """The model with the light segments locked, as they stood, that its markers cannot follow."""
    worn = None if trial is None else {plain_name(name) for name in trial.names}
    used = [m for m in model.marker_set if worn is None or plain_name(m.name) in worn]
    problem = Problem(model, used, np.ones(len(used)), roaming=True)
    bent = pose + 0.3 * (model.is_angle() & model.is_free() & ~model.in_root())
    fitted = problem.refine(np.zeros((1, len(used), 3)), bent, steps=0).fitted
    loose = problem.refine(fitted, bent).loose[0]
    for body, link in enumerate(
        model.links
    ):  # The fit to the plates moves a trunk without markers.
        loose[link.span] &= (
            sum(model.links[b].body.mass for b in model.subtree(body)) < 0.25 * model.mass
        )
    if not (
        names := [name for name, own in zip(model.coordinate_names, loose, strict=True) if own]
    ):
        return model
    notes.record(f"too few markers determine {listing(names, 20)}: locked as in the static trial")
    locked = [c.name for c in model.coordinate_set if c.locked]
    return model.with_coordinates(np.where(loose, pose, model.defaults()), names + locked)


def _stand_in(model: Model, trial: Capture, labels: MarkerOptions) -> Static | None:
    """Mid-stance as a static trial, for a person's model that cannot follow the trial's markers."""
    markers, names, unsaid = markers_of(trial), name_map(labels.names), Notes()
    with suppress(InputError):
        matched(model, markers, names, {}, unsaid)
        return None
    if not (feet := find_feet(model)) or not segment_bodies(model, feet):
        return None
    chosen = labels.marker_set if is_protocol(labels.marker_set) else None
    try:
        protocol = protocol_of(None, markers, trial.path, chosen, names, unsaid).markers
        frame = standing_frame(labelled(markers, protocol, names, unsaid), protocol)
    except InputError:
        return None  # The names that do not match are then the thing to say.
    return Static(trial, replace(frame, names=markers.names), *markers.time[[0, 0]])


def sized_model(
    source: Model | PathArg,
    trial: Capture,
    static: Static | None,
    subject: SubjectOptions,
    labels: MarkerOptions,
    notes: Notes,
) -> Fitted:
    path = None if isinstance(source, Model) else source
    model = imported(source, subject, labels.marker_set, notes)
    if up_axis(model)[1] < 0.99:
        raise InputError("the model's gravity must point down its Y axis", path)
    standing = static or _stand_in(model, trial, labels)
    if standing is None:
        notes.infer(
            "there is no static trial, so the model is taken to be scaled already (--static)"
        )
        return Fitted(with_mass(model, subject.mass))
    if static is None:
        notes.warn(
            "no-static-trial",
            "there is no static trial and the model has other markers than the trial, so it is "
            "sized from the walk, less surely",
            "Give one with --static, or pair the markers of a scaled model with --map",
        )
    mass = subject_mass(subject.mass, trial, static, notes)
    return scale_to(model, standing, trial.markers, mass, labels, notes)
