"""Inverse dynamics from OpenSim's files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from natgait._stages.dynamic_fit import FitContext
from natgait._stages.external_loads import attach_loads, capture_from_forces
from natgait._stages.filtering import check_filter, choose_filter
from natgait._stages.inverse_dynamics import solve_inverse_dynamics, with_feet
from natgait._stages.model_files import open_model
from natgait._stages.opensim_files import read_loads, read_motion
from natgait._stages.read import as_list, external_loads_file
from natgait._stages.recording import Source, files_among, resolve_source
from natgait._workflows.result import Result
from natgait.core.errors import PathArg, blame
from natgait.core.notes import Notes
from natgait.core.options import AngleUnit, LabOptions, Options
from natgait.models.builtin.catalog import check_subject
from natgait.models.model import Model
from natgait.results.folder import check_result_target
from natgait.results.trial import Settings, Trial, title_of
from natgait.solver.signals.smoothing import smooth_motion
from natgait.subject.scaling import with_mass


def inverse_dynamics(
    model: Model | PathArg,
    motion: Source,
    loads: Source | Sequence[Source] | None = None,
    *,
    mass: float | None = None,
    lowpass: float | None = None,
    sharing: str | None = None,
    start: float | None = None,
    end: float | None = None,
    angles: AngleUnit | None = None,
    hold_missing: bool = False,
    right_foot: str | None = None,
    left_foot: str | None = None,
    plate_feet: Mapping[int, str] | None = None,
    keep_estimated: bool = False,
    output: PathArg | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Joint loads of a `model` in a `motion` under `loads`.

    - `motion`: a .mot, .sto or .csv file, a `TimeSeries`, or a pandas frame indexed by time.
    - `loads`: an ExternalLoads .xml file; or the plates' forces, as files or objects.
    - `mass`: the subject's (kg), to which the model's bodies are scaled. The fit keeps it.
    - `lowpass`: the motion's cutoff in Hz. The default is 6, or 15 for a jump; 0 is no filter.
    - `sharing`: "fit", the default with plates, "measured" or "cfp"; or, reading no plate,
      "estimate", the default without them, "kinematic", "sta", "linear", "unilateral",
      "three-point" or "contact".
    - `start`, `end`: the time range in s.
    - `angles`: the motion's unit, where its header is wrong.
    - `hold_missing`: hold coordinates that have no column at their defaults.
    - `right_foot`, `left_foot`: the feet's bodies, where they are not found.
    - `plate_feet`: the foot ("r" or "l") on each plate by its number, for a file of forces.
    - `keep_estimated`: keep the moments and powers of gait cycles whose loads are estimated, where
      the trial also has measured cycles.
    - `output`: the result folder to write.
    - `progress`: called with a few words as a long fit goes on.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    result = from_motion(
        model, motion, loads, options, FitContext(progress=progress), notes, output
    )
    if output is not None:
        result.save(output)
    notes.announce()
    return result


def from_motion(
    model: Model | PathArg,
    motion: Source,
    loads: Source | Sequence[Source] | None,
    options: Options,
    context: FitContext,
    notes: Notes,
    output: PathArg | None = None,
) -> Result:
    """The stages of `inverse_dynamics`. `output` is only checked, before the long work."""
    inputs, dynamics = files_among({"model": model, "motion": motion}), options.dynamics
    check_subject(mass := options.subject.mass, None, None)
    model = open_model(model, notes)
    model = model if mass is None else with_mass(model, mass)
    table = read_motion(resolve_source(motion, notes), model, dynamics, options.motion, notes)
    check_filter(options.filter)
    with blame(table.path):
        motion_filter = choose_filter(options.filter, model, table, notes)
        table = smooth_motion(table, motion_filter.cutoff or 0.0, notes)
    file = options.motion
    settings = Settings(
        lowpass=motion_filter.cutoff, angles=file.angles, hold_missing=file.hold_missing
    )
    title = title_of(table.path or Path())
    trial = Trial(title, model, table, (), inputs, settings, mass_is_stated=mass is not None)
    trial = with_feet(trial, dynamics)
    if external := external_loads_file(loads):
        if options.lab.plate_feet:
            notes.infer(
                f"{external.name} names its loads' bodies, so the plates' feet are not used"
            )
        crop = not dynamics.reads_plates
        measured, data = read_loads(external, model, table, dynamics, notes, crop)
        trial = replace(
            trial, loads=measured, inputs=inputs | {"loads": external, "load_data": data}
        )
    elif forces := [resolve_source(source, notes) for source in as_list(loads)]:
        named = {f"load_data{f'_{n}' if n else ''}": x for n, x in enumerate(as_list(loads))}
        trial = replace(trial, inputs=inputs | files_among(named))
        plates = capture_from_forces(
            forces, trial, LabOptions(plate_feet=options.lab.plate_feet), notes
        )
        trial, dynamics = attach_loads(trial, plates, dynamics, notes)
    if output is not None:
        check_result_target(Path(output), trial.inputs.values())
    return Result(solve_inverse_dynamics(trial, dynamics, notes, context))
