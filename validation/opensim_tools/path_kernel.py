"""OpenSim 4.6's wrapping of paths, compiled. It departs from the solver's in three ways.

- A path with one wrap crosses a cylinder in a plane, and not on a helix.
- A path with several wraps keeps each one's tangent points from when it first found them, for its
  length and its directions. Its forces act at the present tangent points.
- A segment between two points of one body has no effect, even if one of them moves.
"""

import math

import numpy as np

from natgait.core.arrays import Array
from natgait.solver.kernels import path_kernel as exact
from natgait.solver.kernels import wrap_kernel as wrap
from natgait.solver.kernels.jit import helper, plain_kernel, routine
from natgait.solver.kernels.path_kernel import PathArrays, PathNodes, PathOutputs, PathPoses
from natgait.solver.kernels.vectors import (
    V,
    add,
    cross,
    distance,
    dot,
    row,
    scale,
    store,
    to_local,
    to_parent,
    unit,
)

# OpenSim repeats a path's wraps so many times at most,
_MAX_WRAP_PASSES = 8
# or until its length changes by less than this (m).
_LENGTH_TOLERANCE = 5e-4


@helper
def _lift_into_plane(a: V, b: V, p: V, q: V, radius: float, far: bool) -> tuple[V, V]:
    """The tangent points p and q, moved along z into the plane of a, b and the path's crest."""
    first, last = math.hypot(a[0], a[1]), math.hypot(b[0], b[1])
    between = add(a, add(b, a, -1.0), first / (first + last))
    center = (0.0, 0.0, between[2])
    outwards = unit(cross((0.0, 0.0, 1.0), cross(add(a, center, -1.0), add(b, center, -1.0))))
    crest = add(center, outwards, radius if (dot(outwards, between) > 0) != far else -radius)
    normal = cross(add(a, crest, -1.0), add(b, crest, -1.0))
    u, v, rise = a[2], b[2], abs(b[2] - a[2])
    if normal[2] != 0:
        u = (dot(a, normal) - dot(p, normal)) / normal[2]
        v = (dot(a, normal) - dot(q, normal)) / normal[2]
    u, v = u if abs(u - b[2]) < rise else a[2], v if abs(v - a[2]) < rise else b[2]
    return (p[0], p[1], u), (q[0], q[1], v)


@routine
def _planar_cylinder(a: V, b: V, radius: float, height: float, side: V) -> wrap.WrapResult:
    kind, sense, far = wrap.cylinder_route(a, b, radius, side)
    if kind == wrap.CLEAR:
        return wrap.CLEAR, a, b, 0.0
    p, q = wrap.tangent_point(a, radius, sense), wrap.tangent_point(b, radius, -sense)
    angle, middle = math.acos(max(-1.0, min(dot(p, q) / radius**2, 1.0))), add(p, q, 1.0)
    if (side[0] != 0 or side[1] != 0) and dot(middle, add(middle, add(a, b, 1.0), -1.0)) < 0:
        angle = 2 * math.pi - angle
    p, q = _lift_into_plane(a, b, p, q, radius, far)
    if min(abs(p[2]), abs(q[2])) > height / 2:
        return wrap.CLEAR, a, b, 0.0
    return kind, p, q, math.hypot(radius * angle, p[2] - q[2])


@routine
def _wrap_one_cylinder(r: PathArrays, poses: Array, s: PathNodes, count: int, w: int) -> int:
    surface, (start, stop) = r.wrap[w, 0], exact.wrap_range(r, s, count, w)
    radius, height, side = r.size[surface, 0], r.size[surface, 1], row(r.side, surface)
    least, place, best = np.inf, -1, (0, side, side, 0.0)
    for at in range(start, stop):
        a = to_local(poses, surface, row(s.last, at))
        b = to_local(poses, surface, row(s.first, at + 1))
        found = _planar_cylinder(a, b, radius, height, side)
        extra = exact.added_length(a, b, found)
        if extra < least:
            least, place, best = extra, at + 1, found
    p, q = to_parent(poses, surface, best[1]), to_parent(poses, surface, best[2])
    return exact.insert_wrap(s, count, place, w, (best[0], p, q, best[3]))


@routine
def _wrap_several(r: PathArrays, poses: Array, s: PathNodes, count: int, path: int) -> int:
    """Repeat the wraps, and leave each one's first tangent points in `s.ends`."""
    length = np.inf
    for _ in range(_MAX_WRAP_PASSES):
        count = exact.update_wraps(r, poses, s, count, path)
        before, length, previous = length, 0.0, row(s.last, 0)
        for at in range(1, count):
            p, q, w = row(s.first, at), row(s.last, at), 2 * (-1 - s.key[at])
            if w >= 0:
                if s.ends[w, 0] != s.ends[w, 0]:
                    store(s.ends, w, p)
                    store(s.ends, w + 1, q)
                p, q = row(s.ends, w), row(s.ends, w + 1)
            length, previous = length + distance(previous, p) + s.arc[at], q
        if abs(length - before) < _LENGTH_TOLERANCE:
            break
    return count


@plain_kernel
def opensim_path_kinematics(
    r: PathArrays, posed: PathPoses, s: PathNodes, out: PathOutputs, speed_errors: Array
) -> None:
    """Fill `out` as `path_kinematics` does, and `speed_errors` unless that is empty.

    With stale tangent points, a stretch within one body seems to lengthen. Its rate is that body's
    row of `speed_errors` (frames, paths, bodies + 1, 3) times its angular velocity.
    """
    for frame in range(len(out.lengths)):
        surfaces = posed.surfaces[frame]
        for path in range(out.lengths.shape[1]):
            count, w = exact.place_points(r, posed, s, frame, path), r.wraps[path]
            stale = r.wraps[path + 1] - w > 1
            if stale:
                count = _wrap_several(r, surfaces, s, count, path)
            elif r.wraps[path + 1] > w and r.shape[r.wrap[w, 0]] == exact.CYLINDER:
                count = _wrap_one_cylinder(r, surfaces, s, count, w)
            elif r.wraps[path + 1] > w:
                count = exact.update_wraps(r, surfaces, s, count, path)
            for at in range(count - 1):
                a, b, j, k = row(s.last, at), row(s.first, at + 1), s.key[at], s.key[at + 1]
                p = row(s.ends, -2 * j - 1) if stale and j < 0 else a
                q = row(s.ends, -2 * k - 2) if stale and k < 0 else b
                span, near, far = distance(p, q), exact.node_body(r, j), exact.node_body(r, k)
                out.lengths[frame, path] += span + s.arc[at]
                if j < 0:
                    out.in_contact[-1 - j] = True
                for i in range(3 if stale and len(speed_errors) else 0):
                    if near == far:
                        error = cross(add(b, a, -1.0), unit(add(q, p, -1.0)))
                        speed_errors[frame, path, near, i] += error[i]
                    if j < 0:
                        chord = add(a, row(s.first, at), -1.0)
                        error = cross(chord, unit(add(p, row(s.ends, -2 * j - 2), -1.0)))
                        speed_errors[frame, path, near, i] += error[i]
                if span != 0 and near != far:
                    f = scale(add(q, p, -1.0), 1 / span)
                    m, n = cross(a, f), cross(b if stale else a, f)
                    exact.add_segment(r, posed, out, frame, path, (j, k), f, m, n)
