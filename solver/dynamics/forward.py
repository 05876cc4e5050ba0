"""Forward dynamics of a Model: the entry to its kernels and integrators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import transform_points, wrench_about
from natgait.core.records import Loads, State
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.models.spheres import ContactModel
from natgait.solver.dynamics.couplers import coupled_values, enforce
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.dynamics.simulation_inputs import SimulationInputs

if TYPE_CHECKING:
    from natgait.solver.kernels.forward_kernel import Plant

INTEGRATORS = ("adaptive", "trapezoid")
CONTROLS = ("none", "pd", "segment-pd", "ekf")
FORMS = ("matrix-r", "explicit")

_GAIN = 400.0  # N/m or N m/rad for each kilogram (Pamies-Vila 2012, section 4.7)
_SEGMENT_DERIVATIVE_TIME = 2.5e-5  # s, from the same section
_DERIVATIVE_TIME = 2.5e-3  # s. `pd` has a hundred times that damping.
# The next three were chosen to keep a body walking on contact spheres with little help. The gains
# are for each kilogram of the whole body.
_LEG_GAIN = 60.0  # N m/rad, the least stiffness of a leg's joint
# The pelvis's stiffness (first row) and damping, for translation (first column) and rotation.
_PELVIS_GAINS = np.array([(10.0, 9.0), (1.0, 0.2)])
_SPHERE_DAMPING = 4  # A factor on every joint's damping.
# The Kalman filter's process noise for each kilogram, on the base and in the joints. The base's is
# small, so that the filter corrects the motion through the joints.
_PROCESS_NOISE = (0.003, 0.3)
# An angle (rad) or a position (m) this far from the reference no longer resembles the trial.
_DIVERGENCE_LIMITS = (1.0, 0.5)
_CHUNK_FRAMES = 20  # Inputs are prepared for so many frames at a time, since a run may end early.


@dataclass(frozen=True)
class SimulationSettings:
    """The controller, integrator and formulation. `step` (s) is that of the trapezoidal rule."""

    control: str = "none"
    integrator: str = "adaptive"
    form: str = "matrix-r"
    step: float = 1e-3
    loops: Sequence[Loop] = ()

    @property
    def tolerance(self) -> float:
        """The local error (rad or m). With no controller, each digit prolongs a run by about 0.05
        s.
        """
        if self.form == "explicit":
            return 1e-9
        return 1e-14 if self.control == "none" else 1e-10


@dataclass(frozen=True, eq=False)
class FloorContact:
    """Contact spheres in place of the feet's loads, with each one's foot and belt velocity."""

    contact: ContactModel = field(default_factory=lambda: ContactModel(()))
    feet: Sequence[int] = ()
    belts: Array = field(default_factory=lambda: np.zeros((2, 3)))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A simulation at the inputs' frames, up to where it ended.

    `effort` is the controller's generalized force, and `loads` (feet, frames, 6) are the spheres'.
    """

    time: Array
    values: Array
    speeds: Array
    effort: Array
    loads: Array
    diverged: bool


def build_plant(
    model: Model, free: Mask, loaded: Sequence[int], gains: Array, floor: FloorContact
) -> "Plant":
    from natgait.solver.kernels.forward_kernel import Plant
    from natgait.solver.kernels.program import lower

    frames, spheres = lower(model)[1], floor.contact.spheres
    sphere_bodies = np.array([model.body_names.index(sphere.body) for sphere in spheres], np.int64)
    rows = np.reshape([sphere.row() for sphere in spheres], (-1, 11))
    rows[:, :3] = transform_points(frames[sphere_bodies], rows[:, :3])
    anchors = transform_points(
        frames[list(loaded)], np.reshape([model.links[b].center for b in loaded], (-1, 3))
    )
    feet = np.array(floor.feet, np.int64)
    return Plant(
        np.flatnonzero(free).astype(np.int64),
        np.array(loaded, np.int64),
        np.ascontiguousarray(anchors),
        np.ascontiguousarray(gains),
        sphere_bodies,
        feet,
        rows,
        np.ascontiguousarray(floor.belts[feet]),
        float(floor.contact.floor),
        np.zeros((2, len(model.links))),
    )


def accelerations(
    model: Model, values: Array, speeds: Array, forces: Array, loads: Loads, free: Mask
) -> Array:
    """z'' (frames, coordinates) under generalized `forces` and `loads`; zero where not `free`."""
    from natgait.solver.kernels import forward_kernel
    from natgait.solver.kernels.jit import run_in_parallel
    from natgait.solver.kernels.program import lower

    program = lower(model)[0]
    plant = build_plant(model, free, list(loads), np.zeros((2, values.shape[1])), FloorContact())
    local = []
    if loads:
        poses = body_poses(model, coupled_values(model, values))
        local = [
            wrench_about(load, transform_points(poses[:, b], model.links[b].center))
            for b, load in loads.items()
        ]
    wrenches, out = np.hstack([values[:, :0], *local]), np.empty(values.shape)
    given = [np.require(x, float, ["C", "A", "W"]) for x in (values, speeds, forces, wrenches)]

    def work(rows: slice) -> None:
        own = [array[rows] for array in (*given, out)]
        forward_kernel.accelerations(
            program, plant, forward_kernel.allocate_workspace(program, plant), *own
        )

    run_in_parallel(work, len(out))
    return out


def controller_gains(inputs: SimulationInputs, on_spheres: bool) -> Array:
    """(2, coordinates): stiffness and damping, in proportion to the mass that each joint moves."""
    model = inputs.model
    moved = [
        sum(model.links[b].body.mass for b in model.subtree(body))
        for body in range(len(model.links))
    ]
    stiffness = _GAIN * np.repeat(moved, [len(link.joint.coordinates) for link in model.links])
    if on_spheres:
        for body in {b for foot in inputs.feet for b in (*model.path(foot), *model.subtree(foot))}:
            span = model.links[body].span
            stiffness[span] = stiffness[span].clip(min=_LEG_GAIN * model.mass)
    gains = np.array([stiffness, _DERIVATIVE_TIME * stiffness]) * inputs.free
    if on_spheres:
        gains[1] *= _SPHERE_DAMPING
        gains[:, inputs.base] = model.mass * _PELVIS_GAINS[:, 1 * model.is_rotation()[inputs.base]]
    return np.asarray(gains)


def toe_gains(model: Model, feet: Sequence[int], mass: float) -> Array:
    """(2, coordinates): stiffness and damping of the joints inside the `feet`, for a body's `mass`.

    Their torques lack the floor's load, which acts on the hindfoot, so they could not bear spheres.
    """
    gains = np.zeros((2, len(model.coordinate_set)))
    for body in (b for foot in feet for b in model.subtree(foot) if b != foot):
        gains[:, model.links[body].span] = (
            _LEG_GAIN * mass * np.array([[1], [_SPHERE_DAMPING * _DERIVATIVE_TIME]])
        )
    return gains


def _with_segment_gains(plant: "Plant", inputs: SimulationInputs) -> "Plant":
    """The controller of Pamies-Vila (2012, section 4.7): on the root's place and on each segment's
    own angles, in proportion to that segment's mass.
    """
    model = inputs.model
    masses = np.array([link.body.mass for link in model.links])
    segment_gains = _GAIN * np.outer([1, _SEGMENT_DERIVATIVE_TIME], masses)
    gains = segment_gains[:, :1] * (inputs.base & inputs.free & ~model.is_rotation())
    return plant._replace(segment_gains=segment_gains + 1e-300, gains=gains)


def dop853_tableau() -> Array:
    """The tableau as `integrators.adaptive` takes it."""
    from scipy.integrate import DOP853

    method = vars(DOP853)
    rows = np.vstack([method["A"], method["B"], method["E5"][:12], method["E3"][:12]])
    return np.column_stack([rows, np.append(method["C"], np.zeros(3))])


def simulate(
    inputs: SimulationInputs,
    settings: SimulationSettings,
    floor: FloorContact | None = None,
    progress: Callable[[float], None] | None = None,
) -> Trajectory:
    """Integrate from the inputs' first frame to their last, or until the run diverges."""
    from natgait.solver.kernels import integrators
    from natgait.solver.kernels.forward_kernel import allocate_workspace
    from natgait.solver.kernels.program import lower

    model, time, n = inputs.model, inputs.time, len(inputs.model.coordinate_set)
    reference = enforce(model, inputs.reference(time))
    gains = controller_gains(inputs, floor is not None) * (settings.control == "pd")
    if floor is not None and settings.control == "ekf":
        gains = toe_gains(model, inputs.feet, model.mass) * inputs.free
    plant = build_plant(model, inputs.free, inputs.loaded_bodies, gains, floor or FloorContact())
    program = lower(model)[0]
    plant = plant._replace(assembled=settings.control == "ekf")
    if settings.control == "segment-pd":
        plant = _with_segment_gains(plant, inputs)
    work, x = allocate_workspace(program, plant), np.array(reference)[:, 0]
    x[1], x[2] = x[1] * (inputs.free | model.is_dependent()), 0.0
    noise = (
        model.mass * np.where(inputs.base, *_PROCESS_NOISE)[inputs.free]
        if settings.control == "ekf"
        else np.zeros(0)
    )
    covariance, guess = np.zeros((2 * len(noise),) * 2), np.array([settings.step])

    if settings.form == "explicit":
        from natgait.solver.dynamics.baumgarte import Baumgarte

        explicit = Baumgarte(model, inputs.free, inputs.loaded_bodies, gains, settings.loops, x)
    records = np.zeros((len(time), 3 * n + 12))
    records[0, : 2 * n], reached = x[:2].ravel(), 0
    limits = np.where(model.is_rotation(), *_DIVERGENCE_LIMITS)
    while reached < len(time) - 1:
        frames = slice(reached, reached + (_CHUNK_FRAMES if settings.form == "matrix-r" else 2) + 1)
        knots = inputs.knots(frames)
        lengths, series = np.diff(knots), inputs.series(frames, knots, floor is not None)
        rows = np.zeros((len(lengths), records.shape[1]))
        shared = (program, plant, work, x, lengths, series, rows)
        if settings.form == "explicit":
            done = explicit.advance(lengths, series, rows, settings.tolerance)
        elif settings.integrator == "adaptive":
            done = integrators.dop853(*shared, dop853_tableau(), settings.tolerance, guess)
        else:
            done = integrators.trapezoidal(
                *shared, settings.step, settings.tolerance, noise, covariance
            )
        rows = rows[:done][np.isin(knots[1 : done + 1], time[frames])]
        records[frames][1 : len(rows) + 1] = rows
        near = (np.abs(rows[:, :n] - reference.values[frames][1 : len(rows) + 1]) < limits)[
            :, inputs.free
        ].all(axis=1)
        reached += len(rows) if near.all() else int(np.argmin(near))
        if done < len(lengths) or not near.all():
            break
        if progress:
            progress(reached / (len(time) - 1))
    values, speeds, effort, loads = np.split(records[: reached + 1], [n, 2 * n, 3 * n], axis=1)
    values, speeds, _ = enforce(model, State(values, speeds, speeds))
    return Trajectory(
        time[: reached + 1],
        values,
        speeds,
        effort,
        loads.reshape(-1, 2, 6).swapaxes(0, 1),
        reached < len(time) - 1,
    )
