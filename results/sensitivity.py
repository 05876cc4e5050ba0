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
UPPER_TRIANGLE = np.triu_indices(4)
# The Tikhonov damping (m²/rad²), which keeps finite the gain of a coordinate that the markers
# hardly determine.
_DAMPING = 5e-4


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
    def to_foot_loads(self) -> Array:
        """The response (feet, 6, ...) to a unit load on a foot, before sharing.

        The load is in walking axes, about the foot's ankle.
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
    def _residual_distribution(self) -> tuple[list[int], Array]:
        """The base coordinates, and the matrix (frames, base, coordinates) that moves their forces
        to the feet.

        Where a result has no residual, the feet take up any change of it, in proportion to their
        vertical loads. A fit keeps the plates' loads, so there only a foot off the plates does.
        """
        record = self.record
        base = base_coordinates(self.model, record.feet[0]) if record.feet else []
        if not base or record.trial.settings["sharing"] == "measured":
            return [], np.zeros((len(record.time), 0, len(self.model.coordinate_set)))
        is_free = record.ground_reaction.contact
        if record.trial.settings["sharing"] == "fit":
            is_free = is_free & ~record.ground_reaction.on_plate
        loads = (record.ground_reaction.wrenches[:, :, :3] @ record.gait.up).clip(
            min=1e-6
        ) * is_free
        shares = loads / np.maximum(loads.sum(axis=0), 1e-300)
        units = self.to_foot_loads.swapaxes(1, 2)
        return base, np.sum(
            shares[:, :, None, None] * np.linalg.pinv(units[..., base], 1e-9) @ units, axis=0
        )

    def after_sharing(self, change: Array) -> Array:
        """A `change` of the generalized forces at fixed loads, once the feet take its residual."""
        base, distribution = self._residual_distribution
        rows = change.reshape(-1, *change.shape[-2:]).swapaxes(0, 1)
        return np.asarray(
            change - (rows[:, :, base] @ distribution).swapaxes(0, 1).reshape(change.shape)
        )

    def to_state_change(self, change: State) -> Array:
        """The response to a change of the state, before sharing."""
        state = State(
            *(nominal + part for nominal, part in zip(self.record.state, change, strict=True))
        )
        return generalized_forces(self.model, state, self.record.loads) - self.nominal

    @cached_property
    def to_second_moments(self) -> Array:
        """The response (bodies, 10, ...) to a unit of each entry of J, in the body's own frame."""
        from natgait.solver.kernels.program import lower

        program, frames = lower(self.model)
        responses = np.empty((len(frames), 10, *self.nominal.shape))
        for body, frame in enumerate(frames):
            for entry, (i, j) in enumerate(zip(*UPPER_TRIANGLE, strict=True)):
                unit, moments = np.zeros((4, 4)), np.zeros_like(program.moments)
                unit[i, j] = unit[j, i] = 1.0
                moments[body] = frame @ unit @ frame.T
                responses[body, entry] = generalized_forces(
                    self.model, self.record.state, {}, program=program._replace(moments=moments)
                )
        return self.after_sharing(responses)

    @cached_property
    def to_lengths(self) -> Array:
        """The response (bodies, ...) to each body's scale factor. Loads move with the bodies."""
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
        return self.after_sharing(np.array(responses))


def stature_fractions(model: Model) -> Array:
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


def ik_jacobian(
    marker_model: Model,
    values: Array,
    weights: Mapping[str, float],
    derived: Callable[[Array], Array] | None,
) -> Array:
    """The Jacobian (frames, coordinates, 3 markers) of inverse kinematics with respect to the
    markers.

    The `marker_model` was fitted as `values`, and each marker moves in its body's axes. The
    result's own coordinates may be `derived` from that model's poses.
    """
    free, bodies = (
        np.flatnonzero(marker_model.is_free()),
        [marker.body for marker in marker_model.marker_set],
    )
    local, columns = np.array([[*marker.location, 1.0] for marker in marker_model.marker_set]), []
    poses = body_poses(marker_model, coupled_values(marker_model, values))
    marker_frames, nominal, derivatives = (
        marker_model.frames_of(bodies, poses),
        derived(poses) if derived else values,
        [],
    )
    for c in free:
        moved = body_poses(
            marker_model, coupled_values(marker_model, values + 1e-6 * np.eye(values.shape[1])[c])
        )
        derivatives.append(
            (derived(moved) - nominal) / 1e-6 if derived else np.eye(values.shape[1])[c]
        )
        shift = np.einsum(
            "fmij,mj->fmi", marker_model.frames_of(bodies, moved) - marker_frames, local
        )
        columns.append(
            np.einsum("fmi,fmij->fmj", shift, marker_frames[..., :3]).reshape(len(values), -1)
            / 1e-6
        )
    jacobian = np.stack(columns, axis=1)
    weighted = jacobian * np.repeat(
        [weights.get(marker.name, 1.0) for marker in marker_model.marker_set], 3
    )
    normal = weighted @ jacobian.swapaxes(1, 2) + _DAMPING * np.eye(len(free))
    return np.asarray(np.stack(derivatives, axis=-1) @ np.linalg.solve(normal, weighted))
