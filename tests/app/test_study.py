"""`natgait study`, on synthetic walks whose strides, angles and loads are known."""

import csv
import io
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import natgait
from natgait.core.notes import Notes
from natgait.results.clinical import clinical_curves
from natgait.results.folder import read_result
from natgait.results.study.catalog import PROFILE_ANGLES
from natgait.results.study.models import ModelReader
from natgait.validation.synthetic import PERIOD, STRIDE
from tests.support.data import public
from tests.support.studies import PATTERN, copy_results, edit_summary, result_folders, shift_curves
from tests.support.walks import true_loads, walk, write_walk

KEYS = ["subject", "condition", "trial", "side", "cycle", "loads"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return result_folders(tmp_path_factory.mktemp("walks"))


@pytest.fixture
def lay(made, tmp_path):
    """Copy results to these paths in `lab`, from their kinds."""
    return lambda layout: copy_results(made, tmp_path / "lab", layout)


def study(lab, output=None, **options):
    return natgait.study(lab, output, **{"pattern": PATTERN, "reports": False} | options)


def codes(found):
    """Those of its warnings, but for the one that every synthetic walk has."""
    return [x["code"] for x in found.summary["diagnostics"] if x["code"] != "angles-not-clinical"]


def cohort_mean(found, name):
    means = found._record.means
    return next(iter(means.cohorts.values())).measures.mean[means.cycles.measure_names.index(name)]


def test_the_files_have_the_promised_columns_and_equal_the_frames(lay, cli, tmp_path):
    lab = lay({"ann/pre/1": "plates", "ann/post/1": "flexed", "bo/pre/1": "plates"})
    done = cli("study", lab, "-o", "out", "--pattern", PATTERN)
    assert done.status == 0 and "pre, post" in done.out
    found, out = study(lab), tmp_path / "out"
    for name in ("curves", "measures", "subjects"):
        stored = pd.read_csv(out / f"{name}.csv")
        pd.testing.assert_frame_equal(stored, getattr(found, name), check_dtype=False)
    assert list(found.curves)[:16] == [*KEYS, "percent", *PROFILE_ANGLES]
    assert list(found.measures)[:6] == KEYS and len(found.curves) == 101 * len(found.measures)
    assert len(found.subjects) == 6
    summary = json.loads((out / "summary.json").read_text())
    assert summary["format_version"] == 1 and summary["units"]["ankle_moment_peak"] == "N m/kg"
    assert (out / summary["pages"]["ann"]).is_file() and "subjects/bo.html" in str(summary)


def test_time_and_distance_are_those_of_the_generated_walk(made):
    measures = natgait.study(made["plates"]).measures
    leg = measures.leg_length.iloc[0]
    assert 0.8 < leg < 1.0
    expected = {
        "stride_time": PERIOD,
        "cadence": 120 / PERIOD,
        "stride_length": STRIDE,
        "step_length": STRIDE / 2,
        "speed": STRIDE / PERIOD,
        "speed_dimensionless": STRIDE / PERIOD / np.sqrt(9.81 * leg),
        "cadence_dimensionless": 2 / PERIOD / np.sqrt(9.81 / leg),
        "stride_length_dimensionless": STRIDE / leg,
    }
    for name, value in expected.items():
        assert measures[name].to_numpy() == pytest.approx(value, rel=0.02), name
    stance = 100 * np.mean(true_loads(np.linspace(0, PERIOD, 1000))[0][:, 1] > 20)
    assert measures.stance_percent.to_numpy() == pytest.approx(stance, abs=2)
    assert measures.double_support_percent.to_numpy() == pytest.approx(2 * stance - 100, abs=4)
    assert (measures.step_width > 0.03).all()


def test_a_treadmill_gives_the_same_strides(tmp_path):
    def on_belt(table):
        values = table.values.copy()
        values[:, table.labels.index("pelvis_tx")] -= table.time * STRIDE / PERIOD
        return replace(table, values=values)

    files = write_walk(tmp_path / "walk", motion=on_belt)
    natgait.inverse_dynamics(files.model, files.motion, sharing="sta", output=tmp_path / "belt")
    measures = natgait.study(tmp_path / "belt").measures
    assert measures.stride_length.to_numpy() == pytest.approx(STRIDE, rel=0.04)


def test_peaks_and_work_agree_with_the_results_own_tables(made):
    result = natgait.load_result(made["plates"])
    for row in natgait.study(made["plates"]).measures.itertuples():
        side, mass = row.side[0], result.model.mass
        moment = -result.forces[f"ankle_angle_{side}_moment"][row.start : row.end] / mass
        assert row.ankle_moment_peak == pytest.approx(moment.max(), rel=0.03)
        when = 100 * (moment.idxmax() - row.start) / (row.end - row.start)
        assert row.ankle_moment_peak_percent == pytest.approx(when, abs=1.5)
        power = result.joint_powers.filter(regex=f"^hip_{side}").iloc[:, 0][row.start : row.end]
        work = np.trapezoid(power.clip(lower=0), power.index) / mass
        assert row.hip_work_positive == pytest.approx(work, rel=0.02)


def test_a_subject_counts_once_however_many_trials_it_has(lay):
    found = study(lay({"ann/a/1": "flexed", **{f"bo/a/{n}": "plates" for n in range(3)}}))
    each = found.measures.groupby(["subject", "side"]).knee_flexion_peak.mean()
    assert each["ann"].mean() - each["bo"].mean() == pytest.approx(3, abs=0.2)
    assert cohort_mean(found, "knee_flexion_peak") == pytest.approx(each.mean())
    assert found.subjects.set_index(["subject", "side"]).trials["bo", "left"] == 3


def test_symmetry_is_the_right_sides_excess(lay):
    table = study(lay({"ann/a/1": "flexed"})).subjects.set_index("side")
    right, left = table.knee_flexion_range_mean[["right", "left"]]
    expected = 200 * (right - left) / (right + left)
    assert expected > 5 and table.knee_flexion_range_symmetry.to_numpy() == pytest.approx(expected)


def test_estimated_loads_are_kept_apart_unless_asked_for(lay):
    lab = lay({"ann/a/1": "plates", "ann/a/2": "estimated", "ann/b/1": "estimated"})
    found = study(lab)
    beside = found.measures.query("condition == 'a' and loads == 'estimated'")
    assert beside.ankle_moment_peak.isna().all() and beside.knee_flexion_peak.notna().all()
    assert found.curves.query("trial == 'ann/a/2'").hip_power.isna().all()
    assert found.summary["counts"]["cycles_estimated_left_out_of_kinetics"] == len(beside) > 0
    assert list(found.subjects.loads) == ["plates"] * 2 + ["estimated"] * 2
    assert found.subjects.ankle_moment_peak_mean.notna().all()
    kept = study(lab, keep_estimated=True).subjects
    assert list(kept.loads[:2]) == ["mixed"] * 2
    assert (kept.ankle_moment_peak_n[:2] > found.subjects.ankle_moment_peak_n[:2]).all()


def test_what_cannot_be_used_is_named_and_loses_nothing_else(lay, cli, tmp_path):
    names = ("good", "cut", "empty", "unusable", "spoilt", "mismatched")
    lab = lay({f"ann/a/{name}": "plates" for name in names} | {"stray": "plates"})
    (lab / "ann/a/cut/motion.mot").write_text("Coordinates\n")
    (lab / "ann/a/empty/summary.json").unlink()
    shutil.copy(lab / "ann/a/good/joint_powers.sto", lab / "ann/a/mismatched/joint_reactions.sto")
    edit_summary(lab / "ann/a/unusable", grade="unusable")
    edit_summary(lab / "ann/a/spoilt", grade="check", times=[[0.4, 0.45]], excludes_frames=True)
    pattern = "lab/" + PATTERN
    done = cli("study", lab, "nothing*", "-o", "out", "--pattern", pattern, "--no-reports")
    assert done.status == 0
    assert all(name in done.err for name in ("cut", "empty", "unusable", "stray", "nothing*"))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert {own["name"]: own["code"] for own in summary["left_out"]} == {
        "nothing*": "missing",
        "stray": "no-match",
        "ann/a/cut": "unreadable",
        "ann/a/empty": "unreadable",
        "ann/a/mismatched": "unreadable",
        "ann/a/unusable": "unusable",
        "ann/a/spoilt:right:1": "untrusted",
    }
    cycles = pd.read_csv(tmp_path / "out/measures.csv").trial.value_counts()
    assert dict(cycles) == {"ann/a/good": cycles.max(), "ann/a/spoilt": cycles.max() - 1}
    assert "ann/a/spoilt:right:1" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_cycle_that_runs_past_the_end_is_left_out(tmp_path):
    write_walk(tmp_path / "walk").analyse(sharing="measured", end=1.6, output=tmp_path / "short")
    found = natgait.study(tmp_path / "short")
    assert list(found.measures.side) == ["right"]
    assert found.left_out[["name", "code"]].to_numpy().tolist() == [["short:left:1", "incomplete"]]


def test_cycles_are_excluded_by_name_and_a_misspelt_name_is_told(lay):
    lab = lay({"ann/a/1": "plates", "ann/a/11": "plates", "bo/a/1": "plates"})
    found = study(lab, exclude=["ann/a/1:left:1", "bo/*", "ann/a/1:left:9", "*t:1"])
    assert list(found.left_out["name"]) == ["ann/a/1:left:1", "bo/a/1"]
    assert found.measures.query("trial == 'ann/a/1' and side == 'left' and cycle == 1").empty
    assert codes(found) == ["exclusion-unmatched"] * 2 and "ann/a/1:left:9" in found.warnings[0]


def test_names_stay_text(lay, tmp_path):
    names = ["007", "7", "NA", "=1+1", "1e3", "Łucja, 李", "1.10", "'NA", "co"]
    lab = lay({f"{name}/a/1": "plates" for name in names})
    assert set(study(lab, tmp_path / "out").subjects.subject) == set(names)
    for file in ("curves.csv", "measures.csv", "subjects.csv"):
        assert (tmp_path / "out" / file).read_bytes().startswith(b"\xef\xbb\xbf")
        read = set(pd.read_csv(tmp_path / "out" / file).subject)
        assert read == {"'007", "7", "'NA", "'=1+1", "'1e3", "Łucja, 李", "'1.10", "''NA", "co"}
    again = study(lab / "7", reference=tmp_path / "out")._record.reference
    assert {key.subject for key in again.cycles.keys} == set(names)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--pattern", "{subject}/turn/*"], ["{subject}/turn/*", "no result matches"]),
        (["--pattern", "{person}/*"], ["{person}", "{subject}"]),
        (["--exclude", "*"], ["no gait cycle is left"]),
        (["--reference", "lab"], ["not a study"]),
        (["--reference-condition", "a"], ["needs a --reference"]),
        (["--pattern", PATTERN, "--compare", "a", "c"], ["two of the conditions (a)"]),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(lay, cli, tmp_path, arguments, words):
    assert cli("study", lay({"ann/a/1": "plates"}), "-o", "out", *arguments).refused(*words)
    assert [path.name for path in tmp_path.iterdir()] == ["lab"]


def test_only_an_earlier_study_is_replaced_and_its_stale_reports_go(lay, tmp_path, monkeypatch):
    lab, out = lay({"ann/a/1": "plates", "bo/a/1": "plates"}), tmp_path / "lab/out"
    with pytest.raises(natgait.InputError, match="other work"):
        study(lab, lab / "ann/a/1")
    study(lab, out, reports=True)
    (out / "subjects/notes.html").write_text("mine")
    before = (out / "curves.csv").read_bytes()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):

        def interrupt(*arguments):
            raise KeyboardInterrupt

        patch.setattr("natgait._workflows.study.clinical_page", interrupt)
        study(lab, out, reports=True, exclude="bo/*")
    assert (out / "curves.csv").read_bytes() == before and (out / "subjects/bo.html").exists()
    assert codes(study(lab, out, reports=True, exclude="bo/*")) == []
    assert sorted(path.name for path in (out / "subjects").iterdir()) == ["ann.html", "notes.html"]


def test_a_pelvis_without_markers_is_remarked_on_every_page(made, tmp_path):
    pages = natgait.study(made["plates"], tmp_path).summary["pages"].values()
    for name in ("report.html", *pages):
        assert "in plates, no markers show" in (tmp_path / name).read_text("utf-8")
    assert "reference-not-clinical" in codes(natgait.study(made["plates"], reference=tmp_path))


def test_two_people_under_one_name_are_noticed(lay, tmp_path):
    lab = lay({"all/1": "plates"})
    files = write_walk(tmp_path / "walk")
    heavy = 1.3 * walk().model.mass
    natgait.inverse_dynamics(
        files.model, files.motion, mass=heavy, sharing="sta", output=lab / "all/2"
    )
    assert "averaged as one person's" in natgait.study(lab).warnings[0]


def test_the_profile_score_is_the_shift_that_the_reference_was_given(lay, tmp_path):
    lab = lay({"ann/a/1": "plates"})
    study(lab, tmp_path / "controls")
    own = study(lab, reference=tmp_path / "controls").measures
    shift_curves(tmp_path / "controls", knee_flexion=30)
    found = study(lab, reference=tmp_path / "controls")
    assert found.measures.gvs_knee_flexion.to_numpy() == pytest.approx(30, abs=0.3)
    assert own.gps.max() < 0.5 and found.measures.gps.to_numpy() == pytest.approx(10, abs=0.1)
    assert "gdi" not in found.measures


def test_a_reference_opens_as_a_spreadsheet_saves_it_and_not_when_cut_short(lay, tmp_path):
    lab, controls = lay({"ann/a/1": "plates", "ann/b/1": "flexed"}), tmp_path / "controls"
    study(lab, controls)
    pooled = study(lab, reference=controls)
    assert "reference-pooled" in codes(pooled)
    chosen = study(lab, reference=controls, reference_condition="a").measures
    assert chosen.query("condition == 'a'").gps.max() < pooled.measures.gps.min()
    path = controls / "curves.csv"
    whole = path.read_text()
    rows = [[cell.replace(".", ",") for cell in row] for row in csv.reader(whole.splitlines())]
    path.write_bytes("".join(";".join(row) + "\r\n" for row in rows).encode("utf-16"))
    assert study(lab, reference=controls).measures.equals(pooled.measures)
    edited = pd.read_csv(io.StringIO(whole)).assign(note="checked", group="")
    path.write_text(edited.to_csv(index=False) + "," * len(edited.columns) + "\n")
    assert study(lab, reference=controls).measures.equals(pooled.measures)
    for cut in (whole[:-100], whole[: whole.rindex("\n", 0, -1) + 1], whole[: whole.index("\n")]):
        path.write_text(cut)
        with pytest.raises(natgait.InputError, match=r"curves\.csv.*cut short"):
            study(lab, reference=controls)


def test_emg_goes_with_the_cycles_of_its_own_side(made):
    curves = natgait.study(made["flexed"]).curves
    assert [name for name in curves if "emg" in name] == ["emg_soleus", "emg_emg7"]
    assert dict(curves.groupby("side").emg_soleus.mean()) == {"right": 0.25, "left": 0.75}
    assert (curves.emg_emg7 == 0.5).all()


def test_a_brief_reading_gives_the_same_curves(tmp_path):
    natgait.demo(tmp_path / "demo")
    whole, brief = (
        read_result(tmp_path / "demo", Notes(), own) for own in (None, ModelReader().read)
    )
    for side, table in clinical_curves(whole).items():
        np.testing.assert_array_equal(table.values, clinical_curves(brief)[side].values)


def test_a_model_is_read_again_unless_only_its_pose_differs(lay):
    lab = lay({f"ann/a/{number}": "plates" for number in range(3)})
    paths, reader = sorted(lab.rglob("model.osim")), ModelReader()
    text = paths[0].read_text()
    paths[1].write_text(re.sub("(?<=<default_value>)[^<]*", "0.3", text))
    paths[2].write_text(text.replace("<mass>", "<mass>1", 1))
    first, posed, heavier = map(reader.read, paths)
    assert posed is first and heavier.mass > first.mass
    alone, after_another = study(lab / "ann/a/1").measures, study(lab, exclude="2").measures
    after_another = after_another.query("trial == '1'")
    assert np.allclose(
        *(own.select_dtypes("number") for own in (alone, after_another)), equal_nan=True
    )
    for path in paths[:2]:
        path.write_text(path.read_text().replace("<locked>false", "<locked>true", 8))
    assert reader.read(paths[0]) is not reader.read(paths[1])


def test_results_of_every_release_can_join(tmp_path):
    for archive in (Path(__file__).parents[1] / "released").glob("*.zip"):
        shutil.unpack_archive(archive, tmp_path / archive.stem)
    found = natgait.study(tmp_path, pattern="{subject}/result")
    assert set(found.measures.subject) == {"1fc55ee", "da377de"}
    assert found.measures.knee_flexion_peak.between(40, 80).all()
    assert set(found.left_out.code) <= {"no-match", "incomplete"}


def test_processes_give_the_same_tables(lay):
    lab = lay({"ann/a/1": "plates", "bo/a/1": "flexed"})
    assert study(lab, jobs=2).measures.equals(study(lab).measures)


def test_a_batch_ends_with_its_study_and_keeps_its_labels(cli, tmp_path):
    for name in ("s1", "s2"):
        write_walk(tmp_path / name)
    trial = '[[trials]]\nname = "{0}/{1}"\nmotion = "{0}/ik.mot"\nmodel = "{0}/model.osim"\n'
    trial += 'loads = "{0}/loads.xml"\nsharing = "measured"\n'
    text = trial.format("s1", "slow") + trial.format("s2", "fast") + 'subject_id = "bo"\n'
    text += trial.format("absent", "slow")
    settings = '[study]\npattern = "{subject}/{condition}"\nexclude = ["s1/slow:left:1"]\n'
    toml = tmp_path / "STUDY.toml"
    toml.write_text(text + '[subjects."*"]\ngroup = "controls"\n' + settings)
    assert cli("batch", toml, "-o", "out", "--jobs", 1, "--no-reports").status == 1
    table = pd.read_csv(tmp_path / "out/study/subjects.csv")
    labels = table[["subject", "condition", "group"]].drop_duplicates().to_numpy().tolist()
    assert labels == [["s1", "slow", "controls"], ["bo", "fast", "controls"]]
    again = natgait.study(tmp_path / "out")
    assert list(again.subjects.subject) == list(table.subject)
    left_out = again.left_out[["code", "subject"]].to_numpy().tolist()
    assert left_out == [["failed", "absent"], ["excluded", "s1"]]
    shutil.copytree(tmp_path / "out/s1", tmp_path / "other/s1")
    both = natgait.study([tmp_path / "out", tmp_path / "other"]).left_out
    assert list(both.query("code == 'excluded'")["name"]) == ["out/s1/slow:left:1"]
    page = natgait.report(tmp_path / "other/s1", tmp_path / "one.html", clinical=True)
    assert "<h1>Gait report: s1</h1>" in page.read_text("utf-8")
    assert all("group" not in own for own in natgait.batch(toml, dry_run=True).plan.values())
    assert cli("batch", toml, "--dry-run", "--pattern", "{subject}/x").refused("no trial matches")
    toml.write_text(text + "[study]\nexclude = [1]\n")
    assert cli("batch", toml, "--dry-run").refused("exclude", "wrong type")


@pytest.mark.parametrize("place", ["walk/muscles", "forces"])
def test_muscle_and_contact_peaks_are_those_of_the_analysis_inside_or_beside(tmp_path, place):
    trial = public("trials/gait2354-walk")
    files = (trial / name for name in ("model.osim", "ik.mot", "external_loads.xml"))
    natgait.inverse_dynamics(*files, sharing="measured", output=tmp_path / "walk")
    found = natgait.muscle_forces(tmp_path / "walk", output=tmp_path / place)
    rows = natgait.study(tmp_path).measures.query("loads == 'plates'")
    assert len(rows)
    for row in rows.itertuples():
        side, weight = row.side[0], found.summary["weight"]
        soleus = found.forces[f"soleus_{side}"][row.start : row.end]
        hip = found.joint_contact.filter(regex=f"^hip_{side}_f")[row.start : row.end]
        assert row.muscle_soleus_peak == pytest.approx(soleus.max() / weight, rel=1e-3)
        assert row.hip_contact_peak == pytest.approx(
            np.linalg.norm(hip, axis=1).max() / weight, rel=1e-3
        )
    (tmp_path / place / "joint_contact.sto").write_text("cut")
    spoilt = natgait.study(tmp_path)
    assert "muscles" in set(spoilt.left_out.code) and len(spoilt.measures) >= len(rows)
