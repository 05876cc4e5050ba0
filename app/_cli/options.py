"""The options that several commands share."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from natgait.core.errors import InputError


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
Units = Annotated[str | None, Option(help="The file's unit of length: mm, cm or m.")]
Up = Annotated[str | None, Option(metavar="AXIS", help="The lab's up axis, such as +Z.")]
Forward = Annotated[str | None, Option(metavar="AXIS", help="The walking direction, such as -X.")]
SubjectName = Annotated[str | None, Option(metavar="NAME", help="Whose markers to take.")]
ForceFiles = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Forces to go with the markers; repeatable.")
]
PlateFeet = Annotated[str | None, Option(metavar="1=r,2=l", help="The foot on each plate.")]
Mass = Annotated[float | None, Option(metavar="KG", help="The subject's mass.")]
Height = Annotated[float | None, Option(metavar="M", help="The subject's height.")]
Sex = Annotated[str | None, Option(metavar="female|male", help="For a built-in model's inertia.")]


def parse_plate_feet(text: str | None) -> dict[int, str]:
    pairs = (
        [re.fullmatch(r"\s*(\d+)\s*[=:]\s*(\w+)\s*", part) for part in text.split(",")]
        if text
        else []
    )
    if not all(pairs):
        raise InputError(f"--plate-feet is '{text}'; write it like 1=right,2=left")
    return {int(pair[1]): pair[2] for pair in pairs if pair}
