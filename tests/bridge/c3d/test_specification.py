"""C3D by its specification: every encoding and plate type, and what real files get wrong."""

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.reader import read_c3d
from natgait.core.capture import plate_pose
from natgait.core.geometry import transform_wrench, wrench
from natgait.core.notes import Notes
from tests.support.c3d_files import CORNERS, PROCESSORS, c3d
from tests.support.data import public

LB, INCH = 4.4482216152605, 0.0254
SENSORS = np.array([[120, 150, 40], [-120, 150, 40], [-120, -150, 40], [120, -150, 40.0]])


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.c3d").write_bytes(data)
        return read_c3d(tmp_path / "a.c3d", notes := Notes()), " ".join(notes.warnings)

    return read


def points(frames=10, count=4, seed=0):
    return np.random.default_rng(seed).uniform(1, 1000, (frames, count, 3))


def sensor_forces():
    """(samples, 4, 3) in N, and the wrench that they make in the laboratory."""
    forces = np.random.default_rng(1).uniform(-30, 30, (20, 4, 3)) - (0, 0, 150)
    local = wrench(forces, SENSORS / 1000, 0 * forces).sum(axis=1)
    return forces, local, transform_wrench(plate_pose(CORNERS / 1000), local)


def platform(kind, channels, origin=(0, 0, 0), **more):
    own = {"USED": 1, "TYPE": [kind], "CORNERS": CORNERS[None], "ORIGIN": np.array([origin], float)}
    return own | {"CHANNEL": np.arange(1, channels + 1)[None], **more}


@pytest.mark.parametrize("processor", PROCESSORS)
@pytest.mark.parametrize("storage", ["float", "signed", "unsigned"])
@pytest.mark.parametrize("seed", range(3))
def test_every_encoding_reads_back(read, processor, storage, seed):
    random = np.random.default_rng(seed)
    frames, count, repeats, first = random.integers(1, (40, 9, 5, 500))
    true = np.round(points(frames, count, seed) * 8) / 8
    true[random.random((frames, count)) < 0.2] = np.nan
    raw, scales = random.integers(-9000, 9000, (frames * repeats, 3)), np.array([0.5, -2, 0.125])
    offset = 32768 if storage == "unsigned" else 7
    analog = {"SCALE": scales, "OFFSET": [offset] * 3, "GEN_SCALE": 2.0}
    analog["FORMAT"] = "UNSIGNED" if storage == "unsigned" else "SIGNED"
    scale = -1.0 if storage == "float" else 0.125
    data = c3d(true, raw + offset, processor=processor, scale=scale, first=first, ANALOG=analog)
    capture, warnings = read(data)
    assert np.allclose(capture.markers.positions, true / 1000, equal_nan=True) and not warnings
    assert np.array_equal(capture.analogs.values, 2 * scales * raw)
    assert capture.markers.time[0] == capture.analogs.time[0] == pytest.approx((first - 1) / 100)


@pytest.mark.parametrize("kind", [5, 6, 7])
@pytest.mark.parametrize("padded", [False, True])
def test_treadmills_plates_give_the_wrench_of_their_sensors(read, kind, padded):
    forces, local, expected = sensor_forces()
    (x1, y1, z1), (x2, y2, z2), (x3, y3, z3), (x4, y4, z4) = forces.transpose(1, 2, 0)
    outputs = {
        5: local * (1, 1, 1, 1000, 1000, 1000),
        6: forces.reshape(-1, 12),
        7: np.column_stack([x1 + x2, x3 + x4, y1 + y4, y2 + y3, z1, z2, z3, z4]),
    }[kind]
    count = 12 if kind == 6 else 8
    matrix = np.eye(outputs.shape[1], count) + np.random.default_rng(0).normal(
        0, 0.1, (outputs.shape[1], count)
    )
    stored = np.zeros((12, 12) if padded else matrix.T.shape)
    stored[:count, : len(matrix)] = matrix.T
    origin = (0, 0, 0) if kind == 5 else (120, 150, -40)
    group = platform(kind, count, origin, CAL_MATRIX=stored[None])
    capture, warnings = read(
        c3d(points(), outputs @ np.linalg.pinv(matrix).T, FORCE_PLATFORM=group)
    )
    assert np.allclose(capture.plates[0].wrench, expected, atol=2e-3) and not warnings


@pytest.mark.parametrize(
    ("force", "moment", "sizes"),
    [
        ("lb", "in-lb", (LB, LB * INCH)),
        ("lbf", "lbf.ft", (LB, LB * 12 * INCH)),
        ("kN", "kN m", (1000, 1000)),
        ("kN", "", (1000, 1)),
        ("Newtons", "N*m", (1, 1)),
        ("N", "Ncm", (1, 0.01)),
    ],
)
def test_units_of_force_and_moment_are_read(read, force, moment, sizes):
    _, local, expected = sensor_forces()
    groups = {"FORCE_PLATFORM": platform(2, 6), "ANALOG": {"UNITS": 3 * [force] + 3 * [moment]}}
    capture, warnings = read(c3d(points(), local / np.repeat(sizes, 3), **groups))
    assert np.allclose(capture.plates[0].wrench, expected, atol=1e-3) and not warnings


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"CORNERS": CORNERS[None] * 1e24}, "its corners make it"),
        ({"CORNERS": CORNERS[None] / 1000}, "its corners make it"),
        ({"TYPE": [4], "CAL_MATRIX": 1e4 * np.eye(6)[None]}, "scales are wrong"),
        ({"ORIGIN": np.array([[2000.0, 0, 0]])}, "far outside its corners"),
        ({"USED": 0}, "defines no plate"),
    ],
)
def test_an_implausible_plate_is_named(read, change, words):
    local = sensor_forces()[1] * (1, 1, 1, 1000, 1000, 1000)
    labels = {"LABELS": ["Fx1", "Fy1", "Fz1", "Mx1", "My1", "Mz1"]}
    data = c3d(points(), local, FORCE_PLATFORM=platform(2, 6) | change, ANALOG=labels)
    assert words in read(data)[1]


def test_a_misspelt_group_still_gives_its_plate(read):
    _, local, expected = sensor_forces()
    data = c3d(points(), local * (1, 1, 1, 1000, 1000, 1000), FORCE_PLATEFORM=platform(2, 6))
    assert np.allclose(read(data)[0].plates[0].wrench, expected, atol=1e-3)


def test_a_clipped_peak_is_named_and_a_smooth_one_is_not(read):
    step = np.zeros((1000, 6))
    step[:, 2] = -np.rint(1500 * np.sin(np.linspace(0, np.pi, 1000)))
    for limit, expected in ((2048, False), (1400, True)):
        data = c3d(points(100), step.clip(-limit), scale=0.1, FORCE_PLATFORM=platform(2, 6))
        assert ("Channel3 saturated at 0.38-0.6" in read(data)[1]) == expected


@pytest.mark.parametrize("tail", [b"", b"\1" * 2048])
def test_a_count_that_wrapped_around_16_bits(read, tail):
    capture, warnings = read(c3d(points(70_000, 1), tail=tail))
    assert len(capture.markers.time) == 70_000 and "in 16 bits" in warnings


def test_frames_are_never_lost_in_silence(read):
    data = c3d(points(400))
    half = data[: -200 * 64] + bytes(200 * 64)
    assert "only zeros in its last 200 frames" in read(half)[1]
    assert "data for 400 more frames" in read(data + data[-400 * 64 :])[1]
    long = bytearray(c3d(points(70_000, 1), POINT={"FRAMES": 65535}))
    long[8:10] = b"\xff\xff"
    assert len(read(bytes(long))[0].markers.time) == 70_000
    with pytest.raises(natgait.InputError, match="cut short"):
        read(bytes(long[: -1000 * 16 - 7]))


@pytest.mark.parametrize(
    "subject",
    [
        {"WEIGHT": (154.0, "Subject weight (lb)")},
        {"WEIGHT": 154.0, "WEIGHT_UNITS": "lbs"},
        {"WEIGHT": (685.0, "Weight in newtons")},
        {"LABELS": ["age", "weight"], "VALUES": [30.0, 154.0], "UNITS": ["years", "lb"]},
    ],
)
def test_a_weight_is_read_in_its_unit(read, subject):
    assert read(c3d(points(), SUBJECT=subject))[0].subject.mass == pytest.approx(69.85, abs=0.01)


def test_real_markers_may_be_named_like_a_segments_axes(read):
    true = points(count=12)
    true[:, 9:] = true[:, 8:9] + 80 * np.eye(3)
    names = [
        stem + end
        for stem, ends in (("RTHI", "0123"), ("RTH", "OALP"), ("PEL", "OALP"))
        for end in ends
    ]
    capture = read(c3d(true, POINT={"LABELS": names}))[0]
    assert (capture.markers.names, capture.computed.names) == (tuple(names[:8]), tuple(names[8:]))


def contacts(name, folder):
    made = natgait.convert(public(f"../faults/{name}.c3d"), folder / name)
    return made.contacts, " ".join(made.warnings)


@pytest.mark.parametrize(
    "name", ["dip-below-zero", "pounds", "rates-disagree", "origin-sign", "type-longer-than-used"]
)
def test_rewritten_plates_give_the_clean_forces(name, tmp_path):
    contacts("plates-clean", tmp_path), contacts(f"plates-{name}", tmp_path)
    clean, found = (
        natgait.read_table(tmp_path / f"plates-{x}/grf.mot").data for x in ("clean", name)
    )
    assert np.allclose(found, clean, atol=0.03) and np.allclose(found.index, clean.index)


def test_real_files_with_faulty_plates(tmp_path):
    found, warnings = contacts("plate-at-its-rail", tmp_path)
    assert found[found.plate == "1"].peak_force.max() == pytest.approx(1118, abs=6)
    assert "F1Z" in warnings and "saturated" in warnings
    found, warnings = contacts("two-feet-one-plate", tmp_path)
    assert list(found.plate) == list("2345") and found.flaw[1] == "both feet are on it"
    assert "does not place its sensors" in contacts("type3-no-origin", tmp_path)[1]
    with pytest.raises(natgait.InputError, match="ANALOG:SCALE has 6 values for 12 channels"):
        contacts("plates-short-analog-scale", tmp_path)


def test_on_stairs_each_plate_goes_to_its_foot():
    found = natgait.info(public("../labs/stairs/down.c3d"))["contacts"]
    assert [(c["plate"], c["foot"][0], c["used"]) for c in found] == [
        (plate, foot, True) for plate, foot in zip("4321", "rlrl", strict=True)
    ]
