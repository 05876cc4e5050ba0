"""Reading files into Python, editing them, and writing or analysing the objects."""

import runpy
import sys

import ezc3d
import numpy as np
import pandas as pd
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.validation.synthetic_lab import synthetic_lab
from tests.released import record
from tests.support.data import ROOT, public
from tests.support.walks import true_forces, write_walk


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("lab"), synthetic_lab(steps=range(3))
    (folder / "walk.c3d").write_bytes(c3d_bytes(made.trial))
    (folder / "static.c3d").write_bytes(c3d_bytes(made.static))
    return folder


def test_a_recording_holds_what_ezc3d_reads():
    path = public("walks/hc002d/straight.c3d")
    ours, theirs = natgait.read_recording(path), ezc3d.c3d(str(path), extract_forceplat_data=True)
    index = theirs["parameters"]["POINT"]["LABELS"]["value"].index("RHEE")
    heel = theirs["data"]["points"][:3, index].T / 1000
    assert np.allclose(ours.markers["RHEE"], heel, equal_nan=True)
    for plate, other in zip(ours.plates.values(), theirs["data"]["platform"], strict=True):
        firm = other["force"][2] > 100
        assert np.allclose(plate.iloc[:, :3], other["force"].T, atol=1e-3)
        assert np.allclose(
            plate.iloc[firm, 3:6], other["center_of_pressure"].T[firm] / 1e3, atol=1e-5
        )
    assert len(ours.events) == 12 and ours.units["point_x"] == ours.units["markers"] == "m"


def test_edits_reach_the_file(lab, tmp_path):
    trial = natgait.read_recording(lab / "walk.c3d")
    name, force = trial.markers.columns[0][0], trial.plates["2"]["force_z"].max()
    trial.markers = trial.markers.rename(columns={name: "Łokieć"}, level="marker")
    trial.plates["2"][["force_x", "force_y", "force_z"]] *= 2
    trial.analogs = pd.DataFrame({"emg": 0.5}, index=trial.plates["1"].index)
    trial.analog_units["emg"], trial.subject["mass"] = "mV", 81.0
    trial.events.loc[len(trial.events)] = [0.5, "Beep", "General"]
    trial.save(tmp_path / "new.c3d")
    again = natgait.read_recording(tmp_path / "new.c3d")
    assert np.allclose(again.markers["Łokieć"], trial.markers["Łokieć"], atol=1e-6)
    assert again.plates["2"]["force_z"].max() == pytest.approx(2 * force)
    assert (again.units["emg"], again.subject["mass"]) == ("mV", 81)
    assert "Beep" in set(again.events["label"]) and (again.analogs["emg"] == 0.5).all()
    assert (
        "Łokieć" in ezc3d.c3d(str(tmp_path / "new.c3d"))["parameters"]["POINT"]["LABELS"]["value"]
    )
    trial.save(tmp_path / "new.trc")
    assert np.allclose(natgait.read_recording(tmp_path / "new.trc").markers, trial.markers)
    trial.save(tmp_path / "new.mot")
    forces = natgait.read_table(tmp_path / "new.mot").data
    assert forces["ground_force_2_vz"].equals(trial.plates["2"]["force_z"])
    with pytest.raises(natgait.InputError, match="would be overwritten"):
        trial.save(lab / "walk.c3d")


def test_objects_give_the_result_of_their_files(lab):
    walk, static = lab / "walk.c3d", lab / "static.c3d"
    expected = natgait.run(walk, static=static, sharing="measured")
    for read in (natgait.read_recording, lambda path: ezc3d.c3d(str(path))):
        found = natgait.run(read(walk), static=read(static), sharing="measured")
        assert np.allclose(found.forces, expected.forces, atol=1e-4) and not found.summary["inputs"]
        motion = natgait.inverse_kinematics(expected.model, read(walk)).motion
        assert np.allclose(
            motion, natgait.inverse_kinematics(expected.model, walk).motion, atol=1e-6
        )


def test_an_edit_to_an_ezc3d_object_counts(lab):
    file = ezc3d.c3d(str(lab / "walk.c3d"))
    file["data"]["points"][0] += 100
    moved = natgait.read_recording(file).markers - natgait.read_recording(lab / "walk.c3d").markers
    assert np.allclose(moved.mean().groupby("axis").mean(), (0.1, 0, 0), atol=1e-6)


def test_inverse_dynamics_takes_tables_and_frames(tmp_path):
    files = write_walk(tmp_path)
    motion, forces = natgait.read_table(files.motion), natgait.read_table(files.data)
    assert motion.angles == "radians"
    for given in ((motion, files.loads), (motion.data, forces), (files.motion, files.data)):
        found = natgait.inverse_dynamics(files.model, *given, lowpass=0, sharing="measured")
        assert np.abs(found.forces.to_numpy() - true_forces())[5:-5, 6:].max() < 1.5


@pytest.mark.parametrize("time", ["", "NaN", "#DIV/0!"])
def test_a_first_row_that_lost_its_time_is_not_taken_for_units(tmp_path, time):
    (tmp_path / "t.csv").write_text(f"time,knee\n{time},5.5\n0.1,6\n0.2,7\n")
    with pytest.raises(natgait.InputError, match="line 2"):
        natgait.read_table(tmp_path / "t.csv")


def test_a_dash_is_no_unit(tmp_path):
    (tmp_path / "t.csv").write_text("time,share,knee\n-,1,deg\n0.1,0.5,6\n0.2,0.6,7\n")
    assert natgait.read_table(tmp_path / "t.csv").units == {"share": "1", "knee": "deg"}


def test_a_csv_keeps_its_text_and_its_units(tmp_path):
    text = 'trial;Time;knee;phase;speed\n;ms;deg;;m/s2\na;0;1,5;=stance;2\na;10;;"swing; late";3\n'
    (tmp_path / "in.csv").write_text(text)
    table = natgait.read_table(tmp_path / "in.csv")
    assert list(table.data.index) == [0, 0.01] and table.data["knee"].iloc[0] == 1.5
    assert (table.angles, table.units) == ("degrees", {"knee": "deg", "speed": "m/s2"})
    table.save(tmp_path / "out.csv")
    again = natgait.read_table(tmp_path / "out.csv")
    assert again.data.equals(table.data) and again.units == table.units
    assert list(again.data["phase"]) == ["=stance", "swing; late"]
    assert "'=stance" in (tmp_path / "out.csv").read_text()
    with pytest.warns(natgait.NatgaitWarning, match="cannot hold the text of trial, phase"):
        table.save(tmp_path / "out.mot")
    assert "inDegrees=yes" in (tmp_path / "out.mot").read_text()


def test_a_word_among_numbers_is_still_refused(tmp_path):
    (tmp_path / "in.csv").write_text("time,a,b\n0,1,x\n1,oops,y\n")
    with pytest.raises(natgait.InputError, match="line 3, column 'a'"):
        natgait.read_table(tmp_path / "in.csv")


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pd.DataFrame({"a": [1.0, 2.0]}), "needs its time"),
        (pd.DataFrame({"time": [1.0, 0.0], "a": [1.0, 2.0]}), "times rise"),
        (pd.DataFrame({"a": [1.0, 2.0]}, index=pd.to_timedelta([0, 1], "s")), "seconds"),
    ],
)
def test_a_frame_without_a_clock_is_refused(tmp_path, frame, words):
    with pytest.raises(natgait.InputError, match=words):
        natgait.TimeSeries(frame).save(tmp_path / "out.mot")


EXAMPLES = {
    "edit_markers": ("{lab}/walk.c3d new.c3d R_ACROMION RSHO", "RSHO: 0 missing"),
    "plate_peaks": ("{lab}/walk.c3d", "plate 3: "),
    "folder_to_opensim": ("{lab} out", "walk.c3d: 4 files, 3 plate contacts"),
    "gait_cycle_table": ("{lab}/walk.c3d {lab}/static.c3d curves.csv", "right ankle: 1.8"),
    "stiff_ankle": ("model.osim ik.mot loads.xml", "changes its moment by up to"),
    "added_mass": ("model.osim ik.mot loads.xml", "the knee's moment by up to"),
    "moment_arm_curves": ("muscles.osim ankle_angle_r arms.csv", "soleus_r: -"),
    "weakness_sweep": ("muscles.osim ik.mot loads.xml soleus_r", "At 25% of its strength"),
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_each_example_runs(path, lab, tmp_path, monkeypatch, capsys):
    arguments, words = EXAMPLES[path.stem]
    write_walk(tmp_path)
    record.add_muscles(tmp_path / "model.osim", tmp_path / "muscles.osim")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [path.name, *(x.format(lab=lab) for x in arguments.split())])
    runpy.run_path(str(path))
    assert words in capsys.readouterr().out
