"""A C3D file's parameter section, and the encodings of its numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array

WORD = 2**16
_PLATFORM = re.compile(r"FORCE[_ ]?PLATE?(FORM)?S?")
# A list of strings, or an array whose axes are the file's in reverse: the first index is last.
Value = list[str] | Array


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


@dataclass(frozen=True)
class Parameters:
    """Values by "GROUP:NAME". If `damaged`, only those before the damage were read."""

    values: Mapping[str, Value]
    damaged: bool = False
    descriptions: Mapping[str, str] = field(default_factory=dict)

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
        return np.concatenate(
            [[], *(p.ravel() for p in self._parts(key) if not isinstance(p, list))]
        )

    def number(self, key: str, default: float = 0.0) -> float:
        values = self.numbers(key)
        return float(values[0]) if len(values) and np.isfinite(values[0]) else default

    def count(self, key: str) -> int:
        """Counts above 32767 are stored as negative integers, and two words make a long one."""
        words = [
            int(w) + WORD * (w < 0)
            for w in np.nan_to_num(self.numbers(key)[:2], posinf=0, neginf=0)
        ]
        return sum(word * WORD**place for place, word in enumerate(words))

    def table(self, key: str) -> Array:
        """A parameter of numbers with its dimensions; empty if there is none."""
        value = self.values.get(key, [])
        return np.empty(0) if isinstance(value, list) else value


def read_parameters(data: bytes, start: int, encoding: Encoding) -> Parameters:
    groups: dict[int, str] = {}
    records: list[tuple[int, str, Value, str]] = []
    offset, damaged = start + 4, False
    while offset + 4 <= len(data) and data[offset] and data[offset + 1]:
        size, group = np.frombuffer(data, np.int8, 2, offset).tolist()
        body = offset + 2 + abs(size)
        name = decode_string(data[offset + 2 : body]).upper()
        try:
            step = int(encoding.integers(data[body : body + 2])[0]) % WORD
            if not name.isprintable():
                break  # The last link may lead into the frames.
            if group < 0:
                # Some writers misspell this group.
                groups.setdefault(-group, "FORCE_PLATFORM" if _PLATFORM.fullmatch(name) else name)
            else:
                value, end = _read_value(data, body + 2, encoding)
                records.append(
                    (
                        group,
                        name,
                        value,
                        decode_string(data[end + 1 : end + 1 + sum(data[end : end + 1])]),
                    )
                )
        except (ValueError, IndexError):
            damaged = True
            break
        if not step:
            break
        offset = body + step
    keyed = {
        f"{groups.get(group)}:{name}": (x, description)
        for group, name, x, description in reversed(records)
    }
    values = {key: value for key, (value, _) in keyed.items()}
    return Parameters(
        values, damaged, {key: description for key, (_, description) in keyed.items()}
    )


def decode_string(data: bytes) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode().strip()
    except UnicodeError:
        return data.decode("cp1252", "replace").strip()


def _read_value(data: bytes, offset: int, encoding: Encoding) -> tuple[Value, int]:
    """The value that starts `offset`, and where it ends."""
    kind, rank = int(np.frombuffer(data, np.int8, 1, offset)[0]), data[offset + 1]
    shape, start = list(data[offset + 2 : offset + 2 + rank]), offset + 2 + rank
    end = start + abs(kind) * prod(shape)
    if kind not in (-1, 1, 2, 4) or rank > 7 or end > len(data):
        raise ValueError
    raw = data[start:end]
    if kind == -1:
        width = shape[0] if shape else 1
        return [decode_string(raw[i : i + width]) for i in range(0, len(raw), width or 1)], end
    if kind == 4:  # Through the shortest decimal, so that 59.94 stays 59.94.
        numbers = encoding.floats(raw).astype(str).astype(float)
    else:
        numbers = (encoding.integers(raw) if kind == 2 else np.frombuffer(raw, np.uint8)).astype(
            float
        )
    return numbers.reshape(shape[::-1]), end
