"""The lengths and moment arms of many paths in many frames, and the loads of their tensions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import pose, transform_points
from natgait.core.records import GROUND
from natgait.models.forces import Force, path_of
from natgait.models.functions import Function
from natgait.models.model import Model
from natgait.models.parts import Loop, Offset
from natgait.models.paths import (
    ConditionalPathPoint,
    GeometryPath,
    MovingPathPoint,
    PathPoint,
    PathWrap,
    WrapObject,
)
from natgait.solver.dynamics.constraints import admissible_motions, coupler_basis
from natgait.solver.dynamics.jacobians import Posture, ancestor_matrix

if TYPE_CHECKING:
    from natgait.solver.kernels.path_kernel import PathArrays, PathOutputs, PathPoses

# OpenSim counts a coordinate this near (rad or m) to a conditional point's range as within it.
_RANGE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class PathKinematics:
    """`lengths` (frames, paths) in m. `moment_arms` (frames, paths, coordinates) are the
    generalized forces of a unit tension, couplers aside. `in_contact` (wraps,) marks the
    surfaces that were touched.
    """

    lengths: Array
    moment_arms: Array
    in_contact: Mask

    def speeds(self, speeds: Array) -> Array:
        """(frames, paths): how fast (m/s) the paths lengthen at the coordinates' `speeds`."""
        return np.asarray(-(self.moment_arms @ speeds[:, :, None])[:, :, 0])


@dataclass(frozen=True, eq=False)
class Paths:
    """The `paths` of a `model`."""

    model: Model
    paths: Sequence[GeometryPath]

    @classmethod
    def of(cls, model: Model, forces: Sequence[Force]) -> Self:
        """The paths of those among `forces` that have one."""
        return cls(model, [path for force in forces if (path := path_of(force))])

    def kinematics(self, posture: Posture, moment_arms: bool = True) -> PathKinematics:
        out = self._outputs(posture, np.zeros((0, 0)), moment_arms)
        self._run_kernel(posture, out)
        return PathKinematics(out.lengths, out.moment_arms, out.in_contact)

    def wrenches(self, posture: Posture, tensions: Array) -> Array:
        """(frames, bodies + 1, 6): what `tensions` (frames, paths) put on each body."""
        out = self._outputs(posture, np.require(tensions, float, ["C", "A", "W"]), False)
        self._run_kernel(posture, out)
        return out.wrenches

    def _outputs(self, posture: Posture, tensions: Array, with_arms: bool) -> "PathOutputs":
        from natgait.solver.kernels.path_kernel import PathOutputs

        (frames, n), count = posture.values.shape, len(self.paths)
        lengths, moment_arms = np.zeros((frames, count)), np.zeros((frames, count, n * with_arms))
        in_contact = np.zeros(len(self._kernel_paths.wrap), bool)
        wrenches = np.zeros((len(tensions), len(self.model.links) + 1, 6))
        return PathOutputs(lengths, moment_arms, in_contact, tensions, wrenches)

    def _run_kernel(self, posture: Posture, out: "PathOutputs") -> None:
        from natgait.solver.kernels.path_kernel import allocate_nodes, path_kinematics

        if self.paths:
            arrays = self._kernel_paths
            path_kinematics(arrays, self._kernel_poses(posture), allocate_nodes(arrays), out)

    def _axis_coordinates(self, point: MovingPathPoint) -> list[int]:
        """The coordinate whose moment arm gets the motion along each of a point's axes."""
        return [self.model.coordinate_names.index(c) if c else 0 for c, _ in point.axes]

    def _axis_slope(self, function: Function, values: Array, in_range: Mask) -> Array:
        """A moving point's derivative by its coordinate. It stops at the ends of the range."""
        return np.asarray(function.evaluate(values)[1] * in_range)

    @cached_property
    def _points(self) -> list[PathPoint]:
        return [point for path in self.paths for point in path.points]

    @cached_property
    def _moving_points(self) -> list[MovingPathPoint]:
        return [point for point in self._points if isinstance(point, MovingPathPoint)]

    @cached_property
    def _wraps(self) -> list[list[tuple[PathWrap, WrapObject]]]:
        return [self.model.active_wraps(path) for path in self.paths]

    @cached_property
    def _surfaces(self) -> list[WrapObject]:
        return list({own.name: own for wraps in self._wraps for _, own in wraps}.values())

    @cached_property
    def _surface_frames(self) -> Array:
        poses = [
            own.frame.offset.matrix() @ pose(own.translation, own.xyz_body_rotation)
            for own in self._surfaces
        ]
        return np.reshape(poses, (-1, 4, 4))

    @cached_property
    def _kernel_paths(self) -> "PathArrays":
        from natgait.solver.kernels.path_kernel import PathArrays

        def integers(values: object, *shape: int) -> np.ndarray:
            return np.array(values, np.int64).reshape(-1, *shape)

        def places(marked: list[bool]) -> np.ndarray:
            return integers(np.where(marked, np.cumsum(marked) - 1, -1))

        points, surfaces = self._points, self._surfaces
        bodies = {name: index for index, name in enumerate((*self.model.body_names, GROUND))}
        starts = np.cumsum([0, *(len(path.points) for path in self.paths)])
        drivers = [self._axis_coordinates(point) for point in self._moving_points]
        order, wraps = {surface.name: index for index, surface in enumerate(surfaces)}, []
        for own, start, stop in zip(self._wraps, starts, starts[1:], strict=False):
            for wrap, surface in own:
                first, last = start + max(wrap.range[0], 1), start + wrap.range[1]
                last = stop if wrap.range[1] < 1 else min(last, stop)
                wraps.append((order[surface.name], first - 1, last - 1))
        locations = [
            p.location
            if p.parent_frame.offset == Offset()
            else transform_points(p.parent_frame.offset.matrix(), p.location)
            for p in points
        ]
        return PathArrays(
            integers(starts),
            integers([bodies[point.parent_frame.body] for point in points]),
            np.array(locations, float).reshape(-1, 3),
            places([isinstance(point, MovingPathPoint) for point in points]),
            places([isinstance(point, ConditionalPathPoint) for point in points]),
            integers(drivers, 3),
            integers(np.cumsum([0, *(len(wraps) for wraps in self._wraps)])),
            integers(wraps, 3),
            integers([surface.shape for surface in surfaces]),
            integers([bodies[surface.frame.body] for surface in surfaces]),
            np.array([surface.size for surface in surfaces], float).reshape(-1, 3),
            np.array([surface.side for surface in surfaces], float).reshape(-1, 3),
            ancestor_matrix(self.model),
        )

    def _kernel_poses(self, posture: Posture) -> "PathPoses":
        from natgait.solver.kernels.path_kernel import PathPoses

        values, poses, index = posture.values, posture.poses, self.model.coordinate_names.index
        moving = self._moving_points
        locations, slopes = (
            np.zeros((len(values), len(moving), 3)),
            np.zeros((len(values), len(moving), 3, 3)),
        )
        for k, point in enumerate(moving):
            frame, rates = point.parent_frame.offset.matrix(), np.zeros((len(values), 3, 1))
            for axis, (name, function) in enumerate(point.axes):
                q = values[:, index(name) if name else 0]
                held = q.clip(*self.model.coordinate_set[index(name)].range) if name else q
                locations[:, k, axis] = function.evaluate(held)[0]
                rates[:, axis, 0] = self._axis_slope(function, q, q == held)
            locations[:, k] = locations[:, k] @ frame[:3, :3].T + frame[:3, 3]
            slopes[:, k] = (
                rates * (poses[:, posture.index(point.parent_frame.body), :, :3] @ frame[:3, :3]).mT
            )
        conditions = [point for point in self._points if isinstance(point, ConditionalPathPoint)]
        low, high = np.reshape([own.range for own in conditions], (-1, 2)).T
        q = values[:, [index(own.coordinate) for own in conditions]]
        present = np.ascontiguousarray(
            (q >= low - _RANGE_TOLERANCE) & (q <= high + _RANGE_TOLERANCE)
        )
        surfaces = np.ascontiguousarray(
            poses[:, self._kernel_paths.surface_body] @ self._surface_frames
        )
        return PathPoses(
            np.ascontiguousarray(poses), surfaces, posture.twists, locations, slopes, present
        )


def moment_arms(
    effects: Array, posture: Posture, loops: Sequence[Loop], coordinates: Iterable[int]
) -> list[Array]:
    """About each of the `coordinates`, the arms (frames, paths) with couplers and loops holding.

    `effects` (frames, paths, coordinates) are the generalized forces of a unit tension without
    those. A locked coordinate is freed for its own arm.
    """
    model, found = posture.model, []
    independent = ~model.is_dependent()
    basis = coupler_basis(model, posture.values, independent) if model.couplers else None
    for c in coordinates:
        if loops or not independent[c]:  # The least motion in which it takes part.
            free = model.is_free() | (independent & (np.arange(len(independent)) == c))
            own = admissible_motions(loops, posture, free)
            motion = (own @ np.linalg.pinv(own, 1e-9))[:, :, c]
            motion /= np.where(motion[:, c] > 1e-12, motion[:, c], np.inf)[:, None]
            found.append((effects @ motion[:, :, None])[:, :, 0])
        elif basis is None:
            found.append(effects[:, :, c])
        else:
            found.append((effects @ basis[:, :, independent[:c].sum(), None])[:, :, 0])
    return found
