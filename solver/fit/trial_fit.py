"""The fit: the least change of a body and its motion that leaves no residual under the plates.

docs/fit.md gives the method in words. A long trial is solved in windows, each of which carries on
from the one before, so that time and memory grow in step with the frames.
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
from natgait.solver.dynamics.inverse import poses_of
from natgait.solver.fit.gauss_newton import Descent
from natgait.solver.fit.ground_model import estimated_footing, footing
from natgait.solver.fit.inertia import Inertia
from natgait.solver.fit.normal_equations import Evidence
from natgait.solver.fit.tracking_cost import Nearness
from natgait.solver.fit.window import OtherLoads, Stretch
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.signals.smoothing import differentiate

Progress = Callable[[float], None]

# A window lasts this long (s), and has at most so many frames. Its last fifth is solved again.
_WINDOW, _MOST_FRAMES, _AHEAD = 15.0, 3000, 0.2
# The body of a long trial is fitted to this many windows.
_SAMPLES = 3
# An impact is a part of the force, quicker than about 20 Hz, of this share of body weight.
_JOLT = 0.02
# The plates may drift only if the change costs this much without, which is about 15 mm, and if
# drift saves this share of that.
_COSTLY, _SAVING = 65.0, 0.5


@dataclass(frozen=True, eq=False)
class Recorded:
    """A trial as it was measured. `gait` holds the frames `rows` of the smooth `motion`, and
    `plates` (feet, frames, 6) and `contacts` belong to those.
    """

    motion: Table
    rows: slice
    gait: Gait
    plates: Array
    contacts: Contacts
    others: OtherLoads | None = None


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `motion` has one more frame at either end than the trial's, and the bodies' `poses`
    (frames, bodies, 3, 4) have not.

    At the gait's frames: the `loads` (feet, frames, 6) on the feet, and the part of them that is
    the plates' `drift`. If the body was fitted, `evidence` is what the trial says of all but its
    total mass, and `at_bounds` names the numbers of the body that went as far as they may.
    """

    model: Model
    motion: Table
    poses: Array
    loads: Array
    drift: Array
    evidence: Evidence | None
    at_bounds: tuple[str, ...] = ()


def fit(
    recorded: Recorded,
    nearness: Nearness,
    inertia: Inertia,
    numbers: Array | None = None,
    progress: Progress | None = None,
) -> Fitted:
    """The body has these `numbers` of its `inertia`, or else is fitted too.

    Raises NotConverged rather than return anything half done.
    """
    motion = _longer(recorded.motion)
    whole = _stretch(recorded, motion, nearness.padded(motion.values), inertia)
    windows = _windows(len(whole.frames), whole.step)
    evidence, fit_body = None, numbers is None
    with np.errstate(all="ignore"):  # A diverging fit overflows, and is caught by its residual.
        if len(windows) == 1:
            found = _at_once(whole, numbers)
            whole, x, numbers, evidence = found.stretch, found.x, found.numbers, found.evidence
        else:
            if numbers is None:
                numbers = inertia.best(evidence := _evidence(whole, windows))
            x = _in_windows(whole, windows, numbers, progress)
    values = coupled_values(inertia.model, whole.moved(x).values)
    unknowns = x[:, len(whole.free) :]
    return Fitted(
        inertia.applied(numbers),
        replace(motion, values=values),
        poses_of(inertia.model, values[1:-1]),
        whole.footing.loads(unknowns)[whole.bound].swapaxes(0, 1),
        whole.footing.drift(unknowns)[whole.bound].swapaxes(0, 1),
        evidence.given_first(numbers[0]) if evidence and fit_body else None,
        inertia.at_bounds(numbers) if fit_body else (),
    )


def _at_once(whole: Stretch, numbers: Array | None) -> Descent:
    """One step with the plates as they are, and one with drift, show which to go on with."""
    steady = Descent(replace(whole, footing=whole.footing.steady()), numbers)
    if (cost := steady.advance()) > _COSTLY and whole.footing.drifts.size:
        drifting = Descent(whole, numbers)
        if drifting.advance() < (1 - _SAVING) * cost:
            return drifting.finish()
    return steady.finish()


def _in_windows(
    whole: Stretch, windows: list[slice], numbers: Array, progress: Progress | None
) -> Array:
    x = whole.unchanged()
    for index, window in enumerate(windows):
        x[window] = Descent(whole.rows(window), numbers, x[window] if index else None).finish().x
        if progress is not None:
            progress((index + 1) / len(windows))
    return x


def _longer(motion: Table) -> Table:
    """The same spline through one more frame at either end.

    A natural spline's acceleration is level at its ends, so it cannot follow a load there.
    """
    ends, steps = [0, -1], np.array([[-1.0], [1.0]]) / motion.rate
    values, speeds, accelerations = (part[ends] for part in differentiate(motion))
    first, last = values + steps * (speeds + steps / 2 * accelerations)
    before, after = motion.time[ends] + steps[:, 0]
    time, values = np.hstack([before, motion.time, after]), np.vstack([first, motion.values, last])
    return replace(motion, time=time, values=values)


def _stretch(recorded: Recorded, motion: Table, nearness: Nearness, inertia: Inertia) -> Stretch:
    gait, model, step = recorded.gait, inertia.model, 1 / motion.rate
    frames = np.arange(len(motion.time)) - 1 - recorded.rows.start
    state, coordinates = differentiate(motion), np.arange(len(model.coordinate_set))
    own = [c for body in model.subtree(gait.root) for c in coordinates[model.links[body].span]]
    free = np.intersect1d(own, coordinates[model.is_free()])
    nearest = frames.clip(0, len(gait.time) - 1)
    if recorded.contacts.measured.any():
        known = footing(gait, recorded.plates, recorded.contacts)
    else:
        known = estimated_footing(gait, recorded.contacts.touching)
    return Stretch(
        inertia,
        free,
        np.intersect1d(base_coordinates(model, gait.feet[0]), free),
        _limits(model, state.values)[:, free],
        step,
        nearest,
        state,
        frames == nearest,
        gait.mass_center[nearest],
        _jolts(gait, recorded.plates)[nearest],
        known.rows(nearest),
        nearness,
        recorded.others,
    )


def _jolts(gait: Gait, plates: Array) -> Array:
    force = plates[:, :, :3].sum(axis=0) / gait.weight
    sudden = np.sum((force - gait.blurred(force, 0.008)) ** 2, axis=1)
    return np.asarray(np.tanh(gait.blurred(sudden, 0.02) / _JOLT**2) ** 2)


def _limits(model: Model, values: Array) -> Array:
    """(2, coordinates). A range holds if it is clamped, or if the motion keeps to it. Those of the
    root joint only place the model.
    """
    low, high = ranges = np.array([c.range for c in model.coordinate_set]).T
    kept = ((values >= low) & (values <= high)).all(axis=0)
    holding = (kept | [c.clamped for c in model.coordinate_set]) & ~model.in_root()
    return np.where(holding, ranges, [[-np.inf], [np.inf]])


def _windows(count: int, step: float) -> list[slice]:
    """Overlapping windows of equal length over `count` frames."""
    most = min(max(round(_WINDOW / step), 100), _MOST_FRAMES)
    ahead = round(_AHEAD * most)
    number = max(1, -(-(count - ahead) // (most - ahead)))
    edges = np.linspace(0, count - ahead, number + 1).round().astype(int).tolist()
    return [slice(start, stop + ahead) for start, stop in pairwise(edges)]


def _evidence(whole: Stretch, windows: list[slice]) -> Evidence:
    chosen = np.unique(np.linspace(0, len(windows) - 1, _SAMPLES).round().astype(int))
    return reduce(add, (Descent(whole.rows(windows[i])).finish().evidence for i in chosen))
