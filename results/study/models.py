"""Reading a subject's model once for all its results."""

import re
from pathlib import Path

from natgait.bridge.osim.reader import read_osim
from natgait.bridge.text import read_bytes
from natgait.core.notes import Notes
from natgait.models.model import Model

_DEFAULT = re.compile(rb'(<Coordinate name="([^"]*)">\s*<default_value>)([^<]*)')


class ModelReader:
    """The models of a subject's results differ only in their default pose, which is each trial's
    first. No curve or measure depends on that, so the last model that was read can serve again.
    """

    def __init__(self) -> None:
        self._last: tuple[bytes, set[tuple[bytes, bytes]], Model] | None = None

    def read(self, path: Path) -> Model:
        data = read_bytes(path)
        rest = _DEFAULT.sub(rb"\1", data)
        defaults = {(name, value) for _, name, value in _DEFAULT.findall(data)}
        if self._last is not None and self._last[0] == rest:
            _, earlier, model = self._last
            if {name for name, _ in defaults - earlier} <= _pose_coordinates(model):
                return model
        self._last = rest, defaults, read_osim(path, Notes(), data)
        return self._last[2]


def _pose_coordinates(model: Model) -> set[bytes]:
    """Those whose default says nothing of the body's shape: free angles, and the root's place."""
    is_pose = (model.is_angle() | model.in_root()) & model.is_free()
    names = zip(model.coordinate_names, is_pose, strict=True)
    return {name.encode() for name, chosen in names if chosen}
