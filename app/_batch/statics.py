"""Telling static trials from moving ones, and giving each moving one its own."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from pathlib import Path

from natgait._stages.marker_matching import markers_of
from natgait._stages.read import read_capture
from natgait.converters.sides import nan_quantile
from natgait.core.arrays import norm
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.subject.static import static_of

_STATIC = re.compile(r"(?i:static|(?<![a-z])(cal(ib(ration)?)?|stand(ing)?|st)(?![a-z]))")
# How far (m) markers go in a trial that is still, and in one that moves.
_STILL, _MOVING = 0.05, 0.2


class _Kind(Enum):
    UNREAD = auto()
    STILL = auto()
    SWAYS = auto()
    PAUSES = auto()  # It moves, but for a second.
    MOVES = auto()


def _kind_of(path: Path) -> _Kind:
    try:
        capture = read_capture(path, LabOptions(), Notes())
        positions = markers_of(capture).positions
    except InputError:
        return _Kind.UNREAD
    travel = norm(nan_quantile(positions, 0.98) - nan_quantile(positions, 0.02))
    if nan_quantile(travel) < _STILL:
        return _Kind.STILL
    if not nan_quantile(travel, 0.8) > _MOVING:  # On a treadmill only the limbs go far.
        return _Kind.SWAYS
    try:
        static_of(capture, None, Notes())
    except InputError:
        return _Kind.MOVES
    return _Kind.PAUSES


def _shared_start(one: str, other: str) -> int:
    return max(n for n in range(len(one) + 1) if one[:n] == other[:n])


def paired(
    recordings: list[Path], folder: Path
) -> Iterator[tuple[Path, Path | None, tuple[Diagnostic, ...]]]:
    """Each moving trial under the `folder`, its static trial, and any doubt about that."""
    kind = cache(_kind_of)
    statics = [
        p
        for p in recordings
        if _STATIC.search(p.stem) or (p.parent != folder and _STATIC.search(p.parent.name))
    ]

    def candidates(trial: Path) -> list[Path]:
        """Never from another subject's folder: beside it, in a folder of static trials, or one
        above.
        """
        places = (trial.parent, trial.parent.parent)
        tiers = [
            [
                s
                for s in statics
                if s.parent == place or (s.parent.parent == place and _STATIC.search(s.parent.name))
            ]
            for place in places
        ]
        return tiers[0] or tiers[1]

    # A name is only a hint: "ST_walk" and "sit_to_stand" move. A calibration may move too, so one
    # with a pause serves where there is no stiller one.
    statics = [s for s in statics if kind(s) is not _Kind.MOVES]
    statics = [
        s
        for s in statics
        if kind(s) is not _Kind.PAUSES or all(kind(x) is _Kind.PAUSES for x in candidates(s))
    ]
    statics += [path for path in recordings if not candidates(path) and kind(path) is _Kind.STILL]
    for trial in (path for path in recordings if path not in statics):
        own = candidates(trial)
        alike = [_shared_start(trial.stem.casefold(), s.stem.casefold()) for s in own]
        static, notes = own[alike.index(max(alike))] if own else None, Notes()
        if static and alike.count(max(alike)) > 1:
            notes.warn(
                "static-ambiguous",
                f"of several static trials, {static.name} is used",
                "STUDY.toml can name another",
            )
        yield trial, static, tuple(notes.diagnostics)
