"""What natgait finds wrong or doubtful, as data. docs/diagnostics.md lists the codes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

from natgait.core.errors import listing

# A first and a last time (s).
Span = tuple[float, float]
# In a message, this stands for the diagnostic's times, which a time range may yet cut. No file's
# text can hold it, since it is not valid in XML.
WHEN = "\x00when\x00"


class Grade(IntEnum):
    """How bad a finding is, worst first."""

    UNUSABLE = 0  # The result must not be used.
    WRONG = 1  # Some numbers are wrong.
    DOUBTFUL = 2  # Some numbers may be wrong, or could not be checked.
    MINOR = 3  # Something is odd, and does not bear on the legs' numbers.

    @property
    def label(self) -> str:
        """The word that results store: the verdict that this grade leads to, or "note"."""
        return ("unusable", "check", "check", "note")[self]


VERDICTS = ("unusable", "check", "good")


class Quantity(StrEnum):
    """What a finding can touch. Moments include the powers and reactions that follow from them."""

    ANGLES = "angles"
    MOMENTS = "moments"
    GROUND_REACTION = "ground_reaction"
    MUSCLE_FORCES = "muscle_forces"
    EMG = "emg"
    UPPER_BODY = "upper_body"


KINETICS = (Quantity.GROUND_REACTION, Quantity.MOMENTS)
ANGLES_AND_MOMENTS = (Quantity.ANGLES, Quantity.MOMENTS)
JSON_KEYS = (
    *("code", "grade", "message", "advice", "times", "side", "quantities"),
    *("is_cause", "excludes_frames"),
)


@dataclass(frozen=True)
class Diagnostic:
    """One finding.

    `code` is stable between releases, and the wording is not. `template` is one plain sentence, in
    which WHEN stands for the `times`, and `advice` says what to do. No `times` means the whole
    trial, no `side` ("right" or "left") means both, and no `quantities` means any. A finding that
    `is_cause` names a fault of the input, and is listed before that fault's effects. One that
    `excludes_frames` takes its times out of peaks and gait cycles.
    """

    code: str
    grade: Grade
    template: str
    advice: str = ""
    times: tuple[Span, ...] = ()
    side: str = ""
    quantities: tuple[Quantity, ...] = ()
    is_cause: bool = False
    excludes_frames: bool = False

    @property
    def message(self) -> str:
        return self.template.replace(WHEN, format_spans(self.times))

    @property
    def text(self) -> str:
        """The message and its advice, as a warning is printed."""
        message = self.message
        if not self.advice:
            return message
        return f"{message}{' ' if message.endswith('?') else '. '}{self.advice}"

    @property
    def rank(self) -> tuple[bool, bool, Grade]:
        """The key that sorts causes first, and then the rest from the worst to the mildest."""
        return self.grade is Grade.MINOR, not self.is_cause, self.grade

    def within(self, start: float, end: float) -> "Diagnostic | None":
        """The part of the finding from `start` to `end` (s), if it has any."""
        times = tuple(
            (max(first, start), min(last, end))
            for first, last in self.times
            if first <= end and last >= start
        )
        return replace(self, times=times) if times or not self.times else None

    def to_json(self) -> dict[str, Any]:
        values = (
            *(self.code, self.grade.label, self.message, self.advice),
            [list(span) for span in self.times],
            self.side or None,
            [quantity.value for quantity in self.quantities],
            *(self.is_cause, self.excludes_frames),
        )
        return dict(zip(JSON_KEYS, values, strict=True))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Diagnostic":
        grades = {grade.label: grade for grade in Grade}
        return cls(
            str(stored["code"]),
            grades[stored["grade"]],
            str(stored["message"]),
            str(stored["advice"]),
            tuple((float(first), float(last)) for first, last in stored["times"]),
            stored["side"] or "",
            tuple(map(Quantity, stored["quantities"])),
            bool(stored["is_cause"]),
            bool(stored["excludes_frames"]),
        )


class Verdict(NamedTuple):
    """The `grade` "good", "check" or "unusable", and the `reasons` for it, causes first."""

    grade: str
    reasons: list[str]


def verdict_of(diagnostics: Iterable[Diagnostic]) -> Verdict:
    """The verdict of the worst diagnostic. Their wording plays no part in it."""
    serious = [found for found in diagnostics if found.grade is not Grade.MINOR]
    grade = min(found.grade for found in serious).label if serious else "good"
    return Verdict(grade, [found.message for found in serious])


def format_spans(times: tuple[Span, ...]) -> str:
    return listing((f"{a:.2f} s" if a == b else f"{a:.2f}-{b:.2f} s" for a, b in times), 4)
