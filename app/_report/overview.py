"""A result in a few labelled lines, for the terminal."""

from natgait._report.findings import leading_reasons
from natgait.results.cycles import count_cycles
from natgait.results.peaks import peak_moments
from natgait.results.record import ResultRecord

_METHODS = {
    "fit": "the body and its motion are fitted to the plates",
    "estimate": "the motion and the ground reaction are estimated together",
    "measured": "the loads are applied as measured",
    "cfp": "the plates are corrected to suit the motion",
}


def overview(result: ResultRecord) -> list[tuple[str, str]]:
    trial, figures, time = result.trial, result.figures, result.time
    reasons, gait = leading_reasons(result.verdict), figures.gait
    lines = [
        ("Verdict", result.verdict.grade + (f": {reasons[0]}" if reasons else "")),
        *(("", reason) for reason in reasons[1:]),
        ("Trial", f"{trial.title}, {time[0]:.2f} to {time[-1]:.2f} s"),
        ("Subject", f"{trial.model.mass:.1f} kg, model {trial.model.name}"),
        ("Gait", f"{gait.speed:.2f} m/s, {gait.cadence:.0f} steps a minute" if gait else ""),
        ("Cycles", cycles_text(result)),
        ("Method", _method(result)),
        *zip(("Peak moments", ""), peak_lines(result), strict=False),
    ]
    if errors := figures.marker_errors:
        text = (
            f"{1000 * errors.rms:.1f} mm RMS, at most {1000 * errors.max:.0f} mm ({errors.worst})"
        )
        lines.append(("Marker error", text))
    if predicted := figures.prediction:
        outcome = f"{'meets' if predicted.is_feasible else 'breaks'} its constraints"
        lines.append(("Prediction", f"{outcome}, with an effort of {predicted.effort:.3f}"))
    return [(label, text) for label, text in lines if text]


def cycles_text(result: ResultRecord) -> str:
    """How many gait cycles there are of each origin."""
    kinds = {"plates": "on plates", "estimated": "with estimated loads", "none": "without loads"}
    return ", ".join(f"{n} {kinds[label]}" for label, n in count_cycles(result).items() if n)


def _method(result: ResultRecord) -> str:
    sharing = result.trial.settings["sharing"]
    text = f"{sharing}: {_METHODS.get(sharing, 'the ground reaction is estimated from the motion')}"
    if (residual := result.figures.residual) is None:
        return text
    if result.ground_reaction.consistent.all():
        return f"{text}, with no residual"
    return f"{text}; residual {residual.force_rms:.0f} N, {residual.moment_rms:.0f} N m RMS"


def peak_lines(result: ResultRecord) -> list[str]:
    lines = []
    for side, peaks in peak_moments(result).items():
        text = "none, as no stance has a valid load"
        if peaks is not None:
            each = ", ".join(f"{joint} {size:.2f}" for joint, size in peaks.moments.items())
            remarks = [peaks.over.remark, "unusable" * (result.verdict.grade == "unusable")]
            remark = ", ".join(filter(None, remarks))
            text = f"{each} N m/kg" + (remark and f" ({remark})")
        lines.append(f"{side + ':':7}{text}")
    return lines
