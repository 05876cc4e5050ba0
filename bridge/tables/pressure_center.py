"""A plate's load, from the force, moment and centre of pressure that a text export gives."""

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import wrench
from natgait.core.notes import Notes


def wrench_at_pressure_center(
    name: str, force: Array, moment: Array, point: Array, notes: Notes
) -> Array:
    """The wrench of a force at its centre of pressure, with the free moment that `moment` implies.

    Exports do not say about which point `moment` is taken, but its level components give it away.
    """
    # An empty plate has no centre of pressure. Any other gap stays one.
    is_lost = np.isnan(force).any(axis=1) | (np.isnan(point).any(axis=1) & (norm(force) > 50))
    force, moment, point = (np.nan_to_num(part) for part in (force, moment, point))
    up = int(np.argmax(np.abs(force).max(axis=0)))
    level, firm = np.arange(3) != up, np.abs(force[:, up]) > 50
    torque = np.zeros_like(force)
    if firm.any():
        rest = moment - cross(point, force)
        levers = np.stack([cross(force, axis) for axis in np.eye(3)], axis=2)
        system, known = levers[firm][:, level].reshape(-1, 3), rest[firm][:, level].ravel()
        rest -= levers @ np.linalg.lstsq(system, known)[0]
        if np.median(norm(rest[firm][:, level]) / norm(force[firm])) < 0.01:
            torque[:, up] = rest[:, up] * (np.abs(force[:, up]) > 10)
        else:
            notes.warn(
                "free-moment-unknown",
                f"plate {name}: its moments do not match its centre of pressure, so the free "
                "moment is unknown and left at zero",
                "Export the trial as C3D to keep it",
            )
    return np.where(is_lost[:, None], np.nan, wrench(force, point, torque))
