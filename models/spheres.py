"""The foot-ground contact model's parameters: spheres on the feet, over a level floor with Y up."""

from dataclasses import astuple, dataclass

import numpy as np

from natgait.core.arrays import Array, Vector, vector
from natgait.core.errors import InputError


@dataclass(frozen=True)
class Sphere:
    """`center` (m) is in the frame of `body`. contact_files.py gives the other units."""

    body: str
    center: Vector
    radius: float
    stiffness: float
    restitution: float
    friction: float
    stick_speed: float
    stick_stiffness: float
    stick_damping: float
    viscous: float = 0.0

    def __post_init__(self) -> None:
        row = self.row()
        if (
            not np.isfinite(row).all()
            or row[3:].min() < 0
            or self.restitution > 1
            or not self.stick_speed
        ):
            raise InputError(
                f"a sphere on {self.body} needs numbers that are not negative, a restitution of at "
                "most 1 and a stick_speed above 0"
            )

    def row(self) -> Array:
        """The numbers in the order of the fields, as the kernels take them."""
        return np.array([*self.center, *astuple(self)[2:]], dtype=float)

    @classmethod
    def of(cls, body: str, row: Array) -> "Sphere":
        return cls(body, vector(row[:3]), *row[3:].tolist())


@dataclass(frozen=True)
class ContactModel:
    """`floor` is the floor's height (m)."""

    spheres: tuple[Sphere, ...]
    floor: float = 0.0


# The least approach speed (m/s) in the damping term, which would grow without bound under it.
LEAST_APPROACH = 0.2
