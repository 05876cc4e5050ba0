"""`natgait study` on many results: `python study.py [RESULT...] [--sizes 100 500 5000]`.

The results are links to the files of a few, by default the demo's. As in a batch, each subject has
a model of its own, and its results differ in that model's default pose. With --own-models, every
result has another model, as when each trial was fitted alone.
"""

import argparse
import os
import random
import re
import subprocess
import sys
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from timing import heading, machine, row

import natgait

# A subject walks five times in each of two conditions.
TRIALS, CONDITIONS = 5, ("slow", "fast")


def lay_out(folder: Path, originals: list[Path], count: int, own_models: bool = False) -> Path:
    subjects = range(count // (TRIALS * len(CONDITIONS)))
    for subject, original in zip(subjects, cycle(originals)):
        model = (original / "model.osim").read_text("utf-8")
        for name in (f"s{subject}/{own}/{trial}" for own in CONDITIONS for trial in range(TRIALS)):
            (folder / name).mkdir(parents=True)
            posed = re.sub("(?<=<default_value>)[^<]*", str(random.random()), model, count=1)
            owner = name if own_models else subject
            (folder / name / "model.osim").write_text(f"{posed}<!-- {owner} -->\n", "utf-8")
            for file in original.glob("*.*"):
                if file.name != "model.osim":
                    (folder / name / file.name).symlink_to(file.absolute())
    return folder


def measure(*arguments: object) -> tuple[float, float, float, float]:
    """The time (s), the processor time of the main process and of all (s), and the memory (MB)."""
    command = [sys.executable, "-m", "natgait", "study", *map(str, arguments)]
    began, peak, used = time.perf_counter(), 0, {}
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children()]
            used |= {own.pid: sum(own.cpu_times()[:2]) for own in family}
            peak = max(peak, sum(own.memory_info().rss for own in family))
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - began, used[process.pid], sum(used.values()), peak / 1e6


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("results", nargs="*", type=Path)
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 500, 5000])
    parser.add_argument("--own-models", action="store_true")
    given = parser.parse_args()
    if not given.results:
        natgait.demo(folder / "demo")
    print(machine(), f"and a load of {os.getloadavg()[0]:.1f}" if os.name == "posix" else "")
    heading("Results", "Time (s)", "CPU, main process (s)", "CPU, all (s)", "Memory (MB)")
    for count in given.sizes:
        originals = given.results or [folder / "demo"]
        results = lay_out(folder / str(count), originals, count, given.own_models)
        row(count, *measure(results, "-o", folder / "out", "--pattern", "{subject}/{condition}/*"))


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
