"""The children's trials, and the curves that Vicon's Plug-in Gait stored in them."""

import ezc3d
import numpy as np
import pandas as pd

CHILDREN = ("hc002d", "hc036a", "hc032a", "hc038a", "hc040a")
# Each of Plug-in Gait's outputs holds three curves, here under natgait's names.
_OUTPUTS = {
    "PelvisAngles": ("pelvis_tilt", "pelvis_obliquity", "pelvis_rotation"),
    "HipAngles": ("hip_flexion", "hip_adduction", "hip_rotation"),
    "KneeAngles": ("knee_flexion", "knee_adduction", "knee_rotation"),
    "AnkleAngles": ("ankle_dorsiflexion", None, "ankle_rotation"),
    "FootProgressAngles": (None, None, "foot_progression"),
    "ThoraxAngles": ("trunk_tilt", "trunk_obliquity", "trunk_rotation"),
    "HipMoment": ("hip_moment", "hip_abduction_moment", "hip_rotation_moment"),
    "KneeMoment": ("knee_moment", "knee_abduction_moment", "knee_rotation_moment"),
    "AnkleMoment": ("ankle_moment", None, None),
    "HipPower": (None, None, "hip_power"),
    "KneePower": (None, None, "knee_power"),
    "AnklePower": (None, None, "ankle_power"),
}


def child_files(data, child):
    """The "static", "straight" and "turn" files that the child has beside the folder `data`."""
    folders = data / "walks" / child, data.parent / "labs" / "children" / child
    return {path.stem: path for folder in folders for path in folder.glob("*.c3d")}


def vicon_points(path, time):
    """Every point of the file (frames, 3) at `time` (s), by its label, in the file's units."""
    file = ezc3d.c3d(str(path))
    group, header = file["parameters"]["POINT"], file["header"]["points"]
    labels = group["LABELS"]["value"] + group.get("LABELS2", {"value": []})["value"]
    frames = np.rint(np.asarray(time) * header["frame_rate"]).astype(int) - header["first_frame"]
    return dict(zip(labels, file["data"]["points"][:3, :, frames].transpose(1, 2, 0), strict=False))


def vicon_curves(path, time):
    """As `Result.clinical_curves`. Plug-in Gait stores its moments in N mm/kg."""
    points, sides = vicon_points(path, time), {}
    for side in ("right", "left"):
        columns = {
            name: points[label][:, axis] / (1000 if "Moment" in output else 1)
            for output, names in _OUTPUTS.items()
            for axis, name in enumerate(names)
            if name and (label := side[0].upper() + output) in points
        }
        sides[side] = pd.DataFrame(columns, pd.Index(time, name="time"))
    return pd.concat(sides, names=["side"])
