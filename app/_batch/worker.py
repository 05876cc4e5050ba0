"""Trials run in processes of their own, so that one that crashes takes no other with it.

Each thread has a pool of one process, since a pool fails all its work when any process dies. Unlike
multiprocessing, loky never imports the user's script again.
"""

import multiprocessing
import os
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from natgait._batch.plan import Job

_thread_state = threading.local()
# Trials are what runs in parallel, so numerical libraries must not.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def run_in_worker(
    job: Job, output: str, reports: bool, started: list[Any] | None = None
) -> dict[str, Any]:
    """Have this thread's worker do a job. A new worker's pool is added to `started`."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    if getattr(_thread_state, "pool", None) is None:
        # A cluster's workers are daemons, which may have no children. Ours end with their parent.
        multiprocessing.current_process()._config["daemon"] = False  # type: ignore[attr-defined]
        _thread_state.pool = ProcessPoolExecutor(
            1, initializer=_initialize_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        if started is not None:
            started.append(_thread_state.pool)
    try:
        return dict(_thread_state.pool.submit(_run_job, job, output, reports).result())
    except BrokenProcessPool:
        _thread_state.pool = None
        return job.failure("its worker process died, perhaps for want of memory")


def _run_job(job: Job, output: str, reports: bool) -> dict[str, Any]:
    from natgait._batch.trial import run_job

    return run_job(job, Path(output), reports)


def _initialize_worker(parent: int) -> None:
    """Make the worker exit when the batch's process does, so that no trial outlives it."""
    import signal
    import time

    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            batch = psutil.Process(parent)
            while batch.is_running() and batch.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
        os._exit(0)

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The batch hears Ctrl+C, and ends its workers.
    threading.Thread(target=watch, daemon=True).start()
