"""Setup files of OpenSim's inverse kinematics tool."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import (
    WHOLE_TRIAL,
    applied_members,
    optional_file,
    output_path,
    read_setup_element,
    required_file,
    time_range,
)
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes


@dataclass(frozen=True)
class IkTasks:
    """An IKTaskSet with its data files. `weights` are by marker; none means equal weights.

    `goals` holds the coordinate tasks, each a weight and a value: a number, "default" or "file".
    """

    markers: Path
    time_range: tuple[float, float] = WHOLE_TRIAL
    weights: Mapping[str, float] = field(default_factory=dict)
    goals: Mapping[str, tuple[float, float | str]] = field(default_factory=dict)
    coordinates: Path | None = None


@dataclass(frozen=True)
class IkSetup:
    """`outputs` holds the paths of the "motion", and of the "errors" and "locations" if wanted."""

    model: Path
    tracking: IkTasks
    constraint_weight: float
    outputs: Mapping[str, Path]
    accuracy: float


def read_ik_tasks(element: xml.Element, path: Path, notes: Notes) -> IkTasks:
    weights, goals = {}, dict[str, tuple[float, float | str]]()
    for task in applied_members(element, "IKTaskSet"):
        name, weight = xml.name_of(task), xml.number(task, "weight", 0.0)
        if weight < 0:
            raise InputError(f"{xml.describe(task)} has a negative weight")
        if task.tag == "IKMarkerTask":
            weights[name] = weight
            continue
        kind = xml.text(
            task,
            "value_type",
            "from_file" if xml.flag(task, "from_file", False) else "default_value",
        )
        values: dict[str, float | str] = {
            "default_value": "default",
            "from_file": "file",
            "manual_value": xml.number(task, "value", 0.0),
        }
        if task.tag != "IKCoordinateTask" or kind not in values:
            raise InputError(f"{xml.describe(task)} is not a task that natgait knows")
        goals[name] = weight, values[kind]
    return IkTasks(
        required_file(element, "marker_file", "marker file", path, notes),
        time_range(element),
        weights,
        goals,
        optional_file(element, "coordinate_file", "coordinate file", path, notes),
    )


def read_ik_setup(path: Path, notes: Notes, model: Path | None = None) -> IkSetup:
    """`model` stands in for the one that the setup names."""
    top = read_setup_element(path, notes)
    # Before OpenSim 2.3, a setup listed trials. OpenSim 4 runs the first.
    for trial in xml.members(top, "IKTrialSet")[:1]:
        top.extend([item for item in trial if top.find(item.tag) is None])
        if name := xml.text(top, "output_file"):
            xml.put(top, "output_motion_file", xml.text(top, "output_motion_file", name))
    with blame(path):
        results, name = xml.text(top, "results_directory", "."), xml.name_of(top)
        outputs = {"motion": xml.text(top, "output_motion_file", f"{name or path.stem}_ik.mot")}
        if xml.flag(top, "report_errors", True):
            outputs["errors"] = f"{results}/{name}_ik_marker_errors.sto"
        if xml.flag(top, "report_marker_locations", False):
            outputs["locations"] = f"{results}/{name}_ik_model_marker_locations.sto"
        weight = xml.numbers(top, "constraint_weight", (math.inf,), infinite=True)[0]
        if weight < 0:
            raise InputError("<constraint_weight> is negative")
        return IkSetup(
            model or required_file(top, "model_file", "model", path, notes),
            read_ik_tasks(top, path, notes),
            weight,
            {role: output_path(path, written) for role, written in outputs.items()},
            xml.number(top, "accuracy", 1e-5),
        )
