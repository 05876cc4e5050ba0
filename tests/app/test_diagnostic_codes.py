"""The manual lists the code of every diagnostic, and no code that has gone."""

import ast
import re

from natgait.solver.faults.hypotheses import Kind
from tests.support.data import ROOT

SOURCE = ("app", "bridge", "converters", "core", "models", "results", "solver", "subject")
CODE = re.compile(r"[a-z0-9]+(-[a-z0-9]+)+")


def trees():
    for folder in (*SOURCE, "validation"):
        yield from (ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py"))


def test_the_manual_lists_exactly_the_codes():
    given, texts = {kind.value for kind in Kind}, set()
    for node in (node for tree in trees() for node in ast.walk(tree)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.add(node.value)
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            name = ast.unparse(node.func)
            touches = any(keyword.arg == "quantities" for keyword in node.keywords)
            if touches or name.endswith(".warn") or name in ("Diagnostic", "exclude_frames"):
                given.add(node.args[0].value)
    page = (ROOT / "docs/diagnostics.md").read_text("utf-8").partition("## Codes")[2]
    listed = {word for word in re.findall("`([^`]+)`", page) if CODE.fullmatch(word)}
    assert given - listed == set() and listed - texts == set()
