"""A number says whether its load was measured, and the two kinds are never averaged together."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import natgait
from natgait._report.overview import overview
from natgait._report.strides import coordinate_charts
from natgait.results.peaks import peak_moments
from natgait.solver.gait.strides import FootEvent, single_strikes
from tests.released.record import add_muscles
from tests.support.data import public
from tests.support.labs import run_trial
from tests.support.real import trials
from tests.support.walks import true_loads, write_walk

TIME = np.arange(361) / 100
ANKLE = "ankle_angle moment (N m/kg)"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A walk whose right foot misses the plates from 1.4 to 2.1 s, in its second stance."""
    plates = true_loads(TIME)
    plates[0, (TIME > 1.2) & (TIME < 2.3)] = 0.0
    return write_walk(tmp_path_factory.mktemp("origin") / "walk", plates=plates, time=TIME)


@pytest.fixture(scope="module")
def result(files):
    return files.analyse(output=files.folder.parent / "result")


def test_each_frame_has_the_origin_of_its_load(result):
    origin, true = result.load_origin, true_loads(TIME)[:, :, 1]
    hidden = (TIME > 1.2) & (TIME < 2.3)
    assert set(origin["right"][(true[0] > 100) & hidden]) == {"estimated"}
    assert set(origin["right"][(true[0] > 100) & ~hidden]) == {"measured"}
    assert set(origin["left"][true[1] > 100]) == {"measured"}
    assert (origin["left"][true[1] == 0] == "absent").mean() > 0.95


def test_the_folder_says_it_too_and_reads_back(result, files):
    folder = files.folder.parent / "result"
    stored = pd.read_csv(folder / "load_origin.csv", index_col="time")
    assert np.array_equal(stored, result.load_origin)
    assert natgait.load_result(folder).load_origin.equals(result.load_origin)
    header = (folder / "inverse_dynamics.sto").read_text().partition("endheader")[0]
    assert re.search(r"right foot is estimated at 1\.[34]\d-2\.[01]\d s", header)
    table = pd.read_csv(folder / "gait_cycles.csv").query("side == 'right' and percent == 45")
    assert list(table["loads"]) == ["plates", "estimated"]
    assert list(table[ANKLE].isna()) == [False, True]
    assert np.allclose(table["end"] - table["start"], 1.1, atol=0.04)
    assert np.allclose((table["toe_off"] - table["start"]) / 1.1, 0.6, atol=0.05)


def test_an_estimated_cycle_keeps_its_angles_and_its_moments_only_if_asked(result, files):
    kept = files.analyse(keep_estimated=True)
    assert result.cycles.loc[("right", 2), "loads"] == "estimated"
    cycle = result.gait_cycles.loc["right", 2]
    assert cycle.filter(regex="moment|power").isna().all().all()
    assert cycle.filter(like="(deg)").notna().all().all()
    assert kept.gait_cycles.loc["right", 2].notna().all().all()
    for own, names in ((result, []), (kept, ["right, estimated"])):
        chart = next(c for c in coordinate_charts(own._record) if c.title == "ankle_angle moment")
        assert [curve.name for curve in chart.curves if curve.estimated] == names
        assert np.allclose(chart.curves[0].y, result.gait_cycles.loc["right", 1][ANKLE])


def test_an_estimate_never_becomes_the_peak_of_a_leg_that_has_a_measured_stance(result):
    record = result._record
    forces, estimated = (
        record.joints.forces,
        (result.load_origin["right"] == "estimated").to_numpy(),
    )
    doubled = replace(forces, values=forces.values * (1 + estimated[:, None]))
    spoilt = replace(record, joints=replace(record.joints, forces=doubled))
    assert peak_moments(spoilt)["right"].moments == peak_moments(record)["right"].moments


def peaks_text(result):
    return {
        text[:4]: text for _, text in overview(result._record) if text[:5] in ("right", "left:")
    }


def test_a_printed_peak_says_what_it_rests_on(files):
    beside = {"start": 1.25, "end": 2.28}
    assert peaks_text(files.analyse(**beside))["righ"].endswith("(estimated loads)")
    unloaded = files.analyse(**beside, sharing="measured")
    assert "none, as no stance" in peaks_text(unloaded)["righ"]
    cut = files.analyse(start=0.2, end=0.5, sharing="measured")
    assert peaks_text(cut)["righ"].endswith("(part of a stance only)")


def test_a_trial_without_measured_cycles_keeps_its_estimates_and_is_not_good(files):
    found = natgait.inverse_dynamics(files.model, files.motion, sharing="kinematic")
    assert set(found.cycles["loads"]) == {"estimated"} and found.gait_cycles[ANKLE].notna().any()
    assert found.verdict == "check" and "loads-estimated" in set(found.diagnostics["code"])


def test_nothing_outside_the_time_range_is_reported(files):
    whole, early = (files.analyse(sharing="measured", end=end) for end in (None, 1.0))
    assert "stance-unmeasured" in set(whole.diagnostics["code"])
    assert early.warnings == [] and early.verdict == "good"
    cut = files.analyse(sharing="measured", end=1.7).diagnostics.set_index("code")
    assert cut.loc["stance-unmeasured", "times"][-1][1] == pytest.approx(1.7)
    assert cut.loc["stance-unmeasured", "side"] == "right"


def test_muscle_results_carry_the_origin(files, tmp_path):
    add_muscles(files.model, tmp_path / "muscles.osim")
    arguments = tmp_path / "muscles.osim", files.motion, files.loads
    found = natgait.inverse_dynamics(*arguments, lowpass=0, start=1.25, end=2.28)
    natgait.muscle_forces(found, output=tmp_path / "m")
    summary = json.loads((tmp_path / "m/summary.json").read_text())
    loads = {peak["side"]: peak["loads"] for peak in summary["contact_peaks"]}
    assert loads == {"right": "estimated", "left": "plates"}
    assert summary["verdict"]["grade"] == "check"  # Four muscles are too few for a leg.
    assert "right foot is estimated" in (tmp_path / "m/joint_contact.sto").read_text()


def test_a_landing_on_both_feet_begins_no_step():
    times = {0.2: "right", 0.23: "left", 1.0: "left", 1.5: "right"}
    strikes = [FootEvent(time, foot, "strike", "plate") for time, foot in times.items()]
    assert single_strikes(strikes) == strikes[2:]


def test_a_jump_and_a_squat_have_no_cadence_and_no_cycles():
    public()
    jump = trials()["addbiomechanics/DJ1"](lowpass=None)
    assert jump.summary["settings"]["lowpass"] == 15
    for found in (jump, run_trial("opencap-lab/squats1", end=4.0)):
        assert "gait" not in found.summary and found.gait_cycles.empty


def test_a_plate_that_both_feet_share_measures_neither():
    public()
    found = run_trial("crossover", end=4.5)
    (start, end), *_ = found.diagnostics.set_index("code").loc["plate-shared", "times"]
    assert set(found.load_origin.loc[start:end].to_numpy().ravel()) - {"absent"} == {"estimated"}
    assert set(found.cycles["loads"]) == {"plates", "estimated"}
