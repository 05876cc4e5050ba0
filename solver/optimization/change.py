"""How much a fit changed, and whether that is within reason."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from natgait.core.arrays import Array, Mask, norm, rms, spans
from natgait.core.geometry import place
from natgait.models.feet import SIDE_NAMES
from natgait.solver.optimization.fit import Fitted, Recorded

# Beyond reason: the body's displacement (m) and any angle's change (rad), both RMS; the plates'
# drift and the change of mass, as shares.
_MOST_MOVE, _MOST_TURN, _MOST_DRIFT, _MOST_MASS = 0.02, np.radians(5), 0.1, 0.25
# Worth a warning: so many times the first two within half a second, and this much drift.
_LOCAL, _DRIFT = 2.0, 0.03


@dataclass(frozen=True, eq=False)
class Change:
    """From the `recorded` trial to the `fitted` one. Bodies `unseen` (bodies,) do not count."""

    recorded: Recorded
    fitted: Fitted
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
        apart = place(self.fitted.poses[self.recorded.rows] - before.poses, centers)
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

    def doubts(self) -> list[str]:
        gait, turns, doubts = self.recorded.gait, np.abs(self._seen_turns()).max(axis=1), []
        size = gait.blurred(np.maximum(self.moves / _MOST_MOVE, turns / _MOST_TURN), 0.15)
        if (large := size > _LOCAL).any():
            doubts.append(
                f"at {spans(gait.time, large)} the fit moves the body by up to "
                f"{100 * self.moves[large].max():.0f} cm and turns a joint by up to "
                f"{np.degrees(turns[large].max()):.0f} degrees: check the markers and plates there"
            )
        for foot, drift in zip(gait.feet, self.drifts, strict=True):
            if drift > _DRIFT:
                doubts.append(
                    f"the fit changes the force under the {SIDE_NAMES[foot.side]} foot by "
                    f"{drift:.0%} throughout: check the mass, the plate's zero and gain, and "
                    "whether a hand rail was held"
                )
        return doubts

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
