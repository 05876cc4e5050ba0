"""A plate that both feet stand on, as on a treadmill with one belt: its load split between them."""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask, runs
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import detect_stances
from natgait.solver.sharing.kinematic import kinematic_sharing

# Both leave room for the error of a force that is estimated from the motion.
_MAX_MISSING = 0.17  # Body weights that the plates may miss for a tenth of a second.
_WHOLE_FOOT_SHARE = 0.92  # A foot is wholly on a plate that carries this share of its estimate.


def split_shared_plate(gait: Gait, own: Array, pooled: Array) -> tuple[Array, Mask]:
    """Each foot's part (feet, frames, 6) of the wrench `pooled` (frames, 6), and where it has one.

    `own` (feet, frames, 6) is what other plates measure of each foot. A contact is left out if the
    plates miss some of the load during it, since a foot is then partly on the floor.
    """
    total, used = own.sum(axis=0) + pooled, np.zeros(len(pooled), bool)
    carried, needed = (gait.smooth(w[:, :3] @ gait.up, 0.05) for w in (total, gait.required_wrench))
    for run in runs(pooled.any(axis=1)):
        scale = np.clip(carried[run].sum() / max(needed[run].sum(), 1e-9), 0.8, 1.25)
        missing = (needed[run] * scale - carried[run]) / gait.weight
        used[run] = np.percentile(np.abs(missing), 99) < _MAX_MISSING
    if not used.any():
        return 0 * own, used
    # The sharing needs the whole body's wrench, and the plates know it better than the motion does.
    supports = gait.dynamics.supports.copy()
    supports[used, gait.root] = total[used]
    known = Gait(gait.time, replace(gait.dynamics, supports=supports), gait.feet)
    standing = detect_stances(known)
    standing |= ~standing.any(axis=0) & (gait.sole_heights == gait.sole_heights.min(axis=0))
    shares = kinematic_sharing(known, standing)
    parts, elsewhere = shares - own, np.asarray(own.any(axis=2))
    for foot in range(2):
        for run in runs(elsewhere[foot] & ~elsewhere[1 - foot] & used):
            # A foot that is wholly on a plate of its own leaves the shared one to the other.
            measured, expected = (np.sum(w[foot, run, :3] @ gait.up) for w in (own, shares))
            if measured > _WHOLE_FOOT_SHARE * expected:
                parts[foot, run], parts[1 - foot, run] = 0.0, pooled[run]
    return parts * used[:, None], used
