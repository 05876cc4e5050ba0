"""A plate's load, from the force, moment and centre of pressure that a text export gives."""

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.capture import MIN_COP_FORCE
from natgait.core.geometry import wrench
from natgait.core.notes import Notes

# Below this force (N) a plate counts as empty and has no free moment; chosen as a usual contact
# threshold.
_MIN_FREE_MOMENT_FORCE = 10
# The moments must reproduce the centre of pressure to this distance (m); chosen well above an
# export's rounding.
_COP_TOLERANCE = 0.01


def wrench_at_pressure_center(
    name: str, force: Array, moment: Array, cop: Array, notes: Notes
) -> Array:
    """The wrench of a force at its centre of pressure, with the free moment that `moment` implies.

    Exports do not say about which point `moment` is taken, so that point is found by least squares
    from the horizontal components.
    """
    # An empty plate has no centre of pressure. Any other gap stays one.
    is_lost = np.isnan(force).any(axis=1) | (
        np.isnan(cop).any(axis=1) & (norm(force) > MIN_COP_FORCE)
    )
    force, moment, cop = (np.nan_to_num(part) for part in (force, moment, cop))
    up = int(np.argmax(np.abs(force).max(axis=0)))
    horizontal, is_loaded = np.arange(3) != up, np.abs(force[:, up]) > MIN_COP_FORCE
    free_moment = np.zeros_like(force)
    if is_loaded.any():
        remainder = moment - cross(cop, force)
        cross_matrices = np.stack([cross(force, axis) for axis in np.eye(3)], axis=2)
        matrix, right_side = (
            cross_matrices[is_loaded][:, horizontal].reshape(-1, 3),
            remainder[is_loaded][:, horizontal].ravel(),
        )
        remainder -= cross_matrices @ np.linalg.lstsq(matrix, right_side)[0]
        if (
            np.median(norm(remainder[is_loaded][:, horizontal]) / norm(force[is_loaded]))
            < _COP_TOLERANCE
        ):
            free_moment[:, up] = remainder[:, up] * (np.abs(force[:, up]) > _MIN_FREE_MOMENT_FORCE)
        else:
            notes.warn(
                "free-moment-unknown",
                f"plate {name}: its moments do not match its centre of pressure, so the free "
                "moment is unknown and left at zero",
                "Export the trial as C3D to keep it",
            )
    return np.where(is_lost[:, None], np.nan, wrench(force, cop, free_moment))
