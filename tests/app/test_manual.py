"""The manual stays true to the product."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

from natgait._cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["options.md", "python.md"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"][name]()
    assert page == (ROOT / "docs" / name).read_text("utf-8"), "run python docs/generate.py"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_modules_and_commands_exist(page):
    text, commands = page.read_text("utf-8"), typer.main.get_command(app).commands
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for module in re.findall(r"[` ]((?:\w+/)+\w+\.py)\b", text):
        assert (ROOT / module).is_file(), module
    for line in re.findall(r"^ *natgait ([a-z].*)", "".join(text.split("```")[1::2]), re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        flags = {flag for own in commands[name].params for flag in own.opts + own.secondary_opts}
        assert {word for word in words if word.startswith("-")} <= flags, line
