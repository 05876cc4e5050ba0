"""Telling static trials from moving ones, and giving each moving one its own.

A file with a static trial's name in which the subject moves is run as a trial, unless it has a
still second and there is no better static trial.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from pathlib import Path

from natgait._stages.read import markers_of, read_capture
from natgait.converters.sides import nan_quantile
from natgait.core.arrays import norm
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.subject.static import static_of

_STATIC = re.compile(r"(?i:static|(?<![a-z])(cal(ib(ration)?)?|stand(ing)?|st)(?![a-z]))")
# In a still trial, the median marker travels less than this (m), chosen to allow for sway.
_MAX_STILL_TRAVEL = 0.05
# In a moving trial, a fifth of the markers travel more than this (m), chosen at under a step.
_MIN_MOVING_TRAVEL = 0.2


class _TrialMotion(Enum):
    UNREAD = auto()
    STILL = auto()
    SWAYS = auto()
    PAUSES = auto()  # It moves, except during one still second.
    MOVES = auto()


def _classify_motion(path: Path) -> _TrialMotion:
    try:
        capture = read_capture(path, LabOptions(), Notes())
        positions = markers_of(capture).positions
    except InputError:
        return _TrialMotion.UNREAD
    travel = norm(nan_quantile(positions, 0.98) - nan_quantile(positions, 0.02))
    if nan_quantile(travel) < _MAX_STILL_TRAVEL:
        return _TrialMotion.STILL
    # On a treadmill only the limbs go far.
    if not nan_quantile(travel, 0.8) > _MIN_MOVING_TRAVEL:
        return _TrialMotion.SWAYS
    try:
        static_of(capture, None, Notes())
    except InputError:
        return _TrialMotion.MOVES
    return _TrialMotion.PAUSES


def _common_prefix_length(one: str, other: str) -> int:
    return max(n for n in range(len(one) + 1) if one[:n] == other[:n])


def pair_with_statics(
    recordings: list[Path], folder: Path
) -> Iterator[tuple[Path, Path | None, tuple[Diagnostic, ...]]]:
    """Yield each moving trial, its static trial, and any warning about that choice."""
    kind = cache(_classify_motion)
    statics = [
        p
        for p in recordings
        if _STATIC.search(p.stem) or (p.parent != folder and _STATIC.search(p.parent.name))
    ]

    def candidates(trial: Path) -> list[Path]:
        """The static trials beside a trial, in a folder of static trials, or one folder above.

        Another subject's folder is never searched.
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
    statics = [s for s in statics if kind(s) is not _TrialMotion.MOVES]
    statics = [
        s
        for s in statics
        if kind(s) is not _TrialMotion.PAUSES
        or all(kind(x) is _TrialMotion.PAUSES for x in candidates(s))
    ]
    statics += [
        path for path in recordings if not candidates(path) and kind(path) is _TrialMotion.STILL
    ]
    for trial in (path for path in recordings if path not in statics):
        options = candidates(trial)
        prefix_lengths = [
            _common_prefix_length(trial.stem.casefold(), s.stem.casefold()) for s in options
        ]
        static, notes = (
            options[prefix_lengths.index(max(prefix_lengths))] if options else None,
            Notes(),
        )
        if static and prefix_lengths.count(max(prefix_lengths)) > 1:
            notes.warn(
                "static-ambiguous",
                f"of several static trials, {static.name} is used",
                "STUDY.toml can name another",
            )
        yield trial, static, tuple(notes.diagnostics)
