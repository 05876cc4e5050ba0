"""Setup files of OpenSim's Analyze tool, and the files of controls that go with it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import (
    base_name,
    controls_files,
    force_set_files,
    optional_file,
    required_file,
    results_folder,
)
from natgait.bridge.tables.storage import read_storage
from natgait.core.arrays import Array
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes


@dataclass(frozen=True, eq=False)
class Analysis:
    """One analysis of the class `kind`. `settings` is its element."""

    kind: str
    name: str
    step: int
    degrees: bool
    settings: xml.Element


@dataclass(frozen=True, eq=False)
class AnalyzeSetup:
    """`motion` holds coordinates, or if `has_states`, all states. `lowpass` is in Hz; a negative
    one means no filter. The results are `name`_... in the folder `results`.
    """

    path: Path
    name: str
    model: Path
    motion: Path
    has_states: bool
    speeds: Path | None
    loads: Path | None
    controls: Path | None
    force_files: tuple[Path, ...]
    replaces_forces: bool
    time_range: tuple[float, float]
    lowpass: float
    equilibrates: bool
    results: Path
    analyses: tuple[Analysis, ...]


def read_analyze_setup(
    path: Path, notes: Notes, model: Path | None = None, motion: Path | None = None
) -> AnalyzeSetup:
    """`model` and `motion` stand in for those that the setup names."""
    top = xml.require_root_object(
        xml.read_document(path, notes), "AnalyzeTool", "an Analyze setup", path
    )
    xml.apply_defaults(top, {item.tag for item in top.iterfind("defaults/*/*")})
    with blame(path):
        states = None if motion else optional_file(top, "states_file", "states file", path, notes)
        span = xml.numbers(top, "initial_time", (0.0,), infinite=True)
        span += xml.numbers(top, "final_time", (math.inf,), infinite=True)
        return AnalyzeSetup(
            path,
            base_name(xml.name_of(top)),
            model or required_file(top, "model_file", "model", path, notes),
            motion or states or required_file(top, "coordinates_file", "motion", path, notes),
            states is not None,
            optional_file(top, "speeds_file", "speeds", path, notes),
            optional_file(top, "external_loads_file", "loads file", path, notes),
            next(controls_files(top, path, notes), None),
            force_set_files(top, path, notes),
            xml.flag(top, "replace_force_set", True),
            (span[0], span[1]),
            xml.number(top, "lowpass_cutoff_frequency_for_coordinates", -1.0),
            xml.flag(top, "solve_for_equilibrium_for_auxiliary_states", False),
            results_folder(top, path),
            tuple(
                Analysis(
                    element.tag,
                    base_name(xml.name_of(element) or element.tag),
                    max(int(xml.number(element, "step_interval", 1)), 1),
                    xml.flag(element, "in_degrees", True),
                    element,
                )
                for element in xml.members(top, "AnalysisSet")
                if xml.flag(element, "on", True)
            ),
        )


def read_controls(path: Path, time: Array, notes: Notes) -> dict[str, Array]:
    """Each actuator's control at `time` (s)."""
    return {name: np.interp(time, *curve) for name, curve in control_curves(path, notes).items()}


def control_curves(path: Path, notes: Notes) -> dict[str, tuple[Array, Array]]:
    """Each actuator's times (s) and controls, from a table or a ControlSet of straight lines."""
    if path.suffix.lower() != ".xml":
        table = read_storage(path, notes)
        table.require_finite()
        curves = {
            x: (table.time, column) for x, column in zip(table.labels, table.values.T, strict=True)
        }
    else:
        curves = {}
        for control in xml.read_document(path, notes).top.iterfind("objects/*"):
            with blame(path):
                nodes = [
                    [xml.number(node, tag, 0.0) for tag in ("t", "value")]
                    for node in control.iterfind("x_nodes/*")
                ]
                if not nodes:
                    raise InputError(f"{xml.describe(control)} has no nodes")
            curves[xml.name_of(control)] = (np.array(nodes)[:, 0], np.array(nodes)[:, 1])
    return {
        name.removesuffix(".excitation").rpartition("/")[2]: curve for name, curve in curves.items()
    }
