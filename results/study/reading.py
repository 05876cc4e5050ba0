"""From a result's folder to the cycles that a study takes from it."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from natgait.converters.emg import emg_side
from natgait.core.arrays import Array, in_spans
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.results.analysis_folder import result_digest
from natgait.results.clinical import clinical_curves
from natgait.results.cycles import PERCENT, Cycle, cycles_of
from natgait.results.folder import read_result
from natgait.results.origin import LOAD_LABELS, SIDES
from natgait.results.record import ResultRecord
from natgait.results.study.catalog import CURVE_NAMES, EMG_PREFIX
from natgait.results.study.measures import Footsteps, curve_measures
from natgait.results.study.models import ModelReader
from natgait.results.study.muscles import muscle_measures
from natgait.results.study.records import CycleKey, Cycles, Omission, Source, StudyData, TrialFacts

# The decimals of every curve: a ten-thousandth of a degree, a N m/kg or a body weight.
DECIMALS = 4
EXCLUDED = "excluded"
_BY_USER = "it is excluded by name"
# Tables that were edited, so that they no longer fit each other, fail in any of these ways.
_DAMAGE = (ValueError, LookupError, TypeError, OSError)
_CYCLE = re.compile(r":(right|left|[a-z]*[*?]):[\d*?]+$")
_SIDE_WORD = re.compile(r"(?i:right|left|(?<![a-z])[rl]t?(?![a-z]))|(?<=[a-z])[RL]$")


def cycle_name(result: str, side: str, number: int) -> str:
    return f"{result}:{side}:{number}"


def is_named(path: str, name: str) -> bool:
    """Whether `name`, which may have the wildcards * and ?, is the end of a `path`."""
    pattern = name.replace("\\", "/").removeprefix("./").strip("/").replace("[", "[[]")
    if bool(_CYCLE.search(pattern)) != bool(_CYCLE.search(path)):
        return False  # Results whose names end in 1 must not take every first cycle with them.
    return fnmatchcase(f"/{path}", f"*/{pattern}")


def read_sources(
    sources: Sequence[Source], muscles: Mapping[Path, Mapping[str, Path]], exclude: Sequence[str]
) -> StudyData:
    """The cycles of some results. One that cannot be read is named, and costs no other."""
    reading, models = StudyData(), ModelReader()
    for source in sources:
        try:
            reading.extend(_read_source(source, models, muscles, exclude))
        except _DAMAGE as error:
            reading.extend(_without(source, "unreadable", f"it cannot be read: {_cause(error)}"))
    return reading


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return f"{Path(error.file).name}: {error.cause}" if error.file else error.cause
    return f"its files do not fit each other ({error})"


def _without(source: Source, code: str, reason: str) -> StudyData:
    return StudyData(
        omissions=[Omission(source.name, "result", code, reason, source.labels.subject)]
    )


def _read_source(
    source: Source,
    models: ModelReader,
    muscles: Mapping[Path, Mapping[str, Path]],
    exclude: Sequence[str],
) -> StudyData:
    path, subject = source.folder.as_posix(), source.labels.subject
    if any(is_named(path, name) for name in exclude):
        return _without(source, EXCLUDED, _BY_USER)
    result = read_result(source.folder, Notes(), models.read)
    if (verdict := result.verdict).grade == "unusable":
        return _without(source, "unusable", f"it is unusable: {verdict.reasons[0]}")
    if not (found := cycles_of(result)):
        return _without(source, "no-cycle", "it has no gait cycle")
    reading, cycles = StudyData(), []
    for cycle in found:
        is_excluded = any(is_named(cycle_name(path, cycle.side, cycle.number), x) for x in exclude)
        if fault := (EXCLUDED, _BY_USER) if is_excluded else _fault(result, cycle):
            name = cycle_name(source.name, cycle.side, cycle.number)
            reading.omissions.append(Omission(name, "cycle", *fault, subject))
        else:
            cycles.append(cycle)
    tables = clinical_curves(result)
    facts = *verdict, result.model.name, result.trial.is_synthetic, len(cycles)
    reading.trials.append(TrialFacts(source, *facts, tables["right"].header.get("remark", "")))
    if not cycles:
        return reading
    curves, footsteps = _curves(tables, result.trial.observations.emg, cycles), Footsteps(result)
    steps = [footsteps.measures(cycle) for cycle in cycles]
    measures = {name: np.array([own[name] for own in steps]) for name in steps[0]}
    measures |= curve_measures(curves, cycles)
    inside, beside = (muscles.get(own, {}) for own in (source.folder, source.folder.parent))
    try:
        if analysis := inside.get(key := result_digest(result)) or beside.get(key):
            measures |= muscle_measures(result, analysis, cycles)
        elif inside:
            raise InputError("is of another result, or is damaged", min(inside.values()))
    except _DAMAGE as error:
        reading.omissions.append(
            Omission(source.name, "muscles", "muscles", _cause(error), subject)
        )
    keys = [CycleKey(*source.labels, c.side, c.number, LOAD_LABELS[c.origin]) for c in cycles]
    values = np.stack(list(curves.values()), axis=1).astype(np.float32)
    table = np.column_stack(list(measures.values()))
    reading.cycles.append(Cycles(keys, tuple(curves), values, tuple(measures), table))
    return reading


def _fault(result: ResultRecord, cycle: Cycle) -> tuple[str, str] | None:
    """Why a cycle is not whole, if it is not. A part of one would put a step into every mean."""
    if cycle.end > result.time[-1] + 1e-9:
        return "incomplete", "it runs past the trial's end"
    within = result.time[in_spans(result.time, [(cycle.start, cycle.end)])]
    for found in result.diagnostics:
        if found.excludes_frames and in_spans(within, found.times).any():
            return "untrusted", f"some of its frames cannot be trusted: {found.message}"
    return None


def _curves(
    tables: Mapping[str, Table], emg: Table | None, cycles: Sequence[Cycle]
) -> dict[str, Array]:
    """Each curve (cycles, 101): the clinical ones, and then the EMG."""
    curves = {name: np.full((len(cycles), len(PERCENT)), np.nan) for name in CURVE_NAMES}
    channels = {side: _channels(emg, side) for side in SIDES}
    for row, cycle in enumerate(cycles):
        table = tables[cycle.side]
        # Rounding must not put the last point beyond the trial's last frame.
        times = np.linspace(cycle.start, min(cycle.end, table.time[-1]), len(PERCENT))
        for name, values in zip(table.labels, table.values.T, strict=True):
            curves[name][row] = np.interp(times, table.time, values)
        for name, values in channels[cycle.side].items() if emg else ():
            own = curves.setdefault(name, np.full((len(cycles), len(PERCENT)), np.nan))
            own[row] = np.interp(times, emg.time if emg else times, values, np.nan, np.nan)
    return {name: values.round(DECIMALS) for name, values in curves.items()}


def _channels(emg: Table | None, side: str) -> dict[str, Array]:
    """The envelopes of one leg, by their columns. A channel that names no side is in both legs'."""
    channels: dict[str, Array] = {}
    for label, values in zip(emg.labels, emg.values.T, strict=True) if emg else ():
        if (own_side := emg_side(label)) in ("", side):
            muscle = _without_side(label) if own_side else label
            name = EMG_PREFIX + (re.sub(r"[\W_]+", "_", muscle).strip("_").lower() or "channel")
            while name in channels:
                name += "_2"
            channels[name] = values
    return channels


def _without_side(label: str) -> str:
    """The name of a channel that has a side. Unless that is a word, it is the first letter."""
    rest, found = _SIDE_WORD.subn("_", label, 1)
    return rest if found else re.sub("[rlRL]", "", label, count=1)
