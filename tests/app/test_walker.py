import numpy as np
import pytest

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.core.records import State
from natgait.models.builtin.full_body import joint_values
from natgait.solver.prediction.fourier_gait import fourier_basis
from tests.support import oracle, real

WALKER = natgait.Walker(1.75, 70)
SETS = np.random.default_rng(0).normal(0, 0.04, (3, 25, 11))


def test_the_basis_has_its_derivatives():
    phase, step = np.array([0.3]), 1e-5
    here, before, after = (fourier_basis(phase + d / 2, 2.0) for d in (0, -step, step))
    assert (after - before)[:2] / (2 * step) == pytest.approx(here[1:], abs=1e-4)
    assert here[0, 0, :3] == pytest.approx([1, np.cos(0.6 * np.pi), np.sin(0.6 * np.pi)])


@pytest.mark.parametrize("side", [0, 1])
def test_the_floating_body_and_opensim_agree(side, tmp_path):
    gait, phase = WALKER._gait, np.arange(50) / 100
    half, rooted, floating = (
        gait.half_cycle(SETS[:1], 1.1, side, phase),
        gait.walkers.rooted[side],
        WALKER.model,
    )
    torques = WALKER.evaluate(SETS, 1.1)[0][0, 50 * side :][:50]
    assert torques == pytest.approx(half.torques, abs=1e-11)

    # The pelvis's angles follow from its pose, their rates from its velocity, and its accelerations
    # from the ground's reaction, which leaves the 24 torques as the check.
    joints = [part @ SETS[0, 1:].T for part in fourier_basis(phase + side / 2, 1.1)]
    alone = natgait.Model("", (floating.links[0].body,), floating.joints[:1])
    base = joint_values(alone, half.poses[:, 2:], np.zeros((50, 6)))
    units = [
        natgait.solve(alone, base, 0 * base + unit, 0 * base).pose_rates.reshape(50, 12)
        for unit in np.eye(6)
    ]
    rates = (np.linalg.pinv(np.stack(units, axis=2)) @ half.rates[:, 2].reshape(50, 12, 1))[..., 0]
    loads = {
        f"calcn_{s}": load for s, load in zip("rl" if side == 0 else "lr", half.loads, strict=True)
    }

    def forces(changes):
        state = State(
            *(np.hstack(pair) for pair in zip((base, rates, changes), joints, strict=True))
        )
        return natgait.solve(floating, *state, loads).forces

    rest = forces(0 * base)
    inertia = np.stack([forces(0 * base + unit) - rest for unit in np.eye(6)], axis=2)
    changes = np.linalg.solve(inertia[:, :6], -rest[:, :6, None])[..., 0]
    assert forces(changes)[:, 6:] == pytest.approx(torques[:, 1:], abs=1e-10)

    (tmp_path / "m.osim").write_bytes(osim_bytes(floating))
    state = [np.hstack(pair)[20:23] for pair in zip((base, rates, changes), joints, strict=True)]
    theirs = oracle.dynamics(
        tmp_path / "m.osim", floating.body_names, floating.joint_names, *state
    )[2]
    assert theirs == pytest.approx(natgait.solve(floating, *state).forces, abs=1e-8)
    assert len(rooted.coordinate_set) == 25


def test_a_measured_cycle_is_fitted():
    result = real.run("hc038a/straight")
    coefficients, period = WALKER.fit(result)
    knee = (
        fourier_basis(np.arange(101) / 100)[0]
        @ coefficients[WALKER.coordinate_names.index("knee_angle_r")]
    )
    assert np.std(np.degrees(knee) - result.gait_cycles.loc["right", 1]["knee_angle (deg)"]) < 1
    assert period == pytest.approx(1.06, abs=0.02)
    with pytest.raises(natgait.InputError, match="shape"):
        WALKER.evaluate(coefficients.T, period)


def test_a_predicted_walk_meets_its_constraints(cli, tmp_path):
    done = cli("predict", "--height", 1.75, "--mass", 70, "--speed", 1.3, "-o", "p")
    assert done.status == 0 and "meets its constraints" in done.out
    result = natgait.load_result(tmp_path / "p")
    travel = result.motion["pelvis_tx"]
    assert (travel.iloc[200] - travel.iloc[0]) / travel.index[200] == pytest.approx(1.3, abs=0.01)
    assert 45 < result.gait_cycles["knee_angle (deg)"].max() < 80
    assert (
        result.loads.filter(like="_vy").min(axis=None) >= 0
        and natgait.validate(tmp_path / "p").passed
    )
