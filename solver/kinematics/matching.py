"""Matching measured markers to a model's, by their names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array
from natgait.core.capture import Markers
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.models.parts import Marker


def plain_name(name: str) -> str:
    """A marker's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def renamed(
    markers: Markers, wanted: Sequence[str], mapping: Mapping[str, str], notes: Notes
) -> Markers:
    """The markers under the names `wanted`: as `mapping` says, or else up to case and
    punctuation.
    """
    if unknown := [name for name in mapping if name not in markers.names]:
        notes.warn(
            "marker-map-unknown",
            f"the marker map names {listing(unknown)}, which the recording does not have",
            "Check the spelling in --map",
        )
    names = [
        mapping.get(name, f"{name} (unmapped)" if name in mapping.values() else name)
        for name in markers.names
    ]
    plain, guessed = [plain_name(name) for name in names], []
    for name in (name for name in wanted if name not in names):
        if plain.count(key := plain_name(name)) == 1 and names[plain.index(key)] not in wanted:
            guessed.append(f"{names[plain.index(key)]} as {name}")
            names[plain.index(key)] = name
    if guessed:
        notes.record(
            f"markers are matched despite case or punctuation: {listing(guessed, 3)} (--map)"
        )
    if len(set(names)) < len(names):
        raise InputError("the marker map gives two markers the same name")
    return replace(markers, names=tuple(names))


def require_matches(shared: Sequence[str], own: Sequence[str], measured: Sequence[str]) -> None:
    if not shared or len(shared) < min(max(3, min(len(own), len(measured)) / 4), len(own)):
        only = [[name for name in names if name not in shared] for names in (own, measured)]
        raise InputError(
            f"only {len(shared)} of its markers match the model's. The model has: "
            f"{listing(only[0], 60) or 'none'}. The recording has: {listing(only[1], 60)}. "
            "--map pairs them"
        )


def marker_weights(model: Model, used: Sequence[Marker], weights: Mapping[str, float]) -> Array:
    """The weight of each marker `used`: the user's, or 1."""
    if unknown := weights.keys() - {marker.name for marker in model.marker_set}:
        raise InputError(f"the weights name {listing(sorted(unknown))}, which the model lacks")
    if not all(0 <= weight < np.inf for weight in weights.values()):
        raise InputError("a marker's weight must be a number that is not negative")
    return np.array([weights.get(marker.name, 1.0) for marker in used], float)
