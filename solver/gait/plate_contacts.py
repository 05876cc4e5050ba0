"""Which foot is on the floor in each frame, and whether a plate measured it there.

A zero in the force file does not mean swing. A foot counts as standing beside the plates when its
sole is still, relative to the floor or a treadmill's belt, and the plates carry less than the
motion needs. A plate's load is not used if its centre of pressure is under no foot or under the
other foot, or if the foot is partly off the plate.
"""

from dataclasses import dataclass, field

import numpy as np

from natgait.core.arrays import Array, Mask, norm, runs, spans
from natgait.core.capture import CONTACT_FORCE
from natgait.core.diagnostics import KINETICS, Diagnostic, Grade
from natgait.core.errors import InputError
from natgait.core.geometry import center_of_pressure
from natgait.models.feet import SIDE_NAMES
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import detect_stances

# A centre of pressure this far (m) outside a foot is not that foot's.
_MAX_COP_DISTANCE = 0.15
# Plates that carry less than this share of what the motion needs, or more than its inverse, are
# not measuring the whole of this body's support.
_LEAST_SHARE = 0.75
_ADVICE = "; --sharing measured applies them as they are"


@dataclass(frozen=True)
class Contacts:
    """Each (feet, frames). Where a foot is `measured`, it is `touching`.

    `doubts` are the plate loads that are no measurement of their foot, and why. In the frames
    `seated` (frames,) the feet are measured, and a seat carries the rest of the weight.
    """

    touching: Mask
    measured: Mask
    doubts: tuple[Diagnostic, ...] = ()
    seated: Mask = field(default_factory=lambda: np.zeros(1, bool))

    @property
    def whole(self) -> Mask:
        """(frames,): where some foot is on the floor, and the plates measure all the support."""
        known = (self.measured == self.touching).all(axis=0) & ~self.seated
        return np.asarray(self.measured.any(axis=0) & known)


def find_contacts(gait: Gait, plates: Array, standing: Mask | None = None) -> Contacts:
    """`plates` (feet, frames, 6) holds the measured wrenches, about the ground's origin.

    `standing` are the gait's `stances`, if they are already at hand.
    """
    standing = detect_stances(gait) if standing is None else standing
    vertical = plates[:, :, :3] @ gait.up
    measured = np.array(
        [loaded_frames(gait, *foot) for foot in zip(vertical, standing, strict=True)]
    )
    doubts = []

    def doubt(foot: int, run: slice, why: str) -> None:
        measured[foot, run] = False
        first, last = gait.time[run][[0, -1]].tolist()
        side = SIDE_NAMES[gait.feet[foot].side]
        message = f"the load on the {side} foot from {first:.2f} to {last:.2f} s {why}"
        advice, times = "Check that step's plate and markers", ((first, last),)
        doubts.append(
            Diagnostic("contact-rejected", Grade.DOUBTFUL, message, advice, times, side, KINETICS)
        )

    for foot in range(2):
        for run in runs(measured[foot]):
            if why := _cop_fault(gait, plates, foot, run):
                doubt(foot, run, why)
    if (seated := _seated_frames(gait, measured, vertical)).any():
        # The seat is given what the plates lack, so that no foot is blamed for it.
        vertical = vertical + seated * _deficit(gait, measured, vertical) * gait.weight / 2
        measured |= seated
    touching = _contact_frames(gait, standing, measured, vertical)
    shares = _shares(gait, touching, measured, vertical)
    best = min(1.0, max((share for *_, share in shares), default=1.0))
    for foot, run, share in shares:
        if share < 0.8 * best:
            doubt(foot, run, f"is {share:.0%} of what the motion needs: it is partly off its plate")
    for foot in range(2):
        for run in _partial_contacts(gait, standing, touching, measured, vertical, foot):
            doubt(foot, run, "misses part of the stance: the foot is partly off its plate")
    return Contacts(
        _contact_frames(gait, standing, measured, vertical), measured, tuple(doubts), seated
    )


def check_plates(gait: Gait, plates: Array, contacts: Contacts) -> None:
    """Refuse plates that cannot guide a correction, since it would hide what is wrong with them."""
    if contacts.seated.any():
        raise InputError(f"a seat carries weight at {spans(gait.time, contacts.seated)}{_ADVICE}")
    if not contacts.measured.any():
        if contacts.doubts:
            first = contacts.doubts[0].message
            raise InputError(f"no load is a measurement of its foot: {first}{_ADVICE}")
        return require_upward(gait, plates)
    if not _LEAST_SHARE < (share := carried_share(gait, plates, contacts)) < 1 / _LEAST_SHARE:
        raise InputError(
            f"the plates carry {share:.0%} of the force that this model of "
            f"{gait.dynamics.model.mass:.1f} kg needs: its mass is not the subject's, or something "
            f"else supports the body{_ADVICE}"
        )


def carried_share(gait: Gait, plates: Array, contacts: Contacts) -> float:
    """The share of the needed vertical force that the plates carry; one if they cannot tell."""
    known = (contacts.measured == contacts.touching).all(axis=0) & ~contacts.seated
    carried = np.sum(plates[:, known, :3] @ gait.up * contacts.measured[:, known])
    needed = np.sum(gait.required_wrench[known, :3] @ gait.up)
    return (
        float(carried / needed) if contacts.whole.sum() >= gait.frames(0.1) and needed > 0 else 1.0
    )


def require_upward(gait: Gait, plates: Array) -> None:
    if np.abs(plates[:, :, :3]).max() > 0.25 * gait.weight > (plates[:, :, :3] @ gait.up).max():
        raise InputError(f"the loads on the feet never push up: check their axes{_ADVICE}")


def loaded_frames(gait: Gait, vertical: Array, standing: Mask) -> Mask:
    """The plate's contacts, with their tails below the threshold and without its noise."""
    loaded = vertical > CONTACT_FORCE
    for gap in runs(~loaded):
        if gap.start > 0 and gap.stop < len(loaded) and gap.stop - gap.start < gait.frames(0.03):
            loaded[gap] = True
    for run in runs(loaded):
        cut = run.start == 0 or run.stop == len(loaded)
        if vertical[run].max() < 0.1 * gait.weight and standing[run].mean() < 0.5 and not cut:
            loaded[run] = False
    rising = np.diff(vertical) > 0
    for _ in range(gait.frames(0.05)):
        loaded[:-1] |= loaded[1:] & rising & (vertical[:-1] > CONTACT_FORCE / 4)
        loaded[1:] |= loaded[:-1] & ~rising & (vertical[1:] > CONTACT_FORCE / 4)
    return loaded


def _cop_fault(gait: Gait, plates: Array, foot: int, run: slice) -> str:
    """Why a contact's centre of pressure disowns its foot; empty if it does not."""
    poses, load = gait.dynamics.poses[run], plates[foot, run]
    force = (load[:, :3] @ gait.up).clip(min=0)
    if force.max() < 0.2 * gait.weight:
        return ""
    point = center_of_pressure(load, gait.feet[foot].point(poses, 0.5), gait.up, 100.0)[0]
    own, other = (gait.feet[f].distance(poses, gait.up, point) for f in (foot, 1 - foot))
    far = (own > _MAX_COP_DISTANCE) | ((own > 0.05) & (other == 0))
    if force[far].sum() < 0.25 * force.sum():
        return ""
    if np.average(other[far], weights=force[far]) < _MAX_COP_DISTANCE / 2:
        return "acts under the other foot"
    return f"acts {np.average(own[far], weights=force[far]):.2f} m from that foot"


def _deficit(gait: Gait, measured: Mask, vertical: Array) -> Array:
    """The vertical force that the plates leave to be explained, in body weights."""
    needed = gait.required_wrench[:, :3] @ gait.up
    return np.asarray((needed - np.sum(vertical * measured, axis=0)) / gait.weight)


def _seated_frames(gait: Gait, measured: Mask, vertical: Array) -> Mask:
    """Where the plates fall short while the hips are low and behind two feet that stay on them."""
    seated, poses = np.zeros(len(gait.time), bool), gait.dynamics.poses
    if not (both := measured.all(axis=0)).any():
        return seated
    ankles = np.array([foot.ankle(poses) for foot in gait.feet])
    nearest = np.flatnonzero(both)[np.cumsum(both).clip(min=1) - 1]
    stay = (norm(ankles - ankles[:, nearest]) < 0.15).all(axis=0)
    hips = gait.dynamics.joint_centers[:, hip_bodies(gait)].mean(axis=1) - ankles.mean(axis=0)
    foot = gait.feet[0]
    behind = np.sum(hips * foot.forward(poses, gait.up), axis=1) < -0.5 * foot.length
    low = stay & behind & (hips @ gait.up < 2.4 * foot.length)
    deficit = _deficit(gait, measured, vertical)
    for run in runs(low & (deficit > 0.1)):
        seated[run] = np.sum(deficit[run] > 0.6) > gait.frames(0.2)
    return seated


def hip_bodies(gait: Gait) -> list[int]:
    """The first body of the right leg and of the left."""
    right, left = (gait.dynamics.model.path(foot.body) for foot in gait.feet)
    return [next(b for b in own if b not in other) for own, other in ((right, left), (left, right))]


def _contact_frames(gait: Gait, standing: Mask, measured: Mask, vertical: Array) -> Mask:
    """Add the stances beside the plates: the foot stands, and the plates fall short."""
    deficit = _deficit(gait, measured, vertical)
    beside = np.zeros_like(measured)
    for foot in range(2):
        for run in runs(standing[foot]):
            if not measured[foot, run].any() and deficit[run].max() > 0.15:
                beside[foot, run] = True
    # A stance that is too long costs nothing, as its foot only takes what the other leaves over.
    # One that is too short would put that load on the wrong foot.
    for _ in range(gait.frames(0.1)):
        wanted = (deficit > 0.08) & ~beside.any(axis=0) & ~measured
        beside[:, :-1] |= beside[:, 1:] & wanted[:, :-1]
        beside[:, 1:] |= beside[:, :-1] & wanted[:, 1:]
    return measured | beside


def _shares(
    gait: Gait, touching: Mask, measured: Mask, vertical: Array
) -> list[tuple[int, slice, float]]:
    """For each contact with enough single support, the share of the needed force that it shows."""
    needed, shares = gait.required_wrench[:, :3] @ gait.up, []
    for foot in range(2):
        for run in runs(measured[foot]):
            alone = ~touching[1 - foot, run] & (needed[run] > 0.5 * gait.weight)
            if alone.sum() >= gait.frames(0.1):
                share = vertical[foot, run][alone].sum() / needed[run][alone].sum()
                shares.append((foot, run, float(share)))
    return shares


def _partial_contacts(
    gait: Gait, standing: Mask, touching: Mask, measured: Mask, vertical: Array, foot: int
) -> list[slice]:
    """The contacts before or after which the foot bears weight that no plate sees."""
    other_beside = touching[1 - foot] & ~measured[1 - foot]
    missed = standing[foot] & ~touching[foot] & ~other_beside
    missed &= _deficit(gait, measured, vertical) > 0.3
    found = []
    for stance in runs(standing[foot] | measured[foot]):
        if missed[stance].sum() > gait.frames(0.06):
            parts = runs(measured[foot, stance])
            found += [slice(stance.start + p.start, stance.start + p.stop) for p in parts]
    return found
