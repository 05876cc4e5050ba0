"""How much a fit changed, and whether that is within reason."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, norm, rms, time_spans
from natgait.core.diagnostics import ANGLES_AND_MOMENTS, KINETICS, WHEN, Diagnostic, Grade, Quantity
from natgait.core.errors import listing
from natgait.core.geometry import transform_points
from natgait.models.feet import SIDE_NAMES
from natgait.solver.faults.effect import Effect, leg_moments, peak_change
from natgait.solver.fit.trial_fit import FitSolution, MeasuredTrial
from natgait.solver.gait.biped import Gait, walking_axes
from natgait.solver.gait.plate_contacts import hip_bodies

# A fit is given up beyond this displacement of the body (m RMS),
_MOST_MOVE = 0.02
# this change of any angle (rad RMS),
_MOST_TURN = np.radians(5)
# this drift of the plates, as a share of their force,
_MOST_DRIFT = 0.1
# or this change of the mass, as a share.
_MOST_MASS = 0.25
# A fit deserves a look beyond half of the first two over the trial,
_MOVE = 0.01
_TURN = np.radians(2.5)
# so many times either of them within half a second,
_LOCAL = 2.0
# or this drift.
_DRIFT = 0.03
# The rest lie beyond all sound trials of the tuning laboratories: a change of a leg's peak moment
# from that under the plates as measured, as a share,
_PEAK = 0.4
# the sway (rad RMS) that a trunk without markers is given, about its mean,
_SWAY = np.radians(8)
# and the number of the segments' masses and centres that end at their bounds.
_BOUNDS = 9

_ADVICE = "Check the markers, the plates and the mass"


@dataclass(frozen=True, eq=False)
class Change:
    """From the `recorded` trial to the `fitted` one. Bodies `unseen` (bodies,) do not count."""

    recorded: MeasuredTrial
    fitted: FitSolution
    unseen: Mask

    @cached_property
    def turns(self) -> Array:
        """(frames, coordinates): each angle's change (rad); zero for other coordinates."""
        model = self.fitted.model
        changes = (
            self.fitted.motion.values[1:-1][self.recorded.rows]
            - self.recorded.gait.dynamics.state.values
        )
        return np.asarray(changes * (model.is_rotation() & model.is_free()))

    @cached_property
    def moves(self) -> Array:
        """(frames,): how far (m) the segments' centres moved, RMS by their masses."""
        before = self.recorded.gait.dynamics
        bodies = [link.body for link in before.model.links]
        centers = np.array([body.mass_center for body in bodies])
        apart = transform_points(self.fitted.poses[self.recorded.rows] - before.poses, centers)
        masses = np.array([body.mass for body in bodies]) * ~self.unseen
        return np.asarray(np.sqrt(norm(apart) ** 2 @ masses / masses.sum()))

    @cached_property
    def drifts(self) -> Array:
        """(feet,): the mean change of each foot's plates, as a share of their force."""
        measured = self.recorded.plates * self.recorded.contacts.measured[:, :, None]
        changes, forces = (norm(w[:, :, :3]).sum(axis=1) for w in (self.fitted.drift, measured))
        return np.asarray(changes / forces.clip(min=1e-9))

    def _seen_turns(self) -> Array:
        links = self.fitted.model.links
        seen = [not self.unseen[b] for b, k in enumerate(links) for _ in k.joint.coordinates]
        return np.asarray(self.turns * seen)

    def excess(self, mass: float) -> str:
        """What makes the change one beyond reason, or nothing. `mass` (kg) is the model's own."""
        model, turns, moved = self.fitted.model, rms(self._seen_turns()), rms(self.moves)
        if abs(model.mass / mass - 1) > _MOST_MASS:
            return f"the mass would have to change from {mass:.1f} to {model.mass:.1f} kg"
        if self.drifts.max() > _MOST_DRIFT:
            return f"the plates would have to change by {self.drifts.max():.0%}"
        if moved > _MOST_MOVE:
            return f"the body would have to move by {100 * moved:.1f} cm RMS"
        if turns.max() > _MOST_TURN:
            name = model.coordinate_names[int(np.argmax(turns))]
            return f"{name} would have to change by {np.degrees(turns.max()):.1f} degrees RMS"
        return ""

    def diagnostics(self, after: Gait, shown: Mask) -> list[Diagnostic]:
        """What deserves a look in the frames `shown`. `after` is the gait of the fitted trial."""
        return [
            *self._of_motion(shown),
            *self._of_drift(),
            *self._of_body(shown),
            *self._of_peaks(after, shown),
        ]

    def _of_motion(self, shown: Mask) -> Iterator[Diagnostic]:
        gait, model, turns = self.recorded.gait, self.fitted.model, self._seen_turns()
        if (moved := rms(self.moves[shown])) > _MOVE:
            message = f"the fit moves the body by {100 * moved:.1f} cm RMS"
            yield _doubt("fit-moves-body", message, quantities=ANGLES_AND_MOMENTS)
        lower = np.isin(range(len(model.coordinate_set)), _lower_coordinates(gait))
        for own, grade in ((lower, Grade.DOUBTFUL), (~lower, Grade.MINOR)):
            if (sizes := rms(turns[shown]) * own).max() > _TURN:
                name = model.coordinate_names[int(np.argmax(sizes))]
                message = f"the fit changes {name} by {np.degrees(sizes.max()):.1f} degrees RMS"
                touched = ANGLES_AND_MOMENTS if own is lower else (Quantity.UPPER_BODY,)
                yield Diagnostic("fit-changes-angle", grade, message, _ADVICE, quantities=touched)
        most = np.abs(turns * lower).max(axis=1)
        size = gait.smooth(np.maximum(self.moves / _MOST_MOVE, most / _MOST_TURN), 0.15)
        if (large := (size > _LOCAL) & shown).any():
            message = (
                f"at {WHEN} the fit moves the body by up to {100 * self.moves[large].max():.0f} cm "
                f"and turns a joint by up to {np.degrees(most[large].max()):.0f} degrees"
            )
            advice, times = "Check the markers and plates there", time_spans(gait.time, large)
            yield Diagnostic(
                "fit-large-change", Grade.DOUBTFUL, message, advice, times, "", ANGLES_AND_MOMENTS
            )

    def _of_drift(self) -> Iterator[Diagnostic]:
        advice = "Check the mass, the plate's zero and gain, and whether a hand rail was held"
        for foot, drift in zip(self.recorded.gait.feet, self.drifts, strict=True):
            if drift > _DRIFT:
                side = SIDE_NAMES[foot.side]
                message = (
                    f"the fit changes the force under the {side} foot by {drift:.0%} throughout"
                )
                yield Diagnostic(
                    "fit-changes-plates", Grade.DOUBTFUL, message, advice, (), side, KINETICS
                )

    def _of_body(self, shown: Mask) -> Iterator[Diagnostic]:
        if not self.recorded.contacts.measured.any():
            return
        if len(names := self.fitted.at_bounds) >= _BOUNDS:
            message = f"the fit takes the segments as far as it may: {listing(names, 3)}"
            yield _doubt("fit-at-bounds", message, quantities=(Quantity.MOMENTS,))
        if (sway := self.unseen_sway(shown)) > _SWAY:
            message = (
                f"the fit has to sway the trunk, which has no markers, by {np.degrees(sway):.0f} "
                "degrees RMS to agree with the plates"
            )
            yield _doubt("fit-sways-trunk", message, quantities=KINETICS)

    def unseen_sway(self, shown: Mask) -> float:
        """How far (rad RMS) a trunk without markers tips about its mean lean on the plates, beyond
        what the pelvis alone would make it.
        """
        gait, frames = self.recorded.gait, shown & self.recorded.contacts.whole
        if not self.unseen.any() or not frames.any():
            return 0.0
        links, axes, sways = self.fitted.model.links, walking_axes(gait)[frames], []
        masses = np.array([link.body.mass for link in links]) * self.unseen
        top, centers = int(np.argmax(self.unseen)), np.array([k.body.mass_center for k in links])
        for poses in (self.fitted.poses[self.recorded.rows][frames], gait.dynamics.poses[frames]):
            axis = masses @ transform_points(poses, centers) / masses.sum() - transform_points(
                poses[:, top], links[top].center
            )
            axis = np.einsum("fki,fi->fk", axes, axis / norm(axis)[:, None])
            sways.append(float(rms(norm(axis - axis.mean(axis=0)))))
        return max(sways[0] - sways[1], 0.0)

    def peak_change(self, after: Gait, shown: Mask) -> Effect:
        """The largest change of a peak on the plates, from that under the plates as measured."""
        before, axes = self.recorded.gait, walking_axes(self.recorded.gait)
        fitted = leg_moments(after, self.fitted.loads, axes)
        measured = leg_moments(before, self.recorded.plates, axes)
        return peak_change(before, fitted, measured, self.recorded.contacts.measured & shown)

    def _of_peaks(self, after: Gait, shown: Mask) -> Iterator[Diagnostic]:
        if self.recorded.contacts.measured.any():
            effect = self.peak_change(after, shown)
            if effect.share > _PEAK:
                message = (
                    f"the fit changes a peak moment of {effect.joint} by {effect.share:.0%} from "
                    "that under the plates as measured"
                )
                yield _doubt("fit-changes-peak", message, quantities=(Quantity.MOMENTS,))

    def summary(self) -> dict[str, Any]:
        """In SI units and radians."""
        model, drift = self.fitted.model, self.fitted.drift
        changed = np.flatnonzero(model.is_rotation() & model.is_free())
        sizes = zip(rms(self.turns).tolist(), np.abs(self.turns).max(axis=0).tolist(), strict=True)
        angles = [{"rms": size, "max": most} for size, most in sizes]
        return {
            "body_moved": {"rms": float(rms(self.moves)), "max": float(self.moves.max())},
            "angles": {model.coordinate_names[c]: angles[c] for c in changed},
            "unseen": [
                c.name
                for b, k in enumerate(model.links)
                if self.unseen[b]
                for c in k.joint.coordinates
            ],
            "plate_drift": {
                "force_max": float(norm(drift[:, :, :3]).max()),
                "share": float(self.drifts.max()),
            },
        }


def _doubt(code: str, message: str, quantities: tuple[Quantity, ...]) -> Diagnostic:
    return Diagnostic(code, Grade.DOUBTFUL, message, _ADVICE, quantities=quantities)


def _lower_coordinates(gait: Gait) -> list[int]:
    """Those of the legs, and those that place the pelvis."""
    model = gait.dynamics.model
    bodies = {body for hip in hip_bodies(gait) for body in (*model.path(hip), *model.subtree(hip))}
    return [c for body in bodies for c in range(len(model.coordinate_set))[model.links[body].span]]
