"""The read stage: any file that natgait reads, as a capture in OpenSim's axes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from natgait._stages.recording import Recording, Source, files_among, resolve_source
from natgait.bridge.c3d.reader import read_c3d
from natgait.bridge.setups.external_loads import read_external_loads
from natgait.bridge.tables import rows, vendors
from natgait.bridge.tables.dflow import read_dflow
from natgait.bridge.tables.spreadsheet import read_csv, read_events
from natgait.bridge.tables.storage import read_storage
from natgait.bridge.tables.trc import read_trc
from natgait.bridge.text import read_bytes, read_text
from natgait.converters.axes import find_up, to_opensim_axes
from natgait.converters.footfalls import find_footfalls
from natgait.converters.loads import load_samples, read_load_data
from natgait.converters.plates import noise_fraction, preprocess_plate
from natgait.converters.plausibility import require_same_axes
from natgait.converters.segments import add_virtual_markers
from natgait.converters.tables import capture_from_table, plates_from_loads, select_subject
from natgait.core.capture import Capture, Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import LabOptions, Options
from natgait.core.records import Table
from natgait.core.units import METRES, cloud_size, length_unit
from natgait.models.model import Model
from natgait.solver.signals.smoothing import lowpass_filter
from natgait.subject.static import StaticTrial, static_of

CAPTURE_SUFFIXES = (".c3d", ".trc", ".mot", ".sto", ".csv", ".tsv", ".txt", ".forces", ".xml")
_PLATE_CODES = ("plate-", "free-moment-")
# A person's markers have a `cloud_size` (m) between these, from two feet to a tall adult. They are
# less than ten times apart, so that no size suits two metric units.
_SMALLEST_BODY = 0.12
_LARGEST_BODY = 1.15
_VENDORS = {
    "qualisys": vendors.read_qualisys,
    "nexus": vendors.read_nexus,
    "cortex": vendors.read_cortex,
    "dflow": read_dflow,
}
# Noise above this fraction of a plate's load, as a treadmill's, would show in every moment.
_MAX_PLATE_NOISE = 0.012
# Such plates are low-passed at this cutoff (Hz), which is also that of a jump's motion.
_NOISY_PLATE_CUTOFF = 15.0
# Forces and markers last alike if they are within so many frames, which allows for rounding.
_DURATION_TOLERANCE = 1.5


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


def read_file(path: Path, notes: Notes, units: str | None = None) -> Capture | Table:
    """One file as it is: a table if it is nothing but named columns."""
    suffix = path.suffix.lower()
    if suffix == ".c3d":
        return read_c3d(path, notes, units)
    if suffix == ".trc":
        return read_trc(path, notes, units)
    if suffix in (".mot", ".sto"):
        return read_storage(path, notes)
    if suffix == ".xml":
        spec = read_external_loads(path, notes)
        with blame(path):
            plates = plates_from_loads(load_samples(spec, read_load_data(spec, notes), notes))
        return Capture(
            path, "ExternalLoads", plates=plates, in_opensim_axes=True, companions=(spec.data,)
        )
    if suffix not in CAPTURE_SUFFIXES:
        read_bytes(path)
        raise InputError(
            f"is not of a known kind; natgait reads {', '.join(CAPTURE_SUFFIXES)}, .osim and .toml",
            path,
        )
    lines = rows.Lines.from_text(read_text(path, notes))
    with blame(path):
        vendor, start = vendors.detect_vendor(lines)
        if vendor:
            return _VENDORS[vendor](path, lines[start:], notes, units)
    return read_csv(path, notes, lines)


def as_capture(recording: Capture | Table, notes: Notes, units: str | None = None) -> Capture:
    if isinstance(recording, Capture):
        return add_virtual_markers(recording, notes)
    assert recording.path is not None
    with blame(recording.path):
        return capture_from_table(recording, recording.path.suffix[1:].upper(), notes, units)


def read_capture(
    source: Path | Capture | Table,
    lab: LabOptions,
    notes: Notes,
    *,
    forces: Sequence[Path | Capture | Table] = (),
    companions: bool = True,
) -> Capture:
    """A whole trial: a file with those that its system exports beside it, or a converted folder.

    `forces` are files whose plates replace any others.
    """
    units = lab.units
    if not isinstance(source, Path):
        capture = as_capture(source, notes, units)
    elif (path := source).is_dir():
        capture = _read_folder(path, notes)
    else:
        capture = as_capture(read_file(path, notes, units), notes, units)
        beside = companions_of(path, capture.format) if companions and not forces else []
        for other in beside:
            notes.record(f"{other.name} is read along with {path.name}")
        capture = _merge_captures(
            capture, [as_capture(read_file(p, notes, units), notes) for p in beside], notes
        )
    if forces:
        read = [read_file(other, notes) if isinstance(other, Path) else other for other in forces]
        given = [as_capture(other, notes) for other in read]
        if empty := [part for part in given if not part.plates]:
            raise InputError("holds no forces with a centre of pressure", empty[0].path)
        capture = _merge_captures(
            replace(capture, plates=()), [replace(g, markers=None) for g in given], notes
        )
    if capture.companions:
        require_same_axes(capture)
    return select_subject(capture, lab.subject, notes)


def companions_of(path: Path, kind: str | None = None) -> list[Path]:
    """The files that go with one of the format `kind`, or of any format.

    Qualisys writes NAME.tsv and NAME_f_1.tsv..; Cortex writes NAME.trc and NAME.forces.
    """
    endings = {"TRC": r"\.forces", "Cortex forces": r"\.trc", "Qualisys TSV": r"_f_\d+\.tsv"}
    if kind is not None and kind not in endings:
        return []
    ending = endings[kind] if kind else "|".join(endings.values())
    pattern = re.compile(f"{re.escape(path.stem)}({ending})", re.IGNORECASE)
    return sorted(
        (p for p in path.parent.iterdir() if pattern.fullmatch(p.name)),
        key=lambda p: (len(p.name), p.name),
    )


def _merge_captures(capture: Capture, others: Sequence[Capture], notes: Notes) -> Capture:
    markers = capture.markers or next((other.markers for other in others if other.markers), None)
    plates = [plate for part in (capture, *others) for plate in part.plates]
    if not others:
        return capture
    for index, plate in enumerate(plates):
        plates[index] = plate = replace(plate, name=str(index + 1))
        lead = plate.time[0] - markers.time[0] if markers else 0.0
        if markers is None or abs(lead) < 1 / markers.rate:
            continue
        # An export without times starts at zero, while its forces still count from the true start.
        same_duration = (
            abs(np.ptp(plate.time) - np.ptp(markers.time)) < _DURATION_TOLERANCE / markers.rate
        )
        if same_duration and 0 in (markers.time[0], plate.time[0]):
            notes.infer(
                "the forces last as long as the markers, and are taken to start with them, not "
                f"{lead:g} s later"
            )
            plates[index] = replace(plate, time=plate.time - lead)
        elif plate.time[0] > markers.time[-1] or plate.time[-1] < markers.time[0]:
            raise InputError(
                f"its markers span {markers.time[0]:g} to {markers.time[-1]:g} s, and its forces "
                f"{plate.time[0]:g} to {plate.time[-1]:g} s",
                capture.path,
            )
    return replace(
        capture,
        markers=markers,
        plates=tuple(plates),
        in_opensim_axes=all(part.in_opensim_axes for part in (capture, *others)),
        companions=(*capture.companions, *(p for o in others for p in (o.path, *o.companions))),
    )


def _read_folder(folder: Path, notes: Notes) -> Capture:
    """The files that `convert` writes into a folder."""
    paths = [folder / n for n in ("markers.trc", "external_loads.xml") if (folder / n).is_file()]
    if (folder / "grf.mot").is_file() and not (folder / "external_loads.xml").is_file():
        paths.append(folder / "grf.mot")
    if not paths:
        raise InputError("is a folder with no markers.trc and no grf.mot", folder)
    first, *others = (as_capture(read_file(path, notes), notes) for path in paths)
    capture = _merge_captures(first, others, notes)
    if (folder / "events.csv").is_file():
        capture = replace(capture, events=read_events(folder / "events.csv"))
    if (folder / "analogs.sto").is_file():
        analogs = read_storage(folder / "analogs.sto", notes)
        capture = replace(capture, analogs=analogs, analog_units=("",) * len(analogs.labels))
    return capture


def resolve_units(source: Source, lab: LabOptions, notes: Notes) -> LabOptions:
    """Decide whether --units applies to this recording, since it may be meant for the other.

    A recording keeps its own unit if that gives its markers a person's size, and --units does not.
    """
    if not (given := length_unit(lab.units or "")) or isinstance(source, Recording):
        return lab
    file_units = replace(lab, units=None)
    try:
        capture = read_capture(resolve_source(source, Notes()), file_units, Notes())
    except InputError:
        return lab
    size = cloud_size(capture.markers.positions) if capture.markers else 0.0
    resized = size * METRES[given] / METRES[capture.units]
    if not _SMALLEST_BODY < size < _LARGEST_BODY or _SMALLEST_BODY < resized < _LARGEST_BODY:
        return lab
    notes.infer(
        f"{capture.path.name} stays in {capture.units}, since --units {given} would put its "
        f"markers {2 * resized:.2g} m apart"
    )
    return file_units


def read_static(
    source: Source, lab: LabOptions, notes: Notes, trial: Capture | None = None
) -> StaticTrial:
    """Read a static trial. If nothing in it shows the up axis, it takes that of the `trial`."""
    lab = resolve_units(source, lab, notes) if trial else lab
    capture = read_capture(resolve_source(source, notes, lab.units), lab, static_notes := Notes())
    # A static trial's plates only weigh the subject, and its times are not the trial's.
    static_notes.revise(
        lambda diagnostic: replace(
            diagnostic,
            template=diagnostic.message,
            times=(),
            grade=Grade.MINOR if diagnostic.code.startswith(_PLATE_CODES) else diagnostic.grade,
        )
    )
    notes.extend(static_notes)
    return static_of(capture, lab.up or find_up(capture, trial)[0], notes)


def prepare_capture(
    capture: Capture,
    lab: LabOptions,
    notes: Notes,
    lowpass: float | None = None,
    filter_noisy_plates: bool = False,
) -> Capture:
    """Turn a capture to OpenSim's axes, zero its plates, and assign their contacts to the feet.

    `lowpass` is the plates' cutoff (Hz). Without one, only `filter_noisy_plates` filters any.
    """
    plate_feet = {str(plate): side.lower() for plate, side in (lab.plate_feet or {}).items()}
    if unknown := plate_feet.keys() - {plate.name for plate in capture.plates}:
        raise InputError(f"has no plate {listing(sorted(unknown))}", capture.path)
    if invalid := set(plate_feet.values()) - {"r", "l", "right", "left"}:
        raise InputError(f"a plate's foot is '{invalid.pop()}'; it must be right or left")
    capture = to_opensim_axes(capture, notes, lab.up, lab.forward)
    with blame(capture.path):
        plates = tuple(
            preprocess_plate(plate, capture.markers, lowpass, notes) for plate in capture.plates
        )
    if (
        filter_noisy_plates
        and lowpass is None
        and (noise := max(map(noise_fraction, plates), default=0)) > _MAX_PLATE_NOISE
    ):
        notes.infer(
            f"the plates vibrate by {noise:.0%} of their load, so they are low-passed at "
            f"{_NOISY_PLATE_CUTOFF:g} Hz (--plate-lowpass)"
        )
        plates = tuple(
            replace(p, wrench=lowpass_filter(p.wrench, p.rate, _NOISY_PLATE_CUTOFF)) for p in plates
        )
    sides = {plate: side[0] for plate, side in plate_feet.items()}
    footfalls = find_footfalls(plates, capture.markers, sides, notes) if plates else []
    return replace(capture, plates=plates, footfalls=tuple(footfalls))


def markers_of(capture: Capture) -> Markers:
    if capture.markers is None or not capture.markers.seen.any():
        raise InputError("holds no markers", capture.path)
    return capture.markers
