"""The synthetic walk as a lab's files, with its true loads and torques at hand."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import natgait
from natgait.bridge.external_loads import external_loads_bytes
from natgait.bridge.id_setup import IdSetup, id_setup_bytes
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.storage import storage_text
from natgait.converters.loads import to_columns
from natgait.core.geometry import on_plane
from natgait.core.records import Load, Table
from natgait.validation.synthetic import synthetic_walk

walk = cache(synthetic_walk)
TIME = np.arange(251) / 100
START = -0.3  # The trial's time zero, in the walk's own time: the right heel strikes at 0.3 s.


def true_loads():
    return walk().ground_reaction(TIME + START)


def true_forces():
    right, left = true_loads()
    state = walk().state(TIME + START)
    return natgait.solve(walk().model, *state, {"calcn_r": right, "calcn_l": left}).forces


@dataclass
class Files:
    folder: Path

    def __getattr__(self, name):
        names = {"model": "model.osim", "motion": "ik.mot", "loads": "loads.xml"}
        return self.folder / (names | {"data": "grf.mot", "setup": "setup.xml"})[name]

    def analyse(self, **options):
        return natgait.inverse_dynamics(
            self.model, self.motion, self.loads, **{"lowpass": 0} | options
        )

    def edit(self, name, old, new):
        path = getattr(self, name)
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))


def write_walk(folder, *, model=None, plates=None, motion=None, data=None, extra=(), **setup):
    """`plates` replaces the true loads; `motion` and `data` are functions that alter a table."""
    folder.mkdir(exist_ok=True)
    files, values = Files(folder), walk().state(TIME + START).values
    files.model.write_bytes(osim_bytes(model or walk().model))
    table = Table(TIME, walk().model.coordinate_names, values)
    files.motion.write_text(storage_text(motion(table) if motion else table, "Coordinates"))
    loads = []
    for side, load in zip("rl", true_loads() if plates is None else plates, strict=True):
        point, torque = on_plane(load, values[:, 3:6] * (1, 0, 1), np.array([0, 1.0, 0]), 2.0)
        loads.append(Load(side, f"calcn_{side}", TIME, load[:, :3].copy(), point, torque))
    table, forces = to_columns([*loads, *extra])
    files.data.write_text(storage_text(data(table) if data else table, "Plates"))
    files.loads.write_bytes(external_loads_bytes(forces, "grf.mot"))
    plain = IdSetup(Path("model.osim"), Path("ik.mot"), Path("loads.xml"), (0.0, 2.5), 6.0)
    files.setup.write_bytes(id_setup_bytes(replace(plain, **setup)))
    return files


def changed(label, function):
    """A function for `write_walk` that alters every column whose label contains `label`."""

    def alter(table):
        values, which = table.values.copy(), [label in name for name in table.labels]
        assert any(which)
        values[:, which] = function(values[:, which])
        return replace(table, values=values)

    return alter


def without(*labels):
    return lambda table: table.columns([i for i, n in enumerate(table.labels) if n not in labels])


def in_degrees(table):
    return replace(
        table, values=np.where(walk().model.is_angle(), np.degrees(table.values), table.values)
    )
