"""From a recording of markers and forces to a result, in one call."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from natgait._stages.dynamic_fit import FitContext
from natgait._stages.external_loads import attach_loads
from natgait._stages.filtering import check_filter
from natgait._stages.ground_reaction import balance_body
from natgait._stages.inverse_dynamics import solve_inverse_dynamics, with_feet
from natgait._stages.kinematics import solve_kinematics
from natgait._stages.marker_protocol import write_draft_on_error
from natgait._stages.muscles import INHERITED, NO_MUSCLES, solve_muscle_forces
from natgait._stages.read import Sources, read_trial
from natgait._stages.recording import Source
from natgait._stages.scale import scale_to_subject
from natgait._workflows.muscles import MuscleForces
from natgait._workflows.result import Result
from natgait.converters.emg import emg_channels, emg_envelopes
from natgait.core.errors import InputError, PathArg, blame
from natgait.core.notes import Notes
from natgait.core.options import Measurements, MuscleOptions, NameMap, Options
from natgait.models.builtin.catalog import BUILT_IN, check_subject
from natgait.models.model import Model
from natgait.results.folder import check_result_target


def run(
    trial: Source,
    *,
    model: Model | PathArg = "full-body",
    static: Source | None = None,
    loads: Source | Sequence[Source] | None = None,
    mass: float | None = None,
    height: float | None = None,
    sex: str | None = None,
    inertia: str | None = None,
    measurements: Measurements = None,
    marker_set: PathArg | None = None,
    sharing: str | None = None,
    filter: str | None = None,
    lowpass: float | None = None,
    plate_lowpass: float | None = None,
    bezier: bool = False,
    balance: bool = True,
    knee_correction: bool = True,
    start: float | None = None,
    end: float | None = None,
    names: NameMap = None,
    weights: Mapping[str, float] | None = None,
    units: str | None = None,
    up: str | None = None,
    forward: str | None = None,
    subject: str | None = None,
    plate_feet: Mapping[int, str] | None = None,
    right_foot: str | None = None,
    left_foot: str | None = None,
    keep_estimated: bool = False,
    muscles: bool = False,
    emg: str | Sequence[str] | None = None,
    output: PathArg | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Convert a `trial`, size the `model` to a `static` trial, fit it, and solve its dynamics.

    - `trial`, `static`: each a file, a `Recording` or an ezc3d object.
    - `model`: a model or its file, or the name of a built-in body.
    - `loads`: an ExternalLoads .xml file, or files of forces, in place of the trial's own plates.
    - `mass`: in kg. The default is that in the files, or else what the static trial's plates
      weigh; the fit may change that one, and keeps one that is given.
    - For a built-in body: `height` (m), `sex`, `inertia` ("de-leva" or "thesis"), `measurements`
      (m, by name, or a CSV file of them) and `marker_set` (a built-in set's name, or a file).
    - `filter`: "butterworth" or "spline", at the cutoff `lowpass` (Hz), or "ssa".
    - `plate_lowpass`: the plates' cutoff (Hz), or 0 for none. By default the fit filters plates
      that vibrate at 15 Hz, and no others.
    - `bezier`: put each coordinate on one Bezier curve.
    - `balance`: for "cfp" and the methods without plates, shift a filtered body by the millimetres
      that keep its centre of pressure near that of the plates, or else under the standing foot.
    - `knee_correction`: turn the full body's knee axes where flexion in swing shows as valgus.
    - `muscles`: find the muscle forces too, as `muscle_forces` does by default. They are the
      result's `muscles`, and go into the folder of that name within `output`.
    - `emg`: the names of the EMG channels, in which * stands for anything, or "none". By default
      they are found by their names and units.
    - `progress`: called with a few words as each step starts, and as a long fit goes on.

    The other arguments are those of `convert`, `inverse_kinematics` and `inverse_dynamics`.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    sources, context = Sources(trial, model, static, loads), FitContext(progress=progress)
    if muscles and isinstance(model, str) and model in BUILT_IN:
        raise InputError(NO_MUSCLES)
    with write_draft_on_error(output):
        result = from_markers(sources, options, context, notes, output)
    if muscles:
        context.report_progress("finding the muscle forces")
        muscle_notes = Notes(command=notes.command)
        solution, window = solve_muscle_forces(result._record, MuscleOptions(), muscle_notes)
        result._muscles = MuscleForces(solution, scene=window)
        notes.add(*(x for x in muscle_notes.diagnostics if x.code != INHERITED))
    if output is not None:
        context.report_progress("writing the result")
        result.save(output)
    notes.announce()
    return result


def from_markers(
    sources: Sources,
    options: Options,
    context: FitContext,
    notes: Notes,
    output: PathArg | None = None,
) -> Result:
    """The stages of `run`. `output` is only checked, before the long work."""
    check_subject(options.subject.mass, options.subject.height, options.subject.sex)
    check_filter(options.filter)

    context.report_progress("reading the trial")
    capture, static = read_trial(sources, options, notes)
    channels = emg_channels(capture, options.channels.emg, notes)
    if output is not None:
        check_result_target(Path(output), sources.files(capture, options).values())

    scale = partial(scale_to_subject, sources, static, options)
    capture, trial, context = solve_kinematics(capture, scale, options, context, notes)

    context.report_progress("solving the dynamics")
    with blame(capture.path):
        trial = with_feet(trial, options.dynamics)
    trial, dynamics = attach_loads(trial, sources.external or capture, options.dynamics, notes)
    if options.filter.balance and trial.settings["lowpass"] != 0:
        trial = balance_body(trial, dynamics.sharing, notes)
    with blame(capture.path):
        result = solve_inverse_dynamics(trial, dynamics, notes, context)
    return Result(result.with_emg(emg_envelopes(capture, result.time, channels)))
