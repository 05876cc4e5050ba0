"""The usual faults of force plates, each as the correction that would undo it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from natgait.core.arrays import Array
from natgait.solver.faults.corrections import Term

# After the terms' numbers comes one that undoes the likeliest lag.
UNDO_LAG = len(Term)
NUMBERS = len(Term) + 1
MOST_FREE = 3
Numbers = Mapping[int, float]


class Kind(StrEnum):
    """Each is the code of a diagnostic."""

    OFFSET = "plate-offset"
    TURNED = "plate-turned"
    TILTED = "plate-tilted"
    GAIN = "plate-gain"
    REVERSED = "plate-channel-reversed"
    EXCHANGED = "plate-channels-exchanged"
    DEAD = "plate-channel-dead"
    LAG = "plate-lag"
    MASS = "mass-mismatch"
    SWAPPED = "feet-swapped"
    SUPPORT = "other-support"


class Part(StrEnum):
    """Which of a plate's channels a fault lies in."""

    ALL = "all"
    FORCES = "forces"  # Both level forces.
    FORCE_X = "force x"
    FORCE_Z = "force z"
    FORCE_UP = "force up"
    POINTS = "points"  # Both coordinates of the centre of pressure.
    POINT_X = "point x"
    POINT_Z = "point z"
    AXIS_X = "axis x"  # The force and the centre of pressure along that axis.
    AXIS_Z = "axis z"

    @property
    def is_point(self) -> bool:
        return self in (Part.POINTS, Part.POINT_X, Part.POINT_Z)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The correction is `fixed`, plus any amount of each of the `free` ones.

    `penalty` is the misfit that it must save before it is as likely as a sound plate: more for a
    rarer fault, and for each free amount. An `angle` (rad) is that of a fixed turn.
    """

    kind: Kind
    part: Part
    penalty: float
    fixed: Numbers = field(default_factory=dict)
    free: tuple[Numbers, ...] = ()
    angle: float = 0.0

    def matrix(self) -> Array:
        """(1 + MOST_FREE, 1 + NUMBERS). Row and column 0 are the plates as they are."""
        matrix = np.zeros((1 + MOST_FREE, 1 + NUMBERS))
        matrix[0, 0] = 1
        for row, numbers in enumerate((self.fixed, *self.free)):
            for index, number in numbers.items():
                matrix[row, 1 + index] = number
        return matrix


def _times(factor: float, *terms: Term) -> dict[int, float]:
    return dict.fromkeys(terms, factor)


_SHIFTS = (_times(1, Term.SHIFT_X), _times(1, Term.SHIFT_Z))
_FORCES, _POINTS = (Term.FORCE_X, Term.FORCE_Z), (Term.POINT_X, Term.POINT_Z)
_EVERY_FORCE = _times(1, *_FORCES, Term.FORCE_UP)
_AXES = (
    (Part.FORCE_X, Part.POINT_X, Part.AXIS_X, Term.FORCE_X, Term.POINT_X, _SHIFTS[:1]),
    (Part.FORCE_Z, Part.POINT_Z, Part.AXIS_Z, Term.FORCE_Z, Term.POINT_Z, _SHIFTS[1:]),
)


def _turn(cosine: float, sine: float, points: bool = True) -> dict[int, float]:
    """The numbers of a turn about the vertical, anticlockwise from above."""
    numbers = _times(cosine - 1, *_FORCES) | {Term.FORCE_Z_TO_X: sine, Term.FORCE_X_TO_Z: -sine}
    if points:
        numbers |= _times(cosine - 1, *_POINTS) | {
            Term.POINT_Z_TO_X: sine,
            Term.POINT_X_TO_Z: -sine,
        }
    return numbers


def of_forces() -> Iterator[Hypothesis]:
    """The faults that do not depend on where a plate's centre is."""
    yield Hypothesis(Kind.OFFSET, Part.ALL, 3.5, free=_SHIFTS)
    tilts = (_times(1, Term.FORCE_UP_TO_X), _times(1, Term.FORCE_UP_TO_Z))
    yield Hypothesis(Kind.TILTED, Part.ALL, 6, free=tilts)
    yield Hypothesis(Kind.GAIN, Part.FORCES, 5, free=(_times(1, *_FORCES),))
    yield Hypothesis(Kind.REVERSED, Part.FORCES, 0, _times(-2, *_FORCES))
    yield Hypothesis(Kind.GAIN, Part.FORCE_UP, 6, free=(_times(1, Term.FORCE_UP),))
    for force, _, _, term, _, _ in _AXES:
        yield Hypothesis(Kind.GAIN, force, 3, free=(_times(1, term),))
        yield Hypothesis(Kind.REVERSED, force, 0, _times(-2, term))
    for first in (1, -1):
        for second in (1, -1):
            crossed = {Term.FORCE_Z_TO_X: first, Term.FORCE_X_TO_Z: second}
            yield Hypothesis(Kind.EXCHANGED, Part.FORCES, 4, _times(-1, *_FORCES) | crossed)


def of_points(is_placed: bool) -> Iterator[Hypothesis]:
    """The faults that act about a centre, which is free unless the plate `is_placed`."""
    shifts, more = ((), 0) if is_placed else (_SHIFTS, 4)
    yield Hypothesis(Kind.TURNED, Part.ALL, 4 + more, free=(_turn(1, 1), *shifts))
    for angle in np.radians([45, 90, 135, 180, -135, -90, -45]).tolist():
        numbers, rare = _turn(np.cos(angle), np.sin(angle)), 4 * (abs(np.sin(2 * angle)) > 0.5)
        yield Hypothesis(Kind.TURNED, Part.ALL, 2 + more + rare, numbers, shifts, angle)
    yield Hypothesis(Kind.GAIN, Part.POINTS, 11 + more, free=(_times(1, *_POINTS), *shifts))
    yield Hypothesis(Kind.REVERSED, Part.POINTS, 3 + more, _times(-2, *_POINTS), shifts)
    if is_placed:
        # With the moments as they are, a wrong vertical force moves the centre of pressure too.
        vertical = _times(1, Term.FORCE_UP) | _times(-1, *_POINTS)
        yield Hypothesis(Kind.GAIN, Part.FORCE_UP, 6, free=(vertical,))
    for _, point, axis, force_term, term, shift in _AXES:
        own = () if is_placed else shift
        yield Hypothesis(Kind.GAIN, point, 10 + more, free=(_times(1, term), *own))
        yield Hypothesis(Kind.REVERSED, point, 3 + more, _times(-2, term), own)
        yield Hypothesis(Kind.REVERSED, axis, 4 + more, _times(-2, term, force_term), own)


def of_one_plate() -> Iterator[Hypothesis]:
    """On all plates together, one gain for every channel is a wrong mass."""
    yield Hypothesis(Kind.GAIN, Part.ALL, 3, free=(_EVERY_FORCE,))


def of_all_plates() -> Iterator[Hypothesis]:
    yield Hypothesis(Kind.MASS, Part.ALL, 0, free=(_EVERY_FORCE,))
    yield Hypothesis(Kind.LAG, Part.ALL, -6, {UNDO_LAG: 1})
