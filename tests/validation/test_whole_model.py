"""Scaling, inverse kinematics and inverse dynamics with all that a model holds, against OpenSim."""

import re

import numpy as np
import pytest

import natgait
from natgait.bridge.tables.trc import trc_text
from natgait.core.capture import Markers
from natgait.models.expressions import evaluate_expression
from natgait.solver.dynamics.constraints import loop_errors
from natgait.solver.dynamics.jacobians import Posture
from tests.support import oracle
from tests.support.data import copied, found, public
from tests.support.rigs import LOOPS, PASSIVE, muscle, part, write_rig

FORCES = {tag: part(tag, "it", inner) for tag, inner in PASSIVE.items()} | {
    "Thelen": muscle("Thelen2003Muscle", "it", "ball", default_fiber_length=0.14),
    "Millard": muscle("Millard2012EquilibriumMuscle", "it", default_fiber_length=0.135),
    "rigid Millard": muscle("Millard2012EquilibriumMuscle", "it", ignore_tendon_compliance="true"),
    "De Groote": muscle("DeGrooteFregly2016Muscle", "it", ignore_tendon_compliance="true"),
}


@pytest.mark.parametrize("kind", FORCES)
def test_a_force_that_is_not_excluded_acts_as_in_opensim(kind, tmp_path):
    comparison = natgait.validate(write_rig(tmp_path, [FORCES[kind]]) / "id.xml", tolerance=1e-6)
    assert comparison.passed and comparison.table["forces"].max() > 0.1, comparison.table


@pytest.mark.parametrize("text", ["__import__('os')", "q.real", "x", "[q]", "q if q else 1", "'a'"])
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(natgait.InputError, match="is not a formula of q"):
        evaluate_expression(text, {"q": np.ones(1)})


@pytest.mark.parametrize("kind", LOOPS)
def test_constraints_hold_in_inverse_kinematics_as_in_opensim(kind, tmp_path):
    """OpenSim's tool holds them exactly, even if their weight is small."""
    model = natgait.load_model(
        write_rig(tmp_path, (), [part(kind, "it", LOOPS[kind])]) / "model.osim"
    )
    motion = natgait.read_table(tmp_path / "ik.mot").data.iloc[:4]
    motion = motion.reindex(columns=model.coordinate_names, fill_value=0.0)
    names, positions = [m.name for m in model.marker_set], model.marker_positions(motion.to_numpy())
    (tmp_path / "a.trc").write_text(trc_text(Markers.of(motion.index.to_numpy(), names, positions)))
    settings = {"model_file": "model.osim", "marker_file": "a.trc", "output_motion_file": "out.mot"}
    tool = part("InverseKinematicsTool", "a", constraint_weight=0.05, accuracy=1e-10, **settings)
    (tmp_path / "ik.xml").write_text(f'<OpenSimDocument Version="40000">{tool}</OpenSimDocument>')
    ours = natgait.run_tool(tmp_path / "ik.xml", tmp_path / "ours").table
    assert oracle.run_tool("InverseKinematicsTool", tmp_path / "ik.xml")
    assert np.allclose(ours, natgait.read_table(tmp_path / "out.mot").data, atol=0.02)
    assert np.abs(np.radians(ours) - motion).max(axis=None) > 0.02
    assert natgait.validate(tmp_path / "ik.xml", tmp_path / "out.mot").passed
    values = natgait.inverse_kinematics(model, tmp_path / "a.trc").motion.to_numpy()
    assert np.abs(loop_errors(model.loops(), Posture(model, values))[0]).max(initial=0) < 1e-7


def differences_after_scaling(path, folder):
    """Scale by random factors here and in OpenSim. Gives the warnings and what differs, by name."""
    random = np.random.default_rng(0)
    scales = "".join(
        part("Scale", "", scales=" ".join(map(str, random.uniform(0.85, 1.15, 3))), segment=body)
        for body in natgait.load_model(path).body_names
    )
    scaler = {"scaling_order": "manualScale", "ScaleSet": f"<objects>{scales}</objects>"}
    steps = part("GenericModelMaker", "", model_file=path)
    steps += part("ModelScaler", "", **scaler, output_model_file="out.osim")
    tool = part("ScaleTool", "s", steps, mass=61)
    (folder / "setup.xml").write_text(f'<OpenSimDocument Version="40000">{tool}</OpenSimDocument>')
    warnings = natgait.run_tool(folder / "setup.xml", folder / "ours").warnings
    ours, theirs = oracle.scaled_numbers(
        folder / "setup.xml", folder / "ours/out.osim", folder / "out.osim"
    )
    # Meshes only show the model, and an axis is a direction of any length.
    keys = [key for key in ours.keys() & theirs.keys() if not re.search("geom|/axis ", key)]
    assert len(keys) > 0.5 * len(theirs)
    sizes = {key: max(np.abs(theirs[key]).max(initial=0), 1e-3) for key in keys}
    odd = [k for k in keys if not np.allclose(ours[k], theirs[k], rtol=0, atol=5e-5 * sizes[k])]
    return " ".join(warnings), odd


# OpenSim itself cannot scale these two.
MODELS = [m for m in found("osim/*.osim") if not re.search("BothLegs22|testJointConstraints", m)]
MODELS += [f"../faults/scale-{x}/m.osim" for x in ("old-muscles", "old-joints", "scapula")]


@pytest.mark.parametrize("name", [*MODELS, "../labs/runners/generic.osim"])
def test_scaling_gives_opensims_model_or_names_what_it_cannot(name, tmp_path):
    warnings, odd = differences_after_scaling(public(name), tmp_path)
    named = " ".join(re.findall("the paths of (.*?) wrap over", warnings)).replace(",", "").split()
    odd = [key for key in odd if not any(f" {muscle}/" in key for muscle in named)]
    assert [key for key in odd if "stay open" not in warnings or "_length " not in key] == []


def test_scaling_of_every_kind_of_force_and_constraint(tmp_path):
    forces = [part(tag, tag, inner) for tag, inner in PASSIVE.items()]
    forces += [muscle("RigidTendonMuscle", "rigid"), muscle("Thelen2003Muscle", "a", "ball")]
    forces += [muscle("DeGrooteFregly2016Muscle", "b", "drum")]
    loops = [part(tag, tag, LOOPS[tag]) for tag in ("WeldConstraint", "ConstantDistanceConstraint")]
    path = write_rig(tmp_path, forces, loops) / "model.osim"
    assert differences_after_scaling(path, tmp_path) == ("", [])


def test_a_point_constraint_is_closed_before_the_muscles_are_measured():
    assert natgait.validate(public("../faults/scale-point-constraint/scale_setup.xml")).passed


def test_the_static_poses_file_is_opensims(tmp_path):
    setup = copied("trials/gait2354-walk", tmp_path) / "scale_setup.xml"
    setup.write_text(re.sub("(<output_motion_file>)Unassigned", r"\1pose.mot", setup.read_text()))
    natgait.run_tool(setup, tmp_path / "ours")
    oracle.run_tool("ScaleTool", setup)
    ours, theirs = (natgait.read_table(x / "pose.mot") for x in (tmp_path / "ours", setup.parent))
    assert ours.data.columns.equals(theirs.data.columns) and ours.angles == theirs.angles
    apart = (ours.data - theirs.data).abs().max()
    # OpenSim stops its fit short of the minimum, and no marker determines the toes.
    assert apart[~apart.index.str.contains("mtp")].max() < np.radians(1)
