"""Ideal actuators and passive forces. Units are SI and radians unless a class says otherwise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from natgait.core.arrays import Array, Vector
from natgait.core.errors import InputError
from natgait.models.components import Component, FunctionSet
from natgait.models.expressions import evaluate_expression
from natgait.models.functions import Constant, Function, Spline
from natgait.models.parts import ZERO, Frame
from natgait.models.paths import GeometryPath, PathPoint

DEFLECTIONS = tuple(f"{kind}_{axis}" for kind in ("theta", "delta") for axis in "xyz")
# OpenSim's classes that give no force until a controller drives them.
IDLE_TYPES = {
    "BodyActuator",
    "ClutchedPathSpring",
    "CoordinateActuator",
    "GeneralizedForce",
    "McKibbenActuator",
    "PathActuator",
    "PointActuator",
    "PointToPointActuator",
    "TorqueActuator",
}


@dataclass(frozen=True, kw_only=True)
class Force(Component):
    """A tool's list of forces to exclude reaches only those that are `in_force_set`."""

    in_force_set: bool = True

    @property
    def is_muscle(self) -> bool:
        return "Muscle" in self.type

    @property
    def is_actuator(self) -> bool:
        """Whether OpenSim's class takes a control, as a muscle does."""
        return self.is_muscle or self.type in IDLE_TYPES or self.type.endswith("Actuator")


@dataclass(frozen=True, kw_only=True)
class Unmodelled(Force):
    """A component of any set that only the model's OpenSim document describes in full.

    `problem` says why it could not be read, and is empty if natgait lacks its type.
    """

    problem: str = ""
    path: GeometryPath | None = None


@dataclass(frozen=True, kw_only=True)
class Actuator(Force):
    """An ideal actuator, whose force (N or N m) is its control times `optimal_force`."""

    optimal_force: float = 1.0
    min_control: float = -math.inf
    max_control: float = math.inf

    @property
    def control_limits(self) -> tuple[float, float]:
        return self.min_control, self.max_control


@dataclass(frozen=True, kw_only=True)
class CoordinateActuator(Actuator):
    coordinate: str


@dataclass(frozen=True, kw_only=True)
class PathActuator(Actuator):
    path: GeometryPath


@dataclass(frozen=True, kw_only=True)
class PointActuator(Actuator):
    """`point` and `direction` are in the frame of `body`, unless they are marked as global."""

    body: Frame = Frame()
    point: Vector = ZERO
    point_is_global: bool = False
    direction: Vector = (-1.0, 0.0, 0.0)
    force_is_global: bool = False


@dataclass(frozen=True, kw_only=True)
class TorqueActuator(Actuator):
    """It turns `bodyA` about `axis`, and `bodyB` the other way."""

    bodyA: Frame = Frame()
    bodyB: Frame = Frame()
    axis: Vector = (0.0, 0.0, 1.0)
    torque_is_global: bool = True


@dataclass(frozen=True, kw_only=True)
class PointToPointActuator(Actuator):
    """It pushes its two points apart."""

    bodyA: Frame = Frame()
    bodyB: Frame = Frame()
    pointA: Vector = ZERO
    pointB: Vector = ZERO
    points_are_global: bool = False


@dataclass(frozen=True, kw_only=True)
class CoordinateForce(Force):
    coordinate: str

    def generalized_force(self, value: Array, speed: Array, is_angle: bool) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class CoordinateLimitForce(CoordinateForce):
    """On an angle, its numbers are in degrees."""

    upper_limit: float = 0.0
    lower_limit: float = 0.0
    upper_stiffness: float = 1.0
    lower_stiffness: float = 1.0
    damping: float = 0.001
    transition: float = 0.1

    def generalized_force(self, value: Array, speed: Array, is_angle: bool) -> Array:
        unit = np.pi / 180 if is_angle else 1.0
        over, under = value / unit - self.upper_limit, self.lower_limit - value / unit
        upper, lower = _smooth_step(np.array([over, under]) / max(self.transition, 1e-12))
        elastic = self.lower_stiffness * lower * under - self.upper_stiffness * upper * over
        return np.asarray(elastic - self.damping * (upper + lower) * speed / unit)


@dataclass(frozen=True, kw_only=True)
class SpringGeneralizedForce(CoordinateForce):
    stiffness: float = 0.0
    rest_length: float = 0.0
    viscosity: float = 0.0

    def generalized_force(self, value: Array, speed: Array, is_angle: bool) -> Array:
        return -self.stiffness * (value - self.rest_length) - self.viscosity * speed


@dataclass(frozen=True, kw_only=True)
class ExpressionBasedCoordinateForce(CoordinateForce):
    expression: str = "0"

    def generalized_force(self, value: Array, speed: Array, is_angle: bool) -> Array:
        return evaluate_expression(self.expression, {"q": value, "qdot": speed})


@dataclass(frozen=True, kw_only=True)
class PathForce(Force):
    """A passive force along a path."""

    if TYPE_CHECKING:

        @property
        def path(self) -> GeometryPath: ...

    def tension(self, length: Array, speed: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class PointToPointForce(PathForce):
    body1: Frame
    body2: Frame
    point1: Vector = ZERO
    point2: Vector = ZERO

    @property
    def path(self) -> GeometryPath:
        ends = ((self.body1, self.point1), (self.body2, self.point2))
        return GeometryPath(tuple(PathPoint(name="", parent_frame=f, location=p) for f, p in ends))


@dataclass(frozen=True, kw_only=True)
class PointToPointSpring(PointToPointForce):
    stiffness: float = 1.0
    rest_length: float = 0.0

    def tension(self, length: Array, speed: Array) -> Array:
        return self.stiffness * (length - self.rest_length)


@dataclass(frozen=True, kw_only=True)
class ExpressionBasedPointToPointForce(PointToPointForce):
    expression: str = "0"

    def tension(self, length: Array, speed: Array) -> Array:
        return evaluate_expression(self.expression, {"d": length, "ddot": speed})


@dataclass(frozen=True, kw_only=True)
class PathSpring(PathForce):
    path: GeometryPath
    stiffness: float = 0.0
    resting_length: float = 0.0
    dissipation: float = 0.0

    def tension(self, length: Array, speed: Array) -> Array:
        stretch = (length - self.resting_length).clip(min=0)
        return np.asarray(self.stiffness * stretch * (1 + self.dissipation * speed))


@dataclass(frozen=True, kw_only=True)
class Ligament(PathForce):
    """The curve gives the force over `pcsa_force`, by the length over `resting_length`."""

    path: GeometryPath
    resting_length: float = 0.0
    pcsa_force: float = 0.0
    force_length_curve: Function = Spline(
        (-5, 0.998, 0.999, 1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.601, 1.602, 5),
        (0, 0, 0, 0, 0.035, 0.12, 0.26, 0.55, 1.17, 2, 2, 2, 2),
    )

    def tension(self, length: Array, speed: Array) -> Array:
        share = self.force_length_curve.evaluate(length / max(self.resting_length, 1e-12))[0]
        return np.asarray(self.pcsa_force * (length > self.resting_length) * share)


@dataclass(frozen=True, kw_only=True)
class Blankevoort1991Ligament(PathForce):
    path: GeometryPath
    linear_stiffness: float = 1.0
    transition_strain: float = 0.06
    damping_coefficient: float = 0.003
    slack_length: float = 0.0

    def tension(self, length: Array, speed: Array) -> Array:
        k, toe = self.linear_stiffness, self.transition_strain
        strain, rate = (length / self.slack_length - 1).clip(min=0), speed / self.slack_length
        elastic = np.where(strain < toe, k * strain**2 / (2 * toe), k * (strain - toe / 2))
        damping = self.damping_coefficient * rate.clip(min=0) * _smooth_step(strain / 0.01)
        return np.asarray(elastic + damping)


@dataclass(frozen=True, kw_only=True)
class Bushing(Force):
    """It resists the body-fixed X, Y, Z angles and the displacement of `frame2` in `frame1`."""

    frame1: Frame
    frame2: Frame
    rotational_damping: Vector = ZERO
    translational_damping: Vector = ZERO

    def elastic_load(self, deflections: Mapping[str, Array]) -> list[Array]:
        """The three moments and three forces, for each of `DEFLECTIONS` by its name."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class BushingForce(Bushing):
    rotational_stiffness: Vector = ZERO
    translational_stiffness: Vector = ZERO

    def elastic_load(self, deflections: Mapping[str, Array]) -> list[Array]:
        stiffness = self.rotational_stiffness + self.translational_stiffness
        return [k * deflections[name] for k, name in zip(stiffness, DEFLECTIONS, strict=True)]


@dataclass(frozen=True, kw_only=True)
class ExpressionBasedBushingForce(Bushing):
    Mx_expression: str = "0"
    My_expression: str = "0"
    Mz_expression: str = "0"
    Fx_expression: str = "0"
    Fy_expression: str = "0"
    Fz_expression: str = "0"

    def elastic_load(self, deflections: Mapping[str, Array]) -> list[Array]:
        texts = (getattr(self, f"{kind}{axis}_expression") for kind in "MF" for axis in "xyz")
        return [evaluate_expression(text, deflections) for text in texts]


@dataclass(frozen=True, kw_only=True)
class FunctionBasedBushingForce(Bushing):
    m_x_theta_x_function: Function = Constant()
    m_y_theta_y_function: Function = Constant()
    m_z_theta_z_function: Function = Constant()
    f_x_delta_x_function: Function = Constant()
    f_y_delta_y_function: Function = Constant()
    f_z_delta_z_function: Function = Constant()

    def elastic_load(self, deflections: Mapping[str, Array]) -> list[Array]:
        return [
            getattr(self, f"{kind}_{name[-1]}_{name}_function").evaluate(deflections[name])[0]
            for kind, name in zip("mmmfff", DEFLECTIONS, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class PrescribedForce(Force):
    """A force, its point and a torque on `frame`, each three functions of time or none."""

    frame: Frame
    forceFunctions: FunctionSet = ()
    pointFunctions: FunctionSet = ()
    torqueFunctions: FunctionSet = ()
    forceIsGlobal: bool = True
    pointIsGlobal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if {*map(len, (self.forceFunctions, self.pointFunctions, self.torqueFunctions))} - {0, 3}:
            raise InputError(
                f"PrescribedForce '{self.name}' needs three functions, or none, for each of its "
                "force, point and torque"
            )


Passive = CoordinateForce | PathForce | Bushing | PrescribedForce


def path_of(force: Force) -> GeometryPath | None:
    """The path along which a force acts, if it has one."""
    return getattr(force, "path", None)


def _smooth_step(x: Array) -> Array:
    """From 0 to 1 as x goes from 0 to 1, with no jump in its slope or curvature."""
    x = x.clip(0, 1)
    return np.asarray(x**3 * (10 - 15 * x + 6 * x**2))
