"""What natgait's small TOML files share: a format's name and version, and known keys."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from natgait.bridge.text import read_text
from natgait.core.errors import InputError, listing

BACKSLASHES = "a path with backslashes needs 'single quotes'"


def read_versioned(path: Path, name: str, version: int) -> dict[str, Any]:
    """The file's content without those two keys. A file that leaves them out is of version 1."""
    try:
        content = tomllib.loads(text := read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"is not TOML: {error}" + f"; {BACKSLASHES}" * ("\\" in text), path
        ) from None
    if (stated_format := content.pop("format", name)) != name:
        raise InputError(f"is a {stated_format!r} file, not a '{name}' file", path)
    stated = content.pop("format_version", 1)
    if type(stated) is not int or stated < 1:
        raise InputError("its format_version must be a whole number from 1", path)
    if stated > version:
        raise InputError(f"has format version {stated}; a later natgait is needed", path)
    if not content:
        raise InputError("is empty", path)
    return content


def require_keys(table: Any, allowed: Collection[str], where: str) -> None:
    """Refuse a misspelt key, which would otherwise be ignored in silence."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table")
    if unknown := [key for key in table if key not in allowed]:
        raise InputError(
            f"{where} has the unknown key '{unknown[0]}'; known: {listing(allowed, 30)}"
        )
