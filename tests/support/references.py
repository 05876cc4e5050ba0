"""Ways to spoil what OpenSim wrote, none of which `validate` may pass."""

import re
from dataclasses import replace

import numpy as np

import natgait
from natgait.bridge.tables.storage import read_storage, storage_text
from natgait.converters.motion import opensim_angle_unit
from natgait.core.notes import Notes
from natgait.models.feet import mirror_name


def set_tags(path, **tags):
    text = path.read_text()
    for tag, value in tags.items():
        text, count = re.subn(f"(?s)<{tag}>.*?</{tag}>", f"<{tag}>{value}</{tag}>", text)
        assert count, tag
    path.write_text(text)


def change_number(path, after, tag, function):
    """Apply `function` to the first number in the first `tag` that follows the pattern `after`."""
    text, count = re.subn(
        rf"(?s)({after}.*?<{tag}>\s*)([^\s<]+)",
        lambda found: f"{found[1]}{function(float(found[2]))!r}",
        path.read_text(),
        count=1,
    )
    assert count, (after, tag)
    path.write_text(text)


def validate_spoilt(setup, reference, spoil, path=None):
    """Validate against `reference` while its table, or the one at `path` in it, is spoilt."""
    path = path or reference
    sound, table = path.read_bytes(), read_storage(path, Notes())
    try:
        degrees = opensim_angle_unit(table) == "degrees"
        path.write_text(storage_text(spoil(table), "spoilt", degrees=degrees))
        return natgait.validate(setup, reference)
    finally:
        path.write_bytes(sound)


def column(label, function, rows=slice(None)):
    def spoil(table):
        values, index = table.values.copy(), table.labels.index(label)
        values[rows, index] = function(values[rows, index])
        return replace(table, values=values)

    return spoil


def offset(label, size, rows=slice(None)):
    return column(label, lambda values: values + size, rows)


def delay(frames):
    def spoil(table):
        rows = (np.arange(len(table.time)) - frames).clip(min=0)
        return replace(table, values=table.values[rows])

    return spoil


def exchange_sides(table):
    mirrors = [mirror_name(label) for label in table.labels]
    order = [table.labels.index(x) if x in table.labels else c for c, x in enumerate(mirrors)]
    return replace(table, values=table.values[:, order])


def spoilings(label):
    """By name, the spoilings that suit any table. Those of one column take `label`."""
    return {
        "a gain of 1.1": column(label, lambda values: 1.1 * values),
        "the sign reversed": column(label, np.negative),
        "a frame late": delay(1),
        "played backwards": lambda table: replace(table, values=table.values[::-1]),
        "another time": lambda table: replace(table, time=table.time + 100),
        "the first half only": lambda table: table.rows(slice(len(table.time) // 2)),
        "every second row": lambda table: table.rows(slice(None, None, 2)),
        "one row missing": lambda table: table.rows(np.arange(len(table.time)) != 2),
        "one column missing": lambda table: table.columns(
            [c for c, name in enumerate(table.labels) if name != label]
        ),
        "one NaN": column(label, lambda value: np.nan, 2),
    }
