"""A synthetic walk of the built-in body, with the ground reaction that exactly explains it.

The feet roll over heel and ball along given paths, and the legs follow. The pelvis is then shifted
until the body's zero-moment point runs under the feet, which makes the walk physically possible.
Each coordinate is a Fourier series, so its derivatives, and the true torques, are known.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import center_of_pressure, rotate, rotation, transform_points, wrench
from natgait.core.records import State
from natgait.models.builtin.anthropometry import inertia_table
from natgait.models.builtin.full_body import SkeletonGeometry, full_body, typical_shape
from natgait.models.model import Model
from natgait.models.parts import X, Y, Z
from natgait.solver.dynamics.inverse import solve

# Round figures for a man who walks at a comfortable speed.
HEIGHT = 1.75  # m
MASS = 70.0  # kg
PERIOD = 1.1  # s
STRIDE = 1.3  # m
TOE_OFF = 0.63  # As a fraction of the cycle.
_ANKLE_HEIGHT = 0.039 * HEIGHT  # m
_HALF_STEP_WIDTH = 0.07  # m
# The Fourier series ends at this order, which is 11 Hz.
_HARMONICS = 12
_PHASE = np.arange(128) / 128
_UP = np.array(Y)


@dataclass(frozen=True)
class FootPattern:
    """How the feet move. The events are shares of the cycle, which starts at a right heel strike.

    `passing` is the ankle's height (m) and the foot's pitch (rad) in mid swing. `elbow` is the
    elbows' mean angle (degrees).
    """

    stride: float = STRIDE
    foot_flat: float = 0.13
    heel_off: float = 0.32
    toe_off: float = TOE_OFF
    passing: tuple[float, float] = (0.165, -0.55)
    elbow: float = 24.0


@dataclass(frozen=True, eq=False)
class SyntheticWalk:
    """`harmonics` (orders, coordinates) are the Fourier coefficients, without the progression."""

    model: Model
    shape: SkeletonGeometry
    harmonics: NDArray[np.complex128]

    def state(self, time: Array) -> State:
        """The exact state at `time` (s). The right heel strikes x = 0 at time zero."""
        frequencies = 2j * np.pi / PERIOD * np.arange(len(self.harmonics))
        basis = np.exp(np.outer(time, frequencies))
        values, speeds, accelerations = (
            (basis * frequencies**k @ self.harmonics).real for k in range(3)
        )
        forward = self.model.coordinate_names.index("pelvis_tx")
        values[:, forward] += STRIDE / PERIOD * time
        speeds[:, forward] += STRIDE / PERIOD
        return State(values, speeds, accelerations)

    def ground_reaction(self, time: Array) -> Array:
        """The wrench (2, frames, 6) on the right and the left foot, about the ground's origin."""
        dynamics = solve(self.model, self.state(time), {})
        needed, pelvis = dynamics.whole_body_wrench, dynamics.poses[:, 0, :, 3]
        shares, centers = _foot_loading(self.shape, time / PERIOD)
        # Each leg pushes along itself; what that leaves of the needed wrench is shared by load.
        along = (pelvis + 0.2 * _UP - centers) / (pelvis[:, 1:2] + 0.2)
        pushes = wrench(shares * needed[:, 1:2] * along, centers, 0 * centers)
        return np.asarray(pushes + shares * (needed - pushes.sum(axis=0)))


def synthetic_walk(model: Model | None = None) -> SyntheticWalk:
    """`model` stands in for the average man's full body, and must have nearly its shape."""
    table = inertia_table("male")
    shape = typical_shape(HEIGHT, table)
    model = model or full_body(shape, MASS, table)
    shares, centers = _foot_loading(shape, _PHASE)
    target_zmp = np.sum(shares * centers, axis=0)
    pelvis = np.outer(STRIDE * _PHASE - 0.24, X) + np.outer(1.019 + 0.019 * _cosine(0.31, 2), Y)
    # An inverted pendulum says how far the body must shift to move its zero-moment point.
    gain = 1 + (2 * np.pi / PERIOD * np.arange(len(_PHASE) // 2 + 1)) ** 2 / 9.81
    for _ in range(12):
        harmonics = np.fft.rfft(cycle_coordinates(model, shape, pelvis, FootPattern()), axis=0)[
            : _HARMONICS + 1
        ]
        # A gentle roll-off rounds the corners of the joints' curves without ripple.
        harmonics[:, 6:] *= np.exp(-((np.arange(_HARMONICS + 1)[:, None] / 4.7) ** 4))
        harmonics[1:] *= 2
        harmonics[:, ~model.is_free()] = 0
        harmonics[0] += len(_PHASE) * model.defaults() * ~model.is_free()
        walk = SyntheticWalk(model, shape, harmonics / len(_PHASE))
        needed = solve(model, walk.state(_PHASE * PERIOD), {}).whole_body_wrench
        zmp_error = np.fft.rfft(
            target_zmp - center_of_pressure(needed, target_zmp, _UP, 1.0)[0], axis=0
        )
        pelvis = pelvis + np.fft.irfft(0.8 * zmp_error / gain[:, None], axis=0)
    return walk


def _cosine(peak: float, cycles: int = 1) -> Array:
    return np.cos(2 * np.pi * cycles * (_PHASE - peak))


def _smoothstep(x: Array) -> Array:
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))


def _foot_loading(shape: SkeletonGeometry, cycles: Array) -> tuple[Array, Array]:
    """Each foot's share of the load (2, frames, 1) and its centre of pressure (2, frames, 3)."""
    foot_cycles = np.array([cycles, cycles - 0.5])
    count, phase = np.divmod(foot_cycles, 1)
    overlap = TOE_OFF - 0.5
    shares = _smoothstep(phase / overlap) - _smoothstep((phase - 0.5) / overlap)
    ball = shape.origins["toes_r"][0] - shape.ends["calcn_r"][0]
    x = (
        STRIDE * (count + np.array([[0], [0.5]]))
        + 0.035
        + (ball - 0.005) * np.sin(np.pi / 2 * phase / TOE_OFF)
    )
    z = np.outer([_HALF_STEP_WIDTH, -_HALF_STEP_WIDTH], np.ones(len(cycles)))
    return shares[:, :, None], np.stack([x, 0 * x, z], axis=-1)


def _right_foot_path(shape: SkeletonGeometry, steps: FootPattern) -> tuple[Array, Array, Array]:
    """Over one cycle: the ankle's position less the progression, the pitch, and the toes' angle."""
    from scipy.interpolate import BPoly

    flat = np.array([-shape.ends["calcn_r"][0], _ANKLE_HEIGHT, _HALF_STEP_WIDTH])
    heel, ball = flat * Z + np.multiply(0.02, X), flat + shape.origins["toes_r"]

    def stance(phase: Array) -> Array:
        landing = np.radians(17) * (1 - phase / steps.foot_flat).clip(min=0) ** 2
        leaving = (
            np.radians(52)
            * ((phase - steps.heel_off) / (steps.toe_off - steps.heel_off)).clip(min=0) ** 2.8
        )
        pivot = np.where(phase[:, None] < steps.foot_flat, heel, ball)
        ankle = pivot + rotate(rotation(Z, landing - leaving), flat - pivot)
        return np.column_stack([ankle, landing - leaving, leaving])

    def with_rate(phase: float) -> Array:
        here, later = stance(np.array([phase, phase + 1e-6]))
        return np.array([here, (later - here) / 1e-6])

    off, strike = with_rate(steps.toe_off), with_rate(0.0)
    strike[0, 0] += steps.stride
    # Mid swing: the foot passes the other at its top speed, level and clear of the floor.
    passing = np.array(
        [(off[0] + strike[0]) / 2, 1.45 * (strike[0] - off[0]) / (1 - steps.toe_off)]
    )
    height, pitch = steps.passing
    passing[:, 1], passing[:, 3], passing[:, 4] = (height, -0.8), (pitch, 5.5), (0.1, -1.0)
    swing = BPoly.from_derivatives(
        [steps.toe_off, (1 + steps.toe_off) / 2, 1], [off, passing, strike]
    )
    path = np.where((steps.toe_off > _PHASE)[:, None], stance(_PHASE), swing(_PHASE))
    path[:, 0] -= steps.stride * _PHASE
    return path[:, :3], path[:, 3], path[:, 4]


def cycle_coordinates(
    model: Model, shape: SkeletonGeometry, pelvis: Array, steps: FootPattern
) -> Array:
    """One cycle (128, coordinates) for the path `pelvis` (128, 3), without the progression."""
    angles = {
        "pelvis_rotation": 5 * _cosine(0.0),
        "pelvis_list": -3 * _cosine(0.15),
        "lumbar_rotation": -7 * _cosine(0.0),
        "lumbar_bending": 3.5 * _cosine(0.15),
        "lumbar_extension": -4 + _cosine(0.2, 2),
        "neck_rotation": _cosine(0.0),
        "head_rotation": _cosine(0.0),
    }
    for side, peak in (("r", 0.5), ("l", 0.0)):
        angles[f"arm_flex_{side}"] = -5 + 14 * _cosine(peak)
        angles[f"arm_add_{side}"] = -9 + 0 * _PHASE
        angles[f"elbow_flex_{side}"] = steps.elbow + 10 * _cosine(peak + 0.03)
    column = {name: index for index, name in enumerate(model.coordinate_names)}
    values = np.zeros((len(_PHASE), len(column)))
    for name, degrees in angles.items():
        values[:, column[name]] = np.radians(degrees)
    values[:, column["pelvis_tx"] :][:, :3] = pelvis
    base = model.poses(values)[:, 0]
    values[:, column["pelvis_tx"]] -= steps.stride * _PHASE

    ankle, pitch, toes = _right_foot_path(shape, steps)
    for side, mirror, lag in (("r", 1, 0), ("l", -1, len(_PHASE) // 2)):
        target = np.roll(ankle, lag, axis=0) * (1, 1, mirror)
        reach = (
            target
            + np.outer(steps.stride * _PHASE, X)
            - transform_points(base, shape.origins[f"femur_{side}"])
        )
        half = -shape.origins[f"tibia_{side}"][1]
        # The soft limit keeps the knee from snapping straight.
        bend = np.sqrt(0.008 * np.logaddexp(0, (1 - (norm(reach) / (2 * half)) ** 2) / 0.008))
        knee, axis = 2 * np.arcsin(bend), -reach / norm(reach)[:, None]
        forward = cross(axis, np.array(Z))
        forward /= norm(forward)[:, None]
        leg = np.stack([forward, axis, cross(forward, axis)], axis=2)
        thigh, shank = leg @ rotation(Z, knee / 2), leg @ rotation(Z, -knee / 2)
        foot = rotation(Z, np.roll(pitch, lag))
        for name, inner, outer in (("hip_flexion", base, thigh), ("ankle_angle", shank, foot)):
            turn = inner[:, :3, :3].swapaxes(1, 2) @ outer
            z = np.arctan2(-turn[:, 0, 1], turn[:, 1, 1])
            x, y = np.arcsin(turn[:, 2, 1]), np.arctan2(-turn[:, 2, 0], turn[:, 2, 2])
            values[:, column[f"{name}_{side}"] :][:, :3] = np.column_stack(
                [z, mirror * x, mirror * y]
            )
        values[:, column[f"knee_angle_{side}"]] = knee
        values[:, column[f"mtp_angle_{side}"]] = np.roll(toes, lag)
    return values
