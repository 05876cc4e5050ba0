"""Finding a laboratory's up axis and walking direction, and turning a capture to OpenSim's."""

from dataclasses import replace

import numpy as np

from natgait.converters.sides import (
    low_markers,
    median_position,
    nan_quantile,
    rightward_direction,
    swing_direction,
)
from natgait.core.arrays import Array, cross, norm
from natgait.core.capture import Capture, Markers, plate_pose
from natgait.core.errors import InputError
from natgait.core.geometry import transform_wrench
from natgait.core.notes import Notes

# No marker of a body is further than this (m) from the middle of them all.
_MAX_BODY_RADIUS = 1.6
# A mean force above this (N) is a load, and shows the vertical; it is the usual contact threshold.
_MIN_MEAN_FORCE = 20
# Travel of this distance (m), chosen at about one step, shows the walking direction.
_MIN_TRAVEL = 0.5


def axis_vector(name: str) -> Array:
    """The unit vector of "+Z", "-y" or "x"."""
    letter = name.strip().lstrip("+-").upper()
    if letter not in ("X", "Y", "Z"):
        raise InputError(f"'{name}' is not an axis; write it like +Z or -X")
    return np.array([(-1 if "-" in name else 1) * (letter == axis) for axis in "XYZ"], float)


def axis_name(direction: Array) -> str:
    """The axis nearest to a direction."""
    index = int(np.argmax(np.abs(direction)))
    return f"{'+' if direction[index] > 0 else '-'}{'XYZ'[index]}"


def find_up(capture: Capture, other: Capture | None = None) -> tuple[str, str]:
    """The up axis, and what shows it. `other` is a trial of the same session."""
    markers = capture.markers
    sample = (
        markers.positions[:: max(1, len(markers.time) // 200)] if markers else np.empty((0, 0, 3))
    )
    center = nan_quantile(median_position(sample)) if sample.size else np.full(3, np.nan)
    for plate in capture.plates:
        mean_force = np.nan_to_num(plate.wrench[:, :3]).mean(axis=0)
        if plate.corners is not None:
            normal = axis_vector(axis_name(-plate_pose(plate.corners)[:3, 2]))
            below = (center - plate.center) @ normal < -0.05
            return axis_name(-normal if below else normal), "the plates"
        if norm(mean_force) > _MIN_MEAN_FORCE:
            axis = np.abs(axis_vector(axis_name(mean_force)))
            return axis_name(
                axis * (center @ axis if abs(center @ axis) > 0.05 else mean_force)
            ), "the forces"
    if up := up_by_markers(markers):
        return up, "the markers' spread"
    if other is not None and other.in_opensim_axes == capture.in_opensim_axes:
        return find_up(other)[0], other.path.name
    if len(capture.up) == 2 and capture.up[1] in "XYZ":
        return capture.up, "the file's format or settings"
    return "+Y" if capture.in_opensim_axes else "+Z", "custom, as nothing shows it"


def up_by_markers(markers: Markers | None) -> str:
    """The up axis if the markers show it, or else an empty string."""
    if markers is None or not markers.seen.any():
        return ""
    sample = markers.positions[:: max(1, len(markers.time) // 200)]
    path = median_position(sample)
    # Reflections and the laboratory's own markers are no part of the body.
    by_marker = sample[:, nan_quantile(norm(sample - path[:, None])) < _MAX_BODY_RADIUS].swapaxes(
        0, 1
    )
    if not len(by_marker) or np.isnan(center := nan_quantile(path)).any():
        return ""
    low, high = (nan_quantile(nan_quantile(by_marker, quantile)) for quantile in (0.0, 1.0))
    extent, drift = (
        high - low,
        np.ptp([nan_quantile(path, quantile) for quantile in (0.05, 0.95)], axis=0),
    )
    tallest = int(np.argmax(extent))
    # A body is tallest along the up axis, keeps its height, and has its feet near zero.
    grounded = min(abs(low[tallest]), abs(high[tallest])) < 0.3 * extent[tallest]
    if extent[tallest] > 1.2 * np.sort(extent)[1] and drift[tallest] < 0.7 and grounded:
        return axis_name(np.eye(3)[tallest] * center)
    return ""


def find_forward(markers: Markers | None, up: Array) -> tuple[str, str]:
    """The level axis nearest to the walking direction, and what shows it."""

    def horizontal(direction: Array) -> Array:
        return np.asarray(direction - (direction @ up) * up)

    if markers is not None:
        path = median_position(markers.positions[:: max(1, len(markers.time) // 500)])
        path = path[~np.isnan(path[:, 0])]
        edge = max(1, len(path) // 10)
        if (
            len(path)
            and norm(travel := horizontal(nan_quantile(path[-edge:]) - nan_quantile(path[:edge])))
            > _MIN_TRAVEL
        ):
            return axis_name(travel), "the subject's travel"
        if (right := rightward_direction(markers)) is not None and norm(horizontal(right)) > 0.5:
            return axis_name(cross(up, right)), "the way the subject faces"
        feet = markers.positions[:, low_markers(markers, up)]
        if (swing := swing_direction(feet, markers.rate, up)) is not None:
            return axis_name(swing), "the swing of the feet"
    return "+Y" if up[0] else "+X", "custom, as nothing shows it"


def to_opensim_axes(
    capture: Capture, notes: Notes, up: str | None = None, forward: str | None = None
) -> Capture:
    """The capture with X forward, Y up and Z right. It is turned about the lab's origin."""
    name = capture.path.name
    if up is None:
        up, reason = find_up(capture)
        notes.record(f"{name}: up is {up}, by {reason} (--up)")
    y = axis_vector(up)
    if forward is None:
        forward, reason = find_forward(capture.markers, y)
        notes.record(f"{name}: forward is {forward}, by {reason} (--forward)")
    x = axis_vector(forward)
    if x @ y:
        raise InputError(f"forward, {forward}, must be across up, {up}", capture.path)
    frame = np.eye(4)
    frame[:3, :3] = x, y, cross(x, y)

    def rotate_points(points: Array | None) -> Array | None:
        return None if points is None else points @ frame[:3, :3].T

    markers = capture.markers
    plates = [
        replace(
            p,
            wrench=transform_wrench(frame, p.wrench),
            corners=rotate_points(p.corners),
            surface=rotate_points(p.surface),
        )
        for p in capture.plates
    ]
    return replace(
        capture,
        markers=markers and replace(markers, positions=markers.positions @ frame[:3, :3].T),
        plates=tuple(plates),
        up="+Y",
        in_opensim_axes=True,
    )
