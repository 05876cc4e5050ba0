"""What a result's summary says of its floor loads: events, phases, residuals and warnings."""

from itertools import groupby
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, norm, rms, runs, spans
from natgait.core.diagnostics import Grade
from natgait.core.geometry import about
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES
from natgait.results.plate_errors import check_feet, plate_errors
from natgait.results.spikes import check_moments
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.plate_contacts import THRESHOLD, Contacts
from natgait.solver.gait.strides import gait_measures
from natgait.solver.sharing.shared import Shared, Support, supports, within_freedom


def ground_summary(
    gait: Gait,
    shared: Shared,
    plates: Array,
    contacts: Contacts,
    sharing: str,
    shown: Mask,
    notes: Notes,
) -> dict[str, Any]:
    """The summary's entries for the frames `shown`. `contacts` are what the `plates` show."""
    for doubt in contacts.doubts:
        notes.warn(
            "contact-rejected",
            doubt + ("" if sharing == "measured" else "; it is not used"),
            "Check that step's plate and markers",
        )
    residual = _residual(gait, shared.loads)
    own = Contacts(shared.touching, contacts.measured & (sharing in ("fit", "measured", "cfp")))
    summary: dict[str, Any] = {
        "events": _events(gait, own, plates, shown),
        "phases": _phases(gait, own, shared, residual, shown),
        "residual": _size(residual[shown]),
    }
    if measures := gait_measures(gait, summary["events"]):
        summary["gait"] = measures
    if own.touching.any():
        summary["floor_height"] = float(np.median(floor_heights(gait, own.touching)[own.touching]))
    summary |= plates_against_motion(gait, plates, contacts, shown)
    if sharing == "measured":
        _warn_of_unmeasured(gait, contacts, shown, notes)
    else:
        _warn_of_flight(gait, own, residual, shown & ~shared.consistent, notes)
        errors = summary["plate_errors"] = plate_errors(gait, shared.loads, plates, contacts, shown)
        moved = errors["stance"]["rmse"]["vertical"] if "stance" in errors else 0.0
        if moved > 0.1 * gait.weight:
            notes.warn(
                "loads-differ-from-plates",
                f"the vertical loads differ from the plates by {moved:.0f} N RMS, "
                f"{moved / gait.weight:.0%} of body weight: the motion and the plates disagree",
                "Use --sharing fit, and check the mass",
                grade=Grade.WRONG,
            )
    if sharing not in ("fit", "measured"):
        # The estimate's centre of pressure is the usual one, so only a plate can fault it.
        known = Contacts(
            (own.touching & (sharing != "estimate")) | contacts.measured, contacts.measured
        )
        check_moments(gait, shared.loads, plates, known, shown, notes)
    if contacts.measured.any() and not own.measured.any():
        summary["event_errors"] = _event_errors(
            summary["events"], _events(gait, contacts, plates, shown)
        )
    check_feet(gait, shared.loads, shown, notes)
    return summary


def plates_against_motion(
    gait: Gait, plates: Array, contacts: Contacts, shown: Mask
) -> dict[str, dict[str, float]]:
    """The summary's entry of that name, if there are frames in which every contact is measured."""
    if not (whole := shown & contacts.whole).any():
        return {}
    mismatch = _residual(gait, plates * contacts.measured[:, :, None])
    return {"plates_against_motion": _size(mismatch[whole]) | _scales(gait, plates, whole)}


def _event_errors(found: list[dict[str, Any]], true: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each event of the plates, with how much later (s) the motion has it; None if it is missed."""
    errors = []
    for event in (event for event in true if event["source"] == "plate"):
        alike = [e for e in found if (e["foot"], e["kind"]) == (event["foot"], event["kind"])]
        delays = [e["time"] - event["time"] for e in alike if abs(e["time"] - event["time"]) < 0.15]
        errors.append({**event, "delay": min(delays, key=abs, default=None)})
    return errors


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
    """The mass that the plates carry, and what published guidance measures residuals by."""
    center, floor = gait.mass_center[frames] @ gait.up, gait.lowest[:, frames].min(axis=0)
    return {
        "mass": float(
            gait.dynamics.model.mass
            * np.sum(plates[:, frames, :3] @ gait.up)
            / np.sum(gait.required[frames, :3] @ gait.up)
        ),
        "peak_plate_force": float(norm(plates.sum(axis=0)[frames, :3]).max()),
        "mass_center_height": float(np.mean(center - floor)),
    }


def _warn_of_unmeasured(gait: Gait, contacts: Contacts, shown: Mask, notes: Notes) -> None:
    for foot, beside in zip(gait.feet, contacts.touching & ~contacts.measured & shown, strict=True):
        if beside.any():
            notes.warn(
                "stance-unmeasured",
                f"the {SIDE_NAMES[foot.side]} foot stands on the floor with no measured load at "
                f"{spans(gait.time, beside)}; that leg's moments are not valid there",
                "Use --sharing fit, which estimates that load",
                grade=Grade.WRONG,
            )


def _warn_of_flight(
    gait: Gait, contacts: Contacts, residual: Array, shown: Mask, notes: Notes
) -> None:
    if (flying := shown & ~contacts.touching.any(axis=0)).any():
        notes.warn(
            "flight-residual",
            f"no foot is on the floor at {spans(gait.time, flying)}; a residual of "
            f"{rms(norm(residual[flying, :3])):.0f} N RMS remains there",
            "With plates, --sharing fit removes it",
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
    gait: Gait, contacts: Contacts, shared: Shared, residual: Array, shown: Mask
) -> list[dict[str, Any]]:
    kinds, sides = supports(contacts), np.array([SIDE_NAMES[foot.side] for foot in gait.feet])

    def key(frame: int) -> tuple[Support, list[str], list[str], str]:
        touching, measured = contacts.touching[:, frame], contacts.measured[:, frame]
        return (
            kinds[frame],
            sides[touching].tolist(),
            sides[measured].tolist(),
            shared.sources[frame],
        )

    phases = []
    for (kind, touching, measured, source), group in groupby(np.flatnonzero(shown).tolist(), key):
        frames = list(group)
        phases.append(
            {
                "start": float(gait.time[frames[0]]),
                "end": float(gait.time[frames[-1]]),
                "support": kind.value,
                "on_floor": touching,
                "on_plate": measured,
                "source": source,
                "consistent": bool(shared.consistent[frames].all()),
                "residual": _size(residual[frames]),
            }
        )
    return phases
