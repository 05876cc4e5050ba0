"""A C3D file's analog channels, in their units, and what is wrong with them."""

from dataclasses import dataclass

import numpy as np

from natgait.bridge.c3d.container import Container
from natgait.bridge.c3d.parameters import Parameters
from natgait.core.arrays import Array, Mask, runs
from natgait.core.capture import unique_names
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table

# An offset (counts) above this is near 2**15, the zero of unsigned 16-bit samples.
_MIN_UNSIGNED_OFFSET = 30000
# A saturated channel is constant for at least this long (s); chosen so that a peak's few equal
# samples do not count.
_MIN_PLATEAU = 0.003


@dataclass(frozen=True, eq=False)
class Analogs:
    table: Table
    units: list[str]


def pad_labels(labels: list[str], count: int, stem: str) -> list[str]:
    padded = [*labels, *[""] * count][:count]
    return [label or f"{stem}{index}" for index, label in enumerate(padded, 1)]


def read_analogs(file: Container, name: str, notes: Notes) -> Analogs:
    params, (samples, count) = file.parameters, file.analogs.shape
    labels = unique_names(pad_labels(params.strings("ANALOG:LABELS"), count, "Channel"))
    raw, number_format = file.analogs.astype(float), params.string("ANALOG:FORMAT")
    offsets, scales = (
        _channel_parameter(file, key, labels, name, notes) for key in ("OFFSET", "SCALE")
    )
    # Files older than ANALOG:FORMAT show unsigned samples by offsets near the middle of 16 bits.
    if number_format.upper().startswith("UNS") or (
        not number_format and np.any(np.abs(offsets) > _MIN_UNSIGNED_OFFSET)
    ):
        offsets %= 2**16
        raw = raw if file.scale < 0 else raw % 2**16
    if wrapped := [labels[column] for column in _undo_overflow(raw, params)]:
        notes.warn(
            "analog-overflow",
            f"{name}: {listing(wrapped)} overflowed 16 bits when stored; that is undone",
            "Check those forces, and lower the plate's gain for later trials",
        )
    raw -= offsets
    raw *= scales * (params.number("ANALOG:GEN_SCALE") or 1.0)
    samples_per_frame = max(samples // len(file.points), 1)
    time = ((file.first_frame - 1) * samples_per_frame + np.arange(samples)) / (
        file.rate * samples_per_frame
    )
    return Analogs(
        Table(time, labels, raw), [*params.strings("ANALOG:UNITS"), *[""] * count][:count]
    )


def _plate_channels(params: Parameters, count: int) -> list[int]:
    numbers = (
        params.numbers("FORCE_PLATFORM:CHANNEL") if params.count("FORCE_PLATFORM:USED") else ()
    )
    return sorted({int(c) - 1 for c in numbers if 1 <= c <= count})


def _channel_parameter(
    file: Container, key: str, labels: tuple[str, ...], name: str, notes: Notes
) -> Array:
    """Each channel's SCALE or OFFSET. Floats are often stored in their units, with neither."""
    params, count, default = file.parameters, len(labels), float(key == "SCALE")
    values = params.numbers(f"ANALOG:{key}")[:count]
    matters = np.any(values != default) or (key == "SCALE" and file.scale > 0)
    if len(values) < count and matters:
        cause = f"ANALOG:{key} has {len(values)} values for {count} channels"
        if lacking := [labels[c] for c in _plate_channels(params, count) if c >= len(values)]:
            raise InputError(
                f"{cause}, so the plates' {listing(lacking, 3)} have no known size; export the "
                "file again"
            )
        notes.warn(
            "analog-unscaled",
            f"{name}: {cause}, so {listing(labels[len(values) :], 3)} are left as stored",
            "Do not rely on their size",
        )
    return np.concatenate([values, np.full(count - len(values), default)])


def saturation_mask(signal: Array, rate: float) -> Mask:
    """Mark the samples at which a channel is at the end of its range.

    It then holds its largest magnitude exactly, and arrives there too steeply for a smooth peak.
    """
    is_saturated = np.zeros(len(signal), bool)
    if len(signal) < 12 or not np.isfinite(signal).all() or not np.ptp(signal):
        return is_saturated
    limit = signal[np.argmax(np.abs(signal))]
    plateaus = [r for r in runs(signal == limit) if r.stop - r.start >= max(4, _MIN_PLATEAU * rate)]
    if not plateaus:
        return is_saturated
    # Resampled or coarse data hold other values just as long.
    is_flat = (
        (np.diff(signal) == 0) & (np.abs(signal[1:]) > 0.3 * abs(limit)) & (signal[1:] != limit)
    )
    longest_flat = max((run.stop - run.start + 1 for run in runs(is_flat)), default=0)
    quantum = np.diff(np.unique(signal)).min()
    for run in (run for run in plateaus if run.stop - run.start > 1.5 * longest_flat):
        margin = max(4, (run.stop - run.start) // 4)
        neighbours = signal[[max(run.start - margin, 0), min(run.stop + margin, len(signal)) - 1]]
        is_saturated[run] = np.abs(neighbours - limit).max() > max(12 * quantum, 1e-3 * abs(limit))
    return is_saturated


def _undo_overflow(raw: Array, params: Parameters) -> list[int]:
    """Unwrap, in place, the plates' channels that overflowed 16 bits, and return their indices.

    No load changes by nearly the whole range within one sample while it stays smooth otherwise.
    """
    columns = []
    for column in _plate_channels(params, raw.shape[1]) if len(raw) > 2 else ():
        samples = raw[:, column]
        if 0.9 * 2**16 < np.ptp(samples) < 2**16:
            unwrapped = np.unwrap(samples, period=2**16)
            if np.ptp(unwrapped - samples) > 1 and np.abs(np.diff(unwrapped)).max() < 2**14:
                # The first sample may have overflowed, so the majority of samples sets the offset.
                raw[:, column] = unwrapped - 2**16 * np.rint(np.median(unwrapped - samples) / 2**16)
                columns.append(column)
    return columns
