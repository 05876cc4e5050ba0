"""Running OpenSim itself, in a child process, on copies of the user's files."""

import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from natgait.bridge import documents as xml
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.osim.writer import osim_files
from natgait.bridge.output import publish
from natgait.bridge.setups.id_setup import id_setup_bytes
from natgait.bridge.tables.storage import read_storage
from natgait.bridge.text import locate, read_bytes
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.opensim_tools.analyze_job import AnalyzeJob
from natgait.validation.opensim_tools.id_tool import IdJob


@contextmanager
def run_opensim(tool: str, files: Mapping[str, bytes], owner: Path) -> Iterator[tuple[Path, str]]:
    """Run a tool on `files`, of which one is setup.xml. Gives their folder and OpenSim's version.

    The copies have plain names, so OpenSim writes nothing among the user's files and is not
    troubled by their paths.
    """
    if find_spec("opensim") is None:
        raise InputError(
            "OpenSim is not installed: run `pip install opensim`, or give its output as "
            "--reference",
            owner,
        )
    with TemporaryDirectory(prefix="natgait-") as name:
        publish(Path(name), files)
        script = Path(__file__).with_name("opensim_child.py")
        process = subprocess.run(
            [sys.executable, "-P", str(script), tool, "setup.xml"],
            cwd=name,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
        )
        if process.returncode:
            errors = [line for line in process.stdout.splitlines() if "[error]" in line]
            messages = (
                process.stderr.strip().splitlines()
                or errors
                or [f"exit status {process.returncode}"]
            )
            raise InputError(f"OpenSim could not run it: {messages[-1][:400]}", owner)
        yield Path(name), f"OpenSim {process.stdout.strip().splitlines()[-1].partition('-')[0]}"


def opensim_inverse_dynamics(job: IdJob) -> tuple[Table, str]:
    """OpenSim's generalized forces for the job, and its version."""
    motion = f"motion{job.setup.motion.suffix.lower()}"
    files = osim_files(job.model) | {motion: read_bytes(job.setup.motion)}
    if job.spec is not None:
        data = f"loads{job.spec.data.suffix.lower()}"
        top = xml.read_document(job.spec.path, Notes()).top
        xml.put(top, "datafile", data)
        files |= {"loads.xml": xml.document_bytes(top), data: read_bytes(job.spec.data)}
    setup = replace(
        job.setup,
        model=Path("model.osim"),
        motion=Path(motion),
        loads=Path("loads.xml") if job.spec else None,
        results=Path(),
        output="forces.sto",
        body_force_joints=(),
    )
    files["setup.xml"] = id_setup_bytes(setup)
    with run_opensim("InverseDynamicsTool", files, job.path) as (folder, version):
        try:
            table = read_storage(folder / setup.output, Notes())
            table.require_finite()
        except InputError as error:
            raise InputError(f"OpenSim's output is unusable: {error.cause}", job.path) from None
    return replace(table, path=None), version


@contextmanager
def opensim_tool(
    setup: Path, tool: str, model: Path, outputs: Mapping[str, str]
) -> Iterator[tuple[Path, str]]:
    """Run a Scale or inverse kinematics setup on `model`.

    `outputs` maps tag paths to file names.
    """
    top, notes = xml.read_document(setup, Notes()).top, Notes()
    source = read_osim(model, notes).source
    files = {**dict(source.contact_meshes if source else ()), "input.osim": read_bytes(model)}
    xml.put(
        xml.child(top, "GenericModelMaker") if tool == "ScaleTool" else top,
        "model_file",
        "input.osim",
    )
    for item in top.iter("marker_file", "marker_set_file", "coordinate_file"):
        with suppress(InputError):  # A step that is not applied may name any file.
            if (item.text or "").strip().lower() not in ("", "unassigned"):
                path = locate(str(item.text).strip(), setup, "file", notes, Path())
                item.text = f"input{len(files)}{path.suffix.lower()}"
                files[item.text] = read_bytes(path)
    for item in list(top.iter()):
        if isinstance(item.tag, str) and item.tag.startswith(("output_", "results_directory")):
            xml.remove(item)
    for placer in top.findall("MarkerPlacer"):
        if not xml.flag(placer, "apply", True):  # OpenSim would report a failure for it.
            xml.remove(placer)
    for place, name in outputs.items():
        owner, _, tag = place.rpartition("/")
        xml.put(xml.child(top, owner) if owner else top, tag, name)
    with run_opensim(tool, files | {"setup.xml": xml.document_bytes(top)}, setup) as run:
        yield run


@contextmanager
def opensim_analyses(job: AnalyzeJob) -> Iterator[tuple[Path, str]]:
    """Run an Analyze setup. Its outputs are in the folder "results"."""
    setup, notes = job.setup, Notes()
    top, files = xml.read_document(setup.path, notes).top, osim_files(job.model)

    def add_copy(path: Path, content: bytes | None = None) -> str:
        name = f"input{len(files)}{path.suffix.lower()}"
        files[name] = content or read_bytes(path)
        return name

    for item in top.iter("controls_file", "speeds_file", "forces_file"):
        if (item.text or "").strip().lower() not in ("", "unassigned"):
            item.text = add_copy(locate(str(item.text).strip(), setup.path, "file", notes, Path()))
    if setup.loads is not None:
        loads = xml.read_document(setup.loads, notes).top
        xml.put(loads, "datafile", add_copy(job.inputs[-1]))
        xml.put(top, "external_loads_file", add_copy(setup.loads, xml.document_bytes(loads)))
    xml.put(top, "states_file" if setup.has_states else "coordinates_file", add_copy(setup.motion))
    xml.put(top, "force_set_files", " ".join(map(add_copy, setup.force_files)))
    for tag, value in (("model_file", "model.osim"), ("results_directory", "results")):
        xml.put(top, tag, value)
    xml.put(top, "output_precision", "14")
    with run_opensim(
        "AnalyzeTool", files | {"setup.xml": xml.document_bytes(top)}, setup.path
    ) as run:
        yield run
