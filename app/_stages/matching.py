"""A recording's markers, matched to a model's."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from natgait.bridge.tables.spreadsheet import read_pairs
from natgait.core.capture import Capture, Markers
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import NameMap
from natgait.models.model import Model
from natgait.solver.kinematics.closing import Closure
from natgait.solver.kinematics.ik import Problem
from natgait.solver.kinematics.matching import (
    list_unmatched,
    marker_weights,
    renamed,
    require_matches,
)
from natgait.solver.kinematics.tracking import Tracked


def name_map(names: NameMap) -> Mapping[str, str]:
    return read_pairs(Path(names)) if isinstance(names, str | PathLike) else names or {}


def markers_of(capture: Capture) -> Markers:
    if capture.markers is None or not capture.markers.seen.any():
        raise InputError("holds no markers", capture.path)
    return capture.markers


def matched(
    model: Model,
    markers: Markers,
    names: Mapping[str, str],
    weights: Mapping[str, float],
    notes: Notes,
) -> tuple[Problem, Markers]:
    """The problem of fitting the markers that `model` and the recording share, and those."""
    own = {marker.name: marker for marker in model.marker_set}
    markers = renamed(markers, list(own), names, notes)
    visible = [markers.names[index] for index in np.flatnonzero(markers.seen.any(axis=0))]
    shared = [name for name in visible if name in own]
    require_matches(shared, list(own), visible)
    list_unmatched(markers, list(own), notes)
    used = [own[name] for name in shared]
    problem = Problem(model, used, marker_weights(model, used, weights), roaming=True)
    return problem, markers.only([markers.names.index(name) for name in shared])


def with_loops(tracked: Tracked, notes: Notes) -> Tracked:
    """The fit with the model's point, weld and distance constraints."""
    return tracked.closed(Closure(tracked.problem, tracked.problem.model.loops(notes)))
