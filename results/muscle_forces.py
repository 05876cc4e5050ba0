"""A result's muscle forces, as tables, and what a reader should know of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm, time_spans
from natgait.core.diagnostics import WHEN, Grade, Quantity
from natgait.core.errors import listing
from natgait.core.geometry import rotate, transform_points, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES, Foot, side_in
from natgait.models.limbs import leg_joints
from natgait.models.muscles import Muscle
from natgait.results.origin import LOAD_LABELS, peak_frames
from natgait.results.record import ResultRecord
from natgait.solver.muscles.recruitment import MuscleSolution, StaticOptimization

_QUANTITIES = (Quantity.MUSCLE_FORCES,)
_COMPONENTS = ("fx", "fy", "fz", "mx", "my", "mz")
# The distance between the knee's two contacts, over the shank's length: 49 mm for 0.43 m.
_CONDYLE_SPACING = 0.115
# A reserve is reported above this fraction of its joint's peak moment, chosen as a round figure.
_MAX_RESERVE_FRACTION = 0.1
# Smaller reserves (N m/kg) are negligible, at under 1% of a walk's ankle moment.
_MIN_RESERVE = 0.01
# A moment arm jumps if it changes by this (m) in one frame, chosen above any smooth change.
_MIN_ARM_JUMP = 0.008
# The jump is reported if it changes that muscle's moment by this much (N m/kg).
_MIN_MOMENT_JUMP = 0.05
# Saturation is reported from this many muscles of one side at once, as a few small ones often
# saturate.
_MIN_SATURATED_MUSCLES = 5
# Frames are solved this many at a time, which bounds the memory.
_CHUNK_FRAMES = 1000
_GROUPS = {
    "hip_flexion": ("hip extensors", "hip flexors"),
    "hip_adduction": ("hip abductors", "hip adductors"),
    "hip_rotation": ("hip external rotators", "hip internal rotators"),
    "knee_angle": ("knee extensors", "knee flexors"),
    "ankle_angle": ("plantar flexors", "dorsiflexors"),
    "lumbar_extension": ("trunk flexors", "trunk extensors"),
}


@dataclass(frozen=True, eq=False)
class MuscleResults:
    record: ResultRecord
    problem: StaticOptimization

    @cached_property
    def solution(self) -> MuscleSolution:
        record, parts = self.record, []
        for first in range(0, len(record.time), _CHUNK_FRAMES):
            rows = slice(first, first + _CHUNK_FRAMES)
            loads = {body: load[rows] for body, load in record.loads.items()}
            parts.append(self.problem.solve(record.state.rows(rows), loads, record.time[rows]))
        return MuscleSolution(
            *(np.concatenate([vars(x)[key] for x in parts]) for key in vars(parts[0]))
        )

    @cached_property
    def _coordinate_names(self) -> list[str]:
        return list(np.array(self.problem.model.coordinate_names)[self.problem.joints].tolist())

    @cached_property
    def _is_muscle(self) -> Mask:
        return np.array([isinstance(force, Muscle) for force in self.problem.forces.controlled])

    @cached_property
    def _is_spanned(self) -> Mask:
        """(joint coordinates,): those that a muscle crosses."""
        return np.asarray(np.abs(self.solution.moment_arms).max(axis=(0, 1)) > 1e-6)

    @cached_property
    def _valid_frames(self) -> dict[str, Mask]:
        """By side, the frames that have a solution, and in which that leg's load is known."""
        solved = ~np.isnan(self.solution.forces[:, 0])
        legs = {side: self.record.valid_moments(side) for side in SIDE_NAMES.values()}
        return {
            side: solved & is_valid for side, is_valid in (legs | {"": self.record.trusted}).items()
        }

    def _table(self, labels: Any, values: Array) -> Table:
        return Table(self.record.time, tuple(labels), values)

    def tables(self) -> dict[str, Table]:
        """By the names of their files."""
        solution, model, is_muscle = self.solution, self.problem.model, self._is_muscle
        muscles = [muscle.name for muscle in self.problem.forces.muscles]
        others = [actuator.name for actuator in self.problem.forces.actuators]
        local = (
            wrench_about(solution.contact, self._joint_centers).reshape(
                len(solution.contact), -1, 2, 3
            )
            @ self.record.poses[..., :3]
        )
        tables = {
            "activations.sto": self._table(muscles, solution.controls[:, is_muscle]),
            "muscle_forces.sto": self._table(muscles, solution.forces[:, is_muscle]),
            "muscle_lengths.sto": self._table(muscles, solution.lengths),
            "reserves.sto": self._table(self._coordinate_names, solution.reserves),
            "joint_contact.sto": self._table(
                (f"{joint}_{part}" for joint in model.joint_names for part in _COMPONENTS),
                local.reshape(len(local), -1),
            ),
        }
        if others:
            tables["actuator_forces.sto"] = self._table(others, solution.forces[:, ~is_muscle])
        if self._knee_forces:
            tables["knee_contact.sto"] = self._table(
                self._knee_forces, np.array(list(self._knee_forces.values())).T
            )
        for c in np.flatnonzero(self._is_spanned):
            name = "".join(
                x if x.isalnum() or x in "_-." else "_" for x in self._coordinate_names[c]
            )
            tables[f"moment_arms_{name}.sto"] = self._table(muscles, solution.moment_arms[:, :, c])
        return tables

    @cached_property
    def _joint_centers(self) -> Array:
        return transform_points(
            self.record.poses, np.array([k.center for k in self.problem.model.links])
        )

    @cached_property
    def _legs(self) -> list[tuple[Foot, dict[str, int]]]:
        feet = self.record.feet
        return [
            (foot, leg_joints(self.problem.model, foot, other))
            for foot, other in zip(feet, feet[::-1], strict=True)
        ]

    @cached_property
    def _knee_forces(self) -> dict[str, Array]:
        """The force (N) along each shank, and its shares on the two condyles.

        They balance the knee's moment in the frontal plane (Winby et al. 2009). Where one would
        pull, it has lifted off, and the other takes all.
        """
        model, columns = self.problem.model, dict[str, Array]()
        neutral = model.neutral_poses
        for foot, joints in ((f, j) for f, j in self._legs if "knee" in j):
            knee, centers = joints["knee"], self._joint_centers
            shank = centers[:, knee] - centers[:, joints["ankle"]]
            up, load = (
                shank / norm(shank)[:, None],
                wrench_about(self.solution.contact[:, knee], centers[:, knee]),
            )
            anterior = neutral[knee, :3, :3].T @ neutral[foot.body, :3, :3] @ foot.sole[:3, 0]
            medial_axis = cross(up, rotate(self.record.poses[:, knee], anterior)) * (
                1 if foot.side == "r" else -1
            )
            total = -np.sum(load[:, :3] * up, axis=1)
            frontal_moment = np.sum(load[:, 3:] * cross(up, medial_axis), axis=1) / norm(
                medial_axis
            )
            medial = (total / 2 + frontal_moment / (_CONDYLE_SPACING * norm(shank).mean())).clip(
                0, total.clip(min=0)
            )
            side = SIDE_NAMES[foot.side]
            columns |= {
                f"{side}_total": total,
                f"{side}_medial": medial,
                f"{side}_lateral": total - medial,
            }
        return columns

    def groups(self) -> list[dict[str, Any]]:
        """The muscles by side and by what they mostly do, which their moment arms tell."""
        model, arms, grouped = (
            self.problem.model,
            self.solution.moment_arms.mean(axis=0),
            dict[tuple[str, str], list[str]](),
        )
        stems = [name.removesuffix(f"_{side_in(name)}") for name in self._coordinate_names]
        # A muscle that acts on a main coordinate at all is named for it.
        weights = [1.0 if stem in _GROUPS else 0.1 for stem in stems]
        for muscle, muscle_arms in zip(self.problem.forces.muscles, arms, strict=True):
            c = int(np.argmax(np.abs(muscle_arms) * weights))
            sign, (low, high) = (
                muscle_arms[c] > 0,
                model.coordinate_set[model.coordinate_names.index(self._coordinate_names[c])].range,
            )
            sign ^= stems[c] == "knee_angle" and -low > high  # Some knees flex the negative way.
            name = _GROUPS.get(stems[c], (f"{stems[c]} -", f"{stems[c]} +"))[int(sign)]
            side = side_in(muscle.name) or side_in(self._coordinate_names[c])
            grouped.setdefault((name, SIDE_NAMES.get(side, "")), []).append(muscle.name)
        order = [name for pair in _GROUPS.values() for name in pair]
        keys = sorted(
            grouped,
            key=lambda k: (order.index(k[0]) if k[0] in order else 99, k[0], k[1] != "right"),
        )
        return [{"name": name, "side": side, "muscles": grouped[name, side]} for name, side in keys]

    def peaks(self) -> list[dict[str, Any]]:
        """The largest contact force (N) of each leg's joints, with the origin of its loads."""
        rows = []
        for foot, joints in self._legs:
            side = SIDE_NAMES[foot.side]
            if (window := peak_frames(self.record, side, self._valid_frames[side])) is None:
                continue
            rows += [
                {
                    "side": side,
                    "joint": joint,
                    "column": self.problem.model.joint_names[body],
                    "peak": float(norm(self.solution.contact[window.frames, body, :3]).max()),
                    "loads": None if window.origin is None else LOAD_LABELS[window.origin],
                    "remark": window.remark,
                }
                for joint, body in reversed(joints.items())
            ]
        return rows

    def _warn_of_jumps(self, notes: Notes) -> None:
        """A path that slips off its wrapping surface changes its arm from one frame to the next."""
        steps = np.abs(np.diff(self.solution.moment_arms, axis=0))
        if len(steps) < 3:
            return
        forces = np.nan_to_num(self.solution.forces[:, self._is_muscle])
        tension = np.maximum(forces[1:-2], forces[2:-1])[:, :, None]
        sudden = steps[1:-1] > np.maximum(_MIN_ARM_JUMP, 4 * np.minimum(steps[:-2], steps[2:]))
        jumps = (sudden & (steps[1:-1] * tension > _MIN_MOMENT_JUMP * self.problem.model.mass)).any(
            axis=2
        )
        if jumps.any():
            names = np.array([m.name for m in self.problem.forces.muscles])[jumps.any(axis=0)]
            sides = {side_in(name) for name in names}
            notes.warn(
                "moment-arm-jump",
                f"the model's moment arms jump for {listing(names)} at {WHEN}, as when a path "
                "slips off its wrapping surface, so the muscle and contact forces jump too",
                "Check the joint angles there, and that muscle's wrapping in the model",
                times=time_spans(self.record.time[2:-1], jumps.any(axis=1)),
                side=SIDE_NAMES.get(sides.pop(), "") if len(sides) == 1 else "",
                quantities=_QUANTITIES,
                grade=Grade.WRONG,
            )

    def _warn_of_saturation(self, notes: Notes) -> None:
        """Once a joint's prime movers saturate, other muscles pull hard on small moment arms."""
        full = self.solution.controls[:, self._is_muscle] > 0.999
        sides = np.array([side_in(muscle.name) for muscle in self.problem.forces.muscles])
        for side, name in SIDE_NAMES.items():
            counts = full[:, sides == side].sum(axis=1) * self._valid_frames[name]
            if counts.max() >= _MIN_SATURATED_MUSCLES:
                notes.warn(
                    "muscles-saturated",
                    f"up to {counts.max()} {name} muscles are at full activation at once, at "
                    f"{WHEN}, so ill-suited ones help and the contact forces there are likely too "
                    "high",
                    "Check the joint moments, and strengthen the model if they are right",
                    times=time_spans(self.record.time, counts >= _MIN_SATURATED_MUSCLES),
                    side=name,
                    quantities=_QUANTITIES,
                )

    def check_solution(self, notes: Notes) -> list[dict[str, Any]]:
        """Warn of frames without a solution, jumps and large reserves; give each reserve's size."""
        time, solution, mass = self.record.time, self.solution, self.problem.model.mass
        if (failed := np.isnan(solution.forces[:, 0])).any():
            notes.warn(
                "muscles-no-solution",
                f"there is no solution at {WHEN}; those rows are NaN",
                "Leave out --elastic-tendon, or those frames",
                times=time_spans(time, failed),
                quantities=_QUANTITIES,
                grade=Grade.WRONG,
            )
        for side in SIDE_NAMES.values() if self.record.feet else ():
            if (unknown := ~self._valid_frames[side] & ~failed).any():
                notes.warn(
                    "muscles-without-loads",
                    f"the {side} leg's moments are not valid at {WHEN}, so neither "
                    "are its muscle forces; those frames are left out of the peaks",
                    "See the result's own warnings",
                    times=time_spans(time, unknown),
                    side=side,
                    quantities=_QUANTITIES,
                    grade=Grade.WRONG,
                )
        self._warn_of_jumps(notes)
        self._warn_of_saturation(notes)
        rows = list[dict[str, Any]]()
        for c in np.flatnonzero(self._is_spanned):
            if (
                kept := self._valid_frames[SIDE_NAMES.get(side_in(self._coordinate_names[c]), "")]
            ).any():
                peak, moment = (
                    float(np.abs(x[kept, c]).max())
                    for x in (solution.reserves, solution.net_moments)
                )
                rows.append(
                    {"coordinate": self._coordinate_names[c], "peak": peak, "peak_moment": moment}
                )
        large = [
            r
            for r in rows
            if r["peak"] > max(_MAX_RESERVE_FRACTION * r["peak_moment"], _MIN_RESERVE * mass)
        ]
        if large:
            each = (
                f"{r['coordinate']} ({r['peak'] / max(r['peak_moment'], r['peak']):.0%})"
                for r in large
            )
            notes.warn(
                "muscles-too-weak",
                f"the muscles are too weak: reserves give over 10% of the peak moment of "
                f"{listing(each)}, so the forces across those joints are too low",
                "Check the motion and the model's strength",
                quantities=_QUANTITIES,
            )
        return rows
