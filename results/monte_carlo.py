"""Seeded samples of each input's errors, as changes of the torques, and their statistics.

Errors are Gaussian, and a stated maximum is three standard deviations.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.records import State
from natgait.results.sensitivity import UPPER, Sensitivity, stature_shares

# A typical plate's full scale (N, N m), in the order of `plates.COMPONENTS`.
FULL_SCALE = np.array([500.0, 2500.0, 500.0, 500.0, 500.0, 500.0])
# Draws so many samples, as (samples, frames, coordinates).
Sampler = Callable[[int], Array]


def _weighted(responses: Array, weights: Callable[[int], Array]) -> Sampler:
    basis, shape = responses.reshape(-1, np.prod(responses.shape[-2:])), responses.shape[-2:]
    return lambda count: np.asarray(weights(count).reshape(count, -1) @ basis).reshape(
        count, *shape
    )


def segment_samplers(
    of: Sensitivity, error: float, random: np.random.Generator
) -> dict[str, Sampler]:
    """Masses, lengths, mass centres and inertias, each wrong by at most the share `error`."""
    links = of.model.links
    masses, joints = np.array([k.body.mass for k in links]), np.array([k.center for k in links])
    centers = np.array([k.body.mass_center for k in links])
    tensors, shares = np.array([k.body.inertia_tensor() for k in links]), stature_shares(of.model)

    def factors(*shape: int) -> Array:
        return 1 + random.normal(0, error / 3, shape)

    def entries(mass: Array, center: Array, tensor: Array) -> Array:
        points = np.concatenate([center, np.ones_like(center[..., :1])], axis=-1)
        moments = mass[..., None, None] * points[..., :, None] * points[..., None, :]
        central = np.trace(tensor, axis1=-2, axis2=-1)[..., None, None] / 2 * np.eye(3) - tensor
        padding = [(0, 0)] * (central.ndim - 2) + [(0, 1)] * 2
        return np.asarray((moments + np.pad(central, padding))[..., UPPER[0], UPPER[1]])

    def mass(count: int) -> Array:
        drawn = masses * factors(count, len(links))
        return (
            entries(drawn * masses.sum() / drawn.sum(axis=1, keepdims=True), centers, tensors)
            - nominal
        )

    def length(count: int) -> Array:
        drawn = factors(count, len(links))
        return np.asarray(drawn / (1 + (drawn - 1) @ shares)[:, None] - 1)

    def center(count: int) -> Array:
        return (
            entries(masses, joints + (centers - joints) * factors(count, len(links), 3), tensors)
            - nominal
        )

    def inertia(count: int) -> Array:
        roots = np.sqrt(factors(count, len(links), 3).clip(min=0))
        return entries(masses, centers, tensors * roots[..., None] * roots[..., None, :]) - nominal

    nominal = entries(masses, centers, tensors)
    return {
        "masses": _weighted(of.moments, mass),
        "lengths": _weighted(of.lengths, length),
        "mass centres": _weighted(of.moments, center),
        "inertias": _weighted(of.moments, inertia),
    }


def plate_sampler(of: Sensitivity, error: float, random: np.random.Generator) -> Sampler:
    """Each plate's components off by a constant, at most the share `error` of full scale."""
    responses = of.shared(of.plates * of.record.ground_reaction.on_plate[:, None, :, None])
    return _weighted(
        responses, lambda count: random.normal(0, error / 3, (count, 2, 6)) * FULL_SCALE
    )


def with_rates(change: Array, time: Array) -> State:
    rate = np.gradient(change, time, axis=0)
    return State(change, rate, np.gradient(rate, time, axis=0))


def misplacement_sampler(
    of: Sensitivity, gain: Array, most: float, random: np.random.Generator
) -> Sampler:
    """Each marker off its place on the model by at most `most` (m) along each axis."""
    responses = [
        of.of_state(with_rates(1e-4 * gain[:, :, k], of.record.time)) / 1e-4
        for k in range(gain.shape[2])
    ]
    return _weighted(
        of.shared(np.array(responses)),
        lambda count: random.normal(0, most / 3, (count, gain.shape[2])),
    )


def noise_sampler(
    of: Sensitivity,
    gain: Array,
    most: float,
    smooth: Callable[[Array], Array],
    random: np.random.Generator,
) -> Sampler:
    """White noise of at most `most` (m) on every marker, through the filter `smooth`."""
    from scipy.fft import irfft, next_fast_len, rfft

    time, count = of.record.time, gain.shape[1]
    size = next_fast_len(max(len(time), 128))
    passed = np.abs(rfft(smooth(np.eye(size)[size // 2, :, None])[:, 0]))
    used = int(np.flatnonzero(passed > 1e-3)[-1]) + 1
    spin = 2j * np.pi * np.arange(used) / (size * (time[1] - time[0]))
    spectra = passed[:used] * spin ** np.arange(3)[:, None] * np.sqrt(size / 2) * most / 3
    # The gain changes slowly beside the noise, so it is left out of the derivatives.
    root = (
        np.linalg.cholesky(gain @ gain.swapaxes(1, 2) + 1e-10 * np.eye(count))
        .swapaxes(1, 2)
        .astype(np.float32)
    )

    def draw(samples: int) -> Array:
        white = random.standard_normal((used, samples, count, 2), np.float32).view(np.complex64)[
            ..., 0
        ]
        parts = [
            irfft(white * own.astype(np.complex64)[:, None, None], size, 0)[: len(time)] @ root
            for own in spectra
        ]
        return of.shared(
            np.array(
                [
                    of.of_state(State(*(part[:, k].astype(float) for part in parts)))
                    for k in range(samples)
                ]
            )
        )

    return draw


@dataclass(frozen=True, eq=False)
class Joints:
    """The torques that the tables report: by (leg, joint), the entries (frames, coordinates)."""

    entries: Mapping[tuple[str, str], Mask]
    nominal: Array

    def errors(self, changes: Array) -> Array:
        """The RMSE (samples, joints) of each."""
        flat = changes.reshape(len(changes), -1)
        return np.column_stack(
            [
                np.sqrt(np.mean(flat[:, np.flatnonzero(own)] ** 2, axis=1))
                for own in self.entries.values()
            ]
        )

    def rows(self, source: str, errors: Array) -> Iterator[dict[str, str | float]]:
        for ((leg, joint), own), rmse in zip(self.entries.items(), errors.T, strict=True):
            row: dict[str, str | float] = {"input": source, "leg": leg, "joint": joint}
            for name, values in (
                ("rmse", rmse),
                ("nrmse", 100 * rmse / max(np.ptp(self.nominal[own]), 1e-12)),
            ):
                row |= {
                    f"{name}_{k}": float(f(values))
                    for k, f in (("mean", np.mean), ("sd", np.std), ("max", np.max))
                }
            yield row


def sampled(draw: Sampler, samples: int, joints: Joints) -> tuple[Array, Array]:
    """The mean square change (frames, coordinates), and each sample's RMSEs (samples, joints)."""
    squares, errors = np.zeros(joints.nominal.shape), []
    for first in range(0, samples, 50):
        changes = draw(min(50, samples - first))
        squares += np.einsum("sfc,sfc->fc", changes, changes) / samples
        errors.append(joints.errors(changes))
    return squares, np.vstack(errors)
