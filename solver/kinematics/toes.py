"""Keeping toes out of the floor, where one marker cannot show how far they bend."""

import numpy as np

from natgait.core.arrays import Array
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import body_poses

# The toes' length over that from the ankle to their joint, as in the typical built-in foot.
_TOE_LENGTH_RATIO = 0.5
# The toes' tip may sink this far (m), so that noise in a flat foot's height does not bend them.
_MAX_PENETRATION = 0.003
# At this percentile of its height, the toes' joint is taken to rest on the floor.
_FLOOR_PERCENTILE = 15


def keep_toes_above_floor(model: Model, values: Array) -> Array:
    """Extend a built-in body's one-marker toes as far as the floor demands, in `values` (frames,
    n).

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
            clearance = height - np.percentile(height, _FLOOR_PERCENTILE) + _MAX_PENETRATION
            pitch = np.arctan2(poses[:, body, 1, 0], poses[:, body, 1, 1])
            extension = (-np.arcsin(np.clip(clearance / length, 0, 1)) - pitch).clip(min=0)
            values[:, link.span.start] += (
                extension * (clearance < length) * model.is_free()[link.span.start]
            )
    return values
