"""How far a cycle's angles are from those of a reference: the Gait Profile Score with its Movement
Analysis Profile (Baker et al. 2009), and the Gait Deviation Index (Schwartz and Rozumalski 2008).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from natgait.core.arrays import Array, Mask
from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.results.study.catalog import PROFILE_ANGLES, SCORE_PREFIX
from natgait.results.study.means import Mean, Means, group_by, mean_of
from natgait.results.study.records import Cycles, TrialFacts, counted_loads

# The number of gait features in the Gait Deviation Index (Schwartz and Rozumalski 2008).
FEATURES = 15
# Our own least reference for that index: twice as many cycles as features,
FEWEST_CYCLES = 2 * FEATURES
# and enough subjects to know their deviation, which scales it, to within a quarter.
FEWEST_SUBJECTS = 10


def profile_angles(names: tuple[str, ...], curves: NDArray[np.floating[Any]]) -> Array:
    """(..., 9, 51): the angles that both papers use, at every second percent."""
    return curves[..., [names.index(name) for name in PROFILE_ANGLES], ::2].astype(float)


@dataclass(frozen=True, eq=False)
class Reference:
    """The `cycles` of the controls, from the study called `name`, which used these `models`."""

    name: str
    cycles: Cycles
    models: tuple[str, ...] = ()

    @cached_property
    def mean(self) -> Mean:
        """Over its subjects. The kinetics are the measured ones, if it has any."""
        means = Means(self.cycles, counted_loads(self.cycles.keys, lambda key: None, False))
        subjects = group_by(means.visits, lambda visit: visit.subject).values()
        return mean_of([mean_of([means.visits[visit] for visit in own]) for own in subjects])

    @cached_property
    def _vectors(self) -> Array:
        """(cycles, 459): the gait vectors."""
        angles = profile_angles(self.cycles.curve_names, self.cycles.curves)
        return angles.reshape(len(angles), -1)

    @cached_property
    def _is_whole(self) -> Mask:
        return np.asarray(~np.isnan(self._vectors).any(axis=1))

    @cached_property
    def _subjects(self) -> list[str]:
        """The subject of each cycle that has all nine angles."""
        keys = zip(self.cycles.keys, self._is_whole, strict=True)
        return [key.subject for key, is_whole in keys if is_whole]

    @property
    def index_shortfall(self) -> str:
        """Why there is no Gait Deviation Index; empty if there is one."""
        subjects, cycles = len(set(self._subjects)), len(self._subjects)
        if subjects >= FEWEST_SUBJECTS and cycles >= FEWEST_CYCLES:
            is_varied = np.linalg.matrix_rank(self._vectors[self._is_whole], 0.01) > FEATURES
            return (
                ""
                if is_varied
                else "The reference's cycles are too much alike for a Gait Deviation Index."
            )
        return (
            f"The Gait Deviation Index needs a reference of {FEWEST_SUBJECTS} subjects and "
            f"{FEWEST_CYCLES} cycles with all nine angles; this one has {subjects} and {cycles}."
        )

    def scores(self, cycles: Cycles) -> dict[str, Array]:
        """Each score (cycles,), by its column. It is NaN where an angle that it needs is."""
        angles = profile_angles(cycles.curve_names, cycles.curves)
        normal = profile_angles(self.cycles.curve_names, self.mean.curves.mean)
        variables = np.sqrt(np.mean((angles - normal) ** 2, axis=2))
        scores = {"gps": np.sqrt(np.mean(variables**2, axis=1))}
        scores |= {
            SCORE_PREFIX + n: own for n, own in zip(PROFILE_ANGLES, variables.T, strict=True)
        }
        if not self.index_shortfall:
            scores["gdi"] = self._deviation_index(angles.reshape(len(angles), -1))
        return scores

    @cached_property
    def _own_scores(self) -> dict[str, float]:
        scores = self.scores(self.cycles)
        scored = replace(self.cycles, measure_names=(), measures=self.cycles.measures[:, :0])
        mean = Reference(self.name, scored.with_measures(scores)).mean
        return dict(zip(scores, mean.measures.mean, strict=True))

    def own_scores(self, names: Sequence[str]) -> Array:
        """The mean scores of the controls themselves, which show what is usual."""
        return np.array([self._own_scores[name] for name in names])

    def check(self, trials: Sequence[TrialFacts], notes: Notes) -> None:
        """Warn of missing angles, and of other models, whose axes the scores take for gait."""
        normal = profile_angles(self.cycles.curve_names, self.mean.curves.mean)
        if lacking := [
            n for n, own in zip(PROFILE_ANGLES, normal, strict=True) if np.isnan(own).any()
        ]:
            notes.warn(
                "reference-lacks-angles",
                f"the reference has no {listing(lacking)}, so there is no Gait Profile Score",
                "Analyse the controls with a model that moves in all three planes",
            )
        models = dict.fromkeys(trial.model for trial in trials)
        if self.models and (others := [model for model in models if model not in self.models]):
            notes.warn(
                "reference-other-model",
                f"the reference was made with the model {listing(self.models, 3)} and not with "
                f"{listing(others, 3)}, and differences between models count in the scores",
                "Analyse the controls as you do the subjects",
            )

    def _deviation_index(self, vectors: Array) -> Array:
        """100, less 10 for each standard deviation by which the logarithm of a cycle's distance
        from the controls' mean exceeds theirs. The controls are weighted so that each counts once.
        """
        controls, counts = self._vectors[self._is_whole], Counter(self._subjects)
        weights = np.array([1 / counts[subject] for subject in self._subjects]) / len(counts)
        features = np.linalg.svd(controls * np.sqrt(weights)[:, None], full_matrices=False)[2]

        def log_distance(own: Array) -> Array:
            components = (own - weights @ controls) @ features[:FEATURES].T
            return np.asarray(np.log(np.maximum(np.linalg.norm(components, axis=1), 1e-9)))

        usual = log_distance(controls)
        deviation = np.sqrt(np.cov(usual, aweights=weights))
        return np.asarray(100 - 10 * (log_distance(vectors) - weights @ usual) / deviation)
