"""Inverse kinematics a frame, and Scale, IK and ID as one process, beside OpenSim."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import opensim as osim
from timing import DATA, best_time, machine

import natgait
from natgait.bridge.tool_setups import read_ik_setup
from natgait.core.notes import Notes
from natgait.validation.quirks.kinematic_tools import run_ik

OURS = "import natgait\nfor step in ('scale', 'ik', 'id'): natgait.run_tool(f'{step}_setup.xml')"
THEIRS = (
    "import opensim as o\no.ScaleTool('scale_setup.xml').run()\n"
    "o.InverseKinematicsTool('ik_setup.xml').run()\no.InverseDynamicsTool('id_setup.xml').run()"
)


def main() -> None:
    osim.Logger.removeFileSink()
    osim.Logger.setLevelString("error")
    with TemporaryDirectory() as name:
        trial = Path(name)
        for file in (DATA / "trials/rajagopal-walk").iterdir():
            shutil.copyfile(file, trial / file.name)
        os.chdir(trial)
        assert natgait.validate("ik_setup.xml", "ik.mot").passed
        tracked = run_ik(read_ik_setup(trial / "ik_setup.xml", Notes(), None), Notes())
        model, tool = osim.Model("model.osim"), osim.InverseKinematicsTool("ik_setup.xml", False)
        tool.setModel(model)
        frames, theirs = len(tracked.markers.time), best_time(tool.run, least=1)
        ours = best_time(lambda: tracked.problem.solve(tracked.markers.positions))
        print(machine())
        print(f"IK a frame: OpenSim {1e3 * theirs / frames:.1f} ms, natgait ", end="")
        print(f"{1e3 * ours / frames:.3f} ms, {theirs / ours:.0f} times quicker")

        def process(code: str) -> float:
            command = [sys.executable, "-c", code]
            return best_time(
                lambda: subprocess.run(command, capture_output=True, check=True), least=2
            )

        theirs, ours = process(THEIRS), process(OURS)
        print(
            f"Three steps: OpenSim {theirs:.1f} s, natgait {ours:.1f} s, {theirs / ours:.1f} times"
        )
        os.chdir(DATA)


if __name__ == "__main__":
    main()
