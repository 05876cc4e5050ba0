"""Each leg's peak sagittal moments, with the origin of the loads that they rest on."""

from dataclasses import dataclass

import numpy as np

from natgait.results.cycles import leg_curves
from natgait.results.origin import PeakFrames, peak_frames
from natgait.results.record import ResultRecord

_COORDINATES = {"hip": "hip_flexion", "knee": "knee_angle", "ankle": "ankle_angle"}


@dataclass(frozen=True)
class LegPeaks:
    """The largest size (N m/kg) of each joint's moment, `over` some frames."""

    moments: dict[str, float]
    over: PeakFrames


def peak_moments(result: ResultRecord) -> dict[str, LegPeaks | None]:
    """By side, for a model with the usual coordinates. None is a leg with no valid stance."""
    peaks: dict[str, LegPeaks | None] = {}
    for side, table in leg_curves(result).items():
        labels = {joint: f"{name} moment (N m/kg)" for joint, name in _COORDINATES.items()}
        columns = {j: table.labels.index(x) for j, x in labels.items() if x in table.labels}
        if columns and (over := peak_frames(result, side)):
            sizes = np.abs(table.values[over.frames]).max(axis=0).tolist()
            peaks[side] = LegPeaks({joint: sizes[c] for joint, c in columns.items()}, over)
        elif columns:
            peaks[side] = None
    return peaks
