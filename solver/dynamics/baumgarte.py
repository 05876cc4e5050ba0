"""Forward dynamics in the explicit form with Baumgarte's (1972) stabilisation, for closed loops.

In the notation of `explicit.py`, with couplers, locks and loops as further rows of Phi:

    M q'' + Phi_q^T lambda = Q + tau,        Phi'' + 2 alpha Phi' + alpha^2 Phi = 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import ThreadpoolController

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import transform_points, wrench_about
from natgait.core.records import State
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.solver.dynamics.couplers import coupler_terms
from natgait.solver.dynamics.explicit import ExplicitForm, dots, with_ground
from natgait.solver.dynamics.inverse import solve_for_bodies
from natgait.solver.kernels.explicit_kernel import eliminate_constraints

_ALPHA = 50.0  # 1/s. A violation decays within hundredths of a second, with critical damping.
_DIFFERENCE_STEP = 1e-6  # s, of the central difference of a joint's rate
# Loops often have redundant constraints, as a planar one does. This compliance keeps the matrix
# regular.
_REGULARIZATION = 1e-11


class Baumgarte:
    """A simulation in progress. Its state is (q, q'), where q is the natural coordinates and z."""

    def __init__(
        self,
        model: Model,
        free: Mask,
        loaded: Sequence[int],
        gains: Array,
        loops: Sequence[Loop],
        x: Array,
    ) -> None:
        self._model, self._form = model, ExplicitForm(model)
        self._loaded, self._gains = list(loaded), gains
        self._locked, self._start = np.flatnonzero(~free & ~model.is_dependent()), x[0].copy()
        self._threads = ThreadpoolController()
        self._loops = self._form.loop_rows(loops)
        y, self._blocks = self._form.assemble(x[0]), self._form.blocks()
        self._state = np.concatenate([y[4:].ravel(), x[0], self._form.matrix_r(y, x[0]) @ x[1]])
        self._mass = self._form.mass_matrix().toarray()
        self._inboard = [link.inboard for link in model.links]
        self._centers = np.reshape([model.links[body].center for body in loaded], (-1, 3))
        places = np.concatenate([np.arange(len(link.joint.coordinates)) for link in model.links])
        self._units = np.asarray(places == np.arange(6)[:, None], float)

    def advance(self, lengths: Array, series: Array, records: Array, tolerance: float) -> int:
        """Integrate as `integrators.py` does, and return the number of intervals finished."""
        # The matrices are small: threads would spend longer waiting than working.
        with self._threads.limit(limits=1, user_api="blas"):
            return self._advance(lengths, series, records, tolerance)

    def _advance(self, lengths: Array, series: Array, records: Array, limit: float) -> int:
        n = len(self._start)
        for interval, (length, own) in enumerate(zip(lengths, series, strict=True)):

            def derivative(
                time: float, state: Array, own: Array = own, length: float = length
            ) -> Array:
                return self._state_derivative(
                    state, np.asarray(np.polynomial.chebyshev.chebval(2 * time / length - 1, own))
                )

            scale = limit * np.repeat([1, 100], len(self._state) // 2)
            found = solve_ivp(
                derivative,
                (0, length),
                self._state,
                "DOP853",
                first_step=length,
                rtol=limit,
                atol=scale,
            )
            self._state = np.asarray(found.y[:, -1], float)
            if not found.success or not np.abs(self._state).max() < 1e4:
                return interval
            x = self._state.reshape(2, -1)[:, -n:]
            records[interval, : 3 * n] = np.append(x, self._controller_forces(x, own.sum(axis=0)))
        return len(lengths)

    def _controller_forces(self, x: Array, inputs: Array) -> Array:
        n = len(self._start)
        return np.asarray(np.sum(self._gains * (inputs[n : 3 * n].reshape(2, n) - x), axis=0))

    def _state_derivative(self, state: Array, inputs: Array) -> Array:
        form, n, (q, qd) = self._form, len(self._start), state.reshape(2, -1)
        y, yd = np.vstack([np.eye(4, 3), q[:-n].reshape(-1, 3)]), with_ground(qd[:-n])
        z, zd = q[-n:], qd[-n:]
        poses, size = form.poses(y), len(q) - n
        centers = transform_points(poses[self._loaded], self._centers)
        loads = dict(
            zip(self._loaded, wrench_about(inputs[3 * n :].reshape(-1, 6), -centers), strict=True)
        )
        applied = form.applied_forces(poses, loads).sum(axis=0)[4:].ravel()
        extra, violation, gamma = self._extra_constraints(State(q, qd, qd), y, yd)
        extra_rhs = -gamma - 2 * _ALPHA * (extra @ qd) - _ALPHA**2 * violation
        # The tree's own constraints are eliminated first: q'' = R z'' + p.
        solved = eliminate_constraints(
            self._blocks, y, yd, zd, self._joint_transforms(z, zd), _ALPHA
        )[4:].reshape(size, -1)
        r, p = np.vstack([solved[:, :n], np.eye(n)]), np.append(solved[:, n], np.zeros(n))
        weighted, rows = r[:size].T @ self._mass, extra @ r
        regularization = -_REGULARIZATION * (
            np.arange(len(violation)) >= len(violation) - len(self._loops[2])
        )
        forces = r[:size].T @ applied - weighted @ p[:size] + inputs[:n]
        forces += self._controller_forces(np.array([z, zd]), inputs)
        system = np.block([[weighted @ r[:size], rows.T], [rows, np.diag(regularization)]])
        found = np.linalg.solve(system, np.append(forces, extra_rhs - extra @ p))
        return np.append(qd, r @ found[:n] + p)

    def _joint_transforms(self, z: Array, zd: Array) -> Array:
        """Each joint's X and its derivatives for the kernel, from one call of the fast path."""
        values = z + np.outer([0, _DIFFERENCE_STEP, -_DIFFERENCE_STEP, 0, 0, 0, 0, 0, 0], zd)
        state = State(values, np.vstack([zd, zd, zd, self._units]), 0 * values)
        found = np.zeros((2, 9, len(self._inboard) + 1, 4, 4))
        found[0] = np.eye(4)
        found[:, :, :-1, :3] = solve_for_bodies(self._model, state, {}, range(len(self._inboard)))[
            1:3
        ]
        (poses, rates), inner = found[:, :, :-1], found[0][:, self._inboard]
        back = inner.mT * np.outer([1, 1, 1, 0], [1, 1, 1, 0]) + np.diag([0, 0, 0, 1])
        back[..., :3, 3:] = -back[..., :3, :3] @ inner[..., :3, 3:]
        x = back @ poses
        turning = back @ (rates - found[1][:, self._inboard] @ x)
        return np.array(
            [x[0], turning[0], (turning[1] - turning[2]) / (2 * _DIFFERENCE_STEP), *turning[3:]]
        )

    def _extra_constraints(self, state: State, y: Array, yd: Array) -> tuple[Array, Array, Array]:
        """Phi_q, Phi and the rest of Phi'' for locks, couplers and loops."""
        n, size = len(self._start), len(state.values)
        z, zd, unit = state.values[-n:], state.speeds[-n:], np.eye(n, size, size - n)
        rows: list[tuple[Any, Any, Any]] = [
            (unit[c], z[c] - self._start[c], 0.0) for c in self._locked
        ]
        for dependent, function, drivers, weights in coupler_terms(self._model):
            value, slope, curvature = function.evaluate(np.asarray(z[drivers] @ weights))
            row = unit[dependent] - slope * weights @ unit[drivers]
            rows.append((row, z[dependent] - value, -curvature * (zd[drivers] @ weights) ** 2))
        for a, b, c in zip(*self._loops, strict=True):
            row = np.append(np.outer(a[4:], b @ y) + np.outer(b[4:], a @ y), np.zeros(n))
            rows.append((row, dots(a @ y, b @ y) - c, 2 * dots(a @ yd, b @ yd)))
        matrix, violation, gamma = (np.array([row[k] for row in rows], float) for k in range(3))
        return matrix.reshape(-1, size), violation, gamma
