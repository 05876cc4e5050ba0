"""Seeded samples of each input's errors, as changes of the torques, and their statistics.

Errors are Gaussian, and a stated maximum is three standard deviations.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.records import State
from natgait.results.sensitivity import UPPER_TRIANGLE, Sensitivity, stature_fractions

# A typical plate's full scale (N, N m), in the order of `plates.COMPONENTS`.
FULL_SCALE = np.array([500.0, 2500.0, 500.0, 500.0, 500.0, 500.0])
# Draws a number of samples, as (samples, frames, coordinates).
Sampler = Callable[[int], Array]
# Samples are drawn this many at a time, which bounds their memory.
_BATCH = 50


def _linear_sampler(responses: Array, weights: Callable[[int], Array]) -> Sampler:
    basis, shape = responses.reshape(-1, np.prod(responses.shape[-2:])), responses.shape[-2:]
    return lambda count: np.asarray(weights(count).reshape(count, -1) @ basis).reshape(
        count, *shape
    )


def segment_samplers(
    sensitivity: Sensitivity, error: float, random: np.random.Generator
) -> dict[str, Sampler]:
    """Masses, lengths, mass centres and inertias, each wrong by at most the share `error`."""
    links = sensitivity.model.links
    masses, joint_centers = (
        np.array([k.body.mass for k in links]),
        np.array([k.center for k in links]),
    )
    centers = np.array([k.body.mass_center for k in links])
    tensors, shares = (
        np.array([k.body.inertia_tensor() for k in links]),
        stature_fractions(sensitivity.model),
    )

    def factors(*shape: int) -> Array:
        return 1 + random.normal(0, error / 3, shape)

    def second_moments(mass: Array, center: Array, tensor: Array) -> Array:
        points = np.concatenate([center, np.ones_like(center[..., :1])], axis=-1)
        moments = mass[..., None, None] * points[..., :, None] * points[..., None, :]
        central = np.trace(tensor, axis1=-2, axis2=-1)[..., None, None] / 2 * np.eye(3) - tensor
        padding = [(0, 0)] * (central.ndim - 2) + [(0, 1)] * 2
        return np.asarray(
            (moments + np.pad(central, padding))[..., UPPER_TRIANGLE[0], UPPER_TRIANGLE[1]]
        )

    def mass(count: int) -> Array:
        drawn = masses * factors(count, len(links))
        return (
            second_moments(
                drawn * masses.sum() / drawn.sum(axis=1, keepdims=True), centers, tensors
            )
            - nominal
        )

    def length(count: int) -> Array:
        drawn = factors(count, len(links))
        return np.asarray(drawn / (1 + (drawn - 1) @ shares)[:, None] - 1)

    def center(count: int) -> Array:
        return (
            second_moments(
                masses,
                joint_centers + (centers - joint_centers) * factors(count, len(links), 3),
                tensors,
            )
            - nominal
        )

    def inertia(count: int) -> Array:
        roots = np.sqrt(factors(count, len(links), 3).clip(min=0))
        return (
            second_moments(masses, centers, tensors * roots[..., None] * roots[..., None, :])
            - nominal
        )

    nominal = second_moments(masses, centers, tensors)
    return {
        "masses": _linear_sampler(sensitivity.to_second_moments, mass),
        "lengths": _linear_sampler(sensitivity.to_lengths, length),
        "mass centres": _linear_sampler(sensitivity.to_second_moments, center),
        "inertias": _linear_sampler(sensitivity.to_second_moments, inertia),
    }


def plate_sampler(sensitivity: Sensitivity, error: float, random: np.random.Generator) -> Sampler:
    """Each plate's components off by a constant, at most the share `error` of full scale."""
    responses = sensitivity.after_sharing(
        sensitivity.to_foot_loads * sensitivity.record.ground_reaction.on_plate[:, None, :, None]
    )
    return _linear_sampler(
        responses, lambda count: random.normal(0, error / 3, (count, 2, 6)) * FULL_SCALE
    )


def with_derivatives(change: Array, time: Array) -> State:
    rate = np.gradient(change, time, axis=0)
    return State(change, rate, np.gradient(rate, time, axis=0))


def misplacement_sampler(
    sensitivity: Sensitivity, gain: Array, max_error: float, random: np.random.Generator
) -> Sampler:
    """Each marker off its place on the model by at most `max_error` (m) along each axis."""
    responses = [
        sensitivity.to_state_change(with_derivatives(1e-4 * gain[:, :, k], sensitivity.record.time))
        / 1e-4
        for k in range(gain.shape[2])
    ]
    return _linear_sampler(
        sensitivity.after_sharing(np.array(responses)),
        lambda count: random.normal(0, max_error / 3, (count, gain.shape[2])),
    )


def noise_sampler(
    sensitivity: Sensitivity,
    gain: Array,
    max_error: float,
    smooth: Callable[[Array], Array],
    random: np.random.Generator,
) -> Sampler:
    """White noise of at most `max_error` (m) on every marker, through the filter `smooth`."""
    from scipy.fft import irfft, next_fast_len, rfft

    time, count = sensitivity.record.time, gain.shape[1]
    size = next_fast_len(max(len(time), 128))
    response = np.abs(rfft(smooth(np.eye(size)[size // 2, :, None])[:, 0]))
    used = int(np.flatnonzero(response > 1e-3)[-1]) + 1
    frequencies = 2j * np.pi * np.arange(used) / (size * (time[1] - time[0]))
    spectra = (
        response[:used] * frequencies ** np.arange(3)[:, None] * np.sqrt(size / 2) * max_error / 3
    )
    # The gain changes slowly beside the noise, so it is left out of the derivatives.
    cholesky_factor = (
        np.linalg.cholesky(gain @ gain.swapaxes(1, 2) + 1e-10 * np.eye(count))
        .swapaxes(1, 2)
        .astype(np.float32)
    )

    def draw(samples: int) -> Array:
        white = random.standard_normal((used, samples, count, 2), np.float32).view(np.complex64)[
            ..., 0
        ]
        parts = [
            irfft(white * spectrum.astype(np.complex64)[:, None, None], size, 0)[: len(time)]
            @ cholesky_factor
            for spectrum in spectra
        ]
        return sensitivity.after_sharing(
            np.array(
                [
                    sensitivity.to_state_change(
                        State(*(part[:, k].astype(float) for part in parts))
                    )
                    for k in range(samples)
                ]
            )
        )

    return draw


@dataclass(frozen=True, eq=False)
class ReportedTorques:
    """The torques that the tables report: by (leg, joint), the entries (frames, coordinates)."""

    entries: Mapping[tuple[str, str], Mask]
    nominal: Array

    def errors(self, changes: Array) -> Array:
        """The RMSE (samples, joints) that the `changes` of the torques amount to."""
        flat = changes.reshape(len(changes), -1)
        return np.column_stack(
            [
                np.sqrt(np.mean(flat[:, np.flatnonzero(mask)] ** 2, axis=1))
                for mask in self.entries.values()
            ]
        )

    def rows(self, source: str, errors: Array) -> Iterator[dict[str, str | float]]:
        for ((leg, joint), mask), rmse in zip(self.entries.items(), errors.T, strict=True):
            row: dict[str, str | float] = {"input": source, "leg": leg, "joint": joint}
            for name, values in (
                ("rmse", rmse),
                ("nrmse", 100 * rmse / max(np.ptp(self.nominal[mask]), 1e-12)),
            ):
                row |= {
                    f"{name}_{k}": float(f(values))
                    for k, f in (("mean", np.mean), ("sd", np.std), ("max", np.max))
                }
            yield row


def run_monte_carlo(draw: Sampler, samples: int, torques: ReportedTorques) -> tuple[Array, Array]:
    """The mean square change (frames, coordinates), and each sample's RMSEs (samples, joints)."""
    squares, errors = np.zeros(torques.nominal.shape), []
    for first in range(0, samples, _BATCH):
        changes = draw(min(_BATCH, samples - first))
        squares += np.einsum("sfc,sfc->fc", changes, changes) / samples
        errors.append(torques.errors(changes))
    return squares, np.vstack(errors)
