"""The built-in body of one subject, from a static trial in a known marker set."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from natgait.converters.sides import nan_quantile
from natgait.core.arrays import Array, norm, vector
from natgait.core.capture import Markers
from natgait.core.diagnostics import ANGLES_AND_MOMENTS
from natgait.core.errors import InputError, listing
from natgait.core.geometry import inverse, kabsch, rotation, transform_points
from natgait.core.notes import Notes
from natgait.models.builtin.anthropometry import Sex, inertia_table, measured_masses
from natgait.models.builtin.calibration import calibrate, estimated_height
from natgait.models.builtin.full_body import full_body, joint_values, undetermined
from natgait.models.builtin.marker_set import MarkerSet
from natgait.models.model import Model
from natgait.models.parts import Marker, Y
from natgait.solver.kinematics.matching import (
    in_true_code_page,
    list_unmatched,
    plain_name,
    renamed,
)

_ARM = ("acromion", "elbow", "wrist", "knuckles", "humerus", "forearm", "hand")
_LEG = ("thigh", "knee", "ankle", "heel", "metatarsal", "hallux", "toe", "femur", "tibia", "calcn")


@dataclass(frozen=True)
class Person:
    """`mass` in kg; `height` and `measures` in m. `inertia` names the table."""

    mass: float
    height: float | None = None
    sex: Sex | None = None
    inertia: str = "de-leva"
    measures: Mapping[str, float] = field(default_factory=dict)


def labelled(
    markers: Markers, protocol: MarkerSet, names: Mapping[str, str], notes: Notes
) -> Markers:
    """The markers under the set's labels."""
    markers = replace(markers, names=in_true_code_page(markers.names, list(names), notes))
    aliases = {label: own for label, own in protocol.aliases.items() if label in markers.names}
    names = {label: own for label, own in names.items() if label in markers.names}
    markers = renamed(markers, protocol.labels, aliases | names, notes)
    list_unmatched(markers, protocol.labels, notes)
    return markers


def recognise(
    markers: Markers, protocols: Sequence[MarkerSet], names: Mapping[str, str], feet: bool = False
) -> MarkerSet:
    """The set that has most of these markers, of those for which none that is needed is missing.

    If `feet`, only the multi-segment foot's are needed.
    """
    seen = [markers.names[index] for index in np.flatnonzero(markers.seen.any(axis=0))]

    def present(protocol: MarkerSet) -> list[str]:
        spelled = in_true_code_page(seen, [*names, *protocol.labels], Notes())
        plain = {plain_name(names.get(x, protocol.aliases.get(x, x))) for x in spelled}
        return [label for label in protocol.labels if plain_name(label) in plain]

    if feet:
        return max(protocols, key=lambda p: (len(p.feet(present(p))), len(present(p))))
    best = max(protocols, key=lambda p: (not p.lacking(present(p)), len(present(p))))
    if lacking := best.lacking(present(best)):
        raise InputError(
            f"its markers are not a known set. The nearest, {best.name}, needs "
            f"{listing(lacking, 12)}. The recording has: {listing(seen, 60)}. --map renames "
            "markers, and --marker-set describes a set of your own"
        )
    return best


def seen_positions(static: Markers) -> dict[str, Array]:
    pairs = zip(static.names, static.positions[0], strict=True)
    return {name: point for name, point in pairs if not np.isnan(point[0])}


def subject_model(
    static: Markers,
    protocol: MarkerSet,
    person: Person,
    tracked: Collection[str] | None,
    notes: Notes,
) -> Model:
    """The full body, standing as in `static` (one frame), with the markers that follow it.

    Its joints are locked where the labels `tracked` leave them undetermined.
    """
    positions = seen_positions(static)
    landmarks, table = protocol.located(positions), inertia_table(person.sex, person.inertia)
    height, guess = person.height, estimated_height(landmarks)
    if height is None:
        notes.record(f"the height is {(height := guess):.2f} m, by the static trial (--height)")
    elif abs(height / guess - 1) > 0.12:
        notes.warn(
            "height-mismatch",
            f"the height is {height:.2f} m, but the static trial suggests {guess:.2f} m",
            "Check --height and --static",
            quantities=ANGLES_AND_MOMENTS,
        )
    standing = calibrate(landmarks, height, person.measures, table, notes)
    model = full_body(
        standing.shape, person.mass, table, measured_masses(person.mass, person.measures)
    )
    values = joint_values(
        model, np.array([standing.frames[b] for b in model.body_names]), model.defaults()
    )
    values[[0, 3, 5]] = (
        0.0  # Where the subject stood, and facing which way, is no part of the model.
    )
    markers = tuple(
        Marker(
            label, body, vector(transform_points(inverse(standing.frames[body]), positions[label]))
        )
        for body, labels in protocol.segments.items()
        for label in labels
        if label in positions
    )
    for toes in ("toes_r", "toes_l"):  # Markers right at the joint show its angle as noise.
        if all(
            m.location[0] < 0.45 * standing.shape.ends[toes][0] for m in markers if m.body == toes
        ):
            markers = tuple(marker for marker in markers if marker.body != toes)
    counts = dict.fromkeys(model.body_names, 0)
    for marker in markers:
        counts[marker.body] += tracked is None or marker.name in tracked
    needed = {"pelvis": 3} | {
        f"{b}_{s}": n for b, n in (("femur", 1), ("tibia", 1), ("calcn", 1)) for s in "rl"
    }
    for body, count in needed.items():
        if counts[body] < count:
            raise InputError(
                f"{body} needs {count} of the markers {listing(protocol.segments.get(body, ()))} "
                "in "
                f"both the static trial and most of the trial, and has {counts[body]}"
            )
    model = replace(model, marker_set=markers).with_coordinates(values, undetermined(counts))
    _tell_locks(model, notes)
    return model


def _tell_locks(model: Model, notes: Notes) -> None:
    whole = [k for k in model.links if all(c.locked for c in k.joint.coordinates)]
    if whole:
        names = listing((link.body.name for link in whole), 20)
        notes.record(f"no markers determine {names}: each is locked to its parent, as it stood")
    if some := [
        c.name for k in model.links if k not in whole for c in k.joint.coordinates if c.locked
    ]:
        notes.record(
            f"too few markers determine {listing(some, 20)}: locked as in the static trial"
        )


def standing_frame(markers: Markers, protocol: MarkerSet) -> Markers:
    """A stand-in for a static trial, put together from a walk: each leg as it is in mid-stance."""
    at = protocol.located(dict(zip(markers.names, markers.positions.swapaxes(0, 1), strict=True)))
    right, front = at["asis_r"] - at["asis_l"], (at["asis_r"] + at["asis_l"]) / 2
    level = front * (1, 0, 1)
    turned = (markers.positions - level[:, None]) @ rotation(
        Y, np.arctan2(right[:, 0], right[:, 2])
    )
    pose: Array = nan_quantile(turned)
    usual = float(nan_quantile(front[:, 1]))
    heights, legs = [], {}
    for side in "rl":
        ankle = at[f"ankle_lateral_{side}"]
        lift = ankle[:, 1] - nan_quantile(ankle[:, 1], 0.05)
        misfit = norm((ankle - (front + at["sacrum"]) / 2) * (1, 0, 1)) + 10 * lift.clip(min=0)
        frames = np.argsort(misfit)[: max(1, round(0.05 * markers.rate))]
        leg = np.isin(markers.names, _labels(protocol, _LEG, side))
        pose[leg] = nan_quantile(turned[frames])[leg]
        heights.append(float(np.nan_to_num(nan_quantile(front[frames, 1]), nan=usual)))
        legs[side] = leg
    # The pelvis is highest in mid-stance; under its usual place the thighs would come out short.
    pose[~(legs["r"] | legs["l"]), 1] += np.mean(heights) - usual
    return replace(markers, time=markers.time[:1], positions=pose[None])


def with_hanging_arms(static: Markers, trial: Markers, protocol: MarkerSet) -> Markers | None:
    """`static` with the arms as they hang in `trial`; None unless it holds them out and that can
    be.

    Raising an arm slides the skin over shoulder and elbow by centimetres.
    """
    own = seen_positions(static)
    arms = _labels(protocol, _ARM)
    trunk = [x for x in protocol.segments.get("torso", ()) if x in own and x in trial.names]
    firm = [x for x in trunk if x not in arms]
    firm = (
        firm
        if len(firm) > 3
        else [*firm, *(x for x in protocol.segments["pelvis"] if x in own and x in trial.names)]
    )
    used = [
        x
        for x in dict.fromkeys([*firm, *arms])
        if x in trial.names and trial.seen[:, trial.names.index(x)].mean() > 0.5
    ]
    moving = dict(zip(trial.names, trial.positions.swapaxes(0, 1), strict=True))
    moving, firm = {x: moving[x] for x in used}, [x for x in firm if x in used]

    def raised(at: Mapping[str, Array]) -> Array:
        lines = np.array([at[f"acromion_{s}"] - at[f"elbow_lateral_{s}"] for s in "rl"])
        return np.asarray(np.arccos(lines[..., 1] / norm(lines)).max(axis=0))

    still, walking = protocol.located(own), protocol.located(moving)
    needed = {f"{name}_{side}" for name in ("acromion", "elbow_lateral") for side in "rl"}
    if not needed <= still.keys() & walking.keys() or len(firm) < 3 or raised(still) < 0.45:
        return None
    lift = np.nan_to_num(raised(walking) + 0 * np.sum(list(moving.values()), axis=(0, 2)), nan=9.0)
    frame = int(np.argmin(lift))
    if lift[frame] > raised(still) - 0.15:
        return None
    carry = kabsch(np.array([moving[x][frame] for x in firm]), np.array([own[x] for x in firm]))
    positions = static.positions.copy()
    for index, label in enumerate(static.names):
        if label in arms:
            positions[0, index] = (
                transform_points(carry, moving[label][frame]) if label in moving else np.nan
            )
    return replace(static, positions=positions)


def _labels(protocol: MarkerSet, parts: tuple[str, ...], sides: str = "rl") -> list[str]:
    """The labels of the landmarks and segments whose names start with one of `parts`."""
    groups = [*protocol.landmarks.items(), *((n, (own,)) for n, own in protocol.segments.items())]
    return [
        x for n, own in groups if n.startswith(parts) and n[-1] in sides for g in own for x in g
    ]
