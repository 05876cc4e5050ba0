"""Running a batch, in local processes or on a dask cluster."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natgait._batch.fingerprints import current_record, fingerprint, named_files
from natgait._batch.index import COLUMNS, has_failed, index_files, sort_worst_first, table_rows
from natgait._batch.plan import Job, plan_jobs, read_source
from natgait._batch.study import check_study_plan, end_with_study, record_labels
from natgait._batch.subjects import assign_pooled_body, group_by_subject
from natgait._batch.worker import run_in_worker
from natgait._report.page import plotly_script
from natgait._workflows.study import Study
from natgait.bridge.output import check_target, publish
from natgait.core.errors import InputError
from natgait.core.progress import ProgressMessage
from natgait.models.builtin.catalog import check_subject
from natgait.results.batch_folder import (
    MARKER,
    PLOTLY,
    STUDY,
    TrialRecord,
    recorded_trials,
    withdraw_trial,
)
from natgait.results.study.folder import CURVES

if TYPE_CHECKING:
    import pandas as pd

# Run jobs into an output folder, with or without reports, and yield each one's row as it ends.
_Submit = Callable[[list[Job], str, bool], Iterator[dict[str, Any]]]


@dataclass(frozen=True, eq=False)
class Batch:
    """What `batch` did. `plan` has each trial's options by the trial's name, and `study` is the
    `Study` that the batch ended with, or None.
    """

    plan: dict[str, dict[str, Any]]
    _rows: list[Mapping[str, Any]]
    study: Study | None = None

    @property
    def passed(self) -> bool:
        """Whether no trial and no validation failed."""
        return not any(map(has_failed, self._rows))

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each trial, as in trials.csv; none after a dry run."""
        import pandas as pd

        return pd.DataFrame(table_rows(self._rows), columns=list(COLUMNS)).set_index("trial")


def batch(
    source: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    validate: bool | str = False,
    reports: bool = True,
    muscles: bool = False,
    mass: float | None = None,
    plate_feet: Mapping[int, str] | None = None,
    keep_estimated: bool = False,
    study: bool = False,
    pattern: str | None = None,
    dry_run: bool = False,
    progress: Callable[[str], None] | None = None,
    status: Callable[[str], None] | None = None,
) -> Batch:
    """Run every trial of a folder or a STUDY.toml into the folder `output`, keeping what is done.

    - `jobs`: how many local processes; one for each core by default.
    - `scheduler`: the address of a dask.distributed cluster that sees the same paths, instead.
    - `validate`: against "existing" outputs of OpenSim, against "opensim" itself, or if True the
      first of these that is possible.
    - `reports`: whether each trial gets its page. `dry_run`: only make the plan.
    - `muscles`: find each trial's muscle forces too.
    - `mass`, `plate_feet`, `keep_estimated`: as for `run`, for every trial. The first two give way
      to what STUDY.toml says.
    - `study`: end with `natgait.study`, into the output's folder `study`. A `pattern` of the
      trials' names for it, or a table [study] in STUDY.toml, asks for that too.
    - `progress`: called with a line as each trial ends.
    - `status`: called with what is being done, and how much of it is.
    """
    if validate not in (True, False, "opensim", "existing") or (jobs is not None and jobs < 1):
        raise InputError(
            'jobs must be 1 or more, and validate true, false, "opensim" or "existing"'
        )
    switches = {"validate": validate, "muscles": muscles, "keep_estimated": keep_estimated}
    overrides = {key: value for key, value in switches.items() if value}
    feet = {str(plate): side for plate, side in (plate_feet or {}).items()}
    defaults = {key: value for key, value in {"mass": mass, "plate_feet": feet}.items() if value}
    check_subject(mass, None, None)
    work = [
        replace(job, options=defaults | job.options | overrides) for job in plan_jobs(Path(source))
    ]
    planned = {job.name: job.options for job in work}
    stated = read_source(Path(source)).settings
    settings = (stated or {}) | ({"pattern": pattern} if pattern else {})
    settings |= {"keep_estimated": True} if keep_estimated else {}
    if study := study or stated is not None or bool(pattern):
        check_study_plan(settings, work, None if output is None else Path(output))
    if dry_run:
        return Batch(planned, [])
    if output is None:
        raise InputError("a batch needs an output folder: -o DIR")
    folder = Path(output).absolute()
    check_target(folder, (), ())
    if (
        folder.exists()
        and not (folder / MARKER).exists()
        and any(not p.name.startswith(".natgait-") for p in folder.iterdir())
    ):
        raise InputError("is neither empty nor an earlier batch's output", Path(output))
    workers = _cluster_workers(_connect(scheduler)) if scheduler else _local_workers(jobs)
    batch_files = {MARKER: "The output of natgait batch, which may replace its own files here.\n"}
    publish(folder, batch_files | ({PLOTLY: plotly_script()} if reports else {}))
    record_labels(folder, settings, work)
    for staging in list(folder.rglob(".natgait-*/")):  # What a killed run left half made.
        shutil.rmtree(staging, ignore_errors=True)

    named = {path for job in work for paths in named_files(job).values() for path in paths}
    protected = tuple(path for path in named if path.resolve().is_relative_to(folder.resolve()))
    work = _add_subject_digests([replace(job, protected=protected) for job in work], reports)
    rows: dict[str, Mapping[str, Any]] = {}

    def withdraw(trial: str) -> None:
        if (archive := withdraw_trial(folder, trial, protected)) and progress:
            progress(f"{trial}: its earlier result is withdrawn, to {archive.relative_to(folder)}")

    def write_index() -> list[Mapping[str, Any]]:
        waiting = {"status": "not run", "cause": "the batch has not reached it", "warnings": []}
        ordered = sort_worst_first(
            [rows.get(job.name, {"trial": job.name, **waiting}) for job in work]
        )
        publish(folder, index_files(ordered, Path(source).absolute().name))
        return ordered

    write_index()  # If this run is killed, the last one's index must not speak for it.
    try:
        with workers as submit:
            for trial in [name for name in recorded_trials(folder) if name not in planned]:
                withdraw(trial)

            def run_jobs(subset: list[Job]) -> Iterator[dict[str, Any]]:
                task = (
                    "fitting each subject"
                    if subset and subset[0].is_first_pass
                    else "running the trials"
                )
                for count, row in enumerate(submit(subset, str(folder), reports), 1):
                    yield row
                    if status:
                        status(ProgressMessage(task, count / len(subset)))

            work = _add_shared_bodies(work, folder, reports, run_jobs)
            for row in run_jobs(work):
                rows[row["trial"]] = row
                if progress:
                    progress(f"[{len(rows)}/{len(work)}] {_progress_line(row)}")
                if row["status"] == "failed":
                    withdraw(row["trial"])
    except BaseException:
        # An interrupted batch leaves no old results among its new ones.
        for job in (job for job in work if rows.get(job.name, {}).get("status") != "done"):
            record = _current_record(job, folder, reports)
            if record is None or (job.pool and record.pool != job.pool):
                withdraw_trial(folder, job.name, protected)
        raise
    finally:
        ordered = write_index()
    if study:
        return Batch(planned, ordered, end_with_study(folder, settings, status))
    if progress and (folder / STUDY / CURVES).is_file():
        progress(f"the folder {STUDY} is of an earlier run; --study makes it again")
    return Batch(planned, ordered)


def _progress_line(row: Mapping[str, Any]) -> str:
    parts = [f"{row['trial']}: {'kept' if row.get('kept') else row['status']}", row["cause"]]
    if row.get("validation"):
        parts.append(f"validation {row['validation']}")
    parts += row.get("advice", ())
    return "; ".join(filter(None, parts))


def _add_subject_digests(work: list[Job], reports: bool) -> list[Job]:
    """The work, with each job's fingerprint tied to those of its subject's other trials."""
    jobs = {job.name: job for job in work}
    for group in group_by_subject(work):
        digest = hashlib.sha256(
            " ".join(_try_fingerprint(job, reports) for job in group).encode()
        ).hexdigest()
        jobs |= {job.name: replace(job, subject_digest=digest) for job in group}
    return list(jobs.values())


def _add_shared_bodies(
    work: list[Job],
    folder: Path,
    reports: bool,
    run_jobs: Callable[[list[Job]], Iterator[dict[str, Any]]],
) -> list[Job]:
    """Give each subject's jobs one body, by a first pass, unless all their results are current."""
    jobs, stale = {job.name: job for job in work}, []
    for group in group_by_subject(work):
        records = [_current_record(job, folder, reports) for job in group]
        pools = {record.pool for record in records if record}
        if all(records) and len(pools) == 1:
            jobs |= {job.name: replace(job, pool=min(pools)) for job in group}
        else:
            stale.append(group)
    first_passes = [replace(job, is_first_pass=True) for group in stale for job in group]
    first_pass_rows = {row["trial"]: row for row in run_jobs(first_passes)}
    jobs |= {job.name: job for group in stale for job in assign_pooled_body(group, first_pass_rows)}
    return list(jobs.values())


def _try_fingerprint(job: Job, reports: bool) -> str:
    """A trial whose files cannot be read fails when it is run."""
    with suppress(InputError, OSError):
        return fingerprint(job, reports)
    return ""


def _current_record(job: Job, folder: Path, reports: bool) -> TrialRecord | None:
    return current_record(job, folder, _try_fingerprint(job, reports))


@contextmanager
def _local_workers(jobs: int | None) -> Iterator[_Submit]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    started: list[Any] = []

    def submit(work: list[Job], output: str, reports: bool) -> Iterator[dict[str, Any]]:
        futures = [pool.submit(run_in_worker, job, output, reports, started) for job in work]
        return (future.result() for future in as_completed(futures))

    with ThreadPoolExecutor(jobs or cores) as pool:
        try:
            yield submit
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in started:
                worker.shutdown(kill_workers=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: run `pip install natgait[cluster]`") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no scheduler answers at {address}: {error}") from None


@contextmanager
def _cluster_workers(client: Any) -> Iterator[_Submit]:
    """The scheduler gives a dead worker's trials to the others."""
    from distributed import as_completed as each_done

    def submit(work: list[Job], output: str, reports: bool) -> Iterator[dict[str, Any]]:
        futures = {
            client.submit(run_in_worker, job, output, reports, pure=False): job for job in work
        }
        for future in each_done(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield futures[future].failure(f"the cluster lost it: {error}")

    with client:
        yield submit
