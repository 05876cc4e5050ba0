"""The public test data, which lie outside the repository."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("NATGAIT_DATA", ROOT.parent / "shared" / "data")).absolute()
ABSENT = f"the public data are not in {DATA}; set NATGAIT_DATA"
TRIALS = ["gait2354-walk", "rajagopal-walk", "rajagopal-run"]


def public(name=""):
    if not DATA.is_dir():
        pytest.skip(ABSENT)
    return DATA / name


def found(pattern):
    """Names to parametrize over. Without the data there is one, whose test skips."""
    paths = DATA.glob(pattern) if DATA.is_dir() else []
    return sorted(path.relative_to(DATA).as_posix() for path in paths) or ["absent"]


def copied(name, folder):
    """A writable copy of one of the data's folders."""
    target = folder / Path(name).name
    target.mkdir()
    for file in public(name).iterdir():
        shutil.copyfile(file, target / file.name)
    return target
