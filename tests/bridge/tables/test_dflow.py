"""D-Flow's text export, written here from loads and markers that are known."""

import numpy as np
import pytest

import natgait
from natgait.core.geometry import center_of_pressure, wrench
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import public

FORCE, POINT, TORQUE = np.array([[-40.0, 750, -15], [0.09, 0, -0.15], [0, 3, 0]])
LOAD = wrench(FORCE, POINT, TORQUE)
FRAMES = 60


def columns(name, values):
    return {f"{name}{axis}": own for axis, own in zip("XYZ", np.transpose(values), strict=True)}


def plate(name, loads, points):
    parts = {"Cop": points, "For": loads[..., :3], "Mom": loads[..., 3:]}
    return {k: v for part, own in parts.items() for k, v in columns(f"{name}.{part}", own).items()}


def export(path, named, frames=FRAMES, rows=slice(None)):
    """At 100 Hz from 5000 s, with time stamps that stray by up to 2 ms."""
    ticks = np.arange(frames)
    stray = np.random.default_rng(0).uniform(-0.002, 0.002, frames) * (ticks > 0)
    named = {"TimeStamp": 5000 + ticks / 100 + stray, "FrameNumber": 70_000 + ticks} | named
    table = np.column_stack([np.broadcast_to(own, frames) for own in named.values()])
    np.savetxt(path, table[rows], "%.6f", "\t", header="\t".join(named), comments="")
    return path


def test_plates_markers_and_channels_are_read_on_an_even_clock(tmp_path):
    heel = np.array([0.1, 0.05, 0.2]) + np.outer(np.arange(FRAMES), (0, 0, 0.01))
    hidden = heel + 0.3
    hidden[10:15], hidden[20] = hidden[9], 0
    named = columns("RHEE.Pos", heel) | columns("LHEE.Pos", hidden)
    named |= plate("FP1", 0 * LOAD, 0 * POINT) | plate("FP2", LOAD, POINT)
    named |= columns("pelvis.Pos", heel) | columns("pelvis.Rot", heel)
    named |= {"Channel13.Anlg": 0.5, "RKneeFlexion.Ang": 10, "L_RectusFemoris": 200}
    path = export(tmp_path / "mocap.txt", named)
    path.write_text(path.read_text() + "#\n# EVENT A - COUNT 1\n")
    read = natgait.read_recording(path)
    assert np.allclose(read.markers.index, 5000 + np.arange(FRAMES) / 100, rtol=0, atol=1e-9)
    assert read.markers.shape[1] == 6 and np.allclose(read.markers["RHEE"], heel)
    assert list(np.flatnonzero(read.markers["LHEE"]["x"].isna())) == [10, 11, 12, 13, 14, 20]
    assert np.allclose(read.plates["2"], [*FORCE, *POINT, *TORQUE], atol=1e-5)
    assert not read.plates["1"].iloc[:, :3].any(axis=None)
    assert read.analog_units == {"Channel13.Anlg": "V"}


def test_moments_about_a_plates_own_centre_give_the_same_load(tmp_path):
    forces = FORCE + np.random.default_rng(0).normal(0, 40, (FRAMES, 3))
    loads = np.hstack([forces, np.cross(POINT - (0.25, 0, 0.1), forces) + TORQUE])
    read = natgait.read_recording(export(tmp_path / "f.txt", plate("FP1", loads, POINT)))
    assert np.allclose(read.plates["1"].iloc[:, 3:], [*POINT, *TORQUE], atol=1e-3)


def test_a_vertical_moment_that_was_not_recorded_is_no_free_moment(tmp_path):
    path = export(tmp_path / "f.txt", plate("FP1", LOAD * (1, 1, 1, 1, 0, 1), POINT))
    assert np.allclose(natgait.read_recording(path).plates["1"]["torque_y"], 0, atol=1e-4)
    assert "free moment is unknown" in natgait.info(path)["warnings"][0]


def test_dropped_and_repeated_frames_keep_the_clock(tmp_path):
    loads = np.outer(1 + np.arange(FRAMES) / 100, LOAD)
    rows = [*range(10), 9, *range(12, 30), *range(40, FRAMES)]
    path = export(tmp_path / "f.txt", plate("FP1", loads, POINT), rows=rows)
    loads[30:40] = np.nan
    read = natgait.read_recording(path).plates["1"]
    assert np.allclose(read["force_y"], loads[:, 1], equal_nan=True)
    assert "lacks 12 of its frames" in natgait.info(path)["warnings"][0]


@pytest.mark.parametrize(
    ("named", "rows", "words"),
    [
        (plate("FP1", LOAD, POINT), [0, 1, 2, 0], "goes back on line 5"),
        (plate("FP1", LOAD, POINT), [0], "two frames"),
        (plate("FP1", LOAD, POINT), [0, 59], "only 2 of the 60"),
        (columns("FP1.For", FORCE), slice(None), "For, Mom and Cop of FP1"),
        ({"A.PosX": 1}, slice(None), "A.PosX"),
        ({"Speed": 1}, slice(None), "no markers, plates"),
    ],
)
def test_a_faulty_export_is_refused(cli, tmp_path, named, rows, words):
    assert cli("info", export(tmp_path / "f.txt", named, rows=rows)).refused("f.txt", words)


def test_a_walk_in_the_treadmills_axes_gives_its_true_moment(tmp_path):
    lab, named = synthetic_lab(noise=1e-4), {}
    turn = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])  # X is to the right, and Z backwards.
    markers = lab.trial.markers
    for name, positions in zip(markers.names, markers.positions.swapaxes(0, 1), strict=True):
        named |= columns(f"{name}.Pos", positions @ turn.T)
    for own in lab.trial.plates:
        loads = (own.wrench[::10].reshape(-1, 2, 3) @ turn.T).reshape(-1, 6)
        points = center_of_pressure(loads, np.zeros((len(loads), 3)), turn[1], 1000)[0]
        named |= plate(f"FP{own.name}", loads, points)
    path = export(tmp_path / "mocap.txt", named, len(markers.time))
    static = {}
    for name, position in zip(
        lab.static.markers.names, lab.static.markers.positions[0], strict=True
    ):
        static |= columns(f"{name}.Pos", turn @ position)
    options = {"mass": 70, "height": 1.75, "sex": "male", "sharing": "measured"}
    result = natgait.run(path, static=export(tmp_path / "static.txt", static), **options)
    assert result.forces["ankle_angle_r_moment"].min() == pytest.approx(-129, rel=0.03)
    assert result.forces.index[0] == 5000


def test_a_laboratorys_export():
    plates = natgait.read_recording(public("../faults/captures/dflow-text/forces.txt")).plates
    assert list(plates) == ["1", "2"] and 1 / np.diff(plates["2"].index).mean() == pytest.approx(
        600
    )
    first = plates["2"].iloc[0].to_numpy()
    assert np.allclose(first[[1, 3, 5]], (751.777039, 0.085785, -0.155051), atol=1e-5)
