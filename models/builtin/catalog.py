"""The built-in models by name."""

from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.models.builtin.anthropometry import Sex, inertia_table
from natgait.models.builtin.full_body import full_body, typical_shape
from natgait.models.builtin.planar import PLANAR, planar_body
from natgait.models.builtin.segmented_foot import FootShape, legs_and_feet, with_segmented_feet
from natgait.models.model import Model

# The bodies whose motion is projected onto their constraints, as in Pamies-Vila (2012).
PROJECTION_MODELS = ("full-body", *PLANAR)
# The bodies with multi-segment feet.
SEGMENTED_FOOT_MODELS = ("foot", "full-body-feet")
BUILT_IN = (*PROJECTION_MODELS, *SEGMENTED_FOOT_MODELS)
# The bounds of a person's mass (kg) and height (m), wide enough to refuse only another unit.
_MIN_MASS = 2
_MAX_MASS = 400
_MIN_HEIGHT = 0.4
_MAX_HEIGHT = 2.8


def check_subject(mass: float | None, height: float | None, sex: str | None) -> Sex | None:
    """Refuse a mass (kg) or a height (m) in another unit; return the sex in full."""
    if mass is not None and not _MIN_MASS < mass < _MAX_MASS:
        raise InputError(f"a mass of {mass:g} is not a person's, in kilograms")
    if height is not None and not _MIN_HEIGHT < height < _MAX_HEIGHT:
        raise InputError(f"a height of {height:g} is not a person's, in metres")
    if sex is None:
        return None
    if sex.lower() not in ("f", "m", "female", "male"):
        raise InputError(f"sex is '{sex}'; the inertia tables are for 'female' and 'male'")
    return "female" if sex.lower()[0] == "f" else "male"


def typical_model(
    name: str, mass: float | None, height: float | None, sex: str | None, notes: Notes
) -> Model:
    """A built-in model with average proportions."""
    table = inertia_table(check_subject(mass, height, sex))
    if mass is None or height is None:
        mass, height = mass or 70.0, height or 1.75
        notes.infer(f"the model is sized to {mass:g} kg and {height:g} m (--mass, --height)")
    full = full_body(typical_shape(height, table), mass, table)
    if name in SEGMENTED_FOOT_MODELS:
        # The reference subject of Malaquias (2013) has a foot of 27 cm at 177 cm.
        feet = [FootShape.typical(side, 27 / 177 * height) for side in "rl"]
        return (
            legs_and_feet(feet, height, mass) if name == "foot" else with_segmented_feet(full, feet)
        )
    return planar_body(full, name) if name in PLANAR else full
