"""The sharing methods that need no plate, behind one call. None of them is ever given one."""

import numpy as np

from natgait.core.arrays import Mask
from natgait.solver.contact.approaches import (
    SearchSettings,
    distribute_residual,
    first_cycle,
    fit_inverse,
)
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import stances
from natgait.solver.sharing.ground_reaction import GroundReaction, within_freedom
from natgait.solver.sharing.least_squares import least_squares
from natgait.solver.sharing.three_point import three_point
from natgait.solver.sharing.transitions import transitions
from natgait.solver.sharing.unilateral import unilateral

PLATE_FREE = ("kinematic", "sta", "linear", "unilateral", "three-point", "contact")
_RIGID_FEET = {"unilateral": unilateral, "three-point": three_point}


def without_plates(gait: Gait, method: str, standing: Mask | None = None) -> GroundReaction:
    standing = stances(gait) if standing is None else standing
    sources = np.full(len(gait.time), method, object)
    if method in _RIGID_FEET:
        loads, standing = _RIGID_FEET[method](gait, standing)
    elif method == "contact":
        spheres = fit_inverse(gait, standing, first_cycle(gait, standing), SearchSettings())[1]
        loads = distribute_residual(gait, standing, spheres)
    else:
        loads = least_squares(gait, standing)
    if method in ("sta", "linear"):
        by_law, covered = transitions(gait, standing, method)
        loads[:, covered], sources[~covered] = by_law[:, covered], "kinematic"
    on_floor = standing.any(axis=0)
    sources[~on_floor] = "none"
    consistent = np.asarray(on_floor & (method not in _RIGID_FEET))
    return GroundReaction.of(
        gait, within_freedom(gait, loads), standing, sources.astype(str), consistent
    )
