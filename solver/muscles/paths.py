"""The lengths and moment arms of many paths in many frames, and the loads of their tensions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.models.parts import Offset
from natgait.models.paths import Path, PathPoint, Surface
from natgait.solver.dynamics.jacobians import Posture, carried_by

if TYPE_CHECKING:
    from natgait.solver.kernels.path_kernel import Posed, Routes

# OpenSim counts a coordinate this near to a conditional point's range as within it.
_SLACK = 1e-5


@dataclass(frozen=True, eq=False)
class Traced:
    """`lengths` (frames, paths) in m. `arms` (frames, paths, coordinates) are the generalized
    forces of a unit tension, couplers aside. `met` (wraps,) marks the surfaces that were touched.
    """

    lengths: Array
    arms: Array
    met: Mask

    def speeds(self, speeds: Array) -> Array:
        """(frames, paths): how fast (m/s) the paths lengthen at the coordinates' `speeds`."""
        return np.asarray(-(self.arms @ speeds[:, :, None])[:, :, 0])


@dataclass(frozen=True, eq=False)
class Paths:
    """The `paths` of a `model`. They are exact, unless they are to be `as_opensim` has them."""

    model: Model
    paths: Sequence[Path]
    as_opensim: bool = False

    def trace(self, posture: Posture, arms: bool = True) -> Traced:
        return self._run(posture, np.zeros((0, 0)), arms)[0]

    def wrenches(self, posture: Posture, tensions: Array) -> Array:
        """(frames, bodies + 1, 6): what `tensions` (frames, paths) put on each body."""
        return self._run(posture, np.require(tensions, float, ["C", "A", "W"]), False)[1]

    def slips(self, posture: Posture, speeds: Array) -> Array:
        """(frames, paths): what OpenSim adds to the rate (m/s) of a path with several wraps."""
        slips = np.zeros((len(speeds), len(self.paths), len(posture.carried), 3))
        self._run(posture, np.zeros((0, 0)), False, slips)
        spins = (posture.carried * speeds[:, None]) @ posture.twists[:, :, :3]
        return np.asarray(np.einsum("fpbi,fbi->fp", slips, spins))

    def _run(
        self, posture: Posture, tensions: Array, with_arms: bool, slips: Array | None = None
    ) -> tuple[Traced, Array]:
        from natgait.solver.kernels.path_kernel import trace

        (frames, n), count = posture.values.shape, len(self.paths)
        lengths, arms = np.zeros((frames, count)), np.zeros((frames, count, n * with_arms))
        wrenches = np.zeros((len(tensions), len(self.model.links) + 1, 6))
        met = np.zeros(len(self._routes.wrap), bool)
        if count:
            trace(self._routes, self._posed(posture, slips), tensions, lengths, arms, wrenches, met)
        return Traced(lengths, arms, met), wrenches

    @cached_property
    def _points(self) -> list[PathPoint]:
        return [point for path in self.paths for point in path.points]

    @cached_property
    def _surfaces(self) -> list[Surface]:
        return list(dict.fromkeys(wrap.surface for path in self.paths for wrap in path.wraps))

    @cached_property
    def _surface_frames(self) -> Array:
        return np.reshape([surface.frame.matrix() for surface in self._surfaces], (-1, 4, 4))

    @cached_property
    def _routes(self) -> "Routes":
        from natgait.solver.kernels.path_kernel import Routes

        def whole(values: object, *shape: int) -> np.ndarray:
            return np.array(values, np.int64).reshape(-1, *shape)

        def places(marked: list[bool]) -> np.ndarray:
            return whole(np.where(marked, np.cumsum(marked) - 1, -1))

        points, surfaces, names = self._points, self._surfaces, self.model.coordinate_names
        bodies = {name: index for index, name in enumerate((*self.model.body_names, GROUND))}
        starts = np.cumsum([0, *(len(path.points) for path in self.paths)])
        drivers = [[names.index(c) if c else 0 for c, _ in p.moves] for p in points if p.moves]
        if self.as_opensim:  # It credits all three axes to the first one's coordinate.
            first = (next((c for c, _ in p.moves if c), names[0]) for p in points if p.moves)
            drivers = [[names.index(name)] * 3 for name in first]
        order = {surface: index for index, surface in enumerate(surfaces)}
        wraps = [
            (order[wrap.surface], start + wrap.first, start + wrap.last)
            for path, start in zip(self.paths, starts, strict=False)
            for wrap in path.wraps
        ]
        locations = [
            p.location if p.frame == Offset() else (p.frame.matrix() @ (*p.location, 1))[:3]
            for p in points
        ]
        return Routes(
            whole(starts),
            whole([bodies[point.body] for point in points]),
            np.array(locations, float).reshape(-1, 3),
            places([bool(point.moves) for point in points]),
            places([point.condition is not None for point in points]),
            whole(drivers, 3),
            whole(np.cumsum([0, *(len(path.wraps) for path in self.paths)])),
            whole(wraps, 3),
            whole([surface.shape for surface in surfaces]),
            whole([bodies[surface.body] for surface in surfaces]),
            np.array([surface.size for surface in surfaces], float).reshape(-1, 3),
            np.array([surface.side for surface in surfaces], float).reshape(-1, 3),
            carried_by(self.model),
            self.as_opensim,
        )

    def _posed(self, posture: Posture, slips: Array | None) -> "Posed":
        from natgait.solver.kernels.path_kernel import Posed

        values, poses, index = posture.values, posture.poses, self.model.coordinate_names.index
        moving = [point for point in self._points if point.moves]
        locations, slopes = (
            np.zeros((len(values), len(moving), 3)),
            np.zeros((len(values), len(moving), 3, 3)),
        )
        for place, point in enumerate(moving):
            frame, rates = point.frame.matrix(), np.zeros((len(values), 3, 1))
            for axis, (name, function) in enumerate(point.moves):
                q = values[:, index(name) if name else 0]
                # A point stops at the end of its coordinate's range. OpenSim's slope goes on.
                held = q.clip(*self.model.coordinate_set[index(name)].range) if name else q
                locations[:, place, axis], slope, _ = function.evaluate(held)
                rates[:, axis, 0] = (
                    function.evaluate(q)[1] if self.as_opensim else slope * (q == held)
                )
            locations[:, place] = locations[:, place] @ frame[:3, :3].T + frame[:3, 3]
            slopes[:, place] = (
                rates * (poses[:, posture.index(point.body), :, :3] @ frame[:3, :3]).mT
            )
        conditions = [point.condition for point in self._points if point.condition]
        low, high = np.reshape([own[1:] for own in conditions], (-1, 2)).T
        q = values[:, [index(own[0]) for own in conditions]]
        present = np.ascontiguousarray((q >= low - _SLACK) & (q <= high + _SLACK))
        surfaces = np.ascontiguousarray(poses[:, self._routes.carrier] @ self._surface_frames)
        return Posed(
            np.ascontiguousarray(poses),
            surfaces,
            posture.twists,
            locations,
            slopes,
            present,
            np.zeros((0,) * 4) if slips is None else slips,
        )
