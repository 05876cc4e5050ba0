"""The class that natgait has for each of OpenSim's."""

from natgait.models import components, constraints, forces, muscles, paths
from natgait.models.components import Component

# A class that others derive from is no class of OpenSim's, with these exceptions.
_CONCRETE_BASES = (paths.PathPoint, constraints.PointConstraint)
_CLASSES = {
    name: kind
    for module in (components, constraints, forces, muscles, paths)
    for name, kind in vars(module).items()
    if isinstance(kind, type)
    and issubclass(kind, Component)
    and (kind in _CONCRETE_BASES or not kind.__subclasses__())
} | {"ActivationCoordinateActuator": forces.CoordinateActuator}


def component_class(name: str) -> type[Component]:
    """Of any other muscle the common properties are known, and of anything else only its name."""
    if name in _CLASSES:
        return _CLASSES[name]
    if name.endswith("Controller"):
        return components.Controller
    return muscles.Muscle if "Muscle" in name else forces.Unmodelled
