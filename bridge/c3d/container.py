"""A C3D file's three sections: header, parameters and frames.

Header and parameters repeat one another, and real files get either wrong. Whichever layout fits the
file's size is believed, and nothing is allocated before that is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from natgait.bridge.c3d.parameters import WORD, Encoding, Parameters, decode_string, read_parameters
from natgait.core.errors import InputError

BLOCK = 512
PROCESSORS = {84: "Intel", 85: "DEC", 86: "MIPS"}
# A rate (Hz) above this is taken for damage; chosen far above any instrument's.
_MAX_RATE = 1e7
# Rates within this fraction agree, as 59.94 and 60 Hz do.
_RATE_TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class Container:
    """`points` (frames, points, 4) and `analogs` (samples, channels) are as stored, unscaled.

    `rotations` (samples, segments, 17) are 4x4 poses by columns, each with its reliability.
    """

    encoding: Encoding
    parameters: Parameters
    points: NDArray[Any]
    analogs: NDArray[Any]
    scale: float
    rate: float
    first_frame: int
    header_events: Sequence[tuple[float, str]] = ()
    repairs: Sequence[str] = ()
    inconsistencies: Sequence[str] = ()
    rotations: NDArray[Any] | None = None


class _Layout(NamedTuple):
    """How many points and analog samples a frame holds, and how many frames there are."""

    points: int
    samples: int
    frames: int

    @property
    def numbers(self) -> int:
        return 4 * self.points + self.samples


def read_container(data: bytes) -> Container:
    start = (data[0] - 1) * BLOCK
    if len(data) < 2 or data[1] != 0x50 or start < 0:
        raise InputError("is not a C3D file")
    if len(data) < max(start + 4, BLOCK):
        raise InputError(f"is cut short within its header, after {len(data)} bytes")
    encoding = Encoding(PROCESSORS.get(data[start + 3], "Intel"))
    header_words = (encoding.integers(data[:BLOCK]).astype(int) % WORD).tolist()
    scale, rate = (float(str(encoding.floats(data[at : at + 4])[0])) for at in (12, 20))
    params = read_parameters(data, start, encoding)
    offset = ((header_words[8] or params.count("POINT:DATA_START")) - 1) * BLOCK
    if not start < offset <= len(data):
        raise InputError(
            f"is cut short or damaged before its first frame: it has {len(data)} bytes"
        )
    repairs, inconsistencies = (
        [],
        ["has damaged parameters, and only the first are read"] * params.damaged,
    )
    # A float file's header may hold a placeholder, so the sign of either scale marks floats.
    stated = params.number("POINT:SCALE")
    scale = stated if stated and (stated < 0) == (scale < 0) else scale or stated
    channels = params.count("ANALOG:USED")
    rate = _frame_rate(rate, params, header_words[2] / channels if channels else 0, inconsistencies)
    if not (0 < rate < _MAX_RATE and np.isfinite(scale)):
        raise InputError("has no valid frame rate or scale")

    # Segments' rotations may follow the frames.
    rotations = (params.count("ROTATION:DATA_START") - 1) * BLOCK
    has_rotations = offset <= rotations <= len(data) and params.count("ROTATION:USED") > 0
    body, width = (
        memoryview(data)[offset : rotations if has_rotations else None],
        4 if scale < 0 else 2,
    )
    layout = _choose_layout(header_words, params, rate, len(body), width, has_rotations)
    points, samples, frames = layout
    if layout.numbers:
        frames = _readable_frames(
            body,
            width * layout.numbers,
            frames,
            header_words[4] == WORD - 1,
            _stated_frame_counts(header_words, params),
            inconsistencies,
        )
    if points != params.count("POINT:USED"):
        repairs.append(
            f"POINT:USED is {params.count('POINT:USED')}; the header's {points} points are read"
        )
    if samples and (not channels or samples % channels):
        channels = (
            samples // header_words[9]
            if header_words[9] and not samples % header_words[9]
            else samples
        )
        repairs.append(f"ANALOG:USED does not fit the header; {channels} channels are read")

    raw = body[: frames * width * layout.numbers]
    table = encoding.floats(raw) if scale < 0 else encoding.integers(raw)
    table = table.reshape(frames, layout.numbers)
    times = encoding.floats(data[304:376]).astype(str).astype(float)
    events = [
        (float(times[i]), decode_string(data[396 + 4 * i : 400 + 4 * i]))
        for i in range(header_words[150] if header_words[150] <= 18 else 0)
    ]
    first = params.count("TRIAL:ACTUAL_START_FIELD")
    poses = None
    if has_rotations:
        count = round(frames * _rotations_per_frame(params, rate, inconsistencies))
        poses = _read_rotations(memoryview(data)[rotations:], params, encoding, count)
    return Container(
        encoding,
        params,
        table[:, : 4 * points].reshape(frames, points, 4),
        table[:, 4 * points :].reshape(-1, channels) if samples else np.empty((0, 0)),
        scale,
        rate,
        first if first >= WORD - 1 else max(header_words[3], 1),
        events,
        repairs,
        inconsistencies,
        poses,
    )


def _frame_rate(
    header: float, params: Parameters, samples_per_frame: float, inconsistencies: list[str]
) -> float:
    """The frame rate (Hz). Where the file states two, the one that fits its analog rate is used."""
    stated, analog = params.number("POINT:RATE") or header, params.number("ANALOG:RATE")
    by_analog = analog / samples_per_frame if samples_per_frame and analog > 0 else None
    rates = {"POINT:RATE": stated, "header": header, "analog rate": by_analog}
    known = {source: rate for source, rate in rates.items() if rate and 0 < rate < _MAX_RATE}

    def votes(rate: float) -> int:
        return sum(abs(other / rate - 1) < _RATE_TOLERANCE for other in known.values())

    best = max(known.values(), key=votes, default=stated)
    if known and votes(best) < len(known):
        each = ", ".join(f"{rate:g} Hz by its {source}" for source, rate in known.items())
        inconsistencies.append(f"disagrees on its frame rate: {each}; {best:g} Hz is used")
    return best


def _stated_frame_counts(header_words: list[int], params: Parameters) -> list[int]:
    """Each count of the frames that the file states."""
    first, last = params.count("TRIAL:ACTUAL_START_FIELD"), params.count("TRIAL:ACTUAL_END_FIELD")
    counts = [
        header_words[4] - header_words[3] + 1,
        params.count("POINT:FRAMES"),
        last - first + 1 if last else 0,
        params.count("POINT:LONG_FRAMES"),
        (header_words[4] - header_words[3] + 1) % WORD,
    ]
    return [count for count in counts if count > 0]


def _choose_layout(
    header_words: list[int],
    params: Parameters,
    rate: float,
    size: int,
    width: int,
    may_be_empty: bool,
) -> _Layout:
    """The layout that fills the `size` bytes of the frames, or else the header's."""
    samples_per_frame = round(min(params.number("ANALOG:RATE") / rate, WORD)) or header_words[9]
    stated = (
        (header_words[1], params.count("POINT:USED")),
        (header_words[2], params.count("ANALOG:USED") * samples_per_frame),
    )
    layouts = [
        _Layout(*sizes)
        for sizes in product(*stated, _stated_frame_counts(header_words, params))
        if sizes[1] >= 0
    ]
    if not (layouts := [layout for layout in layouts if layout.numbers or may_be_empty]):
        raise InputError("holds no frames")
    filling = (x for x in layouts if 0 <= size - width * x.numbers * x.frames <= BLOCK)
    return next(filling, layouts[0])


def _readable_frames(
    body: memoryview,
    frame_bytes: int,
    declared: int,
    is_count_at_limit: bool,
    counts: list[int],
    inconsistencies: list[str],
) -> int:
    """How many frames to read. `is_count_at_limit` says that the header's 16-bit count is full."""
    capacity = len(body) // frame_bytes
    written = len(bytes(body).rstrip(b"\0"))
    frames, unread = declared, written > declared * frame_bytes + BLOCK
    if is_count_at_limit and len(body) > declared * frame_bytes + BLOCK:
        longest = max(counts)
        # A count that the file is far too small for is damage, and no measure of what is missing.
        frames = longest if declared < longest < 100 * capacity else -(-written // frame_bytes)
    elif unread:  # Another of the counts may be right, or 16 bits may have wrapped.
        wrapped = declared + (capacity - declared) // WORD * WORD
        frames = max(count for count in (*counts, wrapped) if count <= capacity)
        if frames not in counts:
            inconsistencies.append(
                f"counts {declared} frames in 16 bits; by its size, {frames} are read"
            )
    if frames > capacity:
        shortfall = f"holds {capacity} of the {frames} frames that its header declares"
        if written > capacity * frame_bytes or not capacity or len(body) % frame_bytes >= BLOCK:
            raise InputError(f"is cut short: it {shortfall}")
        inconsistencies.append(f"{shortfall}; it may have been cut short")
        frames = capacity
    elif written > frames * frame_bytes + BLOCK and (more := capacity - frames):
        inconsistencies.append(
            f"has data for {more} more frames than the {frames} it declares, unread"
        )
    # A recorded frame may well end in zeros, but a frame of only zeros is padding.
    recorded = -(-written // frame_bytes)
    if 0 < recorded < frames:
        inconsistencies.append(
            f"has only zeros in its last {frames - recorded} frames, which are left out"
        )
    return min(frames, recorded or frames)


def _rotations_per_frame(params: Parameters, rate: float, inconsistencies: list[str]) -> float:
    """A file gives ROTATION:RATIO, or ROTATION:RATE (Hz), or both."""
    ratio, stated = params.count("ROTATION:RATIO"), params.number("ROTATION:RATE")
    by_rate = stated / rate if 0 < stated < _MAX_RATE else 0.0
    if ratio > 0 and by_rate and abs(by_rate / ratio - 1) > _RATE_TOLERANCE:
        inconsistencies.append(
            f"disagrees on its rotations' rate: {stated:g} Hz by ROTATION:RATE, and "
            f"{ratio * rate:g} Hz by ROTATION:RATIO, which is used"
        )
    return ratio if ratio > 0 else by_rate or 1.0


def _read_rotations(
    raw: memoryview, params: Parameters, encoding: Encoding, samples: int
) -> NDArray[Any]:
    count = params.count("ROTATION:USED")
    size = 4 * 17 * count * samples
    if len(raw) < size:
        raise InputError("is cut short within its segments' rotations")
    return encoding.floats(raw[:size]).reshape(samples, count, 17)
