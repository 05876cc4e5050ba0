"""Trials run in processes of their own, so that one that crashes takes no other with it.

`python -m natgait._batch.worker` reads a job from each line, and answers with a row on a line.
Unlike multiprocessing, this never imports the user's script again.
"""

import json
import os
import queue
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from natgait._batch.plan import Job

_own = threading.local()


def in_worker(
    job: Job, output: str, reports: bool, started: list["subprocess.Popen[str]"] | None = None
) -> dict[str, Any]:
    """Have this thread's worker do a job. A new worker is added to `started`."""
    worker: subprocess.Popen[str] | None = getattr(_own, "worker", None)
    if worker is None or worker.poll() is not None:
        # Trials are what runs in parallel, so numerical libraries must not.
        threads = dict.fromkeys(
            (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")), "1"
        )
        command = [sys.executable, "-P", "-m", __name__]
        pipe = subprocess.PIPE
        worker = _own.worker = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=os.environ | threads
        )
        if started is not None:
            started.append(worker)
    assert worker.stdin is not None and worker.stdout is not None
    with suppress(OSError, ValueError):
        print(json.dumps([asdict(job), output, reports]), file=worker.stdin, flush=True)
        return dict(json.loads(worker.stdout.readline()))
    worker.kill()
    return job.failure(f"its worker process died, with exit status {worker.wait()}")


def _serve() -> None:
    answers, lines = os.fdopen(os.dup(1), "w"), queue.Queue[str]()
    os.dup2(2, 1)  # Whatever a library prints must not pass for an answer.
    warnings.simplefilter("ignore")
    from natgait._batch.trial import do

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)  # The batch is over or was killed; a trial in progress must not outlive it.

    threading.Thread(target=listen, daemon=True).start()
    with suppress(KeyboardInterrupt):
        while True:
            job, output, reports = json.loads(lines.get())
            print(json.dumps(do(Job(**job), Path(output), reports)), file=answers, flush=True)
    os._exit(1)


if __name__ == "__main__":
    _serve()
