"""Setup files of OpenSim's forward dynamics tool."""

from dataclasses import dataclass
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import (
    base_name,
    controls_files,
    enabled_controllers,
    force_set_files,
    optional_file,
    required_file,
    results_folder,
)
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes


@dataclass(frozen=True)
class ForwardSetup:
    """`states` gives the first state. `tolerance` is the integrator's. Times are in seconds.

    The results are `name`_... in the folder `results`.
    """

    path: Path
    name: str
    model: Path
    force_files: tuple[Path, ...]
    replaces_forces: bool
    states: Path | None
    controls: tuple[Path, ...]
    loads: Path | None
    time_range: tuple[float, float]
    tolerance: float
    results: Path
    analyses: tuple[str, ...]


def read_forward_setup(path: Path, notes: Notes, model: Path | None = None) -> ForwardSetup:
    """`model` stands in for the one that the setup names."""
    top = xml.require_root_object(
        xml.read_document(path, notes), "ForwardTool", "a Forward setup", path
    )
    with blame(path):
        if others := [c for c in enabled_controllers(top) if c.tag != "ControlSetController"]:
            raise InputError(
                f"has {xml.describe(others[0])}; natgait runs only ControlSetControllers"
            )
        start, end = xml.number(top, "initial_time", 0.0), xml.number(top, "final_time", 1.0)
        if not start < end:
            raise InputError(f"runs from {start:g} to {end:g} s, which is no time")
        return ForwardSetup(
            path,
            base_name(xml.name_of(top)),
            model or required_file(top, "model_file", "model", path, notes),
            force_set_files(top, path, notes),
            xml.flag(top, "replace_force_set", False),
            optional_file(top, "states_file", "states file", path, notes),
            tuple(controls_files(top, path, notes)),
            optional_file(top, "external_loads_file", "loads file", path, notes),
            (start, end),
            xml.number(top, "integrator_error_tolerance", 1e-5),
            results_folder(top, path),
            tuple(e.tag for e in xml.members(top, "AnalysisSet") if xml.flag(e, "on", True)),
        )
