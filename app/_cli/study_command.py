"""The command that gathers results into a study."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import natgait
from natgait._cli import options as o
from natgait._cli import printing
from natgait._cli.bar import ProgressBar


@o.command("study")
def study(
    results: Annotated[
        list[Path], Argument(metavar="RESULTS...", help="Results, or folders that hold them.")
    ],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write.")],
    pattern: o.Pattern = None,
    reference: o.Reference = None,
    reference_condition: o.ReferenceCondition = None,
    exclude: o.Exclude = None,
    keep_estimated: o.KeepEstimated = False,
    compare: Annotated[
        tuple[str, str] | None,
        Option(metavar="A B", help="Test the curves of two conditions or groups, with spm1d."),
    ] = None,
    reports: Annotated[bool, Option(help="Write each subject's clinical report.")] = True,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Processes.  [default: up to 3, for many results]")
    ] = None,
) -> None:
    """Gather results into tidy tables, a page that compares conditions, and clinical reports."""
    with ProgressBar() as bar:
        made = natgait.study(
            results,
            output,
            pattern=pattern,
            reference=reference,
            reference_condition=reference_condition,
            exclude=exclude or (),
            keep_estimated=keep_estimated,
            compare=compare,
            reports=reports,
            jobs=jobs,
            status=bar,
        )
    printing.study(made, output)
