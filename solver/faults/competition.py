"""The hypotheses compete: each is fitted to one whitened misfit, and the best fit wins."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.geometry import center_of_pressure
from natgait.solver.faults import hypotheses
from natgait.solver.faults.comparison import Channel, Comparison
from natgait.solver.faults.corrections import Term, earlier, terms
from natgait.solver.faults.hypotheses import MOST_FREE, Hypothesis, Kind
from natgait.solver.faults.misfit import Misfit
from natgait.solver.faults.plate_use import PlateGroup

# The misfit that it costs to single out one plate.
_ONE_PLATE = 1.5
# A turn (rad) or a change of gain whose centre is free is only an offset if it is less than this.
_LEAST_WITH_SHIFT = 0.12
# The factors by which a correction may multiply a channel. Outside them it only silences noise.
_LEAST_FACTOR = 0.2
_MOST_FACTOR = 20.0
# Feet differ, so a centre of pressure that needs a factor in this range has no wrong gain.
_USUAL_TRAVEL = (0.6, 1.4)
# Gait has over half of its frames on one foot, and a squat or a jump has under this share.
_LEAST_SINGLE_SUPPORT = 0.2


@dataclass(frozen=True, eq=False)
class Scope:
    """Some plates, with the `centers` (feet, frames, 3) that a fault would act about."""

    groups: list[PlateGroup]
    centers: Array
    hypotheses: tuple[Hypothesis, ...]
    penalty: float = 0.0

    @property
    def frames(self) -> Mask:
        return np.asarray(np.any([group.frames for group in self.groups], axis=0))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `hypothesis` on a `scope`, with its free `amounts` and their standard `deviations`.

    `evidence` is the misfit that it saves, less its penalty: twice a log-likelihood ratio.
    """

    hypothesis: Hypothesis
    scope: Scope
    amounts: Array
    deviations: Array
    evidence: float

    @property
    def numbers(self) -> Array:
        """(NUMBERS,): the whole correction."""
        return np.asarray(np.append(1, self.amounts) @ self.hypothesis.matrix())[1:]


def compete(comparison: Comparison, misfit: Misfit, lag: float = 0.0) -> list[Candidate]:
    """Every hypothesis, fitted to each plate and to all of them together. The best comes first.

    The `lag` (s) that competes is found beforehand, since the loads are not linear in it.
    """
    in_time = comparison.bin_means(earlier(comparison.plates, lag * comparison.expected.gait.rate))
    lags, candidates = comparison.channels((in_time - comparison.measured)[None]), []
    for scope in _scopes(comparison):
        changes = _term_changes(comparison, scope)
        rows = [np.vstack(own) for own in zip(comparison.residuals, changes, lags, strict=True)]
        candidates += _fit_hypotheses(scope, misfit.products(rows), misfit)
    candidates = [own for own in candidates if lag or own.hypothesis.kind is not Kind.LAG]
    right, left = comparison.expected.standing
    if (right ^ left).mean() < _LEAST_SINGLE_SUPPORT:
        # Feet that do not step have no usual roll to measure a centre of pressure's travel by.
        candidates = [own for own in candidates if not _is_travel_gain(own.hypothesis)]
    return sorted(candidates, key=lambda candidate: -candidate.evidence)


def corrected_plates(comparison: Comparison, candidate: Candidate) -> Array:
    """The plates (feet, frames, 6) without the candidate's fault, which is no lag."""
    plates, gait = comparison.plates, comparison.expected.gait
    near = comparison.expected.centers.reshape(-1, 3)
    points = center_of_pressure(plates.reshape(-1, 6), near, gait.up, 10.0)[0].reshape(2, -1, 3)
    added = terms(plates[..., :3], points, candidate.scope.centers, gait.up)
    change = np.tensordot(candidate.numbers[: len(Term)], added, 1)
    return np.asarray(plates + change * candidate.scope.frames[..., None])


@cache
def _candidate_hypotheses(
    is_placed: bool, is_all: bool, only_points: bool = False
) -> tuple[Hypothesis, ...]:
    if only_points:
        return tuple(hypotheses.of_points(is_placed))
    own = hypotheses.of_all_plates() if is_all else hypotheses.of_one_plate()
    return (*hypotheses.of_forces(), *hypotheses.of_points(is_placed), *own)


def _scopes(comparison: Comparison) -> list[Scope]:
    groups, usual = comparison.use.groups, comparison.expected.centers
    own, scopes = np.zeros_like(usual), []
    for group in groups:
        own[group.frames] = (
            usual[group.frames].mean(axis=0) if group.center is None else group.center
        )
    if len(groups) > 1:
        scopes = [
            Scope([g], own, _candidate_hypotheses(g.center is not None, False), _ONE_PLATE)
            for g in groups
        ]
    # All plates can be wrong about their own centres, or as one about the laboratory's origin.
    if all(group.center is not None for group in groups):
        scopes.append(Scope(groups, own, _candidate_hypotheses(True, True, True)))
    common = np.broadcast_to(usual[comparison.use.loaded].mean(axis=0), usual.shape)
    return [*scopes, Scope(groups, common, _candidate_hypotheses(False, True))]


def _term_changes(comparison: Comparison, scope: Scope) -> list[Array]:
    """For each channel, (terms, entries): its change by one unit of each term."""
    up, inside = comparison.expected.gait.up, scope.frames[..., None]
    share = comparison.under_load(inside.astype(float))
    centers = comparison.under_load(scope.centers * inside) / np.maximum(share, 1e-9)
    added = terms(comparison.measured[..., :3], comparison.points, centers, up) * share
    changes = comparison.channels(added)
    # A foot's channels are ratios to its vertical force. A smaller load must not look like a
    # better fit.
    for channel in list(Channel)[Channel.POINT_FORWARD :]:
        changes[channel][Term.FORCE_UP] -= (
            share[comparison.firm][:, 0] * comparison.residuals[channel]
        )
    return changes


@cache
def _matrices(listed: tuple[Hypothesis, ...]) -> Array:
    return np.array([hypothesis.matrix() for hypothesis in listed])


def _fit_hypotheses(scope: Scope, products: Array, misfit: Misfit) -> list[Candidate]:
    """Reweighted least squares. `products` (blocks, 1 + NUMBERS, 1 + NUMBERS) are those of the
    whitened residual and its changes.
    """
    matrices = _matrices(scope.hypotheses)[:, None]
    own = matrices @ products @ matrices.mT
    weights, amounts = np.ones(own.shape[:2]), np.ones((len(own), 1 + MOST_FREE))
    for _ in range(5):
        normal = np.einsum("hc,hcij->hij", weights, own)
        inverse = np.linalg.inv(normal[:, 1:, 1:] + 1e-4 * np.eye(MOST_FREE))
        amounts[:, 1:] = -(inverse @ normal[:, 1:, :1])[..., 0]
        squares = np.einsum("hi,hcij,hj->hc", amounts, own, amounts)
        weights = misfit.weights(squares)
    saved = misfit.total(products[:, 0, 0]) - misfit.total(squares) - scope.penalty
    deviations = np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    each = zip(scope.hypotheses, amounts[:, 1:], deviations, saved.tolist(), strict=True)
    return [
        Candidate(hypothesis, scope, found, deviation, gain - hypothesis.penalty)
        for hypothesis, found, deviation, gain in each
        if _is_possible(hypothesis, float(found[0]))
    ]


def _is_travel_gain(hypothesis: Hypothesis) -> bool:
    return hypothesis.kind is Kind.GAIN and hypothesis.part.is_point


def _is_possible(hypothesis: Hypothesis, amount: float) -> bool:
    """Whether the first free amount is within the range in which the hypothesis holds."""
    if (
        hypothesis.kind in (Kind.GAIN, Kind.TURNED)
        and len(hypothesis.free) > 1
        and not hypothesis.angle
        and abs(amount) < _LEAST_WITH_SHIFT
    ):
        return False
    if _is_travel_gain(hypothesis) and _USUAL_TRAVEL[0] < 1 + amount < _USUAL_TRAVEL[1]:
        return False
    if hypothesis.kind is Kind.GAIN:
        return _LEAST_FACTOR < 1 + amount < _MOST_FACTOR
    if hypothesis.kind is Kind.MASS:
        return amount > -1
    return hypothesis.kind is not Kind.TURNED or bool(hypothesis.angle) or abs(amount) < 0.7
