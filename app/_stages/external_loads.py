"""The measured loads on a model's bodies, and the times that they cover."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait._stages.opensim_files import read_loads
from natgait._stages.read import prepare_capture, read_capture
from natgait._stages.shared_plates import split_shared_plates
from natgait.converters.footfalls import foot_loads
from natgait.converters.plausibility import orient_foot_loads
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.options import DynamicsOptions, LabOptions
from natgait.core.records import Load, Table
from natgait.models.feet import find_feet, has_y_up
from natgait.models.model import Model
from natgait.results.trial import Trial
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses

_NO_FEET = "no two feet were found in the model; give --right-foot and --left-foot"


def attach_loads(
    trial: Trial, source: Capture | Path, options: DynamicsOptions, notes: Notes
) -> tuple[Trial, DynamicsOptions]:
    """The trial with its measured loads, and the options with a time range that those cover.

    The `source` is a capture whose contacts have their feet, or an ExternalLoads file.
    """
    model = trial.model
    if isinstance(source, Path):
        loads, data = read_loads(source, model, trial.motion, options, notes, crop=True)
        trial = replace(trial, loads=loads, inputs={**trial.inputs, "load_data": data})
    else:
        feet_only = trial.settings.get("built_in") == "foot"
        loads = _loads_on_model(source, model, options, feet_only, notes)
        trial = replace(trial, loads=loads, footfalls=source.footfalls)
        if options.sharing in (None, "fit") and trial.is_free_standing:
            trial = split_shared_plates(trial, source.footfalls, notes)
    return trial, _crop_span_to_loads(options, trial.motion, trial.loads, notes)


def capture_from_forces(
    sources: Sequence[Path | Capture | Table], trial: Trial, lab_options: LabOptions, notes: Notes
) -> Capture:
    """Read forces that have no ExternalLoads file, and assign their contacts to the feet.

    If they come without markers, points on the soles of the trial's model stand in for those.
    """
    several = sources if len(sources) > 1 else ()
    capture, model = read_capture(sources[0], LabOptions(), notes, forces=several), trial.model
    if not capture.plates:
        raise InputError("holds no forces with a centre of pressure", capture.path)
    if not has_y_up(model):
        raise InputError("needs an ExternalLoads file, as the model's Y is not up", capture.path)
    lab = replace(lab_options, up="+Y", forward="+X") if capture.in_opensim_axes else lab_options
    feet = trial.feet
    if capture.markers is None and not capture.in_opensim_axes:
        raise InputError("is in the laboratory's axes; convert it with its markers", capture.path)
    if capture.markers is None and feet:
        plates = [
            Load("", model.body_names[feet[0].body], plate.time, force, 0 * force, 0 * force)
            for plate in capture.plates
            for force in [np.nan_to_num(plate.wrench[:, :3])]
        ]
        orient_foot_loads(plates, model, trial.motion, capture.path.name, Notes())
        poses = body_poses(model, coupled_values(model, trial.motion.values))
        soles = np.hstack([foot.rockers(poses) for foot in feet])
        names = [f"{foot.side.upper()}_{place}" for foot in feet for place in range(4)]
        capture = replace(capture, markers=Markers.of(trial.motion.time, names, soles))
    prepared = prepare_capture(capture, lab, notes)
    if not feet and not capture.has_foot_contacts:
        raise InputError(_NO_FEET, trial.inputs.get("model"))
    return prepared


def _loads_on_model(
    capture: Capture, model: Model, options: DynamicsOptions, feet_only: bool, notes: Notes
) -> list[Load]:
    if feet_only:
        notes.warn(
            "feet-only",
            "with no body above the knees, a foot's moments are valid only on a plate and in swing",
            "--model full-body-feet gives them in every frame",
            grade=Grade.MINOR,
        )
        loads = foot_loads(capture, "calcn_r", "calcn_l") if capture.has_foot_contacts else []
        return [load for load in loads if load.body in model.body_names]
    feet = find_feet(model, options.right_foot, options.left_foot)
    if not capture.has_foot_contacts:
        # An arm on a fixed trunk needs no plates, but a body that is free to fall does.
        if capture.footfalls and not feet and (model.in_root() & model.is_translation()).any():
            notes.warn(
                "feet-not-found",
                "no two feet were found in the model, so none of the plates' loads is applied",
                "Give --right-foot and --left-foot",
                grade=Grade.UNUSABLE,
                is_cause=True,
            )
        return []
    if not feet:
        raise InputError(_NO_FEET)
    right, left = (model.body_names[foot.body] for foot in feet)
    return foot_loads(capture, right, left)


def _crop_span_to_loads(
    options: DynamicsOptions, motion: Table, loads: Sequence[Load], notes: Notes
) -> DynamicsOptions:
    """Crop an open time range to the loads, and refuse a stated one that they do not cover."""
    if not loads or not options.reads_plates:
        return options
    first, last, frame = loads[0].time[0], loads[0].time[-1], 1.001 / motion.rate
    asked = motion.time[motion.within(*options.span)]
    early, late = asked[0] < first - frame, asked[-1] > last + frame
    if (
        (early and options.start is not None)
        or (late and options.end is not None)
        or first > asked[-1]
        or last < asked[0]
    ):
        raise InputError(
            f"the loads span {first:g} to {last:g} s and fall short of {asked[0]:g} to "
            f"{asked[-1]:g} s",
            motion.path,
        )
    if early or late:
        notes.infer(f"only {first:g} to {last:g} s have loads, and are reported")
    return replace(
        options, start=first if early else options.start, end=last if late else options.end
    )
