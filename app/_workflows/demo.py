"""The demo: a synthetic trial, written as a lab would store it and then analysed."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from natgait._workflows.result import Result, write
from natgait._workflows.run import run
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.bridge.output import publish
from natgait.core.errors import PathArg
from natgait.validation.synthetic_lab import synthetic_lab


def demo(output: PathArg | None = None) -> Result:
    """Generate a synthetic walk with 37 markers over three plates, and analyse it with `run`.

    `output` is the result folder to write; the generated C3D files go into its folder `input`.
    """
    lab = synthetic_lab(noise=3e-4, steps=range(3))
    files = {capture.path.name: c3d_bytes(capture) for capture in (lab.static, lab.trial)}
    with TemporaryDirectory(prefix="natgait-") as name:
        publish(Path(name), files)
        stored = run(Path(name, "walk.c3d"), static=Path(name, "static.c3d"))._record
    trial = replace(stored.trial, title="Synthetic walk", is_synthetic=True, inputs={})
    stored = replace(stored, trial=trial)
    if output is not None:
        write(Path(output), stored, {f"input/{name}": data for name, data in files.items()})
    return Result(stored)
