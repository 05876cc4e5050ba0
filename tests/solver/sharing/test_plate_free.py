from dataclasses import replace

import ezc3d
import numpy as np
import pytest

import natgait
from natgait.core.options import WITHOUT_PLATES
from natgait.core.records import State
from natgait.models.feet import find_feet
from natgait.results.plate_errors import pressure_centers
from natgait.solver.dynamics.inverse import solve
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import detect_stances, floor_heights
from natgait.solver.gait.force_prior import prior_forces
from natgait.solver.sharing.kinematic import kinematic_sharing
from natgait.solver.sharing.transitions import transition_sharing
from tests.support import real
from tests.support.data import public
from tests.support.labs import run_trial
from tests.support.walks import START, TIME, true_loads, walk, write_walk


def gait(change=lambda state: state, slower=1.0):
    model, (values, speeds, changes) = walk().model, walk().state(TIME + START)
    state = change(State(values, speeds / slower, changes / slower**2))
    return Gait(TIME * slower, solve(model, state, {}), find_feet(model))


def on_treadmill(state):
    belt = np.eye(57)[3] * 1.3 / 1.1
    return State(state.values - np.outer(TIME, belt), state.speeds - belt, state.accelerations)


def upstairs(state):
    return state._replace(values=state.values + np.eye(57)[4] * 0.7)


@pytest.mark.parametrize(
    "options", [{}, {"slower": 3.0}, {"change": on_treadmill}, {"change": upstairs}]
)
def test_stances_are_found_at_any_speed_on_any_floor(options):
    own, true = gait(**options), true_loads()[:, :, 1] > 20
    found = detect_stances(own)
    for foot in range(2):
        edges = [np.flatnonzero(np.diff(each[foot])) for each in (found, true)]
        assert edges[0] == pytest.approx(edges[1], abs=3)
    assert np.median(floor_heights(own, found)) == pytest.approx(
        0.7 * (upstairs in options.values()), abs=0.02
    )


def test_standing_still_is_shared_by_the_lever_rule():
    def leaning(state):
        values = np.zeros_like(state.values)
        values[:, [4, walk().model.coordinate_names.index("lumbar_bending")]] = 1.06, 0.15
        return State(values, 0 * values, 0 * values)

    own = gait(leaning)
    assert detect_stances(own).all()
    loads, hip = (
        kinematic_sharing(own, detect_stances(own)),
        own.dynamics.poses[0, own.feet[0].body, 2, 3],
    )
    assert loads[0, :, 1] / own.weight == pytest.approx(
        0.5 + own.mass_center[0, 2] / (2 * hip), abs=0.01
    )


def test_kinematic_loads_add_up_push_only_and_stay_in_sole_and_cone():
    own = gait()
    standing = detect_stances(own)
    loads, both = kinematic_sharing(own, standing), standing.all(axis=0)
    assert loads.sum(axis=0) == pytest.approx(own.required_wrench, abs=1e-9)
    assert (np.hypot(loads[..., 0], loads[..., 2]) <= 0.8 * loads[..., 1] + 1e-9).all()
    for foot, center, load in zip(own.feet, pressure_centers(own, loads), loads, strict=True):
        assert (
            foot.distance(own.dynamics.poses, own.up, center)[both & (load[:, 1] > 50)].max()
            < 0.005
        )
    assert np.sqrt(np.mean((loads - true_loads())[..., 1] ** 2)) < 0.03 * own.weight


def test_the_laws_in_time_are_the_papers():
    own, standing = gait(), true_loads()[:, :, 1] > 0
    rows = np.flatnonzero(standing.all(axis=0) & (TIME < 0.5))
    x, before = np.arange(1, len(rows) + 1) / (len(rows) + 1), own.required_wrench[rows[0] - 1]
    linear, sta = (transition_sharing(own, standing, law)[0][1, rows] for law in ("linear", "sta"))
    assert linear[:, :3] == pytest.approx((1 - x)[:, None] * own.required_wrench[rows, :3])
    assert sta[:, 1] == pytest.approx(before[1] * np.exp(-8 * x**3))
    shape = 1.5596 * np.exp(-((2 * x - 2 / 3) ** 2)) - 0.2636 * x
    assert sta[:, 0] == pytest.approx(before[0] * shape, rel=0.02, abs=0.5)


@pytest.mark.parametrize("method", WITHOUT_PLATES)
def test_no_method_reads_the_plates(method, tmp_path):
    def cut_short(table):
        return replace(table, values=table.values * 0.9).rows(slice(0, 200))

    files = write_walk(tmp_path, data=cut_short)
    blind = natgait.inverse_dynamics(files.model, files.motion, lowpass=0, sharing=method)
    seeing = files.analyse(sharing=method)
    assert blind.loads.equals(seeing.loads) and blind.forces.equals(seeing.forces)
    assert all(blind.summary[key] == seeing.summary[key] for key in ("events", "phases"))
    assert seeing.summary["plate_errors"]["stance"]["rrmse"]["vertical"] < 12
    assert all(p["consistent"] for p in blind.summary["phases"]) == (
        method not in ("unilateral", "three-point")
    )


@pytest.mark.parametrize("method", WITHOUT_PLATES)
def test_run_gives_the_same_with_its_analog_channels_scrambled(method):
    path, random = public("walks/hc036a/straight.c3d"), np.random.default_rng(0)
    sound, scrambled = ezc3d.c3d(str(path)), ezc3d.c3d(str(path))
    analogs = scrambled["data"]["analogs"]
    analogs[:] = 1.3 * np.roll(analogs, random.integers(100, 400), axis=2)
    one, other = (
        natgait.run(trial, static=path.with_name("static.c3d"), sharing=method)
        for trial in (sound, scrambled)
    )
    assert not one.plates.equals(other.plates)
    assert all(getattr(one, x).equals(getattr(other, x)) for x in ("motion", "loads", "forces"))


@pytest.mark.parametrize("name", ["no-static/NP1009", "opencap-lab/walking1", "helen-hayes"])
def test_the_estimate_is_near_the_plates_of_laboratories_that_it_never_saw(name):
    public()
    summary = run_trial(name, sharing="estimate").summary
    errors = summary["plate_errors"]["stance"]
    assert errors["rrmse"]["vertical"] < 7.5 and errors["rrmse"]["fore_aft"] < 7.5
    assert errors["push_off"] == pytest.approx(1, abs=0.15)
    assert max(summary["residual"].values()) < 1e-5


def test_the_estimate_flies_without_residual_and_its_prior_gives_way_to_a_run():
    result = real.trials()["rajagopal-run"](sharing="estimate")
    assert any(phase["support"] == "flight" for phase in result.summary["phases"])
    assert max(result.summary["residual"].values()) < 1e-5
    running = result._record.gait
    standing = detect_stances(running)
    assert not prior_forces(running, standing, kinematic_sharing(running, standing))[1].any()


def test_kinematic_leaves_no_residual_and_opensim_agrees(tmp_path):
    files = write_walk(tmp_path)
    result = natgait.inverse_dynamics(
        files.model, files.motion, sharing="kinematic", output=tmp_path / "r"
    )
    assert np.abs(result.forces.iloc[:, :6]).max(axis=None) < 1e-8
    assert natgait.validate(tmp_path / "r").passed


def test_estimate_is_the_default_without_plates_and_opensim_agrees(tmp_path):
    files = write_walk(tmp_path)
    result = natgait.inverse_dynamics(files.model, files.motion, output=tmp_path / "r")
    assert result.summary["settings"]["sharing"] == "estimate"
    assert np.abs(result.forces.iloc[:, :6]).max(axis=None) < 1e-5
    assert natgait.validate(tmp_path / "r").passed


@pytest.mark.parametrize("name", [*real.WALKS, "gait2354-walk", "rajagopal-walk"])
def test_real_walks_have_every_event_and_no_other(name):
    summary = real.trials()[name](sharing="kinematic").summary
    delays = [event["delay"] for event in summary["event_errors"]]
    assert None not in delays and np.abs(delays).max() < 0.06
    steps = [(event["foot"], event["kind"]) for event in summary["events"]]
    assert all(len(set(steps[i : i + 4])) == 4 for i in range(len(steps) - 3))
    assert summary["plate_errors"]["stance"]["rrmse"]["vertical"] < 11


def test_the_unilateral_method_on_its_own_model():
    result = real.run("hc038a/straight", model="sagittal", sharing="unilateral")
    errors = result.summary["plate_errors"]["stance"]["rrmse"]
    assert errors["vertical"] < 10 and errors["fore_aft"] < 16
    assert not result.loads.filter(like="_vz").to_numpy().any()


def test_a_drop_jump_has_its_box_and_its_flights():
    phases = real.trials()["addbiomechanics/DJ1"](sharing="kinematic").summary["phases"]
    assert [len(phase["on_floor"]) for phase in phases] == [2, 0, 2, 0, 2]
