"""The first stage of `run`: the files of a trial, read and turned to OpenSim's axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from natgait._stages.marker_matching import markers_of
from natgait._stages.preparing import prepare_capture
from natgait._stages.read import read_capture, read_static, resolve_units
from natgait._stages.recording import Source, files_among, resolve_source
from natgait.core.capture import Capture
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.models.model import Model
from natgait.subject.static import StaticTrial, static_of


@dataclass(frozen=True)
class Sources:
    """What `run` is given to read."""

    trial: Source
    model: Model | PathArg = "full-body"
    static: Source | None = None
    loads: Source | Sequence[Source] | None = None

    @property
    def external(self) -> Path | None:
        """The ExternalLoads file that stands for the plates, if the loads are one."""
        return external_loads_file(self.loads)

    def files(self, capture: Capture, options: Options) -> dict[str, Path]:
        """All the files that the `capture` and its analysis come from, by their role."""
        forces = [] if self.external else as_list(self.loads)
        # A Recording or a TimeSeries keeps the name of a file that it may no longer equal.
        edited = not all(isinstance(x, str | PathLike) for x in (self.trial, *forces))
        paths = [Path(x) for x in forces if isinstance(x, str | PathLike)]
        companions = enumerate(paths if edited else capture.companions, 1)
        return files_among(
            {
                "trial": self.trial,
                **{f"companion_{number}": path for number, path in companions},
                "static": self.static,
                "model": self.model,
                "loads": self.external,
                "marker_set": options.markers.marker_set,
                "measurements": options.subject.measurements,
                "names": options.markers.names,
            }
        )


def as_list(sources: Source | Sequence[Source] | None) -> list[Source]:
    if isinstance(sources, list | tuple):
        return list(sources)
    return [] if sources is None else [sources]


def external_loads_file(loads: Source | Sequence[Source] | None) -> Path | None:
    paths = [Path(x) if isinstance(x, str | PathLike) else Path() for x in as_list(loads)]
    return paths[0] if len(paths) == 1 and paths[0].suffix.lower() == ".xml" else None


def read_trial(
    sources: Sources, options: Options, notes: Notes
) -> tuple[Capture, StaticTrial | None]:
    """The trial in OpenSim's axes, with its plates' contacts given to the feet; and its static."""
    lab, external = options.lab, sources.external
    forces = (
        [] if external else [resolve_source(source, notes) for source in as_list(sources.loads)]
    )
    trial_lab = lab if sources.static is None else resolve_units(sources.trial, lab, notes)
    capture = read_capture(
        resolve_source(sources.trial, notes, trial_lab.units), trial_lab, notes, forces=forces
    )
    markers_of(capture)
    if external is not None:  # Those loads share the markers' axes, which must therefore stay.
        if lab.up or lab.forward or not capture.in_opensim_axes:
            raise InputError(
                "an ExternalLoads file goes only with a TRC file in the same axes", external
            )
        capture, lab = replace(capture, plates=()), replace(lab, up="+Y", forward="+X")
    cutoff, will_fit = options.filter.plate_lowpass, options.dynamics.sharing in (None, "fit")
    if cutoff is not None and (external is not None or not 0 <= cutoff < math.inf):
        raise InputError("--plate-lowpass takes a cutoff in Hz or 0, and no ExternalLoads file")
    prepared = prepare_capture(capture, lab, notes, cutoff, filter_noisy_plates=will_fit)
    if not options.dynamics.reads_plates:  # No number then depends on a plate's gap.
        notes.revise(lambda x: replace(x, grade=Grade.MINOR) if x.code == "plate-gap" else x)
    static = None
    if sources.static is not None:
        static = read_static(sources.static, lab, notes, capture)
    elif capture.neutral is not None:
        static = static_of(capture, None, notes)
    return prepared, static
