"""Inverse kinematics without the outlying markers, so that no filter can spread their effect."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Mask, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade, Quantity
from natgait.core.notes import Notes
from natgait.models.feet import leg_coordinates
from natgait.solver.kinematics.regions import ARMS_AND_HEAD, common_side
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.solver.kinematics.trajectories import dilate

# A marker's error grows before it passes a limit, so this much more time (s) is rejected.
_REJECTION_MARGIN = 0.03
# If more than this fraction of the frames does not fit, the model is at fault, and all are kept.
_MAX_REJECTED_FRACTION = 0.5
# The model is also at fault if the median frame has this error (m RMS), half a bad frame's.
_POOR_MODEL_ERROR = 0.03


def fit_without_outliers(
    fit: Callable[[Markers, Notes], MarkerTracking], markers: Markers, notes: Notes
) -> MarkerTracking:
    """The `fit` to `markers` once their labels are mended.

    Markers that still do not fit are taken out: an arm's or the head's alone, and otherwise the
    whole frame's. The motion is carried across them as across any gap.
    """
    tracking = fit(markers, fit_notes := Notes())
    labels, as_recorded = tracking.wrong_labels, tracking
    for _ in range(2):  # The worst faults can hide lesser ones.
        if correction := tracking.wrong_labels:
            correction.report(notes, applied=True)
            tracking = fit(markers := correction.apply(markers), fit_notes := Notes())
    time, margin = tracking.markers.time, round(_REJECTION_MARGIN * markers.rate)

    # An arm that is far off drags the trunk along, so it goes before the rest is judged.
    limbs = {region: dilate(tracking.poor_fit([region]), margin) for region in ARMS_AND_HEAD}
    limbs = {region: frames for region, frames in limbs.items() if frames.any()}

    for region, frames in limbs.items():
        names = np.array(tracking.markers.names)[tracking.regions == region]
        markers = _blank_markers(
            markers, np.isin(markers.time, time[frames]), np.isin(markers.names, names)
        )
        notes.warn(
            "markers-rejected",
            f"the markers of the {region} do not fit the model at {WHEN}, and are left out there",
            "Check their labels if that part's motion matters",
            grade=Grade.MINOR,
            times=time_spans(time, frames),
            side=common_side(np.array([region])),
            quantities=(Quantity.UPPER_BODY,),
        )
    if limbs:
        tracking = fit(markers, fit_notes := Notes())

    far = dilate(tracking.far_frames(), margin)
    median_error = np.median(tracking.frame_errors(~np.isin(tracking.regions, ARMS_AND_HEAD)))
    far_times = tracking.markers.time[
        far & (far.mean() <= _MAX_REJECTED_FRACTION and median_error < _POOR_MODEL_ERROR)
    ]
    if len(far_times):
        notes.warn(
            "markers-rejected",
            f"the markers do not fit the model at {WHEN}, so those frames are left out",
            "Check the labels there, or choose other frames with --start and --end",
            times=time_spans(tracking.markers.time, far),
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
        all_markers = np.ones(len(markers.names), bool)
        markers = _blank_markers(markers, np.isin(markers.time, far_times), all_markers)
        tracking = fit(markers, fit_notes := Notes())
    if tracking is not as_recorded:
        # Without the markers that were taken out, a leg's motion may be a guess.
        rejected = np.isin(
            tracking.markers.time, as_recorded.markers.time[~_undetermined_leg_frames(as_recorded)]
        ) & _undetermined_leg_frames(tracking)
        rejected |= np.isin(tracking.markers.time, far_times)
        tracking = replace(tracking, rejected=rejected, correction=labels)
        if not tracking.bad_frames()["no markers"].any():
            fit_notes.revise(
                lambda diagnostic: None if diagnostic.code == "markers-vanish" else diagnostic
            )
    notes.extend(fit_notes)
    return tracking


def _undetermined_leg_frames(tracking: MarkerTracking) -> Mask:
    """The frames in which the markers do not determine the legs as they do in others."""
    undetermined = tracking.fit.undetermined[:, leg_coordinates(tracking.problem.model)]
    frames = (undetermined & ~undetermined.all(axis=0)).any(axis=1)
    return np.asarray(frames if tracking.hidden is None else frames | tracking.hidden)


def _blank_markers(markers: Markers, frames: Mask, columns: Mask) -> Markers:
    gaps = np.outer(frames, columns)[:, :, None]
    return replace(markers, positions=np.where(gaps, np.nan, markers.positions))
