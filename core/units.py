"""Units of length and of force, as files state them or fail to."""

import re

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.errors import InputError
from natgait.core.notes import Notes

METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
POUND = 0.45359237  # kg
_NEWTONS = {
    "kn|kilonewtons?": 1000.0,
    "dan": 10.0,
    "n|nt|newtons?": 1.0,
    "lb[fs]?|pounds?": POUND * 9.80665,
    "kgf?|kp": 9.80665,
}
_LONG = {
    "millimet": "mm",
    "centimet": "cm",
    "decimet": "dm",
    "met": "m",
    "inch": "in",
    "feet": "ft",
}


def length_unit(text: str) -> str:
    """The key of METRES that a file's word stands for; empty if none."""
    word = text.strip(" .()[]").lower()
    return word if word in METRES else next((u for k, u in _LONG.items() if word.startswith(k)), "")


def force_unit(text: str) -> float | None:
    """The newtons in the unit of force that a file's word stands for."""
    word = text.strip(" .()[]").lower()
    return next((size for names, size in _NEWTONS.items() if re.fullmatch(names, word)), None)


def moment_unit(text: str) -> float | None:
    """The N m in a unit such as "Nmm", "kN.m" or "in-lb"."""
    word = re.sub(r"[\W_]", "", text)
    for cut in range(1, len(word)):
        for force, length in ((word[:cut], word[cut:]), (word[cut:], word[:cut])):
            # "mN" is a millinewton.
            if (newtons := force_unit(force)) and length_unit(length) and word != "mN":
                return newtons * METRES[length_unit(length)]
    return None


def cloud_size(positions: Array) -> float:
    """How far from their middle three quarters of the markers (frames, markers, 3) usually lie.

    It is in their own unit, and zero if too few are seen.
    """
    sizes = []
    for frame in positions[:: max(1, len(positions) // 9)]:
        seen = frame[np.isfinite(frame).all(axis=1) & frame.any(axis=1)]
        if len(seen) > 3:
            sizes.append(np.percentile(norm(seen - np.median(seen, axis=0)), 75))
    return float(np.median(sizes)) if sizes else 0.0


def marker_unit(positions: Array, stated: str, given: str | None, file: str, notes: Notes) -> str:
    """The unit of `positions` (frames, markers, 3): the user's, the file's, or the plausible
    one.
    """
    if given is not None:
        if not length_unit(given):
            raise InputError(f"the unit '{given}' is not one of {', '.join(METRES)}")
        return length_unit(given)
    size = cloud_size(positions)
    if unit := length_unit(stated):
        if size and not 0.002 < size * METRES[unit] < 20:
            raise InputError(
                f"says that its lengths are in {unit}, which puts its markers "
                f"{2 * size * METRES[unit]:.2g} m apart; give the true unit with --units"
            )
        return unit
    size = size or float(np.abs(positions[np.isfinite(positions)]).max(initial=0.0)) / 3
    if 5 <= size < 15:
        raise InputError("does not state its unit of length, which is unclear; give --units")
    unit = "m" if size < 5 else "cm" if size < 120 else "mm"
    notes.infer(f"{file}: lengths are taken to be in {unit}, from their size (--units)")
    return unit
