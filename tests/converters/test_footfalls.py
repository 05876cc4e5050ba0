import csv
import re
from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.tables.storage import read_storage
from natgait.bridge.tables.trc import read_trc
from natgait.converters.plates import preprocess_plate
from natgait.core.geometry import pose, transform_wrench, wrench_about
from natgait.core.notes import Notes
from tests.support import captures, oracle
from tests.support.captures import FINE, applied, capture
from tests.support.data import found, public

CLEAN = ((-0.15, 0.45), (0.5, 1.1))


def converted(folder, recording, **options):
    (folder / "a.c3d").write_bytes(c3d_bytes(recording))
    return natgait.convert(folder / "a.c3d", folder / "out", **options)


def expected(right_until=1.2, left=(0.6, 1.7)):
    steps = np.array([right_until > FINE, (left[0] < FINE) & (left[1] > FINE)])
    return captures.loads() * steps[:, :, None]


def turned(recording, angles):
    frame = pose(angles=np.radians(angles))
    markers = replace(recording.markers, positions=recording.markers.positions @ frame[:3, :3].T)
    plates = [
        replace(p, wrench=transform_wrench(frame, p.wrench), corners=p.corners @ frame[:3, :3].T)
        for p in recording.plates
    ]
    return replace(recording, markers=markers, plates=tuple(plates), up="")


@pytest.mark.parametrize(
    "angles",
    [(0, 0, 0), (90, 0, 0), (90, 90, 0), (90, 180, 0), (0, -90, 0), (0, 0, -90), (180, 0, 0)],
)
def test_any_laboratory_axes_give_the_same_files(tmp_path, angles):
    made = converted(tmp_path, turned(capture(*CLEAN), angles))
    assert made.warnings == []
    assert np.abs(applied(tmp_path / "out") - expected()).max() < 1.5
    markers = read_trc(tmp_path / "out/markers.trc", Notes()).markers
    assert np.abs(markers.positions - captures.markers().positions).max() < 1e-6


def test_a_marker_only_file_is_turned_by_its_markers(tmp_path):
    made = converted(tmp_path, turned(capture(), (90, 90, 0)))
    assert [path.name for path in made.files] == ["events.csv", "markers.trc"]
    assert (
        np.abs(
            read_trc(made.files[1], Notes()).markers.positions - captures.markers().positions
        ).max()
        < 1e-6
    )


def test_feet_are_told_apart_without_names(tmp_path):
    recording = capture(*CLEAN)
    nameless = replace(recording.markers, names=tuple(f"M{n}" for n in range(12)))
    assert converted(tmp_path, replace(recording, markers=nameless)).contacts["foot"].tolist() == [
        "right",
        "left",
    ]


def test_a_foot_across_two_plates_gets_both(tmp_path):
    made = converted(tmp_path, capture((-0.4, 0.13), (0.13, 0.45), CLEAN[1]))
    assert made.warnings == []
    assert np.abs(applied(tmp_path / "out") - expected()).max() < 1.5


def test_a_plate_that_is_hit_twice(tmp_path):
    converted(tmp_path, capture((-0.15, 1.7, 0.4, 0.0)))
    assert np.abs(applied(tmp_path / "out") - expected(2.3, (0, 0))).max() < 1.5


@pytest.mark.parametrize(
    ("span", "words"), [((-0.15, 1.1), "both feet are on it"), ((0.12, 0.45), "cm over its edge")]
)
def test_flawed_contacts_are_flagged_and_not_used(tmp_path, span, words):
    made = converted(tmp_path, capture(span))
    assert any(words in warning for warning in made.warnings)
    assert not applied(tmp_path / "out").any()
    assert read_storage(tmp_path / "out/plates.mot", Notes()).values[:, 1].max() > 600
    converted(tmp_path, capture(span), plate_feet={1: "right"})
    assert applied(tmp_path / "out")[0, :, 1].max() > 600


@pytest.mark.parametrize(
    ("sign", "lowpass", "tolerance"), [(1, None, 15), (-1, None, 15), (1, 40, 8)]
)
def test_offsets_noise_and_sign_leave_a_calm_centre_of_pressure(tmp_path, sign, lowpass, tolerance):
    recording, random = capture(*CLEAN), np.random.default_rng(0)
    noise = np.array([1, 2, 1, 0.2, 0.2, 0.2]) * random.normal(size=(2, len(FINE), 6))
    offsets = np.array([[5, 90, -8, 3, 1, -2], [-4, -30, 2, 1, 1, 6]])
    plates = [
        replace(p, wrench=sign * p.wrench + wrench_about(n, -p.center) + o)
        for p, n, o in zip(recording.plates, noise, offsets, strict=True)
    ]
    converted(tmp_path, replace(recording, plates=tuple(plates)), lowpass=lowpass)
    assert np.abs(applied(tmp_path / "out") - expected()).max() < tolerance
    table = read_storage(tmp_path / "out/grf.mot", Notes()).to_frame()
    assert table.filter(like="_p").diff().abs().max().max() < 0.05
    assert not table.isna().any().any()
    firm = table["ground_force_r_vy"] > 50
    assert not table[firm][["ground_torque_r_x", "ground_torque_r_z"]].any().any()


def test_opensim_reads_every_file_of_a_real_conversion(tmp_path):
    natgait.convert(public("walks/hc032a/straight.c3d"), tmp_path)
    assert "LKNE" in oracle.read_markers(tmp_path / "markers.trc")[0]
    assert oracle.read_loads(tmp_path / "external_loads.xml") == ["calcn_r", "calcn_l"]
    tables = oracle.read_tables(
        *(tmp_path / n for n in ("grf.mot", "plates.mot", "analogs.sto", "computed.sto"))
    )
    assert "LKneeAngles_x" in tables[-1][0]


@pytest.mark.parametrize("name", found("**/*.[cC]3[dD]"))
def test_public_files_match_their_labels(name, tmp_path):
    with public("SOURCES.tsv").open(encoding="utf-8") as file:
        facts = next(
            row["facts"] for row in csv.DictReader(file, delimiter="\t") if row["file"] == name
        )
    assert natgait.convert(public(name), tmp_path).files
    ours = natgait.info(public(name))
    if "SILENTLY WRONG" in facts or "in place" in facts:
        return  # The first kind of label came from scrambled data, and the second has no steps.
    for key, label in (("up", "up_axis"), ("forward", "walking_direction")):
        assert label not in facts or f"{label}={ours[key]}" in facts
    for plate, foot, start in re.findall(r"P(\d):([RL])\S* ([\d.]+)-", facts):
        [contact] = [c for c in ours["contacts"] if c["plate"] == plate]
        assert contact["foot"][0].upper() == foot
        assert contact["start"] - ours["start"] == pytest.approx(float(start), abs=0.02)


def test_the_frames_that_the_file_calls_empty_give_the_offset(tmp_path):
    """The plate ends on a lower level for longer, as after a knock."""
    [plate], markers = capture(CLEAN[0]).plates, captures.markers()
    load = plate.wrench + np.outer(np.where(FINE > 1.3, -45, 30), np.eye(6)[1])
    found = preprocess_plate(replace(plate, wrench=load, zero=(0.0, 0.1)), markers, None, Notes())
    assert np.allclose(found.wrench[FINE < 1.3], plate.wrench[FINE < 1.3], atol=1e-6)
    found = preprocess_plate(replace(plate, zero=(0.5, 0.6)), markers, None, Notes())
    assert np.allclose(found.wrench, plate.wrench)  # Somebody stands on it then.
