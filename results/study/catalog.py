"""The names, titles and units of a study's curves and measures."""

from functools import cache
from typing import NamedTuple

from natgait.results.clinical import CLINICAL_CURVES, DEGREES

# The angles of the Gait Profile Score. The pelvis's come first.
PROFILE_ANGLES = (
    *("pelvis_tilt", "pelvis_obliquity", "pelvis_rotation"),
    *("hip_flexion", "hip_adduction", "hip_rotation"),
    *("knee_flexion", "ankle_dorsiflexion", "foot_progression"),
)
CURVE_NAMES = tuple(dict.fromkeys([*PROFILE_ANGLES, *CLINICAL_CURVES]))
EMG_PREFIX, MUSCLE_PREFIX, SCORE_PREFIX = "emg_", "muscle_", "gvs_"
CYCLE_UNIT = "% of cycle"
# The next contact may begin this much (% of the cycle) before its strike. If it has no load, the
# cycle's kinetics end there, and still count as whole.
EARLY_CONTACT = 3
SIGN_CONVENTION = (
    "Signs are those of Plug-in Gait, on both sides: anterior tilt, upward obliquity, flexion, "
    "adduction, dorsiflexion, inversion and internal rotation are positive. Moments are internal, "
    "with extensor, plantar flexor and abductor positive. Positive power is generated."
)


class MeasureInfo(NamedTuple):
    """`unit` is empty for a pure number. A page shows so many `decimals`."""

    title: str
    unit: str
    decimals: int
    needs_loads: bool = False

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


TIME_AND_DISTANCE = {
    "speed": MeasureInfo("Speed", "m/s", 2),
    "cadence": MeasureInfo("Cadence", "steps/min", 0),
    "stride_time": MeasureInfo("Stride time", "s", 2),
    "step_time": MeasureInfo("Step time", "s", 2),
    "stride_length": MeasureInfo("Stride length", "m", 2),
    "step_length": MeasureInfo("Step length", "m", 2),
    "step_width": MeasureInfo("Step width", "m", 2),
    "stance_percent": MeasureInfo("Stance", CYCLE_UNIT, 1),
    "single_support_percent": MeasureInfo("Single support", CYCLE_UNIT, 1),
    "double_support_percent": MeasureInfo("Double support", CYCLE_UNIT, 1),
}
DIMENSIONLESS = {
    f"{name}_dimensionless": MeasureInfo(f"{info.title}, dimensionless", "", 3)
    for name, info in TIME_AND_DISTANCE.items()
    if info.unit != CYCLE_UNIT
}
EVENT_TIMES = {
    "start": MeasureInfo("Start", "s", 2),
    "end": MeasureInfo("End", "s", 2),
    "toe_off": MeasureInfo("Toe off", "s", 2),
}
CONTACT_PEAKS = {
    f"{name}_contact_peak": MeasureInfo(f"{title} contact force, peak", "BW", 2, True)
    for name, title in (
        ("hip", "Hip"),
        ("knee", "Knee"),
        ("knee_medial", "Medial knee"),
        ("knee_lateral", "Lateral knee"),
        ("ankle", "Ankle"),
    )
}
# Those that pages show first.
MAIN_MEASURES = (
    *("pelvis_tilt_average", "hip_flexion_min", "hip_flexion_range", "hip_rotation_average"),
    *("knee_flexion_at_strike", "knee_flexion_swing_peak", "knee_flexion_range"),
    *("ankle_dorsiflexion_stance_peak", "ankle_dorsiflexion_range", "foot_progression_average"),
    *("hip_moment_peak", "knee_moment_peak", "ankle_moment_peak", "knee_abduction_moment_peak"),
    *("ankle_power_peak", "ankle_work_positive", "grf_vertical_peak"),
)
_FIXED = {
    **EVENT_TIMES,
    **TIME_AND_DISTANCE,
    **DIMENSIONLESS,
    **CONTACT_PEAKS,
    "mass": MeasureInfo("Mass", "kg", 1),
    "leg_length": MeasureInfo("Leg length", "m", 3),
    "gps": MeasureInfo("Gait Profile Score", DEGREES, 1),
    "gdi": MeasureInfo("Gait Deviation Index", "", 0),
    **{
        f"{SCORE_PREFIX}{name}": MeasureInfo(f"{CLINICAL_CURVES[name].title}, score", DEGREES, 1)
        for name in PROFILE_ANGLES
    },
    **{
        f"{joint}_work_{sign}": MeasureInfo(f"{joint.title()} work, {sign}", "J/kg", 3, True)
        for joint in ("hip", "knee", "ankle")
        for sign in ("positive", "negative")
    },
}
# What is taken from a curve, by the end of the measure's name. Longer endings come first.
_FEATURES = {
    "_peak_percent": "time of peak",
    "_min_percent": "time of minimum",
    "_stance_peak": "peak in stance",
    "_swing_peak": "peak in swing",
    "_at_strike": "at foot strike",
    "_at_toe_off": "at toe off",
    "_peak": "peak",
    "_min": "minimum",
    "_range": "range",
    "_average": "average",
}


@cache
def measure_info(name: str) -> MeasureInfo:
    if name in _FIXED:
        return _FIXED[name]
    for ending, feature in _FEATURES.items():
        if name.endswith(ending) and (curve := CLINICAL_CURVES.get(name.removesuffix(ending))):
            unit = CYCLE_UNIT if ending.endswith("_percent") else curve.unit
            decimals = {CYCLE_UNIT: 0, DEGREES: 1}.get(unit, 2)
            return MeasureInfo(f"{curve.title}, {feature}", unit, decimals, curve.needs_loads)
    if name.startswith(MUSCLE_PREFIX):
        muscle = name.removeprefix(MUSCLE_PREFIX).removesuffix("_peak")
        return MeasureInfo(f"Force of {muscle}, peak", "BW", 2, True)
    return MeasureInfo(name, "", 3)


def is_known(name: str) -> bool:
    """Whether it is the name of a curve or of a measure."""
    return (
        name in CLINICAL_CURVES or name.startswith(EMG_PREFIX) or measure_info(name).title != name
    )


def needs_loads(name: str) -> bool:
    """Whether the curve or the measure rests on the ground reaction."""
    return (CLINICAL_CURVES.get(name) or measure_info(name)).needs_loads


def curve_unit(name: str) -> str:
    return CLINICAL_CURVES[name].unit if name in CLINICAL_CURVES else "share of the trial's peak"
