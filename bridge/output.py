"""Writing a set of files so that all of them arrive or none does. Every writer ends here."""

import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from natgait.bridge.text import escape_surrogates
from natgait.core.errors import InputError
from natgait.core.notes import Notes

# The text by which natgait recognises the files that it wrote.
SIGNATURE = "Written by natgait"


def check_target(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse a folder that is not one, and names in it that are folders or inputs."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file; the output must be a folder", folder)
        for target in (folder / name for name in names):
            if target.is_dir():
                raise InputError("is a folder, and a file of this name is to be written", target)
            if target.exists() and any(p.exists() and target.samefile(p) for p in inputs):
                raise InputError("is an input and would be overwritten; write elsewhere", target)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", folder) from None


def is_written_by_natgait(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(4096)
    except OSError:
        return False


def backup_foreign_files(folder: Path, names: Iterable[str], notes: Notes) -> dict[str, bytes]:
    """Return backup copies, by name, of those files among `names` that natgait did not write."""
    backups = {}
    for name in names:
        with suppress(OSError):
            if not is_written_by_natgait(folder / name):
                copies = (f"{name}.bak{number or ''}" for number in count())
                backup = next(copy for copy in copies if not (folder / copy).exists())
                backups[backup] = (folder / name).read_bytes()
                notes.infer(f"the existing {name} is kept as {backup}")
    return backups


def publish(
    folder: Path,
    files: Mapping[str, str | bytes | Iterator[str]],
    inputs: Collection[Path] = (),
    stale: Collection[str] = (),
) -> None:
    """Write `files` into `folder`, and remove those named `stale`. Other files there stay.

    A new folder appears in one step. In an existing one the last of `files` is taken away first
    and put back last, so that it marks a complete set; on any failure the old files return.
    A file too large to hold in memory can be given as an iterator of its parts.
    """
    check_target(folder, files, inputs)
    existing = folder.exists()
    missing = [parent for parent in folder.absolute().parents if not parent.exists()]
    staging = (folder if existing else folder.parent) / f".natgait-{uuid.uuid4().hex[:8]}"
    try:
        for name, content in files.items():
            staged = staging / "new" / name
            staged.parent.mkdir(parents=True, exist_ok=True)
            with staged.open("wb") as file:
                for part in [content] if isinstance(content, str | bytes) else content:
                    file.write(escape_surrogates(part).encode() if isinstance(part, str) else part)
        if existing:
            _replace_files(folder, staging, list(files), stale)
        else:
            (staging / "new").rename(folder)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", folder) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for parent in missing:
            with suppress(OSError):
                parent.rmdir()  # Succeeds only where nothing was published.


def _replace_files(folder: Path, staging: Path, names: list[str], stale: Collection[str]) -> None:
    replaced = [name for name in [*reversed(names), *stale] if (folder / name).is_file()]
    moves = [(folder / name, staging / "old" / name) for name in replaced]
    moves += [(staging / "new" / name, folder / name) for name in names]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
