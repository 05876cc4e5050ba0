"""The real walks of the public data, and what is measured on them. The benchmarks use it too."""

from functools import partial

import numpy as np

import natgait
from natgait._stages.read import read_capture
from natgait.core.geometry import wrench, wrench_about
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.results.metrics import rrmse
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


def trials():
    """Every real trial with plates, by name: a function that analyses it with some options."""
    fitted, jump = public("addbiomechanics"), public("text/qualisys-jump")

    def imported(name, lowpass):
        files = (
            public(f"trials/{name}/{x}") for x in ("model.osim", "ik.mot", "external_loads.xml")
        )
        return partial(natgait.inverse_dynamics, *files, lowpass=lowpass)

    def from_markers(name):
        # The plates carry 95.6 kg, where this model has 75.3.
        files = {"model": fitted / "final.osim", "mass": 95.6, "loads": fitted / f"{name}_grf.mot"}
        return partial(natgait.run, fitted / f"{name}.trc", **files)

    return {
        **{name: partial(run, name) for name in WALKS},
        "gait2354-walk": imported("gait2354-walk", 6),
        "rajagopal-walk": imported("rajagopal-walk", 6),
        "addbiomechanics/walking2": from_markers("walking2"),
        "rajagopal-run": imported("rajagopal-run", 15),
        "addbiomechanics/DJ1": partial(from_markers("DJ1"), lowpass=15),
        "qualisys-jump": partial(
            natgait.run,
            jump / "jump_j_1.tsv",
            model=jump / "gait_with_arms_scaled.osim",
            names={"LL_ankle": "lm_ankle", "LM_Ankle": "ll_ankle"},
        ),
    }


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
    theirs = read_capture(public(f"walks/{name}.c3d"), LabOptions(), Notes()).computed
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


def ankle_peak(result, measured):
    """The peak plantarflexion moment over that with `measured` loads: mean of feet on plates."""
    rows, ratios = np.searchsorted(result.forces.index, measured.forces.index - 1e-9), []
    for side, name in (("r", "right"), ("l", "left")):
        stance = within(measured, lambda p, name=name: name in p["on_plate"])
        ours, theirs = (
            r.forces[f"ankle_angle_{side}_moment"].to_numpy() for r in (result, measured)
        )
        if stance.any():
            ratios.append(ours[rows][stance].min() / theirs[stance].min())
    return np.mean(ratios)


def _wrench(frame, side):
    force, point, torque = (
        frame.filter(regex=f"_{side}_").to_numpy().reshape(-1, 3, 3).swapaxes(0, 1)
    )
    return wrench(force, point, torque)


def method_errors(result, measured):
    """Against the result with `measured` loads: rRMSE (%) of three forces and three moments, the
    centre of pressure's error (cm), the legs' sagittal moments' (N m/kg), and the rRMSE (%) of the
    sagittal moment and the vertical force as Van Hulle takes them: over two steps, the moment about
    a point between the plates.
    """
    errors = result.summary["plate_errors"]["stance"]
    rows = np.searchsorted(result.forces.index, measured.forces.index - 1e-9)
    valid, stance, joints, pairs = {}, {}, [], []
    for side, name in (("r", "right"), ("l", "left")):
        stance[side] = within(measured, lambda p, name=name: name in p["on_plate"])
        valid[side] = stance[side] | ~within(measured, lambda p, name=name: name in p["on_floor"])
        legs = [f"{c}_{side}_moment" for c in ("hip_flexion", "knee_angle", "ankle_angle")]
        joints += list(
            (result.forces[legs].to_numpy()[rows] - measured.forces[legs].to_numpy())[stance[side]]
        )
    points = [measured.plates.filter(like=f"_{s}_p").to_numpy()[stance[s]] for s in "rl"]
    between = np.vstack(points).mean(axis=0)
    for side in "rl":
        both = [_wrench(result.loads, side)[rows], _wrench(measured.plates, side)]
        if stance[side].any():
            frames = valid[side] & (stance["r"] | stance["l"])
            pairs.append(wrench_about(np.array(both), between)[:, frames])
    return [
        *errors["rrmse"].values(),
        100 * errors["pressure_center_rmse"],
        np.sqrt(np.mean(np.square(joints))) / result.model.mass,
        *(np.mean([rrmse(*pair[:, :, part]) for pair in pairs]) for part in (5, 1)),
    ]


def fit_figures(result, measured):
    """A fitted result against the one with `measured` loads; of each figure, the worst leg's.

    The ankle's peak is in %, the sagittal moments in N m/kg wherever that leg's are valid, the
    angles in degrees RMS, and the rise of the marker error in mm.
    """
    peaks, apart = [], []
    for side, name in (("r", "right"), ("l", "left")):
        stance = within(measured, lambda p, name=name: name in p["on_plate"])
        valid = stance | ~within(measured, lambda p, name=name: name in p["on_floor"])
        legs = [f"{c}_{side}_moment" for c in ("hip_flexion", "knee_angle", "ankle_angle")]
        ours, theirs = (r.forces[legs].to_numpy() for r in (result, measured))
        apart += list((ours - theirs)[valid].T / measured.model.mass)
        if stance.any():
            peaks.append(100 * (ours[stance, 2].min() / theirs[stance, 2].min() - 1))
    turns = (result.motion - measured.motion).filter(regex="^(hip|knee|ankle|subtalar)_")
    errors = [r.summary.get("marker_errors", {}).get("rms", 0) for r in (result, measured)]
    return {
        "ankle peak": max(peaks, key=abs),
        "moment RMS": max(np.sqrt(np.mean(own**2)) for own in apart),
        "moment max": max(np.abs(own).max() for own in apart),
        "leg angle": np.degrees(np.sqrt((turns**2).mean()).max()),
        "markers": 1000 * (errors[0] - errors[1]),
    }
