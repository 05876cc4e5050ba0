import numpy as np
import pytest

from natgait.core.geometry import center_of_pressure, pose, wrench, xyz_angles


@pytest.mark.parametrize("middle", [0.3, np.pi / 2, -np.pi / 2])
def test_angles_give_back_their_rotation_even_at_gimbal_lock(middle):
    matrix = pose(angles=(0.4, middle, -2.0))
    assert pose(angles=xyz_angles(matrix)) == pytest.approx(matrix, abs=1e-14)


def test_a_centre_of_pressure_is_exact_and_never_flies_off():
    force = np.array([[30, 700, -10], [1, 1e-7, 0], [0, 0, 0.0]])
    point, torque = np.array([[1.1, 0, 0.2]] * 3), np.array([[0, 4, 0], [1, 0, 1], [0, 0, 0.0]])
    load, near = wrench(force, point, torque), np.array([[1.0, 0, 0.1]] * 3)
    found, rest = center_of_pressure(load, near, np.array([0, 1.0, 0]), 0.5)
    assert wrench(force, found, rest) == pytest.approx(load)
    assert [*found[0], *rest[0]] == pytest.approx([1.1, 0, 0.2, 0, 4, 0])
    assert np.linalg.norm(found - near, axis=1).max() <= 0.5 + 1e-12
