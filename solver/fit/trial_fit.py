"""The fit: the least change of a body and its motion that leaves no residual under the plates.

docs/methods.md says what may change. A long trial is solved in overlapping windows, each of which
continues the one before, so that time and memory are linear in the number of frames.

The unknowns are the coefficients of the quintic spline that the inverse dynamics differentiates, so
the fitted `motion.mot` gives OpenSim the same accelerations. The cost is the squared displacement,
plus the squared acceleration of the change divided by (2 pi 4 Hz)^4. Markers cannot show which
segment absorbs an impact, so the legs are stiffer during one, and their moments stay those that the
plates imply.

Each frame has six constraints. In natural coordinates the whole body's force and moment are
bilinear in the poses and their accelerations, which makes their derivatives exact and cheap.
Gauss-Newton steps solve the banded system of the whole trial until no frame has a residual of 1e-6
N or N m.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import Table
from natgait.models.feet import base_coordinates
from natgait.models.model import Model
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.fit.gauss_newton import GaussNewton
from natgait.solver.fit.ground_model import estimated_ground_model, measured_ground_model
from natgait.solver.fit.inertia import InertialParameters
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.fit.tracking_cost import TrackingCost
from natgait.solver.fit.window import FitWindow, OtherLoads
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.signals.smoothing import differentiate

Progress = Callable[[float], None]

# The windows are sized to bound the memory of the banded system.
_WINDOW_DURATION = 15.0  # s
_MAX_WINDOW_FRAMES = 3000
_OVERLAP = 0.2  # The last share of a window, which the next one solves again.
_SAMPLED_WINDOWS = 3  # The body of a long trial is fitted to its first, middle and last window.
# The rest were chosen on public trials.
_IMPACT_FORCE = 0.02  # Body weights of force above about 20 Hz that count as an impact.
_DRIFT_COST = 65.0  # The plates may drift only if the change costs more without: about 15 mm.
_DRIFT_SAVING = 0.5  # Drift must then save this share of the cost.


@dataclass(frozen=True, eq=False)
class MeasuredTrial:
    """A trial as it was measured. `gait` holds the frames `rows` of the smooth `motion`, and
    `plates` (feet, frames, 6) and `contacts` belong to those.
    """

    motion: Table
    rows: slice
    gait: Gait
    plates: Array
    contacts: Contacts
    other_loads: OtherLoads | None = None


@dataclass(frozen=True, eq=False)
class FitSolution:
    """The fitted model, motion and loads.

    The `motion` has one more frame at either end than the trial's. The bodies' `poses` (frames,
    bodies, 3, 4) are at the trial's frames. The `loads` (feet, frames, 6) on the feet, and the part
    of them that is the plates' `drift`, are at the gait's frames. If the body was fitted,
    `normal_equations` are those of all its parameters but the total mass, and `at_bounds` names the
    parameters that ended at a bound.
    """

    model: Model
    motion: Table
    poses: Array
    loads: Array
    drift: Array
    normal_equations: NormalEquations | None
    at_bounds: tuple[str, ...] = ()


def fit_trial(
    recorded: MeasuredTrial,
    tracking_cost: TrackingCost,
    inertia: InertialParameters,
    parameters: Array | None = None,
    progress: Progress | None = None,
) -> FitSolution:
    """Fit the motion, and also the inertial `parameters` unless they are given.

    Raises NotConverged if no motion meets the constraints.
    """
    motion = _pad_motion(recorded.motion)
    whole = _build_window(recorded, motion, tracking_cost.pad(motion.values), inertia)
    windows = _window_slices(len(whole.frames), whole.step)
    normal_equations, fit_body = None, parameters is None
    with np.errstate(all="ignore"):  # A diverging fit overflows, and is caught by its residual.
        if len(windows) == 1:
            found = _solve_whole_trial(whole, parameters)
            whole, x, parameters = found.window, found.x, found.parameters
            normal_equations = found.normal_equations
        else:
            if parameters is None:
                normal_equations = _sample_normal_equations(whole, windows)
                parameters = inertia.estimate(normal_equations)
            x = _solve_in_windows(whole, windows, parameters, progress)
    values = coupled_values(inertia.model, whole.motion(x).values)
    unknowns = x[:, len(whole.free) :]
    return FitSolution(
        inertia.apply(parameters),
        replace(motion, values=values),
        body_poses(inertia.model, values[1:-1]),
        whole.ground.loads(unknowns)[whole.constrained].swapaxes(0, 1),
        whole.ground.drift(unknowns)[whole.constrained].swapaxes(0, 1),
        normal_equations.fix_first(parameters[0]) if normal_equations and fit_body else None,
        inertia.at_bounds(parameters) if fit_body else (),
    )


def _solve_whole_trial(whole: FitWindow, parameters: Array | None) -> GaussNewton:
    """Solve one window, with drift of the plates if a first step shows that it saves enough."""
    without_drift = GaussNewton(replace(whole, ground=whole.ground.without_drift()), parameters)
    if (cost := without_drift.iterate()) > _DRIFT_COST and whole.ground.drift_basis.size:
        with_drift = GaussNewton(whole, parameters)
        if with_drift.iterate() < (1 - _DRIFT_SAVING) * cost:
            return with_drift.solve()
    return without_drift.solve()


def _solve_in_windows(
    whole: FitWindow, windows: list[slice], parameters: Array, progress: Progress | None
) -> Array:
    x = whole.zero_change()
    for index, window in enumerate(windows):
        start = x[window] if index else None
        x[window] = GaussNewton(whole.rows(window), parameters, start).solve().x
        if progress is not None:
            progress((index + 1) / len(windows))
    return x


def _pad_motion(motion: Table) -> Table:
    """The motion extrapolated by one frame at either end.

    A natural quintic spline has no jerk at its ends, so it could not follow a changing load there.
    """
    ends, steps = [0, -1], np.array([[-1.0], [1.0]]) / motion.rate
    values, speeds, accelerations = (part[ends] for part in differentiate(motion))
    first, last = values + steps * (speeds + steps / 2 * accelerations)
    before, after = motion.time[ends] + steps[:, 0]
    time, values = np.hstack([before, motion.time, after]), np.vstack([first, motion.values, last])
    return replace(motion, time=time, values=values)


def _build_window(
    recorded: MeasuredTrial, motion: Table, tracking_cost: TrackingCost, inertia: InertialParameters
) -> FitWindow:
    gait, model, step = recorded.gait, inertia.model, 1 / motion.rate
    frames = np.arange(len(motion.time)) - 1 - recorded.rows.start
    state, coordinates = differentiate(motion), np.arange(len(model.coordinate_set))
    own = [c for body in model.subtree(gait.root) for c in coordinates[model.links[body].span]]
    free = np.intersect1d(own, coordinates[model.is_free()])
    nearest = frames.clip(0, len(gait.time) - 1)
    if recorded.contacts.measured.any():
        ground = measured_ground_model(gait, recorded.plates, recorded.contacts)
    else:
        ground = estimated_ground_model(gait, recorded.contacts.touching)
    return FitWindow(
        inertia,
        free,
        np.intersect1d(base_coordinates(model, gait.feet[0]), free),
        _joint_limits(model, state.values)[:, free],
        step,
        nearest,
        state,
        frames == nearest,
        gait.mass_center[nearest],
        _impact_weight(gait, recorded.plates)[nearest],
        ground.rows(nearest),
        tracking_cost,
        recorded.other_loads,
    )


def _impact_weight(gait: Gait, plates: Array) -> Array:
    """(frames,): from 0 to 1, as the plates' force has more high-frequency content."""
    force = plates[:, :, :3].sum(axis=0) / gait.weight
    high_frequency = np.sum((force - gait.smooth(force, 0.008)) ** 2, axis=1)
    return np.asarray(np.tanh(gait.smooth(high_frequency, 0.02) / _IMPACT_FORCE**2) ** 2)


def _joint_limits(model: Model, values: Array) -> Array:
    """(2, coordinates): the ranges that are clamped, or that the motion `values` stays within.

    The ranges of the root joint are ignored, since it only places the model.
    """
    low, high = ranges = np.array([c.range for c in model.coordinate_set]).T
    kept = ((values >= low) & (values <= high)).all(axis=0)
    holding = (kept | [c.clamped for c in model.coordinate_set]) & ~model.in_root()
    return np.where(holding, ranges, [[-np.inf], [np.inf]])


def _window_slices(count: int, step: float) -> list[slice]:
    """Overlapping windows of equal length over `count` frames."""
    length = min(max(round(_WINDOW_DURATION / step), 100), _MAX_WINDOW_FRAMES)
    overlap = round(_OVERLAP * length)
    number = max(1, -(-(count - overlap) // (length - overlap)))
    edges = np.linspace(0, count - overlap, number + 1).round().astype(int).tolist()
    return [slice(start, stop + overlap) for start, stop in pairwise(edges)]


def _sample_normal_equations(whole: FitWindow, windows: list[slice]) -> NormalEquations:
    chosen = np.unique(np.linspace(0, len(windows) - 1, _SAMPLED_WINDOWS).round().astype(int))
    return reduce(
        add, (GaussNewton(whole.rows(windows[i])).solve().normal_equations for i in chosen)
    )
