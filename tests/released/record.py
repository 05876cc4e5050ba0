"""Record what a release promises: its interface, and files of every format that it stores.

With the release installed, run `python tests/released/record.py COMMIT docs/python.md`. That writes
COMMIT.json and COMMIT.zip here, from the synthetic demo. Neither is ever changed afterwards.
"""

import dataclasses
import inspect
import itertools
import json
import shutil
import sys
import warnings
import zipfile
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import typer.main

import natgait
from natgait._cli import app

STUDY = """\
format = "natgait study"
format_version = 1

[defaults]
model = "sagittal"
marker_set = "marker_set.toml"
sharing = "cfp"

[subjects."walk*"]
mass = 70.0

[[trials]]
name = "walk"
trial = "result/input/walk.c3d"
static = "result/input/static.c3d"
start = 0.5
end = 1.0
"""


# For each muscle, its two points as a body and a place in it (m), on the built-in bodies' legs.
MUSCLES = {
    "vasti": [("femur", "0.05 -0.25 0"), ("tibia", "0.06 -0.03 0")],
    "hamstrings": [("femur", "-0.03 -0.15 0"), ("tibia", "-0.04 -0.05 0")],
    "soleus": [("tibia", "-0.02 -0.15 0"), ("calcn", "-0.05 0 0")],
    "tibialis": [("tibia", "0.03 -0.15 0"), ("calcn", "0.08 0 0")],
}


def add_muscles(source, target):
    """Copy a built-in body's .osim file, and give each leg four muscles."""
    muscles = ""
    for (name, ends), side in itertools.product(MUSCLES.items(), "rl"):
        points = "".join(
            f'<PathPoint name="{name}_{side}_{body}"><location>{place}</location>'
            f"<socket_parent_frame>/bodyset/{body}_{side}</socket_parent_frame></PathPoint>"
            for body, place in ends
        )
        muscles += (
            f'<Thelen2003Muscle name="{name}_{side}"><GeometryPath name="path"><PathPointSet>'
            f"<objects>{points}</objects></PathPointSet></GeometryPath>"
            "<max_isometric_force>6000</max_isometric_force>"
            "<optimal_fiber_length>0.2</optimal_fiber_length>"
            "<tendon_slack_length>0.05</tendon_slack_length></Thelen2003Muscle>"
        )
    forces = f'<ForceSet name="forceset"><objects>{muscles}</objects></ForceSet></Model>'
    target.write_text(source.read_text("utf-8").replace("</Model>", forces), "utf-8")


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for name, own in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def members(kind):
    """The attributes of a class, with the parameters of those that are methods."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: None for field in fields}
    for name, member in inspect.getmembers(kind):
        found[name] = parameters(member) if inspect.isfunction(member) else None
    return found


def interface():
    """Functions with their parameters, and commands with their flags."""
    public = {name: getattr(natgait, name) for name in natgait.__all__}
    commands = typer.main.get_command(app).commands
    return {
        "functions": {n: parameters(f) for n, f in public.items() if inspect.isfunction(f)},
        "classes": {n: members(kind) for n, kind in public.items() if inspect.isclass(kind)},
        "commands": {name: list(map(_flag, own.params)) for name, own in commands.items()},
    }


def _flag(parameter):
    is_option = parameter.param_type_name == "option"
    return {
        "flags": sorted([*parameter.opts, *parameter.secondary_opts]) if is_option else [],
        "required": parameter.required,
        "takes_value": not getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
    }


def store(folder):
    result, early = folder / "result", {"start": 0.4, "end": 0.6}
    natgait.demo(result)
    natgait.forward_dynamics(result, control="pd", output=result / "fd", **early)
    natgait.fit_contact(result, evaluations=300, output=result / "contact")
    natgait.uncertainty(result, samples=50, output=result / "uncertainty", **early)
    natgait.validate(result, output=result / "validation")
    trial, static = result / "input/walk.c3d", result / "input/static.c3d"
    small = {"static": static, "model": "sagittal", "start": 0.5, "end": 1.0}
    natgait.run(trial, **small, sharing="estimate", output=folder / "estimate")
    add_muscles(folder / "estimate/model.osim", folder / "muscles.osim")
    muscular = {"model": folder / "muscles.osim", "start": 0.5, "end": 0.7, "muscles": True}
    natgait.run(trial, **muscular, sharing="measured", output=folder / "muscular")
    for name in ("model.toml", "model.json"):
        natgait.convert(result / "model.osim", folder / name)
    marker_set = next(Path(str(files("natgait.models"))).rglob("thesis.toml"))
    shutil.copy(marker_set, folder / "marker_set.toml")
    (folder / "STUDY.toml").write_text(STUDY)
    natgait.batch(folder / "STUDY.toml", folder / "batch", reports=False)
    for page in list(folder.rglob("report.html")):  # Each is 5 MB, and `report` makes it again.
        page.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target, promised = Path(__file__).with_name(sys.argv[1]), interface()
    # Of a class, only the members that the release's manual lists are public.
    manual = Path(sys.argv[2]).read_text("utf-8").splitlines()
    for name, own in promised["classes"].items():
        row = next((line for line in manual if line.startswith(f"| `{name}` |")), "")
        listed = [key for key in own if f"`{key}`" in row or f"`{key}(" in row]
        promised["classes"][name] = {key: own[key] for key in listed}
    lines = []
    for part, own in promised.items():  # One line for each function, class and command.
        entries = ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in own.items())
        lines.append(f' "{part}": {{\n{entries}\n }}')
    target.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with TemporaryDirectory() as temporary:
        store(Path(temporary))
        with zipfile.ZipFile(target.with_suffix(".zip"), "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(Path(temporary).rglob("*")):
                archive.write(path, path.relative_to(temporary))
