"""Muscle paths as OpenSim 4.6 computes them, where that departs from exact geometry."""

from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.models.functions import Function
from natgait.models.paths import MovingPathPoint
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.paths import Paths

if TYPE_CHECKING:
    from natgait.solver.kernels.path_kernel import PathOutputs


class OpenSimPaths(Paths):
    """`Paths` with OpenSim's moving points, and with the wrapping of `path_kernel.py`."""

    def wrap_speed_errors(self, posture: Posture, speeds: Array) -> Array:
        """(frames, paths): what OpenSim adds to the rate (m/s) of a path with several wraps."""
        errors = np.zeros((len(speeds), len(self.paths), len(posture.ancestors), 3))
        self._run_kernel(posture, self._outputs(posture, np.zeros((0, 0)), False), errors)
        angular_velocities = (posture.ancestors * speeds[:, None]) @ posture.twists[:, :, :3]
        return np.asarray(np.einsum("fpbi,fbi->fp", errors, angular_velocities))

    def _run_kernel(
        self, posture: Posture, out: "PathOutputs", speed_errors: Array | None = None
    ) -> None:
        from natgait.solver.kernels.path_kernel import allocate_nodes
        from natgait.validation.opensim_tools.path_kernel import opensim_path_kinematics

        if self.paths:
            arrays, poses = self._kernel_paths, self._kernel_poses(posture)
            speed_errors = np.zeros((0,) * 4) if speed_errors is None else speed_errors
            opensim_path_kinematics(arrays, poses, allocate_nodes(arrays), out, speed_errors)

    def _axis_coordinates(self, point: MovingPathPoint) -> list[int]:
        """OpenSim credits all three axes to the coordinate of the first that has one."""
        names = self.model.coordinate_names
        return [next((names.index(c) for c, _ in point.axes if c), 0)] * 3

    def _axis_slope(self, function: Function, values: Array, in_range: Mask) -> Array:
        """OpenSim's derivative goes on beyond the coordinate's range, where the point stops."""
        return function.evaluate(values)[1]
