"""Programs written for a release keep working, and the files that it stored keep opening."""

import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import natgait
from tests.released import record

HERE = Path(__file__).parent
RELEASES = sorted(path.stem for path in HERE.glob("*.zip"))


@pytest.fixture(params=RELEASES)
def promised(request):
    return json.loads((HERE / f"{request.param}.json").read_text())


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    shutil.unpack_archive(HERE / f"{request.param}.zip", tmp_path / "stored")
    return tmp_path / "stored"


def assert_same_calls_work(old, new):
    positional = [own for own in old if own[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert [own for own in old if own not in new] == []
    assert all(own[2] is not None for own in new if own not in old)


def test_functions_and_classes_are_still_there(promised):
    now = record.interface()
    for name, parameters in promised["functions"].items():
        assert_same_calls_work(parameters, now["functions"][name])
    for name, members in promised["classes"].items():
        for member, parameters in members.items():
            assert_same_calls_work(parameters or [], now["classes"][name][member] or [])


def accepts(new, old):
    """Whether a flag takes all that a release's did. It may have more spellings, or be optional."""
    return (
        set(old["flags"]) <= set(new["flags"])
        and bool(old["flags"]) == bool(new["flags"])
        and old["takes_value"] == new["takes_value"]
        and old["repeats"] <= new["repeats"]
        and old["required"] >= new["required"]
    )


def test_commands_and_flags_are_still_there(promised):
    now = record.interface()["commands"]
    for command, flags in promised["commands"].items():
        assert [old for old in flags if not any(accepts(new, old) for new in now[command])] == []
        added = [new for new in now[command] if not any(accepts(new, old) for old in flags)]
        assert not any(new["required"] for new in added)


def test_the_program_uses_the_whole_interface():
    promised = json.loads((HERE / "da377de.json").read_text())
    program = (HERE / "test_da377de_program.py").read_text()
    names = [f"natgait.{name}" for name in (*promised["functions"], *promised["classes"])]
    names += [f".{member}" for members in promised["classes"].values() for member in members]
    assert [name for name in names if not re.search(rf"{re.escape(name)}\b", program)] == []
    assert [name for name in promised["commands"] if f'    "{name}": (' not in program] == []


def entries(value, path=()):
    """Each innermost value of a JSON document, by the keys and positions that lead to it."""
    if not isinstance(value, dict | list) or not value:
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {p: own for key, part in parts for p, own in entries(part, (*path, key)).items()}


def keys(summary):
    """Every path of keys in a summary, with the positions in its lists left out."""
    paths = [[key for key in path if isinstance(key, str)] for path in entries(summary)]
    return {tuple(path[:end]) for path in paths for end in range(1, len(path) + 1)}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def test_every_result_opens_whole(stored):
    for model in stored.rglob("model.osim"):
        assert_opens_whole(model.parent)


def assert_opens_whole(folder):
    result = natgait.load_result(folder)
    assert keys(summary_in(folder)) <= keys(result.summary)
    old, new = entries(summary_in(folder)), entries(result.summary)
    assert {path: new.get(path) for path in old if old[path] != {}} == {
        path: value for path, value in old.items() if value != {}
    }
    tables = {"motion.mot": result.motion, "inverse_dynamics.sto": result.forces}
    tables |= {"grf.mot": result.loads, "plates.mot": result.plates}
    tables |= {"joint_reactions.sto": result.joint_reactions}
    for name, frame in (tables | {"joint_powers.sto": result.joint_powers}).items():
        rows = (folder / name).read_text().partition("endheader\n")[2].splitlines()
        assert rows[0].split()[1:] == list(frame.columns)
        values = np.loadtxt(rows[1:])[:, 1:]
        if name == "motion.mot" and len(values) == len(frame) + 2:
            values = values[1:-1]  # A fitted motion is stored with one more row at either end.
        assert np.array_equal(values, frame.to_numpy())
    cycles = pd.read_csv(folder / "gait_cycles.csv", index_col=[0, 1, 2]).sort_index()
    if len(cycles):
        ours = result.gait_cycles[list(cycles)].astype(float)
        assert np.allclose(ours, cycles, atol=1e-4, equal_nan=True)


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    record.store(folder := tmp_path_factory.mktemp("now"))
    return folder


def test_every_released_file_and_key_of_a_summary_is_still_written(stored, now):
    for path in stored.rglob("summary.json"):
        place = path.parent.relative_to(stored)
        assert keys(summary_in(path.parent)) - keys(summary_in(now / place)) == set(), place
        written = {file.name for file in (now / place).iterdir()}
        assert {file.name for file in path.parent.iterdir()} <= written, place


def test_its_analyses_join_its_report(stored):
    page = natgait.report(stored / "result").read_text("utf-8")
    summaries = list((stored / "result").glob("*/summary.json"))
    assert len(summaries) == 4
    for path in summaries:
        assert json.loads(path.read_text())["findings"][0][:40] in html.unescape(page)


@pytest.mark.parametrize("stored", ["da377de"], indirect=True)
def test_its_muscles_join_its_report_and_are_found_again(stored):
    folder = stored / "muscular"
    page = html.unescape(natgait.report(folder).read_text("utf-8"))
    assert summary_in(folder / "muscles")["findings"][0][:40] in page
    before = natgait.read_table(folder / "muscles/muscle_forces.sto").data
    assert before.max(axis=None) > 100
    assert np.allclose(natgait.muscle_forces(folder).forces, before, atol=0.1)


def test_native_models_open(stored):
    expected = natgait.load_model(stored / "result/model.osim")
    state = np.random.default_rng(0).normal(0, 0.3, (3, 2, len(expected.coordinate_names)))
    for name in ("model.toml", "model.json"):
        forces = natgait.generalized_forces(natgait.load_model(stored / name), *state)
        assert np.allclose(forces, natgait.generalized_forces(expected, *state), atol=1e-9)


def test_contact_parameters_open(stored):
    spheres = stored / "result/contact/contact.toml"
    walked = natgait.forward_dynamics(stored / "result", contact=spheres, start=0.5, end=0.53)
    assert not walked.summary["diverged"] and len(walked.motion) == 4


def test_a_study_with_its_marker_set_gives_the_same_numbers_over_its_old_output(stored):
    before = natgait.load_result(stored / "batch/walk").forces
    done = natgait.batch(stored / "STUDY.toml", stored / "batch", reports=False, jobs=1)
    assert done.passed and list(done.table.index) == ["walk"]
    assert np.allclose(natgait.load_result(stored / "batch/walk").forces, before, atol=1e-4)


def test_the_method_of_a_release_gives_its_numbers(stored):
    before, files = natgait.load_result(stored / "result"), stored / "result/input"
    method = before.summary["settings"]["sharing"]
    after = natgait.run(files / "walk.c3d", static=files / "static.c3d", sharing=method)
    # The fit's optimum is reached only to its solver's tolerance.
    assert np.allclose(after.forces, before.forces, atol=0.1 if method == "fit" else 1e-4)
