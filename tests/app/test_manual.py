"""The manual stays true to the product."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import natgait
from natgait._cli import app, main
from natgait.bridge.native.marker_sets import read_protocol
from tests.released.record import add_muscles

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
# In the README's order, in which each page's examples may use the files of the pages before it.
LISTED = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", README.read_text("utf-8"), re.MULTILINE)
PAGES = [README, *(ROOT / name for name in LISTED)]

# The commands that are not run, by a part of their line. The flags of natgait's are still checked.
NOT_RUN = {
    "python3 -m venv": ".ci/run installs natgait with these lines",
    "--compare": "a test of whole curves needs four subjects in each condition",
}


def code_blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("name", ["options.md", "python.md"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"][name]()
    assert page == (ROOT / "docs" / name).read_text("utf-8"), "run python docs/generate.py"


def test_the_readme_lists_every_page_and_every_image_is_used():
    assert sorted(PAGES[1:]) == sorted((ROOT / "docs").glob("*.md"))
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    images = (ROOT / "docs/images").iterdir()
    assert [image.name for image in images if f"images/{image.name})" not in manual] == []


def test_the_source_names_only_pages_that_exist():
    folders = [own for own in ROOT.iterdir() if (own / "__init__.py").is_file()]
    for path in (path for own in [*folders, ROOT / "benchmarks"] for path in own.rglob("*.py")):
        for name in re.findall(r"\bdocs/[\w-]+\.md", path.read_text("utf-8")):
            assert (ROOT / name).is_file(), (path, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_modules_and_flags_exist(page):
    text, commands = page.read_text("utf-8"), typer.main.get_command(app).commands
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for module in re.findall(r"[` ]((?:\w+/)+\w+\.py)\b", text):
        assert (ROOT / module).is_file(), module
    flags = {
        name: {flag for own in command.params for flag in own.opts + own.secondary_opts}
        for name, command in commands.items()
    }
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= {"--help"}.union(*flags.values())
    for line in re.findall(r"^natgait ([a-z].*)", "".join(text.split("```")[1::2]), re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        assert {word for word in words if word.startswith("-")} <= flags[name], line


def add_readers_files():
    """Make, from the demo's files, those that the examples expect a reader to have."""
    add_muscles(Path("result/model.osim"), Path("generic.osim"))
    Path("lab/ann/barefoot").mkdir(parents=True)
    shutil.copy("static.c3d", "lab/ann")
    shutil.copy("walk.c3d", "lab/ann/barefoot")
    natgait.study("result", "controls", reports=False)


def read_toml_example(text):
    """Have natgait read one of its own formats."""
    kind = tomllib.loads(text)["format"]
    path = Path("lab/STUDY.toml" if kind == "natgait study" else "example.toml")
    path.write_text(text, "utf-8")
    if kind == "natgait study":
        assert len(natgait.batch(path, dry_run=True).plan) == 2
    elif kind == "natgait model":
        assert natgait.load_model(path).mass == 2.0
    else:
        assert read_protocol(path).segments
    path.unlink()


@pytest.mark.filterwarnings("ignore::natgait.NatgaitWarning")
def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed, variables = {}, {}

    def run_command(line):
        words = shlex.split(line, comments=True)
        if words[0] == "cd":
            monkeypatch.chdir(words[1])
        elif line not in printed and not any(part in line for part in NOT_RUN):
            assert words[0] == "natgait", line
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as stop:
                main()
            printed[line], errors = capsys.readouterr()
            assert not stop.value.code, (line, printed[line], errors)

    def run_page(page):
        for language, text in code_blocks(page):
            if language == "sh":
                for line in text.splitlines():
                    run_command(line)
            elif language == "python":
                exec(compile(text, page.name, "exec"), variables)
            elif language == "toml":
                read_toml_example(text)
            elif language == "text" and page.name != "python.md":  # The last command's output.
                assert set(text.splitlines()) <= set([*printed.values()][-1].splitlines())

    first, *others = PAGES[1:]
    run_page(first)
    add_readers_files()
    for page in [*others, README]:
        run_page(page)
    assert "82%" in printed["natgait run walk.c3d --static static.c3d --mass 85 -o heavy"]
