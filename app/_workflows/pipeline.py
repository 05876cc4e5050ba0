"""From a recording of markers and forces to a result, in one call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from natgait._workflows.analysis import Options, Trial, analyse
from natgait._workflows.inverse import chosen_cutoff, read_loads, title_of
from natgait._workflows.kinematics import NameMap, markers_of, matched, name_map, scale_to
from natgait._workflows.models import open_model
from natgait._workflows.preparing import Prepared, Setting, prepare
from natgait._workflows.reading import read_capture
from natgait._workflows.result import PathArg, Result
from natgait._workflows.subject import Static, read_static
from natgait.bridge.result_folder import check_result_target
from natgait.converters.following import in_view
from natgait.converters.scaling import with_mass
from natgait.converters.tracking import marker_summary
from natgait.core.capture import Capture
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.records import Load, Table
from natgait.models.builtin import checked_subject
from natgait.models.feet import find_feet, up_axis
from natgait.models.model import Model
from natgait.solver.smoothing import smoothed


def run(
    trial: PathArg,
    *,
    model: Model | PathArg,
    static: PathArg | None = None,
    loads: PathArg | Sequence[PathArg] | None = None,
    mass: float | None = None,
    sharing: str | None = None,
    lowpass: float | None = None,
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
    output: PathArg | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Convert a `trial`, size the `model` to a `static` trial, fit it, and solve its dynamics.

    - `loads`: an ExternalLoads .xml file, or files of forces, in place of the trial's own plates.
    - `mass`: in kg. The default is that in the files, or else what the static trial's plates weigh.
    - `progress`: called with a few words as each step starts.

    The other arguments are those of `convert`, `inverse_kinematics` and `inverse_dynamics`.
    """
    notes, say = Notes(), progress or (lambda step: None)
    options, mapping = Options(sharing, start, end, right_foot, left_foot), name_map(names)
    checked_subject(mass, None, None)
    extra = [Path(loads)] if isinstance(loads, str | PathLike) else [Path(p) for p in loads or ()]
    spec = extra.pop() if len(extra) == 1 and extra[0].suffix.lower() == ".xml" else None

    say(f"reading {Path(trial).name}")
    capture = read_capture(Path(trial), notes, forces=extra, units=units, subject=subject)
    markers_of(capture)
    if spec is not None:  # Those loads share the markers' axes, which must therefore stay.
        if up or forward or not capture.in_opensim_axes:
            raise InputError(
                "an ExternalLoads file goes only with a TRC file in the same axes", spec
            )
        capture, up, forward = replace(capture, plates=()), "+Y", "+X"
    prepared = prepare(capture, Setting(up, forward, None, plate_feet or {}), notes)
    standing = None if static is None else read_static(Path(static), notes, units, subject, up)
    inputs = {
        "trial": Path(trial),
        **{f"companion_{n}": p for n, p in enumerate(capture.companions, 1)},
    }
    inputs |= {
        role: Path(p)
        for role, p in (("static", static), ("model", model), ("loads", spec))
        if isinstance(p, str | PathLike)
    }
    inputs = {role: path for role, path in inputs.items() if path.is_file()}
    if output is not None:
        check_result_target(Path(output), inputs.values())

    say("sizing the model")
    model = model if isinstance(model, Model) else open_model(model, notes)
    if up_axis(model)[1] < 0.99:
        raise InputError("the model's gravity must point down its Y axis", inputs.get("model"))
    model = _sized(model, capture, standing, mass, mapping, notes)
    say("fitting the model to the markers")
    with blame(capture.path):
        problem, markers = matched(
            model, markers_of(prepared.capture), mapping, weights or {}, notes
        )
        tracked = in_view(problem, markers, notes)
        tracked.review(notes)
        cutoff = chosen_cutoff(lowpass, notes)
        motion = smoothed(replace(tracked.motion, path=capture.path), cutoff, notes)

    say("solving the dynamics")
    if spec is not None:
        measured, inputs["load_data"] = read_loads(spec, model, motion, options, notes, crop=True)
    else:
        measured = _plate_loads(prepared, model, options, notes)
    options = _within_loads(options, motion, measured, notes)
    settings = {
        "lowpass": cutoff,
        "mass": mass,
        "names": dict(mapping),
        "weights": dict(weights or {}),
    }
    with blame(capture.path):
        stored = analyse(
            Trial(title_of(Path(trial)), model, motion, measured, inputs, settings), options, notes
        )
    stored.summary["marker_errors"] = marker_summary(tracked.errors)
    result = Result(replace(stored, markers=tracked.markers), list(inputs.values()))
    if output is not None:
        say("writing the result")
        result.save(output)
    notes.announce()
    return result


def subject_mass(
    given: float | None, trial: Capture, static: Static | None, notes: Notes
) -> float | None:
    """The user's word, the static trial's, or the trial's own."""
    mass = given or (static.mass(notes) if static else None)
    if mass is None and (mass := trial.subject.mass):
        notes.infer(f"the mass is {mass:.1f} kg, as stored in {trial.path.name} (--mass)")
    return mass


def _sized(
    model: Model,
    trial: Capture,
    static: Static | None,
    mass: float | None,
    names: Mapping[str, str],
    notes: Notes,
) -> Model:
    if static is not None:
        return scale_to(model, static, subject_mass(mass, trial, static, notes), names, notes)[0]
    notes.infer("there is no static trial, so the model is taken to be scaled already (--static)")
    return with_mass(model, mass)


def _plate_loads(prepared: Prepared, model: Model, options: Options, notes: Notes) -> list[Load]:
    if not prepared.has_feet:
        return []
    feet = find_feet(model, options.right_foot, options.left_foot)
    if not feet:
        raise InputError("no two feet were found in the model; give --right-foot and --left-foot")
    right, left = (model.body_names[foot.body] for foot in feet)
    return prepared.on_feet(right, left)


def _within_loads(options: Options, motion: Table, loads: Sequence[Load], notes: Notes) -> Options:
    """The options with a time range that the loads cover, unless the user's own asks for more."""
    if not loads:
        return options
    first, last, frame = loads[0].time[0], loads[0].time[-1], 1.001 / motion.rate
    asked = motion.time[options.within(motion)]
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
