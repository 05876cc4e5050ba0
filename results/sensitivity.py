"""How a result's torques respond to errors in what went into it (Pamies-Vila 2012, chapter 5).

Torques are linear in the bodies' second moments and in the plates, and nearly so in small errors of
lengths and markers. So each input's effect is solved once, and a sample is then a weighted sum.
Every response is (..., frames, coordinates).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natgait.core.arrays import Array
from natgait.core.geometry import transform_points, wrench_about
from natgait.core.records import State
from natgait.models.feet import base_coordinates, up_axis
from natgait.models.model import Model
from natgait.results.record import ResultRecord
from natgait.solver.dynamics.couplers import coupled_values
from natgait.solver.dynamics.inverse import body_poses, generalized_forces
from natgait.solver.gait.biped import walking_axes

# The ten independent entries of a second-moment matrix.
UPPER = np.triu_indices(4)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    record: ResultRecord

    @property
    def model(self) -> Model:
        return self.record.model

    @cached_property
    def nominal(self) -> Array:
        return generalized_forces(self.model, self.record.state, self.record.loads)

    @cached_property
    def plates(self) -> Array:
        """(feet, 6, ...): to a unit more on a foot, in walking axes about its ankle, with no
        sharing.
        """
        gait, responses = self.record.gait, []
        axes, free = walking_axes(gait), generalized_forces(self.model, self.record.state, {})
        for foot in gait.feet:
            for part in range(6):
                load = np.zeros((len(axes), 2, 3))
                load[:, part // 3] = axes[:, part % 3]
                wrench = wrench_about(load.reshape(-1, 6), -foot.ankle(gait.dynamics.poses))
                responses.append(
                    generalized_forces(self.model, self.record.state, {foot.body: wrench}) - free
                )
        return np.reshape(responses, (2, 6, *free.shape))

    @cached_property
    def _uptake(self) -> tuple[list[int], Array]:
        """The base coordinates, and (frames, base, coordinates): what sharing makes of their
        forces.

        Where a result has no residual, the feet take any change of it, by their vertical loads.
        A fit keeps the plates and holds the legs, so there only a foot beside them does.
        """
        record = self.record
        base = base_coordinates(self.model, record.feet[0]) if record.feet else []
        if not base or record.trial.settings["sharing"] == "measured":
            return [], np.zeros((len(record.time), 0, len(self.model.coordinate_set)))
        takers = record.ground_reaction.contact
        if record.trial.settings["sharing"] == "fit":
            takers = takers & ~record.ground_reaction.on_plate
        loads = (record.ground_reaction.wrenches[:, :, :3] @ record.gait.up).clip(min=1e-6) * takers
        shares = loads / np.maximum(loads.sum(axis=0), 1e-300)
        units = self.plates.swapaxes(1, 2)
        return base, np.sum(
            shares[:, :, None, None] * np.linalg.pinv(units[..., base], 1e-9) @ units, axis=0
        )

    def shared(self, change: Array) -> Array:
        """A `change` of the generalized forces at fixed loads, once the sharing has answered it."""
        base, uptake = self._uptake
        rows = change.reshape(-1, *change.shape[-2:]).swapaxes(0, 1)
        return np.asarray(change - (rows[:, :, base] @ uptake).swapaxes(0, 1).reshape(change.shape))

    def of_state(self, change: State) -> Array:
        """To a change of the state, before sharing."""
        state = State(*(own + part for own, part in zip(self.record.state, change, strict=True)))
        return generalized_forces(self.model, state, self.record.loads) - self.nominal

    @cached_property
    def moments(self) -> Array:
        """(bodies, 10, ...): to a unit of each entry of J, in the body's own frame."""
        from natgait.solver.kernels.program import lower

        program, frames = lower(self.model)
        responses = np.empty((len(frames), 10, *self.nominal.shape))
        for body, frame in enumerate(frames):
            for entry, (i, j) in enumerate(zip(*UPPER, strict=True)):
                unit, moments = np.zeros((4, 4)), np.zeros_like(program.moments)
                unit[i, j] = unit[j, i] = 1.0
                moments[body] = frame @ unit @ frame.T
                responses[body, entry] = generalized_forces(
                    self.model, self.record.state, {}, program=program._replace(moments=moments)
                )
        return self.shared(responses)

    @cached_property
    def lengths(self) -> Array:
        """(bodies, ...): to each body's growing by all its size. The loads stay with their
        bodies.
        """
        from natgait.solver.kernels.program import lower

        model, program, step = self.model, lower(self.model)[0], 1e-5
        centers, responses = (
            transform_points(self.record.poses, np.array([link.center for link in model.links])),
            [],
        )
        growth = 1 + step * np.array([1, 1, 1, 0])
        for body in range(len(model.links)):
            matrix, moments, loads = (
                program.matrix.copy(),
                program.moments.copy(),
                dict(self.record.loads),
            )
            moments[body] *= np.outer(growth, growth)
            for child in (b for b, link in enumerate(model.links) if link.inboard == body):
                matrix[slice(*program.steps[child]), :, 3] *= 1 + step
                for loaded in loads.keys() & set(model.subtree(child)):
                    loads[loaded] = wrench_about(
                        loads[loaded], -step * (centers[:, child] - centers[:, body])
                    )
            grown = program._replace(matrix=matrix, moments=moments)
            responses.append(
                (generalized_forces(model, self.record.state, loads, program=grown) - self.nominal)
                / step
            )
        return self.shared(np.array(responses))


def stature_shares(model: Model) -> Array:
    """(bodies,): each one's share of the height, from the lowest mass centre to the highest."""
    poses, up = model.neutral_poses, up_axis(model)
    joints, centers = (
        transform_points(poses, np.array(points)) @ up
        for points in zip(*((k.center, k.body.mass_center) for k in model.links), strict=True)
    )
    shares = np.zeros(len(joints))
    for ends, sign in ((centers > centers.max() - 0.01, 1), (centers < centers.min() + 0.01, -1)):
        for end in np.flatnonzero(ends):
            path = model.path(int(end))
            shares[path] += sign * np.diff([*joints[path], centers[end]]) / ends.sum()
    return shares / shares.sum() if shares.sum() > 1e-6 else shares


def marker_gain(
    full: Model,
    values: Array,
    weights: Mapping[str, float],
    derived: Callable[[Array], Array] | None,
) -> Array:
    """(frames, coordinates, 3 markers): how the coordinates follow the markers, to first order.

    The model `full` was fitted as `values`, and each marker moves in its body's axes. The result's
    own coordinates may be `derived` from that model's poses.
    """
    free, bodies = np.flatnonzero(full.is_free()), [marker.body for marker in full.marker_set]
    local, columns = np.array([[*marker.location, 1.0] for marker in full.marker_set]), []
    poses = body_poses(full, coupled_values(full, values))
    own, usual, picks = full.frames_of(bodies, poses), derived(poses) if derived else values, []
    for c in free:
        moved = body_poses(full, coupled_values(full, values + 1e-6 * np.eye(values.shape[1])[c]))
        picks.append((derived(moved) - usual) / 1e-6 if derived else np.eye(values.shape[1])[c])
        shift = np.einsum("fmij,mj->fmi", full.frames_of(bodies, moved) - own, local)
        columns.append(
            np.einsum("fmi,fmij->fmj", shift, own[..., :3]).reshape(len(values), -1) / 1e-6
        )
    jacobian = np.stack(columns, axis=1)
    weighted = jacobian * np.repeat(
        [weights.get(marker.name, 1.0) for marker in full.marker_set], 3
    )
    normal = weighted @ jacobian.swapaxes(1, 2) + 5e-4 * np.eye(len(free))
    return np.asarray(np.stack(picks, axis=-1) @ np.linalg.solve(normal, weighted))
