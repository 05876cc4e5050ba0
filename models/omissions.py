"""Warning of the parts of an imported model that natgait's dynamics leave out."""

from collections.abc import Sequence

from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.models.parts import Role, Unmodelled


def warn_of_unmodelled(model: Model, notes: Notes) -> None:
    """Name what would change the net joint loads. Muscles are rightly no part of those."""
    parts = model.source.unmodelled if model.source else ()
    warn_of_unloaded_constraints(parts, notes)
    if passive := [part for part in parts if part.role is Role.FORCE]:
        notes.warn(
            "forces-not-modelled",
            f"the passive forces {named(passive)} are not modelled; the joint loads include "
            "their share",
            "Take their share off if you need the active moments alone",
            grade=Grade.MINOR,
        )


def warn_of_unloaded_constraints(parts: Sequence[Unmodelled], notes: Notes) -> None:
    if loops := [part for part in parts if part.role is Role.CONSTRAINT]:
        notes.warn(
            "constraints-unloaded",
            f"the constraints {named(loops)} carry no load in inverse dynamics, here as in OpenSim",
            "Do not rely on the loads of joints inside those loops",
        )


def named(parts: Sequence[Unmodelled]) -> str:
    return listing((f"{part.name} ({part.type})" for part in parts), 6)
