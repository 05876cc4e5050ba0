"""The program itself. The other modules add their commands to it."""

from typing import Annotated

import typer
from typer import Option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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

    Exit status: 0 done, 1 a comparison or a trial of a batch failed, 2 bad input.
    """
