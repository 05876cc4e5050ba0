"""Warning of the parts of an imported model that natgait's dynamics leave out."""

from natgait.core.diagnostics import Grade
from natgait.core.notes import Notes
from natgait.models.components import Component, list_components, outline
from natgait.models.forces import Unmodelled
from natgait.models.model import Model
from natgait.models.muscles import Muscle


def unmodelled_components(model: Model) -> list[Component]:
    """The enabled components that no analysis of natgait's takes into account in full."""
    others = (*model.force_set, *model.constraint_set, *model.wrap_objects)
    lacking = [part for part in others if isinstance(part, Unmodelled) or type(part) is Muscle]
    return [part for part in (*lacking, *model.controller_set) if part.enabled]


def warn_of_unmodelled(model: Model, notes: Notes) -> None:
    """Name what would change the net joint loads. Muscles are rightly no part of those."""
    warn_of_unloaded_constraints(model, notes)
    if passive := [f for f in outline(model.force_set) if f.enabled and not f.is_actuator]:
        notes.warn(
            "forces-not-modelled",
            f"the passive forces {list_components(passive)} are not modelled; the joint loads "
            "include their share",
            "Take their share off if you need the active moments alone",
            grade=Grade.MINOR,
        )


def warn_of_unloaded_constraints(model: Model, notes: Notes) -> None:
    if loops := [part for part in outline(model.constraint_set) if part.enabled]:
        notes.warn(
            "constraints-unloaded",
            f"the constraints {list_components(loops)} carry no load in inverse dynamics, here as "
            "in OpenSim",
            "Do not rely on the loads of joints inside those loops",
        )
