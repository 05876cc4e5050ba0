"""Published tables of segment inertia, and their use on a segment between two points.

A segment's inertia is held as its second moments J, the 4x4 integral over its mass of p p^T with
p = (x, y, z, 1). These add and subtract, so segments can be joined and split exactly.

De Leva's table is taken for the subject's sex, or as the mean of both. A leg segment that is
measured in full gets its mass from Vaughan's regression. The segments always add up to the mass,
and are physically possible.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from natgait.core.arrays import Array, norm, vector
from natgait.core.errors import InputError, listing
from natgait.models.parts import Body

Sex = Literal["female", "male"]
# The bounds of a leg segment's fraction of the body's mass, well outside the tables' 1% to 15%.
_MIN_SEGMENT_MASS = 0.002
_MAX_SEGMENT_MASS = 0.25


class SegmentParameters(NamedTuple):
    """`length` is a share of stature and `mass` of body mass. The rest are shares of the length:
    the mass centre from the upper (for the foot, the rear) end, and the radii of gyration about the
    body's x (forward), y (up) and z (right) axes, in the neutral pose.
    """

    length: float
    mass: float
    center: float
    radii: tuple[float, float, float]


def _de_leva(stature: float, rows: dict[str, tuple[float, ...]]) -> dict[str, SegmentParameters]:
    """From the paper's units, and its sagittal, transverse and longitudinal radii."""
    table = {}
    for name, (length, mass, center, sagittal, transverse, longitudinal) in rows.items():
        x, y = (longitudinal, sagittal) if name == "foot" else (sagittal, longitudinal)
        radii = (x / 100, y / 100, transverse / 100)
        table[name] = SegmentParameters(length / stature, mass / 100, center / 100, radii)
    return table


# de Leva (1996), table 4: length (mm), then mass, mass centre and three radii (%). The head runs
# from the vertex to C7, the chest to the xiphoid, the abdomen to the navel, the pelvis to the hips,
# and the hand from the wrist to the third metacarpal's head.
DE_LEVA: dict[Sex, dict[str, SegmentParameters]] = {
    "female": _de_leva(
        1735,
        {
            "head": (243.7, 6.68, 48.41, 27.1, 29.5, 26.1),
            "chest": (228.0, 15.45, 50.50, 46.6, 31.4, 44.9),
            "abdomen": (205.3, 14.65, 45.12, 43.3, 35.4, 41.5),
            "pelvis": (181.5, 12.47, 49.20, 43.3, 40.2, 44.4),
            "arm": (275.1, 2.55, 57.54, 27.8, 26.0, 14.8),
            "forearm": (264.3, 1.38, 45.59, 26.1, 25.7, 9.4),
            "hand": (78.0, 0.56, 74.74, 53.1, 45.4, 33.5),
            "thigh": (368.5, 14.78, 36.12, 36.9, 36.4, 16.2),
            "shank": (438.6, 4.81, 43.52, 26.7, 26.3, 9.2),
            "foot": (228.3, 1.29, 40.14, 29.9, 27.9, 13.9),
        },
    ),
    "male": _de_leva(
        1741,
        {
            "head": (242.9, 6.94, 50.02, 30.3, 31.5, 26.1),
            "chest": (242.1, 15.96, 50.66, 50.5, 32.0, 46.5),
            "abdomen": (215.5, 16.33, 45.02, 48.2, 38.3, 46.8),
            "pelvis": (145.7, 11.17, 61.15, 61.5, 55.1, 58.7),
            "arm": (281.7, 2.71, 57.72, 28.5, 26.9, 15.8),
            "forearm": (268.9, 1.62, 45.74, 27.6, 26.5, 12.1),
            "hand": (86.2, 0.61, 79.00, 62.8, 51.3, 40.1),
            "thigh": (422.2, 14.16, 40.95, 32.9, 32.9, 14.9),
            "shank": (440.3, 4.33, 43.95, 25.1, 24.6, 10.2),
            "foot": (258.1, 1.37, 44.15, 25.7, 24.5, 12.4),
        },
    ),
}


# Pamies-Vila (2012), table 3.4, in the same form: both sides averaged, neck and head taken
# together, and so the foot's two parts. Its torso is one piece, and its pelvis reaches up to L1.
THESIS = _de_leva(
    1820,
    {
        "head": (254, 4.814, 45.2, 33.8, 32.6, 26.9),
        "chest": (331, 22.657, 63.2, 31.5, 38.7, 27.8),
        "abdomen": (0, 0, 50, 0, 0, 0),
        "pelvis": (300, 12.895, 84.3, 47.5, 34.0, 47.5),
        "arm": (314.5, 1.808, 44.5, 28.9, 27.5, 11.8),
        "forearm": (243, 1.718, 46.5, 17.1, 30.8, 11.1),
        "hand": (90, 0.444, 94.4, 64.1, 63.7, 43.2),
        "thigh": (397.5, 8.565, 35.7, 28.5, 29.1, 14.9),
        "shank": (447.5, 3.256, 40.3, 28.4, 28.0, 8.2),
        "foot": (275, 1.025, 41.0, 38.3, 38.0, 16.7),
    },
)
TABLES = ("de-leva", "thesis")
_AXIAL = ("head", "chest", "abdomen", "pelvis")


def inertia_table(sex: Sex | None, source: str = "de-leva") -> dict[str, SegmentParameters]:
    """The table for one sex, or the mean of both. Its masses add up to exactly one."""
    if source not in TABLES:
        raise InputError(f"the inertia table is '{source}'; it must be one of {listing(TABLES)}")
    tables = list(DE_LEVA.values()) if sex is None else [DE_LEVA[sex]]
    tables = [THESIS] if source == "thesis" else tables
    mean = {
        name: np.mean([[*table[name][:3], *table[name].radii] for table in tables], axis=0).tolist()
        for name in tables[0]
    }
    total = sum(row[1] * (1 if name in _AXIAL else 2) for name, row in mean.items())
    return {n: SegmentParameters(r[0], r[1] / total, r[2], vector(r[3:])) for n, r in mean.items()}


# The thesis's measurements A2 to A20, in metres. All but the first exist with _r and with _l.
MEASURES = (
    *("asis_breadth", "thigh_length", "thigh_circumference", "calf_length", "calf_circumference"),
    *("knee_diameter", "foot_length", "malleolus_height", "malleolus_diameter", "foot_breadth"),
)


def measured_masses(mass: float, measures: Mapping[str, float]) -> dict[str, float]:
    """The masses (kg) of those leg segments that are measured in full (Vaughan 1992)."""
    rules = {
        "thigh": ((0.1032, 12.76, -1.023), ["thigh_length", *["thigh_circumference"] * 2]),
        "shank": ((0.0226, 31.33, 0.016), ["calf_length", *["calf_circumference"] * 2]),
        "foot": ((0.0083, 254.5, -0.065), ["foot_length", "malleolus_height", "foot_breadth"]),
    }
    masses = {}
    for name, ((share, density, offset), sizes) in rules.items():
        for side in "rl":
            if all(f"{size}_{side}" in measures for size in sizes):
                volume = float(np.prod([measures[f"{size}_{side}"] for size in sizes]))
                masses[f"{name}_{side}"] = share * mass + density * volume + offset
    if not all(
        _MIN_SEGMENT_MASS * mass < segment_mass < _MAX_SEGMENT_MASS * mass
        for segment_mass in masses.values()
    ):
        raise InputError("the measurements give a leg's segment an impossible mass")
    return masses


def second_moments(
    row: SegmentParameters, body_mass: float, start: ArrayLike, end: ArrayLike
) -> Array:
    """J of a segment that runs from `start` to `end` (m), in the frame of those points."""
    first, axis = np.asarray(start, float), np.subtract(end, start, dtype=float)
    mass = row.mass * body_mass
    inertia = mass * (np.array(row.radii) * norm(axis)) ** 2
    return Body("", mass, vector(first + row.center * axis), (*inertia, 0, 0, 0)).second_moments()


def body_from(name: str, moments: Array) -> Body:
    """The body with these second moments, made physically possible if they are not."""
    mass = float(moments[3, 3])
    center = moments[:3, 3] / mass
    eigenvalues, axes = np.linalg.eigh(moments[:3, :3] - mass * np.outer(center, center))
    # Rounded tables can leave a segment no thickness, which breaks the triangle inequality.
    central = axes @ np.diag(np.maximum(eigenvalues, 0.005 * eigenvalues.max())) @ axes.T
    tensor = np.trace(central) * np.eye(3) - central
    return Body(
        name, mass, vector(center), tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist())
    )
