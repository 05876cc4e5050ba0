"""Finding files, and text in and out of them. Every reader goes through here.

A file does not say which code page it is in. One that is not UTF-8 is read in the computer's own,
or else the Western one, so Chinese, Japanese or Cyrillic names may look garbled. They still match
the model, a marker set or `--map` if they have the very bytes of a name there in one of Windows'
code pages. Those that match nothing are listed in a warning. In a file's own name, a byte that is
not UTF-8 is shown in the manner of `%E9`.
"""

import codecs
import json
import locale
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from natgait.core.errors import InputError
from natgait.core.notes import Notes

# A ten-minute capture of 100 channels at 2 kHz is about 1.5 GB of text.
MAX_BYTES = 4 * 2**30

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_STRING_OR_NOT_FINITE = re.compile(f"({_JSON_STRING.pattern})|NaN|-?Infinity")

# Python holds each byte of a file's name that is not UTF-8 as a lone surrogate.
_SURROGATE = re.compile("[\ud800-\udfff]")


def escape_surrogates(text: str) -> str:
    """Make text encodable. A byte of a file's name that is not UTF-8 becomes, say, %E9.

    Unlike a backslash, a percent sign means nothing in JSON, TOML, XML or a Windows file name.
    """
    if text.isascii():
        return text

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"%{code - 0xDC00:02X}" if 0xDC80 <= code <= 0xDCFF else f"%u{code:04X}"

    return _SURROGATE.sub(escape, text)


def read_bytes(path: Path) -> bytes:
    """The whole of a regular file that is neither empty nor beyond the size limit."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("is a folder, not a file" if path.is_dir() else "is not a file", path)
        if size > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES // 2**30} GB", path)
        if size == 0:
            raise InputError("the file is empty", path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from None


def read_text(path: Path, notes: Notes | None = None) -> str:
    return decode(read_bytes(path), path, notes)


def decode(data: bytes, path: Path, notes: Notes | None = None) -> str:
    """Text with \\n line ends, whatever encoding and line ends the file has."""
    for encoding in _candidate_encodings(data):
        try:
            text = data.decode(encoding)
            break
        except (UnicodeError, LookupError):
            continue
    else:
        raise InputError("the text is cut short or is not in the encoding it is marked with", path)
    if notes and not encoding.startswith("utf"):
        notes.infer(f"{path.name} is not UTF-8; its names are read as {encoding}")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not a text file", path)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _candidate_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding, "cp1252"] if encoding == "utf-8-sig" else [encoding]
    head = data[:64]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) // 4:
            return [encoding]
    # Declarations are often wrong, while text that decodes as UTF-8 is all but never anything else.
    declared = _XML_ENCODING.search(data[:200])
    named = [declared[1].decode()] if declared and b"utf" not in declared[1].lower() else []
    return ["utf-8", *named, locale.getencoding().lower(), "cp1252", "latin-1"]


def locate(reference: str, owner: Path, what: str, notes: Notes, *also: Path) -> Path:
    """The file that the file `owner` refers to, sought beside it and then in the folders `also`.

    Paths written on another computer are common, so backslashes count as separators, letter case
    may differ, and a file of the right name beside `owner` stands in for a path that leads nowhere.
    """
    written = Path(reference.strip('"').replace("\\", "/"))
    folders = [owner.parent, *also]
    for folder in folders:
        if os.path.isfile(folder / written):  # noqa: PTH113 (Path.is_file can raise)
            return folder / written
    for candidate in [*(folder / written for folder in folders), owner.parent / written.name]:
        if match := _find_ignoring_case(candidate):
            notes.infer(f"{owner.name} names the {what} '{reference}'; using {match}")
            return match
    raise InputError(f"the {what} '{reference}' does not exist", owner)


def _find_ignoring_case(path: Path) -> Path | None:
    try:
        candidates = [
            p for p in path.parent.iterdir() if _fold_case(p.name) == _fold_case(path.name)
        ]
    except OSError:
        return None
    matches = [p for p in candidates if p.name == path.name] or candidates
    return matches[0] if len(matches) == 1 and matches[0].is_file() else None


def _fold_case(name: str) -> str:
    return escape_surrogates(name).lower()


def json_text(value: Any, indent: int | None = 1) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    if indent is None:  # A page's data are long, and orjson writes them ten times as quickly.
        with suppress(TypeError):  # It refuses a lone surrogate, which is mended below.
            return orjson.dumps(value, default=_as_builtin).decode() + "\n"
    text = json.dumps(value, indent=indent, default=dict)
    if "\\ud" in text:  # Strict readers refuse a lone surrogate.
        text = _JSON_STRING.sub(
            lambda match: json.dumps(escape_surrogates(json.loads(match[0]))), text
        )
    if "NaN" in text or "Infinity" in text:
        text = _STRING_OR_NOT_FINITE.sub(lambda match: match[1] or "null", text)
    return text + "\n"


def _as_builtin(value: Any) -> Any:
    """What orjson does not know: a named tuple, numpy's float, or a mapping."""
    if isinstance(value, tuple):
        return list(value)
    return float(value) if isinstance(value, float) else dict(value)
