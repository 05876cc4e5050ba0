"""The inverse and the forward approach to identifying contact spheres (Pamies-Vila 2012, 6.2).

The first evaluates the spheres in the measured motion, and the second simulates one foot on them.

The spheres stay inside the sole, a quarter of them on the forefoot, and their parameters within the
published ranges. The error on a step that is left out of the fit is no independent test, because
that step's motion is adjusted towards an estimate of its own load.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Mask, cross, runs
from natgait.core.errors import InputError
from natgait.core.geometry import xyz_angles
from natgait.core.least_squares import DAMPINGS, levenberg_marquardt
from natgait.core.records import Table
from natgait.models.builtin.full_body import free_joint, joint_values
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.models.parts import Offset
from natgait.models.spheres import ContactModel, Sphere
from natgait.solver.contact.identification import (
    WEIGHTS,
    WIDE_BOUNDS,
    SphereLayout,
    minimize_in_unit_cube,
)
from natgait.solver.dynamics.forward import FloorContact, build_plant, toe_gains
from natgait.solver.dynamics.simulation_inputs import SimulationInputs
from natgait.solver.gait.biped import Gait, walking_axes_transform
from natgait.solver.gait.events import floor_heights

# The Kalman filter's process noise on a foot, for each kilogram of the body: force, then moment.
_FOOT_NOISE = (0.1, 0.01)
# Errors of the simulated foot that were chosen to cost as much as an NRMSE of 1.
_POSITION_SCALE = 0.06  # m
_ANGLE_SCALE = 0.1  # rad
# Bristle friction depends on its history, so every window starts about one stance (s) early.
LEAD_TIME = 0.7


@dataclass(frozen=True)
class SearchSettings:
    spheres: int = 4
    weights: Sequence[float] = WEIGHTS
    evaluations: int = 12000
    seed: int = 0
    progress: Callable[[float], None] | None = None


def level_floor(gait: Gait, standing: Mask) -> float:
    """The floor's height (m). Within 5 cm it is taken as zero, as a model's sole is less sure."""
    if gait.up[1] < 0.999:
        raise InputError("contact spheres need a model whose gravity points down its Y axis")
    if not standing.any():
        raise InputError("no foot is ever on the floor")
    found = float(np.median(floor_heights(gait, standing)[standing]))
    return 0.0 if abs(found) < 0.05 else found


def first_cycle(gait: Gait, standing: Mask) -> slice:
    """The first whole gait cycle, or else the first two seconds."""
    for swings in (runs(~foot) for foot in standing):
        edges = [run.start for run in swings if run.start > 0]
        if len(edges) > 1:
            return slice(edges[0], edges[1] + 1)
    return slice(0, gait.frames(2.0))


class PrescribedMotion:
    """The spheres' loads on feet that move as measured."""

    def __init__(
        self, gait: Gait, bodies: Sequence[int], sides: Sequence[int], floor: float
    ) -> None:
        poses, rates = (
            part[:, list(bodies)].swapaxes(0, 1)
            for part in (gait.dynamics.poses, gait.dynamics.pose_rates)
        )
        spin = cross(poses[..., :3].swapaxes(2, 3), rates[..., :3].swapaxes(2, 3)).sum(axis=2) / 2
        twists = np.concatenate([spin, rates[..., 3] - cross(spin, poses[..., 3])], axis=2)
        self.motion = (poses, twists, gait.belt_velocities[list(sides)])
        self._sides, self._floor = np.array(sides, np.int64), floor
        self._step = float(gait.time[1] - gait.time[0])

    def loads(self, rows: Array, frames: slice = slice(None)) -> Array:
        """(sets, feet, frames, 6), for `Sphere.row`s (sets, spheres, 11)."""
        from natgait.solver.kernels.sphere_kernel import prescribed_motion_loads

        poses, twists, belts = (np.ascontiguousarray(part[:, frames]) for part in self.motion)
        motion, loads = (poses, twists, belts), np.zeros((len(rows), 2, poses.shape[1], 6))
        prescribed_motion_loads(
            np.ascontiguousarray(rows), self._sides, *motion, self._floor, self._step, loads
        )
        return loads


def pelvis_wrench_transform(gait: Gait, floor: float) -> Array:
    """(frames, 6, 6): takes a wrench to walking axes, about the floor's point under the pelvis."""
    point = gait.dynamics.joint_centers[:, gait.root] * (1, 0, 1) + (0, floor, 0)
    return walking_axes_transform(gait, point)


def error_scales(gait: Gait, target: Array, weights: Sequence[float]) -> Array:
    """(6,): factors that make the sum of the squared errors that of the weighted NRMSEs."""
    if np.isinf(gait.feet[0].breadth):
        weights = np.multiply(weights, (1, 1, 0, 0, 0, 1)).tolist()
    ranges = np.maximum(np.ptp(target, axis=0), 0.005 * gait.weight)
    return np.asarray(np.array(weights) / ranges / np.sqrt(len(target)))


def fit_inverse(
    gait: Gait, standing: Mask, frames: slice, search: SearchSettings
) -> tuple[ContactModel, Array]:
    """The spheres that best give the whole body's wrench in `frames`, and their loads in all."""
    layout = SphereLayout(gait.dynamics.model, gait.feet, search.spheres, WIDE_BOUNDS)
    floor = level_floor(gait, standing)
    motion = PrescribedMotion(gait, layout.bodies, layout.sides.tolist(), floor)
    transform = pelvis_wrench_transform(gait, floor)[frames]
    target = np.einsum("fij,fj->fi", transform, gait.required_wrench[frames])
    scales = error_scales(gait, target, search.weights)
    lead = min(frames.start, gait.frames(LEAD_TIME))
    run, swinging = slice(frames.start - lead, frames.stop), ~standing[:, frames]

    def residuals(points: Array) -> Array:
        loads = motion.loads(layout.rows(points), run)[:, :, lead:]
        errors = (
            (transform @ loads.sum(axis=1).transpose(1, 2, 0)).transpose(2, 0, 1) - target
        ) * scales
        swing_forces = (
            loads[:, :, :, 1][:, swinging] * scales[1]
        )  # A swinging foot must bear nothing.
        return np.hstack([errors.reshape(len(points), -1), swing_forces])

    best = minimize_in_unit_cube(
        residuals, layout.start(), search.evaluations, search.seed, search.progress
    )
    return ContactModel(layout.spheres(best), floor), motion.loads(layout.rows(best[None]))[0]


def distribute_residual(gait: Gait, standing: Mask, loads: Array) -> Array:
    """The `loads` on standing feet, plus what they lack of the required wrench.

    That residual is shared in proportion to the feet's vertical forces.
    """
    loads = loads * standing[:, :, None]
    sizes = (loads[:, :, 1] + 1e-6) * standing
    shares = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    return np.asarray(loads + shares[:, :, None] * (gait.required_wrench - loads.sum(axis=0)))


class IsolatedFoot:
    """One foot, cut off at the ankle and driven by its wrench there, with the Kalman filter."""

    def __init__(
        self, gait: Gait, foot: Foot, supports: Array, forces: Array, frames: slice, floor: float
    ) -> None:
        from natgait.solver.kernels.program import lower

        whole, dynamics = gait.dynamics.model, gait.dynamics
        members = whole.subtree(foot.body)
        links = [whole.links[body] for body in members]
        frame = Offset(links[0].center, xyz_angles(foot.sole))
        root = replace(free_joint("foot", links[0].body.name), child_frame=frame)
        self.model = Model(
            "foot",
            tuple(k.body for k in links),
            (root, *(k.joint for k in links[1:])),
            gravity=whole.gravity,
        )
        alone = Model("", (links[0].body,), (root,))
        placed = (dynamics.poses[:, foot.body] @ frame.matrix())[:, None]
        values = joint_values(alone, placed, np.zeros((len(placed), 6)))
        values[:, :3] = np.unwrap(values[:, :3], axis=0)
        rest = [whole.coordinate_names.index(name) for name in self.model.coordinate_names[6:]]
        motion = Table(
            gait.time,
            self.model.coordinate_names,
            np.hstack([values, dynamics.state.values[:, rest]]),
        )
        torques = np.hstack([0 * values, forces[:, rest]])[frames]
        base = np.arange(len(motion.labels)) < 6
        self.inputs = SimulationInputs(
            self.model,
            motion,
            gait.time[frames],
            torques,
            {0: supports[frames, foot.body]},
            base,
            exact=False,
            as_couples=False,
        )
        self.reference = self.inputs.state(self.inputs.time)
        self._series = self.inputs.series(slice(None), self.inputs.time)
        self._noise = (
            whole.mass * np.where(self.model.is_angle(), *_FOOT_NOISE[::-1])[self.inputs.free]
        )
        self._gains = toe_gains(self.model, [0], whole.mass) * self.inputs.free
        side = "rl".index(foot.side)
        self._program, self._side = lower(self.model)[0], side
        self._floor = FloorContact(
            ContactModel((), floor), (), gait.belt_velocities[:, frames].mean(axis=1)
        )

    def run(self, spheres: Sequence[Sphere]) -> tuple[Array, Array]:
        """The coordinates and the contact wrench in each frame; NaN from where the run fails."""
        from natgait.solver.kernels.forward_kernel import allocate_workspace
        from natgait.solver.kernels.integrators import trapezoidal

        n, size = len(self.model.coordinate_set), 2 * len(self._noise)
        floor = replace(
            self._floor,
            contact=replace(self._floor.contact, spheres=tuple(spheres)),
            feet=[self._side] * len(spheres),
        )
        plant = build_plant(self.model, self.inputs.free, [0], self._gains, floor)
        x = np.array(self.reference)[:, 0].copy()
        records = np.zeros((len(self.inputs.time), 3 * n + 12))
        records[0, :n] = x[0]
        arguments = (
            self._program,
            plant,
            allocate_workspace(self._program, plant),
            x,
            np.diff(self.inputs.time),
            self._series,
            records[1:],
        )
        try:
            done = trapezoidal(*arguments, 1e-3, 1e-8, self._noise, np.zeros((size, size)))
        except np.linalg.LinAlgError:
            done = 0
        records[done + 1 :] = np.nan
        return records[:, :n], records[:, 3 * n + 6 * self._side :][:, :6]


def fit_forward(
    gait: Gait,
    isolated: IsolatedFoot,
    foot: Foot,
    plate: Array,
    frames: slice,
    search: SearchSettings,
    start: Array,
) -> Array:
    """The layout's point at which the `isolated` foot best reproduces its `plate` (frames, 6) and
    its motion. The search begins at the point `start`.
    """
    from threadpoolctl import threadpool_limits

    layout = SphereLayout(gait.dynamics.model, [foot], search.spheres)
    ankle = foot.ankle(gait.dynamics.poses)
    transform = walking_axes_transform(gait, ankle)[frames]
    target = np.einsum("fij,fj->fi", transform, plate[frames])
    scales = error_scales(gait, target, search.weights)
    motion_scales = np.repeat([_ANGLE_SCALE, _POSITION_SCALE], 3) * np.sqrt(len(target))

    def residuals_at(point: Array) -> Array:
        values, loads = isolated.run(layout.spheres(point))
        errors = (np.einsum("fij,fj->fi", transform, loads) - target) * scales
        motion_errors = (values - isolated.reference.values)[:, :6] / motion_scales
        return np.asarray(np.nan_to_num(np.append(errors, motion_errors), nan=0.5).clip(-1, 1))

    used = 0

    def residuals(points: Array) -> Array:
        nonlocal used
        used += len(points)
        if search.progress:
            search.progress(min(used / search.evaluations, 1.0))
        return np.array(list(threads.map(residuals_at, points)))

    steps = search.evaluations // (len(start) + len(DAMPINGS))
    cube = np.outer([0, 1], np.ones(len(start)))
    with ThreadPoolExecutor(os.cpu_count()) as threads, threadpool_limits(1, "blas"):
        return levenberg_marquardt(residuals, start, steps, 2e-3, 0.003, cube)
