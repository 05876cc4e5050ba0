"""A correction of marker labels over a trial, and its diagnostics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, runs, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade, Quantity
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.solver.kinematics.regions import ARMS_AND_HEAD, TRUNK, Regions, common_side

# One marker that is left out for at most this long (s) gives only a note, since the others carry
# its segment.
_MAX_HARMLESS_GAP = 0.25


@dataclass(frozen=True, eq=False)
class Relabelling:
    """A correction of the `recorded` markers, which sit in these `regions` (markers,).

    `sources` (frames, markers) is the recorded column that holds each marker's true position.
    `strays` (frames, markers) marks the positions that are not that marker's even then.
    """

    recorded: Markers
    regions: Regions
    sources: Indices
    strays: Mask

    @classmethod
    def identity(cls, recorded: Markers, regions: Regions) -> "Relabelling":
        frames, count = recorded.seen.shape
        sources = np.tile(np.arange(count), (frames, 1))
        return cls(recorded, regions, sources, np.zeros((frames, count), bool))

    def __bool__(self) -> bool:
        return bool(self.exchanged.any() or self.strays.any())

    @property
    def exchanged(self) -> Mask:
        """(frames, markers): where a marker was recorded under another label."""
        return np.asarray(self.sources != np.arange(self.sources.shape[1]))

    @cached_property
    def positions(self) -> Array:
        """The corrected positions (frames, markers, 3), with a gap for each stray."""
        positions = np.take_along_axis(self.recorded.positions, self.sources[:, :, None], axis=1)
        return np.where(self.strays[:, :, None], np.nan, positions)

    def with_exchange(self, pairs: Sequence[tuple[int, ...]], frames: Mask) -> "Relabelling":
        order = np.arange(self.sources.shape[1])
        for first, second in pairs:
            order[[first, second]] = order[[second, first]]
        return self.with_order(order, frames)

    def with_order(self, order: Indices, frames: Mask) -> "Relabelling":
        """In these frames, each marker takes the position of its entry in `order` (markers,)."""
        sources, strays = (
            np.where(frames[:, None], array[:, order], array)
            for array in (self.sources, self.strays)
        )
        return replace(self, sources=sources, strays=strays)

    def with_stray(self, marker: int, frames: Mask) -> "Relabelling":
        strays = self.strays.copy()
        strays[frames, marker] = True
        return replace(self, strays=strays)

    def without_strays(self) -> "Relabelling":
        """The exchanges alone."""
        return replace(self, strays=np.zeros_like(self.strays))

    def apply(self, markers: Markers) -> Markers:
        """Correct `markers`, which may have more frames and more labels than were examined.

        Frames beyond those examined get the exchanges of the nearest one.
        """
        columns = [markers.names.index(name) for name in self.recorded.names]
        nearest = np.searchsorted(self.recorded.time, markers.time).clip(max=len(self.sources) - 1)
        strays = self.strays[nearest] & np.isin(markers.time, self.recorded.time)[:, None]
        extended = Relabelling(markers.only(columns), self.regions, self.sources[nearest], strays)
        positions = markers.positions.copy()
        positions[:, columns] = extended.positions
        return replace(markers, positions=positions)

    def report(self, notes: Notes, *, applied: bool, prefix: str = "") -> None:
        """Name each fault: as mended if the correction was `applied`, or else as remaining."""
        time = self.recorded.time
        for markers, frames, description, remedy in self._faults():
            regions = self.regions[markers]
            # A mended fault of the trunk no longer reaches the legs, and neither does one
            # marker's brief absence.
            upper = np.isin(regions, (*ARMS_AND_HEAD, TRUNK) if applied else ARMS_AND_HEAD).all()
            longest = max(run.stop - run.start for run in runs(frames)) / self.recorded.rate
            brief = applied and len(markers) == 1 and longest <= _MAX_HARMLESS_GAP
            grade = Grade.DOUBTFUL if applied else Grade.WRONG
            code = "markers-relabelled" if applied else "markers-mislabelled"
            notes.warn(
                code,
                f"{prefix}{description} at {WHEN}" + (f", and {remedy} there" if applied else ""),
                "Check the labels, in the static trial too"
                if applied
                else "Correct the labels, or exchange them with --map",
                grade=Grade.MINOR if upper or brief else grade,
                times=time_spans(time, frames),
                side=common_side(regions),
                quantities=(Quantity.UPPER_BODY,) if upper else ANGLES_AND_MOMENTS,
                is_cause=True,
            )

    def _faults(self) -> Iterator[tuple[list[int], Mask, str, str]]:
        """Each fault's markers, frames, description and remedy."""
        names, sources = self.recorded.names, self.sources
        rows, columns = np.nonzero(self.exchanged)
        pairs = np.unique(np.sort(np.column_stack([columns, sources[rows, columns]])), axis=0)
        exchanges = [
            ([a, b], (sources[:, a] == b) | (sources[:, b] == a)) for a, b in pairs.tolist()
        ]
        for markers, frames in _merge_simultaneous(exchanges):
            labels = [names[index] for index in markers]
            description = " and ".join(labels)
            if len(labels) > 2:
                each = listing(map("/".join, zip(labels[::2], labels[1::2], strict=True)), 4)
                description = f"the labels of {len(labels) // 2} pairs of markers ({each})"
            yield markers, frames, f"{description} look swapped", "are exchanged"
        strays = [
            ([m], self.strays[:, m]) for m in np.flatnonzero(self.strays.any(axis=0)).tolist()
        ]
        for markers, frames in _merge_simultaneous(strays):
            looks, are = ("looks", "is") if len(markers) == 1 else ("look", "are")
            description = (
                f"{listing((names[m] for m in markers), 4)} {looks} mislabelled or misplaced"
            )
            yield markers, frames, description, f"{are} left out"


def _merge_simultaneous(faults: list[tuple[list[int], Mask]]) -> list[tuple[list[int], Mask]]:
    """Faults, as markers and frames, are one if they share most of their frames."""
    merged: list[tuple[list[int], Mask]] = []
    for markers, frames in faults:
        for members, shared in merged:
            if (frames & shared).sum() > 0.5 * (frames | shared).sum():
                members += markers
                shared |= frames
                break
        else:
            merged.append((list(markers), frames.copy()))
    return merged
