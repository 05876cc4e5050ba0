"""The one progress bar. It goes to standard error, so that a command's output stays its result."""

import shutil
import sys
import time

from natgait.core.progress import ProgressMessage

# A log gets a line this often (s), and so none from quick work.
_LOG_INTERVAL = 5.0


class ProgressBar:
    """Call it with a step's name, a `ProgressMessage`, or the fraction done of its `task`."""

    def __init__(self, task: str = "") -> None:
        self._task, self._last_logged, self._width = task, time.monotonic(), 0

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *error: object) -> None:
        self._draw("")

    def __call__(self, step: str | float) -> None:
        step = step if isinstance(step, str) else ProgressMessage(self._task, step)
        text = f"{step}..."
        if isinstance(step, ProgressMessage):
            text = f"{step.doing} [{'#' * round(30 * step.share):30}] {step.share:.0%}"
        if sys.stderr.isatty():
            self._draw(text[: shutil.get_terminal_size().columns - 1])
        elif (
            isinstance(step, ProgressMessage)
            and time.monotonic() - self._last_logged > _LOG_INTERVAL
        ):
            self._last_logged = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    def print_above(self, line: str) -> None:
        """Print a line that the bar does not overwrite."""
        self._draw("")
        print(line, flush=True)

    def _draw(self, text: str) -> None:
        if text or self._width:
            print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)
