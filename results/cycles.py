"""A result's gait cycles, and its curves over them, as clinical reports give them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from natgait.bridge.tables.spreadsheet import csv_text
from natgait.core.arrays import Array, in_spans
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES
from natgait.models.steps import CoordinateType
from natgait.results.origin import LOAD_LABELS, SIDES, stance_origin
from natgait.results.record import ResultRecord
from natgait.solver.gait.strides import single_strikes
from natgait.solver.sharing.ground_reaction import GroundReaction, Origin

PERCENT = np.arange(101.0)
CYCLE_COLUMNS = ("start", "end", "toe_off", "loads")
# The units of curves that rest on no load: angles, and EMG, which has none.
_WITHOUT_LOADS = ("deg", "")
# No cycle of walking or running is shorter (s); a sprinter's takes 0.4 s.
_SHORTEST = 0.35
# A longer cycle (s) holds a pause.
_LONGEST = 4.0
# Among many, a cycle outside these shares of the median time is a stumble or a false strike.
_USUAL_SHARES = (0.6, 1.5)


@dataclass(frozen=True)
class Cycle:
    """From one strike of the foot `side` ("right" or "left") to its next (s). `toe_off` is NaN if
    the trial ends before it, and `origin` is that of the stance's load.
    """

    side: str
    number: int
    start: float
    end: float
    toe_off: float
    origin: Origin

    @property
    def cells(self) -> list[object]:
        """The values of CYCLE_COLUMNS."""
        return [self.start, self.end, self.toe_off, LOAD_LABELS[self.origin]]

    def sample(self, time: Array, values: Array) -> Array:
        """A curve at each whole percent."""
        return np.interp(
            self.start + (self.end - self.start) * PERCENT / 100, time, values, np.nan, np.nan
        )


def cycles_of(result: ResultRecord) -> list[Cycle]:
    """Every whole cycle. A foot with one strike borrows the other foot's time, or twice a step's.

    Such a cycle may run past the trial's end, where its curves are NaN.
    """
    if (ground := result.ground) is None or result.figures.gait is None:
        return []
    steps = single_strikes(ground.events)
    strikes = {side: [event.time for event in steps if event.foot == side] for side in SIDES}
    periods = [period for own in strikes.values() for period in np.diff(own)]
    periods = periods or list(2 * np.diff([event.time for event in steps]))
    cycles = []
    for side, own in strikes.items():
        ends = own[1:] or [start + float(np.median(periods)) for start in own if periods]
        spans = [(a, b) for a, b in zip(own, ends, strict=False) if _SHORTEST < b - a < _LONGEST]
        if len(periods) > 6:
            shortest, longest = np.median(periods) * np.array(_USUAL_SHARES)
            spans = [(a, b) for a, b in spans if shortest < b - a < longest]
        cycles += [_cycle(ground, side, number, *span) for number, span in enumerate(spans, 1)]
    return cycles


def count_cycles(result: ResultRecord) -> dict[str, int]:
    """How many cycles have each of LOAD_LABELS."""
    origins = [cycle.origin for cycle in cycles_of(result)]
    return {label: origins.count(origin) for origin, label in LOAD_LABELS.items()}


def _cycle(ground: GroundReaction, side: str, number: int, start: float, end: float) -> Cycle:
    offs = [
        e.time for e in ground.events if (e.foot, e.kind) == (side, "off") and start <= e.time < end
    ]
    stance = in_spans(ground.time, [(start, offs[-1] if offs else end)])
    stance &= ground.contact[SIDES.index(side)]
    origin = stance_origin(ground.origin[SIDES.index(side), stance])
    return Cycle(side, number, start, end, offs[-1] if offs else np.nan, origin)


def leg_curves(result: ResultRecord) -> dict[str, Table]:
    """By side: that leg's angles (degrees), moments (N m/kg) and powers (W/kg) over time.

    Names have no side. Moments and powers are NaN where a standing foot has no load, and everything
    is in the frames that cannot be trusted.
    """
    model, feet, joints, angles = result.model, result.feet, result.joints, result.coordinates
    curves = {}
    for foot, other in zip(feet, feet[::-1], strict=True):
        side, columns = SIDE_NAMES[foot.side], {}
        per_kg = np.where(result.valid_moments(side), 1.0, np.nan) / model.mass
        for body in (b for b in model.path(foot.body) if b not in model.path(other.body)):
            span = model.links[body].span
            for c in range(span.start, span.stop):
                if model.is_free()[c] and model.coordinate_types[c] is CoordinateType.ROTATIONAL:
                    name = model.coordinate_names[c].removesuffix(f"_{foot.side}")
                    columns[f"{name} (deg)"] = np.degrees(angles[:, c])
                    columns[f"{name} moment (N m/kg)"] = per_kg * joints.forces.values[:, c]
            if model.is_free()[span].any():
                name = model.joint_names[body].removesuffix(f"_{foot.side}")
                columns[f"{name} power (W/kg)"] = per_kg * joints.powers.values[:, body]
        if columns:
            values = np.column_stack(list(columns.values()))
            values[~result.trusted] = np.nan
            units = {label: label.rpartition("(")[2][:-1] for label in columns}
            curves[side] = Table(result.time, tuple(columns), values, units=units)
    return curves


def cycle_curves(
    result: ResultRecord, legs: Mapping[str, Table]
) -> list[tuple[Cycle, dict[str, Array]]]:
    """Each cycle with its side's curves among the `legs`, at every percent and by their labels.

    Beside a measured cycle, the others have no moments and powers unless the user asked to keep
    them. A result of a release before that choice keeps them, as its table did.
    """
    cycles = cycles_of(result)
    has_measured = any(cycle.origin is Origin.MEASURED for cycle in cycles)
    keeps_all = result.trial.settings.get("keep_estimated", True) or not has_measured
    found = []
    for cycle in (cycle for cycle in cycles if cycle.side in legs):
        table, has_kinetics = legs[cycle.side], keeps_all or cycle.origin is Origin.MEASURED
        curves = {
            label: cycle.sample(table.time, values)
            if has_kinetics or not _needs_loads(table, label)
            else PERCENT * np.nan
            for label, values in zip(table.labels, table.values.T, strict=True)
        }
        found.append((cycle, curves))
    return found


def _needs_loads(table: Table, label: str) -> bool:
    return table.units.get(label, "") not in _WITHOUT_LOADS


def curves_by_origin(
    result: ResultRecord, legs: Mapping[str, Table]
) -> dict[tuple[str, str, Origin], list[Array]]:
    """The cycles' curves that may be averaged together, by label, side and the origin of their
    loads. Angles rest on no load, and all count as measured.
    """
    groups = defaultdict[tuple[str, str, Origin], list[Array]](list)
    for cycle, curves in cycle_curves(result, legs):
        for label, curve in curves.items():
            origin = cycle.origin if _needs_loads(legs[cycle.side], label) else Origin.MEASURED
            if origin is not Origin.ABSENT and not np.isnan(curve).all():
                groups[label, cycle.side, origin].append(curve)
    return dict(groups)


def mean_curve(curves: Sequence[Array]) -> tuple[Array, Array]:
    """The mean and the standard deviation, over the curves that have each point."""
    known = ~np.isnan(curves)
    counts = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    mean = np.nan_to_num(curves).sum(axis=0) / counts
    squares = np.nan_to_num((curves - mean) ** 2).sum(axis=0)
    return mean, np.sqrt(squares / np.maximum(counts - 1, 1))


def cycle_rows(result: ResultRecord) -> list[list[object]]:
    """A heading, then a row for each percent of each cycle, which ends with CYCLE_COLUMNS."""
    legs = leg_curves(result)
    labels = list(dict.fromkeys(label for table in legs.values() for label in table.labels))
    rows: list[list[object]] = [["side", "cycle", "percent", *labels, *CYCLE_COLUMNS]]
    for cycle, curves in cycle_curves(result, legs):
        values = np.column_stack([curves.get(label, PERCENT * np.nan) for label in labels])
        rows += [
            [cycle.side, cycle.number, percent, *row, *cycle.cells]
            for percent, row in enumerate(values.tolist())
        ]
    return rows


def cycles_csv(result: ResultRecord) -> str:
    return csv_text([["" if cell != cell else cell for cell in row] for row in cycle_rows(result)])
