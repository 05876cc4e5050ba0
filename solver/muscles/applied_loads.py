"""What passive elements and ideal actuators do to a moving skeleton."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Vector, cross, norm
from natgait.core.errors import InputError
from natgait.core.geometry import rotate, transform_points, wrench
from natgait.models.components import FunctionSet
from natgait.models.forces import (
    DEFLECTIONS,
    Actuator,
    Bushing,
    CoordinateActuator,
    CoordinateForce,
    Passive,
    PathForce,
    PointActuator,
    PointToPointActuator,
    PrescribedForce,
    TorqueActuator,
    path_of,
)
from natgait.models.muscles import Muscle
from natgait.models.parts import Frame
from natgait.solver.dynamics.jacobians import Posture
from natgait.solver.muscles.paths import Paths

# Wrenches (frames, 6), each with the index of its body.
_Wrenches = list[tuple[int, Array]]


@dataclass(frozen=True, eq=False)
class AppliedLoads:
    """The loads of some forces. `forces` (frames, coordinates) are their generalized forces,
    without couplers. `wrenches` (frames, bodies + 1, 6) are the loads on the bodies, which leave
    out the forces that act on a coordinate.
    """

    forces: Array
    wrenches: Array

    @classmethod
    def none(cls, posture: Posture) -> "AppliedLoads":
        return cls(np.zeros_like(posture.values), np.zeros((*posture.poses.shape[:2], 6)))

    def __add__(self, other: "AppliedLoads") -> "AppliedLoads":
        return AppliedLoads(self.forces + other.forces, self.wrenches + other.wrenches)

    def apply(self, posture: Posture, wrenches: _Wrenches) -> None:
        for body, own in wrenches:
            self.wrenches[:, body] += own
            self.forces[:] += posture.generalized_forces(body, own)


def passive_loads(
    passive: Sequence[Passive],
    posture: Posture,
    speeds: Array,
    time: Array,
    path_type: type[Paths] = Paths,
) -> AppliedLoads:
    loading, names = AppliedLoads.none(posture), posture.model.coordinate_names
    for force in passive:
        if isinstance(force, CoordinateForce):
            c = names.index(force.coordinate)
            state = posture.values[:, c], speeds[:, c], posture.model.is_angle()[c]
            loading.forces[:, c] += force.generalized_force(*state)
        elif isinstance(force, Bushing):
            loading.apply(posture, _bushing_wrenches(force, posture, speeds))
        elif isinstance(force, PrescribedForce):
            loading.apply(posture, _prescribed_wrenches(force, posture, time))
        if not np.isfinite(loading.forces).all():
            raise InputError(f"the force '{force.name}' is not a finite number in this motion")
    if not (springs := [force for force in passive if isinstance(force, PathForce)]):
        return loading
    paths = path_type.of(posture.model, springs)
    geometry = paths.kinematics(posture)
    each = zip(springs, geometry.lengths.T, geometry.speeds(speeds).T, strict=True)
    with np.errstate(all="ignore"):
        tensions = np.column_stack([spring.tension(d, rate) for spring, d, rate in each])
    if odd := [
        s.name for s, own in zip(springs, tensions.T, strict=True) if not np.isfinite(own).all()
    ]:
        raise InputError(f"the force '{odd[0]}' is not a finite number in this motion")
    return loading + AppliedLoads(
        (tensions[:, None] @ geometry.moment_arms)[:, 0], paths.wrenches(posture, tensions)
    )


def _pose(posture: Posture, frame: Frame) -> Array:
    return np.asarray(posture.poses[:, posture.index(frame.body)] @ frame.offset.matrix())


def _bushing_wrenches(force: Bushing, posture: Posture, speeds: Array) -> _Wrenches:
    first, second = _pose(posture, force.frame1), _pose(posture, force.frame2)
    a, b = posture.index(force.frame1.body), posture.index(force.frame2.body)
    back, point = first[:, :, :3].mT, second[:, :, 3]
    turned = back @ second[:, :, :3]
    x, y = np.arctan2(-turned[:, 1, 2], turned[:, 2, 2]), np.arcsin(turned[:, 0, 2].clip(-1, 1))
    z, zero = np.arctan2(-turned[:, 0, 1], turned[:, 0, 0]), np.zeros(len(point))
    # Its rows take an angular velocity to the rates of the three angles.
    axes = [[zero + 1, zero, zero], [zero, np.cos(x), np.sin(x)], turned[:, :, 2].T]
    rates = np.linalg.inv(np.array(axes).T)
    spin, slide = np.split(posture.twist(b, speeds) - posture.twist(a, speeds), 2, axis=1)
    moving = np.hstack([rotate(rates @ back, spin), rotate(back, slide + cross(spin, point))])
    deflections = dict(
        zip(DEFLECTIONS, [x, y, z, *rotate(back, point - first[:, :, 3]).T], strict=True)
    )
    damping = moving * (force.rotational_damping + force.translational_damping)
    resisting = -np.column_stack(force.elastic_load(deflections)) - damping
    on_second = wrench(
        rotate(first, resisting[:, 3:]), point, rotate(back.mT @ rates.mT, resisting[:, :3])
    )
    return [(b, on_second), (a, -on_second)]


def _prescribed_wrenches(force: PrescribedForce, posture: Posture, time: Array) -> _Wrenches:
    def sample(functions: FunctionSet) -> Array:
        return np.column_stack([own.evaluate(time)[0] for _, own in functions] or [0 * time] * 3)

    pose, point = _pose(posture, force.frame), sample(force.pointFunctions)
    push, turn = sample(force.forceFunctions), sample(force.torqueFunctions)
    if not force.forceIsGlobal:
        push, turn = rotate(pose, push), rotate(pose, turn)
    point = point if force.pointFunctions and force.pointIsGlobal else transform_points(pose, point)
    return [(posture.index(force.frame.body), wrench(push, point, turn))]


def _unit_wrenches(force: Muscle | Actuator, posture: Posture) -> _Wrenches:
    """What a unit force does to the bodies. It is nothing for one on a path or a coordinate."""
    zero = np.zeros((len(posture.values), 3))

    def direction(frame: Frame, vector: Vector, is_global: bool) -> Array:
        if not any(vector):
            raise InputError(f"{force.type} '{force.name}' has no direction")
        unit = zero + np.divide(vector, np.linalg.norm(vector))
        return unit if is_global else rotate(_pose(posture, frame), unit)

    if isinstance(force, PointActuator):
        point = zero + force.point
        point = (
            point if force.point_is_global else transform_points(_pose(posture, force.body), point)
        )
        push = direction(force.body, force.direction, force.force_is_global)
        return [(posture.index(force.body.body), wrench(push, point, zero))]
    if isinstance(force, TorqueActuator):
        own = wrench(zero, zero, direction(force.bodyA, force.axis, force.torque_is_global))
    elif isinstance(force, PointToPointActuator):
        point = transform_points(_pose(posture, force.bodyA), force.pointA)
        along = point - transform_points(_pose(posture, force.bodyB), force.pointB)
        own = wrench(along / norm(along).clip(min=1e-12)[:, None], point, zero)
    else:
        return []
    return [(posture.index(force.bodyA.body), own), (posture.index(force.bodyB.body), -own)]


@dataclass(frozen=True, eq=False)
class Actuation:
    """The muscles and actuators of a model in one posture.

    `effects` (frames, actuators, coordinates) are the generalized forces of a unit force in each.
    `lengths` (frames, actuators) are those of their paths, and zero for one without one.
    """

    actuators: Sequence[Muscle | Actuator]
    paths: Paths
    posture: Posture
    effects: Array
    lengths: Array

    @classmethod
    def of(
        cls, actuators: Sequence[Muscle | Actuator], paths: Paths, posture: Posture
    ) -> "Actuation":
        """`paths` are those of the actuators that have one."""
        geometry, routed = (
            paths.kinematics(posture),
            [path_of(force) is not None for force in actuators],
        )
        if all(routed):
            return cls(actuators, paths, posture, geometry.moment_arms, geometry.lengths)
        frames, n = posture.values.shape
        effects, lengths = np.zeros((frames, len(actuators), n)), np.zeros((frames, len(actuators)))
        effects[:, routed], lengths[:, routed] = geometry.moment_arms, geometry.lengths
        for index, force in enumerate(actuators):
            if isinstance(force, CoordinateActuator):
                effects[:, index, posture.model.coordinate_names.index(force.coordinate)] = 1
            for body, own in _unit_wrenches(force, posture):
                effects[:, index] += posture.generalized_forces(body, own)
        return cls(actuators, paths, posture, effects, lengths)

    @property
    def is_muscle(self) -> list[bool]:
        return [isinstance(force, Muscle) for force in self.actuators]

    def rates(self, speeds: Array) -> Array:
        """(frames, actuators): how fast the paths lengthen (m/s) at the coordinates' `speeds`."""
        return np.asarray(-(self.effects @ speeds[:, :, None])[:, :, 0])

    def applied_loads(self, forces: Array) -> AppliedLoads:
        """Under these `forces` (frames, actuators), in N or N m."""
        routed = [path_of(force) is not None for force in self.actuators]
        wrenches = self.paths.wrenches(self.posture, forces[:, routed])
        for force, size in zip(self.actuators, forces.T, strict=True):
            for body, own in _unit_wrenches(force, self.posture):
                wrenches[:, body] += size[:, None] * own
        return AppliedLoads((forces[:, None] @ self.effects)[:, 0], wrenches)
