"""The plates are judged against the motion, and the fault that explains them is named first."""

import re

import numpy as np
import pytest

import natgait
from natgait.core.geometry import wrench_about
from natgait.solver.fit import change
from natgait.subject.scaling import with_mass
from tests.support.data import public
from tests.support.labs import run_trial
from tests.support.plate_faults import PlateFault, lab_axes, turned
from tests.support.sound_trials import opened, without_trunk
from tests.support.walks import TIME, changed, true_forces, true_loads, walk, write_walk

pytestmark = pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
CHILD = "children/hc038a/straight"


def causes(result):
    return [
        found
        for found in result.summary["diagnostics"]
        if found["is_cause"] and found["grade"] != "note"
    ]


def only_cause(result, code):
    """The message of the one cause, which must be listed first and have this code."""
    assert [found["code"] for found in causes(result)] == [code], result.warnings
    assert result.summary["diagnostics"][0]["code"] == code and result.verdict != "good"
    return causes(result)[0]["message"]


def number(pattern, message):
    return float(re.search(pattern, message)[1])


def fault(name):
    return public().parent / "faults" / "captures" / name


def test_a_fault_is_mended_only_where_the_plates_may_be_changed(tmp_path):
    for name, spoil, code in (
        ("feet", {"plates": true_loads()[::-1]}, "feet-swapped"),
        (
            "signs",
            {"data": lambda t: changed("_vx", np.negative)(changed("_vz", np.negative)(t))},
            "plate-channel-reversed",
        ),
    ):
        files = write_walk(tmp_path / name, **spoil)
        mended, kept = files.analyse(), files.analyse(sharing="measured")
        assert "so they have been" in only_cause(mended, code) and mended.verdict == "check"
        assert np.abs(mended.forces.to_numpy() - true_forces())[3:-3].max() < 0.3
        assert "have been" not in only_cause(kept, code) and kept.verdict == "unusable"
        assert np.abs(kept.forces.to_numpy() - true_forces()).max() > 100


@pytest.mark.parametrize("sharing", ["fit", "measured", "cfp"])
def test_every_method_that_reads_the_plates_checks_them(tmp_path, sharing):
    result = write_walk(tmp_path, data=changed("_vx", lambda x: x / 2)).analyse(sharing=sharing)
    assert number(
        r"fore-aft force of every plate reads (\d+)%", only_cause(result, "plate-gain")
    ) == pytest.approx(50, abs=5)


def test_a_fault_outside_the_time_range_is_not_reported(tmp_path):
    plates = true_loads()
    plates[0, TIME > 1.2] = wrench_about(plates[0, TIME > 1.2], np.array([-0.07, 0, 0]))
    files = write_walk(tmp_path, plates=plates)
    assert "under the right foot at 1.4" in only_cause(
        files.analyse(sharing="measured"), "plate-offset"
    )
    assert not causes(files.analyse(sharing="measured", end=1.2))


def test_a_wrong_mass_is_no_fault_of_the_plates(tmp_path):
    result = write_walk(tmp_path, model=with_mass(walk().model, 140)).analyse(sharing="measured")
    assert "the plates carry 70.0 kg" in only_cause(result, "mass-mismatch")
    assert "--mass" not in causes(result)[0]["advice"]  # `id` has no such flag.


def test_plates_that_hold_only_an_instant_are_not_called_checked(tmp_path):
    time = np.arange(24, 43) / 100
    plates = true_loads(time) * np.array([1, 0])[:, None, None]
    result = write_walk(tmp_path, plates=plates, time=time).analyse(sharing="measured")
    assert "plates-unchecked" in [found["code"] for found in result.summary["diagnostics"]]


@pytest.mark.parametrize(
    ("limit", "value", "code"),
    [
        ("_MOVE", 1e-5, "fit-moves-body"),
        ("_TURN", 1e-5, "fit-changes-angle"),
        ("_PEAK", 1e-4, "fit-changes-peak"),
    ],
)
def test_what_the_fit_changes_is_judged(tmp_path, monkeypatch, limit, value, code):
    files = write_walk(tmp_path, plates=wrench_about(true_loads(), np.array([0.015, 0, 0])))
    assert files.analyse().verdict == "good"
    monkeypatch.setattr(change, limit, value)
    result = files.analyse()
    assert result.verdict == "check" and code in list(result.diagnostics["code"])


@pytest.mark.parametrize(
    ("folder", "code", "words"),
    [
        ("lower-body-dead-channel", "plate-channel-dead", "the fore-aft force of"),
        ("lower-body-plate-offset", "plate-offset", "cm ahead of"),
    ],
)
def test_a_fault_is_named_with_legs_alone(folder, code, words):
    static = fault(folder) / "static.c3d"
    result = natgait.run(fault(folder) / "walk.c3d", static=static)
    assert words in only_cause(result, code) and result.verdict == "unusable"
    assert not causes(natgait.run(fault(folder) / "clean.c3d", static=static))


def test_one_displaced_plate_is_named_by_its_number():
    result = natgait.run(
        fault("one-plate-offset/walk.c3d"), static=public("walks/hc038a/static.c3d")
    )
    message = only_cause(result, "plate-offset")
    assert re.search(r"plate \d has", message)
    assert number(r"lies (\S+) cm ahead", message) == pytest.approx(5, abs=1.5)


def test_a_halved_fore_aft_force_is_named():
    result = natgait.run(
        fault("fore-aft-half-gain/walk.c3d"), static=public("walks/hc038a/static.c3d")
    )
    assert number(
        r"force of every plate reads (\d+)%", only_cause(result, "plate-gain")
    ) == pytest.approx(50, abs=8)


def test_reversed_level_forces_are_named():
    folder = fault("shear-forces-reversed")
    files = folder / "model.osim", folder / "ik.mot"
    clean, mended = (
        natgait.inverse_dynamics(*files, folder / x) for x in ("clean.mot", "reversed.mot")
    )
    assert "both horizontal forces" in only_cause(mended, "plate-channel-reversed")
    assert not causes(clean) and np.abs(mended.forces - clean.forces).max(axis=None) < 1
    table = natgait.read_table(folder / "clean.mot")
    table.data.loc[:, table.data.columns.str.endswith("vz")] *= -1
    result = natgait.inverse_dynamics(*files, table)
    assert "the sideways force" in only_cause(result, "plate-channel-reversed")


def test_plates_that_are_too_far_back_are_named_with_legs_alone():
    arguments = opened("lower-body-walk")
    axes = lab_axes(arguments["trial"])
    way = np.sign(np.nansum(arguments["trial"].markers["RASI"].diff() @ axes[0]))
    PlateFault(offset=(-0.05 * way, 0, 0)).apply(arguments["trial"], axes)
    message = only_cause(natgait.run(**arguments), "plate-offset")
    assert number(r"lies (\S+) cm behind", message) == pytest.approx(5, abs=2)


def test_a_plate_that_is_turned_round_is_named_though_no_foot_is_seen_on_it():
    arguments = opened(CHILD)
    assert without_trunk(arguments)
    turned(180).apply(arguments["trial"], lab_axes(arguments["trial"]), ["2"])
    assert "plate 2 is turned by 180 degrees" in only_cause(
        natgait.run(**arguments), "plate-turned"
    )


def test_a_mass_in_pounds_is_named_and_nothing_else():
    result = natgait.run(**opened(CHILD), mass=125)
    assert "this model's 125.0 kg" in only_cause(result, "mass-mismatch")
    assert result.verdict == "unusable" and "--sharing fit" not in " ".join(result.warnings)


def test_feet_that_do_not_step_are_not_held_to_a_walks_roll():
    public()
    assert not causes(run_trial("opencap-lab/squats1 generic"))
