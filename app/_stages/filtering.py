"""The filter that the options ask for, or that suits the motion."""

import math

import numpy as np

from natgait.core.arrays import runs
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import FilterOptions
from natgait.core.records import Table
from natgait.models.feet import find_feet, up_axis
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.signals.filters import Filter
from natgait.solver.signals.means import gaussian_filter

# The usual cutoff (Hz) for gait (Winter 2009).
_GAIT_CUTOFF = 6.0
# A built-in body is filtered twice, and comes nearest to the plates at this cutoff (Hz).
_TWO_PASS_CUTOFF = 8.0
# The usual cutoff (Hz) for landings, whose impact a walking filter would flatten.
_JUMP_CUTOFF = 15.0
# A body that falls freely for this long (s) has jumped or dropped. A sprinter flies for 0.15 s.
_MIN_JUMP_FLIGHT = 0.24
# The body falls freely if it accelerates downwards by this share of gravity.
_FREE_FALL_FRACTION = 0.7
# The width (s) of the smoothing under which that acceleration is taken.
_HEIGHT_SMOOTHING = 0.025


def check_filter(options: FilterOptions) -> None:
    """Refuse bad options before the long work."""
    Filter(options.filter or "butterworth", options.lowpass)
    if options.lowpass is not None and not math.isfinite(options.lowpass):
        raise InputError("the low-pass cutoff must be a number")


def choose_filter(
    options: FilterOptions, model: Model, motion: Table, notes: Notes, two_passes: bool = False
) -> Filter:
    """The filter for a `motion` that is still raw. OpenSim's cutoff of -1 means none here, too."""
    kind, cutoff = options.filter or "butterworth", options.lowpass
    if kind == "ssa":
        return Filter(kind, None, options.bezier)
    if cutoff is None:
        cutoff, reason = _TWO_PASS_CUTOFF if two_passes else _GAIT_CUTOFF, ""
        if motion.rate > 3 * _JUMP_CUTOFF and _has_jump(model, motion):
            cutoff, reason = _JUMP_CUTOFF, ", since it holds a jump or a drop"
        notes.infer(f"the motion is low-passed at {cutoff:g} Hz{reason} (--lowpass)")
    return Filter(kind, max(float(cutoff), 0.0), options.bezier)


def _has_jump(model: Model, motion: Table) -> bool:
    if not model.weight or len(motion.time) < 5 or not find_feet(model):
        return False
    moments = np.array([link.body.second_moments()[3] for link in model.links]) / model.mass
    centers = np.einsum("fbij,bj->fi", body_poses(model, motion.values), moments)
    height = gaussian_filter(centers @ up_axis(model), _HEIGHT_SMOOTHING * motion.rate)
    falling = np.diff(height, 2) * motion.rate**2 < -_FREE_FALL_FRACTION * model.weight / model.mass
    return any(run.stop - run.start > _MIN_JUMP_FLIGHT * motion.rate for run in runs(falling))
