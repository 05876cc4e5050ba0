"""The inverse kinematics of a whole trial, and its checks.

docs/diagnostics.md describes the limits on the marker error.

Labels are mended in this order, and each step works on what the one before has mended.

1. Two markers that jump onto each other's paths are exchanged. Between gaps, the labelling that
   lasts longer counts as right.
2. A marker that leaps by 5 cm, and again within 0.6 s, is left out in between. So is one whose
   distances from its neighbours are 3 cm from their usual values. One marker that is out for at
   most 0.25 s gives only a note.
3. Where a segment lies on the wrong side or the body fits poorly, the sides of the feet, shanks,
   thighs, legs, pelvis, arms or whole body are tried the other way round. An exchange must halve
   the squared error. Right and left markers are paired by name.
4. Where one segment of a leg fits poorly, all its labels are assigned anew at once. A foot with its
   medial and lateral labels exchanged would otherwise fit best upside down.
5. Single pairs and single markers that are 4 cm from the model are tried last.

If the pelvis or legs needed an exchange, `run` starts again from the mended recording. The body is
then sized, and the plates' contacts are given to the feet, as if the labels had been right.

A frame is still bad if its markers are 6 cm RMS from the model, or if those of a leg or the pelvis
are 4 cm off and three times as far as usual. Its markers are taken out, and the motion is carried
across as over any gap. Such frames count in no peak or gait cycle. They stay in if the model fits
poorly throughout, because the fault is then the model's.

Faults of the arms and head are notes, and do not lower the verdict. An arm that does not fit is
left out alone. The marker error that grades a result is that of the legs, pelvis and trunk, within
`--start` and `--end`, before the fit to the plates moves any marker. Jumps of toes that have one
marker or none are notes too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade, Quantity
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import find_feet, leg_coordinates
from natgait.solver.dynamics.constraints import loop_errors
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.constrained_ik import ConstrainedIK
from natgait.solver.kinematics.cross_talk import review_cross_talk
from natgait.solver.kinematics.ik import IKProblem, IKSolution, find_jumps
from natgait.solver.kinematics.label_errors import find_wrong_labels
from natgait.solver.kinematics.regions import (
    ARMS_AND_HEAD,
    LEGS,
    PELVIS,
    Regions,
    common_side,
    coordinate_regions,
    marker_regions,
)
from natgait.solver.kinematics.relabelling import Relabelling
from natgait.solver.kinematics.trajectories import dilate, runs_containing

# A first and a last time (s), of which either may be open.
TimeRange = tuple[float | None, float | None]

# A body that is sized to its subject stays under this RMS error (m) in most public captures.
_DOUBTFUL_ERROR = 0.02
# With twice that, the model is not this subject's.
_UNUSABLE_ERROR = 0.04
# A frame is bad if its markers are this far (m RMS) from the model's.
_MAX_FRAME_ERROR = 0.06
# It is also bad if one limb's markers exceed both this error (m RMS) and the ratio below.
_MAX_LIMB_ERROR = 0.04
# That ratio is to the limb's error in the trial's median frame.
_MAX_ERROR_OVER_MEDIAN = 3.0
# After a step in an angle, the filter rings for this much longer (s) than after a spike.
_RINGING_TIME = 0.08
# Constraints hold to 1e-8 where they can hold at all, so this much (m or rad) is a conflict.
_MAX_CONSTRAINT_ERROR = 0.005
# A clamp is worth a warning if it acts in this share of the frames.
_MAX_CLAMPED_FRACTION = 0.1
# Frames this far apart (s) have a gap between them, so that a large step there is no jump.
_MAX_FRAME_STEP = 0.2


@dataclass(frozen=True, eq=False)
class MarkerTracking:
    """The solution `fit` of a `problem` for `markers`, which are in the problem's order.

    The motion is only carried across the frames `hidden`, where the subject is out of view, and the
    frames `rejected`, whose markers were outliers. `correction` is the relabelling that was applied
    to the recording.
    """

    problem: IKProblem
    markers: Markers
    fit: IKSolution
    goals: Array | None = None
    hidden: Mask | None = None
    closure: ConstrainedIK | None = None
    rejected: Mask | None = None
    correction: Relabelling | None = None

    def with_constraints(self, closure: ConstrainedIK) -> "MarkerTracking":
        """The fit with the constraints of `closure` as well."""
        if not closure.is_active:
            return self
        positions = self.markers.positions
        if self.hidden is not None:
            positions = np.where(self.hidden[:, None, None], self.fit.model_markers, positions)
        return replace(
            self, fit=closure.solve(self.fit, positions, self.goals, chained=True), closure=closure
        )

    def refine_frames(self, rows: Indices, values: Array, steps: int = 200) -> IKSolution:
        """Some of the frames, fitted from other `values`. With no `steps`, this only evaluates."""
        targets = self.markers.positions[rows]
        goals = None if self.goals is None else self.goals[rows]
        if self.closure is None:
            return self.problem.refine(targets, values, goals, steps=steps)
        given = replace(self.problem.refine(targets, values, goals, steps=0), values=values)
        return self.closure.solve(given, targets, goals, steps)

    @property
    def motion(self) -> Table:
        """The coordinates, in radians and metres."""
        return Table(self.markers.time, self.problem.model.coordinate_names, self.fit.values)

    @cached_property
    def errors(self) -> Table:
        """Each marker's distance (m) from its place on the model; NaN in a gap."""
        return Table(
            self.markers.time,
            self.markers.names,
            norm(self.fit.model_markers - self.markers.positions),
        )

    @cached_property
    def wrong_labels(self) -> Relabelling:
        """The correction that the markers' labels seem to need. It is false if there is none."""
        return find_wrong_labels(self.problem, self.markers, self.fit)

    @cached_property
    def regions(self) -> Regions:
        """The region of the body (markers,) that each marker is on."""
        return marker_regions(self.problem.model, self.problem.markers)

    def marker_error(self, span: TimeRange = (None, None)) -> float:
        """The RMS error (m) within `span` (s), of all markers but those of the arms and head."""
        errors = self.errors.values[self._rows(span)][:, ~np.isin(self.regions, ARMS_AND_HEAD)]
        return float(np.sqrt(np.nansum(errors**2) / max((~np.isnan(errors)).sum(), 1)))

    def poor_fit(self, regions: Sequence[str]) -> Mask:
        """The frames in which the markers of these regions are far further off than usual."""
        errors = self.frame_errors(np.isin(self.regions, regions))
        median = float(np.median(errors[errors > 0])) if errors.any() else 0.0
        return runs_containing(
            errors > 2 * median, errors > max(_MAX_LIMB_ERROR, _MAX_ERROR_OVER_MEDIAN * median)
        )

    def far_frames(self) -> Mask:
        """The frames in which a leg's markers, or the body's as a whole, do not fit the model."""
        far = self.frame_errors(~np.isin(self.regions, ARMS_AND_HEAD)) > _MAX_FRAME_ERROR
        for region in (*LEGS, PELVIS):
            far |= self.poor_fit([region])
        return far

    def bad_frames(self) -> dict[str, Mask]:
        """The frames in which the legs' motion is not the subject's, by their cause."""
        no_frames = np.zeros(len(self.markers.time), bool)
        hidden = no_frames if self.hidden is None else self.hidden
        rejected = no_frames if self.rejected is None else self.rejected
        legs = leg_coordinates(self.problem.model)
        determined = [c for c in legs if not self.fit.undetermined[:, c].all()]
        sudden = np.asarray(find_jumps(self.fit.values[:, determined]).any(axis=1))
        return {
            "no markers": hidden & ~rejected,
            "the markers are far from the model": self.far_frames() | rejected,
            "a leg's angle jumps": dilate(sudden, round(_RINGING_TIME * self.markers.rate)),
        }

    def review(self, notes: Notes, prefix: str = "", span: TimeRange = (None, None)) -> None:
        """Warn of wrong labels, undetermined coordinates, jumps, clamps, marker error and
        cross-talk. Sizes are taken within `span` (s), and each message starts with `prefix`.
        """
        rows = self._rows(span)
        self.wrong_labels.report(notes, applied=False, prefix=prefix)
        self._review_constraints(rows, notes, prefix)
        self._review_coordinates(rows, notes, prefix)
        self._review_root(rows, notes, prefix)
        if (error := self.marker_error(span)) > _DOUBTFUL_ERROR:
            notes.warn(
                "marker-error",
                f"{prefix}the markers are {100 * error:.1f} cm RMS from the model",
                "Check the labels, and that the model is scaled to this subject (--static)",
                grade=Grade.UNUSABLE if error > _UNUSABLE_ERROR else Grade.DOUBTFUL,
                quantities=ANGLES_AND_MOMENTS,
            )
        good_frames = rows & ~np.any(list(self.bad_frames().values()), axis=0)
        review_cross_talk(self.problem.model, self.fit.values[good_frames], notes, prefix)

    def _rows(self, span: TimeRange) -> Mask:
        """The frames within `span`; all of them if none is."""
        time, (start, end) = self.markers.time, span
        rows = time >= (-np.inf if start is None else start - 1e-9)
        rows &= time <= (np.inf if end is None else end + 1e-9)
        return rows if rows.any() else ~rows

    def frame_errors(self, columns: Mask) -> Array:
        """(frames,): the RMS error (m) of some markers; zero where none is seen."""
        errors = self.errors.values[:, columns]
        counts = np.maximum((~np.isnan(errors)).sum(axis=1), 1)
        return np.asarray(np.sqrt(np.nansum(errors**2, axis=1) / counts))

    def _review_constraints(self, rows: Mask, notes: Notes, prefix: str) -> None:
        if not (self.closure and self.closure.loops):
            return
        errors = loop_errors(self.closure.loops, Posture(self.problem.model, self.fit.values))[0]
        gaps = np.abs(errors).max(axis=1) * rows
        if gaps.max() > _MAX_CONSTRAINT_ERROR:
            notes.warn(
                "constraints-open",
                f"{prefix}the model's constraints are open by up to {gaps.max():.3f} m or rad, "
                f"at {WHEN}",
                "Check the model's ranges, and the constraints' points after scaling",
                times=time_spans(self.markers.time, gaps > _MAX_CONSTRAINT_ERROR),
                quantities=ANGLES_AND_MOMENTS,
            )

    def _review_coordinates(self, rows: Mask, notes: Notes, prefix: str) -> None:
        model, time, values = self.problem.model, self.markers.time, self.fit.values
        regions, never_determined = coordinate_regions(model), self.fit.undetermined.all(axis=0)
        names, upper = np.array(model.coordinate_names), np.isin(regions, ARMS_AND_HEAD)
        toes = np.zeros(len(names), bool)
        for link in (
            model.links[f.members[-1]] for f in find_feet(model) if f.members[-1] != f.body
        ):
            toes[link.span] = sum(m.body == link.body.name for m in self.problem.markers) < 2

        def warn(code: str, faults: Mask, message: str, advice: str, grade: Grade) -> None:
            """Warn of the `faults` (frames, coordinates), as minor if they do not load the legs.

            Toes with one marker or none only follow the foot, which takes the ground's load.
            """
            faults = faults & rows[:, None]
            for part, part_grade, quantities in (
                (~upper & ~toes, grade, ANGLES_AND_MOMENTS),
                (toes, Grade.MINOR, (Quantity.ANGLES,)),
                (upper, Grade.MINOR, (Quantity.UPPER_BODY,)),
            ):
                if (columns := faults.any(axis=0) & part).any():
                    frames = faults[:, columns].any(axis=1)
                    notes.warn(
                        code,
                        prefix + message.format(listing(names[columns], 4)),
                        advice,
                        grade=part_grade,
                        times=time_spans(time, frames) if WHEN in message else (),
                        side=common_side(regions[columns]),
                        quantities=quantities,
                    )

        warn(
            "coordinates-undetermined",
            self.fit.undetermined & never_determined,
            "no markers determine {}, so their values mean nothing",
            "Lock them in the model, or add markers",
            Grade.DOUBTFUL,
        )
        warn(
            "marker-gaps",
            self.fit.undetermined & ~never_determined,
            f"gaps in the markers leave {{}} undetermined at {WHEN}",
            "Fill the gaps, or leave those frames out with --start and --end",
            Grade.DOUBTFUL,
        )
        adjacent = np.diff(time, prepend=time[0]) < _MAX_FRAME_STEP
        warn(
            "angle-jump",
            find_jumps(values) & ~never_determined & adjacent[:, None],
            f"the markers make {{}} jump at {WHEN}",
            "Check their labels there, and do not use those joints' loads nearby",
            Grade.WRONG,
        )
        clamped = self._at_clamps() & ~model.in_root() & ~never_determined
        warn(
            "range-limits-motion",
            clamped & (clamped[rows].mean(axis=0) > _MAX_CLAMPED_FRACTION),
            "the model's ranges often hold back {}",
            "Widen those ranges if the subject does move so far",
            Grade.DOUBTFUL,
        )

    def _review_root(self, rows: Mask, notes: Notes, prefix: str) -> None:
        model = self.problem.model
        clamped = self._at_clamps() & model.in_root() & rows[:, None]
        if not clamped.any():
            return
        names = listing(np.array(model.coordinate_names)[clamped.any(axis=0)])
        if self.problem.unclamped_root:
            notes.record(f"{names} leave their range, which only places the model")
        else:
            notes.warn(
                "root-clamped",
                f"{prefix}{names} are held at their clamps at {WHEN}, so the model cannot follow "
                "the subject",
                "Widen their ranges, or use `natgait ik`, which frees them",
                times=time_spans(self.markers.time, clamped.any(axis=1)),
                quantities=ANGLES_AND_MOMENTS,
            )

    def _at_clamps(self) -> Mask:
        """(frames, coordinates): where a clamped coordinate is at or beyond an end of its range."""
        model, values = self.problem.model, self.fit.values
        low, high = np.array([c.range for c in model.coordinate_set]).T
        clamped = np.array([c.clamped for c in model.coordinate_set]) & model.is_free()
        return np.asarray(clamped & ((values <= low) | (values >= high)))


def marker_summary(errors: Table) -> dict[str, Any]:
    """RMS and largest error (m), over all markers and for each."""
    seen, squares = ~np.isnan(errors.values), np.nan_to_num(errors.values) ** 2
    each = zip(errors.labels, squares.T, seen.sum(axis=0).tolist(), strict=True)
    return {
        "rms": float(np.sqrt(squares.sum() / max(seen.sum(), 1))),
        "max": float(np.sqrt(squares.max())),
        "markers": {
            name: {
                "rms": float(np.sqrt(marker_squares.sum() / count)),
                "max": float(np.sqrt(marker_squares.max())),
                "frames": count,
            }
            for name, marker_squares, count in each
            if count
        },
    }
