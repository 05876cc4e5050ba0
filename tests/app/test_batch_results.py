"""A batch's output holds no stale or mixed results, and loses nothing that a user made."""

import csv
import html
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

import natgait
from natgait._batch import fingerprints, runner, trial
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.core.capture import Subject
from natgait.core.diagnostics import Grade
from natgait.validation.synthetic_lab import synthetic_lab

HEAD = 'format = "natgait study"\nformat_version = 1\n'
QUICK = '[defaults]\nmodel = "sagittal"\nsharing = "measured"\n'


@pytest.fixture(scope="module")
def made():
    return synthetic_lab(noise=3e-4)


@pytest.fixture
def lab(tmp_path, made, monkeypatch):
    """One subject with two walks. The trials run in this process, which is quicker."""
    (tmp_path / "lab/ann").mkdir(parents=True)
    for name, capture in (("static", made.static), ("a", made.trial), ("b", made.trial)):
        (tmp_path / f"lab/ann/{name}.c3d").write_bytes(c3d_bytes(capture))
    (tmp_path / "lab/STUDY.toml").write_text(HEAD + QUICK)
    monkeypatch.setattr(runner, "run_in_worker", in_this_process)
    return tmp_path / "lab"


def in_this_process(job, output, reports, started):
    return trial.run_job(job, Path(output), reports)


def run(lab, **options):
    """The batch's table, and the lines that it printed."""
    lines, options = [], {"reports": False, "progress": None} | options
    options["progress"] = options["progress"] or lines.append
    return natgait.batch(lab, lab.parent / "out", jobs=1, **options).table, "\n".join(lines)


def amend(lab, text):
    with (lab / "STUDY.toml").open("a") as file:
        file.write(text + "\n")


def archived(out, name):
    with zipfile.ZipFile(out / ".withdrawn" / name) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


CHANGES = {
    "fails": lambda lab: (lab / "ann/b.c3d").write_bytes(b"\2P"),
    "is skipped": lambda lab: amend(lab, '[subjects."ann/b"]\nskip = true'),
    "is gone": lambda lab: (lab / "ann/b.c3d").unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_an_old_result_is_withdrawn_and_the_users_files_stay(lab, change):
    run(lab)
    out = lab.parent / "out"
    natgait.report(out / "ann/b")
    shutil.copytree(out / "ann/b", out / "ann/b copy")
    (out / "ann/b/notes.txt").write_text("mine")
    before = {p.name: p.read_bytes() for p in (out / "ann/b copy").iterdir()}
    CHANGES[change](lab)
    table, printed = run(lab)
    assert [path.name for path in (out / "ann/b").iterdir()] == ["notes.txt"]
    assert archived(out, "ann/b.1.zip") == before and "ann/b: its earlier result" in printed
    assert list(table["verdict"].dropna().index) == ["ann/a"] and "ann/a: kept" in printed
    assert "ann/b/" not in (out / "index.html").read_text("utf-8")
    assert natgait.load_result(out / "ann/b copy").verdict == "good"
    assert "withdrawn" not in run(lab)[1]


def test_a_file_that_the_user_changed_or_named_is_not_lost(lab):
    run(lab)
    out = lab.parent / "out"
    model = out / "ann/a/model.osim"
    model.write_bytes(edited := model.read_bytes().replace(b"false", b"False"))
    assert "ann/a: done" in run(lab)[1] and model.read_bytes() != edited
    assert archived(out, "ann/a.1.zip") == {"model.osim": edited}
    amend(
        lab,
        "[subjects.'ann/a']\nskip = true\n[subjects.'ann/b']\nmodel = '../out/ann/a/model.osim'",
    )
    run(lab)
    assert list(model.parent.iterdir()) == [model]
    assert not (out / ".withdrawn/ann/b.1.zip").exists()


def test_an_interrupted_batch_leaves_no_old_result_among_the_new(lab, monkeypatch):
    run(lab)
    amend(lab, "lowpass = 6")

    def interrupt_at_b(job, *arguments):
        if job.name == "ann/b":
            raise KeyboardInterrupt
        return in_this_process(job, *arguments)

    monkeypatch.setattr(runner, "run_in_worker", interrupt_at_b)
    with pytest.raises(KeyboardInterrupt):
        run(lab)
    out = lab.parent / "out"
    assert [path.name for path in (out / "ann").iterdir()] == ["a"]
    assert natgait.load_result(out / "ann/a").summary["settings"]["lowpass"] == 6
    rows = csv.DictReader((out / "trials.csv").read_text("utf-8-sig").splitlines())
    assert {row["trial"]: row["status"] for row in rows}["ann/b"] == "not run"


def test_a_worker_that_dies_in_the_first_pass_leaves_its_subject_one_body(lab, made, monkeypatch):
    (lab / "STUDY.toml").write_text(f'{HEAD}[defaults]\nmodel = "sagittal"\n')
    plates = tuple(replace(plate, wrench=1.03 * plate.wrench) for plate in made.trial.plates)
    (lab / "ann/c.c3d").write_bytes(c3d_bytes(replace(made.trial, plates=plates)))

    def die_at_c(job, *arguments):
        dies = job.is_first_pass and job.name == "ann/c"
        return job.failure("its worker died") if dies else in_this_process(job, *arguments)

    monkeypatch.setattr(runner, "run_in_worker", die_at_c)
    first = run(lab)[0]
    assert first["status"].to_dict() == {"ann/c": "failed", "ann/a": "done", "ann/b": "done"}
    monkeypatch.setattr(runner, "run_in_worker", in_this_process)
    second = run(lab)[0]
    assert second["mass"].nunique() == 1 and second["mass"].min() > first["mass"].max() + 0.3
    a, b, c = (natgait.load_result(lab.parent / "out/ann" / name).model for name in "abc")
    assert a.body_set == b.body_set == c.body_set
    assert run(lab)[1].count(": kept") == 3


def test_another_natgait_of_the_same_version_makes_its_results_again(lab, monkeypatch, tmp_path):
    run(lab)
    assert run(lab)[1].count(": kept") == 2
    (tmp_path / "more").mkdir()
    (tmp_path / "more/module.py").write_text("changed = True")
    monkeypatch.setattr(
        "natgait.solver.__path__", [*natgait.solver.__path__, str(tmp_path / "more")]
    )
    monkeypatch.setattr(fingerprints, "program_digest", fingerprints.program_digest.__wrapped__)
    assert run(lab)[1].count(": done") == 2


def assert_all_say_check(lab, name, words):
    table, printed = run(lab, reports=True)
    folder = lab.parent / "out" / name
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert table.loc[name, "verdict"] == summary["verdict"]["grade"] == "check"
    assert table.loc[name, "reasons"] == " | ".join(summary["verdict"]["reasons"])
    assert table.loc[name, "warnings"] == " | ".join(summary["warnings"])
    assert words in table.loc[name, "reasons"]
    assert words in html.unescape((folder / "report.html").read_text("utf-8"))
    return printed


def test_a_doubt_about_the_static_trial_counts_in_the_verdict(lab):
    assert set(run(lab)[0]["verdict"]) == {"good"}
    shutil.copy(lab / "ann/static.c3d", lab / "ann/static2.c3d")
    assert "STUDY.toml" in assert_all_say_check(lab, "ann/a", "of several static trials")


def test_a_mass_from_the_plates_counts_in_the_verdict(lab, made):
    (lab / "ann/b.c3d").unlink()
    for name, capture in (("static", made.static), ("a", made.trial)):
        (lab / f"ann/{name}.c3d").write_bytes(c3d_bytes(replace(capture, subject=Subject())))
    assert "STUDY.toml" in assert_all_say_check(lab, "ann/a", "no file gives the subject's mass")


@pytest.mark.parametrize(("grade", "verdict"), [(Grade.MINOR, "good"), (Grade.WRONG, "check")])
def test_a_tools_warning_keeps_its_grade(lab, monkeypatch, grade, verdict):
    run(lab)
    shutil.rmtree(lab / "ann")
    (lab.parent / "out/ann/a").rename(lab / "walk")
    (lab / "walk/summary.json").unlink()
    (lab / "STUDY.toml").write_text(f'{HEAD}[defaults]\nsharing = "measured"\n')

    def read_tool_name(path, notes):
        notes.warn("odd-setup", "the setup is odd", grade=grade)
        return "InverseDynamicsTool"

    monkeypatch.setattr("natgait._workflows.run_tool.read_tool_name", read_tool_name)
    table = run(lab)[0]
    result = natgait.load_result(lab.parent / "out/walk")
    assert table.loc["walk", "verdict"] == result.verdict == verdict
    assert "the setup is odd" in result.warnings
