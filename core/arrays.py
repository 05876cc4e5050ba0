"""Array types and helpers. Arrays are frames first, in SI units and radians."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from natgait.core.diagnostics import Span, format_spans

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Vector = tuple[float, float, float]


def vector(values: ArrayLike) -> Vector:
    """Three numbers as an immutable vector."""
    x, y, z = np.asarray(values, dtype=float).tolist()
    return x, y, z


def norm(vectors: Array) -> Array:
    """Lengths along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def cross(a: Array, b: Array) -> Array:
    """Cross products along the last axis. numpy's own spends most of its time on checks."""
    a, b = np.asarray(a), np.asarray(b)
    result = np.empty(np.broadcast(a, b).shape)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        result[..., i] = a[..., j] * b[..., k] - a[..., k] * b[..., j]
    return result


def rms(values: Array) -> Array:
    """Root mean square over the frames."""
    return np.asarray(np.sqrt(np.mean(np.square(values), axis=0)))


def runs(mask: Mask | np.bool_) -> list[slice]:
    """The stretches of consecutive true frames."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def time_spans(time: Array, which: Mask | np.bool_) -> tuple[Span, ...]:
    """The first and last time of each run of true frames."""
    return tuple((float(time[run][0]), float(time[run][-1])) for run in runs(which))


def in_spans(time: Array, times: Iterable[Span]) -> Mask:
    """The frames of a rising `time` that lie within any of these spans, ends included."""
    inside = np.zeros(len(time), bool)
    for first, last in times:
        inside[slice(*np.searchsorted(time, [first - 1e-9, last + 1e-9]))] = True
    return inside


def spans(time: Array, which: Mask | np.bool_) -> str:
    """The runs of true frames, for a message."""
    return format_spans(time_spans(time, which))
