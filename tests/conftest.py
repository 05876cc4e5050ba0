import sys
from dataclasses import dataclass

import pytest

from natgait._cli import main
from tests.support.second_pass import SecondPass


def pytest_addoption(parser):
    parser.addoption(
        "--with-data",
        action="store_true",
        help="run only what the last run without the public data had to leave out",
    )


def pytest_configure(config):
    config.pluginmanager.register(SecondPass(config))


@dataclass
class Finished:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Whether this was bad input: status 2, and one line that has all these words."""
        lines = [line for line in self.err.splitlines() if "compiling" not in line]
        assert (self.status, len(lines)) == (2, 1), self.out + self.err
        assert all(str(word) in lines[0] for word in words), lines[0]
        return True


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["natgait", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
