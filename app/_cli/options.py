"""Commands, with the declared options as their flags."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from natgait._cli import printing
from natgait._cli.root import app
from natgait.core.errors import InputError
from natgait.core.options import FORMS, Form

ResultFolder = Annotated[Path, Option("-o", "--output", metavar="RESULT", help="Result folder.")]
SetupModel = Annotated[
    Path | None, Option(metavar="FILE", help="Use this model instead of the setup's.")
]
Loads = Annotated[
    list[Path] | None,
    Option(
        "--loads",
        "--forces",
        metavar="FILE",
        help="An ExternalLoads file, or a file of forces; repeat it for several.",
    ),
]
Pattern = Annotated[
    str | None,
    Option(metavar="TEXT", help='How a path names its labels, as in "{subject}/{condition}/*".'),
]
Reference = Annotated[
    Path | None, Option(metavar="STUDY_DIR", help="A study of controls to compare with.")
]
ReferenceCondition = Annotated[
    str | None, Option(metavar="NAME", help="Take only this condition or group of the reference.")
]
Exclude = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Leave out a result, or a cycle such as ann/walk2:left:1."),
]
KeepEstimated = Annotated[
    bool, Option("--keep-estimated", help="Average estimated loads with measured ones.")
]

_VERBOSE = Form(bool, "", "Also print the details, and all that was assumed.", default=False)

K = TypeVar("K")
V = TypeVar("V")
_Command = Callable[..., None]


def command(name: str, *groups: Any, flagged: str = "") -> Callable[[_Command], None]:
    """Add a command. Beside its own flags it gets --verbose, and as its `**options` the flags of
    these records, or of options by name.

    Its plain argument `flagged` may also be given as a flag of that name, as releases had it.
    """
    names = [
        option
        for group in groups
        for option in ([group] if isinstance(group, str) else [own.name for own in fields(group)])
    ]

    def add(function: _Command) -> None:
        @functools.wraps(function)
        def parse_and_run(verbose: bool, **given: Any) -> None:
            printing.verbose.set(verbose)
            if flagged:
                files = [given[flagged], given.pop(f"{flagged}_flag")]
                if files.count(None) != 1:
                    raise InputError(f"give one file of the {flagged}: natgait {name} FILE ...")
                given[flagged] = files[0] or files[1]
            function(**given | {key: _parse_value(given[key], FORMS[key]) for key in names})

        own = [
            p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD
        ]
        parameters = [*own, *(_parameter(key, FORMS[key]) for key in names)]
        if flagged:
            same = Form(str, "FILE", "The same as the plain argument.", flag=f"--{flagged}")
            parameters = [
                p.replace(kind=p.KEYWORD_ONLY, default=None if p.name == flagged else p.default)
                for p in (*parameters, _parameter(f"{flagged}_flag", same))
            ]
        parameters.append(_parameter("verbose", _VERBOSE))
        parse_and_run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        parse_and_run.__annotations__ = {p.name: p.annotation for p in parameters}
        app.command(name)(parse_and_run)

    return add


def flag_of(name: str, form: Form) -> str:
    """As it is typed. A switch that is on by default has two spellings."""
    flag = name.replace("_", "-")
    return form.flag or (f"--{flag}/--no-{flag}" if form.default else f"--{flag}")


def _parameter(name: str, form: Form) -> inspect.Parameter:
    kind: Any = bool if form.kind is bool else (form.kind or str) | None
    option = Option(flag_of(name, form), metavar=form.metavar or None, help=form.help)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=form.default,
        annotation=Annotated[kind, option],
    )


def _parse_value(value: Any, form: Form) -> Any:
    if form.pairs is None or (form.is_file and value and "=" not in value):
        return value
    return pairs(value, *form.pairs) or None


def pairs(text: str | None, key: Callable[[str], K], value: Callable[[str], V]) -> dict[K, V]:
    """An option of the form a=b,c=d."""
    try:
        parts = [part.rsplit("=", 1) for part in text.split(",")] if text else []
        return {key(left.strip()): value(right.strip()) for left, right in parts}
    except ValueError:
        raise InputError(f"'{text}' is not a list of pairs like a=b,c=d") from None
