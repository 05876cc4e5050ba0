"""Comparing inverse dynamics with OpenSim's.

OpenSim's departures from natgait are taken away one at a time, each step a run of the same solver,
so that the steps add up to the whole difference.
"""

import re
from dataclasses import replace

import numpy as np

from natgait.converters.loads import resample_load, wrenches_by_body
from natgait.converters.motion import unwrap_angles
from natgait.core.arrays import Array
from natgait.core.errors import blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import generalized_forces, solve
from natgait.solver.signals.smoothing import differentiate, smooth_motion
from natgait.validation.comparison import ComparedSections, Section, match_rows, nearest_rows
from natgait.validation.opensim_tools.id_tool import IdJob, ToolFrames
from natgait.validation.opensim_tools.mechanics import has_ball_speeds

CAUSES = {
    "filter": "OpenSim filters on the printed times, mirrors the ends of the trial, and "
    "interpolates centres of pressure. natgait uses the true clock, predicts past the ends, and "
    "interpolates wrenches.",
    "knee": "OpenSim's acceleration is inexact where one coordinate drives several rotations, as "
    "in the Rajagopal knee. natgait's is exact.",
    "couplers": "OpenSim ignores couplers, so the patella's load never reaches the knee. natgait "
    "enforces them.",
    "forces": "OpenSim applies the passive forces and the muscles that the setup does not exclude, "
    "and so does run-tool. natgait's own moments are the net ones, which include their share.",
    "ball": "OpenSim takes the Euler rates of Ball, Free and Ellipsoid joints for an angular "
    "velocity, and reports their moments about the parent's axes.",
}


def default_tolerance(model: Model) -> float:
    """As a share of the largest force. OpenSim rounds a pre-4.0 model to six digits on loading."""
    return 1e-5 if model.source and model.source.version < 40000 else 1e-6


def compare_forces(
    job: IdJob, reference: Table, stored: Table | None, tolerance: float
) -> ComparedSections:
    """natgait's own forces against `reference`: those `stored`, or else those of `natgait id`."""
    model = job.model
    theirs, problems = _match_reference(job, reference)
    if theirs is None:
        return ComparedSections([], problems)
    frames = ToolFrames(job, theirs.time)
    tool, no_knee = frames.forces().values, frames.forces(knee=False).values
    exact = frames.forces(knee=False, ball=False).values
    coupled = generalized_forces(model, frames.state, frames.wrenches)
    # A cause that the model does not have must not take up some other difference.
    couplers = (coupled - exact - frames.internal) * bool(model.couplers)
    causes = {"knee": no_knee - tool, "couplers": couplers}
    if frames.internal.any():
        causes["forces"] = frames.internal
    if any(has_ball_speeds(joint) for joint in model.joints):
        causes["ball"] = exact - no_knee
    if stored is None:
        ours = _natgait_forces(job, theirs.time, coupled)
        causes = {"filter": ours - coupled, **causes}
    else:
        rows = nearest_rows(stored.time, theirs.time)
        if stored.labels != theirs.labels or np.abs(stored.time[rows] - theirs.time).max() > 1e-6:
            return ComparedSections(
                [], ["the result does not have the rows and columns of its own setup"]
            )
        problems = problems or match_rows(stored.time, theirs, 1e-6, "the result's own setup")[1]
        ours = stored.values[rows]
    peak = min(np.abs(theirs.values).max(), np.abs(tool).max())
    limit = max(tolerance * peak, 1e-8)  # OpenSim prints eight decimals.
    units = tuple("N" if slides else "N m" for slides in model.is_translation())
    limits = np.full(len(units), limit)
    section = Section(
        "Generalized forces", replace(theirs, values=ours), theirs, units, limits, causes
    )
    return ComparedSections([section], problems)


def _match_reference(job: IdJob, reference: Table) -> tuple[Table | None, list[str]]:
    """The reference in the model's column order, if any of it is usable; and its faults."""
    # Releases of OpenSim differ in which coordinates they call moments.
    names = [re.sub("_(moment|force)$", "", label) for label in reference.labels]
    wanted = ["_".join(name.split()) for name in job.model.coordinate_names]
    if missing := [name for name in wanted if name not in names] or (
        [] if names != list(reference.labels) else wanted
    ):
        return None, [f"the reference has no generalized force for {listing(missing)}"]
    columns = [names.index(name) for name in wanted] if names != wanted else list(range(len(names)))
    table, tool_time, frame = reference.columns(columns), job.time, 1.01 / job.motion.rate
    # The filter's padding, which OpenSim writes if the setup has no time range, means nothing.
    first, last = job.motion.time[0] - frame, job.motion.time[-1] + frame
    table = table.rows((table.time >= first) & (table.time <= last))
    expected = tool_time[(tool_time >= first) & (tool_time <= last)]
    table, problems = match_rows(expected, table, 0.3 * frame, "the reference")
    if not len(table.time):
        return None, problems
    # Printing rounds the times, which would show as a difference wherever a force is steep.
    nearest_time = tool_time[nearest_rows(tool_time, table.time)]
    time = np.where(np.abs(nearest_time - table.time) < 1e-7, nearest_time, table.time)
    return Table(time, job.model.force_labels(), table.values), problems


def _natgait_forces(job: IdJob, time: Array, outside: Array) -> Array:
    """What `natgait id --sharing measured` gives at `time`; `outside` where the trial has ended."""
    model, cutoff = job.model, min(max(job.setup.lowpass, 0.0), 0.49 * job.motion.rate)
    with blame(job.motion.path):
        motion = smooth_motion(unwrap_angles(job.motion, model)[0], cutoff, Notes())
    state = differentiate(motion, time)
    loads = [resample_load(load, time) for load in job.loads]
    forces = generalized_forces(
        model, state, wrenches_by_body(loads, model, solve(model, state, {}).poses)
    )
    slack = 0.25 / motion.rate
    inside = (time >= motion.time[0] - slack) & (time <= motion.time[-1] + slack)
    return np.where(inside[:, None], forces, outside)
