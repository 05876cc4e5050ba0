"""The demo: a synthetic trial, written as a lab would store it and then analysed."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from natgait._report.result import result_page
from natgait._workflows.inverse import inverse_dynamics
from natgait._workflows.result import PathArg, Result
from natgait.bridge.external_loads import external_loads_bytes
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.output import publish
from natgait.bridge.result_folder import REPORT, write_result
from natgait.bridge.storage import storage_text
from natgait.converters.loads import to_columns
from natgait.core.geometry import on_plane
from natgait.core.records import Load, Table
from natgait.validation.synthetic import PERIOD, synthetic_walk


def demo(output: PathArg | None = None) -> Result:
    """Generate a synthetic walk on virtual plates and analyse it.

    `output` is the result folder to write; the generated inputs go into its folder `input`.
    """
    files = _inputs()
    with TemporaryDirectory(prefix="natgait-") as name:
        folder = Path(name)
        publish(folder, files)
        result = inverse_dynamics(
            *(folder / n for n in ("model.osim", "ik.mot", "loads.xml")), lowpass=8
        )
    stored = result._stored
    stored.summary.update(title="Synthetic walk", synthetic=True)
    if output is not None:
        extras = {f"input/{name}": content for name, content in files.items()}
        write_result(Path(output), stored, (), {**extras, REPORT: result_page(stored)})
    return result


def _inputs() -> dict[str, str | bytes]:
    walk, random = synthetic_walk(), np.random.default_rng(0)
    time = np.arange(251) / 100
    values = walk.state(time - 0.3 * PERIOD).values
    values += random.normal(0, 2e-4, values.shape)
    fine = np.arange(2501) / 1000
    near = walk.state(fine - 0.3 * PERIOD).values[:, 3:6] * (1, 0, 1)
    loads = []
    for side, load in zip("rl", walk.ground_reaction(fine - 0.3 * PERIOD), strict=True):
        point, torque = on_plane(load, near, np.array([0, 1.0, 0]), 1.0)
        loads.append(Load(side, f"calcn_{side}", fine, load[:, :3], point, torque))
    plates, forces = to_columns(loads)
    remark = ["Synthetic data, not a measurement"]
    return {
        "model.osim": osim_bytes(walk.model),
        "ik.mot": storage_text(
            Table(time, walk.model.coordinate_names, values), "Coordinates", remark
        ),
        "grf.mot": storage_text(plates, "Virtual Plates", remark),
        "loads.xml": external_loads_bytes(forces, "grf.mot"),
    }
