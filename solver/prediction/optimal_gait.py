"""Predicting the periodic, symmetric gait of least effort at a given speed.

Effort is a sum of squares, so Levenberg-Marquardt steps minimise it, with the constraints as
quadratic penalties. A continuation starts from standing, and raises first the speed and then the
penalties' weight.

The constraints are 12 mm of clearance, no penetration, friction under 0.5, a centre of pressure
inside the sole, a step width of 5 cm or more, and the joints' limits. Each double support lasts 10%
of the cycle, and is shared linearly. By default, the cycle's length is the usual one for the speed
and height.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array, norm
from natgait.core.geometry import center_of_pressure, transform_points
from natgait.core.least_squares import DAMPINGS, levenberg_marquardt
from natgait.core.records import Table
from natgait.models.builtin.full_body import joint_values
from natgait.models.feet import mirror_name
from natgait.models.model import Model
from natgait.solver.prediction.fourier_gait import DOUBLE_SUPPORT, ORDER, FourierGait, fourier_basis

_FRAMES = 40  # Collocation points in a step: 16 to a period of the highest harmonic.
# The constraints are natgait's own, with values that are ordinary in level walking.
_FRICTION = 0.5
_CLEARANCE = 0.012  # m, of the swinging sole at mid-swing
_STEP_WIDTH = 0.05  # m
_SOLE_MARGIN = 0.005  # m. It keeps the centre of pressure in the sole between collocation points.
# The continuation: the speeds as shares of the one asked for, and the penalties' weight at each.
_SPEED_SHARES = (0.25, 0.5, 0.75, 1, 1, 1, 1, 1)
_PENALTY_WEIGHTS = (0.003, 0.003, 0.003, 0.003, 0.01, 0.03, 0.1, 0.6)
# Generous ranges (degrees) for walking, by the start of a coordinate's name.
_JOINT_LIMITS = {
    "roll": (-80, 35),
    "hip_flexion": (-25, 60),
    "hip_": (-15, 15),
    "knee": (0, 80),
    "ankle": (-30, 20),
    "subtalar": (-12, 12),
    "lumbar": (-12, 12),
    "neck": (-10, 10),
    "arm_flex": (-40, 40),
    "arm_add": (-20, -5),
    "elbow": (10, 70),
}
# Each constraint's unit, and the violation above which a result gives a warning.
TOLERANCES = {
    "speed": ("m/s", 0.01),
    "continuity": ("m", 0.002),
    "clearance": ("m", 0.002),
    "penetration": ("m", 0.002),
    "trailing_foot": ("m", 0.002),
    "step_width": ("m", 0.002),
    "friction": ("body weights", 0.01),
    "pressure_center": ("m", 0.005),
    "joint_limits": ("rad", 0.01),
}


def usual_period(height: float, speed: float) -> float:
    """The cycle's duration (s) at a `speed` (m/s) and a body `height` (m).

    At a height of 1.7 m, step length over cadence is near 0.0063 m per step a minute (Sekiya 1998).
    """
    return float(2 / np.sqrt(speed / (0.378 * (height / 1.7) ** 1.5)))


@dataclass(frozen=True, eq=False)
class GaitOptimization:
    gait: FourierGait
    period: float

    @cached_property
    def _symmetric_basis(self) -> Array:
        """(parameters, coordinates, terms): a basis of the symmetric gaits' coefficients."""
        names, harmonic = self.gait.names, (np.arange(2 * ORDER + 1) + 1) // 2
        sets = []
        for c, name in enumerate(names):
            mirror_image = mirror_name(name)
            for term, k in enumerate(harmonic):
                one = np.zeros((len(names), len(harmonic)))
                one[c, term] = 1 / (k or 1)
                if mirror_image:
                    one[names.index(mirror_image), term] = one[c, term] * (-1) ** k
                # The spine flexes twice in a cycle, and bends and turns once.
                if (
                    name.endswith("_r")
                    or not c
                    or (not mirror_image and k % 2 != name.endswith("extension"))
                ):
                    sets.append(one)
        return np.array(sets)

    @cached_property
    def _limits(self) -> Array:
        return np.radians(
            [next(v for k, v in _JOINT_LIMITS.items() if n.startswith(k)) for n in self.gait.names]
        ).T

    def coefficients(self, points: Array) -> Array:
        flat = self._symmetric_basis.reshape(len(self._symmetric_basis), -1)
        return np.asarray(points @ flat).reshape(
            *points.shape[:-1], *self._symmetric_basis.shape[1:]
        )

    def evaluate(
        self, points: Array, speed: float, frames: int = _FRAMES, margin: float = 0.0
    ) -> tuple[Array, dict[str, Array]]:
        """For each of the `points`: torque over strength in a step, and the constraints'
        violations.
        """
        gait, w, sets = self.gait, self.gait.walkers, len(points)
        coefficients, phase = self.coefficients(points), np.arange(frames + 1) / (2 * frames)
        tick = 0.004  # The share of the cycle over which accelerations are differenced.
        half = gait.half_cycle(coefficients, self.period, 0, np.append(phase, [tick, 0.5 + tick]))
        poses, rates = (part.reshape(sets, -1, 3, 3, 4) for part in (half.poses, half.rates))
        loads = half.loads.reshape(2, sets, -1, 6)[:, :, :-2]
        torques = half.torques.reshape(sets, -1, len(gait.names))

        # At its strike the left foot must be where the right one was at its own, mirrored, and the
        # pelvis must go on with the same motion. The factors turn jumps of angles, speeds and
        # accelerations into metres.
        mirror = np.outer([1, 1, -1], [1, 1, -1, 1])
        shift = poses[:, frames, 1, :, 3] - (mirror * poses[:, 0, 0])[:, :, 3]
        changes = (rates[:, -2:, 2] - rates[:, [0, frames], 2]) / (tick * self.period)
        lever = np.array([0.2, 0.2, 0.2, 1])
        discontinuities = [
            shift[:, 1:2],
            0.2 * (poses[:, frames, 1] - mirror * poses[:, 0, 0])[:, :, :3],
            0.1 * lever * (rates[:, frames, 2] - mirror * rates[:, 0, 2]),
            0.005 * lever * (changes[:, 1] - mirror * changes[:, 0]),
        ]
        poses, rates, swing = poses[:, :-2], rates[:, :-2], phase > DOUBLE_SUPPORT + 1e-9
        low = gait.lowest_point(poses[:, :, 1])
        local = np.einsum("sfij,sfi->sfj", poses[:, :, 1, :, :3], low - poses[:, :, 1, :, 3])
        arch = _CLEARANCE * np.sin(np.pi * (phase[swing] - DOUBLE_SUPPORT) / (0.5 - DOUBLE_SUPPORT))
        slip = 0.05 * transform_points(rates[:, ~swing, 1], local[:, ~swing]) * (1, 0, 1)
        feet = poses[:, :, :2].transpose(2, 0, 1, 3, 4)
        normal, weight = loads[..., 1], w.floating.weight
        centers = center_of_pressure(
            loads.reshape(-1, 6), feet[..., 3].reshape(-1, 3) * (1, 0, 1), np.eye(3)[1], 2.0
        )[0].reshape(loads[..., :3].shape)
        ends = [
            transform_points(feet, (x, w.center[1] - w.radius, 0))[..., 0] for x in (w.heel, w.toe)
        ]
        outside = [
            ends[0] - centers[..., 0],
            centers[..., 0] - ends[1],
            np.abs(centers - feet[..., 3])[..., 2] - w.half_breadth,
        ]
        angles = fourier_basis(np.arange(frames) / frames)[0] @ coefficients.swapaxes(1, 2)
        violations = {
            "speed": 2 * shift[:, :1] / self.period - speed,
            "continuity": np.hstack([part.reshape(sets, -1) for part in discontinuities]),
            "clearance": (arch - low[:, swing, 1].clip(min=0)).clip(min=0),
            "penetration": low[:, :, 1].clip(max=0),
            "trailing_foot": np.hstack([low[:, ~swing, 1], (norm(slip) - 0.004).clip(min=0)]),
            "step_width": (poses[:, :, 1, 2, 3] + _STEP_WIDTH + w.half_breadth).clip(min=0),
            "friction": (np.hypot(loads[..., 0], loads[..., 2]) - _FRICTION * normal)
            .clip(min=0)
            .swapaxes(0, 1)
            / weight,
            "pressure_center": np.moveaxis(
                np.clip(np.add(outside, margin), 0, None)
                * (normal > 0.02 * weight)
                * np.sqrt(np.clip(normal / weight, 0.04, 1)),
                2,
                0,
            ),
            "joint_limits": (angles - angles.clip(*self._limits))[:, :, 1:],
        }
        return torques[:, :frames] / gait.strengths, {
            name: own.reshape(sets, -1) for name, own in violations.items()
        }

    def solve(self, speed: float, progress: Callable[[float], None] | None = None) -> Array:
        """The parameters of least effort at this `speed` (m/s)."""
        flat = self._symmetric_basis.reshape(len(self._symmetric_basis), -1)
        rest = np.zeros(self._symmetric_basis.shape[1:])
        rest[:, 0] = np.clip(0.05 * np.char.startswith(self.gait.names, "knee"), *self._limits)
        point = standing = np.asarray(np.linalg.lstsq(flat.T, rest.ravel())[0], float)
        # A ridge towards the standing posture stands for passive tissue. Without it, the trunk
        # would make large motions for a slight saving in the legs.
        sagittal = np.array(
            [n.startswith(("roll", "hip_flexion", "knee", "ankle")) for n in self.gait.names]
        )
        harmonic = ((np.arange(2 * ORDER + 1) + 1) // 2).clip(min=1)
        ridge = np.abs(
            self._symmetric_basis * np.outer(np.where(sagittal, 0.03, 0.4), harmonic**2)
        ).max(axis=(1, 2))
        stages = list(zip(_SPEED_SHARES, _PENALTY_WEIGHTS, strict=True))
        for number, (share, weight) in enumerate(stages):
            frames = 100 if number == len(stages) - 1 else _FRAMES

            def residuals(
                points: Array, share: float = share, weight: float = weight, frames: int = frames
            ) -> Array:
                shares, violations = self.evaluate(points, share * speed, frames, _SOLE_MARGIN)
                weight *= np.sqrt(_FRAMES / frames)
                parts = [weight * own / TOLERANCES[name][1] for name, own in violations.items()]
                return np.hstack(
                    [
                        shares.reshape(len(points), -1) / np.sqrt(frames),
                        *parts,
                        ridge * (points - standing),
                    ]
                )

            point = levenberg_marquardt(
                residuals, point, 8 if share < 1 else 25, 1e-6, 2e-3, None, 1e3 * weight * DAMPINGS
            )
            if progress:
                progress((number + 1) / len(stages))
        return np.asarray(point, float)

    def motion(self, point: Array, cycles: float = 2.0, rate: int = 100) -> Table:
        """The floating body's coordinates, in `rate` frames to a cycle, from just before a heel
        strike.
        """
        model, coefficients = self.gait.walkers.floating, self.coefficients(point[None])
        half = self.gait.half_cycle(coefficients, self.period, 0, np.arange(101) / 200)
        shift = half.poses[-1, 1, :, 3] - half.poses[0, 0, :, 3]
        alone = Model("", (model.links[0].body,), model.joints[:1])
        base = joint_values(alone, half.poses[:-1, 2:], np.zeros((100, 6)))
        base[:, 3] -= shift[0] * np.arange(100) / 100
        base[:, 5] -= shift[2] / 2
        # Keeping fifteen harmonics removes what is left of the discontinuity at heel strike.
        whole = np.vstack([base, base * (-1, -1, 1, 1, 1, -1)])
        series = np.linalg.lstsq(fourier_basis(np.arange(200) / 200, order=15)[0], whole)[0]
        phase = np.arange(-rate // 5, round(cycles * rate) + 1) / rate
        values = np.hstack(
            [
                fourier_basis(phase, order=15)[0] @ series,
                fourier_basis(phase)[0] @ coefficients[0, 1:].T,
            ]
        )
        values[:, 3] += 2 * shift[0] * phase
        return Table((phase - phase[0]) * self.period, model.coordinate_names, values)
