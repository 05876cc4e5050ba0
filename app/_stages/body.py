"""The built-in bodies in a workflow: sized to a subject, and moved by the thesis's processing."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from natgait._stages.matching import name_map
from natgait._stages.protocol import Protocol, protocol_of
from natgait.bridge.tables.spreadsheet import read_pairs
from natgait.core.arrays import time_spans
from natgait.core.capture import Capture, Markers, Subject
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade
from natgait.core.errors import InputError, MassUnknown, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import MarkerOptions, Measurements, SubjectOptions
from natgait.core.records import Table
from natgait.models.builtin.anthropometry import MEASURES
from natgait.models.builtin.catalog import PROJECTED, SEGMENTED, checked_subject
from natgait.models.builtin.planar import PLANAR, planar_body
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses
from natgait.solver.kinematics.ik import Problem
from natgait.solver.kinematics.matching import in_true_code_page, marker_weights
from natgait.solver.kinematics.reconstruction import LEG_WEIGHT, flattened, projected, segment_poses
from natgait.solver.kinematics.toes import above_floor
from natgait.solver.kinematics.tracking import Tracked
from natgait.solver.kinematics.visibility import filled, in_view
from natgait.solver.signals.filters import Filter
from natgait.subject.built_in_body import (
    Person,
    labelled,
    standing_frame,
    subject_model,
    with_hanging_arms,
)
from natgait.subject.segmented_feet import subject_feet
from natgait.subject.static import Static
from natgait.subject.static_checks import check_static
from natgait.subject.static_labels import mend_reversed_pelvis

# Plug-in Gait's names for calliper measurements, which it stores in millimetres.
_STORED = {"kneewidth": "knee_diameter", "anklewidth": "malleolus_diameter"}
# At this heading (rad), a planar body sees only four fifths of each step.
_OUT_OF_PLANE = np.radians(35.0)


def sized_body(
    kind: str,
    static: Static | None,
    trial: Capture | None,
    subject: SubjectOptions,
    labels: MarkerOptions,
    notes: Notes,
) -> tuple[Model, Markers | None, Protocol]:
    """The subject's body that is fitted to the markers for the model `kind`, the `trial`'s
    markers under its names, and their set.
    """
    captures = [capture for capture in (static and static.capture, trial) if capture]
    first, moving = captures[0], trial.markers if trial else None
    mass, names = subject.mass, name_map(labels.names)
    source = static.markers if static else moving
    assert source is not None
    recorded = list({*source.names, *(moving.names if moving else ())})
    if unknown := names.keys() - in_true_code_page(recorded, list(names), Notes()):
        notes.warn(
            "marker-map-unknown",
            f"the marker map names {listing(sorted(unknown))}, which the recordings do not have",
            "Check the spelling in --map",
        )
    unweighed = "neither the files nor a static trial on the plates give the mass; give --mass"
    try:
        found = protocol_of(
            static.markers if static else None,
            moving,
            first.path,
            labels.marker_set,
            names,
            notes,
            kind == "foot",
        )
    except InputError as error:
        if mass is None:  # One try names all that is missing.
            error.cause = f"{unweighed}. Also, {error.cause}"
            error.args = (f"{error.file}: {error.cause}",)
        raise
    if mass is None:
        raise MassUnknown(unweighed, captures[-1].path)
    protocol = found.markers
    with blame(first.path):
        source = labelled(source, protocol, names, notes)
    tracked = None
    if trial and moving:
        with blame(trial.path):
            moving = labelled(moving, protocol, names, notes)
        frames = moving.seen.sum(axis=0)
        usual = np.median(frames[frames > 0])
        tracked = [moving.names[index] for index in np.flatnonzero(frames > 0.5 * usual)]
    if static is None and kind in SEGMENTED:
        raise InputError("the multi-segment foot needs a static trial; give --static", first.path)
    if static is None:
        notes.warn(
            "no-static-trial",
            "there is no static trial, so the body is sized from the walk, less surely",
            "Give one with --static",
            quantities=ANGLES_AND_MOMENTS,
        )
        source = mend_reversed_pelvis(standing_frame(source, protocol), protocol)
    else:
        source = check_static(source, moving, protocol, notes)
        if moving and kind != "foot" and (lowered := with_hanging_arms(source, moving, protocol)):
            notes.record(
                "the static trial holds the arms out, so they are sized as they hang in the trial"
            )
            source = lowered
    person = _person(
        [capture.subject for capture in captures], mass, subject, kind != "foot", notes
    )
    with blame(first.path):
        if kind == "foot":
            return subject_feet(source, protocol, person, tracked, None, notes), moving, found
        full = subject_model(
            source, protocol, person, tracked, notes if kind in PROJECTED else Notes()
        )
        return (
            (
                full
                if kind in PROJECTED
                else subject_feet(source, protocol, person, tracked, full, notes)
            ),
            moving,
            found,
        )


def _person(
    stored: list[Subject], mass: float, given: SubjectOptions, tabled: bool, notes: Notes
) -> Person:
    height, sex, inertia = given.height, given.sex, given.inertia or "de-leva"
    if height is None and (height := next((s.height for s in stored if s.height), None)):
        notes.record(f"the height is {height:.2f} m, as stored (--height)")
    if tabled and sex is None and inertia == "de-leva":
        sex = next((s.sex for s in stored if s.sex), None)
        which = f"for a {sex} subject, as stored" if sex else "averaged over both sexes"
        notes.record(f"the segments' inertia is de Leva's, {which} (--sex, --inertia)")
    measures = {
        f"{name}_{side}": width / 1000
        for subject in stored[::-1]
        for key, name in _STORED.items()
        for side in "rl"
        if 25 < (width := subject.measures.get(side + key, 0)) < 200
    }
    measured = _measurements(given.measurements)
    if measures.keys() - measured.keys():
        notes.record(
            "the stored knee and ankle widths stand in for medial markers (--measurements)"
        )
    return Person(mass, height, checked_subject(mass, height, sex), inertia, measures | measured)


def _measurements(given: Measurements) -> dict[str, float]:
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
        if not 0.02 < value < 1.2:
            raise InputError(f"{name} is '{text}', which is no length of a body in metres", path)
        measures |= dict.fromkeys([f"{name}_r", f"{name}_l"] if both else [name], value)
    return measures


def follow(
    full: Model, markers: Markers, weights: Mapping[str, float], notes: Notes, rough: bool = True
) -> Tracked:
    """The body fitted to the markers as a whole, where it is in view; if `rough`, as a first
    guess.
    """
    seen = {markers.names[index] for index in np.flatnonzero(markers.seen.any(axis=0))}
    own = [marker for marker in full.marker_set if marker.name in seen]
    stiffness = np.zeros(len(full.coordinate_set))
    for side in "rl":  # With one marker on a straight arm, its twist would wander and flip.
        if sum(marker.body == f"humerus_{side}" for marker in own) == 1:
            stiffness[full.coordinate_names.index(f"arm_rot_{side}")] = 1e-3 / len(own)
    # A hinged toe's marker is near its axis, and would rather drag the forefoot than turn the toe.
    light = {m.name: 0.1 for m in own if m.body.startswith("toes") and not rough}
    weighted = marker_weights(full, own, light | dict(weights))
    problem = Problem(full, own, weighted, stiffness, roaming=True, upright=True)
    problem = replace(problem, settled=1e-3) if rough else problem
    return in_view(
        problem, markers.only([markers.names.index(marker.name) for marker in own]), notes
    )


def reconstruct(
    tracked: Tracked, kind: str, smooth: Filter, notes: Notes, leg_weight: float = LEG_WEIGHT
) -> tuple[Model, Table, float]:
    """The model `kind`, its consistent motion before the second smoothing, and the largest
    constraint violation.
    """
    full, markers, near = tracked.problem.model, tracked.markers, tracked.fit.values
    fitted = body_poses(full, near)
    positions = filled(tracked, fitted)
    positions = smooth(positions.reshape(len(near), -1), markers.rate).reshape(positions.shape)
    measured = segment_poses(tracked.problem, fitted, positions)
    values, violation = projected(full, measured, fitted, near, leg_weight)
    model, values = full, above_floor(full, values)
    if kind in PLANAR:
        if (turned := np.cos(values[:, 0]) < np.cos(_OUT_OF_PLANE)).any():
            notes.warn(
                "out-of-plane",
                f"the subject turns out of the model's plane at {WHEN}",
                "Use --model full-body",
                grade=Grade.WRONG,
                times=time_spans(markers.time, turned),
                quantities=ANGLES_AND_MOMENTS,
            )
        model = planar_body(full, kind, float(values[:, 5].mean()))
        values, violation = flattened(model, full, body_poses(full, values), leg_weight)
    return model, Table(markers.time, model.coordinate_names, values), violation
