"""The methods of a Model that need the bridges or the solver."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._stages.model_files import model_files
from natgait._stages.opensim_files import read_motion
from natgait._stages.recording import resolve_source
from natgait.bridge.output import publish
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.core.options import DynamicsOptions, MotionOptions
from natgait.models.components import list_components
from natgait.models.model import Model
from natgait.models.muscles import Muscle
from natgait.models.tables import require_known
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.kinematics.constrained_ik import assemble
from natgait.solver.muscles.paths import Paths, moment_arms

if TYPE_CHECKING:
    import pandas as pd


def save_model(model: Model, path: PathArg) -> None:
    target = Path(path)
    publish(target.parent, model_files(model, target))


def muscle_length_table(model: Model, pose: Any, notes: Notes) -> "pd.Series[float] | pd.DataFrame":
    import pandas as pd

    (posture, index), (names, paths) = _posture(model, pose, notes), _muscle_paths(model, notes)
    lengths = paths.kinematics(posture, moment_arms=False).lengths
    return pd.Series(lengths[0], names) if index is None else pd.DataFrame(lengths, index, names)


def moment_arm_table(model: Model, pose: Any, notes: Notes) -> "pd.DataFrame":
    import pandas as pd

    (posture, index), (names, paths) = _posture(model, pose, notes), _muscle_paths(model, notes)
    coordinates = pd.Index(model.coordinate_names, name="coordinate")
    each = moment_arms(
        paths.kinematics(posture).moment_arms, posture, model.loops(), range(len(coordinates))
    )
    if index is None:
        return pd.DataFrame(np.vstack(each).T, names, coordinates)
    return pd.DataFrame(np.hstack(each), index, pd.MultiIndex.from_product([coordinates, names]))


def _muscle_paths(model: Model, notes: Notes) -> tuple["pd.Index[str]", Paths]:
    import pandas as pd

    muscles = [force for force in model.force_set if isinstance(force, Muscle)]
    unread = [
        force for force in model.force_set if force.is_muscle and not isinstance(force, Muscle)
    ]
    for muscle in muscles or unread:
        model.check_component(muscle)
    if not muscles:
        raise InputError(f"the model '{model.name}' has no muscles")
    if unread:
        notes.warn(
            "forces-not-modelled",
            f"the muscles {list_components(unread)} cannot be read, and are left out",
            "Use OpenSim for those",
            grade=Grade.MINOR,
        )
    return pd.Index([muscle.name for muscle in muscles], name="muscle"), Paths.of(model, muscles)


def _posture(model: Model, pose: Any, notes: Notes) -> tuple[Posture, "pd.Index[Any] | None"]:
    """The poses with their couplers and loops holding, and their index unless there is only one."""
    import pandas as pd

    index: pd.Index[Any] | None
    if pose is None or isinstance(pose, Mapping | pd.Series | pd.DataFrame):
        values = _coordinate_values(model, {} if pose is None else dict(pose.items()))
        index = pd.RangeIndex(len(values)) if values.ndim == 2 else None
        index = pose.index if isinstance(pose, pd.DataFrame) else index
    else:
        motion = read_motion(
            resolve_source(pose, notes), model, DynamicsOptions(), MotionOptions(), notes
        )
        values, index = motion.values, pd.Index(motion.time, name="time")
    return Posture(model, assemble(model, model.loops(), np.atleast_2d(values))), index


def _coordinate_values(model: Model, given: Mapping[Any, Any]) -> Array:
    """(coordinates,), or (poses, coordinates) where any value is a sequence."""
    require_known(given, model.coordinate_names, "the model has no coordinate")
    for coupler in (coupler for coupler in model.couplers if coupler.dependent in given):
        if given.keys().isdisjoint(drivers := dict(coupler.drivers)):
            raise InputError(f"'{coupler.dependent}' follows '{min(drivers)}'; give that instead")
    try:
        columns = [np.asarray(given.get(c.name, c.default), float) for c in model.coordinate_set]
        values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 2 or not values.size:
        raise InputError("a pose gives each coordinate a number, or sequences of one length")
    is_joint_angle = model.is_angle() & ~model.in_root()
    for c, own, is_angle in zip(model.coordinate_set, values.T, is_joint_angle, strict=True):
        if not np.isfinite(own).all():
            raise InputError(f"'{c.name}' is not a finite number in every pose")
        # No joint turns so far beyond its range, and nearly every angle in degrees would.
        if is_angle and (size := np.abs(own).max()) > max(-c.range[0], c.range[1], math.pi) + 0.1:
            raise InputError(f"'{c.name}' reaches {size:g}; give angles in radians")
    return values
