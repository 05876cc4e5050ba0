"""The synthetic walk as a lab's files, with its true loads and torques at hand."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.external_loads import external_loads_bytes
from natgait.bridge.setups.id_setup import IdSetup, id_setup_bytes
from natgait.bridge.tables.storage import storage_text
from natgait.converters.loads import to_columns
from natgait.core.geometry import center_of_pressure, wrench_about
from natgait.core.records import Load, Table
from natgait.validation.synthetic import PERIOD, STRIDE, synthetic_walk

walk = cache(synthetic_walk)
TIME = np.arange(251) / 100
START = -0.3  # The trial's time zero, in the walk's own time: the right heel strikes at 0.3 s.


def true_loads(time=TIME):
    return walk().ground_reaction(time + START)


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


def write_walk(
    folder, *, model=None, plates=None, motion=None, data=None, extra=(), time=TIME, **setup
):
    """`plates` replaces the true loads; `motion` and `data` are functions that alter a table."""
    folder.mkdir(exist_ok=True)
    files, values = Files(folder), walk().state(time + START).values
    files.model.write_bytes(osim_bytes(model or walk().model))
    table = Table(time, walk().model.coordinate_names, values)
    files.motion.write_text(storage_text(motion(table) if motion else table, "Coordinates"))
    loads = _as_loads(
        true_loads(time) if plates is None else plates, time, values[:, 3:6] * (1, 0, 1)
    )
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


def write_treadmill(folder, seconds, tilt=0.005):
    """So many seconds on a split belt whose plates are tilted (rad) and noisy."""
    time, random = np.arange(100 * seconds + 1) / 100, np.random.default_rng(0)
    belt, loads = np.outer(STRIDE / PERIOD * time, (1, 0, 0)), true_loads(time)
    plates = wrench_about(loads, belt)
    plates[:, :, 0] += tilt * plates[:, :, 1]
    plates += random.normal(0, 2, plates.shape) * (loads[:, :, 1:2] > 50)

    def in_place(table):
        values = table.values + random.normal(0, 1e-3, table.values.shape)
        values[:, 3:6] -= belt
        return replace(table, values=values)

    def near_the_origin(table):
        return to_columns(_as_loads(plates, time, 0 * belt))[0]

    return write_walk(folder, motion=in_place, data=near_the_origin, time=time)


def _as_loads(plates, time, near):
    up = np.array([0, 1.0, 0])
    return [
        Load(
            side,
            f"calcn_{side}",
            time,
            load[:, :3].copy(),
            *center_of_pressure(load, near, up, 2.0),
        )
        for side, load in zip("rl", plates, strict=True)
    ]
