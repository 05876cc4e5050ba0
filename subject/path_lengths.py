"""Keeping fibres, tendons and ligaments in proportion to their paths when a model is scaled."""

from dataclasses import replace
from typing import Any

import numpy as np

from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.models.forces import Force, path_of
from natgait.models.model import Model
from natgait.models.paths import GeometryPath, Shape
from natgait.solver.dynamics.constraints import loop_errors
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.constrained_ik import assemble
from natgait.solver.muscles.paths import Paths

_MUSCLE_REST_LENGTHS = ("optimal_fiber_length", "tendon_slack_length")
_OTHER_REST_LENGTHS = {
    "Ligament": ("resting_length",),
    "PathSpring": ("resting_length",),
    "Blankevoort1991Ligament": ("slack_length",),
    "RigidTendonMuscle": (),  # OpenSim leaves its lengths as they are.
}
# A constraint that misses by more than this (m) is open; closing one leaves far less.
_MAX_GAP = 1e-5
_ADVICE = "Compare them with `natgait validate`"


def scale_rest_lengths(before: Model, after: Model, notes: Notes, path_type: type[Paths]) -> Model:
    """The stretched model `after`, with fibres, tendons and ligaments that have grown as their
    paths have in the default pose.
    """
    forces, new = list(after.force_set), _path_lengths(after, notes, path_type)
    for index, old in _path_lengths(before, notes, path_type).items():
        force = forces[index]
        names = _rest_lengths(force) if old > 0 else ()
        lengths: dict[str, Any] = {x: getattr(force, x) * (new[index] / old) for x in names}
        forces[index] = replace(force, **lengths)
    return replace(after, force_set=tuple(forces))


def _rest_lengths(force: Force) -> tuple[str, ...]:
    """The properties of a force that follow its path's length."""
    return _OTHER_REST_LENGTHS.get(force.type, _MUSCLE_REST_LENGTHS if force.is_muscle else ())


def _path_lengths(model: Model, notes: Notes, path_type: type[Paths]) -> dict[int, float]:
    """By its place in the model, each force's path length (m) in the default pose.

    Paths whose length OpenSim may find to be much different are named.
    """
    paths, unread = dict[int, GeometryPath](), []
    for index, force in enumerate(model.force_set):
        try:
            if _rest_lengths(force):
                model.check_component(force)
                paths[index] = path_of(force) or GeometryPath(())
        except InputError:
            unread.append(force.name)
    if unread:
        notes.warn(
            "paths-not-scaled",
            f"the paths of {listing(unread)} cannot be measured, so their fibre, tendon and rest "
            "lengths are not scaled, and their points may not be",
            "Scale this model with OpenSim if you need those forces",
            grade=Grade.WRONG,
        )
    if not paths:
        return {}
    loops = model.loops(notes)
    posture = Posture(model, assemble(model, loops, model.defaults()[None]))
    if loops and (gap := np.abs(loop_errors(loops, posture)[0]).max()) > _MAX_GAP:
        notes.warn(
            "constraints-open",
            f"the scaled model's constraints stay open by {1000 * gap:.1f} mm, as their points are "
            "not scaled; its fibre and tendon lengths depend on how far they are closed",
            f"Move those points. {_ADVICE}",
        )
    geometry = path_type(model, list(paths.values())).kinematics(posture, moment_arms=False)
    wraps = [(i, surface.shape) for i in paths for _, surface in model.active_wraps(paths[i])]
    if approximated := dict.fromkeys(
        model.force_set[index].name
        for (index, shape), in_contact in zip(wraps, geometry.in_contact, strict=True)
        if shape is Shape.TORUS or (in_contact and shape is Shape.ELLIPSOID)
    ):
        notes.warn(
            "wrap-differs",
            f"the paths of {listing(approximated, 40)} wrap over an ellipsoid or a torus, where "
            "natgait finds the shortest way and OpenSim an approximate one; their scaled fibre "
            "and tendon lengths may differ from OpenSim's",
            _ADVICE,
            grade=Grade.MINOR,
        )
    return dict(zip(paths, np.ravel(geometry.lengths).tolist(), strict=True))
