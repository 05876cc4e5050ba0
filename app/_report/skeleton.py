"""What the page's moving skeleton needs: points, the lines between them, and the floor's forces."""

from typing import Any

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import center_of_pressure, transform_points
from natgait.models.feet import SIDE_NAMES, side_in, up_axis
from natgait.models.model import Model
from natgait.results.cycles import cycles_of
from natgait.results.record import ResultRecord
from natgait.solver.dynamics.inverse import body_poses

# A longer trial is thinned to so many frames, which keeps its page under a few megabytes.
_FRAMES = 1500
# It keeps at least this rate (Hz), at which a motion still looks smooth.
_LEAST_RATE = 25


def upright_axes(model: Model) -> Array:
    """As columns: a level axis, the one against gravity, and the third."""
    up = up_axis(model)
    forward = cross(up, cross(np.eye(3)[np.argmin(np.abs(up))], up))
    return np.array([forward / norm(forward), up, cross(forward / norm(forward), up)]).T


def skeleton_data(result: ResultRecord) -> dict[str, Any]:
    """Lengths are in millimetres and forces in newtons, in axes whose y is up."""
    model, time, up = result.model, result.time, up_axis(result.model)
    stride = max(1, min(-(-len(time) // _FRAMES), int(result.trial.motion.rate / _LEAST_RATE)))
    rows = np.arange(0, len(time), stride)[:_FRAMES]
    poses = body_poses(model, result.coordinates[rows])
    points = list(
        transform_points(poses, np.array([link.center for link in model.links])).swapaxes(0, 1)
    )
    feet, lines, heads = result.feet, [], []
    colors = [{"r": "right", "l": "left"}.get(side_in(name), "ink") for name in model.body_names]

    def add(point: Array) -> int:
        points.append(point)
        return len(points) - 1

    for body, link in enumerate(model.links):
        if link.inboard >= 0:
            lines.append([link.inboard, body, colors[link.inboard]])
        if len(model.subtree(body)) == 1 and not any(body in foot.members for foot in feet):
            lever = np.subtract(link.body.mass_center, link.center)
            is_head = colors[body] == "ink" and link.body.mass > 0.03 * model.mass
            lines.append(
                [
                    body,
                    add(
                        transform_points(
                            poses[:, body], link.center + (1.2 if is_head else 2) * lever
                        )
                    ),
                    colors[body],
                ]
            )
            heads += [len(points) - 1] * (is_head and link.body.mass < 0.12 * model.mass)
    for foot in feet:
        heel, ball, color = (
            add(foot.point(poses, 0.02)),
            add(foot.point(poses, 0.75)),
            colors[foot.body],
        )
        toes, flat = (
            foot.members[-1],
            model.neutral_poses,
        )
        tip = np.linalg.solve(flat[toes], flat[foot.body] @ foot.sole @ [foot.length, 0, 0, 1])[:3]
        lines += [
            [a, b, color]
            for a, b in (
                (foot.members[0], heel),
                (heel, ball),
                (ball, add(transform_points(poses[:, toes], tip))),
            )
        ]

    turn = upright_axes(model)
    floor, arrows = result.figures.floor_height or 0.0, {}
    floor = 0.0 if abs(floor) < 0.05 else floor
    on_feet = result.external.on_feet(time[rows])
    for load in result.external.sample(time[rows]):
        for index, names in enumerate(SIDE_NAMES.items()):
            if load.name in names:
                total = on_feet[index]
                center = center_of_pressure(total, load.point, up, 0.5)[0]
                arrow = np.hstack([1000 * center @ turn, total[:, :3] @ turn])
                arrows[names[1]] = np.rint(arrow).astype(int).tolist()
    whole = np.rint(1000 * np.stack(points, axis=1) @ turn).astype(int)
    return {
        "time": np.round(time[rows], 4).tolist(),
        "points": whole.reshape(len(rows), -1).tolist(),
        "lines": lines,
        "heads": heads,
        "arrows": arrows,
        "markers": _markers(result, time[rows], turn),
        "cycles": [[cycle.side, cycle.start, cycle.end] for cycle in cycles_of(result)],
        "floor": round(1000 * floor),
        "weight": max(model.mass, 40) * 9.81,
    }


def _markers(result: ResultRecord, time: Array, axes: Array) -> list[list[int]]:
    """For each of these times, the coordinates (mm) of the measured markers that are seen."""
    if (markers := result.trial.observations.markers) is None:
        return []
    frames = np.interp(time, markers.time, np.arange(len(markers.time))).round().astype(int)
    each = zip(markers.positions[frames], markers.seen[frames], strict=True)
    return [np.rint(1000 * own[seen] @ axes).astype(int).ravel().tolist() for own, seen in each]
