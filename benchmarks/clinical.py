"""The clinical curves of five children against those that Vicon's Plug-in Gait stored.

    python benchmarks/clinical.py [FIGURE.png]

The method was worked out on the first two children. Pairs of figures are right / left.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from timing import DATA, best_time, heading, machine, row

sys.path.insert(0, str(Path(__file__).parents[1]))
import natgait
from natgait.results.clinical import CLINICAL_CURVES, clinical_curves
from tests.support.vicon import CHILDREN, child_files, vicon_curves, vicon_points

SIDES = ("right", "left")
JOINTS = ["hip_flexion", "knee_flexion", "ankle_dorsiflexion"]
ANGLES = ["pelvis_tilt", "pelvis_obliquity", *JOINTS, "foot_progression"]
MODELS = {
    "built-in": "full-body",
    "gait2354": DATA / "trials/gait2354-walk/generic.osim",
    "Rajagopal": DATA / "trials/rajagopal-walk/generic.osim",
}
# The markers that the Oxford foot model adds to Plug-in Gait's heel and toe.
OXFORD_FOOT = ("LCA", "STL", "CPG", "NAV", "P1M", "P5M", "D5M", "HLX")


@cache
def run(child, trial="straight", model="built-in", heel_and_toe=False, **options):
    """The result, its curves, and Vicon's."""
    files = child_files(DATA, child)
    if heel_and_toe:
        labels = (marker.name for marker in run(child)[0].model.marker_set)
        options["weights"] = {x: 1e-4 for x in labels if x[1:] in OXFORD_FOOT}
    result = natgait.run(files[trial], static=files["static"], model=MODELS[model], **options)
    return result, result.clinical_curves, vicon_curves(files[trial], result.forces.index)


def pair(values, digits=1):
    return " / ".join(f"{values[side]:.{digits}f}" for side in SIDES)


def rms(differences):
    return (differences**2).groupby("side").mean() ** 0.5


def errors(*arguments, **options):
    _, ours, vicons = run(*arguments, **options)
    return rms(ours - vicons)


def coordinate_errors(child, model):
    """The baseline: the model's own coordinates, with their signs put right."""
    result, _, vicons = run(child, model=model)
    angles = np.degrees(result.motion.reindex(result.forces.index, method="nearest"))
    own = {
        side: pd.DataFrame(
            {"pelvis_tilt": -angles.pelvis_tilt, "hip_flexion": angles[f"hip_flexion_{side[0]}"]}
        )
        for side in SIDES
    }
    return rms(pd.concat(own, names=["side"]) - vicons)


def angle_tables():
    titles = [CLINICAL_CURVES[name].title for name in ANGLES]
    heading("Straight walk, degrees RMS", *titles)
    for child in CHILDREN:
        row(child, *(pair(errors(child)[name]) for name in ANGLES))
    others = CHILDREN[2:]
    heading("Mean of the last three", *titles)
    for model in MODELS:
        mean = sum(errors(child, model=model) for child in others) / len(others)
        row(model, *(pair(mean[name]) for name in ANGLES))
        mean = sum(coordinate_errors(child, model) for child in others) / len(others)
        row(
            f"{model}, its coordinates",
            *(pair(mean[name]).replace("nan / nan", "") for name in ANGLES),
        )
    mean = sum(errors(child, knee_correction=False) for child in others) / len(others)
    row("built-in, no knee correction", *(pair(mean[name]) for name in ANGLES))
    # Vicon's pelvis and foot progression keep to the laboratory's axes in a turn.
    mean = sum(errors(child, "turn") for child in others) / len(others)
    row("built-in, turning", *(pair(mean[name]) if name in JOINTS else "" for name in ANGLES))


def in_swing(child, trial, **options):
    result, ours, _ = run(child, trial, **options)
    swings = dict(zip(SIDES, ~result._record.ground.contact, strict=True))
    swing = {side: ours.loc[side][swings[side]] for side in SIDES}
    return (
        {side: own.knee_adduction.corr(own.knee_flexion) ** 2 for side, own in swing.items()},
        {side: np.ptp(own.knee_adduction.dropna()) for side, own in swing.items()},
    )


def knee_table():
    heading("Trial", "Turn", "r2 before", "after", "Range before", "after", "Flexion changes by")
    for child in CHILDREN:
        for trial in ("straight", "turn"):
            on, off = run(child, trial)[1], run(child, trial, knee_correction=False)[1]
            before, after = in_swing(child, trial, knee_correction=False), in_swing(child, trial)
            turn = (on - off).hip_rotation.groupby("side").mean().round() + 0
            cells = pair(turn, 0), pair(before[0], 2), pair(after[0], 2)
            cells += pair(before[1], 0), pair(after[1], 0), pair(rms(on - off)[JOINTS].max(axis=1))
            row(f"{child} {trial}", *cells)


def hip_center_effect(child):
    """By side: how much more flexed (degrees) the thigh is from our hip than from Vicon's."""
    result = run(child)[0]
    record, points = (
        result._record,
        vicon_points(result._record.trial.inputs["trial"], result.forces.index),
    )
    markers, effects = record.trial.observations.markers, {}
    rows = np.searchsorted(markers.time, record.time - 1e-6)
    spines = [markers.positions[rows, markers.names.index(x)] for x in ("RASI", "LASI", "SACR")]

    def forwards(hip, right, left, sacrum):
        front = (right + left) / 2
        axis = (front - sacrum) / np.linalg.norm(front - sacrum, axis=1, keepdims=True)
        return np.nanmean(np.sum((hip - front) * axis, axis=1))

    for side in SIDES:
        hip, knee = (points[side[0].upper() + name] / 1000 for name in ("FEP", "FEO"))
        ours = record.poses[:, record.model.body_names.index(f"femur_{side[0]}"), :, 3]
        theirs = forwards(hip, *(points[x] / 1000 for x in ("RASI", "LASI", "SACR")))
        length = np.nanmean(np.linalg.norm(hip - knee, axis=1))
        effects[side] = np.degrees((theirs - forwards(ours, *spines)) / length)
    return effects


def power_ratio(child, **options):
    """By side: the ankle's peak power on a plate, over Vicon's."""
    result, ours, vicons = run(child, **options)
    on_plate = dict(zip(SIDES, result._record.ground.on_plate, strict=True))
    return {
        side: ours.ankle_power[side][rows].max() / vicons.ankle_power[side][rows].max()
        for side, rows in on_plate.items()
    }


def push_off(child):
    """By side and over Vicon's: the moment and the speed at its peak power, and the speed of the
    Oxford foot model's hindfoot, which the files also hold.
    """
    result, ours, vicons = run(child)
    time, ratios = result.forces.index, {}
    points = vicon_points(result._record.trial.inputs["trial"], time)
    for side, on_plate in zip(SIDES, result._record.ground.on_plate, strict=True):
        peak = np.nanargmax(np.where(on_plate, vicons.ankle_power[side], np.nan))
        angles = [own.ankle_dorsiflexion[side].to_numpy() for own in (vicons, ours)]
        angles.append(points[f"{side[0].upper()}HFTBA"][:, 0])
        speeds = np.gradient(angles, axis=1)[:, peak - 8 : peak + 8].min(axis=1)
        moment = ours.ankle_moment[side].iloc[peak] / vicons.ankle_moment[side].iloc[peak]
        ratios[side] = moment, *speeds[1:] / speeds[0]
    return [own for _, own in pd.DataFrame(ratios).iterrows()]


def difference_tables():
    heading("Child", "Hip's effect", "Knee flexion bias", "Knee rotation", "Knee plus ankle")
    for child in CHILDREN:
        _, ours, vicons = run(child, knee_correction=False)
        both = (ours - vicons).knee_rotation + (ours - vicons).ankle_rotation
        bias = (ours - vicons).knee_flexion.groupby("side").mean()
        rotation = rms(ours - vicons).knee_rotation
        row(child, *map(pair, (hip_center_effect(child), bias, rotation, rms(both))))
    heading("Peak ankle power over Vicon's", "Default", "15 Hz", "No fit", "Heel and toe alone")
    for child in CHILDREN:
        variants = {}, {"lowpass": 15}, {"sharing": "measured"}, {"heel_and_toe": True}
        row(child, *(pair(power_ratio(child, **options), 2) for options in variants))


def push_off_table():
    heading("Push-off over Vicon's", "Moment", "Speed", "Oxford hindfoot's speed")
    for child in CHILDREN:
        row(child, *(pair(ratios, 2) for ratios in push_off(child)))


def figure(path):
    import matplotlib.pyplot as plt

    names = [*ANGLES, "hip_rotation", "knee_adduction", "knee_moment", "ankle_power"]
    _, grid = plt.subplots(len(CHILDREN), len(names), figsize=(26, 13), layout="constrained")
    for child, axes in zip(CHILDREN, grid, strict=True):
        _, ours, vicons = run(child)
        for name, axis in zip(names, axes, strict=True):
            for side, colour in zip(SIDES, "gr", strict=True):
                axis.plot(vicons[name][side], colour, linewidth=4, alpha=0.25)
                axis.plot(ours[name][side], colour, linewidth=1)
            axis.set_title(f"{child} {name}")
    plt.savefig(path, dpi=75)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    machine()
    angle_tables()
    knee_table()
    difference_tables()
    push_off_table()
    stored = run(CHILDREN[0])[0]._record
    seconds = best_time(lambda: clinical_curves(stored))
    print(f"\n{1000 * seconds:.1f} ms for {len(stored.time)} frames")
    if sys.argv[1:]:
        figure(sys.argv[1])
