"""Muscle paths, compiled: their lengths, moment arms and wrenches.

A path point is linear in its body's natural coordinates, so a unit tension in each straight segment
between two bodies is one wrench. Its moment arms are that wrench times the twists of the joints
between them.
"""

from typing import NamedTuple

import numpy as np

from natgait.core.arrays import Array, Indices, Mask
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
    unit,
)


class PathArrays(NamedTuple):
    points: Indices  # (paths + 1,) where each path's points start
    body: Indices  # (points,) The ground is the last body.
    location: Array  # (points, 3) in the body
    moving: Indices  # (points,) a moving point's place among those, or -1
    conditional: Indices  # (points,) likewise
    drivers: Indices  # (moving, 3) the coordinate that each axis follows
    wraps: Indices  # (paths + 1,) where each path's wraps start
    wrap: (
        Indices  # (wraps, 3) the surface, and the first and the last point that it may come between
    )
    shape: Indices  # (surfaces,)
    surface_body: Indices  # (surfaces,)
    size: Array  # (surfaces, 3)
    side: Array  # (surfaces, 3)
    ancestors: Array  # (bodies + 1, coordinates) 1 where a coordinate moves a body
    as_opensim: bool


class PathPoses(NamedTuple):
    bodies: Array  # (frames, bodies + 1, 3, 4)
    surfaces: Array  # (frames, surfaces, 3, 4)
    twists: Array  # (frames, coordinates, 6), turn first
    locations: Array  # (frames, moving, 3) in the body
    slopes: Array  # (frames, moving, 3, 3) each axis's derivative, in the ground
    present: Mask  # (frames, conditional)
    # (frames, paths, bodies + 1, 3), or empty. With kept ends, a stretch within one body seems to
    # lengthen, at this vector's product with that body's angular velocity.
    slips: Array


class PathNodes(NamedTuple):
    """The points and detours of one path, in order."""

    key: Indices  # A point's index, or for the wrap w, -1 - w.
    first: Array  # (stops, 3) where the path arrives
    last: Array  # and where it leaves
    arc: Array
    kept: Array  # (2 wraps, 3) each detour's first ends, in OpenSim's way


@routine
def _detour(r: PathArrays, poses: Array, surface: int, a: V, b: V, way: int) -> wrap.WrapResult:
    a, b = to_local(poses, surface, a), to_local(poses, surface, b)
    size, side = row(r.size, surface), row(r.side, surface)
    if r.shape[surface] == 0:
        kind, p, q, arc = wrap.cylinder(a, b, size[0], size[1], side, way)
    elif r.shape[surface] == 3:
        kind, p, q, arc = wrap.torus(a, b, size[0], size[1])
    else:
        kind, p, q, arc = wrap.ellipsoid(a, b, size, side)
    return kind, to_parent(poses, surface, p), to_parent(poses, surface, q), arc


@helper
def _move(s: PathNodes, source: int, target: int) -> None:
    s.key[target], s.arc[target] = s.key[source], s.arc[source]
    store(s.first, target, row(s.first, source))
    store(s.last, target, row(s.last, source))


@routine
def _rewrap(r: PathArrays, poses: Array, s: PathNodes, count: int, w: int, way: int) -> int:
    """Take the wrap w out of the `count` stops and put it back where it belongs now."""
    kept = 0
    for at in range(count):
        if s.key[at] != -1 - w:
            _move(s, at, kept)
            kept += 1
    start, stop = kept, 0
    for at in range(kept):
        if r.wrap[w, 1] <= s.key[at] <= r.wrap[w, 2]:
            start, stop = min(start, at), at
    least, place, best = np.inf, -1, (0, row(s.first, 0), row(s.first, 0), 0.0)
    for at in range(start, stop):
        a, b = row(s.last, at), row(s.first, at + 1)
        found = _detour(r, poses, r.wrap[w, 0], a, b, way)
        extra = distance(a, found[1]) + found[3] + distance(found[2], b) - distance(a, b)
        if found[0] != wrap.CLEAR and extra < least:
            least, place, best = extra, at + 1, found
        if found[0] == wrap.PIERCES:  # The first stretch that goes through the surface has it.
            place, best = at + 1, found
            break
    if place < 0:
        return kept
    for at in range(kept, place, -1):
        _move(s, at - 1, at)
    s.key[place], s.arc[place] = -1 - w, best[3]
    store(s.first, place, best[1])
    store(s.last, place, best[2])
    return kept + 1


@routine
def _wrapped(r: PathArrays, poses: Array, s: PathNodes, count: int, path: int) -> int:
    """Wrap over each surface in turn, until the touches rest."""
    first, stop = r.wraps[path], r.wraps[path + 1]
    several = stop - first > 1
    way = wrap.PLANE if r.as_opensim and not several else wrap.HELIX
    for at in range(2 * first, 2 * stop):
        s.kept[at, 0] = np.nan
    length = np.inf
    for _ in range((8 if r.as_opensim else 60) if several else 1):
        for w in range(first, stop):
            count = _rewrap(r, poses, s, count, w, way)
        if not several:
            break
        before, length, moved, behind = length, 0.0, 0.0, row(s.last, 0)
        for at in range(1, count):
            p, q, w = row(s.first, at), row(s.last, at), 2 * (-1 - s.key[at])
            if w >= 0:
                fresh = s.kept[w, 0] != s.kept[w, 0]
                moved += (
                    1.0 if fresh else distance(p, row(s.kept, w)) + distance(q, row(s.kept, w + 1))
                )
                # OpenSim 4.6 keeps a detour's ends from when it first measured them.
                if fresh or not r.as_opensim:
                    store(s.kept, w, p)
                    store(s.kept, w + 1, q)
                p, q = row(s.kept, w), row(s.kept, w + 1)
            length, behind = length + distance(behind, p) + s.arc[at], q
        if abs(length - before) < 5e-4 if r.as_opensim else moved < 1e-10:
            break
    return count


@plain_kernel
def path_kinematics(
    r: PathArrays,
    posed: PathPoses,
    tensions: Array,
    lengths: Array,
    moment_arms: Array,
    wrenches: Array,
    in_contact: Mask,
) -> None:
    """Fill `lengths` (frames, paths); `moment_arms` (frames, paths, coordinates), unless that is empty;
    and for `tensions` (frames, paths), unless those are, `wrenches` (frames, bodies + 1, 6).

    `in_contact` (wraps,) marks the surfaces that a path meets in any frame.
    """
    room = len(r.body) + len(r.wrap)
    s = PathNodes(
        np.zeros(room, np.int64),
        np.zeros((room, 3)),
        np.zeros((room, 3)),
        np.zeros(room),
        np.zeros((2 * len(r.wrap), 3)),
    )
    for frame in range(len(lengths)):
        poses, twists = posed.bodies[frame], posed.twists[frame]
        locations, surfaces = posed.locations[frame], posed.surfaces[frame]
        for path in range(lengths.shape[1]):
            count = 0
            for point in range(r.points[path], r.points[path + 1]):
                if r.conditional[point] < 0 or posed.present[frame, r.conditional[point]]:
                    own = r.moving[point]
                    x = to_parent(
                        poses,
                        r.body[point],
                        row(r.location, point) if own < 0 else row(locations, own),
                    )
                    s.key[count], s.arc[count] = point, 0.0
                    store(s.first, count, x)
                    store(s.last, count, x)
                    count += 1
            if r.wraps[path + 1] > r.wraps[path]:
                count = _wrapped(r, surfaces, s, count, path)
            total, stale = 0.0, r.as_opensim and r.wraps[path + 1] - r.wraps[path] > 1
            for at in range(count - 1):
                a, b, j, k = row(s.last, at), row(s.first, at + 1), s.key[at], s.key[at + 1]
                # Where OpenSim has kept a detour's ends, the pull is along those, at the true ones.
                p = row(s.kept, -2 * j - 1) if stale and j < 0 else a
                q = row(s.kept, -2 * k - 2) if stale and k < 0 else b
                span = distance(p, q)
                total += span + s.arc[at]
                if j < 0:
                    in_contact[-1 - j] = True
                near = r.body[j] if j >= 0 else r.surface_body[r.wrap[-1 - j, 0]]
                far = r.body[k] if k >= 0 else r.surface_body[r.wrap[-1 - k, 0]]
                for i in range(3 if stale and len(posed.slips) else 0):
                    if near == far:
                        posed.slips[frame, path, near, i] += cross(
                            add(b, a, -1.0), unit(add(q, p, -1.0))
                        )[i]
                    if j < 0:
                        chord, kept = (
                            add(a, row(s.first, at), -1.0),
                            add(p, row(s.kept, -2 * j - 2), -1.0),
                        )
                        posed.slips[frame, path, near, i] += cross(chord, unit(kept))[i]
                if span == 0 or (near == far and r.as_opensim):
                    continue
                f = scale(add(q, p, -1.0), 1 / span)
                m, n = cross(a, f), cross(b if stale else a, f)
                for c in range(moment_arms.shape[2] if near != far else 0):
                    here, there = r.ancestors[near, c], r.ancestors[far, c]
                    if here != there or (stale and here):
                        turning = dot(row(twists, c), add(scale(m, here), n, -there))
                        sliding = twists[c, 3] * f[0] + twists[c, 4] * f[1] + twists[c, 5] * f[2]
                        moment_arms[frame, path, c] += turning + (here - there) * sliding
                for point, sign in ((j, 1.0), (k, -1.0)):
                    own = r.moving[point] if point >= 0 and moment_arms.shape[2] else -1
                    for axis in range(3 if own >= 0 else 0):
                        for i in range(3):
                            slope = posed.slopes[frame, own, axis, i]
                            moment_arms[frame, path, r.drivers[own, axis]] += sign * slope * f[i]
                for i in range(3 if len(tensions) else 0):
                    pull = tensions[frame, path]
                    wrenches[frame, near, i] += pull * f[i]
                    wrenches[frame, near, 3 + i] += pull * m[i]
                    wrenches[frame, far, i] -= pull * f[i]
                    wrenches[frame, far, 3 + i] -= pull * n[i]
            lengths[frame, path] = total


@plain_kernel
def coordinate_twists(p: Program, values: Array, twists: Array) -> None:
    poses, moves = np.zeros((len(p.inboard), 3, 4)), np.zeros((len(p.kind), 8))
    for frame in range(len(values)):
        chain.forward_kinematics(p, values[frame], poses, twists[frame], moves)
