"""Kinematic consistency: the nearest natural coordinates that rigid bodies can have.

It minimises (Y - Y*)^T W (Y - Y*) under Phi(Y) = 0 by an augmented Lagrangian (Bayo and Ledesma
1996; Pamies-Vila 2012, equation 4.2). The notation is that of `explicit.py`. Each iteration solves

    (W + alpha Phi_q^T Phi_q) dY = W (Y* - Y) - Phi_q^T (alpha Phi + lambda).
"""

import numpy as np

from natgait.core.arrays import Array, Indices
from natgait.solver.dynamics.explicit import RigidBodies
from natgait.solver.kernels import consistency_kernel

# The first elements are the ground's three axes and its origin, which are constant.
_GROUND_ELEMENTS = 4


def project_onto_constraints(
    form: RigidBodies, targets: Array, weights: Array, start: Array
) -> Array:
    """The Y (frames, elements, 3) nearest to `targets`, by `weights` (elements,), from `start`."""
    # Eliminating the outermost elements first keeps the matrix as sparse as the tree.
    outermost = np.max(np.abs(form.places).any(axis=2) * np.arange(len(form.places))[:, None], 0)
    shared = np.abs(form.places).any(axis=2).sum(axis=0)
    order = _GROUND_ELEMENTS + np.lexsort(
        (shared[_GROUND_ELEMENTS:], -outermost[_GROUND_ELEMENTS:])
    )
    order = np.append(order, np.arange(_GROUND_ELEMENTS))
    a, b, count = form.a[:, order], form.b[:, order], len(order) - _GROUND_ELEMENTS
    involved = (np.abs(a) > 1e-13) | (np.abs(b) > 1e-13)
    pattern = np.triu(involved[:, :count].T.astype(float) @ involved[:, :count] > 0)
    for row in range(count):
        later = np.flatnonzero(pattern[row])[1:]
        pattern[np.ix_(later, later)] |= np.triu(np.ones((len(later), len(later)), bool))
    later_columns = np.triu(np.kron(pattern, np.ones((3, 3))), 1) > 0
    y = np.ascontiguousarray(start[:, order])
    consistency_kernel.project_onto_constraints(
        np.ascontiguousarray(a),
        np.ascontiguousarray(b),
        form.c.copy(),
        _row_indices(involved),
        _row_indices(later_columns),
        np.repeat(weights[order[:count]] / weights[_GROUND_ELEMENTS:].max(), 3),
        np.ascontiguousarray(targets[:, order]).reshape(len(y), -1),
        y.reshape(len(y), -1),
    )
    return np.asarray(y[:, np.argsort(order)])


def _row_indices(mask: np.ndarray) -> Indices:
    """For each row, how many entries are true, and then which."""
    counts = mask.sum(axis=1)
    which = np.argsort(~mask, axis=1, kind="stable")[:, : counts.max()]
    return np.ascontiguousarray(np.column_stack([counts, which]), np.int64)
