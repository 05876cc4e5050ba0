"""Correcting a built-in body's knee axes within the kinematics stage, and saying by how much."""

from collections.abc import Sequence

import numpy as np

from natgait.core.diagnostics import ANGLES_AND_MOMENTS, Grade
from natgait.core.notes import Notes
from natgait.solver.kinematics.cross_talk import CrossTalk
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.subject.knee_axis import needs_correction, turn_knee_axes

# A turn this large (rad) takes a marker that is 15 mm out of place, which a lab should know.
_LARGE_TURN = np.radians(15.0)


def correct_knee_axes(
    tracking: MarkerTracking, knees: Sequence[CrossTalk], is_shared: bool, notes: Notes
) -> MarkerTracking:
    """The fit without the cross-talk of these `knees`, which is that of all the subject's trials
    if it `is_shared`.
    """
    knees = [knee for knee in knees if needs_correction(knee)]
    for knee in knees:
        message = (
            f"the {knee.side} knee's axis is turned {abs(np.degrees(knee.axis_error)):.0f} degrees "
            f"{'externally' if knee.axis_error > 0 else 'internally'}, and the hip's rotation with "
            f"it, since flexion in swing showed as {abs(np.degrees(knee.adduction)):.0f} degrees "
            f"of {'varus' if knee.adduction > 0 else 'valgus'}"
            + " in this subject's trials" * is_shared
            + " (--no-knee-correction)"
        )
        if abs(knee.axis_error) < _LARGE_TURN:
            notes.infer(message)
        else:
            notes.warn(
                "knee-axis-corrected",
                message,
                "Check where that leg's knee and thigh markers were placed",
                grade=Grade.MINOR,
                side=knee.side,
                quantities=ANGLES_AND_MOMENTS,
            )
    turns = {knee.side: -knee.axis_error for knee in knees}
    return turn_knee_axes(tracking, turns) if turns else tracking
