"""Compilation with numba: cached, and announced when it happens."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: NaN still spreads and sums keep their order.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


def helper(function: F) -> F:
    """Compile a function that only kernels call.

    numba judges a cached kernel by the date of the kernel's own file. An install renews every
    file; after editing a helper that another file's kernel calls, delete __pycache__.
    """
    # Helpers allocate nothing, so their array views need no reference counts.
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, keeping the machine code between runs.

    numba keeps it beside the source or, from a read-only install, in the user's cache folder.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place can be written.
        compiled = numba.njit(**_OPTIONS)(function)
    event.register("numba:compile", _Announcer(compiled))
    return cast(F, compiled)


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def __init__(self, dispatcher: object) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher and not _Announcer.said:
            _Announcer.said = True
            print("natgait: compiling the solver; later runs reuse it", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass
