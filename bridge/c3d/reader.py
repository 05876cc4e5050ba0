"""Reading a C3D file into a Capture."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait.bridge.c3d.analogs import pad_labels, read_analogs
from natgait.bridge.c3d.container import Container, read_container
from natgait.bridge.c3d.platforms import read_plates
from natgait.bridge.c3d.subject import read_subject
from natgait.bridge.text import read_bytes
from natgait.core.arrays import Array, Mask, norm
from natgait.core.capture import Capture, Event, Markers, Segments
from natgait.core.errors import blame
from natgait.core.notes import Notes
from natgait.core.units import METRES, length_unit, marker_unit

_COMPUTED_GROUPS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
# For files that have lost those lists on their way through another program.
_COMPUTED_NAME = re.compile(r"[a-z_](Angles?|Force|Moment|Power)$|NormalisedGRF$")


def read_c3d(path: Path, notes: Notes, units: str | None = None) -> Capture:
    """`units` overrules the file's unit of length."""
    with blame(path), np.errstate(invalid="ignore", over="ignore"):
        file = read_container(read_bytes(path))
    return container_to_capture(file, path, notes, units)


def container_to_capture(file: Container, path: Path, notes: Notes, units: str | None) -> Capture:
    params = file.parameters
    with blame(path), np.errstate(invalid="ignore", over="ignore"):
        for repair in file.repairs:
            notes.infer(f"{path.name}: {repair}")
        for inconsistency in file.inconsistencies:
            notes.warn(
                "c3d-inconsistent",
                f"{path.name} {inconsistency}",
                "Compare it with the recording, or export it again",
            )
        markers, computed, unit = _read_points(file, units, path.name, notes)
        channels = read_analogs(file, path.name, notes)
        plates, used = read_plates(params, channels, METRES[unit], file.rate, path.name, notes)
    analogs, analog_units = channels.table, channels.units
    feet = params.strings("NATGAIT:FEET")
    others = [index for index in range(len(analogs.labels)) if index not in used]
    storage = "float" if file.scale < 0 else "integer"
    return Capture(
        path,
        f"C3D ({file.encoding.processor}, {storage})",
        markers,
        tuple(
            replace(x, foot=side)
            for x, side in zip(plates, feet + [""] * len(plates), strict=False)
        ),
        analogs.columns(others) if others else None,
        tuple(analog_units[index] for index in others),
        computed,
        _read_events(file),
        read_subject(params, path.name, notes),
        unit,
        params.string("POINT:Y_SCREEN").upper(),
        bool(params.number("NATGAIT:OPENSIM_AXES")),
        segments=_read_segments(file, METRES[unit]),
    )


def _read_segments(file: Container, metres: float) -> Segments | None:
    if file.rotations is None or not len(stored := file.rotations.astype(float)):
        return None
    poses = stored[:, :, :16].reshape(*stored.shape[:2], 4, 4).mT
    poses[:, :, :3, 3] *= metres
    poses[(stored[:, :, 16] < 0) | ~np.isfinite(stored).all(axis=2)] = np.nan
    rate = file.rate * len(stored) / len(file.points)
    time = (file.first_frame - 1) / file.rate + np.arange(len(stored)) / rate
    labels = pad_labels(file.parameters.strings("ROTATION:LABELS"), stored.shape[1], "Segment")
    return Segments(time, dict(zip(labels, poses.swapaxes(0, 1), strict=True)), rate)


def _read_points(
    file: Container, units: str | None, name: str, notes: Notes
) -> tuple[Markers | None, Markers | None, str]:
    params, (frames, count, _) = file.parameters, file.points.shape
    labels = pad_labels(params.strings("POINT:LABELS"), count, "Point")
    groups = {*_COMPUTED_GROUPS, *params.strings("POINT:TYPE_GROUPS")[::2]} - {"MODELED_MARKERS"}
    listed = {label for group in groups for label in params.strings(f"POINT:{group}")}
    # Vicon's models store a segment's origin and axes as four points: PELO, PELA, PELL, PELP in
    # Plug-in Gait, and LFOF0 to LFOF3 in the Oxford foot.
    for size, ends in ((3, "OALP"), (4, "0123")):
        stems = {label[:-1] for label in labels if len(label.rpartition(":")[2]) == size + 1}
        for axes in ({stem + end for end in ends} for stem in stems):
            if axes <= set(labels) and _is_segment_frame(file, [labels.index(x) for x in axes]):
                listed |= axes
    is_computed = np.array([x in listed or bool(_COMPUTED_NAME.search(x)) for x in labels], bool)
    time = (file.first_frame - 1 + np.arange(frames)) / file.rate

    def values(selection: Mask) -> Array:
        stored = file.points[:, selection]
        scaled = stored[:, :, :3].astype(float) * (1.0 if file.scale < 0 else file.scale)
        scaled[stored[:, :, 3] < 0] = np.nan  # A negative residual marks a gap.
        return np.asarray(scaled)

    def markers(selection: Mask, positions: Array) -> Markers | None:
        names = [label for label, kept in zip(labels, selection, strict=True) if kept]
        if len(set(names)) < len(names):
            notes.warn(
                "duplicate-labels",
                f"{name}: points share labels; of each, all but the one seen longest get _2, _3..",
                "Relabel them, or choose with --map",
            )
        return Markers.of(time, names, positions, file.rate) if names else None

    positions, stated = values(~is_computed), params.string("POINT:UNITS")
    if not positions.size:  # Only the plates' corners can show the unit.
        corners = params.numbers("FORCE_PLATFORM:CORNERS")[:12]
        positions = corners[: len(corners) // 3 * 3].reshape(1, len(corners) // 3, 3)
    unit = (
        marker_unit(positions, stated, units, name, notes)
        if positions.any()
        else length_unit(units or stated) or "mm"
    )
    real = markers(~is_computed, positions * METRES[unit])
    return real, markers(is_computed, values(is_computed)), unit


def _is_segment_frame(file: Container, selection: list[int]) -> bool:
    """Whether four points are an origin and three perpendicular axes, as no real markers are."""
    stored = file.points[:: max(1, len(file.points) // 50), selection].astype(float)
    points = stored[(stored[:, :, 3] >= 0).all(axis=1) & stored[:, :, :3].any(axis=(1, 2)), :, :3]
    for origin in range(4):
        axes = np.delete(points - points[:, origin : origin + 1], origin, axis=1)
        lengths = np.maximum(norm(axes), 1e-12)
        axes /= lengths[..., None]
        cosines = np.abs(np.sum(axes * np.roll(axes, 1, axis=1), axis=2)).max(axis=1)
        equal = np.ptp(lengths, axis=1) < 0.005 * lengths.max(axis=1)
        is_skewed = cosines > np.where(equal, 0.25, 0.02)  # A foot's axes are not quite square.
        if is_skewed.sum() <= len(is_skewed) / 2:
            return True
    return False


def _read_events(file: Container) -> tuple[Event, ...]:
    params = file.parameters
    stamps = params.numbers("EVENT:TIMES")
    times = stamps[: len(stamps) // 2 * 2].reshape(-1, 2) @ (60.0, 1.0)
    times = times[: int(params.number("EVENT:USED", len(times)))]
    labels, contexts = (
        [*params.strings(f"EVENT:{k}"), *[""] * len(times)] for k in ("LABELS", "CONTEXTS")
    )
    events = [Event(*event) for event in zip(times.tolist(), labels, contexts, strict=False)]
    events += [Event(time, label) for time, label in file.header_events]
    return tuple(sorted(event for event in events if np.isfinite(event.time)))
