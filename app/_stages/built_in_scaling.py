"""Scaling a built-in body to a subject."""

import math
from os import PathLike
from pathlib import Path

import numpy as np

from natgait._stages.marker_matching import name_map
from natgait._stages.marker_protocol import MarkerSetChoice, choose_marker_set
from natgait.bridge.tables.spreadsheet import read_pairs
from natgait.core.capture import Capture, Markers, Subject
from natgait.core.diagnostics import ANGLES_AND_MOMENTS
from natgait.core.errors import InputError, MassUnknown, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import MarkerOptions, Measurements, SubjectOptions
from natgait.models.builtin.anthropometry import MEASURES
from natgait.models.builtin.catalog import PROJECTION_MODELS, SEGMENTED_FOOT_MODELS, check_subject
from natgait.models.model import Model
from natgait.solver.kinematics.marker_names import repair_code_page
from natgait.subject.built_in_body import (
    Person,
    apply_protocol_labels,
    standing_frame,
    subject_model,
    with_hanging_arms,
)
from natgait.subject.segmented_feet import subject_feet
from natgait.subject.static import StaticTrial
from natgait.subject.static_checks import check_static
from natgait.subject.static_labels import correct_reversed_pelvis

# Plug-in Gait's names for calliper measurements, which it stores in millimetres.
_STORED_WIDTHS = {"kneewidth": "knee_diameter", "anklewidth": "malleolus_diameter"}
# Stored widths (mm) outside these bounds are no knee's or ankle's, and are ignored.
_MIN_STORED_WIDTH = 25
_MAX_STORED_WIDTH = 200
# Measurements (m) outside these bounds are no segment's, and are most likely in another unit.
_MIN_MEASUREMENT = 0.02
_MAX_MEASUREMENT = 1.2


def scale_built_in_body(
    kind: str,
    static: StaticTrial | None,
    trial: Capture | None,
    subject: SubjectOptions,
    options: MarkerOptions,
    notes: Notes,
) -> tuple[Model, Markers | None, MarkerSetChoice]:
    """Scale the built-in body `kind` to the subject.

    Returns the model that will track the markers, the `trial`'s markers under that model's labels,
    and the marker set.
    """
    captures = [capture for capture in (static and static.capture, trial) if capture]
    first, trial_markers = captures[0], trial.markers if trial else None
    mass, names = subject.mass, name_map(options.names)
    standing = static.markers if static else trial_markers
    assert standing is not None
    recorded = list({*standing.names, *(trial_markers.names if trial_markers else ())})
    if unknown := names.keys() - repair_code_page(recorded, list(names), Notes()):
        notes.warn(
            "marker-map-unknown",
            f"the marker map names {listing(sorted(unknown))}, which the recordings do not have",
            "Check the spelling in --map",
        )
    no_mass_message = (
        "neither the files nor a static trial on the plates give the mass; give --mass"
    )
    try:
        choice = choose_marker_set(
            static.markers if static else None,
            trial_markers,
            first.path,
            options.marker_set,
            names,
            notes,
            kind == "foot",
        )
    except InputError as error:
        # Name both faults at once, to save the user a second run.
        if mass is None:
            error.cause = f"{no_mass_message}. Also, {error.cause}"
            error.args = (f"{error.file}: {error.cause}",)
        raise
    if mass is None:
        raise MassUnknown(no_mass_message, captures[-1].path)
    protocol = choice.markers
    with blame(first.path):
        standing = apply_protocol_labels(standing, protocol, names, notes)
    tracked_labels = None
    if trial and trial_markers:
        with blame(trial.path):
            trial_markers = apply_protocol_labels(trial_markers, protocol, names, notes)
        frames = trial_markers.seen.sum(axis=0)
        median_frames = np.median(frames[frames > 0])
        tracked_labels = [
            trial_markers.names[index] for index in np.flatnonzero(frames > 0.5 * median_frames)
        ]
    if static is None and kind in SEGMENTED_FOOT_MODELS:
        raise InputError("the multi-segment foot needs a static trial; give --static", first.path)
    if static is None:
        notes.warn(
            "no-static-trial",
            "there is no static trial, so the body is sized from the walk, less surely",
            "Give one with --static",
            quantities=ANGLES_AND_MOMENTS,
        )
        standing = correct_reversed_pelvis(standing_frame(standing, protocol), protocol)
    else:
        standing = check_static(standing, trial_markers, protocol, notes)
        if (
            trial_markers
            and kind != "foot"
            and (arms_lowered := with_hanging_arms(standing, trial_markers, protocol))
        ):
            notes.record(
                "the static trial holds the arms out, so they are sized as they hang in the trial"
            )
            standing = arms_lowered
    person = _build_person(
        [capture.subject for capture in captures], mass, subject, kind != "foot", notes
    )
    with blame(first.path):
        if kind == "foot":
            return (
                subject_feet(standing, protocol, person, tracked_labels, None, notes),
                trial_markers,
                choice,
            )
        full = subject_model(
            standing,
            protocol,
            person,
            tracked_labels,
            notes if kind in PROJECTION_MODELS else Notes(),
        )
        return (
            (
                full
                if kind in PROJECTION_MODELS
                else subject_feet(standing, protocol, person, tracked_labels, full, notes)
            ),
            trial_markers,
            choice,
        )


def _build_person(
    stored: list[Subject],
    mass: float,
    given: SubjectOptions,
    uses_inertia_table: bool,
    notes: Notes,
) -> Person:
    height, sex, inertia = given.height, given.sex, given.inertia or "de-leva"
    if height is None and (height := next((s.height for s in stored if s.height), None)):
        notes.record(f"the height is {height:.2f} m, as stored (--height)")
    if uses_inertia_table and sex is None and inertia == "de-leva":
        sex = next((s.sex for s in stored if s.sex), None)
        which = f"for a {sex} subject, as stored" if sex else "averaged over both sexes"
        notes.record(f"the segments' inertia is de Leva's, {which} (--sex, --inertia)")
    measures = {
        f"{name}_{side}": width / 1000
        for subject in stored[::-1]
        for key, name in _STORED_WIDTHS.items()
        for side in "rl"
        if _MIN_STORED_WIDTH < (width := subject.measures.get(side + key, 0)) < _MAX_STORED_WIDTH
    }
    measured = _read_measurements(given.measurements)
    if measures.keys() - measured.keys():
        notes.record(
            "the stored knee and ankle widths stand in for medial markers (--measurements)"
        )
    return Person(mass, height, check_subject(mass, height, sex), inertia, measures | measured)


def _read_measurements(given: Measurements) -> dict[str, float]:
    path = Path(given) if isinstance(given, str | PathLike) else None
    pairs = read_pairs(Path(given)) if isinstance(given, str | PathLike) else given or {}
    measures: dict[str, float] = {}
    for line, (name, text) in enumerate(pairs.items()):
        if path and not line and name not in MEASURES and not any(map(str.isdigit, str(text))):
            continue  # A spreadsheet's heading.
        both = name in MEASURES[1:]
        if not (name in MEASURES or (name[:-2] in MEASURES[1:] and name[-2:] in ("_r", "_l"))):
            raise InputError(
                f"'{name}' is not one of the measurements {listing(MEASURES, 10)}", path
            )
        try:
            value = float(str(text).replace(",", "."))
        except ValueError:
            value = math.nan
        if not _MIN_MEASUREMENT < value < _MAX_MEASUREMENT:
            raise InputError(f"{name} is '{text}', which is no length of a body in metres", path)
        measures |= dict.fromkeys([f"{name}_r", f"{name}_l"] if both else [name], value)
    return measures
