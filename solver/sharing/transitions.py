"""Sharing by a law in time: Ren's smooth transition assumption, and the linear one.

Both describe a weight transfer, in which x runs from 0 at the leading foot's strike to 1 at the
trailing foot's toe off. They do not apply to standing, or to a double support that the trial cuts
short.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, runs
from natgait.core.geometry import transform_points, wrench, wrench_about
from natgait.models.feet import HEEL
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.sole import Rocker, RollOver, footprint_point, pitch

MAX_TRANSFER_TIME = 0.5  # s. A longer double support is standing, even in a slow walk.
# The centre of pressure, in foot lengths from the heel. This roll-over is natgait's own.
_FLAT = 0.4
_ROLL = RollOver((Rocker(-0.3, HEEL),), (Rocker(0.3, 0.8),))


def single_support_foot(standing: Mask, frame: int) -> int | None:
    """The foot in single support in a frame, if there is such a frame and such a foot."""
    if 0 <= frame < standing.shape[1] and standing[:, frame].sum() == 1:
        return int(np.argmax(standing[:, frame]))
    return None


def weight_transfer(gait: Gait, standing: Mask, run: slice) -> tuple[int, Array] | None:
    """The trailing foot and x in a double support, if it passes the weight from foot to foot."""
    trailing, leading = (
        single_support_foot(standing, run.start - 1),
        single_support_foot(standing, run.stop),
    )
    if trailing is None or leading != 1 - trailing:
        return None
    start, end = gait.time[[run.start - 1, run.stop]]
    return (
        (trailing, (gait.time[run] - start) / (end - start))
        if end - start <= MAX_TRANSFER_TIME
        else None
    )


def transition_sharing(gait: Gait, standing: Mask, law: str) -> tuple[Array, Mask]:
    """The wrenches (feet, frames, 6) by the `law` "sta" or "linear", and the frames covered."""
    loads, covered = standing[:, :, None] * gait.required_wrench, ~(standing[0] & standing[1])
    floors = floor_heights(gait, standing)
    rolling = [_ROLL.place(pitch(gait, foot), _FLAT) for foot in gait.feet]
    contacts = np.array(
        [footprint_point(gait, *foot) for foot in zip(gait.feet, rolling, floors, strict=True)]
    )
    for run in runs(~covered):
        if found := weight_transfer(gait, standing, run):
            foot, x = found
            if law == "sta":
                loads[foot, run] = _smooth_transition(gait, foot, run, x)
            else:
                loads[foot, run] = linear_share(
                    gait.required_wrench[run], contacts[[foot, 1 - foot], run], x
                )
            loads[1 - foot, run] = gait.required_wrench[run] - loads[foot, run]
            covered[run] = True
    return loads, covered


def _smooth_transition(gait: Gait, index: int, run: slice, x: Array) -> Array:
    """Ren (2008): the trailing load decays, with its moment about the foot's centre of mass."""
    foot, poses, links = gait.feet[index], gait.dynamics.poses, gait.dynamics.model.links
    bodies, frames = [links[body].body for body in foot.members], slice(run.start - 1, run.stop)
    centers = transform_points(
        poses[frames][:, list(foot.members)], np.array([b.mass_center for b in bodies])
    )
    center = np.average(centers, axis=1, weights=[body.mass + 1e-12 for body in bodies])
    initial = wrench_about(gait.required_wrench[run.start - 1], center[0])
    forward = sum(each.forward(poses[frames], gait.up)[0] for each in gait.feet)
    forward = forward / max(float(np.linalg.norm(forward)), 1e-9)
    s, k = 2 * x, np.exp(4 / 9)
    most, fore_aft = np.exp(-(s**3)), k * np.exp(-((s - 2 / 3) ** 2)) - k * np.exp(-16 / 9) / 2 * s
    load = np.outer(most, initial)
    load[:, :3] += np.outer((fore_aft - most) * (initial[:3] @ forward), forward)
    return wrench_about(load, -center[1:])


def linear_share(needed: Array, contacts: Array, x: Array) -> Array:
    """The trailing foot's wrench by Salehi's (2016) law.

    The force at each foot's contact point, and the remaining couple, are shared linearly in `x`.
    `contacts` (2, frames, 3) are the trailing foot's point, and then the leading one's.
    """
    shares = np.array([1 - x, x])[:, :, None]
    forces = wrench(shares * needed[:, :3], contacts, 0 * contacts)
    return np.asarray(forces[0] + shares[0] * (needed - forces.sum(axis=0)))
