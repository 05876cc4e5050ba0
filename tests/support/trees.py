"""Seeded random models and states, and their energy worked out from poses alone."""

import numpy as np

from natgait.core.geometry import rotation
from natgait.core.records import GROUND, State
from natgait.models.functions import Constant, Linear, Multiplied, Polynomial, Sine, Spline
from natgait.models.model import Model
from natgait.models.parts import Axis, Body, Coordinate, Coupler, Joint, JointKind, Offset
from natgait.models.steps import coordinate_count


def numbers(random, count, size=1.0):
    return tuple((size * random.uniform(-1, 1, count)).tolist())


def random_function(random):
    x = tuple(np.linspace(-2, 2, 9).tolist())
    y = numbers(random, 9, 0.3)
    return [
        Linear(*numbers(random, 2)),
        Polynomial(numbers(random, 4, 0.3)),
        Sine(*numbers(random, 4)),
        Spline(x, y),
        Spline(x, y, "natural", 5),
        Multiplied(Spline(x, y), 0.7),
    ][random.integers(6)]


def random_body(random, name):
    points = random.normal(0, 0.1, (6, 3))
    tensor = np.sum(points**2) * np.eye(3) - points.T @ points
    inertia = tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist())
    return Body(name, random.uniform(0.5, 5), numbers(random, 3, 0.2), inertia)


def random_joint(random, name, kind, parent, child):
    frames = [Offset(numbers(random, 3, 0.3), numbers(random, 3)) for _ in range(2)]
    count = int(random.integers(1, 4)) if kind is JointKind.CUSTOM else coordinate_count(kind)
    coordinates = tuple(Coordinate(f"{name}_q{index}") for index in range(count))
    if kind is not JointKind.CUSTOM:
        radii = tuple(random.uniform(0.05, 0.2, 3).tolist())
        return Joint(
            name, kind, parent, child, coordinates, *frames, (), (), radii, numbers(random, 3, 0.1)
        )
    axes = []
    for place, direction in enumerate([*np.eye(3)] * 2):
        oblique = tuple(
            (rotation(np.roll(direction, 1), random.uniform(-0.3, 0.3)) @ direction).tolist()
        )
        if place < count:
            axes.append(Axis.plain(oblique, place))
        elif random.random() < 0.6:
            axes.append(
                Axis(oblique, random_function(random), ((int(random.integers(count)), 1.0),))
            )
        else:
            axes.append(Axis(oblique, Constant(0.0 if place < 3 else 0.1)))
    return Joint(name, kind, parent, child, coordinates, *frames, tuple(axes[:3]), tuple(axes[3:]))


def random_model(seed, kinds=tuple(JointKind), reverse=0.25, couple=True):
    """A branching tree with one joint of each of `kinds`, and three more custom ones."""
    random = np.random.default_rng(seed)
    kinds = [*kinds, *[JointKind.CUSTOM] * 3]
    names, joints = [GROUND], []
    for index in random.permutation(len(kinds)):
        ends = [names[random.integers(max(0, len(names) - 3), len(names))], f"b{len(names)}"]
        names.append(ends[1])
        turned = random.random() < reverse and ends[0] != GROUND
        joints.append(
            random_joint(random, f"j{len(joints)}", kinds[index], *ends[:: -1 if turned else 1])
        )
    first, second, third = [j.coordinates[0].name for j in joints if j.kind is JointKind.CUSTOM][:3]
    couplers = (
        Coupler("late", third, random_function(random), ((second, 1.0),)),
        Coupler("early", second, random_function(random), ((first, 1.0),)),
    )
    bodies = tuple(random_body(random, name) for name in names[1:])
    return Model("tree", bodies, tuple(joints), couplers if couple else ())


def random_state(model, seed, frames=5):
    random = np.random.default_rng(seed)
    shape = (frames, len(model.coordinate_set))
    return State(*(size * random.uniform(-1, 1, shape) for size in (0.8, 3, 10)))


def energy(model, values, speeds, step=1e-4):
    """Kinetic and potential energy (frames,), with velocities by finite differences of poses."""
    at = [model.poses(values + k * step * speeds) for k in (-2, -1, 0, 1, 2)]
    poses, rates = at[2], (at[0] - 8 * at[1] + 8 * at[3] - at[4]) / (12 * step)
    kinetic = potential = 0.0
    for index, link in enumerate(model.links):
        body, pose, rate = link.body, poses[..., index, :3, :], rates[..., index, :3, :]
        center = np.array([*body.mass_center, 1])
        skew = pose[..., :3].swapaxes(-1, -2) @ rate[..., :3]
        spin = skew[..., [2, 0, 1], [1, 2, 0]]
        kinetic = kinetic + body.mass * np.sum((rate @ center) ** 2, axis=-1) / 2
        kinetic = kinetic + np.sum(spin @ body.inertia_tensor() * spin, axis=-1) / 2
        potential = potential - body.mass * (pose @ center) @ np.array(model.gravity)
    return kinetic, potential


def lagrange_forces(model, state, step=2e-4):
    """d/dt dL/dz' - dL/dz by finite differences: generalized forces with no solver at all."""
    z, zd, zdd = (part[:, None] for part in state)
    unit = np.eye(len(model.coordinate_set))
    stencil = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}

    def momentum(t):
        values, speeds = z + zd * t + zdd * t * t / 2 + 0 * unit, zd + zdd * t
        return (
            energy(model, values, speeds + unit)[0] - energy(model, values, speeds - unit)[0]
        ) / 2

    def lagrangian(shift):
        kinetic, potential = energy(model, z + shift * unit, zd + 0 * unit)
        return kinetic - potential

    return (
        sum(w * (momentum(k * step / 4) * 4 - lagrangian(k * step)) for k, w in stencil.items())
        / step
    )
