"""OpenSim's Scale tool, run on natgait's solver."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natgait.bridge.osim.reader import read_osim
from natgait.bridge.osim.upgrade import upgrade_document
from natgait.bridge.setups.common import WHOLE_TRIAL
from natgait.bridge.setups.scale_setup import ScalerSetup, ScaleSetup, read_marker_set
from natgait.core.arrays import Vector, norm, vector
from natgait.core.capture import Markers
from natgait.core.diagnostics import Grade
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import GROUND, Table
from natgait.models.model import Model
from natgait.solver.kinematics.constrained_ik import assemble
from natgait.solver.kinematics.tracking import MarkerTracking
from natgait.subject.markers import place_markers, with_markers
from natgait.subject.scaling import scale_model
from natgait.validation.opensim_tools.forces import has_fiber_state
from natgait.validation.opensim_tools.ik_tool import markers_within, track
from natgait.validation.opensim_tools.paths import OpenSimPaths


@dataclass(frozen=True, eq=False)
class Scaling:
    """The factors, the model after scaling, and the static pose if markers were placed."""

    factors: dict[str, Vector]
    scaled_model: Model
    placed_model: Model
    pose: MarkerTracking | None = None
    static: Markers | None = None


def _static_markers(path: Path, time_range: tuple[float, float], notes: Notes) -> Markers:
    """From the last frame at or before the range's start to the first at or after its end."""
    markers, (start, end) = markers_within(path, WHOLE_TRIAL, notes), time_range
    if start > markers.time[-1] + 1 / markers.rate or end < markers.time[0] - 1 / markers.rate:
        notes.warn(
            "time-range-outside",
            f"<time_range> lies outside {path.name}; as in OpenSim, only its nearest frame is used",
            f"Set a range within {markers.time[0]:g} to {markers.time[-1]:g} s",
        )
    first = max(int(np.searchsorted(markers.time, start + 1e-13, "right")) - 1, 0)
    return markers.rows(
        slice(first, max(int(np.searchsorted(markers.time, end - 1e-13)), first) + 1)
    )


def run_scale(setup: ScaleSetup, notes: Notes) -> Scaling:
    model = upgrade_document(read_osim(setup.model, notes), notes)
    model = replace(model, name=setup.name or model.name)
    if setup.marker_set:
        model = with_markers(
            model, read_marker_set(setup.marker_set, notes), setup.marker_set.name, notes
        )
    factors = dict.fromkeys((GROUND, *(body.name for body in model.body_set)), (1.0, 1.0, 1.0))
    if sizing := setup.model_scaler:
        for step in sizing.steps:
            _update_factors(model, sizing, step, factors, notes)
        with blame(setup.model):
            model = scale_model(
                model,
                factors,
                setup.mass,
                notes,
                keep_distribution=sizing.keep_distribution,
                path_type=OpenSimPaths,
            )
    if (placing := setup.marker_placer) is None:
        return Scaling(factors, model, model)
    static = _static_markers(placing.markers, placing.time_range, notes).mean()
    pose = track(model, static, placing, notes)
    markers = place_markers(model, pose.fit.values[0], static)
    return Scaling(factors, model, replace(model, marker_set=markers), pose, static)


def _update_factors(
    model: Model, sizing: ScalerSetup, step: str, factors: dict[str, Vector], notes: Notes
) -> None:
    """Later measurements and manual scales overwrite earlier ones."""
    if step == "manualScale":
        if unknown := sizing.manual.keys() - factors.keys():
            notes.warn(
                "names-unknown",
                f"{listing(sorted(unknown))} have manual scales, but are no bodies of the model",
                "Check the names in the scale set",
                grade=Grade.MINOR,
            )
        factors.update({body: own for body, own in sizing.manual.items() if body in factors})
    if step == "manualScale" or sizing.markers is None:
        return
    static = _static_markers(sizing.markers, sizing.time_range, notes)
    measured = dict(zip(static.names, static.positions.swapaxes(0, 1), strict=True))
    positions = model.marker_positions(
        assemble(model, model.loops(Notes()), model.defaults()[None])[0]
    )
    own = dict(zip((marker.name for marker in model.marker_set), positions, strict=True))
    for measurement in sizing.measurements:
        names = [name for pair in measurement.pairs for name in pair]
        absent = [
            n for n in names if n not in own or n not in measured or np.isnan(measured[n]).any()
        ]
        if (
            absent
            or not names
            or any(
                len(pair) != 2 or norm(own[pair[0]] - own[pair[1]]) == 0
                for pair in measurement.pairs
            )
        ):
            why = (
                f"{listing(dict.fromkeys(absent))} are missing or have gaps"
                if absent
                else "it needs pairs of two markers"
            )
            notes.warn(
                "measurement-skipped",
                f"as in OpenSim, the measurement '{measurement.name}' is skipped: {why}",
                "Mend those markers, or scale the bodies by hand",
            )
            continue
        ratio = np.mean(
            [
                norm(measured[a] - measured[b]).mean() / norm(own[a] - own[b])
                for a, b in measurement.pairs
            ]
        )
        for body, axes in measurement.bodies:
            if body in factors:
                factors[body] = vector(
                    np.where([axis in axes for axis in "XYZ"], ratio, factors[body])
                )


def states_table(model: Model, pose: Table) -> Table:
    """A pose as OpenSim stores it: each state by its path, at rest and in radians."""
    states = {}
    for joint in model.joints:
        for name in (coordinate.name for coordinate in joint.coordinates):
            states[f"/jointset/{joint.name}/{name}/value"] = pose.values[0, pose.labels.index(name)]
            states[f"/jointset/{joint.name}/{name}/speed"] = 0.0
    with suppress(InputError):  # Scaling has named the muscles that cannot be read.
        for muscle in model.forces.muscles:
            states[f"/forceset/{muscle.name}/activation"] = muscle.default_activation
            if not muscle.has_rigid_tendon and has_fiber_state(muscle):
                states[f"/forceset/{muscle.name}/fiber_length"] = muscle.default_fiber_length
    return Table(pose.time[:1], tuple(states), np.array([list(states.values())]))
