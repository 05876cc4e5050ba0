"""Checking a setup file or a result against OpenSim."""

import math
from pathlib import Path

import numpy as np

from natgait._report.comparison import PAGE, comparison_page
from natgait._workflows.result import PathArg
from natgait.bridge.output import publish
from natgait.bridge.result_folder import SETUP, SUMMARY, Stored, read_result
from natgait.bridge.storage import read_storage, storage_text
from natgait.converters.motion import AngleUnit
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.models.feet import base_coordinates, find_feet
from natgait.validation.comparison import Comparison, Section
from natgait.validation.inverse import CAUSES, compare, default_tolerance
from natgait.validation.live import opensim_inverse_dynamics
from natgait.validation.quirks.id_tool import read_job


def validate(
    target: PathArg,
    reference: PathArg | None = None,
    *,
    tolerance: float | None = None,
    model: PathArg | None = None,
    angles: AngleUnit | None = None,
    output: PathArg | None = None,
) -> Comparison:
    """Compare natgait with OpenSim on `target`, a setup file or a result folder.

    OpenSim runs in a child process, unless `reference` is a file that it wrote for this target.
    `tolerance` bounds the unexplained difference, as a share of the largest force or moment.
    `model` and `angles` are as for `run_tool`. The plots go into the folder `output`.
    """
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError("the tolerance must be a number that is not negative")
    notes, path = Notes(), Path(target)
    path = path.parent if path.name == SUMMARY else path
    stored = read_result(path, notes) if path.is_dir() else None
    setup = path / SETUP if stored else path
    job = read_job(
        setup, notes, None if model is None else Path(model), "radians" if stored else angles
    )
    if reference is None:
        theirs, version = opensim_inverse_dynamics(job)
        name = f"OpenSim {version}"
    else:
        theirs, name = read_storage(Path(reference), notes), Path(reference).name
    share = default_tolerance(job.model) if tolerance is None else tolerance
    section = compare(job, theirs, stored.forces if stored else None, share, notes)
    remarks = [f"{cause}: {CAUSES[cause]}" for cause in section.causes]
    remarks += _residuals(stored, section) if stored else []
    title = path.absolute().name
    comparison = Comparison(title, name, (section,), remarks, notes.inferences, notes.warnings)
    if output is not None:
        files = {
            "validation_reference.sto": storage_text(section.theirs, name),
            "validation_natgait.sto": storage_text(section.ours, "natgait"),
            PAGE: comparison_page(comparison),
        }
        publish(Path(output), files, [*job.inputs, *([Path(reference)] if reference else [])])
    notes.announce()
    return comparison


def _residuals(stored: Stored, section: Section) -> list[str]:
    """What OpenSim finds on the pelvis, in the frames that the result calls consistent."""
    names = stored.summary["model"]["feet"]
    feet = find_feet(stored.model, names.get("right"), names.get("left")) if names else []
    time, consistent = section.theirs.time, np.zeros(len(section.theirs.time), bool)
    for phase in stored.summary["phases"]:
        consistent |= (
            phase["consistent"] & (time > phase["start"] - 1e-6) & (time < phase["end"] + 1e-6)
        )
    if not feet or not consistent.any():
        return []
    base = base_coordinates(stored.model, feet[0])
    peaks = np.abs(section.theirs.values[consistent]).max(axis=0)
    force, moment = (
        max((peaks[index] for index in base if section.units[index] == unit), default=0.0)
        for unit in ("N", "N m")
    )
    return [
        f"residuals: in the {consistent.sum()} consistent frames of {len(time)}, OpenSim finds at "
        f"most {force:.2g} N and {moment:.2g} N m on the pelvis."
    ]
