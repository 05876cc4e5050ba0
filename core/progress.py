"""Reporting the progress of long work to a caller."""

from collections.abc import Callable

# Called with a few words as each step starts, and with a `ProgressMessage` as a long one goes on.
ProgressCallback = Callable[[str], None]


class ProgressMessage(str):
    """A message such as "fitting: 40%" that also holds what it is `doing`, and the `share` done."""

    doing: str
    share: float

    def __new__(cls, doing: str, share: float) -> "ProgressMessage":
        part = super().__new__(cls, f"{doing}: {share:.0%}")
        part.doing, part.share = doing, share
        return part
