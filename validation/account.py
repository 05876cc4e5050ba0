"""The account that a result gives of its floor loads: events, phases, residuals and warnings."""

from itertools import groupby
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, norm, rms, runs, spans
from natgait.core.geometry import about, place
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES
from natgait.solver.contact import THRESHOLD, Contacts
from natgait.solver.sharing import Support, supports, within_freedom
from natgait.solver.stance import Gait
from natgait.validation.plates import check_feet, plate_errors

_UNSHARED = {
    Support.FLIGHT: "no foot is on the floor",
    Support.NO_PLATE: "both feet are beside the plates and the leg moments are not valid",
}


def account(
    gait: Gait,
    applied: Array,
    plates: Array,
    contacts: Contacts,
    sharing: str,
    shown: Mask,
    notes: Notes,
) -> dict[str, Any]:
    """The summary's entries for the frames `shown`. Wrenches are (feet, frames, 6)."""
    for doubt in contacts.doubts:
        notes.warn(doubt + ("" if sharing == "measured" else "; it is not used"))
    residual = _residual(gait, applied)
    summary: dict[str, Any] = {
        "events": _events(gait, contacts, plates, shown),
        "phases": _phases(gait, contacts, residual, sharing, shown),
        "residual": _size(residual[shown]),
    }
    if (whole := shown & contacts.whole).any():
        mismatch = _residual(gait, plates * contacts.measured[:, :, None])
        summary["plates_against_motion"] = _size(mismatch[whole]) | _scales(gait, plates, whole)
    if sharing == "measured":
        _warn_of_unmeasured(gait, contacts, shown, notes)
    else:
        _warn_of_unshared(gait, contacts, residual, shown, notes)
        errors = summary["plate_errors"] = plate_errors(gait, applied, plates, contacts, shown)
        moved = errors["stance"]["rmse"]["vertical"] if "stance" in errors else 0.0
        if moved > 0.1 * gait.weight:
            notes.warn(
                f"the vertical loads differ from the plates by {moved:.0f} N RMS, "
                f"{moved / gait.weight:.0%} of body weight: the motion and the plates disagree"
            )
    check_feet(gait, applied, shown, notes)
    return summary


def _residual(gait: Gait, wrenches: Array) -> Array:
    """(frames, 6): what the base coordinates must supply, about the root joint's centre."""
    missing = within_freedom(gait, np.array([gait.required - wrenches.sum(axis=0)] * 2))[0]
    return about(missing, gait.dynamics.joint_centers[:, gait.root])


def _size(wrenches: Array) -> dict[str, float]:
    force, moment = norm(wrenches[:, :3]), norm(wrenches[:, 3:])
    return {
        "force_rms": float(rms(force)),
        "force_max": float(force.max()),
        "moment_rms": float(rms(moment)),
        "moment_max": float(moment.max()),
    }


def _scales(gait: Gait, plates: Array, frames: Mask) -> dict[str, float]:
    """What published guidance measures residuals by: peak force, and the mass centre's height."""
    poses, bodies = gait.dynamics.poses[frames], [link.body for link in gait.dynamics.model.links]
    heights = place(poses, np.array([body.mass_center for body in bodies])) @ gait.up
    center = np.average(heights, axis=1, weights=[body.mass for body in bodies])
    floor = np.min([foot.rockers(poses) @ gait.up for foot in gait.feet], axis=(0, 2))
    return {
        "peak_plate_force": float(norm(plates.sum(axis=0)[frames, :3]).max()),
        "mass_center_height": float(np.mean(center - floor)),
    }


def _warn_of_unmeasured(gait: Gait, contacts: Contacts, shown: Mask, notes: Notes) -> None:
    for foot, beside in zip(gait.feet, contacts.touching & ~contacts.measured & shown, strict=True):
        if beside.any():
            notes.warn(
                f"the {SIDE_NAMES[foot.side]} foot stands on the floor with no measured load at "
                f"{spans(gait.time, beside)}; that leg's moments are not valid there"
            )


def _warn_of_unshared(
    gait: Gait, contacts: Contacts, residual: Array, shown: Mask, notes: Notes
) -> None:
    kinds = np.array(supports(contacts))
    for kind, why in _UNSHARED.items():
        if (which := shown & (kinds == kind)).any():
            notes.warn(
                f"{why} at {spans(gait.time, which)}; a residual of "
                f"{rms(norm(residual[which, :3])):.0f} N RMS remains there"
            )


def _events(gait: Gait, contacts: Contacts, plates: Array, shown: Mask) -> list[dict[str, Any]]:
    events = []
    loaded = contacts.measured & (plates[:, :, :3] @ gait.up > THRESHOLD)
    for index, foot in enumerate(gait.feet):
        for run in runs(contacts.touching[index]):
            firm = np.flatnonzero(loaded[index, run]) + run.start
            edges = firm[[0, -1]] if len(firm) else (run.start, run.stop - 1)
            source = "plate" if len(firm) else "motion"
            events += [
                (float(gait.time[frame]), SIDE_NAMES[foot.side], kind, source)
                for kind, frame in zip(("strike", "off"), edges, strict=True)
                if 0 < frame < len(shown) - 1 and shown[frame]
            ]
    return [dict(zip(("time", "foot", "kind", "source"), e, strict=True)) for e in sorted(events)]


def _phases(
    gait: Gait, contacts: Contacts, residual: Array, sharing: str, shown: Mask
) -> list[dict[str, Any]]:
    kinds, sides = supports(contacts), np.array([SIDE_NAMES[foot.side] for foot in gait.feet])

    def key(frame: int) -> tuple[Support, list[str], list[str]]:
        touching, measured = contacts.touching[:, frame], contacts.measured[:, frame]
        return kinds[frame], sides[touching].tolist(), sides[measured].tolist()

    phases = []
    for (kind, touching, measured), group in groupby(np.flatnonzero(shown).tolist(), key):
        frames = list(group)
        phases.append(
            {
                "start": float(gait.time[frames[0]]),
                "end": float(gait.time[frames[-1]]),
                "support": kind.value,
                "on_floor": touching,
                "on_plate": measured,
                "source": "none" if sharing != "measured" and kind in _UNSHARED else sharing,
                "consistent": sharing != "measured" and kind not in _UNSHARED,
                "residual": _size(residual[frames]),
            }
        )
    return phases
