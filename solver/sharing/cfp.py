"""Corrected force-plate sharing (CFP): the wrench that the motion needs, split between the feet.

The method is that of Pamies-Vila (2012, section 4.5.1). The motion is trusted, and the plates only
say how the load passes from one foot to the other. G is the wrench that the motion needs, P a
plate's wrench, and x runs from 0 to 1 over a double support. All are about the ground's origin.

The loads in each phase are these.

- Single support: the stance foot takes all that the motion needs, on a plate or not.
- Double support, two plates: each foot takes its plate, and the residual passes linearly from the
  trailing foot to the leading one.
- Double support on two plates, if standing, longer than 0.5 s, or cut by the trial's end: the
  residual is shared in proportion to the vertical loads.
- Double support, one plate: that foot takes its plate, plus its residual in the adjoining single
  support, faded out within 0.5 s. The other foot takes the rest.
- Double support, no plate: they are shared by `kinematic`.
- Flight: there are none, and the residual is reported.

This puts every error of the motion into the feet, so it raises the peak moment of the ankle.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, runs
from natgait.core.geometry import wrench_about
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.sharing.ground_reaction import GroundReaction, project_onto_base_freedoms
from natgait.solver.sharing.kinematic import kinematic_sharing
from natgait.solver.sharing.transitions import (
    MAX_TRANSFER_TIME,
    single_support_foot,
    weight_transfer,
)


def cfp(gait: Gait, plates: Array, contacts: Contacts) -> GroundReaction:
    """Double support with no plate falls back on `kinematic`, and flight has no load."""
    touching, measured = contacts.touching, contacts.measured
    plates = plates * measured[:, :, None]
    error = gait.required_wrench - plates.sum(axis=0)
    corrections = np.zeros_like(plates)
    for foot in range(2):
        alone = touching[foot] & ~touching[1 - foot]
        corrections[foot, alone] = error[alone]
    both = touching.all(axis=0)
    for run in runs(measured.all(axis=0)):
        right = _right_share(gait, plates, touching, run)[:, None]
        corrections[:, run] = right * error[run], (1 - right) * error[run]
    for foot in range(2):
        for run in runs(both & measured[foot] & ~measured[1 - foot]):
            corrections[foot, run] = _extrapolate_error(gait, error, touching, foot, run)
            corrections[1 - foot, run] = error[run] - corrections[foot, run]
    if (beside := both & ~measured.any(axis=0)).any():
        corrections[:, beside] = kinematic_sharing(gait, touching)[:, beside]
    on_floor = np.asarray(touching.any(axis=0))
    methods = np.select([beside, on_floor], ["kinematic", "cfp"], "none")
    loads = plates + project_onto_base_freedoms(gait, corrections)
    return GroundReaction.of(gait, loads, touching, methods, on_floor, measured)


def _right_share(gait: Gait, plates: Array, touching: Mask, run: slice) -> Array:
    """The share of the error G - P1 - P2 that goes to the right foot."""
    if found := weight_transfer(gait, touching, run):
        trailing, x = found
        return np.asarray(x if trailing == 1 else 1 - x)
    # Standing, landing, or a step that the trial cuts short: each foot in proportion to its load.
    loads = (plates[:, run, :3] @ gait.up).clip(min=1e-6)
    return np.asarray(loads[0] / loads.sum(axis=0))


def _extrapolate_error(gait: Gait, error: Array, touching: Mask, foot: int, run: slice) -> Array:
    """The measured foot's correction: its error in the adjoining single support, faded out."""
    time, ankle = gait.time, gait.feet[foot].ankle(gait.dynamics.poses)
    span = min(MAX_TRANSFER_TIME, (run.stop - run.start + 1) * (time[1] - time[0]))
    correction = np.zeros((run.stop - run.start, 6))
    for frame in (run.start - 1, run.stop):
        if single_support_foot(touching, frame) == foot:
            fade = (1 - np.abs(time[run] - time[frame]) / span).clip(min=0)
            # Taken about the ankle, the error travels with the foot on a treadmill.
            correction += fade[:, None] * wrench_about(error[frame], ankle[frame])
    return wrench_about(correction, -ankle[run])
