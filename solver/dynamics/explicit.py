"""The explicit form: shared points, unit vectors and scalar-product constraints.

This is the formulation of Garcia de Jalon and Bayo (1994) as Pamies-Vila (2012) uses it. Its
inverse dynamics shares no arithmetic with the fast path, and so checks it.

Notation. The rows of Y (elements, 3) are points and unit vectors; the first four are the ground's
axes and origin, and the rest, flattened, are the natural coordinates. With the joint coordinates z
they make q. Each body has two points and two unit vectors, and its pose T is Y^T C for a constant
C. A joint that does not translate is a point that both its bodies share. Every constraint is

    Phi = (a Y) . (b Y) - c = 0,

where the row a may depend on z. The equations of motion are M q'' + Phi_q^T lambda = Q + tau.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import transform_points, wrench
from natgait.core.records import GROUND, Loads, State
from natgait.models.model import Model
from natgait.models.parts import Loop
from natgait.models.steps import ElementaryMotion, product, transform
from natgait.models.tree import Link

if TYPE_CHECKING:
    from natgait.solver.kernels.explicit_kernel import Blocks

# Points closer than this (m) would make a poor basis for a body.
_MIN_POINT_DISTANCE = 0.01


@dataclass(frozen=True)
class _Joint:
    """Constraint rows whose `a` is `(C_inboard X(z) columns)^T` plus a constant."""

    rows: slice
    columns: Array


@dataclass(frozen=True, eq=False)
class RigidBodies:
    """Constraints (a Y) . (b Y) = c with constant rows, and how Y and the bodies' poses relate.

    `places` (bodies, elements, 4) holds each element in the frames of the bodies that have it, and
    zero elsewhere. A body's pose is Y^T times its row of `maps` (bodies, elements, 4).
    """

    a: Array
    b: Array
    c: Array
    places: Array
    maps: Array

    def violation(self, y: Array) -> Array:
        """Phi (..., constraints) for Y (..., elements, 3)."""
        return np.asarray(dots(self.a @ y, self.b @ y) - self.c)


class ExplicitForm:
    """The constraints and mass matrix of one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        count = len(model.links)
        # Elements as (body, place in the body); the fourth component is 1 for a point.
        self._elements = [(-1, column) for column in np.eye(4)]
        shared = [_shared_point(link) for link in model.links]
        anchors: list[int] = []
        for body, (link, point) in enumerate(zip(model.links, shared, strict=True)):
            inner = model.links[link.inboard].center
            same = link.inboard >= 0 and point is not None and norm(point[:3] - inner) < 1e-14
            anchors.append(anchors[link.inboard] if same else self._add(body, [*link.center, 1]))
        bases = [self._basis(body, anchors, shared) for body in range(count)]
        self._anchors, self._bases, size = anchors, bases, len(self._elements)
        self._maps = np.zeros((count + 1, size, 4))  # C for each body, then for the ground.
        self._maps[-1, :4] = np.eye(4)
        for body, (elements, local) in enumerate(bases):
            self._maps[body, elements] = np.linalg.inv(local)

        unit = np.eye(size)
        rows: list[tuple[Array, Array, float]] = []
        self._joints = []
        self._rigid: list[int] = []  # The rows that no joint coordinate enters.
        for body, (link, (elements, local)) in enumerate(zip(model.links, bases, strict=True)):
            sides = np.array([[-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
            pairs = zip(sides @ unit[elements], sides @ local.T, strict=True)
            edges = list(pairs)
            # Rigid body: the lengths of three edges, and the angles between them.
            self._rigid += range(len(rows), len(rows) + 6)
            rows += [(a, b, p @ r) for i, (a, p) in enumerate(edges) for b, r in edges[i:]]
            # Joint: each axis, as the joint places it, is normal to the body's next axis.
            start, columns = len(rows), list(np.eye(4)[:3])
            rows += [(0 * unit[0], self._maps[body][:, (i + 1) % 3], 0.0) for i in range(3)]
            # Unless the inboard body has it in its basis, the joint also places the body's anchor.
            if link.inboard < 0 or anchors[body] not in bases[link.inboard][0]:
                rows += [(-unit[anchors[body]], unit[i], 0.0) for i in range(3)]
                columns += [np.array([*link.center, 1.0])] * 3
                if shared[body] is not None:
                    self._rigid += range(len(rows) - 3, len(rows))
            self._joints.append(_Joint(slice(start, len(rows)), np.array(columns).T))
        self._a, self._b, self._c = (np.array(part) for part in zip(*rows, strict=True))

        moments = np.array([link.body.second_moments() for link in model.links])
        self._masses = self._maps[:-1] @ moments @ self._maps[:-1].transpose(0, 2, 1)
        self._weights = (self._maps[:-1] @ moments)[:, :, 3]

    def _add(self, body: int, local: list[float] | Array) -> int:
        self._elements.append((body, np.array(local, dtype=float)))
        return len(self._elements) - 1

    def _basis(
        self, body: int, anchors: list[int], shared: list[Array | None]
    ) -> tuple[list[int], Array]:
        """A body's four elements, and their places in it as columns."""
        links = self.model.links
        first = np.array([*links[body].center, 1.0])
        for child, point in enumerate(shared):
            if (
                links[child].inboard == body
                and point is not None
                and norm(point - first) > _MIN_POINT_DISTANCE
            ):
                second, element = point, anchors[child]
                break
        else:
            second = first + np.array([0, 0.1, 0, 0])
            element = self._add(body, second)
        normals = np.linalg.svd((second - first)[None, :3])[2][1:]
        vectors = [np.append(normal, 0.0) for normal in normals]
        elements = [anchors[body], element, *(self._add(body, vector) for vector in vectors)]
        return elements, np.column_stack([first, second, *vectors])

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many points, unit vectors and angles q holds."""
        points = sum(int(local[3]) for _, local in self._elements[4:])
        return points, len(self._elements) - 4 - points, int(self.model.is_angle().sum())

    def rigid_bodies(self) -> RigidBodies:
        """The constraints that hold whatever the joints' angles are."""
        a, rest = self._a.copy(), self.model.defaults()
        for link, joint in zip(self.model.links, self._joints, strict=True):
            x = product(link.steps, rest[link.span])
            a[joint.rows] += (self._maps[link.inboard] @ x @ joint.columns).T
        places = np.zeros((len(self.model.links), len(self._elements), 4))
        for body, (elements, local) in enumerate(self._bases):
            places[body, elements] = local.T
        for anchor, link in zip(self._anchors, self.model.links, strict=True):
            if link.inboard >= 0 and (point := _shared_point(link)) is not None:
                places[link.inboard, anchor] = point
        rows = self._rigid
        return RigidBodies(a[rows], self._b[rows], self._c[rows], places, self._maps[:-1])

    def assemble(self, z: Array) -> Array:
        """Y (elements, 3) for joint coordinates z (coordinates,)."""
        poses = np.concatenate([self.model.poses(z), np.eye(4)[None]])
        return np.array([poses[body, :3] @ local for body, local in self._elements])

    def mass_matrix(self) -> sparse.csr_array:
        """The constant M of the natural coordinates. The joint coordinates carry no mass."""
        return sparse.csr_array(sparse.kron(self._masses.sum(axis=0)[4:, 4:], np.eye(3)))

    def constraints(self, y: Array, z: Array) -> Array:
        """Phi, which is zero in a consistent configuration."""
        return np.asarray(dots(self._rows(z, 0 * z)[0] @ y, self._b @ y) - self._c)

    def jacobian(self, y: Array, z: Array) -> sparse.csc_array:
        """Phi_q: a square block for the natural coordinates, then a column for each of z."""
        return self._jacobian(y, z, self._rows(z, 0 * z)[0])

    def _jacobian(self, y: Array, z: Array, a: Array) -> sparse.csc_array:
        natural = a[:, 4:, None] * (self._b @ y)[:, None] + self._b[:, 4:, None] * (a @ y)[:, None]
        joints = np.zeros((len(a), len(z)))
        for link, joint in zip(self.model.links, self._joints, strict=True):
            partials = transform(link.steps, z[link.span], np.eye(len(link.joint.coordinates)))[1]
            moved = y.T @ self._maps[link.inboard] @ partials @ joint.columns
            joints[joint.rows, link.span] = np.einsum("kir,ri->rk", moved, self._b[joint.rows] @ y)
        return sparse.csc_array(np.hstack([natural.reshape(len(a), -1), joints]))

    def equations(
        self, y: Array, yd: Array, z: Array, zd: Array
    ) -> tuple[Array, sparse.csc_array, Array]:
        """Phi, Phi_q, and Phi'' less Phi_q q''."""
        (a, ad, add), b = self._rows(z, zd), self._b
        gamma = dots(add @ y + 2 * ad @ yd, b @ y) + 2 * dots(ad @ y + a @ yd, b @ yd)
        return dots(a @ y, b @ y) - self._c, self._jacobian(y, z, a), gamma

    def blocks(self) -> "Blocks":
        """The constraints as their kernel takes them."""
        from natgait.solver.kernels.explicit_kernel import Blocks

        links, columns, seen = self.model.links, np.zeros((len(self._c), 4)), {0, 1, 2, 3}
        elements, new = np.full((len(links), 12), -1, np.int64), []
        for body, (link, joint) in enumerate(zip(links, self._joints, strict=True)):
            columns[joint.rows] = joint.columns.T
            own = [element for element in self._bases[body][0] if element not in seen]
            inner = self._bases[link.inboard][0] if link.inboard >= 0 else []
            used = list(dict.fromkeys([*own, *self._bases[body][0], *inner, 0, 1, 2, 3]))
            elements[body, : len(used)] = used
            new.append(len(own))
            seen |= set(own)
        return Blocks(
            np.array([(joint.rows.start - 6, joint.rows.stop) for joint in self._joints], np.int64),
            np.array([(link.span.start, link.span.stop) for link in links], np.int64),
            np.array(new, np.int64),
            elements,
            self._maps[[link.inboard for link in links]],
            self._a,
            self._b,
            self._c,
            columns,
        )

    def poses(self, y: Array) -> Array:
        """(bodies, 3, 4)"""
        return np.asarray(y.T @ self._maps[:-1])

    def applied_forces(self, poses: Array, loads: Loads) -> Array:
        """Q (bodies, elements, 3), from each body's weight and its wrench (6,)."""
        forces = self._weights[:, :, None] * np.array(self.model.gravity)
        if bodies := list(loads):
            forces[bodies] += self._maps[bodies] @ _natural_force(
                poses[bodies], np.array([*loads.values()])
            )
        return np.asarray(forces)

    def loop_rows(self, loops: Sequence[Loop]) -> tuple[Array, Array, Array]:
        """a, b and c of the constraints that close these loops."""
        names, ground = (*self.model.body_names, GROUND), np.eye(len(self._elements))[:3]
        rows = []
        for loop in loops:
            ends = ((loop.first, loop.first_frame), (loop.second, loop.second_frame))
            one, other = ((self._maps[names.index(body)] @ frame).T for body, frame in ends)
            gap = other[3] - one[3]
            if loop.kind == "distance":
                rows.append((gap, gap, loop.distance**2))
            else:
                rows += [(gap, axis, 0.0) for axis in (one[1:3] if loop.kind == "line" else ground)]
            if loop.kind == "weld":
                rows += [(one[i], other[(i + 1) % 3], 0.0) for i in range(3)]
        a, b, c = (np.array([row[k] for row in rows]) for k in range(3))
        return a, b, c

    def matrix_r(self, y: Array, z: Array) -> Array:
        """R, with q' = R z'. Its columns span the null space of Phi_q."""
        phi, n = self.jacobian(y, z), len(self._c)
        return np.vstack([-splu(phi[:, :n]).solve(phi[:, n:].toarray()), np.eye(len(z))])

    def _rows(self, z: Array, zd: Array) -> Array:
        """a, and its two time derivatives at constant z', as (3, constraints, elements)."""
        a = np.stack([self._a, 0 * self._a, 0 * self._a])
        for link, joint in zip(self.model.links, self._joints, strict=True):
            x = np.array(transform(link.steps, z[link.span], zd[link.span]))
            a[:, joint.rows] += (self._maps[link.inboard] @ x @ joint.columns).transpose(0, 2, 1)
        return a

    def inverse_dynamics(self, state: State, loads: Loads) -> tuple[Array, Array, Array, Array]:
        """Generalized forces, poses, their rates, and supports, as `Dynamics` holds them."""
        frames = [
            self._frame(z, zd, zdd, {body: load[frame] for body, load in loads.items()})
            for frame, (z, zd, zdd) in enumerate(zip(*state, strict=True))
        ]
        forces, poses, rates, supports = (np.array(part) for part in zip(*frames, strict=True))
        return forces, poses, rates, supports

    def _frame(self, z: Array, zd: Array, zdd: Array, loads: Loads) -> tuple[Array, ...]:
        y, n = self.assemble(z), len(self._c)
        phi, r = self.jacobian(y, z), self.matrix_r(y, z)[:n]
        factors = splu(phi[:, :n])
        a, b = self._rows(z, zd)[0], self._b
        yd = with_ground(r @ zd)
        ydd = with_ground(r @ zdd - factors.solve(self.equations(y, yd, z, zd)[2]))

        poses = self.poses(y)
        applied = self.applied_forces(poses, loads)
        unbalanced = self.mass_matrix() @ ydd[4:].ravel() - applied.sum(axis=0)[4:].ravel()
        multipliers = -splu(phi[:, :n].T.tocsc()).solve(unbalanced)

        # A joint's first three multipliers are its moment. A shared point has none for its force,
        # which is then what the bodies beyond it need.
        own = self._masses @ ydd - applied
        is_point = np.array([local[3] for _, local in self._elements])
        couples = -multipliers[:, None] * cross(b @ y, a @ y)
        supports = [
            wrench(
                is_point @ own[self.model.subtree(body)].sum(axis=0),
                transform_points(poses[body], link.center),
                couples[joint.rows][:3].sum(axis=0),
            )
            for body, (link, joint) in enumerate(zip(self.model.links, self._joints, strict=True))
        ]
        return r.T @ unbalanced, poses, yd.T @ self._maps[:-1], np.array(supports)


def _shared_point(link: Link) -> Array | None:
    """The joint's centre in the inboard body, if the joint never moves it."""
    steps = link.steps
    between = [step for step in steps[1:-1] if not isinstance(step, ElementaryMotion)]
    slides = [step for step in steps if isinstance(step, ElementaryMotion) and not step.turns]
    # The last fixed pose must lead from the point that the turns leave in place to the centre.
    ends = (
        steps[-1] @ np.array([*link.center, 1.0])
        if not isinstance(steps[-1], ElementaryMotion)
        else np.ones(4)
    )
    if (
        slides
        or any(step[:3, 3].any() for step in between)
        or (len(steps) > 1 and norm(ends[:3]) > 1e-14)
    ):
        return None
    return np.asarray(product(steps, np.zeros(len(link.joint.coordinates))) @ [*link.center, 1.0])


def _natural_force(poses: Array, loads: Array) -> Array:
    """Wrenches (bodies, 6) as forces (bodies, 4, 3) on each body's three axes and its origin."""
    torques = loads[:, 3:] - cross(poses[:, :, 3], loads[:, :3])
    return np.hstack([cross(torques[:, None], poses[:, :, :3].mT) / 2, loads[:, None, :3]])


def dots(first: Array, second: Array) -> Array:
    """Scalar products along the last axis."""
    return np.asarray(np.sum(first * second, axis=-1))


def with_ground(rates: Array) -> Array:
    """Y' or Y'' from the natural coordinates' rates, with zero rows for the ground."""
    return np.vstack([np.zeros((4, 3)), rates.reshape(-1, 3)])
