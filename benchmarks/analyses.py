"""The time of whole analyses, in a process that has already loaded the kernels."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from timing import best_time, heading, machine, row

import natgait
from natgait.models.feet import find_feet
from natgait.solver.dynamics.inverse import solve
from natgait.solver.gait.biped import Gait
from natgait.solver.sharing.plate_free import without_plates
from natgait.solver.signals.smoothing import differentiate

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import real

WALK = "hc002d/straight"


def main() -> None:
    print(machine())
    heading("Work", "Time (s)")
    result = real.run(WALK)
    frames, model, motion = len(result.motion), result.model, result._record.trial.motion
    row(f"`run`, from C3D to torques, {frames} frames", f"{best_time(lambda: real.run(WALK)):.2f}")

    def share() -> None:
        free = solve(model, differentiate(motion), {})
        without_plates(Gait(motion.time, free, find_feet(model, None, None)), "kinematic", None)

    row("Its events and `kinematic` sharing", f"{best_time(share):.3f}")
    seconds = best_time(lambda: natgait.uncertainty(result, samples=1000), least=2)
    row("Its `uncertainty`, 1,000 samples", seconds)
    walker = natgait.Walker(1.75, 70)
    coefficients, period = walker.fit(real.run("hc038a/straight"))
    many = coefficients + np.random.default_rng(0).normal(0, 1e-3, (1000, *coefficients.shape))
    seconds = best_time(lambda: walker.evaluate(many, period, 100))
    row("`Walker.evaluate`, 1,000 cycles of 100 frames", f"{seconds:.2f}")
    began = time.perf_counter()
    natgait.predict(1.75, 70, 1.3)
    row("`predict`, 1.3 m/s", f"{time.perf_counter() - began:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
