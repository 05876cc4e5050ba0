"""Keeping fibres, tendons and ligaments in proportion to their paths when a model is scaled."""

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.osim.loops import read_loops
from natgait.bridge.osim.paths import PathReader
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.models.paths import Path, Shape
from natgait.solver.dynamics.constraints import loop_errors
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.closing import assembled
from natgait.solver.muscles.paths import Paths

_OF_MUSCLES = ("optimal_fiber_length", "tendon_slack_length")
_OF_OTHERS = {
    "Ligament": ("resting_length",),
    "PathSpring": ("resting_length",),
    "Blankevoort1991Ligament": ("slack_length",),
    "RigidTendonMuscle": (),  # OpenSim leaves its lengths as they are.
}
_ADVICE = "Compare them with `natgait validate`"


def lengths_along(force: xml.Element) -> tuple[str, ...]:
    """The properties of a force that follow its path's length."""
    is_muscle = "Muscle" in force.tag and "Metabolic" not in force.tag
    return _OF_OTHERS.get(force.tag, _OF_MUSCLES if is_muscle else ())


def path_lengths(top: xml.Element, model: Model, notes: Notes) -> dict[xml.Element, float]:
    """Each force's path length (m) in the default pose, as OpenSim measures it.

    Whatever it may measure otherwise is named.
    """
    forces = [*xml.members(top, "ForceSet"), *top.findall(".//components/*")]
    reader, paths, unread = PathReader(top, model), dict[xml.Element, Path](), []
    for force in filter(lengths_along, forces):
        try:
            paths[force] = reader.path(force)
        except InputError:
            unread.append(xml.name_of(force))
    if unread:
        notes.warn(
            "paths-not-scaled",
            f"the paths of {listing(unread)} cannot be measured, so their fibre, tendon and rest "
            "lengths are not scaled",
            "Scale this model with OpenSim if you need those forces",
            grade=Grade.WRONG,
        )
    if not paths:
        return {}
    loops = read_loops(model, notes)
    posture = Posture(model, assembled(model, loops, model.defaults()[None]))
    if loops and (gap := np.abs(loop_errors(loops, posture)[0]).max()) > 1e-5:
        notes.warn(
            "constraints-open",
            f"the scaled model's constraints stay open by {1000 * gap:.1f} mm, as their points are "
            "not scaled; its fibre and tendon lengths depend on how far they are closed",
            f"Move those points. {_ADVICE}",
        )
    traced = Paths(model, list(paths.values()), as_opensim=True).trace(posture, arms=False)
    wraps = [(force, wrap.surface.shape) for force, path in paths.items() for wrap in path.wraps]
    if unlike := dict.fromkeys(
        xml.name_of(force)
        for (force, shape), met in zip(wraps, traced.met, strict=True)
        if shape is Shape.TORUS or (met and shape is Shape.ELLIPSOID)
    ):
        notes.warn(
            "wrap-differs",
            f"the paths of {listing(unlike, 40)} wrap over an ellipsoid or a torus, where natgait "
            "finds the shortest way and OpenSim an approximate one; their scaled fibre and tendon "
            "lengths may differ from OpenSim's",
            _ADVICE,
            grade=Grade.MINOR,
        )
    return dict(zip(paths, np.ravel(traced.lengths).tolist(), strict=True))
