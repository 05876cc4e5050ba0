"""Correcting a capture whose legs' labels turn out to be exchanged.

Wrong labels show only once a body follows the markers. By then they have also sized that body,
been compared with the static trial, and given the plates' contacts to the feet.
"""

from dataclasses import replace

import numpy as np

from natgait._stages.marker_matching import markers_of
from natgait.converters.footfalls import find_footfalls
from natgait.core.capture import Capture, Footfall, Markers
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.results.trial import Trial
from natgait.solver.kinematics.marker_names import match_names
from natgait.solver.kinematics.regions import LEGS, PELVIS


def relabel_capture(
    capture: Capture, scaled_trial: Trial, tracked_trial: Trial, lab: LabOptions, notes: Notes
) -> Capture | None:
    """Apply to the capture the label exchanges that tracking found, and reassign its footfalls.

    Returns None if the labels of the pelvis and legs were right.
    """
    tracking = tracked_trial.observations.tracking
    model_labelled = scaled_trial.observations.markers
    assert tracking is not None
    assert model_labelled is not None
    correction, rejected = tracking.correction, tracking.rejected
    if correction is None or rejected is None:
        return None
    if not (
        rejected.any()
        or correction.exchanged[:, np.isin(correction.regions, (PELVIS, *LEGS))].any()
    ):
        return None
    if not scaled_trial.settings["built_in"]:
        wanted = [marker.name for marker in scaled_trial.model.marker_set]
        model_labelled = match_names(
            model_labelled, wanted, scaled_trial.settings["names"], Notes()
        )
    markers = markers_of(capture)
    clean = correction.apply(model_labelled).positions
    clean[np.isin(markers.time, tracking.markers.time[rejected])] = np.nan
    footfalls = _reassign_footfalls(capture, replace(markers, positions=clean), lab, notes)
    # Strays stay for now, since the static trial is yet to be compared with them.
    exchanges = correction.without_strays()
    exchanges.report(notes, applied=True)
    markers = replace(markers, positions=exchanges.apply(model_labelled).positions)
    return replace(capture, markers=markers, footfalls=tuple(footfalls))


def _reassign_footfalls(
    capture: Capture, markers: Markers, lab: LabOptions, notes: Notes
) -> list[Footfall]:
    """Assign the plates' contacts by the corrected `markers`, and withdraw the earlier notes."""
    if not capture.plates:
        return []
    plate_feet = {str(plate): side.lower()[0] for plate, side in (lab.plate_feet or {}).items()}
    find_footfalls(
        capture.plates, capture.markers, plate_feet, outdated := Notes(command=notes.command)
    )
    notes.revise(lambda diagnostic: None if diagnostic in outdated.diagnostics else diagnostic)
    notes.inferences[:] = [
        inference for inference in notes.inferences if inference not in outdated.inferences
    ]
    return find_footfalls(capture.plates, markers, plate_feet, notes)
