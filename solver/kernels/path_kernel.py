"""Muscle paths, compiled: their lengths, moment arms and wrenches.

A path point is linear in its body's natural coordinates, so a unit tension in each straight segment
between two bodies is one wrench. Its moment arms are that wrench times the twists of the joints
between them.
"""

from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
from natgait.models.paths import Shape
from natgait.solver.kernels import chain
from natgait.solver.kernels import wrap_kernel as wrap
from natgait.solver.kernels.inverse_kernel import Program
from natgait.solver.kernels.jit import helper, plain_kernel, routine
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
)

# Wraps over several surfaces are repeated until their tangent points move by less than this (m), so
# that the length is stationary to rounding error.
_WRAP_TOLERANCE = 1e-10
_MAX_WRAP_PASSES = 60
CYLINDER, _TORUS = int(Shape.CYLINDER), int(Shape.TORUS)


class PathArrays(NamedTuple):
    points: Indices  # (paths + 1,) where each path's points start
    body: Indices  # (points,) The ground is the last body.
    location: Array  # (points, 3) in the body
    moving: Indices  # (points,) a moving point's place among those, or -1
    conditional: Indices  # (points,) likewise
    drivers: Indices  # (moving, 3) the coordinate that each axis follows
    wraps: Indices  # (paths + 1,) where each path's wraps start
    wrap: Indices  # (wraps, 3) the surface, and the first and last point of its range
    shape: Indices  # (surfaces,)
    surface_body: Indices  # (surfaces,)
    size: Array  # (surfaces, 3)
    side: Array  # (surfaces, 3)
    ancestors: Array  # (bodies + 1, coordinates) 1 where a coordinate moves a body


class PathPoses(NamedTuple):
    bodies: Array  # (frames, bodies + 1, 3, 4)
    surfaces: Array  # (frames, surfaces, 3, 4)
    twists: Array  # (frames, coordinates, 6), turn first
    locations: Array  # (frames, moving, 3) in the body
    slopes: Array  # (frames, moving, 3, 3) each axis's derivative, in the ground
    present: Mask  # (frames, conditional)


class PathOutputs(NamedTuple):
    """What the kernel adds to. All but the `tensions` start at zero."""

    lengths: Array  # (frames, paths)
    moment_arms: Array  # (frames, paths, coordinates or 0)
    in_contact: Mask  # (wraps,) whether a path meets the surface in any frame
    tensions: Array  # (frames or 0, paths)
    wrenches: Array  # (frames or 0, bodies + 1, 6) of those tensions


class PathNodes(NamedTuple):
    """The points and wraps of one path, in order."""

    key: Indices  # A point's index, or for the wrap w, -1 - w.
    first: Array  # (nodes, 3) where the path arrives
    last: Array  # (nodes, 3) where it leaves
    arc: Array  # (nodes,) its length in between
    ends: Array  # (2 wraps, 3) each wrap's tangent points in an earlier pass


def allocate_nodes(r: PathArrays) -> PathNodes:
    count = len(r.body) + len(r.wrap)
    first, last = np.zeros((2, count, 3))
    ends = np.zeros((2 * len(r.wrap), 3))
    return PathNodes(np.zeros(count, np.int64), first, last, np.zeros(count), ends)


@routine
def place_points(r: PathArrays, posed: PathPoses, s: PathNodes, frame: int, path: int) -> int:
    """Fill the nodes with a path's present points, in the ground, and return their count."""
    poses, locations, count = posed.bodies[frame], posed.locations[frame], 0
    for point in range(r.points[path], r.points[path + 1]):
        if r.conditional[point] < 0 or posed.present[frame, r.conditional[point]]:
            own = r.moving[point]
            location = row(r.location, point) if own < 0 else row(locations, own)
            x = to_parent(poses, r.body[point], location)
            s.key[count], s.arc[count] = point, 0.0
            store(s.first, count, x)
            store(s.last, count, x)
            count += 1
    for at in range(2 * r.wraps[path], 2 * r.wraps[path + 1]):
        s.ends[at, 0] = np.nan
    return count


@routine
def _wrap_segment(r: PathArrays, poses: Array, surface: int, a: V, b: V) -> wrap.WrapResult:
    a, b = to_local(poses, surface, a), to_local(poses, surface, b)
    size, side = row(r.size, surface), row(r.side, surface)
    if r.shape[surface] == CYLINDER:
        kind, p, q, arc = wrap.cylinder(a, b, size[0], size[1], side)
    elif r.shape[surface] == _TORUS:
        kind, p, q, arc = wrap.torus(a, b, size[0], size[1])
    else:
        kind, p, q, arc = wrap.ellipsoid(a, b, size, side)
    return kind, to_parent(poses, surface, p), to_parent(poses, surface, q), arc


@helper
def _copy_node(s: PathNodes, source: int, target: int) -> None:
    s.key[target], s.arc[target] = s.key[source], s.arc[source]
    store(s.first, target, row(s.first, source))
    store(s.last, target, row(s.last, source))


@helper
def wrap_range(r: PathArrays, s: PathNodes, count: int, w: int) -> tuple[int, int]:
    """The first and the last of the `count` nodes between which the wrap w may lie."""
    start, stop = count, 0
    for at in range(count):
        if r.wrap[w, 1] <= s.key[at] <= r.wrap[w, 2]:
            start, stop = min(start, at), at
    return start, stop


@helper
def added_length(a: V, b: V, found: wrap.WrapResult) -> float:
    """What a wrap adds to the segment from a to b. It is minus infinity if that pierces the
    surface, so that the first such segment is chosen, and infinity if the segment is clear.
    """
    if found[0] != wrap.BENT:
        return np.inf if found[0] == wrap.CLEAR else -np.inf
    return distance(a, found[1]) + found[3] + distance(found[2], b) - distance(a, b)


@helper
def insert_wrap(s: PathNodes, count: int, place: int, w: int, found: wrap.WrapResult) -> int:
    """Insert the wrap w at `place`, unless that is negative, and return the new count of nodes."""
    if place < 0:
        return count
    for at in range(count, place, -1):
        _copy_node(s, at - 1, at)
    s.key[place], s.arc[place] = -1 - w, found[3]
    store(s.first, place, found[1])
    store(s.last, place, found[2])
    return count + 1


@routine
def update_wraps(r: PathArrays, poses: Array, s: PathNodes, count: int, path: int) -> int:
    """Remove each wrap in turn, and insert it in the segment that it lengthens least."""
    for w in range(r.wraps[path], r.wraps[path + 1]):
        kept = 0
        for at in range(count):
            if s.key[at] != -1 - w:
                _copy_node(s, at, kept)
                kept += 1
        start, stop = wrap_range(r, s, kept, w)
        least, place, best = np.inf, -1, (0, row(s.first, 0), row(s.first, 0), 0.0)
        for at in range(start, stop):
            a, b = row(s.last, at), row(s.first, at + 1)
            found = _wrap_segment(r, poses, r.wrap[w, 0], a, b)
            extra = added_length(a, b, found)
            if extra < least:
                least, place, best = extra, at + 1, found
            if found[0] == wrap.PIERCES:
                break
        count = insert_wrap(s, kept, place, w, best)
    return count


@routine
def _wrap_path(r: PathArrays, poses: Array, s: PathNodes, count: int, path: int) -> int:
    """Wrap over the surfaces in turn until the tangent points converge, as Gauss-Seidel would."""
    wraps = r.wraps[path + 1] - r.wraps[path]
    for _ in range(_MAX_WRAP_PASSES if wraps > 1 else wraps):
        count, moved = update_wraps(r, poses, s, count, path), 0.0
        for at in range(1, count):
            p, q, w = row(s.first, at), row(s.last, at), 2 * (-1 - s.key[at])
            if w >= 0:
                change = distance(p, row(s.ends, w)) + distance(q, row(s.ends, w + 1))
                moved += change if change == change else 1.0  # It is NaN for a new wrap.
                store(s.ends, w, p)
                store(s.ends, w + 1, q)
        if moved < _WRAP_TOLERANCE:
            break
    return count


@helper
def node_body(r: PathArrays, key: int) -> int:
    return int(r.body[key] if key >= 0 else r.surface_body[r.wrap[-1 - key, 0]])


@helper
def add_segment(
    r: PathArrays,
    posed: PathPoses,
    out: PathOutputs,
    frame: int,
    path: int,
    keys: tuple[int, int],
    f: V,
    m: V,
    n: V,
) -> None:
    """Add the effects of the segment between the nodes with these `keys`.

    A unit tension puts the force f and the moment m on the first body, and -f and -n on the second.
    """
    near, far, arms = node_body(r, keys[0]), node_body(r, keys[1]), out.moment_arms
    twists, has_couple = posed.twists[frame], m[0] != n[0] or m[1] != n[1] or m[2] != n[2]
    for c in range(arms.shape[2] if near != far else 0):
        here, there = r.ancestors[near, c], r.ancestors[far, c]
        if here != there or (has_couple and here):
            turning = dot(row(twists, c), add(scale(m, here), n, -there))
            sliding = twists[c, 3] * f[0] + twists[c, 4] * f[1] + twists[c, 5] * f[2]
            arms[frame, path, c] += turning + (here - there) * sliding
    for point, sign in ((keys[0], 1.0), (keys[1], -1.0)):
        own = r.moving[point] if point >= 0 and arms.shape[2] else -1
        for axis in range(3 if own >= 0 else 0):
            for i in range(3):
                slope = posed.slopes[frame, own, axis, i]
                arms[frame, path, r.drivers[own, axis]] += sign * slope * f[i]
    for i in range(3 if len(out.tensions) else 0):
        tension = out.tensions[frame, path]
        out.wrenches[frame, near, i] += tension * f[i]
        out.wrenches[frame, near, 3 + i] += tension * m[i]
        out.wrenches[frame, far, i] -= tension * f[i]
        out.wrenches[frame, far, 3 + i] -= tension * n[i]


@plain_kernel
def path_kinematics(r: PathArrays, posed: PathPoses, s: PathNodes, out: PathOutputs) -> None:
    """Fill `out` for every frame and path. `s` is workspace."""
    for frame in range(len(out.lengths)):
        for path in range(out.lengths.shape[1]):
            count = place_points(r, posed, s, frame, path)
            if r.wraps[path + 1] > r.wraps[path]:
                count = _wrap_path(r, posed.surfaces[frame], s, count, path)
            for at in range(count - 1):
                a, b, j, k = row(s.last, at), row(s.first, at + 1), s.key[at], s.key[at + 1]
                span = distance(a, b)
                out.lengths[frame, path] += span + s.arc[at]
                if j < 0:
                    out.in_contact[-1 - j] = True
                if span != 0:
                    f = scale(add(b, a, -1.0), 1 / span)
                    moment = cross(a, f)
                    add_segment(r, posed, out, frame, path, (j, k), f, moment, moment)


@plain_kernel
def coordinate_twists(p: Program, values: Array, twists: Array) -> None:
    poses, moves = np.zeros((len(p.inboard), 3, 4)), np.zeros((len(p.kind), 8))
    for frame in range(len(values)):
        chain.forward_kinematics(p, values[frame], poses, twists[frame], moves)
