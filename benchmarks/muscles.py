"""Muscle analyses beside live OpenSim, the knee's force beside an implant's, and the whole process.

A frame's time is the difference between a long and a short range, so it leaves out reading the
model, which both programs do once.
"""

import re
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import opensim
import pandas as pd
from timing import DATA, best_time, copied, heading, machine, process, row

import natgait
from natgait.bridge.setups.analyze_setup import read_analyze_setup
from natgait.core.notes import Notes
from natgait.validation.opensim_tools.analyze_job import read_analyze_job
from natgait.validation.opensim_tools.analyze_tool import run_analyses

SETUPS = {"muscle_analysis": "Muscle analysis", "so": "Static optimisation"}
# The ranges (s) of each program. OpenSim would take minutes for natgait's long one.
SHORT, LONG, WHOLE = (0.8, 0.85), (0.8, 1.2), (0.1, 2.3)


def setup_for(folder: Path, name: str, kind: str, span: tuple[float, float]) -> Path:
    text = (DATA / "setups" / name / f"{kind}_setup.xml").read_text()
    for tags, value in zip(("initial_time|start_time", "final_time|end_time"), span, strict=True):
        text = re.sub(rf"(<(?:{tags})>)[^<]*", rf"\g<1>{value}", text)
    (path := folder / f"{kind}_{span[1]}.xml").write_text(text)
    return path


def frame_times(folder: Path, name: str, kind: str) -> tuple[float, float, float]:
    """The seconds for one frame: OpenSim's and natgait's with their files, natgait's without."""
    clock = natgait.read_table(folder / "ik.mot").data.index

    def theirs(span: tuple[float, float]) -> float:
        tool = opensim.AnalyzeTool(str(setup_for(folder, name, kind, span)))
        began = time.perf_counter()
        tool.run()
        return time.perf_counter() - began

    def ours(span: tuple[float, float]) -> float:
        setup = setup_for(folder, name, kind, span)
        return best_time(lambda: natgait.run_tool(setup, folder / "ours"), 4.0)

    def slope(seconds, long):
        frames = [np.sum((clock >= a) & (clock <= b)) for a, b in (long, SHORT)]
        return (seconds(long) - seconds(SHORT)) / (frames[0] - frames[1])

    setup = read_analyze_setup(setup_for(folder, name, kind, WHOLE), Notes(), None, None)
    job = read_analyze_job(setup, None, Notes())
    alone = best_time(lambda: run_analyses(job, Notes())) / len(job.rows)
    return slope(theirs, LONG), slope(ours, WHOLE), alone


def speed() -> None:
    heading(
        "A frame of", "Model", "OpenSim (ms)", "natgait (ms)", "Ratio", "Without files", "Ratio"
    )
    for name in ("gait2354-walk", "rajagopal-walk"):
        with TemporaryDirectory() as temporary:
            folder = copied(f"trials/{name}", Path(temporary, "trial"))
            reserves = DATA / "setups" / name / "reserves.xml"
            (folder / reserves.name).write_bytes(reserves.read_bytes())
            for kind, title in SETUPS.items():
                theirs, *ours = frame_times(folder, name, kind)
                cells = [x for own in ours for x in (f"{1e3 * own:.2f}", round(theirs / own))]
                row(title, name, 1e3 * theirs, *cells)
    person, model = DATA.parent / "labs/adults/2014001", DATA / "trials/rajagopal-walk/generic.osim"
    with TemporaryDirectory() as temporary:
        files = ("--static", person / "static.c3d", "--model", model, "-o", temporary)
        whole = process("-m", "natgait", "run", person / "comfortable.c3d", *files, "--muscles")
        print(f"\n`run --muscles` as a whole process: {best_time(whole):.1f} s")


def implant() -> None:
    folder = DATA.parent / "labs/implant"
    heading("Options", "Walk", "Total (body weights)", "Medial", "Lateral")
    for options in ({}, {"exponent": 3}, {"elastic_tendon": True}, {"passive_force": True}):
        for walk in ("walk1", "walk3"):
            files = (folder / x for x in ("model.osim", f"{walk}_ik.mot", f"{walk}_grf.mot"))
            knee = natgait.muscle_forces(natgait.inverse_dynamics(*files), **options).knee_contact
            truth, errors = pd.read_csv(folder / f"{walk}_knee.csv"), []
            for part in ("total", "medial", "lateral"):
                own = knee[f"left_{part}"]
                ours = np.interp(truth["cycle_percent"], np.linspace(0, 100, len(own)), own)
                errors.append(np.sqrt(np.mean((ours - truth[f"{part}_N"]) ** 2)) / (75 * 9.80665))
            row(options or "default", walk, *(f"{error:.2f}" for error in errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    opensim.Logger.removeFileSink()
    opensim.Logger.setLevelString("off")
    print(machine())
    for part in sys.argv[1:] or ("speed", "implant"):
        {"speed": speed, "implant": implant}[part]()
