"""OpenSim's MuscleAnalysis, StaticOptimization and JointReaction. Each gives its files by their
endings.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from natgait.bridge import documents as xml
from natgait.bridge.setups.analyze_setup import Analysis
from natgait.core.arrays import Array
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, listing
from natgait.core.geometry import rotate, transform_points, wrench_about
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Table
from natgait.models.components import list_components
from natgait.models.forces import CoordinateActuator
from natgait.models.muscles import Muscle
from natgait.models.parts import Joint
from natgait.solver.dynamics.constraints import admissible_motions
from natgait.solver.muscles.contact import joint_contact
from natgait.solver.muscles.effort import minimize_effort
from natgait.solver.muscles.paths import moment_arms
from natgait.validation.opensim_tools.analyze_job import AnalysisFrames, Output

Outputs = dict[str, Output]
_WRENCH = ("fx", "fy", "fz", "mx", "my", "mz", "px", "py", "pz")


def select_names(
    settings: xml.Element,
    tag: str,
    names: Sequence[str],
    notes: Notes,
    groups: Sequence[tuple[str, Sequence[str]]] = (),
) -> list[int]:
    """The places among `names` of those that a list asks for. By default that is all."""
    words = xml.words(settings, tag) or ["all"]
    if "all" in map(str.lower, words):
        return list(range(len(names)))
    words = [name for word in words for name in dict(groups).get(word, [word])]
    if unknown := [word for word in words if word not in names]:
        notes.warn(
            "names-unknown",
            f"<{tag}> names {listing(unknown)}, which the model lacks",
            "Check the spelling",
        )
    return [names.index(word) for word in dict.fromkeys(words) if word in names]


def muscle_analysis(frames: AnalysisFrames, analysis: Analysis, notes: Notes) -> Outputs:
    model, muscles, settings = frames.model, frames.job.forces.muscles, analysis.settings
    groups = model.force_groups
    if not (
        which := select_names(settings, "muscle_list", [m.name for m in muscles], notes, groups)
    ):
        raise InputError("its MuscleAnalysis finds no muscles in the model")
    quantities, units = (
        {"Length": frames.path_state[0]},
        {"Length": "m", "FiberLength": "m", "TendonForce": "N"},
    )
    if without_curves := [f"{m.name} ({m.type})" for m in muscles if m.curves is None]:
        notes.warn(
            "muscle-law-unknown",
            f"natgait has no force law for {listing(without_curves, 2)}, so only lengths and "
            "moment arms are written",
            "Use Thelen's, Millard's or De Groote's muscles for the rest",
        )
    else:
        quantities |= _fibre_quantities(frames)
        if not (
            frames.job.setup.equilibrates
            or frames.job.given_states
            or all(m.has_rigid_tendon for m in muscles)
        ):
            notes.warn(
                "fibres-at-default",
                "as in OpenSim, the fibres keep their default lengths, so only the paths' lengths "
                "and the moment arms mean anything",
                "Set <solve_for_equilibrium_for_auxiliary_states> to true",
            )
    if xml.flag(settings, "compute_moments", True):
        names = model.coordinate_names
        asked = select_names(settings, "moment_arm_coordinate_list", names, notes)
        effects, is_muscle = frames.actuation.effects, frames.actuation.is_muscle
        effects = effects if all(is_muscle) else effects[:, is_muscle]
        each = moment_arms(effects, frames.posture, frames.job.loops, asked)
        for c, arms in zip(asked, each, strict=True):
            quantities[f"MomentArm_{names[c]}"], units[f"MomentArm_{names[c]}"] = arms, "m"
            if not without_curves:
                quantities[f"Moment_{names[c]}"] = arms * quantities["TendonForce"]
    labels = [muscles[m].name for m in which]
    return {
        ending: Output(frames.table(labels, values[:, which]), ending, False, units.get(ending, ""))
        for ending, values in quantities.items()
    }


def _fibre_quantities(frames: AnalysisFrames) -> dict[str, Array]:
    (activations, fibres, tension), (lengths, rates) = frames.muscle_state, frames.path_state
    hill, cos, active = frames.hill_muscles.hill, fibres.cos, activations * fibres.active
    return {
        "FiberLength": fibres.length,
        "NormalizedFiberLength": fibres.length / hill.optimal_fiber_length,
        "TendonLength": lengths - fibres.length * cos,
        "FiberVelocity": fibres.speed,
        "NormFiberVelocity": fibres.speed / hill.max_velocity,
        "PennationAngle": np.arccos(cos),
        "PennationAngularVelocity": -fibres.speed * np.sqrt(1 - cos**2) / (fibres.length * cos),
        "TendonForce": tension,
        "FiberForce": active + fibres.passive,
        "ActiveFiberForce": active,
        "PassiveFiberForce": fibres.passive,
        "ActiveFiberForceAlongTendon": active * cos,
        "PassiveFiberForceAlongTendon": fibres.passive * cos,
        "FiberActivePower": -(active + fibres.damping) * fibres.speed,
        "FiberPassivePower": -(fibres.passive - fibres.damping) * fibres.speed,
        "TendonPower": -tension * (rates - fibres.speed / cos),
        "MuscleActuatorPower": -tension * rates,
    }


def _warn_of_unknown(frames: AnalysisFrames, notes: Notes) -> None:
    if unknown := frames.job.forces.unknown:
        notes.warn(
            "forces-not-modelled",
            f"OpenSim would apply {list_components(unknown)}, which natgait does not model, so "
            "their numbers will differ",
            "Switch them off in the model if they should not act",
            grade=Grade.WRONG,
        )


def static_optimization(frames: AnalysisFrames, analysis: Analysis, notes: Notes) -> Outputs:
    """A frame that has no solution is NaN."""
    model, settings = frames.model, analysis.settings
    _warn_of_unknown(frames, notes)
    if not xml.flag(settings, "use_model_force_set", True):
        names = np.array(model.coordinate_names)[model.is_free()].tolist()
        ideal = tuple(CoordinateActuator(name=f"{x}_actuator", coordinate=x) for x in names)
        frames = replace(
            frames, job=replace(frames.job, forces=replace(frames.job.forces, controlled=ideal))
        )
    if not (actuators := frames.job.forces.controlled):
        raise InputError("its StaticOptimization finds no muscles and no actuators in the model")
    capacities = np.tile(
        [x.max_isometric_force if isinstance(x, Muscle) else x.optimal_force for x in actuators],
        (len(frames.time), 1),
    )
    if xml.flag(settings, "use_muscle_physiology", True) and frames.job.forces.muscles:
        capacities[:, frames.actuation.is_muscle] = _max_active_forces(frames)
    basis = admissible_motions(frames.job.loops, frames.posture, model.is_free())
    needed = ((frames.inverse_dynamics().forces - frames.passive.forces)[:, None] @ basis)[:, 0]
    effects = (frames.actuation.effects @ basis) * capacities[:, :, None]
    idle = ~np.any(np.abs(effects) > 1e-9, axis=(0, 1)) & np.any(np.abs(needed) > 1e-6, axis=0)
    if idle.any() and not frames.job.loops:
        undriven = np.array(model.coordinate_names)[model.is_free()][idle]
        raise InputError(
            f"nothing drives {listing(undriven)}, so no frame has a solution; add actuators in "
            "<force_set_files>, or use `natgait muscles`"
        )
    limits = np.array([force.control_limits for force in actuators])
    controls = minimize_effort(
        effects, needed, limits, xml.number(settings, "activation_exponent", 2)
    )
    labels, parts = [force.name for force in actuators], [controls * capacities]
    activations = frames.table(labels, controls)
    for load in frames.sampled_loads:
        poses = (
            frames.posture.poses[:, frames.posture.index(x)]
            for x in (load.force_frame, load.point_frame)
        )
        axes, frame = poses
        labels += [f"{load.body}_{load.name}_{kind}{axis}" for kind in "FpT" for axis in "xyz"]
        body = frames.posture.poses[:, frames.posture.index(load.body)]
        point = rotate(body[:, :, :3].mT, transform_points(frame, load.point) - body[:, :, 3])
        parts += [rotate(axes, load.force), point, rotate(axes, load.torque)]
    return {
        "activation": Output(activations, "Static Optimization", unit="activation"),
        "force": Output(frames.table(labels, np.hstack(parts)), "ModelForces"),
    }


def _max_active_forces(frames: AnalysisFrames) -> Array:
    """(frames, muscles): the force at full activation, on a rigid tendon."""
    hill_muscles = frames.hill_muscles
    fibres, hill = hill_muscles.fiber_state(*frames.path_state), hill_muscles.hill
    # OpenSim gives Millard's pennation a normalised length where it needs one in metres.
    opensim_cos = np.sqrt(
        (1 - (hill.height * hill.optimal_fiber_length / fibres.length) ** 2).clip(min=0)
    )
    millard = [
        frames.quirks and m.type == "Millard2012EquilibriumMuscle" for m in hill_muscles.muscles
    ]
    return np.asarray(fibres.active * np.where(millard, opensim_cos, fibres.cos))


def joint_reaction(
    frames: AnalysisFrames, analysis: Analysis, notes: Notes, given: Table | None = None
) -> Outputs:
    """`given` are the forces of the analysis's forces file."""
    model, settings = frames.model, analysis.settings
    _warn_of_unknown(frames, notes)
    if given is None and not frames.job.given_states:
        notes.warn(
            "muscles-at-default",
            "the JointReaction has no forces file and no states, so as in OpenSim the muscles pull "
            "at their default activation, and the loads are not those of the motion",
            "Name a StaticOptimization's forces in <forces_file>",
            grade=Grade.WRONG,
        )
    forces = frames.actuator_forces() if given is None else _interpolate_forces(given, frames)
    whole = np.isfinite(forces).all(axis=1, keepdims=True)
    loading = frames.actuation.applied_loads(np.nan_to_num(forces)) + frames.passive
    dynamics = frames.inverse_dynamics(frames.forward_dynamics(loading))
    contact = joint_contact(
        frames.posture, dynamics.supports, dynamics.forces, loading, frames.job.loops
    )
    joints = [
        model.joints[j]
        for j in select_names(settings, "joint_names", [j.name for j in model.joints], notes)
    ]
    if not joints:
        raise InputError("its JointReaction names no joint of the model")
    sides, axes = (
        _per_joint(settings, *own, len(joints))
        for own in (("apply_on_bodies", "child"), ("express_in_frame", GROUND))
    )
    parts = [_reaction(frames, contact, *own) for own in zip(joints, sides, axes, strict=True)]
    values = np.where(whole, np.hstack([values for _, values in parts]), np.nan)
    table = frames.table([f"{stem}_{part}" for stem, _ in parts for part in _WRENCH], values)
    return {"ReactionLoads": Output(table, "Joint Reaction Loads", unit="wrench")}


def _interpolate_forces(forces: Table, frames: AnalysisFrames) -> Array:
    """OpenSim ignores a whole file that lacks one actuator, and then reports absurd loads."""
    names, path = [force.name for force in frames.job.forces.controlled], forces.path or Path()
    if lacking := [name for name in names if name not in forces.labels]:
        raise InputError(f"has no force for {listing(lacking)}; every actuator needs one", path)
    slack = 1.5 * np.ptp(frames.job.time[:2])
    if frames.time[0] < forces.time[0] - slack or frames.time[-1] > forces.time[-1] + slack:
        raise InputError(f"spans only {forces.time[0]:g} to {forces.time[-1]:g} s", path)
    columns = [forces.values[:, forces.labels.index(name)] for name in names]
    # Printing rounds the times, which must not bring in a neighbour that has no solution.
    near = forces.time[
        np.searchsorted(forces.time, frames.time - 1e-7).clip(max=len(forces.time) - 1)
    ]
    time = np.where(np.abs(near - frames.time) < 1e-7, near, frames.time)
    return np.reshape([np.interp(time, forces.time, own) for own in columns], (-1, len(time))).T


def _per_joint(settings: xml.Element, tag: str, default: str, count: int) -> list[str]:
    words = xml.words(settings, tag) or [default]
    if len(words) not in (1, count):
        raise InputError(f"<{tag}> has {len(words)} entries for {count} joints")
    return words * (count // len(words))


def _reaction(
    frames: AnalysisFrames, contact: Array, joint: Joint, side: str, frame: str
) -> tuple[str, Array]:
    """The columns' stem; and the force, moment and point (frames, 9) on one side of a joint."""
    model, posture = frames.model, frames.posture
    if side.lower() not in ("child", "parent"):
        raise InputError(f"<apply_on_bodies> has '{side}'; it must be child or parent")
    ends = {"child": (joint.child, joint.child_frame), "parent": (joint.parent, joint.parent_frame)}
    (body, offset), outer = ends[side.lower()], model.joint_names.index(joint.name)
    point = transform_points(posture.poses[:, posture.index(body)], offset.translation)
    load = wrench_about(contact[:, outer], point) * (1 if posture.index(body) == outer else -1)
    frame = ends[frame.lower()][0] if frame.lower() in ends else frame
    holder = model.frame_named(frame)
    axes = posture.poses[:, posture.index(holder.body)] @ holder.offset.matrix()
    parts = (
        rotate(axes[:, :, :3].mT, x) for x in (load[:, :3], load[:, 3:], point - axes[:, :, 3])
    )
    return f"{joint.name}_on_{body}_in_{frame}", np.hstack(list(parts))
