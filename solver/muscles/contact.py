"""The loads between bones: each joint's net load, with the pull of all that spans it added."""

from collections.abc import Sequence

import numpy as np

from natgait.core.arrays import Array
from natgait.models.parts import Loop
from natgait.solver.dynamics.constraints import coupler_basis, loop_errors, loop_rows
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.applied_loads import AppliedLoads

# A constraint whose singular value is below this share of the largest repeats others.
_RANK_TOLERANCE = 1e-7


def joint_contact(
    posture: Posture, supports: Array, net: Array, loading: AppliedLoads, loops: Sequence[Loop] = ()
) -> Array:
    """(frames, bodies, 6): what each body receives through its joint, about the ground's origin.

    `supports` (frames, bodies, 6) and `net` (frames, coordinates) are those of inverse dynamics,
    couplers aside, and `loading` is all that acts from within. The `loops` bear what that leaves.
    An ideal actuator's moment, like a lock's, passes through its joint and is part of this.
    """
    model, within = posture.model, loading.wrenches.copy()
    if loops:
        basis = coupler_basis(model, posture.values, model.is_free())
        slopes = loop_errors(loops, posture)[1] @ basis
        sizes = (net - loading.forces)[:, None] @ basis @ np.linalg.pinv(slopes, _RANK_TOLERANCE)
        for loop in loops:
            rows = loop_rows(loop, posture)[1]
            own, sizes = (sizes[:, :, : rows.shape[1]] @ rows)[:, 0], sizes[:, :, rows.shape[1] :]
            within[:, posture.index(loop.second)] += own
            within[:, posture.index(loop.first)] -= own
    for body in reversed(range(len(model.links))):
        within[:, model.links[body].inboard] += within[:, body]
    return np.asarray(supports - within[:, :-1])
