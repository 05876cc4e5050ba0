"""Inverse dynamics of the Rajagopal model, a frame, beside OpenSim's solver on one core."""

import numpy as np
import opensim as osim
from timing import DATA, best_time, machine

import natgait
from natgait.bridge.storage import read_storage
from natgait.converters.motion import to_coordinates
from natgait.core.notes import Notes
from natgait.solver.dynamics import generalized_forces
from natgait.solver.smoothing import differentiate, smoothed
from natgait.validation.quirks.mechanics import opensim_forces


def main() -> None:
    trial, notes = DATA / "trials/rajagopal-walk", Notes()
    model = natgait.load_model(trial / "model.osim")
    motion = smoothed(to_coordinates(read_storage(trial / "ik.mot", notes), model, notes), 6, notes)
    state = differentiate(motion)

    osim.Logger.removeFileSink()
    osim.Logger.setLevelString("error")
    theirs = osim.Model(str(trial / "model.osim"))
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

    expected = np.array([row.to_numpy() for row in opensim()])
    poses = natgait.solve(model, *state, couplers=False).poses
    assert np.abs(opensim_forces(model, state, {}, poses) - expected).max() < 1e-8

    frames, yardstick = len(motion.time), best_time(opensim)
    print(f"{machine()}\nOpenSim, muscles removed: {1e6 * yardstick / frames:.1f} us a frame")
    for name, work in (
        ("generalized forces", lambda: generalized_forces(model, state, {})),
        ("with poses and reactions", lambda: natgait.solve(model, *state)),
    ):
        time = best_time(work)
        print(
            f"natgait, {name}: {1e6 * time / frames:.2f} us, {yardstick / time:.0f} times quicker"
        )


if __name__ == "__main__":
    main()
