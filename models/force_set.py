"""A model's enabled forces, sorted by what the solver does with them."""

from collections.abc import Iterable
from dataclasses import dataclass

from natgait.models.forces import Actuator, Force, Passive, PointToPointActuator
from natgait.models.muscles import Muscle


@dataclass(frozen=True, eq=False)
class Forces:
    """`controlled` are in the model's order. `unknown` are of kinds that natgait lacks."""

    controlled: tuple[Muscle | Actuator, ...] = ()
    passive: tuple[Passive, ...] = ()
    unknown: tuple[Force, ...] = ()

    @classmethod
    def of(cls, forces: Iterable[Force]) -> "Forces":
        controlled, passive, unknown = list[Muscle | Actuator](), list[Passive](), list[Force]()
        for force in forces:
            if isinstance(force, PointToPointActuator) and force.points_are_global:
                unknown.append(force)
            elif isinstance(force, Muscle | Actuator):
                controlled.append(force)
            elif isinstance(force, Passive):
                passive.append(force)
            else:
                unknown.append(force)
        return cls(tuple(controlled), tuple(passive), tuple(unknown))

    @property
    def muscles(self) -> list[Muscle]:
        return [force for force in self.controlled if isinstance(force, Muscle)]

    @property
    def actuators(self) -> list[Actuator]:
        return [force for force in self.controlled if isinstance(force, Actuator)]
