"""The result folder, written and read back. docs/results.md describes the format."""

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from natgait.bridge.osim.reader import read_osim
from natgait.bridge.osim.writer import osim_files
from natgait.bridge.output import check_target, publish
from natgait.bridge.setups.external_loads import (
    external_loads_bytes,
    read_external_loads,
)
from natgait.bridge.setups.id_setup import IdSetup, id_setup_bytes
from natgait.bridge.tables.storage import FORCES_TITLE, read_storage, storage_text
from natgait.bridge.tables.trc import read_trc, trc_text
from natgait.bridge.text import json_text, read_text
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.model import Model
from natgait.results.cycles import cycles_csv
from natgait.results.origin import origin_csv, origin_remarks
from natgait.results.record import ExternalLoadTables, ResultRecord
from natgait.results.summary import FORMAT_VERSION, REQUIRED_KEYS, result_from, summary_of
from natgait.results.trial import Observations

SUMMARY, SETUP, OPENSIM_OUTPUT = "summary.json", "id_setup.xml", "opensim_id.sto"
REPORT, CYCLES, ORIGIN = "report.html", "gait_cycles.csv", "load_origin.csv"
_MODEL, _LOADS, _MARKERS = "model.osim", "external_loads.xml", "markers.trc"
_SUBJECT = "subject.osim"
# Each table's key, file and title. The last five exist only with loads, plates, a fit or EMG.
_TABLES = {
    "motion": ("motion.mot", "Coordinates"),
    "forces": ("inverse_dynamics.sto", FORCES_TITLE),
    "reactions": ("joint_reactions.sto", "Joint Reactions"),
    "powers": ("joint_powers.sto", "Joint Powers"),
    "loads": ("grf.mot", "Applied Loads"),
    "plates": ("plates.mot", "Measured Loads"),
    "unfitted": ("unfitted_motion.mot", "Coordinates"),
    "measured_forces": ("unfitted_inverse_dynamics.sto", FORCES_TITLE),
    "emg": ("emg.sto", "EMG Envelopes"),
}
_REMARKS = {
    "reactions": "Net load of each joint on its outer body: ground axes, about the joint's centre",
}
_NAMES = (
    *(file for file, _ in _TABLES.values()),
    _MODEL,
    _LOADS,
    _MARKERS,
    _SUBJECT,
    SETUP,
    REPORT,
    CYCLES,
    ORIGIN,
    SUMMARY,
)
MARKER_SET = "marker_set.toml"


def check_result_target(folder: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder in which a result would replace anything but an earlier result."""
    check_target(folder, _NAMES, inputs)
    taken = [name for name in _NAMES if (folder / name).exists()]
    if taken and not _is_result(folder):
        raise InputError(
            f"is not a natgait result, and its {listing(taken)} would be overwritten", folder
        )


def _is_result(folder: Path) -> bool:
    try:
        return "natgait_version" in read_summary(folder)
    except InputError:
        return False


def _tables(result: ResultRecord) -> dict[str, Table | None]:
    fit = result.trial.fit
    return {
        "motion": result.trial.motion,
        **vars(result.joints),
        "loads": result.external.applied,
        "plates": result.external.plates,
        "unfitted": fit and fit.motion,
        "measured_forces": fit and fit.forces,
        "emg": result.trial.observations.emg,
    }


def write_result(
    folder: Path,
    result: ResultRecord,
    inputs: Collection[Path],
    extras: Mapping[str, str | bytes],
) -> None:
    """Write the folder whole, with `extras` beside the standard files."""
    check_result_target(folder, inputs)
    observed, forces = result.trial.observations, result.external.forces
    files: dict[str, str | bytes] = {**osim_files(result.model, _MODEL)}
    for key, table in _tables(result).items():
        if table is not None:
            remarks = [_REMARKS[key]] if key in _REMARKS else []
            remarks += origin_remarks(result) if key in (*vars(result.joints), "loads") else []
            remarks += ["Synthetic data, not a measurement"] * result.trial.is_synthetic
            files[_TABLES[key][0]] = storage_text(table, _TABLES[key][1], remarks)
    files[CYCLES] = cycles_csv(result)
    if result.ground is not None:
        files[ORIGIN] = origin_csv(result.ground)
    if observed.markers:
        files[_MARKERS] = trc_text(observed.markers)
    if observed.marker_set:  # It is never stale: a later run may have been given this very file.
        files[MARKER_SET] = observed.marker_set
    if observed.subject:
        files |= osim_files(observed.subject, _SUBJECT)
    if forces:
        files[_LOADS] = external_loads_bytes(forces, _TABLES["loads"][0])
    setup = IdSetup(
        Path(_MODEL),
        Path(_TABLES["motion"][0]),
        Path(_LOADS) if forces else None,
        (result.time[0], result.time[-1]),
        exclude=("All",),
        output=OPENSIM_OUTPUT,
    )
    files[SETUP] = id_setup_bytes(setup)
    earlier = folder / MARKER_SET
    if MARKER_SET in files and earlier.is_file() and read_text(earlier) != files[MARKER_SET]:
        files[f"{MARKER_SET}.bak"] = earlier.read_bytes()  # It may hold the user's corrections.
    files |= {**extras, SUMMARY: json_text(summary_of(result))}
    stale = [name for name in (*_NAMES, OPENSIM_OUTPUT) if name not in files]
    publish(folder, files, inputs, stale if _is_result(folder) else ())


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        what = (
            f"is not a result folder: it has no {SUMMARY}" if folder.exists() else "no such folder"
        )
        raise InputError(what, folder)
    try:
        summary = json.loads(read_text(path))
        version = summary["format_version"] + 0
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("is not the summary of a natgait result", path) from None
    if "kind" in summary:
        raise InputError(f"holds the {summary['kind']} analysis of a result, not a result", folder)
    if version > FORMAT_VERSION:
        raise InputError(f"has format version {version}; a later natgait is needed", path)
    return dict(summary)


def read_result(
    folder: Path, notes: Notes, read_model: Callable[[Path], Model] | None = None
) -> ResultRecord:
    """A caller that reads many results gives its own `read_model`. It then gets nothing that only a
    result's own page needs: the body that followed the markers, and the forces before the fit.
    """
    brief = read_model is not None
    summary = read_summary(folder)
    if missing := [key for key in REQUIRED_KEYS if key not in summary]:
        raise InputError(f"lacks {listing(missing)}", folder / SUMMARY)
    has_loads = (folder / _LOADS).exists() or (folder / _TABLES["loads"][0]).exists()
    optional = {"loads": has_loads, "plates": (folder / _TABLES["plates"][0]).exists()}
    optional["emg"] = (folder / _TABLES["emg"][0]).exists()
    optional["measured_forces"] = "fit" in summary and not brief
    optional["unfitted"] = "fit" in summary or "estimate" in summary
    tables = {
        field: read_storage(folder / name, notes)
        for field, (name, _) in _TABLES.items()
        if optional.get(field, True)
    }
    for table in (table for field, table in tables.items() if field != "emg"):
        table.require_finite()
    applied = read_external_loads(folder / _LOADS, notes).forces if has_loads else ()
    markers = read_trc(folder / _MARKERS, notes).markers if (folder / _MARKERS).exists() else None
    model = read_model(folder / _MODEL) if read_model else read_osim(folder / _MODEL, notes)
    subject = (
        read_osim(folder / _SUBJECT, notes) if (folder / _SUBJECT).exists() and not brief else None
    )
    text = read_text(folder / MARKER_SET) if (folder / MARKER_SET).is_file() else None
    external = ExternalLoadTables(tables.get("loads"), tables.get("plates"), applied)
    observed = Observations(markers, subject=subject, marker_set=text, emg=tables.get("emg"))
    try:
        return result_from(summary, model, tables, external, observed)
    except InputError as error:
        raise InputError(error.cause, folder / SUMMARY) from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"is damaged: {cause}", folder / SUMMARY) from None
