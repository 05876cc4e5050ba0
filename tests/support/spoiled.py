"""Synthetic walks and runs with known torques, spoiled as a laboratory's data are."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lsim

import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.external_loads import external_loads_bytes
from natgait.bridge.tables.storage import storage_text
from natgait.bridge.tables.trc import trc_text
from natgait.converters.loads import to_columns
from natgait.core.capture import Markers
from natgait.core.geometry import center_of_pressure, rotate, transform_points, wrench
from natgait.core.records import Load, State, Table
from natgait.models.feet import find_feet
from natgait.models.model import Model
from natgait.solver.dynamics.inverse import solve
from natgait.solver.fit.inertia import adjustable_inertia
from natgait.solver.fit.tracking_cost import build_tracking_cost
from natgait.solver.fit.trial_fit import MeasuredTrial, fit_trial
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.signals.smoothing import differentiate
from natgait.validation.synthetic import FootPattern, cycle_coordinates
from natgait.validation.synthetic_lab import synthetic_lab

TIME, UP = np.arange(301) / 100, np.array([0.0, 1.0, 0.0])
LOWPASS = {"walk": 6, "run": 15}
# How far (m RMS) the skin slides over each segment, and the frequency (Hz) at which it wobbles.
SKIN = {"femur": (0.008, 12), "tibia": (0.004, 18), "calcn": (0.0015, 40), "toes": (0.0015, 40)}
OTHER_SKIN, NOISE = (0.005, 10), 0.001


@dataclass(frozen=True)
class Truth:
    """A motion, and the feet's loads (2, frames, 6) that explain it exactly."""

    model: Model
    state: State
    loads: np.ndarray

    def solved(self):
        bodies = [self.model.body_names.index(f"calcn_{side}") for side in "rl"]
        return solve(self.model, self.state, dict(zip(bodies, self.loads, strict=True)))


@cache
def truth(kind):
    walk = synthetic_lab().walk
    if kind == "walk":
        return Truth(walk.model, walk.state(TIME), walk.ground_reaction(TIME))
    return _consistent(walk.model, *_sketched_run(walk.model, walk.shape))


def _sketched_run(model, shape, period=0.72):
    """At 3 m/s. The pelvis bounces as the force demands, and the force aims at the mass centre."""
    steps, phase = FootPattern(2.16, 0.06, 0.15, 0.36, (0.36, -1.1), 85), np.arange(128) / 128

    def push(phase):
        return np.sin(np.pi * (phase % 1 / steps.toe_off).clip(max=1)).clip(min=0) ** 1.5

    mean, spin = 2 * push(phase).mean(), 2 * np.pi / period * np.arange(65)
    lift = np.fft.rfft(9.80665 * ((push(phase) + push(phase + 0.5)) / mean - 1))
    height = 1.0 - np.fft.irfft(lift / np.maximum(spin, 1) ** 2)
    pelvis = np.column_stack([steps.stride * phase - 0.24, height, 0 * phase])
    harmonics = np.fft.rfft(cycle_coordinates(model, shape, pelvis, steps), axis=0) / 64
    harmonics *= np.exp(-((np.arange(65)[:, None] / 7) ** 4)) / (1 + (spin[:, None] == 0))
    values = (np.exp(1j * np.outer(TIME, spin)) @ harmonics).real
    values = np.where(model.is_free(), values, model.defaults())
    values[:, model.coordinate_names.index("pelvis_tx")] += steps.stride * TIME / period
    motion = Table(TIME, model.coordinate_names, values)
    gait = Gait(TIME, solve(model, differentiate(motion), {}), find_feet(model))
    loads = []
    for lag, side in ((0, 0.07), (0.5, -0.07)):
        count, own = np.divmod(TIME / period - lag, 1)
        ahead = steps.stride * (count + lag) + 0.04 + 0.18 * (own / steps.toe_off) ** 0.7
        point = np.column_stack([ahead, 0 * own, 0 * own + side])
        aim = (gait.mass_center - point) * (1.3, 1, 1)
        force = (model.weight * push(own) / mean / aim[:, 1])[:, None] * aim
        loads.append(wrench(force, point, 0 * force))
    return motion, gait, np.array(loads)


def _consistent(model, motion, gait, loads):
    """The sketch, changed until it needs exactly its loads. Only that property is relied on."""
    loaded, nobody = loads[:, :, 1] > 1e-9, np.zeros(len(model.links), bool)
    recorded = MeasuredTrial(motion, slice(0, len(TIME)), gait, loads, Contacts(loaded, loaded))
    tracking_cost = build_tracking_cost(model, motion.values, gait.feet, nobody, None)
    inertia = adjustable_inertia(model, gait.feet, True)
    found = fit_trial(recorded, tracking_cost, replace(inertia, bounds=0 * inertia.bounds))
    return Truth(model, differentiate(found.motion, TIME), found.loads)


def skin_markers(of, random):
    """The markers (frames, markers, 3) on skin that slides with the joints, wobbles when its
    segment accelerates, and is seen with noise.
    """
    model, poses = of.model, of.solved().poses
    positions = model.marker_positions(of.state.values)
    for index, marker in enumerate(model.marker_set):
        body = model.body_names.index(marker.body)
        size, frequency = SKIN.get(marker.body[:-2], OTHER_SKIN)
        near = [body, *(b for b, link in enumerate(model.links) if link.inboard == body)]
        angles = np.hstack([of.state.values[:, model.links[b].span][:, :3] for b in near])
        slide = (angles - angles.mean(axis=0)) @ random.normal(size=(angles.shape[1], 3))
        slide *= size / max(np.sqrt(np.mean(np.sum(slide**2, axis=1))), 1e-9)
        spin = 2 * np.pi * frequency
        shaken = differentiate(Table(TIME, tuple("xyz"), positions[:, index])).accelerations
        wobble = [lsim(([-1], [1, 0.6 * spin, spin**2]), a, TIME)[1] for a in shaken.T]
        positions[:, index] += rotate(poses[:, body], slide) + np.transpose(wobble)
    return positions + random.normal(0, NOISE, positions.shape)


def misweighed(model, random):
    """Segment masses wrong by 10% and the total by 3%, centres of mass by a tenth of the segment's
    radius of gyration; all standard deviations, and alike on both sides.
    """
    total, draws, bodies = 1 + 0.03 * random.normal(), {}, []
    for body in model.body_set:
        name, side = body.name.removesuffix("_r").removesuffix("_l"), body.name[-2:]
        factor, *shift = draws.setdefault(name, 0.1 * random.normal(size=4))
        shift = np.sqrt(sum(body.inertia[:3]) / (2 * body.mass)) * np.array(shift)
        center = body.mass_center + shift * (1, 1, {"_r": 1, "_l": -1}.get(side, 0))
        bodies.append((body, 1 + factor, tuple(center.tolist())))
    total *= model.mass / sum(body.mass * factor for body, factor, _ in bodies)
    return replace(
        model,
        body_set=tuple(
            replace(
                body,
                mass=float(total * factor * body.mass),
                mass_center=center,
                inertia=tuple(float(total * factor * i) for i in body.inertia),
            )
            for body, factor, center in bodies
        ),
    )


def write_spoiled(folder: Path, kind, seed):
    """Write the files, and return a function that analyses them with some options."""
    of, random = truth(kind), np.random.default_rng(seed)
    names, poses, loads = tuple(m.name for m in of.model.marker_set), of.solved().poses, []
    for side, load in zip("rl", of.loads, strict=True):
        near = transform_points(
            poses[:, of.model.body_names.index(f"calcn_{side}")], np.zeros(3)
        ) * (1, 0, 1)
        loads.append(
            Load(side, f"calcn_{side}", TIME, load[:, :3], *center_of_pressure(load, near, UP, 1.0))
        )
    table, forces = to_columns(loads)
    folder.mkdir(exist_ok=True)
    (folder / "trial.trc").write_text(trc_text(Markers(TIME, names, skin_markers(of, random), 100)))
    (folder / "model.osim").write_bytes(osim_bytes(misweighed(of.model, random)))
    (folder / "grf.mot").write_text(storage_text(table, "Plates"))
    (folder / "loads.xml").write_bytes(external_loads_bytes(forces, "grf.mot"))
    files = {"model": folder / "model.osim", "loads": folder / "loads.xml"}
    return lambda **options: natgait.run(
        folder / "trial.trc", lowpass=LOWPASS[kind], **files, **options
    )


GROUPS = {
    "ankle": ("ankle_angle", "subtalar_angle", "ankle_rotation"),
    "knee": ("knee_",),
    "hip": ("hip_",),
    "back": ("lumbar_",),
}


def torque_errors(result, kind):
    """RMS error (N m/kg) of each group of joints' torques, in all three planes."""
    of = truth(kind)
    errors = (result.forces.to_numpy() - of.solved().forces) / of.model.mass
    columns = {
        group: [name.startswith(starts) for name in of.model.coordinate_names] & of.model.is_free()
        for group, starts in GROUPS.items()
    }
    return {group: float(np.sqrt(np.mean(errors[:, own] ** 2))) for group, own in columns.items()}
