"""The clinical curves mean the same whatever the model, the side and the way of travel."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.core.diagnostics import Diagnostic, Grade
from natgait.models.parts import Marker
from natgait.results.clinical import CLINICAL_CURVES, cardan_angles, clinical_curves
from natgait.validation.synthetic import PERIOD, STRIDE
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import public
from tests.support.vicon import child_files, vicon_curves
from tests.support.walks import START, TIME, true_forces, true_loads, walk, write_walk

pytestmark = pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
ANGLES = [name for name, info in CLINICAL_CURVES.items() if not info.needs_loads]
KINETICS = [name for name in CLINICAL_CURVES if name not in ANGLES]
SIDES = ("right", "left")


def curves(record):
    return pd.concat({side: table.to_frame() for side, table in clinical_curves(record).items()})


def empty(frame):
    return set(frame.columns[frame.isna().all()])


def moved(record, **changes):
    """The record with some coordinates changed, each by a function of its values and the time."""
    motion = record.trial.motion
    values = motion.values.copy()
    for name, change in changes.items():
        column = motion.labels.index(name)
        values[:, column] = change(values[:, column], motion.time)
    return replace(record, trial=replace(record.trial, motion=replace(motion, values=values)))


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """The synthetic walk, with a little motion in every coordinate that it holds still."""
    stored = write_walk(tmp_path_factory.mktemp("walk")).analyse(sharing="measured")._record
    stir = dict.fromkeys(stored.model.coordinate_names, lambda x, t: x + 1e-5 * np.sin(9 * t))
    return moved(stored, **stir)


@pytest.mark.parametrize("order", ["zxy", "zyx", "yxz"])
def test_cardan_angles_are_scipys(order):
    inner, outer = (Rotation.random(50, random_state=seed) for seed in (1, 2))
    ours = cardan_angles(inner.as_matrix(), outer.as_matrix(), order)
    expected = (inner.inv() * outer).as_euler(order.upper())
    assert ours[:, ["xyz".index(axis) for axis in order]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("coordinate", "curve", "right", "left"),
    [
        ("pelvis_tilt", "pelvis_tilt", -1, -1),  # OpenSim's tilt is positive backwards,
        ("pelvis_list", "pelvis_obliquity", -1, 1),  # its list lowers the right side,
        ("pelvis_rotation", "pelvis_rotation", 1, -1),  # and its rotation brings that forward.
        ("lumbar_extension", "trunk_tilt", -1, -1),
        ("lumbar_bending", "trunk_obliquity", -1, 1),
        ("lumbar_rotation", "trunk_rotation", 1, -1),
        ("hip_flexion_r", "hip_flexion", 1, 0),
        ("hip_adduction_l", "hip_adduction", 0, 1),
        ("hip_rotation_l", "hip_rotation", 0, 1),
        ("knee_angle_l", "knee_flexion", 0, 1),
        ("knee_adduction_r", "knee_adduction", 1, 0),
        ("knee_rotation_l", "knee_rotation", 0, 1),
        ("ankle_angle_r", "ankle_dorsiflexion", 1, 0),
        ("subtalar_angle_l", "ankle_inversion", 0, 1),
        ("ankle_rotation_r", "ankle_rotation", 1, 0),
        ("ankle_rotation_l", "foot_progression", 0, 1),
    ],
)
def test_each_angle_has_its_sign_on_both_sides(record, coordinate, curve, right, left):
    change = curves(moved(record, **{coordinate: lambda x, _: x + np.radians(5)})) - curves(record)
    assert [change.loc[side, curve].median() for side in SIDES] == pytest.approx(
        [5 * right, 5 * left], abs=0.2
    )


def test_moments_powers_and_forces_are_the_true_ones(record):
    model, found = walk().model, curves(record)
    true = pd.DataFrame(true_forces() / model.mass, columns=model.coordinate_names)
    speeds = pd.DataFrame(walk().state(TIME + START).speeds, columns=model.coordinate_names)
    for side, load, inwards in zip(SIDES, true_loads() / model.weight, (-1, 1), strict=True):
        expected = {
            "hip_moment": -true[f"hip_flexion_{side[0]}"],
            "knee_moment": -true[f"knee_angle_{side[0]}"],
            "ankle_moment": -true[f"ankle_angle_{side[0]}"],
            "hip_rotation_moment": -true[f"hip_rotation_{side[0]}"],
            "knee_abduction_moment": -true[f"knee_adduction_{side[0]}"],
            "ankle_power": (true * speeds)
            .filter(regex=f"^(ankle|subtalar).*_{side[0]}$")
            .sum(axis=1),
            "grf_anterior": load[:, 0],
            "grf_vertical": load[:, 1],
            "grf_medial": inwards * load[:, 2],
        }
        for name, values in expected.items():
            error = np.abs(found.loc[side, name].to_numpy() - np.asarray(values))[10:-10]
            assert error.mean() < 0.04 * np.ptp(values), name
        assert found.loc[side, "hip_abduction_moment"].max() > 0.5


@pytest.mark.parametrize("heading", [180, -40])
def test_the_way_across_the_laboratory_changes_nothing(record, tmp_path, heading):
    turn = Rotation.from_euler("y", heading, degrees=True)

    def turned(table):
        values = table.values.copy()
        values[:, 0] += np.radians(heading)
        values[:, 3:6] = turn.apply(values[:, 3:6])
        return replace(table, values=values)

    loads = turn.apply(true_loads().reshape(-1, 3)).reshape(2, -1, 6)
    files = write_walk(tmp_path, motion=turned, plates=loads)
    found = curves(files.analyse(sharing="measured")._record)
    assert len(empty(found)) < 8
    assert np.nanmax(np.abs(found - curves(record))) < 0.01


def test_walking_backwards_changes_no_angle(record):
    # The pelvis and the feet point away from the travel, so only the travel can give the heading.
    crabwise = moved(record, pelvis_rotation=lambda x, _: x + 0.1)
    expected = curves(crabwise)[ANGLES]
    rewound = moved(crabwise, **dict.fromkeys(record.model.coordinate_names, lambda x, _: x[::-1]))
    for side in SIDES:
        backwards = curves(rewound).loc[side, ANGLES].to_numpy()[::-1]
        assert backwards == pytest.approx(expected.loc[side].to_numpy(), abs=0.3)


def test_the_heading_follows_a_belt(record):
    overground = curves(record)[ANGLES]
    # With the left foot turned out, the feet no longer point along the belt on average.
    belt = moved(
        record,
        pelvis_tx=lambda x, t: x - STRIDE / PERIOD * t,
        ankle_rotation_l=lambda x, _: x - np.radians(20),
    )
    assert np.abs(curves(belt)[ANGLES] - overground).pelvis_rotation.max() < 1


def test_the_heading_follows_a_turn(record):
    along, aside = record.trial.motion.values[:, [3, 5]].T
    angle, radius = along / 2, 2 + aside
    circling = moved(
        record,
        pelvis_rotation=lambda x, _: x + angle,
        pelvis_tx=lambda *_: radius * np.sin(angle),
        pelvis_tz=lambda *_: radius * np.cos(angle),
    )
    change = np.abs(curves(circling) - curves(record)).loc["left", ANGLES]
    assert np.degrees(np.ptp(angle)) > 80
    # Within half a stride of either end, the heading is that of the first or the last stride.
    assert change.iloc[56:-56].max().max() < 1.5
    assert change[["pelvis_tilt", "pelvis_obliquity"]].max().max() < 1e-6


def test_unknown_markers_show_the_pelviss_plane_by_their_places(record):
    dip = Rotation.from_euler("z", -13, degrees=True)
    spines = dip.apply([(0.1, 0, 0.12), (0.1, 0, -0.12), (-0.1, 0, 0.04), (-0.1, 0, -0.04)])
    markers = [Marker(x, "pelvis", tuple(at)) for x, at in zip("abcd", spines, strict=True)]
    markers.append(Marker("crest", "pelvis", (0.0, 0.08, 0.15)))
    model = replace(record.model, marker_set=tuple(markers))
    marked = replace(record, trial=replace(record.trial, model=model))
    change = curves(marked) - curves(record)
    assert change.pelvis_tilt.to_numpy() == pytest.approx(13)
    assert change.hip_flexion.to_numpy() == pytest.approx(13)
    assert np.abs(change.knee_flexion).max() < 1e-9


def test_known_markers_show_the_pelviss_plane_and_the_foots_line(record):
    dip, out = (Rotation.from_euler(axis, -8, degrees=True) for axis in "zy")
    right = {
        "ASI": ("pelvis", dip.apply((0.1, 0, 0.12))),
        "PSI": ("pelvis", dip.apply((-0.1, 0, 0.04))),
        "CREST": ("pelvis", (0.13, 0.1, 0.15)),
        "KNE": ("femur_", (0, -0.4, 0.05)),
        "ANK": ("tibia_", (0, -0.4, 0.04)),
        "HEE": ("calcn_", out.apply((-0.06, -0.03, 0))),
        "TOE": ("calcn_", out.apply((0.13, -0.04, 0))),
    }
    markers = [
        Marker(side.upper() + name, body.replace("_", f"_{side}"), (x, y, mirror * z))
        for side, mirror in (("r", 1), ("l", -1))
        for name, (body, (x, y, z)) in right.items()
    ]
    model = replace(record.model, marker_set=tuple(markers))
    change = curves(replace(record, trial=replace(record.trial, model=model))) - curves(record)
    assert change.pelvis_tilt.to_numpy() == pytest.approx(8)
    assert change.foot_progression.to_numpy() == pytest.approx(-8, abs=0.1)


def test_a_pelvis_without_markers_is_said_to_be_the_models(record):
    with pytest.warns(natgait.NatgaitWarning, match="no markers show the plane"):
        frame = natgait.Result(record).clinical_curves
    assert frame.index.names == ["side", "time"]
    assert list(frame.columns) == list(CLINICAL_CURVES)
    assert frame.loc["left"].equals(curves(record).loc["left"])


def test_what_was_held_still_is_not_a_zero(record):
    held = ["lumbar_extension", "lumbar_bending", "lumbar_rotation", "subtalar_angle_r"]
    found = curves(moved(record, **dict.fromkeys(held, lambda *_: 0.0)))
    assert empty(curves(record)) == set()
    assert empty(found.loc["left"]) == {"trunk_tilt", "trunk_obliquity", "trunk_rotation"}
    assert empty(found.loc["right"]) - empty(found.loc["left"]) == {"ankle_inversion"}


def test_a_planar_model_has_only_its_plane(tmp_path):
    lab = synthetic_lab()
    for capture in (lab.static, lab.trial):
        (tmp_path / capture.path).write_bytes(c3d_bytes(capture))
    result = natgait.run(
        tmp_path / "walk.c3d", static=tmp_path / "static.c3d", model="planar", sharing="measured"
    )
    outside = {name for name, info in CLINICAL_CURVES.items() if info.plane != "sagittal"}
    assert empty(result.clinical_curves) == outside | {"trunk_tilt"}


def test_missing_loads_and_untrusted_frames_are_gaps(tmp_path):
    loads = true_loads()
    loads[1] = 0
    record = write_walk(tmp_path, plates=loads).analyse(sharing="measured")._record
    bad = Diagnostic("x", Grade.WRONG, "x", times=((1.0, 1.1),), excludes_frames=True)
    found = curves(replace(record, diagnostics=(bad,)))
    left, right = (
        found.loc[side].drop(found.loc[side].loc[0.999:1.101].index) for side in SIDES[::-1]
    )
    assert found.loc["right"].loc[1.0:1.1].isna().all().all()
    assert left.hip_flexion.notna().all() and right[KINETICS].notna().all().all()
    stands = pd.Series(true_loads()[1, :, 1] > 100, record.time)[left.index]
    assert left.loc[stands, KINETICS].isna().all().all()


@pytest.mark.parametrize("release", ["1fc55ee", "da377de"])
def test_a_released_result_has_them(tmp_path, release):
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / f"{release}.zip", tmp_path)
    peaks = natgait.load_result(tmp_path / "result").clinical_curves.groupby("side").max()
    assert peaks.knee_flexion.between(50, 80).all()
    assert peaks.ankle_moment.between(1, 2).all()


@pytest.fixture(scope="module")
def child():
    files = child_files(public(), "hc002d")
    models = [
        "full-body",
        *(public(f"trials/{x}-walk/generic.osim") for x in ("gait2354", "rajagopal")),
    ]
    return files["straight"], [
        natgait.run(files["straight"], static=files["static"], model=model, sharing="measured")
        for model in models
    ]


def test_three_models_agree_in_sign_in_every_column(child):
    built_in, *others = (result.clinical_curves for result in child[1])
    for other in others:
        assert empty(other) <= {
            "knee_adduction",
            "knee_rotation",
            "ankle_inversion",
            "ankle_rotation",
        }
        for side in SIDES:
            a, b = built_in.loc[side], other.loc[side]
            agreement = a.corrwith(b).drop(list(empty(other)))
            assert list(agreement.index[~(agreement > 0.2)]) == []
            assert np.abs((a - b)[["pelvis_tilt", "hip_flexion", "knee_flexion"]].mean()).max() < 3


def test_three_models_are_near_vicons_angles(child):
    names = ["pelvis_tilt", "pelvis_obliquity", "hip_flexion", "knee_flexion"]
    names += ["ankle_dorsiflexion", "foot_progression"]
    for result in child[1]:
        errors = (result.clinical_curves - vicon_curves(child[0], result.forces.index))[names]
        assert ((errors**2).groupby("side").mean() ** 0.5 < 5).all().all()
