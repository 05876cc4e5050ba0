"""`validate` must fail on every reference that is not the setup's own, whole and current."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.scale_setup import read_scale_setup
from natgait.bridge.tables.trc import trc_text
from natgait.core.capture import Markers
from natgait.core.notes import Notes
from natgait.subject.markers import place_markers
from natgait.validation.opensim_tools.scale_tool import run_scale
from tests.support import oracle
from tests.support.data import copied, public
from tests.support.references import change_number, offset, set_tags, spoilings, validate_spoilt
from tests.support.rigs import part
from tests.support.walks import TIME, write_walk
from tests.validation.test_analyze import driven_rig, write_setup

WAYS = list(spoilings(""))


@pytest.fixture(scope="module")
def dynamics(tmp_path_factory):
    files = write_walk(tmp_path_factory.mktemp("id"), time=TIME[:60], time_range=(0.1, 0.4))
    assert oracle.run_tool("InverseDynamicsTool", files.setup)
    assert natgait.validate(files.setup, files.folder / "inverse_dynamics.sto").passed
    return files.setup, files.folder / "inverse_dynamics.sto"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """OpenSim's run is at an accuracy of 1e-4, where its own ankle is degrees from the best fit."""
    folder = copied("trials/rajagopal-run", tmp_path_factory.mktemp("ik"))
    motion = natgait.read_table(folder / "ik.mot")
    rows = motion.data.iloc[:80]
    natgait.TimeSeries(rows, "degrees").save(folder / "ik.mot")
    set_tags(folder / "ik_setup.xml", time_range=f"{rows.index[0]} {rows.index[-1]}")
    return folder / "ik_setup.xml", folder / "ik.mot"


@pytest.fixture(scope="module")
def analyses(tmp_path_factory):
    kinds = ("StaticOptimization", "MuscleAnalysis", "Kinematics", "JointReaction")
    folder = driven_rig(tmp_path_factory.mktemp("analyze"))
    setups = {}
    for kind in kinds:
        setup = write_setup(folder, part(kind, kind), final_time=0.25)
        setups[kind] = setup.rename(folder / f"{kind}.xml")
        assert oracle.run_tool("AnalyzeTool", setups[kind])
        comparison = natgait.validate(setups[kind], folder / "results")
        assert comparison.passed, comparison.verdict
    return setups, folder / "results"


@pytest.mark.parametrize("way", WAYS)
def test_spoilt_moments_fail(dynamics, way):
    assert not validate_spoilt(*dynamics, spoilings("knee_angle_r_moment")[way]).passed


@pytest.mark.parametrize("way", WAYS)
def test_spoilt_angles_fail(running, way):
    assert not validate_spoilt(*running, spoilings("ankle_angle_r")[way]).passed


@pytest.mark.parametrize("way", WAYS)
def test_spoilt_activations_fail(analyses, way):
    setups, results = analyses
    path = results / "rig_StaticOptimization_activation.sto"
    label = natgait.read_table(path).data.abs().max().idxmax()
    spoil = spoilings(label)[way]
    assert not validate_spoilt(setups["StaticOptimization"], results, spoil, path).passed


def test_a_pass_says_what_it_explains_away_and_what_it_cannot_check(running):
    comparison = natgait.validate(*running)
    assert comparison.passed and "pro_sup_r" in comparison.verdict
    assert re.search(r"stopped up to \d\.\d degrees", " ".join(comparison.warnings))


def test_accuracy_explains_no_offset_of_a_leg_a_lock_or_a_coupler(running):
    random = np.random.default_rng(0)
    legs = ["pelvis_tilt", "hip_rotation_l", "knee_angle_r", "ankle_angle_l", "mtp_angle_r"]
    for label in (*legs, "knee_angle_r_beta"):
        size = random.choice([-1, 1]) * random.uniform(2, 25)
        assert not validate_spoilt(*running, offset(label, size)).passed, (label, size)
    one_frame = validate_spoilt(*running, offset("knee_angle_r", 25, 7))
    assert "knee_angle_r" in one_frame.sections[0].failures


def test_a_reference_from_a_coarser_accuracy_or_a_longer_range_is_stale(running, tmp_path):
    setup, reference = running
    start = natgait.read_table(reference).data.index[0]
    for tags in ({"accuracy": 1e-5}, {"time_range": f"{start} {start + 0.3}"}):
        stale = setup.with_name("stale.xml")
        stale.write_bytes(setup.read_bytes())
        set_tags(stale, **tags)
        assert not natgait.validate(stale, reference).passed


@pytest.mark.parametrize("optimiser", ["plain", "clamps", "coupler"])
def test_live_opensim_stops_within_the_rule_and_a_spoilt_copy_does_not(optimiser, tmp_path):
    driven_rig(tmp_path, ["CoordinateCouplerConstraint"] * (optimiser == "coupler"))
    model = natgait.load_model(tmp_path / "model.osim")
    joints = [
        replace(
            j, coordinates=tuple(replace(c, clamped=True, range=(-3, 3)) for c in j.coordinates)
        )
        for j in model.joints
    ]
    if optimiser == "clamps":
        (tmp_path / "model.osim").write_bytes(
            osim_bytes(replace(model, joints=tuple(joints), source=None))
        )
    motion = natgait.read_table(tmp_path / "ik.mot").data.iloc[:12]
    positions = model.marker_positions(motion.to_numpy())
    positions += np.random.default_rng(0).normal(0, 0.003, positions.shape)
    markers = Markers.of(motion.index.to_numpy(), [m.name for m in model.marker_set], positions)
    (tmp_path / "a.trc").write_text(trc_text(markers))
    files = {"model_file": "model.osim", "marker_file": "a.trc", "output_motion_file": "out.mot"}
    tool = part("InverseKinematicsTool", "a", accuracy=1e-4, **files)
    (setup := tmp_path / "ik.xml").write_text(
        f'<OpenSimDocument Version="40000">{tool}</OpenSimDocument>'
    )
    assert oracle.run_tool("InverseKinematicsTool", setup)
    comparison = natgait.validate(setup, tmp_path / "out.mot")
    assert comparison.passed, comparison.table
    assert not validate_spoilt(setup, tmp_path / "out.mot", offset(motion.columns[0], 5)).passed


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        ("StaticOptimization", "force"),
        ("MuscleAnalysis", "FiberVelocity"),
        ("MuscleAnalysis", "Moment_b0"),
        ("Kinematics", "dudt"),
        ("JointReaction", "ReactionLoads"),
    ],
)
def test_every_file_of_an_analysis_counts(analyses, kind, ending):
    setups, results = analyses
    path = results / f"rig_{kind}_{ending}.sto"
    peaks = natgait.read_table(path).data.abs().max()
    spoil = offset(peaks.idxmax(), 0.05 * peaks.max(), 2)
    assert not validate_spoilt(setups[kind], results, spoil, path).passed
    hidden = path.rename(results / "hidden")
    comparison = natgait.validate(setups[kind], results)
    hidden.rename(path)
    assert not comparison.passed and path.name in comparison.verdict


def test_an_analysis_that_natgait_does_not_run_fails(analyses):
    results = analyses[1]
    both = part("Kinematics", "Kinematics") + part("ForceReporter", "Forces")
    comparison = natgait.validate(write_setup(results.parent, both, final_time=0.25), results)
    assert not comparison.passed and "Forces" in comparison.verdict


def test_a_spoilt_scaled_model_fails(tmp_path):
    folder = copied("trials/gait2354-walk", tmp_path)
    setup, spoilt = folder / "scale_setup.xml", folder / "spoilt.osim"
    sound = (folder / "model.osim").read_text()
    for tag in ("max_isometric_force", "location"):
        spoilt.write_text(sound)
        change_number(spoilt, 'Muscle name="soleus_r"', tag, lambda x: 1.01 * x + 0.002)
        assert not natgait.validate(setup, spoilt).passed
    spoilt.write_text(re.sub(r"(?s)<Marker name.*?</Marker>", "", sound, count=1))
    assert "only one of the two models" in natgait.validate(setup, spoilt).verdict

    scaling = run_scale(read_scale_setup(setup, Notes()), Notes())
    model = natgait.load_model(folder / "model.osim")
    turn = np.radians(5) * (np.array(model.coordinate_names) == "knee_angle_r")
    markers = place_markers(scaling.scaled_model, scaling.pose.fit.values[0] + turn, scaling.static)
    spoilt.write_bytes(osim_bytes(replace(model, marker_set=markers)))
    assert not natgait.validate(setup, spoilt).passed
    assert not natgait.validate(setup, public("trials/rajagopal-walk/model.osim")).passed


def test_the_page_the_summary_the_last_line_and_the_status_agree(dynamics, tmp_path, cli):
    setup, reference = dynamics
    partial, page = tmp_path / "partial.sto", tmp_path / "out/validation.html"
    partial.write_text("".join(reference.read_text().splitlines(True)[:-3]))
    for given, status in ((reference, 0), (partial, 1), (reference, 0), ("absent.sto", 2)):
        done, word = cli("validate", setup, "--reference", given, "-o", "out"), "FAILED"
        word = word if status else "PASSED"
        assert done.status == status
        assert status == 2 or done.out.splitlines()[-1].startswith(word)
        assert re.search(f"<h1[^>]*>{word}", page.read_text())
        assert json.loads(page.with_name("summary.json").read_text())["passed"] == (not status)


def test_a_batch_fails_where_a_step_has_nothing_to_be_compared_with(tmp_path):
    (tmp_path / "lab").mkdir()
    folder = copied("trials/gait2354-walk", tmp_path / "lab")
    (folder / "id.sto").unlink()
    done = natgait.batch(
        tmp_path / "lab", tmp_path / "out", validate="existing", jobs=1, reports=False
    )
    assert list(done.table["validation"]) == ["failed: id"] and not done.passed
    [page] = (tmp_path / "out").glob("**/validation_id/validation.html")
    assert "FAILED" in page.read_text()
