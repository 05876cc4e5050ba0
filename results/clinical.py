"""A result's angles, moments, powers and ground reaction, with the signs of clinical gait analysis.

They come from the segments' poses and the joints' reactions, so they mean the same in every model.
docs/clinical-angles.md defines them.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array, Mask
from natgait.core.records import Table
from natgait.models.feet import SIDE_NAMES
from natgait.results.progression import progression_axes
from natgait.results.record import ResultRecord
from natgait.results.segment_axes import SegmentAxes

DEGREES, MOMENT_UNIT, POWER_UNIT, FORCE_UNIT = "deg", "N m/kg", "W/kg", "BW"
SAGITTAL, FRONTAL, TRANSVERSE = "sagittal", "frontal", "transverse"


@dataclass(frozen=True)
class CurveInfo:
    """How to label a curve. `positive` and `negative` name its two directions. The `plane` is
    "sagittal", "frontal" or "transverse"; a power is of all three, and is listed as sagittal.
    """

    title: str
    unit: str
    positive: str
    negative: str
    plane: str

    @property
    def needs_loads(self) -> bool:
        """Whether it rests on the ground reaction, as all but the angles do."""
        return self.unit != DEGREES


_ANGLES = {
    "pelvis_tilt": ("Pelvic tilt", "anterior", "posterior", SAGITTAL),
    "pelvis_obliquity": ("Pelvic obliquity", "up", "down", FRONTAL),
    "pelvis_rotation": ("Pelvic rotation", "internal", "external", TRANSVERSE),
    "hip_flexion": ("Hip flexion", "flexion", "extension", SAGITTAL),
    "hip_adduction": ("Hip adduction", "adduction", "abduction", FRONTAL),
    "hip_rotation": ("Hip rotation", "internal", "external", TRANSVERSE),
    "knee_flexion": ("Knee flexion", "flexion", "extension", SAGITTAL),
    "knee_adduction": ("Knee adduction", "varus", "valgus", FRONTAL),
    "knee_rotation": ("Knee rotation", "internal", "external", TRANSVERSE),
    "ankle_dorsiflexion": ("Dorsiflexion", "dorsiflexion", "plantar flexion", SAGITTAL),
    "ankle_inversion": ("Ankle inversion", "inversion", "eversion", FRONTAL),
    "ankle_rotation": ("Ankle rotation", "internal", "external", TRANSVERSE),
    "foot_progression": ("Foot progression", "internal", "external", TRANSVERSE),
    "trunk_tilt": ("Trunk tilt", "anterior", "posterior", SAGITTAL),
    "trunk_obliquity": ("Trunk obliquity", "up", "down", FRONTAL),
    "trunk_rotation": ("Trunk rotation", "internal", "external", TRANSVERSE),
}
_MOMENTS = {
    "hip_moment": ("Hip moment", "extensor", "flexor", SAGITTAL),
    "knee_moment": ("Knee moment", "extensor", "flexor", SAGITTAL),
    "ankle_moment": ("Ankle moment", "plantar flexor", "dorsiflexor", SAGITTAL),
    "hip_abduction_moment": ("Hip abduction moment", "abductor", "adductor", FRONTAL),
    "knee_abduction_moment": ("Knee abduction moment", "abductor", "adductor", FRONTAL),
    "ankle_eversion_moment": ("Ankle eversion moment", "evertor", "invertor", FRONTAL),
    "hip_rotation_moment": ("Hip rotation moment", "external", "internal", TRANSVERSE),
    "knee_rotation_moment": ("Knee rotation moment", "external", "internal", TRANSVERSE),
    "ankle_rotation_moment": ("Ankle rotation moment", "external", "internal", TRANSVERSE),
}
_POWERS = {
    "hip_power": ("Hip power", "generation", "absorption", SAGITTAL),
    "knee_power": ("Knee power", "generation", "absorption", SAGITTAL),
    "ankle_power": ("Ankle power", "generation", "absorption", SAGITTAL),
}
_FORCES = {
    "grf_vertical": ("Vertical ground reaction", "up", "down", SAGITTAL),
    "grf_anterior": ("Anterior ground reaction", "anterior", "posterior", SAGITTAL),
    "grf_medial": ("Medial ground reaction", "medial", "lateral", FRONTAL),
}
_BY_UNIT = {DEGREES: _ANGLES, MOMENT_UNIT: _MOMENTS, POWER_UNIT: _POWERS, FORCE_UNIT: _FORCES}
CLINICAL_CURVES: dict[str, CurveInfo] = {
    name: CurveInfo(title, unit, *rest)
    for unit, rows in _BY_UNIT.items()
    for name, (title, *rest) in rows.items()
}
_MODELS_PELVIS = (
    "no markers show the plane of the iliac spines, so pelvic tilt and hip flexion are from the "
    "model's own pelvis, which may be tilted 13 degrees from that plane"
)


def clinical_curves(result: ResultRecord) -> dict[str, Table]:
    """The CLINICAL_CURVES of the "right" and the "left" side, over the result's time.

    A curve that the model cannot give is NaN, and so are all in the frames that are not trusted.
    Those that need loads are also NaN where that side's foot stands and has none. If the pelvis's
    angles are not the clinical ones, each table's header has a "remark" that says so.
    """
    curves: dict[str, dict[str, Array]] = {side: {} for side in SIDE_NAMES}
    header = {}
    if segments := SegmentAxes.of(result.trial):
        if segments.iliac_plane is None:
            header["remark"] = _MODELS_PELVIS
        rows = np.searchsorted(result.trial.motion.time, result.time - 1e-9)
        travel = progression_axes(result, segments)[rows]
        names = (name for name in segments.bodies if not name.startswith("talus"))
        axes = {name: segments.axes(name)[rows] for name in names}
        for side, own in curves.items():
            own |= _angles(segments, axes, travel, side)
            own |= _kinetics(result, segments, axes, travel, side)
    tables = {}
    for side, name in SIDE_NAMES.items():
        values = np.full((len(result.time), len(CLINICAL_CURVES)), np.nan)
        has_loads = result.valid_moments(name)
        for column, (label, info) in enumerate(CLINICAL_CURVES.items()):
            if label in curves[side]:
                valid = has_loads if info.needs_loads else result.trusted
                values[valid, column] = curves[side][label][valid]
        units = {label: info.unit for label, info in CLINICAL_CURVES.items()}
        tables[name] = Table(result.time, tuple(CLINICAL_CURVES), values, header, units=units)
    return tables


def _mirror(side: str) -> Array:
    """The signs that make a left side's turns about x, y and z read as a right side's."""
    return np.array([1.0, 1.0, 1.0] if side == "r" else [-1.0, -1.0, 1.0])


def cardan_angles(inner: Array, outer: Array, order: str) -> Array:
    """(frames, 3): the turns (rad) about x, y and z that take the axes `inner` (frames, 3, 3) to
    `outer`, when they are made about the moving axes in this `order`, such as "zxy".
    """
    i, j, k = ("xyz".index(axis) for axis in order)
    sign = 1 if (j - i) % 3 == 1 else -1
    relative = inner.swapaxes(-1, -2) @ outer
    angles = np.empty((len(relative), 3))
    angles[:, i] = np.arctan2(-sign * relative[:, j, k], relative[:, k, k])
    angles[:, j] = np.arcsin(np.clip(sign * relative[:, i, k], -1, 1))
    angles[:, k] = np.arctan2(-sign * relative[:, i, j], relative[:, i, i])
    return angles


def _columns_by_name(names: tuple[str, str, str], values: Array, known: Mask) -> dict[str, Array]:
    return {name: values[:, axis] for axis, name in enumerate(names) if known[axis]}


def _angles(
    segments: SegmentAxes, axes: dict[str, Array], travel: Array, side: str
) -> dict[str, Array]:
    thigh, shank, foot = (f"{name}_{side}" for name in ("femur", "tibia", "calcn"))
    to_degrees, curves = np.degrees(_mirror(side)), dict[str, Array]()
    # Rotation comes first, so that tilt and obliquity do not depend on the heading.
    for name, inner, segment in (("pelvis", None, "pelvis"), ("trunk", "pelvis", "torso")):
        if segment in axes:
            angles = cardan_angles(travel, axes[segment], "yxz") * to_degrees * (-1, 1, -1)
            names = (f"{name}_obliquity", f"{name}_rotation", f"{name}_tilt")
            curves |= _columns_by_name(names, angles, segments.freedom(inner, segment))
    # Flexion is about the inner segment's axis, and the last turn about the outer one's length.
    for inner, outer, order, flexion, names in (
        ("pelvis", thigh, "zxy", 1, ("hip_adduction", "hip_rotation", "hip_flexion")),
        (thigh, shank, "zxy", -1, ("knee_adduction", "knee_rotation", "knee_flexion")),
        (shank, foot, "zyx", 1, ("ankle_inversion", "ankle_rotation", "ankle_dorsiflexion")),
    ):
        angles = cardan_angles(axes[inner], axes[outer], order) * to_degrees * (1, 1, flexion)
        curves |= _columns_by_name(names, angles, segments.freedom(inner, outer))
    if segments.freedom(None, foot)[1]:
        # This is the foot's angle out of the plane of travel, which stays defined as it pitches.
        curves["foot_progression"] = (cardan_angles(travel, axes[foot], "zyx") * to_degrees)[:, 1]
    return curves


def _kinetics(
    result: ResultRecord, segments: SegmentAxes, axes: dict[str, Array], travel: Array, side: str
) -> dict[str, Array]:
    model, bodies, curves = result.model, segments.bodies, dict[str, Array]()
    # A planar model does not know how far to the side its joints are.
    is_spatial = segments.freedom(None, f"calcn_{side}").all()
    reactions = result.joints.reactions.values.reshape(len(result.time), -1, 6)
    inner = "pelvis"
    for joint, first, outer, frontal, flexion in (
        ("hip", f"femur_{side}", f"femur_{side}", "abduction", 1),
        ("knee", f"tibia_{side}", f"tibia_{side}", "abduction", -1),
        ("ankle", f"talus_{side}", f"calcn_{side}", "eversion", 1),
    ):
        # A positive moment opposes the positive angle. It is in the axes of the outer segment.
        moments = np.einsum("fij,fi->fj", axes[outer], reactions[:, bodies[first], 3:])
        moments *= -_mirror(side) * (1, 1, flexion) / model.mass
        names = (f"{joint}_{frontal}_moment", f"{joint}_rotation_moment", f"{joint}_moment")
        curves |= _columns_by_name(names, moments, np.array([is_spatial, is_spatial, True]))
        if segments.is_free(inner, outer):
            between = model.path(bodies[outer])[len(model.path(bodies[inner])) :]
            curves[f"{joint}_power"] = result.joints.powers.values[:, between].sum(1) / model.mass
        inner = outer
    if result.ground is not None:
        force = result.ground.wrenches[list(SIDE_NAMES).index(side), :, :3] / model.weight
        force = np.einsum("fij,fi->fj", travel, force) * (1, 1, -_mirror(side)[0])
        names = ("grf_anterior", "grf_vertical", "grf_medial")
        curves |= _columns_by_name(names, force, np.array([True, True, is_spatial]))
    return curves
