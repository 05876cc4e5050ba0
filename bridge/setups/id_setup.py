"""Setup files of OpenSim's inverse dynamics tool."""

import math
from dataclasses import dataclass
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import (
    optional_file,
    required_file,
    results_folder,
    time_range,
)
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes


@dataclass(frozen=True)
class IdSetup:
    """`time_range` is in seconds. `lowpass` is in Hz; a negative one means no filter.

    `output` and `body_forces_output` are file names in the folder `results`.
    """

    model: Path
    motion: Path
    loads: Path | None = None
    time_range: tuple[float, float] = (-math.inf, math.inf)
    lowpass: float = -1.0
    exclude: tuple[str, ...] = ()
    results: Path = Path()
    output: str = "inverse_dynamics.sto"
    body_force_joints: tuple[str, ...] = ()
    body_forces_output: str = "body_forces_at_joints.sto"


def read_id_setup(
    path: Path, notes: Notes, model: Path | None = None, motion: Path | None = None
) -> IdSetup:
    """Read a setup file and find its inputs. `model` and `motion` stand in for those that it
    names.
    """
    document = xml.read_document(path, notes)
    top = xml.require_root_object(
        document, "InverseDynamicsTool", "an inverse dynamics setup", path
    )

    def output(tag: str, default: str) -> str:
        name = xml.text(top, tag, default).replace("\\", "/").rpartition("/")[2] or default
        return name if ".sto" in name else f"{name}.sto"

    with blame(path):
        if top.find("AnalysisSet") is not None or top.find("initial_time") is not None:
            raise InputError("is a setup in the layout of OpenSim 2.2; save it with a later one")
        return IdSetup(
            model=model or required_file(top, "model_file", "model", path, notes),
            motion=motion or required_file(top, "coordinates_file", "motion", path, notes),
            loads=optional_file(top, "external_loads_file", "loads file", path, notes),
            time_range=time_range(top),
            lowpass=xml.number(top, "lowpass_cutoff_frequency_for_coordinates", -1.0),
            exclude=tuple(xml.words(top, "forces_to_exclude")),
            results=results_folder(top, path),
            output=output("output_gen_force_file", IdSetup.output),
            body_force_joints=tuple(xml.words(top, "joints_to_report_body_forces")),
            body_forces_output=output("output_body_forces_file", IdSetup.body_forces_output),
        )


def id_setup_bytes(setup: IdSetup) -> bytes:
    """A setup file. Paths are written as they are given."""
    top = xml.new_document(
        "InverseDynamicsTool",
        "inverse_dynamics",
        results_directory=setup.results.as_posix(),
        model_file=setup.model.as_posix(),
        time_range=setup.time_range,
        forces_to_exclude=" ".join(setup.exclude),
        external_loads_file=setup.loads.as_posix() if setup.loads else "Unassigned",
        coordinates_file=setup.motion.as_posix(),
        lowpass_cutoff_frequency_for_coordinates=setup.lowpass,
        output_gen_force_file=setup.output,
        joints_to_report_body_forces=" ".join(setup.body_force_joints),
        output_body_forces_file=setup.body_forces_output,
    )
    return xml.document_bytes(top)
