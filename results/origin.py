"""Whether a leg's numbers rest on measured or on estimated loads: by frame, stance and peak."""

from dataclasses import dataclass

import numpy as np

from natgait.bridge.tables.spreadsheet import csv_text
from natgait.core.arrays import Indices, Mask, runs, spans, time_spans
from natgait.models.feet import SIDE_NAMES
from natgait.results.record import ResultRecord
from natgait.solver.sharing.ground_reaction import GroundReaction, Origin

SIDES = tuple(SIDE_NAMES.values())
# What tables call a stance, a cycle or a peak of each origin.
LOAD_LABELS = {Origin.MEASURED: "plates", Origin.ESTIMATED: "estimated", Origin.ABSENT: "none"}


@dataclass(frozen=True, eq=False)
class PeakFrames:
    """The `frames` that a leg's peaks are taken over, and the `origin` of their loads.

    In a gait whose every such stance is cut short, the true peak may lie outside them, and they
    are `partial`. The origin is None for a model that does not stand on the floor.
    """

    frames: Mask
    origin: Origin | None
    partial: bool = False

    @property
    def remark(self) -> str:
        """What must be said beside the peaks, if anything."""
        remarks = ["estimated loads"] * (self.origin is Origin.ESTIMATED)
        remarks += ["the foot is never on the floor"] * (self.origin is Origin.ABSENT)
        return ", ".join(remarks + ["part of a stance only"] * self.partial)


def stance_origin(origins: Indices) -> Origin:
    """The origin of a stance, from those of its frames: the least sure of them."""
    if not len(origins) or (origins == Origin.ABSENT).any():
        return Origin.ABSENT
    return Origin.ESTIMATED if (origins == Origin.ESTIMATED).any() else Origin.MEASURED


def peak_frames(result: ResultRecord, side: str, usable: Mask | None = None) -> PeakFrames | None:
    """A leg's measured stances and its swings, or without a measured stance its estimated ones.

    Only trusted frames count, and only the `usable` ones. None means that the leg has no peak.
    """
    valid = result.valid_moments(side) & (True if usable is None else usable)
    if (ground := result.ground) is None:
        return PeakFrames(valid, None) if valid.any() else None
    contact, origin = ground.contact[SIDES.index(side)], ground.origin[SIDES.index(side)]
    if not contact.any():
        return PeakFrames(valid, Origin.ABSENT) if valid.any() else None
    stances = [(run, stance_origin(origin[run])) for run in runs(contact) if valid[run].any()]
    if result.figures.gait is None and not ground.events:  # The foot never leaves the floor.
        stances = [(run, stance_origin(origin[run][valid[run]])) for run, _ in stances]
    for wanted in (Origin.MEASURED, Origin.ESTIMATED):
        if not (chosen := [run for run, own in stances if own is wanted]):
            continue
        whole = [r for r in chosen if r.start > 0 and r.stop < len(valid) and valid[r].all()]
        frames = ~contact
        for run in chosen:
            frames[run] = True
        # Standing and jumping have no stance of a usual length that could be cut short.
        is_stepping = (
            result.figures.gait is not None or (ground.contact[0] ^ ground.contact[1]).mean() > 0.3
        )
        return PeakFrames(frames & valid, wanted, bool(is_stepping and not whole))
    return None


def leg_sides(result: ResultRecord) -> list[str]:
    """For each body, the side of the leg that it is part of, or nothing."""
    model, sides = result.model, [""] * len(result.model.links)
    for foot, other in zip(result.feet, result.feet[::-1], strict=True):
        for body in {*model.path(foot.body), *foot.members} - set(model.path(other.body)):
            sides[body] = SIDE_NAMES[foot.side]
    return sides


def estimated_frames(result: ResultRecord, side: str) -> Mask:
    """(frames,): where the load on that side's foot is estimated."""
    if result.ground is None or not side:
        return np.zeros(len(result.time), bool)
    return np.asarray(result.ground.origin[SIDES.index(side)] == Origin.ESTIMATED)


def origin_spans(ground: GroundReaction) -> dict[str, dict[str, list[list[float]]]]:
    """By side, the times (s) at which a standing foot's load is measured, estimated or absent."""
    return {
        side: {
            kind.label: [list(span) for span in time_spans(ground.time, contact & (own == kind))]
            for kind in (Origin.MEASURED, Origin.ESTIMATED, Origin.ABSENT)
        }
        for side, contact, own in zip(SIDES, ground.contact, ground.origin, strict=True)
    }


def origin_remarks(result: ResultRecord) -> list[str]:
    """Lines for the header of a table, which may travel without its folder."""
    if (ground := result.ground) is None:
        return []
    kinds = {"is estimated": ground.origin == Origin.ESTIMATED, "is missing": ground.missing}
    return [
        f"The load on the {side} foot {what} at {spans(ground.time, frames)}"
        for what, both in kinds.items()
        for side, frames in zip(SIDES, both, strict=True)
        if frames.any()
    ]


def origin_rows(ground: GroundReaction) -> list[list[object]]:
    """A heading, then each frame's time and the origin of each foot's load."""
    labels = np.array([kind.label for kind in Origin])[ground.origin].tolist()
    return [["time", *SIDES], *map(list, zip(ground.time.tolist(), *labels, strict=True))]


def origin_csv(ground: GroundReaction) -> str:
    return csv_text(origin_rows(ground))
