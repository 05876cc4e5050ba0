"""Wrapping the straight line from a to b over one surface, in the surface's own frame.

Each function returns a `WrapResult`. It is a geodesic that meets both lines at a tangent, so that
its length is stationary and a moment arm is exactly -dL/dq. Which way round it goes is decided as
OpenSim decides it, since that is part of a model's definition.
"""

import math

from natgait.solver.kernels.jit import helper, routine
from natgait.solver.kernels.vectors import V, add, cross, distance, dot, scale, unit

# Whether the line is CLEAR of the surface, is BENT to its proper side, or PIERCES it; where the
# path meets and leaves the surface; and its length there.
WrapResult = tuple[int, V, V, float]
CLEAR, BENT, PIERCES = 0, 1, 2
_TURN = 2 * math.pi
# Runge-Kutta steps along a geodesic of an ellipsoid.
_GEODESIC_STEPS = 24


@helper
def tangent_point(p: V, radius: float, sense: float) -> V:
    """Where a line from p touches a circle about the z axis, to go on around it in `sense`."""
    squared = p[0] ** 2 + p[1] ** 2
    along, across = radius**2 / squared, sense * radius * math.sqrt(squared - radius**2) / squared
    return along * p[0] - across * p[1], along * p[1] + across * p[0], 0.0


@helper
def _angle(p: V, q: V, sense: float) -> float:
    """From p to q about the z axis, from 0 to a whole turn."""
    angle = sense * math.atan2(p[0] * q[1] - p[1] * q[0], p[0] * q[0] + p[1] * q[1])
    return angle + _TURN if angle < -1e-9 else abs(angle)


@helper
def _nearest_point(a: V, b: V) -> tuple[V, bool]:
    """The point of the line that is nearest the origin, and whether it is between a and b."""
    along = add(b, a, -1.0)
    share = -dot(a, along) / max(dot(along, along), 1e-30)
    return add(a, along, share), 0 < share < 1


@helper
def _helix(a: V, b: V, radius: float, sense: float) -> tuple[V, V, float]:
    """Unrolled, the lines and the arc between them are one straight line."""
    p, q = tangent_point(a, radius, sense), tangent_point(b, radius, -sense)
    first, last = math.hypot(a[0] - p[0], a[1] - p[1]), math.hypot(b[0] - q[0], b[1] - q[1])
    arc = radius * _angle(p, q, sense)
    pitch = (b[2] - a[2]) / (first + arc + last)
    p, q = (p[0], p[1], a[2] + pitch * first), (q[0], q[1], b[2] - pitch * last)
    return p, q, arc * math.sqrt(1 + pitch**2)


@routine
def cylinder_route(a: V, b: V, radius: float, side: V) -> tuple[int, float, bool]:
    """The kind of wrap, its sense about the z axis, and whether that is the longer way round."""
    flat_a, flat_b, side = (a[0], a[1], 0.0), (b[0], b[1], 0.0), (side[0], side[1], 0.0)
    if min(dot(flat_a, flat_a), dot(flat_b, flat_b)) <= radius**2:
        return CLEAR, 0.0, False
    nearest, between = _nearest_point(flat_a, flat_b)
    pierced = between and dot(nearest, nearest) < radius**2
    proper = int(dot(flat_a, side) >= 0) + int(dot(flat_b, side) >= 0)
    if not pierced and (proper == 2 or (proper == 1 and dot(nearest, side) >= 0)):
        return CLEAR, 0.0, False
    # Clockwise, from p to q, or anticlockwise, from r to s.
    p, q = tangent_point(a, radius, -1.0), tangent_point(b, radius, 1.0)
    r, s = tangent_point(a, radius, 1.0), tangent_point(b, radius, -1.0)
    anticlockwise, sided = dot(r, s) > dot(p, q), dot(side, side) > 0
    if sided:  # The route that meets, or else leaves, the surface on the proper side.
        if (dot(p, side) >= 0) != (dot(r, side) >= 0):
            anticlockwise = dot(r, side) >= 0
        elif dot(q, side) >= 0 or dot(s, side) >= 0:
            anticlockwise = dot(q, side) < 0
        elif dot(r, side) >= 0:
            anticlockwise = True
    far, sense = anticlockwise != (dot(r, s) > dot(p, q)), 1.0 if anticlockwise else -1.0
    return PIERCES if pierced and proper > 0 else BENT, sense, far


@routine
def cylinder(a: V, b: V, radius: float, height: float, side: V) -> WrapResult:
    kind, sense, _ = cylinder_route(a, b, radius, side)
    if kind != CLEAR:
        p, q, length = _helix(a, b, radius, sense)
        if not min(abs(p[2]), abs(q[2])) > height / 2:
            return kind, p, q, length
    return CLEAR, a, b, 0.0


@helper
def _elementwise_product(a: V, b: V) -> V:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@routine
def _integrate_geodesic(x: V, t: V, length: float, weights: V) -> tuple[V, V]:
    """The place and the tangent after `length` on a geodesic of the surface x . weights x = 1."""
    h = length / _GEODESIC_STEPS
    for _ in range(_GEODESIC_STEPS):
        dx, dt, x1, t1 = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), x, t
        for stage in range(4):
            normal = _elementwise_product(weights, x1)
            bend = scale(normal, -dot(t1, _elementwise_product(weights, t1)) / dot(normal, normal))
            share, ahead = 1 / 3 if 0 < stage < 3 else 1 / 6, h if stage == 2 else h / 2
            dx, dt = add(dx, t1, share), add(dt, bend, share)
            x1, t1 = add(x, t1, ahead), add(t, bend, ahead)
        x, t = add(x, dx, h), add(t, dt, h)
    return x, t


@routine
def _shoot(
    a: V, b: V, size: V, u: V, v: V, w: V, angle: float, length: float
) -> tuple[V, V, float, float]:
    """The shooting method's trial: go from `a` to the silhouette at `angle`, then over `length`.

    Returns both tangent points, and how far the last tangent misses b, outwards and sideways.
    """
    weights = (size[0] ** -2, size[1] ** -2, size[2] ** -2)
    p = _elementwise_product(size, add(add(u, v, math.cos(angle)), w, math.sin(angle)))
    q, t = _integrate_geodesic(p, unit(add(p, a, -1.0)), length, weights)
    normal, onwards = unit(_elementwise_product(weights, q)), unit(add(b, q, -1.0))
    return p, q, dot(onwards, normal), dot(onwards, cross(normal, t))


@routine
def ellipsoid(a: V, b: V, size: V, side: V) -> WrapResult:
    """A sphere's great circle, and from its image Newton's steps to an ellipsoid's geodesic."""
    shrink = (1 / size[0], 1 / size[1], 1 / size[2])
    c, d = _elementwise_product(a, shrink), _elementwise_product(b, shrink)
    nearest, between = _nearest_point(c, d)
    normal = cross(c, d)
    if (
        min(dot(c, c), dot(d, d)) <= 1
        or not between
        or dot(nearest, nearest) >= 1
        or dot(normal, normal) == 0
    ):
        return CLEAR, a, b, 0.0
    x, y, sense = unit(c), unit(cross(normal, c)), 1.0 if dot(nearest, side) >= 0 else -1.0
    p, q = (
        tangent_point((dot(c, x), 0.0, 0.0), 1.0, sense),
        tangent_point((dot(d, x), dot(d, y), 0.0), 1.0, -sense),
    )
    turn, start, length = _angle(p, q, sense), math.atan2(p[1], p[0]), 0.0
    u, v, w = scale(x, p[0]), scale(y, p[1]), scale(cross(x, y), p[1])
    p, q = (
        _elementwise_product(size, add(u, v, 1.0)),
        _elementwise_product(size, add(scale(x, q[0]), y, q[1])),
    )
    if size[0] == size[1] == size[2]:
        return PIERCES, p, q, size[0] * turn
    for step in range(64):
        at = start + sense * turn * (step + 0.5) / 64
        speed = _elementwise_product(size, add(scale(x, -math.sin(at)), y, math.cos(at)))
        length += math.sqrt(dot(speed, speed)) * turn / 64
    angle, arc, small = 0.0, length, 1e-6 * size[0]
    for _ in range(30):
        first, last, out, aside = _shoot(a, b, size, u, v, w, angle, arc)
        if abs(out) + abs(aside) < 1e-11:
            return PIERCES, first, last, arc
        by_angle = _shoot(a, b, size, u, v, w, angle + 1e-6, arc)
        by_arc = _shoot(a, b, size, u, v, w, angle, arc + small)
        j00, j10 = (by_angle[2] - out) / 1e-6, (by_angle[3] - aside) / 1e-6
        j01, j11 = (by_arc[2] - out) / small, (by_arc[3] - aside) / small
        determinant = j00 * j11 - j01 * j10
        turned, longer = (
            (j01 * aside - j11 * out) / determinant,
            (j10 * out - j00 * aside) / determinant,
        )
        damped = min(1.0, 0.2 / max(abs(turned), abs(longer) / (2 * length + small)))
        angle, arc = angle + damped * turned, max(arc + damped * longer, 0.2 * arc)
    return PIERCES, p, q, length  # No geodesic is near, so the plane section stands in.


@routine
def _torus_section(a: V, b: V, tube: float, ring: float, angle: float) -> tuple[WrapResult, float]:
    """Over the inner side of the cylinder that touches a torus at `angle`; and the whole length."""
    x, z = (math.cos(angle), math.sin(angle), 0.0), (-math.sin(angle), math.cos(angle), 0.0)
    c, d = (dot(a, x) - ring, -a[2], dot(a, z)), (dot(b, x) - ring, -b[2], dot(b, z))
    kind, p, q, arc = cylinder(c, d, tube, math.inf, (-1.0, 0.0, 0.0))
    if kind == CLEAR:
        return (CLEAR, a, b, 0.0), distance(a, b)
    p = add(add((0.0, 0.0, -p[1]), x, p[0] + ring), z, p[2])
    q = add(add((0.0, 0.0, -q[1]), x, q[0] + ring), z, q[2])
    return (kind, p, q, arc), distance(a, p) + arc + distance(q, b)


@routine
def torus(a: V, b: V, tube: float, ring: float) -> WrapResult:
    """Through the hole. The tube counts as straight where it holds the path back most."""
    along = add(b, a, -1.0)
    share = max(0.0, min(-a[2] * along[2] / max(along[2] ** 2, 1e-30), 1.0))
    crossing = add(a, along, share)
    middle = math.atan2(crossing[1], crossing[0])
    low, high = middle - 0.6, middle + 0.6
    if _torus_section(a, b, tube, ring, middle)[0][0] == CLEAR:
        return CLEAR, a, b, 0.0
    for _ in range(45):  # It is the side with the longer path that holds the maximum.
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        first, second = (
            _torus_section(a, b, tube, ring, left)[1],
            _torus_section(a, b, tube, ring, right)[1],
        )
        low, high = left if first <= second else low, right if first >= second else high
    return _torus_section(a, b, tube, ring, (low + high) / 2)[0]
