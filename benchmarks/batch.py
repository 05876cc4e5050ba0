"""A batch of Rajagopal walks through inverse kinematics and inverse dynamics, beside OpenSim."""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from timing import copied, heading, machine, row

# One process for each core, which loads the model once for inverse kinematics.
OPENSIM = """
import os, sys, opensim
opensim.Logger.removeFileSink()
opensim.Logger.setLevelString("error")
model = opensim.Model(os.path.join(sys.argv[1], "model.osim"))
for folder in sys.argv[1:]:
    os.chdir(folder)
    tool = opensim.InverseKinematicsTool("ik_setup.xml", False)
    tool.setModel(model)
    assert tool.run() and opensim.InverseDynamicsTool("id_setup.xml").run()
"""


def laboratory(folder: Path, count: int) -> list[Path]:
    first = copied("trials/rajagopal-walk", folder / "0")
    for name in ("scale_setup.xml", "generic.osim", "static.trc", "ik.mot", "id.sto"):
        (first / name).unlink()
    return [first, *(shutil.copytree(first, folder / str(n)) for n in range(1, count))]


def watched(*commands: list[object]) -> tuple[float, float]:
    """Run Python commands at once. Return the time (s) and the peak of their memory (MB)."""
    began, peak = time.perf_counter(), 0
    running = [
        psutil.Popen([sys.executable, *map(str, c)], stdout=subprocess.DEVNULL) for c in commands
    ]
    while any(process.is_running() for process in running):
        with suppress(psutil.Error):
            family = [p for process in running for p in (process, *process.children())]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        psutil.wait_procs(running, timeout=1)
    assert not any(process.returncode for process in running)
    return time.perf_counter() - began, peak / 1e6


def main(folder: Path) -> None:
    print(machine())
    heading("Program", "Trials", "Cores", "Time (s)", "Trials a minute", "Memory (MB)")

    def show(name: str, count: int, cores: int, seconds: float, memory: float) -> None:
        row(name, count, cores, seconds, f"{60 * count / seconds:.0f}", f"{memory:.0f}")

    few, _ = laboratory(folder / "20", 20), laboratory(folder / "200", 200)
    for count, cores in ((20, 2), (200, 2), (200, 1)):
        options = ["--no-reports", "--jobs", cores, "-o", folder / "out"]
        show(
            "natgait",
            count,
            cores,
            *watched(["-m", "natgait", "batch", folder / str(count), *options]),
        )
        shutil.rmtree(folder / "out")
    show("OpenSim", 20, 2, *watched(*(["-c", OPENSIM, *few[n::2]] for n in range(2))))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        main(Path(name))
