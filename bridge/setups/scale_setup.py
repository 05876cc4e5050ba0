"""Setup files of OpenSim's Scale tool, and the sets that it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.osim.frames import socket
from natgait.bridge.osim.writer import add_marker
from natgait.bridge.setups.common import (
    applied_members,
    optional_file,
    output_path,
    read_setup_element,
    required_file,
    time_range,
)
from natgait.bridge.setups.ik_setup import IkTasks, read_ik_tasks
from natgait.core.arrays import Vector
from natgait.core.errors import InputError, blame
from natgait.core.notes import Notes
from natgait.models.parts import Marker


@dataclass(frozen=True)
class Measurement:
    """The mean ratio of the marker `pairs` scales each body along the axes given with it."""

    name: str
    pairs: tuple[tuple[str, ...], ...]
    bodies: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class ScalerSetup:
    steps: tuple[str, ...]
    measurements: tuple[Measurement, ...]
    manual: Mapping[str, Vector]
    markers: Path | None
    time_range: tuple[float, float]
    keep_distribution: bool


@dataclass(frozen=True)
class ScaleSetup:
    """`outputs` may hold "scaled", "factors", "placed", "markers" and "motion"."""

    name: str
    mass: float | None
    model: Path
    marker_set: Path | None
    model_scaler: ScalerSetup | None
    marker_placer: IkTasks | None
    outputs: Mapping[str, Path]


def read_scale_setup(path: Path, notes: Notes, model: Path | None = None) -> ScaleSetup:
    """`model` stands in for the generic model that the setup names."""
    top = read_setup_element(path, notes)
    with blame(path):
        maker = xml.child(top, "GenericModelMaker")
        scaler, placer = (top.find(tag) for tag in ("ModelScaler", "MarkerPlacer"))
        model_scaler, marker_placer = None, None
        outputs: dict[str, str] = {}
        if scaler is not None and xml.flag(scaler, "apply", True):
            model_scaler = _read_model_scaler(scaler, path, notes)
            outputs |= {
                "scaled": xml.text(scaler, "output_model_file"),
                "factors": xml.text(scaler, "output_scale_file"),
            }
        if placer is not None and xml.flag(placer, "apply", True):
            marker_placer = read_ik_tasks(placer, path, notes)
            tags = {"placed": "model", "markers": "marker", "motion": "motion"}
            outputs |= {role: xml.text(placer, f"output_{tag}_file") for role, tag in tags.items()}
        mass = xml.number(top, "mass", -1.0)
        return ScaleSetup(
            xml.name_of(top),
            mass if mass > 0 else None,
            model or required_file(maker, "model_file", "model", path, notes),
            optional_file(maker, "marker_set_file", "marker set", path, notes),
            model_scaler,
            marker_placer,
            {role: output_path(path, written) for role, written in outputs.items() if written},
        )


def _read_model_scaler(scaler: xml.Element, path: Path, notes: Notes) -> ScalerSetup:
    steps = tuple(xml.words(scaler, "scaling_order"))
    if unknown := set(steps) - {"measurements", "manualScale"}:
        raise InputError(
            f"<scaling_order> has '{unknown.pop()}'; it takes measurements and manualScale"
        )
    measurements = tuple(
        Measurement(
            xml.name_of(item),
            tuple(tuple(xml.words(pair, "markers")) for pair in xml.members(item, "MarkerPairSet")),
            tuple(
                (xml.name_of(b), xml.text(b, "axes").upper())
                for b in xml.members(item, "BodyScaleSet")
            ),
        )
        for item in applied_members(scaler, "MeasurementSet")
    )
    needs_markers = "measurements" in steps and measurements
    return ScalerSetup(
        steps,
        measurements,
        _scale_factors(applied_members(scaler, "ScaleSet")),
        required_file(scaler, "marker_file", "marker file", path, notes) if needs_markers else None,
        time_range(scaler),
        xml.flag(scaler, "preserve_mass_distribution", False),
    )


def _scale_factors(scales: list[xml.Element]) -> dict[str, Vector]:
    return {xml.text(s, "segment"): xml.vec3(s, "scales", (1.0, 1.0, 1.0)) for s in scales}


def read_scale_set(path: Path, notes: Notes) -> dict[str, Vector]:
    with blame(path):
        return _scale_factors(read_setup_element(path, notes).findall("objects/*"))


def scale_set_bytes(factors: Mapping[str, Vector]) -> bytes:
    top = xml.new_document("ScaleSet", "ScaleSet")
    for body, scales in factors.items():
        xml.add(xml.child(top, "objects"), "Scale", scales=scales, segment=body, apply=True)
    return xml.document_bytes(top)


def read_marker_set(path: Path, notes: Notes) -> list[Marker]:
    """Each marker's `body` is the last part of the frame's path."""
    top = xml.require_root_object(xml.read_document(path, notes), "MarkerSet", "a marker set", path)
    with blame(path):
        xml.apply_defaults(top, {"fixed", "location"})
        return [
            Marker(
                xml.name_of(item),
                socket(item, "parent_frame", "body").rpartition("/")[2],
                xml.vec3(item, "location"),
                xml.flag(item, "fixed", False),
            )
            for item in top.findall("objects/Marker")
        ]


def marker_set_bytes(markers: Sequence[Marker]) -> bytes:
    top = xml.new_document("MarkerSet", "markerset")
    for marker in markers:
        add_marker(xml.child(top, "objects"), marker)
    return xml.document_bytes(top)
