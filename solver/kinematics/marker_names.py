"""Matching measured markers to a model's, by their names."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from natgait.core.arrays import Array
from natgait.core.capture import Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.models.parts import Marker

# Windows' code pages for Chinese, Japanese, Korean, Thai, Cyrillic, Greek, Hebrew, Arabic, and the
# Latin alphabets that the Western one does not cover.
_CODE_PAGES = (
    *("gb18030", "cp950", "cp932", "cp949", "cp874", "cp1251", "cp1253", "cp1255", "cp1256"),
    *("cp1250", "cp1254", "cp1257", "utf-8"),
)
_MAX_LISTED = 100


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A marker's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _misreadings(name: str) -> set[str]:
    """How a name reads when it is stored in one of those code pages, and read as Western text."""
    readings = set()
    for stored, read in product(() if name.isascii() else _CODE_PAGES, ("cp1252", "latin-1")):
        with suppress(UnicodeError):
            readings.add(" ".join(name.encode(stored).decode(read).split()))
    return readings


def repair_code_page(names: Sequence[str], known: Sequence[str], notes: Notes) -> tuple[str, ...]:
    """The `names`, with each that has the very bytes of one `known` name spelled as that one.

    A file does not say which code page it is in, and only such a match shows it beyond doubt.
    """
    if all(name.isascii() for name in names):
        return tuple(names)
    unmatched = {name: _misreadings(name) for name in known if name not in names}
    spelled: dict[str, str] = {}
    for name in (name for name in names if name not in known and not name.isascii()):
        readings, read = _misreadings(name), " ".join(name.split())
        alike = [
            other
            for other, other_readings in unmatched.items()
            if read in other_readings or other in readings
        ]
        if len(alike) == 1 and alike[0] not in spelled.values():
            spelled[name] = alike[0]
    if spelled:
        notes.infer(
            f"the markers {listing(spelled.values())} are matched by their bytes, as their names "
            "are stored in another code page (--map)"
        )
    return tuple(spelled.get(name, name) for name in names)


def list_unmatched(markers: Markers, wanted: Sequence[str], notes: Notes) -> None:
    """Note the markers that are not `wanted`, and warn of any that may be garbled."""
    seen = markers.seen_names
    if unused := [name for name in seen if name not in wanted]:
        notes.record(f"the model has no markers {listing(unused, _MAX_LISTED)} (--map)")
    if foreign := [name for name in unused if not name.isascii()]:
        notes.warn(
            "marker-names-unmatched",
            f"the markers {listing(foreign, _MAX_LISTED)} match none of the model's, and are not "
            "used",
            "Pair them with --map, which takes their true names even if they look garbled here",
            grade=Grade.MINOR,
        )


def match_names(
    markers: Markers, wanted: Sequence[str], mapping: Mapping[str, str], notes: Notes
) -> Markers:
    """Rename the markers to the names `wanted`.

    `mapping` goes first, and other names match whatever their case, punctuation and code page.
    """
    markers = replace(markers, names=repair_code_page(markers.names, [*mapping, *wanted], notes))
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


def require_matches(
    shared: Sequence[str], model_names: Sequence[str], measured: Sequence[str]
) -> None:
    if not shared or len(shared) < min(
        max(3, min(len(model_names), len(measured)) / 4), len(model_names)
    ):
        only = [[name for name in names if name not in shared] for names in (model_names, measured)]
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
