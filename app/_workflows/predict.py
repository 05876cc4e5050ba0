"""The Fourier walker: for users' own optimisers, and to predict a gait."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from natgait._stages.inverse_dynamics import solve_inverse_dynamics
from natgait._workflows.result import Result, load_result
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.core.options import DynamicsOptions
from natgait.models.builtin.catalog import typical_model
from natgait.models.builtin.walker import walker_models
from natgait.models.model import Model
from natgait.results import figures
from natgait.results.cycles import cycles_of
from natgait.results.folder import check_result_target
from natgait.results.trial import Settings, Trial
from natgait.solver.gait.sole import pitch
from natgait.solver.prediction.fourier_gait import DOUBLE_SUPPORT, ORDER, FourierGait, fourier_basis
from natgait.solver.prediction.optimal_gait import TOLERANCES, GaitOptimization, usual_period


class Walker:
    """Salehi's walker of 25 degrees of freedom, for a person of `height` (m) and `mass` (kg).

    A set of coefficients (25, 11) holds, for each of `coordinate_names`, the mean and then the
    cosine and the sine of five harmonics, in radians. The cycle starts at the right heel strike.
    """

    def __init__(self, height: float, mass: float, sex: str | None = None) -> None:
        self._gait = FourierGait(
            walker_models(typical_model("full-body", mass, height, sex, Notes()), height)
        )

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """The 25 coordinates, in the order of the coefficients' rows."""
        return self._gait.names

    @property
    def model(self) -> Model:
        """The same body with a floating pelvis."""
        return self._gait.walkers.floating

    def evaluate(
        self, coefficients: ArrayLike, period: float, frames: int = 100
    ) -> tuple[Array, Array]:
        """The torques (sets, frames, 25) in N m and the efforts (sets,) of sets of coefficients.

        `coefficients` is (sets, 25, 11), and `period` is the cycle's (s). An effort is the mean
        over the cycle of the summed squares of each torque over its joint's strength.
        """
        sets = np.asarray(coefficients, float)
        shape = (len(self.coordinate_names), 2 * ORDER + 1)
        if sets.shape[-2:] != shape or sets.ndim > 3 or not sets.size:
            raise InputError(f"the coefficients must have the shape (sets, {shape[0]}, {shape[1]})")
        if not 0 < period < np.inf or frames < 1:
            raise InputError("the period and the number of frames must be above zero")
        sets = sets.reshape(-1, *shape)
        # Small batches stay in the processor's cache.
        torques = np.concatenate(
            [self._gait.torques(sets[i : i + 64], period, frames) for i in range(0, len(sets), 64)]
        )
        return torques, self._gait.effort(torques)

    def fit(self, result: Result | PathArg) -> tuple[Array, float]:
        """The coefficients (25, 11) and the period (s) of a result's first whole right cycle.

        Coordinates are matched by name, and one that the result lacks stays at zero.
        """
        record = (result if isinstance(result, Result) else load_result(result))._record
        cycles = [c for c in cycles_of(record) if c.side == "right" and c.end <= record.time[-1]]
        if not cycles:
            raise InputError(
                "has no whole cycle of the right foot",
                None if isinstance(result, Result) else result,
            )
        measured = dict(zip(record.model.coordinate_names, record.state.values.T, strict=True))
        measured[self.coordinate_names[0]] = -pitch(record.gait, record.feet[0])
        curves = [
            cycles[0].sample(record.time, measured.get(n, 0 * record.time))[:-1]
            for n in self.coordinate_names
        ]
        coefficients = np.linalg.lstsq(
            fourier_basis(np.arange(100) / 100)[0], np.transpose(curves)
        )[0].T
        for row, name in zip(coefficients, self.coordinate_names, strict=True):
            if name.startswith("knee") and row[0] < 0:  # Older models count flexion as negative.
                row *= -1
        return np.asarray(coefficients, float), cycles[0].end - cycles[0].start


def predict(
    height: float,
    mass: float,
    speed: float,
    *,
    sex: str | None = None,
    period: float | None = None,
    output: PathArg | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Predict the walk of least effort at `speed` (m/s), for a person of `height` (m) and `mass`
    (kg).

    `period` is the cycle's (s). `progress` is called with the share that is done.
    """
    notes, gait = Notes(), Walker(height, mass, sex)._gait
    if not 0.1 <= speed <= 3:
        raise InputError(f"a speed of {speed:g} m/s is no walk; it must be from 0.1 to 3")
    if period is None:
        period = usual_period(height, speed)
        notes.infer(
            f"a cycle lasts {period:.2f} s, as is usual at this speed and height (--period)"
        )
    elif not 0.4 <= period <= 5:
        raise InputError(f"a period of {period:g} s is no walk's; it must be from 0.4 to 5")
    if output is not None:
        check_result_target(Path(output), ())
    problem = GaitOptimization(gait, period)
    point = problem.solve(speed, progress)
    violations = {
        name: float(np.abs(values).max())
        for name, values in problem.evaluate(point[None], speed, 100)[1].items()
    }
    for name, (unit, tolerance) in TOLERANCES.items():
        if violations[name] > tolerance:
            notes.warn(
                "prediction-infeasible",
                f"the prediction breaks its constraint on {name.replace('_', ' ')} by "
                f"{violations[name]:.2g} {unit}",
                "Try another --speed or --period",
                grade=Grade.WRONG,
            )
    motion, coefficients = problem.motion(point), problem.coefficients(point)
    phase = np.rint(100 * motion.time / period - 20 - np.array([[0], [50]])) % 100
    standing = (phase > 0) & (phase < 50 + 100 * DOUBLE_SUPPORT)
    trial = Trial(
        f"Predicted walk at {speed:g} m/s",
        gait.walkers.floating,
        motion,
        settings=Settings(height=height, mass=mass, sex=sex, speed=speed, period=period),
        standing=standing,
        is_synthetic=True,
    )
    record = solve_inverse_dynamics(trial, DynamicsOptions("linear"), notes)
    prediction = figures.Prediction(
        float(gait.effort(gait.torques(coefficients[None], period, 100))[0]),
        {
            n: figures.Constraint(violations[n], limit, unit)
            for n, (unit, limit) in TOLERANCES.items()
        },
        dict(zip(gait.names, coefficients.tolist(), strict=True)),
    )
    record = replace(record, figures=msgspec.structs.replace(record.figures, prediction=prediction))
    result = Result(record)
    if output is not None:
        result.save(output)
    notes.announce()
    return result
