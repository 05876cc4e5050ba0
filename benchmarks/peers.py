"""natgait beside OpenSim, Pinocchio and MuJoCo. Each pair's answers must agree before it is timed.

It needs `pip install ".[benchmark]"` and the public data, and prints docs/performance.md's table.

Pinocchio and MuJoCo get their own free and ball joints, states converted beforehand, and their
batch interfaces, on 1,024 frames. MuJoCo's is `rollout`, with contact and constraints off. For
inverse kinematics, OpenSim stops at the setup's accuracy and natgait converges.
"""

import os
import time
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import mujoco
import numba
import numpy as np
import opensim as osim
import pinocchio as pin
from mujoco import rollout
from peer_models import converted, for_mujoco, mujoco_model, pinocchio_model
from timing import best_time, copied, heading, machine, process, row, side_by_side

import natgait
from natgait.bridge.osim import reader
from natgait.bridge.setups.ik_setup import read_ik_setup
from natgait.bridge.tables.storage import read_storage
from natgait.converters.motion import to_coordinates
from natgait.core.notes import Notes
from natgait.core.records import State
from natgait.solver.signals.smoothing import differentiate, smooth_motion
from natgait.validation.opensim_tools.ik_tool import run_ik
from natgait.validation.opensim_tools.mechanics import opensim_forces
from natgait.validation.synthetic import synthetic_walk

FRAMES = 1024
TOOLS = {"scale": "Scale", "ik": "InverseKinematics", "id": "InverseDynamics"}


def shown(seconds: float) -> str:
    factor, unit = next(x for x in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if seconds * x[0] >= 0.1)
    return f"{seconds * factor:.3g} {unit}"


def compare(work: str, peer: str, times: list[float], frames: int = 1) -> None:
    """`times` are natgait's and then the peer's, of which the best counts."""
    ours, theirs = times[0] / frames, min(times[1:]) / frames
    row(work, shown(ours), peer, shown(theirs), f"{theirs / ours:.{1 + (theirs < 3 * ours)}f}")


def agree(ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> None:
    assert np.abs(ours - theirs).max() < tolerance, np.abs(ours - theirs).max()


def full_body() -> None:
    walk = synthetic_walk()
    model, state = walk.model, walk.state(np.linspace(0, 2.2, FRAMES))
    state = State(*map(np.ascontiguousarray, state))
    tree, states = pinocchio_model(model), converted(model, state)
    pool = pin.ModelPool(tree, 1)
    q, v, a, tau, out = (x.T.copy("F") for x in (states.q, states.v, *3 * [states.a]))

    def rnea() -> None:
        pin.rneaInParallel(1, pool, q, v, a, tau)

    rnea()
    forces = natgait.generalized_forces(model, *state)
    agree(forces, np.einsum("fij,if->fj", states.maps, tau), 1e-9)
    for label, ours in (("", natgait.generalized_forces), (", with reactions", natgait.solve)):
        times = side_by_side(lambda ours=ours: ours(model, *state), rnea)
        compare(f"Inverse dynamics a frame, 57 DOF{label}", "Pinocchio, RNEA", times, FRAMES)

    def accelerate() -> np.ndarray:
        return natgait.accelerate(model, *state[:2], forces)

    def aba() -> None:
        pin.abaInParallel(1, pool, q, v, tau, out)

    aba()
    agree(accelerate(), state.accelerations, 1e-8)
    agree(out.T, states.a, 1e-8)
    work = "Forward acceleration, 57 DOF"
    compare(work, "Pinocchio, ABA", side_by_side(accelerate, aba), FRAMES)

    theirs, order = mujoco_model(tree), sorted(range(len(model.links)), key=model.path)
    data, (qpos, qvel, qacc, applied) = mujoco.MjData(theirs), for_mujoco(order, states, tau.T)
    start = np.column_stack([np.zeros(FRAMES), qpos, qvel])
    kind = mujoco.mjtState.mjSTATE_QFRC_APPLIED.value

    def one_step() -> np.ndarray:
        """Its batch interface takes an Euler step, and is quicker than a loop of mj_forward."""
        return rollout.rollout(theirs, data, start, applied[:, None], control_spec=kind)[0][:, 0]

    agree((one_step()[:, -theirs.nv :] - qvel) / theirs.opt.timestep, qacc, 1e-8)
    compare(work, "MuJoCo, rollout", side_by_side(accelerate, one_step), FRAMES)


def rajagopal() -> None:
    model, notes = natgait.load_model("model.osim"), Notes()
    motion = to_coordinates(read_storage(Path("ik.mot"), notes), model, notes)
    state = differentiate(smooth_motion(motion, 6, notes))
    theirs = osim.Model("model.osim")
    theirs.updForceSet().clearAndDestroy()
    start, solver = theirs.initSystem(), osim.InverseDynamicsSolver(theirs)
    rows = [[osim.Vector.createFromMat(row) for row in part] for part in state]

    def opensim() -> list[osim.Vector]:
        forces = []
        for q, u, change in zip(*rows, strict=True):
            start.setQ(q)
            start.setU(u)
            forces.append(solver.solve(start, change))
        return forces

    poses = natgait.solve(model, *state, couplers=False).poses
    agree(opensim_forces(model, state, {}, poses), [row.to_numpy() for row in opensim()], 1e-8)
    times = side_by_side(lambda: natgait.generalized_forces(model, *state, couplers=False), opensim)
    compare("Inverse dynamics a frame, Rajagopal", "OpenSim, no muscles", times, len(motion.time))

    long = [np.resize(part, (100_000, part.shape[1])) for part in state]

    def on(cores: int) -> np.ndarray:
        with patch.object(numba.config, "NUMBA_NUM_THREADS", cores):
            return natgait.generalized_forces(model, *long, couplers=False)

    agree(on(2), on(1), 1e-12)
    times = side_by_side(lambda: on(2), lambda: on(1))
    compare("The same, 100,000 frames on two cores", "natgait on one", times, 100_000)

    assert natgait.validate("ik_setup.xml", "ik.mot").passed
    tracked = run_ik(read_ik_setup(Path("ik_setup.xml"), Notes(), None), Notes())
    whole, tool = osim.Model("model.osim"), osim.InverseKinematicsTool("ik_setup.xml", False)
    tool.setModel(whole)
    ours = best_time(lambda: tracked.problem.solve(tracked.markers.positions))
    times = [ours, best_time(tool.run, least=1)]
    compare("Inverse kinematics a frame, Rajagopal", "OpenSim", times, len(tracked.markers.time))

    def load() -> natgait.Model:
        reader._RECENT.clear()
        return natgait.load_model("model.osim")

    agree(load().mass, whole.getTotalMass(whole.initSystem()), 1e-9)
    times = side_by_side(load, lambda: osim.Model("model.osim").initSystem())
    compare("Loading the Rajagopal model", "OpenSim, with initSystem", times)


def processes() -> None:
    def theirs(*steps: str):
        runs = (f"opensim.{TOOLS[step]}Tool('{step}_setup.xml').run()" for step in steps)
        return process("-c", "; ".join(["import opensim", *runs]))

    assert natgait.validate("id_setup.xml").passed
    ours = process("-m", "natgait", "run-tool", "id_setup.xml", "-o", "out")
    times = side_by_side(ours, theirs("id"), least=8)
    compare("`natgait run-tool id_setup.xml`, whole process", "OpenSim", times)
    code = (
        f"import natgait\nfor step in {list(TOOLS)}: natgait.run_tool(step + '_setup.xml', 'out')"
    )
    times = side_by_side(process("-c", code), theirs(*TOOLS), least=2)
    compare("Scale, IK and ID, whole process", "OpenSim", times)
    row("`natgait --help`", shown(best_time(process("-m", "natgait", "--help"))), "", "", "")
    began, fresh = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(Path.cwd() / "cache")}
    process("-m", "natgait", "demo", env=fresh)()
    row("First `natgait demo`, compiling included", shown(time.perf_counter() - began), "", "", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    osim.Logger.removeFileSink()
    osim.Logger.setLevelString("error")
    versions = f"Pinocchio {pin.__version__}, MuJoCo {mujoco.__version__}"
    print(f"{machine()}, numba {numba.__version__}, OpenSim {osim.__version__}, {versions}")
    heading("Work", "natgait", "Beside", "Its time", "Times quicker")
    full_body()
    with TemporaryDirectory() as name, chdir(copied("trials/rajagopal-walk", Path(name, "trial"))):
        rajagopal()
        processes()
