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


@dataclass(frozen=True, eq=False)
class Analogs:
    table: Table
    units: list[str]


def named(labels: list[str], count: int, stem: str) -> list[str]:
    padded = [*labels, *[""] * count][:count]
    return [label or f"{stem}{index}" for index, label in enumerate(padded, 1)]


def read_analogs(file: Container, name: str, notes: Notes) -> Analogs:
    p, (samples, count) = file.parameters, file.analogs.shape
    labels = unique_names(named(p.strings("ANALOG:LABELS"), count, "Channel"))
    raw, stated = file.analogs.astype(float), p.string("ANALOG:FORMAT")
    offsets, scales = (_each(file, key, labels, name, notes) for key in ("OFFSET", "SCALE"))
    # Files older than ANALOG:FORMAT show unsigned samples by offsets near the middle of 16 bits.
    if stated.upper().startswith("UNS") or (not stated and np.any(np.abs(offsets) > 30000)):
        offsets %= 2**16
        raw = raw if file.scale < 0 else raw % 2**16
    if wrapped := [labels[column] for column in _undo_overflow(raw, p)]:
        notes.warn(
            "analog-overflow",
            f"{name}: {listing(wrapped)} overflowed 16 bits when stored; that is undone",
            "Check those forces, and lower the plate's gain for later trials",
        )
    raw -= offsets
    raw *= scales * (p.number("ANALOG:GEN_SCALE") or 1.0)
    repeats = max(samples // len(file.points), 1)
    time = ((file.first_frame - 1) * repeats + np.arange(samples)) / (file.rate * repeats)
    return Analogs(Table(time, labels, raw), [*p.strings("ANALOG:UNITS"), *[""] * count][:count])


def _plate_channels(p: Parameters, count: int) -> list[int]:
    numbers = p.numbers("FORCE_PLATFORM:CHANNEL") if p.count("FORCE_PLATFORM:USED") else ()
    return sorted({int(c) - 1 for c in numbers if 1 <= c <= count})


def _each(file: Container, key: str, labels: tuple[str, ...], name: str, notes: Notes) -> Array:
    """Each channel's SCALE or OFFSET. Floats are often stored in their units, with neither."""
    p, count, default = file.parameters, len(labels), float(key == "SCALE")
    values = p.numbers(f"ANALOG:{key}")[:count]
    matters = np.any(values != default) or (key == "SCALE" and file.scale > 0)
    if len(values) < count and matters:
        cause = f"ANALOG:{key} has {len(values)} values for {count} channels"
        if lacking := [labels[c] for c in _plate_channels(p, count) if c >= len(values)]:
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


def saturated(signal: Array, rate: float) -> Mask:
    """Where a channel sits at the end of its range.

    It then holds its largest size exactly, having come there too steeply for a smooth peak.
    """
    held = np.zeros(len(signal), bool)
    if len(signal) < 12 or not np.isfinite(signal).all() or not np.ptp(signal):
        return held
    rail = signal[np.argmax(np.abs(signal))]
    plateaus = [r for r in runs(signal == rail) if r.stop - r.start >= max(4, 0.003 * rate)]
    if not plateaus:
        return held
    # Resampled or coarse data hold other values just as long.
    level = (np.diff(signal) == 0) & (np.abs(signal[1:]) > 0.3 * abs(rail)) & (signal[1:] != rail)
    usual = max((run.stop - run.start + 1 for run in runs(level)), default=0)
    quantum = np.diff(np.unique(signal)).min()
    for run in (run for run in plateaus if run.stop - run.start > 1.5 * usual):
        reach = max(4, (run.stop - run.start) // 4)
        beside = signal[[max(run.start - reach, 0), min(run.stop + reach, len(signal)) - 1]]
        held[run] = np.abs(beside - rail).max() > max(12 * quantum, 1e-3 * abs(rail))
    return held


def _undo_overflow(raw: Array, p: Parameters) -> list[int]:
    """Mend the plates' channels that leap from one end of 16 bits to the other, and return them.

    No load changes by nearly the whole range within one sample while it stays smooth otherwise.
    """
    mended = []
    for column in _plate_channels(p, raw.shape[1]) if len(raw) > 2 else ():
        samples = raw[:, column]
        if 0.9 * 2**16 < np.ptp(samples) < 2**16:
            whole = np.unwrap(samples, period=2**16)
            if np.ptp(whole - samples) > 1 and np.abs(np.diff(whole)).max() < 2**14:
                # The trial may open on an overflow; most of it is not one.
                raw[:, column] = whole - 2**16 * np.rint(np.median(whole - samples) / 2**16)
                mended.append(column)
    return mended
