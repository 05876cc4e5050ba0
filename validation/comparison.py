"""natgait's numbers beside OpenSim's, with the difference split by its causes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Indices, rms
from natgait.core.records import Table

if TYPE_CHECKING:
    import pandas as pd


def nearest(time: Array, wanted: Array) -> Indices:
    """The row of `time` that is nearest to each of `wanted`."""
    return np.searchsorted((time[1:] + time[:-1]) / 2, wanted)


@dataclass(frozen=True, eq=False)
class Section:
    """One kind of quantity. `ours` and `theirs` have the same rows and columns.

    `causes` maps a name to the part of ours - theirs that it explains. The rest may be no larger
    than `limits` (columns,).
    """

    title: str
    ours: Table
    theirs: Table
    units: tuple[str, ...]
    limits: Array
    causes: Mapping[str, Array] = field(default_factory=dict)
    over_time: bool = True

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


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `validate` found. Public: `passed`, `table`, `differences`, `remarks` and `warnings`."""

    title: str
    reference: str
    sections: tuple[Section, ...]
    remarks: list[str]
    inferences: list[str]
    warnings: list[str]

    @property
    def passed(self) -> bool:
        """Whether every unexplained difference is within its tolerance."""
        return not any(section.failures for section in self.sections)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each quantity: its unit and peak, the RMS and the largest difference (natgait
        less OpenSim), the largest part from each cause, the largest unexplained rest, and its
        tolerance.
        """
        import pandas as pd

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

        ours = self.sections[0].ours
        parts = self.sections[0].parts.items()
        frames = {name: Table(ours.time, ours.labels, part).to_frame() for name, part in parts}
        return pd.concat(frames, axis=1)

    @property
    def verdict(self) -> str:
        failures = [label for section in self.sections for label in section.failures]
        count = sum(len(section.ours.labels) for section in self.sections)
        if failures:
            return (
                f"FAILED: {len(failures)} of {count} quantities differ from {self.reference} past "
                "the tolerance"
            )
        return f"PASSED: all {count} quantities agree with {self.reference} within the tolerance"
