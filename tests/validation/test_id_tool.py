from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.id_setup import IdSetup, id_setup_bytes
from natgait.bridge.tables.storage import read_storage, storage_text
from natgait.core.notes import Notes
from natgait.core.records import Load, Table
from tests.support import oracle
from tests.support.data import TRIALS, copied, public
from tests.support.trees import random_model
from tests.support.walks import TIME, write_walk


def same_file(ours, theirs, tolerance=1e-6):
    ours, theirs = read_storage(ours, Notes()), read_storage(theirs, Notes())
    assert ours.labels == theirs.labels
    assert ours.time == pytest.approx(theirs.time, abs=1e-8)
    assert np.abs(ours.values - theirs.values).max() <= tolerance * np.abs(theirs.values).max()


def same_as_opensim(setup):
    made = natgait.run_tool(setup, setup.parent / "ours")
    assert oracle.run_tool("InverseDynamicsTool", setup)
    for file in made.files:
        same_file(file, setup.parent / file.name)
    return made


@pytest.mark.parametrize("trial", TRIALS)
def test_public_setups_give_opensims_file(trial, cli, tmp_path):
    assert cli("run-tool", public(f"trials/{trial}/id_setup.xml"), "-o", "out").status == 0
    same_file(tmp_path / "out/id.sto", public(f"trials/{trial}/id.sto"))


def rounded_clock(table):
    return replace(table, time=(table.time * 100 / 120).round(3))


@pytest.mark.parametrize(
    "options",
    [
        {"lowpass": -1.0},
        {"lowpass": 80.0, "time_range": (0.333, 1.2001)},
        {"time_range": (-np.inf, np.inf)},
        {"motion": rounded_clock, "time_range": (0.1, 2.0)},
        {"body_force_joints": ("All",)},
    ],
)
def test_setups_of_every_kind_match_opensim(tmp_path, options):
    made = same_as_opensim(write_walk(tmp_path, **options).setup)
    assert any("padding" in w for w in made.warnings) == (options.get("time_range", [0])[0] < 0)


def test_loads_in_body_frames_match_opensim(tmp_path):
    force, point, torque = np.sin(TIME[:, None] * np.arange(1, 10)).reshape(-1, 3, 3).swapaxes(0, 1)
    extra = [
        Load("a", "hand_r", TIME, 50 * force, 0.1 * point, torque, "torso", "hand_r"),
        Load("b", "tibia_l", TIME, 50 * force, 0.1 * point, torque, "ground", "pelvis"),
    ]
    files = write_walk(tmp_path, extra=extra)
    files.edit("loads", "<point_identifier>ground_force_b_p", "<point_identifier>")
    same_as_opensim(files.setup)


@pytest.mark.parametrize("seed", range(3))
def test_every_joint_type_matches_opensim(tmp_path, seed):
    model, random = random_model(seed, reverse=0), np.random.default_rng(seed)
    time = np.arange(60) / 50
    values = 0.5 * np.sin(np.outer(time, random.uniform(1, 6, len(model.coordinate_set))))
    (tmp_path / "m.osim").write_bytes(osim_bytes(replace(model, couplers=())))
    (tmp_path / "q.sto").write_text(storage_text(Table(time, model.coordinate_names, values), "q"))
    joints = tuple(joint.name for joint in model.joints if joint.kind != "ScapulothoracicJoint")
    setup = IdSetup(Path("m.osim"), Path("q.sto"), body_force_joints=joints)
    (tmp_path / "setup.xml").write_bytes(id_setup_bytes(setup))
    same_as_opensim(tmp_path / "setup.xml")
    comparison = natgait.validate(tmp_path / "setup.xml")
    assert comparison.passed
    assert comparison.table["ball"].max() > 1


def test_muscles_that_opensim_would_apply_act_and_are_named(tmp_path):
    setup = copied("trials/gait2354-walk", tmp_path) / "id_setup.xml"
    setup.write_text(setup.read_text().replace(">Muscles<", "><"))
    comparison = natgait.validate(setup)
    assert "the muscles glut_med1_r" in comparison.warnings[0]
    assert comparison.passed and comparison.table["forces"].max() > 10


def test_opensims_own_output_is_kept_when_it_would_be_replaced(tmp_path):
    files = write_walk(tmp_path)
    (tmp_path / "inverse_dynamics.sto").write_text("OpenSim's")
    for _ in range(2):
        natgait.run_tool(files.setup)
    assert [path.read_text() for path in tmp_path.glob("*.bak*")] == ["OpenSim's"]
