"""Assigning the markers of a standing body to anatomical sites, by multiple hypothesis tracking.

The sites' positions are linear in a few dozen Gaussian modes of shape and posture
(models/builtin/marker_sites.py). A hypothesis assigns markers to sites one at a time, and each
assignment updates the modes as a measurement does in a Kalman filter. A beam search keeps the best
few hundred hypotheses.
"""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Indices, norm
from natgait.core.geometry import rotation
from natgait.models.builtin.marker_set import FOREFOOT
from natgait.models.builtin.marker_sites import SITES, WALKING_KNEE_BEND, Site, site_mean_and_modes
from natgait.models.parts import Y

# Each site on each of its sides. A site on the midline counts as on the right.
SLOTS = [(site, side_sign) for site in SITES for side_sign in (1, -1)[: 1 + site.is_sided]]
# The statures (m) from which the search starts, from a small child's to over 2 m in steps of 9%.
_STATURES = 0.8 * 1.09 ** np.arange(12)
# The chosen density of markers that sit on no site, per cubed stature.
_CLUTTER_DENSITY = 600.0
# The chosen standard deviation (m) of the distance between two skin markers on one segment.
_RIGID_DISTANCE_DEVIATION = 0.012
# So many hypotheses are kept after each site, which bounds the time of the search.
_BEAM_WIDTH = 500
# Until the pelvis is assigned, each start keeps so many instead, so that none is lost early.
_BEAM_WIDTH_PER_START = 25
# Hypotheses this far below the best in log odds, a factor of 1e-11, are dropped.
_MAX_SCORE_GAP = 25
# Markers within this height (m) of the lowest are on the feet, up to an adult's ankles.
_FOOT_HEIGHT = 0.12


def slot_name(site: Site, side_sign: int) -> str:
    return site.name + (("_r" if side_sign > 0 else "_l") if site.is_sided else "")


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The beam: each hypothesis's log odds `score`, and its modes' `mean` and `covariance`.

    `assignment` (hypotheses, slots) is the marker on each of the `SLOTS`, or -1. `start` is the
    index of the heading and stature that the hypothesis assumes.
    """

    score: Array
    assignment: Indices
    start: Indices
    mean: Array
    covariance: Array

    def select(self, which: Indices) -> "Hypotheses":
        return Hypotheses(*(part[which] for part in vars(self).values()))


def upright_clouds(points: Array) -> Array:
    """Normalise a standing body's `points` (markers, 3), with Y up, for each heading and stature.

    Returns (starts, markers, 3), in the axes and the unit of the sites.
    """
    floor = points[:, 1].min()
    feet = points[points[:, 1] < floor + _FOOT_HEIGHT]
    centred = points - (*feet.mean(axis=0)[:1], floor, feet[:, 2].mean())

    def asymmetry(angle: float) -> float:
        turned = centred @ rotation(Y, angle)
        turned[:, 2] -= np.median(turned[:, 2])
        return float(norm(turned[:, None] - turned * (1, 1, -1)).min(axis=1).clip(max=0.08).sum())

    heading = min(np.radians(np.arange(0, 180, 3.0)), key=asymmetry)
    facing = [centred @ rotation(Y, heading + turn) for turn in (0, np.pi)]
    clouds = [cloud / stature + (0.03, 0.015, 0) for cloud in facing for stature in _STATURES]
    return np.array(clouds)


def beam_search(
    clouds: Array, label_log_odds: Array, distance_deviation: Array, walking: bool
) -> Hypotheses:
    """Return the best hypotheses, best first.

    `label_log_odds` (slots, markers) come from the markers' names. `distance_deviation` (markers,
    markers) is each distance's standard deviation in a trial (m). If `walking`, the posture is the
    median one of a walk.
    """
    count, mode_count = len(clouds), site_mean_and_modes(SITES[0], 1)[1].shape[1]
    hypotheses = Hypotheses(
        np.zeros(count),
        np.empty((count, 0), np.int64),
        np.arange(count),
        np.zeros((count, mode_count)),
        np.tile(np.eye(mode_count), (count, 1, 1)),
    )
    hypotheses.mean[:, 0], extra_scatter = (WALKING_KNEE_BEND, 0.005) if walking else (0.0, 0.0)
    for slot in range(len(SLOTS)):
        hypotheses = _extend_hypotheses(
            hypotheses, clouds, label_log_odds[slot], distance_deviation, extra_scatter
        )
    return hypotheses


def _extend_hypotheses(
    hypotheses: Hypotheses,
    clouds: Array,
    label_log_odds: Array,
    distance_deviation: Array,
    extra_scatter: float,
) -> Hypotheses:
    """Assign each marker, or none, to the next site, and keep the best hypotheses."""
    site, side_sign = SLOTS[slot := hypotheses.assignment.shape[1]]
    mean_place, modes = site_mean_and_modes(site, side_sign)
    cross_covariance = hypotheses.covariance @ modes.T
    innovation_covariance = modes @ cross_covariance + np.diag(
        np.square(site.scatter) + extra_scatter**2
    )
    precision = np.linalg.inv(innovation_covariance)
    innovations = clouds[hypotheses.start] - (mean_place + hypotheses.mean @ modes.T)[:, None]
    log_odds = -0.5 * np.sum(innovations @ precision * innovations, axis=2) + label_log_odds
    log_odds -= np.log(
        _CLUTTER_DENSITY * np.sqrt(np.linalg.det(2 * np.pi * innovation_covariance))
    )[:, None]
    names = [slot_name(*earlier) for earlier in SLOTS[:slot]]
    if (
        anchor := f"{site.anchor}_{'r' if side_sign > 0 else 'l'}"
    ) in names or site.anchor in names:
        anchor_marker = hypotheses.assignment[
            :, names.index(anchor if anchor in names else site.anchor)
        ]
        log_odds -= (anchor_marker >= 0)[:, None] * np.minimum(
            0.5 * (distance_deviation[anchor_marker] / _RIGID_DISTANCE_DEVIATION) ** 2, 8.0
        )
    log_odds[
        (hypotheses.assignment[:, :, None] == np.arange(len(label_log_odds))).any(axis=1)
    ] = -np.inf
    probability = _detection_probability(hypotheses, site, side_sign)[:, None]
    scores = hypotheses.score[:, None] + np.hstack(
        [log_odds + np.log(probability), np.log(1 - probability)]
    )

    parents, markers = _prune(scores, hypotheses.start, early="asis_l" not in names)
    taken = markers < len(label_log_odds)
    markers = np.where(taken, markers, -1)
    gain = (cross_covariance @ precision)[parents] * taken[:, None, None]
    kept = hypotheses.select(parents)
    return replace(
        kept,
        score=scores[parents, markers],
        assignment=np.column_stack([kept.assignment, markers]),
        mean=kept.mean + (gain @ innovations[parents, markers][:, :, None])[:, :, 0],
        covariance=kept.covariance - gain @ cross_covariance[parents].mT,
    )


def _detection_probability(hypotheses: Hypotheses, site: Site, side_sign: int) -> Array:
    """The probability that the site has a marker, given each hypothesis so far."""
    if side_sign < 0:  # A laboratory marks both sides or neither.
        return np.where(hypotheses.assignment[:, -1] >= 0, 0.97, 0.02)
    if site.name == "sacrum":
        return np.where(hypotheses.assignment[:, -1] >= 0, 0.15, 0.97)
    if site.name in ("metatarsal_1", "hallux"):
        # A forefoot's only marker is hardly ever on its inner edge, and would turn the foot.
        others = [i for i, (other, _) in enumerate(SLOTS) if other.name in FOREFOOT]
        marked = (
            hypotheses.assignment[:, [i for i in others if i < hypotheses.assignment.shape[1]]] >= 0
        )
        return np.where(marked.any(axis=1), site.prevalence, 0.005)
    return np.full(len(hypotheses.score), site.prevalence)


def _prune(scores: Array, starts: Indices, early: bool) -> tuple[Indices, Indices]:
    """The rows and columns of the best scores. While it is `early`, every start keeps some."""
    order = np.argsort(-scores, axis=None)[: 40 * _BEAM_WIDTH]
    order = order[scores.ravel()[order] > scores.max() - _MAX_SCORE_GAP]
    rows, columns = np.divmod(order, scores.shape[1])
    if early:
        ranks = (starts[rows, None] == np.unique(starts)).cumsum(axis=0)
        kept = (
            ranks[np.arange(len(rows)), np.searchsorted(np.unique(starts), starts[rows])]
            <= _BEAM_WIDTH_PER_START
        )
        return rows[kept], columns[kept]
    return rows[:_BEAM_WIDTH], columns[:_BEAM_WIDTH]
