"""What the motion alone says that the plates should read."""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.geometry import wrench
from natgait.models.feet import BALL, resize_by_toe_joint
from natgait.solver.gait.biped import Gait, walking_axes
from natgait.solver.gait.events import detect_stances, floor_heights
from natgait.solver.gait.plate_contacts import hip_bodies
from natgait.solver.gait.sole import footprint_point, nominal_pressure_center, pitch

# An upper body without markers is taken to lean by this share of the pelvis's slow lean. The rest
# of that lean is mostly how the pelvis's markers were placed.
_LEAN_SHARE = 0.5
# The standard deviation (s) of the smoothing that leaves the slow lean.
_LEAN_TIME = 0.3
# The same for the upper body's sway, which is smoother than the hips'.
_SWAY_TIME = 0.08
# A foot pitched by this much (rad) bears its load on its heel or its forefoot.
_PITCHED = 0.25
# The tuning laboratories' runners bear their load this share of a foot's length further forward.
_RUNNING_AHEAD = 0.06
# The vertical force's standard deviation (body weights) in the briskest walk and the gentlest run.
_WALK_TO_RUN = (0.35, 0.7)


@dataclass(frozen=True, eq=False)
class Expectation:
    """In ground axes, for each frame of the `gait`.

    - `standing` (feet, frames): whether each foot is on the floor.
    - `required` (frames, 6): the floor's whole wrench, about the ground's origin.
    - `mass_center` (frames, 3), m.
    - `centers` (feet, frames, 3): where each foot usually bears its load, on the floor.
    - `forefeet` (feet, frames, 3): where it would if the subject walked on the toes.
    - `flatness` (feet, frames): 1 for a flat foot, which can bear its load anywhere, down to 0.
    - `axes` (frames, 3, 3): the rows forward, up and right.
    - `lean` (m): how far a trunk without markers may be from where it is taken to be. It is None
      if the trunk is seen.
    """

    gait: Gait
    standing: Mask
    required: Array
    mass_center: Array
    centers: Array
    forefeet: Array
    flatness: Array
    axes: Array
    lean: float | None


def expectation_of(gait: Gait, trunk_seen: bool) -> Expectation:
    """A trunk that never moves on the pelvis counts as unseen, whatever `trunk_seen` says."""
    standing, model = detect_stances(gait), gait.dynamics.model
    floors = floor_heights(gait, standing)
    legs = [body for hip in hip_bodies(gait) for body in model.subtree(hip)]
    upper = [body for body in model.subtree(gait.root) if body not in legs]
    required, mass_center, lean = gait.required_wrench, gait.mass_center, None
    if not (trunk_seen and _trunk_moves(gait, upper)):
        required, mass_center, lean = _with_steady_trunk(gait, upper)
    sized = replace(gait, feet=[resize_by_toe_joint(model, foot) for foot in gait.feet])
    sized.__dict__["mass_center"] = mass_center
    on_ball = np.full(len(gait.time), BALL + 0.05)
    return Expectation(
        gait,
        standing,
        required,
        mass_center,
        _usual_centers(sized, floors),
        np.array(
            [footprint_point(gait, f, on_ball, h) for f, h in zip(sized.feet, floors, strict=True)]
        ),
        np.array([1 - (np.abs(pitch(gait, f)) / _PITCHED).clip(max=1) for f in gait.feet]),
        walking_axes(gait),
        lean,
    )


def _usual_centers(gait: Gait, floors: Array) -> Array:
    running = np.interp(np.std(gait.vertical_support), _WALK_TO_RUN, (0.0, _RUNNING_AHEAD))
    return np.array(
        [
            nominal_pressure_center(gait, index, floors[index])
            + running * foot.length * foot.forward(gait.dynamics.poses, gait.up)
            for index, foot in enumerate(gait.feet)
        ]
    )


def _trunk_moves(gait: Gait, upper: list[int]) -> bool:
    model = gait.dynamics.model
    pelvis = model.links[hip_bodies(gait)[0]].inboard
    heaviest = max(upper, key=lambda body: model.links[body].body.mass)
    rotations = gait.dynamics.poses[:, [pelvis, heaviest], :, :3]
    return bool(np.ptp(rotations[:, 0].mT @ rotations[:, 1], axis=0).max() > 1e-4)


def _with_steady_trunk(gait: Gait, upper: list[int]) -> tuple[Array, Array, float]:
    """The required wrench, the mass centre and the lean, with the upper body as a point mass.

    A trunk that is locked to the pelvis is swung about by it, as no real trunk is, and that would
    need forces of a tenth of body weight.
    """
    dynamics, model = gait.dynamics, gait.dynamics.model
    gravity, poses = np.array(model.gravity), dynamics.poses[:, upper]
    moments = np.array([model.links[body].body.second_moments() for body in upper])
    mass = max(float(moments[:, 3, 3].sum()), 1e-9)
    accelerations = np.gradient(dynamics.pose_rates[:, upper], gait.time, axis=0)
    accelerations[..., 3] -= gravity
    natural = accelerations @ moments
    locked = np.hstack([natural[..., 3].sum(axis=1), cross(poses.mT, natural.mT).sum(axis=(1, 2))])
    center = np.einsum("fbij,bj->fi", poses, moments[:, 3]) / mass

    hips = dynamics.joint_centers[:, hip_bodies(gait)].mean(axis=1)
    above = gait.smooth(center - hips, _LEAN_TIME)
    lean = above - np.outer(above @ gait.up, gait.up)
    steady = hips + above - (1 - _LEAN_SHARE) * lean
    acceleration = np.gradient(np.gradient(hips, gait.time, axis=0), gait.time, axis=0)
    acceleration[:2], acceleration[-2:] = acceleration[2], acceleration[-3]
    level = acceleration - np.outer(acceleration @ gait.up, gait.up)
    force = mass * (acceleration - level + gait.smooth(level, _SWAY_TIME) - gravity)
    share = mass / model.mass
    return (
        gait.required_wrench - locked + wrench(force, steady, 0 * force),
        gait.mass_center + share * (steady - center),
        share * float(norm(lean).mean()),
    )
