"""Captures with a wrong unit, a plate that drops out, or names in another code page."""

from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.tables.trc import trc_text
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import public

QUICKLY = {"model": "sagittal", "mass": 70}
ANKLE = "ankle_angle_r_moment"


@pytest.fixture(scope="module")
def lab():
    return synthetic_lab(noise=1e-4)


def trc(path, markers, factor=1.0, encoding="utf-8"):
    """A file that says mm, and holds `factor` times that."""
    path.write_text(trc_text(replace(markers, positions=factor * markers.positions)), encoding)
    return path


@pytest.mark.parametrize(
    ("walk", "static", "units"), [(1e-3, 1, "m"), (1, 1e-3, "m"), (0.1, 1, "cm"), (0.1, 0.1, "cm")]
)
def test_units_reach_only_the_recording_that_needs_them(lab, tmp_path, walk, static, units):
    result = natgait.run(
        trc(tmp_path / "walk.trc", lab.trial.markers, walk),
        static=trc(tmp_path / "static.trc", lab.static.markers, static),
        **QUICKLY | {"units": units, "sharing": "linear"},
    )
    assert result.summary["gait"]["speed"] == pytest.approx(1.18, abs=0.03)
    kept = [line for line in result.summary["inferences"] if "stays in mm" in line]
    assert len(kept) == (walk != static)


def test_a_laboratorys_walk_in_metres_goes_with_its_static_trial():
    folder = public("../faults/captures/units-reach-static")
    options = {"mass": 74, "units": "m", "sharing": "linear"}
    result = natgait.run(folder / "walk.trc", static=folder / "static.trc", **options)
    assert result.summary["marker_errors"]["rms"] < 0.02


@pytest.fixture(scope="module")
def broken(lab, tmp_path_factory):
    """The plate of the right foot's second step, from 1.44 to 2.11 s, is NaN for 0.1 s."""
    folder, plates = tmp_path_factory.mktemp("broken"), list(lab.trial.plates)
    (folder / "static.c3d").write_bytes(c3d_bytes(lab.static))
    (folder / "sound.c3d").write_bytes(c3d_bytes(lab.trial))
    gap = (plates[3].time > 1.7) & (plates[3].time < 1.8)
    plates[3] = replace(plates[3], wrench=np.where(gap[:, None], np.nan, plates[3].wrench))
    (folder / "walk.c3d").write_bytes(c3d_bytes(replace(lab.trial, plates=tuple(plates))))

    def run(name="walk", **options):
        trial = folder / f"{name}.c3d"
        return natgait.run(trial, static=folder / "static.c3d", **QUICKLY | options)

    run.folder = folder
    return run


def test_a_contact_with_a_gap_is_no_measurement(broken):
    result = broken()
    assert result.verdict == "check" and "plate 4 is NaN under load" in result.warnings[0]
    assert not result.plates.loc[1.45:2.1, "ground_force_r_vy"].any()
    assert result.plates.loc[:1.1, "ground_force_r_vy"].max() > 750
    assert result.forces.loc[1.45:2.1, ANKLE].min() == pytest.approx(-129, rel=0.15)
    contacts = natgait.info(broken.folder / "walk.c3d")["contacts"]
    assert [own["used"] for own in contacts] == [own["plate"] != "4" for own in contacts]


@pytest.mark.parametrize("options", [{"sharing": "estimate"}, {"sharing": "measured", "end": 1.2}])
def test_a_gap_changes_nothing_that_does_not_need_its_plate(broken, options):
    result, sound = broken(**options), broken("sound", **options)
    assert np.allclose(result.forces, sound.forces, atol=1e-6)
    assert "the plate has no data" in " ".join(result.summary["inferences"])
    assert result.verdict == sound.verdict
    assert ("NaN under load" in " ".join(result.warnings)) == ("end" not in options)


def test_an_estimate_needs_no_whole_file_of_external_loads(broken, tmp_path):
    broken("sound", sharing="measured", output=tmp_path)
    loads = natgait.read_table(tmp_path / "grf.mot")
    loads.data.loc[1.7:1.8, "ground_force_r_vy"] = np.nan
    loads.save(tmp_path / "broken.mot")
    (tmp_path / "broken.mot").replace(tmp_path / "grf.mot")
    files = [tmp_path / name for name in ("model.osim", "motion.mot", "external_loads.xml")]
    result = natgait.inverse_dynamics(*files, sharing="linear")
    assert np.allclose(result.forces, natgait.inverse_dynamics(*files[:2], sharing="linear").forces)
    assert "NaN under load at 1.7" in " ".join(result.warnings)
    with pytest.raises(natgait.InputError, match=r"grf\.mot"):
        natgait.inverse_dynamics(*files, sharing="measured")


def test_a_static_trials_plate_with_a_gap_weighs_nobody(lab, tmp_path):
    time, corners = np.arange(100) / 1000, lab.trial.plates[1].corners * 3 - (0.3, 0, 0)
    load = np.tile([0, 80 * 9.80665, 0, 0, 0, 0], (len(time), 1))
    plate = replace(lab.trial.plates[0], time=time, wrench=load, corners=corners)
    static = replace(lab.static, plates=(plate,), subject=replace(lab.static.subject, mass=None))
    (path := tmp_path / "static.c3d").write_bytes(c3d_bytes(static))
    assert natgait.scale("sagittal", path).model.mass == pytest.approx(80, abs=0.01)
    load[30:60] = np.nan
    path.write_bytes(c3d_bytes(static))
    with pytest.raises(natgait.InputError, match="--mass"):
        natgait.scale("sagittal", path)


CHINESE = {
    "R_EPICONDYLE": "右膝",
    "L_EPICONDYLE": "左膝",
    "R_DELTOID": "右上臂",
    "L_DELTOID": "左上臂",
    "TOP_HEAD": "头顶",
    "T1": "胸椎",
}


def in_chinese(markers, names=CHINESE):
    return replace(markers, names=tuple(names.get(name, name) for name in markers.names))


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "utf-8"])
def test_names_in_another_code_page_match_the_models(lab, tmp_path, encoding):
    names = {key: name for key, name in CHINESE.items() if key != "TOP_HEAD"}
    own = tuple(replace(m, name=names.get(m.name, m.name)) for m in lab.walk.model.marker_set)
    markers = in_chinese(lab.trial.markers.rows(slice(5)), names)
    path = trc(tmp_path / "walk.trc", markers, encoding=encoding)
    found = natgait.inverse_kinematics(replace(lab.walk.model, marker_set=own), path)
    assert set(names.values()) < set(found.marker_errors) and found.warnings == []
    assert found.marker_errors.max(axis=None) < 1e-3
    assert ("matched by their bytes" in " ".join(found.inferences)) == (encoding != "utf-8")


def test_unmatched_names_are_listed_and_a_map_takes_their_true_spelling(lab, tmp_path):
    static = trc(tmp_path / "static.trc", in_chinese(lab.static.markers), encoding="gbk")
    names = {name: key for key, name in CHINESE.items()}
    mapped = natgait.scale("full-body", static, mass=70, names=names)
    assert set(CHINESE) < {marker.name for marker in mapped.model.marker_set}
    assert mapped.warnings == []
    knees = {name: key for name, key in names.items() if "EPICONDYLE" in key}
    walk = trc(tmp_path / "walk.trc", in_chinese(lab.trial.markers.rows(slice(5))), encoding="gbk")
    for found in (
        natgait.scale("full-body", static, mass=70, names=knees),
        natgait.inverse_kinematics(mapped.model, walk, names=knees),
    ):
        (warning,) = (line for line in found.warnings if "match none of the model's" in line)
        garbled = [name.encode("gbk").decode("cp1252") for name in names if name not in knees]
        assert all(name in warning for name in garbled)
