"""natgait's numbers beside OpenSim's, with the difference split by its causes.

The causes `filter`, `knee`, `couplers`, `ball`, `forces` and `quirks` are computed from the setup
alone, so a wrong reference cannot hide in them. The others depend on the reference, and are bounded
by the setup's settings.

- `accuracy`: it counts only at a pose where OpenSim can have stopped. The row `gradient` is the
  objective's gradient there, over the most that OpenSim's stopping rule allows, and fails above 1.
- `closer`: it counts only where natgait's minimum is the better one. It never explains a pelvis or
  leg angle that the markers determine.
- `optimiser`: it counts up to (c/p)^(1/p) of an activation, for the convergence criterion c and the
  exponent p. That is 0.007 by default.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices, rms, spans
from natgait.core.errors import listing
from natgait.core.records import Table

if TYPE_CHECKING:
    import pandas as pd


def nearest_rows(time: Array, wanted: Array) -> Indices:
    """The row of `time` that is nearest to each of `wanted`."""
    return np.searchsorted((time[1:] + time[:-1]) / 2, wanted)


def match_rows(
    time: Array, reference: Table, tolerance: float, name: str
) -> tuple[Table, list[str]]:
    """The finite rows of `reference` within `tolerance` (s) of one of `time`, and its faults.

    It must have a row for each of `time`, and none that the setup would not give. One more row at
    either end is let pass, as releases of OpenSim round the time range differently.
    """
    shared = np.abs(time[nearest_rows(time, reference.time)] - reference.time) <= tolerance
    finite = np.asarray(np.isfinite(reference.values).all(axis=1))
    step = 1.01 * float(np.diff(time).max(initial=0)) + tolerance
    is_adjacent = (reference.time < time[0]) & (reference.time > time[0] - step)
    is_adjacent |= (reference.time > time[-1]) & (reference.time < time[-1] + step)
    missing = np.ones(len(time), bool)
    missing[nearest_rows(time, reference.time[shared])] = False
    problems = []
    if missing.any():
        problems.append(
            f"{name} lacks {missing.sum()} of the {len(time)} frames, at {spans(time, missing)}"
        )
    if (extra := ~shared & ~is_adjacent).any():
        problems.append(
            f"{name} has rows that this setup does not give, at {spans(reference.time, extra)}"
        )
    if (gaps := shared & ~finite).any():
        problems.append(f"{name} is NaN or blank at {spans(reference.time, gaps)}")
    return reference.rows(shared & finite), problems


@dataclass(frozen=True, eq=False)
class Section:
    """One kind of quantity. `ours` and `theirs` have the same rows and columns.

    `causes` maps a name to the part of ours - theirs that it explains. The rest may be no larger
    than `limits` (columns,). The coordinates `unchecked` could be wrong without that showing.
    """

    title: str
    ours: Table
    theirs: Table
    units: tuple[str, ...]
    limits: Array
    causes: Mapping[str, Array] = field(default_factory=dict)
    over_time: bool = True
    unchecked: tuple[str, ...] = ()

    @property
    def parts(self) -> dict[str, Array]:
        """The whole difference, its causes, and what they leave: each (rows, columns)."""
        total = self.ours.values - self.theirs.values
        return {
            "difference": total,
            **self.causes,
            "unexplained": total - sum(self.causes.values()),
        }

    def largest(self) -> dict[str, Array]:
        """Each column's peak, its RMS difference, and the largest magnitude of each of `parts`."""
        largest = {name: np.abs(values).max(axis=0) for name, values in self.parts.items()}
        peak = np.abs(self.theirs.values).max(axis=0)
        return {"peak": peak, "rms": rms(self.parts["difference"]), **largest}

    @property
    def failures(self) -> list[str]:
        within = self.largest()["unexplained"] <= self.limits
        return [label for label, good in zip(self.ours.labels, within, strict=True) if not good]


class ComparedSections(NamedTuple):
    """What was compared, and a sentence for each thing that should have been and was not."""

    sections: list[Section]
    problems: list[str]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `validate` found. `remarks` are sentences that explain the differences."""

    title: str
    reference: str
    sections: tuple[Section, ...]
    remarks: list[str]
    inferences: list[str]
    warnings: list[str]
    problems: tuple[str, ...] = ()  # What could not be compared. Any of it fails the comparison.

    @property
    def passed(self) -> bool:
        """Whether everything was compared, and every unexplained difference is within tolerance."""
        failures = any(section.failures for section in self.sections)
        return bool(self.sections) and not self.problems and not failures

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each quantity: its unit and peak, the RMS and the largest difference (natgait
        less OpenSim), the largest part from each cause, the largest unexplained rest, and its
        tolerance.
        """
        import pandas as pd

        if not self.sections:
            return pd.DataFrame(
                columns=["unit", "peak", "rms", "difference", "unexplained", "tolerance"]
            )
        return pd.concat(
            pd.DataFrame(
                {"unit": s.units, **s.largest(), "tolerance": s.limits}, list(s.ours.labels)
            )
            for s in self.sections
        )

    @property
    def differences(self) -> "pd.DataFrame":
        """The first section over time. Columns are (part, quantity), with the parts of `table`."""
        import pandas as pd

        if not self.sections:
            return pd.DataFrame()
        ours = self.sections[0].ours
        parts = self.sections[0].parts.items()
        frames = {name: Table(ours.time, ours.labels, part).to_frame() for name, part in parts}
        return pd.concat(frames, axis=1)

    @property
    def status(self) -> str:
        return "PASSED" if self.passed else "FAILED"

    @property
    def verdict(self) -> str:
        """One line, which starts with the `status`."""
        failures = [label for section in self.sections for label in section.failures]
        unchecked = [label for section in self.sections for label in section.unchecked]
        count = sum(len(section.ours.labels) for section in self.sections)
        reasons = list(self.problems)
        if failures:
            reasons.append(
                f"{len(failures)} of {count} quantities differ from {self.reference} past the "
                "tolerance"
            )
        if self.passed:
            left_out = sum(len({*s.unchecked} & {*s.ours.labels}) for s in self.sections)
            which = f"{count - left_out} of" if left_out else "all"
            reasons.append(
                f"{which} {count} quantities agree with {self.reference}, but for the known causes"
            )
            if unchecked:
                reasons.append(f"{listing(unchecked, 30)} cannot be checked at OpenSim's accuracy")
        return f"{self.status}: {'; '.join(reasons)}"
