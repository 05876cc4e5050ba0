"""Keeping toes out of the floor, where one marker cannot show how far they bend."""

import numpy as np

from natgait.core.arrays import Array
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses

# The toes' length over that from the ankle to their joint, and how far (m) their tip may sink.
_TOE_LENGTH_RATIO, _MAX_PENETRATION = 0.5, 0.003


def keep_toes_above_floor(model: Model, values: Array) -> Array:
    """A built-in body's coordinates (frames, n), with such toes bent at least as the floor demands.

    A hallux marker sits 2 cm from the joint, and skin moves it about as much as the joint does.
    """
    values, poses = values.copy(), body_poses(model, values)
    for body, link in enumerate(model.links):
        name = link.body.name
        if name.startswith("toes") and sum(marker.body == name for marker in model.marker_set) == 1:
            height, hindfoot = poses[:, body, 1, 3], model.body_names.index(f"calcn{name[-2:]}")
            length = _TOE_LENGTH_RATIO * np.linalg.norm(
                poses[0, body, :, 3] - poses[0, hindfoot, :, 3]
            )
            clearance = height - np.percentile(height, 15) + _MAX_PENETRATION
            pitch = np.arctan2(poses[:, body, 1, 0], poses[:, body, 1, 1])
            extension = (-np.arcsin(np.clip(clearance / length, 0, 1)) - pitch).clip(min=0)
            values[:, link.span.start] += (
                extension * (clearance < length) * model.is_free()[link.span.start]
            )
    return values
