"""Fitting contact spheres to a result."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._stages.foot_loads import wrench_table
from natgait._workflows.analysis import Analysis, open_result
from natgait._workflows.result import Result
from natgait.bridge.native.contact_files import DIFFERENCES, contact_osim, contact_text
from natgait.bridge.osim.upgrade import upgrade_document
from natgait.core.arrays import Array, Mask, norm, rms, runs
from natgait.core.diagnostics import WHEN, Grade
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES
from natgait.models.spheres import ContactModel
from natgait.results.analysis_folder import AnalysisRecord, notes_summary, result_digest
from natgait.results.metrics import nrmse, rmse
from natgait.results.plate_errors import COMPONENTS, wrenches_at_ankles
from natgait.results.record import ResultRecord
from natgait.solver.contact.adjustment import fit_stance, fit_with_adjustment
from natgait.solver.contact.approaches import (
    IsolatedFoot,
    SearchSettings,
    fit_forward,
    level_floor,
    pelvis_wrench_transform,
)
from natgait.solver.contact.identification import WEIGHTS, SphereLayout
from natgait.solver.dynamics.inverse import solve
from natgait.solver.sharing.kinematic import kinematic_sharing

if TYPE_CHECKING:
    import pandas as pd

_MAX_FIT_DURATION = 4.0  # s: a longer walk only repeats itself.
# The spheres, their loads (feet, frames, 6), the wrench to plot beside its target, and the errors.
_ContactFitParts = tuple[ContactModel, Array, Array, dict[str, Any]]


class ContactFit(Analysis):
    """What `fit_contact` found."""

    @property
    def spheres(self) -> "pd.DataFrame":
        """A row for each sphere, with the parameters of contact.toml."""
        import pandas as pd

        return pd.DataFrame(self._record.summary["spheres"])

    @property
    def loads(self) -> "pd.DataFrame":
        """The spheres' loads on the feet, as `Result.loads`."""
        return self._frame("grf.mot")


def fit_contact(
    result: Result | PathArg,
    *,
    approach: str = "inverse",
    spheres: int = 4,
    weights: Mapping[str, float] | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    start: float | None = None,
    end: float | None = None,
    output: PathArg | None = None,
    progress: Callable[[float], None] | None = None,
) -> ContactFit:
    """Fit `spheres` contact spheres under each foot, with at most `evaluations` of their loads.

    - `approach`: "inverse" fits the feet's loads over all steps, with small changes of their
      motion. "forward" then simulates each foot alone through one stance, and fits its plate.
    - `weights`: of "fore_aft", "vertical", "lateral", "frontal", "transverse" and "sagittal".
    - `start`, `end`: the time range to fit (s). `progress` is called with the share that is done.
    """
    if approach not in ("inverse", "forward"):
        raise InputError(f"the approach is '{approach}'; it must be inverse or forward")
    all_weights = dict(zip(COMPONENTS, WEIGHTS, strict=True)) | dict(weights or {})
    if (
        len(all_weights) > 6
        or not all(0 <= w < np.inf for w in all_weights.values())
        or not any(all_weights.values())
    ):
        raise InputError(
            f"weights must be for {listing(COMPONENTS)}, not negative, and not all zero"
        )
    evaluations = (12000 if approach == "inverse" else 1200) if evaluations is None else evaluations
    if spheres < 1 or evaluations < 1 or seed < 0:
        raise InputError("spheres and evaluations must be 1 or more, and the seed 0 or more")
    notes, (record, folder) = Notes(), open_result(result, "contact", output)
    search = SearchSettings(spheres, tuple(all_weights.values()), evaluations, seed, progress)
    with blame(folder):
        requested = None if start is end is None else record.joints.forces.within(start, end)
        if (len(record.time) if requested is None else requested.sum()) < 10:
            raise InputError("a fit needs ten frames or more")
        contact, loads, curves, errors = (_fit_inverse if approach == "inverse" else _fit_forward)(
            record, requested, search, notes
        )
    labels = tuple(f"{part}_{who}" for who in ("spheres", "target") for part in COMPONENTS)
    tables = {
        "wrench.sto": Table(record.time, labels, curves),
        "grf.mot": wrench_table(record.gait, record.time, loads),
    }
    summary = {
        "title": record.trial.title,
        "settings": {
            "approach": approach,
            "spheres": spheres,
            "weights": all_weights,
            "evaluations": evaluations,
            "seed": seed,
        },
        "spheres": [asdict(sphere) for sphere in contact.spheres],
        "errors": errors,
        "findings": [*_findings(errors), f"In contact.osim, {DIFFERENCES}"],
        **notes_summary(notes),
    }
    files: dict[str, str | bytes] = {
        "contact.toml": contact_text(contact),
        "contact.osim": contact_osim(upgrade_document(record.model, Notes()), contact),
    }
    analysis = ContactFit(AnalysisRecord("contact", result_digest(record), summary, tables), files)
    if output is not None:
        analysis.save(output)
    notes.announce()
    return analysis


def _error_measures(ours: Array, theirs: Array) -> dict[str, Any]:
    return {
        m.__name__: dict(zip(COMPONENTS, m(ours, theirs).tolist(), strict=True))
        for m in (nrmse, rmse)
    }


def _fit_inverse(
    record: ResultRecord, requested: Mask | None, search: SearchSettings, notes: Notes
) -> _ContactFitParts:
    gait, standing = record.gait, record.ground_reaction.contact
    frames = slice(0, gait.frames(_MAX_FIT_DURATION)) if requested is None else runs(requested)[0]
    first, last = gait.time[frames][[0, -1]]
    notes.infer(f"the spheres are fitted from {first:.2f} to {last:.2f} s (--start, --end)")
    floor = level_floor(gait, standing)
    fit = fit_with_adjustment(
        gait,
        standing,
        record.ground_reaction.wrenches,
        kinematic_sharing(gait, standing),
        frames,
        floor,
        search,
    )
    transform, loads = pelvis_wrench_transform(gait, floor), fit.loads
    ours, theirs = (
        np.einsum("fij,fj->fi", transform, load)
        for load in (loads.sum(axis=0), gait.required_wrench)
    )
    errors = {"fitted": _error_measures(ours[frames], theirs[frames])}
    if fit.held_out.any():
        errors["not_fitted"] = _error_measures(
            *(
                wrenches_at_ankles(gait, wrenches)[fit.held_out]
                for wrenches in (fit.held_out_loads, record.ground_reaction.wrenches)
            )
        )
    if (measured := record.ground_reaction.on_plate).sum() > 1:
        errors["plates"] = _error_measures(
            wrenches_at_ankles(gait, loads)[measured],
            wrenches_at_ankles(gait, record.plates)[measured],
        )
    errors["adjustment"] = {
        "move_rms": float(rms(norm(fit.shifts[standing][:, 3:]))),
        "turn_rms": float(rms(norm(fit.shifts[standing][:, :3]))),
    }
    spheres = SphereLayout(gait.dynamics.model, gait.feet, search.spheres).spheres(fit.point)
    return ContactModel(spheres, floor), loads, np.hstack([ours, theirs]), errors


def _fit_forward(
    record: ResultRecord, requested: Mask | None, search: SearchSettings, notes: Notes
) -> _ContactFitParts:
    gait, model = record.gait, record.model
    plates, floor = record.plates, level_floor(gait, record.ground_reaction.contact)
    measured = (plates[:, :, 1] > 20) & (True if requested is None else requested)
    stances = [sorted(runs(mask), key=lambda run: run.start - run.stop)[:2] for mask in measured]
    stances = [[run for run in pair if run.stop - run.start > gait.frames(0.1)] for pair in stances]
    if not (sides := [side for side in range(2) if stances[side]]):
        raise InputError("the forward approach needs a stance on a plate; use --approach inverse")
    dynamics, loads = solve(model, record.state, record.loads), np.zeros_like(plates)
    points, deviations, masks = {}, [], np.zeros((2, *measured.shape), bool)
    initial_search = SearchSettings(search.spheres, search.weights)
    for index, side in enumerate(sides):
        foot = gait.feet[side]
        isolated_feet = [
            IsolatedFoot(gait, foot, dynamics.supports, dynamics.forces, run, floor)
            for run in stances[side]
        ]
        first, last = gait.time[stances[side][0]][[0, -1]]
        notes.infer(f"the {SIDE_NAMES[foot.side]} foot is fitted from {first:.2f} to {last:.2f} s")

        def report_progress(done: float, index: int = index) -> None:
            if search.progress:
                search.progress((index + done) / len(sides))

        points[side] = fit_forward(
            gait,
            isolated_feet[0],
            foot,
            plates[side],
            stances[side][0],
            replace(search, progress=report_progress),
            fit_stance(gait, side, stances[side][0], plates[side], floor, initial_search),
        )
        for held_out, (isolated, run) in enumerate(zip(isolated_feet, stances[side], strict=True)):
            values, foot_loads = isolated.run(
                SphereLayout(model, [foot], search.spheres).spheres(points[side])
            )
            if np.isnan(values).any():
                notes.warn(
                    "simulation-diverged",
                    f"the {SIDE_NAMES[foot.side]} foot's simulation diverges at {WHEN}",
                    "Try another stance with --start and --end, or --approach inverse",
                    grade=Grade.WRONG,
                    times=[(float(gait.time[run][0]), float(gait.time[run][-1]))],
                    side=SIDE_NAMES[foot.side],
                )
            loads[side, run], masks[held_out, side, run] = np.nan_to_num(foot_loads), True
            deviations += (
                []
                if held_out
                else [np.nan_to_num(values - isolated.reference.values, nan=1.0)[:, :6]]
            )
    layout = SphereLayout(model, gait.feet, search.spheres)
    if len(sides) == 1:
        notes.warn(
            "contact-mirrored",
            "only one foot stands on a plate; the other gets its mirror image",
            "Use a trial with both feet on plates to fit each",
            grade=Grade.MINOR,
        )
        points[1 - sides[0]] = layout.mirror(points[sides[0]])
    ours, theirs = wrenches_at_ankles(gait, loads), wrenches_at_ankles(gait, plates)
    errors = {
        name: _error_measures(ours[m], theirs[m])
        for name, m in zip(("fitted", "not_fitted"), masks, strict=True)
        if m.any()
    }
    deviation = np.vstack(deviations)
    errors["motion"] = {
        "ankle_rms": float(rms(norm(deviation[:, 3:]))),
        "angle_rms": float(rms(deviation[:, :3]).max()),
    }
    curves = np.hstack([ours[sides[0]], theirs[sides[0]] * masks[:, sides[0], :, None].any(axis=0)])
    return (
        ContactModel(layout.spheres(np.append(points[0], points[1])), floor),
        loads,
        curves,
        errors,
    )


def _findings(errors: Mapping[str, Any]) -> list[str]:
    titles = {
        "fitted": "where fitted",
        "not_fitted": "on a step that was left out of the spheres' fit",
        "plates": "of each foot against its plates",
    }
    lines = [
        f"NRMSE {title}: "
        + ", ".join(
            f"{part.replace('_', '-')} {x:.1f}%" for part, x in errors[key]["nrmse"].items()
        )
        + "."
        for key, title in titles.items()
        if key in errors
    ]
    if "not_fitted" in errors:
        reason = (
            "its motion is adjusted towards an estimate of its own load"
            if "adjustment" in errors
            else "the foot is driven by an ankle load that comes from the same plate"
        )
        lines.append(f"The step that was left out is no independent test, as {reason}.")
    if change := errors.get("adjustment"):
        lines.append(
            f"For that, a standing foot is moved by {1000 * change['move_rms']:.1f} mm and "
            f"turned by {np.degrees(change['turn_rms']):.1f} degrees, RMS."
        )
    if motion := errors.get("motion"):
        lines.append(
            f"The simulated ankle is {1000 * motion['ankle_rms']:.1f} mm RMS from the measured "
            f"one, and the foot's worst angle {np.degrees(motion['angle_rms']):.2f} degrees."
        )
    return lines
