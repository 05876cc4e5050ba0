"""A file gives the same result, or the same refusal, by whichever route it comes in."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.bridge.tables.trc import trc_text
from natgait.core.capture import Markers
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.spoiled import TIME as LONG
from tests.support.walks import START, TIME, changed, walk, write_walk


def write_markers(path, time=TIME, change=lambda positions: positions):
    model = synthetic_lab().walk.model
    positions = model.marker_positions(walk().state(time + START).values)
    path.write_text(
        trc_text(Markers.of(time, [m.name for m in model.marker_set], change(positions)))
    )
    return path


def lab(folder, **options):
    files = write_walk(folder, model=synthetic_lab().walk.model, **options)
    write_markers(folder / "markers.trc")
    return files


def routes(files):
    """By name, functions that give numbers and warnings."""
    markers, how = files.folder / "markers.trc", {"sharing": "measured"}

    def convert(forces):
        made = natgait.convert(markers, files.folder / "out", forces=forces)
        return natgait.read_table(files.folder / "out/grf.mot").data, made.warnings

    def forces(result):
        return getattr(result, "forces", None) if hasattr(
            result, "forces"
        ) else result.table, result.warnings

    return {
        "convert": lambda: convert(files.data),
        "run": lambda: forces(natgait.run(markers, model=files.model, loads=files.data, **how)),
        "run xml": lambda: forces(
            natgait.run(markers, model=files.model, loads=files.loads, **how)
        ),
        "id": lambda: forces(
            natgait.inverse_dynamics(files.model, files.motion, files.data, **how)
        ),
        "id xml": lambda: forces(files.analyse(lowpass=6, **how)),
        "run-tool": lambda: forces(natgait.run_tool(files.setup, files.folder / "tool")),
    }


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return {name: route() for name, route in routes(lab(tmp_path_factory.mktemp("clean"))).items()}


def no_point_in_swing(table):
    values = table.values.copy()
    for first in (0, 9):
        values[values[:, first + 1] == 0, first + 3 : first + 9] = np.nan
    return replace(table, values=values)


def renamed(data, loads):
    def edit(files):
        for path, pairs in ((files.data, data), (files.loads, loads)):
            text = path.read_text()
            for old, new in pairs.items():
                text = re.sub(old, new, text)
            path.write_text(text)

    return edit


ADAPTER = {
    rf"ground_{old}_{side}_{end}": f"{new}{number}_"
    for old, end, new in (("force", "v", "f"), ("force", "p", "p"), ("torque", "", "m"))
    for side, number in (("r", 1), ("l", 2))
}
VARIANTS = {
    "stale count": (None, lambda files: files.edit("data", "nRows=251", "nRows=300")),
    "repeated names": (
        None,
        renamed({"_[rl]_": "_"}, {r"ground_(\w+)_l_": r"1_ground_\1_", "_r_": "_"}),
    ),
    "no point in swing": (no_point_in_swing, None),
    "adapter": (None, renamed(ADAPTER, ADAPTER)),
    "millimetres": (changed("_p", lambda x: 1e3 * x), None),
    "on the plate": (lambda t: changed("torque", np.negative)(changed("_v", np.negative)(t)), None),
    "torques in another order": (lambda t: t.columns([*range(6), *range(9, 18), 6, 7, 8]), None),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result_on_every_route(variant, clean, tmp_path):
    data, edit = VARIANTS[variant]
    files = lab(tmp_path, data=data)
    if edit:
        edit(files)
    for name, route in routes(files).items():
        assert np.abs(route()[0] - clean[name][0]).max(axis=None, skipna=False) < 1e-3, name


def test_the_routes_agree_with_one_another(clean):
    assert not any("locked" not in x for _, warnings in clean.values() for x in warnings)
    for name in ("run", "run xml", "id"):
        assert np.abs(clean[name][0] - clean["id xml"][0]).iloc[:, 6:].max(axis=None) < 1.5


def test_forces_in_the_labs_axes_are_refused_on_every_route(tmp_path):
    def z_up(table):
        vectors = table.values.reshape(len(TIME), -1, 3)[:, :, [0, 2, 1]] * (1, -1, 1)
        return replace(table, values=vectors.reshape(len(TIME), -1))

    for route in routes(lab(tmp_path, data=z_up)).values():
        with pytest.raises(natgait.InputError, match=r"grf.mot: .* along \+Z, .* up axis is \+Y"):
            route()


def test_swapped_feet_are_named_on_every_route(tmp_path):
    files = lab(
        tmp_path, data=lambda table: replace(table, values=np.roll(table.values, 9, axis=1))
    )
    for name, route in routes(files).items():
        assert re.search("swapped|under the other foot", " ".join(route()[1])), name


def test_run_tool_weighs_the_subject(tmp_path):
    files = lab(
        tmp_path,
        data=lambda t: changed("torque", lambda x: 1.3 * x)(changed("_v", lambda x: 1.3 * x)(t)),
    )
    assert "the plates carry 91" in " ".join(routes(files)["run-tool"]()[1])


def test_two_rows_an_instant_apart_are_one(tmp_path, clean):
    def doubled(table):
        table = table.rows(np.r_[:101, 100:251])
        return replace(table, time=table.time + 1e-13 * (np.arange(252) == 101))

    table, warnings = routes(lab(tmp_path, motion=doubled))["run-tool"]()
    assert np.allclose(table, clean["run-tool"][0], atol=1e-4) and "repeated" in " ".join(warnings)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\tTime\t", "\tTimes\t"),
        ("\tTime\t", "\tTime (s)\t"),
        ("Frame#", "Frames"),
        ("\t\t\tL", "   L"),
    ],
)
def test_odd_headings_keep_each_label_on_its_marker(tmp_path, old, new):
    path = write_markers(tmp_path / "a.trc")
    expected = natgait.read_recording(path).markers
    path.write_text(path.read_text().replace(old, new))
    assert natgait.read_recording(path).markers.equals(expected)


def vanishing(start, end):
    return lambda x: np.where(((start < LONG) & (end > LONG))[:, None, None], np.nan, x)


@pytest.mark.parametrize("end", [1.33, 1.9])
def test_both_parts_around_a_dropout_are_kept(tmp_path, end):
    model, path = (
        synthetic_lab().walk.model,
        write_markers(tmp_path / "a.trc", LONG, vanishing(1, end)),
    )
    found = natgait.inverse_kinematics(model, path)
    seen = (found.motion.index <= 1) | (found.motion.index >= end)
    true = walk().state(found.motion.index.to_numpy() + START).values
    assert (found.motion.index[0], found.motion.index[-1]) == (0, 3) and "1.0" in found.warnings[0]
    assert np.abs(found.motion - true)[seen].filter(like="knee").max(axis=None) < 1e-3


def test_frames_without_markers_are_left_out_of_the_cycles(tmp_path):
    files = write_walk(tmp_path, model=synthetic_lab().walk.model, time=LONG)
    whole, holed = (
        natgait.run(
            write_markers(tmp_path / "a.trc", LONG, change), model=files.model, loads=files.loads
        )
        for change in (lambda x: x, vanishing(1, 1.33))
    )
    apart = (holed.gait_cycles - whole.gait_cycles)["ankle_angle moment (N m/kg)"]
    assert holed.forces.index.equals(whole.forces.index) and "vanish" in " ".join(holed.warnings)
    assert 0.1 < apart.isna().mean() < 0.3 and apart.abs().max() < 0.05


def test_markers_with_z_up_are_stood_upright(tmp_path):
    path = write_markers(tmp_path / "a.trc", change=lambda x: x[:, :, [0, 2, 1]] * (1, -1, 1))
    found = natgait.inverse_kinematics(synthetic_lab().walk.model, path)
    assert "+Z up" in found.warnings[0]
    assert np.allclose(
        found.motion.iloc[:, :6], walk().state(TIME + START).values[:, :6], atol=1e-3
    )


@pytest.mark.parametrize("tag", ["IKTool", "InverseKinemtaticsTool"])
def test_old_tags_of_the_inverse_kinematics_tool(tmp_path, tag):
    lab(tmp_path)
    (tmp_path / "ik.xml").write_text(
        f'<OpenSimDocument Version="20302"><{tag} name="a"><model_file>model.osim</model_file>'
        f"<marker_file>markers.trc</marker_file></{tag}></OpenSimDocument>"
    )
    assert len(natgait.run_tool(tmp_path / "ik.xml").table) == len(TIME)


def test_a_model_that_includes_itself_is_refused_at_its_first_repeat(tmp_path):
    files = lab(tmp_path)
    files.edit("model", "<BodySet", '<ForceSet file="model.osim"/><BodySet')
    done = subprocess.run(
        [sys.executable, "-m", "natgait", "info", files.model], capture_output=True
    )
    assert done.returncode == 2 and b"model.osim includes itself" in done.stderr
