"""The inverse dynamics tool's optional second file: each joint's 'equivalent' force and moment.

OpenSim finds them from the joint's generalized forces alone, by pseudo-inverses, so they lack all
that the joint bears passively. The result folder's joint reactions are the whole load.
"""

from collections.abc import Sequence

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.errors import InputError, listing
from natgait.core.geometry import rotate
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.models.parts import JointKind
from natgait.models.steps import joint_steps, transform
from natgait.validation.opensim_tools.mechanics import has_ball_speeds

TITLE = "Inverse Dynamics Body Forces at Specified Joints"


def body_forces(
    model: Model, joints: Sequence[str], forces: Table, values: Array, poses: Array
) -> Table:
    """Force (N) and moment (N m) in ground axes, for the joints named, or for "All"."""
    known = [joint.name for joint in model.joints]
    names = known if "all" in map(str.lower, joints) else list(dict.fromkeys(joints))
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"<joints_to_report_body_forces> names no known joint: {listing(unknown)}")
    labels, columns = [], []
    for link in (model.links[model.joint_names.index(name)] for name in names):
        joint, count = link.joint, len(link.joint.coordinates)
        if link.is_reversed or joint.kind is JointKind.SCAPULOTHORACIC:
            raise InputError(
                f"body forces are not supported at '{joint.name}', a reversed or scapulothoracic "
                "joint; leave it out of <joints_to_report_body_forces>"
            )
        x, rates, _ = transform(joint_steps(joint), values[:, None, link.span], np.eye(count))
        spin = rates[..., :3, :3] @ x[..., :3, :3].swapaxes(-1, -2)
        angular, linear = spin[..., [2, 0, 1], [1, 2, 0]], rates[..., :3, 3]
        if has_ball_speeds(joint):
            to_ball = np.linalg.inv(angular[:, :3])
            angular[:, :3], linear[:, :3] = to_ball @ angular[:, :3], to_ball @ linear[:, :3]
        parent = model.frames_of([joint.parent], poses)[:, 0] @ joint.parent_frame.matrix()
        columns += [rotate(parent, v) for v in _split(linear, angular, forces.values[:, link.span])]
        frame = joint.child_frame.name or joint.child
        labels += [f"{joint.name}_{frame}_{kind}{axis}" for kind in "FM" for axis in "XYZ"]
    return Table(forces.time, tuple(labels), np.hstack(columns))


def _split(linear: Array, angular: Array, efforts: Array) -> tuple[Array, Array]:
    """Force and moment. The one that explains more for its size goes first; the other adds to
    it.
    """

    def fit(jacobian: Array, wanted: Array) -> tuple[Array, Array]:
        load = np.linalg.pinv(jacobian, 1e-12) @ wanted[:, :, None]
        return load[:, :, 0], (jacobian @ load)[:, :, 0]

    (force, by_force), (moment, by_moment) = fit(linear, efforts), fit(angular, efforts)
    force_first = (norm(by_force) * norm(moment) > norm(by_moment) * norm(force))[:, None]
    return (
        np.where(force_first, force, fit(linear, efforts - by_moment)[0]),
        np.where(force_first, fit(angular, efforts - by_force)[0], moment),
    )
