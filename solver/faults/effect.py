"""How much a change of the loads on the feet moves the legs' peak moments."""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import wrench_about
from natgait.models.feet import SIDE_NAMES
from natgait.models.limbs import leg_joints
from natgait.solver.gait.biped import Gait

# A peak's change is a share of at least this moment (N m/kg), which a small peak cannot inflate.
_LEAST_PEAK = 0.6
# The standard deviation (s) of the smoothing that keeps an impact from being the peak.
_SMOOTHING = 0.015


@dataclass(frozen=True)
class Effect:
    """The largest change of a peak, as a `share` of it, at a `joint` such as "the left hip"."""

    share: float = 0.0
    joint: str = ""


def leg_moments(gait: Gait, loads: Array, axes: Array) -> dict[tuple[int, str], Array]:
    """By foot and joint, (frames, planes): the sagittal moment (N m), and above the ankle the
    frontal one, under `loads` (feet, frames, 6). `axes` (frames, 3, 3) are the walking axes.
    """
    dynamics, centers, moments = gait.dynamics, gait.dynamics.joint_centers, {}
    for index, (foot, other) in enumerate(zip(gait.feet, gait.feet[::-1], strict=True)):
        for joint, body in leg_joints(dynamics.model, foot, other).items():
            moment = wrench_about(dynamics.supports[:, body] - loads[index], centers[:, body])[
                :, 3:
            ]
            planes = [2] if joint == "ankle" or not np.isfinite(foot.breadth) else [2, 0]
            own = np.einsum("fki,fi->fk", axes[:, planes], moment)
            moments[index, joint] = gait.smooth(own, _SMOOTHING)
    return moments


def peak_change(
    gait: Gait,
    moments: dict[tuple[int, str], Array],
    reference: dict[tuple[int, str], Array],
    frames: Mask,
) -> Effect:
    """The largest change of a peak of `leg_moments` from the `reference`, in `frames` (feet,
    frames).
    """
    effects = [Effect()]
    for (index, joint), own in moments.items():
        if frames[index].any():
            ours, theirs = own[frames[index]], reference[index, joint][frames[index]]
            changes = [
                np.abs(
                    (sign * ours).max(axis=0).clip(min=0) - (sign * theirs).max(axis=0).clip(min=0)
                )
                for sign in (1, -1)
            ]
            peaks = np.abs(theirs).max(axis=0).clip(min=_LEAST_PEAK * gait.dynamics.model.mass)
            name = f"the {SIDE_NAMES[gait.feet[index].side]} {joint}"
            effects.append(Effect(float(np.max(changes / peaks)), name))
    return max(effects, key=lambda effect: effect.share)
