"""OpenSim's inverse kinematics tool, run on natgait's solver."""

from pathlib import Path

import numpy as np

from natgait.bridge.osim.reader import read_osim
from natgait.bridge.setups.ik_setup import IkSetup, IkTasks
from natgait.bridge.tables.storage import read_storage
from natgait.bridge.tables.trc import read_trc
from natgait.converters.axes import axis_name, up_by_markers
from natgait.converters.motion import coordinate_columns, opensim_angle_unit, to_coordinates
from natgait.core.arrays import Array
from natgait.core.capture import Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.core.splines import natural_spline
from natgait.models.feet import find_feet, up_axis
from natgait.models.model import Model
from natgait.solver.kinematics.constrained_ik import ConstrainedIK
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import require_matches
from natgait.solver.kinematics.tracking import MarkerTracking


def run_ik(setup: IkSetup, notes: Notes) -> MarkerTracking:
    model, tracking = read_osim(setup.model, notes), setup.tracking
    markers = markers_within(tracking.markers, tracking.time_range, notes)
    first, last = (
        int(np.argmin(np.abs(markers.time - np.clip(t, -1e9, 1e9)))) for t in tracking.time_range
    )
    if np.isfinite(setup.constraint_weight) and (model.couplers or model.loops(Notes())):
        notes.record("as in OpenSim 4.6, constraints hold exactly whatever <constraint_weight> is")
    return track(model, markers.rows(slice(first, last + 1)), tracking, notes)


def markers_within(path: Path, time_range: tuple[float, float], notes: Notes) -> Markers:
    markers = read_trc(path, notes).markers
    assert markers is not None
    first, last, slack = markers.time[0], markers.time[-1], 1 / markers.rate
    if time_range[0] > last + slack or time_range[1] < first - slack:
        raise InputError(f"spans {first:g} to {last:g} s, outside the setup's <time_range>", path)
    return markers


def track(model: Model, markers: Markers, tracking: IkTasks, notes: Notes) -> MarkerTracking:
    weights = tracking.weights or dict.fromkeys(markers.names, 1.0)
    own = {marker.name: marker for marker in model.marker_set}
    names = [name for name in markers.names if name in own and name in weights]
    with blame(tracking.markers):
        require_matches(
            [n for n in names if weights[n] > 0],
            [n for n in own if n in weights] or list(own),
            markers.names,
        )
    if absent := [
        name
        for name, weight in weights.items()
        if weight and tracking.weights and name not in names
    ]:
        notes.warn(
            "tasks-unmatched",
            f"{listing(absent)} have tasks, but are not in both the model and "
            f"{tracking.markers.name}",
            "Check the names in the task set",
        )
    if find_feet(model) and (up := up_by_markers(markers)) not in ("", axis_name(up_axis(model))):
        notes.warn(
            "model-on-side",
            f"{tracking.markers.name} has {up} up, so the model lies on its side, as in OpenSim",
            "Turn the markers and the forces with `natgait convert`",
            grade=Grade.WRONG,
        )
    stiffness, goals = _coordinate_tasks(model, markers.time, tracking, notes)
    problem = IKProblem(
        model, [own[n] for n in names], np.array([weights[n] for n in names]), stiffness
    )
    markers = markers.only([markers.names.index(name) for name in names])
    with blame(tracking.markers):
        tracked = MarkerTracking(problem, markers, problem.solve(markers.positions, goals), goals)
    return tracked.with_constraints(ConstrainedIK(problem, model.loops(notes)))


def _coordinate_tasks(
    model: Model, time: Array, tracking: IkTasks, notes: Notes
) -> tuple[Array, Array]:
    stiffness, goals = (
        np.zeros(len(model.coordinate_set)),
        np.tile(model.defaults(), (len(time), 1)),
    )
    known = {name: goal for name, goal in tracking.goals.items() if name in model.coordinate_names}
    if unknown := tracking.goals.keys() - known.keys():
        notes.warn(
            "tasks-unmatched",
            f"{listing(sorted(unknown))} have tasks, but are no coordinates of the model",
            "Check the names in the task set",
            grade=Grade.MINOR,
        )
    from_file = [
        model.coordinate_names.index(n) for n, (_, value) in known.items() if value == "file"
    ]
    if from_file:
        if tracking.coordinates is None:
            raise InputError(
                "a coordinate task takes its value from a file, and no <coordinate_file> is named"
            )
        table = read_storage(tracking.coordinates, notes)
        if lacking := [
            model.coordinate_names[i]
            for i in from_file
            if i not in coordinate_columns(table, model)
        ]:
            raise InputError(f"has no column for {listing(lacking)}", table.path)
        table = to_coordinates(table, model, Notes(), angles=opensim_angle_unit(table))
        goals[:, from_file] = _interpolate(table, time)[:, from_file]
    for name, (weight, value) in known.items():
        index = model.coordinate_names.index(name)
        stiffness[index] = weight * (not model.coordinate_set[index].locked)
        if not isinstance(value, str):
            goals[:, index] = value
    return stiffness, goals


def _interpolate(table: Table, time: Array) -> Array:
    if len(table.time) == 1:
        return np.repeat(table.values, len(time), axis=0)
    spline = natural_spline(table.time, table.values, 5 if len(table.time) > 5 else 1)
    return np.asarray(spline(time.clip(table.time[0], table.time[-1])))
