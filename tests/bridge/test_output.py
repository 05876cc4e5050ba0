from pathlib import Path

import pytest

from natgait import InputError
from natgait.bridge.output import publish


@pytest.mark.parametrize("failing", range(1, 5))
def test_a_failure_at_any_step_leaves_the_old_files(tmp_path, monkeypatch, failing):
    publish(tmp_path, {"a": "old a", "b": "old b"})
    calls, replace = [], Path.replace

    def unreliable(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise PermissionError(13, "in use by another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(InputError, match="in use by another program"):
        publish(tmp_path, {"a": "new a", "b": "new b"})
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "old a", "b": "old b"}


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "a").write_text("data")
    with pytest.raises(InputError, match="is an input"):
        publish(tmp_path, {"a": "new"}, [tmp_path / "." / "a"])
    assert (tmp_path / "a").read_text() == "data"
