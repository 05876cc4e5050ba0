import numpy as np
import pytest
from scipy.linalg import null_space

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.tables.trc import trc_text
from natgait.core.capture import Markers
from natgait.core.geometry import skew, transform_points
from natgait.models.builtin.segmented_foot import (
    TALOCALCANEAL,
    TALOCRURAL,
    FootShape,
    legs_and_feet,
)
from tests.support import oracle, real
from tests.support.trees import random_state

# The reference subject of Anderson and Pandy (1999).
MODEL = legs_and_feet([FootShape.typical("r", 0.27)], 1.77, 71.0052)
BODIES = {body.name[:-2]: body for body in MODEL.body_set}


def test_the_tables_come_back_for_the_reference_subject():
    assert len(MODEL.coordinate_set) == 13 and sum(body.mass > 0 for body in MODEL.body_set) == 6
    # Tables 3.6, 3.15 and 3.16, with y up.
    for name, halves, mass, inertia in (
        ("toes", 1, 0.2051, (0.0001, 0.0002, 0.0001)),
        ("midfoot", 2, 0.48, (0.0006, 0.00073, 0.00065)),
        ("calcn", 1, 0.72, (0.0004, 0.001, 0.001)),
        ("shank", 2, 3.51, (0.0477, 0.0048, 0.0484)),
    ):
        assert halves * BODIES[name].mass == pytest.approx(mass, rel=1e-3)
        assert halves * np.array(BODIES[name].inertia[:3]) == pytest.approx(inertia, rel=0.02)
    # Table 3.5: together, rear-foot and mid-foot are the original hindfoot.
    poses = dict(zip(MODEL.body_names, MODEL.poses(MODEL.defaults()), strict=True))
    parts = [BODIES[name] for name in ("calcn", "midfoot", "forefoot")]
    center = np.average(
        [transform_points(poses[b.name], b.mass_center) for b in parts], 0, [b.mass for b in parts]
    )
    assert center - poses["talus_r"][:3, 3] == pytest.approx((0.0359, -0.0513, 0), abs=1e-4)


def test_the_massless_link_is_four_scalar_products():
    """What those constraints leave free must be the two joints' turns, with the same torques."""
    found = natgait.solve(MODEL, *random_state(MODEL, 0))
    leg, foot = (MODEL.body_names.index(name) for name in ("shank_lower_r", "calcn_r"))
    columns = [MODEL.coordinate_names.index(f"{name}_angle_r") for name in ("ankle", "subtalar")]
    products = []
    for poses, supports, forces in zip(found.poses, found.supports, found.forces, strict=True):
        v6, p8 = (
            poses[leg, :, :3] @ TALOCRURAL,
            transform_points(poses[leg], (0, -0.2429 * 1.77, 0)),
        )
        v5, p7 = poses[foot, :, :3] @ TALOCALCANEAL, poses[foot, :, 3]
        link = p7 - p8
        products.append([link @ link, v5 @ v6, link @ v5, link @ v6])
        dp, dv = np.hstack([np.eye(3), -skew(p7)]), np.hstack([np.zeros((3, 3)), -skew(v5)])
        jacobian = np.array([2 * link @ dp, v6 @ dv, v5 @ dp + link @ dv, v6 @ dp])
        assert null_space(jacobian).shape[1] == 2
        # The foot's support is the constraints' forces plus a pure torque about each axis.
        couples = np.linalg.pinv(np.array([v6, v5])).T
        basis = np.vstack([jacobian, np.hstack([np.zeros((2, 3)), couples])])
        assert np.linalg.solve(basis.T, supports[foot])[4:] == pytest.approx(
            forces[columns], abs=1e-9
        )
    assert np.ptp(products, axis=0).max() < 1e-12 and products[0][0] > 1e-5


@pytest.mark.parametrize("name", ["foot", "full-body-feet"])
def test_opensim_agrees(name, tmp_path):
    model = natgait.load_model(name, mass=70, height=1.75)
    (tmp_path / "m.osim").write_bytes(osim_bytes(model))
    state = random_state(model, 0, 3)
    theirs = oracle.dynamics(tmp_path / "m.osim", model.body_names, model.joint_names, *state)[2]
    assert natgait.solve(model, *state).forces == pytest.approx(theirs, abs=1e-8)


def test_the_13_markers_give_back_the_seven_angles(tmp_path):
    flat = {  # From the ankle, in metres.
        "toes": {1: (0.19, -0.055, -0.045), 2: (0.19, -0.045, 0)},
        "forefoot": {3: (0.135, -0.055, -0.04), 4: (0.108, -0.055, 0.051)},
        "calcn": {
            5: (0.045, -0.04, -0.035),
            6: (0.045, -0.05, 0.04),
            9: (-0.072, -0.04, 0),
            10: (0.04, 0.02, -0.01),
            11: (-0.05, -0.045, 0.02),
        },
        "shank_lower": {7: (0, 0, -0.035), 8: (0, 0, 0.035)},
        "shank": {12: (0, 0.38, -0.05), 13: (0, 0.38, 0.05)},
    }
    labels = [f"M{number}" for own in flat.values() for number in own]
    points = np.array([point for own in flat.values() for point in own.values()]) + np.array(
        [0, 0.075, 0]
    )
    (tmp_path / "s.trc").write_text(
        trc_text(Markers(np.arange(3) / 100, tuple(labels), np.tile(points, (3, 1, 1)), 100))
    )
    model = natgait.scale("foot", tmp_path / "s.trc", mass=70, height=1.77).model
    time = np.arange(80) / 100
    true = 0.2 * np.sin(np.outer(time, 2 + 0.3 * np.arange(13)))
    true[:, 4] += 0.6
    names = tuple(marker.name for marker in model.marker_set)
    (tmp_path / "w.trc").write_text(
        trc_text(Markers(time, names, model.marker_positions(true), 100))
    )
    axes = {"up": "+Y", "forward": "+X", "mass": 70, "height": 1.77}
    result = natgait.run(
        tmp_path / "w.trc", static=tmp_path / "s.trc", model="foot", lowpass=0, **axes
    )
    assert result.motion.to_numpy() == pytest.approx(true, abs=1e-4)


@pytest.mark.parametrize("name", [name for name in real.WALKS if "schreiber" not in name])
def test_real_walks(name):
    one, many = real.run(name, sharing="measured"), real.run(name, model="foot")
    for side in "rl":
        moment = f"ankle_angle_{side}_moment"
        assert many.forces[moment].min() == pytest.approx(one.forces[moment].min(), rel=0.15)
        parts = many.loads.filter(regex=f"_[23]?{side}_vy")
        stance = parts.index[parts.sum(axis=1) > 20]
        assert ((parts > 0).sum(axis=1) <= 1).all() and parts.loc[stance[2]].iloc[0] > 0
        if stance[-1] < parts.index[-1]:
            toes = many.motion[f"mtp_angle_{side}"].loc[stance]
            assert toes.argmax() > 0.75 * len(toes) and toes.max() > np.radians(5)


def test_the_full_body_takes_these_feet(tmp_path):
    result = real.run("hc038a/straight", model="full-body-feet", output=tmp_path / "r")
    assert result.summary["fit"]["mass"]["before"] == pytest.approx(56.8)
    assert "midtarsal_flexion_l" in result.motion
    assert max(result.summary["residual"].values()) < 1e-4
    shared = real.run("hc038a/straight", model="full-body-feet", sharing="cfp")
    assert np.abs(shared.forces.iloc[:, :6]).max(axis=None) < 1e-7
    assert natgait.validate(tmp_path / "r").passed
