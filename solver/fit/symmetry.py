"""Which bodies are each other's mirror image, so that the fit can change them alike."""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.geometry import transform_points
from natgait.models.feet import Foot, mirror_name
from natgait.models.model import Model

# Two bodies are a pair if their centres of mass are this close (m) after mirroring. It is far less
# than the distance between neighbouring segments.
_MIRROR_TOLERANCE = 0.04


@dataclass(frozen=True, eq=False)
class Symmetry:
    """`groups` are the pairs, and the bodies on the midline, of the tree that stands on the feet.

    `axes` (bodies, 3, 3) have as columns forward, up and right with every joint at zero, in each
    body's own frame.
    """

    groups: list[tuple[int, ...]]
    axes: Array


def find_symmetry(model: Model, feet: list[Foot]) -> Symmetry:
    """Pair the bodies by their names, or else by the positions of their centres of mass."""
    poses = model.neutral_poses
    ground = poses[feet[0].body, :3, :3] @ feet[0].sole[:3, :3]
    centers = (
        transform_points(poses, np.array([link.body.mass_center for link in model.links])) @ ground
    )
    centers[:, 2] -= centers[[foot.body for foot in feet], 2].mean()
    apart = norm(centers[:, None] - centers * (1, 1, -1))
    depths = np.array([len(model.path(body)) for body in range(len(centers))])
    nearest = np.argmin(apart + (depths[:, None] != depths), axis=1).tolist()
    members, groups = model.subtree(model.path(feet[0].body)[0]), list[tuple[int, ...]]()
    names = {model.body_names[body]: body for body in members}
    while members:
        body = members.pop(0)
        other = nearest[body]
        if nearest[other] != body or apart[body, other] > _MIRROR_TOLERANCE:
            other = body
        other = names.get(mirror_name(model.body_names[body]), other)
        groups.append((body, other) if other in members else (body,))
        members = [member for member in members if member != other]
    return Symmetry(groups, poses[:, :3, :3].mT @ ground)
