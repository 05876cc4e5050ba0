"""Coordinate couplers, which make dependent coordinates functions of others, their drivers."""

from collections.abc import Iterator

import numpy as np

from natgait.core.arrays import Array
from natgait.core.records import State
from natgait.models.functions import Function
from natgait.models.model import Model


def coupler_terms(model: Model) -> Iterator[tuple[int, Function, list[int], Array]]:
    """Each coupler in order: its dependent coordinate, function, drivers and their weights."""
    index = model.coordinate_names.index
    for coupler in model.ordered_couplers:
        drivers = [index(name) for name, _ in coupler.drivers]
        weights = np.array([weight for _, weight in coupler.drivers])
        yield index(coupler.dependent), coupler.function, drivers, weights


def enforce(model: Model, state: State) -> State:
    """The state with each dependent coordinate, and its derivatives, set by its coupler."""
    if not model.couplers:
        return state
    z, zd, zdd = (part.copy() for part in state)
    for dependent, function, drivers, weights in coupler_terms(model):
        x, rate, change = (part[:, drivers] @ weights for part in (z, zd, zdd))
        z[:, dependent], slope, curvature = function.evaluate(x)
        zd[:, dependent] = slope * rate
        zdd[:, dependent] = slope * change + curvature * rate**2
    return State(z, zd, zdd)


def coupled_values(model: Model, values: Array) -> Array:
    """`values` (frames, coordinates) with each dependent coordinate set by its coupler."""
    still = np.zeros_like(values)
    return enforce(model, State(values, still, still)).values


def transfer(model: Model, values: Array, forces: Array) -> None:
    """Move the generalized force of each dependent coordinate to its drivers, by virtual work."""
    for dependent, function, drivers, weights in reversed(list(coupler_terms(model))):
        load = function.evaluate(values[:, drivers] @ weights)[1] * forces[:, dependent]
        for driver, weight in zip(drivers, weights, strict=True):
            forces[:, driver] += weight * load
        forces[:, dependent] = 0.0
