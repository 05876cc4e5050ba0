"""What the setup files of all OpenSim's tools share."""

import math
from collections.abc import Iterator
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.text import locate
from natgait.core.errors import InputError
from natgait.core.notes import Notes

_TOOLS = ("Scale", "InverseKinematics", "InverseDynamics", "RRA", "Analyze", "Forward")
WHOLE_TRIAL = (-math.inf, math.inf)
# OpenSim's own example files have these tags, including the misspelt one.
LEGACY_TOOL_TAGS = dict.fromkeys(("IKTool", "InverseKinemtaticsTool"), "InverseKinematicsTool")


def tool_name(tag: str) -> str:
    return LEGACY_TOOL_TAGS.get(tag, tag)


def read_tool_name(path: Path, notes: Notes) -> str:
    """The class of the tool that a setup file is for."""
    tool = tool_name(xml.read_document(path, notes).top.tag)
    if tool.removesuffix("Tool") not in _TOOLS:
        raise InputError(
            f"holds <{tool}>; natgait runs these tools: {', '.join(_TOOLS)}",
            path,
        )
    return tool


def read_setup_element(path: Path, notes: Notes) -> xml.Element:
    top = xml.read_document(path, notes).top
    xml.apply_defaults(top, {"apply", "weight", "value_type", "value", "scales", "axes"})
    return top


def optional_file(
    element: xml.Element, tag: str, what: str, owner: Path, notes: Notes
) -> Path | None:
    name = xml.text(element, tag)
    return locate(name, owner, what, notes, Path()) if name else None


def required_file(element: xml.Element, tag: str, what: str, owner: Path, notes: Notes) -> Path:
    if (path := optional_file(element, tag, what, owner, notes)) is None:
        hint = "; give one with --model" if what == "model" else ""
        raise InputError(f"names no {what} in <{tag}>{hint}")
    return path


def force_set_files(top: xml.Element, owner: Path, notes: Notes) -> tuple[Path, ...]:
    """The listed files. Spaces separate the names, though a single name may contain spaces."""
    text = xml.text(top, "force_set_files") or xml.text(top, "actuator_set_files")
    names = [text] if text.lower().count(".xml") == 1 else text.split()
    return tuple(locate(name, owner, "force set", notes, Path()) for name in names)


def enabled_controllers(top: xml.Element) -> list[xml.Element]:
    return [c for c in xml.members(top, "ControllerSet") if xml.is_enabled(c, "enabled", 0)]


def controls_files(top: xml.Element, owner: Path, notes: Notes) -> Iterator[Path]:
    """The tool's own file of controls, and then those of its controllers."""
    for element in (top, *enabled_controllers(top)):
        if path := optional_file(element, "controls_file", "controls", owner, notes):
            yield path


def time_range(element: xml.Element) -> tuple[float, float]:
    start, end = xml.numbers(element, "time_range", WHOLE_TRIAL, infinite=True)
    if start > end:
        raise InputError(f"<time_range> runs backwards, from {start:g} to {end:g} s")
    return start, end


def output_path(owner: Path, written: str) -> Path:
    """Resolve an output's path. A folder of another computer is replaced by the setup's."""
    path = Path(written.replace("\\", "/"))
    foreign = (":" in written and not path.is_absolute()) or (
        path.is_absolute() and not path.parent.is_dir()
    )
    return owner.parent / (path.name if foreign else path)


def applied_members(parent: xml.Element, set_tag: str) -> list[xml.Element]:
    return [item for item in xml.members(parent, set_tag) if xml.flag(item, "apply", True)]


def results_folder(top: xml.Element, owner: Path) -> Path:
    return output_path(owner, xml.text(top, "results_directory", ".") + "/x").parent


def base_name(name: str) -> str:
    """Strip any folders from a name that becomes part of a file's name."""
    return Path(name.replace("\\", "/")).name
