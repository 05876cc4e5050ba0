"""The floor's load on each foot, and where each frame of it comes from."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array, Indices, Mask
from natgait.core.geometry import wrench_about
from natgait.models.feet import base_coordinates
from natgait.solver.dynamics.inverse import generalized_forces
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.strides import FootEvent

# In a frame with one of these methods, a foot has no load but that of a plate.
_NO_ESTIMATE = ("measured", "none")


class Origin(IntEnum):
    """Where a foot's load comes from. It is absent in the air, and where nothing supplies it."""

    ABSENT = 0
    MEASURED = 1
    ESTIMATED = 2

    @property
    def label(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class GroundReaction:
    """The right and the left foot's `wrenches` (2, frames, 6), in ground axes about the origin.

    `contact` and `on_plate` (2, frames) say where a foot is on the floor, and where its load rests
    on a plate's. Each frame has the name of the method that gave it, or "none", and is `consistent`
    if it leaves no residual. In the frames `shared_plate`, one plate measures only the sum of both
    feet's loads.
    """

    time: Array
    wrenches: Array
    contact: Mask
    on_plate: Mask
    methods: NDArray[np.str_]
    consistent: Mask
    shared_plate: Mask
    events: tuple[FootEvent, ...] = ()

    @classmethod
    def of(
        cls,
        gait: Gait,
        wrenches: Array,
        contact: Mask,
        methods: str | NDArray[np.str_],
        consistent: bool | Mask,
        on_plate: Mask | None = None,
    ) -> "GroundReaction":
        """At the gait's frames. One method or one `consistent` stands for all of them."""
        count = len(gait.time)
        return cls(
            gait.time,
            wrenches,
            contact,
            np.zeros_like(contact) if on_plate is None else on_plate,
            np.full(count, methods),
            np.full(count, consistent),
            np.zeros(count, bool),
        )

    @cached_property
    def origin(self) -> Indices:
        """(2, frames): each load's `Origin`."""
        measured = self.on_plate & ~self.shared_plate
        estimated = self.on_plate | (self.contact & ~np.isin(self.methods, _NO_ESTIMATE))
        return np.select([measured, estimated], [Origin.MEASURED, Origin.ESTIMATED], Origin.ABSENT)

    @property
    def missing(self) -> Mask:
        """(2, frames): where a foot stands and has no load, so that its leg's moments are wrong."""
        return np.asarray(self.contact & (self.origin == Origin.ABSENT))

    def rows(self, which: Mask | Indices) -> "GroundReaction":
        first, last = self.time[which][[0, -1]]
        return replace(
            self,
            time=self.time[which],
            wrenches=self.wrenches[:, which],
            contact=self.contact[:, which],
            on_plate=self.on_plate[:, which],
            methods=self.methods[which],
            consistent=self.consistent[which],
            shared_plate=self.shared_plate[which],
            events=tuple(event for event in self.events if first <= event.time <= last),
        )


def project_onto_base_freedoms(gait: Gait, wrenches: Array) -> Array:
    """`wrenches` (feet, frames, 6) without the parts that the base joint would bear itself.

    A planar model cannot sway, so its motion says nothing of the loads across its plane.
    """
    model, state = gait.dynamics.model, gait.dynamics.state
    base = base_coordinates(model, gait.feet[0])
    if len(base) >= 6:
        return wrenches
    unloaded = generalized_forces(model, state, {})
    result = []
    for foot, load in zip(gait.feet, wrenches, strict=True):
        center = foot.point(gait.dynamics.poses, 0.5)
        units = [wrench_about(np.tile(unit, (len(center), 1)), -center) for unit in np.eye(6)]
        effects = [unloaded - generalized_forces(model, state, {foot.body: u}) for u in units]
        twists = np.stack(effects, axis=-1)[:, base]
        kept = np.linalg.pinv(twists, 1e-9) @ twists @ wrench_about(load, center)[:, :, None]
        result.append(wrench_about(kept[:, :, 0], -center))
    return np.array(result)
