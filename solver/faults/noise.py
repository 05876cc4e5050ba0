"""How far sound plates and a sound motion disagree: the covariance of each channel.

A marker's error makes a large force for an instant, and none over a stride. A misplaced mass
centre or an unusual foot makes a small error that lasts. Each such source is one term of a sum.
"""

import numpy as np

from natgait.core.arrays import Array, runs
from natgait.solver.faults.comparison import Channel, Comparison

# The standard deviation of each source with the trunk seen and unseen, in the channel's own unit;
# a "gain" or "forefoot" is a share and a "lag" is in seconds. Most are maximum-likelihood estimates
# from the sound trials of the tuning laboratories, rounded. Those that imitate a fault, the "gain",
# "turn" and "lasting" ones, were then adjusted on those trials, since some have slight faults of
# their own. The vertical "lasting" error is a mass that is wrong by 2%, and the "forefoot" is
# widened for feet unlike any in those trials.
SIZES = {
    Channel.FORWARD: {
        "white": (0.006, 0.010),
        "position": (0.013, 0.005),
        "speed": (0.012, 0.021),
        "lasting": (0.004, 0.005),
        "gain": (0.16, 0.25),
        "lag": (0.006, 0.006),
    },
    Channel.VERTICAL: {
        "white": (0.008, 0.016),
        "position": (0.02, 0.02),
        "lasting": (0.02, 0.02),
        "gain": (0.065, 0.075),
        "lag": (0.007, 0.008),
    },
    Channel.SIDEWAYS: {
        "white": (0.003, 0.008),
        "position": (0.010, 0.003),
        "speed": (0.007, 0.008),
        "lasting": (0.0025, 0.0025),
        "gain": (0.1, 0.18),
        "turn": (0.04, 0.04),
    },
    Channel.ROLL: {
        "white": (0.006, 0.005),
        "spin": (0.001, 0.003),
        "slow": (0.001, 0.004),
        "lasting": (0.0055, 0.006),
        "side": (0.002, 0.012),
        "gain": (0.06, 0.25),
        "turn": (0.04, 0.04),
    },
    Channel.PITCH: {
        "white": (0.007, 0.005),
        "spin": (0.006, 0.010),
        "slow": (0.007, 0.011),
        "lasting": (0.018, 0.022),
        "lean": (0.0, 0.3),
        "crouch": (0.15, 0.15),
        "gain": (0.06, 0.07),
    },
    Channel.POINT_FORWARD: {
        "white": (0.0016, 0.0016),
        "quick": (0.004, 0.004),
        "foot": (0.005, 0.005),
        "lasting": (0.012, 0.012),
        "flat": (0.017, 0.017),
        "flat quick": (0.010, 0.010),
        "gain": (0.07, 0.07),
        "forefoot": (0.25, 0.25),
    },
    Channel.POINT_SIDEWAYS: {
        "white": (0.001, 0.001),
        "quick": (0.006, 0.006),
        "slow": (0.006, 0.006),
        "foot": (0.004, 0.004),
        "lasting": (0.003, 0.003),
        "side": (0.012, 0.012),
        "gain": (0.3, 0.3),
    },
    Channel.LINE_FORWARD: {
        "white": (0.008, 0.008),
        "quick": (0.033, 0.033),
        "lasting": (0.013, 0.013),
        "gain": (0.35, 0.35),
    },
}
# The times (s) over which sudden, quick and slow errors are alike.
_SUDDEN = 0.055
_QUICK = 0.09
_SLOW = 0.3


def sources(comparison: Comparison) -> list[dict[str, Array]]:
    """For each channel and each source of error at a size of one: its covariance (entries,
    entries), or its shape (entries,) if it has only one.
    """
    return [*_of_whole_body(comparison), *_of_feet(comparison)]


def covariances(comparison: Comparison) -> list[Array]:
    """For each channel, (entries, entries)."""
    unseen, result = int(comparison.expected.lean is not None), []
    for channel, own in zip(Channel, sources(comparison), strict=True):
        parts = (sizes[unseen] ** 2 * _covariance(own[x]) for x, sizes in SIZES[channel].items())
        result.append(np.asarray(sum(parts)))
    return result


def _covariance(source: Array) -> Array:
    return _outer(source) if source.ndim == 1 else source


def _outer(values: Array) -> Array:
    return np.outer(values, values)


def _bell(time: Array, width: float) -> tuple[Array, Array]:
    """The squared distances between times in widths, and a Gaussian correlation over them."""
    squares = ((time[:, None] - time) / width) ** 2
    return squares, np.exp(-squares.clip(max=100) / 2)


def _vigour(comparison: Comparison) -> float:
    """A factor on the variance of quick errors: one in walking, and about three in running.

    Soft tissue moves, and a treadmill shakes, with the body's accelerations.
    """
    gait = comparison.expected.gait
    return (0.85 + float(np.std(comparison.required[:, :3] @ gait.up / gait.weight))) ** 2


def _of_whole_body(comparison: Comparison) -> list[dict[str, Array]]:
    expected, whole = comparison.expected, comparison.whole
    gait, time = expected.gait, comparison.time[whole]
    right, left = comparison.load[:, whole]
    load, axes = right + left, comparison.axes[whole]
    vigour = _vigour(comparison)
    squares, bell = _bell(time, _QUICK)
    white, lasting = vigour * np.eye(len(time)), _outer(load)
    rate = vigour * (1 - squares) * bell
    squares, bell = _bell(time, _SUDDEN)
    acceleration = vigour * (3 - 6 * squares + squares**2) / 3 * bell
    # The shapes come from the plates, since the motion's forces hold the errors themselves.
    changes = comparison.bin_means(np.gradient(comparison.plates.sum(axis=0), gait.time, axis=0))
    forces, changes = (
        np.einsum("bki,bi->kb", axes, x[whole, :3]) / (gait.weight * comparison.use.share)
        for x in (comparison.measured.sum(axis=0), changes)
    )
    forces[1] -= 1
    of_forces = [
        {
            "white": white,
            "position": acceleration,
            "speed": rate,
            "lasting": lasting,
            "gain": force,
            "lag": change,
        }
        for force, change in zip(forces, changes, strict=True)
    ]
    common = {
        "white": white,
        "spin": rate,
        "slow": lasting * _bell(time, _SLOW)[1],
        "lasting": lasting,
    }
    lean = (expected.lean or 0.0) / comparison.height
    # In a deep squat the spine bends and the markers slide, as they do in no walk.
    heights = expected.mass_center @ gait.up - gait.sole_heights.min(axis=0)
    crouch = 1 - comparison.bin_means(heights[:, None])[whole, 0] / heights.max()
    # Each plate's level axes are a degree or two from the cameras', and so is its cross-talk.
    forward = np.einsum("bi,gbi->gb", axes[:, 0], comparison.by_plate.sum(axis=1)[:, whole])
    of_forces[2]["turn"] = turn = forward.T @ forward
    return [
        *of_forces,
        common | {"side": _outer(right - left), "gain": forces[2], "turn": turn},
        common
        | {
            "lean": lean * load,
            "crouch": common["slow"] * _outer(crouch) + _outer(crouch * load),
            "gain": forces[0],
        },
    ]


def _of_feet(comparison: Comparison) -> list[dict[str, Array]]:
    expected, firm = comparison.expected, comparison.firm
    feet, bins = np.nonzero(firm)
    time, load, level = comparison.time[bins], comparison.load[firm], comparison.axes[bins, ::2]
    same, outward = feet[:, None] == feet, 1 - 2 * feet
    flat = comparison.under_load(expected.flatness[..., None])[firm][:, 0]
    to_forefoot = (comparison.under_load(expected.forefeet) - comparison.centers)[firm]
    to_forefoot = np.einsum("bki,bi->kb", level, to_forefoot) * load / comparison.height
    forward = np.sum(level[:, 0] * comparison.measured[firm][:, :3], axis=1) / expected.gait.weight
    travel = np.einsum("bki,bi->kb", level, _travel(comparison)[firm]) * load / comparison.height
    lasting = _outer(load)
    quick, slow = (same * lasting * _bell(time, width)[1] for width in (_QUICK, _SLOW))
    common = {"white": np.eye(len(time)), "quick": quick, "slow": slow, "foot": same * lasting}
    mirrored = {"lasting": lasting, "side": _outer(load * outward)}
    return [
        common
        | {
            "lasting": _vigour(comparison) ** 0.5 * lasting,
            "white": _vigour(comparison) ** 2 * np.eye(len(time)),
            "flat": slow * _outer(flat),
            "flat quick": quick * _outer(flat),
            "gain": same * _outer(travel[0]),
            "forefoot": same * _outer(to_forefoot[0]),
        },
        common | mirrored | {"gain": same * _outer(travel[1])},
        common | {"lasting": lasting, "gain": forward},
    ]


def _travel(comparison: Comparison) -> Array:
    """(feet, bins, 3): each centre of pressure, from its mean over that contact."""
    travel = comparison.points.copy()
    for own, firm, load in zip(travel, comparison.firm, comparison.load, strict=True):
        for run in runs(firm):
            own[run] -= np.average(own[run], axis=0, weights=load[run])
    return travel
