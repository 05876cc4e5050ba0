"""The raw trials of other laboratories, each with all that its user has to say."""

import natgait
from tests.support.data import DATA, public

LABS = DATA.parent / "labs"
RUNNERS = {"01": 72.8, "03": 64.0, "10": 69.3}


def _trials():
    def trial(name, path, static=None, **more):
        return name, {"trial": path, "static": static, **more}

    for person in ("2014001", "2014007", "2014015", "2014022", "2014029", "2014031", "2014050",
                   "2015026", "2015035"):  # fmt: skip
        for speed in ("comfortable", "fast"):
            folder = f"adults/{person}"
            yield trial(f"{folder}/{speed}", f"{folder}/{speed}.c3d", f"{folder}/static.c3d")
    for child in ("NP1001", "NP1002", "NP1003", "NP1009", "NP1013", "NP1022"):
        yield trial(f"no-static/{child}", f"no-static/{child}.c3d")
    for person, mass in RUNNERS.items():
        for stem in (f"runners/{person}/Run_3", f"runners/{person}/Run_5"):
            own = {"static": f"runners/{person}/static.trc", "loads": f"{stem}_grf.mot"}
            yield trial(stem, f"{stem}.trc", mass=mass, **own)
            own["model"] = "runners/generic.osim"
            yield trial(f"{stem} generic", f"{stem}.trc", mass=mass, **own)
    for stem in ("opencap-lab/walking1", "opencap-lab/squats1", "opencap-lab/STS1"):
        own = {"static": "opencap-lab/static1.trc", "loads": f"{stem}_grf.mot", "mass": 62.6}
        yield trial(stem, f"{stem}.trc", **own)
        yield trial(f"{stem} generic", f"{stem}.trc", model="opencap-lab/generic.osim", **own)
    for folder, name, mass in (
        ("lower-body-run", "run", 62.0),
        ("lower-body-walk", "walk", None),
        ("split-belt", "slow", 74.3),
        ("stairs", "down", None),
        ("davis", "walk", None),
        ("ior", "walk", 83.0),
    ):
        yield trial(folder, f"{folder}/{name}.c3d", f"{folder}/static.c3d", mass=mass)
    yield trial("crossover", "crossover/walk.c3d")
    yield trial("helen-hayes", "helen-hayes/walk.c3d", mass=64.0)
    yield trial("motek", "motek/markers.trc", loads="motek/grf.mot", mass=63.0)
    yield trial("markerless", "markerless/walk.trc", mass=83.0)
    yield trial("markerless scaled", "markerless/walk.trc", model="markerless/scaled.osim")
    yield trial("theia", "theia/rotations.c3d", mass=70.0)
    yield trial("implant", "implant/walk1.c3d", mass=75.0)


TRIALS = dict(_trials())


def run_trial(name, **changes):
    public()
    own = TRIALS[name] | changes
    files = {
        key: LABS / own[key]
        for key in ("trial", "static", "loads", "model")
        if isinstance(own.get(key), str)
    }
    return natgait.run(**own | files)
