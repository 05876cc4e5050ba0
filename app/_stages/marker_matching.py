"""A recording's markers, matched to a model's."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from natgait.bridge.tables.spreadsheet import read_pairs
from natgait.core.capture import Markers
from natgait.core.notes import Notes
from natgait.core.options import NameMap
from natgait.models.model import Model
from natgait.solver.kinematics.constrained_ik import ConstrainedIK
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import (
    list_unmatched,
    marker_weights,
    match_names,
    require_matches,
)
from natgait.solver.kinematics.tracking import MarkerTracking


def name_map(names: NameMap) -> Mapping[str, str]:
    return read_pairs(Path(names)) if isinstance(names, str | PathLike) else names or {}


def build_ik_problem(
    model: Model,
    markers: Markers,
    names: Mapping[str, str],
    weights: Mapping[str, float],
    notes: Notes,
) -> tuple[IKProblem, Markers]:
    """The inverse kinematics problem over the markers that model and recording share.

    Those markers are returned with it, in its order.
    """
    model_markers = {marker.name: marker for marker in model.marker_set}
    markers = match_names(markers, list(model_markers), names, notes)
    visible = markers.seen_names
    shared = [name for name in visible if name in model_markers]
    require_matches(shared, list(model_markers), visible)
    list_unmatched(markers, list(model_markers), notes)
    used = [model_markers[name] for name in shared]
    problem = IKProblem(model, used, marker_weights(model, used, weights), unclamped_root=True)
    return problem, markers.only([markers.names.index(name) for name in shared])


def enforce_loop_constraints(tracking: MarkerTracking, notes: Notes) -> MarkerTracking:
    """Solve again with the model's point, weld and distance constraints."""
    return tracking.with_constraints(
        ConstrainedIK(tracking.problem, tracking.problem.model.loops(notes))
    )
