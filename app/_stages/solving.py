"""From a model, its smooth motion and its loads to a result. Every workflow ends here."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from natgait._stages.estimating import estimated
from natgait._stages.fitting import Fitting, PlateFit, fitted
from natgait._stages.ground import (
    Ground,
    floor_loads,
    on_segments,
    plate_wrenches,
    share,
)
from natgait._stages.trial import Frames, Trial, covered
from natgait.bridge.native.result_folder import FORMAT_VERSION, Stored
from natgait.converters.loads import to_columns, wrenches_by_body
from natgait.core.arrays import Array, Mask, norm
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.options import DynamicsOptions
from natgait.core.records import Load, Table
from natgait.models.feet import SIDE_NAMES, Foot, base_coordinates, find_feet
from natgait.models.omissions import warn_of_unmodelled
from natgait.results.verdict import impossible, untrusted, verdict_of
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import Dynamics, solve
from natgait.solver.gait.plate_contacts import find_contacts
from natgait.solver.kinematics.tracking import Tracked, marker_summary
from natgait.solver.optimization.balance import balancing
from natgait.solver.optimization.disagreement import disagreement

# A larger shift (m) is no smoothing error: something else is wrong, or holds the body.
_MOST_SHIFT = 0.015


def balanced(trial: Trial, options: DynamicsOptions, notes: Notes) -> Trial:
    """A walking body, shifted by the millimetres that keep it over its feet.

    Methods that apply the plates as they are, or that change the motion, need no such shift.
    """
    model, motion = trial.model, trial.motion
    if options.sharing in (None, "fit", "measured", "estimate"):
        return trial
    feet = find_feet(model, options.right_foot, options.left_foot)
    if not feet or not base_coordinates(model, feet[0]) or not model.weight:
        return trial
    frames = Frames(trial, feet, np.ones(len(motion.time), bool))
    gait, guided = frames.gait, options.reads_plates and any(frames.measured)
    changes = balancing(gait, plate_wrenches(gait, frames.measured)[0] if guided else None)
    if (most := float(norm(changes).max())) > _MOST_SHIFT:
        notes.warn(
            "balance-failed",
            f"the body would have to shift by {100 * most:.0f} cm to balance on its feet; it is "
            "left as it is",
            "Check the mass, and whether anything but the feet holds the body",
            grade=Grade.WRONG,
        )
        return trial
    if most:
        notes.record(
            f"the body is shifted by up to {1000 * most:.1f} mm, which keeps the centre of "
            f"pressure {'near that of the plates' if guided else 'under the foot'} (--no-balance)"
        )
    return replace(trial, motion=replace(motion, values=motion.values + changes))


def analyse(
    trial: Trial, options: DynamicsOptions, notes: Notes, fitting: Fitting | None = None
) -> Stored:
    """Share the floor's loads and solve the inverse dynamics."""
    model, inputs = trial.model, trial.inputs
    with blame(inputs.get("model")):
        if model.mass <= 0:
            raise InputError("the model's bodies have no mass")
        feet = find_feet(model, options.right_foot, options.left_foot)
    warn_of_unmodelled(model, notes)

    # Sharing sees every frame that has loads, so that a time range does not change its numbers.
    asked = trial.motion.within(*options.span)
    floor = [load for foot in feet for load in floor_loads(trial.loads, model, foot)]
    needed = [load for load in trial.loads if options.reads_plates or load not in floor]
    frames, fit = Frames(trial, feet, asked | covered(trial.motion, needed)), None
    sharing = _sharing(trial, options.sharing, feet, any(frames.measured), notes)
    with blame(inputs.get("load_data")):
        if sharing == "fit":
            fit = fitted(frames, asked, fitting or Fitting(), notes)
            frames, sharing = (fit.frames, "fit") if fit else (frames, "measured")
        elif sharing == "estimate":
            fit = estimated(frames, fitting or Fitting(), notes)
            frames, sharing = (fit.frames, "estimate") if fit else (frames, "kinematic")
        shown = np.isin(frames.time, trial.motion.time[asked])
        ground, applied, dynamics = _solved(frames, sharing, shown, fit, notes)
    model, motion, time = frames.trial.model, frames.trial.motion, frames.time

    summary = {
        "format_version": FORMAT_VERSION,
        "natgait_version": version("natgait"),
        "title": trial.title,
        "synthetic": trial.synthetic,
        "inputs": {role: _fingerprint(path) for role, path in inputs.items()},
        "settings": {**trial.settings, **asdict(replace(options, sharing=sharing))},
        "model": {
            "name": model.name,
            "mass": model.mass,
            "feet": {SIDE_NAMES[foot.side]: model.body_names[foot.body] for foot in feet},
        },
        "inferences": notes.inferences,
        "warnings": notes.warnings,
        **ground.summary,
    }
    motion = replace(motion, values=coupled_values(model, motion.values))
    forces, reactions, powers = (table.rows(shown) for table in _tables(dynamics, time))
    result = Stored(model, summary, motion, forces, reactions, powers)
    if fit:
        summary |= fit.summary
        result = replace(result, unfitted=fit.unfitted, measured_forces=fit.measured)
    if applied:
        table, described = to_columns(applied)
        result = replace(result, loads=table, applied=tuple(described))
    if ground.plates:
        result = replace(result, plates=to_columns(ground.plates)[0])
    return _judged(result, trial.tracked, notes)


def _solved(
    frames: Frames, sharing: str, shown: Mask, fit: PlateFit | None, notes: Notes
) -> tuple[Ground, list[Load], Dynamics]:
    """The floor's loads, all the loads that are applied, and the dynamics under them."""
    trial, feet, poses = frames.trial, frames.feet, frames.without_floor.poses
    model, ground, known = trial.model, Ground(), frames.loads
    if feet and base_coordinates(model, feet[0]):
        known, given = frames.others, (fit.shared, fit.contacts) if fit else None
        ground = share(frames.gait, frames.measured, sharing, shown, notes, trial.standing, given)
    applied = [*ground.applied, *_numbered(known)]
    if trial.segmented:
        on_feet, rest = (ground.applied, _numbered(known)) if feet else (known, [])
        applied = [*on_segments(on_feet, model, poses), *rest]
    return ground, applied, solve(model, frames.state, wrenches_by_body(applied, model, poses))


def _sharing(
    trial: Trial, asked: str | None, feet: list[Foot], has_plates: bool, notes: Notes
) -> str:
    model = trial.model
    obstacle = ""
    if not feet:
        obstacle = "no two feet were found in the model (--right-foot and --left-foot name them)"
    elif not base_coordinates(model, feet[0]):
        obstacle = "the model is fixed to the ground"
    elif not model.weight:
        obstacle = "the model has no gravity"
    if asked not in (None, "measured") and obstacle:
        raise InputError(f"--sharing {asked} cannot be used: {obstacle}", trial.inputs.get("model"))
    if not obstacle:
        right, left = (model.body_names[foot.body] for foot in feet)
        notes.record(f"the feet are {right} and {left} (--right-foot, --left-foot)")
    if asked == "fit" and not has_plates:
        raise InputError("--sharing fit cannot be used: no plate measures the feet")
    if asked is not None:
        return asked
    if not obstacle and has_plates:
        notes.record("the body and its motion are fitted to the plates (--sharing)")
        return "fit"
    if not obstacle:
        notes.infer("no plate measures the feet, so their loads come from the motion (--sharing)")
        return "estimate"
    if trial.loads and not trial.segmented:
        notes.infer(f"the loads are applied as measured: {obstacle}")
    return "measured"


def _numbered(loads: Sequence[Load]) -> list[Load]:
    """Users' names may not suit a column, and one may be the start of another."""
    return [replace(load, name=f"load{number}") for number, load in enumerate(loads, 1)]


def _fingerprint(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _tables(dynamics: Dynamics, time: Array) -> list[Table]:
    model = dynamics.model
    parts = ("fx", "fy", "fz", "mx", "my", "mz")
    reactions = tuple(f"{joint}_{part}" for joint in model.joint_names for part in parts)
    return [
        Table(time, model.force_labels(), dynamics.forces),
        Table(time, reactions, dynamics.joint_reactions.reshape(len(time), -1)),
        Table(time, tuple(f"{joint}_power" for joint in model.joint_names), dynamics.joint_powers),
    ]


def review_loads(trial: Trial, notes: Notes) -> None:
    """Warn of what `analyse` would find wrong with loads that are applied by other means."""
    feet = find_feet(trial.model)
    if not feet or not base_coordinates(trial.model, feet[0]) or not trial.model.weight:
        return
    frames = Frames(trial, feet, covered(trial.motion, trial.loads))
    if any(frames.measured) and frames.rows.sum() > 10:
        plates = plate_wrenches(frames.gait, frames.measured)[0]
        contacts = find_contacts(frames.gait, plates)
        for cause in disagreement(frames.gait, plates, contacts).causes:
            notes.warn("plates-disagree", cause, grade=Grade.WRONG)
        for doubt in contacts.doubts:
            notes.warn("contact-rejected", doubt, "Check that step's plate and markers")


def _judged(result: Stored, tracked: Tracked | None, notes: Notes) -> Stored:
    """The result with the frames that cannot be trusted, and with its verdict."""
    summary, bad = result.summary, []
    if tracked is not None:
        summary.setdefault("marker_errors", marker_summary(tracked.errors))
        for reason, frames in tracked.bad_frames().items():
            bad += untrusted(tracked.markers.time, frames, reason)
    if bad := bad + impossible(result):
        summary["untrusted"] = bad
    summary["warnings"] = notes.warnings
    summary["verdict"] = verdict_of(result, notes)
    return result
