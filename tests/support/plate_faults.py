"""The faults of laboratories, put into recordings. The tests and benchmarks/verdict.py use them."""

from dataclasses import dataclass

import numpy as np

from natgait.converters.axes import axis_vector, find_up
from natgait.core.geometry import rotation

FORCE, POINT, TORQUE = slice(0, 3), slice(3, 6), slice(6, 9)


@dataclass(frozen=True)
class PlateFault:
    """In the axes forward, up and right: a matrix on each force, another on each centre of pressure
    about its plate's centre, and then an `offset` (m). The plates are `lag` (s) late.

    """

    force: tuple | np.ndarray = (1, 1, 1)
    point: tuple | np.ndarray = (1, 1, 1)
    offset: tuple = (0, 0, 0)
    lag: float = 0.0

    def apply(self, recording, axes, names=None):
        """Spoil the plates with these `names`, or all. `axes` (3, 3) are those of `lab_axes`."""
        force, point = (
            axes.T @ (np.diag(own) if np.ndim(own) == 1 else own) @ axes
            for own in (self.force, self.point)
        )
        offset = np.array(self.offset) @ axes
        for name in names or recording.plates:
            frame = recording.plates[name]
            values = frame.to_numpy(copy=True)
            loaded = np.linalg.norm(values[:, FORCE], axis=1) > 100
            if name in recording.corners:
                center = recording.corners[name].mean(axis=0)
                recording.corners[name] = recording.corners[name] + offset
            else:
                # No foot lands on the very middle of its plate.
                center = values[loaded, POINT].mean(axis=0) + np.array([0.05, 0, 0.06]) @ axes
            values[:, FORCE] = values[:, FORCE] @ force.T
            values[:, POINT] = center + (values[:, POINT] - center) @ point.T + offset
            values[:, TORQUE] *= axes[1] @ force @ axes[1]
            rows = np.arange(len(frame)) - round(self.lag / np.median(np.diff(frame.index)))
            frame.loc[:] = values[rows.clip(0, len(frame) - 1)]


def turned(degrees):
    turn = rotation((0, 1, 0), np.radians(degrees))
    return PlateFault(force=turn, point=turn)


def tilted(degrees):
    return PlateFault(force=rotation((0, 0, 1), np.radians(degrees)))


def lab_axes(recording):
    """(3, 3): the rows forward, up and right, each along an axis of the laboratory.

    Forward is the level axis along which the markers move most, either way.
    """
    up = axis_vector(find_up(recording._read)[0])
    positions = recording.markers.to_numpy().reshape(len(recording.markers), -1, 3)
    moves = np.nansum(np.abs(np.diff(positions[::5], axis=0)), axis=(0, 1))
    forward = np.eye(3)[np.argmax(moves * (up == 0))]
    return np.array([forward, up, np.cross(forward, up)])
