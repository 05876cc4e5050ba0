"""A model's markers: adding a set of them, and placing them on a subject."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, vector
from natgait.core.capture import Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.geometry import inverse, transform_points
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.models.parts import Marker


def with_markers(model: Model, added: Sequence[Marker], file: str, notes: Notes) -> Model:
    """The model with a marker set, which replaces markers of the same names."""
    if orphans := [m.name for m in added if m.body not in (GROUND, *model.body_names)]:
        notes.warn(
            "model-marker-dropped",
            f"{file}: {listing(orphans)} are on bodies that the model lacks, and are left out",
            "Check that the marker set is this model's",
            grade=Grade.MINOR,
        )
    new = {marker.name: marker for marker in added if marker.name not in orphans}
    kept = [marker for marker in model.marker_set if marker.name not in new]
    return replace(model, marker_set=(*kept, *new.values()))


def place_markers(
    model: Model, values: Array, static: Markers, fixed_too: bool = False
) -> tuple[Marker, ...]:
    """The model's markers that `static` has, moved onto it. Fixed ones stay, unless `fixed_too`."""
    poses = {GROUND: np.eye(4), **dict(zip(model.body_names, model.poses(values), strict=True))}
    measured = dict(zip(static.names, static.positions[0], strict=True))
    return tuple(
        marker
        if (marker.fixed and not fixed_too) or np.isnan(measured[marker.name]).any()
        else replace(
            marker,
            location=vector(transform_points(inverse(poses[marker.body]), measured[marker.name])),
        )
        for marker in model.marker_set
        if marker.name in measured
    )
