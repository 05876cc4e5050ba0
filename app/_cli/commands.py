"""The commands and their options."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import natgait
from natgait._cli import printing

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Unit(StrEnum):
    degrees = "degrees"
    radians = "radians"


ResultFolder = Annotated[Path, Option("-o", "--output", metavar="RESULT", help="Result folder.")]
Angles = Annotated[Unit | None, Option(help="The motion's angle unit, if its header is wrong.")]
SetupModel = Annotated[Path | None, Option(help="Use this model instead of the setup's.")]
Lowpass = Annotated[
    float | None, Option(metavar="HZ", help="The motion's cutoff; 0 for none.  [default: 6]")
]
Sharing = Annotated[
    str | None, Option(metavar="METHOD", help="cfp (the default with plates) or measured.")
]
Start = Annotated[float | None, Option(metavar="T", help="First time to report, in seconds.")]
End = Annotated[float | None, Option(metavar="T", help="Last time to report, in seconds.")]
FootBody = Annotated[str | None, Option(metavar="BODY", help="This foot's body, if not found.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"natgait {version('natgait')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Gait dynamics in natural coordinates, with bridges to OpenSim.

    Exit status: 0 done, 1 a comparison failed, 2 bad input.
    """


@app.command()
def demo(output: ResultFolder = Path("natgait-demo")) -> None:
    """Generate a synthetic walk on virtual plates, and analyse it."""
    printing.result(natgait.demo(output), output)


@app.command("id")
def inverse_dynamics(
    model: Annotated[Path, Option(help="The model (.osim).")],
    motion: Annotated[Path, Option(help="Its coordinates (.mot or .sto).")],
    output: ResultFolder,
    loads: Annotated[Path | None, Option(help="The ExternalLoads file (.xml).")] = None,
    lowpass: Lowpass = None,
    sharing: Sharing = None,
    start: Start = None,
    end: End = None,
    angles: Angles = None,
    hold_missing: Annotated[
        bool, Option("--hold-missing", help="Hold coordinates with no column at their defaults.")
    ] = False,
    right_foot: FootBody = None,
    left_foot: FootBody = None,
) -> None:
    """Inverse dynamics of a model, a motion and its loads."""
    result = natgait.inverse_dynamics(
        model,
        motion,
        loads,
        lowpass=lowpass,
        sharing=sharing,
        start=start,
        end=end,
        angles=angles.value if angles else None,
        hold_missing=hold_missing,
        right_foot=right_foot,
        left_foot=left_foot,
        output=output,
    )
    printing.result(result, output)


@app.command()
def run_tool(
    setup: Annotated[Path, Argument(help="An OpenSim setup file (.xml).")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="[default: as in the setup]")
    ] = None,
    model: SetupModel = None,
    angles: Angles = None,
) -> None:
    """Run an OpenSim setup file, and get OpenSim's numbers."""
    made = natgait.run_tool(setup, output, model=model, angles=angles.value if angles else None)
    printing.notes(made.inferences, made.warnings)
    printing.written(made.files)


@app.command()
def validate(
    target: Annotated[Path, Argument(help="An OpenSim setup file, or a result folder.")],
    reference: Annotated[
        Path | None, Option(help="OpenSim's own output, instead of running OpenSim.")
    ] = None,
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="Folder for the plots.")
    ] = Path("natgait-validation"),
    tolerance: Annotated[
        float | None, Option(help="As a share of the largest value.  [default: 1e-6]")
    ] = None,
    model: SetupModel = None,
    angles: Angles = None,
) -> None:
    """Compare with OpenSim, and say where each difference comes from."""
    comparison = natgait.validate(
        target,
        reference,
        tolerance=tolerance,
        model=model,
        angles=angles.value if angles else None,
        output=output,
    )
    printing.comparison(comparison, output)
    raise typer.Exit(0 if comparison.passed else 1)
