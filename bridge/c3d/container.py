"""A C3D file's three sections: header, parameters and frames.

Header and parameters repeat one another, and real files get either wrong. Whichever layout fits the
file's size is believed, and nothing is allocated before that is known.
"""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array
from natgait.core.errors import InputError

BLOCK = 512
PROCESSORS = {84: "Intel", 85: "DEC", 86: "MIPS"}
_WORD = 2**16


@dataclass(frozen=True)
class Encoding:
    processor: str

    @property
    def order(self) -> str:
        return ">" if self.processor == "MIPS" else "<"

    def integers(self, data: bytes | memoryview) -> NDArray[np.int16]:
        return np.frombuffer(data, f"{self.order}i2")

    def floats(self, data: bytes | memoryview) -> NDArray[np.float32]:
        if self.processor != "DEC":
            return np.frombuffer(data, f"{self.order}f4")
        # DEC's format is IEEE's with the two halves swapped and the exponent raised by two.
        words = np.frombuffer(data, "<u4")
        with np.errstate(all="ignore"):
            return np.asarray(((words << 16) | (words >> 16)).view("<f4") / np.float32(4))


class Parameters:
    """Values by "GROUP:NAME": a list of strings, or a flat array with the first index fastest."""

    def __init__(self, data: bytes, start: int, encoding: Encoding) -> None:
        groups: dict[int, str] = {}
        found: list[tuple[int, str, Any]] = []
        at, self.damaged = start + 4, False
        while at + 4 <= len(data) and data[at] and data[at + 1]:
            size, group = np.frombuffer(data, np.int8, 2, at).tolist()
            body = at + 2 + abs(size)
            name = _text(data[at + 2 : body]).upper()
            try:
                step = int(encoding.integers(data[body : body + 2])[0]) % _WORD
                if not name.isprintable():
                    break  # The last link may lead into the frames.
                if group < 0:
                    groups.setdefault(-group, name)
                else:
                    found.append((group, name, _value(data, body + 2, encoding)))
            except (ValueError, IndexError):
                self.damaged = True
                break
            if not step:
                break
            at = body + step
        self.values = {f"{groups.get(g)}:{name}": value for g, name, value in reversed(found)}

    def _parts(self, key: str) -> list[Any]:
        """A list longer than 255 goes on in KEY2, KEY3.."""
        parts: list[Any] = []
        while (name := f"{key}{len(parts) + 1 if parts else ''}") in self.values:
            parts.append(self.values[name])
        return parts

    def strings(self, key: str) -> list[str]:
        return [text for part in self._parts(key) if isinstance(part, list) for text in part]

    def string(self, key: str) -> str:
        return next(iter(self.strings(key)), "")

    def numbers(self, key: str) -> Array:
        return np.concatenate([[], *(p for p in self._parts(key) if not isinstance(p, list))])

    def number(self, key: str, default: float = 0.0) -> float:
        values = self.numbers(key)
        return float(values[0]) if len(values) and np.isfinite(values[0]) else default

    def count(self, key: str) -> int:
        """Counts above 32767 are stored as negative integers, and two words make a long one."""
        words = [
            int(w) + _WORD * (w < 0)
            for w in np.nan_to_num(self.numbers(key)[:2], posinf=0, neginf=0)
        ]
        return sum(word * _WORD**place for place, word in enumerate(words))


def _text(data: bytes) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode().strip()
    except UnicodeError:
        return data.decode("cp1252", "replace").strip()


def _value(data: bytes, at: int, encoding: Encoding) -> list[str] | Array:
    kind, rank = int(np.frombuffer(data, np.int8, 1, at)[0]), data[at + 1]
    shape = list(data[at + 2 : at + 2 + rank])
    size = abs(kind) * prod(shape)
    if kind not in (-1, 1, 2, 4) or at + 2 + rank + size > len(data):
        raise ValueError
    raw = data[at + 2 + rank : at + 2 + rank + size]
    if kind == -1:
        width = shape[0] if shape else 1
        return [_text(raw[i : i + width]) for i in range(0, size, width or 1)]
    if kind == 4:  # Through the shortest decimal, so that 59.94 stays 59.94.
        return encoding.floats(raw).astype(str).astype(float)
    return (encoding.integers(raw) if kind == 2 else np.frombuffer(raw, np.uint8)).astype(float)


@dataclass(frozen=True, eq=False)
class Container:
    """`points` (frames, points, 4) and `analogs` (samples, channels) are as stored, unscaled."""

    encoding: Encoding
    parameters: Parameters
    points: NDArray[Any]
    analogs: NDArray[Any]
    scale: float
    rate: float
    first_frame: int
    header_events: list[tuple[float, str]]
    repairs: list[str]
    shortfall: str


def read_container(data: bytes) -> Container:
    start = (data[0] - 1) * BLOCK
    if len(data) < 2 or data[1] != 0x50 or start < 0:
        raise InputError("is not a C3D file")
    if len(data) < max(start + 4, BLOCK):
        raise InputError(f"is cut short within its header, after {len(data)} bytes")
    encoding = Encoding(PROCESSORS.get(data[start + 3], "Intel"))
    word = (encoding.integers(data[:BLOCK]).astype(int) % _WORD).tolist()
    scale, rate = (float(str(encoding.floats(data[at : at + 4])[0])) for at in (12, 20))
    p = Parameters(data, start, encoding)
    offset = ((word[8] or p.count("POINT:DATA_START")) - 1) * BLOCK
    if not start < offset <= len(data):
        raise InputError(
            f"is cut short or damaged before its first frame: it has {len(data)} bytes"
        )
    repairs = ["its parameters are damaged, and only the first are read"] * p.damaged
    # A float file's header may hold a placeholder, so the sign of either scale marks floats.
    stated = p.number("POINT:SCALE")
    scale = stated if stated and (stated < 0) == (scale < 0) else scale or stated
    rate = p.number("POINT:RATE") or rate
    if not (0 < rate < 1e7 and np.isfinite(scale)):
        raise InputError("has no valid frame rate or scale")

    size, width = len(data) - offset, 4 if scale < 0 else 2
    channels = p.count("ANALOG:USED")
    repeats = round(min(p.number("ANALOG:RATE") / rate, _WORD)) or word[9]
    first, last = p.count("TRIAL:ACTUAL_START_FIELD"), p.count("TRIAL:ACTUAL_END_FIELD")
    counts = [
        word[4] - word[3] + 1,
        p.count("POINT:FRAMES"),
        last - first + 1 if last else 0,
        p.count("POINT:LONG_FRAMES"),
    ]
    layouts = [
        (points, samples, frames)
        for points, samples, frames in product(
            (word[1], p.count("POINT:USED")), (word[2], channels * repeats), counts
        )
        if frames > 0 and points + samples > 0 and samples >= 0
    ]
    if not layouts:
        raise InputError("holds no frames")

    def spare(layout: tuple[int, int, int]) -> int:
        return size - width * (4 * layout[0] + layout[1]) * layout[2]

    points, samples, frames = layout = next(
        (x for x in layouts if 0 <= spare(x) <= BLOCK), layouts[0]
    )
    step, shortfall = width * (4 * points + samples), ""
    if spare(layout) > BLOCK and word[4] == _WORD - 1:  # The header cannot count further.
        longest = max(counts)
        frames = longest if frames < longest <= size // step else size // step
    elif spare(layout) < 0:
        shortfall = f"holds {size // step} of the {frames} frames that its header declares"
        if any(data[len(data) - size % step :]) or size < step or size % step >= BLOCK:
            raise InputError(f"is cut short: it {shortfall}")
        frames = size // step
    if points != p.count("POINT:USED"):
        repairs.append(
            f"POINT:USED is {p.count('POINT:USED')}; the header's {points} points are read"
        )
    if samples and (not channels or samples % channels):
        channels = samples // word[9] if word[9] and not samples % word[9] else samples
        repairs.append(f"ANALOG:USED does not fit the header; {channels} channels are read")

    raw = memoryview(data)[offset : offset + frames * step]
    table = (encoding.floats(raw) if scale < 0 else encoding.integers(raw)).reshape(frames, -1)
    times = encoding.floats(data[304:376]).astype(str).astype(float)
    events = [
        (float(times[i]), _text(data[396 + 4 * i : 400 + 4 * i]))
        for i in range(word[150] if word[150] <= 18 else 0)
    ]
    return Container(
        encoding,
        p,
        table[:, : 4 * points].reshape(frames, points, 4),
        table[:, 4 * points :].reshape(-1, channels) if samples else np.empty((0, 0)),
        scale,
        rate,
        first if first >= _WORD - 1 else max(word[3], 1),
        events,
        repairs,
        shortfall,
    )
