"""Ending a batch with its study."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from natgait._batch.plan import Job
from natgait._stages.study import StudyOptions, make_study
from natgait._workflows.study import Study
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.results.batch_folder import STUDY, BatchLabels, write_labels
from natgait.results.study.folder import check_study_target, is_study
from natgait.results.study.sources import compile_pattern


def check_study_plan(settings: Mapping[str, Any], work: Sequence[Job], output: Path | None) -> None:
    """Refuse now what would otherwise be refused only when all trials have run."""
    if pattern := settings.get("pattern"):
        expression = compile_pattern(pattern)
        if work and not any(expression.search(job.name) for job in work):
            raise InputError(
                f"no trial matches the pattern '{pattern}'; they have names like {work[0].name}"
            )
    if (reference := settings.get("reference")) and not is_study(Path(reference)):
        raise InputError(
            "is not a study's folder; make a reference with `natgait study`", reference
        )
    if any(job.name.casefold().split("/")[0] == STUDY for job in work):
        raise InputError(
            f"trials would go to the study's own folder, {STUDY}; run `natgait study` afterwards"
        )
    if output is not None:
        check_study_target(output / STUDY)


def record_labels(folder: Path, settings: Mapping[str, Any], work: Sequence[Job]) -> None:
    """Keep what STUDY.toml says of whose each trial is, for any later study of this batch."""
    trials = {job.name: job.labels for job in work if job.labels}
    write_labels(folder, BatchLabels(settings.get("pattern"), settings.get("exclude", []), trials))


def end_with_study(
    folder: Path, settings: Mapping[str, Any], status: Callable[[str], None] | None
) -> Study:
    options = StudyOptions(**{key: value for key, value in settings.items() if key != "pattern"})
    try:
        study = Study(make_study([folder], options, Notes(), status=status))
    except InputError as error:
        raise InputError(f"the batch is written, and has no new study: {error}", folder) from None
    study.save(folder / STUDY)
    return study
