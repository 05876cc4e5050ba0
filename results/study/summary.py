"""A study's summary.json.

It has `kind` (`study`) and `format_version` (1); the `settings`, `counts`, `conditions`, `groups`
and `models`; the `results` with their labels and verdicts; `left_out`, with each one's `name`,
`what`, `code` and `reason`; the `reference` and the `comparisons`; the path of each subject's
report under `pages`; the `signs`, and the `units` of every curve and measure; and `inferences`,
`warnings` and `diagnostics`.

The codes of what is left out are these.

- `unusable`: A result with that verdict. Results to `check` are taken in, and listed with their
  reasons.
- `unreadable`, `missing`, `failed`: A damaged result, a path or wildcard that leads to none, and a
  trial that failed in the batch.
- `no-match`: A result that the pattern does not fit. If it fits none, the study is refused.
- `no-cycle`: A result without a gait cycle.
- `untrusted`: A cycle with a frame that a warning excludes.
- `incomplete`: A cycle that runs past the trial's end.
- `excluded`: What `--exclude` names: a result such as `ann/walk2`, or a cycle such as
  `ann/walk2:left:1`.
- `muscles`: The muscle forces of a result, if they are unusable, damaged or of another result.
"""

import re
from collections.abc import Iterable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from natgait.results.study.catalog import SIGN_CONVENTION, curve_unit, measure_info
from natgait.results.study.folder import FORMAT_VERSION, KIND, PAGES
from natgait.results.study.study import StudyRecord

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)


def page_names(subjects: Iterable[str]) -> dict[str, str]:
    """Each subject's report, by a path that any system allows and that no other has."""
    names, taken = {}, set()
    for subject in subjects:
        stem = re.sub(r"[^\w-]+", "_", subject)[:60]
        name = stem = stem + "_" * bool(_DEVICE.match(stem))
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.casefold())
        names[subject] = f"{PAGES}/{name}.html"
    return names


def study_summary(study: StudyRecord) -> dict[str, Any]:
    cycles, reference = study.means.cycles, study.reference
    return {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "natgait_version": version("natgait"),
        "settings": dict(study.settings),
        "counts": study.counts,
        "conditions": study.conditions,
        "groups": list(dict.fromkeys(group for group, _ in study.means.cohorts if group)),
        "models": list(dict.fromkeys(trial.model for trial in study.trials)),
        "results": [
            {
                "name": trial.source.name,
                **trial.source.labels._asdict(),
                "verdict": trial.verdict,
                "reasons": trial.reasons,
                "remark": trial.remark,
                "cycles": trial.cycles,
            }
            for trial in study.trials
        ],
        "left_out": [omission._asdict() for omission in study.omissions],
        "reference": reference
        and {
            "name": reference.name,
            "subjects": reference.mean.parts,
            "cycles": len(reference.cycles.keys),
        },
        "comparisons": [asdict(contrast) for contrast in study.contrasts],
        "pages": page_names(study.subject_rows) if study.settings["reports"] else {},
        "signs": SIGN_CONVENTION,
        "units": {name: curve_unit(name) for name in cycles.curve_names}
        | {name: measure_info(name).unit for name in cycles.measure_names},
        "inferences": study.notes.inferences,
        "warnings": study.notes.warnings,
        "diagnostics": [diagnostic.to_json() for diagnostic in study.notes.diagnostics],
    }
