"""Compilation with numba: cached, and announced when it happens.

The cache is in the user's cache folder if the install is read-only. Each cached file has a
checksum, and a damaged one is compiled again.

Most of `run-tool`'s time goes to imports. To stay under OpenSim's, it loads none of scipy's
solvers, and cached kernels are loaded without numba's compiler. Importing scipy's splines would add
about 40% to the process, and so would numba's usual loading. That shortcut serves only the numba
releases listed here.
"""

import pickle
import sys
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: NaN still spreads and sums keep their order.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
# Helpers allocate nothing, so their array views need no reference counts.
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, **_OPTIONS}
# Fewer frames than this do not pay for a thread.
_MIN_FRAMES_PER_THREAD = 4096
# _QuickCache reaches deep into numba, so it serves only the releases that it was tested with.
_TESTED_RELEASES = [(0, 68)]
# In a cached file, this stands between the pickle and its checksum of four bytes.
_CHECKSUM = b"natgait-crc32"


def helper(function: F) -> F:
    """Compile a function that only kernels call, into each place that calls it.

    numba judges a cached kernel by the date of the kernel's own file. An install renews every
    file; after editing a helper that another file's kernel calls, delete __pycache__.
    """
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def routine(function: F) -> F:
    """A helper that is too large to be copied into its callers."""
    return cast(F, numba.njit(**_INNER)(function))


def kernel(function: F, quick: bool = False) -> F:
    """Compile a function that Python calls, keeping the machine code between runs.

    numba keeps it beside the source or, from a read-only install, in the user's cache folder.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place can be written.
        compiled = numba.njit(**_OPTIONS)(function)
    else:
        is_known = numba.version_info.short in _TESTED_RELEASES
        compiled._cache = (_QuickCache if quick and is_known else _Cache)(function)
        if all(hasattr(IndexDataCacheFile, x) for x in ("_dump", "_load_data", "_data_path")):
            compiled._cache._cache_file.__class__ = _CheckedFiles
    event.register("numba:compile", _Announcer(compiled))
    return cast(F, compiled)


def plain_kernel(function: F) -> F:
    """A kernel of arithmetic and new arrays alone, which can be loaded without the compiler."""
    return kernel(function, quick=True)


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache that only ever saves time. What cannot be read is compiled and stored again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except Exception:  # Unpickling a damaged file can raise any exception.
            with suppress(OSError):
                self.flush()
            return None

    def _load(self, signature: Any, context: Any) -> Any:
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # The disk may be full, or a damaged index beyond repair.
            super().save_overload(signature, compiled)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Damage within the machine code would unpickle, and then crash or give wrong numbers."""

    def _dump(self, value: Any) -> bytes:
        data: bytes = super()._dump(value)
        return data + _CHECKSUM + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        data, checksum = stored[:-4].rpartition(_CHECKSUM)[0], stored[-4:]
        # A file that numba wrote by itself has no checksum, and ends where its pickle does.
        if zlib.crc32(data).to_bytes(4) != checksum and (data or not stored.endswith(pickle.STOP)):
            raise pickle.UnpicklingError(f"{name} is damaged")
        return pickle.loads(stored)


class _QuickCache(_Cache):
    """Before it loads machine code, numba imports all that it could compile, scipy included."""

    def _load(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def run_in_parallel(work: Callable[[slice], None], frames: int) -> None:
    """Do the `work` for many independent frames on all cores, or on NUMBA_NUM_THREADS."""
    parts = min(numba.config.NUMBA_NUM_THREADS, frames // _MIN_FRAMES_PER_THREAD)
    if parts < 2:
        return work(slice(None))
    size = -(-frames // parts)
    with ThreadPoolExecutor(parts) as pool:
        list(pool.map(work, (slice(first, first + size) for first in range(0, frames, size))))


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
