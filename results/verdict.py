"""How far a result can be trusted: good, check or unusable, and the frames that cannot be."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from natgait.bridge.native.result_folder import Stored
from natgait.core.arrays import Array, Mask, cross, norm, runs, spans
from natgait.core.diagnostics import Grade
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES, Foot, up_axis
from natgait.models.limbs import leg_joints
from natgait.models.model import Model
from natgait.results.cycles import feet_of, trusted_frames
from natgait.solver.dynamics.inverse import poses_of

GRADES = ("unusable", "check", "good")
# What people's joints can do (degrees), with room to spare: the least and the most of a forward
# swing of the outer segment, and the most of a sideways one.
_RANGES = {"hip": (-55, 160, 70), "knee": (-170, 25, 40), "ankle": (-75, 60, 55)}
# No leg's moment (N m/kg) exceeds the first plus the second for each body weight that the feet
# usually carry at their peak, nor ever the third. Walking stays under 2.5, and sprinting under 6.
_MOMENT, _MOMENT_PER_WEIGHT, _MOST_MOMENT = 2.5, 1.5, 9.0
# The markers' RMS error (m) and the share of bad frames, each for "check" and for "unusable".
_MARKERS, _BAD_SHARE = (0.02, 0.04), 0.25
# A fit that moves the body (m) or turns a joint (rad) by more than this, RMS, deserves a look.
_MOVED, _TURNED = 0.01, np.radians(2.5)
_SPREAD = 0.08  # A filter spreads a bad frame over this time (s) on either side.


def untrusted(time: Array, frames: Mask, reason: str) -> list[dict[str, Any]]:
    """The summary's entries for some frames that cannot be trusted."""
    edges = [(float(time[run][0]), float(time[run][-1])) for run in runs(frames)]
    merged: list[dict[str, Any]] = []
    for start, end in edges:
        if merged and start - _SPREAD <= merged[-1]["end"]:
            merged[-1]["end"] = end + _SPREAD
        else:
            merged.append({"start": start - _SPREAD, "end": end + _SPREAD, "reason": reason})
    return merged


def impossible(result: Stored) -> list[dict[str, Any]]:
    """Entries for the frames in which a leg has an angle or a moment that no person can."""
    model, time, feet = result.model, result.forces.time, feet_of(result)
    if not feet or not model.weight:
        return []
    values = result.motion.values[np.searchsorted(result.motion.time, time - 1e-9)]
    poses, loads = poses_of(model, values), result.reactions.values.reshape(len(time), -1, 6)
    carried = norm(sum(loads[:, foot.members[0], :3] for foot in feet) + np.zeros(3)) / model.weight
    limit = min(_MOMENT + _MOMENT_PER_WEIGHT * float(np.quantile(carried, 0.9)), _MOST_MOMENT)
    entries = []
    for foot, other in zip(feet, feet[::-1], strict=True):
        for joint, body in leg_joints(model, foot, other).items():
            name = f"the {SIDE_NAMES[foot.side]} {joint}"
            moments = norm(loads[:, body, 3:]) / model.mass
            reason = f"{name} has a moment of {moments.max():.1f} N m/kg"
            entries += untrusted(time, moments > limit, reason)
            forward, sideways = _swing(model, foot, body, poses)
            low, high, aside = _RANGES[joint]
            beyond = (forward < low) | (forward > high) | (np.abs(sideways) > aside)
            entries += untrusted(time, beyond, f"{name} bends as no {joint} can")
    return entries


def _swing(model: Model, foot: Foot, body: int, poses: Array) -> tuple[Array, Array]:
    """How far (degrees) a segment has swung forwards and sideways from the one that carries it.

    Taken from the segments' axes, these need no names or signs of coordinates.
    """
    inner = model.links[body].inboard
    while model.links[inner].body.mass < 0.005 * model.mass and model.links[inner].inboard >= 0:
        inner = model.links[inner].inboard  # A light body only carries one of a joint's turns.
    outer = foot.body if body == foot.members[0] else body
    neutral = model.poses(np.where(model.is_angle(), 0.0, model.defaults()))[:, :3, :3]
    up, forward = up_axis(model), neutral[foot.body] @ foot.sole[:3, 0]
    turned = poses[:, [inner, outer], :3, :3] @ neutral[[inner, outer]].mT
    axis = turned[:, 0].mT @ turned[:, 1] @ up
    sideways = np.arcsin((axis @ cross(forward, up)).clip(-1, 1))
    return np.degrees(np.arctan2(-axis @ forward, axis @ up)), np.degrees(sideways)


def verdict_of(result: Stored, notes: Notes | None = None) -> dict[str, Any]:
    """The `grade` and its `reasons`, worst first: as stored, or else anew.

    `notes` hold the result's warnings with their grades.
    """
    summary = result.summary
    if notes is None and "verdict" in summary:
        return dict(summary["verdict"])
    found = [*_of_frames(result), *_of_markers(summary), *_of_plates(summary)]
    doubts = summary["warnings"]
    if notes is not None:
        doubts = [found.text for found in notes.diagnostics if found.grade is not Grade.MINOR]
    if doubts:
        worst, others = re.split(r"\. [A-Z]|; |\? ", doubts[0])[0], len(doubts) - 1
        more = f" (and {others} more warning{'s' * (others > 1)})" if others else ""
        found.append(("check", worst + more))
    found.sort(key=lambda pair: GRADES.index(pair[0]))
    return {"grade": found[0][0] if found else "good", "reasons": [reason for _, reason in found]}


def _of_frames(result: Stored) -> Iterator[tuple[str, str]]:
    time, bad = result.forces.time, ~trusted_frames(result)
    if bad.any():
        entries = [
            e for e in result.summary["untrusted"] if e["end"] >= time[0] and e["start"] <= time[-1]
        ]
        causes = list(dict.fromkeys(entry["reason"] for entry in entries))
        more = f", and {len(causes) - 2} more" if len(causes) > 2 else ""
        yield (
            "unusable" if bad.mean() > _BAD_SHARE else "check",
            f"{spans(time, bad)} cannot be trusted ({', '.join(causes[:2])}{more}), and are left "
            "out of peaks and cycles",
        )


def _of_markers(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if (error := summary.get("marker_errors", {}).get("rms", 0.0)) > _MARKERS[0]:
        grade = "unusable" if error > _MARKERS[1] else "check"
        yield grade, f"the markers are {100 * error:.1f} cm RMS from the model"


def guidance(gap: Mapping[str, float]) -> tuple[float, float]:
    """The residual force (N) and moment (N m) that Hicks et al. (2015) allow: 5% of the peak force,
    and 1% of that force times the height of the centre of mass.
    """
    force = gap["peak_plate_force"]
    return 0.05 * force, 0.01 * force * gap["mass_center_height"]


def _of_plates(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if fit := summary.get("fit") or summary.get("estimate"):
        if (moved := fit["body_moved"]["rms"]) > _MOVED:
            yield "check", f"the fit moves the body by {100 * moved:.1f} cm RMS"
        seen = {n: own["rms"] for n, own in fit["angles"].items() if n not in fit.get("unseen", ())}
        if seen and seen[name := max(seen, key=seen.__getitem__)] > _TURNED:
            yield "check", f"the fit changes {name} by {np.degrees(seen[name]):.1f} degrees RMS"
    elif gap := summary.get("plates_against_motion"):
        force, moment = guidance(gap)
        if gap["force_rms"] > 6 * force or gap["moment_rms"] > 8 * moment:
            size = f"{gap['force_rms']:.0f} N and {gap['moment_rms']:.0f} N m RMS"
            yield "unusable", f"the plates and the motion disagree by {size}"
        elif gap["force_rms"] > force or gap["moment_rms"] > moment:
            yield (
                "check",
                "the plates and the motion disagree by more than OpenSim's guidance allows",
            )
