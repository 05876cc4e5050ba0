"""A symmetric system in which each frame is coupled to the next two, factored as U^T D^-1 U.

`bands` (frames, m, 3 m + border) holds the upper part: for each frame the rows of its own block, of
the blocks of the next two frames, and of a border of further columns. There is no pivoting, which
is sound for a quasi-definite matrix (Vanderbei 1995): one positive definite block of unknowns and
one negative definite block of multipliers. LAPACK has no symmetric band solver for such a matrix,
and its general one takes five times the arithmetic and three times the memory.
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.kernels.jit import helper, plain_kernel, routine


@helper
def _subtract_scaled(row: Array, factor: float, source: Array) -> None:
    for j in range(len(row)):
        row[j] -= factor * source[j]


@routine
def _eliminate(
    row: Array, block: Array, start: int, factors: Array, rows: Indices, count: int
) -> None:
    """Take `factors` times these `rows` of `block`, from its column `start` on, off `row`."""
    done = 0
    while done + 4 <= count:  # Four at once spare three quarters of the stores.
        a, b, c, d = factors[done], factors[done + 1], factors[done + 2], factors[done + 3]
        p, q = block[rows[done], start:], block[rows[done + 1], start:]
        r, s = block[rows[done + 2], start:], block[rows[done + 3], start:]
        for j in range(len(row)):
            row[j] = row[j] - a * p[j] - b * q[j] - c * r[j] - d * s[j]
        done += 4
    for k in range(done, count):
        _subtract_scaled(row, factors[k], block[rows[k], start:])


@plain_kernel
def factor(bands: Array) -> None:
    """Replace `bands` by U, whose diagonal is D, and its border B by D U^-T B."""
    frames, m, width = bands.shape
    factors, rows, inverses = np.empty(m), np.empty(m, np.int64), np.empty((frames, m))
    for frame in range(frames):
        for i in range(m):
            row = bands[frame, i]
            for back in range(min(frame, 2), -1, -1):
                block, column, count = bands[frame - back], back * m + i, 0
                for k in range(m if back else i):
                    if block[k, column] != 0:
                        factors[count] = block[k, column] * inverses[frame - back, k]
                        rows[count] = k
                        count += 1
                first = i - i % 4  # Starting a little below the diagonal keeps whole vectors.
                _eliminate(
                    row[first : (3 - back) * m], block, back * m + first, factors, rows, count
                )
                _eliminate(row[3 * m : width], block, 3 * m, factors, rows, count)
            inverses[frame, i] = 1 / row[i]


@plain_kernel
def forward_substitute(bands: Array, x: Array) -> None:
    """Replace `x` (frames + 2, m) by D U^-T x, as `factor` does to the border."""
    frames, m, _ = bands.shape
    flat = x.reshape(-1)
    for frame in range(frames):
        for i in range(m):
            at, row = frame * m + i, bands[frame, i]
            _subtract_scaled(flat[at + 1 : (frame + 3) * m], flat[at] / row[i], row[i + 1 :])


@plain_kernel
def back_substitute(bands: Array, x: Array) -> None:
    """Replace `x` (frames + 2, m), whose last two rows are zero, by U^-1 x."""
    frames, m, _ = bands.shape
    flat = x.reshape(-1)
    for frame in range(frames - 1, -1, -1):
        for i in range(m - 1, -1, -1):
            at, row = frame * m + i, bands[frame, i]
            known, entries, total = flat[at + 1 : (frame + 3) * m], row[i + 1 :], flat[at]
            for j in range(len(known)):
                total -= entries[j] * known[j]
            flat[at] = total / row[i]
