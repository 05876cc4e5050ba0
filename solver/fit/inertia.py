"""The masses and centres of mass that the fit may change, as a vector of parameters.

Each parameter is in standard deviations of its prior, so zero is the unchanged model. The first is
the total mass. The others conserve the total, and change the two sides alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, vector
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.fit.normal_equations import NormalEquations
from natgait.solver.fit.symmetry import find_symmetry

# The priors were chosen on public trials.
_TOTAL_MASS_DEVIATION = 0.1  # share
_SEGMENT_MASS_DEVIATION = 0.05  # share
_LIMB_CENTER_DEVIATION = 0.04  # share of the segment's radius of gyration
_TRUNK_CENTER_DEVIATION = 0.16  # likewise
_TOTAL_MASS_BOUND = 5.0  # standard deviations
_BOUND = 2.5  # standard deviations, of every other parameter
_PRIOR_WEIGHT = 0.2  # That of a displacement of the whole body is 1.
# The mass of a segment with less than this share of the total cannot be identified from plates.
_MIN_MASS_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class InertialParameters:
    """A map from parameters (count,), within plus and minus their `bounds`, to the bodies' inertia.

    Per unit of each parameter, the logarithm of each body's mass changes by `log_mass_basis`
    (count, bodies), and its centre moves by `center_basis` (count, bodies, 3) in its own frame.
    """

    model: Model
    names: tuple[str, ...]
    log_mass_basis: Array
    center_basis: Array
    bounds: Array

    def estimate(self, normal_equations: NormalEquations, mass: float | None = None) -> Array:
        """The most probable parameters. With a `mass` (kg), the first is set to give that total."""
        parameters = normal_equations.select(self.names).solve(self.bounds, _PRIOR_WEIGHT)
        if mass is not None:
            other_mass = self.model.mass - self._masses().sum()
            parameters[0] = (
                np.log((mass - other_mass) / self._masses().sum()) / _TOTAL_MASS_DEVIATION
            )
        return parameters

    def at_bounds(self, parameters: Array) -> tuple[str, ...]:
        """The names of those `parameters` that have reached a bound other than zero."""
        reached = (np.abs(parameters) > 0.99 * self.bounds) & (self.bounds > 0)
        return tuple(name for name, own in zip(self.names, reached, strict=True) if own)

    def _masses(self) -> Array:
        """(bodies,), kg. Those that are no part of the walking body have none."""
        return np.where(
            self.log_mass_basis[0] > 0, [link.body.mass for link in self.model.links], 0.0
        )

    def _changes(self, parameters: Array) -> tuple[Array, Array]:
        """Each body's mass factor (..., bodies) and shift (..., bodies, 3)."""
        masses = self._masses()
        factors = np.exp(parameters[..., 1:] @ self.log_mass_basis[1:])
        normalization = (masses.sum() / (factors @ masses))[..., None] ** (
            self.log_mass_basis[0] > 0
        )
        factors = factors * normalization * np.exp(parameters[..., :1] * self.log_mass_basis[0])
        return factors, np.tensordot(parameters, self.center_basis, 1)

    def moments(self, parameters: Array) -> Array:
        """The bodies' second moments (..., bodies, 4, 4) for `parameters` (..., count)."""
        factors, shifts = self._changes(parameters)
        translation = np.zeros((*factors.shape, 4, 4)) + np.eye(4)
        translation[..., :3, 3] = shifts
        own = np.array([link.body.second_moments() for link in self.model.links])
        return np.asarray(factors[..., None, None] * translation @ own @ translation.mT)

    def moment_derivatives(self, parameters: Array) -> Array:
        """(count, bodies, 4, 4): the derivative of `moments` with respect to each parameter."""
        steps = 1e-4 * np.eye(len(parameters))
        return (self.moments(parameters + steps) - self.moments(parameters - steps)) / 2e-4

    def apply(self, parameters: Array) -> Model:
        """The model with these parameters."""
        changes = dict(
            zip(self.model.body_names, zip(*self._changes(parameters), strict=True), strict=True)
        )
        bodies = []
        for body in self.model.body_set:
            factor, shift = changes[body.name]
            inertia = tuple((factor * np.array(body.inertia)).tolist())
            center = vector(body.mass_center + shift)
            bodies.append(
                replace(body, mass=float(factor * body.mass), mass_center=center, inertia=inertia)
            )
        return replace(self.model, body_set=tuple(bodies))


def adjustable_inertia(model: Model, feet: list[Foot], keep_mass: bool) -> InertialParameters:
    """The parameters of a model on these `feet`. With `keep_mass`, the total mass is fixed."""
    mirror, count = find_symmetry(model, feet), len(model.links)
    everything = np.isin(range(count), [body for group in mirror.groups for body in group])
    rows = [("mass", _TOTAL_MASS_DEVIATION * everything, np.zeros((count, 3)))]
    for group in mirror.groups:
        bodies = [model.links[body].body for body in group]
        if min(body.mass for body in bodies) < _MIN_MASS_SHARE * model.mass:
            continue
        own, name = np.isin(range(count), group), bodies[0].name
        rows.append((f"{name} mass", _SEGMENT_MASS_DEVIATION * own, np.zeros((count, 3))))
        radius = np.mean([np.sqrt(sum(body.inertia[:3]) / (2 * body.mass)) for body in bodies])
        deviation = radius * (
            _LIMB_CENTER_DEVIATION if len(group) == 2 else _TRUNK_CENTER_DEVIATION
        )
        # A centre on the midline stays there, and a pair's move outwards together.
        for axis, direction in enumerate(("forward", "up", "outward")[: 1 + len(group)]):
            shifts = deviation * own[:, None] * mirror.axes[:, :, axis]
            shifts[group[-1]] *= -1 if direction == "outward" else 1
            rows.append((f"{name} {direction}", np.zeros(count), shifts))
    names, log_mass_basis, center_basis = zip(*rows, strict=True)
    bounds = np.array([0.0 if keep_mass else _TOTAL_MASS_BOUND] + [_BOUND] * (len(rows) - 1))
    return InertialParameters(
        model, names, np.array(log_mass_basis), np.array(center_basis), bounds
    )
