"""Every trial of the other laboratories, as a new user would run it, with all curves on one page.

    python benchmarks/labs.py PAGE.html [WORD..]

Only trials whose names hold one of the words are run, if any are given.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from timing import heading, machine, row

sys.path.insert(0, str(Path(__file__).parents[1]))
import natgait
from natgait._report.page import Chart, Curve, Page
from natgait.results.cycles import PERCENT, cycles_of, leg_curves
from tests.support.labs import TRIALS, run_trial

JOINTS = ("hip_flexion", "knee_angle", "ankle_angle")
CURVES = [f"{j} (deg)" for j in JOINTS] + [f"{j} moment (N m/kg)" for j in JOINTS]


def charts(stored):
    """Up to six cycles of each leg, or the whole trial if it has none."""
    legs, cycles = leg_curves(stored), cycles_of(stored)
    for label in CURVES:
        curves = []
        for side, table in legs.items():
            values = table.values[:, table.labels.index(label)]
            own = [cycle for cycle in cycles if cycle.side == side]
            shown = own[:: max(1, len(own) // 6)]
            curves += [Curve(side, PERCENT, c.sample(table.time, values), side) for c in shown]
            curves += [] if cycles else [Curve(side, table.time, values, side)]
        name, _, unit = label.rstrip(")").partition(" (")
        yield Chart(name, unit, curves, "Gait cycle (%)" if cycles else "Time (s)")


def main(target, words):
    page = Page("Other laboratories")
    heading("Trial", "Verdict", "Method", "Markers (mm)", "Ankle peak (N m/kg)", "Time (s)")
    for name in (name for name in TRIALS if not words or any(word in name for word in words)):
        page.section(name)
        try:
            run_trial(name)
            start = time.perf_counter()
            result = run_trial(name)
        except natgait.InputError as error:
            row(name, "refused")
            page.text(str(error), "bad")
            continue
        seconds, summary = time.perf_counter() - start, result.summary
        ankles = [
            t.values[:, t.labels.index(CURVES[5])] for t in leg_curves(result._record).values()
        ]
        figures = 1000 * summary["marker_errors"]["rms"], np.nanmax(np.abs(ankles)), seconds
        row(name, summary["verdict"]["grade"], summary["settings"]["sharing"], *figures)
        page.text(
            ": ".join([summary["verdict"]["grade"], "; ".join(summary["verdict"]["reasons"])])
        )
        page.charts(list(charts(result._record)))
    Path(target).write_text(page.html(), encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    machine()
    main(sys.argv[1], sys.argv[2:])
