"""OpenSim's Kinematics, BodyKinematics and PointKinematics. Each gives its files by their endings.

OpenSim's accelerations are not the motion's. They are what the model's forces would give it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.analyze_setup import Analysis
from natgait.core.arrays import Array, cross
from natgait.core.errors import InputError
from natgait.core.geometry import rotate, transform_points, xyz_angles
from natgait.core.notes import Notes
from natgait.core.records import GROUND, State
from natgait.solver.dynamics.jacobians import Posture
from natgait.validation.opensim_tools.analyze_job import AnalysisFrames, Output
from natgait.validation.opensim_tools.forces import has_known_state
from natgait.validation.opensim_tools.muscle_analyses import Outputs, select_names

# The step (s) of the central difference that gives the bodies' accelerations.
_TIME_STEP = 1e-6


def _reported_state(frames: AnalysisFrames, notes: Notes) -> State:
    forces = frames.job.forces
    if not frames.quirks:
        return frames.state
    if forces.unknown or not all(map(has_known_state, forces.muscles)):
        notes.warn(
            "accelerations-from-motion",
            "the accelerations are the motion's own. OpenSim's would be those that the model's "
            "forces give, some of which natgait does not model",
            "Expect the two to differ",
        )
        return frames.state
    if not frames.job.given_states:
        notes.warn(
            "accelerations-at-rest",
            "as in OpenSim, the accelerations are those of a model whose muscles are at rest, and "
            "not those of the motion",
            "Differentiate the velocities if you need the motion's",
        )
    return frames.forward_dynamics(
        frames.actuation.applied_loads(frames.actuator_forces()) + frames.passive
    )


@dataclass(frozen=True, eq=False)
class _BodyMotion:
    frames: AnalysisFrames
    state: State

    @cached_property
    def _twists(self) -> tuple[Array, Array]:
        """Each body's twist (frames, bodies + 1, 6), and its rate of change."""
        values, speeds, changes = self.state

        def twists(dt: float) -> Array:
            posture = Posture(self.frames.model, values + dt * speeds)
            return np.asarray(
                (posture.ancestors * (speeds + dt * changes)[:, None]) @ posture.twists
            )

        return twists(0), (twists(_TIME_STEP) - twists(-_TIME_STEP)) / (2 * _TIME_STEP)

    def point_motion(self, body: int, location: tuple[float, ...]) -> list[Array]:
        """A point's position, velocity and acceleration, and its body's angular two; in ground."""
        (spin, slide), (spinning, sliding) = (np.split(x[:, body], 2, axis=1) for x in self._twists)
        point = transform_points(self.frames.posture.poses[:, body], location)
        velocity = slide + cross(spin, point)
        return [
            point,
            velocity,
            sliding + cross(spinning, point) + cross(spin, velocity),
            spin,
            spinning,
        ]


def kinematics(frames: AnalysisFrames, analysis: Analysis, notes: Notes) -> Outputs:
    model, state = frames.model, _reported_state(frames, notes)
    names = [c.name for joint in model.joints for c in joint.coordinates]
    labels = [names[c] for c in select_names(analysis.settings, "coordinates", names, notes)]
    columns = [model.coordinate_names.index(name) for name in labels]
    factors = np.where(model.is_angle() & analysis.degrees, 180 / np.pi, 1.0)
    files = {"q": ("Coordinates", "place"), "u": ("Speeds", "speed"), "dudt": ("Accelerations", "")}
    return {
        ending: Output(
            frames.table(labels, (factors * part)[:, columns]), title, analysis.degrees, unit
        )
        for (ending, (title, unit)), part in zip(files.items(), state, strict=True)
    }


def body_kinematics(frames: AnalysisFrames, analysis: Analysis, notes: Notes) -> Outputs:
    model, motion = frames.model, _BodyMotion(frames, _reported_state(frames, notes))
    local = xml.flag(analysis.settings, "express_results_in_body_local_frame", False)
    asked = select_names(
        analysis.settings, "bodies", [*(b.name for b in model.body_set), "center_of_mass"], notes
    )
    turn, labels, columns = 180 / np.pi if analysis.degrees else 1.0, list[str](), []
    whole = np.zeros((3, len(frames.time), 3))
    for index, body in enumerate(model.body_set):
        place_ = model.body_names.index(body.name)
        point, velocity, change, spin, spinning = motion.point_motion(place_, body.mass_center)
        whole += np.array([point, velocity, change]) * body.mass / model.mass
        if index in asked:
            poses = frames.posture.poses[:, place_]
            rates = [velocity, turn * spin, change, turn * spinning]
            rates = [rotate(poses[:, :, :3].mT, x) for x in rates] if local else rates
            angles = turn * np.array([xyz_angles(pose) for pose in poses])
            columns.append([np.hstack([point, angles]), np.hstack(rates[:2]), np.hstack(rates[2:])])
            labels += [f"{body.name}_{part}" for part in ("X", "Y", "Z", "Ox", "Oy", "Oz")]
    if len(model.body_set) in asked:
        columns.append(list(whole))
        labels += [f"center_of_mass_{axis}" for axis in "XYZ"]
    if not columns:
        raise InputError("its BodyKinematics names no body of the model")
    axes = "bodyLocal" if local else "global"
    files = {
        "pos_global": ("Positions", "place"),
        f"vel_{axes}": ("Velocities", "speed"),
        f"acc_{axes}": ("Accelerations", ""),
    }
    return {
        ending: Output(frames.table(labels, np.hstack(parts)), title, analysis.degrees, unit)
        for (ending, (title, unit)), parts in zip(
            files.items(), zip(*columns, strict=True), strict=True
        )
    }


def point_kinematics(frames: AnalysisFrames, analysis: Analysis, notes: Notes) -> Outputs:
    """Against another body, as in OpenSim, the velocity is the ground's, in that body's axes."""
    settings, posture = analysis.settings, frames.posture
    body, other = (
        xml.text(settings, tag, GROUND) for tag in ("body_name", "relative_to_body_name")
    )
    other = GROUND if other.lower() == "none" else other
    if unknown := {body, other} - {*frames.model.body_names, GROUND}:
        raise InputError(f"its PointKinematics names '{unknown.pop()}', which is no body")
    point, velocity, change, *_ = _BodyMotion(frames, _reported_state(frames, notes)).point_motion(
        posture.index(body), xml.vec3(settings, "point")
    )
    pose, name = posture.poses[:, posture.index(other)], xml.text(settings, "point_name", "NONAME")
    files = {
        "pos": ("PointPosition", "place"),
        "vel": ("PointVelocity", "speed"),
        "acc": ("PointAcceleration", ""),
    }
    labels, name = ["state_0", "state_1", "state_2"], "".join(c for c in name if c not in "/\\")
    return {
        f"{name}_{ending}": Output(
            frames.table(labels, rotate(pose[:, :, :3].mT, part)), title, False, unit
        )
        for (ending, (title, unit)), part in zip(
            files.items(), (point - pose[:, :, 3], velocity, change), strict=True
        )
    }
