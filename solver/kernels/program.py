"""Lowering a Model to the flat arrays that the kernel runs."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from natgait.core.arrays import Array, cross, norm
from natgait.core.geometry import inverse
from natgait.models.functions import Constant, Linear, Piecewise, Sine, split_multiplier
from natgait.models.model import Model
from natgait.models.parts import Axis, X
from natgait.models.steps import ElementaryMotion, transform
from natgait.solver.kernels import inverse_kernel as kernel
from natgait.solver.kernels.inverse_kernel import Program


@lru_cache(maxsize=16)
def lower(model: Model) -> tuple[Program, Array]:
    """The program, and each body's frame (bodies, 4, 4) in the frame that the kernel uses for it.

    The kernel takes as a body's natural coordinates the frame that its joint's last moving step
    ends in. Fixed poses between moving steps then merge, across bodies too.
    """
    builder = _Builder()
    frames = np.empty((len(model.links), 4, 4))
    ranges = []
    for index, link in enumerate(model.links):
        start = len(builder.fields["kind"])
        pending = frames[link.inboard] if link.inboard >= 0 else np.eye(4)
        for step in link.steps:
            if not isinstance(step, ElementaryMotion):
                pending = pending @ step
            elif not step.axis.drivers or isinstance(
                split_multiplier(step.axis.function)[0], Constant
            ):
                rest = np.zeros(len(link.joint.coordinates))
                pending = pending @ transform([step], rest, rest)[0]
            else:
                pending = builder.move(pending, step, link.span.start)
        frames[index] = pending
        ranges.append((start, len(builder.fields["kind"])))

    place = model.coordinate_names.index
    for coupler in model.ordered_couplers:
        drivers = tuple((place(name), weight) for name, weight in coupler.drivers)
        function = coupler.function
        if isinstance(split_multiplier(function)[0], Constant):
            function = Linear(0.0, float(function.evaluate(np.zeros(1))[0][0]))
        builder.move(np.eye(4), ElementaryMotion(Axis(X, function, drivers), turns=False), 0)

    moments = np.array([link.body.second_moments() for link in model.links])
    order = sorted(range(len(model.links)), key=model.path)
    program = builder.finish(
        order=np.array(order, dtype=np.int64),
        inboard=np.array([link.inboard for link in model.links], dtype=np.int64),
        steps=np.array(ranges, dtype=np.int64),
        moments=frames @ moments @ frames.transpose(0, 2, 1),
        spans=np.array([(link.span.start, link.span.stop) for link in model.links], np.int64),
        dependent=np.array([place(c.dependent) for c in model.ordered_couplers], np.int64),
        gravity=np.array(model.gravity, dtype=float),
    )
    return program, frames


class _Builder:
    def __init__(self) -> None:
        self.fields: dict[str, list[Any]] = defaultdict(list)

    def move(self, pending: Array, step: ElementaryMotion, first: int) -> Array:
        """Add a moving step that follows the fixed pose `pending`; return the pose left over."""
        direction = pending[:3, :3] @ step.axis.direction
        if not step.turns:
            slide = np.eye(4)
            slide[:3, 3] = direction
            self._add(kernel.SLIDE, slide, 0, step, first)
            return pending  # Translations commute, so the fixed pose can wait.
        # The kernel turns only about u, v or w. A fixed rotation lines one up with any other axis.
        axis = int(np.argmax(np.abs(direction)))
        sign = float(np.sign(direction[axis]))
        before = np.eye(4)
        before[:3, 3] = pending[:3, 3]
        if np.abs(np.delete(direction, axis)).max() > 1e-15:
            before[:3, :3] = self._frame_along(pending[:3, :3], sign * direction, axis)
            self._add(kernel.FIXED, before)
        elif before[:3, 3].any():
            self._add(kernel.SHIFT, before)
        self._add(kernel.TURN, np.eye(4), axis, step, first, sign)
        return inverse(before) @ pending

    @staticmethod
    def _frame_along(near: Array, direction: Array, axis: int) -> Array:
        """Axes with `direction` as column `axis`, sharing another with `near` if they can."""
        other = near[:, np.argmin(np.abs(direction @ near))]
        normal = cross(direction, other)
        normal /= norm(normal)
        return np.roll(np.column_stack([direction, cross(normal, direction), normal]), axis, axis=1)

    def _add(
        self,
        kind: int,
        matrix: Array,
        axis: int = 0,
        step: ElementaryMotion | None = None,
        first: int = 0,
        sign: float = 1.0,
    ) -> None:
        fields = self.fields
        drivers, pieces = len(fields["weight"]), len(fields["table"])
        function, gain, offset = kernel.IDENTITY, 0.0, 0.0
        if step is not None:
            function, gain, offset = self._function(step, sign)
            fields["coordinate"] += [first + index for index, _ in step.axis.drivers]
            fields["weight"] += [gain * weight for _, weight in step.axis.drivers]
        row = {"kind": kind, "matrix": matrix[:3], "axis": axis, "function": function}
        row |= {"offset": offset, "drivers": (drivers, len(fields["weight"]))}
        for name, value in {**row, "pieces": (pieces, len(fields["table"]))}.items():
            fields[name].append(value)

    def _function(self, step: ElementaryMotion, sign: float) -> tuple[int, float, float]:
        """Add the function's table. Return its kind, and the gain and offset of its argument."""
        function, scale = split_multiplier(step.axis.function)
        scale *= sign
        if isinstance(function, Linear):
            return kernel.IDENTITY, scale * function.slope, scale * function.intercept
        if isinstance(function, Sine):
            self.fields["table"].append([0, 0, scale * function.amplitude, scale * function.offset])
            return kernel.SINE, function.omega, function.phase
        assert isinstance(function, Piecewise)
        breaks, origins, coefficients = function.pieces
        rows = np.column_stack([np.append(-np.inf, breaks), origins, scale * coefficients])
        self.fields["table"] += rows.tolist()
        return kernel.PIECES, 1.0, 0.0

    def finish(self, **tree: Any) -> Program:
        fields = self.fields
        width = max((len(row) for row in fields["table"]), default=4)
        # Zeros go in front of the coefficients, where they are higher powers.
        table = [[*row[:2], *[0.0] * (width - len(row)), *row[2:]] for row in fields["table"]]
        matrix = np.array(fields["matrix"], dtype=float).reshape(-1, 3, 4)
        whole = ("kind", "axis", "coordinate", "function")
        pairs = ("drivers", "pieces")
        tree |= {name: np.array(fields[name], dtype=np.int64) for name in whole}
        tree |= {name: np.array(fields[name], dtype=np.int64).reshape(-1, 2) for name in pairs}
        tree |= {name: np.array(fields[name], dtype=float) for name in ("weight", "offset")}
        return Program(
            **tree,
            matrix=matrix,
            back=np.ascontiguousarray(matrix[:, :, :3].transpose(0, 2, 1)),
            table=np.array(table, dtype=float).reshape(-1, width),
        )
