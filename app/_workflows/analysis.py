"""From a model, its smooth motion and its loads to a result. Every workflow ends here."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from natgait._workflows.ground import (
    SHARING,
    Ground,
    floor_loads,
    on_segments,
    plate_wrenches,
    share,
)
from natgait.bridge.result_folder import FORMAT_VERSION, Stored
from natgait.converters.loads import resampled, to_columns, wrenches_by_body
from natgait.core.arrays import Array, Mask, norm
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Load, State, Table
from natgait.models.feet import SIDE_NAMES, Foot, base_coordinates, find_feet
from natgait.models.model import Model
from natgait.solver.balance import balancing
from natgait.solver.couplers import coupled_values
from natgait.solver.dynamics import Dynamics, solve
from natgait.solver.gait import Gait
from natgait.solver.smoothing import differentiate
from natgait.validation.quirks.forces import warn_of_unmodelled

# A larger shift (m) is no smoothing error: something else is wrong, or holds the body.
_MOST_SHIFT = 0.015


@dataclass(frozen=True)
class Options:
    """The user's choices, where None leaves one to natgait. Times are in seconds."""

    sharing: str | None = None
    start: float | None = None
    end: float | None = None
    right_foot: str | None = None
    left_foot: str | None = None

    def __post_init__(self) -> None:
        if self.sharing not in (None, *SHARING):
            raise InputError(f"sharing is '{self.sharing}'; it must be one of {listing(SHARING)}")
        if any(time is not None and math.isnan(time) for time in (self.start, self.end)):
            raise InputError("the start and the end must be numbers")

    @property
    def reads_plates(self) -> bool:
        return self.sharing in (None, "measured", "cfp")

    def within(self, table: Table) -> Mask:
        """The rows from the start to the end."""
        time, slack = table.time, 0.1 / table.rate if len(table.time) > 1 else 0.0
        start = -math.inf if self.start is None else self.start
        end = math.inf if self.end is None else self.end
        rows = (time >= start - slack) & (time <= end + slack)
        if not rows.any():
            raise InputError(
                f"has no frame from {start:g} to {end:g} s; it spans {time[0]:g} to {time[-1]:g} s",
                table.path,
            )
        return rows


@dataclass(frozen=True)
class Trial:
    """`motion` is smooth, on an even clock. `inputs` are the files that were read, by their
    role.
    """

    title: str
    model: Model
    motion: Table
    loads: Sequence[Load]
    inputs: Mapping[str, Path]
    settings: Mapping[str, Any]
    synthetic: bool = False
    standing: Mask | None = None  # (feet, frames), where the events are known beforehand.
    segmented: bool = False  # Whether the feet are multi-segment ones.


def balanced(
    model: Model, motion: Table, loads: Sequence[Load], options: Options, notes: Notes
) -> Table:
    """A walking body's motion, shifted by the millimetres that keep it over its feet."""
    feet = find_feet(model, options.right_foot, options.left_foot)
    if not feet or not base_coordinates(model, feet[0]) or not model.weight:
        return motion
    sampled = [_at(load, motion) for load in loads]
    measured = [floor_loads(sampled, model, foot) for foot in feet]
    gait = Gait(motion.time, _without_floor(model, differentiate(motion), sampled, measured), feet)
    guided = options.reads_plates and any(measured)
    changes = balancing(gait, plate_wrenches(gait, measured)[0] if guided else None)
    if (most := float(norm(changes).max())) > _MOST_SHIFT:
        notes.warn(
            f"the body would have to shift by {100 * most:.0f} cm to balance on its feet; it is "
            "left as it is"
        )
        return motion
    if most:
        notes.infer(
            f"the body is shifted by up to {1000 * most:.1f} mm, which keeps the centre of "
            f"pressure {'near that of the plates' if guided else 'under the foot'} (--no-balance)"
        )
    return replace(motion, values=motion.values + changes)


def analyse(trial: Trial, options: Options, notes: Notes) -> Stored:
    """Share the floor's loads and solve the inverse dynamics."""
    model, inputs = trial.model, trial.inputs
    with blame(inputs.get("model")):
        if model.mass <= 0:
            raise InputError("the model's bodies have no mass")
        feet = find_feet(model, options.right_foot, options.left_foot)
    warn_of_unmodelled(model, None, notes)

    # Sharing sees every frame that has loads, so that a time range does not change its numbers.
    asked = options.within(trial.motion)
    floor = [load for foot in feet for load in floor_loads(trial.loads, model, foot)]
    needed = [load for load in trial.loads if options.reads_plates or load not in floor]
    frames = asked | _covered(trial.motion, needed)
    time, shown = trial.motion.time[frames], asked[frames]
    state = differentiate(trial.motion).rows(frames)
    loads = [_at(load, trial.motion.rows(frames)) for load in trial.loads]
    measured = [floor_loads(loads, model, foot) for foot in feet]
    sharing = _sharing(trial, options.sharing, feet, any(measured), notes)
    ground, known = Ground(), loads
    with blame(inputs.get("load_data")):
        free = _without_floor(model, state, loads, measured)
        if feet and base_coordinates(model, feet[0]):
            known = _others(loads, measured)
            ground = share(Gait(time, free, feet), measured, sharing, shown, notes, trial.standing)
        applied = [*ground.applied, *_numbered(known)]
        if trial.segmented:
            on_feet, rest = (ground.applied, _numbered(known)) if feet else (known, [])
            applied = [*on_segments(on_feet, model, free.poses), *rest]
        dynamics = solve(model, state, wrenches_by_body(applied, model, free.poses))

    summary = {
        "format_version": FORMAT_VERSION,
        "natgait_version": version("natgait"),
        "title": trial.title,
        "synthetic": trial.synthetic,
        "inputs": {role: _fingerprint(path) for role, path in inputs.items()},
        "settings": {**trial.settings, **asdict(replace(options, sharing=sharing))},
        "model": {
            "name": model.name,
            "mass": model.mass,
            "feet": {SIDE_NAMES[foot.side]: model.body_names[foot.body] for foot in feet},
        },
        "inferences": notes.inferences,
        "warnings": notes.warnings,
        **ground.summary,
    }
    motion = replace(trial.motion, values=coupled_values(model, trial.motion.values))
    forces, reactions, powers = (table.rows(shown) for table in _tables(dynamics, time))
    result = Stored(model, summary, motion, forces, reactions, powers)
    if applied:
        table, described = to_columns(applied)
        result = replace(result, loads=table, applied=tuple(described))
    return replace(result, plates=to_columns(ground.plates)[0]) if ground.plates else result


def _others(loads: Sequence[Load], floor: Sequence[Sequence[Load]]) -> list[Load]:
    return [load for load in loads if not any(load in own for own in floor)]


def _without_floor(
    model: Model, state: State, loads: Sequence[Load], floor: Sequence[Sequence[Load]]
) -> Dynamics:
    """The dynamics under every load but the `floor`'s."""
    free, others = solve(model, state, {}), _others(loads, floor)
    return solve(model, state, wrenches_by_body(others, model, free.poses)) if others else free


def _covered(motion: Table, loads: Sequence[Load]) -> Mask:
    start = max((load.time[0] for load in loads), default=-math.inf)
    end = min((load.time[-1] for load in loads), default=math.inf)
    slack = 1.01 / motion.rate + 1e-9
    return (motion.time >= start - slack) & (motion.time <= end + slack)


def _at(load: Load, motion: Table) -> Load:
    """The load at the motion's frames; zero where it was not recorded."""
    sampled, known = resampled(load, motion.time), _covered(motion, [load])[:, None]
    return replace(sampled, force=sampled.force * known, torque=sampled.torque * known)


def _sharing(
    trial: Trial, asked: str | None, feet: list[Foot], has_plates: bool, notes: Notes
) -> str:
    model = trial.model
    obstacle = ""
    if not feet:
        obstacle = "no two feet were found in the model (--right-foot and --left-foot name them)"
    elif not base_coordinates(model, feet[0]):
        obstacle = "the model is fixed to the ground"
    elif not model.weight:
        obstacle = "the model has no gravity"
    if asked not in (None, "measured") and obstacle:
        raise InputError(f"--sharing {asked} cannot be used: {obstacle}", trial.inputs.get("model"))
    if not obstacle:
        right, left = (model.body_names[foot.body] for foot in feet)
        notes.infer(f"the feet are {right} and {left} (--right-foot, --left-foot)")
    if asked is not None:
        return asked
    if not obstacle and has_plates:
        notes.infer("the plates are corrected so that no residual remains (--sharing)")
        return "cfp"
    if not obstacle:
        notes.infer("no plate measures the feet, so their loads come from the motion (--sharing)")
        return "kinematic"
    if trial.loads and not trial.segmented:
        notes.infer(f"the loads are applied as measured: {obstacle}")
    return "measured"


def _numbered(loads: Sequence[Load]) -> list[Load]:
    """Users' names may not suit a column, and one may be the start of another."""
    return [replace(load, name=f"load{number}") for number, load in enumerate(loads, 1)]


def _fingerprint(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _tables(dynamics: Dynamics, time: Array) -> list[Table]:
    model = dynamics.model
    parts = ("fx", "fy", "fz", "mx", "my", "mz")
    reactions = tuple(f"{joint}_{part}" for joint in model.joint_names for part in parts)
    return [
        Table(time, model.force_labels(), dynamics.forces),
        Table(time, reactions, dynamics.joint_reactions.reshape(len(time), -1)),
        Table(time, tuple(f"{joint}_power" for joint in model.joint_names), dynamics.joint_powers),
    ]
