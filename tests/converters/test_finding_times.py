"""A fault at one moment of a recording carries its times, so that a time range can leave it out."""

import numpy as np
import pytest

from natgait.bridge.c3d.reader import read_c3d
from natgait.bridge.tables.storage import read_storage
from natgait.converters.plates import preprocess_plate
from natgait.core.capture import Plate
from natgait.core.notes import Notes
from tests.bridge.c3d.test_specification import platform, points
from tests.support.c3d_files import c3d


def saturate(folder, notes):
    step = np.zeros((1000, 6))
    step[:, 2] = -np.rint(1500 * np.sin(np.linspace(0, np.pi, 1000))).clip(max=1400)
    (path := folder / "a.c3d").write_bytes(
        c3d(points(100), step, scale=0.1, FORCE_PLATFORM=platform(2, 6))
    )
    read_c3d(path, notes)


def pull(folder, notes):
    time, load = np.arange(2000) / 1000, np.zeros((2000, 6))
    load[400:500, 1], load[1000:1600, 1] = -60, 700
    preprocess_plate(Plate("1", time, load), None, None, notes)


def repeat_a_row(folder, notes):
    rows = "".join(f"{t:.2f}\t1\n" for t in sorted([*np.arange(100) / 100, 0.45]))
    (path := folder / "a.sto").write_text(f"endheader\ntime\tx\n{rows}")
    read_storage(path, notes)


@pytest.mark.parametrize(
    ("spoil", "code"),
    [(saturate, "plate-saturated"), (pull, "plate-pulls"), (repeat_a_row, "time-repeated")],
)
def test_a_fault_is_reported_only_for_a_range_that_holds_it(spoil, code, tmp_path):
    spoil(tmp_path, notes := Notes())
    (fault,) = (diagnostic for diagnostic in notes.diagnostics if diagnostic.code == code)
    assert "at 0.45 s" in fault.within(0.45, 0.45).message
    assert fault.within(0.0, 0.3) is None and fault.within(0.7, 2.0) is None
