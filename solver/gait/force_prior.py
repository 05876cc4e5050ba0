"""A prior for the force on a walking foot, given the motion. It is a regression on plates' data.

Markers show the body's acceleration through a filter and through sliding skin, and those errors
repeat from step to step. For each component, the force over a stance is

    F(s) = base(s) + sum over features k of w_k(s) x_k(s),

with s from 0 at the strike to 1 at toe off, and each w_k piecewise linear in s. The vertical base
is the `kinematic` sharing, and the others are zero. benchmarks/force_prior.py fits the w, and
force_prior.json holds them with their credits.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from natgait.core.arrays import Array, Mask, rms, runs
from natgait.solver.gait.biped import Gait, walking_axes
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.sole import nominal_pressure_center

KNOTS = 21  # of each w_k: one at every 5% of the stance
# The prior was fitted to level walking, and fades out for anything else. It has its full weight
# between the inner bounds of a range of four, and none beyond the outer ones.
_FROUDE_RANGE = (0.08, 0.18, 0.75, 0.9)  # speed / sqrt(g leg length)
_DOUBLE_SUPPORT_RANGE = (0.06, 0.14, 0.52, 0.65)  # share of the stance
# It also fades out from the first to the second of these.
_DEPARTURE_RANGE = (0.1, 0.16)  # body weights RMS from the force that the motion needs
_FLOOR_STEP_RANGE = (0.04, 0.08)  # m of change in the floor's height


@dataclass(frozen=True, eq=False)
class StanceFeatures:
    """The regressors for the `frames` of one stance of a `foot`.

    `walking`, from 0 to 1, is the prior's weight in it. Forces are in body weights, along the
    `axes` (frames, 3, 3): forward, up and outwards. Each component has a design matrix in `terms`
    (frames, features * KNOTS). `shared` (frames, 3) is the force of the `kinematic` sharing.
    """

    foot: int
    frames: slice
    walking: float
    axes: Array
    terms: tuple[Array, Array, Array]
    shared: Array

    @property
    def base(self) -> Array:
        return np.asarray(self.shared * (0, 1, 0))


@cache
def prior_weights() -> list[Array]:
    text = files("natgait.solver.gait").joinpath("force_prior.json").read_text(encoding="utf-8")
    return [np.ravel(weights) for weights in json.loads(text)["weights"]]


def prior_forces(gait: Gait, standing: Mask, shares: Array) -> tuple[Array, Array]:
    """Each foot's expected force (feet, frames, 3) in N, and the prior's weight (feet, frames).

    The rest of the weight goes to `shares` (feet, frames, 6), the `kinematic` sharing's wrenches.
    """
    forces = np.array([gait.smooth(share[:, :3], 0.012) for share in shares])
    prior_share = np.zeros(standing.shape)
    for stance in stance_features(gait, standing, shares):
        terms = zip(stance.terms, prior_weights(), strict=True)
        usual = stance.base + np.column_stack([own @ weights for own, weights in terms])
        departure = float(np.linalg.norm(rms(usual - stance.shared)))
        prior_share[stance.foot, stance.frames] = share = stance.walking * np.interp(
            departure, _DEPARTURE_RANGE, (1, 0)
        )
        own = forces[stance.foot, stance.frames]
        own += share * (gait.weight * np.einsum("fi,fij->fj", usual, stance.axes) - own)
    return forces * standing[:, :, None], prior_share


def stance_features(gait: Gait, standing: Mask, shares: Array) -> Iterator[StanceFeatures]:
    """The regressors of every stance, if the trial shows how long a stance lasts."""
    count, floors = len(gait.time), floor_heights(gait, standing)
    if not (usual := _stance_length(standing)):
        return
    leg = gait.feet[0].length / 0.31
    froude_speed = np.sqrt(gait.weight / gait.dynamics.model.mass * leg)
    velocity = np.gradient(gait.mass_center, gait.time, axis=0) - gait.belt_velocities.mean(axis=0)
    for foot, out in enumerate((1, -1)):
        axes = walking_axes(gait) * np.array([1, 1, out])[:, None]
        total, shared, line, speed = (
            np.einsum("fij,fj->fi", axes, vectors)
            for vectors in (
                gait.required_wrench[:, :3] / gait.weight,
                shares[foot, :, :3] / gait.weight,
                gait.mass_center - nominal_pressure_center(gait, foot, floors[foot]),
                velocity / froude_speed,
            )
        )
        lean, one = line / line[:, 1:2].clip(min=0.2 * leg), np.ones(count)
        # Each feature is divided by its usual size, so that one ridge suits all their weights.
        features = (
            [
                one,
                lean[:, 0] / 0.1,
                gait.smooth(total[:, 0], 0.06) / 0.05,
                gait.smooth(total[:, 1] - 1, 0.02) / 0.1,
            ],
            [one, (shared[:, 1] - gait.smooth(shared[:, 1], 0.025)) / 0.1],
            [one, lean[:, 2] / 0.05, gait.smooth(total[:, 2], 0.08) / 0.03],
        )
        for run in runs(standing[foot]):
            frames, whole = np.arange(count)[run], run.start > 0 and run.stop < count
            length = len(frames) if whole else max(usual, len(frames))
            phase = (frames - (run.start or run.stop - length) + 0.5) / length
            hats = np.maximum(0, 1 - np.abs(phase[:, None] * (KNOTS - 1) - np.arange(KNOTS)))
            froude = float(speed[run, 0].mean())
            terms = [np.column_stack(own)[run] for own in features]
            terms[0] = np.column_stack([terms[0], np.full(len(frames), (froude - 0.45) / 0.1)])
            near = slice(max(run.start - round(length), 0), run.stop + round(length))
            walking = (
                np.interp(froude, _FROUDE_RANGE, (0, 1, 1, 0))
                * np.interp(
                    2 * np.mean(standing[:, near].all(axis=0)) / 1.2,
                    _DOUBLE_SUPPORT_RANGE,
                    (0, 1, 1, 0),
                )
                * np.interp(
                    np.ptp(floors[foot, run])
                    + abs(np.mean(floors[foot, run] - floors[1 - foot, run])),
                    _FLOOR_STEP_RANGE,
                    (1, 0),
                )
                * standing[:, near].any(axis=0).all()
            )
            x, y, z = ((own[:, :, None] * hats[:, None]).reshape(len(frames), -1) for own in terms)
            yield StanceFeatures(foot, run, float(walking), axes[run], (x, y, z), shared[run])


def _stance_length(standing: Mask) -> float:
    """The median frames in a stance, from whole stances or else swings. It is 0 with neither."""
    for mask, factor in ((standing, 1.0), (~standing, 1.6)):
        whole = [r for foot in mask for r in runs(foot) if r.start > 0 and r.stop < len(foot)]
        if whole:
            return factor * float(np.median([run.stop - run.start for run in whole]))
    return 0.0
