"""A model's tables, edits, saved files and moment arms."""

import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lxml import etree

import natgait
from natgait.bridge.osim.schema import SETS
from natgait.bridge.osim.writer import osim_bytes
from natgait.core.notes import Notes
from natgait.subject.scaling import scale_model
from tests.support import oracle
from tests.support.data import public
from tests.support.rigs import LOOPS, PASSIVE, members, muscle, part, write_rig

MUSCLES = [
    muscle("Thelen2003Muscle", "flexor", "ball", Af=0.3),
    muscle("Millard2012EquilibriumMuscle", "extensor"),
]
NEW_MUSCLE = {
    "path": [("upper", (0.05, -0.2, 0)), ("hand", (0.03, -0.02, 0.01))],
    "max_isometric_force": 250,
    "optimal_fiber_length": 0.1,
    "tendon_slack_length": 0.25,
}
NEW_MARKER = {"body": "hand", "location_x": 0.1, "location_y": 0, "location_z": -0.02}


@pytest.fixture
def arm(tmp_path):
    return natgait.load_model(write_rig(tmp_path, MUSCLES) / "model.osim")


def properties(path):
    """The text of every property in a document, by the names of the objects that hold it."""
    leaves = (e for e in etree.parse(path).iter("*") if not len(e.findall("*")))
    return {
        (*(a.get("name") for a in e.iterancestors() if a.get("name")), e.tag): (
            e.text or ""
        ).split()
        for e in leaves
    }


def test_an_edit_changes_only_its_cells_of_a_new_model(arm):
    before = arm.muscles
    stronger = arm.edit(muscles=before.loc[["flexor"], ["max_isometric_force"]] * 2)
    assert stronger.muscles["max_isometric_force"].to_dict() == {"flexor": 600, "extensor": 300}
    assert stronger.muscles.iloc[:, 2:].equals(before.iloc[:, 2:]) and arm.muscles.equals(before)
    assert arm.edit(bodies=arm.bodies["mass"] + 1).mass == pytest.approx(arm.mass + 3)
    tables = {name: getattr(arm, name) for name in ("bodies", "coordinates", "markers", "muscles")}
    assert osim_bytes(arm.edit(**tables)) == osim_bytes(arm)
    assert pickle.loads(pickle.dumps(stronger)).muscles.equals(stronger.muscles)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"muscles": {"flexr": {"max_isometric_force": 1}}}, "no muscle 'flexr'; it has flexor, e"),
        ({"muscles": {"flexor": {"max_force": 1}}}, "no column 'max_force'; it has max_isometric"),
        ({"muscles": {"flexor": {"optimal_fiber_length": 0}}}, "must be above 0"),
        ({"muscles": {"flexor": {"pennation_angle_at_optimal": 20}}}, "below pi/2"),
        ({"muscles": {"flexor": {"type": "Other"}}}, "type stays"),
        ({"muscles": {"a b": NEW_MUSCLE}}, "no blank"),
        ({"muscles": {"new": NEW_MUSCLE | {"type": "Hill"}}}, "it has Thelen2003Muscle"),
        ({"muscles": {"new": NEW_MUSCLE | {"path": [("hand", (0, 0, 0))]}}}, "two or more"),
        ({"bodies": {"hand": {"mass": -1}}}, "body 'hand': mass is -1; it must be 0 or more"),
        ({"bodies": {"hand": {"mass": 0}}}, "no inertia"),
        ({"bodies": {"hand": {"mass": "2"}}}, "finite number"),
        ({"bodies": pd.DataFrame({"mass": [np.nan]}, ["hand"])}, "mass is nan"),
        ({"bodies": pd.DataFrame({"mass": [1.0]})}, "indexed by name"),
        ({"bodies": pd.DataFrame({"mass": [1.0, 2.0]}, ["hand"] * 2)}, "more than one row"),
        ({"bodies": {"hand": {"inertia_xx": 0.03}}}, "principal moments"),
        ({"bodies": {"hand": {"inertia_xy": 0.02}}}, "principal moments"),
        ({"bodies": {"foot": {"mass": 1}}}, "no body 'foot'; it has "),
        ({"coordinates": {"b0": {"locked": "no"}}}, "True or False"),
        ({"coordinates": {"b0": {"default_value": 45}}}, "from -3 to 3"),
        ({"coordinates": {"b0": {"range_min": 4}}}, "at most range_max"),
        ({"markers": {"hand0": {"body": "foot"}}}, "no body 'foot'"),
        ({"markers": {"new": {"body": "hand"}}}, "a new one needs body, location_x"),
        ({"remove_markers": "toe"}, "no marker 'toe'"),
        ({"remove_muscles": ["flexor", "x"]}, "no muscle 'x'"),
    ],
)
def test_a_wrong_edit_is_refused(arm, edits, words):
    with pytest.raises(natgait.InputError, match=words):
        arm.edit(**edits)


@pytest.mark.parametrize("suffix", [".osim", ".toml", ".json"])
def test_every_kind_of_edit_is_saved(arm, tmp_path, suffix):
    muscles = arm.muscles
    muscles.loc["twin"] = muscles.loc["flexor"]
    muscles.loc["flexor", "appliesForce"] = False
    edited = arm.edit(
        name="edited",
        muscles=muscles,
        bodies={"fore": {"mass_center_x": 0.01, "inertia_yy": 0.005}},
        coordinates={"c0": {"locked": True, "default_value": 0.1}},
        markers={"new": NEW_MARKER, "fore0": {"body": "upper", "fixed": True}},
        remove_markers="hand1",
    ).edit(muscles={"new": NEW_MUSCLE}, remove_muscles="extensor")
    edited.save(tmp_path / f"saved{suffix}")
    saved = natgait.load_model(tmp_path / f"saved{suffix}")
    for name in ("bodies", "coordinates", "markers", "muscles"):
        pd.testing.assert_frame_equal(getattr(saved, name), getattr(edited, name))
    assert [(m.name, getattr(m, "Af", None)) for m in saved.forces.muscles] == [
        ("twin", 0.3),
        ("new", None),
    ]
    assert saved.name == "edited" and not saved.is_free()[-1]


@pytest.mark.parametrize(
    "name", ["trials/rajagopal-walk/model.osim", "trials/gait2354-walk/model.osim"]
)
def test_saving_changes_only_what_was_edited(name, tmp_path):
    model = natgait.load_model(public(name))
    marker = model.markers.index[3]
    model.edit(
        muscles={"soleus_r": {"max_isometric_force": 1234.5}},
        bodies={"tibia_l": {"mass": 5}},
        coordinates={"ankle_angle_l": {"locked": True}},
        markers={marker: {"location_y": 0.25}},
    ).save(tmp_path / "a.osim")
    before, after = properties(public(name)), properties(tmp_path / "a.osim")
    assert list(before) == list(after)
    assert {(key[0], key[-1]) for key in before if before[key] != after[key]} == {
        ("soleus_r", "max_isometric_force"),
        ("tibia_l", "mass"),
        ("ankle_angle_l", "locked"),
        (marker, "location"),
    }
    lines = (
        Counter(path.read_text("utf-8").split()) for path in (public(name), tmp_path / "a.osim")
    )
    assert (next(lines) - next(lines)).total() < 10  # Comments and spelling are kept too.


@pytest.mark.parametrize("name", ["trials/rajagopal-walk/model.osim", "osim/gait10dof18musc.osim"])
def test_opensim_reads_back_the_values_and_moment_arms(name, tmp_path):
    model = natgait.load_model(public(name))
    muscles = model.muscles
    muscles.loc["copy"] = muscles.iloc[0]
    muscles["max_isometric_force"] *= 0.5
    new = NEW_MUSCLE | {"path": [("femur_r", (0, -0.3, 0.02)), ("calcn_r", (0, 0.03, 0))]}
    model = model.edit(muscles=muscles, bodies=model.bodies["mass"] * 1.1)
    model = model.edit(muscles={"new": new}, remove_muscles="soleus_l")
    model.save(tmp_path / "a.osim")
    knee = 0.8 * np.sign(model.coordinates.loc["knee_angle_r", ["range_min", "range_max"]].sum())
    pose = {"hip_flexion_r": 0.4, "knee_angle_r": knee, "ankle_angle_r": -0.2}
    mass, theirs = oracle.muscle_table(tmp_path / "a.osim", pose)
    theirs = pd.DataFrame(theirs, ["strength", "length", *pose]).T
    assert mass == pytest.approx(model.mass) and list(theirs.index) == list(model.muscles.index)
    assert np.allclose(theirs["strength"], model.muscles["max_isometric_force"])
    ours = model.moment_arms(pose)[list(pose)].assign(length=model.muscle_lengths(pose))
    apart = (ours - theirs[ours.columns]).abs().max(axis=1)
    # OpenSim's way over one cylinder is approximate, and over two it is not the shortest.
    wraps = np.array([len(path.wraps) for path in model.muscles["path"]])
    assert apart[wraps == 0].max() < 1e-6 and apart[wraps <= 1].max() < 2e-4


@pytest.mark.parametrize(
    "name", ["StationDefinedFrames_Advanced", "arm26", "knee_patella_ligament"]
)
def test_a_scaled_model_is_saved_as_it_is_in_memory(name, tmp_path):
    model = natgait.load_model(public(f"osim/{name}.osim"))
    factors = dict.fromkeys(model.body_names, (1.1, 0.9, 1.2))
    scaled = scale_model(scale_model(model, factors, None, Notes()), factors, 20, Notes())
    scaled.save(tmp_path / "a.osim")
    saved, pose = natgait.load_model(tmp_path / "a.osim"), model.defaults() + 0.3
    assert not np.allclose(saved.poses(pose), model.poses(pose))
    assert np.allclose(saved.poses(pose), scaled.poses(pose), atol=1e-12)
    assert tuple(saved.force_set) == tuple(scaled.force_set) and saved.bodies.equals(scaled.bodies)


def test_a_moment_arm_is_the_slope_of_the_length_with_couplers_holding(tmp_path):
    coupler = part("CoordinateCouplerConstraint", "it", LOOPS["CoordinateCouplerConstraint"])
    model = natgait.load_model(write_rig(tmp_path, MUSCLES, [coupler]) / "model.osim")
    model = model.edit(muscles={"new": NEW_MUSCLE})
    lengths = model.muscle_lengths({"b0": [0.5 - 1e-6, 0.5 + 1e-6], "a1": 0.2})
    arms = model.moment_arms({"b0": 0.5, "a1": 0.2})
    assert np.allclose(arms["b0"], -lengths.diff().iloc[1] / 2e-6, atol=1e-8)
    assert arms["b0"].abs().min() > 1e-3
    with pytest.raises(natgait.InputError, match="'c0' follows 'b0'"):
        model.moment_arms({"c0": 0.3})


def test_a_motion_gives_a_row_for_each_frame(arm, tmp_path):
    motion = natgait.read_table(tmp_path / "ik.mot")
    one = arm.moment_arms(motion.data.iloc[7])
    for given in (tmp_path / "ik.mot", motion, motion.data):
        assert np.allclose(arm.moment_arms(given)["b0"].loc[0.14], one["b0"])
        assert arm.muscle_lengths(given).shape == (51, 2)
    for pose, words in (
        ({"b0": 30}, "radians"),
        ({"b": 0}, "it has b0"),
        ({"b0": np.nan}, "finite"),
    ):
        with pytest.raises(natgait.InputError, match=words):
            arm.muscle_lengths(pose)


def test_functions_that_take_a_path_take_a_model(arm, tmp_path):
    heavier = arm.edit(bodies={"hand": {"mass": 3}}, remove_muscles=arm.muscles.index)
    [saved] = natgait.convert(heavier, tmp_path / "heavier.osim").files
    direct, by_file, usual = (
        natgait.run_tool(tmp_path / "id.xml", tmp_path / "out", model=own).table
        for own in (heavier, saved, None)
    )
    assert direct.equals(by_file) and not np.allclose(direct, usual)
    assert natgait.validate(tmp_path / "id.xml", model=heavier).passed
    assert natgait.info(heavier)["mass"] == 6 and natgait.info(arm)["muscles"][0] == "flexor"


def test_an_unreadable_muscle_is_refused_only_where_it_is_needed(tmp_path):
    broken = muscle("Thelen2003Muscle", "broken", max_isometric_force="many")
    folder = write_rig(tmp_path, [*MUSCLES, broken, part("HuntCrossleyForce", "floor")])
    model = natgait.load_model(folder / "model.osim")
    assert natgait.info(model)["not_modelled"] == {"Thelen2003Muscle": 1, "HuntCrossleyForce": 1}
    result = natgait.inverse_dynamics(model, folder / "ik.mot")
    with pytest.raises(natgait.InputError, match=r"'broken'.* is 'many'"):
        natgait.muscle_forces(result)
    model.edit(muscles={"flexor": {"max_isometric_force": 1}}).save(folder / "a.toml")
    assert b"many" in osim_bytes(natgait.load_model(folder / "a.toml"))
    assert len(model.edit(remove_muscles="broken").forces.muscles) == 2


def test_every_component_survives_without_its_document(tmp_path):
    """OpenSim gets the same joint moments from a document that is written from the parts alone."""
    forces = [*MUSCLES, *(part(tag, tag, inner) for tag, inner in PASSIVE.items())]
    forces += [part("TorqueActuator", "motor", bodyA="hand", bodyB="fore", max_control=2)]
    loops = [part(tag, tag, inner, isDisabled="true") for tag, inner in LOOPS.items()]
    path = write_rig(tmp_path, forces, loops) / "model.osim"
    sphere = part("ContactSphere", "tip", body_name="hand", radius=0.02)
    controls = part("FunctionSet", "ControlFunctions", objects=part("Constant", "motor", value=1))
    controller = part(
        "PrescribedController", "idle", controls, actuator_list="motor", isDisabled="true"
    )
    others = members("ContactGeometrySet", sphere) + members("ControllerSet", controller)
    path.write_text(path.read_text().replace("</Model>", f"{others}</Model>"))
    model = natgait.load_model(path)
    replace(model, source=None).save(tmp_path / "a.toml")
    natgait.load_model(tmp_path / "a.toml").save(tmp_path / "a.osim")
    saved = natgait.load_model(tmp_path / "a.osim")
    for name in SETS:
        assert tuple(getattr(saved, name)) == tuple(getattr(model, name)) != ()
    motion = natgait.read_table(tmp_path / "ik.mot")
    motion.data = motion.data.reindex(columns=model.coordinate_names, fill_value=0.0)
    motion.save(tmp_path / "whole.mot")
    (tmp_path / "whole.mot").replace(tmp_path / "ik.mot")
    reference = natgait.run_tool(tmp_path / "id.xml", tmp_path / "out").table
    assert natgait.run_tool(tmp_path / "id.xml", tmp_path / "out", model=saved).table.equals(
        reference
    )
    assert natgait.validate(tmp_path / "id.xml", model=saved, tolerance=1e-6).passed
