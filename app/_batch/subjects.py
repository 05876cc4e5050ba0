"""Giving the trials of one subject one fitted body.

Each such trial is run twice. The first run only reports what the trial says of the body; those
reports are pooled; and the second run fits the motion to the pooled body.
"""

import base64
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from natgait._batch.plan import Job
from natgait._stages.body_parameters import SharedBody, pool_bodies
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.links import ID, SCALE, read_setup_files
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.models.builtin.catalog import BUILT_IN
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.kinematics.cross_talk import CrossTalk

# The options that describe the person, and how the body is made.
_SUBJECT_OPTIONS = (
    "static",
    "model",
    "mass",
    "height",
    "sex",
    "inertia",
    "measurements",
    "marker_set",
    "knee_correction",
)
# A trial whose mass differs from the median by this fraction has another person or a carried load.
# It is chosen above a plate's error.
_MASS_TOLERANCE = 0.05


def group_by_subject(jobs: Sequence[Job]) -> list[list[Job]]:
    """The groups of fitted trials that have one static trial, or else one scaled model."""
    groups = defaultdict(list)
    for job in jobs:
        if (
            not job.error
            and job.options.get("sharing", "fit") == "fit"
            and (key := _subject_key(job))
        ):
            groups[key].append(job)
    return [group for group in groups.values() if len(group) > 1]


def _subject_key(job: Job) -> str:
    options = {
        key: job.options[key] for key in (*_SUBJECT_OPTIONS, "subject") if key in job.options
    }
    if setups := job.options.get("setups"):
        with suppress(InputError, OSError):
            first, *_ = chain = [read_setup_files(Path(setup)) for setup in setups]
            if first and (last := next((x for x in chain if x and x.tool == ID), None)):
                model = first.path if first.tool == SCALE else last.model or first.model
                return json.dumps(["setups", str(model or options.get("model", job.name))])
        return ""
    known = "static" in options or options.get("model", BUILT_IN[0]) not in BUILT_IN
    return json.dumps(["motion" in job.options, options], sort_keys=True) if known else ""


def assign_pooled_body(group: Sequence[Job], reports: Mapping[str, Any]) -> list[Job]:
    """The jobs, with the body that their first runs' `reports`, by the trials' names, give.

    A trial that failed then is not run again.
    """
    group = [replace(job, error=reports[job.name].get("cause", "")) for job in group]
    serialized = {job.name: reports[job.name].get("body") for job in group}
    bodies = {name: deserialize_body(data) for name, data in serialized.items() if data}
    group = [replace(job, pool=tuple(sorted(bodies))) for job in group]
    if len(bodies) < 2:
        return list(group)
    median = float(np.median([body.mass for body in bodies.values()]))
    consistent = {
        name: b for name, b in bodies.items() if abs(b.mass / median - 1) < _MASS_TOLERANCE
    }
    shared, jobs = (
        serialize_body(pool_bodies(list(consistent.values()))) if consistent else None,
        [],
    )
    for job in group:
        if job.name in consistent:
            job = replace(job, body=shared)
        elif job.name in bodies:
            (notes := Notes()).warn(
                "body-not-shared",
                f"the plates carry {bodies[job.name].mass:.1f} kg here, and {median:.1f} kg in a "
                "typical trial of this subject, so this trial is fitted with a body of its own",
                "Check that it is this subject's trial, and that the plates are zeroed",
                is_cause=True,
            )
            job = replace(job, body_diagnostics=tuple(notes.diagnostics))
        jobs.append(job)
    return jobs


def serialize_body(body: SharedBody) -> dict[str, Any]:
    """A body as JSON values, to pass between processes."""
    normal_equations = body.normal_equations
    numbers = np.vstack([normal_equations.hessian, normal_equations.negative_gradient]).astype(
        "<f8"
    )
    return {
        "names": normal_equations.names,
        "numbers": base64.b64encode(numbers.tobytes()).decode(),
        "seconds": normal_equations.seconds,
        "mass": body.mass,
        "skeleton": osim_bytes(body.skeleton).decode() if body.skeleton else "",
        "trials": body.trials,
        "knees": [astuple(knee) for knee in body.knees],
    }


def deserialize_body(data: Mapping[str, Any]) -> SharedBody:
    names, document = tuple(data["names"]), data["skeleton"].encode()
    numbers = np.frombuffer(base64.b64decode(data["numbers"]), "<f8").reshape(len(names) + 1, -1)
    return SharedBody(
        NormalEquations(names, numbers[:-1], numbers[-1], data["seconds"]),
        data["mass"],
        read_osim(Path("model.osim"), Notes(), document) if document else None,
        data["trials"],
        tuple(CrossTalk(*knee) for knee in data["knees"]),
    )
