"""The natural quintic spline as a banded map from B-spline coefficients, one a frame, to states.

The spline through the samples, which every inverse dynamics here and in OpenSim differentiates,
couples all frames. Each of its B-spline coefficients affects only two frames on either side. The
coefficients beyond the ends follow from the rest, since the third and fourth derivatives are zero
there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import State

# A quintic B-spline's value and first two derivatives at five neighbouring knots of unit spacing.
_INTERIOR_STENCIL = (
    np.array([[1, 26, 66, 26, 1], [-5, -50, 0, 50, 5], [20, 40, -120, 40, 20]]) / 120
)
# The two coefficients before the first, from the first three: they lie on one parabola.
_END_EXTRAPOLATION = np.array([[6.0, -8.0, 3.0], [3.0, -3.0, 1.0]])


@dataclass(frozen=True)
class QuinticBasis:
    """The basis for `count` frames, at least six, that are `step` (s) apart."""

    count: int
    step: float

    @cached_property
    def stencils(self) -> Array:
        """(frames, 3, 5): value, speed and acceleration from the coefficients around a frame."""
        stencils = np.tile(_INTERIOR_STENCIL, (self.count, 1, 1))
        for view in (stencils, stencils[::-1, :, ::-1]):
            for frame in range(2):
                outside = 2 - frame
                view[frame, :, outside : outside + 3] += (
                    view[frame, :, :outside] @ _END_EXTRAPOLATION[frame:]
                )
                view[frame, :, :outside] = 0.0
        return np.asarray(stencils / self.step ** np.arange(3)[:, None])

    def state(self, coefficients: Array) -> State:
        """The state (frames, columns) of the spline with these `coefficients`."""
        padded = np.pad(coefficients, ((2, 2), (0, 0)))
        around = np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0)
        return State(*(self.stencils @ around.mT).swapaxes(0, 1))

    def coefficients(self, state: State) -> Array:
        """The coefficients of a spline, to within the fourth power of the step."""
        return np.asarray(state.values - self.step**2 / 4 * state.accelerations)
