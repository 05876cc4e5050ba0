"""STUDY.toml, which states a batch's work. docs/study.md describes the format."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from natgait.bridge.native.versioned import BACKSLASHES, read_versioned, require_keys
from natgait.core.errors import InputError, blame
from natgait.core.options import FORMS, Form
from natgait.models.builtin.catalog import BUILT_IN

FORMAT, FORMAT_VERSION = "natgait study", 1
SOURCES = ("trial", "setup", "motion")
# The keys that label a trial in a study, and the label that each gives. The key `subject` is taken:
# it says whose markers to use in a recording of several people.
LABEL_KEYS = {"subject_id": "subject", "condition": "condition", "group": "group"}
# The keys of [study] and their types. A list is of texts.
_SETTINGS = {
    **dict.fromkeys(("pattern", "reference", "reference_condition"), str),
    **dict.fromkeys(("exclude", "compare"), list),
    **dict.fromkeys(("keep_estimated", "reports"), bool),
}
_FORMS = FORMS | {
    **dict.fromkeys((*SOURCES, "static", "model", "loads"), Form(str, "", "", is_file=True)),
    **dict.fromkeys(("name", *LABEL_KEYS), Form(str, "", "")),
    **dict.fromkeys(("skip", "validate", "muscles"), Form(bool, "", "")),
}
# Keys whose text names a file. Some may hold a built-in name, a list or a table instead.
FILES = (*SOURCES, "static", "model", "loads", *(key for key in FORMS if FORMS[key].is_file))


@dataclass(frozen=True)
class Study:
    """`folder` is searched for work. `subjects` holds options by a pattern of trials' names.
    With `settings`, which are arguments of `natgait.study`, the batch ends with its study.
    """

    folder: Path | None
    defaults: dict[str, Any] = field(default_factory=dict)
    subjects: dict[str, dict[str, Any]] = field(default_factory=dict)
    trials: list[dict[str, Any]] = field(default_factory=list)
    settings: dict[str, Any] | None = None


def read_study(path: Path) -> Study:
    content = read_versioned(path, FORMAT, FORMAT_VERSION)
    with blame(path):
        require_keys(content, ("folder", "defaults", "subjects", "trials", "study"), "the file")
        listed, subjects = content.get("trials", []), content.get("subjects", {})
        require_keys(subjects, subjects, "[subjects]")
        if not isinstance(listed, list) or not isinstance(
            folder := content.get("folder", "" if listed else "."), str
        ):
            raise InputError("trials must be written as [[trials]], and folder as text")
        trials = [
            _options(own, path, f"trial {number}", True) for number, own in enumerate(listed, 1)
        ]
        if odd := [n for n, own in enumerate(trials, 1) if len(own.keys() & set(SOURCES)) != 1]:
            raise InputError(f"trial {odd[0]} needs exactly one of trial, setup and motion")
        return Study(
            Path(_file(folder, path)) if folder else None,
            _options(content.get("defaults", {}), path, "[defaults]", False),
            {key: _options(own, path, f"[subjects.{key}]", False) for key, own in subjects.items()},
            trials,
            _settings(content["study"], path) if "study" in content else None,
        )


def _settings(table: Any, path: Path) -> dict[str, Any]:
    require_keys(table, _SETTINGS, "[study]")
    for key, value in table.items():
        is_list_of_others = isinstance(value, list) and not all(isinstance(x, str) for x in value)
        if not isinstance(value, _SETTINGS[key]) or is_list_of_others:
            raise InputError(f"[study]: {key} = {value!r} is of the wrong type")
    return {key: _file(own, path) if key == "reference" else own for key, own in table.items()}


def _file(text: str, owner: Path) -> str:
    if any(letter < " " for letter in text):  # "lab\new" holds a line break.
        raise InputError(f"{text!r} is no file's name; {BACKSLASHES}")
    return os.path.normpath(owner.absolute().parent / text.replace("\\", "/"))


def _options(table: Any, path: Path, where: str, is_trial: bool) -> dict[str, Any]:
    require_keys(table, [key for key in _FORMS if is_trial or key not in (*SOURCES, "name")], where)
    options = dict(table)
    for key, value in table.items():
        if not _suits(key, value):
            raise InputError(f"{where}: {key} = {value!r} is of the wrong type")
        if key == "validate" and value not in (True, False, "opensim", "existing"):
            raise InputError(f'{where}: validate must be true, false, "opensim" or "existing"')
        built_in = value in BUILT_IN if key == "model" else key == "marker_set" and "." not in value
        if key in FILES and isinstance(value, list):
            options[key] = [_file(item, path) for item in value]
        elif key in FILES and isinstance(value, str) and not built_in:
            options[key] = _file(value, path)
    return options


def _suits(key: str, value: Any) -> bool:
    def is_a(item: Any, kind: type | None) -> bool:
        return type(item) is kind or (kind is float and type(item) is int)

    form = _FORMS[key]
    if isinstance(value, dict):
        return form.pairs is not None and all(is_a(x, form.pairs[1]) for x in value.values())
    if isinstance(value, list):
        return key in ("loads", "emg") and all(is_a(item, str) for item in value)
    return is_a(value, form.kind) or (key == "validate" and is_a(value, str))
