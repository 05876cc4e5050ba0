"""Advice made to fit the command that gives it, so that it names no flag which that one lacks."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from natgait.core.options import FORMS

_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]")
# Flags alone in brackets, which say how to overrule what a sentence reports.
_BRACKETED = re.compile(r" \((--[a-z-]+(?:, --[a-z-]+)*)\)")
_CLAUSE_START = re.compile(r"(, or |, and |; |\. )")
# Flags that are not spelt as their arguments.
_ARGUMENTS = {
    "--no-balance": "balance",
    "--no-knee-correction": "knee_correction",
    "--forces": "loads",
} | {form.flag: name for name, form in FORMS.items() if form.flag}


@dataclass(frozen=True)
class Command:
    """The names of a command's `arguments`. In a study they are keys of STUDY.toml, not flags."""

    arguments: frozenset[str]
    is_study: bool = False

    @classmethod
    def from_arguments(cls, arguments: Iterable[str], is_study: bool = False) -> "Command":
        return cls(frozenset("loads" if name == "forces" else name for name in arguments), is_study)

    def fit_advice(self, advice: str) -> str:
        """The advice without its clauses that need another command's flag."""
        parts = _CLAUSE_START.split(advice)
        clauses = zip(["; ", *parts[1::2]], parts[::2], strict=True)
        kept = [
            (start, clause)
            for start, clause in clauses
            if "`natgait " in clause or all(map(self._has, _FLAG.findall(clause)))
        ]
        text = "".join(start + clause for start, clause in kept)[len(kept[0][0]) if kept else 0 :]
        if text and not advice.startswith(text[0]):
            text = text[0].upper() + text[1:]
        if self.is_study and "`natgait " not in text and _FLAG.search(text):
            return f"{_FLAG.sub(lambda flag: _argument(flag[0]), text)} (in STUDY.toml)"
        return text

    def fit_statement(self, text: str) -> str:
        """The text with only those bracketed flags that the command has."""

        def own(found: re.Match[str]) -> str:
            flags = [flag for flag in found[1].split(", ") if self._has(flag)]
            if flags and self.is_study:
                return f" ({', '.join(map(_argument, flags))} in STUDY.toml)"
            return f" ({', '.join(flags)})" if flags else ""

        return _BRACKETED.sub(own, text)

    def _has(self, flag: str) -> bool:
        return _argument(flag) in self.arguments


def _argument(flag: str) -> str:
    return _ARGUMENTS.get(flag, flag[2:].replace("-", "_"))
