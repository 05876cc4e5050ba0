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
from natgait.solver.gait.events import detect_stances
from natgait.solver.sharing.ground_reaction import GroundReaction, project_onto_base_freedoms
from natgait.solver.sharing.kinematic import kinematic_sharing
from natgait.solver.sharing.three_point import three_point_sharing
from natgait.solver.sharing.transitions import transition_sharing
from natgait.solver.sharing.unilateral import unilateral_sharing

PLATE_FREE = ("kinematic", "sta", "linear", "unilateral", "three-point", "contact")
_RIGID_FEET = {"unilateral": unilateral_sharing, "three-point": three_point_sharing}


def without_plates(gait: Gait, method: str, standing: Mask | None = None) -> GroundReaction:
    standing = detect_stances(gait) if standing is None else standing
    sources = np.full(len(gait.time), method, object)
    if method in _RIGID_FEET:
        loads, standing = _RIGID_FEET[method](gait, standing)
    elif method == "contact":
        spheres = fit_inverse(gait, standing, first_cycle(gait, standing), SearchSettings())[1]
        loads = distribute_residual(gait, standing, spheres)
    else:
        loads = kinematic_sharing(gait, standing)
    if method in ("sta", "linear"):
        by_law, covered = transition_sharing(gait, standing, method)
        loads[:, covered], sources[~covered] = by_law[:, covered], "kinematic"
    on_floor = standing.any(axis=0)
    sources[~on_floor] = "none"
    consistent = np.asarray(on_floor & (method not in _RIGID_FEET))
    return GroundReaction.of(
        gait, project_onto_base_freedoms(gait, loads), standing, sources.astype(str), consistent
    )
