"""A stored result brought back to life: its state, loads and gait as the solver's records."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from natgait.bridge.native.result_folder import Stored
from natgait.bridge.setups.external_loads import ExternalLoads
from natgait.converters.loads import load_samples, wrenches_by_body
from natgait.core.arrays import Array, Indices, Mask
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import Load, State, Table
from natgait.models.feet import SIDE_NAMES, Foot, base_coordinates
from natgait.results.cycles import feet_of
from natgait.solver.dynamics.drive import Drive
from natgait.solver.dynamics.inverse import poses_of, solve
from natgait.solver.gait.biped import Gait
from natgait.solver.signals.smoothing import differentiate


@dataclass(frozen=True, eq=False)
class Replay:
    """Everything is at the frames of the result's forces."""

    stored: Stored

    def rows(self, frames: Mask | Indices) -> "Replay":
        """The same result at only these `frames`."""
        return Replay(replace(self.stored, forces=self.stored.forces.rows(frames)))

    @property
    def time(self) -> Array:
        return self.stored.forces.time

    @cached_property
    def feet(self) -> list[Foot]:
        return feet_of(self.stored)

    @cached_property
    def state(self) -> State:
        return differentiate(self.stored.motion, self.time)

    @cached_property
    def poses(self) -> Array:
        return poses_of(self.stored.model, self.state.values)

    def _samples(self, table: Table | None) -> list[Load]:
        if table is None:
            return []
        forces = tuple(f for f in self.stored.applied if f"{f.force}x" in table.labels)
        rows = np.searchsorted(table.time, self.time - 1e-9)
        return load_samples(ExternalLoads(Path(), forces, Path()), table.rows(rows), Notes())

    def _wrenches(self, loads: list[Load]) -> dict[int, Array]:
        return wrenches_by_body(loads, self.stored.model, self.poses)

    @cached_property
    def loads(self) -> dict[int, Array]:
        """Every applied wrench (frames, 6) by its body."""
        return self._wrenches(self._samples(self.stored.loads))

    @cached_property
    def others(self) -> dict[int, Array]:
        """The applied wrenches that are not the floor's."""
        return self._wrenches(
            [x for x in self._samples(self.stored.loads) if x.name.startswith("load")]
        )

    def on_feet(self, measured: bool = False) -> Array:
        """(feet, frames, 6): the floor's loads as applied, or as `measured`."""
        loads = self._samples(self.stored.plates if measured else self.stored.loads)
        own = [
            self._wrenches(
                [x for x in loads if x.name.lstrip("0123456789") in (SIDE_NAMES[f.side], f.side)]
            )
            for f in self.feet
        ]
        return np.array([sum(part.values(), np.zeros((len(self.time), 6))) for part in own])

    def phases(self, key: str) -> Mask:
        """(feet, frames): where each foot is "on_floor", or "on_plate"."""
        found = np.zeros((2, len(self.time)), bool)
        for phase in self.stored.summary["phases"]:
            rows = (self.time > phase["start"] - 1e-9) & (self.time < phase["end"] + 1e-9)
            found[:, rows] = [[side in phase[key]] for side in SIDE_NAMES.values()]
        return found

    @cached_property
    def gait(self) -> Gait:
        model = self.stored.model
        if not self.feet or not base_coordinates(model, self.feet[0]):
            raise InputError("its model does not stand on two feet")
        return Gait(self.time, solve(model, self.state, self.others), self.feet)

    @cached_property
    def base(self) -> Mask:
        """(coordinates,): those that place the whole body, which no joint drives."""
        model, base = self.stored.model, np.zeros(len(self.stored.model.coordinate_set), bool)
        if self.feet:
            base[base_coordinates(model, self.feet[0])] = True
        else:  # A joint on the ground that both slides and turns carries a floating body.
            for span in (link.span for link in model.links if link.inboard < 0):
                base[span] = 0 < model.is_angle()[span].sum() < len(base[span]) - 1
        return base

    def drive(self, frames: Mask) -> Drive:
        model, base = self.stored.model, self.base
        on_floor = [b for foot in self.feet for b in foot.members if b in self.loads and base.any()]
        loads = {body: load[frames] for body, load in self.loads.items()}
        return Drive(
            model,
            self.stored.motion,
            self.time[frames],
            self.stored.forces.values[frames],
            loads,
            base,
            on_floor,
        )
