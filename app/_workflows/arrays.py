"""Inverse dynamics of states that are given as arrays."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from natgait.core.arrays import Array
from natgait.core.errors import InputError, listing
from natgait.core.records import State
from natgait.models.model import Model
from natgait.solver.dynamics import inverse as dynamics
from natgait.solver.dynamics.inverse import Dynamics, Form


def solve(
    model: Model,
    values: ArrayLike,
    speeds: ArrayLike,
    accelerations: ArrayLike,
    loads: Mapping[str, ArrayLike] | None = None,
    *,
    couplers: bool = True,
    form: Form = "fast",
) -> Dynamics:
    """Inverse dynamics of given states, with no smoothing and no sharing.

    `values` (rad or m), `speeds` and `accelerations` are (frames, coordinates), in the order of
    `model.coordinate_names`. `loads` maps a body's name to its wrench (frames, 6): force (N), then
    moment (N m) about the ground's origin, in ground axes. Without `couplers`, dependent
    coordinates move as given, as in OpenSim. `form` is "fast" or "explicit".
    """
    if form not in ("fast", "explicit"):
        raise InputError(f"form is '{form}'; it must be 'fast' or 'explicit'")
    arrays = {"values": values, "speeds": speeds, "accelerations": accelerations}
    parts, wrenches = validate_arrays(model, arrays, loads)
    return dynamics.solve(model, State(*parts), wrenches, coupled=couplers, form=form)


def generalized_forces(
    model: Model,
    values: ArrayLike,
    speeds: ArrayLike,
    accelerations: ArrayLike,
    loads: Mapping[str, ArrayLike] | None = None,
    *,
    couplers: bool = True,
) -> Array:
    """The `forces` (frames, coordinates) of `solve` alone, N or N m, in a third of its time."""
    arrays = {"values": values, "speeds": speeds, "accelerations": accelerations}
    parts, wrenches = validate_arrays(model, arrays, loads)
    return dynamics.generalized_forces(model, State(*parts), wrenches, coupled=couplers)


def validate_arrays(
    model: Model, arrays: Mapping[str, ArrayLike], loads: Mapping[str, ArrayLike] | None
) -> tuple[list[Array], dict[int, Array]]:
    """A user's arrays as (frames, coordinates), and loads as (frames, 6) by the body's index."""
    parts = [np.atleast_2d(np.asarray(part, float)) for part in arrays.values()]
    shape = (len(parts[0]), len(model.coordinate_set))
    if any(part.shape != shape for part in parts):
        raise InputError(f"{listing(arrays)} must each have the shape {shape}")
    wrenches = {}
    for name, load in (loads or {}).items():
        if name not in model.body_names:
            raise InputError(f"the model has no body '{name}': {listing(model.body_names)}")
        if np.shape(load) not in ((6,), (shape[0], 6)):
            raise InputError(f"the load on '{name}' must have the shape {(shape[0], 6)}")
        wrenches[model.body_names.index(name)] = np.zeros((shape[0], 6)) + np.asarray(load, float)
    return parts, wrenches
