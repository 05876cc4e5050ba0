"""Where markers sit on a standing person, and how that varies between people and postures.

Places are shares of stature, from the floor between the ankles: forward, up, and outwards. They are
round figures from the proportions of Drillis and Contini and from how markers are usually put on.
"""

from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array


@dataclass(frozen=True)
class Site:
    """A marker's mean `place` on the `segment`, and its standard deviations, `scatter`.

    `prevalence` is the prior probability that a laboratory marks it. It keeps its distance from the
    site `anchor`, and its label may match the pattern `hint`.
    """

    name: str
    segment: str
    place: tuple[float, float, float]
    scatter: tuple[float, float, float]
    prevalence: float
    anchor: str = ""
    hint: str = "$^"

    @property
    def is_sided(self) -> bool:
        return self.place[2] > 0


ANKLE = (0.0, 0.046, 0.06)
# The knee's height, in statures.
KNEE_HEIGHT = 0.285
# The hip's height, in statures.
HIP_HEIGHT = 0.52
# The standard deviations (statures) of a marker on a bony landmark, about 1 cm in an adult.
_BONE_SCATTER = (0.006, 0.006, 0.005)
# Those of a marker whose place is less well defined.
_SOFT_TISSUE_SCATTER = (0.015, 0.015, 0.012)
_MEDIAL = "(?=.*(med|^.?m[a-z]|m$))"
# In the order of the search, which starts with what is easiest to tell apart.
SITES = (
    Site("heel", "calcn", (-0.037, 0.026, 0.06), (0.005, 0.01, 0.005), 0.95, "", "hee|cal|fcc"),
    Site("ankle_lateral", "tibia", (-0.003, 0.043, 0.084), _BONE_SCATTER, 0.97, "heel",
         "ank|mal|fal"),
    Site("ankle_medial", "tibia", (0.004, 0.05, 0.036), _BONE_SCATTER, 0.5, "ankle_lateral",
         _MEDIAL + ".*(ank|mal)"),
    Site("metatarsal_5", "calcn", (0.06, 0.018, 0.089), _BONE_SCATTER, 0.6, "heel", "5|vm"),
    Site("metatarsal_1", "calcn", (0.076, 0.022, 0.037), _BONE_SCATTER, 0.4, "heel", "1"),
    Site("metatarsal_2", "calcn", (0.075, 0.027, 0.06), _BONE_SCATTER, 0.5, "heel", "toe|2"),
    Site("hallux", "calcn", (0.099, 0.022, 0.045), _BONE_SCATTER, 0.2, "", "toe|hal|hlx"),
    Site("toe_tip", "calcn", (0.115, 0.02, 0.06), _BONE_SCATTER, 0.15, "", "toe|tip"),
    Site("foot_side", "calcn", (-0.008, 0.02, 0.082), (0.009, 0.005, 0.005), 0.15, "heel"),
    Site("foot_base_5", "calcn", (0.028, 0.018, 0.087), _BONE_SCATTER, 0.15, "heel"),
    Site("foot_navicular", "calcn", (0.022, 0.028, 0.037), (0.012, 0.006, 0.005), 0.15, "heel"),
    Site("knee_lateral", "femur", (0.014, 0.287, 0.09), _BONE_SCATTER, 0.97, "ankle_lateral",
         "kne|epi|cond"),
    Site("knee_medial", "femur", (0.011, 0.281, 0.022), _BONE_SCATTER, 0.5, "knee_lateral",
         _MEDIAL + ".*(kne|epi|cond)"),
    Site("fibula_head", "tibia", (0.002, 0.25, 0.09), _BONE_SCATTER, 0.3, "ankle_lateral", "fib"),
    Site("tuberosity", "tibia", (0.042, 0.243, 0.06), _BONE_SCATTER, 0.3, "ankle_lateral", "tub"),
    Site("patella", "femur", (0.055, 0.292, 0.058), _BONE_SCATTER, 0.1, "", "pat"),
    Site("asis", "pelvis", (0.068, 0.562, 0.07), _BONE_SCATTER, 0.97, "", "asi|ias"),
    Site("psis", "pelvis", (-0.04, 0.585, 0.027), _BONE_SCATTER, 0.7, "asis", "psi|ips"),
    Site("sacrum", "pelvis", (-0.045, 0.575, 0.0), (0.008, 0.012, 0.005), 0.3, "asis", "sac|s2"),
    Site("trochanter", "femur", (0.012, 0.522, 0.102), (0.01, 0.009, 0.007), 0.4, "", "tro|gt"),
    Site("crest", "pelvis", (0.022, 0.61, 0.09), _SOFT_TISSUE_SCATTER, 0.15, "asis", "ili|crest"),
    # Centres of joints, which some laboratories compute and store among the markers.
    Site("hip_center", "", (0.033, 0.515, 0.05), (0.008, 0.009, 0.007), 0.1, "", "hjc|hip"),
    Site("knee_center", "", (0.0125, 0.284, 0.056), (0.004, 0.004, 0.004), 0.1, "", "kjc"),
    Site("ankle_center", "", ANKLE, (0.004, 0.004, 0.004), 0.1, "", "ajc"),
    Site("c7", "torso", (-0.017, 0.86, 0.0), (0.009, 0.009, 0.006), 0.55, "", "c7|cv7|neck"),
    Site("acromion", "torso", (0.018, 0.838, 0.098), (0.011, 0.009, 0.008), 0.65, "", "sho|acr"),
    Site("sternal_notch", "torso", (0.05, 0.818, 0.0), (0.009, 0.01, 0.007), 0.4, "c7",
         "clav|stern|jug"),
)  # fmt: skip
_FOOT = ("heel", "ankle", "metatarsal", "hallux", "toe", "foot")
# The feet's usual outward turn (rad) in standing.
_TOE_OUT = 0.12
# The median posture of a walk has its knees bent by so many standard deviations.
WALKING_KNEE_BEND = 2.0


def site_mean_and_modes(site: Site, side_sign: int) -> tuple[Array, Array]:
    """A site's mean place (3,), on the right if `side_sign` is 1, and its modes (3, modes).

    Each mode is the displacement for one standard deviation of one feature of shape or posture.
    """
    x, y, z = np.eye(3)
    place, on_foot = np.array(site.place), site.name.startswith(_FOOT)
    arm = (place - ANKLE) * (1, 0, 1) * on_foot
    turn = np.array([-arm[2], 0, arm[0]])
    place, arm, turn = (
        (vector * (1, 1, side_sign)) for vector in (place + _TOE_OUT * turn, arm, turn)
    )

    def interpolate(*shares: float) -> float:
        """A share that changes evenly from ankle to knee, to hip, to neck."""
        return float(np.interp(place[1], (ANKLE[1], KNEE_HEIGHT, HIP_HEIGHT, 0.85), shares))

    foot, knee, trunk = interpolate(1, 0.5, 0, 0), interpolate(0, 1, 0, 0), interpolate(0, 0, 0, 1)
    pelvis = (place - (0.02, 0.57, 0)) * (site.segment == "pelvis")
    outwards = side_sign * z * site.is_sided
    common_modes = [
        # The knees' bend comes first, for `WALKING_KNEE_BEND`.
        0.016 * knee * x,
        *(0.04 * x, 0.015 * y, 0.02 * z, 0.04 * place),  # The origin and the stature.
        0.06 * np.array([-place[2], 0, place[0]]),  # The heading,
        0.1 * (1 - foot) * np.array([-place[2], 0, place[0] - 0.02]),  # and a twist above the feet.
        *(0.035 * place[1] * x, 0.02 * place[1] * z),  # A lean of the whole body,
        *(0.02 * trunk * x, 0.008 * trunk * z, 0.015 * trunk * y),  # and the trunk's own.
        *(
            0.015 * interpolate(0, 0, 1, 0) * x,
            0.012 * interpolate(0, 0, 1, 1) * y,
        ),  # The hips' place.
        *(0.009 * knee * y, 0.008 * knee * outwards),  # The knees' place.
        *(0.03 * foot * outwards, 0.05 * arm, 0.12 * turn),  # The stance, and the feet's size.
        *(0.12 * pelvis * x, 0.1 * pelvis * z),  # The pelvis's depth and breadth,
        0.14 * np.array([pelvis[1], -pelvis[0], 0]),  # its tilt
        0.04 * pelvis[2] * y,  # and its list.
        0.008 * trunk * outwards,
    ]
    one_side_modes = [
        0.015 * foot * x,
        0.004 * foot * y,
        0.006 * foot * z,
        0.007 * knee * x,
        0.1 * turn,
    ]
    side_modes = [
        mode * (site.is_sided and side == side_sign) for side in (1, -1) for mode in one_side_modes
    ]
    return place, np.column_stack([*common_modes, *side_modes])
