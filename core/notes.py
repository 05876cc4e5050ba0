"""What a run assumed and what it found, collected so that it can be printed and stored."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from natgait.core.advice import Command
from natgait.core.diagnostics import Diagnostic, Grade, Quantity, Span
from natgait.core.errors import NatgaitWarning


class Routine(str):
    """An inference that the data leave no doubt of. The terminal shows it only if asked to."""


@dataclass
class Notes:
    """Inferences in the order they arose, and diagnostics by their rank. Each is held once.

    With a `command`, their advice names only flags that it has.
    """

    inferences: list[str] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    command: Command | None = None

    @classmethod
    def of(cls, arguments: Iterable[str]) -> "Notes":
        """The notes of a public function, from the names of its `arguments`."""
        return cls(command=Command.from_arguments(arguments))

    @property
    def warnings(self) -> list[str]:
        """The diagnostics as they are printed."""
        return [diagnostic.text for diagnostic in self.diagnostics]

    def infer(self, message: str) -> None:
        """Note a guess that could be wrong. The message names the flag that overrules it."""
        if self.command:
            message = type(message)(self.command.fit_statement(message))
        if message not in self.inferences:
            self.inferences.append(message)

    def record(self, message: str) -> None:
        """Note what was read from a file, or done as always."""
        self.infer(Routine(message))

    def warn(
        self,
        code: str,
        message: str,
        advice: str = "",
        *,
        grade: Grade = Grade.DOUBTFUL,
        times: Iterable[Span] = (),
        side: str = "",
        quantities: Iterable[Quantity] = (),
        is_cause: bool = False,
        excludes_frames: bool = False,
    ) -> None:
        """Add a `Diagnostic`, which describes the arguments."""
        where = tuple(times), side, tuple(quantities)
        self.add(Diagnostic(code, grade, message, advice, *where, is_cause, excludes_frames))

    def add(self, *diagnostics: Diagnostic) -> None:
        for diagnostic in diagnostics:
            if self.command:
                diagnostic = replace(
                    diagnostic,
                    template=self.command.fit_statement(diagnostic.template),
                    advice=self.command.fit_advice(diagnostic.advice),
                )
            if diagnostic.text not in self.warnings:
                self.diagnostics.append(diagnostic)
        self.diagnostics.sort(key=lambda diagnostic: diagnostic.rank)

    def revise(self, change: Callable[[Diagnostic], Diagnostic | None]) -> None:
        """Replace each diagnostic by its `change`, or withdraw it where that is None."""
        revised = [change(diagnostic) for diagnostic in self.diagnostics]
        self.diagnostics = []
        self.add(*(diagnostic for diagnostic in revised if diagnostic))

    def extend(self, other: "Notes") -> None:
        for message in other.inferences:
            self.infer(message)
        self.add(*other.diagnostics)

    def announce(self) -> None:
        """Raise the warnings in Python, at the caller of the public function that calls this."""
        for message in self.warnings:
            warnings.warn(message, NatgaitWarning, stacklevel=3)
