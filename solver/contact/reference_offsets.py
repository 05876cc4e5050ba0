"""Offsets of a controller's reference motion, with which a body can walk on contact spheres.

With stiffly controlled legs, any error in the spheres' loads displaces the pelvis. So each leg's
reference angles are changed by the least that makes its spheres give the load that the motion
needs.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, cross
from natgait.solver.contact.adjustment import PIVOT, FootAdjustment
from natgait.solver.contact.approaches import LEAD_TIME, SearchSettings
from natgait.solver.dynamics.forward import FloorContact
from natgait.solver.dynamics.jacobians import joint_twists
from natgait.solver.gait.biped import Gait

# Both bound the time that a fit takes.
_EVALUATIONS = 9000  # for each leg and window
_WINDOW_DURATION = 4.0  # s


def leg_reference_offsets(gait: Gait, loads: Array, free: Mask, floor: FloorContact) -> Array:
    """(frames, coordinates): the offsets of the `free` ones that give `loads` (feet, frames, 6)."""
    from threadpoolctl import threadpool_limits

    model, values = gait.dynamics.model, gait.dynamics.state.values
    twists, offsets, count = joint_twists(model, values), np.zeros_like(values), len(values)
    windows = np.array_split(np.arange(count), -(-count // gait.frames(_WINDOW_DURATION)))
    for side, (foot, other) in enumerate(zip(gait.feet, gait.feet[::-1], strict=True)):
        links = [model.links[b] for b in model.path(foot.body) if b not in model.path(other.body)]
        leg = [c for link in links for c in range(link.span.start, link.span.stop) if free[c]]
        spheres = [
            s for s, own in zip(floor.contact.spheres, floor.feet, strict=True) if own == side
        ]
        angular, pivots = twists[:, leg, :3], foot.point(gait.dynamics.poses, PIVOT)[:, None]
        joint_jacobian = np.concatenate(
            [angular, twists[:, leg, 3:] + cross(angular, pivots)], axis=2
        ).mT
        for window in windows if spheres and leg and count >= 10 else ():
            rows = slice(max(window[0] - gait.frames(LEAD_TIME), 0), window[-1] + 1)
            own = FootAdjustment(
                gait,
                side,
                rows,
                loads[side, rows],
                np.ones(count, bool)[rows],
                floor.contact.floor,
                SearchSettings(),
                spheres,
                joint_jacobian[rows],
            )
            with threadpool_limits(1, "blas"):
                found = own.changes(own.fit(own.start(), _EVALUATIONS, fit_spheres=False)[None])
            offsets[window[:, None], np.array(leg)] = found[0, 0, -len(window) :]
    return offsets
