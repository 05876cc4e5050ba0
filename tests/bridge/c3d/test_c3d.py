import struct
from dataclasses import replace
from pathlib import Path

import ezc3d
import numpy as np
import pytest

from natgait import InputError
from natgait.bridge.c3d.reader import read_c3d
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.converters.tables import select_subject
from natgait.core.capture import Capture, Event, Markers, Plate, Subject, plate_pose
from natgait.core.geometry import rotation, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.core.units import METRES
from tests.support.captures import by_ezc3d
from tests.support.data import found, public

# Files that ezc3d 1.7.2 refuses or scrambles; each has a test of its own below.
BEYOND_EZC3D = ("sgi_", "type1.C3D", "phasespace", "shd01")
CORNERS = np.array([[600, 400, 0], [0, 400, 0], [0, 800, 0], [600, 800, 0.0]]).T[:, :, None]


def read(path, notes=None):
    return read_c3d(path, notes or Notes())


def points(frames=5, count=4, seed=0):
    return np.random.default_rng(seed).uniform(1, 1000, (frames, count, 3))


def same_plates(capture, path, tolerance):
    theirs = ezc3d.c3d(str(path), extract_forceplat_data=True)["data"]["platform"]
    theirs = [plate for plate in theirs if np.abs(plate["corners"]).max() < 1e6]
    assert len(theirs) == len(capture.plates)
    for ours, plate in zip(capture.plates, theirs, strict=True):
        firm = np.linalg.norm(plate["force"], axis=0) > 100
        load, metre = ours.wrench[firm], METRES[capture.units]
        assert load[:, :3] == pytest.approx(plate["force"].T[firm], abs=1000 * tolerance)
        about_center = wrench_about(load, metre * plate["center_of_pressure"].T[firm])[:, 3:]
        normal = plate_pose(ours.corners)[:3, 2]
        free = np.outer(metre * plate["Tz"].T[firm] @ normal, normal)
        assert about_center == pytest.approx(free, abs=1000 * tolerance)


@pytest.mark.parametrize(
    "name", [n for n in found("**/*.[cC]3[dD]") if not any(b in n for b in BEYOND_EZC3D)]
)
def test_public_files_read_as_ezc3d_reads_them(name):
    capture, theirs = read(public(name)), ezc3d.c3d(str(public(name)))
    labels = [
        x
        for key in ("LABELS", "LABELS2")
        for x in theirs["parameters"]["POINT"].get(key, {"value": []})["value"]
    ]
    for index, label in enumerate(capture.markers.names if capture.markers else ()):
        if labels.count(label) == 1:
            expected = theirs["data"]["points"][:3, labels.index(label)].T * METRES[capture.units]
            expected[~expected.any(axis=1)] = np.nan
            assert capture.markers.positions[:, index] == pytest.approx(
                expected, abs=1e-6, nan_ok=True
            )
    # ezc3d takes a plate's axes from three corners, and natgait from all four.
    same_plates(capture, public(name), 1e-3)


@pytest.mark.parametrize(
    "name", ["pc_int.c3d", "DEC_INT.C3D", "Dec_real.c3d", "sgi_int.c3d", "sgi_real.c3d"]
)
def test_six_encodings_of_one_trial_agree(name):
    notes = Notes()
    first, other = read(public("c3d/pc_real.c3d")), read(public(f"c3d/{name}"), notes)
    assert other.markers.names == first.markers.names
    assert other.markers.positions == pytest.approx(first.markers.positions, abs=3e-4, nan_ok=True)
    for a, b in zip(first.plates, other.plates, strict=True):
        assert a.wrench == pytest.approx(b.wrench, abs=0.01)
    assert (other.subject.mass, other.subject.height, other.subject.sex) == (70.62, 1.78, "male")


@pytest.mark.parametrize(
    ("name", "shape"),
    [("type1.C3D", (296, 28)), ("phasespace_sample.c3d", (701, 40)), ("shd01.c3d", (237, 27))],
)
def test_files_that_ezc3d_misreads_give_smooth_markers(name, shape):
    markers = read(public(f"c3d/{name}")).markers
    assert markers.seen.shape == shape
    assert np.nanpercentile(np.abs(np.diff(markers.positions, axis=0)), 99) < 0.1


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_each_plate_type_matches_ezc3d(tmp_path, kind):
    random, count = np.random.default_rng(kind), 8 if kind == 3 else 6
    signals = random.uniform(-50, 50, (10, count)) * (
        1,
        1,
        1,
        *[1 if kind in (1, 3) else 900] * (count - 3),
    )
    signals[:, slice(4, 8) if kind == 3 else 2] -= 600
    origin = {1: [0, 0, 0], 3: [120, 200, -40]}.get(kind, [2, -1, -40])
    group = {"USED": [1], "TYPE": [kind], "CORNERS": CORNERS, "ORIGIN": np.array([origin], float).T}
    group["CHANNEL"] = np.arange(1, count + 1)[:, None]
    group["CAL_MATRIX"] = (np.eye(6) + random.uniform(-0.02, 0.02, (6, 6)))[:, :, None]
    sizes = np.array([1e-15, 1e-11, 1e-7, 1e-11, 1e-6, 0.05])
    group["FPCOPPOLY"] = (random.uniform(-1, 1, (2, 6)) * sizes).T[:, :, None]
    path = by_ezc3d(tmp_path / "a.c3d", points(), list("abcd"), signals, FORCE_PLATFORM=group)
    same_plates(read(path), path, 1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"TYPE": [11]}, "of type 11"), ({"CHANNEL": np.arange(4, 10)[:, None]}, "channel 9")],
)
def test_a_plate_that_cannot_be_read_is_named_and_the_markers_stay(tmp_path, change, words):
    group = {"USED": [1], "TYPE": [2], "CORNERS": CORNERS, "ORIGIN": np.zeros((3, 1))}
    group |= {"CHANNEL": np.arange(1, 7)[:, None], **change}
    notes, path = (
        Notes(),
        by_ezc3d(
            tmp_path / "a.c3d", points(), list("abcd"), np.ones((10, 6)), FORCE_PLATFORM=group
        ),
    )
    capture = read(path, notes)
    assert (len(capture.markers.names), capture.plates, len(capture.analogs.labels)) == (4, (), 6)
    assert "plate 1" in notes.warnings[0]
    assert words in notes.warnings[0]


def test_a_cropped_file_with_many_odd_labels(tmp_path):
    stored = points(count=300)
    stored[1:3, 0] = 0
    stored[:2, 1] = np.nan
    labels = [f"Ann:{n}" for n in ["a", "same", "same", "LKneeAngles", *map(str, range(296))]]
    capture = select_subject(
        read(by_ezc3d(tmp_path / "a.c3d", stored, labels, first=199)), None, Notes()
    )
    assert capture.markers.names[:4] == ("a", "same_2", "same", "0")
    assert (len(capture.markers.names), capture.computed.names) == (299, ("LKneeAngles",))
    assert capture.markers.time[0] == 1.99
    assert capture.markers.seen[:, 0].tolist() == [True, False, False, True, True]
    assert capture.markers.positions[:, -1] == pytest.approx(stored[:, -1] / 1000)


def random_capture(seed, frames=20, count=7, first=0):
    random = np.random.default_rng(seed)
    positions = points(frames, count, seed) / 1000
    positions[random.random((frames, count)) < 0.2] = np.nan
    markers = Markers.of(
        (first + np.arange(frames)) / 120, [f"é {n}" for n in range(count)], positions, 120
    )
    time = (3 * first + np.arange(3 * frames)) / 360
    corners = CORNERS[:, :, 0].T @ rotation((0, 0, 1), random.random()) / 1000
    plates = (Plate("1", time, random.normal(0, 50, (len(time), 6)) + np.eye(6)[2] * 600, corners),)
    analogs = Table(time, ("emg",), random.normal(size=(len(time), 1)))
    events = (Event(0.05, "Foot Off", "Left"), Event(61.5, "=x", ""))
    return Capture(
        Path(), "", markers, plates, analogs, ("V",), None, events, Subject(70.5, 1.8), up="+Z"
    )


@pytest.mark.parametrize(
    ("frames", "count", "first"), [(1, 1, 0), (20, 300, 199), (70_000, 2, 0), (9, 5, 80_000)]
)
def test_what_is_written_reads_back(tmp_path, frames, count, first):
    capture, path = random_capture(frames, frames, count, first), tmp_path / "a.c3d"
    path.write_bytes(c3d_bytes(capture))
    back = read(path)
    assert back.markers.names == capture.markers.names
    assert np.allclose(back.markers.positions, capture.markers.positions, atol=1e-7, equal_nan=True)
    assert np.allclose(back.markers.time, capture.markers.time)
    assert np.allclose(back.plates[0].wrench, capture.plates[0].wrench, atol=1e-3)
    assert np.allclose(back.analogs.values, capture.analogs.values, atol=1e-6)
    assert (back.events, back.subject.mass, back.subject.height) == (capture.events, 70.5, 1.8)
    if frames < 100:
        same_plates(back, path, 1e-6)


def test_analog_samples_that_only_the_header_declares(tmp_path):
    capture, path = replace(random_capture(0), plates=()), tmp_path / "a.c3d"
    data = bytearray(c3d_bytes(capture))
    at = data.index(b"\x04\x02USED") + 10
    data[at : at + 2] = b"\0\0"
    path.write_bytes(data)
    assert np.allclose(read(path).markers.positions, capture.markers.positions, equal_nan=True)


def test_a_truncated_file_says_how_much_is_there(tmp_path):
    data = c3d_bytes(random_capture(0, 100))
    (tmp_path / "a.c3d").write_bytes(data[: len(data) // 2 + 7])
    with pytest.raises(InputError, match=r"a\.c3d: is cut short: it holds 4\d of the 100 frames"):
        read(tmp_path / "a.c3d")


def test_a_claim_of_billions_of_frames_allocates_nothing(tmp_path):
    data = bytearray(c3d_bytes(random_capture(0)))
    data[8:10] = b"\xff\xff"
    data = data.replace(struct.pack("<f", 20), struct.pack("<f", 4e9), 1)
    (tmp_path / "a.c3d").write_bytes(data)
    assert len(read(tmp_path / "a.c3d").markers.time) == 20


@pytest.mark.parametrize("seed", range(5))
def test_damage_never_ends_in_another_error(tmp_path, seed):
    random, clean = np.random.default_rng(seed), c3d_bytes(random_capture(0))
    refused = 0
    for _ in range(150):
        data = np.frombuffer(clean, np.uint8).copy()
        data[random.integers(0, random.choice([24, 2000]), 3)] = random.integers(0, 256, 3)
        (tmp_path / "a.c3d").write_bytes(
            data[: random.choice([len(data), random.integers(1, len(data))])].tobytes()
        )
        try:
            read(tmp_path / "a.c3d")
        except InputError:
            refused += 1
    assert 0 < refused < 150


def test_a_moment_channel_that_overflowed_16_bits_is_mended():
    plates = read(public("../labs/no-static/NP1001.c3d"), notes := Notes()).plates
    assert "overflowed 16 bits" in notes.warnings[0]
    # The overflow is a leap of 65.5 N m.
    assert max(np.abs(np.diff(plate.wrench[:, 3:], axis=0)).max() for plate in plates) < 30
