"""The curves of Hill-type muscles. Lengths are over the optimal or slack length, speeds over the
greatest shortening speed, and forces over the greatest isometric force.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

from natgait.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """`knots` (count, 3) hold x, y and the slope. Cubics join them, and lines continue them."""

    knots: Array


@dataclass(frozen=True)
class Curves:
    active: Curve
    velocity: Curve
    passive: Curve
    tendon: Curve


def _tabulate(function: Callable[[Any], Any], *edges: float, count: int = 200) -> Curve:
    """A function that is smooth between its `edges`. Its slope comes from a complex step."""
    x = np.concatenate([np.linspace(a + 1e-12, b - 1e-12, count) for a, b in pairwise(edges)])
    y = function(x + 1e-30j)
    return Curve(np.column_stack([x, y.real, y.imag / 1e-30]))


@cache
def thelen_curves(
    width: float,
    stiffness: float,
    strain: float,
    tendon_strain: float,
    shape: float,
    max_eccentric_force: float,
) -> Curves:
    """Thelen (2003). `width` and `stiffness` shape the active and the passive curve, which reaches
    1 at `strain`. `shape` is Hill's, and `max_eccentric_force` the greatest force in lengthening.
    """
    b, toe = (2 + 2 / shape) / (max_eccentric_force - 1), 0.33
    toe_strain = 99 * tendon_strain * np.e**3 / (166 * np.e**3 - 67)
    slope = (1 - toe) / (tendon_strain - toe_strain)

    def velocity(v: Any) -> Any:
        return np.where(
            v.real < 0, (1 + v) / (1 - v / shape), (1 + b * v * max_eccentric_force) / (1 + b * v)
        )

    def passive(x: Any) -> Any:
        return (x.real > 1) * (np.exp(stiffness * (x - 1) / strain) - 1) / np.expm1(stiffness)

    def tendon(x: Any) -> Any:
        curved = toe * (np.exp(3 * (x - 1) / toe_strain) - 1) / np.expm1(3)
        straight = toe + slope * (x - 1 - toe_strain)
        return (x.real > 1) * np.where(x.real < 1 + toe_strain, curved, straight)

    return Curves(
        _tabulate(lambda x: np.exp(-((x - 1) ** 2) / width), 0, 2, 5),
        _tabulate(velocity, -1.5, -0.2, 0, 0.1, 1, 10),
        _tabulate(passive, 0.99, 1, 2, 4),
        _tabulate(tendon, 0.99, 1, 1 + toe_strain, 1 + tendon_strain),
    )


@cache
def de_groote_curves(width: float, strain: float, tendon_strain: float) -> Curves:
    """De Groote et al. (2016), with the coefficients that make the isometric force exactly 1."""
    gaussians = (
        (0.8150671134243542, 1.055033428970575, 0.162384573599574, 0.063303448465465),
        (0.433004984392647, 0.716775413397760, -0.029947116970696, 0.200356847296188),
        (0.1, 1.0, 0.353553390593274, 0.0),
    )

    def active(x: Any) -> Any:
        x = (x - 1) / width + 1
        return np.sum(
            [a * np.exp(-0.5 * ((x - b) / (c + d * x)) ** 2) for a, b, c, d in gaussians], axis=0
        )

    def velocity(v: Any) -> Any:
        return -0.3211346127989808 * np.arcsinh(-8.149 * v - 0.374) + 0.8825327733249912

    def passive(x: Any) -> Any:
        minimum = np.exp(4 * (0.2 - 1) / strain)
        return np.asarray((np.exp(4 * (x - 1) / strain) - minimum) / (np.exp(4) - minimum))

    def tendon(x: Any) -> Any:
        return np.asarray(0.2 * np.exp(np.log(6) / tendon_strain * (x - 1)) - 0.2)

    return Curves(
        _tabulate(active, 0, 1, 2, 4),
        _tabulate(velocity, -2, -0.3, 0.3, 2, 10),
        _tabulate(passive, 0, 2, 4),
        _tabulate(tendon, 0.8, 1, 1 + 3 * tendon_strain),
    )


def _bezier_curve(
    points: Sequence[tuple[float, float, float]], curviness: Sequence[float]
) -> Curve:
    """Millard et al. (2013): quintic Bezier corners through points with given slopes."""
    u, parts = np.linspace(0, 1, 81)[:, None], []
    basis, lower = (
        np.hstack([comb(n, k) * u**k * (1 - u) ** (n - k) for k in range(n + 1)]) for n in (5, 4)
    )
    for ((x0, y0, k0), (x1, y1, k1)), own in zip(pairwise(points), curviness, strict=True):
        x = (y1 - y0 - x1 * k1 + x0 * k0) / (k0 - k1) if abs(k0 - k1) > 1e-8 else (x0 + x1) / 2
        ends, meeting = np.array([[x0, y0], [x1, y1]]), np.array([x, (x - x1) * k1 + y1])
        inner = ends + (0.1 + 0.8 * own) * (meeting - ends)
        controls = np.array([ends[0], inner[0], inner[0], inner[1], inner[1], ends[1]])
        tangent = lower @ np.diff(controls, axis=0)
        parts.append(np.column_stack([basis @ controls, tangent[:, 1] / tangent[:, 0]])[:-1])
    return Curve(np.vstack([*parts, points[-1]]))


@cache
def millard_active(
    min_length: float, transition_length: float, max_length: float, slope: float, minimum: float
) -> Curve:
    """The active force-length curve. It has the `slope` from `transition_length` on."""
    height = 1 - slope * (0.95 - transition_length)
    points = [
        (min_length, minimum, 0.0),
        (
            (min_length + transition_length) / 2,
            height / 2,
            1.25 * height / (transition_length - min_length),
        ),
        ((transition_length + 0.95) / 2, (height + 1) / 2, slope),
        (1.0, 1.0, 0.0),
        ((1.05 + max_length) / 2, 0.5, -1 / (max_length - 1.1)),
        (max_length, minimum, 0.0),
    ]
    return _bezier_curve(points, [1.0] * 5)


@cache
def millard_velocity(
    slopes: tuple[float, ...], max_eccentric_force: float, curviness: tuple[float, ...]
) -> Curve:
    """`slopes` are at the speeds -1, -0.9, 0, 0.9 and 1; `curviness` is for each side of 0."""
    heights = (
        0,
        0.05 * sum(slopes[:2]),
        1,
        max_eccentric_force - 0.05 * sum(slopes[3:]),
        max_eccentric_force,
    )
    points = list(zip((-1, -0.9, 0, 0.9, 1), heights, slopes, strict=True))
    return _bezier_curve(points, [curviness[0]] * 2 + [curviness[1]] * 2)


@cache
def millard_passive(
    slack: float, strain: float, low_stiffness: float, high_stiffness: float, curviness: float
) -> Curve:
    """The fibre's force rises from 0 at the strain `slack` to 1 at `strain`, with these slopes."""
    toe = 0.1 * min(1 / high_stiffness, strain - slack)
    points = [
        (1 + slack, 0.0, 0.0),
        (1 + slack + toe, low_stiffness * toe / 2, low_stiffness),
        (1 + strain, 1.0, high_stiffness),
    ]
    return _bezier_curve(points, [curviness] * 2)


@cache
def millard_tendon(strain: float, stiffness: float, toe: float, curviness: float) -> Curve:
    """The tendon is straight from the force `toe` on, and bears 1 at `strain`."""
    end, middle = (1 + strain + (force - 1) / stiffness for force in (toe, toe / 2))
    foot = 1 + (end - 1) / 10
    rise = ((foot + middle) / 2, toe / 4, toe / 2 / (middle - foot))
    return _bezier_curve([(1.0, 0.0, 0.0), rise, (end, toe, stiffness)], [curviness] * 2)
