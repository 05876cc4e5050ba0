"""Muscle forces and joint contact forces for a result."""

from typing import TYPE_CHECKING

from natgait._stages import recording
from natgait._stages.muscles import solve_muscle_forces
from natgait._stages.read import read_capture
from natgait._workflows.analysis import Analysis, open_result
from natgait._workflows.result import Result
from natgait.converters.emg import emg_channels, emg_envelopes
from natgait.core.errors import InputError, PathArg, blame
from natgait.core.notes import Notes
from natgait.core.options import LabOptions, Options

if TYPE_CHECKING:
    import pandas as pd


class MuscleForces(Analysis):
    """What `muscle_forces` found. Tables are pandas frames indexed by time (s).

    A frame that has no solution is NaN.
    """

    @property
    def activations(self) -> "pd.DataFrame":
        """Each muscle's activation, from 0 to 1."""
        return self._frame("activations.sto")

    @property
    def forces(self) -> "pd.DataFrame":
        """Each muscle's force along its tendon (N)."""
        return self._frame("muscle_forces.sto")

    @property
    def lengths(self) -> "pd.DataFrame":
        """Each muscle's length with its tendon (m)."""
        return self._frame("muscle_lengths.sto")

    @property
    def moment_arms(self) -> "dict[str, pd.DataFrame]":
        """For each coordinate's name, a frame of the muscles' moment arms (m)."""
        names = (name for name in self._record.tables if name.startswith("moment_arms_"))
        return {name[len("moment_arms_") : -len(".sto")]: self._frame(name) for name in names}

    @property
    def reserves(self) -> "pd.DataFrame":
        """What no muscle or actuator gives of each coordinate's moment (N m) or force (N)."""
        return self._frame("reserves.sto")

    @property
    def joint_contact(self) -> "pd.DataFrame":
        """Each joint's force (N) and moment (N m, about its centre) on its outer body, in that
        body's axes.
        """
        return self._frame("joint_contact.sto")

    @property
    def knee_contact(self) -> "pd.DataFrame | None":
        """Each knee's force along the shank (N), with its medial and lateral shares."""
        return (
            self._frame("knee_contact.sto") if "knee_contact.sto" in self._record.tables else None
        )


def muscle_forces(
    result: Result | PathArg,
    *,
    exponent: float | None = None,
    passive_force: bool = False,
    elastic_tendon: bool = False,
    start: float | None = None,
    end: float | None = None,
    emg: recording.Source | None = None,
    output: PathArg | None = None,
) -> MuscleForces:
    """The muscle forces of least effort that give a result's joint moments, and the joint contact
    forces under them. The result's model must have muscles.

    - `exponent`: the power of the activations whose sum is least; 2 by default.
    - `passive_force`: count the fibres' passive force. `elastic_tendon`: let the tendons stretch.
    - `start`, `end`: the time range in s.
    - `emg`: a recording on the result's clock whose EMG to show, in place of the trial's own.
    - `output`: the folder to write.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    record, folder = open_result(result, "muscles", output)
    if emg is not None:
        capture = read_capture(recording.resolve_source(emg, notes), LabOptions(), notes)
        if (
            envelope := emg_envelopes(capture, record.time, emg_channels(capture, None, notes))
        ) is None:
            span = f"{record.joints.forces.time[0]:g} to {record.joints.forces.time[-1]:g} s"
            raise InputError(f"has no EMG channels from {span}", capture.path)
        record = record.with_emg(envelope)
    with blame(folder):
        solution, window = solve_muscle_forces(record, options.muscle, notes, start, end)
    analysis = MuscleForces(solution, scene=window)
    if output is not None:
        analysis.save(output)
    notes.announce()
    return analysis
