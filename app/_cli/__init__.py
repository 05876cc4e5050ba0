"""The command line. Each command calls one public function and prints what it returns."""

import atexit
import codecs
import gc
import os
import sys
import warnings
from glob import glob
from importlib import import_module

from natgait._cli.root import app
from natgait.core.errors import InputError, NatgaitWarning

# Each module adds its commands to `app`, in the order of the help.
for _module in ("trial_commands", "result_commands", "study_command"):
    import_module(f"{__name__}.{_module}")


def expand_wildcards(arguments: list[str]) -> list[str]:
    """The arguments with wildcards replaced by the files that match, as Windows' shells leave to
    the program. Brackets are part of many files' names, and stay as they are.
    """
    words = []
    for word in arguments:
        is_pattern = os.name == "nt" and not word.startswith("-") and any(c in word for c in "*?")
        found = glob(word.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        words += sorted(found) or [word]
    return words


def _escape(error: UnicodeError) -> tuple[str, int]:
    """What the terminal cannot show is spelled as in natgait's files, or else with a backslash."""
    from natgait.bridge.text import escape_surrogates

    assert isinstance(error, UnicodeEncodeError)
    text = escape_surrogates(error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end


def main() -> None:
    # Imports make many objects that live to the end. Searching those for garbage, again and again
    # and once more on leaving, would take a sixth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    codecs.register_error("natgait", _escape)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would redirect in a code page, which lacks the letters of many names.
            wide = not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if wide else None, errors="natgait")
    warnings.simplefilter("ignore", NatgaitWarning)  # The commands print them.
    try:
        app(expand_wildcards(sys.argv[1:]), prog_name="natgait")
    except InputError as error:
        print(f"natgait: error: {error}", file=sys.stderr)
        sys.exit(2)
