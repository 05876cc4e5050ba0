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
_PEAK_TOLERANCE = 0.15
# Without a plate the reference is itself a tenth off, so only this share is allowed.
_UNMEASURED_PEAK_TOLERANCE = 0.1
# A frame is a spike if it is off by this (N m/kg), a third of a walk's largest moment.
_SPIKE_TOLERANCE = 0.5
# Below this (N m/kg), a peak is too small for its share to mean anything.
_MIN_PEAK = 0.5
_UNMEASURED_ADVICE = "No plate measures that step, so do not rely on it"


def check_moments(
    gait: Gait, applied: Array, plates: Array, contacts: Contacts, shown: Mask, notes: Notes
) -> None:
    """Compare each stance's sagittal moments under the loads `applied` (feet, frames, 6) with the
    plates', or where it has none with those of the same force at its usual centre of pressure.
    """
    floors, mass = floor_heights(gait, contacts.touching), gait.dynamics.model.mass
    for index, foot in enumerate(gait.feet):
        nominal_cop, load = nominal_pressure_center(gait, index, floors[index]), applied[index]
        reference = wrench(
            load[:, :3],
            nominal_cop,
            center_of_pressure(load, nominal_cop, gait.up, 100.0)[1] * gait.up**2,
        )
        measured = contacts.measured[index]
        reference[measured] = plates[index, measured]
        for joint, body in leg_joints(gait.dynamics.model, foot, gait.feet[1 - index]).items():
            moments = gait.dynamics.supports[:, body] - np.array([load, reference])
            center = gait.dynamics.joint_centers[:, body]
            ours, theirs = in_walking_axes(gait, moments, center)[:, :, 5] / mass
            name = f"the {SIDE_NAMES[foot.side]} {joint}"
            for frames, limit, other, advice in (
                (measured, _PEAK_TOLERANCE, "the plates'", "Use --sharing fit or measured"),
                (
                    contacts.touching[index] & ~measured,
                    _UNMEASURED_PEAK_TOLERANCE,
                    "a usual step's",
                    _UNMEASURED_ADVICE,
                ),
            ):
                if frames is measured or joint == "ankle":
                    deviations = _find_deviations(ours, theirs, frames & shown, limit, name, other)
                    for fault, when in deviations:
                        notes.warn(
                            "moment-implausible",
                            fault,
                            advice,
                            grade=Grade.WRONG,
                            times=time_spans(gait.time, when),
                            side=SIDE_NAMES[foot.side],
                            quantities=[Quantity.MOMENTS],
                        )


def _find_deviations(
    ours: Array, theirs: Array, frames: Mask, limit: float, name: str, other: str
) -> list[tuple[str, Mask]]:
    deviations, wrong, worst = [], np.zeros_like(frames), 0.0
    for run in runs(frames):
        peak_frame = int(np.argmax(np.abs(theirs[run])))
        peak = theirs[run][peak_frame]
        if abs(peak) > _MIN_PEAK and abs(excess := np.max(ours[run] / peak) - 1) > limit:
            wrong[run], worst = True, max(worst, excess, key=abs)
    if wrong.any():
        fault = f"the peak moment about {name} differs from {other} by {worst:+.0%} at {WHEN}"
        deviations.append((fault, wrong))
    if (spikes := frames & (np.abs(ours - theirs) > _SPIKE_TOLERANCE)).any():
        size = np.abs(ours - theirs)[spikes].max()
        fault = f"the moment about {name} has a spike, {size:.1f} N m/kg from {other}, at {WHEN}"
        deviations.append((fault, spikes))
    return deviations
