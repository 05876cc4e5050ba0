"""Results of the synthetic walk, laid out as a study's."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd

import natgait
from natgait.bridge.tables.storage import storage_text
from natgait.core.diagnostics import Diagnostic, Grade
from natgait.core.records import Table
from tests.support.walks import TIME, write_walk

PATTERN = "{subject}/{condition}/*"


def result_folders(folder):
    """Three results, by their kinds. In the "flexed" one, which has EMG and no plates, the right
    knee's flexion is scaled so that its peak is 6 degrees higher.
    """

    def rock(table):
        """The generated pelvis does not tilt, and a score needs all nine angles."""
        values = table.values.copy()
        values[:, table.labels.index("pelvis_tilt")] += 0.003 * np.sin(table.time)
        return replace(table, values=values)

    def flex(table):
        values, knee = rock(table).values, table.labels.index("knee_angle_r")
        values[:, knee] *= 1 + np.radians(6) / np.abs(values[:, knee]).max()
        return replace(table, values=values)

    files = write_walk(folder / "walk", motion=rock)
    flexed = write_walk(folder / "other", motion=flex)
    files.analyse(sharing="measured", output=folder / "plates")
    for name, own in (("estimated", files), ("flexed", flexed)):
        natgait.inverse_dynamics(
            own.model, own.motion, lowpass=0, sharing="sta", output=folder / name
        )
    levels = np.tile([0.25, 0.75, 0.5], (len(TIME), 1))
    emg = Table(TIME, ("R_Soleus", "Left_Soleus", "EMG7"), levels)
    (folder / "flexed/emg.sto").write_text(storage_text(emg, "EMG"))
    return {name: folder / name for name in ("plates", "estimated", "flexed")}


def copy_results(made, lab, layout):
    for path, kind in layout.items():
        shutil.copytree(made[kind], lab / path, ignore=shutil.ignore_patterns("*.html"))
    return lab


def edit_summary(folder, **finding):
    """Add a diagnostic with these keys to a stored result."""
    summary = json.loads((folder / "summary.json").read_text())
    summary["diagnostics"].append(Diagnostic("spoilt", Grade.MINOR, "spoilt").to_json() | finding)
    (folder / "summary.json").write_text(json.dumps(summary))


def shift_curves(study, **shifts):
    curves = pd.read_csv(study / "curves.csv")
    for name, shift in shifts.items():
        curves[name] += shift
    curves.to_csv(study / "curves.csv", index=False)
