"""The commands that start from a laboratory's files."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import natgait
from natgait._cli import options as o
from natgait._cli import printing
from natgait._cli.bar import ProgressBar
from natgait.core.options import (
    DynamicsOptions,
    FilterOptions,
    LabOptions,
    MarkerOptions,
    MotionOptions,
    SubjectOptions,
)


@o.command("demo")
def demo(output: o.ResultFolder = Path("natgait-demo")) -> None:
    """Generate a synthetic walk on virtual plates, and analyse it."""
    printing.result(natgait.demo(output), output)


@o.command("id", DynamicsOptions, MotionOptions, "lowpass", "mass", "plate_feet", flagged="motion")
def inverse_dynamics(
    motion: Annotated[Path, Argument(metavar="MOTION", help="The coordinates (.mot or .sto).")],
    model: Annotated[Path, Option(metavar="FILE", help="The model (.osim).")],
    output: o.ResultFolder,
    loads: o.Loads = None,
    **options: Any,
) -> None:
    """Inverse dynamics of a model, a motion and its loads."""
    with ProgressBar() as bar:
        result = natgait.inverse_dynamics(
            model,
            motion,
            loads,
            **options,
            output=output,
            progress=bar,
        )
    printing.result(result, output)


@o.command("run-tool", "angles")
def run_tool(
    setup: Annotated[Path, Argument(metavar="SETUP", help="An OpenSim setup file (.xml).")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="[default: as in the setup]")
    ] = None,
    model: o.SetupModel = None,
    **options: Any,
) -> None:
    """Run an OpenSim setup file: Scale, IK, ID, RRA, Analyze or Forward."""
    made = natgait.run_tool(setup, output, model=model, **options)
    printing.notes(made.inferences, made.warnings)
    printing.written(made.files)


@o.command("validate", "angles")
def validate(
    target: Annotated[
        Path, Argument(metavar="SETUP|RESULT", help="An OpenSim setup file, or a result folder.")
    ],
    reference: Annotated[
        Path | None,
        Option(metavar="FILE", help="OpenSim's own output, instead of running OpenSim."),
    ] = None,
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="Folder for the plots.")
    ] = Path("natgait-validation"),
    tolerance: Annotated[
        float | None,
        Option(metavar="SHARE", help="As a share of the largest value.  [default: 1e-6]"),
    ] = None,
    model: o.SetupModel = None,
    **options: Any,
) -> None:
    """Compare with OpenSim, and explain each difference."""
    comparison = natgait.validate(
        target,
        reference,
        tolerance=tolerance,
        model=model,
        **options,
        output=output,
    )
    printing.comparison(comparison, output)
    raise typer.Exit(0 if comparison.passed else 1)


@o.command("info", "units", "plate_feet")
def info(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, a model, a setup file or a result.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    **options: Any,
) -> None:
    """Say what a file holds."""
    printing.description(natgait.info(file, **options), as_json)


@o.command("convert", LabOptions, "angles", "mass", "height", "sex")
def convert(
    source: Annotated[str, Argument(metavar="INPUT", help="A file, or a converted folder.")],
    output: Annotated[
        Path,
        Option("-o", "--output", metavar="FILE|DIR", help="A file, by its extension, or a folder."),
    ],
    forces: o.Loads = None,
    data: Annotated[
        str | None,
        Option(metavar="KIND", help="What a table gets: markers, forces, analogs or computed."),
    ] = None,
    lowpass: Annotated[float | None, Option(metavar="HZ", help="Filter the plates.")] = None,
    right_foot: Annotated[str, Option(metavar="BODY", help="For the loads file.")] = "calcn_r",
    left_foot: Annotated[str, Option(metavar="BODY", help="For the loads file.")] = "calcn_l",
    **options: Any,
) -> None:
    """Convert C3D, TRC, MOT, STO, CSV, vendors' text and models."""
    made = natgait.convert(
        source,
        output,
        forces=forces or (),
        data=data,
        lowpass=lowpass,
        right_foot=right_foot,
        left_foot=left_foot,
        **options,
    )
    printing.notes(made.inferences, made.warnings)
    printing.written(made.files)


@o.command("scale", SubjectOptions, "marker_set", "names", "units", "subject", flagged="static")
def scale(
    static: Annotated[Path, Argument(metavar="STATIC", help="The static trial.")],
    model: Annotated[
        str, Option(metavar="FILE|NAME", help="A generic model with markers, or a built-in one.")
    ],
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The scaled model.")],
    **options: Any,
) -> None:
    """Size a model to a subject, from the markers that they share."""
    made = natgait.scale(
        model,
        static,
        **options,
        output=output,
    )
    printing.notes(made.inferences, made.warnings)
    if made.factors:
        printing.table(
            [["body", "factor"], *([body, f"{f:.3f}"] for body, f in made.factors.items())]
        )
    printing.written([output])


@o.command(
    "ik", "weights", "names", "start", "end", "units", "up", "forward", "subject", flagged="markers"
)
def inverse_kinematics(
    markers: Annotated[Path, Argument(metavar="MARKERS", help="The trial's markers.")],
    model: Annotated[Path, Option(metavar="FILE", help="The scaled model.")],
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The motion (.mot).")],
    hold: Annotated[
        str | None, Option(metavar="A=1,..", help="Draw coordinates to their defaults, by weight.")
    ] = None,
    **options: Any,
) -> None:
    """Inverse kinematics: fit a model to markers."""
    found = natgait.inverse_kinematics(
        model,
        markers,
        hold=o.pairs(hold, str, float),
        **options,
        output=output,
    )
    printing.notes(found.inferences, found.warnings)
    printing.marker_errors(found)
    printing.written([output])


@o.command(
    "run",
    SubjectOptions,
    LabOptions,
    MarkerOptions,
    FilterOptions,
    DynamicsOptions,
    "knee_correction",
    "emg",
)
def run(
    trial: Annotated[Path, Argument(metavar="TRIAL", help="Markers, with or without plates.")],
    output: o.ResultFolder,
    model: Annotated[
        str,
        Option(
            metavar="FILE|NAME",
            help="A model file, or full-body, planar, sagittal, foot, full-body-feet.",
        ),
    ] = "full-body",
    static: Annotated[
        Path | None, Option(metavar="FILE", help="A static trial to size the model by.")
    ] = None,
    loads: o.Loads = None,
    muscles: Annotated[
        bool, Option("--muscles", help="Find muscle and joint contact forces too.")
    ] = False,
    **options: Any,
) -> None:
    """From markers and forces to joint loads, in one step."""
    with ProgressBar() as bar:
        result = natgait.run(
            trial,
            model=model,
            static=static,
            loads=loads,
            muscles=muscles,
            **options,
            output=output,
            progress=bar,
        )
    printing.result(result, output)
