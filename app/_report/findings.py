"""A result's figures in plain sentences, for the terminal and for the top of the report."""

import math

from natgait.core.diagnostics import Verdict
from natgait.results.figures import FitChanges
from natgait.results.origin import origin_remarks
from natgait.results.record import ResultRecord

GAIT_MEASURES = {
    "speed": ("speed (m/s)", ".2f"),
    "cadence": ("steps a minute", ".0f"),
    "step_length_right": ("right step (m)", ".2f"),
    "step_length_left": ("left step (m)", ".2f"),
    "step_width": ("step width (m)", ".2f"),
}
STYLES = {"good": "good", "check": "warn", "unusable": "bad"}
# A verdict shows so many of its reasons. The warnings have them all.
_REASONS_SHOWN = 3


def leading_reasons(verdict: Verdict) -> list[str]:
    reasons = verdict.reasons
    rest = len(reasons) - _REASONS_SHOWN
    return reasons[:_REASONS_SHOWN] + [f"and {rest} more, among the warnings"] * (rest > 0)


def verdict_text(verdict: Verdict, is_synthetic: bool = False) -> tuple[str, str]:
    """How far to trust a result, and the style to show that in."""
    grade = verdict.grade
    reasons = "; ".join(leading_reasons(verdict)) or "nothing gives cause for doubt"
    synthetic = " These data are synthetic." * is_synthetic
    return f"{grade.capitalize()}: {reasons}.{synthetic}", STYLES[grade]


def gait_cells(result: ResultRecord) -> dict[str, str]:
    """Each of GAIT_MEASURES as text, by its label. It is empty where the result has none."""
    values = {key: getattr(result.figures.gait, key, None) for key in GAIT_MEASURES}
    return {
        label: "" if values[key] is None else f"{values[key]:{form}}"
        for key, (label, form) in GAIT_MEASURES.items()
    }


def findings(result: ResultRecord) -> list[str]:
    trial, figures, sharing = result.trial, result.figures, result.trial.settings["sharing"]
    origin = "Synthetic data. " if trial.is_synthetic else ""
    lines = [f"{origin}Model {trial.model.name}, {trial.model.mass:.1f} kg; sharing: {sharing}."]
    lines += [f"{remark}." for remark in origin_remarks(result)]
    if predicted := figures.prediction:
        lines.append(
            f"A prediction with an effort of {predicted.effort:.3f}, which "
            f"{'meets' if predicted.is_feasible else 'breaks'} its constraints."
        )
    if errors := figures.marker_errors:
        lines.append(
            f"The markers are {1000 * errors.rms:.1f} mm RMS from the model, and at most "
            f"{1000 * errors.max:.0f} mm ({errors.worst})."
        )
    if gap := figures.plates_against_motion:
        lines.append(
            f"Where every contact is measured, the plates and the "
            f"{'unfitted ' if sharing == 'fit' else ''}motion disagree by "
            f"{gap.force_rms:.1f} N and {gap.moment_rms:.1f} N m RMS. OpenSim's guidance "
            f"(Hicks 2015) is {gap.guidance[0]:.0f} N and {gap.guidance[1]:.0f} N m."
        )
    if trial.fit is not None:
        lines += _changes(trial.fit.changes)[: None if sharing == "fit" else 2]
    for group in () if sharing == "fit" else ("stance", "double_support"):
        if own := (figures.plate_errors or {}).get(group):
            lines.append(
                f"In {group.replace('_', ' ')}, the loads differ from the plates by "
                f"{own.rmse['fore_aft']:.1f} N fore-aft, {own.rmse['vertical']:.1f} N vertical and "
                f"{own.rmse['lateral']:.1f} N lateral, RMS."
            )
    if residual := figures.residual:
        if result.ground_reaction.consistent.all():
            lines.append("No residual remains in any frame.")
        else:
            lines.append(
                f"Over the whole trial, the residual is {residual.force_rms:.1f} N and "
                f"{residual.moment_rms:.1f} N m RMS."
            )
    return lines


def _changes(fit: FitChanges) -> list[str]:
    """What the fit changed: of the body, of the motion, and of the plates."""
    total = fit.mass.after / fit.mass.before
    shares = {
        name: own.mass.after / own.mass.before / total - 1
        for name, own in fit.segments.items()
        if own.mass.before
    }
    shifts = {name: math.hypot(*own.center_shift) for name, own in fit.segments.items()}
    heavier = max(shares, key=lambda name: abs(shares[name]))
    shifted = max(shifts, key=shifts.__getitem__)
    whose = f", which {fit.trials} trials share," if fit.trials > 1 else ""
    motion = f"The fit moved the body by {1000 * fit.body_moved.rms:.1f} mm RMS"
    if fit.angles:
        turned = max(fit.angles, key=lambda name: fit.angles[name].rms)
        degrees = math.degrees(fit.angles[turned].rms)
        motion += f", and no angle by more than {degrees:.1f} degrees RMS ({turned})"
    if fit.marker_rms:
        motion += f". Before it, the markers were {1000 * fit.marker_rms.before:.1f} mm RMS away"
    drift = fit.plate_drift.force_max
    return [
        f"The fitted body{whose} weighs {fit.mass.after:.1f} kg, where the model had "
        f"{fit.mass.before:.1f} kg. A segment's share changed by {shares[heavier]:+z.0%} at most "
        f"({heavier}), and a centre of mass by {1000 * shifts[shifted]:.0f} mm ({shifted}).",
        f"{motion}.",
        f"A slow drift of up to {drift:.1f} N is taken out of the plates."
        if drift
        else "The plates are applied as they were measured.",
    ]
