"""Functions of one coordinate, as joints and couplers use them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Literal, NamedTuple

import numpy as np

from natgait.core.arrays import Array
from natgait.core.errors import InputError
from natgait.core.splines import natural_spline

# OpenSim counts an argument this close (rad or m) to an end knot as inside the spline.
_END_SLACK = 2e-13


class Pieces(NamedTuple):
    """A piecewise polynomial over the whole real line.

    Piece i holds from `breaks[i - 1]` up to `breaks[i]`, and is the polynomial in
    `x - origins[i]` with `coefficients[i]`, highest power first.
    """

    breaks: Array
    origins: Array
    coefficients: Array

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        piece = np.searchsorted(self.breaks, x, side="right")
        d = x - self.origins[piece]
        value = slope = curvature = np.zeros_like(d)
        for column in self.coefficients.T:
            curvature = curvature * d + 2 * slope
            slope = slope * d + value
            value = value * d + column[piece]
        return value, slope, curvature


class Function(ABC):
    """A scalar function with two derivatives."""

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        """Value, first and second derivative at `x`, each of its shape."""


class Piecewise(Function):
    """A function that is polynomial between its knots."""

    @property
    @abstractmethod
    def pieces(self) -> Pieces: ...

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        return self.pieces.evaluate(x)


@dataclass(frozen=True)
class Constant(Function):
    value: float = 0.0

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        return np.full_like(x, self.value), np.zeros_like(x), np.zeros_like(x)


@dataclass(frozen=True)
class Linear(Function):
    slope: float = 1.0
    intercept: float = 0.0

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        return self.slope * x + self.intercept, np.full_like(x, self.slope), np.zeros_like(x)


@dataclass(frozen=True)
class Sine(Function):
    """amplitude * sin(omega * x + phase) + offset."""

    amplitude: float = 1.0
    omega: float = 1.0
    phase: float = 0.0
    offset: float = 0.0

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        angle = self.omega * x + self.phase
        wave = self.amplitude * np.sin(angle)
        slope = self.amplitude * self.omega * np.cos(angle)
        return wave + self.offset, slope, -(self.omega**2) * wave


@dataclass(frozen=True)
class Multiplied(Function):
    """OpenSim's MultiplierFunction. Native model files store this class's name."""

    inner: Function
    scale: float

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        value, slope, curvature = self.inner.evaluate(x)
        return self.scale * value, self.scale * slope, self.scale * curvature


@dataclass(frozen=True)
class Polynomial(Piecewise):
    """Coefficients run from the highest power down."""

    coefficients: tuple[float, ...]

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(np.empty(0), np.zeros(1), np.array([self.coefficients], dtype=float))


@dataclass(frozen=True)
class Spline(Piecewise):
    """A curve through the points (x, y).

    `simm`: cubic, each end's third derivative that of the cubic through the four end points, and
    straight outside. `natural`: the natural spline of odd `degree`; degree 1 joins the points with
    lines and extends the outer two. `hold`: the value at the last knot passed.
    """

    x: tuple[float, ...]
    y: tuple[float, ...]
    kind: Literal["simm", "natural", "hold"] = "simm"
    degree: int = 3

    def __post_init__(self) -> None:
        least = {"simm": 2, "natural": self.degree + 1, "hold": 1}[self.kind]
        if len(self.x) != len(self.y) or len(self.x) < least:
            raise InputError(
                f"a spline has {len(self.x)} x and {len(self.y)} y values; it needs as many of "
                f"each, and at least {least}"
            )
        if np.any(np.diff(self.x) <= 0):
            raise InputError("the x values of a spline do not rise")

    @cached_property
    def pieces(self) -> Pieces:
        x, y = np.array(self.x, dtype=float), np.array(self.y, dtype=float)
        if self.kind == "hold":
            return Pieces(x[1:], x, y[:, None])
        if self.kind == "simm":
            return _extrapolate(x, _simm_cubics(x, y), 1)
        return _extrapolate(x, _natural_pieces(x, y, self.degree), max(1, self.degree // 2))


def split_multiplier(function: Function) -> tuple[Function, float]:
    """The function inside any number of Multiplied, and their joint factor."""
    factor = 1.0
    while isinstance(function, Multiplied):
        factor *= function.scale
        function = function.inner
    return function, factor


def _simm_cubics(x: Array, y: Array) -> Array:
    """Coefficients (intervals, 4), from the half second derivatives c at the knots."""
    n, h = len(x), np.diff(x)
    chord = np.diff(y) / h
    c = np.zeros(n)
    if n > 2:
        second = np.diff(chord) / (x[2:] - x[:-2])
        third = np.diff(second) / (x[3:] - x[:-3]) if n > 3 else np.zeros(1)
        system, inner = np.zeros((n, n)), np.arange(1, n - 1)
        system[inner, inner - 1], system[inner, inner + 1] = h[:-1], h[1:]
        system[inner, inner] = 2 * (h[:-1] + h[1:])
        system[0, :2] = system[-1, -2:] = -1, 1
        known = np.concatenate([[h[0] * third[0]], np.diff(chord), [h[-1] * third[-1]]])
        c = np.asarray(np.linalg.solve(system, 3 * known), dtype=float)
    slope = chord - h * (2 * c[:-1] + c[1:]) / 3
    return np.column_stack([np.diff(c) / (3 * h), c[:-1], slope, y[:-1]])


def _natural_pieces(x: Array, y: Array, degree: int) -> Array:
    if degree == 1:
        return np.column_stack([np.diff(y) / np.diff(x), y[:-1]])
    spline = natural_spline(x, y, degree)
    return np.column_stack([spline(x[:-1], k) / factorial(k) for k in range(degree, -1, -1)])


def _extrapolate(x: Array, inner: Array, degree: int) -> Pieces:
    """Add a piece beyond each end: the curve's Taylor polynomial of `degree` there."""
    ends = np.zeros((2, inner.shape[1]))
    for k in range(degree + 1):
        ends[0, -1 - k] = inner[0, -1 - k]
        ends[1, -1 - k] = np.polyval(np.polyder(inner[-1], k), x[-1] - x[-2]) / factorial(k)
    breaks = np.concatenate([[x[0] - _END_SLACK], x[1:-1], [x[-1] + _END_SLACK]])
    return Pieces(breaks, np.concatenate([x[:1], x]), np.vstack([ends[0], inner, ends[1]]))
