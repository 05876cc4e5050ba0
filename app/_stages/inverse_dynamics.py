"""The inverse dynamics stage: from a trial to its result. Every workflow ends here."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

import msgspec

from natgait._stages.capture_checks import check_capture
from natgait._stages.dynamic_fit import FitContext
from natgait._stages.foot_loads import distribute_to_segments, loads_on_feet, loads_on_plate_bodies
from natgait._stages.ground_reaction import choose_sharing, share_loads
from natgait.converters.loads import to_columns, wrenches_by_body
from natgait.core.arrays import Array
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.options import WITH_PLATES, DynamicsOptions
from natgait.core.records import Load, Table
from natgait.models.feet import find_feet
from natgait.models.omissions import warn_of_unmodelled
from natgait.results.checks import (
    check_excluded_share,
    check_joints,
    check_residual,
    exclude_frames,
)
from natgait.results.figures import Figures, InputFile
from natgait.results.ground_checks import check_ground_reaction
from natgait.results.ground_figures import ground_figures
from natgait.results.record import ExternalLoadTables, JointLoads, ResultRecord
from natgait.results.trial import Settings, Trial, floor_loads, frames_with_loads
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import Dynamics, solve
from natgait.solver.sharing.ground_reaction import GroundReaction


def solve_inverse_dynamics(
    trial: Trial, options: DynamicsOptions, notes: Notes, context: FitContext | None = None
) -> ResultRecord:
    """Share the floor's loads, solve the inverse dynamics, and judge the result by all `notes`."""
    trial = _frames_to_solve(with_feet(trial, options), options)
    warn_of_unmodelled(trial.model, notes)
    sharing, ground, figures = choose_sharing(trial, options.sharing, notes), None, Figures()
    with blame(trial.inputs.get("load_data")):
        if trial.is_free_standing:
            if options.reads_plates:
                trial = check_capture(trial, notes, mend=sharing != "measured")
            trial, ground = share_loads(trial, sharing, context or FitContext(), notes)
            figures = ground_figures(trial, ground)
            check_ground_reaction(trial, ground, figures, notes)
        else:
            trial = replace(trial, settings=trial.settings | {"sharing": sharing})
        return _add_diagnostics(_solve(trial, ground, figures), notes)


def with_feet(trial: Trial, options: DynamicsOptions) -> Trial:
    with blame(trial.inputs.get("model")):
        if trial.model.mass <= 0:
            raise InputError("the model's bodies have no mass")
        return replace(trial, feet=find_feet(trial.model, options.right_foot, options.left_foot))


def _frames_to_solve(trial: Trial, options: DynamicsOptions) -> Trial:
    """Select every frame that has loads, so that a time range does not change the sharing."""
    floor = [load for foot in trial.feet for load in floor_loads(trial.loads, trial.model, foot)]
    needed = [load for load in trial.loads if options.reads_plates or load not in floor]
    rows = trial.motion.within(*options.span) | frames_with_loads(trial.motion, needed)
    return replace(trial, rows=rows, settings=trial.settings | cast(Settings, asdict(options)))


def _solve(trial: Trial, ground: GroundReaction | None, figures: Figures) -> ResultRecord:
    model, reported, observed = trial.model, trial.reported, trial.observations
    applied = _applied_loads(trial, ground)
    loads = wrenches_by_body(applied, model, trial.without_floor.poses)
    tables = _joint_tables(solve(model, trial.state, loads), trial.time)
    external = ExternalLoadTables()
    if applied:
        table, forces = to_columns(applied)
        external = ExternalLoadTables(table, None, tuple(forces))
    if ground is not None:
        if any(trial.foot_loads):
            measured = loads_on_plate_bodies(trial, trial.plates, ground.contact | True)
            external = replace(external, plates=to_columns(measured)[0])
        # The wrenches are those of the table, so that a stored result gives the same numbers.
        ground = replace(ground.rows(reported), wrenches=external.on_feet(trial.time[reported]))
    motion = replace(trial.motion, values=coupled_values(model, trial.motion.values))
    # A fit resizes the feet, and a stored result finds them in its own model.
    feet = find_feet(model, trial.settings["right_foot"], trial.settings["left_foot"])
    return ResultRecord(
        replace(trial, motion=motion, feet=feet),
        ground,
        JointLoads(*(table.rows(reported) for table in tables)),
        external,
        msgspec.structs.replace(
            figures,
            marker_errors=observed.marker_errors,
            constraint_violation=observed.constraint_violation,
        ),
        {role: _input_file(path) for role, path in trial.inputs.items()},
    )


def _applied_loads(trial: Trial, ground: GroundReaction | None) -> list[Load]:
    model, poses = trial.model, trial.without_floor.poses
    if ground is None:
        if trial.has_segmented_feet and not trial.feet:
            return distribute_to_segments(trial.sampled_loads, model, poses)
        return _number_loads(trial.sampled_loads)
    if trial.settings["sharing"] in WITH_PLATES:
        as_measured = ground.on_plate | (ground.methods == "measured")
        floor = loads_on_plate_bodies(trial, ground.wrenches, as_measured)
    else:
        floor = loads_on_feet(trial.gait, ground.wrenches)
    if trial.has_segmented_feet:
        floor = distribute_to_segments(floor, model, poses)
    return [*floor, *_number_loads(trial.other_loads)]


def _number_loads(loads: Sequence[Load]) -> list[Load]:
    """Name the loads by number, since a user's name may not suit a column or may prefix another."""
    return [replace(load, name=f"load{number}") for number, load in enumerate(loads, 1)]


def _input_file(path: Path) -> InputFile:
    with path.open("rb") as file:
        return InputFile(path.name, hashlib.file_digest(file, "sha256").hexdigest())


def _joint_tables(dynamics: Dynamics, time: Array) -> list[Table]:
    model = dynamics.model
    parts = ("fx", "fy", "fz", "mx", "my", "mz")
    reactions = tuple(f"{joint}_{part}" for joint in model.joint_names for part in parts)
    return [
        Table(time, model.force_labels(), dynamics.forces),
        Table(time, reactions, dynamics.joint_reactions.reshape(len(time), -1)),
        Table(time, tuple(f"{joint}_power" for joint in model.joint_names), dynamics.joint_powers),
    ]


def _add_diagnostics(result: ResultRecord, notes: Notes) -> ResultRecord:
    """The result with all its diagnostics, cut to the time range that was asked for."""
    trial = result.trial
    if (tracking := trial.observations.tracking) is not None:
        for cause, frames in tracking.bad_frames().items():
            exclude_frames("motion-untrusted", cause, tracking.markers.time, frames, notes)
    check_joints(result, notes)
    if trial.fit is None:
        check_residual(result.figures.plates_against_motion, notes)
    start = -math.inf if trial.settings["start"] is None else result.time[0]
    end = math.inf if trial.settings["end"] is None else result.time[-1]
    notes.revise(lambda diagnostic: diagnostic.within(float(start), float(end)))
    check_excluded_share(result.time, notes)
    return replace(result, inferences=tuple(notes.inferences), diagnostics=tuple(notes.diagnostics))
