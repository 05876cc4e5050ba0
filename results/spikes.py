"""Leg moments from loads that are not the plates', checked for spikes and for wrong peaks."""

import numpy as np

from natgait.core.arrays import Array, Mask, runs, time_spans
from natgait.core.diagnostics import WHEN, Grade, Quantity
from natgait.core.geometry import center_of_pressure, wrench
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES
from natgait.models.limbs import leg_joints
from natgait.solver.gait.biped import Gait, in_walking_axes
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.gait.sole import nominal_pressure_center

# A peak is wrong if it is off the plates' by this share.
_PEAK = 0.15
# Without a plate the reference is itself a tenth off, so only this share is allowed.
_PEAK_UNMEASURED = 0.1
# A frame is a spike if it is off by this (N m/kg), a third of a walk's largest moment.
_SPIKE = 0.5
# Below this (N m/kg), a peak is too small for its share to mean anything.
_LEAST_PEAK = 0.5
_DOUBT = "No plate measures that step, so do not rely on it"


def check_moments(
    gait: Gait, applied: Array, plates: Array, contacts: Contacts, shown: Mask, notes: Notes
) -> None:
    """Compare each stance's sagittal moments under the loads `applied` (feet, frames, 6) with the
    plates', or where it has none with those of the same force at its usual centre of pressure.
    """
    floors, mass = floor_heights(gait, contacts.touching), gait.dynamics.model.mass
    for index, foot in enumerate(gait.feet):
        usual, own = nominal_pressure_center(gait, index, floors[index]), applied[index]
        reference = wrench(
            own[:, :3], usual, center_of_pressure(own, usual, gait.up, 100.0)[1] * gait.up**2
        )
        measured = contacts.measured[index]
        reference[measured] = plates[index, measured]
        for joint, body in leg_joints(gait.dynamics.model, foot, gait.feet[1 - index]).items():
            moments = gait.dynamics.supports[:, body] - np.array([own, reference])
            center = gait.dynamics.joint_centers[:, body]
            ours, theirs = in_walking_axes(gait, moments, center)[:, :, 5] / mass
            name = f"the {SIDE_NAMES[foot.side]} {joint}"
            for frames, limit, other, advice in (
                (measured, _PEAK, "the plates'", "Use --sharing fit or measured"),
                (contacts.touching[index] & ~measured, _PEAK_UNMEASURED, "a usual step's", _DOUBT),
            ):
                if frames is measured or joint == "ankle":
                    found = _faults(ours, theirs, frames & shown, limit, name, other)
                    for fault, when in found:
                        notes.warn(
                            "moment-implausible",
                            fault,
                            advice,
                            grade=Grade.WRONG,
                            times=time_spans(gait.time, when),
                            side=SIDE_NAMES[foot.side],
                            quantities=[Quantity.MOMENTS],
                        )


def _faults(
    ours: Array, theirs: Array, frames: Mask, limit: float, name: str, other: str
) -> list[tuple[str, Mask]]:
    faults, wrong, worst = [], np.zeros_like(frames), 0.0
    for run in runs(frames):
        at = int(np.argmax(np.abs(theirs[run])))
        peak = theirs[run][at]
        if abs(peak) > _LEAST_PEAK and abs(excess := np.max(ours[run] / peak) - 1) > limit:
            wrong[run], worst = True, max(worst, excess, key=abs)
    if wrong.any():
        fault = f"the peak moment about {name} differs from {other} by {worst:+.0%} at {WHEN}"
        faults.append((fault, wrong))
    if (spikes := frames & (np.abs(ours - theirs) > _SPIKE)).any():
        size = np.abs(ours - theirs)[spikes].max()
        fault = f"the moment about {name} has a spike, {size:.1f} N m/kg from {other}, at {WHEN}"
        faults.append((fault, spikes))
    return faults
