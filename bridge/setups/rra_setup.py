"""Setup files of OpenSim's residual reduction tool, and the text files that it writes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import (
    base_name,
    force_set_files,
    output_path,
    required_file,
    results_folder,
)
from natgait.bridge.tables.rows import rows_text
from natgait.core.arrays import Array
from natgait.core.errors import blame
from natgait.core.notes import Notes
from natgait.core.records import Table


@dataclass(frozen=True)
class RraSetup:
    """`time_range` is in seconds. `lowpass` is in Hz; a negative one means no filter.

    The results are `name`_... in the folder `results`. If `adjusts`, the model is written too.
    """

    name: str
    model: Path
    motion: Path
    loads: Path
    actuator_files: tuple[Path, ...]
    time_range: tuple[float, float]
    lowpass: float
    results: Path
    adjusts: bool
    adjusted_model: Path


def read_rra_setup(
    path: Path, notes: Notes, model: Path | None = None, motion: Path | None = None
) -> RraSetup:
    """`model` and `motion` stand in for those that the setup names."""
    top = xml.require_root_object(xml.read_document(path, notes), "RRATool", "an RRA setup", path)
    with blame(path):
        adjusted = xml.text(top, "output_model_file") or "adjusted_model.osim"
        return RraSetup(
            base_name(xml.name_of(top)) or "rra",
            model or required_file(top, "model_file", "model", path, notes),
            motion or required_file(top, "desired_kinematics_file", "motion", path, notes),
            required_file(top, "external_loads_file", "loads file", path, notes),
            force_set_files(top, path, notes),
            (xml.number(top, "initial_time", -math.inf), xml.number(top, "final_time", math.inf)),
            xml.number(top, "lowpass_cutoff_frequency", -1.0),
            results_folder(top, path),
            xml.flag(top, "adjust_com_to_reduce_residuals", False),
            output_path(path, adjusted),
        )


def controls_bytes(controls: Table, remark: str, ending: str = ".excitation") -> bytes:
    """A ControlSet file with a straight line through each actuator's samples."""
    top = xml.new_document("ControlSet", "Control Set")
    top.append(xml.comment(remark))
    objects = xml.add(top, "objects")
    for name, values in zip(controls.labels, controls.values.T, strict=True):
        control = xml.add(objects, "ControlLinear", name + ending, is_model_control=True)
        xml.put(control, "default_min", min(-1.0, values.min()))
        xml.put(control, "default_max", max(1.0, values.max()))
        xml.add(control, "x_nodes")
    # The nodes are numbers alone, and so many that they are quicker written as text.
    first, *rest = xml.document_bytes(top).split(b"<x_nodes/>")
    parts = [first]
    for values, after in zip(controls.values.T, rest, strict=True):
        rows = rows_text(np.column_stack([controls.time, values]), "</t><value>")[:-1]
        start, end = "\n\t\t\t\t\t<ControlLinearNode><t>", "</value></ControlLinearNode>"
        nodes = start + rows.replace("\n", end + start) + end
        parts += [f"<x_nodes>{nodes}\n\t\t\t\t</x_nodes>".encode(), after]
    return b"".join(parts)


def average_residuals_text(means: Array, remark: str) -> str:
    """RRA's list of the mean force (N) and moment (N m) on the root."""
    names = ("FX", "FY", "FZ", "MX", "MY", "MZ")
    lines = [f"{name} average = {mean:.6g}" for name, mean in zip(names, means, strict=True)]
    return "\n".join(["Average Residuals:", "", *lines, "", remark, ""])
