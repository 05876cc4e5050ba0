"""Inverse kinematics: the pose that brings a model's markers nearest to the measured ones.

The first frame is searched from every heading and from bent limbs, so the subject may face or lie
any way. In eight frames of the trial the limbs are fitted afresh, so that none stays in a false
minimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, runs
from natgait.core.errors import InputError
from natgait.core.geometry import transform_points
from natgait.core.records import GROUND
from natgait.models.model import Model
from natgait.models.parts import Marker
from natgait.solver.kinematics.regions import LEGS, coordinate_regions

if TYPE_CHECKING:
    from natgait.solver.kernels.ik_kernel import Tasks

# In so many frames of a trial, the limbs are also fitted afresh from the default pose.
_RESTART_FRAMES = 8
# A restart is used if it halves a body's squared marker error and gains this much (m) besides,
# which is chosen at the size of skin motion.
_MIN_RESTART_GAIN = 0.01
# A jump exceeds this step (rad or m) plus a multiple of the smaller step beside it. Both are chosen
# so that a fast but smooth motion, whose steps are alike, has none.
_MIN_JUMP = 0.3
_JUMP_RATIO = 3
# A frame is solved again if its objective is so many times the trial's lower quartile, plus a floor
# (m^2) of about 3 mm RMS that keeps a near-perfect fit from being searched.
_FALSE_MINIMUM_RATIO = 3
_FALSE_MINIMUM_FLOOR = 1e-5
# At most so many runs of frames are solved again, which bounds the time.
_MAX_RETRIED_RUNS = 20
# Another solution is better only below this fraction of the objective, so that ties change nothing.
_MERGE_ERROR_RATIO = 0.99
# A restart must leave less than this fraction of the whole objective to be worth another pass.
_RESTART_ERROR_RATIO = 0.9
# The first frame to be solved shows this fraction of the most markers that any frame does.
_START_MARKER_FRACTION = 0.9


@dataclass(frozen=True, eq=False)
class IKSolution:
    """The coordinates `values` (frames, coordinates), and the `objective` (frames,) in m^2.

    `model_markers` (frames, markers, 3) are the model's markers in those poses. `undetermined`
    (frames, coordinates) marks the coordinates that the markers leave free.
    """

    values: Array
    objective: Array
    model_markers: Array
    undetermined: Mask

    def merge_better(self, rows: slice | Indices, other: "IKSolution") -> None:
        """Copy the frames of `other`, which stand for `rows`, that have a lower objective.

        Unless it halves the objective, a run of frames is copied only if it adds no jump.
        """
        frames = np.arange(len(self.objective))[rows]
        for run in runs(other.objective < _MERGE_ERROR_RATIO * self.objective[rows]):
            run_frames, values = frames[run], self.values.copy()
            values[run_frames] = other.values[run]
            much_better = other.objective[run].sum() < 0.5 * self.objective[run_frames].sum()
            if much_better or find_jumps(values).sum() <= find_jumps(self.values).sum():
                for name in ("values", "objective", "model_markers", "undetermined"):
                    getattr(self, name)[run_frames] = getattr(other, name)[run]


def find_jumps(values: Array) -> Mask:
    """Mark (frames, coordinates) the steps that are large and much larger than their neighbours."""
    steps = np.abs(np.diff(values, axis=0, prepend=values[:1]))
    beside = np.minimum(np.roll(steps, 1, axis=0), np.roll(steps, -1, axis=0))
    return np.asarray(steps > _MIN_JUMP + _JUMP_RATIO * beside)


@dataclass(frozen=True, eq=False)
class IKProblem:
    """Weighted least squares on the `markers`, with each coordinate's `stiffness` towards a goal.

    Locks, clamps and couplers hold, but for the root joints' clamps if `unclamped_root`. With
    `root_only`, only the root joints move. With `upright`, the subject is known to stand much as
    the model does, so that only headings are searched.
    """

    model: Model
    markers: Sequence[Marker]
    weights: Array
    stiffness: Array | None = None
    unclamped_root: bool = False
    root_only: bool = False
    upright: bool = False
    step_tolerance: float = 1e-7  # The step (rad or m) that ends a frame's iteration.

    @cached_property
    def _tasks(self) -> "Tasks":
        from natgait.solver.kernels.ik_kernel import Tasks
        from natgait.solver.kernels.program import lower

        model = self.model
        frames = np.concatenate([lower(model)[1], np.eye(4)[None]])
        places = {**{name: index for index, name in enumerate(model.body_names)}, GROUND: -1}
        bodies = np.array([places[marker.body] for marker in self.markers], np.int64)
        local = transform_points(
            frames[bodies], np.reshape([m.location for m in self.markers], (-1, 3))
        )
        clamped = np.array([c.clamped for c in model.coordinate_set]) & ~(
            model.in_root() & self.unclamped_root
        )
        low, high = np.where(
            clamped, np.array([c.range for c in model.coordinate_set]).T, [[-np.inf], [np.inf]]
        )
        stiffness = np.zeros(len(low)) if self.stiffness is None else self.stiffness
        free = np.flatnonzero(model.is_free() & (model.in_root() | (not self.root_only))).astype(
            np.int64
        )
        return Tasks(
            bodies,
            np.ascontiguousarray(local),
            self.weights + 0.0,
            stiffness + 0.0,
            free,
            low.copy(),
            high.copy(),
            self.step_tolerance,
        )

    @property
    def limits(self) -> tuple[Array, Array]:
        """The least and the greatest value of each coordinate."""
        return self._tasks.low, self._tasks.high

    def refine(
        self,
        targets: Array,
        starts: Array,
        goals: Array | None = None,
        *,
        chained: bool = False,
        steps: int = 200,
    ) -> IKSolution:
        """Fit each frame from its row of `starts`, or if `chained` from the frame before.

        `targets` are (frames, markers, 3), with NaN for gaps. With no `steps`, this only evaluates.
        """
        from natgait.solver.kernels.ik_kernel import inverse_kinematics
        from natgait.solver.kernels.program import lower

        tasks, shape = self._tasks, (len(targets), len(self.model.coordinate_set))
        if targets.shape[1:] != (len(self.markers), 3):
            raise ValueError("there must be one target for each marker")
        values = np.zeros(shape) + starts
        if steps:
            values[:, tasks.free] = values.clip(tasks.low, tasks.high)[:, tasks.free]
        goal = np.zeros(shape) + (self.model.defaults() if goals is None else goals)
        fit = IKSolution(
            values, np.empty(len(targets)), np.empty(targets.shape), np.zeros(shape, bool)
        )
        targets = np.require(targets, float, ["C", "A", "W"])
        inverse_kinematics(
            lower(self.model)[0],
            tasks,
            targets,
            goal,
            chained,
            steps,
            values,
            fit.objective,
            fit.model_markers,
            fit.undetermined,
        )
        return fit

    def solve(self, targets: Array, goals: Array | None = None) -> IKSolution:
        """Fit every frame, with no pose to start from."""
        goals = np.zeros((len(targets), 1)) + (self.model.defaults() if goals is None else goals)
        counts = (~np.isnan(targets[:, self.weights > 0, 0])).sum(axis=1)
        if not counts.any():
            raise InputError("none of the model's markers is ever in view")
        # The first frame with most markers in view is the safest start; the fit spreads from it.
        first = int(np.argmax(counts >= _START_MARKER_FRACTION * counts.max()))
        start = self._multistart(targets[first], goals[first])
        fit = self.refine(targets, start, goals, steps=0)
        fit.objective[:] = np.inf
        for half in (slice(first, None), slice(first, None, -1)):
            fit.merge_better(half, self.refine(targets[half], start, goals[half], chained=True))
        # A limb can come out of a gap, or out of wrong labels, in a false minimum.
        lower_quartile = np.percentile(fit.objective, 25)
        for run in runs(
            fit.objective > _FALSE_MINIMUM_RATIO * lower_quartile + _FALSE_MINIMUM_FLOOR
        )[:_MAX_RETRIED_RUNS]:
            if run.stop < len(targets):
                rows = np.arange(run.stop - 1, run.start - 1, -1)
                fit.merge_better(
                    rows,
                    self.refine(targets[rows], fit.values[run.stop], goals[rows], chained=True),
                )
            last = run.stop - 1
            if fit.objective[last] > _FALSE_MINIMUM_RATIO * lower_quartile + _FALSE_MINIMUM_FLOOR:
                rows = np.arange(last, run.start - 1, -1)
                fresh = self._multistart(targets[last], goals[last], fit.values[last])
                fit.merge_better(rows, self.refine(targets[rows], fresh, goals[rows], chained=True))
        self._escape_local_minima(fit, targets, goals)
        return fit

    def _escape_local_minima(self, fit: IKSolution, targets: Array, goals: Array) -> None:
        """Improve `fit` where a limb that is fitted afresh comes out clearly better.

        Each frame starts from the one before, so a limb that wrong labels once turned over can
        stay so for the whole trial, in which no frame then looks worse than the others.
        """
        model, count = self.model, len(targets)
        rows = np.unique(np.linspace(0, count - 1, 2 * _RESTART_FRAMES + 1).astype(int)[1::2])
        limbs = model.is_free() & model.is_angle() & ~model.in_root()
        if count < 2 or self.root_only or not limbs.any():
            return
        starts = np.where(limbs, model.defaults(), fit.values[rows])
        fresh = replace(self, step_tolerance=1e-2).refine(
            targets[rows], starts, goals[rows], steps=20
        )
        on_body = self._tasks.body[:, None] == np.arange(len(model.links))
        for row, values, model_markers in zip(rows, fresh.values, fresh.model_markers, strict=True):
            old, new = (
                self.weights * np.nan_to_num(norm(positions - targets[row])) ** 2 @ on_body
                for positions in (fit.model_markers[row], model_markers)
            )
            if not (old > 2 * new + self.weights @ on_body * _MIN_RESTART_GAIN**2).any():
                continue
            pose = self._recombine_limbs(
                np.array([fit.values[row], values]), targets[row], goals[row]
            )
            better = self.refine(targets[[row]], pose, goals[row])
            if better.objective[0] < _RESTART_ERROR_RATIO * fit.objective[row]:
                for half in (slice(row, None), slice(row, None, -1)):
                    fit.merge_better(
                        half, self.refine(targets[half], pose, goals[half], chained=True)
                    )
        # A limb that has been through wrong labels may have turned right round on the way.
        legs = limbs & np.isin(coordinate_regions(model), LEGS)
        fit.values[:, legs] = self._wrap_angles(fit.values, model.defaults())[:, legs]

    def _multistart(self, target: Array, goal: Array, near: Array | None = None) -> Array:
        """Find the best pose for one frame from many starts: every heading, then bent limbs."""
        model = self.model
        rest, free, turning = model.defaults(), model.is_free(), model.is_rotation()
        root = np.flatnonzero(model.in_root() & turning & free)
        root = (
            root[::3] if self.upright else root[:3]
        )  # A built-in root's first turn is its heading.
        starts = np.tile(rest, (4 ** len(root), 1))
        starts[:, root] += np.array(
            list(product(np.pi * np.array([0, 0.5, -0.5, 1]), repeat=len(root)))
        )

        def best_poses(problem: IKProblem, starts: Array, steps: int, count: int) -> Array:
            fit = problem.refine(np.tile(target, (len(starts), 1, 1)), starts, goal, steps=steps)
            values = self._wrap_angles(fit.values, rest if near is None else near)
            # Of poses that fit alike, the one nearest to the model's default wins.
            deviation = norm((values - rest)[:, turning])
            score = (fit.objective + 1e-8) * (1 + 0.003 * deviation)
            return np.asarray(values[np.argsort(score, kind="stable")[:count]])

        root_only = replace(self, root_only=True)
        pose = best_poses(self, best_poses(root_only, starts, 8, 1 if self.upright else 4), 200, 1)
        random, limbs = np.random.default_rng(0), free & turning & ~model.in_root()
        for _ in range(0 if self.upright else 2):
            starts = np.tile(pose, (9, 1))
            starts[1:, limbs] = rest[limbs] + random.uniform(-1.2, 1.2, (8, limbs.sum()))
            pose = self._recombine_limbs(best_poses(self, starts, 40, 9), target, goal)
        return np.asarray(self._wrap_angles(pose, rest if near is None else near)[0])

    def _recombine_limbs(self, poses: Array, target: Array, goal: Array) -> Array:
        """The first of `poses`, with any limb of the others that fits clearly better."""
        pose = poses[:1]
        for index, link in enumerate(self.model.links):
            if (
                link.inboard >= 0
                and sum(other.inboard == link.inboard for other in self.model.links) > 1
            ):
                mixed = np.tile(pose, (len(poses) + 1, 1))
                for member in self.model.subtree(index):
                    span = self.model.links[member].span
                    mixed[1:, span] = poses[:, span]
                fit = self.refine(np.tile(target, (len(mixed), 1, 1)), mixed, goal, steps=3)
                pose = fit.values[
                    [np.argmin(fit.objective * np.where(np.arange(len(mixed)), 1.02, 1))]
                ]
        return pose

    def _wrap_angles(self, values: Array, near: Array) -> Array:
        """Wrap periodic angles to within half a turn of `near`, where their clamps allow it."""
        turns = 2 * np.pi * np.rint((values - near) / (2 * np.pi)) * self.model.is_periodic()
        allowed = (values - turns >= self._tasks.low) & (values - turns <= self._tasks.high)
        return np.asarray(values - turns * allowed)
