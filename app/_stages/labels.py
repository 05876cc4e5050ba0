"""Correcting a capture whose legs' labels turn out to be exchanged.

Wrong labels show only once a body follows the markers. By then they have also sized that body,
been compared with the static trial, and given the plates' contacts to the feet.
"""

from dataclasses import replace

import numpy as np

from natgait._stages.matching import markers_of
from natgait.converters.footfalls import find_footfalls
from natgait.core.capture import Capture, Footfall, Markers
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.results.trial import Trial
from natgait.solver.kinematics.matching import renamed
from natgait.solver.kinematics.regions import LEGS, PELVIS


def relabel_capture(
    capture: Capture, sized: Trial, tracked: Trial, lab: LabOptions, notes: Notes
) -> Capture | None:
    """The capture with the exchanges that its trial needed on the way from `sized` to `tracked`,
    and with its contacts found anew; None if the labels of the pelvis and legs were sound.
    """
    tracking, labelled = tracked.observations.tracking, sized.observations.markers
    assert tracking is not None
    assert labelled is not None
    labels, rejected = tracking.correction, tracking.rejected
    if labels is None or rejected is None:
        return None
    if not (rejected.any() or labels.exchanged[:, np.isin(labels.regions, (PELVIS, *LEGS))].any()):
        return None
    if not sized.settings["built_in"]:
        wanted = [marker.name for marker in sized.model.marker_set]
        labelled = renamed(labelled, wanted, sized.settings["names"], Notes())
    markers = markers_of(capture)
    clean = labels.apply(labelled).positions
    clean[np.isin(markers.time, tracking.markers.time[rejected])] = np.nan
    footfalls = _footfalls_anew(capture, replace(markers, positions=clean), lab, notes)
    # Strays stay for now, since the static trial is yet to be compared with them.
    exchanges = labels.without_strays()
    exchanges.report(notes, applied=True)
    markers = replace(markers, positions=exchanges.apply(labelled).positions)
    return replace(capture, markers=markers, footfalls=tuple(footfalls))


def _footfalls_anew(
    capture: Capture, markers: Markers, lab: LabOptions, notes: Notes
) -> list[Footfall]:
    """The plates' contacts by other `markers`. What was said of them before is withdrawn."""
    if not capture.plates:
        return []
    given = {str(plate): side.lower()[0] for plate, side in (lab.plate_feet or {}).items()}
    find_footfalls(capture.plates, capture.markers, given, outdated := Notes(command=notes.command))
    notes.revise(lambda found: None if found in outdated.diagnostics else found)
    notes.inferences[:] = [said for said in notes.inferences if said not in outdated.inferences]
    return find_footfalls(capture.plates, markers, given, notes)
