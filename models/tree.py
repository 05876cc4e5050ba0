"""The tree that a model's joints span, from the ground outwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from natgait.core.arrays import Vector
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse
from natgait.core.records import GROUND
from natgait.models.parts import Body, Joint
from natgait.models.steps import Step, invert_steps, joint_steps, merge_fixed_steps


@dataclass(frozen=True)
class Link:
    """A body with the joint that holds it to the tree.

    `inboard` is the place of the next link towards the ground, or -1 for the ground itself.
    `span` is the place of the joint's coordinates among the model's.
    """

    body: Body
    joint: Joint
    inboard: int
    span: slice

    @property
    def is_reversed(self) -> bool:
        """Whether the joint names as its parent the body that is further from the ground."""
        return self.joint.child != self.body.name

    @property
    def center(self) -> Vector:
        """The origin of the joint's frame on this body, in the body's frame (m)."""
        return (self.joint.parent_frame if self.is_reversed else self.joint.child_frame).translation

    @cached_property
    def steps(self) -> list[Step]:
        """The steps whose product is this body's pose in the inboard body."""
        joint = self.joint
        steps = [joint.parent_frame.matrix(), *joint_steps(joint)]
        steps.append(inverse(joint.child_frame.matrix()))
        return merge_fixed_steps(invert_steps(steps) if self.is_reversed else steps)


def spanning_tree(bodies: Sequence[Body], joints: Sequence[Joint]) -> tuple[Link, ...]:
    """Link the bodies by depth, then in the order of the joints, as OpenSim orders its columns."""
    by_name = {body.name: body for body in bodies}
    place = {GROUND: -1}
    links: list[Link] = []
    waiting = list(joints)
    while reached := [j for j in waiting if j.parent in place or j.child in place]:
        for joint in reached:
            near, far = joint.parent, joint.child
            if near not in place:
                near, far = far, near
            if far in place:
                raise InputError(
                    f"joint '{joint.name}' closes a loop of joints, which is not supported"
                )
            first = links[-1].span.stop if links else 0
            place[far] = len(links)
            own = slice(first, first + len(joint.coordinates))
            links.append(Link(by_name[far], joint, place[near], own))
            waiting.remove(joint)
    if loose := [body.name for body in bodies if body.name not in place]:
        raise InputError(f"no chain of joints connects {listing(loose)} to the ground")
    return tuple(links)
