from dataclasses import replace

import numpy as np
import pytest

import natgait
from natgait.results import monte_carlo
from natgait.results.sensitivity import Sensitivity
from tests.app.test_built_in import write
from tests.support import real
from tests.support.walks import walk, write_walk


@pytest.fixture(scope="module")
def result():
    return real.run("hc038a/straight")


def test_ten_newtons_fore_aft_act_through_the_joints_height_above_the_ankle(result):
    errors, record = natgait.uncertainty(result, samples=2).errors, result._record
    standing, centers = record.ground_reaction.contact, record.gait.dynamics.joint_centers[:, :, 1]
    for joint, name in (("knee", "knee_angle"), ("hip", "hip_flexion")):
        index = [
            [result.model.joint_names.index(f"{j}_{s}") for s in "rl"] for j in (joint, "ankle")
        ]
        heights = (centers[:, index[0]] - centers[:, index[1]]).T[
            standing & (standing.sum(axis=0) == 1)
        ]
        found = errors.loc["fore-aft force + 10 N", "stance", name]["rmse_mean"]
        assert found == pytest.approx(10 * np.sqrt(np.mean(heights**2)), rel=0.03)


@pytest.mark.parametrize("sharing", ["measured", "cfp"])
def test_a_sample_is_what_the_whole_analysis_gives_for_those_masses(sharing, tmp_path):
    files, model = write_walk(tmp_path), walk().model
    usual = files.analyse(sharing=sharing)
    sensitivity = Sensitivity(usual._record)
    change = monte_carlo.segment_samplers(sensitivity, 0.1, np.random.default_rng(1))["masses"](1)[
        0
    ]
    masses = np.array([k.body.mass for k in model.links]) * (
        1 + np.random.default_rng(1).normal(0, 0.1 / 3, 18)
    )
    bodies = tuple(
        replace(k.body, mass=m * 70 / masses.sum())
        for k, m in zip(model.links, masses, strict=True)
    )
    other = natgait.inverse_dynamics(
        replace(model, body_set=bodies), files.motion, files.loads, lowpass=0, sharing=sharing
    )
    single = sensitivity.record.ground_reaction.contact.sum(axis=0) == 1
    assert change[single] == pytest.approx(
        (other.forces - usual.forces).to_numpy()[single], abs=1e-6
    )


def test_marker_noise_matches_noisy_markers_through_the_whole_pipeline(tmp_path):
    random = np.random.default_rng(0)

    def noisy(markers):
        size = 1e-3 / 3 * (len(markers.time) > 10)
        return replace(
            markers, positions=markers.positions + random.normal(0, size, markers.positions.shape)
        )

    clean = natgait.run(**write(tmp_path), sharing="measured")
    runs = [
        natgait.run(**write(tmp_path, noisy), sharing="measured").forces - clean.forces
        for _ in range(3)
    ]
    only = {"segment_error": 0, "plate_error": 0, "misplacement": 0}
    bands = natgait.uncertainty(clean, samples=100, **only).bands
    for name in ("hip_flexion_r_moment", "pelvis_ty_force"):
        expected = (bands[f"{name}_high"] - bands[name]).mean() / 1.96
        # The estimate is for a whole-body fit, which is a little quieter than the projection.
        assert 0.9 < np.std([run[name].iloc[15:-15] for run in runs]) / expected < 1.4


@pytest.mark.parametrize(
    "name, options", [("hc038a/straight", {"model": "planar"}), ("gait2354-walk", {})]
)
def test_the_command_is_seeded_and_says_what_matters(name, options, cli, tmp_path):
    real.trials()[name](output=tmp_path / "r", **options)
    runs = [cli("uncertainty", "r", "--samples", 20, "-o", "u") for _ in range(2)]
    assert runs[0].status == 0 and runs[0].out == runs[1].out
    assert all(
        words in runs[0].out for words in ("matters most", "swing knee_angle", "marker noise")
    )
    assert (tmp_path / "u/errors.csv").exists() and (tmp_path / "u/bands.sto").exists()
