"""Describing a file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from natgait._stages.model_files import is_model, open_model
from natgait._stages.read import prepare_capture, read_file
from natgait.bridge import documents as xml
from natgait.converters.axes import axis_vector, find_forward, find_up
from natgait.converters.footfalls import footfall_row
from natgait.converters.motion import stated_angle_unit
from natgait.converters.tables import select_subject
from natgait.core.arrays import Array
from natgait.core.capture import Capture
from natgait.core.clock import true_clock
from natgait.core.errors import PathArg
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.models.muscles import Muscle
from natgait.models.omissions import unmodelled_components
from natgait.results.folder import SUMMARY, read_summary


def info(
    path: Model | PathArg, *, units: str | None = None, plate_feet: Mapping[int, str] | None = None
) -> dict[str, Any]:
    """What a recording, model, setup file or result holds, as plain values in SI units.

    Every answer has "file", "format", "inferences" and "warnings". `units` overrules a
    recording's unit of length, and `plate_feet` the foot on each of its plates.
    """
    if isinstance(path, Model):
        return {"file": None, **_model(path), "inferences": [], "warnings": []}
    notes, file = Notes.of(locals()), Path(path)
    if file.is_dir() or file.name == SUMMARY:
        summary = read_summary(file if file.is_dir() else file.parent)
        return {"file": str(path), "format": "result", **summary}
    if is_model(path):
        facts = _model(open_model(path, notes))
    elif file.suffix.lower() == ".xml":
        facts = _document(xml.read_document(file, notes))
    elif isinstance(recording := read_file(file, notes, units), Table):
        facts = {"format": file.suffix[1:].upper(), **_clock(recording.time)}
        facts |= {"angles": stated_angle_unit(recording), "columns": list(recording.labels)}
        facts["gaps"] = int(np.isnan(recording.values).sum())
    else:
        facts = _capture(select_subject(recording, None, notes), plate_feet, notes)
    notes.announce()
    return {"file": str(path), **facts, "inferences": notes.inferences, "warnings": notes.warnings}


def _clock(time: Array, rate: float | None = None) -> dict[str, Any]:
    return {
        "frames": len(time),
        "rate": rate or true_clock(time)[1],
        "start": float(time[0]),
        "end": float(time[-1]),
    }


def _capture(
    capture: Capture, plate_feet: Mapping[int, str] | None, notes: Notes
) -> dict[str, Any]:
    markers, analogs, subject = capture.markers, capture.analogs, capture.subject
    first = markers or capture.computed or (capture.plates[0] if capture.plates else analogs)
    up = find_up(capture)[0]
    forward = find_forward(markers, axis_vector(up))[0]
    aside = Notes()
    falls = prepare_capture(
        capture, LabOptions(up=up, forward=forward, plate_feet=plate_feet), aside
    ).footfalls
    gaps = (
        dict(zip(markers.names, (~markers.seen).sum(axis=0).tolist(), strict=True))
        if markers
        else {}
    )
    return {
        "format": capture.format,
        **(_clock(first.time, round(first.rate, 6)) if first else {}),
        "units": capture.units,
        "up": up,
        "forward": forward,
        "markers": list(gaps),
        "gaps": {name: count for name, count in gaps.items() if count},
        "computed_points": list(capture.computed.names) if capture.computed else [],
        "plates": [
            {
                "plate": plate.name,
                "type": plate.type,
                "rate": round(plate.rate, 6),
                "center": plate.center.round(4).tolist(),
            }
            for plate in capture.plates
        ],
        "contacts": [footfall_row(fall) for fall in falls],
        "analogs": list(analogs.labels) if analogs else [],
        "events": [asdict(event) for event in capture.events],
        "mass": subject.mass,
        "height": subject.height,
        "sex": subject.sex,
    }


def _model(model: Model) -> dict[str, Any]:
    source = model.source
    return {
        "format": "model",
        "name": model.name,
        "document_version": source.version if source else None,
        "mass": model.mass,
        "bodies": list(model.body_names),
        "joints": dict(Counter(joint.kind.value for joint in model.joints)),
        "coordinates": list(model.coordinate_names),
        "locked": [c.name for c in model.coordinate_set if c.locked],
        "coupled": [coupler.dependent for coupler in model.couplers],
        "markers": [marker.name for marker in model.marker_set],
        "muscles": [force.name for force in model.force_set if isinstance(force, Muscle)],
        "not_modelled": dict(Counter(part.type for part in unmodelled_components(model))),
    }


def _document(document: xml.Document) -> dict[str, Any]:
    top = document.top
    return {
        "format": top.tag,
        "document_version": document.version,
        "settings": {item.tag: xml.text(top, item.tag) for item in top if not len(item)},
        "objects": [f"{e.tag} {xml.name_of(e)}".strip() for e in top.iterfind("objects/*")],
    }
