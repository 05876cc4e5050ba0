"""What the benchmarks share: the data's place, the clock, and the tables."""

import math
import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

DATA = Path(
    os.environ.get("NATGAIT_DATA", Path(__file__).parents[2] / "shared" / "data")
).absolute()


def best_time(work: Callable[[], object], seconds: float = 1.0, least: int = 3) -> float:
    return side_by_side(work, seconds=seconds, least=least)[0]


def side_by_side(*works: Callable[[], object], seconds: float = 3.0, least: int = 3) -> list[float]:
    """The shortest time (s) of each, after a run that loads what it needs.

    They take turns, so that a busy moment hits them alike. A turn lasts 30 ms or more, so that
    each also runs with its own data in the processor's cache.
    """
    for work in works:
        work()
    best, turns, began = [math.inf] * len(works), 0, time.perf_counter()
    while time.perf_counter() - began < seconds or turns < least:
        for index, work in enumerate(works):
            until = time.perf_counter() + 0.03
            while (start := time.perf_counter()) < until:
                work()
                best[index] = min(best[index], time.perf_counter() - start)
        turns += 1
    return best


def process(*command: object, **options: Any) -> Callable[[], object]:
    """Work that runs Python with these arguments."""
    words = [sys.executable, *map(str, command)]
    return lambda: subprocess.run(words, capture_output=True, check=True, **options)


def copied(name: str, folder: Path) -> Path:
    """A writable copy of one of the data's folders."""
    folder.mkdir(parents=True)
    for file in (DATA / name).iterdir():
        shutil.copyfile(file, folder / file.name)
    return folder


def row(*cells: object) -> None:
    texts = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((x.split(": ")[1] for x in lines if "model name" in x), platform.processor())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
