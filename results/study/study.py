"""The record behind `natgait.Study`, from which its tables and pages start."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.errors import listing
from natgait.core.notes import Notes
from natgait.results.study.means import Means, group_by
from natgait.results.study.records import ESTIMATED, NO_LOADS, Cycles, Omission, TrialFacts
from natgait.results.study.scores import Reference
from natgait.results.study.spm import Contrast

# The code of the warning that a result is not in the study.
LEFT_OUT = "left-out-of-study"
# Conditions with such a word come first, whatever the alphabet says.
_BASELINE = re.compile(r"(?<![a-z])(pre(op)?|before|baseline)(?![a-z])", re.IGNORECASE)
# Within one condition, one person's legs differ by less than this share from trial to trial,
_LEG_SPREAD = 0.05
# and the mass by less than this.
_MASS_SPREAD = 0.15


@dataclass(frozen=True, eq=False)
class StudyRecord:
    """`settings` are the arguments as they were applied."""

    means: Means
    trials: Sequence[TrialFacts]
    omissions: Sequence[Omission]
    settings: Mapping[str, Any]
    notes: Notes
    reference: Reference | None = None
    contrasts: Sequence[Contrast] = field(default_factory=list)

    @cached_property
    def subject_rows(self) -> dict[str, list[int]]:
        keys = self.means.cycles.keys
        return group_by(range(len(keys)), lambda row: keys[row].subject)

    @cached_property
    def subject_trials(self) -> dict[str, list[TrialFacts]]:
        return group_by(self.trials, lambda trial: trial.source.labels.subject)

    @cached_property
    def subject_omissions(self) -> dict[str, list[Omission]]:
        return group_by(self.omissions, lambda omission: omission.subject)

    def warnings_about(self, subject: str) -> list[str]:
        """Those for a subject's report, which must name nobody else, and lists what is left out."""
        if len(self.subject_rows) == 1:
            return [own.text for own in self.notes.diagnostics if own.code != LEFT_OUT]
        rows, notes = self.subject_rows[subject], Notes()
        check_study(self.means.cycles.rows(rows), self.subject_trials[subject], notes)
        shared = (own.text for own in self.notes.diagnostics if own.code.startswith("reference-"))
        return [*notes.warnings, *shared]

    @cached_property
    def conditions(self) -> list[str]:
        """In the order in which they were given, except that a baseline comes first."""
        names = dict.fromkeys(key.condition for key in self.means.cycles.keys)
        compared = list(self.settings["compare"] or ())
        order = {name: place for place, name in enumerate(compared)}
        return sorted(names, key=lambda name: (order.get(name, 2), not _BASELINE.search(name)))

    @cached_property
    def counts(self) -> dict[str, int]:
        keys, counted = self.means.cycles.keys, self.means.counted
        loads = np.array([key.loads for key in keys])
        return {
            "subjects": len(self.subject_rows),
            "results": sum(trial.cycles > 0 for trial in self.trials),
            "cycles": len(keys),
            "results_left_out": sum(own.what == "result" for own in self.omissions),
            "cycles_left_out": sum(own.what == "cycle" for own in self.omissions),
            "cycles_on_plates": int((~np.isin(loads, (ESTIMATED, NO_LOADS))).sum()),
            "cycles_estimated": int((loads == ESTIMATED).sum()),
            "cycles_estimated_left_out_of_kinetics": int((~counted[loads == ESTIMATED]).sum()),
            "cycles_without_loads": int((loads == NO_LOADS).sum()),
        }


def check_study(cycles: Cycles, trials: Sequence[TrialFacts], notes: Notes) -> None:
    """Warn of what suggests that the labels are wrong, or that the results are not comparable."""
    visits = group_by(range(len(cycles.keys)), lambda row: cycles.keys[row][:3])
    limits = {"leg_length": _LEG_SPREAD, "mass": _MASS_SPREAD}
    unlike = dict.fromkeys(
        subject
        for (subject, *_), rows in visits.items()
        for name, limit in limits.items()
        if np.ptp(values := cycles.measure(name)[rows]) > limit * values.mean()
    )
    if unlike:
        notes.warn(
            "subject-unlike-itself",
            f"the results of {listing(unlike)} differ by more than {_LEG_SPREAD:.0%} in leg length "
            f"or {_MASS_SPREAD:.0%} in mass, and are averaged as one person's",
            "If they are of several people, say whose each is with --pattern",
        )
    groups = group_by(dict.fromkeys((s, group) for s, _, group in visits), lambda own: own[0])
    if shared := [subject for subject, own in groups.items() if len(own) > 1]:
        notes.warn(
            "subject-in-two-groups",
            f"several groups have a subject called {listing(shared)}, who is taken for one person",
            "If they are different people, give them different names",
        )
    if len(models := dict.fromkeys(trial.model for trial in trials)) > 1:
        notes.infer(f"the results are comparable, though their models are {listing(models, 4)}")
    for remark, own in group_by(trials, lambda trial: trial.remark).items():
        if remark:
            names = listing((trial.source.name for trial in own), 4)
            notes.warn("angles-not-clinical", f"in {names}, {remark}")
    if synthetic := [trial.source.name for trial in trials if trial.is_synthetic]:
        notes.warn("synthetic-results", f"these results are not measured: {listing(synthetic, 4)}")
