"""One number for how far the plates are from the motion, given how far sound ones are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array
from natgait.solver.faults.comparison import Channel, Comparison
from natgait.solver.faults.noise import covariances

# The degrees of freedom of each channel's Student distribution. A channel that is noisier than
# usual, or that an unusual gait makes wrong, then counts for less.
_FREEDOM = 8.0
# The channels' means over each plate are nearer to a normal distribution.
_FREEDOM_OF_MEANS = 20.0
_FREEDOMS = np.tile([_FREEDOM_OF_MEANS, _FREEDOM], len(Channel))


@dataclass(frozen=True, eq=False)
class Misfit:
    """How a comparison's residuals are weighed. Each channel has two blocks, as `_split` gives.

    For each block: its channel and whitener, its number of entries, and the share of its misfit
    that counts.
    """

    whiteners: list[tuple[Channel, Array]]
    counts: Array
    shares: Array

    @classmethod
    def of(cls, comparison: Comparison) -> "Misfit":
        whole = [np.linalg.inv(np.linalg.cholesky(own)) for own in covariances(comparison)]
        whiteners = _split(comparison, whole)
        # A steady gait repeats the errors of its curves' shapes, so more strides add no evidence.
        shares = np.tile([1, 1 / comparison.repeats], len(Channel))
        return cls(whiteners, np.array([len(own) for _, own in whiteners]), shares)

    def products(self, rows: Sequence[Array]) -> Array:
        """(blocks, k, k): the whitened products of each channel's `rows` (k, entries)."""
        whitened = [np.atleast_2d(rows[channel]) @ own.T for channel, own in self.whiteners]
        return np.array([own @ own.T for own in whitened])

    def total(self, squares: Array) -> Array:
        """Twice the negative log-likelihood of whitened sums of `squares` (..., blocks).

        It is Gaussian up to the usual sum, so that unusually clean data do not sharpen the tests.
        """
        scale = _FREEDOMS + self.counts
        tail = self.counts + scale * np.log(self._spread(squares) / scale)
        return np.asarray(np.minimum(squares, tail) @ self.shares)

    def weights(self, squares: Array) -> Array:
        """(..., blocks): the derivative of `total` by the `squares`."""
        return np.asarray(self.shares * (_FREEDOMS + self.counts) / self._spread(squares))

    def excess(self, comparison: Comparison) -> float:
        """The worst block's misfit, over that of sound plates."""
        squares = self.products(comparison.residuals)[:, 0, 0]
        return float(np.max(squares / np.maximum(self.counts, _FREEDOM)))

    def _spread(self, squares: Array) -> Array:
        return np.asarray(_FREEDOMS + np.maximum(squares, self.counts))


def _split(comparison: Comparison, whiteners: list[Array]) -> list[tuple[Channel, Array]]:
    """Each channel's whitener in two parts: for its mean over each plate, and for the rest.

    A curve of an unusual shape then does not weaken what the means say.
    """
    loads, parts = comparison.by_plate @ comparison.expected.gait.up, []
    for channel, whitener in zip(Channel, whiteners, strict=True):
        is_whole = channel <= Channel.PITCH
        shapes = loads.sum(axis=1)[:, comparison.whole] if is_whole else loads[:, comparison.firm]
        shapes = shapes[shapes.sum(axis=1) > 0.5]
        turned = np.linalg.qr(whitener @ shapes.T, mode="complete")[0].T @ whitener
        parts += [(channel, turned[: len(shapes)]), (channel, turned[len(shapes) :])]
    return parts
