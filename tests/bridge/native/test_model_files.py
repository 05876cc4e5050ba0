from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.native.model_file import native_text
from natgait.bridge.osim.writer import osim_bytes
from natgait.models.parts import Marker, Offset
from tests.support import oracle
from tests.support.data import found, public
from tests.support.trees import random_model, random_state

# OpenSim adds these itself, under names and in numbers that depend on the document's layout.
INCIDENTAL = ("PhysicalOffsetFrame", "FrameGeometry")


def same_dynamics(first, second):
    state = random_state(first, 0)
    assert first.coordinate_names == second.coordinate_names
    assert natgait.solve(first, *state).forces == pytest.approx(
        natgait.solve(second, *state).forces, abs=1e-9
    )


@pytest.mark.parametrize("name", found("**/*.osim"))
def test_public_models_keep_everything_through_a_native_file(name, tmp_path):
    natgait.convert(public(name), tmp_path / "model.toml")
    made = natgait.convert(tmp_path / "model.toml", tmp_path / "model.osim")
    original, written = natgait.load_model(public(name)), natgait.load_model(made.files[-1])
    same_dynamics(original, written)
    assert written.source.version >= 40000 or "Schutte1993Muscle" in made.inferences[0]
    (parts, numbers, credits), after = (
        oracle.inventory(public(name)),
        oracle.inventory(made.files[-1]),
    )
    assert [p for p in after[0] if p[0] not in INCIDENTAL] == [
        p for p in parts if p[0] not in INCIDENTAL
    ]
    assert after[2] == credits
    for key, value in numbers.items():
        assert np.array(after[1][key]) == pytest.approx(np.array(value), abs=1e-5), key


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("seed", range(4))
def test_random_models_survive_every_format(tmp_path, seed, suffix):
    model = replace(
        random_model(seed), name='a "b" \\ é', marker_set=(Marker("m", "b1", (0.1, 0.2, 0.3)),)
    )
    (tmp_path / f"a{suffix}").write_text(native_text(model, suffix), "utf-8")
    back = natgait.load_model(tmp_path / f"a{suffix}")
    assert (back.name, back.body_set, back.joints, back.couplers, back.marker_set) == (
        model.name,
        model.body_set,
        model.joints,
        model.couplers,
        model.marker_set,
    )
    natgait.convert(tmp_path / f"a{suffix}", tmp_path / "a.osim")
    same_dynamics(model, natgait.load_model(tmp_path / "a.osim"))


def test_the_built_in_model_is_the_same_in_opensim(tmp_path):
    natgait.convert("full-body", tmp_path / "a.osim", mass=60, height=1.6, sex="female")
    model = natgait.load_model("full-body", mass=60, height=1.6, sex="female")
    state = random_state(model, 0)
    _, poses, forces = oracle.dynamics(
        tmp_path / "a.osim", model.body_names, model.joint_names, *state
    )
    assert natgait.solve(model, *state).forces == pytest.approx(forces, abs=1e-9)
    assert natgait.solve(model, *state).poses == pytest.approx(poses, abs=1e-12)
    assert model.mass == pytest.approx(60)


@pytest.mark.parametrize("name", ["gait10dof18musc", "BothLegs22", "double_pendulum_testReverse"])
def test_changed_numbers_reach_the_document_in_any_layout(name, tmp_path):
    model = natgait.load_model(public(f"osim/{name}.osim"))
    joint, body = (
        model.joints[-1],
        replace(model.body_set[-1], mass=3.5, inertia=(0.2, 0.2, 0.1, 0, 0, 0)),
    )
    joint = replace(joint, parent_frame=Offset((0.1, 0.2, 0.3), (0.1, 0, 0)))
    markers = (*model.marker_set[1:], Marker("new", body.name, (0.1, 0, 0)))
    changed = replace(
        model,
        body_set=(*model.body_set[:-1], body),
        joints=(*model.joints[:-1], joint),
        marker_set=markers,
    )
    (tmp_path / "a.osim").write_bytes(osim_bytes(changed))
    numbers = oracle.inventory(tmp_path / "a.osim")[1]
    assert (numbers[f"body {body.name}"][0], "marker new" in numbers) == (3.5, True)
    saved = natgait.load_model(tmp_path / "a.osim")
    same_dynamics(changed, saved)
    assert tuple(saved.force_set) == tuple(model.force_set)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format_version = 2", "format_version = 3", "format version 3"),
        ("\nmass = ", "\nmas = ", "body 'pelvis': 'mas' is unknown"),
        ("mass_center = [0.0, ", "mass_center = [", "mass_center of body 'pelvis' has 2 entries"),
        ("mass_center = [0.0", 'mass_center = ["0,1"', "it must be a number"),
        ("mass_center = [0.0", "mass_center = [nan", "it must be a number"),
        ('"CustomJoint"', '"Hinge"', "it must be CustomJoint, WeldJoint"),
        ("drivers = [[0, 1.0]]", "drivers = [[9, 1.0]]", "use its coordinates in order"),
        ('parent = "pelvis"', 'parent = "hips"', "no known body: hips"),
        ("[[bodies]]", "[[bodies", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_native_file_is_named(tmp_path, old, new, words):
    path = natgait.convert("full-body", tmp_path / "a.toml").files[0]
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(natgait.InputError, match=rf"a\.toml: .*{words}"):
        natgait.load_model(path)
