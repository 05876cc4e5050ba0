"""Fitting a model to markers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natgait._stages.marker_matching import build_ik_problem, enforce_loop_constraints, name_map
from natgait._stages.model_files import open_model
from natgait._stages.model_scaling import scale_to_static
from natgait._stages.read import markers_of, read_capture
from natgait._stages.recording import Source, resolve_source
from natgait.bridge.output import publish
from natgait.bridge.tables.spreadsheet import table_csv
from natgait.bridge.tables.storage import storage_text
from natgait.converters.axes import axis_name, to_opensim_axes, up_by_markers
from natgait.converters.motion import motion_file_table
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import NameMap, Options
from natgait.models.feet import find_feet, up_axis
from natgait.models.model import Model
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.visibility import track_all_intervals
from natgait.subject.static import static_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Kinematics:
    """What `inverse_kinematics` found."""

    inferences: list[str]
    warnings: list[str]
    _tracking: MarkerTracking

    @property
    def motion(self) -> "pd.DataFrame":
        """The coordinates (rad or m), indexed by time (s)."""
        return self._tracking.motion.to_frame()

    @property
    def marker_errors(self) -> "pd.DataFrame":
        """Each marker's distance (m) from its place on the model; NaN in a gap."""
        return self._tracking.errors.to_frame()


def inverse_kinematics(
    model: Model | PathArg,
    markers: Source,
    *,
    weights: Mapping[str, float] | None = None,
    hold: Mapping[str, float] | None = None,
    names: NameMap = None,
    start: float | None = None,
    end: float | None = None,
    units: str | None = None,
    up: str | None = None,
    forward: str | None = None,
    subject: str | None = None,
    output: PathArg | None = None,
) -> Kinematics:
    """The motion that brings the model's markers nearest to the recorded `markers`.

    - `markers`: a file, a `Recording` or an ezc3d object.
    - `weights`: by the model's marker names; 1 for any other.
    - `hold`: coordinates to draw towards their defaults, each with its weight (m^2 per rad^2).
    - `names`: as for `scale`. `start`, `end`: the time range in s.
    - `units`, `up`, `forward`, `subject`: as for `convert`. A TRC file with Y up keeps its axes.
    - `output`: the .mot, .sto or .csv file to write, in degrees. Marker errors go beside it.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    inputs = [Path(p) for p in (model, markers) if isinstance(p, str | PathLike)]
    model = open_model(model, notes)
    capture = read_capture(resolve_source(markers, notes, units), options.lab, notes)
    marker_up = up_by_markers(capture.markers) if find_feet(model) else ""
    if capture.in_opensim_axes and not up and marker_up not in ("", axis_name(up_axis(model))):
        notes.warn(
            "axes-turned",
            f"{capture.path.name} has {marker_up} up, so it is turned to the model's axes, with Y "
            "up",
            "Turn its forces alike with `natgait convert`, or give --up +Y if the subject is lying",
        )
        up = marker_up
    if up or forward or not capture.in_opensim_axes:
        capture = to_opensim_axes(capture, notes, up, forward)
    if capture.neutral and capture.neutral.names[0] not in (m.name for m in model.marker_set):
        notes.infer("the model is sized to the file's segments; `natgait scale` writes that model")
        static = static_of(capture, None, notes)
        model = scale_to_static(
            model, static, capture.markers, model.mass, options.markers, notes
        ).model
    if unknown := (hold or {}).keys() - set(model.coordinate_names):
        raise InputError(f"the model has no coordinate {listing(sorted(unknown))}")
    with blame(capture.path):
        problem, observed = build_ik_problem(
            model, markers_of(capture), name_map(names), weights or {}, notes
        )
        stiffness = np.array(
            [max((hold or {}).get(name, 0.0), 0.0) for name in model.coordinate_names]
        )
        observed = observed.rows(observed.to_table().within(start, end))
        tracking = track_all_intervals(replace(problem, stiffness=stiffness), observed, notes)
    tracking = enforce_loop_constraints(tracking, notes)
    tracking.review(notes)
    if output is not None:
        path, table = Path(output), motion_file_table(model, tracking.motion)
        if path.suffix.lower() not in (".mot", ".sto", ".csv"):
            raise InputError("a motion is written as .mot, .sto or .csv", path)
        as_csv = path.suffix.lower() == ".csv"
        files = {
            f"{path.stem}_marker_errors.sto": storage_text(tracking.errors, "Marker Errors"),
            path.name: table_csv(table)
            if as_csv
            else storage_text(table, "Coordinates", degrees=True),
        }
        publish(path.parent, files, inputs)
    notes.announce()
    return Kinematics(notes.inferences, notes.warnings, tracking)
