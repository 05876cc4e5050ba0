"""A result's summary in plain sentences, for the terminal and for the top of the report."""

from collections.abc import Mapping
from typing import Any


def findings(summary: Mapping[str, Any]) -> list[str]:
    model = summary["model"]
    origin = "Synthetic data. " if summary["synthetic"] else ""
    lines = [
        f"{origin}Model {model['name']}, {model['mass']:.1f} kg; sharing: "
        f"{summary['settings']['sharing']}."
    ]
    if predicted := summary.get("prediction"):
        met = all(c["broken_by"] <= c["tolerance"] for c in predicted["constraints"].values())
        lines.append(
            f"A prediction with an effort of {predicted['effort']:.3f}, which "
            f"{'meets' if met else 'breaks'} its constraints."
        )
    if fit := summary.get("marker_errors"):
        worst = max(fit["markers"], key=lambda name: fit["markers"][name]["max"])
        lines.append(
            f"The markers are {1000 * fit['rms']:.1f} mm RMS from the model, and at most "
            f"{1000 * fit['max']:.0f} mm ({worst})."
        )
    if gap := summary.get("plates_against_motion"):
        lines.append(
            f"Where every contact is measured, the plates and the motion disagree by "
            f"{gap['force_rms']:.1f} N and {gap['moment_rms']:.1f} N m RMS."
        )
    for group in ("stance", "double_support"):
        if errors := summary.get("plate_errors", {}).get(group):
            rmse = errors["rmse"]
            lines.append(
                f"In {group.replace('_', ' ')}, the loads differ from the plates by "
                f"{rmse['fore_aft']:.1f} N fore-aft, {rmse['vertical']:.1f} N vertical and "
                f"{rmse['lateral']:.1f} N lateral, RMS."
            )
    if residual := summary.get("residual"):
        if all(phase["consistent"] for phase in summary["phases"]):
            lines.append("No residual remains in any frame.")
        else:
            lines.append(
                f"Over the whole trial, the residual is {residual['force_rms']:.1f} N and "
                f"{residual['moment_rms']:.1f} N m RMS."
            )
    return lines
