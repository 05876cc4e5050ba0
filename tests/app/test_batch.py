"""Batches: what they find, and what they survive."""

import csv
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import natgait
from natgait._stages.read import read_capture
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import TRIALS, public

HEAD = 'format = "natgait study"\nformat_version = 1\n'


@pytest.fixture(scope="module")
def recordings():
    lab = synthetic_lab()
    return c3d_bytes(lab.static), c3d_bytes(lab.trial)


@pytest.fixture
def lab(tmp_path, recordings):
    """Two subjects with two walks each."""
    for subject in ("ann", "bo"):
        (tmp_path / "lab" / subject).mkdir(parents=True)
        for name in ("Static 01", "walk1", "walk2"):
            (tmp_path / "lab" / subject / f"{name}.c3d").write_bytes(recordings["walk" in name])
    return tmp_path / "lab"


def contents(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def redone(source, output, **options):
    """Run a batch, and give the names of the trials that it did not keep."""
    lines = []
    assert natgait.batch(source, output, reports=False, progress=lines.append, **options).passed
    return sorted(line.split()[1].rstrip(":") for line in lines if ": done" in line)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def workers(parent):
    found = []
    for child in psutil.Process(parent).children(recursive=True):
        with suppress(psutil.Error):
            found += [child] * ("loky.backend.popen_loky_posix" in child.cmdline())
    return found


def test_a_dry_run_pairs_each_trial_with_its_own_static_and_writes_nothing(cli, lab):
    plan = natgait.batch(lab, dry_run=True).plan
    assert list(plan) == ["ann/walk1", "ann/walk2", "bo/walk1", "bo/walk2"]
    assert all(o["static"] == str(lab / n.split("/")[0] / "Static 01.c3d") for n, o in plan.items())
    done = cli("batch", lab, "--dry-run", "-o", "out")
    assert done.status == 0 and "bo/walk2" in done.out and not (lab.parent / "out").exists()


def test_a_trial_that_moves_is_run_whatever_its_name_suggests(lab):
    (lab / "no-static").mkdir()
    (lab / "ann/walk1.c3d").rename(lab / "no-static/walk.c3d")
    (lab / "ann/walk2.c3d").rename(lab / "ann/ST_walk.c3d")
    rising = natgait.read_recording(lab / "bo/Static 01.c3d")
    time = np.arange(300) / 100
    rising.markers = rising.markers.iloc[[0] * 300].set_axis(time).add(0.4 * (time > 1.5), axis=0)
    rising.plates = {}
    rising.save(lab / "bo/sit_to_stand.c3d")
    plan = natgait.batch(lab, dry_run=True).plan
    assert {name: Path(own.get("static", "")).parent.name for name, own in plan.items()} == {
        "ann/ST_walk": "ann",
        "bo/sit_to_stand": "bo",
        "bo/walk1": "bo",
        "bo/walk2": "bo",
        "no-static/walk": "",
    }


def test_a_study_overrules_from_the_general_to_the_particular(lab):
    (lab / "STUDY.toml").write_text(
        f'{HEAD}folder = "."\n[defaults]\nlowpass = 6\nmass = 60\n[subjects.bo]\nmass = 80\n'
        '[subjects."*/walk2"]\nskip = true\n'
        "[[trials]]\ntrial = 'bo\\walk1.c3d'\nname = '../fast'\nlowpass = 12"
    )
    plan = natgait.batch(lab, dry_run=True).plan
    assert {n: (o["mass"], o["lowpass"]) for n, o in plan.items()} == {
        "ann/walk1": (60, 6),
        "fast": (60, 12),
    }


@pytest.mark.parametrize(
    "text, words",
    [
        ("[defaults]\nmas = 70", "mas"),
        ("[defaults]\nmass = '70 kg'", "wrong type"),
        ("[subjects.cy]\nmass = 70", "matches no trial"),
        ("[[trials]]\nmass = 70", "exactly one"),
        ("[defaults", "line"),
        ('[defaults]\nstatic = "ann\\still.c3d"', "single quotes"),
        ('[defaults]\nstatic = "ann\\new.c3d"', "single quotes"),
    ],
)
def test_a_faulty_study_is_refused(cli, lab, text, words):
    (lab / "STUDY.toml").write_text(f"{HEAD}{text}\n")
    assert cli("batch", lab / "STUDY.toml", "-o", "out").refused("STUDY.toml", words)


def test_a_bad_trial_fails_alone_and_comes_first(cli, lab):
    (lab / "bo/=cut.c3d").write_bytes((lab / "bo/walk1.c3d").read_bytes()[:700])
    before = contents(lab)
    assert cli("batch", lab, "-o", "out", "--jobs", 1).status == 1
    out = lab.parent / "out"
    rows = list(csv.DictReader((out / "trials.csv").read_text("utf-8-sig").splitlines()))
    assert [row["status"] for row in rows] == ["failed"] + 4 * ["done"]
    assert "=cut.c3d" in rows[0]["cause"] and not (out / "bo/=cut").exists()
    assert 'href="./ann/walk1/report.html"' in (out / "index.html").read_text("utf-8")
    page = (out / "ann/walk1/report.html").read_text("utf-8")
    assert len(page) < 2e6 < (out / "plotly.min.js").stat().st_size
    assert '<script src="../../plotly.min.js">' in page
    alone = natgait.run(lab / "ann/walk1.c3d", static=lab / "ann/Static 01.c3d")
    apart = natgait.load_result(out / "ann/walk1").forces - alone.forces
    assert apart.abs().max(axis=None) < 0.02  # Two equal walks share the body of one.
    assert contents(lab) == before


def test_only_what_changed_is_redone(lab):
    out = lab / "out"
    assert len(redone(lab, out, jobs=1)) == 4
    before = contents(out / "ann")
    (lab / "ann/walk1.c3d").touch()
    (lab / "STUDY.toml").write_text(f'{HEAD}[subjects."bo/walk2"]\nlowpass = 6')
    (out / "bo/walk1/motion.mot").write_text("")
    assert redone(lab, out, jobs=1) == ["bo/walk1", "bo/walk2"] and contents(out / "ann") == before
    static = synthetic_lab().static
    taller = replace(static.markers, positions=1.01 * static.markers.positions)
    (lab / "ann/Static 01.c3d").write_bytes(c3d_bytes(replace(static, markers=taller)))
    assert redone(lab, out, jobs=1) == ["ann/walk1", "ann/walk2"]


def test_a_folder_that_is_not_a_batchs_own_is_left_alone(cli, lab):
    assert cli("batch", lab, "-o", lab / "ann").refused("neither empty")


def test_a_worker_that_dies_fails_its_trial_alone(lab):
    killer = threading.Thread(target=lambda: wait_for(lambda: workers(os.getpid()))[0].kill())
    killer.start()
    table = natgait.batch(lab, lab.parent / "out", jobs=1, reports=False).table
    killer.join()
    assert list(table["status"]) == ["failed"] + 3 * ["done"] and "died" in table["cause"].iloc[0]


def test_a_killed_batch_resumes(lab):
    out = lab.parent / "out"
    command = ["-m", "natgait", "batch", lab, "-o", out, "--jobs", "1", "--no-reports"]
    with subprocess.Popen([sys.executable, *command], cwd=lab) as process:
        wait_for(lambda: list(out.glob("[!.]*/*/batch.json")))
        left = workers(process.pid)
        process.kill()
    wait_for(lambda: not any(p.is_running() and p.status() != "zombie" for p in left))
    finished = {p.parent.relative_to(out).as_posix() for p in out.glob("[!.]*/[!.]*/batch.json")}
    again = set(redone(lab, out, jobs=1))
    assert len(again) + len(finished) == 4 and not again & finished
    assert not list(out.rglob(".natgait-*/"))
    first, *others = (natgait.load_result(p).forces for p in out.glob("*/walk?"))
    assert len(others) == 3 and all(first.equals(other) for other in others)


def test_a_cluster_finishes_although_a_worker_is_killed(lab, monkeypatch):
    for name in ("walk3", "walk4"):
        shutil.copy(lab / "bo/walk1.c3d", lab / f"bo/{name}.c3d")
    monkeypatch.chdir(lab.parent)
    quiet = {"dashboard_address": None, "silence_logs": 50, "local_directory": "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        victims = [psutil.Process(cluster.workers[0].pid)]
        done = natgait.batch(
            lab,
            "out",
            scheduler=cluster.scheduler_address,
            reports=False,
            progress=lambda line: victims and victims.pop().kill(),
        )
    assert not victims and list(done.table["status"]) == 6 * ["done"]
    first, *others = (natgait.load_result(p).forces for p in lab.parent.glob("out/*/walk?"))
    assert len(others) == 5 and all((first - other).abs().max(axis=None) < 1e-5 for other in others)


def test_setups_run_in_order_and_agree_with_the_laboratorys_files(tmp_path):
    done = natgait.batch(public("trials"), tmp_path / "out", validate="existing", reports=False)
    assert sorted(done.plan) == sorted(TRIALS) and set(done.table["status"]) == {"done"}
    for options in done.plan.values():
        assert [os.path.split(p)[1][:2] for p in options["setups"]][-2:] == ["ik", "id"]
    assert done.table.loc["gait2354-walk", "validation"] == "passed"


def test_a_trial_that_needs_a_mass_says_so_and_takes_it_from_the_study(tmp_path):
    trial = (public(f"walks/oxford-foot/{name}.c3d").as_posix() for name in ("walk1", "static"))
    listed = "[[trials]]\ntrial = '{}'\nstatic = '{}'\n".format(*trial)
    (tmp_path / "s.toml").write_text(f"{HEAD}{listed}name = 'a'\n{listed}name = 'b'\nmass = 69")
    table = natgait.batch(tmp_path / "s.toml", tmp_path / "out", jobs=1, reports=False).table
    assert "STUDY.toml" in table.loc["a", "warnings"]
    assert "STUDY.toml" not in table.loc["b", "warnings"]
    assert table.loc["b", "mass"] == pytest.approx(69)


def test_a_subjects_trials_share_one_body_unless_one_weighs_more(tmp_path):
    folder = tmp_path / "lab"
    shutil.copytree(public("walks/hc002d"), folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    capture = read_capture(folder / "straight.c3d", LabOptions(), Notes())
    for name, gain in (("again", 1.0), ("loaded", 1.12)):
        # Without the first frames, the arms are sized from another one.
        markers = capture.markers.rows(slice(60, None))
        late = capture.plates[0].time > markers.time[0] - 1e-9
        plates = tuple(
            replace(p, time=p.time[late], wrench=gain * p.wrench[late]) for p in capture.plates
        )
        changed = replace(capture, markers=markers, plates=plates, computed=None, analogs=None)
        (folder / f"{name}.c3d").write_bytes(c3d_bytes(changed))
    (folder / "turn.c3d").unlink()
    assert len(redone(folder, tmp_path / "out", jobs=1)) == 3
    one, other, loaded = (
        natgait.load_result(tmp_path / "out" / name) for name in ("straight", "again", "loaded")
    )
    assert (
        one.model.body_set == other.model.body_set
        and one.model.marker_set == other.model.marker_set
    )
    assert [r.summary["fit"]["trials"] for r in (one, other, loaded)] == [2, 2, 1]
    assert any("a body of its own" in warning for warning in loaded.warnings)
    assert redone(folder, tmp_path / "out", jobs=1) == []
    (folder / "loaded.c3d").unlink()
    assert redone(folder, tmp_path / "out", jobs=1) == ["again", "straight"]


def test_a_wildcard_over_a_batchs_output_compares_its_results(lab, tmp_path):
    natgait.batch(lab / "ann", tmp_path / "out", jobs=1)
    page = natgait.report(sorted(tmp_path.glob("out/[!.]*")), tmp_path / "all.html")
    assert all(name in page.read_text("utf-8") for name in ("walk1", "walk2"))
