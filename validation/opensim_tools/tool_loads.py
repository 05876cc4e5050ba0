"""The external loads of a setup file, read and checked alike for every tool."""

from pathlib import Path

from natgait.bridge.setups.external_loads import ExternalLoads, read_external_loads
from natgait.converters.loads import read_load_data, require_time_coverage, to_loads
from natgait.converters.plausibility import orient_foot_loads
from natgait.core.notes import Notes
from natgait.core.records import Load, Table
from natgait.models.model import Model
from natgait.validation.opensim_tools import sampling


def tool_loads(
    path: Path, setup: Path, model: Model, motion: Table, span: tuple[float, float], notes: Notes
) -> tuple[ExternalLoads, list[Load]]:
    """The ExternalLoads file `path` and its loads, which must cover the `span` (s) to within a
    frame of the `motion`.
    """
    spec = read_external_loads(path, notes, setup.parent)
    data = sampling.declared_table(read_load_data(spec, notes))
    if len(data.time) > 1:  # A single row is a constant load.
        require_time_coverage(data, *span, 1 / motion.rate)
    return spec, orient_foot_loads(
        to_loads(spec, data, model, notes), model, motion, data.name, notes
    )
