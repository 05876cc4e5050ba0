"""The first stage of `run`: the files of a trial, read and turned to OpenSim's axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from natgait._stages.matching import markers_of
from natgait._stages.objects import Source, files_among, opened
from natgait._stages.preparing import Prepared, prepare
from natgait._stages.reading import read_capture, read_static, with_fitting_units
from natgait.core.capture import Capture
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.subject.static import Static, static_of


@dataclass(frozen=True)
class Sources:
    """What `run` is given to read."""

    trial: Source
    model: Model | PathArg = "full-body"
    static: Source | None = None
    loads: Source | Sequence[Source] | None = None


@dataclass(frozen=True)
class Recorded:
    """`external` is an ExternalLoads file that stands for the plates. `inputs` are all the files,
    by their role.
    """

    prepared: Prepared
    static: Static | None
    external: Path | None
    inputs: dict[str, Path]


def as_list(sources: Source | Sequence[Source] | None) -> list[Source]:
    if isinstance(sources, list | tuple):
        return list(sources)
    return [] if sources is None else [sources]


def open_loads(
    loads: Source | Sequence[Source] | None, notes: Notes
) -> tuple[Path | None, list[Path | Capture | Table]]:
    """An ExternalLoads file, or else the recordings of forces."""
    forces = [opened(source, notes) for source in as_list(loads)]
    if len(forces) == 1 and isinstance(forces[0], Path) and forces[0].suffix.lower() == ".xml":
        return forces[0], []
    return None, forces


def read_trial(sources: Sources, options: Options, notes: Notes) -> Recorded:
    lab, several = options.lab, as_list(sources.loads)
    external, forces = open_loads(sources.loads, notes)
    own = lab if sources.static is None else with_fitting_units(sources.trial, lab, notes)
    capture = read_capture(opened(sources.trial, notes, own.units), own, notes, forces=forces)
    markers_of(capture)
    if external is not None:  # Those loads share the markers' axes, which must therefore stay.
        if lab.up or lab.forward or not capture.in_opensim_axes:
            raise InputError(
                "an ExternalLoads file goes only with a TRC file in the same axes", external
            )
        capture, lab = replace(capture, plates=()), replace(lab, up="+Y", forward="+X")
    cutoff, fitted = options.filter.plate_lowpass, options.dynamics.sharing in (None, "fit")
    if cutoff is not None and (external is not None or not 0 <= cutoff < math.inf):
        raise InputError("--plate-lowpass takes a cutoff in Hz or 0, and no ExternalLoads file")
    prepared = prepare(capture, lab, notes, cutoff, quiet=fitted)
    if not options.dynamics.reads_plates:  # No number then depends on a plate's gap.
        notes.revise(lambda x: replace(x, grade=Grade.MINOR) if x.code == "plate-gap" else x)
    static = None
    if sources.static is not None:
        static = read_static(sources.static, lab, notes, capture)
    elif capture.neutral is not None:
        static = static_of(capture, None, notes)
    # A Recording or a TimeSeries keeps the name of a file that it may no longer equal.
    edited = not all(isinstance(x, str | PathLike) for x in (sources.trial, *several))
    companions = [f for f in forces if isinstance(f, Path)] if edited else capture.companions
    named = {
        "trial": sources.trial,
        **{f"companion_{number}": path for number, path in enumerate(companions, 1)},
        "static": sources.static,
        "model": sources.model,
        "loads": external,
        "marker_set": options.markers.marker_set,
        "measurements": options.subject.measurements,
        "names": options.markers.names,
    }
    return Recorded(prepared, static, external, files_among(named))
