"""Motion and loads estimated together, as a step of a workflow. Nothing here sees a plate."""

from dataclasses import replace

import numpy as np

from natgait._stages.fitted_body import resized_to_markers
from natgait._stages.fitting import Fitting, PlateFit, Unfit, other_loads, solved
from natgait._stages.trial import Frames
from natgait.core.arrays import runs
from natgait.core.diagnostics import Grade
from natgait.core.notes import Notes
from natgait.solver.gait.events import stances
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.optimization.fit import Recorded
from natgait.solver.optimization.inertia import adjustable_inertia


def estimated(frames: Frames, fitting: Fitting, notes: Notes) -> PlateFit | None:
    """The motion nearest to the trial's that feet can carry. Without one, a warning says why."""
    trial, gait, own = frames.trial, frames.gait, Notes()
    standing = stances(gait)
    nothing = np.zeros((*standing.shape, 6))
    contacts = Contacts(standing, np.zeros_like(standing))
    recorded = Recorded(
        trial.motion, runs(frames.rows)[0], gait, nothing, contacts, other_loads(frames)
    )
    try:
        if not standing.any():
            raise Unfit("no foot is ever on the floor")
        resized = resized_to_markers(trial, frames.feet, None, own)
        inertia = adjustable_inertia(resized.model, frames.feet, True)
        found = solved(
            frames, recorded, resized, inertia, replace(fitting, body=None, found=None), own
        )
    except Unfit as unfit:
        notes.warn(
            "estimate-failed",
            f"the motion cannot be made one that feet can carry, because {unfit}. It is left as it "
            "is, and its loads are those of --sharing kinematic",
            "Check the markers, and whether anything but the feet holds the body",
            grade=Grade.WRONG,
        )
        return None
    notes.extend(own)
    shared = replace(found.shared, sources=["estimate"] * len(gait.time))
    summary = {"estimate" if key == "fit" else key: value for key, value in found.summary.items()}
    return replace(found, shared=shared, summary=summary)
