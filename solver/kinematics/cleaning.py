"""Fitting a trial without the markers that are wrong, so that no filter can spread their effect."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from natgait.core.arrays import Mask, time_spans
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, WHEN, Grade, Quantity
from natgait.core.notes import Notes
from natgait.models.feet import leg_coordinates
from natgait.solver.kinematics.regions import ARMS_AND_HEAD, common_side
from natgait.solver.kinematics.tracking import Tracked
from natgait.solver.kinematics.trajectories import widen

# Markers go wrong a little before they go far, so this much more time (s) is taken out.
_MARGIN = 0.03
# If more than this share of the frames does not fit, the fault is the model's, and they all stay.
_MOST_REJECTED = 0.5
# So it is if even the median frame's markers are this far (m RMS) off.
_POOR_MODEL = 0.03


def fit_clean_markers(
    fit: Callable[[Markers, Notes], Tracked], markers: Markers, notes: Notes
) -> Tracked:
    """The `fit` to `markers` once their labels are mended.

    Markers that still do not fit are taken out: an arm's or the head's alone, and otherwise the
    whole frame's. The motion is carried across them as across any gap.
    """
    tracked = fit(markers, fit_notes := Notes())
    labels, as_recorded = tracked.wrong_labels, tracked
    for _ in range(2):  # The worst faults can hide lesser ones.
        if correction := tracked.wrong_labels:
            correction.report(notes, applied=True)
            tracked = fit(markers := correction.apply(markers), fit_notes := Notes())
    time, margin = tracked.markers.time, round(_MARGIN * markers.rate)

    # An arm that is far off drags the trunk along, so it goes before the rest is judged.
    limbs = {region: widen(tracked.poor_fit([region]), margin) for region in ARMS_AND_HEAD}
    limbs = {region: frames for region, frames in limbs.items() if frames.any()}

    for region, frames in limbs.items():
        names = np.array(tracked.markers.names)[tracked.regions == region]
        markers = _without(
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
        tracked = fit(markers, fit_notes := Notes())

    far = widen(tracked.far_frames(), margin)
    usual = np.median(tracked.frame_errors(~np.isin(tracked.regions, ARMS_AND_HEAD)))
    far_times = tracked.markers.time[far & (far.mean() <= _MOST_REJECTED and usual < _POOR_MODEL)]
    if len(far_times):
        notes.warn(
            "markers-rejected",
            f"the markers do not fit the model at {WHEN}, so those frames are left out",
            "Check the labels there, or choose other frames with --start and --end",
            times=time_spans(tracked.markers.time, far),
            quantities=ANGLES_AND_MOMENTS,
            is_cause=True,
        )
        everyone = np.ones(len(markers.names), bool)
        markers = _without(markers, np.isin(markers.time, far_times), everyone)
        tracked = fit(markers, fit_notes := Notes())
    if tracked is not as_recorded:
        # Without the markers that were taken out, a leg's motion may be a guess.
        rejected = np.isin(
            tracked.markers.time, as_recorded.markers.time[~_guessed(as_recorded)]
        ) & _guessed(tracked)
        rejected |= np.isin(tracked.markers.time, far_times)
        tracked = replace(tracked, rejected=rejected, correction=labels)
        if not tracked.bad_frames()["no markers"].any():
            fit_notes.revise(lambda found: None if found.code == "markers-vanish" else found)
    notes.extend(fit_notes)
    return tracked


def _guessed(tracked: Tracked) -> Mask:
    """The frames in which the markers do not determine the legs as they do in others."""
    loose = tracked.fit.loose[:, leg_coordinates(tracked.problem.model)]
    frames = (loose & ~loose.all(axis=0)).any(axis=1)
    return np.asarray(frames if tracked.hidden is None else frames | tracked.hidden)


def _without(markers: Markers, frames: Mask, which: Mask) -> Markers:
    gaps = np.outer(frames, which)[:, :, None]
    return replace(markers, positions=np.where(gaps, np.nan, markers.positions))
