"""The Model: one immutable description of a skeleton and all that acts on it."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait.core.arrays import Array, Mask, Vector
from natgait.core.errors import InputError, PathArg, listing
from natgait.core.geometry import transform_points
from natgait.core.notes import Notes
from natgait.core.records import GROUND
from natgait.models import tables
from natgait.models.components import Component, list_components
from natgait.models.constraints import Constraint
from natgait.models.force_set import Forces
from natgait.models.forces import Force, Unmodelled
from natgait.models.functions import Linear
from natgait.models.muscles import Muscle
from natgait.models.parts import Body, Coordinate, Coupler, Frame, Joint, Loop, Marker, Source
from natgait.models.paths import GeometryPath, MovingPathPoint, PathWrap, WrapObject
from natgait.models.steps import CoordinateType, coordinate_motions, coordinate_types, product
from natgait.models.tree import Link, spanning_tree

if TYPE_CHECKING:
    import pandas as pd

STANDARD_GRAVITY: Vector = (0.0, -9.80665, 0.0)


@dataclass(frozen=True, eq=False)
class Model:
    """A musculoskeletal model, which never changes. Get one from `natgait.load_model`.

    It has a `name`, a `mass` (kg) and `gravity` (m/s^2, ground axes). `coordinate_names`,
    `body_names` and `joint_names` give the order of every array's columns, and joint i holds body i
    to the tree. Its frames are indexed by name, and each is a fresh copy.
    """

    name: str
    body_set: tuple[Body, ...] = field(repr=False)
    joints: tuple[Joint, ...] = field(repr=False)
    couplers: tuple[Coupler, ...] = field(default=(), repr=False)
    marker_set: tuple[Marker, ...] = field(default=(), repr=False)
    gravity: Vector = STANDARD_GRAVITY
    force_set: Sequence[Force] = field(default=(), repr=False)
    force_groups: tuple[tuple[str, tuple[str, ...]], ...] = field(default=(), repr=False)
    wrap_objects: Sequence[Component] = field(default=(), repr=False)
    constraint_set: Sequence[Component] = field(default=(), repr=False)
    contact_geometry: Sequence[Component] = field(default=(), repr=False)
    controller_set: Sequence[Component] = field(default=(), repr=False)
    # The offset frames of the OpenSim document, each under its path there.
    offset_frames: Sequence[Frame] = field(default=(), repr=False, compare=False)
    source: Source | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        names = Counter([GROUND, *(body.name for body in self.body_set)])
        if repeated := [name for name, count in names.items() if count > 1]:
            raise InputError(f"more than one body is named {listing(repeated)}")
        if stray := [marker.name for marker in self.marker_set if marker.body not in names]:
            raise InputError(f"the markers {listing(stray)} are on no known body")
        for joint in self.joints:
            if unknown := {joint.parent, joint.child} - names.keys():
                raise InputError(f"joint '{joint.name}' names no known body: {listing(unknown)}")
        # Working these out now refuses a broken model where it is made.
        _ = self.coordinate_types, self.ordered_couplers

    @property
    def bodies(self) -> "pd.DataFrame":
        """Each body's mass (kg), mass centre (m) and inertia about that (kg m^2), in its axes."""
        return tables.BODIES.frame([link.body for link in self.links])

    @property
    def coordinates(self) -> "pd.DataFrame":
        """Each coordinate's default and range (rad or m), and whether it is locked or clamped."""
        return tables.COORDINATES.frame(self.coordinate_set)

    @property
    def markers(self) -> "pd.DataFrame":
        """Each marker's body, its location in that (m), and whether scaling keeps it fixed."""
        return tables.MARKERS.frame(self.marker_set)

    @property
    def muscles(self) -> "pd.DataFrame":
        """Each muscle's type, parameters (N, m, rad, optimal lengths a second) and path."""
        return tables.MUSCLES.frame([f for f in self.force_set if isinstance(f, Muscle)])

    def edit(
        self,
        *,
        bodies: tables.Edits = None,
        coordinates: tables.Edits = None,
        markers: tables.Edits = None,
        muscles: tables.Edits = None,
        remove_markers: str | Iterable[str] = (),
        remove_muscles: str | Iterable[str] = (),
        name: str | None = None,
    ) -> "Model":
        """A new model with these values. All that they leave out stays as it is.

        - `bodies`, `coordinates`, `markers`, `muscles`: a frame like the model's own, with any of
          its rows and columns; or a mapping such as `{"mtp_angle_r": {"locked": True}}`. A whole
          row under a new name adds a marker or a muscle.
        - `remove_markers`, `remove_muscles`: the names of those to take out first.
        """
        places = (GROUND, *self.body_names)
        own = iter(tables.COORDINATES.edit(self.coordinate_set, coordinates))
        joints = {
            link.joint: replace(
                link.joint, coordinates=tuple(islice(own, len(link.joint.coordinates)))
            )
            for link in self.links
        }
        removed = [remove_markers] if isinstance(remove_markers, str) else list(remove_markers)
        tables.require_known(removed, [m.name for m in self.marker_set], "the model has no marker")
        kept = [marker for marker in self.marker_set if marker.name not in removed]
        model = replace(
            self,
            name=self.name if name is None else str(name),
            body_set=tuple(tables.BODIES.edit(self.body_set, bodies)),
            joints=tuple(joints[joint] for joint in self.joints),
            marker_set=tuple(tables.MARKERS.edit(kept, markers, places)),
        )
        locked = [np.array([c.locked for c in m.coordinate_set], bool) for m in (self, model)]
        for index in np.flatnonzero(self.is_dependent() & locked[1] & ~locked[0]):
            raise InputError(
                f"a coupler sets '{self.coordinate_names[index]}'; lock the coordinate "
                "that it follows"
            )
        removed = [remove_muscles] if isinstance(remove_muscles, str) else list(remove_muscles)
        if muscles is None and not removed:
            return model
        forces = tables.edit_muscles(self.force_set, muscles, removed, places)
        gone = set(removed) - {force.name for force in forces}
        for controller in self.controller_set:
            if driven := gone.intersection(getattr(controller, "actuator_list", ())):
                raise InputError(
                    f"the controller '{controller.name}' drives '{min(driven)}'; set that muscle's "
                    "appliesForce to False instead of removing it"
                )
        groups = [(g, tuple(x for x in own if x not in gone)) for g, own in self.force_groups]
        return replace(model, force_set=forces, force_groups=tuple(groups))

    def save(self, path: PathArg) -> None:
        """Write it as .osim, .toml or .json. An imported model's document keeps its version, and
        all that has not been edited.
        """
        from natgait._workflows.model_methods import save_model

        save_model(self, path)

    def muscle_lengths(self, pose: Any = None) -> "pd.Series[float] | pd.DataFrame":
        """The length (m) of each muscle with its tendon: a series, or poses by muscles.

        `pose` maps coordinates to radians or metres, and those that it leaves out are at their
        defaults. For several poses, its values are sequences, or it is a frame in those units, a
        `TimeSeries` or a motion file.
        """
        from natgait._workflows.model_methods import muscle_length_table

        table = muscle_length_table(self, pose, notes := Notes())
        notes.announce()
        return table

    def moment_arms(self, pose: Any = None) -> "pd.DataFrame":
        """The generalized force of a unit tension (m, for an angle), as muscles by coordinates.

        `pose` is as for `muscle_lengths`. For several poses, the rows are those, and
        `arms["knee_angle_r"]["vasint_r"]` is one curve.
        """
        from natgait._workflows.model_methods import moment_arm_table

        table = moment_arm_table(self, pose, notes := Notes())
        notes.announce()
        return table

    @cached_property
    def links(self) -> tuple[Link, ...]:
        return spanning_tree(self.body_set, self.joints)

    @cached_property
    def coordinate_set(self) -> tuple[Coordinate, ...]:
        return tuple(c for link in self.links for c in link.joint.coordinates)

    @cached_property
    def coordinate_types(self) -> tuple[CoordinateType, ...]:
        return tuple(kind for link in self.links for kind in coordinate_types(link.joint))

    @cached_property
    def coordinate_names(self) -> tuple[str, ...]:
        return tuple(coordinate.name for coordinate in self.coordinate_set)

    @cached_property
    def body_names(self) -> tuple[str, ...]:
        return tuple(link.body.name for link in self.links)

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        return tuple(link.joint.name for link in self.links)

    @property
    def mass(self) -> float:
        return sum(body.mass for body in self.body_set)

    @property
    def weight(self) -> float:
        return self.mass * float(np.linalg.norm(self.gravity))

    @cached_property
    def ordered_couplers(self) -> tuple[Coupler, ...]:
        """The couplers, each after those that set its drivers."""
        setters: dict[str, Coupler] = {}
        for coupler in self.couplers:
            for name in (coupler.dependent, *dict(coupler.drivers)):
                if (count := self.coordinate_names.count(name)) != 1:
                    raise InputError(
                        f"coupler '{coupler.name}' names the coordinate '{name}', "
                        f"of which the model has {count}"
                    )
            first = setters.setdefault(coupler.dependent, coupler)
            if (first.function, first.drivers) != (coupler.function, coupler.drivers):
                raise InputError(f"two different couplers set '{coupler.dependent}'")
        needs = {name: dict(coupler.drivers) for name, coupler in setters.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(f"couplers form a cycle: {listing(error.args[1])}") from None
        return tuple(setters[name] for name in order if name in setters)

    @cached_property
    def forces(self) -> Forces:
        """The enabled forces. This refuses a model of which one cannot be used."""
        return self.select_forces(self.force_set)

    def select_forces(self, forces: Iterable[Force]) -> Forces:
        """The enabled ones among `forces`, which must all be fit to act on this model."""
        enabled = [force for force in forces if force.enabled]
        for force in enabled:
            self.check_component(force)
        return Forces.of(enabled)

    def loops(self, notes: Notes | None = None) -> list[Loop]:
        """Every enforced constraint but the couplers. One of a kind that is not supported is
        refused, or with `notes` is named and left out.
        """
        enforced = [constraint for constraint in self.constraint_set if constraint.enabled]
        for constraint in enforced:
            self.check_component(constraint)
        if odd := [part for part in enforced if not isinstance(part, Constraint)]:
            if notes is None:
                raise InputError(f"the {odd[0].type} '{odd[0].name}' is not supported")
            notes.warn(
                "constraints-not-enforced",
                f"the constraints {list_components(odd)} are not enforced",
                "Check the joints that they hold",
            )
        return [part.loop() for part in enforced if isinstance(part, Constraint)]

    def check_component(self, component: Component) -> None:
        """Refuse one that could not be read, or that names a part which the model lacks."""
        if isinstance(component, Unmodelled):
            if component.problem:
                raise InputError(component.problem)
            return
        what, path = f"{component.type} '{component.name}'", getattr(component, "path", None)
        if path and len(path.points) < 2:
            raise InputError(f"{what} has no path of two points or more")
        for part in (component, *(path.points if path else ())):
            axes = part.axes if isinstance(part, MovingPathPoint) else []
            for name in (getattr(part, "coordinate", None), *(name for name, _ in axes)):
                if name is not None and name not in self.coordinate_names:
                    raise InputError(f"{what} names '{name}', which is no coordinate")
            for frame in (x for x in vars(part).values() if isinstance(x, Frame)):
                if frame.body != GROUND and frame.body not in self.body_names:
                    raise InputError(f"{what} names '{frame.body}', which is no body")
        if path:
            self.active_wraps(path)

    def active_wraps(self, path: GeometryPath) -> list[tuple[PathWrap, WrapObject]]:
        """The wraps of a path whose surfaces are switched on and have a size, with those."""
        found = []
        for wrap in path.wraps:
            surface = self._wrap_objects.get(wrap.wrap_object)
            if surface is None:
                raise InputError(f"a path wraps over '{wrap.wrap_object}', which the model lacks")
            if not surface.enabled:
                continue
            self.check_component(surface)
            if not isinstance(surface, WrapObject):
                raise InputError(
                    f"{surface.type} '{surface.name}' is a kind of surface that natgait lacks"
                )
            if min(surface.size) > 0:
                found.append((wrap, surface))
        return found

    @cached_property
    def _wrap_objects(self) -> dict[str, Component]:
        return {surface.name: surface for surface in self.wrap_objects}

    def frame_named(self, path: str) -> Frame:
        """A body or an offset frame, by its path in the OpenSim document or else by its name."""
        if (name := path.rpartition("/")[2]) in (*self.body_names, GROUND):
            return Frame(name)
        for ending in (f"/{path.lstrip('/')}", f"/{name}"):
            for frame in self.offset_frames:
                if frame.offset.name.endswith(ending):
                    return frame
        raise InputError(f"the model has no body or frame '{path}'")

    def defaults(self) -> Array:
        """The default value of each coordinate."""
        return np.array([coordinate.default for coordinate in self.coordinate_set], dtype=float)

    def with_coordinates(self, defaults: Array, locked: Collection[str] = ()) -> "Model":
        """The model with these defaults (coordinates,), and these coordinates locked as well."""
        values = dict(zip(self.coordinate_names, defaults.tolist(), strict=True))

        def with_default(c: Coordinate) -> Coordinate:
            return replace(c, default=values[c.name], locked=c.locked or c.name in locked)

        joints = [
            replace(j, coordinates=tuple(map(with_default, j.coordinates))) for j in self.joints
        ]
        return replace(self, joints=tuple(joints))

    def is_angle(self) -> Mask:
        """Which coordinates a file in degrees holds in degrees."""
        return np.array([kind is CoordinateType.ROTATIONAL for kind in self.coordinate_types], bool)

    def is_rotation(self) -> Mask:
        """The angles, and other independent coordinates that turn a joint through a function."""
        turning = (self._motions == CoordinateType.ROTATIONAL) & ~self.is_dependent()
        return np.asarray(self.is_angle() | turning, bool)

    def is_translation(self) -> Mask:
        """Which coordinates slide a joint, through whatever function."""
        return np.asarray(self._motions == CoordinateType.TRANSLATIONAL, bool)

    @cached_property
    def _motions(self) -> Array:
        return np.array([kind for link in self.links for kind in coordinate_motions(link.joint)])

    def is_dependent(self) -> Mask:
        """Which coordinates a coupler sets."""
        dependent = {coupler.dependent for coupler in self.couplers}
        return np.array([name in dependent for name in self.coordinate_names], bool)

    def is_free(self) -> Mask:
        """Which coordinates are neither locked nor set by a coupler."""
        locked = np.array([coordinate.locked for coordinate in self.coordinate_set], bool)
        return np.asarray(~self.is_dependent() & ~locked)

    def in_root(self) -> Mask:
        """Which coordinates belong to a joint on the ground."""
        return np.array([k.inboard < 0 for k in self.links for _ in k.joint.coordinates], bool)

    def is_periodic(self) -> Mask:
        """Which coordinates can gain a whole turn without moving anything."""
        driving = {name for coupler in self.couplers for name, _ in coupler.drivers}
        for joint in self.joints:
            others = [
                *joint.slides,
                *(a for a in joint.turns if not isinstance(a.function, Linear)),
            ]
            driving |= {joint.coordinates[i].name for axis in others for i, _ in axis.drivers}
        return self.is_angle() & ~np.isin(self.coordinate_names, list(driving))

    def force_labels(self) -> tuple[str, ...]:
        """OpenSim's column name for each generalized force."""
        pairs = zip(self.coordinate_names, self.is_angle(), strict=True)
        return tuple(f"{name}_{'moment' if angle else 'force'}" for name, angle in pairs)

    def path(self, body: int) -> list[int]:
        """The bodies from the ground out to `body`, itself included."""
        path = []
        while body >= 0:
            path.append(body)
            body = self.links[body].inboard
        return path[::-1]

    def subtree(self, body: int) -> list[int]:
        """`body` and every body that it carries."""
        members = [body]
        for index, link in enumerate(self.links):
            if link.inboard in members:
                members.append(index)
        return members

    def marker_positions(self, values: Array) -> Array:
        """Where the markers are in the ground (..., markers, 3) for `values` (..., coordinates)."""
        locations = np.reshape([marker.location for marker in self.marker_set], (-1, 3))
        return transform_points(
            self.frames_of([marker.body for marker in self.marker_set], self.poses(values)),
            locations,
        )

    def frames_of(self, bodies: Sequence[str], poses: Array) -> Array:
        """From all bodies' `poses`, those of the named ones, among which may be the ground."""
        ground = np.broadcast_to(np.eye(4)[: poses.shape[-2]], poses[..., :1, :, :].shape)
        places = [(*self.body_names, GROUND).index(body) for body in bodies]
        return np.concatenate([poses, ground], axis=-3)[..., places, :, :]

    @cached_property
    def neutral_poses(self) -> Array:
        """The read-only body poses (bodies, 4, 4) with no joint turned."""
        poses = self.poses(np.where(self.is_rotation(), 0.0, self.defaults()))
        poses.flags.writeable = False
        return poses

    def poses(self, values: Array) -> Array:
        """Body poses in the ground (..., bodies, 4, 4) for `values` (..., coordinates).

        Couplers are not applied. This needs no compiled code; the solver is the quick way.
        """
        poses = np.empty((*values.shape[:-1], len(self.links), 4, 4))
        for index, link in enumerate(self.links):
            local = product(link.steps, values[..., link.span])
            inboard = poses[..., link.inboard, :, :] if link.inboard >= 0 else np.eye(4)
            poses[..., index, :, :] = inboard @ local
        return poses
