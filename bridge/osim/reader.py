"""Reading an .osim file into a Model, without OpenSim."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from natgait.bridge import documents as xml
from natgait.bridge.osim.component_reader import lazy_sets
from natgait.bridge.osim.frames import FrameIndex
from natgait.bridge.osim.functions import find_function, read_function
from natgait.bridge.osim.joints import read_joint
from natgait.bridge.text import read_bytes
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models.functions import Multiplied
from natgait.models.model import STANDARD_GRAVITY, Model
from natgait.models.parts import (
    Body,
    Coordinate,
    Coupler,
    Joint,
    JointKind,
    Marker,
    Offset,
    Source,
    compose,
)

# OpenSim 4.6 refuses anything older, too.
_OLDEST = 10901
INERTIA_TAGS = ("inertia_xx", "inertia_yy", "inertia_zz", "inertia_xy", "inertia_xz", "inertia_yz")
# The properties read here that a <defaults> block can supply.
_INHERITED = {
    *(
        "mass",
        "mass_center",
        "inertia",
        *INERTIA_TAGS,
        "default_value",
        "range",
        "locked",
        "clamped",
    ),
    *("location", "orientation", "location_in_parent", "orientation_in_parent", "translation"),
    *("fixed", "axis", "scale_factor", "isDisabled", "isEnforced", "appliesForce"),
}
# A subject's trials share a model, and each is read by several steps. Models are immutable.
_RECENT: dict[tuple[bytes, str], tuple[Model, Notes]] = {}


def read_osim(path: Path, notes: Notes, data: bytes | None = None) -> Model:
    """Read a model of document version 10901 or later. `data` stands in for the file's content."""
    key = (read_bytes(path) if data is None else data, path.name)
    if (found := _RECENT.get(key)) is None:
        own = Notes()
        found = _parse_model(path, own, key[0]), own
        if not (found[0].source and found[0].source.contact_meshes):
            if len(_RECENT) >= 4:
                _RECENT.clear()
            _RECENT[key] = found
    notes.extend(found[1])
    return found[0]


def _parse_model(path: Path, notes: Notes, data: bytes) -> Model:
    document = xml.read_document(path, notes, data)
    top, version = (
        xml.require_root_object(document, "Model", "an OpenSim model", path),
        document.version,
    )
    with blame(path):
        if version < _OLDEST:
            raise InputError(
                f"has document version {version}; like OpenSim 4, natgait reads {_OLDEST} and "
                "later. Open and save it with OpenSim 3.3 first"
            )
        xml.apply_defaults(top, _INHERITED)
        frames = FrameIndex(top)
        bodies = [e for e in top.iter("Body") if xml.name_of(e) != GROUND]
        if not bodies:
            raise InputError("the model has no bodies")
        joints = list(_joints(top, bodies, frames, version))
        joined = {name for joint in joints for name in (joint.parent, joint.child)}
        for name in (name for name in map(xml.name_of, bodies) if name not in joined):
            notes.warn(
                "body-without-joint",
                f"{path.name}: body '{name}' has no joint; as in OpenSim, it floats freely",
                "Give it a joint, or delete it",
            )
            free = tuple(Coordinate(f"free_{name}_coord_{index}") for index in range(6))
            joints.append(Joint(f"free_{name}", JointKind.FREE, GROUND, name, free))
        parts: dict[str, Any] = {
            "name": xml.name_of(top),
            "body_set": tuple(_body(element) for element in bodies),
            "joints": tuple(joints),
            "couplers": tuple(_couplers(top, version)),
            "marker_set": tuple(read_markers(top, frames, path, notes).values()),
            "gravity": xml.vec3(top, "gravity", STANDARD_GRAVITY),
            **lazy_sets(top, version, document.data),
        }
        meshes = tuple(_contact_meshes(top, path))
        model = Model(**parts, source=Source(document.data, version, parts, meshes))
        _warn_of_unused(top, model, path, notes)
    return model


def _body(element: xml.Element) -> Body:
    if not xml.text(element, "mass"):
        raise InputError(f"{xml.describe(element)} has no mass")
    separate = tuple(xml.number(element, tag, 0.0) for tag in INERTIA_TAGS)
    return Body(
        xml.name_of(element),
        xml.number(element, "mass", 0.0),
        xml.vec3(element, "mass_center"),
        xml.numbers(element, "inertia", separate),
    )


def _joints(
    top: xml.Element, bodies: list[xml.Element], frames: FrameIndex, version: int
) -> Iterator[Joint]:
    for body in bodies:
        for element in body.findall("Joint/*"):
            yield read_joint(element, frames, version, xml.name_of(body))
    loose = [e for e in top.iterfind(".//components/*") if e.tag.endswith("Joint")]
    for element in [*loose, *xml.members(top, "JointSet")]:
        yield read_joint(element, frames, version)


def _couplers(top: xml.Element, version: int) -> Iterator[Coupler]:
    for element in top.iter("CoordinateCouplerConstraint"):
        if not xml.is_enabled(element, "isEnforced", version):
            continue
        names = xml.words(element, "independent_coordinate_names")
        found = find_function(element, "coupled_coordinates_function")
        if found is None or not names:
            raise InputError(f"{xml.describe(element)} needs a function and a coordinate")
        function, weights = read_function(found, len(names))
        scale = xml.number(element, "scale_factor", 1.0)
        yield Coupler(
            xml.name_of(element),
            xml.text(element, "dependent_coordinate_name"),
            function if scale == 1 else Multiplied(function, scale),
            tuple(zip(names, weights, strict=True)),
        )


def read_markers(
    top: xml.Element, frames: FrameIndex, path: Path, notes: Notes
) -> dict[xml.Element, Marker]:
    markers = {}
    for element in top.iter("Marker"):
        try:
            body, parent = frames.frame(element, "parent_frame", "body")
            location = compose(parent, Offset(xml.vec3(element, "location"))).translation
        except InputError as error:  # A marker carries no load, so the model is still of use.
            notes.warn(
                "model-marker-dropped",
                f"{path.name}: a marker is left out: {error.cause}",
                "Correct or delete it in the model",
                grade=Grade.MINOR,
            )
            continue
        fixed = xml.flag(element, "fixed", False)
        markers[element] = Marker(xml.name_of(element), body, location, fixed, parent)
    return markers


def is_mesh_name(name: Path) -> bool:
    """Whether a file of this name may travel with a model: a mesh, within the model's folder."""
    inside = not name.anchor and ".." not in name.parts
    return inside and name.suffix.lower() in (".obj", ".stl", ".vtp")


def _contact_meshes(top: xml.Element, path: Path) -> Iterator[tuple[str, bytes]]:
    """OpenSim opens a model only with these beside it, so they travel with it."""
    for element in top.iter("ContactMesh"):
        name = Path(xml.text(element, "filename"))
        if is_mesh_name(name) and (path.parent / name).is_file():
            yield name.as_posix(), (path.parent / name).read_bytes()


def _warn_of_unused(top: xml.Element, model: Model, path: Path, notes: Notes) -> None:
    """Warn of what the file says and inverse dynamics, here as in OpenSim, does not follow."""
    for tag, usual in (("length_units", ("m", "meter", "metre")), ("force_units", ("n", "newton"))):
        units = xml.text(top, tag, usual[0])
        if units.lower().removesuffix("s") not in usual:
            notes.warn(
                "model-units",
                f"{path.name}: <{tag}> says '{units}'; its numbers are taken as SI units",
                "Check that the model is in metres and newtons",
            )
    coordinates = top.iter("Coordinate")
    if prescribed := [xml.name_of(c) for c in coordinates if xml.flag(c, "prescribed", False)]:
        notes.warn(
            "prescribed-ignored",
            f"{path.name}: the prescribed functions of {listing(prescribed)} are not used; "
            "the motion sets these coordinates",
            "Check that the motion has the values that you prescribed",
            grade=Grade.MINOR,
        )
    counts = Counter(model.coordinate_names)
    if shared := [name for name, count in counts.items() if count > 1]:
        notes.warn(
            "duplicate-coordinates",
            f"{path.name}: coordinates share the names {listing(shared)}, and so a column",
            "Rename one of each",
        )
