"""A fit of a model to markers over a trial, and what is doubtful about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import leg_coordinates
from natgait.solver.dynamics.constraints import loop_errors
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.closing import Closure
from natgait.solver.kinematics.ik import Fit, Problem, jumps
from natgait.solver.kinematics.labels import suspects

# A frame means nothing if its markers are this far (m RMS) from the model's.
_ASTRAY = 0.06
_SUSPICIONS = {1: "looks mislabelled or misplaced", 2: "look swapped"}


@dataclass(frozen=True, eq=False)
class Tracked:
    """A fit to `markers`, which are in the order of the problem's.

    In the frames `hidden` the subject is out of view, and the motion is a guess.
    """

    problem: Problem
    markers: Markers
    fit: Fit
    goals: Array | None = None
    hidden: Mask | None = None
    closure: Closure | None = None

    def closed(self, closure: Closure) -> "Tracked":
        """The fit with the constraints of `closure` as well."""
        if not closure.matters:
            return self
        positions = self.markers.positions
        if self.hidden is not None:
            positions = np.where(self.hidden[:, None, None], self.fit.fitted, positions)
        return replace(
            self, fit=closure.closed(self.fit, positions, self.goals, chained=True), closure=closure
        )

    def finished(self, rows: Indices, values: Array, steps: int = 200) -> Fit:
        """Some of the frames, fitted from other `values`. With no `steps`, this only evaluates."""
        targets, goals = (
            self.markers.positions[rows],
            None if self.goals is None else self.goals[rows],
        )
        if self.closure is None:
            return self.problem.refine(targets, values, goals, steps=steps)
        given = replace(self.problem.refine(targets, values, goals, steps=0), values=values)
        return self.closure.closed(given, targets, goals, steps)

    @property
    def motion(self) -> Table:
        """In radians and metres."""
        return Table(self.markers.time, self.problem.model.coordinate_names, self.fit.values)

    @property
    def errors(self) -> Table:
        """Each marker's distance (m) from its place on the model; NaN in a gap."""
        return Table(
            self.markers.time, self.markers.names, norm(self.fit.fitted - self.markers.positions)
        )

    @cached_property
    def suspects(self) -> list[tuple[tuple[int, ...], Mask]]:
        """Pairs that look swapped and single markers that look astray, with their frames."""
        return suspects(self.problem, self.markers.positions, self.fit)

    def relabelled(self, markers: Markers, notes: Notes) -> Markers:
        """The trial's `markers` with the suspect pairs exchanged, and the strays taken out."""
        positions, time = markers.positions.copy(), self.markers.time
        for guess, frames in self.suspects:
            names = [self.markers.names[index] for index in sorted(guess)]
            rows = np.flatnonzero(np.isin(markers.time, time[frames]))
            where = rows[:, None], np.array([markers.names.index(name) for name in names])
            positions[where] = positions[where][:, ::-1] if len(guess) == 2 else np.nan
            notes.warn(
                "markers-relabelled",
                f"{' and '.join(names)} {_SUSPICIONS[len(guess)]} at {spans(time, frames)}, and "
                f"{'are exchanged' if len(guess) == 2 else 'is left out'} there",
                "Check the labels, in the static trial too",
            )
        return replace(markers, positions=positions)

    def bad_frames(self) -> dict[str, Mask]:
        """The frames in which the motion is not the subject's, by their cause."""
        squares, seen = np.nan_to_num(self.errors.values) ** 2, self.markers.seen.sum(axis=1)
        legs = leg_coordinates(self.problem.model)
        determined = [c for c in legs if not self.fit.loose[:, c].all()]
        return {
            "no markers": np.zeros(len(seen), bool) if self.hidden is None else self.hidden,
            "the markers are far from the model": squares.sum(axis=1) > seen * _ASTRAY**2,
            "a leg's angle jumps": jumps(self.fit.values[:, determined]).any(axis=1),
        }

    def review(self, notes: Notes, prefix: str = "") -> None:
        """Warn of wrong labels, undetermined coordinates, jumps and clamps."""
        model, time, names = self.problem.model, self.markers.time, self.markers.names
        if self.closure and self.closure.loops:
            gaps = loop_errors(self.closure.loops, Posture(model, self.fit.values))[0]
            if (opened := np.abs(gaps).max(axis=1) > 0.005).any():
                notes.warn(
                    "constraints-open",
                    f"{prefix}the model's constraints are open by up to {np.abs(gaps).max():.3f} m "
                    f"or rad, at {spans(time, opened)}",
                    "Check the model's ranges, and the constraints' points after scaling",
                )
        for guess, frames in self.suspects:
            what = " and ".join(names[index] for index in sorted(guess))
            notes.warn(
                "markers-mislabelled",
                f"{prefix}{what} {_SUSPICIONS[len(guess)]} at {spans(time, frames)}",
                "Correct the labels, or exchange them with --map",
                grade=Grade.WRONG,
            )
        loose, coordinates = self.fit.loose, np.array(model.coordinate_names)
        if (never := loose.all(axis=0)).any():
            notes.warn(
                "coordinates-undetermined",
                f"{prefix}no markers determine {listing(coordinates[never])}; they mean nothing",
                "Lock them in the model, or add markers",
            )
        if (sometimes := loose[:, ~never]).any():
            which = coordinates[~never][sometimes.any(axis=0)]
            notes.warn(
                "marker-gaps",
                f"{prefix}gaps leave {listing(which)} undetermined at "
                f"{spans(time, sometimes.any(axis=1))}",
                "Fill the gaps, or leave those frames out",
            )
        adjacent = np.diff(time, prepend=time[0]) < 0.2
        if (sudden := jumps(self.fit.values) & ~never & adjacent[:, None]).any():
            notes.warn(
                "angle-jump",
                f"{prefix}{listing(coordinates[sudden.any(axis=0)], 4)} jump at "
                f"{spans(time, sudden.any(axis=1))}; the loads around there mean nothing",
                "Check the markers' labels there",
                grade=Grade.WRONG,
            )
        low, high = np.array([c.range for c in model.coordinate_set]).T
        held = np.array([c.clamped for c in model.coordinate_set]) & model.is_free()
        held = held & ((self.fit.values <= low) | (self.fit.values >= high))
        if (stopped := held & ~model.in_root() & ~never).mean(axis=0).max() > 0.1:
            which = coordinates[stopped.mean(axis=0) > 0.1]
            notes.warn(
                "range-limits-motion",
                f"{prefix}the model's ranges often hold back {listing(which)}",
                "Widen those ranges if the subject does move so far",
            )
        if (beyond := model.in_root() & held.any(axis=0)).any():
            if self.problem.roaming:
                notes.record(
                    f"{listing(coordinates[beyond])} leave their range, which only places the model"
                )
            else:
                notes.warn(
                    "root-clamped",
                    f"{prefix}{listing(coordinates[beyond])} are held at their clamps, so the "
                    "model cannot follow the subject; `natgait ik` frees them",
                )
        if (size := marker_summary(self.errors)["rms"]) > 0.04:
            notes.warn(
                "marker-error",
                f"{prefix}the markers are {100 * size:.1f} cm RMS from the model; is it scaled to "
                "this subject?",
                "Give --static, or check the labels",
                grade=Grade.WRONG,
            )


def marker_summary(errors: Table) -> dict[str, Any]:
    """RMS and largest error (m), over all markers and for each."""
    seen, squares = ~np.isnan(errors.values), np.nan_to_num(errors.values) ** 2
    each = zip(errors.labels, squares.T, seen.sum(axis=0).tolist(), strict=True)
    return {
        "rms": float(np.sqrt(squares.sum() / max(seen.sum(), 1))),
        "max": float(np.sqrt(squares.max())),
        "markers": {
            name: {
                "rms": float(np.sqrt(own.sum() / count)),
                "max": float(np.sqrt(own.max())),
                "frames": count,
            }
            for name, own, count in each
            if count
        },
    }
