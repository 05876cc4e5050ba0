"""Segments' rotations at a rate of their own."""

import ezc3d
import numpy as np
import pytest

from natgait.bridge.c3d.reader import read_c3d
from natgait.core.notes import Notes
from tests.support.c3d_files import c3d, encoded

FRAMES = 10


def write(path, samples, **rates):
    """At 100 Hz, with one segment that moves 1 mm along X in each of its samples."""
    poses = np.tile(np.eye(4), (samples, 1, 1))
    poses[:, 0, 3] = np.arange(samples)
    tail = encoded(np.column_stack([poses.mT.reshape(-1, 16), np.zeros(samples)]), "Intel")
    group = {"USED": 1, "DATA_START": 1, "LABELS": ["pelvis_4X4"], **rates}
    points = np.ones((FRAMES, 1, 3))
    group["DATA_START"] = len(c3d(points, ROTATION=group)) // 512 + 1
    path.write_bytes(c3d(points, ROTATION=group, tail=tail + bytes(-len(tail) % 512)))
    return path


@pytest.mark.parametrize(
    ("rates", "samples"),
    [({"RATE": 200.0}, 20), ({"RATIO": 2}, 20), ({"RATE": 300.0, "RATIO": 3}, 30), ({}, 10)],
)
def test_either_parameter_gives_the_rate(tmp_path, rates, samples):
    path, notes = write(tmp_path / "poses.c3d", samples, **rates), Notes()
    segments = read_c3d(path, notes).segments
    assert segments.rate == 10 * samples and notes.warnings == []
    assert np.allclose(segments.time, np.arange(samples) / segments.rate)
    assert np.allclose(1000 * segments.poses["pelvis_4X4"][:, 0, 3], np.arange(samples))
    if rates:
        assert ezc3d.c3d(str(path))["data"]["rotations"].shape[-1] == samples


def test_two_rates_that_disagree_are_named(tmp_path):
    path, notes = write(tmp_path / "poses.c3d", 20, RATE=100.0, RATIO=2), Notes()
    assert read_c3d(path, notes).segments.rate == 200
    assert "100 Hz by ROTATION:RATE" in notes.warnings[0]
