"""The methods without plates against the plates, on people that the prior did not learn from.

A laboratory that taught the prior is judged by one that is learnt from the other alone.
"""

import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from force_prior import lessons, trained
from timing import heading, machine, row

sys.path.insert(0, str(Path(__file__).parents[1]))
from natgait.results.cycles import cycles_of
from natgait.solver.gait import force_prior
from tests.support import real
from tests.support.plate_free import TEACHING, walks

METHODS = ("estimate", "kinematic", "three-point", "sta", "linear", "unilateral")
COLUMNS = (
    "Vertical (%)",
    "Fore-aft (%)",
    "Lateral (%)",
    "Ankle peak (%)",
    "Leg moments (N m/kg)",
    "Vertical, two steps (%)",
    "Sagittal moment, two steps (%)",
)


def figures(result, measured):
    errors = real.method_errors(result, measured)
    peak = 100 * (real.ankle_peak(result, measured) - 1)
    return [errors[1], errors[0], errors[2], peak, errors[7], errors[9], errors[8]]


def by_person(found):
    people = {}
    for name, own in found.items():
        many = name.startswith(("adults", "hc", "oxford"))
        people.setdefault(name.rpartition("/")[0] if many else name, []).append(own)
    return [np.mean(own, axis=0) for own in people.values()]


def main(methods):
    laboratories, seconds = walks(), []
    taught = {name: lessons(laboratories[name]) for name in TEACHING}
    print(machine())
    heading("Method", "Laboratory", "People", *COLUMNS)
    everyone = {method: [] for method in methods}
    for laboratory, trials in laboratories.items():
        others = trained([own for name, own in taught.items() if name != laboratory])
        measured = {name: analyse(sharing="measured") for name, analyse in trials.items()}
        without = patch.object(force_prior, "prior_weights", lambda others=others: others)
        for method in methods:
            found = {}
            for name, analyse in trials.items():
                with without if laboratory in TEACHING else nullcontext():
                    start = time.perf_counter()
                    result = analyse(sharing=method)
                    spent = time.perf_counter() - start
                found[name] = figures(result, measured[name])
                if method == "estimate" and (cycles := cycles_of(result._record)):
                    cycle = np.mean([own.end - own.start for own in cycles])
                    seconds.append(spent * cycle / np.ptp(result.forces.index))
            everyone[method] += (people := by_person(found))
            show(method, laboratory, people)
    for method, people in everyone.items():
        show(method, "all", people)
    print(f"\nAll of `run` with `estimate`: {np.median(seconds):.2f} s a cycle (median)")


def show(method, laboratory, people):
    mean = np.mean(people, axis=0)
    cells = [*mean[:3], f"{mean[3]:+.0f}", f"{mean[4]:.2f}", *mean[5:]]
    row(f"`{method}`", laboratory, len(people), *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:] or METHODS)
