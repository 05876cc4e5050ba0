"""A file whose name is not UTF-8, as an old archive may leave it, is like any other."""

import json
import re
import shutil
from urllib.parse import unquote

import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.validation.synthetic_lab import synthetic_lab
from tests.released.record import add_muscles

ODD = b"Jos\xe9".decode(errors="surrogateescape")
BRIEFLY = "--start 0.5 --end 0.55"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder of this name, in which every file has it too."""
    folder, lab = tmp_path_factory.mktemp("names") / ODD, synthetic_lab(steps=range(3))
    try:
        folder.mkdir()
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")
    trial, static = folder / f"{ODD}.c3d", folder / f"{ODD} static.c3d"
    trial.write_bytes(c3d_bytes(lab.trial))
    static.write_bytes(c3d_bytes(lab.static))
    natgait.run(trial, static=static, model="sagittal", sharing="measured", output=folder / ODD)
    add_muscles(folder / ODD / "model.osim", folder / f"{ODD}.osim")
    for name, suffix in (("motion.mot", ".mot"), ("id_setup.xml", ".xml")):
        shutil.copy(folder / ODD / name, folder / ODD / f"{ODD}{suffix}")
    natgait.run(trial, model=folder / f"{ODD}.osim", sharing="measured", output=folder / "muscular")
    natgait.scale("full-body", static, output=folder / f"{ODD}-scaled.osim")
    return folder


def assert_all_is_utf8(folder):
    for path in folder.rglob("*"):
        if path.is_file() and path.suffix != ".c3d":
            text = path.read_text("utf-8")
            if path.suffix == ".json":
                json.dumps(json.loads(text), ensure_ascii=False).encode()


@pytest.mark.parametrize(
    "command",
    [
        "run @.c3d --static @_static.c3d --model sagittal --sharing measured -o out/@",
        "id --model @.osim --motion @/@.mot --sharing linear -o out/@",
        "scale --model full-body --static @_static.c3d -o out/@.osim",
        "ik --model @-scaled.osim --markers @.c3d --end 0.1 -o out/@.mot",
        "run-tool @/@.xml -o out/@",
        "validate @/@.xml -o out/@",
        "convert @.c3d -o out/@",
        "convert @.c3d -o out/@.trc",
        "convert @.c3d -o out/@.c3d",
        "convert @/@.mot -o out/@.sto",
        "convert @.osim -o out/@.toml",
        "convert @.osim -o out/@.json",
        f"muscles muscular {BRIEFLY} -o out/@",
        f"fd @ {BRIEFLY} -o out/@",
        f"uncertainty @ --samples 10 {BRIEFLY} -o out/@",
        "contact @ --spheres 2 --evaluations 30 -o out/@",
        "report @ muscular -o out/@.html",
    ],
)
def test_a_command_takes_such_names(command, folder, cli, tmp_path):
    def argument(word):
        name = word.replace("_", " ").replace("@", ODD)
        return folder / name if word.startswith(("@", "muscular")) else name

    done = cli(*map(argument, command.split()))
    assert done.status == 0, done.err
    assert any(path.name.startswith(ODD) for path in (tmp_path / "out").iterdir())
    assert_all_is_utf8(tmp_path / "out")


def test_the_name_is_shown_with_its_odd_byte(folder, cli):
    assert natgait.load_result(folder / ODD).summary["inputs"]["trial"]["name"] == "Jos%E9.c3d"
    assert "Jos%E9" in (folder / ODD / "report.html").read_text("utf-8")
    assert "Jos%E9" in cli("info", folder / f"{ODD}.c3d").out
    assert json.loads(cli("info", folder / f"{ODD}.c3d", "--json").out)
    assert cli("info", folder / f"{ODD}.trc").refused("Jos%E9.trc", "no such file")


def test_a_batch_takes_such_names_and_keeps_its_results(folder, tmp_path):
    (lab := tmp_path / ODD / ODD).mkdir(parents=True)
    for path in folder.glob("*.c3d"):
        shutil.copy(path, lab)
    (lab / f"{ODD} cut.c3d").write_bytes(b"\2P")
    out, lines = tmp_path / f"{ODD} out", []
    for _ in range(2):
        table = natgait.batch(lab.parent, out, jobs=1, progress=lines.append).table
    assert table["status"].to_dict() == {"Jos%E9/Jos%E9 cut": "failed", "Jos%E9/Jos%E9": "done"}
    assert "Jos%E9 cut.c3d" in table["cause"].iloc[0] and "kept" in "".join(lines[2:])
    (link,) = re.findall(r'href="(\./[^"]*)"', (out / "index.html").read_text("utf-8"))
    assert (out / unquote(link)).is_file()
    assert_all_is_utf8(out)
