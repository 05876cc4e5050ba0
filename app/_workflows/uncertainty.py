"""Error bars on a result's torques."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._stages.kinematics import reconstruct_motion, track_built_in_body
from natgait._workflows.analysis import Analysis, open_result
from natgait._workflows.result import Result
from natgait.bridge.tables.spreadsheet import csv_text
from natgait.core.arrays import Array, Mask
from natgait.core.errors import InputError, PathArg, blame
from natgait.core.notes import Notes
from natgait.core.records import State, Table
from natgait.models.builtin.catalog import PROJECTION_MODELS
from natgait.models.feet import find_feet
from natgait.models.model import Model
from natgait.results import monte_carlo
from natgait.results.analysis_folder import AnalysisRecord, notes_summary, result_digest
from natgait.results.monte_carlo import FULL_SCALE, ReportedTorques, Sampler
from natgait.results.origin import origin_remarks
from natgait.results.sensitivity import Sensitivity, ik_jacobian
from natgait.solver.kinematics.ik import IKProblem
from natgait.solver.kinematics.marker_names import marker_weights
from natgait.solver.kinematics.reconstruction import LEG_WEIGHT, project_to_plane
from natgait.solver.kinematics.visibility import track_longest_interval
from natgait.solver.signals.filters import Filter
from natgait.solver.signals.smoothing import differentiate

if TYPE_CHECKING:
    import pandas as pd

# The responses of a longer stretch (frames) would not fit a laptop's memory.
_MAX_FRAMES = 1500


class Uncertainty(Analysis):
    """What `uncertainty` found."""

    @property
    def errors(self) -> "pd.DataFrame":
        """RMSE (N m) and NRMSE (%) by input, leg and joint: mean, sd and max over the samples."""
        import pandas as pd

        return pd.DataFrame(self._record.summary["errors"]).set_index(["input", "leg", "joint"])

    @property
    def bands(self) -> "pd.DataFrame":
        """Each generalized force (N m or N) by time (s), and its 95% band, `_low` to `_high`."""
        return self._frame("bands.sto")


def uncertainty(
    result: Result | PathArg,
    *,
    samples: int = 1000,
    segment_error: float = 10.0,
    plate_error: float = 2.0,
    marker_noise: float = 0.001,
    misplacement: float = 0.01,
    seed: int = 0,
    start: float | None = None,
    end: float | None = None,
    output: PathArg | None = None,
) -> Uncertainty:
    """How much a result's torques depend on errors in its inputs, each sampled `samples` times.

    Each error is a maximum, taken as three standard deviations: `segment_error` in percent of a
    mass, length, mass centre or inertia; `plate_error` in percent of full scale; `marker_noise` and
    `misplacement` in metres. `start` and `end` are in seconds.
    """
    if samples < 2 or seed < 0 or not (0 <= segment_error <= 60 and 0 <= plate_error <= 100):
        raise InputError(
            "give 2 samples or more, a seed from 0, and errors in percent: a segment's up to 60"
        )
    if not (0 <= marker_noise < 0.05 and 0 <= misplacement < 0.1):
        raise InputError("marker noise and misplacement must be in metres, and not negative")
    notes, (record, folder) = Notes(), open_result(result, "uncertainty", output)
    with blame(folder):
        rows = np.flatnonzero(record.joints.forces.within(start, end))
        if len(rows) < 3:
            raise InputError("error bars need three frames or more")
        window = record.rows(rows[:_MAX_FRAMES])
        forces = window.joints.forces
        if len(rows) > _MAX_FRAMES:
            notes.warn(
                "range-shortened",
                f"only {forces.time[0]:g} to {forces.time[-1]:g} s are covered (--start, --end)",
            )
        sensitivity, random = (
            Sensitivity(window),
            np.random.default_rng(seed),
        )
        torques, offsets = _reported_torques(sensitivity), dict[str, Array]()
        samplers = monte_carlo.segment_samplers(sensitivity, segment_error / 100, random)
        if sensitivity.record.ground is not None:
            if sensitivity.record.ground_reaction.on_plate.any():
                samplers["plates"] = monte_carlo.plate_sampler(
                    sensitivity, plate_error / 100, random
                )
            standing = sensitivity.record.ground_reaction.contact[:, :, None]
            for part, name, unit in (
                (0, "fore-aft force", "N"),
                (1, "vertical force", "N"),
                (5, "sagittal moment", "N m"),
            ):
                added = plate_error / 100 * FULL_SCALE[part]
                offsets[f"{name} + {added:g} {unit}"] = added * np.sum(
                    sensitivity.to_foot_loads[:, part] * standing, axis=0
                )
        from_markers, weightings = _marker_samplers(
            sensitivity, marker_noise, misplacement, random, notes
        )
    samplers |= from_markers
    if remarks := origin_remarks(window):
        notes.infer(
            "the bands leave out the error of loads that no plate measured: "
            + "; ".join(remarks).lower()
        )

    variance, errors = np.zeros(sensitivity.nominal.shape), list[dict[str, Any]]()
    for name, draw in samplers.items():
        squares, sample_errors = monte_carlo.run_monte_carlo(draw, samples, torques)
        variance += squares
        errors += torques.rows(name, sample_errors)
    for name, change in (offsets | weightings).items():
        errors += torques.rows(name, torques.errors(change[None]))
    first = next(iter(torques.entries))[0]
    sizes = {
        n: float(np.mean([r["rmse_mean"] for r in errors if (r["input"], r["leg"]) == (n, first)]))
        for n in (*samplers, *weightings)
    }
    ranking = dict(sorted(sizes.items(), key=lambda item: -item[1]))
    summary = {
        "title": record.trial.title,
        "settings": {
            "samples": samples,
            "segment_error": segment_error,
            "plate_error": plate_error,
            "marker_noise": marker_noise,
            "misplacement": misplacement,
            "seed": seed,
        },
        "ranking": ranking,
        "errors": errors,
        "findings": [
            f"What matters most for the {first} leg's torques: {next(iter(ranking))}.",
            "Their mean RMSE by input, in N m: "
            + ", ".join(f"{n} {x:.2f}" for n, x in ranking.items())
            + ".",
        ],
        **notes_summary(notes),
    }
    labels = tuple(label + ending for label in forces.labels for ending in ("", "_low", "_high"))
    bands = forces.values[:, :, None] + 1.96 * np.sqrt(variance)[:, :, None] * (0, -1, 1)
    tables = {"bands.sto": Table(forces.time, labels, bands.reshape(len(bands), -1))}
    table = csv_text([list(errors[0]), *(list(row.values()) for row in errors)])
    analysis = Uncertainty(
        AnalysisRecord("uncertainty", result_digest(record), summary, tables, remarks),
        {"errors.csv": table},
    )
    if output is not None:
        analysis.save(output)
    notes.announce()
    return analysis


def _reported_torques(sensitivity: Sensitivity) -> ReportedTorques:
    """The legs' sagittal torques in single support, stance and swing apart, as in the thesis."""
    model, record, entries = sensitivity.model, sensitivity.record, dict[tuple[str, str], Mask]()

    def add(leg: str, name: str, frames: Mask | slice, column: int) -> None:
        entries.setdefault((leg, name), np.zeros(sensitivity.nominal.shape, bool))[
            frames, column
        ] = True

    if record.ground is not None:
        standing = record.ground_reaction.contact
        single = standing.sum(axis=0) == 1
        counted = single if single.sum() > 2 else np.ones_like(single)
        for leg, frames in (("stance", standing & counted), ("swing", ~standing & counted)):
            for side, foot in enumerate(record.feet):
                # A coordinate is sagittal if it bears most of a sagittal moment on its foot.
                coupling = np.abs(sensitivity.to_foot_loads[:, 5]).mean(axis=1)
                for c in np.flatnonzero(
                    (coupling[side] > 0.8) & (coupling[1 - side] < 1e-9) & model.is_angle()
                ):
                    if frames[side].sum() > 1:
                        add(
                            leg,
                            model.coordinate_names[c].removesuffix(f"_{foot.side}"),
                            frames[side],
                            int(c),
                        )
    if not entries:
        for c in np.flatnonzero(model.is_free()):
            add("whole", model.coordinate_names[c], slice(None), int(c))
    return ReportedTorques(entries, sensitivity.nominal)


def _marker_samplers(
    sensitivity: Sensitivity,
    noise: float,
    misplacement: float,
    random: np.random.Generator,
    notes: Notes,
) -> tuple[dict[str, Sampler], dict[str, Array]]:
    """The markers' errors, and the changes that other consistency weights make."""
    record, time = sensitivity.record, sensitivity.record.time
    marker_model, markers, settings = (
        record.trial.observations.subject or record.model,
        record.trial.observations.markers,
        record.trial.settings,
    )
    marker_model = replace(
        marker_model,
        marker_set=tuple(
            m for m in marker_model.marker_set if markers is None or m.name in markers.names
        ),
    )
    if not marker_model.marker_set:
        notes.infer("the model has no markers, so their errors are left out")
        return {}, {}
    smooth = Filter(settings.get("filter", "butterworth"), settings.get("lowpass", 0))
    weights, is_projected = (
        settings.get("weights", {}),
        settings.get("built_in") in PROJECTION_MODELS,
    )
    values, changes = sensitivity.record.state.values, {}
    if markers is None:
        notes.infer("the result has no measured markers, so other weights are not tried")
    else:
        fitted, motions = _refit_with_weights(
            sensitivity, marker_model, is_projected, smooth, weights
        )
        values = differentiate(fitted, time).values if record.trial.observations.subject else values
        (_, nominal), *others = (
            (name, differentiate(smooth.motion(m, Notes()), time)) for name, m in motions
        )
        for name, state in others:
            changes[name] = sensitivity.after_sharing(
                sensitivity.to_state_change(
                    State(*(a - b for a, b in zip(state, nominal, strict=True)))
                )
            )
    derived = (
        (lambda poses: project_to_plane(sensitivity.model, marker_model, poses)[0])
        if record.trial.observations.subject
        else None
    )
    gain, rate = ik_jacobian(marker_model, values, weights, derived), record.trial.motion.rate
    # SSA adapts to its signal, so for noise the Butterworth filter that it resembles stands in.
    linear = Filter(cutoff=7.0) if smooth.kind == "ssa" else smooth
    filtered: Callable[[Array], Array] = (
        (lambda x: linear(linear(x, rate), rate)) if is_projected else (lambda x: linear(x, rate))
    )
    return {
        "marker noise": monte_carlo.noise_sampler(sensitivity, gain, noise, filtered, random),
        "marker misplacement": monte_carlo.misplacement_sampler(
            sensitivity, gain, misplacement, random
        ),
    }, changes


def _refit_with_weights(
    sensitivity: Sensitivity,
    marker_model: Model,
    projected: bool,
    smooth: Filter,
    weights: dict[str, float],
) -> tuple[Table, Iterator[tuple[str, Table]]]:
    """The fit of `marker_model`; then the result's motion as it was found, and with other
    weights.
    """
    record = sensitivity.record
    assert record.trial.observations.markers is not None
    if projected:
        tracked, kind = (
            track_built_in_body(marker_model, record.trial.observations.markers, weights, Notes()),
            record.trial.settings["built_in"] or "",
        )
        choices = {"": LEG_WEIGHT, "equal consistency weights": 1.0, "legs weighted 10 times": 10.0}
        return tracked.motion, (
            (n, reconstruct_motion(tracked, kind, smooth, Notes(), w)[1])
            for n, w in choices.items()
        )
    markers = record.trial.observations.markers.only(
        [
            record.trial.observations.markers.names.index(marker.name)
            for marker in marker_model.marker_set
        ]
    )
    legs = {
        marker_model.body_names[b]
        for foot in find_feet(marker_model)
        for m in foot.members
        for b in marker_model.path(m)
    }
    nominal = marker_weights(
        marker_model,
        marker_model.marker_set,
        {m.name: weights.get(m.name, 1.0) for m in marker_model.marker_set},
    )
    heavier = nominal * [10 if marker.body in legs else 1 for marker in marker_model.marker_set]
    fits = [
        track_longest_interval(
            IKProblem(marker_model, marker_model.marker_set, candidate, unclamped_root=True),
            markers,
            Notes(),
        ).motion
        for candidate in (nominal, heavier)
    ]
    return fits[0], zip(("", "legs weighted 10 times"), fits, strict=True)
