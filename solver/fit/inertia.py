"""The masses and centres of mass that the fit may change, as a few numbers.

Each number is in standard deviations of its prior, so zero is the model as it came. The first is
the total mass. The others leave the total alone, and change the two sides alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, vector
from natgait.models.feet import Foot
from natgait.models.model import Model
from natgait.solver.fit.normal_equations import Evidence
from natgait.solver.fit.symmetry import symmetry

# Standard deviations: the total mass and a segment's, as shares; then a centre of mass of a limb
# and of the trunk, as shares of the segment's radius of gyration.
_TOTAL, _SEGMENT, _LIMB_CENTER, _TRUNK_CENTER = 0.1, 0.05, 0.04, 0.16
# The bounds, in standard deviations, of the total mass and of everything else.
_MOST_TOTAL, _MOST = 5.0, 2.5
# The weight of these priors, where that of a displacement of the whole body is 1.
_PRIOR = 0.2
# No plate can weigh a segment with less than this share of the body's mass.
_LIGHTEST = 0.02


@dataclass(frozen=True, eq=False)
class Inertia:
    """Per unit of each number: the logarithm of each body's mass grows by `growths` (count,
    bodies), and its centre moves by `shifts` (count, bodies, 3) in its own frame.
    """

    model: Model
    names: tuple[str, ...]
    growths: Array
    shifts: Array
    bounds: Array

    def best(self, evidence: Evidence, mass: float | None = None) -> Array:
        """The likeliest numbers; with a `mass` (kg), those of a body that weighs it."""
        numbers = evidence.among(self.names).best(self.bounds, _PRIOR)
        if mass is not None:
            apart = self.model.mass - self._masses().sum()
            numbers[0] = np.log((mass - apart) / self._masses().sum()) / _TOTAL
        return numbers

    def at_bounds(self, numbers: Array) -> tuple[str, ...]:
        """The names of those `numbers` that have reached a bound other than zero."""
        reached = (np.abs(numbers) > 0.99 * self.bounds) & (self.bounds > 0)
        return tuple(name for name, own in zip(self.names, reached, strict=True) if own)

    def _masses(self) -> Array:
        """(bodies,), kg. Those that are no part of the walking body have none."""
        return np.where(self.growths[0] > 0, [link.body.mass for link in self.model.links], 0.0)

    def _changes(self, numbers: Array) -> tuple[Array, Array]:
        """Each body's mass factor (..., bodies) and shift (..., bodies, 3)."""
        masses = self._masses()
        factors = np.exp(numbers[..., 1:] @ self.growths[1:])
        kept = (masses.sum() / (factors @ masses))[..., None] ** (self.growths[0] > 0)
        factors = factors * kept * np.exp(numbers[..., :1] * self.growths[0])
        return factors, np.tensordot(numbers, self.shifts, 1)

    def moments(self, numbers: Array) -> Array:
        """The bodies' second moments (..., bodies, 4, 4) for `numbers` (..., count)."""
        factors, shifts = self._changes(numbers)
        moved = np.zeros((*factors.shape, 4, 4)) + np.eye(4)
        moved[..., :3, 3] = shifts
        own = np.array([link.body.second_moments() for link in self.model.links])
        return np.asarray(factors[..., None, None] * moved @ own @ moved.mT)

    def variations(self, numbers: Array) -> Array:
        """(count, bodies, 4, 4): the derivative of `moments` by each number."""
        steps = 1e-4 * np.eye(len(numbers))
        return (self.moments(numbers + steps) - self.moments(numbers - steps)) / 2e-4

    def applied(self, numbers: Array) -> Model:
        """The model with these numbers. Its document, if it has one, is not brought into line."""
        changes = dict(
            zip(self.model.body_names, zip(*self._changes(numbers), strict=True), strict=True)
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


def adjustable_inertia(model: Model, feet: list[Foot], keep_mass: bool) -> Inertia:
    """With `keep_mass`, the total mass has the bounds zero."""
    mirror, count = symmetry(model, feet), len(model.links)
    everything = np.isin(range(count), [body for group in mirror.groups for body in group])
    rows = [("mass", _TOTAL * everything, np.zeros((count, 3)))]
    for group in mirror.groups:
        bodies = [model.links[body].body for body in group]
        if min(body.mass for body in bodies) < _LIGHTEST * model.mass:
            continue
        own, name = np.isin(range(count), group), bodies[0].name
        rows.append((f"{name} mass", _SEGMENT * own, np.zeros((count, 3))))
        radius = np.mean([np.sqrt(sum(body.inertia[:3]) / (2 * body.mass)) for body in bodies])
        spread = radius * (_LIMB_CENTER if len(group) == 2 else _TRUNK_CENTER)
        # A centre on the midline stays there, and a pair's move outwards together.
        for axis, direction in enumerate(("forward", "up", "outward")[: 1 + len(group)]):
            shifts = spread * own[:, None] * mirror.axes[:, :, axis]
            shifts[group[-1]] *= -1 if direction == "outward" else 1
            rows.append((f"{name} {direction}", np.zeros(count), shifts))
    names, growths, shifts_by_number = zip(*rows, strict=True)
    bounds = np.array([0.0 if keep_mass else _MOST_TOTAL] + [_MOST] * (len(rows) - 1))
    return Inertia(model, names, np.array(growths), np.array(shifts_by_number), bounds)
