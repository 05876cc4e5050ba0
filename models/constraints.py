"""The constraints that close kinematic loops."""

from dataclasses import dataclass, replace

import numpy as np

from natgait.core.arrays import Array, Vector
from natgait.core.errors import InputError
from natgait.core.geometry import pose
from natgait.models.components import Component
from natgait.models.parts import ZERO, Frame, Loop


@dataclass(frozen=True, kw_only=True)
class Constraint(Component):
    def loop(self) -> Loop:
        """The constraint as the solver takes it."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class PointConstraint(Constraint):
    body_1: Frame
    body_2: Frame
    location_body_1: Vector = ZERO
    location_body_2: Vector = ZERO

    def loop(self) -> Loop:
        first = _pose(self.body_1, self.location_body_1)
        return Loop(self.name, "point", *first, *_pose(self.body_2, self.location_body_2))


@dataclass(frozen=True, kw_only=True)
class ConstantDistanceConstraint(PointConstraint):
    constant_distance: float = 0.0

    def loop(self) -> Loop:
        return replace(super().loop(), kind="distance", distance=self.constant_distance)


@dataclass(frozen=True, kw_only=True)
class WeldConstraint(Constraint):
    frame1: Frame
    frame2: Frame

    def loop(self) -> Loop:
        return Loop(self.name, "weld", *_pose(self.frame1), *_pose(self.frame2))


@dataclass(frozen=True, kw_only=True)
class PointOnLineConstraint(Constraint):
    line_body: Frame
    follower_body: Frame
    line_direction_vec: Vector = ZERO
    point_on_line: Vector = ZERO
    point_on_follower: Vector = ZERO

    def loop(self) -> Loop:
        if not any(self.line_direction_vec):
            raise InputError(f"{self.type} '{self.name}' has no direction")
        body, line = _pose(self.line_body, self.point_on_line)
        line[:3, :3] = line[:3, :3] @ np.linalg.svd(np.array([self.line_direction_vec]))[2].T
        follower = _pose(self.follower_body, self.point_on_follower)
        return Loop(self.name, "line", body, line, *follower)


def _pose(frame: Frame, location: Vector = ZERO) -> tuple[str, Array]:
    return frame.body, frame.offset.matrix() @ pose(location)
