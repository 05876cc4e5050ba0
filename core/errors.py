"""The errors and warnings that natgait gives to its users."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike

PathArg = str | PathLike[str]


class InputError(ValueError):
    """Input that natgait cannot use. The message is one line: the file, then the cause."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None) -> None:
        self.cause = " ".join(cause.split())
        self.file = file
        super().__init__(self.cause if file is None else f"{file}: {self.cause}")


class MassUnknown(InputError):
    """Nothing gives the subject's mass."""


class NatgaitWarning(UserWarning):
    """A result was computed, but something about it is in doubt."""


@contextmanager
def blame(file: str | PathLike[str] | None) -> Iterator[None]:
    """Name `file` in any InputError raised by code that does not know where its data came from."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(error.cause, file) from None


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
