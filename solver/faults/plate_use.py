"""Which plate measured each foot in each frame, and where the plates hold all the support."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Mask, norm, runs
from natgait.core.diagnostics import Span
from natgait.solver.faults.expectation import Expectation
from natgait.solver.gait.plate_contacts import find_contacts, loaded_frames

# Of loads that name no plate, each contact is taken as a plate of its own, up to this many.
_MOST_PLATES = 6
# A contact with less impulse than this (body weight seconds) says nothing of its plate.
_LEAST_IMPULSE = 0.06
# The motion's events can be wrong by this much (s).
_EVENT_ERROR = 0.03
# A filtered motion's accelerations are wrong for this long (s) at either end.
_END_EFFECT = 0.05


@dataclass(frozen=True)
class PlateContact:
    """The plate called `name` carries the `foot` (0 right, 1 left) during `span`.

    `center` (3,) is the middle of its surface in ground axes (m), if that is known.
    """

    name: str
    foot: int
    span: Span
    center: Array | None = None


@dataclass(frozen=True, eq=False)
class PlateGroup:
    """The `frames` (feet, frames) of one plate, or of several whose `names` a foot spans."""

    names: tuple[str, ...]
    frames: Mask
    center: Array | None = None


@dataclass(frozen=True, eq=False)
class PlateUse:
    """`loaded` (feet, frames) is the union of the `groups`. In the frames `whole` (frames,),
    nothing else holds the body up. There the plates carry a `share` of the force that it needs.
    """

    groups: list[PlateGroup]
    loaded: Mask
    whole: Mask
    share: float

    def within(self, frames: Mask) -> "PlateUse":
        """The same use, in some `frames` (frames,) only."""
        groups = [replace(group, frames=group.frames & frames) for group in self.groups]
        groups = [group for group in groups if group.frames.any()]
        return PlateUse(groups, self.loaded & frames, self.whole & frames, self.share)

    def with_vertical_force(self, expected: Expectation, plates: Array) -> "PlateUse":
        """The same use of `plates` (feet, frames, 6) whose vertical force has been corrected."""
        return replace(
            self, share=_share(expected, plates[:, :, :3] @ expected.gait.up, self.whole)
        )


def plate_use(expected: Expectation, plates: Array, contacts: Sequence[PlateContact]) -> PlateUse:
    """`plates` (feet, frames, 6) holds the measured wrenches, about the ground's origin."""
    gait, vertical = expected.gait, plates[:, :, :3] @ expected.gait.up
    loaded = np.array(
        [loaded_frames(gait, *x) for x in zip(vertical, expected.standing, strict=True)]
    )
    groups = _groups(expected, vertical, loaded, contacts)
    share = _share(expected, vertical, _whole(expected, loaded, np.zeros_like(loaded)))
    found = find_contacts(gait, plates / share, expected.standing)
    unknown = found.touching & ~found.measured & ~loaded
    for group in groups:
        # A doubtful contact among sound ones is a bad step. Otherwise the plate may be at fault.
        doubted = group.frames & ~found.measured
        if doubted.sum() < 0.5 * group.frames.sum():
            group.frames[doubted] = False
            unknown |= doubted
    loaded &= ~unknown
    whole = _whole(expected, loaded, unknown) & ~found.seated
    groups = [
        group
        for group in groups
        if vertical[group.frames].sum() > _LEAST_IMPULSE * share * gait.weight * gait.rate
    ]
    return PlateUse(groups, loaded, whole, _share(expected, vertical, whole))


def _groups(
    expected: Expectation, vertical: Array, loaded: Mask, contacts: Sequence[PlateContact]
) -> list[PlateGroup]:
    gait = expected.gait
    groups: dict[object, PlateGroup] = {}
    steps = [(foot, run) for foot in range(2) for run in runs(loaded[foot])]
    is_one_each = len(steps) <= _MOST_PLATES and not norm(gait.belt_velocities).any()
    for foot, run in steps:
        time, force = gait.time[run], vertical[foot, run]
        own = {
            contact.name: contact.center
            for contact in contacts
            if contact.foot == foot
            and force[(time >= contact.span[0]) & (time <= contact.span[1])].sum()
            > 0.3 * force.sum()
        }
        names = tuple(sorted(own))
        # Where the file does not place its plates, one name can stand for all of a foot's.
        center = own[names[0]] if len(names) == 1 else None
        is_placed = any(place is not None for place in own.values())
        key = names if is_placed else (names, foot, run.start * is_one_each)
        group = groups.setdefault(key, PlateGroup(names, np.zeros_like(loaded), center))
        group.frames[foot, run] = True
    return list(groups.values())


def _whole(expected: Expectation, loaded: Mask, unknown: Mask) -> Mask:
    gait, unknown = expected.gait, unknown.copy()
    for foot, standing in enumerate(expected.standing):
        for run in runs(standing):
            unknown[foot, run] |= loaded[foot, run].mean() < 0.3
    whole, margin = np.ones(len(gait.time), bool), gait.frames(_EVENT_ERROR)
    for run in runs(unknown.any(axis=0)):
        whole[max(run.start - margin, 0) : run.stop + margin] = False
    whole[: gait.frames(_END_EFFECT)] = whole[-gait.frames(_END_EFFECT) :] = False
    for run in runs(~loaded.any(axis=0)):
        # Flight counts, so that the momentum of a whole stride does, but only between two loads.
        between = run.start > 0 and run.stop < len(whole) and whole[run].all()
        whole[run] = between and gait.vertical_support[run].mean() < 0.4
    return whole


def _share(expected: Expectation, vertical: Array, whole: Mask) -> float:
    gait = expected.gait
    needed = np.sum(expected.required[whole, :3] @ gait.up)
    if whole.sum() < gait.frames(0.1) or needed <= 0 or vertical[:, whole].sum() <= 0:
        return 1.0
    return float(vertical[:, whole].sum() / needed)
