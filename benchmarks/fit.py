"""The figures of the fit. Run it from the project's folder, with some of these words or none:
real, synthetic, speed, long.
"""

import shutil
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from timing import DATA, best_time, copied, heading, machine, row

sys.path.insert(0, str(Path(__file__).parents[1]))
import natgait
from natgait.bridge.tables.storage import read_storage
from natgait.core.notes import Notes
from tests.support import real, spoiled, walks

LABS = DATA.parent / "labs"
# No weight, prior or threshold of the fit was chosen on these people.
UNSEEN = ("2014015", "2014031", "2014050", "2015026", "2015035", "NP1009", "NP1013", "NP1022")
UNSEEN += ("runners/03", "runners/10")


def lab_trials():
    trials = {}
    for path in sorted([*LABS.glob("adults/*/[cf]*.c3d"), *LABS.glob("no-static/*.c3d")]):
        static = path.with_name("static.c3d")
        trials[path] = partial(natgait.run, path, static=static if static.exists() else None)
    for path in sorted(LABS.glob("runners/*/Run_?.trc")):
        files = {"model": path.with_name("scaled.osim"), "loads": f"{path.with_suffix('')}_grf.xml"}
        trials[path] = partial(natgait.run, path, lowpass=15, **files)
    belt = LABS / "split-belt/slow.c3d"
    # Its plates vibrate, so the fit filters them; `measured` is given the same ones.
    trials[belt] = partial(
        natgait.run, belt, static=belt.with_name("static.c3d"), mass=74.3, plate_lowpass=15
    )
    return {p.relative_to(LABS).with_suffix("").as_posix(): own for p, own in trials.items()}


def on_real_trials() -> None:
    figures = ("Ankle peak (%)", "Moment RMS", "Moment max", "Leg angle (°)", "Markers (mm)")
    heading("Trial", "Residual", *figures, "Moved (mm)", "Drift (N)")
    groups: dict[str, list[list[float]]] = {}
    for name, analyse in (real.trials() | lab_trials()).items():
        result = analyse()
        if not (fit := result.summary.get("fit")):
            row(name, "no fit")
            continue
        found = list(real.fit_figures(result, analyse(sharing="measured")).values())
        sizes = 1000 * fit["body_moved"]["rms"], fit["plate_drift"]["force_max"]
        row(name, f"{max(result.summary['residual'].values()):.0e}", *_cells(found), *sizes)
        kind = "Runs" if "run" in name else "Jumps" if "DJ" in name or "jump" in name else "Walks"
        kind = "Split belt" if "belt" in name else kind
        kind += ", unseen people" if any(word in name for word in UNSEEN) else ""
        groups.setdefault(kind, []).append([abs(found[0]), *found[1:]])
    heading("Trials", "Count", *(f"{name}, mean / worst" for name in figures))
    for kind, found in sorted(groups.items()):
        pairs = zip(_cells(np.mean(found, axis=0)), _cells(np.max(found, axis=0)), strict=True)
        row(kind, len(found), *map(" / ".join, pairs))


def _cells(figures):
    return [f"{x:.{digits}f}" for x, digits in zip(figures, (1, 3, 2, 1, 1), strict=True)]


def on_synthetic_trials(folder: Path) -> None:
    heading("Gait", "Method", *map(str.title, spoiled.GROUPS), "All", "Nearest in")
    methods = ("fit", "measured", "cfp")
    for kind in spoiled.LOWPASS:
        errors = np.zeros((20, len(methods), len(spoiled.GROUPS)))
        for seed, own in enumerate(errors):
            analyse = spoiled.write_spoiled(folder, kind, seed)
            own[:] = [[*spoiled.torque_errors(analyse(sharing=m), kind).values()] for m in methods]
        totals = np.sqrt(np.mean(errors**2, axis=2))
        for index, method in enumerate(methods):
            means = (*errors[:, index].mean(axis=0), totals[:, index].mean())
            wins = f"{np.sum(totals.argmin(axis=1) == index)} of {len(totals)}"
            row(kind, f"`{method}`", *(f"{mean:.3f}" for mean in means), wins)


def beside_rra(folder: Path) -> None:
    """Each setup spans one gait cycle. Both programs are loaded, and read and write their files."""
    import opensim

    opensim.Logger.setLevelString("off")
    heading("Trial", "RRA (s)", "`run-tool` (s)", "Times quicker", "RRA's residual (N, N m RMS)")
    for name in ("gait2354-walk", "rajagopal-walk"):
        own = copied(f"trials/{name}", folder / name)
        for path in (DATA / "setups" / name).glob("rra_*"):
            shutil.copyfile(path, own / path.name)
        ours = best_time(partial(natgait.run_tool, own / "rra_setup.xml", own / "ours"), 3)
        began = time.perf_counter()
        opensim.RRATool(str(own / "rra_setup.xml")).run()
        theirs = time.perf_counter() - began
        left = read_storage(own / "results_rra_cycle/rra_Actuation_force.sto", Notes())
        sizes = np.sqrt(np.mean(left.values[:, :6] ** 2, axis=0)).reshape(2, 3)
        residual = ", ".join(f"{size:.0f}" for size in np.linalg.norm(sizes, axis=1))
        row(name, theirs, f"{ours:.2f}", f"{theirs / ours:.0f}", residual)
    heading("Trial", "Coordinates", "Rate (Hz)", "`measured` (s)", "`fit` (s)", "Per cycle (s)")
    for name in ("gait2354-walk", "rajagopal-walk", "rajagopal-run", "hc036a/straight"):
        analyse = real.trials()[name]
        measured, fit = (best_time(partial(analyse, sharing=m), 3) for m in ("measured", "fit"))
        result = analyse()
        span, count = np.ptp(result.forces.index), len(result.forces)
        cycles = span * result.summary["gait"]["cadence"] / 120
        times = (f"{seconds:.2f}" for seconds in (measured, fit, (fit - measured) / cycles))
        row(name, result.model.is_free().sum(), round(count / span), *times)


def long_trials(folder: Path) -> None:
    """Whole processes, with their reports, on the full body's 57 coordinates at 100 Hz."""
    heading("Minutes", "Time (s)", "Memory (GB)")
    for minutes in (1, 3, 10):
        files = walks.write_treadmill(folder / str(minutes), 60 * minutes)
        words = ("id", "--model", files.model, "--motion", files.motion, "--loads", files.loads)
        began, most = time.perf_counter(), 0
        command = [sys.executable, "-m", "natgait", *map(str, words), "-o", str(folder / "result")]
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as child:
            while child.poll() is None:
                most = max(most, child.memory_info().rss)
                time.sleep(0.05)
        seconds = time.perf_counter() - began
        assert "fit" in natgait.load_result(folder / "result").summary
        row(minutes, f"{seconds:.0f}", most / 1e9)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    tables = {
        "real": lambda folder: on_real_trials(),
        "synthetic": on_synthetic_trials,
        "speed": beside_rra,
        "long": long_trials,
    }
    for word in sys.argv[1:] or tables:
        with TemporaryDirectory() as temporary:
            tables[word](Path(temporary))
