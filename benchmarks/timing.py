"""What the benchmarks share: the data's place, the clock, and the line that names the machine."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

DATA = Path(
    os.environ.get("NATGAIT_DATA", Path(__file__).parents[2] / "shared" / "data")
).absolute()


def best_time(work: Callable[[], object], seconds: float = 1.0, least: int = 3) -> float:
    """The shortest of repeated runs (s), after one run that warms the caches."""
    work()
    times: list[float] = []
    while sum(times) < seconds or len(times) < least:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((x.split(": ")[1] for x in lines if "model name" in x), platform.processor())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
