"""The loads that were applied, set against the plates and against what a foot can do.

Plate errors count a foot's frames above 20 N. Components are `fore_aft`, `vertical` and `lateral`,
and the moments about the ankle in the `frontal`, `transverse` and `sagittal` planes. `nrmse` is the
RMSE as a percentage of the plate's range, and `rrmse` of the mean of both ranges. `push_off` is the
peak sagittal moment over the plates'.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, norm, rms, time_spans
from natgait.core.capture import CONTACT_FORCE
from natgait.core.diagnostics import KINETICS, WHEN
from natgait.core.geometry import center_of_pressure
from natgait.core.notes import Notes
from natgait.models.feet import SIDE_NAMES
from natgait.results.figures import PlateError
from natgait.results.metrics import nrmse, rmse, rrmse
from natgait.solver.gait.biped import Gait, in_walking_axes
from natgait.solver.gait.plate_contacts import Contacts

# The components of a wrench in walking axes: the moments are those in the named planes.
COMPONENTS = ("fore_aft", "vertical", "lateral", "frontal", "transverse", "sagittal")
# The estimated outline of a foot is this uncertain (m).
_OUTLINE_MARGIN = 0.04
# A stance has a push-off if its moment about the ankle passes body weight at this lever (m).
_MIN_PUSH_OFF_LEVER = 0.05
# A centre of pressure is judged only above this fraction of body weight, as it is noisy below.
_MIN_COP_LOAD = 0.2


def wrenches_at_ankles(gait: Gait, wrenches: Array) -> Array:
    """`wrenches` (feet, frames, 6) in walking axes, each about its foot's ankle."""
    return in_walking_axes(
        gait, wrenches, np.array([foot.ankle(gait.dynamics.poses) for foot in gait.feet])
    )


def pressure_centers(gait: Gait, wrenches: Array, reach: float = 1.0) -> Array:
    """(feet, frames, 3), level with the lowest point of each sole."""
    centers = []
    for foot, load in zip(gait.feet, wrenches, strict=True):
        near = foot.point(gait.dynamics.poses, 0.5)
        lowest = (foot.rockers(gait.dynamics.poses) @ gait.up).min(axis=1)
        near = near + np.outer(lowest - near @ gait.up, gait.up)
        centers.append(center_of_pressure(load, near, gait.up, reach)[0])
    return np.array(centers)


def plate_errors(
    gait: Gait, applied: Array, plates: Array, contacts: Contacts, shown: Mask
) -> dict[str, PlateError]:
    """Errors of `applied` against `plates` over the measured stances within the frames `shown`."""
    stance = contacts.measured & (plates[:, :, :3] @ gait.up > CONTACT_FORCE) & shown
    is_loaded = plates[:, :, :3] @ gait.up > _MIN_COP_LOAD * gait.weight
    ours, theirs = wrenches_at_ankles(gait, applied), wrenches_at_ankles(gait, plates)
    cop_error = norm(pressure_centers(gait, applied) - pressure_centers(gait, plates))
    groups = {
        "stance": stance,
        "double_support": stance & contacts.touching.all(axis=0),
        **{
            f"{SIDE_NAMES[f.side]}_stance": stance & (np.arange(2) == i)[:, None]
            for i, f in enumerate(gait.feet)
        },
    }
    errors = {}
    for name, mask in groups.items():
        if mask.sum() > 1:
            absolute, normalised, relative = (
                dict(zip(COMPONENTS, measure(ours[mask], theirs[mask]).tolist(), strict=True))
                for measure in (rmse, nrmse, rrmse)
            )
            peak = theirs[mask][:, 5].max()
            errors[name] = PlateError(
                int(mask.sum()),
                absolute,
                normalised,
                relative,
                float(ours[mask][:, 5].max() / peak)
                if peak > _MIN_PUSH_OFF_LEVER * gait.weight
                else None,
                float(rms(cop_error[mask & is_loaded])) if (mask & is_loaded).any() else None,
            )
    return errors


def check_feet(gait: Gait, applied: Array, shown: Mask, notes: Notes) -> None:
    """Warn where a foot pulls on the floor, or presses on it outside its own outline."""
    centers = pressure_centers(gait, applied)
    for foot, load, center in zip(gait.feet, applied, centers, strict=True):
        vertical, side = load[:, :3] @ gait.up, SIDE_NAMES[foot.side]
        if (pulling := shown & (vertical < -CONTACT_FORCE)).any():
            notes.warn(
                "foot-pulls",
                f"the {side} foot pulls on the floor, by up to {-vertical[pulling].min():.0f} N, "
                f"at {WHEN}",
                "Check the plate and the markers there",
                times=time_spans(gait.time, pulling),
                side=side,
                quantities=KINETICS,
            )
        distance = foot.distance(gait.dynamics.poses, gait.up, center)
        if (
            outside := shown
            & (distance > _OUTLINE_MARGIN)
            & (vertical > _MIN_COP_LOAD * gait.weight)
        ).any():
            notes.warn(
                "cop-outside-foot",
                f"the {side} centre of pressure is outside the foot, by up to "
                f"{100 * distance[outside].max():.0f} cm, at {WHEN}",
                "Check the foot's markers and the plate's position there",
                times=time_spans(gait.time, outside),
                side=side,
                quantities=KINETICS,
            )
