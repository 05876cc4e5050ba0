"""What a C3D file says of its subject. No standard names these parameters, or their units."""

import re

from natgait.bridge.c3d.parameters import Parameters
from natgait.core.capture import Subject
from natgait.core.notes import Notes
from natgait.core.units import METRES, POUND, length_unit

_GROUPS = ("PROCESSING:", "SUBJECT:", "SUBJECTS:")
_KILOGRAMS = {r"kgs?|kilo\w*": 1.0, r"lb[sfm]?|pounds?": POUND, r"n|newtons?": 1 / 9.80665}
# A stored mass (kg) is accepted from a newborn's to the heaviest adult's.
_MIN_MASS = 2
_MAX_MASS = 300
# Above this body mass index (kg/m²) a weight may be in pounds, which turn an ordinary 21 into 46.
_MAX_BMI = 45


def read_subject(params: Parameters, name: str, notes: Notes) -> Subject:
    measures, units = {}, {}
    for key in (k for k in params.values if k.startswith(_GROUPS) and len(params.numbers(k)) == 1):
        label, group = key.partition(":")[2].lower(), key.partition(":")[0]
        beside = (params.string(key + end) for end in ("_UNITS", "_UNIT", "UNITS", "UNIT"))
        measures[label] = params.number(key)
        units[label] = " ".join(
            [*beside, params.descriptions.get(key, ""), *params.strings(f"{group}:UNITS")[:2]]
        )
    labels = [label.lower() for label in params.strings("SUBJECT:LABELS")]
    measures |= dict(zip(labels, params.numbers("SUBJECT:VALUES").tolist(), strict=False))
    units |= dict(zip(labels, params.strings("SUBJECT:UNITS"), strict=False))
    sex = (
        params.string("SUBJECT:SEX")
        or params.string("SUBJECT:GENDER")
        or params.string("PROCESSING:SEX")
    )
    height = _height_in_metres(measures.get("height", 0.0), units.get("height", ""))
    masses = (
        _mass_in_kilograms(measures.get(key, 0.0), units.get(key, ""), height, name, notes)
        for key in ("bodymass", "mass", "weight")
    )
    return Subject(
        next((mass for mass in masses if _MIN_MASS < mass < _MAX_MASS), None),
        height,
        {"m": "male", "f": "female", "w": "female"}.get(sex[:1].lower()),
        measures,
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


def _height_in_metres(value: float, unit: str) -> float | None:
    # In a description, "in" is a preposition unless it comes last.
    words = [word for word in _words(unit)[:-1] if word != "in"] + _words(unit)[-1:]
    stated = [METRES[length_unit(word)] for word in words if length_unit(word)]
    heights = (value * metres for metres in (*stated, 1, 0.01, 0.001))
    return next((round(metres, 9) for metres in heights if 0.5 < metres < 2.5), None)


def _mass_in_kilograms(
    value: float, unit: str, height: float | None, name: str, notes: Notes
) -> float:
    for word in _words(unit):
        for pattern, kilograms in _KILOGRAMS.items():
            if re.fullmatch(pattern, word):
                return value * kilograms
    if height and _MIN_MASS < value < _MAX_MASS and value / height**2 > _MAX_BMI:
        notes.warn(
            "mass-unit",
            f"{name} stores a weight of {value:g} with no unit, which is very much for "
            f"{height:.2f} m if it is in kg, as it is taken to be",
            f"If it is in pounds, give --mass {value * POUND:.1f}",
        )
    return value
