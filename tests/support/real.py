"""The real walks of the public data, and what is measured on them. The benchmarks use it too."""

import numpy as np

import natgait
from natgait._workflows.reading import read_capture
from natgait.core.notes import Notes
from tests.support.data import public

# oxford-foot stores no mass and its static trial is beside the plates; 69 kg is what they carry.
WALKS = {
    "hc002d/straight": {},
    "hc002d/turn": {},
    "hc032a/straight": {},
    "hc036a/straight": {},
    "hc038a/straight": {},
    "oxford-foot/walk1": {"mass": 69},
    "oxford-foot/walk2": {"mass": 69},
    "schreiber/slow": {},
}


def run(name, **options):
    trial = public(f"walks/{name}.c3d")
    return natgait.run(trial, static=trial.with_name("static.c3d"), **WALKS[name] | options)


def within(result, wanted):
    """The frames of the phases for which `wanted` holds."""
    time = result.forces.index.to_numpy()
    phases = [phase for phase in result.summary["phases"] if wanted(phase)]
    return np.any([(time >= p["start"]) & (time <= p["end"]) for p in phases], axis=0)


def force_errors(result):
    """RMS of the motion's whole-body force less the plates', in % of body weight, along X, Y, Z.

    `result` has measured loads, so that this is its residual.
    """
    frames = within(result, lambda phase: phase["on_floor"] == phase["on_plate"] != [])
    residual = result.joint_reactions.to_numpy()[frames, :3]
    return 100 * np.sqrt(np.mean(residual**2, axis=0)) / (9.80665 * result.model.mass)


def against_vicon(name, result):
    """For each side: the correlations at hip, knee and ankle, and the ratio of the ankle's
    peaks.
    """
    theirs = read_capture(public(f"walks/{name}.c3d"), Notes()).computed
    rows = np.searchsorted(theirs.time, result.forces.index - 1e-6)
    found = []
    for side in "rl":
        stance = (result.plates[f"ground_force_{side}_vy"] > 20).to_numpy()
        pairs = []
        for own, joint in (
            ("hip_flexion", "Hip"),
            ("knee_angle", "Knee"),
            ("ankle_angle", "Ankle"),
        ):
            # Vicon's moments are external ones, in N mm/kg.
            stored = theirs.positions[rows, theirs.names.index(f"{side.upper()}{joint}Moment"), 0]
            ours = -1000 * result.forces[f"{own}_{side}_moment"].to_numpy() / result.model.mass
            pairs.append(np.array([ours, stored])[:, stance & ~np.isnan(stored)])
        found.append(
            [*(np.corrcoef(pair)[0, 1] for pair in pairs), np.divide(*pairs[2].max(axis=1))]
        )
    return np.array(found)
