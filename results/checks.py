"""The checks of a finished result: the frames that no person can have, and its residual."""

from dataclasses import replace

import numpy as np

from natgait.core.arrays import Array, Mask, cross, in_spans, norm, time_spans
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, KINETICS, WHEN, Grade, Span
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES, Foot, up_axis
from natgait.models.limbs import leg_joints
from natgait.models.model import Model
from natgait.results.figures import PlateResidual
from natgait.results.record import ResultRecord
from natgait.solver.dynamics.inverse import body_poses

# What people's joints can do (degrees), with room to spare: the least and the most of a forward
# swing of the outer segment, and the most of a sideways one.
_RANGES = {"hip": (-55, 160, 70), "knee": (-170, 25, 40), "ankle": (-75, 60, 55)}
# A leg's moment may reach this (N m/kg) with no load. Walking stays under 2.5 in all.
_MOMENT = 2.5
# It may be this much more (N m/kg) for each body weight that the feet usually carry at their peak.
_MOMENT_PER_WEIGHT = 1.5
# It never exceeds this (N m/kg). Sprinting stays under 6.
_MOST_MOMENT = 9.0
# A result is unusable if over this share of its frames is excluded.
_MOST_EXCLUDED = 0.25
# A walking filter spreads a bad frame over this time (s) on either side.
_SPREAD = 0.08
# Beyond these multiples of OpenSim's guidance for the force and the moment, a residual is no
# longer that of a sound trial before residual reduction.
_MOST_RESIDUAL = (6.0, 8.0)


def exclude_frames(
    code: str, cause: str, time: Array, frames: Mask, notes: Notes, side: str = ""
) -> None:
    """Take some `frames`, and those that the filter spreads them to, out of peaks and cycles."""
    merged: list[Span] = []
    for start, end in time_spans(time, frames):
        first = merged.pop()[0] if merged and start - _SPREAD <= merged[-1][1] else start - _SPREAD
        merged.append((first, end + _SPREAD))
    if merged:
        notes.warn(
            code,
            f"{cause}, so {WHEN} cannot be trusted and are left out of peaks and cycles",
            "Check the markers there, or leave those frames out with --start and --end",
            grade=Grade.WRONG,
            times=merged,
            side=side,
            quantities=ANGLES_AND_MOMENTS,
            excludes_frames=True,
        )


def check_excluded_share(time: Array, notes: Notes) -> None:
    """If too many frames are excluded, the diagnostic that excludes most makes them unusable."""
    excluding = [found for found in notes.diagnostics if found.excludes_frames]
    share = in_spans(time, [span for found in excluding for span in found.times]).mean()
    if share > _MOST_EXCLUDED:
        worst = max(excluding, key=lambda found: in_spans(time, found.times).sum())
        template = f"{worst.template}, as are {share:.0%} of the frames in all"
        unusable = replace(worst, grade=Grade.UNUSABLE, template=template)
        notes.revise(lambda found: unusable if found is worst else found)


def check_residual(residual: PlateResidual | None, notes: Notes) -> None:
    """Judge the `residual` of a trial that was not fitted to its plates."""
    if residual is None:
        return
    force, moment = residual.guidance
    shares = np.array([residual.force_rms / force, residual.moment_rms / moment])
    if shares.max() > 1:
        notes.warn(
            "residual-large",
            f"the plates and the motion disagree by {residual.force_rms:.0f} N and "
            f"{residual.moment_rms:.0f} N m RMS, where OpenSim's guidance allows {force:.0f} N "
            f"and {moment:.0f} N m",
            "Check the mass, the plates and the markers",
            grade=Grade.UNUSABLE if (shares > _MOST_RESIDUAL).any() else Grade.DOUBTFUL,
            quantities=KINETICS,
        )


def check_joints(result: ResultRecord, notes: Notes) -> None:
    """Exclude the frames in which a leg has an angle or a moment that no person can."""
    model, time, feet = result.model, result.time, result.feet
    if not feet or not model.weight:
        return
    poses = body_poses(model, result.coordinates)
    loads = result.joints.reactions.values.reshape(len(time), -1, 6)
    carried = norm(sum(loads[:, foot.members[0], :3] for foot in feet) + np.zeros(3)) / model.weight
    limit = min(_MOMENT + _MOMENT_PER_WEIGHT * float(np.quantile(carried, 0.9)), _MOST_MOMENT)
    for foot, other in zip(feet, feet[::-1], strict=True):
        side = SIDE_NAMES[foot.side]
        for joint, body in leg_joints(model, foot, other).items():
            moments = norm(loads[:, body, 3:]) / model.mass
            cause = f"the {side} {joint} has a moment of {moments.max():.1f} N m/kg"
            exclude_frames("moment-impossible", cause, time, moments > limit, notes, side)
            forward, sideways = _swing_angles(model, foot, body, poses)
            low, high, aside = _RANGES[joint]
            beyond = (forward < low) | (forward > high) | (np.abs(sideways) > aside)
            cause = f"the {side} {joint} bends as no {joint} can"
            exclude_frames("angle-impossible", cause, time, beyond, notes, side)


def _swing_angles(model: Model, foot: Foot, body: int, poses: Array) -> tuple[Array, Array]:
    """How far (degrees) a segment has swung forwards and sideways from the one that carries it.

    Taken from the segments' axes, these need no names or signs of coordinates.
    """
    inner = model.links[body].inboard
    while model.links[inner].body.mass < 0.005 * model.mass and model.links[inner].inboard >= 0:
        inner = model.links[inner].inboard  # A light body only carries one of a joint's turns.
    outer = foot.body if body == foot.members[0] else body
    neutral = model.neutral_poses[:, :3, :3]
    up, forward = up_axis(model), neutral[foot.body] @ foot.sole[:3, 0]
    turned = poses[:, [inner, outer], :3, :3] @ neutral[[inner, outer]].mT
    axis = turned[:, 0].mT @ turned[:, 1] @ up
    sideways = np.arcsin((axis @ cross(forward, up)).clip(-1, 1))
    return np.degrees(np.arctan2(-axis @ forward, axis @ up)), np.degrees(sideways)
