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

from natgait.bridge.c3d.parameters import WORD, Encoding, Parameters, read_parameters, text_of
from natgait.core.errors import InputError

BLOCK = 512
PROCESSORS = {84: "Intel", 85: "DEC", 86: "MIPS"}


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
    doubts: Sequence[str] = ()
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
    word = (encoding.integers(data[:BLOCK]).astype(int) % WORD).tolist()
    scale, rate = (float(str(encoding.floats(data[at : at + 4])[0])) for at in (12, 20))
    p = read_parameters(data, start, encoding)
    offset = ((word[8] or p.count("POINT:DATA_START")) - 1) * BLOCK
    if not start < offset <= len(data):
        raise InputError(
            f"is cut short or damaged before its first frame: it has {len(data)} bytes"
        )
    repairs, doubts = [], ["has damaged parameters, and only the first are read"] * p.damaged
    # A float file's header may hold a placeholder, so the sign of either scale marks floats.
    stated = p.number("POINT:SCALE")
    scale = stated if stated and (stated < 0) == (scale < 0) else scale or stated
    channels = p.count("ANALOG:USED")
    rate = _rate(rate, p, word[2] / channels if channels else 0, doubts)
    if not (0 < rate < 1e7 and np.isfinite(scale)):
        raise InputError("has no valid frame rate or scale")

    # Segments' rotations may follow the frames.
    rotations = (p.count("ROTATION:DATA_START") - 1) * BLOCK
    has_rotations = offset <= rotations <= len(data) and p.count("ROTATION:USED") > 0
    body, width = (
        memoryview(data)[offset : rotations if has_rotations else None],
        4 if scale < 0 else 2,
    )
    layout = _layout(word, p, rate, len(body), width, has_rotations)
    points, samples, frames = layout
    if layout.numbers:
        frames = _frames(
            body, width * layout.numbers, frames, word[4] == WORD - 1, _counts(word, p), doubts
        )
    if points != p.count("POINT:USED"):
        repairs.append(
            f"POINT:USED is {p.count('POINT:USED')}; the header's {points} points are read"
        )
    if samples and (not channels or samples % channels):
        channels = samples // word[9] if word[9] and not samples % word[9] else samples
        repairs.append(f"ANALOG:USED does not fit the header; {channels} channels are read")

    raw = body[: frames * width * layout.numbers]
    table = encoding.floats(raw) if scale < 0 else encoding.integers(raw)
    table = table.reshape(frames, layout.numbers)
    times = encoding.floats(data[304:376]).astype(str).astype(float)
    events = [
        (float(times[i]), text_of(data[396 + 4 * i : 400 + 4 * i]))
        for i in range(word[150] if word[150] <= 18 else 0)
    ]
    first = p.count("TRIAL:ACTUAL_START_FIELD")
    poses = None
    if has_rotations:
        count = round(frames * _rotations_per_frame(p, rate, doubts))
        poses = _rotations(memoryview(data)[rotations:], p, encoding, count)
    return Container(
        encoding,
        p,
        table[:, : 4 * points].reshape(frames, points, 4),
        table[:, 4 * points :].reshape(-1, channels) if samples else np.empty((0, 0)),
        scale,
        rate,
        first if first >= WORD - 1 else max(word[3], 1),
        events,
        repairs,
        doubts,
        poses,
    )


def _rate(header: float, p: Parameters, repeats: float, doubts: list[str]) -> float:
    """The frame rate. Where the file states two, its analog rate over `repeats` decides."""
    stated, analog = p.number("POINT:RATE") or header, p.number("ANALOG:RATE")
    by_analog = analog / repeats if repeats and analog > 0 else None
    rates = {"POINT:RATE": stated, "header": header, "analog rate": by_analog}
    known = {source: rate for source, rate in rates.items() if rate and 0 < rate < 1e7}

    def backers(rate: float) -> int:
        return sum(abs(other / rate - 1) < 2e-3 for other in known.values())

    best = max(known.values(), key=backers, default=stated)
    if known and backers(best) < len(known):
        each = ", ".join(f"{rate:g} Hz by its {source}" for source, rate in known.items())
        doubts.append(f"disagrees on its frame rate: {each}; {best:g} Hz is used")
    return best


def _counts(word: list[int], p: Parameters) -> list[int]:
    """Each count of the frames that the file states."""
    first, last = p.count("TRIAL:ACTUAL_START_FIELD"), p.count("TRIAL:ACTUAL_END_FIELD")
    counts = [
        word[4] - word[3] + 1,
        p.count("POINT:FRAMES"),
        last - first + 1 if last else 0,
        p.count("POINT:LONG_FRAMES"),
        (word[4] - word[3] + 1) % WORD,
    ]
    return [count for count in counts if count > 0]


def _layout(
    word: list[int], p: Parameters, rate: float, size: int, width: int, may_be_empty: bool
) -> _Layout:
    """The layout that fills the `size` bytes of the frames, or else the header's."""
    repeats = round(min(p.number("ANALOG:RATE") / rate, WORD)) or word[9]
    stated = (word[1], p.count("POINT:USED")), (word[2], p.count("ANALOG:USED") * repeats)
    layouts = [_Layout(*own) for own in product(*stated, _counts(word, p)) if own[1] >= 0]
    if not (layouts := [layout for layout in layouts if layout.numbers or may_be_empty]):
        raise InputError("holds no frames")
    filling = (x for x in layouts if 0 <= size - width * x.numbers * x.frames <= BLOCK)
    return next(filling, layouts[0])


def _frames(
    body: memoryview, step: int, declared: int, full: bool, counts: list[int], doubts: list[str]
) -> int:
    """How many frames of `step` bytes to read. If the header is `full`, it cannot count further."""
    room = len(body) // step
    written = len(bytes(body).rstrip(b"\0"))
    frames, unread = declared, written > declared * step + BLOCK
    if full and len(body) > declared * step + BLOCK:
        longest = max(counts)
        # A count that the file is far too small for is damage, and no measure of what is missing.
        frames = longest if declared < longest < 100 * room else -(-written // step)
    elif unread:  # Another of the counts may be right, or 16 bits may have wrapped.
        wrapped = declared + (room - declared) // WORD * WORD
        frames = max(count for count in (*counts, wrapped) if count <= room)
        if frames not in counts:
            doubts.append(f"counts {declared} frames in 16 bits; by its size, {frames} are read")
    if frames > room:
        shortfall = f"holds {room} of the {frames} frames that its header declares"
        if written > room * step or not room or len(body) % step >= BLOCK:
            raise InputError(f"is cut short: it {shortfall}")
        doubts.append(f"{shortfall}; it may have been cut short")
        frames = room
    elif written > frames * step + BLOCK and (more := room - frames):
        doubts.append(f"has data for {more} more frames than the {frames} it declares, unread")
    # A whole frame that is written ends in zeros often enough; one of nothing else is no recording.
    recorded = -(-written // step)
    if 0 < recorded < frames:
        doubts.append(f"has only zeros in its last {frames - recorded} frames, which are left out")
    return min(frames, recorded or frames)


def _rotations_per_frame(p: Parameters, rate: float, doubts: list[str]) -> float:
    """A file gives ROTATION:RATIO, or ROTATION:RATE (Hz), or both."""
    ratio, stated = p.count("ROTATION:RATIO"), p.number("ROTATION:RATE")
    by_rate = stated / rate if 0 < stated < 1e7 else 0.0
    if ratio > 0 and by_rate and abs(by_rate / ratio - 1) > 2e-3:
        doubts.append(
            f"disagrees on its rotations' rate: {stated:g} Hz by ROTATION:RATE, and "
            f"{ratio * rate:g} Hz by ROTATION:RATIO, which is used"
        )
    return ratio if ratio > 0 else by_rate or 1.0


def _rotations(raw: memoryview, p: Parameters, encoding: Encoding, samples: int) -> NDArray[Any]:
    count = p.count("ROTATION:USED")
    size = 4 * 17 * count * samples
    if len(raw) < size:
        raise InputError("is cut short within its segments' rotations")
    return encoding.floats(raw[:size]).reshape(samples, count, 17)
