"""Which files an OpenSim setup reads and writes, without needing any of them to exist."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.setups.common import LEGACY_TOOL_TAGS, tool_name
from natgait.bridge.text import locate
from natgait.core.errors import InputError
from natgait.core.notes import Notes

SCALE, IK, ID, ANALYZE = "ScaleTool", "InverseKinematicsTool", "InverseDynamicsTool", "AnalyzeTool"
# The tool's tag is sought in this many bytes, chosen to leave room for long opening comments.
_HEAD_BYTES = 20000


@dataclass(frozen=True)
class SetupFiles:
    """The `model` and `motion` that a setup reads, and its main outputs, the final one first."""

    path: Path
    tool: str
    model: Path | None
    motion: Path | None
    outputs: tuple[Path, ...]
    forces: tuple[Path, ...] = ()  # The files of forces that its analyses read.


def _resolve_path(owner: Path, text: str) -> Path | None:
    text = text.strip().replace("\\", "/")
    if text.lower() in ("", "unassigned"):
        return None
    path = Path(os.path.normpath(owner.parent / text))
    # A path from another computer stands for a file beside the setup.
    return (
        path
        if path.parent.is_dir() or not (text[0] == "/" or ":" in text)
        else owner.with_name(path.name)
    )


def read_setup_files(path: Path) -> SetupFiles | None:
    """List a setup's files, or return None for other XML. A malformed setup raises."""
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES).replace(b"\0", b"")
    if not any(
        f"<{tool}".encode() in start for tool in (SCALE, IK, ID, ANALYZE, *LEGACY_TOOL_TAGS)
    ):
        return None
    top = xml.read_document(path, Notes()).top
    top.tag = tool_name(top.tag)
    if top.tag not in (SCALE, IK, ID, ANALYZE):
        return None
    tags = {
        SCALE: ["MarkerPlacer/output_model_file", "ModelScaler/output_model_file"],
        IK: ["output_motion_file"],
        ID: [],
        ANALYZE: [],
    }[top.tag]
    applied = [
        t for t in tags if "/" not in t or xml.flag(xml.child(top, t.split("/")[0]), "apply", True)
    ]
    outputs = [_resolve_path(path, xml.text(top, tag)) for tag in applied]
    if top.tag == ID:
        name = (
            xml.text(top, "output_gen_force_file", "inverse_dynamics.sto")
            .replace("\\", "/")
            .rpartition("/")[2]
        )
        outputs = [_resolve_path(path, f"{xml.text(top, 'results_directory', '.') or '.'}/{name}")]
    forces = [
        _resolve_path(path, item.text or "") for item in top.iterfind("AnalysisSet//forces_file")
    ]
    if top.tag == ANALYZE:
        stem = f"{xml.text(top, 'results_directory', '.')}/{xml.name_of(top)}"
        names = (
            xml.name_of(x) or x.tag for x in top.iterfind("AnalysisSet/objects/StaticOptimization")
        )
        outputs = [_resolve_path(path, f"{stem}_{name}_force.sto") for name in names]
    model, motion = (
        _resolve_path(path, xml.text(top, tag)) for tag in ("model_file", "coordinates_file")
    )
    return SetupFiles(
        path, top.tag, model, motion, tuple(filter(None, outputs)), tuple(filter(None, forces))
    )


def input_files(path: Path, depth: int = 3) -> list[Path]:
    """List a file and, if it is XML, the existing inputs that it names, `depth` levels down."""
    paths = [path]
    if path.suffix.lower() == ".xml" and depth:
        with suppress(InputError):
            for item in xml.read_document(path, Notes()).top.iter("*"):
                is_input = "file" in item.tag and not item.tag.startswith("output")
                value = (item.text or "").strip() if is_input else ""
                for text in filter(
                    None, [item.get("file"), value, *(value.split() if "files" in item.tag else ())]
                ):
                    with suppress(InputError):
                        paths += input_files(
                            locate(str(text), path, "file", Notes(), Path()), depth - 1
                        )
    return paths
