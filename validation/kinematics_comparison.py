"""Comparing inverse kinematics with OpenSim's."""

from dataclasses import replace

import numpy as np

from natgait.converters.motion import coordinate_columns, missing_coordinates, to_coordinates
from natgait.core.arrays import Array, Indices, Mask
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import leg_coordinates
from natgait.solver.kinematics.constrained_ik import assemble
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.validation.comparison import ComparedSections, Section, match_rows, nearest_rows
from natgait.validation.stopping_rule import check_stopping, has_constraints

CAUSES = {
    "accuracy": "OpenSim stops short of the best fit, once the objective's gradient is within its "
    "accuracy. This is how far its answer moves when natgait's solver finishes it. It counts only "
    "where the row 'gradient' is at most 1, for OpenSim does not stop elsewhere.",
    "closer": "natgait found a better minimum of the objective that both minimise, or another "
    "value of a coordinate that the objective leaves open.",
}
# The largest unexplained differences, which are well under what markers can measure.
_ANGLE_TOLERANCE = 0.1  # degrees
POSITION_TOLERANCE = 1e-3  # m
# The share by which natgait's objective may exceed OpenSim's.
_OBJECTIVE_TOLERANCE = 1e-3
# A coordinate is unchecked if an offset of this many degrees, or centimetres, might pass.
_RESOLUTION = 5.0
# A difference in a leg's angle (degrees) that a reader of the curves would notice.
_NOTICEABLE_ANGLE = 1.0


def compare_motion(
    tracked: MarkerTracking,
    reference: Table,
    accuracy: float,
    tolerance: float | None,
    notes: Notes,
) -> ComparedSections:
    """`accuracy` is the setup's, and `tolerance` the share by which natgait's objective may exceed
    OpenSim's.
    """
    model, time = tracked.problem.model, tracked.markers.time
    if missing := [model.coordinate_names[i] for i in missing_coordinates(reference, model)]:
        return ComparedSections([], [f"the reference has no column for {listing(missing)}"])
    reference = reference.columns(sorted(coordinate_columns(reference, model).values()))
    reference, problems = match_rows(time, reference, 0.3 / tracked.markers.rate, "the reference")
    if not len(reference.time):
        return ComparedSections([], problems)
    try:
        theirs = to_coordinates(reference, model, Notes())
    except InputError as error:
        return ComparedSections(
            [], [*problems, f"the reference cannot be this setup's: {error.cause}"]
        )
    sections = _compare_poses(tracked, nearest_rows(time, theirs.time), theirs, accuracy, tolerance)
    _warn_of_early_stop(sections[0], leg_coordinates(model), accuracy, notes)
    return ComparedSections(sections, problems)


def _compare_poses(
    tracked: MarkerTracking, rows: Indices, theirs: Table, accuracy: float, tolerance: float | None
) -> list[Section]:
    model = tracked.problem.model
    angle = ~model.is_translation()
    scale, limits = (
        np.where(angle, 180 / np.pi, 1.0),
        np.where(angle, _ANGLE_TOLERANCE, POSITION_TOLERANCE),
    )
    start = _project_to_constraints(tracked, theirs.values)
    stopping, finished = (
        check_stopping(tracked, rows, start, accuracy),
        tracked.refine_frames(rows, start),
    )
    ours = tracked.fit.values[rows]
    ours = ours - 2 * np.pi * np.rint((ours - theirs.values) / (2 * np.pi)) * model.is_periodic()

    # The gradient is not judged at the minimum itself, as OpenSim may not reach a very fine
    # accuracy.
    move = finished.values - start
    gradient = stopping.ratio * (np.abs(move) * scale > limits).any(axis=1)
    stopped = (gradient <= 1)[:, None]
    # Where OpenSim cannot have stopped, the frame fails, and the clipping shows in which
    # coordinates.
    shortfall = np.where(stopped, move, move.clip(-stopping.reach, stopping.reach))

    # An arm with few markers has several poses that fit alike, so there the objective decides.
    legs = np.isin(range(len(angle)), leg_coordinates(model) or range(len(angle)))
    movable = ~np.array([coordinate.locked for coordinate in model.coordinate_set])
    ambiguous = movable & (~legs | tracked.fit.undetermined.any(axis=0))
    undetermined = _undetermined_coordinates(tracked, stopping.resolution)
    closer = np.where(undetermined, ours - model.defaults(), (ours - finished.values) * ambiguous)
    coordinates = Section(
        "Coordinates",
        replace(theirs, values=ours * scale),
        replace(theirs, values=theirs.values * scale),
        tuple("deg" if is_angle else "m" for is_angle in angle),
        limits,
        {"accuracy": shortfall * scale, "closer": closer * scale},
        unchecked=weak_coordinates(tracked, stopping.resolution),
    )

    initial = tracked.refine_frames(rows, theirs.values, 0).objective + 1e-12
    ratio = ((tracked.fit.objective[rows] + 1e-12) / initial)[:, None]
    gain = ((finished.objective + 1e-12) / initial - 1).clip(max=0)[:, None]
    fit = Table(theirs.time, ("objective",), ratio)
    objective = Section(
        "Fit",
        fit,
        replace(fit, values=np.ones_like(ratio)),
        ("ratio",),
        np.array([_OBJECTIVE_TOLERANCE if tolerance is None else tolerance]),
        {"accuracy": gain * stopped, "closer": (ratio - 1 - gain).clip(max=0)},
    )
    return [coordinates, objective, gradient_section("Fit", theirs.time, gradient, True)]


def weak_coordinates(tracked: MarkerTracking, resolution: Array) -> tuple[str, ...]:
    """The coordinates in which a large error might pass, given the stopping rule's `resolution`."""
    model = tracked.problem.model
    usual = np.median(resolution, axis=0) * np.where(model.is_translation(), 100, 180 / np.pi)
    # An error may take the gradient from one end of its allowance to the other.
    weak = (
        model.is_free()
        & ~_undetermined_coordinates(tracked, resolution)
        & (2 * usual > _RESOLUTION)
    )
    return tuple(np.array(model.coordinate_names)[weak].tolist())


def gradient_section(title: str, time: Array, ratio: Array, over_time: bool) -> Section:
    """The objective's gradient at OpenSim's poses, as a `ratio` (frames,) to what it stops at."""
    theirs = Table(time, ("gradient",), ratio[:, None])
    zero = 0 * theirs.values
    causes = {"accuracy": -theirs.values.clip(max=1), "closer": zero}
    ours = replace(theirs, values=zero)
    return Section(title, ours, theirs, ("ratio",), np.zeros(1), causes, over_time)


def _project_to_constraints(tracked: MarkerTracking, values: Array) -> Array:
    """The nearest poses at which locks, clamps and constraints hold, as they do in OpenSim's."""
    model = tracked.problem.model
    held = np.where(model.is_free(), values.clip(*tracked.problem.limits), model.defaults())
    return assemble(model, tracked.closure.loops if tracked.closure else (), held)


def _undetermined_coordinates(tracked: MarkerTracking, resolution: Array) -> Mask:
    """The coordinates that nothing moves from their defaults: no marker, task or barrier."""
    model, (low, high) = tracked.problem.model, tracked.problem.limits
    drivers = [name for coupler in model.couplers for name, _ in coupler.drivers]
    is_constrained = (np.isfinite(low) | np.isfinite(high)) & has_constraints(tracked)
    is_constrained |= np.isin(model.coordinate_names, drivers) | (tracked.closure is not None)
    is_constrained |= (model.defaults() < low) | (model.defaults() > high)
    return np.asarray(np.isinf(resolution).all(axis=0) & model.is_free() & ~is_constrained)


def _warn_of_early_stop(section: Section, legs: list[int], accuracy: float, notes: Notes) -> None:
    angles = [c for c in legs or range(len(section.units)) if section.units[c] == "deg"]
    largest = section.largest()["accuracy"]
    worst = max(angles, key=lambda c: largest[c], default=None)
    advice = "Set <accuracy> to 1e-9, and run OpenSim again"
    if worst is not None and largest[worst] > _NOTICEABLE_ANGLE and not section.failures:
        notes.warn(
            "opensim-stopped-early",
            f"at an <accuracy> of {accuracy:g}, OpenSim stopped up to {largest[worst]:.1f} degrees "
            f"short of the best fit, in {section.ours.labels[worst]}",
            advice,
        )
    if section.unchecked:
        notes.warn(
            "coordinates-unchecked",
            f"the markers determine {listing(section.unchecked)} so weakly that, at an <accuracy> "
            f"of {accuracy:g}, an error of {_RESOLUTION:g} degrees or more may pass",
            f"{advice}, or lock them",
        )
