"""The last stage: from result folders to a study's record."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from natgait.core.errors import InputError, PathArg, listing
from natgait.core.notes import Notes
from natgait.core.progress import ProgressCallback, ProgressMessage
from natgait.results.study.folder import read_reference
from natgait.results.study.means import Means, group_by
from natgait.results.study.muscles import muscle_analyses
from natgait.results.study.reading import EXCLUDED, is_named, read_sources
from natgait.results.study.records import Omission, Source, StudyData, counted_loads, join_cycles
from natgait.results.study.sources import find_sources
from natgait.results.study.spm import check_contrast, contrasts
from natgait.results.study.study import LEFT_OUT, StudyRecord, check_study

# So many results are read in one task.
_RESULTS_PER_TASK = 20
# A process takes as long to start as it takes to read about 30 results, so fewer than this many
# are read without any.
_MIN_RESULTS_FOR_PROCESSES = 150
# Each process takes about 200 MB, so that more would not stay within 1 GB.
_MAX_PROCESSES = 3
# So many results that are left out for one reason get a warning each.
_MAX_WARNINGS_PER_REASON = 20


@dataclass(frozen=True)
class StudyOptions:
    """The arguments of `natgait.study`, which describes them."""

    pattern: str | None = None
    reference: PathArg | None = None
    reference_condition: str | None = None
    exclude: Sequence[str] = ()
    keep_estimated: bool = False
    compare: Sequence[str] | None = None
    reports: bool = True


def make_study(
    results: Sequence[Path],
    options: StudyOptions,
    notes: Notes,
    *,
    one_subject: bool = False,
    jobs: int | None = None,
    status: ProgressCallback | None = None,
) -> StudyRecord:
    """All that can be refused is refused before the first result is read."""
    search = find_sources(results, options.pattern, notes, one_subject)
    subjects = dict.fromkeys(source.labels.subject for source in search.sources)
    if one_subject and len(subjects) > 1:
        raise InputError(
            f"a clinical report is of one person, and these results are of {listing(subjects)}; "
            "`natgait study` writes a report for each"
        )
    if options.compare is not None:
        check_contrast(options.compare, [source.labels for source in search.sources])
    if options.reference is None and options.reference_condition is not None:
        raise InputError("--reference-condition needs a --reference")
    reference = None
    if options.reference is not None:
        reference = read_reference(Path(options.reference), options.reference_condition, notes)

    reading, exclude = (
        StudyData(omissions=search.omissions),
        list(dict.fromkeys([*options.exclude, *search.exclude])),
    )
    for number, part in enumerate(_read(search.sources, exclude, jobs), 1):
        reading.extend(part)
        if status:
            status(
                ProgressMessage(
                    "reading the results", min(1, number * _RESULTS_PER_TASK / len(search.sources))
                )
            )
    _warn_of_omissions(reading.omissions, notes)
    _check_exclusions(options.exclude, search.sources, reading, notes)
    if not reading.cycles:
        causes = (f"{omission.name}: {omission.reason}" for omission in reading.omissions)
        raise InputError(f"no gait cycle is left to study. {listing(causes, 3)}")

    cycles = join_cycles(reading.cycles)
    if reference is not None:
        reference.check(reading.trials, notes)
        cycles = cycles.with_measures(reference.scores(cycles))
    means = Means(
        cycles, counted_loads(cycles.keys, lambda key: key.cohort, options.keep_estimated)
    )
    check_study(cycles, reading.trials, notes)
    tests = (
        contrasts(means, options.compare, options.keep_estimated, notes) if options.compare else []
    )
    settings = asdict(replace(options, reference=None))
    settings["reference"] = reference and reference.name
    return StudyRecord(means, reading.trials, reading.omissions, settings, notes, reference, tests)


def _read(
    sources: Sequence[Source], exclude: Sequence[str], jobs: int | None
) -> Iterator[StudyData]:
    muscles = muscle_analyses(source.folder for source in sources)
    chunks = [
        sources[first : first + _RESULTS_PER_TASK]
        for first in range(0, len(sources), _RESULTS_PER_TASK)
    ]
    near = (
        {
            f: muscles[f]
            for source in chunk
            for f in (source.folder, source.folder.parent)
            if f in muscles
        }
        for chunk in chunks
    )
    tasks = chunks, near, [exclude] * len(chunks)
    if jobs is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        jobs = min(cores or 1, _MAX_PROCESSES) if len(sources) >= _MIN_RESULTS_FOR_PROCESSES else 1
    if jobs == 1:
        yield from map(read_sources, *tasks)
        return
    from loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(jobs, env=one_thread)
    try:
        yield from pool.map(read_sources, *tasks)
    finally:
        pool.shutdown(kill_workers=True)


def _warn_of_omissions(omissions: Sequence[Omission], notes: Notes) -> None:
    """Cycles that are not whole are routine, and are only counted and listed."""
    for code, group in group_by(omissions, lambda omission: omission.code).items():
        if code != EXCLUDED and group[0].what != "cycle":
            what = "the muscle forces of " * (group[0].what == "muscles")
            for omission in group[:_MAX_WARNINGS_PER_REASON]:
                notes.warn(LEFT_OUT, f"the study lacks {what}{omission.name}: {omission.reason}")
            if rest := [omission.name for omission in group[_MAX_WARNINGS_PER_REASON:]]:
                message = f"for like reasons it lacks {what}{listing(rest)}"
                notes.warn(LEFT_OUT, message, "Its page lists them all")


def _check_exclusions(
    names: Sequence[str], sources: Sequence[Source], reading: StudyData, notes: Notes
) -> None:
    """A misspelt name would leave in the means what the user takes to be out of them."""
    paths = {source.name: source.folder.as_posix() for source in sources}
    excluded = []
    for omission in (omission for omission in reading.omissions if omission.code == EXCLUDED):
        name = omission.name.rsplit(":", 2)[0] if omission.what == "cycle" else omission.name
        excluded.append(paths[name] + omission.name[len(name) :])
    for name in names:
        if not any(is_named(path, name) for path in excluded):
            notes.warn(
                "exclusion-unmatched",
                f"'{name}' is to be excluded, and names no result or cycle that is in the study",
                f"Name a result like {sources[0].name}, or a cycle like {sources[0].name}:right:1",
            )
