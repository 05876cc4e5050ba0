"""OpenSim's ExternalLoads files: which columns of a data file push on which body."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.text import locate
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.core.records import GROUND

_PROPERTIES = {
    "body": "applied_to_body",
    "force_frame": "force_expressed_in_body",
    "point_frame": "point_expressed_in_body",
    "force": "force_identifier",
    "point": "point_identifier",
    "torque": "torque_identifier",
}


@dataclass(frozen=True)
class ExternalForce:
    """`force`, `point` and `torque` are each the prefix of three columns, or empty."""

    name: str
    body: str
    force: str
    point: str
    torque: str
    force_frame: str = GROUND
    point_frame: str = GROUND


@dataclass(frozen=True)
class ExternalLoads:
    """The enabled forces of the file `path`, and the file that holds their data."""

    path: Path
    forces: tuple[ExternalForce, ...]
    data: Path


def read_external_loads(path: Path, notes: Notes, *search_folders: Path) -> ExternalLoads:
    """Read the file. Its data file is sought in the folders `search_folders`, then beside it."""
    if path.suffix.lower() in (".mot", ".sto"):
        raise InputError("holds data; give the ExternalLoads .xml file that describes it", path)
    document = xml.read_document(path, notes)
    # Some releases saved the same content under the name of its base class.
    tag = "ForceSet" if document.top.tag == "ForceSet" else "ExternalLoads"
    top = xml.require_root_object(document, tag, "an external loads file", path)
    with blame(path):
        xml.apply_defaults(top, {*_PROPERTIES.values(), "isDisabled", "appliesForce"})
        elements = []
        for element in top.findall("objects/*"):
            if xml.is_enabled(element, "appliesForce", document.version):
                elements.append(element)
                if xml.flag(element, "isDisabled", False):
                    notes.warn(
                        "load-disabled-ignored",
                        f"{path.name}: force '{xml.name_of(element)}' is applied although it has "
                        "<isDisabled>, which OpenSim 4 ignores; use <appliesForce>false",
                    )
            else:
                notes.infer(f"{path.name}: force '{xml.name_of(element)}' is disabled")
        forces = tuple(_read_force(element) for element in elements)
        if not forces:
            raise InputError("lists no enabled force")
        sources = {xml.text(top, "datafile") or xml.text(e, "data_source_name") for e in elements}
        if len(sources) > 1 or not (name := sources.pop()):
            raise InputError("needs a <datafile> that holds the data of all its forces")
    data_path = locate(name, path, "data file", notes, *search_folders)
    for folder in search_folders:
        if (other := folder / name).is_file() and not other.samefile(data_path):
            notes.warn(
                "duplicate-file",
                f"{path.name}: '{name}' exists twice; using {other}, as OpenSim would",
                "Delete or rename the one that is not meant",
            )
            return ExternalLoads(path, forces, other)
    return ExternalLoads(path, forces, data_path)


def _read_force(element: xml.Element) -> ExternalForce:
    if element.tag != "ExternalForce":
        raise InputError(f"{xml.describe(element)} is not supported; use ExternalForce")
    properties = {
        field: value for field, tag in _PROPERTIES.items() if (value := xml.text(element, tag))
    }
    if "body" not in properties or not properties.keys() & {"force", "torque"}:
        raise InputError(f"{xml.describe(element)} needs a body, and a force or a torque")
    return ExternalForce(
        xml.name_of(element), **{"force": "", "point": "", "torque": ""} | properties
    )


def external_loads_bytes(forces: Sequence[ExternalForce], data: str) -> bytes:
    """An ExternalLoads file whose data are in the file named `data`."""
    top = xml.new_document("ExternalLoads", "external_loads")
    objects = xml.add(top, "objects")
    for force in forces:
        properties = {tag: getattr(force, field) for field, tag in _PROPERTIES.items()}
        xml.add(objects, "ExternalForce", force.name, **properties)
    xml.put(top, "datafile", data)
    return xml.document_bytes(top)
