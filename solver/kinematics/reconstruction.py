"""From markers to consistent coordinates, for the built-in bodies (Pamies-Vila 2012, section 4.3).

Each segment is placed by its own markers, which gives natural coordinates that no rigid skeleton
has. They are then projected onto its constraints, with the legs trusted most.

The pelvis and legs weigh 100 times as much as the rest, and a segment's axis as much as a point 15
cm out. A planar body is then projected into its plane.
"""

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.geometry import skew
from natgait.models.builtin.full_body import joint_values
from natgait.models.builtin.planar import PLANAR
from natgait.models.feet import find_feet
from natgait.models.model import Model
from natgait.solver.dynamics.explicit import ExplicitForm, RigidBodies
from natgait.solver.kinematics.ik import IKProblem

# The weight of the pelvis's and the legs' coordinates, where the upper body's have 1.
LEG_WEIGHT = 100.0
# A unit vector weighs as much as a point at this distance (m).
_LEVER_ARM = 0.15
# The weight, where a marker has 1, that holds a segment to its pose from inverse kinematics.
_PRIOR_WEIGHT = 1.0


def segment_poses(problem: IKProblem, ik_poses: Array, markers: Array) -> Array:
    """Fit each segment's pose (frames, bodies, 3, 4) to its own `markers` (frames, markers, 3).

    Two markers do not determine a pose, so the least squares are regularised towards `ik_poses`.
    The correction is small, and one linear step gives it.
    """
    model, poses = problem.model, ik_poses.copy()
    for body, link in enumerate(model.links):
        on_body = [i for i, marker in enumerate(problem.markers) if marker.body == link.body.name]
        if not on_body:
            continue
        local = np.array([problem.markers[i].location for i in on_body])
        axes, origin = ik_poses[:, body, :, :3], ik_poses[:, body, :, 3]
        errors = (markers[:, on_body] - origin[:, None]) @ axes - local
        jacobian = np.vstack([np.hstack([-skew(point), np.eye(3)]) for point in local])
        weighted_transpose = jacobian.T * np.repeat(problem.weights[on_body], 3)
        prior = _PRIOR_WEIGHT * np.diag([_LEVER_ARM**2] * 3 + [1.0] * 3)
        twists = (
            errors.reshape(len(axes), -1)
            @ np.linalg.solve(weighted_transpose @ jacobian + prior, weighted_transpose).T
        )
        turns = np.tensordot(twists[:, :3], [skew(axis) for axis in np.eye(3)], 1)
        poses[:, body] += axes @ np.concatenate([turns, twists[:, 3:, None]], axis=2)
    return poses


def _natural_coordinates(form: RigidBodies, poses: Array, body_weights: Array) -> Array:
    """The natural coordinates Y (frames, elements, 3). A shared point is a weighted mean."""
    shares = np.abs(form.places).any(axis=2) * body_weights[:, None]
    places = form.places * (shares / np.maximum(shares.sum(axis=0), 1e-300))[:, :, None]
    y = np.tensordot(poses, places, ([1, 3], [0, 2])).swapaxes(1, 2)
    y[:, :4] = np.eye(4, 3)
    return np.asarray(y)


def _weights(model: Model, form: RigidBodies, leg_weight: float) -> tuple[Array, Array]:
    """Each body's weight, and each element's."""
    legs = {b for foot in find_feet(model) for m in foot.members for b in model.path(m)}
    bodies = np.where([body in legs for body in range(len(model.links))], leg_weight, 1.0)
    has, is_point = np.abs(form.places).any(axis=2), form.places[:, :, 3].any(axis=0)
    return bodies, np.max(has * bodies[:, None], axis=0) * np.where(is_point, 1, _LEVER_ARM**2)


def project_poses(
    model: Model, measured: Array, ik_poses: Array, ik_values: Array, leg_weight: float = LEG_WEIGHT
) -> tuple[Array, float]:
    """Project the segment poses `measured` onto a skeleton of spherical joints.

    Returns the coordinates (frames, n) and the largest constraint violation. The iteration starts
    from `ik_poses`, which are the poses of `ik_values`.
    """
    from natgait.solver.kinematics.consistency import project_onto_constraints

    form = ExplicitForm(model).rigid_bodies()
    _, weights = _weights(model, form, leg_weight)
    counts = np.array([sum(m.body == name for m in model.marker_set) for name in model.body_names])
    body_weights = counts.clip(0.01, 3)
    y = project_onto_constraints(
        form,
        _natural_coordinates(form, measured, body_weights),
        weights,
        _natural_coordinates(form, ik_poses, body_weights),
    )
    poses = np.tensordot(y, form.maps, ([1], [1])).swapaxes(1, 2)
    return joint_values(model, poses, ik_values), float(np.abs(form.violation(y)).max())


def planar_form(model: Model) -> RigidBodies:
    """A planar model's points in its plane, two to a segment, and the segments' lengths."""
    rest = model.poses(0 * model.defaults())
    points, pairs = [rest[0, :3, 3] * (1, 1, 0)], list[list[int]]()
    for body, link in enumerate(model.links):
        child_origins = [rest[b, :3, 3] for b, k in enumerate(model.links) if k.inboard == body]
        origin = rest[body, :3, 3] * (1, 1, 0)
        center = np.multiply(link.body.mass_center, (1, 1, 0))
        far = [p * (1, 1, 0) for p in child_origins if norm(p * (1, 1, 0) - origin) > 1e-6]
        points.append(far[0] if far else origin + center * max(1, _LEVER_ARM / float(norm(center))))
        inner = pairs[link.inboard] if body else [4]
        start = min(inner, key=lambda element: float(norm(points[element - 4] - origin)))
        pairs.append([start, 3 + len(points)])
    a, places = np.zeros((len(pairs), 4 + len(points))), np.zeros((len(pairs), 4 + len(points), 4))
    for body, (first, second) in enumerate(pairs):
        a[body, [first, second]] = -1, 1
        places[body, [first, second], 3] = 1
        places[body, second, :3] = points[second - 4] - points[first - 4]
    return RigidBodies(a, a, np.sum(places[:, :, :3] ** 2, axis=(1, 2)), places, 0 * places)


def project_to_plane(
    model: Model, full: Model, poses: Array, leg_weight: float = LEG_WEIGHT
) -> tuple[Array, float]:
    """Project the `full` body's `poses` onto the planar `model` that is derived from it.

    Returns the coordinates (frames, n) and the largest constraint violation.
    """
    from natgait.solver.kinematics.consistency import project_onto_constraints

    form, names = planar_form(model), PLANAR[model.name]
    origins = dict(zip(full.body_names, poses[:, :, :, 3].swapaxes(0, 1), strict=True))
    origins["pelvis"] = (origins["femur_r"] + origins["femur_l"]) / 2
    origins["humerus_r"] = origins["humerus_l"] = origins["neck"]
    origins["femur_r"] = origins["femur_l"] = origins["pelvis"]
    owners = [
        next(full.body_names[b] for b in full.path(body)[::-1] if full.body_names[b] in names)
        for body in range(len(full.links))
    ]
    moments = np.array([link.body.second_moments()[3] for link in full.links])
    weighted = np.einsum("fbij,bj->fbi", poses, moments)
    y = np.zeros((len(poses), form.a.shape[1], 3))
    for name, planar_name in names.items():
        body, members = model.body_names.index(planar_name), np.array(owners) == name
        start, end = np.argmin(form.a[body]), np.argmax(form.a[body])
        y[:, start] = origins[name]
        if np.count_nonzero(form.a[:, end]) == 1:  # An outer end lies towards the centre of mass.
            reach = norm(form.places[body, end, :2]) / np.hypot(
                *model.links[body].body.mass_center[:2]
            )
            center = weighted[:, members].sum(axis=1) / moments[members, 3].sum()
            y[:, end] = origins[name] + reach * (center - origins[name])
    y[:, :, 2] = 0.0
    y = project_onto_constraints(form, y, _weights(model, form, leg_weight)[1], y)

    sides, local = (form.a @ y) @ [1, 1j, 0], form.places.sum(axis=1)[:, :3] @ [1, 1j, 0]
    angles = np.unwrap(np.angle(sides / local), axis=0)
    values = np.empty((len(y), len(model.coordinate_set)))
    values[:, :3] = np.column_stack([angles[:, 0], y[:, np.argmin(form.a[0]), :2]])
    for body, link in list(enumerate(model.links))[1:]:
        sign, flexion = link.joint.turns[0].direction[2], link.joint.coordinates[0]
        if flexion.locked:
            angles[:, body] = angles[:, link.inboard] + sign * flexion.default
        values[:, link.span.start] = sign * (angles[:, body] - angles[:, link.inboard])
    return values, float(np.abs(form.violation(y)).max())
