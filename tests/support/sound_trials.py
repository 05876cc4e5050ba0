"""The public trials whose plates are taken to be sound, as arguments of `natgait.run`.

The thresholds of the capture checks were chosen on the laboratories in `TUNING`. Those in
`HELD_OUT` are only reported on. The split was fixed before any check was written.
"""

import re

import numpy as np

import natgait
from natgait.converters.axes import axis_vector, find_up
from tests.support.data import DATA, public
from tests.support.labs import LABS, TRIALS

# The beginnings of the trials' names. Schreiber's walk is from the adults' laboratory, the
# AddBiomechanics trials from OpenCap's, and the Rajagopal run from the runners'.
TUNING = (
    *("adults", "schreiber"),
    "children",
    *("runners", "rajagopal-run"),
    *("opencap-lab", "addbiomechanics"),
    "lower-body-walk",
    "split-belt",
    "stairs",
    "gait2354",
)
HELD_OUT = (
    "no-static",
    "davis",
    "ior",
    "helen-hayes",
    "motek",
    "crossover",
    "lower-body-run",
    "oxford-foot",
    "rajagopal-walk",
)
# Markers on the arms, which hang too low for their height to tell them from those on the legs.
_ARMS = re.compile(
    r"elb|wr[iab]|fin$|frm|upa$|_h[lm]e|uoa|rsp$|uhe|hm[25]|ua\d|[lm]e[le]$|fa(sup|rad|uln)|"
    r"forearm|humerus|bicep|^[lr][lm]w$|delt",
    re.IGNORECASE,
)
# Of a long treadmill trial, this much (s) is taken from the middle.
_LONGEST = 6.0


def _trials():
    for name, own in TRIALS.items():
        # NP1002's stored mass is 19% low, and a seat carries weight in STS1.
        if name.startswith(TUNING + HELD_OUT) and not any(
            word in name for word in ("NP1002", "STS1", "generic")
        ):
            files = {k: LABS / own[k] for k in ("trial", "static", "loads") if own.get(k)}
            yield name, own | files
    for child in ("hc002d", "hc032a", "hc036a", "hc038a"):
        static = DATA / f"walks/{child}/static.c3d"
        for kind, folder in (("straight", DATA / "walks"), ("turn", LABS / "children")):
            trial = folder / f"{child}/{kind}.c3d"
            yield f"children/{child}/{kind}", {"trial": trial, "static": static}
    for name, mass in (
        ("oxford-foot/walk1", 69),
        ("oxford-foot/walk2", 69),
        ("schreiber/slow", None),
    ):
        trial = DATA / f"walks/{name}.c3d"
        yield name, {"trial": trial, "static": trial.with_name("static.c3d"), "mass": mass}
    for name in ("gait2354-walk", "rajagopal-walk", "rajagopal-run"):
        folder = DATA / "trials" / name
        files = {"trial": "markers.trc", "model": "model.osim", "loads": "grf.mot"}
        yield name, {role: folder / file for role, file in files.items()}
    for name in ("walking2", "DJ1"):
        files = {"trial": f"{name}.trc", "model": "final.osim", "loads": f"{name}_grf.mot"}
        own = {role: DATA / "addbiomechanics" / file for role, file in files.items()}
        yield f"addbiomechanics/{name}", own | {"mass": 95.6}


SOUND = dict(_trials())


def opened(name):
    """The trial's arguments, with its files read so that they can be edited."""
    public()
    own = dict(SOUND[name])
    for role in ("trial", "static", "loads"):
        if own.get(role):
            own[role] = natgait.read_recording(own[role])
    time = own["trial"].markers.index
    if time[-1] - time[0] > 2 * _LONGEST:
        start = (time[0] + time[-1] - _LONGEST) / 2
        own["trial"].markers = own["trial"].markers.loc[start : start + _LONGEST]
        forces = own.get("loads") or own["trial"]
        forces.plates = {n: f.loc[start : start + _LONGEST] for n, f in forces.plates.items()}
    return own


def without_trunk(arguments):
    """Take the markers above the pelvis and on the arms out of `opened` arguments.

    Returns whether there were any to speak of.
    """
    trial = arguments["trial"]
    up = axis_vector(find_up(trial._read)[0])
    names = list(dict.fromkeys(trial.markers.columns.get_level_values(0)))
    heights = {name: (trial.markers[name] @ up).median() for name in names}
    pelvis = np.nanmax([h for name, h in heights.items() if re.search("asi|ias", name.lower())])
    upper = [name for name in names if heights[name] > pelvis + 0.11 or _ARMS.search(name)]
    if len(upper) < 3:
        return False
    for recording in filter(None, (trial, arguments.get("static"))):
        kept = ~recording.markers.columns.get_level_values(0).isin(upper)
        recording.markers = recording.markers.loc[:, kept]
    return True
