"""The floor's loads during a fit: the plates, and unknowns for what they do not measure.

The unknowns are in standard deviations of their priors, and any values give feasible loads.

- A foot off the plates has six: its vertical force, its centre of pressure along and across the
  sole, its shear force along and across, and its free moment. A softplus keeps the force positive,
  and saturations keep the rest in the sole and the friction cone. The load starts and ends at zero.
- Each foot's drifting plate has four: three for its force, and one for its free moment. Without
  them, an offset of one newton would move the body by decimetres over many seconds.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from natgait.core.arrays import Array, Indices, Mask, norm, runs
from natgait.core.geometry import center_of_pressure, wrench
from natgait.models.feet import resize_by_toe_joint
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import floor_heights
from natgait.solver.gait.force_prior import prior_forces
from natgait.solver.gait.plate_contacts import Contacts
from natgait.solver.gait.sole import footprint_frame, nominal_pressure_offset
from natgait.solver.sharing.kinematic import FRICTION, kinematic_sharing

# The priors were chosen on public trials. For a foot off the plates, these are
# each unknown's standard deviation, and the frequency (Hz) above which its changes are penalised.
_OFF_PLATE_PRIORS = np.array(
    [
        (0.15, 4.0),  # vertical force, as a share of the nominal one
        (0.1, 2.0),  # centre of pressure along the sole, in half lengths
        (0.25, 2.0),  # centre of pressure across the sole, in half breadths
        (0.06, 4.0),  # shear along the sole, as a share of the friction limit
        (0.04, 4.0),  # shear across the sole, likewise
        (0.2, 3.0),  # free moment, as a share of its friction limit
    ]
)
# The same deviations in a trial with no plate, for a walking step that the force prior suits.
_WALKING_DEVIATIONS = np.array([0.02, 0.08, 0.2, 0.012, 0.01, 0.2])
_OTHER_DEVIATIONS = _OFF_PLATE_PRIORS[:, 0]
# Drift of the three forces, as shares of the vertical one, and of the free moment (body weight m).
_DRIFT_DEVIATIONS = np.array([0.01, 0.01, 0.01, 0.005])
_DRIFT_CUTOFF = 0.1  # Hz, far below the stride's frequency
_RAMP_TIME = 0.04  # s in which a foot's load rises from zero
_SOFTPLUS_WIDTH = 0.2  # The share of the nominal force below which a force bends towards zero.


@dataclass(frozen=True, eq=False)
class GroundReactionModel:
    """The wrench on each foot as a function of the unknowns (frames, unknowns).

    It is the sum of the measured `plates` (frames, 2, 6), their drift, and the loads of the k feet
    that are ever off the plates. `drift_basis` (frames, 8 or 0, 2, 6) is the change of the plates
    per unit of each unknown of the drift. For the k feet:

    - `sides` (frames, k, 2) are 1 for the right or the left foot.
    - `nominal_forces` (frames, k) are their expected vertical forces (N).
    - `prior_means` and `prior_deviations` (frames, k, 6) apply before the saturations.
    - `soles` (frames, k, 4, 3) are as `footprint_frame` gives them.
    """

    plates: Array
    sides: Array
    nominal_forces: Array
    prior_means: Array
    prior_deviations: Array
    soles: Array
    drift_basis: Array

    def rows(self, which: slice | Indices) -> "GroundReactionModel":
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)})

    def without_drift(self) -> "GroundReactionModel":
        """The same model with the plates exactly as measured."""
        return replace(self, drift_basis=self.drift_basis[:, :0])

    @property
    def off_plate_count(self) -> int:
        """The number of unknowns, which come first, that belong to feet off the plates."""
        return 6 * int(self.nominal_forces.shape[1])

    @property
    def cutoffs(self) -> Array:
        """(unknowns,): the frequencies (Hz) above which their changes are penalised."""
        off_plate = np.tile(_OFF_PLATE_PRIORS[:, 1], self.nominal_forces.shape[1])
        return np.append(off_plate, np.full(self.drift_basis.shape[1], _DRIFT_CUTOFF))

    @property
    def in_use(self) -> Mask:
        """(frames, unknowns): whether each unknown has any effect."""
        drifting = np.ones(self.drift_basis.shape[:2], bool)
        return np.hstack([np.repeat(self.nominal_forces > 0, 6, axis=1), drifting])

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """The unknowns of the feet off the plates (frames, k, 6), and those of the drift."""
        count = self.off_plate_count
        return unknowns[:, :count].reshape(*self.nominal_forces.shape, 6), unknowns[:, count:]

    def drift(self, unknowns: Array) -> Array:
        """(frames, 2, 6): the change of the plates' wrenches."""
        return np.asarray(np.einsum("fk,fksi->fsi", self.split(unknowns)[1], self.drift_basis))

    def loads(self, unknowns: Array) -> Array:
        """(frames, 2, 6): the wrench on each foot, about the ground's origin."""
        off_plate = self.sides.mT @ self._off_plate_wrenches(self.split(unknowns)[0])
        return np.asarray(self.plates + off_plate + self.drift(unknowns))

    def jacobian(self, unknowns: Array) -> Array:
        """(frames, unknowns, 6): the derivatives of the two feet's total wrench."""
        steps = 1e-6 * np.eye(7, 6)[:, None, None]
        wrenches = self._off_plate_wrenches(self.split(unknowns)[0] + steps)
        off_plate = (
            np.moveaxis(wrenches[:6] - wrenches[6], 0, 2).reshape(len(unknowns), -1, 6) / 1e-6
        )
        return np.concatenate([off_plate, self.drift_basis.sum(axis=2)], axis=1)

    def _off_plate_wrenches(self, unknowns: Array) -> Array:
        free = self.prior_means + self.prior_deviations * unknowns
        middle, along, across, up = np.moveaxis(self.soles, 2, 0)
        softplus = np.logaddexp(0, free[..., :1] / _SOFTPLUS_WIDTH)
        normal = self.nominal_forces[..., None] * _SOFTPLUS_WIDTH * softplus
        point = middle + _saturate(free[..., 1:2]) * along + _saturate(free[..., 2:3]) * across
        shear = FRICTION * _saturate(free[..., 3:5])
        direction = up + shear[..., :1] * _unit(along) + shear[..., 1:] * _unit(across)
        free_moment = FRICTION * norm(across)[..., None] * _saturate(free[..., 5:]) * up
        return np.asarray(normal * wrench(direction, point, free_moment))


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / norm(vectors)[..., None])


def _saturate(vectors: Array) -> Array:
    """v / sqrt(1 + |v|^2), which maps all vectors smoothly into the unit ball."""
    return np.asarray(vectors / np.sqrt(1 + np.sum(vectors**2, axis=-1, keepdims=True)))


def _unsaturate(vectors: Array) -> Array:
    """The inverse of `_saturate`, for vectors well inside the ball."""
    return np.asarray(vectors / np.sqrt((1 - np.sum(vectors**2, axis=-1, keepdims=True)).clip(0.2)))


def measured_ground_model(gait: Gait, plates: Array, contacts: Contacts) -> GroundReactionModel:
    """The model for `plates` (feet, frames, 6), used where `contacts` find them to be valid."""
    count, plates = len(gait.time), plates * contacts.measured[:, :, None]
    off_plate = contacts.touching & ~contacts.measured
    feet = np.flatnonzero(off_plate.any(axis=1)).tolist()
    nominal_forces, prior_means = np.zeros((count, len(feet))), np.zeros((count, len(feet), 6))
    soles = np.zeros((count, len(feet), 4, 3))
    if feet:
        floors = floor_heights(gait, contacts.touching)
        shares = kinematic_sharing(gait, contacts.touching)
        missing = _unmeasured_force(gait, plates, off_plate, shares)
    for slot, foot in enumerate(feet):
        ramp = _ramp(gait, off_plate[foot])
        nominal_forces[:, slot] = ramp * missing[foot]
        soles[:, slot] = footprint_frame(gait, foot, floors[foot])
        prior_means[:, slot, 0] = 1.0
        prior_means[:, slot, 1:3] = _pressure_prior(gait, foot, soles[:, slot], plates, floors)
        prior_means[:, slot, 3:5] = _shear_prior(gait, shares[foot], soles[:, slot])
        plates[foot] += _fade_plate(plates[foot], off_plate[foot], ramp)
    sides = np.zeros((count, 1, 1)) + np.eye(2)[feet]
    prior_deviations = 0 * prior_means + _OFF_PLATE_PRIORS[:, 0]
    drift = _drift_basis(gait, plates)
    return GroundReactionModel(
        plates.swapaxes(0, 1), sides, nominal_forces, prior_means, prior_deviations, soles, drift
    )


def estimated_ground_model(gait: Gait, standing: Mask) -> GroundReactionModel:
    """The model with no plate: every stance is unknown, and the force prior gives its mean."""
    count, floors = len(gait.time), floor_heights(gait, standing)
    forces, usual = prior_forces(gait, standing, kinematic_sharing(gait, standing))
    gait = replace(
        gait, feet=[resize_by_toe_joint(gait.dynamics.model, foot) for foot in gait.feet]
    )
    nominal_forces, prior_means = np.zeros((count, 2)), np.ones((count, 2, 6))
    soles = np.zeros((count, 2, 4, 3))
    for foot, force in enumerate(forces):
        sole = soles[:, foot] = footprint_frame(gait, foot, floors[foot])
        normal = (force @ gait.up).clip(min=0.01 * gait.weight)
        # The prior's force starts and ends at zero by itself.
        ramp = _ramp(gait, standing[foot])
        nominal_forces[:, foot] = normal * (ramp + usual[foot] * (np.sqrt(np.sqrt(ramp)) - ramp))
        horizontal = np.column_stack(
            [np.sum(force * _unit(sole[:, axis]), axis=1) for axis in (1, 2)]
        )
        prior_means[:, foot, 1:3] = _unsaturate(
            nominal_pressure_offset(gait, foot, sole)[:, :, None]
        )[:, :, 0]
        prior_means[:, foot, 3:5] = _unsaturate(
            horizontal / (FRICTION * (normal[:, None] + 0.02 * gait.weight))
        )
        prior_means[:, foot, 5] = 0.0
    prior_deviations = _WALKING_DEVIATIONS + (1 - usual.T[:, :, None]) * (
        _OTHER_DEVIATIONS - _WALKING_DEVIATIONS
    )
    sides, nothing = np.tile(np.eye(2), (count, 1, 1)), np.zeros((count, 2, 6))
    no_drift = np.zeros((count, 0, 2, 6))
    return GroundReactionModel(
        nothing, sides, nominal_forces, prior_means, prior_deviations, soles, no_drift
    )


def _ramp(gait: Gait, off_plate: Mask) -> Array:
    """(frames,): 1 in a stance, falling smoothly to 0 at each end that the trial shows."""
    ramp, frames = np.zeros(len(off_plate)), np.arange(len(off_plate))
    for run in runs(off_plate):
        since = frames[run] - run.start + 1 if run.start else np.inf
        until = run.stop - frames[run] if run.stop < len(off_plate) else np.inf
        share = (np.minimum(since, until) / (gait.frames(_RAMP_TIME) + 1)).clip(max=1)
        ramp[run] = share**2 * (3 - 2 * share)
    return ramp


def _fade_plate(plate: Array, off_plate: Mask, ramp: Array) -> Array:
    """The last measured load, held and faded where a standing foot leaves or meets its plate."""
    faded = np.zeros_like(plate)
    for run in runs(off_plate):
        middle = (run.start + run.stop) // 2
        for edge, half in (
            (run.start - 1, slice(run.start, middle)),
            (run.stop, slice(middle, run.stop)),
        ):
            if 0 <= edge < len(plate):
                faded[half] = np.outer(1 - ramp[half], plate[edge])
    return faded


def _unmeasured_force(gait: Gait, plates: Array, off_plate: Mask, shares: Array) -> Array:
    """(feet, frames): the required vertical force (N) less the plates', for the feet off them."""
    left = gait.smooth((gait.required_wrench - plates.sum(axis=0))[:, :3] @ gait.up, 0.022)
    parts = ((shares[:, :, :3] @ gait.up).clip(min=0) + 1.0) * off_plate
    return np.asarray(left.clip(min=0.01 * gait.weight) * parts / parts.sum(axis=0).clip(min=1.0))


def _pressure_prior(gait: Gait, index: int, sole: Array, plates: Array, floors: Array) -> Array:
    """The nominal centre of pressure, with a shift and a gain along the sole that are fitted to
    this subject's steps on the plates by ridge regression.
    """
    normal, target = 0.02 * np.eye(2), np.zeros(2)  # The ridge is worth 0.02 s of data.
    for foot, plate in enumerate(plates):
        own = footprint_frame(gait, foot, floors[foot])
        center = center_of_pressure(plate, own[:, 0], gait.up, 1.0)[0]
        measured = np.sum((center - own[:, 0]) * own[:, 1], axis=1) / norm(own[:, 1]) ** 2
        usual = nominal_pressure_offset(gait, foot, own)[:, 0]
        terms = np.array([np.ones(len(usual)), usual])
        weighted = terms * (plate[:, :3] @ gait.up / gait.weight) ** 2 / gait.frames(1.0)
        normal, target = normal + weighted @ terms.T, target + weighted @ (measured - usual)
    (shift, gain), guess = (
        np.linalg.solve(normal, target),
        nominal_pressure_offset(gait, index, sole),
    )
    guess[:, 0] += shift + gain * guess[:, 0]
    return _unsaturate(guess[:, :, None])[:, :, 0]


def _shear_prior(gait: Gait, share: Array, sole: Array) -> Array:
    """The ratio of shear to the friction limit in the `kinematic` sharing, before saturation."""
    horizontal = np.column_stack([np.sum(share[:, :3] * _unit(sole[:, a]), axis=1) for a in (1, 2)])
    normal = (share[:, :3] @ gait.up).clip(min=0)[:, None]
    return _unsaturate(
        gait.smooth(horizontal, 0.02) / (FRICTION * gait.smooth(normal, 0.02) + 1e-6)
    )


def _drift_basis(gait: Gait, plates: Array) -> Array:
    """A drift's cause is unknown, so its force acts at the ankle and leaves that moment alone."""
    drift_basis = np.zeros((len(gait.time), 2, 4, 2, 6))
    for index, (foot, plate) in enumerate(zip(gait.feet, plates, strict=True)):
        ankle, normal = foot.ankle(gait.dynamics.poses), (plate[:, :3] @ gait.up).clip(min=0)
        for number, axis in enumerate(np.eye(3)):
            drift_basis[:, index, number, index] = wrench(np.outer(normal, axis), ankle, 0 * ankle)
        # A moment channel's offset does not grow with the load.
        loaded = gait.weight * np.tanh(normal / (0.15 * gait.weight))
        drift_basis[:, index, 3, index, 3:] = np.outer(loaded, gait.up)
    return np.asarray((drift_basis * _DRIFT_DEVIATIONS[:, None, None]).reshape(-1, 8, 2, 6))
